"""Totals over time, and values that multiply events, against closed forms."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import abm
import compare
import ode
import stimix
from stimix import ScenarioError, StimixWarning
from tests.support import FAULTS, call

ENGINES = ["compiled", "mesa"]
CURED = 1 - math.exp(-1)  # of those in cure-cost, in ten years at the rate 0.1


def fault(name, **overrides):
    return stimix.load(FAULTS / f"{name}.toml", {k.replace("__", "."): v for k, v in overrides.items()})


def from_time(model, at, **settings):
    return model.with_overrides({"changes": [{"at": at, "set": settings}]})


def curing(rate=0.1, every=1, **outputs):
    return fault("cure-cost", r=rate, time__report_every=every, outputs=outputs or None)


def total(model, outcome, **options):
    return compare.averted(model, model, outcome=outcome, replicates=0, **options).table["baseline"][0]


@pytest.mark.parametrize("every", [0.25, 1, 2, 3, 10])
def test_a_price_applies_to_the_events_of_its_own_time(every):
    costs = ode.solve(fault("price-step", time__report_every=every)).measure("cost")["value"]
    assert costs.sum() == pytest.approx(5 * 1000 * 1 + 5 * 1000 * 10, rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_among_the_agents_too(engine):
    runs = abm.run(fault("price-step").scaled(100), replicates=2, seed=1, engine=engine, workers=1)
    tests, costs = (
        runs.measure(each)["value"].to_numpy().reshape(2, -1) for each in ("events('test')", "cost")
    )
    assert costs == pytest.approx(tests * ([0] + [1] * 5 + [10] * 5))


def test_a_price_that_steps_at_a_report_has_no_part_in_a_ratio_before_it():
    found = ode.solve(fault("price-step")).measure("price * (events('test') / events('test'))")["value"]
    assert found.tolist() == pytest.approx([0] + [1] * 5 + [10] * 5)


def test_an_outputs_own_people_are_those_at_the_end_of_the_interval():
    found = ode.solve(curing()).measure("t * events('cure') / people('I')")["value"][3]
    timed = integrate.quad(lambda t: t * 100 * math.exp(-0.1 * t), 2, 3)[0]
    assert found == pytest.approx(timed / (1000 * math.exp(-0.3)), rel=1e-7)


def test_a_change_in_reporting_does_not_reach_back():
    assert compare.fit(fault("reporting-change"), keys="r").table["estimate"][0] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("every", [0.25, 1, 10])
def test_events_are_added_up_and_people_are_integrated(every):
    model = fault("mixed-cost", time__report_every=every)
    found = compare.averted(model, model.with_overrides({"r": 0.5}), outcome="cost", replicates=0).table
    assert [found["baseline"][0], found["alternative"][0]] == pytest.approx([1_100_000, 1_050_000])


@pytest.mark.parametrize("every", [0.25, 1, 10])
def test_a_programme_that_costs_money_is_no_saving(every):
    model = fault("cure-cost", time__report_every=every)
    found = compare.averted(
        model, from_time(model, 0, r=0.1), outcome="cost", replicates=200, seed=1, workers=1
    )
    exact = 100 * 1000 * 10 - (1000 * 1000 * CURED + 100 * 1000 * CURED / 0.1)
    by_ode, by_agents = (row for _, row in found.table.iterrows())
    assert by_ode["averted"] == pytest.approx(exact, rel=1e-6)
    assert round(exact) == -264_241
    assert abs(by_agents["averted"] - exact) < 4 * (by_agents["high"] - by_agents["low"]) / 3.94


@pytest.mark.parametrize("engine", ENGINES)
def test_the_agents_total_is_not_read_off_the_reports(engine):
    """Everyone is cured within days, so that a trapezoid over the reports would be 1,000 times too large."""
    model = curing(200, every=10)
    found = compare.averted(
        model, model, outcome="people('I')", replicates=4, seed=1, engine=engine, workers=1
    )
    error = math.sqrt(1000 / 4) / 200
    assert found.table["baseline"].tolist() == [pytest.approx(5, rel=1e-5), pytest.approx(5, abs=4 * error)]


def test_tpaf_does_not_depend_on_the_other_horizons():
    cost = "100 * events('rec') + 50 * people('I')"
    model = fault("sis")

    def infected(t):
        return 2000 * (0.8 / 1.8) / (1 + (0.8 / 1.8 / 0.05 - 1) * math.exp(-0.8 * t))

    exact = 1 - infected(2) * (1 - math.exp(-1)) / integrate.quad(infected, 2, 3)[0]
    for horizons in ([1], [1, 8]):
        found = compare.tpaf(model, groups="all", start=2, horizons=horizons, outcome=cost)
        assert found.table["tpaf"][0] == pytest.approx(exact, rel=1e-6)
    row = compare.tpaf(
        model, groups="all", start=2, horizons=1, outcome=cost, replicates=200, seed=1
    ).table.iloc[1]
    assert round(exact, 3) == 0.496
    assert abs(row["tpaf"] - exact) < 4 * (row["high"] - row["low"]) / 3.94


@pytest.mark.parametrize(
    ("outcome", "rate"),
    [
        ("people('I')^2", lambda t, i, cures: i**2),
        ("events('cure') / people('S', 'I') * t", lambda t, i, cures: cures * t / 1000),
        ("events('cure') * people('I')", lambda t, i, cures: cures * i),
        (
            "-(2 - t) * (events('cure') - 3 * people('I')) / 4",
            lambda t, i, cures: (t - 2) * (cures - 3 * i) / 4,
        ),
        ("(t > 3.3) * (t < 3.4) * events('cure')", lambda t, i, cures: (3.3 < t < 3.4) * cures),
        ("exp(-1e6 * (t - 3.35)^2) * people('I')", lambda t, i, cures: math.exp(-1e6 * (t - 3.35) ** 2) * i),
        ("people('I') > 1000 * exp(-0.335)", lambda t, i, cures: t < 3.35),
        ("1000 * exp(-0.336) < people('I') < 1000 * exp(-0.335)", lambda t, i, cures: 3.35 < t < 3.36),
        ("cumulative(events('cure'))", lambda t, i, cures: cures),
        ("cumulative(cumulative(events('cure')))", lambda t, i, cures: 1000 - i),
    ],
)
@pytest.mark.parametrize("discount", [0, 0.2])
def test_a_total_is_good_to_one_in_ten_thousand_with_one_report(outcome, rate, discount):
    def discounted(t):
        infected = 1000 * math.exp(-0.1 * t)
        return rate(t, infected, 0.1 * infected) * (1 + discount) ** (1 - t)

    exact = integrate.quad(discounted, 1, 10, points=[3.3, 3.34, 3.35, 3.36, 3.4])[0]
    assert total(curing(every=10), outcome, since=1, discount=discount) == pytest.approx(exact, rel=1e-4)


def test_an_outbreak_between_the_nodes_is_not_missed():
    """Of an outbreak that lasts a 2,000th of the run. Each case is infectious for 1 / 5,000."""
    model = fault(
        "cure-cost",
        r=5000,
        groups__size=1e6,
        disease={
            "states": ["S", "I", "R"],
            **{
                "susceptible": {"S": 1},
                "infectious": {"I": 1},
                "on_infection": "I",
                "initial": {"I": 1},
            },
            "transitions": {"cure": {"from": "I", "to": "R", "rate": "r"}},
        },
        partnerships={"all": {"activity": 10_000, "transmission": 1}},
    )
    assert total(model, "people('I') + 1") == pytest.approx(796_812 / 5000 + 10, rel=1e-4)


def test_a_ratio_of_events_is_summed_over_the_reports_with_a_warning():
    with pytest.warns(StimixWarning, match="depends on time.report_every"):
        assert total(curing(every=0.5), "events('cure') / events('cure')") == pytest.approx(20)


def test_counting_starts_at_the_change_itself():
    model = curing(every=10)
    found = compare.averted(model, from_time(model, 2.5, r=0), outcome="cure", replicates=0)
    assert found.since == 2.5
    assert found.table["baseline"][0] == pytest.approx(1000 * (math.exp(-0.25) - math.exp(-1)))


def test_cumulative_is_the_total_since_the_start():
    model = curing(every=5, cost="1000 * events('cure') + 100 * people('I')", so_far="cumulative(cost)")
    exact = [2e6 * (1 - math.exp(-0.1 * t)) for t in (0, 5, 10)]
    assert ode.solve(model).measure("so_far")["value"].tolist() == pytest.approx(exact, rel=1e-6)
    runs = abm.run(model, replicates=3, seed=1, workers=1)
    assert runs.measure("cumulative(events('cure')) - people('S')")["value"].tolist() == [0] * 9


def test_each_draw_has_its_own_exact_total():
    found = ode.solve(curing(every=10), draws=pd.DataFrame({"r": [1, 30]})).measure("cumulative(people('I'))")
    assert sorted(found["value"][1::2]) == pytest.approx([1000 / 30, 1000 * (1 - math.exp(-10))], rel=1e-5)


def test_the_fall_at_a_time():
    model = curing(0, every=10)
    found = compare.averted(
        model, from_time(model, 1, r=0.1), outcome="prevalence()", when=5, replicates=50, seed=1
    )
    exact = 1 - math.exp(-0.4)
    assert found.table["averted"].tolist() == [
        pytest.approx(exact),
        pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / 50_000)),
    ]
    assert "The fall in prevalence() at 5." in found.summary
    for options, words in [
        ({"when": 0.5}, "when: leaves no time"),
        ({"when": 5, "discount": 0.03}, "discount"),
    ]:
        with pytest.raises(ScenarioError, match=words):
            compare.averted(model, from_time(model, 1, r=0.1), **options)


@pytest.mark.filterwarnings("ignore:the alternative has its own beta")
@pytest.mark.parametrize("at", [[], ["--at", 0]])
def test_an_alternative_keeps_a_value_that_is_the_files_own(at):
    def infections(beta):
        growth = 6 * beta - 1
        level = growth / (6 * beta)
        infected = np.vectorize(lambda t: 2000 * level / (1 + (level / 0.05 - 1) * math.exp(-growth * t)))
        return infected(10) - 100 + integrate.quad(infected, 0, 10)[0]

    exact = np.mean([infections(beta) - infections(0.3) for beta in (0.25, 0.3, 0.5)])
    draws = "--draws", FAULTS / "draws.csv"
    said = call(
        "averted", FAULTS / "sis.toml", "--change", "beta=0.3", *at, *draws, "--replicates", 0, "--json"
    )
    assert round(exact, 1) == 1022.5
    assert json.loads(said.stdout)["table"][0]["averted"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("delay", "late"),
    [
        ({"distribution": "exponential", "mean": "lag"}, stats.expon(scale=2)),
        ({"distribution": "gamma", "mean": "lag", "sd": 3}, stats.gamma(4 / 9, scale=4.5)),
        ({"distribution": "uniform", "low": 0.3, "high": "lag"}, stats.uniform(0.3, 1.7)),
        ("lag - 0.3", stats.uniform(1.7, 1e-9)),
    ],
)
@pytest.mark.parametrize("so_far", [False, True])
def test_an_event_is_reported_after_its_delay_at_the_share_of_its_own_time(delay, late, so_far):
    measure = "(1 - 0.5 * (t >= 2.5)) * events('cure')"
    table = {"time": [3, 6, 9], "value": [100, 120, 90]}
    keys = {"table": table, "likelihood": "poisson", "delay": delay}
    keys |= {"measure": f"cumulative({measure})"} if so_far else {"measure": measure, "covers": [-3, 0]}
    model = curing().with_overrides({"data.d": keys, "parameters.lag": 1}).with_overrides({"lag": 2})

    def reported(end):
        def density(t):
            return (1 - 0.5 * (t >= 2.5)) * 100 * math.exp(-0.1 * t) * late.cdf(end - t)

        return integrate.quad(density, 0, end, points=[2.5, end - 2, end - 1.7, end - 0.3])[0]

    means = [reported(end) for end in table["time"]]
    exact = stats.poisson.logpmf(table["value"], means if so_far else np.diff(means, prepend=0)).sum()
    assert compare.log_likelihood(model) == pytest.approx(exact, rel=2e-5)
