"""Studies that try other values burn in anew for each, and no override of the start is ignored."""

import json

import numpy as np
import pytest
from scipy import stats

import compare
import ode
import stimix
from stimix import ScenarioError
from tests.support import FAULTS, call

SETTLED = 1 / (6 * 0.4)  # the beta at which the prevalence settles at 0.6


@pytest.fixture(scope="module")
def burnt():
    return ode.burn_in(stimix.load(FAULTS / "sis.toml"), 200)


def test_a_fit_burns_in_each_value(burnt, tmp_path):
    (tmp_path / "s.toml").write_text(stimix.to_toml(burnt))
    found = compare.fit(tmp_path / "s.toml")
    assert found.table["estimate"][0] == pytest.approx(SETTLED, rel=1e-4)
    assert ode.solve(found.scenario).prevalence["prevalence"][0] == pytest.approx(0.6, rel=1e-4)


@pytest.mark.slow
def test_a_calibration_does_too(burnt):
    spread = SETTLED / 0.4 * (0.6 * 0.4 / 10_000) ** 0.5
    draws = compare.calibrate(burnt, seed=1, workers=1).draws["beta"]
    assert draws.mean() == pytest.approx(SETTLED, abs=4 * spread / 400**0.5)


@pytest.mark.parametrize("delay", [0.7, {"distribution": "gamma", "mean": 1, "sd": 1.5}])
@pytest.mark.parametrize("so_far", [False, True])
def test_a_steady_flow_is_reported_in_full_from_the_first_row(burnt, delay, so_far):
    means = 2000 * (1 - 1 / 1.8) * np.array([1, 2, 3] if so_far else [1, 1, 1])
    keys = {
        "table": {"time": [1, 2, 3], "value": means.round() + 60},
        "likelihood": "poisson",
        "delay": delay,
    }
    model = burnt.with_overrides({"data.d": keys | {"measure": f"{'cumulative' * so_far}(events('rec'))"}})
    exact = stats.poisson.logpmf(keys["table"]["value"], means).sum()
    assert compare.log_likelihood(model) == pytest.approx(exact, rel=1e-4)


def test_a_burn_in_of_unknown_length_is_refused(burnt):
    for study in (compare.fit, compare.calibrate, compare.sensitivity):
        with pytest.raises(ScenarioError, match=r"burn_in\.duration: is missing"):
            study(burnt.with_overrides({"burn_in.duration": None}))


@pytest.mark.parametrize("overrides", [{"groups.size": 500}, {"disease.initial.I": 5}, {"seeds": 7}])
def test_another_start_is_refused(overrides):
    model = stimix.load(FAULTS / "sis.toml", {"parameters.seeds": 100, "disease.initial.I": "seeds"})
    with pytest.raises(ScenarioError, match="set those first, and burn in afterwards"):
        ode.burn_in(model, 1).with_overrides(overrides)


AFTER_A_CURE = 7500 + 1500 * np.log(2 - np.exp(-5)) - (1000 - 1000 / (2 - np.exp(-5)))
"""Infections in spending.toml, from 1,000 cases on and with g = 1.5: the recoveries, less the fall."""


@pytest.mark.parametrize("how", [("--vary", "g=1.5", "--at", 0), ("--vary", "beta=0.5", "--strategy", "a")])
def test_a_change_at_the_start_comes_after_the_burn_in(how):
    options = "--burn-in", 50, "--outcome", "infections", "--workers", 1, "--json"
    table = json.loads(call("sweep", FAULTS / "spending.toml", *how, *options).stdout)["table"]
    assert table[0]["value"] == pytest.approx(AFTER_A_CURE, rel=1e-6)


@pytest.mark.parametrize(
    ("strategy", "overrides"),
    [
        ("stop", {}),
        ("baseline", {"beta": "0.5 * (t <= 2020)"}),
        ("stop", {"data.d.measure": "2 * beta * events('infection')"}),
    ],
)
def test_reports_from_before_the_start_outlast_a_change(strategy, overrides):
    """There were 1,000 infections a year, and their delay has the mean 2."""
    model = ode.burn_in(stimix.load(FAULTS / "late-reports.toml", overrides), 100).with_strategy(strategy)
    assert -compare.log_likelihood(model) == pytest.approx(2000 * (1 - np.exp(-0.5)), rel=1e-3)
