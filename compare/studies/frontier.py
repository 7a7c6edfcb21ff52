"""The efficient frontier of some strategies, and the chance that each is the best buy."""

from typing import NamedTuple

import numpy as np

from stimix.plumbing.arrays import Bools, Floats, Ints

_ALIKE = 1e-8  # of the largest total: two that differ by less are taken as equal


class Frontier(NamedTuple):
    """By strategy."""

    against: Ints  # the next cheaper one on the frontier, or -1 for the cheapest and for those off it
    outright: Bools  # another costs no more, and does no more harm
    by_a_mix: Bools  # none does, but a mix of two others would

    @property
    def dominated(self) -> Bools:
        return self.outright | self.by_a_mix


def frontier(cost: Floats, harm: Floats) -> Frontier:
    """Of strategies that are equal in both, the first stands for all.

    >>> frontier(np.array([0, 30, 40, 50.0]), np.array([10, 9, 6, 7.0])).against.tolist()
    [-1, -1, 0, -1]
    """
    cheap, slight = _ALIKE * np.abs(cost).max(), _ALIKE * np.abs(harm).max()
    no_worse = (cost[:, None] <= cost + cheap) & (
        harm[:, None] <= harm + slight
    )  # the row's than the column's
    comes_first = np.triu(np.ones_like(no_worse), 1)
    outright = (no_worse & (~no_worse.T | comes_first)).any(axis=0)
    kept: list[int] = []
    for dearer in (index for index in np.argsort(cost).tolist() if not outright[index]):
        while len(kept) > 1:
            cheaper, middle = kept[-2:]
            share = (harm[cheaper] - harm[middle]) / (harm[cheaper] - harm[dearer])
            if cost[middle] <= cost[cheaper] + share * (cost[dearer] - cost[cheaper]) + cheap:
                break
            kept.pop()
        kept.append(dearer)
    against = np.full(len(cost), -1)
    against[kept[1:]] = kept[:-1]
    return Frontier(against, outright, ~outright & ~np.isin(np.arange(len(cost)), kept))


def acceptability(cost: Floats, harm: Floats, willingness: Floats) -> Floats:
    """By willingness to pay and strategy: the share of draws in which its cost + willingness × harm is least.

    ``cost`` and ``harm`` are by draw and strategy.
    """
    best = np.array([(cost + each * harm).argmin(axis=1) for each in willingness])
    return (best[..., None] == np.arange(cost.shape[1])).mean(axis=1)
