"""Cutting a distribution into levels that keep its mean and its mean square.

It is first cut into stretches of equal weight, where people, their values and the squares of those count for
a third each. Each stretch then becomes two levels with its mean and its variance: the nodes of Gauss's rule,
as far as they stay within it. Distributions that are cut together get the same shares, so that a level is
the same rank in each, and a person can keep it when they move from one to another.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stimix.basics.distributions import Continuous
from stimix.plumbing.arrays import Floats, frozen, ratio

TOLERANCE = 1e-3
"""For the mean and the mean square."""

_DEFAULT_COUNTS = range(8, 61, 2)
_WIDEST = 0.125  # the largest share of the total that a level may hold by default
_SCORES = np.linspace(-8, 8, 3201)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_NARROW = 0.1  # of a whole stretch
_RAREST = 6  # the score beyond which no stretch begins: one person in a billion


class Cut(NamedTuple):
    """The levels, lowest first."""

    values: Floats  # by distribution and level
    shares: Floats
    error: float  # the largest relative one in a mean or a mean square


@lru_cache(maxsize=64)
def cut(distributions: tuple[Continuous, ...], count: int | None) -> Cut:
    """Into ``count`` levels, or by default as few as are narrow and give the same epidemics."""
    grid = _Grid(distributions)
    for each in [count] if count else _DEFAULT_COUNTS:
        found = grid.cut(each)
        if count or (found.error < TOLERANCE / 10 and grid.is_kept_by(found)):
            break
    return found


class _Grid:
    """The distributions' quantiles at the _SCORES, a row for each."""

    def __init__(self, distributions: tuple[Continuous, ...]) -> None:
        self.values = np.array([each.at_scores(_SCORES) for each in distributions])
        self.means, self.sds = np.array([(each.mean(), each.std()) for each in distributions]).T[..., None]
        self.least, self.most = np.array([each.support() for each in distributions]).T[..., None]
        self.floor = np.minimum(self.values[:, [np.searchsorted(_SCORES, -3)]], 0.0)
        sizes = np.maximum(self.values - self.floor, 0.0) * (_SCORES <= _RAREST)
        parts = [_WEIGHTS * sizes**power * (_SCORES <= _RAREST) for power in range(3)]
        blend = np.mean([ratio(each, each.sum(axis=1, keepdims=True)) for each in parts], axis=(0, 1))
        self.below = np.append(0.0, blend.cumsum() / blend.sum())

    def cut(self, count: int) -> Cut:
        """Of an odd count, the first stretch is one narrow level, whose variance the second makes up for."""
        odd, points = count % 2, np.arange(len(_SCORES))
        ends = (np.arange(1 - odd, count // 2) + odd * _NARROW) / (count // 2 + odd * _NARROW)
        edges = np.interp(ends, self.below, np.append(points, len(points)))
        edges = np.concatenate([[0], edges, [len(points)]])
        weights = np.diff(np.clip(edges[:, None] - points, 0, 1), axis=0) * _WEIGHTS
        shares, mean, sd, skew = weights.sum(axis=1), *self._moments(weights, odd)
        ends = np.array([np.interp(edges - 0.5, points, each) for each in self.values])
        ends[:, :1], ends[:, -1:] = self.least, self.most
        # The lower level is ``down`` standard deviations below the mean, and the upper 1 / down above it.
        with np.errstate(all="ignore"):
            room = np.where(sd > 0, (mean - ends[:, :-1]) / sd, np.inf)
            needed = np.where(sd > 0, sd / (ends[:, 1:] - mean), 0.0)
        gauss = np.exp(-np.arcsinh(skew / 2))
        wanted = np.exp(np.log(np.maximum(gauss, np.minimum(room / 3, 1.0))).mean(axis=0))
        down = np.clip(np.minimum(np.maximum(wanted, needed.max(axis=0)), room.min(axis=0)), 1e-9, 1e9)
        values = np.stack([mean - sd * down, mean + sd / down], axis=-1).reshape(len(mean), -1)[:, odd:]
        upper = np.append(np.ones(odd), (down**2 / (1 + down**2))[odd:])
        shares = np.column_stack([shares * (1 - upper), shares * upper]).ravel()[odd:]
        values, square = np.clip(values, self.least, self.most), self.means**2 + self.sds**2
        errors = (
            (values @ shares[:, None] - self.means) / (np.abs(self.values) @ _WEIGHTS[:, None]),
            values**2 @ shares[:, None] / square - 1,
        )
        return Cut(frozen(values), frozen(shares), float(np.abs(errors).max()))

    def _moments(self, weights: Floats, odd: int) -> tuple[Floats, Floats, Floats]:
        """By distribution and stretch: mean, sd and skew. The last has the tail beyond the grid too."""
        shares, centred = weights.sum(axis=1), self.values - self.means
        beyond = -centred @ _WEIGHTS, self.sds[:, 0] ** 2 - centred**2 @ _WEIGHTS
        mean = centred @ weights.T / shares
        mean[:, -1] += beyond[0] / shares[-1]
        gaps = centred[:, None] - mean[..., None]
        squares, cubes = ((gaps**power * weights).sum(axis=2) for power in (2, 3))
        squares[:, -1] = np.maximum(squares[:, -1] + beyond[1] - 2 * mean[:, -1] * beyond[0], 0.0)
        if odd:
            squares[:, 1] += squares[:, 0]
            squares[:, 0] = 0
        sd = np.sqrt(squares / shares)
        return mean + self.means, sd, ratio(cubes / shares, sd**3)

    def is_kept_by(self, found: Cut) -> bool:
        """Whether the levels are narrow, and give the shares who escape any force in proportion to the value.

        Those shares, among people and among partners, set an outbreak's chance and its final size.
        """
        for exact, levels, floor in zip(self.values, found.values, self.floor, strict=True):
            exact, levels = np.maximum(exact - floor, 0.0), np.maximum(levels - floor, 0.0)
            mean = levels @ found.shares
            if (levels * found.shares).max() > _WIDEST * mean or (np.diff(levels) < 0).any():
                return False
            forces = np.geomspace(1e-4, 10, 26)[:, None] / mean
            for power in (0, 1):
                truth = np.exp(-forces * exact) @ (_WEIGHTS * (exact / mean) ** power)
                kept = np.exp(-forces * levels) @ (found.shares * (levels / mean) ** power)
                if np.abs(kept - truth).max() > TOLERANCE:
                    return False
        return True
