"""The explicit solver: the method in `tableau`, compiled.

The step size follows the PI controller of Hairer and Wanner (1996, section IV.2).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ode import kernel, tableau
from stimix.formulas.operations import RAMP
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import compiled_bare, internal, internal_inlined

ARRIVED, PAUSED, UNSOUND, STUCK, TOO_MANY = range(5)
"""Why `step` has returned."""

NOW, STEP, LAST_ERROR, FILLED, TAKEN, STRETCH, EARLIEST, LATEST = range(8)
"""The places in `Work.clock`. The rules are read at no time beyond the last two."""

MOST_PEOPLE = 1e30
PRECISELY = 1e-7
"""How closely the time of a fault is found, as a share of the stretch."""

_DRIFT = 0.01  # of the tolerance: how far the sizes may move before M is evaluated anew

_STEPS_BETWEEN_LOOKS = 16

LAST_STAGE = tableau.STAGES - 1

Callback = Callable[[float, int], bool]
"""``callback(time, stage)`` writes the slope at `Work.trial` to that stage, and says if all is sound."""


class Work(NamedTuple):
    """The solver's state. ``y`` has the compartments, then running totals that nothing depends on.

    The last totals are those of the `lead` in each of the ``contests``. It jumps where a pulse may begin, so
    the control of their error makes the steps short there.
    """

    y: Floats
    trial: Floats
    slopes: Floats  # by stage, with a spare number after those of y
    clock: Floats
    compartments: int
    heads: Floats  # the people in each compartment if growth is to be taken out, and otherwise empty
    contests: Ints  # see `Values.contests`
    relative_error: float
    absolute_error: float
    longest_step: float


@internal
def take_out_growth(heads: Floats, x: Floats, change: Floats) -> float:
    """Turn a slope into that of a population which keeps its size, and return the rate of growth."""
    gained, alive = 0.0, 0.0
    for k in range(len(heads)):
        gained += heads[k] * change[k]
        alive += heads[k] * x[k]
    growth = gained / alive if alive > 0 else 0.0
    for k in range(len(heads)):
        change[k] -= growth * x[k]
    return growth


@register_jitable(_nrt=False)
def lead(x: Any, y: Any) -> Any:
    """1 if x is ahead and -1 if y is. It is 0 within a ramp, along which the ODE may slide."""
    level = 2 * RAMP * np.minimum(np.abs(x), np.abs(y)) + 1e-9
    return 1.0 * (x - y > level) - 1.0 * (y - x > level)


@internal_inlined
def _slope(
    tables: kernel.Tables | None, callback: Callback | None, work: Work, time: float, stage: int
) -> bool:
    time, sound = min(max(time, work.clock[EARLIEST]), work.clock[LATEST]), True
    if tables is not None:
        sound = kernel.slope(
            tables, time, work.trial, work.slopes[stage], False, _DRIFT * work.relative_error
        )
        first = len(work.y) - len(work.contests)
        for k in range(len(work.contests)):
            x, y = tables.values[work.contests[k, 0]], tables.values[work.contests[k, 1]]
            work.slopes[stage, first + k] = lead(x, y)
    if callback is not None:
        sound = callback(time, stage) != 0
    take_out_growth(work.heads, work.trial, work.slopes[stage])
    return sound


@internal
def _combine(y: Floats, slopes: Floats, weights: Floats, h: float, count: int, out: Floats) -> None:
    for k in range(count):
        out[k] = y[k]
    for stage in range(len(weights)):
        weight, slope = h * weights[stage], slopes[stage]
        for k in range(count if weight != 0 else 0):
            out[k] += weight * slope[k]


@register_jitable(error_model="numpy", _nrt=False, fastmath={"reassoc"})
def _error(work: Work, h: float) -> float:
    """The step's error over that allowed: the root mean square of the compartments, or of the totals."""
    y, trial, slopes, worst = work.y, work.trial, work.slopes, 0.0
    for first, last in ((0, work.compartments), (work.compartments, len(y))):
        total = 0.0
        for k in range(np.uint64(first), np.uint64(last)):
            error = 0.0
            for stage in range(tableau.STAGES):
                error += tableau.ERROR[stage] * slopes[stage, k]
            total += (
                error / (work.absolute_error + work.relative_error * max(abs(y[k]), abs(trial[k])))
            ) ** 2
        worst += total / max(last - first, 1)
    return h * math.sqrt(worst)


@compiled_bare
def step(
    tables: kernel.Tables | None,
    callback: Callback | None,
    work: Work,
    stretches: Floats,
    most_steps: int,
    times: Floats,
    found: Floats,
    weights: Floats,
) -> int:
    """Go on for about so many steps. A stretch is a row: end, EARLIEST, LATEST and longest first step."""
    clock = work.clock
    clock[TAKEN] = 0
    while True:
        status = _within(
            tables, callback, work, stretches[int(clock[STRETCH]), 0], most_steps, times, found, weights
        )
        if (
            status != ARRIVED
            or not enter(clock, stretches, int(clock[STRETCH]) + 1)
            or clock[TAKEN] >= most_steps
        ):
            return status


@register_jitable(_nrt=False)
def enter(clock: Floats, stretches: Floats, index: int) -> bool:
    """Begin a stretch. False if there is none left."""
    clock[STRETCH] = index
    if index < len(stretches):
        clock[EARLIEST], clock[LATEST] = stretches[index, 1], stretches[index, 2]
        clock[STEP] = min(clock[STEP], stretches[index, 3])
    return index < len(stretches)


@internal
def _within(
    tables: kernel.Tables | None,
    callback: Callback | None,
    work: Work,
    end: float,
    most_steps: int,
    times: Floats,
    found: Floats,
    weights: Floats,
) -> int:
    """Go towards ``end``, and write y to ``found`` at the ``times`` that are passed.

    Only a state that the solver accepts has to be sound. After UNSOUND, `Work.trial` is the first that is
    not, at NOW. ``weights`` is room for seven numbers.
    """
    y, trial, slopes, clock = work.y, work.trial, work.slopes, work.clock
    now, h, filled, rejected = clock[NOW], clock[STEP], int(clock[FILLED]), False
    _combine(y, slopes, weights[:0], 0.0, len(y), trial)
    if not _slope(tables, callback, work, now, LAST_STAGE):
        return UNSOUND
    _combine(slopes[LAST_STAGE], slopes, weights[:0], 0.0, len(y), slopes[0])
    status, nearly, taken, longest = PAUSED, PRECISELY * (end - now), 0, work.longest_step
    while taken < most_steps or rejected:
        # Error control alone would find the limit of stability by overstepping it, time and again.
        if tables is not None:  # noqa: SIM102 (Numba drops a branch only for this test alone)
            if taken % _STEPS_BETWEEN_LOOKS == 0 and not rejected:
                longest = min(work.longest_step, tableau.STABLE / kernel.fastest_rate(tables, trial))
        taken += 1
        wanted = min(h, longest)
        arrives = now + 1.01 * wanted >= end
        h, sound = end - now if arrives else wanted, True
        for stage in range(1, tableau.STAGES):
            _combine(
                y,
                slopes,
                tableau.A[stage, :stage],
                h,
                len(y) if stage == LAST_STAGE else work.compartments,
                trial,
            )
            sound = _slope(tables, callback, work, now + tableau.C[stage] * h, stage)
        error = _error(work, h)
        if now + h == now:
            status = STUCK
            break
        if not sound and h <= max(nearly, 1e-14 * abs(now)):
            now, status = now + h, UNSOUND
            break
        if not (sound and error <= 1):
            h *= max(0.2, 0.9 * error**-0.2) if 1 < error < math.inf else 0.5
            rejected = True
            continue
        after = end if arrives else now + h
        while filled < len(times) and times[filled] <= after:
            share = (times[filled] - now) / h
            for stage in range(tableau.STAGES):
                row = tableau.WITHIN[stage]
                weights[stage] = share * (row[0] + share * (row[1] + share * (row[2] + share * row[3])))
            _combine(y, slopes, weights, h, len(y), found[filled])
            filled += 1
        too_many = False
        for k in range(len(y)):
            y[k], slopes[0, k] = trial[k], slopes[LAST_STAGE, k]
            too_many |= trial[k] > MOST_PEOPLE
        factor = min(0.9 * max(error, 1e-10) ** -0.17 * clock[LAST_ERROR] ** 0.04, 1.0 if rejected else 10.0)
        now, h, clock[LAST_ERROR], rejected = (
            after,
            max(h * factor, wanted * arrives),
            max(error, 1e-4),
            False,
        )
        if too_many or arrives:
            status = TOO_MANY if too_many else ARRIVED
            break
    clock[NOW], clock[STEP], clock[FILLED] = now, min(h, longest), filled
    clock[TAKEN] += taken
    return status
