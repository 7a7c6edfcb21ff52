"""The forms in which a value may be written, and the tree of each. docs/language.md describes them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stimix import tables
from stimix.basics.calendar import is_date, refuse_period
from stimix.basics.dimensions import GROUP
from stimix.errors import listing, shown, unknown
from stimix.formulas import trees
from stimix.formulas.parsing import parse
from stimix.formulas.trees import Tree
from stimix.values.context import Context, Value
from stimix.values.scalars import by_name, located, one_of, real, some_people
from stimix.values.times import check_order, is_one_date, with_dates_as_times

Check = Callable[[Any], Any]
SERIES_KEYS = ("times", "values", "between")


def is_number(value: Any) -> bool:
    """Whether a value has none of the other forms, so that it must pass as a number or fail."""
    return not isinstance(value, str | list | Mapping)


def is_series(value: Any) -> bool:
    return isinstance(value, Mapping) and any(
        isinstance(value.get(key), list) for key in ("time", *SERIES_KEYS)
    )


def is_by_level(spec: Mapping[str, Any], context: Context) -> bool:
    """Whether a file holds a value by level or over time, and not just a number for each named group."""
    return bool(context.dimensions.declared) or "time" in spec or "between" in spec


def matrix_in_file(
    spec: Mapping[str, Any], context: Context, check: Check, axis: str
) -> list[list[Any]] | None:
    """The rows of the matrix that a file holds, or None if its keys pick a column instead."""
    if {"column", "time"} & set(spec):
        return None
    rows = tables.read_matrix(spec, replace(context, groups=context.dimensions.levels[axis], crossed=None))
    return [[located(place, check, number) for number, place in row] for row in rows]


def read_value(
    value: Any, context: Context, check: Check, *, given: bool = False, axis: str | None = None
) -> Value:
    """Read any form. ``check`` is for the numbers that are typed.

    With an ``axis``, a matrix between its levels is expected. The numbers of a parameter are ``given``: see
    `trees.Number`. A file's content takes its place, so that the scenario stands alone.
    """

    def with_files_read(value: Any) -> Any:
        if tables.names_a_file(value):
            rows = axis and matrix_in_file(value, context, check, axis)
            return rows or tables.read_by_level(
                value, context, "people" if check is some_people else "numbers"
            )
        if isinstance(value, Mapping):
            return {key: with_files_read(item) for key, item in value.items()}
        return [with_files_read(item) for item in value] if isinstance(value, list) else value

    value = with_files_read(value)
    return Value(value, _Reader(context, check, given, axis or GROUP).tree(value))


class _Reader:
    def __init__(self, context: Context, check: Check, given: bool, axis: str) -> None:
        self.context, self.check, self.given, self.axis = context, check, given, axis
        self.levels = context.dimensions.levels
        self.above: list[str] = []  # the dimensions whose tables hold the value being read

    def tree(self, value: Any) -> Tree:
        if is_number(value):
            return trees.Number(float(self.check(value)), self.given)
        if isinstance(value, str):
            return self.formula(value)
        if isinstance(value, list):
            return (
                self.matrix(value, self.axis)
                if any(isinstance(row, list) for row in value)
                else self.listed(GROUP, value)
            )
        if is_series(value):
            return self.series(value)
        named = [key for key in value if key in self.levels and key not in self.context.groups]
        if not named:
            for key in value:
                if key not in self.context.groups and self.context.dimensions.declared:
                    raise ValueError(self.misplaced(key))
            return self.by_level(GROUP, value)
        if len(value) > 1:
            other = next(key for key in value if key != named[0])
            raise ValueError(
                f"has {other!r} beside {named[0]!r}; put it under a level of {named[0]}, "
                "or multiply two parameters"
            )
        return self.by_level(named[0], value[named[0]])

    def formula(self, text: str) -> Tree:
        calendar = self.context.calendar
        if not is_one_date(text, calendar):
            return parse(with_dates_as_times(text, calendar), self.context.vocabulary)
        if not self.given:
            raise ValueError(f"is the date {text}, but is no time; give a number, or put spaces in a formula")
        return self.tree(calendar.time(text))

    def time(self, value: Any) -> Tree:
        refuse_period(value)
        if is_date(value):
            return trees.Number(self.context.calendar.time(value))
        return self.formula(value) if isinstance(value, str) else trees.Number(real(value))

    def misplaced(self, key: str) -> str:
        declared = self.context.dimensions.declared
        for dimension in declared:
            if key in self.levels[dimension]:
                return f"has the level {key!r} without its dimension; write {dimension}.{key} = ..."
        return f"has the {unknown('dimension', key, declared)}"

    def by_level(self, dimension: str, value: Any) -> Tree:
        levels = self.levels[dimension]
        if dimension in self.above:
            raise ValueError(
                f"has {dimension} within {dimension}; for a value by the partner's level too, "
                f"give a matrix between the levels, as in {dimension} = [[0, 0.1], [0.2, 0]]"
            )
        if isinstance(value, list):
            flat_rows = all(isinstance(row, list) and row and not isinstance(row[0], list) for row in value)
            return self.matrix(value, dimension) if value and flat_rows else self.listed(dimension, value)
        if not isinstance(value, Mapping) or not (value or dimension == GROUP):
            raise ValueError(f"needs a list or a table by level under {dimension}; got {shown(value)}")
        self.above.append(dimension)
        entries = by_name(GROUP if dimension == GROUP else f"level of {dimension}", value, levels, self.tree)
        self.above.pop()
        return trees.ByLevel(dimension, entries)

    def listed(self, dimension: str, values: list[Any]) -> Tree:
        levels = self.levels[dimension]
        if len(values) != len(levels):
            what = "groups" if dimension == GROUP else f"levels of {dimension}"
            raise ValueError(
                f"has {len(values)} values for {len(levels)} {what}; "
                f"give one for each of {listing(levels)}, or a single number for all"
            )
        return self.by_level(dimension, dict(zip(levels, values, strict=True)))

    def matrix(self, rows: list[Any], axis: str) -> Tree:
        names = self.levels[axis]
        if all(is_number(item) for row in rows if isinstance(row, list) for item in row):
            index = self.context.dimensions.level_of[axis]
            return trees.Numbers(np.array(square(rows, names, self.check), dtype=float)[np.ix_(index, index)])
        columns = partial(trees.ByLevel, axis, of_partner=True)
        read = [columns(dict(zip(names, row, strict=True))) for row in square(rows, names, self.tree)]
        return trees.ByLevel(axis, dict(zip(names, read, strict=True)))

    def series(self, value: Mapping[str, Any]) -> Tree:
        for key in value:
            one_of("key of a series", key, SERIES_KEYS)
        times, values = value.get("times"), value.get("values")
        if not (isinstance(times, list) and isinstance(values, list) and 0 < len(times) == len(values)):
            raise ValueError(
                "needs as many times as values, such as { times = [1990, 2005], values = [0.05, 0.55] }"
            )
        knots = tuple(located(f"time number {n}", self.time, time) for n, time in enumerate(times, start=1))
        if fixed := [knot.value for knot in knots if isinstance(knot, trees.Number)]:
            check_order(fixed, self.context.calendar)
        between = one_of("choice for between", value.get("between", "linear"), ("linear", "steps"))
        places = (time if isinstance(time, str) else self.context.calendar.shown(time) for time in times)
        read = (
            located(f"the value at {at}", self.tree, item) for at, item in zip(places, values, strict=True)
        )
        return trees.Series(knots, tuple(read), between == "steps")


def multiplied(value: Any, factor: float) -> Any:
    """A value in any written form, times a factor."""
    if isinstance(value, dict):
        return {
            key: each if key in ("times", "between") else multiplied(each, factor)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [multiplied(each, factor) for each in value]
    return f"{float(factor)!r} * ({value})" if isinstance(value, str) else float(value * factor)


def square(rows: list[Any], names: tuple[str, ...], read: Check) -> tuple[tuple[Any, ...], ...]:
    """A list of rows, with a row and a column for each name."""
    if len(rows) != len(names) or any(not isinstance(row, list) or len(row) != len(names) for row in rows):
        raise ValueError(
            f"must be one number, or {len(names)} rows of {len(names)} numbers in the order {listing(names)}"
        )
    return tuple(
        tuple(located(f"row {i!r}, column {j!r}", read, item) for j, item in zip(names, row, strict=True))
        for i, row in zip(names, rows, strict=True)
    )
