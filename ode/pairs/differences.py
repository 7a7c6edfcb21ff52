"""Derivatives of functions that hold M and formulas, which may be any."""

from collections.abc import Callable

import numpy as np

from ode.kernel import FEW
from stimix.plumbing.arrays import Floats


def differences(function: Callable[[Floats], Floats], counts: Floats, share: float = 1e-5) -> Floats:
    """The Jacobian, by differences that are one-sided and of second order: no count is made negative."""
    base, floor = function(counts), 1e-4 * max(float(counts.sum()), 1.0) / len(counts)
    columns = np.empty((len(counts), len(base)))
    for index, count in enumerate(np.abs(counts)):
        step = np.zeros(len(counts))
        step[index] = share * max(count, floor)
        if count > 0:  # the last of a vanishing group bend M on their own scale, to well below FEW
            step[index] = min(step[index], 1e-2 * max(count, 1e-4 * FEW))
        near, far = function(counts + step) - base, function(counts + 2 * step) - base
        columns[index] = (4 * near - far) / (2 * step[index])
    return columns.T
