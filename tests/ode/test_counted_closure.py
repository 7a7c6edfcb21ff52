"""The pair closure in which levels count the partners, and partnerships that differ by pair."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ode
from ode.integration import trajectory
from ode.models import flows_of, starting_state
from stimix import ScenarioError
from tests.counted import TABLE, counted, open_population
from tests.support import case, expected, sis

NOTIFY = {"chance": 0.6, "to": {"I": "S"}}
SHORT = {"activity": 2, "duration": 0.1, "transmission": 0.3}
SCENARIOS = {
    "closed": counted,
    "open": open_population,
    "two layers under one count": lambda more=None: counted(
        {"partnerships.short": SHORT | {"activity": 0.5}, "dimensions.n.partners": ["all", "short"]}
        | (more or {})
    ),
    "deaths that notify": lambda more=None: counted(
        {
            "disease.transitions.dies": {"from": "I", "to": "exit", "rate": 0.4, "notify": NOTIFY},
            "disease.transitions.care.notify": NOTIFY,
        }
        | (more or {})
    ),
    "other layers beside it": lambda more=None: counted(
        {
            "dimensions.main": {"partners": "main", "most": 1},
            "partnerships.main": {"duration": 2, "acts": 3, "transmission": "beta", "first_act": False},
            "partnerships.steady": SHORT | {"activity": {"n": [2, 1, 0]}, "acts": 5, "transmission": "beta"},
            "partnerships.once": {"activity": {"main": [1, 0.2]}, "transmission": "beta"},
        }
        | (more or {})
    ),
}
each_scenario = pytest.mark.parametrize("name", SCENARIOS)


@pytest.mark.parametrize("name", ["one-sided", pytest.param("mpox-network", marks=pytest.mark.slow)])
def test_the_closure_is_that_of_a_separate_implementation(name):
    model, known = case(name), expected(name)
    solution = ode.solve(model, tolerance=1e-8)
    found = solution.measure("prevalence()").set_index("time")["value"][known["times"]]
    np.testing.assert_allclose(found, known["closure_prevalence"], atol=1e-6)
    names = list(model.outputs) or ["events('infection')"]
    totals = [solution.measure(each)["value"].sum() for each in names]
    np.testing.assert_allclose(totals, known["closure_infections_by_layer"], rtol=2e-5)


@each_scenario
def test_each_cell_has_as_many_ends_as_its_level_says_for_ever(name):
    rules = SCENARIOS[name]({"changes": [{"at": 1, "set": {"partnerships.all.duration": 3}}]}).rules
    flows = flows_of(rules, rules.periods[0])
    for x in trajectory(rules, flows, starting_state(rules, flows), np.array([0, 0.5, 4]))[0]:
        people, partners, _ = flows.state(x)
        layers = [each.layer for each in flows.layers]
        for layer in filter(lambda each: each.counted_by, layers):
            own = [p for each, p in zip(layers, partners, strict=True) if each.counted_by == layer.counted_by]
            np.testing.assert_allclose(sum(own).sum(axis=1), layer.partners * people, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "two layers under one count"])
def test_the_table_holds_without_an_infection(name):
    """With two layers under one count it holds among the agents, and the closure misses it a little."""
    counts = ode.solve(SCENARIOS[name]({"disease.initial": {}})).count_array
    np.testing.assert_allclose(counts, np.broadcast_to(counts[0], counts.shape), atol=1e-4)


def test_shorter_partnerships_from_a_change_on_lower_the_counts():
    """At the same activity, detailed balance scales n(k) by the duration's factor to the power k."""
    model = counted({"changes": [{"at": 1, "set": {"partnerships.all.duration": 0.25}}]})
    due = np.array(TABLE) * 0.5 ** np.arange(3)
    np.testing.assert_allclose(
        ode.equilibrium(model).count_array.sum(axis=1), 1000 * due / due.sum(), rtol=1e-6
    )


def test_ends_that_rounding_leaves_over_lower_their_levels():
    survey = {"sex": {"f": {"n": [0.3, 0.7, 0]}, "m": {"n": [0.5, 0.299, 0.201]}}}
    mixing = {"kind": "by-dimension", "opposite": "sex"}
    model = counted({"parameters.survey": survey, "partnerships.all.mixing": mixing}, sex=["f", "m"])
    sizes = ode.solve(model).count_array[0].sum(axis=1).reshape(2, 3)
    assert sizes @ [0, 1, 2] == pytest.approx([350, 350], abs=1e-6)
    assert sizes.sum(axis=1) == pytest.approx([500, 500])


@pytest.mark.parametrize("first_act", [True, False])
def test_a_count_up_to_one_is_the_pair_formation_model(first_act):
    demography = {"exit_rate": 0.2, "recruitment": "0.2 * size"}
    both = {
        "demography": demography,
        "partnerships.all.first_act": first_act,
        "disease.transitions.care.notify": NOTIFY,
    }
    layer = {"current_partners": 0.7, "duration": 0.5, "acts": 20, "transmission": 0.4}
    plain = sis({"partnerships.all": layer, "time.end": 4}, names=["all"], size=[1000], initial=100)
    plain = plain.with_overrides({key.replace("care", "recovery"): value for key, value in both.items()})
    model = counted(both | {"beta": 0.4}, table=[0.3, 0.7])
    np.testing.assert_allclose(
        ode.solve(model).count_array.sum(axis=1), ode.solve(plain).count_array[:, 0], rtol=1e-7
    )
    assert ode.growth_rate(model) == pytest.approx(ode.growth_rate(plain), rel=1e-6)
    assert ode.is_exact(model) and not ode.is_exact(counted())


def test_r0_on_a_network_that_stands_still_is_its_mean_excess_degree_times_the_chance():
    """Newman (2002), for SIR on a random network with given degrees."""
    still = {
        "partnerships.all.duration": 1e9,
        "disease.states": ["S", "I", "R"],
        "disease.transitions.care.to": "R",
    }
    table, k = np.array([0.2, 0.2, 0.3, 0.3]), np.arange(4)
    chance = 20 * 0.1 / (20 * 0.1 + 1)
    assert ode.r0(counted(still, table=table)) == pytest.approx(
        chance * (table @ (k * (k - 1))) / (table @ k)
    )


def growth_of_the_solution(model):
    tiny = {"disease.initial.I": "1e-7 * size", "time": {"end": 16, "report_every": 4}}
    infected = ode.solve(model.with_overrides(tiny), tolerance=1e-12).count_array[..., 1].sum(axis=1)
    return np.log(infected[-1] / infected[-2]) / 4


@pytest.mark.parametrize(
    "name", [name if name == "closed" else pytest.param(name, marks=pytest.mark.slow) for name in SCENARIOS]
)
def test_r0_is_1_where_the_closure_neither_grows_nor_fades(name):
    model = SCENARIOS[name]()
    critical = brentq(lambda beta: ode.r0(model.with_overrides({"beta": beta})) - 1, 0.01, 1, rtol=1e-5)
    assert growth_of_the_solution(model.with_overrides({"beta": critical})) == pytest.approx(0, abs=1e-4)
    above = model.with_overrides({"beta": min(1.3 * critical, 1)})
    assert growth_of_the_solution(above) == pytest.approx(ode.growth_rate(above), abs=1e-4)


def test_a_burn_in_goes_on_where_the_solution_was():
    model = open_population()
    later = ode.solve(ode.burn_in(model, 2)).count_array
    np.testing.assert_allclose(later[:3], ode.solve(model).count_array[2:], rtol=1e-6)


@pytest.mark.parametrize(
    "ask", [ode.predict_noise, ode.extinction_probability, lambda m: ode.solve(m, acts_at_once=True)]
)
def test_what_cannot_follow_the_levels_says_so(ask):
    with pytest.raises(ScenarioError, match="only the pair closure follows their levels"):
        ask(counted())


@pytest.mark.parametrize("first_act", [True, False])
def test_all_acts_at_once_by_pair(first_act):
    duration, acts = np.array([[2, 0.5], [0.5, 0.1]]), np.array([[1, 10], [10, 30]])
    layer = {"activity": 2, "duration": duration, "acts": acts, "first_act": first_act, "transmission": 0.25}
    later = duration * acts
    instantaneous = sis(
        {"partnerships.all": {"activity": 2, "transmission": 0.25 * (first_act + later) / (1 + 0.25 * later)}}
    )
    model = sis({"partnerships.all": layer})
    np.testing.assert_allclose(
        ode.solve(model, acts_at_once=True).count_array, ode.solve(instantaneous).count_array, rtol=1e-8
    )
    assert ode.r0(model, acts_at_once=True) == pytest.approx(ode.r0(instantaneous))


def test_current_partners_hold_where_durations_differ_and_levels_change():
    steady = {
        "current_partners": {"n": [0.9, 0.4, 0.2]},
        "duration": {"n": np.add.outer([1, 2, 3], [1, 2, 3]) / 20},
    }
    model = counted(
        {"partnerships.steady": steady | {"concurrent": True, "transmission": 0}, "disease.initial": {}}
    )
    flows = flows_of(model.rules, model.rules.periods[0])
    people, partners, _ = flows.state(ode.equilibrium(model).state)
    assert partners[1].sum(axis=1)[::2] / people[::2] == pytest.approx([0.9, 0.4, 0.2], rel=1e-5)


@pytest.mark.slow
def test_a_solve_that_can_only_crawl_is_given_up():
    """Partnerships of a trillionth of a year are lost in the rounding of the others."""
    model = case("one-sided").with_overrides(
        {"partnerships.all.duration": {"risk": [[1e-12, 0.5], [0.5, 0.1]]}}
    )
    with pytest.raises(ScenarioError, match="cannot be followed beyond"):
        ode.solve(model)
