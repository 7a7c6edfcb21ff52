"""What both engines' clocks have in common: how they are first set, and when they are due."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stimix.basics.lengths import Length
from stimix.model.rules import FIXED, NONE, Rules, Underway, Wait
from stimix.plumbing.arrays import Bools, Floats, Ints

SETTING = np.dtype([("person", "i8"), ("clock", "i8"), ("aged", "f8"), ("due", "f8")])
"""A clock that is set as a period begins. It has ``aged`` so long already, which is NaN if nobody knows."""

_LEAST_SAMPLE = 1000


@register_jitable(error_model="numpy", _nrt=False)
def on_time(due: Any, reports: Floats) -> Any:
    """A time, or the reporting time that it misses by rounding alone. So ten waits of 0.1 end at 1."""
    every, last = reports[1] - reports[0], len(reports) - 1
    nearest = reports[np.int64(np.minimum((due - reports[0]) / every + 0.5, last))]
    rounding = 1e-9 * every + 1e-13 * np.abs(due)
    due = due + (nearest - due) * (np.abs(nearest - due) <= rounding)
    return due + (reports[last] - due) * (np.abs(reports[last] - due) <= rounding)


def first_settings(
    rules: Rules, index: int, cells: Ints, reports: Floats, rng: np.random.Generator
) -> NDArray[np.void]:
    """The clocks that a period starts, for people in these cells: those that were not running before it."""
    period, space, found = rules.periods[index], rules.space, [np.zeros(0, SETTING)]
    earlier = {each.clock: each.runs for each in rules.periods[index - 1].waits} if index else {}
    values = period.values.at(period.start, np.bincount(cells, minlength=space.cells))
    underway = None if index else rules.underway
    rows = _rows_of(underway, cells, rng) if underway else cells[:0]
    for wait in period.waits:
        starts = wait.runs & ~earlier[wait.clock] if wait.clock in earlier else wait.runs
        people = np.flatnonzero(starts[cells])
        settings, left = np.zeros(len(people), SETTING), np.zeros(len(people))
        groups, lengths = cells[people] // space.stages, wait.by_group(values)
        fresh = np.ones(len(people), bool)
        if underway and (running := underway.clocks.get(wait.event)):
            stage = running.stage[rows[people]]
            fresh, settings["aged"] = stage == NONE, np.nan
            for length, some in _by_length(running.lengths(lengths), groups, ~fresh):
                left[some] = _left_from(length, running.stages, stage[some], rng)
        for length, some in _by_length(lengths, groups, fresh):
            settings["aged"][some], left[some] = _drawn(wait, length, int(some.sum()), rng)
        settings["person"], settings["clock"] = people, wait.clock
        settings["due"] = on_time(period.start + left, reports) if wait.kind == FIXED else period.start + left
        found.append(settings)
    return np.concatenate(found)


def _by_length(lengths: tuple[Length, ...], groups: Ints, among: Bools) -> Iterator[tuple[Length, Bools]]:
    """Each length that some of these people have, with those people."""
    numbers = {length: number for number, length in enumerate(dict.fromkeys(lengths))}
    own, different = np.array([numbers[each] for each in lengths])[groups], list(numbers)
    for number in np.flatnonzero(np.bincount(own[among])):
        yield different[number], among & (own == number)


def _drawn(wait: Wait, length: Length, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The time that so many people have waited, and the time that they have left."""
    if not wait.underway:
        return np.zeros(count), length.at_scores(
            rng.standard_normal(count) if length.shape else np.zeros(count)
        )
    whole = length.met_underway(count, rng)
    aged = whole * rng.random(count)
    return aged, whole - aged


def _rows_of(underway: Underway, cells: Ints, rng: np.random.Generator) -> Ints:
    """For people in these cells, a row of the burn-in's each. A cell that has none borrows the nearest."""
    order = np.argsort(underway.cell, kind="stable")
    listed = underway.cell[order]
    shares = underway.people[order] / np.bincount(listed, underway.people[order])[listed]
    first, last = (np.searchsorted(listed, cells, side) for side in ("left", "right"))
    ends = np.append(0.0, shares.cumsum())
    found = np.searchsorted(ends, ends[first] + rng.random(len(cells)), "right") - 1
    return order[np.minimum(np.clip(found, first, np.maximum(last - 1, first)), len(order) - 1)]


def _left_from(length: Length, count: int, stages: Ints, rng: np.random.Generator) -> Floats:
    """The time left for people in these of the ODE's stages.

    Each keeps their rank among those of a steady state, so that a fixed wait is not outlasted.
    """
    chain = length.chain(count)
    left = chain.remaining(stages, rng)
    if length.is_erlang and length.stages_wanted <= count:
        return length.mean * left
    size = max(len(stages), _LEAST_SAMPLE)
    in_chain = np.sort(chain.remaining(rng.choice(count, size, p=chain.steady), rng))
    in_truth = np.sort(length.met_underway(size + 1, rng) * rng.random(size + 1))
    rank = np.searchsorted(in_chain, left) + rng.random(len(left))
    return np.asarray(np.interp(rank - 0.5, np.arange(size + 1), in_truth))
