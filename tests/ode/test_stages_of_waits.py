"""The hidden stages that stand for waits."""

import math
import tomllib

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import abm
import compare
import ode
import stimix
from stimix.basics.distributions import continuous
from stimix.basics.lengths import Length
from stimix.model.capabilities import Reader, why_not
from tests.exact import master, waits
from tests.exact.test_every_path import scenario
from tests.support import FAULTS, case, sis
from tests.waiting import DISTRIBUTIONS, cohort, fixed_period, singles, values

GAMMA, TRUTH = DISTRIBUTIONS["gamma"]
END = "disease.transitions.end"


def reason(model):
    return why_not(Reader.LIMIT, model.rules)


@pytest.mark.parametrize("spread", [0.03, 0.25, 0.3, 0.7, 1, 1.01, 30])
def test_a_chain_has_the_mean_and_the_variance(spread):
    length = Length(1, continuous({"distribution": "gamma", "mean": 1, "sd": math.sqrt(spread)}))
    onward, ending = length.chain(40)
    times = np.linalg.inv(np.diag(onward + ending) - np.diag(onward[:-1], 1))
    assert times[0].sum() == pytest.approx(1) and 2 * (times @ times)[0].sum() - 1 == pytest.approx(spread)


def test_ageing_by_a_wait_runs_through_infection_and_recovery():
    keys = tomllib.loads((FAULTS / "staged-ageing.toml").read_text())
    ageing = keys["demography"]["transitions"]["ageing"]
    del ageing["rate"], ageing["stages"]
    ageing["wait"] = {"distribution": "gamma", "mean": 5, "sd": "sqrt(5)"}
    model = stimix.Scenario.from_dict(keys)
    old = values(ode.solve(model), "old")
    np.testing.assert_allclose(old, 1000 * stats.gamma(5).cdf(model.times), atol=1e-5)
    assert round(old[-1], 1) == 970.7 and ode.is_exact(model)


def test_a_gamma_wait_in_one_state_is_the_same_as_stages():
    recovery = {"from": "I", "to": "S"}
    one, other = (
        sis({"disease.transitions.recovery": recovery | keys, "demography": {"exit_rate": 0.2}})
        for keys in ({"wait": GAMMA}, {"rate": 1 / 1.5, "stages": 4})
    )
    for answer in (
        lambda model: ode.solve(model).count_array,
        lambda model: ode.equilibrium(model).count_array,
        lambda model: ode.predict_noise(model).covariance_array,
        lambda model: ode.solve(ode.burn_in(model, 1)).count_array,
        ode.r0,
        ode.growth_rate,
        ode.extinction_probability,
    ):
        np.testing.assert_allclose(answer(one), answer(other), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("hand", [waits.Waits, waits.Restarted], ids=lambda each: each.__name__)
def test_one_person_s_chances_are_those_of_the_rules_written_by_hand(hand):
    """With infection from outside alone, people are independent, and the ODE is their mean."""

    alone = hand()
    alone.layers = {}
    solution = ode.solve(scenario(hand, {"partnerships": None}))
    worlds = master.solve(alone, 2).counts[-1]
    means = [
        [sum(p * world.count((g, s)) for world, p in worlds.items()) for s in "SI"] for g in ("no", "yes")
    ]
    np.testing.assert_allclose(solution.count_array[-1], means, atol=1e-6)


def test_a_wait_that_is_underway_has_the_time_left_of_a_steady_state():
    model = cohort(GAMMA, underway=True)
    chances = [integrate.quad(TRUTH.sf, 0, time)[0] / 1.5 for time in model.times]
    np.testing.assert_allclose(values(ode.solve(model), "people('B')"), 1000 * np.array(chances), atol=1e-4)
    with pytest.warns(stimix.StimixWarning, match="underway make the runs differ from the start"):
        ode.predict_noise(model)


def test_r0_has_regular_tests_part_way_at_infection():
    """An infection lasts until the next yearly test, which is half a year away on average."""
    test = {"to": "S", "wait": {"distribution": "gamma", "mean": 1, "sd": 0.5}, "underway": True}
    assert ode.r0(sis({"disease.transitions.recovery": test})) == pytest.approx(2 * (1 + 0.25) / 2)


def test_r0_counts_those_whom_infection_takes_to_an_empty_level():
    model = sis({"disease.becomes": {"group": "b"}}, size=(1000, 0), initial=[10, 0])
    assert ode.r0(model) == pytest.approx(2)


def test_the_growth_of_a_fading_infection_is_not_that_of_a_cell_that_nobody_enters():
    timed = {"where": {"group": "a"}, "wait": GAMMA}
    assert ode.growth_rate(
        sis({"disease.transitions.test": timed, "partnerships.all.activity": 1})
    ) == pytest.approx(-0.75)


@pytest.mark.parametrize("r0", [1.5, 2, 4])
def test_a_fixed_infectious_period_has_the_extinction_of_a_poisson_branching_process(r0):
    q = optimize.brentq(lambda q: q - math.exp(-r0 * (1 - q)), 0, 0.9)
    assert ode.extinction_probability(fixed_period(r0, 1000)) == pytest.approx(q, abs=3e-4)


def test_a_wait_of_0_takes_no_time():
    model = cohort(0)
    assert values(ode.solve(model), "people('B')")[1] == pytest.approx(1000) and ode.is_exact(model)


def test_a_wait_that_varies_is_followed_as_a_rate():
    model = cohort({"distribution": "exponential", "mean": "1 + t"})
    np.testing.assert_allclose(values(ode.solve(model), "people('A')"), 1000 / (1 + model.times))
    model = cohort({"distribution": "gamma", "mean": "1 + t", "sd": "(1 + t) / 2"})
    np.testing.assert_allclose(
        values(ode.solve(model), "people('A')"),
        1000 * stats.gamma(4, scale=0.25).sf(np.log1p(model.times)),
        rtol=1e-6,
    )


def test_a_wait_that_a_change_brings_in_is_underway_then():
    change = {"at": 1.5, "set": {"disease.transitions.test": {"wait": 1, "underway": True}}}
    tests = values(ode.solve(cohort(GAMMA).with_overrides({"changes": [change]})), "events('test')")
    np.testing.assert_allclose(tests, [0] * 7 + [250] * 10, atol=1e-5)


def test_a_burn_in_is_continued_exactly_with_clocks_and_partners():
    lasting = {"partnerships.all.duration": 0.2, "partnerships.all.acts": 5, "partnerships.all.activity": 20}
    model = sis(lasting | {"disease.transitions.test": {"to": "S", "wait": GAMMA}})
    later = stimix.Scenario.from_dict(tomllib.loads(stimix.to_toml(ode.burn_in(model, 2))))
    np.testing.assert_allclose(ode.solve(later).count_array[:4], ode.solve(model).count_array[2:], rtol=1e-6)


def test_a_wait_can_be_added_after_a_burn_in():
    model = ode.burn_in(cohort(GAMMA), 1).with_overrides({"disease.transitions.test": {"wait": GAMMA}})
    np.testing.assert_allclose(
        values(ode.solve(model), "people('B')"), 1000 * TRUTH.cdf(model.times + 1), rtol=1e-6
    )


def test_a_new_value_of_a_parameter_gives_the_stages_that_it_needs():
    model = cohort(GAMMA).with_overrides({"parameters.sd": 1.5, f"{END}.wait.sd": "sd"})
    changed = model.with_overrides({"sd": 0.75})
    assert changed.internals.binding.lowering is model.internals.binding.lowering
    np.testing.assert_allclose(
        values(ode.solve(changed), "people('B')"), 1000 * TRUTH.cdf(model.times), atol=1e-5
    )


BY_GROUP = {"groups": {"names": ["a", "b"], "size": 1000}, f"{END}.wait": {**GAMMA, "mean": [1.5, 0.75]}}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({}, None),
        (BY_GROUP, None),
        (BY_GROUP | {"turnover.rates": [[0, 1], [0, 0]], f"{END}.restart_on": "turnover"}, None),
        (BY_GROUP | {"turnover.rates": [[0, 1], [0, 0]]}, "differs between groups that people pass through"),
        ({f"{END}.wait": 2}, "by 40 hidden stages, which give it a standard deviation of 16%"),
        ({f"{END}.wait": GAMMA | {"sd": 1}}, "by its mean and its variance"),
        ({f"{END}.wait": GAMMA | {"mean": "1 + t"}}, "varies during the run"),
        ({"changes": [{"at": 1, "set": {f"{END}.wait.mean": 3}}]}, "a change alters"),
        ({"changes": [{"at": 1, "set": {"demography.exit_rate": 3}}]}, None),
    ],
)
def test_what_the_ode_only_approximates_is_said(overrides, words):
    found = reason(cohort(GAMMA, 1000, overrides))
    assert found is None if words is None else words in found


def test_stages_that_would_pass_the_limits_are_fewer_and_the_agents_still_run():
    narrow = {"wait": {"distribution": "gamma", "mean": 1, "sd": 0.1}, "underway": True}
    model = cohort(GAMMA, 100).with_overrides({f"disease.transitions.test{n}": narrow for n in range(4)})
    assert "(all that the model's size allows)" in reason(model)
    assert values(ode.solve(model, tolerance=1e-4), "events('test0')")[1:] == pytest.approx(25, rel=1e-3)
    assert abm.run(model, 1, seed=1).arrays.events.sum() > 1000


def test_the_studies_say_that_a_wait_is_approximated():
    with pytest.warns(stimix.StimixWarning, match="only approximates the wait of recovery"):
        compare.sweep(fixed_period(2, 1000), {"partnerships.all.transmission": [0.4, 0.5]})


def test_a_count_of_partners_that_stops_a_clock_is_followed_roughly():
    model = singles(1000)
    assert values(ode.solve(model), "people('B')")[-1] == pytest.approx(1000 / math.e, rel=0.02)
    assert "a count of partners starts and stops" in reason(model)


def test_the_case_of_three_clocks_has_its_exact_values_where_the_stages_allow():
    solution = ode.solve(case("clocks"))
    np.testing.assert_allclose(values(solution, "events('test')")[1:], 40_000)
    assert values(solution, "people(age='old')")[5] == pytest.approx(
        10_000 * stats.gamma(4, scale=1.25).cdf(5)
    )


def repeating(wait, overrides):
    """Two groups of 5,000, with an event that changes nothing."""
    groups = {"groups": {"names": ["a", "b"], "size": 5000}, "disease.initial.A": 5000}
    return cohort(wait, 5000, groups | overrides, to=None, underway=True)


@pytest.mark.parametrize("new", [GAMMA | {"sd": 1.5}, GAMMA | {"mean": 6, "sd": 1}, 0.5])
@pytest.mark.parametrize("burnt", [False, True])
def test_clocks_that_are_running_keep_their_time_through_a_change(new, burnt):
    change = {"changes": [{"at": 0 if burnt else 1, "set": {f"{END}.wait": new}}]}
    model = cohort(GAMMA, 1000, change)
    model = ode.burn_in(model, 1) if burnt else model
    truth = 1000 * TRUTH.cdf(model.times + burnt)
    np.testing.assert_allclose(values(ode.solve(model), "people('B')"), truth, atol=1e-5)
    runs = abm.run(model.scaled(100_000), 1, seed=1)
    assert np.abs(values(runs, "people('B')") - truth).max() < 4 * math.sqrt(2 * 0.25 / 1e5) * 1000


def test_a_second_burn_in_must_outlast_the_clocks_of_a_wait_that_was_altered():
    first = ode.burn_in(repeating(GAMMA, {}), 20).with_overrides({f"{END}.wait.sd": 0.5})
    events = values(ode.solve(ode.burn_in(first, 20)), "events('end')")
    assert events[1:] == pytest.approx(10_000 * 0.25 / 1.5, rel=1e-6)
    with pytest.raises(stimix.ScenarioError, match=r"duration: is too short .*; lengthen it"):
        ode.burn_in(first, 1)


@pytest.mark.parametrize(("at", "burnt"), [(2, False), (0, True), (2, True)])
def test_a_wait_that_is_extended_to_another_group_is_underway_there(at, burnt):
    change = {"at": at, "set": {f"{END}.where": {"group": ["a", "b"]}}}
    model = repeating(GAMMA, {f"{END}.where": {"group": "a"}, "changes": [change]})
    model = ode.burn_in(model, 5) if burnt else model
    truth = 5000 * 0.25 / 1.5 * (model.times > at)
    np.testing.assert_allclose(values(ode.solve(model), "events('end', group='b')"), truth, atol=1e-3)
    found = values(abm.run(model, 1, seed=1), "events('end', group='b')")
    assert (np.abs(found - truth) <= 4 * np.sqrt(truth)).all()


def test_extinction_warns_of_clocks_that_run_out_together():
    model = fixed_period(2, 1000).with_overrides({"disease.transitions.recovery.from": None})
    with pytest.warns(stimix.StimixWarning, match="recovery.wait: ends for many people at one moment"):
        ode.extinction_probability(model, by=3)


@pytest.mark.parametrize("answer", [ode.r0, ode.growth_rate, ode.extinction_probability])
def test_a_group_that_the_outbreak_fills_and_that_keeps_to_itself_is_warned_of(answer):
    """R0 is 2 if a case's partners in the own group are susceptible, and 0.2 × 2 if there are none."""
    ever = {
        "dimensions": {"ever": ["no", "yes"]},
        "groups": {"size": [1000, 0]},
        "disease.initial.I": [5, 0],
        "disease.becomes": {"ever": "yes"},
    }
    answer(sis(ever))
    with pytest.warns(stimix.StimixWarning, match="such as 'yes', .* from 0.4 to 2;"):
        answer(sis(ever | {"partnerships.all.mixing": {"kind": "preferred", "assortativity": 0.8}}))


@pytest.mark.parametrize("underway", [False, True])
def test_a_change_to_a_wait_that_goes_by_a_count_of_partners_does_nothing_beforehand(underway):
    steady = {"partnerships.main.duration": 1, f"{END}.wait": GAMMA, f"{END}.underway": underway}
    model = singles(1000).with_overrides(steady)
    change = {"at": 3, "set": {f"{END}.where": {"main": ["0", "1"]}, f"{END}.wait": GAMMA | {"mean": 0.75}}}
    before, after = (
        values(ode.solve(each), "people('B')")
        for each in (model, model.with_overrides({"changes": [change]}))
    )
    np.testing.assert_allclose(after[:13], before[:13], rtol=1e-6)


def test_many_changes_in_a_row_leave_the_running_clocks_alone():
    changes = [
        {"at": 0.1 * n, "set": {f"{END}.wait": GAMMA | {"mean": 0.75, "sd": 0.75 / n**0.5}}}
        for n in range(1, 15)
    ]
    model = cohort(GAMMA, 1000, {"changes": changes[:5]})
    np.testing.assert_allclose(
        values(ode.solve(model), "people('B')"), 1000 * TRUTH.cdf(model.times), atol=1e-5
    )
    assert "too often" in reason(cohort(GAMMA, 1000, {"changes": changes}))


def test_a_wait_starts_afresh_after_the_shortest_pause():
    own = {"from": "A", "to": "B"}
    changes = [{"at": 0.99, "set": {END: own | {"rate": 0}}}, {"at": 1, "set": {END: own | {"wait": GAMMA}}}]
    model = cohort(GAMMA, 1000, {"changes": changes})
    left = 1000 * TRUTH.sf(0.99) * TRUTH.sf(model.times[4:] - 1)
    np.testing.assert_allclose(values(ode.solve(model), "people('A')")[4:], left, rtol=1e-4)
