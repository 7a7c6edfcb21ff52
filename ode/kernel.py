"""The rates of a model whose partnerships take no time, compiled once for every scenario.

A flow's rate is one of the values times an **amount**: the people in its origin, everyone alive, 1, or the
infections of one **exposure**, which is a route (see `Routes`) and a cell that can catch its infection.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stimix.formulas import program
from stimix.formulas.program import SOUND, TIME
from stimix.mixing.base import FALLBACK
from stimix.mixing.following import times
from stimix.mixing.native import call_fill
from stimix.model.acts import chance
from stimix.model.rules import Infections
from stimix.model.values import Tallies, tally
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.plumbing.jit import compiled_bare, internal, internal_inlined

Index = NDArray[np.uint32]  # unsigned, which spares the check for a negative one

FEW = 1e-9
"""People. A group that falls below this fades out of the mixing."""

# The columns of `Tables.layers`.
ADDRESS, CLASSES, KEYS, KEYS_END, WORK, WORK_END, TRANSMISSION, BY_CATCHER, BY_GIVER = range(9)
FIRST_ACT, SEVERAL_ACTS, TAKES_A_TOLERANCE, STATUS = range(9, 13)

_of_arrays_too = register_jitable(error_model="numpy", _nrt=False, forceinline=True)


class Tables(NamedTuple):
    """A period's rules as flat arrays, and room to work in. One thread at a time may use them."""

    code: Ints
    tallies: Tallies
    infections: Infections
    flows: Index  # by flow: its value's slot, its amount, and where in a slope it takes, gives and is counted
    split_flows: Index  # rows of a flow, and where in a slope a split counts it too
    routes: Index  # by route: its infection
    in_layer: Bools  # by layer and route
    exposures: Index  # by exposure: the route, the group, the cell, the slot of its weight
    sources: Index  # likewise for the cells that pass an infection on, in order of route and group
    first_source: Index  # by route × groups + group
    active: Floats  # by stage
    layers: Ints
    acts_slot: Index  # by layer and two groups, or one entry for all of them
    ending: Floats  # likewise
    classes: Index  # by layer and group
    activity_slot: Index  # likewise
    kinds: Index
    """Groups of one class and one row, or column, of transmission. By layer, and catcher or giver: each
    group's kind; and a group of each kind, with their number last."""
    transmission_slot: Index  # of all layers
    mixer_keys: Floats  # of all layers, as is the next
    mixer_work: Floats
    values: Floats
    people: Floats  # by cell, and never below 0
    amounts: Floats  # the cells, the exposures, everyone, 1
    hazards: Floats  # by exposure
    sizes: Floats  # the active people by group
    shedding: Floats  # by route and group
    force: Floats  # likewise
    weights: Floats  # by group: see `mix`
    by_class: Floats  # two rows
    mixing: Floats  # by layer: M between its classes
    mixed: Floats  # by layer: the two rows from which that was made


@_of_arrays_too
def inverse(size: Any) -> Any:
    """1 / size, fading to 0 below FEW.

    Under a compromise between the sexes, the last of a vanishing sex have partners without bound.
    """
    return size / (size * size + FEW * FEW)


@_of_arrays_too
def per_partnership(chance: Any, of_any: Any, first_act: int, later_acts: Any) -> Any:
    """The chance of one infection in any first act and a geometric number of later ones, with this mean."""
    return chance * (first_act + later_acts) / (1 + of_any * later_acts)


@internal_inlined
def mix(tables: Tables, layer: int, drift: float) -> int:
    """Evaluate a layer at ``sizes``, and return the mixer's status.

    Two people of the groups i and j then meet at weights[i] × weights[j] × mixing[layer, their classes].
    M is kept while nothing that it is made from has moved by more than the share ``drift``.
    """
    row, sizes, weights, classes = tables.layers[layer], tables.sizes, tables.weights, tables.classes[layer]
    count, groups, amount, activity = row[CLASSES], len(sizes), tables.by_class[0], tables.by_class[1]
    for group in range(groups):
        weights[group] = max(tables.values[tables.activity_slot[layer, group]], 0.0)
    if count == groups:
        for group in range(groups):
            amount[group], activity[group], weights[group] = (
                sizes[group],
                weights[group],
                inverse(sizes[group]),
            )
    else:
        for k in range(count):
            amount[k], activity[k] = 0.0, 1.0
        for group in range(groups):
            amount[classes[group]] += weights[group] * sizes[group]
        for group in range(groups):
            weights[group] *= inverse(amount[classes[group]])
    before, moved = tables.mixed[layer], False
    for k in range(count):
        moved |= not abs(amount[k] - before[0, k]) <= drift * amount[k]
        moved |= not abs(activity[k] - before[1, k]) <= drift * activity[k]
    if moved:
        for k in range(count):
            before[0, k], before[1, k] = amount[k], activity[k]
        keys, work = (
            tables.mixer_keys[row[KEYS] : row[KEYS_END]],
            tables.mixer_work[row[WORK] : row[WORK_END]],
        )
        if row[TAKES_A_TOLERANCE]:
            work[0] = drift
        out = tables.mixing[layer]
        row[STATUS] = call_fill(row[ADDRESS], count, amount, activity, keys, work, out)
    return int(row[STATUS])


@internal_inlined
def _add_force(tables: Tables, layer: int, route: int) -> None:
    """Add a layer's part to the force of one route, by group."""
    row, values, weights, classes = tables.layers[layer], tables.values, tables.weights, tables.classes[layer]
    count, groups, slots = row[CLASSES], len(weights), tables.transmission_slot[row[TRANSMISSION] :]
    shedding, force, mixing = tables.shedding[route], tables.force[route], tables.mixing[layer]
    shed, caught = tables.by_class[0], tables.by_class[1]
    if row[BY_CATCHER] and row[BY_GIVER]:
        catching, catchers = tables.kinds[layer, 0, 0], tables.kinds[layer, 0, 1]
        giving, givers = tables.kinds[layer, 1, 0], tables.kinds[layer, 1, 1]
        for m in range(givers[groups]):
            shed[m] = 0.0
        for j in range(groups):
            shed[giving[j]] += weights[j] * shedding[j]
        for k in range(catchers[groups]):
            total, met, chances = 0.0, mixing[classes[catchers[k]] * count :], slots[catchers[k] * groups :]
            for m in range(givers[groups]):
                total += met[classes[givers[m]]] * values[chances[givers[m]]] * shed[m]
            caught[k] = total
        for i in range(groups):
            force[i] += weights[i] * caught[catching[i]]
        return
    for k in range(count):
        shed[k] = 0.0
    for j in range(groups):
        shed[classes[j]] += weights[j] * shedding[j] * (values[slots[j]] if row[BY_GIVER] else 1.0)
    times(count, shed, mixing[: count * count].reshape(count, count), caught)  # M is symmetric
    for i in range(groups):
        transmission = 1.0 if row[BY_GIVER] else values[slots[i * row[BY_CATCHER]]]
        force[i] += weights[i] * caught[classes[i]] * transmission


@internal_inlined
def _at(table: NDArray[Any], layer: int, i: int, j: int) -> Any:
    return table[layer, i, j] if table.shape[1] > 1 else table[layer, 0, 0]


@internal
def _add_by_cell(tables: Tables, layer: int, of_all: bool, whole_people: bool) -> None:
    """Add a layer's hazards one giver's cell at a time: all, or what whole people change within a group."""
    row, values, weights, classes = tables.layers[layer], tables.values, tables.weights, tables.classes[layer]
    groups = len(weights)
    for exposure in range(len(tables.exposures)):
        route, i, catcher, _ = tables.exposures[exposure]
        if not tables.in_layer[layer, route]:
            continue
        first, last = (0, groups) if of_all else (np.int64(i), i + 1)
        offsets = tables.first_source[route * groups :]
        for source in range(offsets[first], offsets[last]):
            _, j, giver, _ = tables.sources[source]
            partners = tables.people[giver]
            if whole_people and i == j:
                size = tables.sizes[i]
                partners = (partners - (giver == catcher)) * size / (size - 1) if size > 1 else 0.0
            partners -= 0.0 if of_all else tables.people[giver]
            slot = tables.transmission_slot[row[TRANSMISSION] + i * row[BY_CATCHER] + j * row[BY_GIVER]]
            later_acts = values[_at(tables.acts_slot, layer, i, j)] / _at(tables.ending, layer, i, j)
            of_any = 0.0
            for other in range(len(tables.infections.event) if later_acts > 0 else 0):
                of_any += chance(tables.infections, values, values[slot], other, catcher, giver)
            one = chance(tables.infections, values, values[slot], tables.routes[route], catcher, giver)
            meeting = weights[i] * weights[j] * tables.mixing[layer, classes[i] * row[CLASSES] + classes[j]]
            tables.hazards[exposure] += (
                meeting * partners * per_partnership(one, of_any, row[FIRST_ACT], later_acts)
            )


@internal_inlined
def _expose(tables: Tables, whole_people: bool, drift: float) -> bool:
    """Set ``hazards`` from ``values``, ``people`` and ``sizes``. False if a mixer has no solution."""
    values, hazards, exposures, sources = tables.values, tables.hazards, tables.exposures, tables.sources
    for route in range(len(tables.force)):
        for group in range(len(tables.sizes)):
            tables.shedding[route, group] = tables.force[route, group] = 0.0
    for k in range(len(sources)):
        tables.shedding[sources[k, 0], sources[k, 1]] += values[sources[k, 3]] * tables.people[sources[k, 2]]
    for k in range(len(hazards)):
        hazards[k] = 0.0
    sound = True
    for layer in range(len(tables.layers)):
        sound &= mix(tables, layer, drift) < FALLBACK
        repeated = tables.layers[layer, SEVERAL_ACTS] != 0 or tables.layers[layer, FIRST_ACT] == 0
        if repeated or whole_people:
            _add_by_cell(tables, layer, repeated, whole_people)
        for route in range(0 if repeated else len(tables.force)):
            if tables.in_layer[layer, route]:
                _add_force(tables, layer, route)
    for k in range(len(hazards)):
        hazards[k] += values[exposures[k, 3]] * tables.force[exposures[k, 0], exposures[k, 1]]
    return sound


@internal_inlined
def reread(tables: Tables, whole_people: bool, drift: float) -> bool:
    """Work out the values from the time and the tallies, and then the hazards."""
    return (program.evaluate(tables.code, tables.values) == SOUND) & _expose(tables, whole_people, drift)


@internal_inlined
def _refresh(tables: Tables, time: float, x: Floats, whole_people: bool, drift: float) -> bool:
    """Bring the tables to this time and state. False if a value is out of range, or a mixer fails."""
    people, amounts, stages, everyone = tables.people, tables.amounts, len(tables.active), 0.0
    for group in range(len(tables.sizes)):
        size = 0.0
        for stage in range(stages):
            cell = np.uint64(group * stages + stage)
            amounts[cell], people[cell] = x[cell], max(x[cell], 0.0)
            size += people[cell] * tables.active[stage]
            everyone += people[cell]
        tables.sizes[group] = size
    tables.values[TIME] = time
    tally(tables.tallies, people, tables.values)
    sound = reread(tables, whole_people, drift)
    for k in range(len(tables.hazards)):
        amounts[len(people) + k] = tables.hazards[k] * x[tables.exposures[k, 2]]
    amounts[-2], amounts[-1] = everyone, 1.0
    return sound


@internal
def slope(tables: Tables, time: float, x: Floats, out: Floats, whole_people: bool, drift: float) -> bool:
    """Write dx/dt, the rates of events by name and group, and a spare number. Returns as `_refresh`."""
    sound, flows, values, amounts = (
        _refresh(tables, time, x, whole_people, drift),
        tables.flows,
        tables.values,
        tables.amounts,
    )
    for place in range(len(out)):
        out[place] = 0.0
    for flow in range(len(flows)):
        rate = values[flows[flow, 0]] * amounts[flows[flow, 1]]
        out[flows[flow, 2]] -= rate
        out[flows[flow, 3]] += rate
        out[flows[flow, 4]] += rate
    for row in range(len(tables.split_flows)):
        counted = tables.split_flows[row, 0]
        out[tables.split_flows[row, 1]] += values[flows[counted, 0]] * amounts[flows[counted, 1]]
    return sound


@internal
def fastest_rate(tables: Tables, room: Floats) -> float:
    """After `slope`: the greatest rate at which people leave a cell that has any. ``room`` is by cell."""
    flows, cells, fastest = tables.flows, len(tables.people), 0.0
    for cell in range(cells):
        room[cell] = 0.0
    for flow in range(len(flows)):
        if flows[flow, 2] < cells:
            room[flows[flow, 2]] += tables.values[flows[flow, 0]] * tables.amounts[flows[flow, 1]]
    for cell in range(cells):
        if tables.people[cell] > 0:
            fastest = max(fastest, room[cell] / tables.people[cell])
    return fastest


# For calls from Python. Each is compiled only when it is first needed.
compiled_slope, compiled_mix, compiled_reread = (
    compiled_bare(slope),
    compiled_bare(mix),
    compiled_bare(reread),
)
