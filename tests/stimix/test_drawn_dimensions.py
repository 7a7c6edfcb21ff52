"""Dimensions that are drawn from a distribution."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import abm
import compare
import ode
import stimix
from stimix.results.margins import Margins
from tests.support import call, case, expected

GAMMA = {"distribution": "gamma", "mean": 2, "sd": 3}
WEIBULL = stats.weibull_min(0.1, scale=(0.1 / 0.77) ** 10)
MOMENTS = {
    "gamma": (GAMMA, 2, 13),
    "narrow": ({"distribution": "normal", "mean": 1000, "sd": 0.01}, 1000, 1e6 + 1e-4),
    "signed": ({"distribution": "normal", "mean": 0, "sd": 2}, 0, 4),
    "log-normal": ({"distribution": "log-normal", "mean": 1, "sd": 10}, 1, 101),
    "pareto": ({"distribution": "pareto", "shape": 2.1, "scale": 1}, 2.1 / 1.1, 2.1 / 0.1),
    "cut pareto": (
        {"distribution": "pareto", "shape": 1, "scale": 1, "high": 1e4},
        math.log(1e4) / 0.9999,
        1e4,
    ),
    "beta": ({"distribution": "beta", "a": 0.5, "b": 0.5}, 0.5, 0.375),
    "uniform": ({"distribution": "uniform", "low": 0, "high": 3}, 1.5, 3),
}


def model_of(risk, overrides=None, **dimensions):
    keys = {
        "time": {"end": 60, "report_every": 10},
        "dimensions": {"risk": risk, **dimensions},
        "groups": {"size": "10000 * level_share('risk')"},
        "disease": {
            "states": ["S", "I", "R"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": "1e-6 * size"},
            "transitions": {"recovery": {"from": "I", "to": "R", "rate": 1}},
        },
        "partnerships": {"all": {"activity": "abs(level('risk'))", "transmission": 0.4}},
    }
    return stimix.Scenario(**keys | (overrides or {}))


def levels(model):
    return model.rules.space.dimensions.drawn["risk"]


@pytest.mark.parametrize("count", [None, 2, 3, 7, 50])
@pytest.mark.parametrize("name", MOMENTS)
def test_the_levels_keep_the_mean_and_the_mean_square(name, count):
    keys, mean, square = MOMENTS[name]
    values, shares = levels(model_of(keys | {"levels": count}))
    assert len(values) == count or (count is None and len(values) <= 40)
    np.testing.assert_allclose(
        [shares.sum(), shares @ values, shares @ values**2], [1, mean, square], 1e-6, 1e-9
    )
    assert (shares > 0).all() and (np.diff(values) > 0).all() and values[-1] <= keys.get("high", math.inf)
    assert values[0] >= 0 or name == "signed"


def test_the_final_size_is_that_of_the_distribution_itself():
    """One of activity x escapes with the chance exp(−θx), whose mean has a closed form here."""
    shape, scale = 4 / 9, 4.5
    force = optimize.brentq(lambda x: x - 0.4 * (1 - (1 + x * scale) ** (-shape - 1)), 0.01, 1)
    final = ode.solve(model_of(GAMMA)).infection_array.sum() / 10_000
    assert final == pytest.approx(1 - (1 + force * scale) ** -shape, rel=2e-3)


def test_the_heavy_tail_has_the_r0_of_its_distribution():
    model, known = case("heavy-tail"), expected("heavy-tail")
    assert ode.r0(model) == pytest.approx(known["r0"], rel=1e-5)
    assert levels(model).shares @ levels(model).values == pytest.approx(known["mean_activity"], rel=1e-5)
    assert ode.extinction_probability(model) == pytest.approx(
        1 - known["share_of_runs_with_100_cases"], abs=0.02
    )


def test_keys_that_differ_by_a_plain_dimension_keep_the_moments_of_each_with_the_same_shares():
    parameters = {"parameters": {"spread": {"sex": [1, 8]}, "twice": "2 * spread"}}
    keys = {"distribution": "log-normal", "mean": {"sex": {"f": 2, "m": 5}}, "sd": "twice"}
    values, shares = (each.reshape(-1, 2).T for each in levels(model_of(keys, parameters, sex=["f", "m"])))
    np.testing.assert_array_equal(shares[0], shares[1])
    np.testing.assert_allclose([(shares * values**k).sum(axis=1) for k in (1, 2)], [[2, 5], [8, 281]], 1e-4)


def test_a_prior_on_a_key_keeps_the_groups_and_moves_the_levels():
    priors = {"sd": {"distribution": "uniform", "low": 0.1, "high": 6}}
    priors["dimensions.risk.mean"] = {"distribution": "uniform", "low": 1, "high": 3}
    model = model_of(GAMMA | {"sd": "sd"}, {"parameters": {"sd": 3}, "priors": priors})
    changed = pickle.loads(pickle.dumps(model.with_overrides({"sd": 0.2, "dimensions.risk.mean": 1})))
    assert changed.groups.names == model.groups.names and ode.r0(changed) == pytest.approx(0.4 * 1.04)
    assert len(abm.run(model, 3, seed=1, workers=1, draws="prior").draws) == 3


def test_each_run_draws_its_people_unless_told_not_to():
    model = model_of(GAMMA)
    for each, differ in ((model, True), (model.with_overrides({"groups.drawn": False}), False)):
        with stimix.plumbing.muting.muted():
            start = abm.run(each, 3, seed=1, workers=1).arrays.counts[:, 0]
        assert np.ptp(start, axis=0).any() == differ


def test_tables_pool_the_levels_into_bands_unless_they_are_asked_for():
    model = case("heavy-tail")
    margins = Margins.readable(model)
    assert margins.by == ("risk_band",) and len(margins) == 4 and margins.names[0].startswith("risk 1.1 to ")
    solution = ode.solve(model)
    assert len(solution.plot().axes) == 4
    by_level, by_band = (
        solution.measure("people()", by=by).query("time == 0")["value"] for by in ("risk", "risk_band")
    )
    np.testing.assert_allclose(by_level.to_numpy().reshape(4, -1).sum(axis=1), by_band)


@pytest.mark.parametrize(
    ("risk", "overrides", "words"),
    [
        ({"distribution": "pareto", "shape": 2, "scale": 1}, {}, "dimensions.risk: .*infinite.*with high"),
        (GAMMA | {"levels": 1}, {}, "dimensions.risk: needs a whole number from 2"),
        (GAMMA | {"level": 5}, {}, "dimensions.risk: has an unknown key 'level'"),
        ({"mean": 2}, {}, "dimensions.risk: is a table, so it needs distribution"),
        (GAMMA | {"mean": "1 + t"}, {}, "dimensions.risk: mean cannot depend on time"),
        (GAMMA | {"sd": "x"}, {"parameters": {"x": "level('risk')"}}, "dimensions.risk: may differ by plain"),
        (["1", "2"], {}, "groups.size: .*drawn from no distribution"),
        (
            GAMMA | {"sd": "x"},
            {"parameters": {"x": 1}, "changes": [{"at": 1, "set": {"x": 2}}]},
            "parameters.x: cannot change during a run",
        ),
    ],
)
def test_a_faulty_one_is_refused_with_its_cure(risk, overrides, words):
    with pytest.raises(stimix.ScenarioError, match=words):
        model_of(risk, overrides)


def test_sizes_that_pass_the_distribution_by_get_a_warning():
    with pytest.warns(stimix.StimixWarning, match=r"groups\.size: .*multiply it by level_share\('risk'\)"):
        model_of(GAMMA, {"groups": {"size": 1000}})


def test_scaling_away_the_first_case_gets_a_warning():
    with pytest.warns(stimix.StimixWarning, match="the first cases scale to 0.01 of a person"):
        abm.run(case("heavy-tail").scaled(1000), 1, seed=1)


def test_check_gives_the_mean_the_spread_and_the_share_of_the_top():
    def moment(power, low=1.0):
        return integrate.quad(
            lambda y: math.exp(y) ** (power + 1) * WEIBULL.pdf(math.exp(y)), math.log(low), math.log(3650)
        )[0]

    threshold = optimize.brentq(lambda x: moment(0, x) - 0.01 * moment(0), 1, 3650)
    sd = math.sqrt(moment(2) / moment(0) - (moment(1) / moment(0)) ** 2)
    output = " ".join(call("check", "heavy-tail").output.split())
    assert (
        f"Its mean is 8.811, and its standard deviation {sd:.4g}." in output and "the ODE misleads" in output
    )
    top = float(output.split("The top 1% have ")[1].split("%")[0])
    assert top == pytest.approx(100 * moment(1, threshold) / moment(1), abs=2)


def test_run_draws_the_sizes_of_outbreaks_only_if_many_die_out(tmp_path):
    for name, drawn in (("heavy-tail", True), ("closed-sis", False)):
        call(
            "run",
            name,
            "--set",
            "time.end=100",
            "--replicates",
            30,
            "--seed",
            1,
            "--workers",
            1,
            "--out",
            tmp_path / name,
        )
        assert bool(list((tmp_path / name).rglob("outbreaks.png"))) == drawn


@pytest.mark.slow
def test_the_report_says_that_the_ode_misleads_and_draws_the_outbreaks():
    model = case("heavy-tail", {"time.end": 400, "groups.size": "20000 * level_share('risk')"})
    study = compare.converge(model, seed=1, sizes=[20_000], replicates=40, engine="compiled", workers=1)
    assert "the ODE misleads" in study.report() and "Outbreak sizes" in study.report()
    bars = study.figures()["outbreaks"].axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(100)


def test_each_draw_is_measured_with_its_own_levels():
    model = stimix.Scenario(
        time={"end": 1, "report_every": 1},
        dimensions={"risk": {"distribution": "gamma", "mean": "mu", "sd": 3}},
        parameters={"mu": 2},
        groups={"size": "3000 * level_share('risk')"},
        disease={"states": ["S"]},
        outputs={"mean": "sum(people() * level('risk')) / people()"},
    )
    draws = pd.DataFrame({"mu": [1.0, 5.0]})
    found = ode.solve(model, draws=draws).measure("mean").query("time == 1")["value"]
    assert found.tolist() == pytest.approx([1, 5], rel=1e-3)
    runs = abm.run(model, 2, seed=1, draws=draws).measure("sum(level_share('risk') * level('risk'))")
    assert runs.query("time == 1")["value"].tolist() == pytest.approx([1, 5], rel=1e-3)
