"""What a subclass of `abm.Person` sees and prevents, and what the Mesa engine counts."""

import copy
import math
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import abm
import stimix
from abm.guard import Guard
from abm.history import IMPORTED
from abm.mesa_engine.driver import record, simulate
from stimix.model.rules import ENTRY, TRANSITION
from stimix.results.batch import INFLOW, OUTFLOW
from stimix.results.ledger import ACTS, ENDING, FORMING, Ledger
from tests.mesa_support import assert_mean, finished
from tests.support import sis

UNLIMITED = Guard(10**9, 10**12)


@pytest.fixture(scope="module")
def model():
    with pytest.warns(stimix.StimixWarning, match="second restarts these stages"):
        return stimix.load(Path(__file__).with_name("every-event.toml"))


def counted(population):
    return dict(
        zip(
            population.scenario.event_names,
            population.results().arrays.events.sum(axis=(0, 1, 3)),
            strict=True,
        )
    )


def assert_stocks_balance_flows(population):
    batch = population.results().arrays
    moved = (batch.flows[0, INFLOW] - batch.flows[0, OUTFLOW]).sum(axis=0)
    assert np.array_equal(batch.counts[0, -1] - batch.counts[0, 0], moved)
    assert len(population.agents) == population.size == batch.counts[0, -1].sum()


def filled(model, times, person=None, replicates=1):
    ledger = Ledger.zeros(model.rules, times, replicates, partners=True)
    simulate(model, 1, range(replicates), UNLIMITED, ledger, person)
    return ledger


def test_a_person_shows_their_levels(model):
    people = {person.group: person for person in abm.Population(model, rng=1).agents}
    assert people["m/young"].levels == {"sex": "m", "age": "young"}
    people["m/young"].change_group("m/old")
    assert people["m/young"].levels == {"sex": "m", "age": "old"}
    assert next(iter(abm.Population(sis(), rng=1).agents)).levels == {"group": "a"}


def test_every_named_event_is_seen_and_seeing_changes_nothing(model):
    seen = Counter()

    class Seeing(abm.Person):
        def undergo(self, event):
            seen[event.name] += 1
            seen["care_notified_infected"] += event.name == "care_notified" and self.state != "S"
            assert (event.source is None) == (event.layer is None) or event.name == "care_notified"
            super().undergo(event)

    population = finished(model, person=Seeing)
    assert seen == counted(population)
    assert min(seen.values()) > 0
    plain = abm.run(model, 1, seed=1, engine="mesa", workers=1).arrays
    assert all(map(np.array_equal, plain.parts, population.results().arrays.parts))


@pytest.mark.parametrize("name", ["first", "care", "care_notified", "test", "ageing", "entry", "exit"])
def test_an_event_that_undergo_prevents_is_not_counted(model, name):
    class Refusing(abm.Person):
        def undergo(self, event):
            if event.name != name:
                super().undergo(event)

    population = finished(model, person=Refusing)
    never = {event for event, count in counted(population).items() if not count}
    assert never == {event for event in model.event_names if event.startswith(name)}
    assert population.results().arrays.flows[0, :, ENTRY].any() == (name != "entry")
    assert_stocks_balance_flows(population)


@pytest.mark.parametrize(
    ("method", "prevented"),
    [
        ("catch_infection", {"first", "second"}),
        ("change_state", {"care", "care_notified", "care_notified_infected", "settling"}),
        ("change_group", {"settling"}),
        ("leave", {"exit"}),
    ],
)
def test_an_event_that_the_method_of_its_kind_prevents_is_not_counted(model, method, prevented):
    population = finished(model, person=type("Refusing", (abm.Person,), {method: lambda *_: None}))
    assert {event for event, count in counted(population).items() if not count} == prevented
    assert_stocks_balance_flows(population)


def test_a_patched_method_is_called_in_a_plain_run(monkeypatch):
    monkeypatch.setattr(abm.Person, "catch_infection", lambda *_: None)
    assert abm.run(sis(), 1, seed=1, engine="mesa", workers=1).arrays.infections.sum() == 0


def test_a_move_within_an_override_stands_beside_the_event():
    class Moving(abm.Person):
        def change_state(self, state):
            self.change_group("b")
            super().change_state(state)

    population = finished(sis({"partnerships.all.transmission": 0, "time.end": 50}), person=Moving)
    assert population.counts.tolist() == [[290, 0], [710, 0]]
    assert counted(population)["recovery"] == 20


def test_own_calls_are_flows_and_own_infections_are_infections(model):
    still = dict.fromkeys(["demography", "disease.transitions", "disease.infections.first.imported"])
    population = abm.Population(model.with_overrides(still | {"partnerships": None}), rng=1)
    source = next(person for person in population.agents if person.state == "B")
    one, two, three = list(population.agents)[:3]
    one.catch_infection(source, "casual")
    two.change_state("A")
    three.leave()
    abm.Person(population, "m/old", "A")
    population.run_model()
    assert one.state == "B"
    assert {event: count for event, count in counted(population).items() if count} == {"second": 1}
    assert population.results().arrays.flows[0, INFLOW, TRANSITION].sum() == 1
    assert_stocks_balance_flows(population)


def test_a_ledger_with_closer_times_holds_the_same_run(model):
    steps = []

    class Stepping(abm.Person):
        def step(self):
            steps.append(self.model.now)

    coarse, fine = (filled(model, np.linspace(0, 4, count), Stepping) for count in (5, 33))
    assert set(steps) == {1, 2, 3, 4}
    for stock in ("counts", "partners"):
        assert np.array_equal(getattr(coarse, stock), getattr(fine, stock)[:, ::8])
    for flow in ("events", "partnerships"):
        assert np.array_equal(
            getattr(coarse, flow).cumsum(axis=1), getattr(fine, flow).cumsum(axis=1)[:, ::8]
        )
    assert (np.diff(fine.counts, axis=1) != 0).any(axis=2).all()


def test_the_ledger_counts_partnerships_as_the_record_has_them(model):
    model = model.with_overrides({"partnerships.casual": None})
    ledger, history = filled(model, model.times), record(model, 1, 0, 4, UNLIMITED)
    pairs, sent = history.partnerships, history.transmissions
    assert np.array_equal(ledger.batch().counts, history.arrays.counts)
    formed = pairs[pairs["start"] > 0]
    totals = ledger.partnerships[0, :, 0].sum(axis=0)
    assert (
        totals[FORMING].tolist() == np.bincount([*formed["person_group"], *formed["partner_group"]]).tolist()
    )
    exits = history.statuses["time"][history.statuses["state"] < 0]
    assert totals[ENDING].sum() == 2 * (np.isfinite(pairs["end"]) & ~np.isin(pairs["end"], exits)).sum() > 0
    assert (
        totals[ACTS].sum()
        == ((sent["source"] != IMPORTED) & ~np.isin(sent["time"], formed["start"])).sum()
        > 0
    )

    last = {person: (group, state) for _, person, group, state in history.statuses.tolist()}
    partners = np.zeros((4, 3, 4, 3), int)
    for one, other in pairs[["person", "partner"]][pairs["end"] == math.inf].tolist():
        partners[*last[one], *last[other]] += 1
        partners[*last[other], *last[one]] += 1
    by_state = model.rules.space.by_state
    assert np.array_equal(by_state(np.moveaxis(by_state(ledger.partners[0, -1, 0]), 0, -1)), partners)


def test_those_notified_were_partners_within_the_look_back(model):
    history = record(model, 1, 0, 4, UNLIMITED)
    spells = {}
    for one, other, start, end in history.partnerships[["person", "partner", "start", "end"]].tolist():
        spells.setdefault(frozenset((one, other)), []).append((start, end))
    gaps = [
        min(time - end for start, end in spells[frozenset(pair)] if start <= time)
        for time, *pair in history.notifications[["time", "person", "partner"]].tolist()
        if time > 0.25  # the record lacks the partnerships that ended before the start
    ]
    assert 0.2 < max(gaps) <= 0.25
    events = history.arrays.events.sum(axis=(0, 1, 3))
    assert [len(history.notifications), history.notifications["infected"].sum()] == [
        events[model.event_names.index(name)] for name in ("care_notified", "care_notified_infected")
    ]
    assert np.bincount(history.transmissions["infection"]).tolist() == events[:2].tolist()


def test_former_partners_are_forgotten(model):
    for layer in finished(model)._layers:
        kept = [each.end for partnerships in layer._former.values() for each in partnerships]
        assert 0 < np.ptp(kept) <= 0.25


def test_a_copy_does_not_act_on_the_original(model):
    class Planning(abm.Person):
        def __init__(self, model, group, state):
            super().__init__(model, group, state)
            model.log = getattr(model, "log", [])
            self.after(2, lambda: self.change_state("S"))
            self.after(2, lambda person=self: person.change_state("A"))
            self.after(2, partial(model.log.append, self.number))

    population = abm.Population(model, rng=1, person=Planning)
    population.step()
    before, twin = population.counts, copy.deepcopy(population)
    twin.run_model()
    assert np.array_equal(population.counts, before)
    assert population.log == []
    population.run_model()
    assert population.log == twin.log != []
    assert twin.results().events.equals(population.results().events)


def test_a_large_network_can_be_copied():
    layer = {"activity": 3, "transmission": 0.1, "duration": 1, "concurrent": True}
    population = abm.Population(sis({"partnerships.all": layer}), rng=1)
    partners = [
        [len(p.partnerships) for p in each.agents] for each in (population, copy.deepcopy(population))
    ]
    assert partners[0] == partners[1]


def meetings(model, replicates):
    """How many there are in each run, where nobody is infected."""
    met = Counter()

    class Meeting(abm.Person):
        def form_partnership(self, partner, layer):
            met[self.model] += 1

    abm.run(model, replicates, seed=1, engine="mesa", workers=1, person=Meeting)
    return list(met.values())


@pytest.mark.parametrize(
    "mixing", [{"kind": "proportionate"}, {"kind": "selective", "acceptance": [[1, 0.5], [0.5, 1]]}]
)
@pytest.mark.parametrize(
    ("activity", "integral"),
    [
        ("3 * t^2 + 1", 10),
        ("max(0, 16 * (1 - t))", 8),
        ({"times": [0, 1.5], "values": [2, 10], "between": "steps"}, 8),
    ],
)
def test_activity_follows_time_under_any_mixing(mixing, activity, integral):
    changes = {"time": {"end": 2, "report_every": 2}, "partnerships.all.activity": activity}
    [met] = meetings(sis(changes | {"partnerships.all.mixing": mixing}, initial=0), 1)
    assert stats.poisson(500 * integral).ppf(1e-4) < met < stats.poisson(500 * integral).isf(1e-4)


def test_activity_follows_people_under_mixing_without_a_closed_form():
    """20 people recover at rate 1 and meet nobody. The other 40 have 40 × I / 2 meetings per unit of time."""
    mixing = {"kind": "selective", "acceptance": [[1, 0.5], [0.5, 1]]}
    changes = {
        "time.end": 1,
        "disease.states": ["S", "I", "R"],
        "disease.inactive": ["I", "R"],
        "disease.transitions.recovery": {"from": "I", "to": "R", "rate": 1},
        "partnerships.all": {"activity": "people('I')", "transmission": 0.1, "mixing": mixing},
    }
    assert_mean(meetings(sis(changes, size=(30, 30), initial=10), 20), 400 * (1 - math.exp(-1)))


def test_a_rate_with_no_bound_nearby_does_not_stall_the_run():
    changes = {
        "partnerships.all.activity": "8 * (1 - prevalence())",
        "disease.transitions.recovery.rate": "t / t",
    }
    runs = abm.run(
        sis(changes, size=(2, 2), initial=2), 5, seed=1, engine="mesa", workers=1, max_events=20_000
    )
    assert runs.arrays.events.sum() > 5


def test_a_state_that_is_left_at_once_costs_no_more_than_any():
    model = sis({"disease.transitions.recovery.rate": 1e8, "disease.imported": 0.1})
    runs = abm.run(model, 1, seed=1, engine="mesa", workers=1, max_events=5000)
    assert stats.poisson(500).ppf(1e-4) < runs.arrays.infections.sum() < stats.poisson(500).isf(1e-4)
