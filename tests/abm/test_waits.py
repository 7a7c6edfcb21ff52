"""The agents' clocks, on both engines, against the distributions and the dates that a scenario gives."""

import copy
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import abm
import ode
import stimix
from abm.compiled.partnered import kernel, world
from tests.support import case, expected
from tests.waiting import DISTRIBUTIONS, cohort, fixed_period, singles, values

each_engine = pytest.mark.parametrize("engine", ["compiled", "mesa"])


def run(model, engine, replicates=1, **options):
    return abm.run(model, replicates, seed=1, engine=engine, workers=1, **options)


def assert_binomial(counts, people, chances):
    chances = np.asarray(chances)
    assert (np.abs(counts - people * chances) <= 4.5 * np.sqrt(people * chances * (1 - chances)) + 1).all()


@each_engine
def test_the_case_of_three_clocks_has_its_exact_values(engine):
    people = 40_000 if engine == "compiled" else 2500
    runs = run(case("clocks", {"time.report_every": 0.125}).scaled(people), engine)
    scale = people / 10_000
    tests = scale * values(runs, "events('test')")[1:]
    np.testing.assert_allclose(tests.reshape(12, 8).sum(axis=1), 4 * people)
    assert_binomial(tests, people, 0.5)
    recent = (2 / 3) * (1 - math.exp(-1)) ** 2 + (1 / 3) * (1 - math.exp(-2))
    assert_binomial(scale * values(runs, "people(recent='yes')")[-1], people, recent)
    old = stats.gamma(4, scale=1.25).cdf(runs.scenario.times)
    assert_binomial(scale * values(runs, "people(age='old')"), people, old)


@each_engine
@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("start", ["at the start", "on arrival", "underway"])
def test_a_wait_has_its_distribution(engine, name, start):
    keys, truth = DISTRIBUTIONS[name]
    people = 200_000 if engine == "compiled" else 3000
    model = cohort(keys, people, underway=start == "underway")
    chances = truth.cdf(model.times)
    if start == "on arrival":
        arrive = {"from": "S", "to": "A", "wait": 0}
        model = model.with_overrides({"disease.initial": None, "disease.transitions.arrive": arrive})
    if start == "underway":
        chances = [integrate.quad(truth.sf, 0, time)[0] / truth.mean() for time in model.times]
    assert_binomial(values(run(model, engine), "people('B')"), people, np.minimum(chances, 1))


@each_engine
def test_a_wait_that_ends_at_a_report_is_counted_in_it(engine):
    model = cohort(0.1, 7, to=None).with_overrides(
        {"time": {"start": 2020, "end": 2026, "report_every": 0.3}}
    )
    np.testing.assert_array_equal(values(run(model, engine), "events('end')")[1:], 21)


@each_engine
def test_a_wait_is_drawn_with_the_values_of_its_moment(engine):
    """Waits of 1 + t end at 1, 3 and 7."""
    model = cohort("1 + t", 5, to=None).with_overrides({"time": {"end": 8, "report_every": 1}})
    np.testing.assert_array_equal(values(run(model, engine), "events('end')"), [0, 5, 0, 5, 0, 0, 0, 5, 0])


@each_engine
def test_a_change_leaves_running_clocks_alone_and_counts_from_its_own_time(engine):
    changes = [{"at": at, "set": {"disease.transitions.end.wait": wait}} for at, wait in ((1, 1), (3, 3))]
    model = cohort(2, 5, to=None).with_overrides({"time": {"end": 7, "report_every": 1}, "changes": changes})
    np.testing.assert_array_equal(values(run(model, engine), "events('end')"), [0, 0, 5, 5, 0, 0, 5, 0])


@each_engine
def test_a_strategy_starts_a_wait_underway_and_a_change_stops_it(engine):
    changes = [
        {"at": 1, "set": {"disease.transitions.test": {"wait": 1, "underway": True}}},
        {"at": 3, "set": {"disease.transitions.test.from": "B"}},
    ]
    tests = values(run(cohort(100, 2000).with_overrides({"changes": changes}), engine), "events('test')")
    assert tests.sum() == 4000
    assert_binomial(tests[1:], 2000, [0] * 4 + [0.25] * 8 + [0] * 4)


@each_engine
def test_a_wait_keeps_the_length_that_its_first_group_gave_it(engine):
    model = cohort(
        1,
        10,
        {
            "groups": {"names": ["a", "b"], "size": 10},
            "disease.transitions.end.wait": [1, 3],
            "disease.transitions.move": {"where": {"group": "a"}, "becomes": {"group": "b"}, "wait": 0.5},
        },
    )
    np.testing.assert_array_equal(values(run(model, engine), "people('B')")[::4], [0, 10, 10, 20, 20])


@each_engine
@pytest.mark.parametrize("first", ["end", "other"])
def test_of_two_waits_that_end_together_the_first_in_the_file_goes_first(engine, first):
    both = {"end": {"from": "A", "to": "B", "wait": 1}, "other": {"from": "A", "to": "S", "wait": 1}}
    model = cohort(1, 50).with_overrides({"disease.transitions": {first: both[first]} | both})
    assert values(run(model, engine), f"events('{first}')").sum() == 50


@each_engine
def test_a_count_of_partners_starts_and_drops_a_clock(engine):
    found = values(run(singles(4000), engine), "people('B')")[-1]
    assert abs(found - 4000 / math.e) < 4.5 * math.sqrt(2 * 4000 / math.e * (1 - 1 / math.e))


@each_engine
@pytest.mark.parametrize("wait", [1.5, DISTRIBUTIONS["gamma"][0], DISTRIBUTIONS["wide gamma"][0]])
def test_after_a_burn_in_the_clocks_are_part_way(engine, wait):
    people = 100_000 if engine == "compiled" else 3000
    model = ode.burn_in(cohort(wait, people, to=None), 300).with_overrides(
        {"disease.transitions.end.to": "B"}
    )
    truth = next((each for keys, each in DISTRIBUTIONS.values() if keys == wait), stats.uniform(1.5, 1e-9))
    chances = [integrate.quad(truth.sf, 0, time, points=[1.5])[0] / truth.mean() for time in model.times]
    # Each keeps a rank within a sample as large as the population, which triples the variance.
    assert_binomial(values(run(model, engine), "people('B')") / 3, people / 3, np.minimum(chances, 1))


@each_engine
def test_a_fixed_infectious_period_gives_the_extinction_of_a_poisson_branching_process(engine):
    replicates = 3000 if engine == "compiled" else 250
    model = fixed_period(2, 1000 if engine == "compiled" else 200)
    small = run(model, engine, replicates).arrays.infections.sum(axis=(1, 2)) < 30
    q = optimize.brentq(lambda q: q - math.exp(-2 * (1 - q)), 0, 0.9)
    assert_binomial(small.sum(), replicates, q)


@pytest.mark.slow
def test_the_heavy_tail_has_the_outbreaks_of_people_with_real_valued_activity():
    known, runs = (
        expected("heavy-tail"),
        run(case("heavy-tail", {"time.report_every": 1500}), "compiled", 4000),
    )
    cases = 1 + runs.arrays.infections.sum(axis=(1, 2))
    assert (cases >= 100).mean() == pytest.approx(known["share_of_runs_with_100_cases"], abs=0.02)
    assert cases[cases >= 100].mean() == pytest.approx(known["mean_cases_in_those"], rel=0.03)


class Refusing(abm.Person):
    def undergo(self, event):
        self.asked = [*getattr(self, "asked", []), (event.name, self.model.now)]
        if self.model.now > 2:
            super().undergo(event)


def test_a_subclass_sees_and_prevents_the_end_of_a_wait_which_then_starts_again():
    population = abm.Population(cohort(0.75, 3), rng=1, person=Refusing)
    population.run_model()
    for person in population.agents:
        assert person.asked == [("end", 0.75), ("end", 1.5), ("end", 2.25)] and person.state == "B"
    assert values(population.results(), "events('end')").sum() == 3


def test_a_wait_of_0_that_is_prevented_is_not_asked_again():
    population = abm.Population(cohort(0, 3), rng=1, person=Refusing)
    population.run_model()
    assert [person.asked for person in population.agents] == [[("end", 0)]] * 3


def test_a_copy_of_a_population_has_clocks_of_its_own():
    population = abm.Population(case("clocks").scaled(50), rng=1)
    population.step()
    twin = copy.deepcopy(population)
    for each in (population, twin):
        each.run_model()
    np.testing.assert_array_equal(twin.results().arrays.events, population.results().arrays.events)


def restless(people):
    """Some hundreds of clocks are dropped for each person, and none ever runs out."""
    restart = {"disease.transitions.poke": {"rate": 100}, "disease.transitions.end.restart_on": "poke"}
    return cohort(1000, people).with_overrides(restart)


def test_dropped_clocks_do_not_pile_up_on_mesa():
    population = abm.Population(restless(20), rng=1)
    population.run_model()
    assert (
        values(population.results(), "events('poke')").sum() > 5000
        and len(population._registry.agenda.plans) <= 41
    )


def test_dropped_clocks_do_not_pile_up_on_the_compiled_engine(monkeypatch):
    lengths, prepare = [], world.World.prepare
    monkeypatch.setattr(
        world.World, "prepare", lambda self: (prepare(self), lengths.append(len(self["plans"])))
    )
    assert values(run(restless(2000), "compiled"), "events('poke')").sum() > 500_000
    assert max(lengths) < 12_000


def test_a_run_in_which_nothing_more_can_happen_ends_at_once(monkeypatch):
    """To the end it would take 10^10 candidates, and so thousands of calls."""
    calls, advance = [], kernel.advance
    monkeypatch.setattr(kernel, "advance", lambda w: calls.append(1) or advance(w))
    model = fixed_period(0.5, 100_000).with_overrides({"time": {"end": 400_000, "report_every": 400_000}})
    assert run(model, "compiled").arrays.counts[0, -1, 0, 1] == 0 and len(calls) < 20


def test_a_recorded_run_is_the_first_replicate():
    model = fixed_period(3, 300).with_overrides({"disease.initial.I": 5})
    network = abm.network(model, seed=1)
    assert len(network.transmissions) == run(model, "compiled").arrays.infections.sum() > 100


@each_engine
def test_a_wait_that_falls_to_0_and_restarts_itself_ends_the_run(engine):
    with pytest.raises(stimix.ScenarioError, match=r"end\.wait: at time 2, is 0 .* again and again"):
        run(cohort("1 * (t < 2)", 3, to=None), engine)


def test_a_wait_goes_with_a_trait():
    model = stimix.load("continuum")
    name, transition = next(iter(model.to_dict()["disease"]["transitions"].items()))
    timed = {key: each for key, each in transition.items() if key != "rate"} | {
        "wait": model.time.report_every
    }
    model = model.with_overrides({f"disease.transitions.{name}": timed, "demography": None}).scaled(500)
    waiting = model.starting_counts[:, model.disease.states.index(transition["from"])].sum()
    for engine in ("compiled", "mesa"):
        assert 0 < run(model, engine).arrays.events[0, 1, model.event_names.index(name)].sum() <= waiting
