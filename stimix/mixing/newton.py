"""Newton's method for the factors that scale a symmetric matrix to given row sums. Written for Numba.

It minimises the convex ½ Σ_ij M_ij e^(δ_i + δ_j) − Σ_i t_i δ_i, whose Hessian at 0 is diag(r) + M.
The factors go straight into M: kept apart, they can overflow along a chain of weak links.
"""

import math

from stimix.mixing.blocks import helper, rounding
from stimix.plumbing.arrays import Floats

_SUMS, _STEP, _MASS, _FACTOR = range(4)
_LAST_STEP = 3e-8  # convergence is quadratic, so a step this small leaves only rounding error
_NEAR = 0.5


@helper
def _row_sums(n: int, m: Floats, scratch: Floats) -> None:
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += m[i, j]
        scratch[_SUMS, i] = total


@helper
def _rescale(n: int, m: Floats, scratch: Floats) -> None:
    for i in range(n):
        factor = scratch[_FACTOR, i]
        for j in range(n):
            m[i, j] *= factor * scratch[_FACTOR, j]


@helper
def sweep(n: int, m: Floats, target: Floats, scratch: Floats) -> None:
    """M_ij ← M_ij √(t_i t_j / (r_i r_j)). Slow near the answer, but quick to mend gross errors."""
    _row_sums(n, m, scratch)
    for i in range(n):
        scratch[_FACTOR, i] = math.sqrt(target[i] / scratch[_SUMS, i]) if scratch[_SUMS, i] > 0 else 1.0
    _rescale(n, m, scratch)


@helper
def _direction(n: int, m: Floats, target: Floats, order: Floats, h: Floats, scratch: Floats) -> None:
    """Solve (diag(r) + M) δ = t − r by elimination, smallest group first, and leave δ as the factors.

    A block with two sides is singular, and one near the border nearly so. Its small pivot then falls
    to its largest group, where a residual within rounding error is dropped instead of magnified.
    """
    _row_sums(n, m, scratch)
    for k in range(n):
        i = int(order[k])
        for p in range(k + 1):
            h[k, p] = m[i, int(order[p])]
        h[k, k] += scratch[_SUMS, i]
        scratch[_STEP, k], scratch[_MASS, k] = target[i] - scratch[_SUMS, i], target[i]
    noise = rounding(n)
    for k in range(n):
        pivot, mass = h[k, k], scratch[_MASS, k]
        if pivot < 1e-6 * mass:
            beside = 0.0
            for p in range(k + 1, n):
                beside += abs(h[p, k])
            pivot = max(pivot, beside, 1e-16 * mass)
            if abs(scratch[_STEP, k]) <= noise * mass:
                scratch[_STEP, k] = 0.0
        inverse = 1 / pivot if mass > 0 else 0.0
        for p in range(k + 1, n):
            entry = h[p, k]
            h[k, p] = entry * inverse
            if entry != 0:
                for q in range(k + 1, p + 1):
                    h[p, q] -= entry * h[k, q]
                scratch[_STEP, p] -= h[k, p] * scratch[_STEP, k]
                scratch[_MASS, p] += abs(h[k, p]) * mass
        scratch[_STEP, k] *= inverse
    for k in range(n - 1, -1, -1):
        step = scratch[_STEP, k]
        for p in range(k + 1, n):
            step -= h[k, p] * scratch[_STEP, p]
        scratch[_STEP, k] = scratch[_FACTOR, int(order[k])] = step


@helper
def converge(
    n: int, m: Floats, target: Floats, order: Floats, h: Floats, scratch: Floats, far_steps: int
) -> bool:
    """Scale ``m`` in place until its rows sum to ``target``. False if ``far_steps`` long steps fail to."""
    for _ in range(far_steps + 8):
        _direction(n, m, target, order, h, scratch)
        change = widest = 0.0
        for i in range(n):
            widest = max(widest, abs(scratch[_FACTOR, i]))
            for j in range(i + 1):
                if m[i, j] > 0:
                    change = max(change, abs(scratch[_FACTOR, i] + scratch[_FACTOR, j]))
        # No link changes by more than the factor 1 + change, which is sure to lower the objective.
        length = min(math.log1p(change) / change if change > _NEAR else 1.0, 100 / max(widest, 1.0))
        for i in range(n):
            d = length * scratch[_FACTOR, i]
            scratch[_FACTOR, i] = 1 + d * (1 + d * (0.5 + d / 6)) if widest < 1e-3 else math.exp(d)
        _rescale(n, m, scratch)
        if change < _LAST_STEP:
            return True
        if change > _NEAR:
            far_steps -= 1
            if far_steps < 0:
                break
            sweep(n, m, target, scratch)
    return False
