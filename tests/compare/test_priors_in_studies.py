"""Every study takes every kind of prior: heavy tails, cut-off ones, and one for a whole table."""

import numpy as np
import pytest
from scipy import stats

import compare
import ode
import stimix
from tests.compare.calibration_support import UNIFORM, data_set, model

HEAVY = {"distribution": "pareto", "shape": 0.8, "scale": 1}
CUT = {"distribution": "normal", "mean": 0, "sd": 2, "low": 0}


@pytest.fixture(scope="module")
def by_sex():
    """Each entry is measured once with a variance of 1/4, so its posterior is normal, at 4/5 of the datum."""
    rows = {"time": [1, 1], "sex": ["f", "m"], "value": [2, 6]}
    return stimix.Scenario(
        time={"end": 1, "report_every": 1},
        dimensions={"sex": ["f", "m"]},
        groups={"size": 1},
        disease={"states": ["S"]},
        parameters={"x": {"sex": {"f": 1, "m": 1}}},
        priors={"x": {"distribution": "normal", "mean": 0, "sd": 1}},
        data={"d": data_set("normal", rows, "x", variance=0.25)},
    )


def test_a_lone_prior_explains_all_the_variance():
    found = compare.sensitivity(model({"recovery": UNIFORM}), samples=16, seed=1, workers=1)
    row = found.table.iloc[0]
    assert row.filter(regex="first_order|total").tolist() == [1] * 6
    assert row["prcc"] == pytest.approx(-1)


@pytest.mark.slow
def test_a_heavy_tail_and_a_cut_are_sampled():
    """One count of 0 with a mean of y tilts the half-normal into a normal of mean −4, cut at 0."""
    data = {"d": data_set("poisson", {"time": [0], "value": [0]}, "y + 0 * x")}
    found = compare.calibrate(model({"x": HEAVY, "y": CUT}, data, x=2, y=1), seed=1, workers=1)
    shares = np.array([0.05, 0.5, 0.95])
    for key, exact in (("x", stats.pareto(0.8)), ("y", stats.truncnorm(2, np.inf, -4, 2))):
        gaps = exact.cdf(found.draws[key].quantile(shares)) - shares
        assert (np.abs(gaps) < 4 * np.sqrt(shares * (1 - shares) / 400)).all()
    assert [panel.get_xscale() for panel in found.plot().axes] == ["log", "linear"]


@pytest.mark.parametrize(
    "prior", [HEAVY, CUT, {"distribution": "logit-normal", "interval": [0, 4], "low": -1, "high": 9}]
)
def test_a_fit_stays_within_any_prior(prior):
    data = {"d": data_set("poisson", {"time": [0] * 4, "value": [2, 3, 3, 4]}, "x")}
    found = compare.fit(model({"x": prior}, data, x=1))
    assert found.scenario.value("x") == pytest.approx(3, rel=1e-3)


def test_draws_keep_to_a_cut():
    draws = ode.solve(model({"recovery": CUT}), draws="prior", max_draws=60, seed=1).draws
    assert stats.kstest(draws["recovery"], stats.halfnorm(scale=2).cdf).pvalue > 0.001


@pytest.mark.slow
def test_each_entry_of_a_table_has_its_own_posterior(by_sex):
    table = compare.calibrate(by_sex, seed=1, workers=1).table
    assert table["key"].tolist() == ["x.sex.f", "x.sex.m"]
    assert table["median"].tolist() == pytest.approx([1.6, 4.8], abs=4 * 1.26 * (0.2 / 400) ** 0.5)


def test_each_entry_of_a_table_is_fitted_drawn_and_ranked(by_sex):
    assert compare.fit(by_sex).scenario.value("x.sex") == pytest.approx({"f": 2, "m": 6}, rel=1e-3)
    draws = ode.solve(by_sex, draws="prior", max_draws=3).draws
    assert (draws["x.sex.f"] != draws["x.sex.m"]).all()
    ranks = compare.sensitivity(by_sex, "sum(x, sex='m')", samples=64, seed=1, workers=1).table
    assert ranks.set_index("key")["total"].to_dict() == pytest.approx({"x.sex.m": 1, "x.sex.f": 0}, abs=0.1)
