"""The arithmetic of formulas. Each function serves NumPy arrays and compiled code alike."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MIN, MAX, ABOVE, AT_LEAST, REACHES = range(10)
NEGATE, EXP, LOG, SQRT, ABS, SIN, COS, LOGISTIC = range(REACHES + 1, REACHES + 9)
COMPARISONS = ABOVE, AT_LEAST

RAMP = 1e-6
"""REACHES is AT_LEAST, but rises from 0 to 1 over this share of the threshold, just below it.

It serves for comparisons that count people. An ODE that is pushed towards a threshold from both sides, as by
treatment that starts at some prevalence, has a solution only if the step has a slope.
"""

FUNCTIONS = {
    "exp": EXP,
    "log": LOG,
    "sqrt": SQRT,
    "min": MIN,
    "max": MAX,
    "abs": ABS,
    "sin": SIN,
    "cos": COS,
    "logistic": LOGISTIC,
}


@register_jitable(error_model="numpy", forceinline=True)
def operate(operation: int, x: Any, y: Any) -> Any:
    """One operation. Those from NEGATE on ignore ``y``. 0/0 is 0, as is the share of nobody."""
    if operation == MULTIPLY:
        return x * y
    if operation == ADD:
        return x + y
    if operation == SUBTRACT:
        return x - y
    if operation == DIVIDE:
        return x / (y + ((x == 0) & (y == 0)))
    if operation == POWER:
        return np.power(x, y)
    if operation == MIN:
        return np.minimum(x, y)
    if operation == MAX:
        return np.maximum(x, y)
    if operation == NEGATE:
        return -x
    if operation == EXP:
        return np.exp(x)
    if operation == LOG:
        return np.log(x)
    if operation == SQRT:
        return np.sqrt(x)
    if operation == ABS:
        return np.abs(x)
    if operation == SIN:
        return np.sin(x)
    if operation == COS:
        return np.cos(x)
    if operation == LOGISTIC:
        return 1 / (1 + np.exp(-x))
    if operation == REACHES:
        gap = (x - y) / (RAMP * np.minimum(np.abs(x), np.abs(y)) + (x == y))
        return np.minimum(np.maximum(1 + gap, 0.0), 1.0)
    side = (1 + np.sign(x - y)) / 2  # unlike a plain comparison, this hands on a value that is undefined
    return np.floor(side) if operation == ABOVE else np.ceil(side)


def ramped(apply: Callable[[int, Any, Any], Any], comparison: int, x: Any, y: Any, one: Any = 1.0) -> Any:
    """A comparison that counts people, with its `RAMP`. ``apply`` carries out an operation."""
    return apply(REACHES, x, y) if comparison == AT_LEAST else apply(SUBTRACT, one, apply(REACHES, y, x))


quietly: Callable[[int, Any, Any], Any] = np.errstate(all="ignore")(operate)
"""`operate` without NumPy's warnings. Whoever uses a result checks that it is finite."""
