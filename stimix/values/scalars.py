"""Checks of single numbers and names. Each returns its value, or raises a ValueError that gives the cure."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from stimix.errors import shown, unknown
from stimix.plumbing.limits import MAX_NUMBER
from stimix.values.frozen import FrozenDict

V = TypeVar("V")
_VALUE_FOR = "the value for "


def real(value: Any) -> float:
    """Any finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, such as 0.5, without quotes; got {shown(value)}")
    size: Any = abs(value)
    if not size <= MAX_NUMBER:
        raise ValueError(f"must be a finite number, at most {MAX_NUMBER:g} in size; got {value}")
    if 0 < size < MAX_NUMBER**-2:
        raise ValueError(f"must be 0 or at least {MAX_NUMBER**-2:g} in size; got {value}")
    return float(value)


def non_negative(value: Any) -> float:
    """A rate, a weight or an amount."""
    if real(value) < 0:
        raise ValueError(f"cannot be negative; use 0 or more in place of {value}")
    return float(value)


def positive(value: Any) -> float:
    """A length of time."""
    if real(value) <= 0:
        raise ValueError(f"must be greater than 0; got {value}")
    return float(value)


def probability(value: Any) -> float:
    """A probability or a share."""
    if not 0 <= real(value) <= 1:
        raise ValueError(f"must be a probability or share between 0 and 1 (5% is 0.05); got {value}")
    return float(value)


def people(value: Any) -> int:
    """A head count."""
    if non_negative(value) != math.floor(value):
        raise ValueError(f"must be a whole number of people, not a share; got {value}")
    return int(value)


def some_people(value: Any) -> float:
    """A number of people, which may be fractional. One below 1 is more likely a share."""
    if 0 < non_negative(value) < 1:
        raise ValueError(
            f'must be a number of people, not a share; got {value}. For a share write "{value} * size", '
            f'and for a fraction of a person "{value}", with the quotes'
        )
    return int(value) if value == math.floor(value) else float(value)


def text(value: Any) -> str:
    """A name or a label, on one line."""
    if not isinstance(value, str) or not value.strip() or any(ord(letter) < 32 for letter in value):
        raise ValueError(f"must be one line of text, in quotes; got {shown(value)}")
    return value


def flag(value: Any) -> bool:
    """A switch."""
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, without quotes; got {shown(value)}")
    return value


def one_of(what: str, value: Any, valid: tuple[str, ...]) -> str:
    """A name from a list."""
    if not isinstance(value, str) or value not in valid:
        raise ValueError(unknown(what, value, valid))
    return value


def distinct_names(value: Any, most: int) -> tuple[str, ...]:
    """A list of different names."""
    if not isinstance(value, list) or not value:
        raise ValueError(f'must be a list of names, such as ["a", "b"]; got {shown(value)}')
    if len(value) > most:
        raise ValueError(f"has {len(value)} names; the limit is {most}, so merge some")
    names = tuple(text(name) for name in value)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"has {repeated[0]!r} twice; give each its own name")
    return names


def located(place: str, check: Callable[[Any], V], value: Any) -> V:
    """Check one element of a larger value, and say which it was if it fails."""
    try:
        return check(value)
    except ValueError as error:
        message = str(error)
        if place.startswith(_VALUE_FOR) and message.startswith(_VALUE_FOR):
            raise ValueError(f"{place}, {message.removeprefix(_VALUE_FOR)}") from None
        raise ValueError(f"{place} {'is an ' * message.startswith('unknown')}{message}") from None


def by_name(what: str, value: Any, valid: tuple[str, ...], check: Callable[[Any], V]) -> FrozenDict[V]:
    """A table whose keys are some of the groups or states."""
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table by {what}, such as {{ {valid[-1]} = 1 }}; got {shown(value)}")
    return FrozenDict(
        {one_of(what, key, valid): located(f"{_VALUE_FOR}{key!r}", check, v) for key, v in value.items()}
    )
