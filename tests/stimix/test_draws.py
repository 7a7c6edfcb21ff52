"""The columns of a table of draws, and saved runs that are resumed with other draws."""

import pandas as pd
import pytest

import abm
import compare
import ode
import stimix
from stimix import ScenarioError, StimixWarning
from tests.support import FAULTS, call

SIS = FAULTS / "sis.toml"
BETAS = pd.DataFrame({"beta": [0.25, 0.3, 0.5]})


def renamed(name):
    """R0 is 24 beta x (1 - x), and x has this name."""
    transmission = f"beta * 4 * {name} * (1 - {name})"
    changed = {"parameters": {"beta": 0.3, name: 0.5}, "partnerships.a.transmission": transmission}
    return stimix.load(SIS).with_overrides(changed)


def test_a_parameter_named_like_a_numbering_column_is_read_from_a_file():
    found = compare.threshold(FAULTS / "chain.toml", draws=FAULTS / "chain.csv", workers=1)
    assert found.r0 == pytest.approx(7.2 * (0.09 + 0.16) / 2)


@pytest.mark.parametrize("name", ["chain", "draw", "replicate", "time", "data"])
def test_a_drawn_parameter_may_have_any_name(name, tmp_path):
    model, table = renamed(name), pd.DataFrame({name: [0.1, 0.2]})
    runs = abm.run(model, 2, draws=table, seed=1, workers=1, out=tmp_path)
    assert runs.draws["replicate"].tolist() == [0, 1]
    for draws in (table, runs.draws):
        assert compare.threshold(model, draws=draws, workers=1).r0 == pytest.approx(0.9)
    assert ode.solve(model, draws=table).draws.iloc[:, 1].tolist() == [0.1, 0.2]


def test_numbering_is_not_taken_for_a_parameter_of_its_name():
    with pytest.raises(ScenarioError, match=r"seems to number the rows; head it parameters\.chain"):
        ode.solve(renamed("chain"), draws=BETAS.assign(chain=[0, 1, 0]))


def test_spare_columns_are_named_and_passed_over(tmp_path):
    table = BETAS.assign(draw=[1, 2, 3], lp__=[-3.5, None, -2], title=["a", "b", "c, d"], bta=1)
    table.iloc[:, ::-1].to_csv(tmp_path / "draws.csv")
    for draws in (table, tmp_path / "draws.csv"):
        with pytest.warns(StimixWarning, match=r"'bta' \(did you mean 'beta'") as caught:
            found = ode.solve(SIS, draws=draws)
        (message,) = (str(each.message) for each in caught)
        assert ["'lp__'" in message, "'title'" in message, "'draw'" in message] == [True, True, False]
        assert found.draws.drop(columns="draw").sort_values("beta", ignore_index=True).equals(BETAS)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"parameters.beta": 0.1}, "more than one column for parameters.beta"),
        ({"partnerships.a.activty": 2}, "did you mean 'activity'"),
        ({"x": "high"}, "a number in every cell"),
    ],
)
def test_a_column_that_is_meant_as_a_key_must_be_sound(columns, words):
    with pytest.raises(ScenarioError, match=words):
        ode.solve(SIS, draws=BETAS.assign(**columns))


def everything_in(folder):
    return {p: p.is_file() and (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*")}


def test_resuming_with_other_draws_changes_nothing(tmp_path):
    command = ("run", SIS, "--out", tmp_path, "--workers", 1, "--draws")
    call(*command, FAULTS / "draws.csv", "--replicates", 3, "--seed", 1)
    before = everything_in(tmp_path)
    assert "different draws" in call(*command, FAULTS / "other.csv", "--replicates", 9, status=2).stderr
    assert everything_in(tmp_path) == before


@pytest.mark.parametrize("reason", ["seed", "repeats", "a later draw", "max_events"])
def test_a_refused_resume_changes_nothing_whatever_the_reason(reason, tmp_path):
    faulty = reason == "a later draw"
    options = {"draws": BETAS.assign(x=[0.5, -1 if faulty else 0.4, 0.3]), "out": tmp_path, "workers": 1}
    abm.run(SIS, 2, seed=1, **options)
    if reason == "repeats":
        (tmp_path / "repeats" / "manifest.json").write_text("{")
    options |= {"seed": {"seed": 2}, "max_events": {"max_events": 10}}.get(reason, {})
    before = {path: each for path, each in everything_in(tmp_path).items() if path.name != ".lock"}
    with pytest.raises(ScenarioError):
        abm.run(SIS, 9, **options)
    assert {path: each for path, each in everything_in(tmp_path).items() if path.name != ".lock"} == before
