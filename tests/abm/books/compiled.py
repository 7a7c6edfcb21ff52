"""The books of the kernel that holds partnerships."""

import numpy as np
import pytest

from abm.compiled.cells import ONE, POPULATION
from abm.compiled.partnered import tables as t
from abm.compiled.varying import HIGH, LOW, NOW
from stimix.mixing.base import MET
from stimix.model.rules import NONE
from stimix.results.batch import INFLOW, OUTFLOW
from tests.abm.books import truth
from tests.abm.books.truth import at_most


def verify(world):
    """Raise unless every roster, count and bound of a `World` follows from its people."""
    w, period = world.record, world._layout.period
    cells = _people(world)
    counts = np.bincount(list(cells.values()), minlength=w["n_cells"])
    gained = world["flows"][INFLOW].sum(axis=0) - world["flows"][OUTFLOW].sum(axis=0)
    assert not period.space.by_state(world["starting_people"] + gained - counts).any(), "the flows"
    in_use = [row for index in range(w["n_layers"]) for row in _layer(world, index, cells)]
    free = _free_rows(world["partnerships"], w["free_partnership"])
    assert sorted(in_use + free) == list(range(1, w["partnerships_used"])), "the rows of partnerships"
    _formers(world, cells)
    if w["n_clocks"]:
        _clocks(world, cells)
    names = [layer.name for layer in period.layers]
    truth.check_levels(period.space, cells, lambda who, name: len(_ends(world, who, names.index(name))))
    now = truth.values(period, counts, w["time"])
    tallies = period.values.tallies.slots
    assert (world._layout.varying.values[NOW, tallies] == now[tallies]).all(), "the tallies"
    due_anew = w["expired"] or w["outgrown"] or world["layers"]["drifted"].any()
    if not due_anew and w["time"] < w["bounded_until"]:
        _bounds(world, now)


def _roster(world, index, due, places, what):
    """It lists those who are due, and each knows their place."""
    roster = world["rosters"][index]
    listed = world["members"][roster["first"] :][: roster["people"]]
    assert sorted(listed) == sorted(due), f"the roster of {what}"
    assert (places[listed] == np.arange(len(listed))).all(), f"the places among {what}"


def _free_rows(table, row):
    found = []
    while row != NONE:
        assert row not in found, "the free rows"
        found.append(row)
        row = table["place"][row]
    return found


def _people(world):
    """Returns the cell of each who is present, by row."""
    w, people, rosters = world.record, world["people"], world["rosters"]
    numbers = world["identities"]["number"][: w["people_used"]]
    cells = {int(row): int(people["cell"][row]) for row in np.flatnonzero(numbers != NONE)}
    assert len(set(numbers[list(cells)])) == len(cells) and (numbers < w["next_number"]).all(), "the numbers"
    free = _free_rows(people, w["free_person"])
    assert sorted([*cells, *free]) == list(range(w["people_used"])), "the rows of people"
    assert (people["seats"]["end"][free] == t.NO_END).all(), "the seats of those who have left"
    assert (rosters["people"][ONE], rosters["people"][POPULATION]) == (1, len(cells)), "the population"
    room = rosters["room"] + w["most_counted"]
    assert (rosters["people"] <= room).all(), "the room"
    assert (rosters["first"] + room <= [*rosters["first"][1:], len(world["members"])]).all()
    for cell in range(w["n_cells"]):
        _roster(world, cell, [row for row in cells if cells[row] == cell], people["place"], "a cell")
    return cells


def _ends(world, who, index):
    """Of a person's partnerships in a layer."""
    found, end = [t.NO_END], int(world["people"]["seats"]["end"][who, index])
    while end != t.NO_END:
        partnership, side = world["partnerships"][end // 2], end % 2
        assert end not in found and partnership["person"][side] == who, "a chain of ends"
        assert partnership["before"][side] == found[-1], "a chain of ends, backwards"
        found.append(end)
        end = int(partnership["after"][side])
    return found[1:]


def _layer(world, index, cells):
    """Returns the rows of its partnerships."""
    period, layer, partnerships = world._layout.period, world["layers"][index], world["partnerships"]
    ends = {who: _ends(world, who, index) for who in cells}
    held = sorted(end for own in ends.values() for end in own)
    rows = [end // 2 for end in held[::2]]
    assert held == [2 * row + side for row in rows for side in range(2)], "both ends of a partnership"
    partners = partnerships["person"][rows].tolist()
    assert len({frozenset(each) for each in partners if each[0] != each[1]}) == len(rows), "the partners"
    assert layer["lasting"] or not rows, "a layer that does not last"
    _roster(world, layer["ongoing"], rows, partnerships["place"], "partnerships")

    risky = [
        row
        for row, (a, b) in zip(rows, partners, strict=True)
        if truth.can_infect(period, cells[a], cells[b]) or truth.can_infect(period, cells[b], cells[a])
    ]
    _roster(world, layer["risky"], risky, partnerships["risky_place"], "risky partnerships")
    assert (partnerships["risky_place"][rows] != NONE).sum() == len(risky), "the safe partnerships"

    if period.layers[index].monogamous:
        assert all(len(own) <= 1 for own in ends.values()), "monogamy"
        cells = {who: cell for who, cell in cells.items() if not ends[who]}
    places = world["people"]["seats"]["place"][:, index]
    for group, due in enumerate(truth.available(period.space, period.layers[index], cells)):
        _roster(world, layer["available"] + group, due, places, "the available")
        assert world._layout.meetings[index].sizes[NOW, group] == len(due), "the sizes for mixing"
    return rows


def _formers(world, cells):
    """Each person's chain has just their own ends in the ring, from the latest back."""
    w, ring, identities = world.record, world["formers"], world["identities"]
    assert w["n_formers"] - w["oldest_former"] <= len(ring) == w["formers_room"], "the room in the ring"
    ends = np.arange(2 * w["oldest_former"], 2 * w["n_formers"])
    at = ends // 2 % len(ring), ends % 2
    assert (np.diff(ring["time"][at[0]]) >= 0).all(), "the order of former partnerships"
    numbers, earlier = ring["number"][at], ring["earlier"][at]
    for who in cells:
        own = numbers == identities["number"][who]
        forgotten, *chain = *earlier[own], identities["latest"][who]
        assert chain == ends[own].tolist() and forgotten < 2 * w["oldest_former"], "the former partners"


def _clocks(world, cells):
    w, clocks = world.record, world["clocks"]
    running = {
        divmod(int(row), int(w["n_clocks"])): clocks["due"][row] for row in np.flatnonzero(clocks["running"])
    }
    assert running.keys() == truth.running_clocks(world._layout.period, cells), "the clocks"
    plans, rest = np.split(world["plans"], [w["n_planned"]])
    assert {(due, *each) for each, due in running.items()} <= set(plans.tolist()), "the plans"
    assert (plans["due"][1:] >= plans["due"][(np.arange(1, len(plans)) - 1) // 4]).all(), (
        "the order of the plans"
    )
    assert len(rest) >= 4 and np.isinf(rest["due"]).all(), "the end of the queue"
    assert w["time"] <= w["next_due"] == world["plans"]["due"][0], "the first plan"


def _bounds(world, now):
    period, varying = world._layout.period, world._layout.varying
    rosters, channels = world["rosters"], world["channels"][: world.record["n_channels"]]
    assert (rosters["people"] <= rosters["cap"]).all(), "the caps"
    slots = np.append(varying.used, varying.tally_slots)
    low, high = varying.values[LOW, slots], varying.values[HIGH, slots]
    assert at_most(low, now[slots]) and at_most(now[slots], high), "the bounds on values"
    total = (np.maximum(channels["rate"], 0) * rosters["cap"][channels["roster"]]).sum()
    assert total == pytest.approx(1 / world.record["mean_wait"]), "the rate of candidates"
    for channel in channels[channels["kind"] != t.MEETING]:
        rate = now[channel["slot"]]
        if channel["kind"] == t.PARTING:
            rate = np.nan_to_num(period.layers[channel["layer"]].ending, posinf=0)
        elif channel["kind"] == t.ACTING:
            rate = (
                now[period.layers[channel["layer"]].acts_slot] * world["layers"]["chance"][channel["layer"]]
            )
        assert at_most(rate, channel["rate"]), "a channel's bound"
        assert channel["rate"] == 0 or at_most(channel["sure"] * channel["rate"], rate), "its sure share"
    for index, layer in enumerate(period.layers):
        chances = truth.chances(period, layer, now)
        either_way = np.minimum(chances + chances.T - chances * chances.T, 1)
        assert at_most(either_way, world["layers"]["chance"][index]), "the bound on an act's chance"
        _meeting_bounds(layer, world._layout.meetings[index], now)


def _meeting_bounds(layer, meetings, now):
    own, links, sizes = meetings.layers[0], meetings.links, meetings.sizes
    if not own["closed"]:
        assert at_most(sizes[LOW], sizes[NOW]) and at_most(sizes[NOW], sizes[HIGH]), "the drift of sizes"
        assert at_most(links["low"], links["now"]) and at_most(links["now"], links["high"]), "the links"
        return
    if own["status"] != MET:
        return
    activity = meetings.activity[0]
    totals = layer.mixer.box(sizes[NOW], activity[HIGH], 0)[0]
    assert meetings.totals[0, HIGH, NOW] == pytest.approx(totals, abs=1e-6), "the totals for mixing"
    rates = truth.meeting_rates(
        layer, sizes[NOW], now[layer.activity_slot] if own["moving"] else activity[NOW]
    )
    classes, (leader, close) = layer.mixer.classes, layer.mixer.cover
    bounds = {(k, m, apart): high for k, m, apart, high in links[["k", "m", "apart", "high"]].tolist()}
    for i, j in np.argwhere(rates > 0):
        ends = classes[[i, j]]
        link = (*sorted(ends), False) if close[tuple(ends)] else (*sorted(leader[ends]), True)
        assert at_most(rates[i, j], bounds[link] * activity[HIGH, i] * activity[HIGH, j]), "a link's bound"
