"""Mistakes in a scenario file: each is reported once, with its line, its key and its cure."""

import codecs
import re

import pytest
from typer.testing import CliRunner

import stimix
from stimix import ScenarioError
from stimix.plumbing import limits
from stimix.schema.toml_text import key_lines
from stimix_cli.app import app
from tests.support import sis

VALID = """\
title = "Jóvenes"
time = { end = 10, report_every = 1 }
[groups]
names = ["high", "low"]
size = [100, 900]
[disease]
states = ["S", "I"]
susceptible = { S = 1 }
infectious = { I = 1 }
on_infection = "I"
initial = { I = [5, 0] }
transitions.recovery = { from = "I", to = "S", rate = 0.5 }
[demography]
exit_rate = 0.03
entry_rate = 0.05
entry_share = [0.1, 0.9]
[turnover]
duration = { high = 5 }
[partnerships.casual]
activity = [10, 1]
transmission = 0.2
mixing = { kind = "affinity", within = 0.8, between = 0.2 }
[partnerships.steady]
activity = 1
transmission = 0.01
duration = 2
acts = 50
[[changes]]
at = 6
set = { "disease.transitions.recovery.rate" = 1 }
[[changes]]
at = 4
set = { "partnerships.steady.acts" = 20 }
"""

# What to replace and with what; then the line, the key and part of the message that should come.
MISTAKES = {
    "misspelt key": ("exit_rate", "exit_rat", 14, "demography.exit_rat", "did you mean 'exit_rate'"),
    "misspelt required key": ("size", "sizes", 5, "groups.sizes", "did you mean 'size'"),
    "misspelt table": ("[turnover]", "[turnovr]", 17, "turnovr", "did you mean 'turnover'"),
    "misspelt entry": ("entry_rate", "entry_rat", 15, "demography.entry_rat", "did you mean 'entry_rate'"),
    "misplaced key": ("acts = 50", "exit_rate = 1", 27, "partnerships.steady.exit_rate", "to [demography]"),
    "negative rate": ("rate = 0.5", "rate = -1", 12, "disease.transitions.recovery.rate", "use 0 or more"),
    "wrong length": ("[10, 1]", "[10, 1, 2]", 20, "partnerships.casual.activity", "3 values for 2 groups"),
    "commas in a list": ("[10, 1]", "[10,5, 1]", 20, "partnerships.casual.activity", "decimal comma"),
    "too many infected": ("[5, 0]", "[500, 0]", 11, "disease.initial", "lower it or raise groups.size"),
    "above one": ("= 0.01", "= 1.5", 25, "partnerships.steady.transmission", "between 0 and 1"),
    "NaN": ("= 0.03", "= nan", 14, "demography.exit_rate", "finite number"),
    "unknown state": ("{ I = 1 }", "{ J = 1 }", 9, "disease.infectious", "use one of: S, I"),
    "unknown group": ("{ high = 5 }", "{ hihg = 5 }", 18, "turnover.duration", "did you mean 'high'"),
    "names twice": ('"low"]', '"high"]', 4, "groups.names", "twice"),
    "end first": ("end = 10", "end = -1", 2, "time", "must come after start"),
    "missing key": ("transmission = 0.2", "", 19, "partnerships.casual.transmission", "is missing"),
    "shares": ("[0.1, 0.9]", "[0.1, 0.8]", 16, "demography.entry_share", "make it sum to 1"),
    "idle share": ("entry_rate = 0.05", "", 16, "demography.entry_share", "has no effect"),
    "idle acts": ("duration = 2", "", 27, "partnerships.steady.acts", "add duration, or remove it"),
    "key of another kind": ("within", "links = 1, within", 22, "partnerships.casual.mixing.links", "unknown"),
    "no turnover fits": ("high = 5", "high = 50", 17, "turnover", "turnover.duration.high = 50"),
    "no mixing fits": ("within = 0.8", "within = 9", 22, "partnerships.casual.mixing", "lower them"),
    "bad change": ('acts" = 20', 'acts" = -1', 33, "changes.2.set.partnerships.steady.acts", "negative"),
    "misspelt change": ("recovery.rate", "recover.rate", 30, "changes.1.set.disease", "did you mean"),
    "early change": ("at = 4", "at = -4", 32, "changes.2.at", "before time.start"),
    "wordy change": ("at = 4", 'at = ["4"]', 32, "changes.2.at", "without quotes"),
    "empty change": ('{ "partnerships.steady.acts" = 20 }', "{}", 33, "changes.2.set", "dotted keys"),
    "curly quotes": ('"Jóvenes"', "“Jóvenes”", 1, "", "curly quotes"),
    "decimal comma": ("= 0.03", "= 0,03", 14, "", "decimal comma"),
    "decimal comma inside": ("rate = 0.5", "rate = 0,5", 12, "", "decimal comma"),
    "thousands": ("[100, 900]", "[1,000, 9,000]", 5, "", "comma in a number"),
    "percentage": ("= 0.2\n", "= 20%\n", 21, "", "5% is 0.05"),
    "unquoted text": ('on_infection = "I"', "on_infection = I", 10, "", "put text in quotes"),
    "key twice": ("acts = 50", "duration = 3", 27, "", "second time"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.toml"


def spoil(path, *mistakes):
    text = VALID
    for mistake in mistakes:
        old, new = MISTAKES[mistake][:2]
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text, encoding="utf-8")
    return path


def problems(path, overrides=None):
    with pytest.raises(ScenarioError) as caught:
        stimix.load(path, overrides)
    return caught.value.problems


@pytest.mark.parametrize("mistake", MISTAKES)
def test_one_mistake_is_one_problem(path, mistake):
    line, key, cure = MISTAKES[mistake][2:]
    (problem,) = problems(spoil(path, mistake))
    assert problem.line == line
    assert problem.key.startswith(key)
    assert cure in problem.message


@pytest.mark.parametrize("command", ["check", "ode", "run"])
@pytest.mark.parametrize(
    "mistake",
    [
        "misspelt key",
        "negative rate",
        "wrong length",
        "too many infected",
        "above one",
        "NaN",
        "unknown state",
    ],
)
def test_a_command_ends_with_status_2_and_the_file_key_and_cure(path, command, mistake):
    line, key, cure = MISTAKES[mistake][2:]
    result = CliRunner().invoke(app, [command, str(spoil(path, mistake))])
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith(f"Error: {path}: line {line}: {key}: ")
    assert cure in result.stderr


@pytest.mark.parametrize(
    "mistakes",
    [
        [
            "unknown state",
            "too many infected",
            "no turnover fits",
            "no mixing fits",
            "above one",
            "bad change",
        ],
        ["end first", "negative rate", "misspelt key", "shares", "wrong length", "idle acts"],
        ["names twice", "NaN", "above one", "wordy change"],
        ["misspelt change", "bad change"],
        ["curly quotes", "decimal comma", "percentage"],
    ],
)
def test_the_problems_of_every_stage_come_at_once(path, mistakes):
    assert [p.line for p in problems(spoil(path, *mistakes))] == [MISTAKES[m][2] for m in mistakes]


def test_a_faulty_override_is_not_blamed_on_a_line(path):
    found = problems(spoil(path, "above one"), {"demography.exit_rate": -1})
    assert [(p.line, "overridden" in p.message) for p in found] == [(None, True), (25, False)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("at = 6", "at = 2006", "line 29: changes.1.at: 2006 is not before time.end"),
        (
            '6\nset = { "disease.transitions.recovery.rate"',
            '4\nset = { "partnerships.steady.acts"',
            "line 30",
        ),
    ],
)
def test_a_change_without_effect_warns_and_fails_the_check(path, old, new, message):
    path.write_text(VALID.replace(old, new), encoding="utf-8")
    with pytest.warns(stimix.StimixWarning, match=message):
        stimix.load(path)
    result = CliRunner().invoke(app, ["check", str(path)])
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad_loads(path, encoding):
    clean = stimix.load(spoil(path))
    mark = codecs.BOM_UTF16_BE if encoding == "utf-16-be" else b""
    path.write_bytes(mark + VALID.replace("\n", "\r\n").encode(encoding))
    assert stimix.load(path) == clean


def test_a_source_that_is_no_scenario(path):
    path.with_suffix(".toml.txt").write_text(VALID, encoding="utf-8")
    assert "did you mean 'model.toml.txt'" in problems(path)[0].message
    assert "did you mean 'turnover'" in problems("turnovr")[0].message
    assert "is a folder" in problems(path.parent)[0].message
    path.write_text("a = " + "[" * 5000 + "]" * 5000)
    assert "nested too deeply" in problems(path)[0].message
    path.write_bytes(b" " * (limits.MAX_SCENARIO_BYTES + 1))
    assert "the limit is 20 MB" in problems(path)[0].message


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("groups.names", [f"g{n}" for n in range(limits.MAX_GROUPS + 1)]),
        ("disease.states", [f"s{n}" for n in range(limits.MAX_STATES + 1)]),
        ("partnerships", {f"p{n}": {"activity": 1, "transmission": 0} for n in range(limits.MAX_LAYERS + 1)}),
        ("changes", [{"at": 1, "set": {"demography.exit_rate": 1}}] * (limits.MAX_CHANGES + 1)),
        ("time.report_every", 1e-7),
        ("groups.size", 10**12),
    ],
)
def test_limits_are_refused(key, value):
    with pytest.raises(ScenarioError, match="limit"):
        sis({key: value})


def test_lines_are_found_past_strings_comments_and_brackets():
    text = """\
a = '''
b = 1 # [not]
'''
# c = 2
[ x . "y.z" ]  # a [table]
m = [ [1, 2],
      [3, 4] ]
n = [ { k = "}" },
      { k = { 'q=' = 1 } } ]
[[list]]
[[list]]
[list.inner]
d = 1"""
    lines = key_lines(text)
    assert not {"b", "c"} & set(lines)
    keys = ["a", "x.y.z", "x.y.z.m", "x.y.z.n.1.k", "x.y.z.n.2.k.q=", "list.2", "list.2.inner.d"]
    assert [lines[key] for key in keys] == [1, 5, 6, 8, 9, 11, 13]


@pytest.mark.parametrize("command", ["ode", "mixing"])
def test_names_stay_text_in_spreadsheets_and_figures(path, command):
    names = ("=SUM(A1)", r"$\frac{ or $5")
    path.write_text(stimix.to_toml(sis({"title": names[1]}, names=names)), encoding="utf-8")
    out = path.parent / "out"
    result = CliRunner().invoke(app, [command, str(path), "--out", str(out)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    assert list(out.glob("*.png"))
    cells = {cell for table in out.glob("*.csv") for cell in re.split("[,\n]", table.read_text())}
    assert "'=SUM(A1)" in cells
    assert not any(cell.startswith("=") for cell in cells)
