"""Lists from which a member is drawn at random, such as the people of a cell, and the draws themselves."""

from array import array
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import float64, int64, typeof

from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import F, compiled

MISSED = -1
"""From a draw: the point fell on nothing."""

_COLUMNS = 16
_SIZES, _FLOATS, _INTS = typeof(array("d")), float64[::1], int64[::1]


def margin(counts: Floats) -> Floats:
    """How far counts may move before bounds are set anew. It affects the speed, and no probability."""
    return np.floor(1.5 * np.sqrt(counts)) + 1


class Rosters:
    """Numbered lists, with their sizes side by side in an `array`, which Python writes to fastest.

    ``stale`` says that the bounds on the rates may no longer hold, as when a roster has passed its capacity.
    """

    def __init__(self, count: int) -> None:
        self.members: list[list[Any]] = []
        self.sizes = array("d", [0.0]) * (count + -count % _COLUMNS)
        self.capacity = array("d", [np.inf]) * len(self.sizes)
        self.stale = True
        self._places: dict[int, dict[Any, int]] = {}

    def new(self, count: int = 1) -> int:
        """Open some rosters, and return the number of the first."""
        self.members += [[] for _ in range(count)]
        return len(self.members) - count

    def holds(self, roster: int, member: object) -> bool:
        return member in self._places.get(roster, ())

    def add(self, roster: int, member: object) -> None:
        members = self.members[roster]
        self._places.setdefault(roster, {})[member] = len(members)
        members.append(member)
        self.sizes[roster] = len(members)
        if len(members) > self.capacity[roster]:
            self.stale = True

    def remove(self, roster: int, member: object) -> None:
        """The last member takes the place that falls free."""
        members, places = self.members[roster], self._places[roster]
        place = places.pop(member)
        last = members.pop()
        self.sizes[roster] = len(members)
        if place < len(members):
            members[place], places[last] = last, place

    def reserve(self, rosters: Ints) -> Floats:
        """Give these rosters a capacity a little above their sizes, and return it."""
        sizes = np.frombuffer(self.sizes)[rosters]
        capacity = np.frombuffer(self.capacity)[rosters] = sizes + margin(sizes)
        return capacity


def _called_directly(*types: Any) -> Callable[[F], F]:
    """Compile for these types alone, which the caller must keep to. Checking them would double the time."""
    return lambda function: cast(Any, compiled(function)).compile(types)


@_called_directly(_SIZES, _FLOATS, _INTS, _FLOATS, float64)
def draw(sizes: Any, weights: Floats, first: Ints, rates: Floats, u: float) -> tuple[float, int, int, float]:
    """Lay the rates of every member's channels end to end, and see where the share ``u`` of the way falls.

    Roster r has the channels from ``first[r]`` to ``first[r + 1]``, whose rates add up to ``weights[r]``.
    Returns the total rate, the channel, the member's place, and the point within the channel's rate.
    """
    columns = np.zeros(_COLUMNS)  # summing every 16th roster is many times as fast as one long sum
    for start in range(0, len(sizes), _COLUMNS):
        for column in range(_COLUMNS):
            columns[column] += sizes[np.uint64(start + column)] * weights[np.uint64(start + column)]
    total = float(columns.sum())
    point = u * total
    column = 0
    while column < _COLUMNS - 1 and point >= columns[column]:
        point -= columns[column]
        column += 1
    for roster in range(column, len(sizes), _COLUMNS):
        if point < sizes[roster] * weights[roster]:
            place = int(min(point / weights[roster], sizes[roster] - 1))
            point = max(point - place * weights[roster], 0.0)
            for channel in range(first[roster], first[roster + 1]):
                if point < rates[channel]:
                    return total, channel, place, point
                point -= rates[channel]
            break
        point -= sizes[roster] * weights[roster]
    return total, MISSED, 0, 0.0


@_called_directly(_SIZES, _INTS, _FLOATS, float64)
def find(sizes: Any, rosters: Ints, weights: Floats, point: float) -> tuple[int, int, float]:
    """Give each member of ``rosters[k]`` a stretch of ``weights[k]``, and see on whom a point falls.

    Returns k, the member's place, and the point within that member's stretch.
    """
    for k in range(len(rosters)):
        size = sizes[rosters[k]]
        if point < size * weights[k]:
            place = int(min(point / weights[k], size - 1))
            return k, place, max(point - place * weights[k], 0.0)
        point -= size * weights[k]
    return MISSED, 0, 0.0
