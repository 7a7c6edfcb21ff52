"""Carrying out the instructions that keep varying values up to date.

Every number of a model has a slot in one array, ``values``. The ``code`` is a flat array of whole numbers.
Its first says where the instructions end. Each instruction is four numbers: an operation, the slot of its
result, and the slots of its two operands. Besides the `operations` there are:

    UNLESS_EMPTY    result, a rate per person, the people who have it: see `unless_empty`
    LINEAR, STEPS   result, where in the code the knots stand (a time's slot, a value's slot, ...), how many
    CHECK           the slot to check, the slots of its lowest and its highest allowed value

The functions here take arrays or bare pointers, and can be called from any compiled code. So a new scenario,
or a new value of a parameter, compiles nothing.
"""

import math

import numpy as np
from numba.extending import register_jitable

from stimix.formulas import operations as op
from stimix.formulas.operations import operate
from stimix.plumbing.arrays import Floats, Ints

UNLESS_EMPTY, LINEAR, STEPS, CHECK = range(op.LOGISTIC + 1, op.LOGISTIC + 5)

AT_ONCE = 1e8
"""What stands for an infinite rate where there is nobody: whoever came would leave at once."""

_NOBODY = 1e-100  # people, by whom any number can still be divided

ZERO, ONE, TIME = range(3)
"""The slots that every model has. A weight or a share that can only be 0 has the slot ZERO."""

CONSTANT, FOLLOWS_TIME, FOLLOWS_PEOPLE = 0, 1, 2
"""The bits that say what a slot follows."""

SOUND = -1
"""What `evaluate` returns if every check holds."""

_callable_from_numba = register_jitable(error_model="numpy", _nrt=False)


def preceded(code: Ints, instructions: Ints) -> Ints:
    """The code, with some rows of instructions to be carried out before its own."""
    return _inserted(code, 0, instructions)


def followed(code: Ints, instructions: Ints) -> Ints:
    """The code, with some rows of instructions to be carried out after its own."""
    return _inserted(code, code[0] // 4, instructions)


def _inserted(code: Ints, row: int, instructions: Ints) -> Ints:
    own = code[1 : code[0]].reshape(-1, 4).copy()
    own[np.isin(own[:, 0], (LINEAR, STEPS)), 2] += instructions.size
    rows = np.vstack([own[:row], instructions, own[row:]])
    return np.concatenate([[code[0] + instructions.size], rows.ravel(), code[code[0] :]])


@_callable_from_numba
def evaluate(code: Ints, values: Floats) -> int:
    """Work out the varying slots from ``values[TIME]`` and the tallies of people.

    Returns SOUND, or the number of the first check that fails, for `Values.failure`. All slots are worked
    out in either case.
    """
    failed, checks = SOUND, 0
    for place in range(1, code[0], 4):
        operation, slot, first, second = code[place], code[place + 1], code[place + 2], code[place + 3]
        if operation < UNLESS_EMPTY:
            values[slot] = operate(operation, values[first], values[second])
        elif operation == UNLESS_EMPTY:
            values[slot] = unless_empty(values[first], values[second])
        elif operation < CHECK:
            values[slot] = _series(code, place, values, values, values[TIME])
        else:
            if failed == SOUND and not values[first] <= values[slot] <= values[second]:
                failed = checks
            checks += 1
    return failed


@_callable_from_numba
def unless_empty(rate: float, people: float) -> float:
    """A rate per person, made finite where there is nobody to have it, so that its flow is 0.

    Below one person, which only the ODE has, a rate beyond AT_ONCE falls again. So the flow doses / S × S
    fades as S³ when S runs out. It would otherwise end in a jump, or under a plain cap stay stiff for ever.
    """
    if people >= 1:
        return rate
    if abs(rate) < math.inf:
        excess = min(max(rate, 0.0) * (1 - people) / AT_ONCE, 1e90)
        return rate / (1 + excess * excess * excess)
    if not people <= _NOBODY:  # a solver's trial may have made the people undefined too
        return rate
    return AT_ONCE if rate > 0 else 0.0


@_callable_from_numba
def _series(code: Ints, place: int, times: Floats, values: Floats, time: float) -> float:
    first, count = code[place + 2], code[place + 3]
    before, span = 0, count
    while span > 1:
        half = span >> 1
        before += half * (times[code[first + 2 * (before + half)]] <= time)
        span -= half
    knot = first + 2 * before
    since, value = times[code[knot]], values[code[knot + 1]]
    if code[place] == STEPS or time <= since or before == count - 1:
        return value
    return value + (values[code[knot + 3]] - value) * (time - since) / (times[code[knot + 2]] - since)


@_callable_from_numba
def bound(code: Ints, low: Floats, high: Floats) -> None:
    """Bound the varying slots while the time and the tallies lie between their ``low`` and ``high``.

    Both arrays start as copies of the values. The bounds are those of interval arithmetic, up to rounding.
    They may be wider than the truth, below 0 or infinite, as when a divisor may be 0, and they close in as
    the intervals narrow. A step counts from its own time on, so end an interval just before one of
    `Values.breaks`. A rate that nobody can have is bounded by 0. Nothing is checked here: call `evaluate` at
    least once in each interval.
    """
    for place in range(1, code[0], 4):
        operation, slot, first, second = code[place], code[place + 1], code[place + 2], code[place + 3]
        if operation < LINEAR:
            least, most = interval(operation, low[first], high[first], low[second], high[second])
        elif operation < CHECK:
            since, until = low[TIME], high[TIME]
            least = min(_series(code, place, low, low, since), _series(code, place, low, low, until))
            most = max(_series(code, place, low, high, since), _series(code, place, low, high, until))
            for knot in range(first, first + 2 * second, 2):
                if since < low[code[knot]] < until:
                    least, most = min(least, low[code[knot + 1]]), max(most, high[code[knot + 1]])
        else:
            continue
        low[slot] = least if least == least else -math.inf
        high[slot] = most if most == most else math.inf


@_callable_from_numba
def interval(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The least and the greatest result, for a first operand from a to b and a second from c to d."""
    if operation == UNLESS_EMPTY:
        return (a, b) if d > 0 else (0.0, 0.0)
    if operation == op.SUBTRACT or op.ABOVE <= operation <= op.REACHES:
        return operate(operation, a, d), operate(operation, b, c)
    if operation == op.NEGATE:
        return -b, -a
    if operation == op.ABS:
        return max(a, -b, 0.0), max(-a, b)
    if operation in (op.SIN, op.COS):
        peak = math.pi / 2 if operation == op.SIN else 0.0
        one, other = operate(operation, a, a), operate(operation, b, b)
        return (
            -1.0 if _passes(peak + math.pi, a, b) else min(one, other),
            1.0 if _passes(peak, a, b) else max(one, other),
        )
    if operation in (op.MULTIPLY, op.DIVIDE, op.POWER):
        return _from_corners(operation, a, b, c, d)
    if operation in (op.LOG, op.SQRT):
        a = max(a, 0.0)
    return operate(operation, a, c), operate(operation, b, d)


@_callable_from_numba
def _passes(angle: float, a: float, b: float) -> bool:
    return not b - a < 2 * math.pi or (angle - a) % (2 * math.pi) <= b - a


@_callable_from_numba
def _from_corners(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    if operation == op.DIVIDE and c < 0 <= d and not a == b == 0:
        return -math.inf, math.inf
    if operation == op.POWER and a < 0:
        if c != d or c % 1 != 0:
            a = 0.0  # a negative number has no such power, which `evaluate` finds out
        elif b >= 0:
            if c < 0:
                return -math.inf, math.inf
            least = most = operate(operation, 0.0, c)
    for corner in range(4):
        x, y = b if corner & 1 else a, d if corner & 2 else c
        found = 0.0 if operation == op.MULTIPLY and (x == 0 or y == 0) else operate(operation, x, y)
        if found != found:
            return -math.inf, math.inf
        least, most = min(least, found), max(most, found)
    return least, most
