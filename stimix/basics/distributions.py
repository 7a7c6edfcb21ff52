"""The numbers of a distribution. `stimix.values.distributions` reads and checks its keys."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stimix.plumbing.arrays import Floats

Z_95 = 1.959963984540054
"""A normal distribution's 95% interval reaches this many standard deviations to each side."""


@dataclass(frozen=True)
class PointMass:
    """Exactly one value."""

    value: float

    def cdf(self, x: Any) -> Any:
        return 1.0 * (np.asarray(x) >= self.value)

    def sf(self, x: Any) -> Any:
        return 1 - self.cdf(x)

    def ppf(self, share: Any) -> Any:
        return np.full(np.shape(share), self.value)[()]

    def mean(self) -> float:
        return self.value

    def std(self) -> float:
        return 0.0

    def support(self) -> tuple[float, float]:
        return self.value, self.value


@dataclass(frozen=True)
class Continuous:
    """One of SciPy's families, with its shapes, location and scale as ``arguments``.

    It has the methods of a frozen SciPy distribution, and is far quicker to make.
    """

    family: Any
    arguments: tuple[float, ...]

    def cdf(self, x: Any) -> Any:
        return self.family.cdf(x, *self.arguments)

    def sf(self, x: Any) -> Any:
        return self.family.sf(x, *self.arguments)

    def ppf(self, share: Any) -> Any:
        return self.family.ppf(share, *self.arguments)

    def isf(self, share: Any) -> Any:
        return self.family.isf(share, *self.arguments)

    def support(self) -> tuple[float, float]:
        least, most = self.family.support(*self.arguments)
        return float(least), float(most)

    def rvs(self, random_state: np.random.Generator) -> float:
        return float(self.family.rvs(*self.arguments, random_state=random_state))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """It may be infinite."""
        return self._moments[0]

    def std(self) -> float:
        """It may be infinite."""
        return math.sqrt(self._moments[1])

    def at_scores(self, z: Floats) -> Floats:
        """The values at the quantiles Φ(z), with full precision in both tails."""
        from scipy import special

        found, tail = np.empty(z.shape), special.ndtr(-np.abs(z))
        for side, quantile in ((z > 0, self.isf), (z <= 0, self.ppf)):
            if side.any():
                found[side] = quantile(tail[side])
        return found

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if self.family.name == "johnsonsb":  # it has no closed form
            return self._integrated_moments()
        mean, variance = self.family.stats(*self.arguments)
        return float(mean), float(variance)

    def _integrated_moments(self) -> tuple[float, float]:
        """The mean and the variance, by the trapezoid rule over normal scores."""
        z = np.linspace(-12, 12, 1201) if np.isfinite(self.support()).all() else np.linspace(-25, 25, 2501)
        values, weights = self.at_scores(z), np.exp(-(z**2) / 2)
        mean = np.average(values, weights=weights)
        return float(mean), float(np.average((values - mean) ** 2, weights=weights))


@dataclass(frozen=True)
class CutOff(Continuous):
    """The part of a distribution that lies between ``low`` and ``high``."""

    low: float
    high: float

    @cached_property
    def whole(self) -> Continuous:
        return Continuous(self.family, self.arguments)

    @cached_property
    def _outside(self) -> tuple[float, float]:
        """The shares of the whole that lie below, and above."""
        return float(self.whole.cdf(self.low)), float(self.whole.sf(self.high))

    @cached_property
    def kept(self) -> float:
        """The share of the whole that is left."""
        return float(self._from_low(self.high))

    def _from_low(self, x: Any) -> Any:
        below = self._outside[0]
        return self.whole.cdf(x) - below if below < 0.5 else self.whole.sf(self.low) - self.whole.sf(x)

    def _up_to_high(self, x: Any) -> Any:
        above = self._outside[1]
        return self.whole.sf(x) - above if above < 0.5 else self.whole.cdf(self.high) - self.whole.cdf(x)

    def cdf(self, x: Any) -> Any:
        return np.clip(self._from_low(x) / self.kept, 0, 1)

    def sf(self, x: Any) -> Any:
        return np.clip(self._up_to_high(x) / self.kept, 0, 1)

    def ppf(self, share: Any) -> Any:
        return self._between(np.asarray(share), 1 - np.asarray(share))

    def isf(self, share: Any) -> Any:
        return self._between(1 - np.asarray(share), np.asarray(share))

    def _between(self, lower: Any, upper: Any) -> Any:
        """The value with these shares below and above it, found from the nearer end of the whole."""
        below, above = self._outside[0] + lower * self.kept, self._outside[1] + upper * self.kept
        found = np.where(below < above, self.whole.ppf(below), self.whole.isf(above))
        return np.clip(found, *self.support())[()]

    def support(self) -> tuple[float, float]:
        least, most = self.whole.support()
        return max(least, self.low), min(most, self.high)

    def rvs(self, random_state: np.random.Generator) -> float:
        return float(self.ppf(random_state.random()))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if self.family.name == "pareto" and self.high == math.inf:  # its tail is Pareto's again
            return Continuous(self.family, (*self.arguments[:-1], self.support()[0]))._moments  # noqa: SLF001
        return self._integrated_moments()


def continuous(keys: Mapping[str, Any]) -> Continuous:
    """The distribution with these keys, which are numbers and have been checked."""
    from scipy import stats

    family, *arguments = _in_scipy(keys)
    if family in ("uniform", "loguniform", "johnsonsb") or not keys.keys() & {"low", "high"}:
        return Continuous(getattr(stats, family), tuple(arguments))
    low, high = keys.get("low", -math.inf), keys.get("high", math.inf)
    return CutOff(getattr(stats, family), tuple(arguments), low, high)


def _in_scipy(keys: Mapping[str, Any]) -> tuple[Any, ...]:
    """The name of SciPy's family, and its arguments."""
    if "interval" in keys:
        return _with_interval(keys, *keys["interval"])
    match keys["distribution"]:
        case "uniform":
            return "uniform", keys["low"], keys["high"] - keys["low"]
        case "log-uniform":
            return "loguniform", keys["low"], keys["high"]
        case "normal":
            return "norm", keys["mean"], keys["sd"]
        case "beta":
            return "beta", keys["a"], keys["b"]
        case "gamma":
            return "gamma", (keys["mean"] / keys["sd"]) ** 2, 0, keys["sd"] ** 2 / keys["mean"]
        case "exponential":
            return "expon", 0, keys["mean"]
        case "weibull":
            return "weibull_min", keys["shape"], 0, keys["scale"]
        case "pareto":
            return "pareto", keys["shape"], 0, keys["scale"]
    spread = 1 + (keys["sd"] / keys["mean"]) ** 2
    return "lognorm", math.sqrt(math.log(spread)), 0, keys["mean"] / math.sqrt(spread)


def _with_interval(keys: Mapping[str, Any], lower: float, upper: float) -> tuple[Any, ...]:
    from scipy import special

    match keys["distribution"]:
        case "normal":
            return "norm", (lower + upper) / 2, (upper - lower) / (2 * Z_95)
        case "beta":
            return "beta", *_beta_between(lower, upper)
        case "gamma":
            shape = _gamma_between(lower, upper)
            return "gamma", shape, 0, upper / special.gammaincinv(shape, 0.975)
        case "logit-normal":
            low, high = keys.get("low", 0), keys.get("high", 1)
            first, last = (math.log((x - low) / (high - x)) for x in (lower, upper))
            slope = 2 * Z_95 / (last - first)
            return "johnsonsb", -slope * (first + last) / 2, slope, low, high - low
    return "lognorm", math.log(upper / lower) / (2 * Z_95), 0, math.sqrt(lower * upper)


def _gamma_between(low: float, high: float) -> float:
    """The shape of the gamma distribution with this 95% interval."""
    from scipy import special

    return _shape(lambda a: special.gammainc(a, special.gammaincinv(a, 0.975) * low / high) - 0.025)


def _beta_between(low: float, high: float) -> tuple[float, float]:
    """The two shapes of the beta distribution with this 95% interval."""
    from scipy import special

    def b(a: float) -> float:
        return _shape(lambda b: special.betainc(a, b, high) - 0.975, 60)

    a = _shape(lambda a: special.betainc(a, b(a), low) - 0.025)
    return a, b(a)


def _shape(gap: Any, reach: float = 40) -> float:
    """The shape at which ``gap`` is 0, sought by its logarithm."""
    from scipy import optimize

    return math.exp(optimize.brentq(lambda x: gap(math.exp(x)), -reach / 8, reach * 0.8, xtol=1e-13))
