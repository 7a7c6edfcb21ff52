"""Array types, and rounding to whole people."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Floats:
    """A read-only copy, safe to cache and share."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """``top / bottom``, and 0 where ``bottom`` is 0: a share or a rate per person of nobody."""
    above, below = np.broadcast_arrays(np.asarray(top, dtype=float), np.asarray(bottom, dtype=float))
    return np.divide(above, below, out=np.zeros(above.shape), where=below != 0)


def apportion(shares: Floats, total: int) -> Ints:
    """Whole numbers in proportion to ``shares`` that sum to ``total``, by largest remainder."""
    exact = ratio(shares * total, shares.sum())
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def compact(table: NDArray[Any]) -> NDArray[Any]:
    """A broadcast array, without its repeats along the axes of no effect."""
    return table[tuple(slice(None if stride else 1) for stride in table.strides)]


def distinct_pairs(x: Ints, y: Ints) -> tuple[Ints, Ints, Ints]:
    """The different pairs, in order, of two arrays that broadcast; and which of them each place has."""
    if np.broadcast(x, y).size > 10_000:  # a matrix has few kinds, which need no sorting
        (xs, by_x), (ys, by_y) = _ranked(x), _ranked(y)
        if len(xs) * len(ys) <= 4 * np.broadcast(x, y).size:
            codes, index = _ranked(by_x * len(ys) + by_y)
            return xs[codes // len(ys)], ys[codes % len(ys)], index
    pairs = x * 2**32 + y
    codes, index = np.unique(pairs, return_inverse=True)
    return codes // 2**32, codes % 2**32, index.reshape(pairs.shape)


def _ranked(numbers: Ints) -> tuple[Ints, Ints]:
    """Like ``np.unique`` with its inverse, for small numbers from 0 on."""
    present = np.zeros(numbers.max() + 1, bool)
    present[numbers] = True
    return np.flatnonzero(present), (present.cumsum() - 1)[numbers]


def alike_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, in order, and the set that each row is in."""
    seen: dict[bytes, int] = {}
    sets = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table], np.int64)
    return np.unique(sets, return_index=True)[1], sets
