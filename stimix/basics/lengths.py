"""The length of a wait: drawing it, its hazard, and the chain of stages that stands for it in an ODE."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stimix.basics.distributions import Continuous, CutOff, continuous
from stimix.plumbing.arrays import Floats, Ints, frozen

SCORES = frozen(np.linspace(-9, 9, 4501))
"""The normal scores at which `log_quantiles` are given. Between them, a straight line is good to 6 digits."""

_ROUNDING = 1e-9
_MOST_SPREAD = 1e4  # it stands for an infinite one


class Chain(NamedTuple):
    """By stage, for a wait of mean 1: the rates of going on to the next stage, and of ending the wait."""

    onward: Floats
    ending: Floats

    @property
    def steady(self) -> Floats:
        """The share in each stage of people whose wait starts again whenever it ends."""
        leaving = self.onward + self.ending
        time = np.cumprod(np.append(1.0, self.onward[:-1] / leaving[:-1])) / leaving
        return np.asarray(time / time.sum())

    def remaining(self, stages: Ints, rng: np.random.Generator) -> Floats:
        """Draw the time that people in these stages have left."""
        left, waiting = np.zeros(len(stages)), np.zeros(len(stages), bool)
        for stage, (onward, ending) in enumerate(zip(self.onward, self.ending, strict=True)):
            waiting |= stages == stage
            count = int(waiting.sum())
            left[waiting] += rng.exponential(1 / (onward + ending), count)
            waiting[waiting] = rng.random(count) * (onward + ending) < onward
        return left


class Length(NamedTuple):
    """A wait of this mean. It is fixed, or else has the ``shape`` of a distribution of any mean."""

    mean: float
    shape: Continuous | None = None

    @property
    def spread(self) -> float:
        """The variance over the square of the mean."""
        return min((self.shape.std() / self.shape.mean()) ** 2, _MOST_SPREAD) if self.shape else 0.0

    def having(self, mean: float, spread: float) -> Length:
        """The most alike that has these. For another spread that is a gamma distribution."""
        if not math.isclose(spread, self.spread, rel_tol=1e-6):
            gamma = {"distribution": "gamma", "mean": 1.0, "sd": math.sqrt(spread)}
            return Length(mean, continuous(gamma) if spread else None)
        return self if math.isclose(mean, self.mean, rel_tol=1e-6) else Length(mean, self.shape)

    @property
    def stages_wanted(self) -> float:
        """How many it takes to give its variance."""
        if self.mean == 0:
            return 1
        if self.spread > 1 + _ROUNDING:
            return 2
        return math.ceil((1 - _ROUNDING) / self.spread) if self.spread else math.inf

    @property
    def is_erlang(self) -> bool:
        """Whether `stages_wanted` give the very distribution."""
        if not self.shape:
            return self.mean == 0
        whole = abs(self.stages_wanted * self.spread - 1) < 2 * _ROUNDING
        return whole and self.shape.family.name in ("gamma", "expon") and not isinstance(self.shape, CutOff)

    def chain(self, stages: int, excess: float = 1.0) -> Chain:
        """It has this mean, and this variance if the stages suffice. ``excess`` multiplies what it has more.

        A wait that varies less than an exponential one is a mixture of two Erlang waits (Tijms 1994). One
        that varies more has a short stage, which a few people follow by a long one (Marie 1980).
        """
        spread = self.spread + excess * max(1 / stages - self.spread, 0.0)
        onward, ending = np.zeros((2, stages))
        if stages == 1:
            ending[:] = 1
        elif spread > 1 + _ROUNDING:
            onward[0] = ending[1:] = 1 / spread
            ending[0] = 2 - 1 / spread
        else:
            k = min(math.ceil((1 - _ROUNDING) / spread), stages)
            short = (k * spread - math.sqrt(max(k * (1 + spread - k * spread), 0.0))) / (1 + spread)
            short *= k > 1 and short > k * _ROUNDING  # the share of the waits that skip the last stage
            onward[: k - 1] = ending[k - 1 :] = k - short
            if short:
                ending[k - 2] = short * (k - short)
                onward[k - 2] -= ending[k - 2]
        return Chain(onward, ending)

    def at_scores(self, z: Any) -> Any:
        """The lengths that normal scores give."""
        if not self.shape:
            return np.full(np.shape(z), self.mean)
        return self.mean * np.exp(np.interp(z, SCORES, log_quantiles(self.shape)))

    def met_underway(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the whole lengths of waits that are running at some moment, which favours the long ones."""
        if not self.shape:
            return np.full(count, self.mean)
        density = np.exp(log_quantiles(self.shape) - SCORES**2 / 2) / math.sqrt(2 * math.pi)
        below = np.append(0.0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(SCORES)))
        return np.asarray(self.at_scores(np.interp(rng.random(count), below, SCORES)))

    def hazard(self, ages: Floats) -> Floats:
        """What has built up by these ages, in a wait that is not fixed. Where none lasts, it is 700."""
        assert self.shape
        return np.asarray(-np.log(np.maximum(self.shape.sf(ages * self.shape.mean() / self.mean), 1e-304)))


@lru_cache(maxsize=256)
def log_quantiles(shape: Continuous) -> Floats:
    """At the SCORES, for the distribution of this shape whose mean is 1."""
    return frozen(np.log(np.clip(shape.at_scores(SCORES) / shape.mean(), 1e-300, 1e300)))
