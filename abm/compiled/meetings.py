"""How often two given people meet in each layer, and bounds on that.

They meet at the rate c_i c_j g, times T_i / (T_i − 1) within a group. In a closed form, g is one entry,
exact at any moment, and a **link** bounds it for two classes or blocks over a box of totals. Any other
framework fills all of M when sizes have drifted (see `abm.refresh`), and a link holds the g of that moment.
A scaled one fills it by class. For the rest, each group is a class, and c is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiled.varying import HIGH, LOW, NOW
from abm.refresh import smallest_size
from stimix.mixing.base import FAILED, FALLBACK, MET
from stimix.mixing.native import call_entry, call_fill
from stimix.mixing.totals import KEYS_AT, add_up, enclose, in_box, shift
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.plumbing.jit import internal, internal_inlined

Record = Any  # one element of a structured array, whose fields Numba gives as attributes

LAYER = np.dtype(
    [
        ("address", "i8"),  # of the entry, or of the fill function
        ("status", "i8"),
        ("first", "i8"),  # its links
        ("last", "i8"),
        ("classes", "i8"),
        ("transmission", "i8", 3),  # where its slots begin, and their strides by catcher and by giver
        ("closed", "?"),
        ("pooled", "?"),  # its channels need no lower bounds
        ("scaled", "?"),
        ("blocks", "?"),  # it is scaled, and some links are between blocks
        ("moving", "?"),  # activity varies and is followed exactly, so the totals are kept at both bounds
    ],
    align=True,
)
LINK = np.dtype(
    [("k", "u4"), ("m", "u4"), ("apart", "?"), ("now", "f8"), ("low", "f8"), ("high", "f8")], align=True
)
TERM = np.dtype(  # what one person of a group adds to one total
    [("layer", "u2"), ("side", "u2"), ("total", "u4"), ("weight", "f8"), ("part", "f8")], align=True
)
_STEPS = np.array([smallest_size(allowed) for allowed in range(2100)], dtype=float)
_MOST_ROOM = 1.2  # for a link among blocks, which moves little however small a class is
_ROUNDING = 1e-13
_NO_ACTIVITY = 1e-100  # less counts as 0, so that a product of two reciprocals stays finite
U = np.uint64


class Meetings(NamedTuple):
    """The state of mixing during a period. Rows by layer are padded to the longest."""

    layers: NDArray[np.void]
    links: NDArray[np.void]
    sizes: Floats  # active people: by NOW, LOW or HIGH, and group. M is filled anew outside LOW to HIGH
    activity_slot: Ints  # by layer and group
    activity: Floats  # by layer, NOW, LOW or HIGH, and group. NOW is what a fill function gets
    transmission_slot: Ints
    classes: Ints  # by layer and group
    close: Bools  # by layer and two classes
    parameters: Floats  # by layer
    totals: Floats  # by layer; at the exact, the LOW or the HIGH activity; NOW, LOW or HIGH; and total
    terms: NDArray[np.void]  # of the closed layers, but for the quadratic ones
    terms_from: Ints  # by group
    quadratic: Ints  # those layers
    wanted: Floats  # room for a by class
    work: Floats  # by layer
    rates: Floats  # by layer: M as it was last filled
    reciprocals: Floats  # by layer and class: 1 / Σ c T at that time
    ones: Floats  # the activity of a class
    leaders: Ints  # by layer and class, as in a `Cover`
    highest: Floats  # room for the highest g, by leader and class


@internal_inlined
def forget(meetings: Meetings) -> None:
    """Drop what the last replicate has left: a warm start from it would tie the next one to it."""
    meetings.work[:] = 0.0
    meetings.reciprocals[:] = -1.0
    for layer in meetings.layers:
        layer.status = MET


@internal_inlined
def _follow(sizes: Floats, group: int) -> None:
    """Centre a group's allowance on its size. It is looked up, as a cube root would cost too much."""
    size = sizes[NOW, group]
    allowed = np.int64(sizes[HIGH, group] - sizes[LOW, group]) // 2
    while size >= _STEPS[allowed + 1]:
        allowed += 1
    while size < _STEPS[allowed]:
        allowed -= 1
    sizes[LOW, group], sizes[HIGH, group] = size - allowed, size + allowed


@internal_inlined
def _find_highest(meetings: Meetings, index: int) -> None:
    """Put the highest g between two blocks where their leaders meet in ``highest``."""
    rates, per, highest = meetings.rates[index], meetings.reciprocals[index], meetings.highest
    leaders, n = meetings.leaders[index], meetings.layers[index].classes
    for i in range(n):
        if leaders[i] == i:
            highest[i, :] = 0.0
    for i in range(n):
        row, own, factor = highest[leaders[i]], rates[i * n : (i + 1) * n], per[i]
        kept = row[i]
        for j in range(n):
            row[j] = own[j] * factor if own[j] * factor > row[j] else row[j]
        row[i] = kept
    for i in range(n):
        if leaders[i] == i:
            row = highest[i]
            for j in range(n):
                row[j] *= per[j]
            for j in range(n):
                row[leaders[j]] = max(row[leaders[j]], row[j])


@internal_inlined
def _add_up(meetings: Meetings, index: int, weights: Floats) -> None:
    """Put a layer's weighted sizes by class in ``wanted``."""
    meetings.wanted[: meetings.layers[index].classes] = 0.0
    for group in range(len(weights)):
        meetings.wanted[U(meetings.classes[index, group])] += meetings.sizes[NOW, group] * weights[group]


@internal
def refill(meetings: Meetings) -> tuple[bool, bool]:
    """Fill M in the layers that need it. Returns whether all answered, and if the links keep their bounds."""
    answered = bounded = True
    for group in range(len(meetings.ones)):
        _follow(meetings.sizes, group)
    for index in range(len(meetings.layers)):
        layer, rates, per = meetings.layers[index], meetings.rates[index], meetings.reciprocals[index]
        if layer.closed:
            continue
        _add_up(meetings, index, meetings.activity[index, HIGH])
        wanted, n = meetings.wanted, layer.classes
        same = layer.scaled
        for k in range(n):
            same &= abs(wanted[k] * per[k] - 1) < _ROUNDING or wanted[k] == per[k] == 0
        if same:  # people have only moved within their classes
            continue
        for k in range(n):
            per[k] = 1 / wanted[k] if wanted[k] > 0 else 0.0
        activity = meetings.ones if layer.scaled else meetings.activity[index, NOW]
        parameters = meetings.parameters[index]
        layer.status = call_fill(layer.address, n, wanted, activity, parameters, meetings.work[index], rates)
        answered &= layer.status != FAILED
        if layer.blocks:
            _find_highest(meetings, index)
        for link in meetings.links[layer.first : layer.last]:
            if link.apart:
                link.now = meetings.highest[link.k, link.m]
            else:
                link.now = rates[U(link.k * n + link.m)] * per[link.k] * per[link.m]
            bounded &= link.low <= link.now <= link.high
    return answered, bounded


@internal
def set_activity(meetings: Meetings, values: Floats) -> bool:
    """Bound each activity from the bounds on the values, or hold it half way. Returns whether any changed."""
    changed = False
    for index in range(len(meetings.layers)):
        layer, activity = meetings.layers[index], meetings.activity[index]
        for group in range(activity.shape[1]):
            slot = meetings.activity_slot[index, group]
            least, most = values[LOW, slot], values[HIGH, slot]
            if most < _NO_ACTIVITY:
                least = most = 0.0
            changed |= activity[NOW, group] != (least + most) / 2
            activity[NOW, group] = (least + most) / 2
            if not layer.moving:
                least = most = activity[NOW, group] if layer.closed or layer.scaled else 1.0
            changed |= activity[HIGH, group] != most
            activity[LOW, group], activity[HIGH, group] = max(least, 1e-12 * most), most
    for group in range(len(meetings.terms_from) - 1):
        for term in meetings.terms[meetings.terms_from[group] : meetings.terms_from[group + 1]]:
            term.part = term.weight * meetings.activity[term.layer, term.side, group]
    return changed


@internal_inlined
def _box_links(meetings: Meetings, index: int, width: float) -> bool:
    """Bound a closed layer's links over a box of this width. False if the formula may not hold in it."""
    layer, form, totals = meetings.layers[index], meetings.parameters[index], meetings.totals[index]
    for side in range(LOW if layer.moving else HIGH, HIGH + 1):
        activity, box = meetings.activity[index, side], totals[side]
        enclose(form, meetings.sizes[NOW], activity, width, meetings.wanted, box[NOW], box[LOW], box[HIGH])
    low, high = totals[LOW if layer.moving else HIGH, LOW], totals[HIGH, HIGH]
    keys = form[int(form[KEYS_AT]) :]
    wanted = meetings.wanted
    holds = True
    for link in meetings.links[layer.first : layer.last]:
        link.low = 0.0
        link.high = call_entry(layer.address, link.k, link.m, link.apart, low, high, keys)
        if not link.high < math.inf:
            link.high = 0.0
            holds &= width == 0 and not link.apart and wanted[link.k] * wanted[link.m] == 0
        elif not layer.pooled:
            link.low = call_entry(layer.address, link.k, link.m, False, high, low, keys)
    return holds


@internal
def bound_links(meetings: Meetings, width: float) -> None:
    """Bound every link while the sizes move by ``width`` standard deviations, which may be 0."""
    sizes = meetings.sizes[NOW]
    for index in range(len(meetings.layers)):
        layer = meetings.layers[index]
        links = meetings.links[layer.first : layer.last]
        if not layer.closed:
            _add_up(meetings, index, meetings.ones)
            people = meetings.wanted
            for link in links:
                room = 1 + width * (0.005 + 0.5 / math.sqrt(1 + min(people[link.k], people[link.m])))
                room = min(room, _MOST_ROOM) if layer.blocks else room
                link.low, link.high = 0.0 if link.apart else link.now / room, link.now * room
            continue
        own = width if layer.status == MET else 0.0
        layer.status = MET
        while not _box_links(meetings, index, own):
            if own == 0:
                everyone = 0.0
                for group in range(len(sizes)):
                    everyone += sizes[group] * meetings.activity[index, NOW, group]
                for link in links:
                    link.now = link.low = link.high = 1 / everyone
                layer.status = FALLBACK
                break
            own = own / 4 if own > width / 10 else 0.0


@internal_inlined
def resize(meetings: Meetings, group: int, change: float) -> tuple[bool, bool]:
    """Follow a change in a group's size. Returns if the boxes hold, and whether M is to be filled anew."""
    sizes = meetings.sizes
    totals = meetings.totals
    own = U(group)
    inside = True
    size = sizes[NOW, own] = sizes[NOW, own] + change
    place, end = U(meetings.terms_from[own]), U(meetings.terms_from[own + U(1)])
    while place < end:
        term = meetings.terms[place]
        place += U(1)
        box = totals[term.layer, term.side]
        box[NOW, term.total] += change * term.part
        inside &= in_box(box[NOW, term.total], box[LOW, term.total], box[HIGH, term.total])
    for index in meetings.quadratic:
        box, part = totals[index, HIGH], meetings.activity[index, HIGH, own]
        form, k = meetings.parameters[index], meetings.classes[index, own]
        inside &= shift(form, k, change * part, box[NOW], box[LOW], box[HIGH])
    return inside, meetings.rates.shape[1] > 0 and not sizes[LOW, own] <= size <= sizes[HIGH, own]


@internal_inlined
def transmission_slot(meetings: Meetings, layer: Record, catcher: int, giver: int) -> int:
    """The slot of the layer's transmission between two groups."""
    first, by_catcher, by_giver = layer.transmission[0], layer.transmission[1], layer.transmission[2]
    return meetings.transmission_slot[U(first + catcher * by_catcher + giver * by_giver)]


@internal_inlined
def meeting_rate(meetings: Meetings, index: int, link: Record, i: int, j: int) -> tuple[float, float]:
    """The least and the most that c_i c_j g is just now. They differ only where activity is ``moving``."""
    layer, activity = meetings.layers[U(index)], meetings.activity[U(index)]
    k, m = meetings.classes[U(index), U(i)], meetings.classes[U(index), U(j)]
    least = most = link.now
    if link.apart and meetings.close[U(index), U(k), U(m)]:
        least = most = 0.0  # these two have a link of their own
    elif link.apart and layer.blocks:
        per = meetings.reciprocals[U(index)]
        least = most = meetings.rates[U(index), U(k * layer.classes + m)] * per[U(k)] * per[U(m)]
    elif layer.closed and layer.status == MET:
        form, totals = meetings.parameters[U(index)], meetings.totals[U(index)]
        keys, low, high = form[int(form[KEYS_AT]) :], totals[LOW, NOW], totals[HIGH, NOW]
        least = most = call_entry(layer.address, k, m, False, high, low if layer.moving else high, keys)
        if layer.moving:
            most = call_entry(layer.address, k, m, False, low, high, keys)
    least = least * activity[LOW, U(i)] * activity[LOW, U(j)]
    return least, most * activity[HIGH, U(i)] * activity[HIGH, U(j)]


@internal
def moving_rate(meetings: Meetings, index: int, now: Floats, i: int, j: int) -> float:
    """c_i c_j g in a layer whose activity is ``moving``, at the values ``now``."""
    form, totals = meetings.parameters[index], meetings.totals[index, NOW, NOW]
    slots, classes, wanted = meetings.activity_slot[index], meetings.classes[index], meetings.wanted
    if min(now[slots[i]], now[slots[j]]) < _NO_ACTIVITY:
        return 0.0
    for k in range(len(wanted)):
        wanted[k] = 0.0
    for group in range(len(slots)):
        wanted[classes[group]] += now[slots[group]] * meetings.sizes[NOW, group]
    add_up(form, wanted, totals)
    address, keys = meetings.layers[index].address, form[int(form[KEYS_AT]) :]
    entry = call_entry(address, classes[i], classes[j], False, totals, totals, keys)
    return now[slots[i]] * now[slots[j]] * entry
