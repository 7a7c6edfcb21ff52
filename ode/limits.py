"""The limits of formulas as the infected vanish, which R0 and the chance of extinction need.

Nearly all formulas are continuous there. But the rate min(2 I, slots) / I is 0 at I = 0 and 2 for any case,
so it is read with a trace of infected people. The limit of J / (I + J) also depends on the mix of that trace
over the cells. It is the mix of the solution that grows or fades at a steady rate, so that R0 is 1 at the
ODE's threshold.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ode.infection_free import touched
from ode.invasion import Invasion
from ode.models import flows_of, starting_state
from stimix import StimixWarning
from stimix.errors import bad_key
from stimix.formulas.program import AT_ONCE
from stimix.model.rules import Period, Rules
from stimix.model.values import Values
from stimix.plumbing.arrays import Bools, Floats, Ints

_TRACE = 1e-9  # of the population
_DECADES = 280  # by which a trace may shrink, for a value that nears its limit slowly
_MOST_ROUNDS = 500


def while_rare(
    rules: Rules, period: Period, people: Floats, x: Floats | None = None, passed_on: Ints | None = None
) -> tuple[Period, str | None]:
    """The period whose formulas take their limits among these uninfected people by cell, in the state x.

    With it comes the key of a value whose limit depends on the mix, if there is one. Only the infections
    ``passed_on`` spread, which by default are all.
    """
    space, values = period.space, period.values
    if not len(values.tallies.slots):
        return period, None
    by_stage = people.reshape(space.groups, -1)
    stages, sizes = touched(space) | ~by_stage.any(axis=0), by_stage.sum(axis=1)
    # A trace must be few even in a group that has all but died out.
    room = np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0).repeat(space.stages)
    even = room * space.by_cell(touched(space))
    if not (even.any() and _jumps(values, people, room * space.by_cell(stages)).any()):
        return period, None
    even /= even.sum()
    x = starting_state(rules, flows_of(rules, period), people) if x is None else x
    passed_on = np.arange(len(period.infections.event)) if passed_on is None else passed_on

    def with_trace(mix: Floats) -> Period:
        return replace(period, values=_with_trace(values, people, mix))

    def growing(mix: Floats) -> Floats:
        """The mix that would grow if the formulas kept the values that they have at this one."""
        linear = Invasion(*flows_of(rules, with_trace(mix)).linearised(period.start, x, stages, passed_on))
        found, cells = 1e-20 * even, space.by_cell(stages)
        counted = slice(None) if linear.counted is None else linear.counted
        found[cells] += linear.steady_mix()[counted].reshape(cells.sum(), -1).sum(axis=1)
        return found / found.sum()

    # For this first look no cell is next to empty, as rounding could then pass for an effect of the mix.
    mix = growing(even)
    mix = np.minimum(mix / (mix @ space.by_cell(space.carrying) or 1.0), 100.0) + 1e-3 * even
    one, other = (_checked(with_trace(each).values, people) for each in (even, mix))
    if (alike := np.isclose(one, other, rtol=1e-4, atol=0, equal_nan=True).all(axis=0)).all():
        return with_trace(even), None
    key = values.checks[alike.argmin()].key
    return with_trace(_steady(growing, mix, key)), key


def _steady(growing: Callable[[Floats], Floats], mix: Floats, key: str) -> Floats:
    """The mix that leads to itself. The steps are in its logarithm, and shrink whenever they turn back."""
    filled, pace, before = mix > 0, 1.0, np.zeros(np.count_nonzero(mix))
    for _ in range(_MOST_ROUNDS):
        step = np.log(np.maximum(growing(mix)[filled], 1e-30) / mix[filled])
        if (np.abs(step) < np.where(mix[filled] > 1e-4, 1e-9, 1e-5)).all():
            return mix
        pace = pace / 2 if step @ before < 0 else min(1.2 * pace, 1.0)
        mix[filled] *= np.exp(pace * step)
        mix /= mix.sum()
        before = step
    raise bad_key(
        key,
        "reads a share among the infected that does not settle while they are few, so there is no R0; "
        "make it a smooth function of that share, or look at the solution over time",
    )


def _checked(values: Values, people: Floats) -> Floats:
    """By some times of the period, and by check: the value that it looks at."""
    slots = [check.slot for check in values.checks]
    return np.array([values.unchecked(time, people)[slots] for time in np.linspace(*values.span, 5)])


def _trace(people: Floats, mix: Floats) -> Floats:
    return mix * min(_TRACE * people.sum(), 1e-3) / max(mix.sum(), 1.0)


@np.errstate(invalid="ignore")
def _jumps(values: Values, people: Floats, mix: Floats) -> Bools:
    """Which of the `_checked` values do not plainly tend to those with nobody infected."""
    at_0, nearer, near = (_checked(values, people + k * _trace(people, mix)) for k in (0, 1, 10))
    gap = np.abs(nearer - at_0)
    return (gap > 0.2 * np.abs(near - at_0)) & (gap > 1e-6 * np.abs(nearer)) & (at_0 < AT_ONCE)


@np.errstate(invalid="ignore")
def _with_trace(values: Values, people: Floats, mix: Floats) -> Values:
    """The trace shrinks until the values stop changing, or until rounding makes them change more."""
    jumps, trace = _jumps(values, people, mix), _trace(people, mix)
    if not jumps.any():
        return values
    found, least = _checked(values, people + 10 * trace)[jumps], np.array([math.inf])
    size = np.abs(found) + np.abs(_checked(values, people)[jumps]) + 1e-300
    for _ in range(_DECADES):
        before, found = found, _checked(values, people + trace)[jumps]
        change = np.abs(found - before) / size
        if not change.max() < least.max():
            break
        trace, least = trace / 10, change
        if change.max() < 1e-7:
            break
    if least.max() > 1e-3:
        warnings.warn(
            f"{values.checks[np.nonzero(jumps)[1][least.argmax()]].key}: has no clear limit as the infected "
            "vanish, so R0, growth and extinction are rough; bound it with min, or add 1 to its divisor",
            StimixWarning,
            stacklevel=2,
        )
    return values.with_least_people(10 * trace)
