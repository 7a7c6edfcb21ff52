"""The keys that a fit moves, the scale on which it moves each, and how far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from compare.studies.parameters import Parameter, by_group, parameter
from stimix import Scenario
from stimix.basics.distributions import Continuous
from stimix.errors import bad_key
from stimix.inference.priors import distributions, present_values

MOST_PARAMETERS = 30
_REACH = 1e4  # a value is sought within this factor of where it starts
_SPREADS = 100.0  # or, on a plain scale, within this many standard deviations of its prior


@dataclass(frozen=True, eq=False)
class Range:
    """A point x stands for the starting value times eˣ, or, with a ``unit``, plus x units.

    The search stays within ``bounds``. Each of the ``limits`` is that bound if the values that are allowed
    end there, and otherwise infinite.
    """

    parameter: Parameter
    bounds: tuple[float, float]
    limits: tuple[float, float]
    unit: float | None = None

    def value(self, x: float) -> float:
        start = self.parameter.value
        return float(start * np.exp(x) if self.unit is None else start + x * self.unit)

    def interval(self, low: float, high: float) -> tuple[float, float]:
        """It ends at the edge of what is allowed, and is open where it passes the edge of the search."""
        (least, most), (floor, ceiling) = self.bounds, self.limits
        return self.value(floor if low < least else low), self.value(ceiling if high > most else high)


def ranges_of_keys(scenario: Scenario, keys: list[str]) -> list[Range]:
    """One for each number that the keys hold, reaching as far as the scenario stays valid."""
    found: list[Parameter] = []
    for key in keys:
        if key.startswith(("data.", "priors.")):
            raise bad_key(key, "is not part of the model; fit a parameter that a formula reads")
        whole = parameter(scenario, key)
        if whole.value <= 0:
            raise bad_key(
                key, f"is {whole.value:g}, and the search multiplies it; set a starting value above 0"
            )
        if any(key.startswith(f"{other}.") or other == whole.mirror for other in keys):
            raise bad_key(key, "is part of another of the keys; fit one or the other")
        entries = by_group(scenario, key) if whole.is_factor else []
        split = entries and np.ndim(whole.pattern) == 1
        found += [parameter(scenario, entry) for entry in entries] if split else [whole]
    if not 1 <= len(found) <= MOST_PARAMETERS:
        raise bad_key("keys", f"make {len(found)} parameters; fit from 1 to {MOST_PARAMETERS}")
    return [_by_factors(scenario, each) for each in found]


def ranges_of_priors(scenario: Scenario) -> list[Range]:
    """One for each prior, within what it allows. A value on or beyond its edge starts at the median."""
    if not (values := present_values(scenario)):
        raise bad_key("keys", "name those to fit with --key (keys= in Python), or give the scenario [priors]")
    return [_within(scenario, key, values[key], prior) for key, prior in distributions(scenario).items()]


def _within(scenario: Scenario, key: str, value: float, prior: Continuous) -> Range:
    least, most = prior.support()
    start = value if least < value < most else prior.median()
    moved = Parameter(key, start, 1.0, is_factor=False, mirror=None)
    low, unit = float(prior.ppf(0.025)), prior.std()
    if (low < 0 or start < 0) and moved.set_in(scenario, min(low, start)):
        floor, ceiling = (least - start) / unit, (most - start) / unit
        return Range(moved, (max(floor, -_SPREADS), min(ceiling, _SPREADS)), (floor, ceiling), unit)
    if start <= 0:
        moved = replace(moved, value=float(prior.isf(prior.sf(0) / 2)))
    return _by_factors(scenario, moved, least, most)


def _by_factors(scenario: Scenario, moved: Parameter, least: float = 0, most: float = math.inf) -> Range:
    start = moved.value
    ends = (max(start / _REACH, least), min(start * _REACH, most))
    low, high = (math.log(moved.limit(scenario, far) / start) * (1 - 1e-12) for far in ends)
    if high - low < 0.02 * min(1, math.log(ends[1] / ends[0])):
        raise bad_key(moved.key, "cannot change while the rest of the scenario stays; fit another key")
    floor, ceiling = (
        math.copysign(math.inf, x) if abs(x) > 0.999 * math.log(_REACH) else x for x in (low, high)
    )
    return Range(moved, (low, high), (floor, ceiling))
