"""`stimix compare`, its report, and the tables of other programs."""

import json
import re
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import abm
import compare
import stimix
from stimix.loading.files import to_toml
from stimix_cli.app import app
from tests.support import sis

QUICK = ["--sizes", "1000,4000", "--replicates", "200", "--tolerance", "0.2", "--seed", "1", "--workers", "1"]
MODEL = sis()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sis.toml").write_text(to_toml(MODEL))
    return tmp_path


@pytest.fixture(scope="module")
def tables():
    return [abm.run(MODEL.scaled(n), replicates=40, seed=n, workers=1).counts for n in (4000, 16000)]


def command(*arguments):
    return CliRunner().invoke(app, ["compare", *arguments])


def judged(runs):
    return compare.converge(MODEL, runs=runs, seed=1, tolerance=0.1, workers=1)


@pytest.mark.slow
def test_out_holds_a_self_contained_report_with_its_tables_and_figures(folder):
    result = command("sis.toml", *QUICK, "--out", "out", "--set", "title=<b>x</b> $a^$")
    assert result.exit_code == 0
    assert result.stdout.startswith("Verdict: converges")
    assert re.search(r"\n *4,000 +compiled +200 +yes +[\d.]+% ", result.stdout)
    page = (folder / "out/report.html").read_text()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>x" not in page
    assert "Seed 1;" in page
    figures = {path.stem for path in (folder / "out").glob("*.png")}
    assert figures == {
        "prevalence",
        "audit",
        "audit_over_time",
        "engines",
        "error",
        "bias",
        "extinction",
        "mixing",
    }
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * len(figures)
    assert pd.read_csv(folder / "out/checks.csv")["check"].tolist() == [
        "means",
        "variances",
        "slope",
        "engines",
        "audit: compiled",
        "audit: mesa",
    ]


def test_a_users_own_agent_is_judged_from_its_file(folder, monkeypatch):
    monkeypatch.setattr(compare.Convergence, "report", lambda _: "")
    monkeypatch.setattr(sys, "path", [*sys.path])
    (folder / "mine.py").write_text(
        "import abm\n"
        "class Slow(abm.Person):\n"
        "    def undergo(self, event):\n"
        "        if event.name != 'recovery' or self.random.random() < 0.5:\n"
        "            super().undergo(event)\n"
    )
    result = command("sis.toml", *QUICK, "--replicates", "40", "--person", "mine.py:Slow", "--json")
    found = json.loads(result.stdout)
    assert result.exit_code == 1
    assert 'on Mesa, "recovery" happens' in found["summary"]
    row = pd.DataFrame(found["audit"]).query("engine == 'mesa' and event == 'recovery'").iloc[-1]
    assert row["low"] < 0.5 < row["high"] < 1
    assert "did you mean 'Slow'" in command("sis.toml", "--person", "mine.py:Slw").stderr


def test_a_wrong_reference_exits_with_1_and_still_gets_a_report(folder):
    arguments = [
        "--set",
        "partnerships.all.transmission=0.3",
        "--reference",
        "sis.toml",
        "--engine",
        "compiled",
    ]
    result = command("sis.toml", *QUICK, *arguments, "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["verdict"]) == (1, "diverges")
    assert "Verdict: diverges" in (folder / found["report"]).read_text()


@pytest.mark.slow
def test_all_writes_one_table_and_passes_a_scenario_without_an_exact_ode(folder, monkeypatch):
    kept = {name: stimix.built_in_scenarios()[name] for name in ("tiny", "concurrent")}
    monkeypatch.setattr(stimix, "built_in_scenarios", lambda: kept)
    monkeypatch.setattr(compare.Convergence, "report", lambda _: "")  # drawing is slow, and tested above
    options = [
        "--sizes",
        "200,800",
        "--tolerance",
        "0.2",
        "--seed",
        "1",
        "--workers",
        "1",
        "--engine",
        "compiled",
    ]
    assert command("--all", *options, "--replicates", "30").exit_code == 0
    table = pd.read_csv(folder / "stimix-out/verdicts.csv")
    assert table[["scenario", "verdict"]].to_numpy().tolist() == [
        ["tiny", "converges"],
        ["concurrent", "inconclusive"],
    ]
    assert command("--all", *options, "--replicates", "2").exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "SCENARIO: is missing"),
        (["tiny", "--all"], "--all: takes"),
        (["tiny", "--sizes", "1,000"], "--sizes: must be"),
        (["tiny", "--person", "sis.toml"], "must be a file and a class"),
        (["tiny", "--person", "none.py:Mine"], "there is no file"),
        (["tiny", "--person", "sis.toml:Mine"], "cannot be run"),
        (["tiny", "--runs", "nothing.csv"], "nothing.csv"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, message):
    result = command(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_runs_come_from_csv_and_parquet_in_any_order(tables):
    tables[0].sample(frac=1, random_state=1).to_csv("small.csv", index=False)
    tables[1].to_parquet("large.parquet")
    result = command(
        "sis.toml", "--runs", "large.parquet", "--runs", "small.csv", "--tolerance", "0.1", "--json"
    )
    found = json.loads(result.stdout)
    assert [size["population"] for size in found["sizes"]] == [4000, 16000]
    assert [size["run_error"] for size in found["sizes"]] == pytest.approx(judged(tables).sizes["run_error"])


def test_one_size_with_some_times_left_out_is_judged_without_a_slope():
    table = abm.run(MODEL.scaled(16000), replicates=200, seed=1, workers=1).counts
    study = judged(table.query("time in (0, 2, 5)"))
    assert (study.verdict, study.slope) == ("converges", None)
    assert study.bias["time"].unique().tolist() == [0, 2, 5]
    assert len(study.figures()["prevalence"].axes) == 2


def test_the_ode_starts_from_the_runs_own_rounding():
    model = MODEL.with_overrides({"groups.size": [1201, 2799], "disease.initial.I": [41, 39]})
    study = judged(abm.run(model, replicates=40, seed=1, workers=1))
    assert study.verdict == "converges"
    assert study.bias.query("time == 0")["bias"].abs().max() == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="state"), "has no column state"),
        (lambda t: t.iloc[:0], "has no rows"),
        (lambda t: t.drop(index=30), "replicate 1 has no row for time 1, group b, state S"),
        (lambda t: t.iloc[:-1], "replicate 39 has no row for time 5, group b, state I"),
        (lambda t: pd.concat([t, t]), "add a column named population"),
        (lambda t: [t, t], "given twice"),
        (lambda t: t.query("time > 0"), "must have the start"),
        (lambda t: t.assign(time=t["time"] * 1.1), "time 1.1 is not one"),
        (lambda t: t.assign(group=t["group"].astype(str) + "x"), "unknown group 'ax'"),
        (lambda t: t.assign(count=t["count"].where(t.index != 7)), "row 7: count must be a number"),
        (lambda t: t.assign(count=t["count"].where(t.index != 7, -1)), "0 or more"),
        (lambda t: t.assign(state=t["state"].map({"S": "I", "I": "S"})), "say what was run"),
        (lambda t: t.assign(count=t["count"] + (t.index == 0) - (t.index == 1)), "from the same counts"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cure(tables, spoil, message):
    with pytest.raises(stimix.ScenarioError, match=message):
        judged(spoil(tables[0]))
