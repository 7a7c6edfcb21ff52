"""Checking the arguments of the public functions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from stimix import Scenario
from stimix.errors import bad_key

T = TypeVar("T")

Source = Scenario | str | Path
"""A scenario, the name of a built-in one, or a file's path."""


def checked(key: str, check: Callable[[Any], T], value: object) -> T:
    """An argument that has passed one of the checks in `stimix.values.scalars`."""
    try:
        return check(value)
    except ValueError as error:
        raise bad_key(key, str(error)) from None
