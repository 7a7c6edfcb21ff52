"""Bounds on the values that follow time or people, for as long as one table of bounds lasts."""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.cells import Cells, slack
from abm.refresh import drift_allowed
from stimix.errors import ScenarioError
from stimix.formulas import program
from stimix.formulas.program import CONSTANT, FOLLOWS_PEOPLE, FOLLOWS_TIME, SOUND, TIME
from stimix.model.rules import Period
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import compiled_bare, inlined, internal, internal_inlined

NOW, LOW, HIGH = range(3)
_FREE, _NONE_EMPTIES, _EXACT = range(3)  # how far the tallies may move
_OUT_OF_RANGE = -1e-11  # as good as 0 for a bound, and yet `in_doubt` sees it
_SHORTEST = 1e-10  # the share of the run over which values that have no bound count as constant


class Varying(NamedTuple):
    """A period's values, and what it takes to keep them."""

    code: Ints
    values: Floats  # by NOW, LOW or HIGH, and slot. Of NOW, only the tallies are always up to date
    tally_slots: Ints
    tallies_from: Ints  # a cell counts in the slots of ``tallies`` from this to the next cell's
    tallies: Ints
    used: Ints  # the varying slots that the bounds are made from
    held: Ints  # those of them that stand still between two tables, being activities that M is filled from
    tight: Ints  # those of the held that follow people, whose tallies may then drift no more than sizes
    checks: Ints  # rows of a slot that follows people, and the slots of its least and greatest value
    breaks: Floats  # empty if nothing follows time


def lay_out(period: Period, cells: int, used: Ints, held: Ints) -> Varying:
    """``used`` and ``held`` may have constant slots too, and any more than once."""
    values, tallies = period.values, period.values.tallies
    order = np.argsort(tallies.cells, kind="stable")
    instructions = values.code[1 : values.code[0]].reshape(-1, 4)
    checks = instructions[instructions[:, 0] == program.CHECK, 1:]
    used, held = (np.unique(slots[values.follows[slots] != CONSTANT]) for slots in (used, held))
    timed = values.vary and (values.follows[instructions[:, 1]] & FOLLOWS_TIME).any()
    return Varying(
        np.array(values.code),
        np.tile(values.start, (3, 1)),
        np.array(tallies.slots, np.int64),
        np.searchsorted(tallies.cells[order], np.arange(cells + 1)),
        np.repeat(tallies.slots, np.diff(tallies.first)).astype(np.int64)[order],
        used,
        held,
        held[values.follows[held] & FOLLOWS_PEOPLE > 0],
        np.ascontiguousarray(checks[values.follows[checks[:, 0]] & FOLLOWS_PEOPLE > 0]),
        np.append(values.breaks, np.inf) if timed or TIME in used else np.zeros(0),
    )


@inlined
def vary(varying: Varying) -> bool:
    """Whether any value changes within the period."""
    return varying.code[0] > 1


@compiled_bare
def evaluate(code: Ints, now: Floats, time: float) -> int:
    """Bring the values to this time. Returns what `program.evaluate` does."""
    now[TIME] = time
    return program.evaluate(code, now)


@internal
def count_tallies(varying: Varying, cells: Cells) -> None:
    """Count the people whom formulas read."""
    now = varying.values[NOW]
    for slot in varying.tally_slots:
        now[slot] = 0.0
    for cell in range(len(cells)):
        for place in range(varying.tallies_from[cell], varying.tallies_from[cell + 1]):
            now[varying.tallies[place]] += cells[cell].people


@internal_inlined
def shift_tallies(varying: Varying, origin: int, target: int) -> tuple[bool, bool]:
    """Follow one person. Returns whether the tallies are within their bounds, and if one is a small count."""
    first, tallies, values = varying.tallies_from, varying.tallies, varying.values
    inside, small = True, False
    for place in range(first[origin], first[origin + 1]):
        values[NOW, np.uint64(tallies[np.uint64(place)])] -= 1
    for place in range(first[target], first[target + 1]):
        slot = np.uint64(tallies[np.uint64(place)])
        values[NOW, slot] += 1
        inside &= values[NOW, slot] <= values[HIGH, slot]
        small |= values[NOW, slot] < 125
    for place in range(first[origin], first[origin + 1]):
        slot = np.uint64(tallies[np.uint64(place)])
        inside &= values[NOW, slot] >= values[LOW, slot]
        small |= values[NOW, slot] < 125
    return inside, small


@internal_inlined
def _usable(varying: Varying, span: float, step: float) -> bool:
    """Whether every bound is finite, and no held value moves by more than the share ``step``."""
    low, high = varying.values[LOW], varying.values[HIGH]
    usable = True
    for slot in varying.used:
        low[slot], high[slot] = max(low[slot], _OUT_OF_RANGE), max(high[slot], 0.0)
        usable &= high[slot] < 1e100
    for slot in varying.held:
        usable &= high[slot] - low[slot] <= step * max(high[slot], 1 / span)
    return usable


@internal
def bound_values(
    varying: Varying, time: float, until: float, width: float, span: float, people: int
) -> tuple[int, float]:
    """Bound the values from ``time`` on, in a run of length ``span``.

    Returns the check that fails at ``time`` or SOUND, and the time at which the bounds end: ``until``, a
    break in a series, or as far as finite bounds reach.
    """
    now, low, high = varying.values[NOW], varying.values[LOW], varying.values[HIGH]
    failed = evaluate(varying.code, now, time)
    if failed != SOUND:
        return failed, until
    for moment in varying.breaks:
        if time < moment < until:
            until = moment
    step = min(0.01, 0.2 / (1 + people) ** (1 / 3))
    freedom = _FREE
    while True:
        for slot in varying.tally_slots:
            room = slack(now[slot], width)
            if freedom == _EXACT or (freedom == _NONE_EMPTIES and now[slot] == 0):
                room = 0
            elif len(varying.tight):
                room = min(room, drift_allowed(now[slot]))
            least = 0.0 if freedom == _FREE else min(now[slot], 1.0)
            low[slot], high[slot] = max(now[slot] - room, least), now[slot] + room
        low[TIME], high[TIME] = time, max(time, np.nextafter(until, -math.inf))
        program.bound(varying.code, low, high)
        if _usable(varying, span, step):
            return SOUND, until
        if freedom < _EXACT and len(varying.tally_slots):
            freedom += 1
        elif len(varying.breaks) and until - time > max(_SHORTEST * span, 1e-14 * abs(time)):
            until = (time + until) / 2
        else:
            for slot in range(len(now)):
                low[slot] = high[slot] = now[slot]
            return SOUND, until


@internal_inlined
def in_doubt(varying: Varying) -> bool:
    """Whether the people could take a value out of its range without leaving their own bounds."""
    low, high = varying.values[LOW], varying.values[HIGH]
    doubt = False
    for row in range(len(varying.checks)):
        slot, least, most = varying.checks[row, 0], varying.checks[row, 1], varying.checks[row, 2]
        doubt |= low[slot] < high[least] or high[slot] > low[most]
    return doubt


def failure(period: Period, varying: Varying, sound: float, broken: float, check: int) -> ScenarioError:
    """The model's error. If time alone has broken the value, it is that of the moment when it did."""
    code, values = varying.code, varying.values[NOW]
    trial = values.copy()
    precision = 1e-6 * (broken - sound)
    if evaluate(code, trial, sound) == SOUND:
        while broken - sound > precision and sound < (middle := (sound + broken) / 2) < broken:
            if (failed := evaluate(code, trial, middle)) == SOUND:
                sound = middle
            else:
                broken, check, values = middle, failed, trial.copy()
    return period.values.failure(check, values)
