"""Studies that try other values burn in anew for each, and no override of the start is ignored."""

import numpy as np
import pytest
from scipy import stats

import compare
import ode
import stimix
from stimix import ScenarioError
from tests.support import FAULTS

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
