"""When values of time jump, and when they turn. The formulas' own interval bounds find both.

A solver that stops at these times cannot step over a pulse, however short, since between two of them every
part of every formula only rises or only falls.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from stimix.formulas import operations as op
from stimix.formulas import program
from stimix.formulas.program import FOLLOWS_TIME, TIME
from stimix.formulas.slots import Slots
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import compiled, internal

_HIDDEN = 0.25  # how far a value may pass those at the ends of a stretch, as a share of them
_WIDEST_ANGLE = 1.5  # radians, within which a sine turns once at most
_SHORTEST = 1e-10  # of the span: a pulse that is shorter is not sought
_ALWAYS_SPLIT = 2.0**-14  # of the span. Below it, each split uses up some credit, which each find restores
_CREDIT = 5000

Times = TypeVar("Times", float, Floats)


class _Search(NamedTuple):
    """The slots to watch, the code that works them out, and the slots of the angles in it."""

    watched: Ints
    code: Ints
    angles: Ints

    @classmethod
    def of(cls, slots: Slots, watched: Sequence[int]) -> _Search:
        behind = slots.varying_behind(watched)
        steps = (slots.instructions[slot] for slot in behind)
        angles = [angle for operation, angle, *_ in steps if operation in (op.SIN, op.COS)]
        return cls(np.array(watched, np.int64), slots.code(behind, ()), np.array(angles, np.int64))

    def times(self, values: Floats, edges: Floats, *, jumps: bool) -> Floats:
        if not len(self.watched) or edges[-1] <= edges[0]:
            return np.zeros(0)
        ends = edges[:-1], edges[1:]
        stretches = np.column_stack(ends if jumps else inside(*ends, (edges[0], edges[-1])))
        return np.unique(_search(*self, np.array(values), stretches, jumps))


class Timing(NamedTuple):
    """What is needed to find the times, for any numbers in the slots."""

    knots: Ints  # the slots of the times of series
    steps: _Search
    curves: _Search

    @classmethod
    def of(cls, slots: Slots, needed: Sequence[int]) -> Timing:
        """For the varying slots that are ``needed``."""
        instructions = {slot: slots.instructions[slot] for slot in needed if slot in slots.instructions}
        knots = [time for each in instructions.values() if each[0] >= program.LINEAR for time in each[1::2]]
        timed = [slot for slot in instructions if slots.follows[slot] == FOLLOWS_TIME]
        steps = [slot for slot in timed if instructions[slot][0] in op.COMPARISONS]
        curves = timed if any(_can_turn(slots, *instructions[slot]) for slot in timed) else []
        return cls(np.unique(np.array(knots, np.int64)), _Search.of(slots, steps), _Search.of(slots, curves))

    def breaks(self, values: Floats, start: float, end: float) -> Floats:
        """When a series jumps or bends; and within the span, the first moment of a comparison's new value."""
        knots = values[self.knots]
        return np.union1d(knots, self.steps.times(values, edges_within(knots, start, end), jumps=True))

    def turns(self, values: Floats, breaks: Floats, start: float, end: float) -> Floats:
        """Times near those at which some part of a formula stops rising or falling, between the breaks."""
        edges = edges_within(breaks, start, end)
        return self.curves.times(values, edges, jumps=False)


def _can_turn(slots: Slots, operation: int, *operands: int) -> bool:
    """Whether a result can turn where its operands do not."""
    if operation >= program.LINEAR:
        return bool(slots.follows[list(operands)].any())
    if operation < op.NEGATE and slots.follows[list(operands)].all():
        return True
    return operation in (op.POWER, op.ABS, op.SIN, op.COS)


def margin(start: float, end: float) -> float:
    """Within a span, times that are no further apart than this differ only by rounding."""
    return 1e-14 * max(abs(start), abs(end))


def inside(start: Times, end: Times, span: tuple[float, float]) -> tuple[Times, Times]:
    """The first and the last time at which to read a value in a stretch of a span.

    It may jump at either end, so they lie two margins within, which makes sure of the side.
    """
    near = 2 * margin(*span)
    return start + near, end - near


def edges_within(times: Floats, start: float, end: float) -> Floats:
    """The start, the end, and the times between them, of which those that differ by rounding count once."""
    near = margin(start, end)
    inner = np.unique(times[(times > start + near) & (times < end - near)])
    return np.concatenate([[start], inner[np.diff(inner, prepend=start) > near], [end]])


def with_edges(edges: Floats, times: Floats) -> Floats:
    """Rising edges, all of which stay, with those of the times between them that add to them."""
    more = edges_within(times, edges[0], edges[-1])[1:-1]
    after = np.searchsorted(edges, more)
    gaps = np.minimum(edges[after] - more, more - edges[after - 1])
    return np.union1d(edges, more[gaps > margin(edges[0], edges[-1])])


@compiled
def _search(
    watched: Ints, code: Ints, angles: Ints, values: Floats, stretches: Floats, jumps: bool
) -> Floats:
    """Halve each stretch until its bounds hide nothing, and note what happens from one part to the next."""
    before, after, low, high = values.copy(), values.copy(), values.copy(), values.copy()
    span, credit = stretches[-1, 1] - stretches[0, 0], _CREDIT
    direction, found = np.zeros(len(watched)), [0.0][:0]
    for stretch in range(len(stretches)):
        first = stretches[stretch, 0]
        before[TIME] = first
        program.evaluate(code, before)
        waiting = [stretches[stretch, 1]]
        while waiting:
            since, until = before[TIME], waiting[-1]
            after[TIME], low[TIME], high[TIME] = until, since, until
            program.evaluate(code, after)
            program.bound(code, low, high)
            middle, share = (since + until) / 2, (until - since) / span
            splits = since < middle < until and (share > _ALWAYS_SPLIT or credit > 0)
            if (
                splits
                and (jumps or share > _SHORTEST)
                and _hides(watched, angles, before, after, low, high, jumps)
            ):
                waiting.append(middle)
                credit -= share <= _ALWAYS_SPLIT
                continue
            waiting.pop()
            moved, turned = _follow(watched, before, after, direction)
            if moved if jumps else turned and since > first:
                found.append(until if jumps else since)
                credit = _CREDIT
            before, after = after, before
    return np.array(found)


@internal
def _hides(
    watched: Ints, angles: Ints, before: Floats, after: Floats, low: Floats, high: Floats, jumps: bool
) -> bool:
    """Whether more may happen within a stretch than the values at its ends show."""
    for slot in watched:
        least, most = min(before[slot], after[slot]), max(before[slot], after[slot])
        if not math.isfinite(before[slot] + after[slot]):
            continue
        if jumps and low[slot] < high[slot]:
            return True
        if max(high[slot] - most, least - low[slot]) > _HIDDEN * max(most, -least) + 1e-30:
            return True
    for slot in angles[: 0 if jumps else len(angles)]:
        if _WIDEST_ANGLE < high[slot] - low[slot] < math.inf:
            return True
    return False


@internal
def _follow(watched: Ints, before: Floats, after: Floats, direction: Floats) -> tuple[bool, bool]:
    """Renew each value's ``direction``. Returns whether any has moved, and whether any has turned."""
    moved, turned = False, False
    for index in range(len(watched)):
        change = after[watched[index]] - before[watched[index]]
        rounding = 1e-13 * abs(before[watched[index]]) + 1e-30
        now = 1.0 * (change > rounding) - 1.0 * (change < -rounding)
        moved |= now != 0
        turned |= now != direction[index]
        direction[index] = now
    return moved, turned
