"""Posteriors with several peaks. The measures read no people, so the masses follow from a formula."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import compare
import stimix
from compare.calibration import sampling
from compare.calibration.peaks import search
from compare.calibration.posterior import Posterior
from compare.calibration.workers import workers_for
from tests.compare.calibration_support import data_set, model

BIMODAL = stimix.load(Path(__file__).parents[1] / "faults/bimodal.toml")
CHECKPOINTS = Path(__file__).parent / "checkpoints"  # of seed 1, from a search that began at good draws only
NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}


@pytest.fixture(autouse=True)
def few_predictions(monkeypatch):
    monkeypatch.setattr(sampling, "_PREDICTED", 16)


def measured(formula, value, variance, **priors):
    return BIMODAL.with_overrides(
        {
            "parameters": dict.fromkeys(priors, 1),
            "priors": priors,
            "data.d": data_set("normal", {"time": [1], "value": [value]}, formula, variance=variance),
        }
    )


def searched(scenario, seed):
    posterior = Posterior(scenario)
    with workers_for(scenario, 1, None, False) as workers:
        found = search(posterior, workers, np.random.default_rng(seed), 10**6)
    return posterior.values(found.peaks.centres), found


def assert_share(found, chosen, share):
    error = np.sqrt(share * (1 - share) / found.table["effective_draws"].min())
    assert found.converged
    assert chosen.mean() == pytest.approx(share, abs=4 * error)


def share_of_the_narrow_peak():
    p = np.linspace(0, 10, 200_001)
    density = stats.norm.pdf(0.1, p * np.exp(-p), 0.00001**0.5)
    return density[p < 1].sum() / density.sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 5])
def test_a_narrow_peak_on_low_ground_gets_its_mass(seed):
    found = compare.calibrate(BIMODAL, seed=seed, workers=1)
    assert share_of_the_narrow_peak() == pytest.approx(0.083, abs=0.0005)
    assert_share(found, found.draws["p"] < 1, share_of_the_narrow_peak())


@pytest.mark.parametrize("seed", [1, 5])
def test_the_search_finds_both_roots(seed):
    centres, found = searched(BIMODAL, seed)
    assert centres[:, 0] == pytest.approx([3.577, 0.1118], rel=0.002)
    assert found.exhaustive


def test_a_peak_is_found_among_other_unknowns():
    others = dict.fromkeys("abcd", NORMAL)
    prior = {"distribution": "uniform", "low": 0, "high": 10}
    centres, _ = searched(measured("p * exp(-p) + 0 * (a + b + c + d)", 0.1, 0.00001, p=prior, **others), 1)
    assert centres[:, 0] == pytest.approx([3.577, 0.1118], rel=0.002)


def test_a_narrow_peak_within_a_broad_one_is_kept():
    """The measure is 1 but in a notch at 0.5, whose two walls meet the datum."""
    centres, _ = searched(measured("1 - exp(-(x - 0.5)^2 / 0.01)", 0.5, 0.04, x=NORMAL), 1)
    wall = (0.01 * np.log(2)) ** 0.5
    assert sorted(centres[:, 0]) == pytest.approx([0, 0.5 - wall, 0.5 + wall], abs=0.02)


@pytest.mark.slow
def test_chains_that_missed_a_peak_start_again_when_resumed(tmp_path):
    shutil.copy(CHECKPOINTS / "bimodal.npz", tmp_path / "checkpoint.npz")
    with pytest.warns(stimix.StimixWarning, match="cut the search for peaks short"):
        compare.calibrate(BIMODAL, workers=1, out=tmp_path, max_solves=600)
    found = compare.calibrate(BIMODAL, workers=1, out=tmp_path)
    assert_share(found, found.draws["p"] < 1, share_of_the_narrow_peak())


def test_chains_that_missed_none_go_on(tmp_path):
    shutil.copy(CHECKPOINTS / "sis.npz", tmp_path / "checkpoint.npz")
    assert compare.calibrate(model(), workers=1, out=tmp_path, effective_draws=50, max_r_hat=1.1).converged
    with np.load(CHECKPOINTS / "sis.npz") as before, np.load(tmp_path / "checkpoint.npz") as after:
        assert np.array_equal(after["points"][:, : before["points"].shape[1]], before["points"])
