"""The rates of the named events at given states, such as those that agents pass through."""

import numpy as np

from ode import kernel
from ode.instantaneous import InstantaneousFlows
from stimix import Scenario
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import compiled_bare


def event_rates(
    scenario: Scenario, times: Floats, people: Floats | Ints, *, whole_people: bool = False
) -> Floats:
    """By state, event and group, for ``people`` by state and cell, each at its own time.

    With ``whole_people`` nobody meets themselves: a partner from one's own group is one of T − 1. Infections
    in lasting layers, and partners notified, are left out, as counts by cell do not give their rates.
    """
    rules, times = scenario.rules, np.array(times, dtype=float)
    counts: Floats = np.require(people, float, ["C", "W"])
    if counts.shape != (len(times), rules.space.cells):
        raise ValueError(f"people must have the shape {(len(times), rules.space.cells)}; got {counts.shape}")
    found = np.empty((len(times), len(rules.events) * rules.space.groups))
    room = np.empty(rules.space.cells + found.shape[1] + 1)
    index = np.searchsorted([period.end for period in rules.periods[:-1]], times, "right")
    for each in np.flatnonzero(np.bincount(index)):
        period = rules.periods[each]
        layers = [k for k, layer in enumerate(period.layers) if not layer.lasts]
        tables = InstantaneousFlows(rules, period, layers).tables
        _fill(tables, np.flatnonzero(index == each), times, counts, bool(whole_people), room, found)
    return found.reshape(len(times), len(rules.events), rules.space.groups)


@compiled_bare
def _fill(
    tables: kernel.Tables, rows: Ints, times: Floats, people: Floats, whole: bool, room: Floats, found: Floats
) -> None:
    for row in rows:
        kernel.slope(tables, times[row], people[row], room, whole, 0.0)
        for place in range(found.shape[1]):
            found[row, place] = room[people.shape[1] + place]
