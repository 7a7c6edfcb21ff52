"""What was released keeps working. Each release's record is a file named for its version."""

import ast
import inspect
import tomllib

import numpy as np
import pytest

import abm
import ode
import stimix
from stimix.mixing.base import MET, Framework
from stimix.mixing.kinds import KINDS
from stimix.values import GroupShares
from tests.released import observe, scenarios
from tests.support import sis

pytestmark = pytest.mark.filterwarnings("ignore:the ODE is a pair closure")

RECORDS = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in observe.HERE.glob("[0-9]*.toml")}
SLOW = (
    "Reproduction",
    "reproduce",
    "compare --all",
    "Calibration",
    "calibrate",
    "Sensitivity",
    "sensitivity",
    "Threshold with",
    "threshold uncertain",
)


def each(part):
    """A case for each name in this part of the records, with what every release that has it recorded."""
    releases = {}
    for record in RECORDS.values():
        for name, then in record.get(part, {}).items():
            releases.setdefault(name, []).append(then)
    cases = [
        pytest.param(name, recorded, id=name, marks=[pytest.mark.slow] * name.startswith(SLOW))
        for name, recorded in releases.items()
    ]
    return pytest.mark.parametrize(("name", "recorded"), cases)


def in_order(then, now):
    """Whether all of `then` are in `now`, in the same order."""
    return [item for item in now if item in then] == then


def takes_every_call(then, now):
    """Whether each call that fitted one signature fits another, and means the same."""
    old, new = (
        list(inspect.signature(eval(f"lambda {text[1:-1]}: 0")).parameters.values()) for text in (then, now)
    )
    old = [each for each in old if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    by_place = [
        [each.name for each in side if each.kind is each.POSITIONAL_OR_KEYWORD] for side in (old, new)
    ]
    defaults = {
        each.name: each.default for each in new if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    required = {name for name, default in defaults.items() if default is inspect.Parameter.empty}
    return (
        by_place[1][: len(by_place[0])] == by_place[0]
        and required <= {each.name for each in old}
        and all(each.name in defaults and each.default in (each.empty, defaults[each.name]) for each in old)
    )


def holds(then, now):
    if isinstance(then, list):
        return isinstance(now, list) and in_order(then, now)
    if then.startswith("("):
        return now[0] == "(" and takes_every_call(then, now)
    return then in ("object", "nothing", now)


def includes(then, now):
    """Whether a value is the same, but for keys that its tables have gained."""
    if isinstance(then, dict):
        return isinstance(now, dict) and all(key in now and includes(then[key], now[key]) for key in then)
    if isinstance(then, list):
        return isinstance(now, list) and len(now) == len(then) and all(map(includes, then, now))
    return then == now


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a=0, b=1, d=3, c=2, *, e=None)", True),
        ("(a, *, b=1, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(z, b=1, *, c=2)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, b, *, c=2)", False),
        ("(a, b=1)", False),
        ("(a, b=1, *, c=2, e)", False),
    ],
)
def test_a_signature_may_gain_optional_arguments_and_nothing_else(now, kept):
    assert holds("(a, b=1, *, c=2)", now) == kept


@each("objects")
def test_names_signatures_and_columns(name, recorded):
    thing = observe.OBJECTS[name]()
    for then in recorded:
        now = {attribute: observe.described(getattr(thing, attribute)) for attribute in then}
        assert {key: (then[key], now[key]) for key in then if not holds(then[key], now[key])} == {}
        if name in observe.PACKAGES:
            assert set(then) <= set(thing.__all__)
        if name == "Person":  # users override these, so even an optional argument would break them
            assert now == then


@each("options")
def test_commands_and_options(name, recorded):
    now = observe.options(name)
    for then in recorded:
        assert then.items() - now.items() == set()


@pytest.mark.filterwarnings("ignore:.*is not a finite number")  # per woman, among the men
@each("outputs")
def test_json_keys_files_and_their_columns(name, recorded, tmp_path):
    now = observe.outputs(name, tmp_path)
    for then in recorded:
        assert set(then) - set(now) == set()
        for file, headings in then.items():
            assert set(headings) - set(now[file]) == set(), file
            assert file.endswith("json") or in_order(headings, now[file]), file


@each("variants")
def test_scenario_keys(name, recorded):
    now = scenarios.variant(name)
    for then in recorded:
        for key, text in then.items():
            assert includes(ast.literal_eval(text), now[key]), key


@each("files")
def test_scenario_files(name, recorded):
    now = scenarios.tables(name)
    for then in recorded:
        for key, text in then.items():
            assert includes(ast.literal_eval(text), now[key]), key


@each("meanings")
def test_keys_mean_what_they_did(name, recorded):
    now = scenarios.MEANINGS[name]()
    for then in recorded:
        assert now == pytest.approx(then, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("version", RECORDS)
def test_a_scenarios_tables_read_as_they_did(version):
    scope, then = {"model": scenarios.every_key()}, RECORDS[version]["sections"]
    now = {path: scenarios.plain(eval(path, scope)) for path in then}
    assert now == {path: ast.literal_eval(text) for path, text in then.items()}


@pytest.mark.parametrize("version", RECORDS)
def test_labels(version):
    now = observe.labels()
    for name, then in RECORDS[version]["labels"].items():
        assert set(then) <= set(now[name]), name


def test_errors_and_warnings_keep_their_bases():
    assert issubclass(stimix.ScenarioError, ValueError)
    assert issubclass(stimix.StimixWarning, UserWarning)


def _fill(n, sizes, activity, share, work, out):
    for i in range(n):
        for j in range(n):
            out[i * n + j] = share[i] * activity[i] * sizes[i] if i == j else 0.0
    return MET


def test_a_framework_written_as_the_first_manual_showed(monkeypatch):
    class Restricted(Framework):
        share: GroupShares
        fill = _fill

        def parameters(self, start):
            return np.array(self.share)

    monkeypatch.setitem(KINDS, "restricted", Restricted)
    model = sis({"partnerships.all.mixing": {"kind": "restricted", "share": [1, 0.5]}}, initial=[30, 0])
    np.testing.assert_allclose(model.partnership_rates()["all"], np.diag([8 * 300, 4 * 700]))
    assert ode.r0(model) == pytest.approx(8 * 0.25)
    agents = [abm.run(model, 1, seed=1, engine=engine, workers=1) for engine in ("compiled", "mesa")]
    for result in (ode.solve(model), *agents):
        assert result.infections.groupby("group", observed=True)["count"].sum().gt(1e-6).tolist() == [
            True,
            False,
        ]
