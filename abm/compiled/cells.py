"""Where the people are: for each cell, a stretch of one array that lists its members' numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimix.plumbing.arrays import Ints
from stimix.plumbing.jit import compiled, inlined, internal

Cells = NDArray[np.void]
Members = NDArray[np.uint32]

ONE, POPULATION, EXTRA_CELLS = -2, -1, 2
"""The cells that follow the real ones: one that always holds 1, and the size of the population."""

NO_GROUP = -1
_CALM_SLACK = 2.2  # the most for a cell in which nobody has arrived of late

CELL = np.dtype(
    [
        ("people", "i8"),
        ("cap", "i8"),  # the kernel's bound on the people
        ("first", "i8"),  # where the cell's stretch begins
        ("room", "i8"),  # how long the stretch is
        ("group", "i8"),  # in whose size its people count, for mixing; NO_GROUP if they are inactive
        ("arrivals", "f4"),  # of late
        ("calm", "f4"),  # the share of the usual slack that it can do without, as few arrive
    ],
    align=True,
)
MOVE = np.dtype(
    [
        ("taken", "i8"),  # the place that a person leaves
        ("last", "i8"),  # the end of that stretch, whose member fills the gap
        ("seat", "i8"),  # where the person goes
    ],
    align=True,
)
OUTSIDE = -1  # in place of ``taken`` for an entry, and of ``seat`` for an exit


@internal
def make_moves(clock: Any, moves: NDArray[np.void], members: Members) -> None:
    """Carry out the pending moves in order, and give the newcomers their numbers.

    Done many at a time, their waits for memory overlap, which matters once people outgrow the CPU's cache.
    """
    for index in range(clock.pending):
        move = moves[index]
        if move.taken == OUTSIDE:
            person = np.uint32(clock.next_person)
            clock.next_person += 1
        else:
            person = members[np.uint64(move.taken)]
            members[np.uint64(move.taken)] = members[np.uint64(move.last)]
        if move.seat != OUTSIDE:
            members[np.uint64(move.seat)] = person
    clock.pending = 0


@compiled
def populate(cells: Cells, counts: Ints, members: Members) -> Members:
    """Number the starting people in order of cell. Room that an earlier replicate needed is kept."""
    cells[ONE].people, cells[POPULATION].people = 1, counts.sum()
    length = 0
    for index in range(len(counts)):
        cell = cells[index]
        cell.people, cell.first, cell.room = counts[index], length, max(cell.room, _room(counts[index]))
        length += cell.room
    if length > len(members):
        members = np.empty(length, np.uint32)
    person = 0
    for index in range(len(counts)):
        first = cells[index].first
        for place in range(counts[index]):
            members[first + place] = person + place
        person += counts[index]
    return members


@inlined
def slack(people: float, width: float) -> int:
    """By how many a count may change before the bounds that rest on it are set anew."""
    return int(width * (1.0 + math.sqrt(people)))


@internal
def find_calm(cells: Cells) -> None:
    """Make each cell's slack go with the root of its arrivals, and begin to forget those."""
    usual = 2000 + 8 * len(cells)
    total = 0.0
    for cell in cells:
        if cell.people > cell.cap:
            cell.arrivals = 2 * cell.arrivals + 2  # it has outgrown its cap
        total += cell.arrivals
    kept = min(1.0, 8 * usual / total)
    for cell in cells:
        cell.calm = max(0.0, 1 - math.sqrt(usual * cell.arrivals / total) / (1 + math.sqrt(cell.people)))
        cell.arrivals *= kept


@internal
def set_caps(cells: Cells, width: float) -> bool:
    """Give each cell a cap a little above its people. False if some cell lacks the room for it."""
    fits = True
    for index in range(len(cells)):
        cell = cells[index]
        usual = width * (1.0 + math.sqrt(cell.people))
        cell.cap = cell.people + int(usual * (1 - cell.calm) + min(width * cell.calm, _CALM_SLACK))
        fits &= index >= len(cells) - EXTRA_CELLS or cell.cap + 2 <= cell.room  # one act can add two
    cells[ONE].cap = 1
    return fits


@compiled
def with_more_room(cells: Cells, members: Members) -> Members:
    """Move everyone to a longer array, in which each cell can grow to well beyond its cap."""
    length = 0
    for cell in cells[:-EXTRA_CELLS]:
        cell.room = max(cell.room, _room(cell.cap))
        length += cell.room
    moved = np.empty(length, np.uint32)
    first = 0
    for cell in cells[:-EXTRA_CELLS]:
        for place in range(cell.people):
            moved[first + place] = members[cell.first + place]
        cell.first = first
        first += cell.room
    return moved


@compiled
def _room(people: int) -> int:
    return 2 * people + 256
