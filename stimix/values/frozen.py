"""What a checked scenario is made of, and the way back to plain values."""

import datetime as dt
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from stimix.errors import shown

V = TypeVar("V")
Place = tuple[str | int, ...]

SPELT_OUT = ...
"""In place of `Checked.written`: the value is written as the numbers that it holds."""


class Checked:
    """A value that knows how it was written, and what it was checked against.

    While those things stay the same it need not be read again, which keeps changes and calibration quick.
    """

    written: Any = SPELT_OUT  # or None, if it follows from other keys and stays out of the file
    checked_by: tuple[Any, ...] = ()  # the reader, its arguments, and the names that it was given
    reads: Mapping[str, object] = {}


class FrozenDict(dict[str, V]):
    """A dictionary that refuses changes."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a scenario is frozen: make a changed copy with Scenario.with_overrides")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class Section(BaseModel):
    """A table of the scenario file: frozen, and with no keys but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)

    @classmethod
    @functools.cache
    def file_keys(cls) -> list[str]:
        """The keys as a file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _carry_valid_keys(cls, data: Any) -> Any:
        # Pydantic's error for an extra key holds its value but not the valid keys, so swap them in.
        if not isinstance(data, Mapping):
            raise ValueError(
                f"must be a table with keys among {', '.join(cls.file_keys())}; got {shown(data)}"
            )
        valid = cls.file_keys()
        return {str(key): value if key in valid else valid for key, value in data.items()}


def plain(value: Any) -> Any:
    """A deep copy made of dictionaries, lists and scalars, without the keys that are unset.

    A date becomes its ISO text, which TOML and JSON can both hold.
    """
    if isinstance(value, Checked) and value.written is not SPELT_OUT:
        value = value.written
    return _copied(value, plain)


def thawed(value: Any) -> Any:
    """Like `plain`, but `Checked` values stay as they are."""
    return value if isinstance(value, Checked) else _copied(value, thawed)


def _copied(value: Any, copy: Callable[[Any], Any]) -> Any:
    if type(value) in (float, int, str):
        return value
    if isinstance(value, Section):
        value = {
            field.alias or name: getattr(value, name) for name, field in type(value).model_fields.items()
        }
    if isinstance(value, Mapping):
        return {key: item for key, each in value.items() if (item := copy(each)) is not None}
    if isinstance(value, list | tuple):
        return [copy(item) for item in value]
    if isinstance(value, dt.date | np.datetime64):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, np.ndarray) and value.dtype.kind in "MO":
        return [copy(item) for item in np.atleast_1d(value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def checked_values(value: Any, place: Place = ()) -> Iterator[tuple[Place, Checked]]:
    """Those in a section, at any depth, each with the fields and keys that lead to it."""
    if isinstance(value, Checked):
        yield place, value
    elif isinstance(value, Section | Mapping | tuple):
        for key, item in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from checked_values(item, (*place, key))


def deep_frozen(value: Any) -> Any:
    """A copy of plain values that refuses changes at any depth."""
    if isinstance(value, Mapping):
        return FrozenDict({key: deep_frozen(item) for key, item in value.items()})
    return tuple(map(deep_frozen, value)) if isinstance(value, list) else value
