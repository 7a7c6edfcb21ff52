"""The books of the Mesa engine."""

import math
from collections import Counter

import numpy as np

from abm.mesa_engine.mixing import ExactMixing
from abm.mesa_engine.partnerships import LastingLayer
from tests.abm.books import truth
from tests.abm.books.truth import at_most


def verify(population):
    """Raise unless every roster, count and bound of a `Population` follows from its people."""
    registry, rosters = population._registry, population._registry.rosters
    cells = {person: person._cell for person in population.agents}
    assert len({person.number for person in cells}) == len(cells), "the numbers"
    assert registry.size == rosters.sizes[registry.everyone] == len(cells), "the population"
    for cell, listed in enumerate(registry.cells):
        due = [person for person in cells if cells[person] == cell]
        assert Counter(listed) == Counter(due) and rosters.sizes[cell] == len(due), "the roster of a cell"
        assert [person._place for person in listed] == list(range(len(due))), "the places among a cell"
    counts = np.bincount(list(cells.values()), minlength=len(registry.cells))
    gained = np.sum(registry.inflow, axis=0) - np.sum(registry.outflow, axis=0)
    assert not registry.rules.space.by_state(population._ledger.counts[0, 0] + gained - counts).any(), (
        "the flows"
    )
    assert registry.partnerships.keys() <= cells.keys(), "the partners of those who have left"
    for layer in population._layers:
        _layer(layer, cells)
    truth.check_levels(
        registry.rules.space, cells, lambda who, name: sum(each.layer == name for each in who.partnerships)
    )
    if clocks := population._clocks:
        running = {(who, number): each for who, own in clocks.running.items() for number, each in own.items()}
        assert running.keys() == truth.running_clocks(registry.period, cells), "the clocks"
        listed = [plan[2] for plan in registry.agenda.plans if hasattr(plan[2], "lapsed")]
        assert Counter(each for each in listed if not each.lapsed) == Counter(running.values()), "the plans"
        assert sum(each.lapsed for each in listed) == registry.agenda.lapsed, "the lapsed plans"
    now = truth.values(registry.period, counts, registry.now)
    tallies = registry.period.values.tallies.slots
    assert (np.array(registry.values._now)[tallies] == now[tallies]).all(), "the tallies"
    if not (rosters.stale or registry.due) and registry.now < population._gillespie._expiry:
        _bounds(population, now)


def _roster(rosters, index, due, what):
    """It lists those who are due, and knows the place of each."""
    listed = rosters.members[index]
    assert Counter(listed) == Counter(due) and rosters.sizes[index] == len(due), f"the roster of {what}"
    places = {member: place for place, member in enumerate(listed)}
    assert rosters._places.get(index, {}) == places, f"the places among {what}"


def _layer(layer, cells):
    registry = layer.registry
    held = {person: [each for each in person.partnerships if each.layer == layer.name] for person in cells}
    if isinstance(layer, LastingLayer):
        _partnerships(layer, held, cells)
    else:
        assert not any(held.values()), "a layer that does not last"
    if layer.rules.monogamous:
        assert all(len(own) <= 1 for own in held.values()), "monogamy"
        cells = {person: cell for person, cell in cells.items() if not held[person]}
    for group, due in enumerate(truth.available(registry.rules.space, layer.rules, cells)):
        if layer.rules.monogamous:
            _roster(registry.rosters, layer._singles + group, due, "the available")
        assert layer.mixing.sizes[group] == len(due), "the sizes for mixing"
    former = {}
    for partnership in layer._ended:
        for person in (partnership.person, partnership.partner):
            former.setdefault(person, []).append(partnership)
    assert layer._former == former, "the former partners"


def _partnerships(layer, held, cells):
    period, rosters = layer.registry.period, layer.registry.rosters
    ongoing = {each for own in held.values() for each in own}
    ends = Counter((person, each) for person, own in held.items() for each in own)
    due = Counter((person, each) for each in ongoing for person in (each.person, each.partner))
    assert ends == due and all(each.end == math.inf for each in ongoing), "both ends of a partnership"
    _roster(rosters, layer.ongoing, ongoing, "partnerships")
    partners = [(each.person, each.partner) for each in ongoing]
    both_ways = {*partners, *(each[::-1] for each in partners)}
    assert len(both_ways) == 2 * len(ongoing), "the partners"
    exposures = [(a, b) for a, b in both_ways if truth.can_infect(period, cells[b], cells[a])]
    _roster(rosters, layer.exposures, exposures, "risky partnerships")
    if layer._cells is not None:
        assert layer._between == Counter((cells[a], cells[b]) for a, b in partners), "the partners by cell"


def _bounds(population, now):
    registry = population._registry
    period, values, rosters = registry.period, registry.values, registry.rosters
    assert at_most(np.array(rosters.sizes), np.array(rosters.capacity)), "the caps"
    for slots in (period.moves.rate_slot, period.values.tallies.slots):
        low, high = values.lowest(slots), values.highest(slots)
        assert at_most(low, now[slots]) and at_most(now[slots], high), "the bounds on values"
    for layer in population._layers:
        chances = np.minimum(truth.chances(period, layer.rules, now), 1)
        assert at_most(chances, layer.highest_chance()), "the bound on an act's chance"
        mixing, sizes = layer.mixing, np.array(layer.mixing.sizes)
        assert at_most(np.array(mixing._low), sizes) and at_most(sizes, np.array(mixing._high)), "the drift"
        if isinstance(mixing, ExactMixing):
            rates = truth.meeting_rates(layer.rules, sizes, now[layer.rules.activity_slot])
            rates[np.diag_indices(len(sizes))] *= (sizes > 1) * sizes / np.maximum(sizes - 1, 1)
        else:
            rates = mixing._rates
        between = mixing.highest[np.ix_(mixing.classes, mixing.classes)]
        assert at_most(rates, mixing.seeking[:, None] * between * mixing.offering), "a link's bound"
