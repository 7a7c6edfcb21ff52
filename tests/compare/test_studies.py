"""Sweeps, infections averted, tPAF and risk measures, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import compare
import stimix
from compare.studies.base import pooled, share_interval
from stimix import ScenarioError, StimixWarning
from tests.support import sis

BETA = "partnerships.all.transmission"
RECOVERY = "disease.transitions.recovery.rate"
RUNS = {"seed": 1, "workers": 1}


def logistic(beta, time, start=0.02):
    """Prevalence in `sis`: di/dt = 8β i (1 − i) − i."""
    rate = 8 * beta - 1
    return rate / (8 * beta + (rate / start - 8 * beta) * np.exp(-rate * time))


def infections(beta, time, start=0.02):
    """Per person in `sis`: the rise in prevalence plus the recoveries, ∫ i dt."""
    rate = 8 * beta - 1
    recoveries = np.log1p(8 * beta * start * np.expm1(rate * time) / rate) / (8 * beta)
    return logistic(beta, time, start) - start + recoveries


def changed(model, at, settings):
    return model.with_overrides({"changes": [*model.to_dict()["changes"], {"at": at, "set": settings}]})


def rows(table, **wanted):
    return table[np.all([table[name] == value for name, value in wanted.items()], axis=0)]


def within_errors(row, value, truth, high="high"):
    """Twice the reach of a 95% interval is about four standard errors."""
    return np.all(np.abs(row[value] - truth) <= 2 * (row[high] - row[value]))


def test_the_jackknife_of_a_mean_is_students_interval():
    values = np.array([1.0, 4, 2, 8, 5])
    assert pooled(lambda mean: mean, values)[1:] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


@pytest.mark.parametrize("count", [0, 3, 20])
def test_shares_have_wilsons_interval(count):
    assert share_interval(count, 20)[1:] == pytest.approx(
        stats.binomtest(count, 20).proportion_ci(method="wilson")
    )


def test_a_sweep_gives_the_outcomes_of_the_logistic_epidemic():
    betas = np.array([0.05, 0.25, 0.5])
    table = compare.sweep(sis(), {BETA: betas}).table.pivot(index=BETA, columns="outcome", values="value")
    assert table["r0"].tolist() == pytest.approx(8 * betas)
    assert table["prevalence"].tolist() == pytest.approx(logistic(betas, 5))
    assert table["peak"].tolist() == pytest.approx(np.maximum(logistic(betas, 5), 0.02))
    assert table["peak_time"].tolist() == [0, 5, 5]
    assert table["infections"].tolist() == pytest.approx(1000 * infections(betas, 5))


def test_extinction_in_a_sweep_is_that_of_a_birth_and_death_process():
    model = sis({"time.end": 1}, size=(3000, 7000), initial=[1, 0])
    table = compare.sweep(
        model, {BETA: [0.25]}, on="both", outcomes=["extinction"], replicates=400, **RUNS
    ).table
    chance = (np.e - 1) / (2 * np.e - 1)
    assert rows(table, model="ode")["value"].item() == pytest.approx(chance, rel=1e-3)
    assert within_errors(rows(table, model="agents"), "value", chance)


def test_a_sweep_on_the_agents_alone_takes_only_r0_from_the_ode():
    found = compare.sweep(sis().scaled(20_000), {BETA: [0.25]}, on="agents", group="a", replicates=20, **RUNS)
    assert rows(found.table, model="ode")["outcome"].tolist() == ["r0"]
    assert within_errors(rows(found.table, outcome="prevalence"), "value", logistic(0.25, 5))


def test_two_keys_make_heat_maps_with_the_first_across():
    found = compare.sweep(sis(), {BETA: [0.1, 0.2, 0.3], RECOVERY: [1, 2]}, outcomes=["r0"])
    panel = found.plot().axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == (BETA, RECOVERY)
    np.testing.assert_allclose(panel.images[0].get_array(), [[0.8, 1.6, 2.4], [0.4, 0.8, 1.2]])


def test_values_may_be_tables_and_keys_may_move_together():
    kinds = [{"kind": "proportionate"}, {"kind": "preferred", "assortativity": 1}]
    found = compare.sweep(sis({"partnerships.all.activity": [8, 0]}), {"partnerships.all.mixing": kinds})
    assert rows(found.table, outcome="r0")["value"].tolist() == pytest.approx([2, 2])
    assert len(found.plot().axes) == 6
    both = compare.sweep(
        sis(), {"x": [1, 2]}, derive=lambda p: {BETA: p["x"] / 8, RECOVERY: p["x"] ** 2}, outcomes=["r0"]
    )
    assert both.table["value"].tolist() == pytest.approx([1, 0.5])


@pytest.mark.slow
def test_other_processes_give_the_same_sweep(monkeypatch):
    values = {BETA: [0.1, 0.2, 0.3, 0.4, 0.5]}
    here = compare.sweep(sis(), values, workers=1).table
    monkeypatch.setattr("compare.studies.spreading._WORTH_PROCESSES", 0)
    assert compare.sweep(sis(), values, workers=2).table.equals(here)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("name", ["test-bed", "steady-and-casual"])
def test_runs_are_identical_up_to_the_first_change_that_differs(name, engine):
    model = stimix.load(name, {"time": {"end": 2, "report_every": 0.25}}).scaled(400)
    model = changed(model.with_overrides({"disease.initial.I": 100}), 0.5, {RECOVERY: 1})
    found = compare.averted(model, changed(model, 1.1, {RECOVERY: 30}), replicates=3, engine=engine, **RUNS)
    assert (found.since, found.identical_until) == (1.1, 1)


def test_infections_averted_follow_the_logistic_epidemic():
    model = sis().scaled(20_000)
    found = compare.averted(model, changed(model, 2, {BETA: 0.1}), replicates=40, **RUNS)
    baseline, alternative = (20_000 * infections(beta, 3, logistic(0.25, 2)) for beta in (0.25, 0.1))
    exact, runs = (rows(found.table, model=model, group="(all)") for model in ("ode", "agents"))
    assert exact[["baseline", "alternative"]].iloc[0].tolist() == pytest.approx([baseline, alternative])
    assert within_errors(runs, "averted", baseline - alternative)
    assert within_errors(runs, "share", 1 - alternative / baseline, "share_high")
    assert found.table["averted"][1:3].sum() == pytest.approx(exact["averted"].item())
    assert found.plot().axes[1].get_ylabel() == "Infections averted"


def test_scenarios_with_other_groups_are_compared_in_total():
    found = compare.averted(sis(), sis(names=["x"], size=[1000], initial=20), replicates=0)
    assert found.table["group"].tolist() == ["(all)"]
    assert found.table["averted"].item() == pytest.approx(0, abs=1e-5)


def test_the_tpaf_of_a_layer_is_what_its_loss_averts():
    model = sis({BETA: 0.15, "partnerships.extra": {"activity": 8, "transmission": 0.1}}).scaled(20_000)
    found = compare.tpaf(model, layers="extra", start=1, horizons=[2, 6], replicates=30, **RUNS)
    at_start, horizons = logistic(0.25, 1), np.array([2, 6])
    truth = 1 - infections(0.15, horizons, at_start) / infections(0.25, horizons, at_start)
    assert rows(found.table, model="ode")["tpaf"].tolist() == pytest.approx(truth)
    assert within_errors(rows(found.table, model="agents"), "tpaf", truth)
    every = compare.tpaf(model)
    assert every.table["source"].tolist() == ["group a", "group b", "layer all", "layer extra"]
    assert len(every.plot().legends[0].get_texts()) == 5


def test_a_later_change_does_not_let_the_source_transmit_again():
    model = changed(sis(), 3, {BETA: 0.5})
    assert compare.tpaf(model, groups=["a", "b"], start=1).table["tpaf"].item() == pytest.approx(1)


def test_groups_that_never_meet_share_the_infections_at_equilibrium_by_size():
    model = sis({"partnerships.all.mixing": {"kind": "preferred", "assortativity": 1}})
    assert compare.tpaf(model, start="equilibrium").table["tpaf"].tolist() == pytest.approx([0.3, 0.7])


def constant_hazards(overrides=None):
    """Group "source" stays infected, and "a" and "b" meet only it: they catch it at rates 0.6 and 0.2."""
    model = sis(names=["a", "b", "source"], size=[2000, 2000, 4000], initial=[200, 200, 4000])
    fixed = {RECOVERY: 0, BETA: [[0, 0, 0.15], [0, 0, 0.05], [0, 0, 0]], "time.end": 3}
    return model.with_overrides(fixed | (overrides or {}))


def test_risk_measures_under_constant_hazards():
    found = compare.risk(constant_hazards(), exposed="a", unexposed="b", follow_up=1.5, replicates=30, **RUNS)
    hazards, starts = np.array([[0.6], [0.2]]), np.array([0, 1.5])
    risks, shares = -np.expm1(-1.5 * hazards), 1 - 0.9 * np.exp(-hazards * starts)
    truths = {
        "rate_ratio": 3,
        "rate_difference": 0.4,
        "risk_ratio": np.divide(*risks),
        "incidence_odds_ratio": np.divide(*(risks / (1 - risks))),
        "prevalence_odds_ratio": np.divide(*(shares / (1 - shares))),
    }
    for measure, truth in truths.items():
        exact, runs = (rows(found.table, model=model, measure=measure) for model in ("ode", "agents"))
        assert exact["time"].tolist() == starts.tolist()
        np.testing.assert_allclose(exact["value"], truth * np.ones(2), rtol=1e-3)
        assert within_errors(runs, "value", truth * np.ones(2)), measure
    assert len(found.plot().axes) == 5


def test_recovery_turnover_and_exit_do_not_bias_the_rates():
    """Exits are replaced, so that the source stays half of the population."""
    churn = {
        RECOVERY: [2, 0.5, 0],
        "turnover.rates": [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        "demography": {"exit_rate": [0.5, 0.5, 0], "recruitment": [1000, 1000, 0]},
    }
    table = compare.risk(constant_hazards(churn), exposed="a", unexposed="b", replicates=30, **RUNS).table
    for measure, truth in (("rate_ratio", 3), ("risk_ratio", np.expm1(-0.6) / np.expm1(-0.2))):
        np.testing.assert_allclose(rows(table, model="ode", measure=measure)["value"], truth, rtol=2e-3)
        assert within_errors(rows(table, model="agents", measure=measure), "value", truth)


def test_a_ratio_without_cases_is_left_out_with_a_warning():
    model = constant_hazards({f"{BETA}.b.source": 0})
    with pytest.warns(StimixWarning, match="9 of 15 values are left out"):
        table = compare.risk(model, exposed="a", unexposed="b", replicates=0).table
    assert set(table["measure"]) == {"rate_difference", "prevalence_odds_ratio"}


def test_an_approximate_ode_is_announced():
    with pytest.warns(StimixWarning, match="approximate"):
        compare.tpaf(stimix.load("concurrent"), horizons=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare.sweep(sis(), {BETA: [0.5, 2]}), f"between 0 and 1.*at {BETA} = 2"),
        (lambda: compare.sweep(sis(), {BETA: 0.5}), "needs a list"),
        (lambda: compare.sweep(sis(), {BETA: [0.5, 0.5]}), "each of them once"),
        (lambda: compare.sweep(sis(), {BETA: range(999), RECOVERY: range(999)}), "use fewer"),
        (lambda: compare.sweep(sis(), {BETA: [0.5]}, outcomes=["peek"]), "did you mean 'peak'"),
        (lambda: compare.sweep(sis(), {BETA: [0.5]}, on="mesa"), "ode, agents, both"),
        (lambda: compare.averted(sis(), sis({"time.end": 6})), "different times"),
        (lambda: compare.averted(sis(), sis(), since=7), "must lie between 0 and 5"),
        (lambda: compare.averted(sis(), sis(), replicates=1), "2 or more"),
        (lambda: compare.tpaf(sis(), groups="c"), "unknown group 'c'"),
        (lambda: compare.tpaf(sis(), horizons=[-1]), "greater than 0"),
        (lambda: compare.tpaf(sis(), start="equilibrium", replicates=5), "no equilibrium"),
        (lambda: compare.tpaf(sis({BETA: 0.05}), start="equilibrium"), "no infections"),
        (lambda: compare.tpaf(sis(), start=7), "from 0 to before 5"),
        (lambda: compare.risk(sis(), exposed="a", unexposed="a"), "others as unexposed"),
        (lambda: compare.risk(sis(), exposed="a", unexposed="b", follow_up=9), "follow_up"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ScenarioError, match=message):
        call()
