"""How R0 answers to one key: its elasticity, and the values at which it is 1."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

import ode
from compare.studies.parameters import Parameter, by_group, can_vary, is_smooth, parameter
from ode.reproduction import At, linearised
from stimix import Scenario, ScenarioError
from stimix.values.frozen import plain

_STEP = 1e-4
_MOST_ENTRIES = 20  # of one key, to be listed one by one
_REACH = 1e4  # the search for R0 = 1 goes this many times above and below the present value


class Crossing(NamedTuple):
    """A value at which R0 is 1, and whether R0 rises with the key there."""

    value: float
    rising: bool


def holding(scenario: Scenario, key: str) -> Scenario:
    """With a trait, a key names a value of the cells, or else a number within a function of the trait."""
    if not scenario.trait:
        return scenario
    cells = scenario.as_cells()
    with suppress(ScenarioError):
        if is_smooth(key, cells.value(key)) or key.startswith("groups.size"):
            return cells
    return scenario


def all_keys(scenario: Scenario, at: At) -> Iterator[str]:
    """Every real number and formula in use. At given sizes, recruitment has no part in R0."""

    def within(key: str, value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from within(f"{key}.{name}", item)
        elif (
            (key != "demography.recruitment" or at == "equilibrium")
            and ".mixing.shares" not in key
            and can_vary(scenario, key, value)
        ):
            yield key
            if 1 < len(parts := by_group(scenario, key)) <= _MOST_ENTRIES:
                yield from parts

    data = plain(scenario.internals.version_at(scenario.time.start))
    for section in ("parameters", "partnerships", "disease", "demography", "turnover"):
        yield from within(section, data.get(section, {}))
    if len(scenario.groups.names) <= _MOST_ENTRIES and not scenario.dimensions:
        yield from by_group(scenario, "groups.size")


def _r0_by_factor(scenario: Scenario, key: str, at: At) -> Callable[[float], float | None]:
    """R0 when the key is multiplied by a factor, or None if the scenario cannot have that."""
    resized = np.array([key in ("groups.size", f"groups.size.{name}") for name in scenario.groups.names])
    if resized.any():
        people, resized = scenario.rules.people, resized.repeat(scenario.rules.space.stages)
        return lambda factor: linearised(scenario, people * np.where(resized, factor, 1.0), at=at).r0()
    varied = parameter(scenario, key)

    def r0(factor: float) -> float | None:
        changed = varied.set_in(scenario, varied.value * factor)
        # The turnover solver would take a small step against its other constraints for rounding.
        if (
            changed is None
            or changed.rules.periods[0].turnover.adjusted != scenario.rules.periods[0].turnover.adjusted
        ):
            return None
        return _r0(changed, at)

    return r0


def _r0(scenario: Scenario, at: At) -> float | None:
    """None where the uninfected have no equilibrium."""
    try:
        return ode.r0(scenario, at=at)
    except ScenarioError:
        if at != "equilibrium":
            raise
        return None


def elasticity(scenario: Scenario, key: str, at: At) -> float | None:
    """d ln R0 / d ln value, by central differences, or to one side at the edge of what is valid."""
    r0 = _r0_by_factor(scenario, key, at)
    points = [(step, value) for step in (-_STEP, _STEP) if (value := r0(math.exp(step)))]
    if len(points) == 1:
        points.append((0.0, ode.r0(scenario, at=at)))
    if not points:
        return None
    (x0, y0), (x1, y1) = points
    digits = 5 if at == "equilibrium" else 7  # an equilibrium is only as good as the solver
    return round(math.log(y1 / y0) / (x1 - x0), digits) + 0.0


def crossings(scenario: Scenario, varied: Parameter, at: At) -> tuple[float, float, list[Crossing]]:
    """The ends of the search, and the values within it at which R0 crosses 1, in order."""

    def excess(value: float) -> float:
        changed = varied.set_in(scenario, value)
        r0 = None if changed is None else _r0(changed, at)
        return math.nan if r0 is None else min(r0, 1e6) - 1

    low, high = varied.limit(scenario, 0.0), varied.limit(scenario, (varied.value or 1.0) * _REACH)
    spread = np.geomspace(max(low, (varied.value or 1.0) / _REACH), high, 60) if high > low else np.zeros(0)
    grid = np.unique([low, varied.value, *np.clip(spread, low, high), *np.linspace(low, high, 20)])
    scanned = [(value, excess(value)) for value in grid]
    found = {
        brentq(excess, left, right, xtol=1e-14, rtol=1e-11): before < 0
        for (left, before), (right, after) in pairwise(scanned)
        if before < 0 <= after or after < 0 <= before
    }
    reached = [value for value, gap in scanned if not math.isnan(gap)] or [varied.value]
    return reached[0], reached[-1], [Crossing(*each) for each in found.items()]
