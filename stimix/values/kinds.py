"""The kinds of value that a scenario's keys hold, each checked and brought to one form.

A constant becomes numbers, however it was written: a tuple in the order of the groups, or a tuple of rows.
A key that may vary keeps a `Value` if it was written as more than numbers.
"""

import functools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

from stimix import tables
from stimix.basics.calendar import is_date, refuse_period
from stimix.basics.dimensions import GROUP
from stimix.errors import listing, shown
from stimix.formulas import trees
from stimix.plumbing.arrays import Floats
from stimix.values import scalars as s
from stimix.values.context import UNREADABLE, ByGroup, Context, Scalar, Value
from stimix.values.forms import Check, is_by_level, is_number, is_series, matrix_in_file, read_value, square
from stimix.values.frozen import SPELT_OUT, Checked, plain
from stimix.values.times import check_moving_series

ROUNDING = 1e-12
"""By how much a formula's result may stray outside its range."""

_HOLDS: dict[Check, Literal["people", "text"]] = {s.some_people: "people", s.text: "text"}


def reusing(reader: Callable[..., Any]) -> Callable[..., Any]:
    """Let ``reader(value, context, ...)`` pass what it has read before, if nothing behind it has changed."""

    @functools.wraps(reader)
    def read(value: Any, context: Context, *arguments: Any) -> Any:
        names = context.dimensions, context.states, context.events, context.along, context.layers
        against = read, arguments, names, context.calendar
        if isinstance(value, Checked):
            current = all(context.parameters.get(name) is then for name, then in value.reads.items())
            if current and value.checked_by == against:
                return value
            value = plain(value)
        found = reader(value, context, *arguments)
        if isinstance(found, Checked):
            found.checked_by = against
        return found

    return read


def bound_value(value: Any, context: Context, check: Check, *, axis: str | None = None) -> Value:
    """Read a value of any form, and note the parameters behind it. A matrix has an ``axis``."""
    found = read_value(value, context, check, axis=axis)
    behind = context.behind(found.names)
    found.reads = {name: context.parameters[name] for name in behind if name in context.parameters}
    if any(parameter is None for parameter in found.reads.values()):
        raise ValueError(UNREADABLE)
    if trees.SIZE in behind and trees.SIZE not in context.parameters:
        raise ValueError("reads size, which is not known before groups.size is; give it without")
    if trees.PAIRS in behind and not axis:
        raise ValueError("holds a matrix or partner(), but is no matrix; give a value by group")
    check_moving_series(found.tree, context)
    return found


def constant(value: Value, context: Context) -> Floats:
    """The numbers of a value that must not vary."""
    if not context.is_constant(value.tree):
        raise ValueError("cannot depend on time or on people; give it a constant value")
    return context.constant(value.tree)


def result(check: Check, number: float) -> Any:
    """Check what a formula gave, which may be a fraction of a person, or be off by rounding."""
    number = 0.0 if -ROUNDING < number < 1e-30 else 1.0 if 1 < number < 1 + ROUNDING else number
    if check is s.some_people:
        return int(number) if s.non_negative(number).is_integer() else number
    return check(number)


def worked_out(items: Any, value: Value) -> ByGroup:
    """Numbers by group that are written as ``value``."""
    found = ByGroup.of(items, value.written)
    found.reads = value.reads
    return found


@reusing
def scalar(value: Any, context: Context, check: Check) -> float:
    """One number, or a constant formula that is the same for all groups."""
    if not isinstance(value, str):
        return check(value)
    read = bound_value(value, context, check)
    numbers = constant(read, context)
    found = Scalar(result(check, float(numbers.flat[0])))
    if (numbers != numbers.flat[0]).any():
        raise ValueError("differs between groups; give one number for all")
    found.written, found.reads = value, read.reads
    return found


@reusing
def moment(value: Any, context: Context) -> float:
    """A time: a number, a date, or a constant formula."""
    refuse_period(value)
    if not is_date(value):
        return scalar(value, context, s.real)
    found = Scalar(context.calendar.time(value))
    found.written = plain(value)
    return found


def _is_numbers_by_group(value: Any, context: Context) -> bool:
    if tables.names_a_file(value):
        return not is_by_level(value, context)
    if isinstance(value, Mapping):
        return not context.dimensions.declared and all(map(is_number, value.values()))
    return all(map(is_number, value)) if isinstance(value, list) else is_number(value)


def numbers_by_group(value: Any, context: Context, check: Check) -> ByGroup:
    """One number for all, a list in order, a file, or a table by name in which the rest get 0."""
    names = context.groups
    if tables.names_a_file(value):
        read = tables.read_by_group(value, context, _HOLDS.get(check, "numbers"))
        return ByGroup(s.located(read[name][1], check, read[name][0]) for name in names)
    if isinstance(value, Mapping):
        given = s.by_name("group", value, names, check)
        return ByGroup(given[name] if name in given else check(0) for name in names)
    if not isinstance(value, list):
        return ByGroup.of((check(value),) * len(names), value if context.dimensions.declared else SPELT_OUT)
    if len(value) != len(names):
        raise ValueError(
            f"has {len(value)} values for {len(names)} groups; "
            f"give one for each of {listing(names)}, or a single number for all"
        )
    return ByGroup(s.located(f"the value for {n!r}", check, v) for n, v in zip(names, value, strict=True))


@reusing
def varying(value: Any, context: Context, check: Check) -> ByGroup | Value:
    """A value by group that may depend on time and on people."""
    if _is_numbers_by_group(value, context):
        return numbers_by_group(value, context, check)
    return bound_value(value, context, check)


def varying_or_number(value: Any, context: Context, check: Check) -> float | ByGroup | Value:
    """Like `varying`, but one number stays one number."""
    if isinstance(value, Mapping) and not value:
        raise ValueError("is an empty table; give a number or a formula")
    return (
        check(value)
        if is_number(value) and not isinstance(value, Checked)
        else varying(value, context, check)
    )


@reusing
def per_group(value: Any, context: Context, check: Check) -> ByGroup:
    """A constant by group."""
    read = varying(value, context, check)
    if isinstance(read, ByGroup):
        return read
    numbers = np.broadcast_to(constant(read, context)[:, 0], len(context.groups)).tolist()
    each = functools.partial(result, check)
    checked = (
        s.located(f"the value for {n!r}", each, x) for n, x in zip(context.groups, numbers, strict=True)
    )
    return worked_out(checked, read)


@reusing
def varying_matrix(value: Any, context: Context, check: Check, axis: str = GROUP) -> ByGroup | Value:
    """A value by pair of groups that may depend on time and on people. Rows have the levels of ``axis``."""
    names = context.dimensions.levels[axis]
    if tables.names_a_file(value):
        value = matrix_in_file(value, context, check, axis) or value
    if isinstance(value, list):
        numeric = all(is_number(item) for row in square(value, names, lambda item: item) for item in row)
        if numeric and axis == GROUP:
            return ByGroup(square(value, names, check))
    elif is_number(value):
        rows = ((check(value),) * len(context.groups),) * len(context.groups)
        return ByGroup.of(rows, value if context.dimensions.declared else SPELT_OUT)
    elif isinstance(value, Mapping) and not (
        tables.names_a_file(value) or is_series(value) or set(value) & set(context.dimensions.levels)
    ):
        raise ValueError(
            "must be one number, a formula, a list of rows, a table by level or "
            f'{{ file = "matrix.csv" }}; got {shown(value)}'
        )
    return bound_value(value, context, check, axis=axis)


@reusing
def matrix(value: Any, context: Context, check: Check) -> ByGroup:
    """A constant by pair of groups."""
    read, names = varying_matrix(value, context, check), context.groups
    if isinstance(read, ByGroup):
        return read
    numbers, checked = (
        np.broadcast_to(constant(read, context), (len(names),) * 2),
        functools.partial(result, check),
    )
    rounded = ((numbers != 0) & (np.abs(numbers) < ROUNDING)) | ((numbers > 1) & (numbers < 1 + ROUNDING))
    with suppress(ValueError):  # a check allows a range, so the extremes can stand for all the numbers
        if not rounded.any() and all(checked(end) == end for end in (numbers.min(), numbers.max())):
            return worked_out(map(tuple, numbers.astype(float).tolist()), read)
    return worked_out(square(numbers.tolist(), names, checked), read)


@reusing
def symmetric(value: Any, context: Context, check: Check) -> ByGroup:
    """A constant matrix that equals its transpose."""
    rows = matrix(value, context, check)
    numbers = np.array(rows)
    for i, j in np.argwhere(
        np.abs(numbers - numbers.T) > ROUNDING * numbers * (rows.written is not SPELT_OUT)
    ):
        a, b = context.groups[i], context.groups[j]
        raise ValueError(
            f"must be symmetric, but row {a!r}, column {b!r} is {rows[i][j]} and "
            f"row {b!r}, column {a!r} is {rows[j][i]}; make them equal"
        )
    return rows


def reading(reader: Callable[..., Any], *arguments: Any) -> PlainValidator:
    """A field's validator that calls ``reader(value, context, *arguments)``."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return reader(value, info.context, *arguments)

    return PlainValidator(validate)


def default(value: Any) -> Any:
    """A field's default as a file would spell it. It is read as a given value is."""
    return Field(default=value)


Rows = tuple[tuple[float, ...], ...]

Text = Annotated[str, PlainValidator(s.text)]
Flag = Annotated[bool, PlainValidator(s.flag)]
Real = Annotated[float, reading(scalar, s.real)]
Moment = Annotated[float, reading(moment)]
Rate = Annotated[float, reading(scalar, s.non_negative)]
Duration = Annotated[float, reading(scalar, s.positive)]
Probability = Annotated[float, reading(scalar, s.probability)]
GroupRates = Annotated[tuple[float, ...], reading(per_group, s.non_negative)]
GroupShares = Annotated[tuple[float, ...], reading(per_group, s.probability)]
RateMatrix = Annotated[Rows, reading(matrix, s.non_negative)]
ProbabilityMatrix = Annotated[Rows, reading(matrix, s.probability)]
SymmetricMatrix = Annotated[Rows, reading(symmetric, s.non_negative)]

# These may vary. Each is numbers as above if it was written as numbers, and otherwise a `Value`.
VaryingRate = Annotated[Any, reading(varying_or_number, s.non_negative)]
VaryingRates = Annotated[Any, reading(varying, s.non_negative)]
VaryingShare = Annotated[Any, reading(varying_or_number, s.probability)]
VaryingShares = Annotated[Any, reading(varying, s.probability)]
VaryingProbabilities = Annotated[Any, reading(varying_matrix, s.probability)]
