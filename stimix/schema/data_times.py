"""The keys of ``[data.NAME]`` that say when: ``at``, ``covers`` and ``delay``."""

from collections.abc import Collection
from typing import Any

from stimix.basics.calendar import is_date, refuse_period
from stimix.errors import bad_key, shown
from stimix.tables.times import EQUILIBRIUM
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import Context
from stimix.values.distributions import read_duration
from stimix.values.frozen import plain


def take_timing(keys: dict[str, Any], context: Context, columns: Collection[str]) -> dict[str, Any]:
    """Take them out and read them. One that gives the heading of one of the ``columns`` stays."""
    found = {}
    for key, read in {"at": _at, "covers": _covers, "delay": read_duration}.items():
        if key in keys and not (key in columns and isinstance(keys[key], str | int)):
            try:
                found[key] = read(keys.pop(key), context)
            except ValueError as error:
                raise bad_key(key, str(error)) from None
    return found


def _fixed(value: Any, context: Context) -> float:
    """A number, or a formula of numbers. Rows are placed once, so no parameter may move them."""
    if isinstance(value, str) and (is_date(value) or any(map(str.isalpha, value))):
        raise ValueError(f'must be a number, or a formula of numbers such as "1 / 12"; got {shown(value)}')
    return v.scalar(value, context, s.real)


def _at(value: Any, context: Context) -> float | str:
    if (value := plain(value)) == EQUILIBRIUM:
        return EQUILIBRIUM
    refuse_period(value)
    return v.moment(value, context) if is_date(value) else _fixed(value, context)


def _covers(value: Any, context: Context) -> tuple[float, ...]:
    value = plain(value)
    ends = tuple(_fixed(each, context) for each in value) if isinstance(value, list) else ()
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(
            "must give the start and then the end of a row's window, counted from its time, such as [0, 1] "
            f"for the year that starts then, or [-7, 0] for the week that ends then; got {shown(value)}"
        )
    return ends
