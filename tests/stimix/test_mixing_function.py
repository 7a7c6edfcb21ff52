"""A user's own framework."""

from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import abm
import ode
import stimix
from stimix import ScenarioError
from stimix.mixing.base import Mixer
from stimix.mixing.scaling import ScaledMixer
from tests.mixing_support import KEY, mixed, rates

DEATHS = {"demography.exit_rate": [0.2, 0.05]}


@pytest.fixture(autouse=True)
def _by_group(monkeypatch):
    """A function has no classes. Without them, a built-in kind draws the same candidates from one seed."""
    monkeypatch.setattr(ScaledMixer, "merged", Mixer.merged)


def proportionate(sizes, activity):
    wanted = sizes * activity
    return np.outer(wanted, wanted) * (1 / wanted.sum())


def test_it_serves_the_ode_and_compiled_threads_as_a_built_in_kind_does():
    """Scaling with equal acceptance is proportionate too, and takes the same random numbers as a function."""
    alike = {"kind": "selective", "acceptance": 1}
    own, built_in = (mixed(mixing, [100, 300], [16, 4], DEATHS) for mixing in (proportionate, alike))
    np.testing.assert_allclose(ode.solve(own).count_array, ode.solve(built_in).count_array, rtol=1e-9)
    first, second = (abm.run(model, replicates=6, seed=1, workers=2).counts for model in (own, built_in))
    assert first.equals(second)


def test_a_function_of_sizes_alone_implies_the_activity_and_travels():
    model = mixed({"kind": "function", "function": lambda sizes: np.diag(sizes * [3, 5])}, [10, 20], None)
    copy = cloudpickle.loads(cloudpickle.dumps(model.scaled(300)))
    np.testing.assert_allclose(rates(copy), [[300, 0], [0, 1000]])
    np.testing.assert_allclose(copy.rules.periods[0].layers[0].mixer.activity, [3, 5])


def test_it_cannot_be_written_to_a_file():
    with pytest.raises(ScenarioError, match="function"):
        stimix.to_toml(mixed(proportionate, [10, 20]))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda sizes: sizes, r"shape \(3,\)"),
        (lambda sizes: np.diag([1, np.nan, 0]), "nan for 'b' with 'b'; it must be finite"),
        (lambda sizes: np.diag([-1, 1, 0]), "-1 for 'a' with 'a'; it cannot be negative"),
        (lambda sizes: [[1, 2, 0], [3, 1, 0], [0, 0, 0]], "2 for 'a' with 'b'; M must be symmetric.* 3"),
        (lambda sizes: np.eye(3), "'c' with 'c'; the row of an empty group"),
        (lambda sizes: 1 / 0, r"\[10, 20, 0\], the function failed with ZeroDivisionError"),
        (lambda: 1, r"must take \(sizes\) or \(sizes, activity\)"),
        ("np.eye(3)", "must be a Python function"),
        (proportionate, "activity: is missing"),
    ],
)
def test_what_it_returns_is_checked(function, message):
    with pytest.raises(ScenarioError, match=message):
        mixed({"kind": "function", "function": function}, [10, 20, 0], None)


@pytest.mark.parametrize("engine", ["ode", "compiled", "mesa"])
@pytest.mark.parametrize("raised", [KeyError, KeyboardInterrupt])
def test_an_exception_during_a_run_reaches_the_user(engine, raised):
    def fragile(sizes, activity):
        if sizes[0] < 90:
            raise raised("too few")
        return proportionate(sizes, activity)

    model = mixed(fragile, [100, 300], 4, DEATHS)
    with pytest.raises(ScenarioError if raised is KeyError else raised, match="too few"):
        ode.solve(model) if engine == "ode" else abm.run(
            model, replicates=2, seed=1, engine=engine, workers=1
        )


FALLING = {
    "a series": {},
    "a formula": {"parameters.c": "4 - 3 * logistic(20 * (t - 5))"},
    "a count": {"parameters.c": "4 - people('I') / 200"},
    "a change": {"parameters.c": 4, "changes": [{"at": 5, "set": {"parameters.c": 1}}]},
    "in pairs": {"partnerships.all.duration": 0.1},
}


def falling(overrides):
    """With the function, and with the built-in kind that takes the same random numbers."""
    model = stimix.load(Path(__file__).parents[1] / "faults" / "falling-activity.toml", overrides)
    alike = {"kind": "selective", "acceptance": 1}
    return [model.with_overrides({KEY: mixing}) for mixing in (proportionate, alike)]


def test_the_ode_gives_it_the_activity_of_the_moment():
    """Logistic growth to 1/2 at the rate 1 until time 5, and then p' = -p / 2 - p² / 2."""
    peak = 0.5 / (1 + 49 * np.exp(-5))
    due = 1 / ((1 / peak + 1) * np.exp(2.5) - 1)
    assert ode.solve(falling({})[0]).prevalence["prevalence"].iloc[-1] == pytest.approx(due, rel=1e-6)


@pytest.mark.parametrize("how", FALLING)
@pytest.mark.parametrize("engine", ["ode", "compiled", "mesa"])
def test_it_follows_the_activity_as_a_built_in_kind_does(engine, how):
    """The groups differ, as between equal rates the last digit would decide which of them has an event."""
    own, built_in = (
        ode.solve(model).count_array
        if engine == "ode"
        else abm.run(model.scaled(300), 1, seed=1, engine=engine, workers=1).arrays.counts
        for model in falling(FALLING[how] | {"groups.size": [800, 1200], "disease.initial.I": [90, 150]})
    )
    np.testing.assert_allclose(own, built_in, rtol=1e-6)


def test_it_gets_the_activity_of_each_draw():
    draws = pd.DataFrame({"parameters.k": [1.0, 3.0]})
    models = falling({"parameters.k": 2, "partnerships.all.activity": "k * c"})
    own, built_in = (abm.run(model, 2, seed=1, workers=1, draws=draws).counts for model in models)
    assert own.equals(built_in)
