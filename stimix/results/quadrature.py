"""Adding up over windows of time: a value × the time that passes, or × the events that happen.

A window is cut into pieces, each of which has three nodes. They take the time by Simpson's rule, and share
the events of the piece so that the sum is exact for a quadratic value and a linear rate. Where the ODE can be
solved again, a piece is also worked out as two halves, and is cut further until both ways agree.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stimix.errors import StimixWarning
from stimix.formulas.evaluation import Array
from stimix.formulas.timing import inside, margin
from stimix.plumbing.arrays import Floats, Ints
from stimix.results.points import Course, Part, Reading

_OF_THE_TIME = np.array([1, 4, 1]) / 6
_OF_THE_EVENTS = np.array([[3, 4, -1], [-1, 4, 3]]) / 6  # by half and node
_WHOLE_AND_HALVES = np.array([[0, 2, 4], [0, 1, 2], [2, 3, 4]])  # nodes, among the five of a piece

_FEWEST_PIECES = 32
_AGREEMENT = 2e-5  # of a window's total. What is left after extrapolation is far less
_NEGLIGIBLE = 1e-4  # of the largest window's total: a smaller one has the absolute error of this one
_BURST = 0.1  # of all events of one name, in a quarter of a piece
_MOST_ROUNDS, _MOST_NEW_PIECES = 12, 20_000


class Nodes(NamedTuple):
    """The points at which a value is wanted."""

    window: Ints
    times: Floats  # just within their piece, as a value may jump at its ends
    durations: Floats
    people: Reading
    events: Reading


def subdivided(edges: Floats, parts: Floats | Ints | int) -> Floats:
    """Each stretch between two edges, in so many equal parts, rounded up."""
    counts = np.broadcast_to(np.ceil(parts).astype(np.int64), len(edges) - 1).clip(min=1)
    stretch, step = _ranges(np.zeros_like(counts), counts)
    return np.append(edges[stretch] + step * (np.diff(edges) / counts)[stretch], edges[-1])


def _ranges(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """All whole numbers from each ``first`` to before its ``last``: the range's index, and the number."""
    counts = (last - first).clip(min=0)
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) + (first - counts.cumsum() + counts)[index]


def overlapping(edges: Floats, starts: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """Each window with each of the pieces that it overlaps, in order."""
    first = (edges.searchsorted(starts, "right") - 1).clip(min=0)
    last = edges.searchsorted(ends).clip(max=len(edges) - 1)
    return _ranges(first, np.where(ends > starts, last, first))


def by_window(values: Array, window: Ints, count: int) -> Array:
    """Add up along the last axis but one, whose entries belong to these windows, in order."""
    found = np.zeros((*values.shape[:-2], count, values.shape[-1]))
    if len(window):
        present, first = np.unique(window, return_index=True)
        found[..., present, :] = np.add.reduceat(values, first, axis=-2)
    return found


@np.errstate(invalid="ignore")
def integrals(
    value: Callable[[Nodes], Array], course: Course, starts: Floats, ends: Floats, edges: Floats
) -> Array:
    """By window and group, the sum of what ``value`` gives by node and group.

    ``edges`` rise, and are the times at which the value jumps, bends or turns. It is added up over the pieces
    between them that overlap the window.
    """
    edges = subdivided(edges, np.diff(edges) / np.ptp(edges) * _FEWEST_PIECES * (1 - 1e-9))
    most = len(edges) + _MOST_NEW_PIECES
    for _ in range(_MOST_ROUNDS):
        window, piece = overlapping(edges, starts, ends)
        grid = subdivided(edges, 4)
        known = course.covering(grid)
        places = 4 * piece[:, None, None] + _WHOLE_AND_HALVES[: 3 if course.solve else 1]
        found = value(_nodes(known, grid, places.reshape(-1, 3), window.repeat(places.shape[1])))
        found = found.reshape(*found.shape[:-2], *places.shape, found.shape[-1]).sum(axis=-2)
        if course.solve is None:
            return by_window(found[..., 0, :], window, len(starts))
        halves = found[..., 1, :] + found[..., 2, :]
        gaps = halves - found[..., 0, :]
        excess = np.where(_bursts(known, grid), 4.0**4, 0.0)
        np.maximum.at(excess, piece, _excess(halves, gaps, window, len(starts)))
        excess[np.diff(edges) < 1e4 * margin(edges[0], edges[-1])] = 0.0
        if excess.max() <= 1 or len(edges) > most:
            break
        edges = subdivided(edges, np.where(excess > 1, np.clip(2 * excess ** (1 / 4), 2, 16), 1))
    if excess.max() > 1:
        warnings.warn(
            "a total over time has not settled, and may be off by more than 1 in 10,000; look for a value "
            "that has no bound, or that jumps very often",
            StimixWarning,
            stacklevel=2,
        )
    return by_window(np.where(np.isfinite(gaps), halves + gaps / 15, halves), window, len(starts))


def _nodes(course: Course, grid: Floats, places: Ints, window: Ints) -> Nodes:
    """``places`` has the three of each piece in the grid."""
    start, middle, end = places.T.repeat(3, axis=1)
    times = np.clip(grid[places.ravel()], *inside(grid[start], grid[end], (grid[0], grid[-1])))
    durations = (grid[end] - grid[start]) * np.tile(_OF_THE_TIME, len(places))
    early, late = np.tile(_OF_THE_EVENTS, len(places))
    events = Reading(course, grid, [Part(middle, start, early), Part(end, middle, late)])
    return Nodes(window.repeat(3), times, durations, Reading(course, grid, [Part(places.ravel())]), events)


def _excess(values: Array, gaps: Array, window: Ints, count: int) -> Floats:
    """For each piece of each window, its gap over that which is allowed."""
    sizes, errors = (np.abs(np.where(np.isfinite(gaps), each, 0.0)) for each in (values, gaps))
    totals = by_window(sizes, window, count)
    allowed = _AGREEMENT * (totals + _NEGLIGIBLE * totals.max(axis=-2, keepdims=True)) + 1e-12
    excess = (errors / allowed[..., window, :]).max(axis=-1)
    return excess.reshape(-1, len(window)).max(axis=0)


def _bursts(course: Course, grid: Floats) -> Array:
    """The pieces in which so much happens that the people at the nodes may not show it."""
    so_far = course.events.sum(axis=-1).cumsum(axis=-2)[..., course.times.searchsorted(grid), :]
    counts = np.diff(so_far, axis=-2)
    burst = (counts > _BURST * counts.sum(axis=-2, keepdims=True) + 1e-3).any(axis=-1)
    return burst.reshape(-1, (len(grid) - 1) // 4, 4).any(axis=(0, 2))
