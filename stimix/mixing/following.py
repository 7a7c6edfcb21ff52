"""Following a scaling as the sizes move, at the cost of a few products with Q. Written for Numba.

With M_ij = a_i v_i Q_ij v_j a_j, every wish is met if v_i Σ_j Q_ij a_j v_j = 1, which gives an empty group
its v too. In log v, the Jacobian of that is I + P, where P_ij is the share of i's partners who are of j.
P moves slowly, so Newton's method keeps one inverse for as long as it serves.
"""

import math

from numba.extending import register_jitable

from stimix.plumbing.arrays import Floats

ROWS = 4
"""Of work space, besides one for each group, in which the inverse is kept."""

_FACTOR, _OFFER, _GAP, _STEP = range(ROWS)
_ROUNDING = 2e-15
_SLOW = 0.03  # if a step leaves more of the gap than this, the inverse is renewed
_MOST_STEPS, _LEAST_PIVOT = 14, 1e-3
_FAR = 0.3

_helper = register_jitable(error_model="numpy", fastmath={"contract"})


@_helper
def times(n: int, vector: Floats, matrix: Floats, out: Floats) -> None:
    """vector @ matrix. Four rows at a time, the loop is vectorised and seldom writes."""
    for j in range(n):
        out[j] = 0.0
    for i in range(0, n - 3, 4):
        a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        for j in range(n):
            out[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]
    for i in range(n - n % 4, n):
        for j in range(n):
            out[j] += vector[i] * matrix[i, j]


@_helper
def _invert(n: int, q: Floats, space: Floats) -> bool:
    """Keep the transpose of (I + P)⁻¹, by Gauss and Jordan. False if the groups nearly make two sides."""
    inverse, offers, sums = space[ROWS:], space[_OFFER], space[_STEP]
    for j in range(n):
        for i in range(n):
            inverse[j, i] = (i == j) + q[j, i] * offers[j] / sums[i]
    for k in range(n):
        pivot = inverse[k, k]
        if not pivot > _LEAST_PIVOT:
            return False
        inverse[k, k] = 1.0
        for i in range(n):
            space[_STEP, i] = inverse[k, i] / pivot
        for j in range(n):
            factor = inverse[j, k]
            inverse[j, k] = 0.0
            for i in range(n):
                inverse[j, i] -= factor * space[_STEP, i]
        for i in range(n):
            inverse[k, i] = space[_STEP, i]
    return True


@_helper
def begin(n: int, q: Floats, m: Floats, wanted: Floats, space: Floats) -> bool:
    """Take up a solution M in which every wish is met. False unless each group has partners of its own."""
    for i in range(n):
        space[_OFFER, i] = math.sqrt(m[i, i] / q[i, i]) if wanted[i] > 0 and q[i, i] > 0 else 0.0
        if wanted[i] > 0 and not space[_OFFER, i] > 0:
            return False
    times(n, space[_OFFER], q, space[_STEP])
    for i in range(n):
        if not 1e-100 < space[_STEP, i] < 1e100:
            return False
        space[_FACTOR, i] = 1 / space[_STEP, i]
    return _invert(n, q, space)


@_helper
def follow(n: int, q: Floats, wanted: Floats, space: Floats, tolerance: float, out: Floats) -> bool:
    """Write M for these wishes, each met to a relative ``tolerance``. False if that is beyond this method."""
    factors, offers, gaps, steps = space[_FACTOR], space[_OFFER], space[_GAP], space[_STEP]
    tolerance, before = max(tolerance, _ROUNDING * math.sqrt(n)), math.inf
    for _ in range(_MOST_STEPS):
        for i in range(n):
            offers[i] = wanted[i] * factors[i]
        times(n, offers, q, steps)
        widest, sound = 0.0, True
        for i in range(n):
            gaps[i] = 1 - factors[i] * steps[i]
            widest = max(widest, abs(gaps[i]))
            sound &= gaps[i] < 1
        if not sound:
            return False
        if widest <= tolerance:
            for i in range(n):
                own = offers[i]
                for j in range(n):
                    out[i, j] = own * offers[j] * q[i, j]
            return True
        if widest > _FAR:
            for i in range(n):
                factors[i] = math.sqrt(factors[i] / steps[i])
            continue
        if widest > _SLOW * before and not _invert(n, q, space):
            return False
        times(n, gaps, space[ROWS:], steps)
        for i in range(n):
            factors[i] *= 1 + steps[i] * (1 + steps[i])
        before = widest
    return False
