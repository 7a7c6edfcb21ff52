"""Blocks of classes that share a bound, for a scaled framework in which many pairs of classes meet."""

import numpy as np

from stimix.mixing.closed import Cover
from stimix.plumbing.arrays import Floats, Ints, ratio

_FEW_CLASSES = 12
_MOST_WASTE = 3  # candidates for each partnership
_SWEEPS = 12  # of a rough scaling, as the blocks bear on speed alone


def scaled_cover(q: Floats, wanted: Floats) -> Cover | None:
    """As few blocks as waste little. None if a bound for each pair of classes takes hardly more."""
    n = len(q)
    if n <= _FEW_CLASSES or not wanted.any():
        return None
    wanted, factors = wanted + 1e-3 * wanted.mean(), np.ones(n)
    for _ in range(_SWEEPS):
        factors = np.sqrt(ratio(factors, q @ (wanted * factors)))
    g = q * np.outer(factors, factors)
    np.fill_diagonal(g, 0.0)
    if not 0 < (truth := wanted @ g @ wanted) < np.inf:
        return None
    # Each new leader is the class that is least like all earlier ones (Gonzalez 1985).
    profiles = np.log(g + 1e-3 * truth / wanted.sum() ** 2)
    leader, distance, newest = np.zeros(n, np.int64), np.full(n, np.inf), int(wanted.argmax())
    for count in range(1, int(np.sqrt(np.count_nonzero(g) / 4))):
        gaps = np.abs(profiles - profiles[newest])
        gaps[:, newest] = gaps[np.diag_indices(n)] = 0.0
        own = gaps @ wanted
        leader[own < distance], distance = newest, np.minimum(own, distance)
        if count & (count - 1) == 0 and _bounded(g, wanted, leader) <= _MOST_WASTE * truth:
            return Cover(leader, np.eye(n, dtype=bool))
        newest = int(distance.argmax())
    return None


def _bounded(g: Floats, wanted: Floats, leader: Ints) -> float:
    """The rate of candidates, if each pair of blocks has the highest g within it."""
    order = np.argsort(leader, kind="stable")
    first = np.flatnonzero(np.diff(leader[order], prepend=-1))
    highest = np.maximum.reduceat(np.maximum.reduceat(g[order], first)[:, order], first, axis=1)
    totals = np.add.reduceat(wanted[order], first)
    return float(totals @ highest @ totals)
