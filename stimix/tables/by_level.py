"""Tables whose columns of labels pick the groups by their dimensions, perhaps with a column of times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from stimix.basics.dimensions import GROUP
from stimix.tables.by_group import Holds, read_by_group
from stimix.tables.grid import read_grid
from stimix.tables.labels import LABEL_HEADINGS, TIME_HEADINGS, meaning
from stimix.tables.level_columns import WithDimensions, level_columns, levels_of, members
from stimix.tables.levels import Levels
from stimix.tables.percent import column_values
from stimix.tables.pooling import added_up
from stimix.tables.repeats import mention_unread_labels, repeat_cure
from stimix.tables.source import DATE_KEYS, NUMBER_KEYS, Source
from stimix.tables.table import Table, read_table
from stimix.tables.times import Time, read_moments, with_times
from stimix.tables.totals import with_totals_filled
from stimix.tables.wide import in_long_form, years_along_the_top

_KEYS = ("column", "time", "between", "where", "subset", "by_position", "missing", *NUMBER_KEYS, *DATE_KEYS)
_ALWAYS = Time(0, 0)

Stratum = tuple[str, ...]
"""A level of each dimension that the table has."""


def read_by_level(spec: Mapping[str, Any], context: WithDimensions, holds: Holds = "numbers") -> Any:
    """Read a value as it could have been typed: a number or a series, or nested tables of them by level."""
    dimensions, levels = context.dimensions, levels_of(context.dimensions)
    source = Source.of(spec, context.folder, *_KEYS, *levels)
    dated = "time" in spec or "between" in spec
    if source.get("by_position"):
        source.without("with by_position", "time", "between")
        return _by_group(spec, context, holds)
    table = _table(source, levels, dated)
    column = table.given("column")
    labels = level_columns(table, levels, (*table.times, column, *table.lengthened()))
    if not dated and not table.beneath and _is_by_group(table, labels, levels[GROUP]):
        return _by_group(spec, context, holds)
    if column is None:
        column = _value_column(table, {*table.times, *labels.values()}, dated)
    table, time = with_totals_filled(table, labels.values()), table.times[:1] if dated else ()
    for name, index in labels.items() if holds == "people" else ():
        table = added_up(table, levels[name], index, [column], [*time, *labels.values()])
    times = [_ALWAYS] * table.height
    if dated:
        times = read_moments(table, time[0], context.calendar, steps=source.get("between") == "steps")
    strata = list(zip(*map(dimensions.labels, labels), strict=True)) or [()]
    columns = {levels[name]: index for name, index in labels.items()}
    rows = _rows(table, columns, list(dict.fromkeys(strata)), times, column)
    values = _values(table, column, rows, list(labels), dated, holds)
    used = table.keeping(sorted({row for by_time in rows.values() for row in by_time.values()}))
    mention_unread_labels(used, used.meanings(labels.values()), (*table.times, *labels.values(), column))
    used.describe(table.reading({"values": column} | labels | ({"time": time[0]} if dated else {})))
    if absent := [name for name in dimensions.declared if name not in labels and GROUP not in labels]:
        source.note(f"each value holds for every {' and '.join(absent)}")
    if GROUP in labels:
        return {
            GROUP: {group: values[stratum] for group, stratum in zip(dimensions.groups, strata, strict=True)}
        }
    return _nested(list(labels), values)


def _by_group(spec: Mapping[str, Any], context: WithDimensions, holds: Holds) -> dict[str, Any]:
    plain = SimpleNamespace(folder=context.folder, groups=context.dimensions.groups)
    return {GROUP: {name: value for name, (value, _) in read_by_group(spec, plain, holds).items()}}


def _is_by_group(table: Table, labels: Mapping[str, int], groups: Levels) -> bool:
    """Whether the table can only have a row for each group, by name or in order."""
    if not labels:
        return table.height == len(groups.names) or (table.height > 1 and not any(table.headings))
    return set(labels) == {GROUP} and not any(table.headings)


def _table(source: Source, levels: Mapping[str, Levels], dated: bool) -> Table:
    """The table in long form. If it is ``dated``, its column of times is known."""
    known = (*map(meaning, levels), *LABEL_HEADINGS, *TIME_HEADINGS)
    asked = [source.column(key) for key in ("column", "time", *levels)]
    every = Levels(GROUP, list(dict.fromkeys(level for each in levels.values() for level in each.names)))
    table = read_table(read_grid(source), asked, known, every, later=(*map(meaning, levels), *TIME_HEADINGS))
    timed = dated or any(meaning(key) in TIME_HEADINGS for key in table.waiting)
    table = in_long_form(table, levels, [source.get("column")], timed=timed, fewest=2)
    table = (with_times(table) if timed else table).chosen()
    if table.times or not dated:
        return table
    # The index of a data frame may hold the times.
    is_index = table.is_row_names(0) and not (table.holds_text(0) or table.is_row_numbers(0))
    return replace(table, times=(0 if is_index else table.choose("time", []),))


def _value_column(table: Table, taken: set[int], dated: bool) -> int:
    years = [index for index, year in years_along_the_top(table).items() if not year.rest]
    if not dated and not table.beneath and len(years) > 1:
        raise table.source.error(
            f"has years along the top; choose one, as in column = {table.called(max(years))}, "
            'or give time = "year" for a series'
        )
    if "value" in table.beneath:
        return table.lengthened()[0]
    others = [index for index in table.others(*taken) if not table.is_row_names(index)]
    numeric = [index for index in others if not table.holds_text(index)]
    return table.choose("column", [i for i in numeric if i not in table.chosen_by()] or numeric or others)


def _rows(
    table: Table, labels: Mapping[Levels, int], wanted: Sequence[Stratum], times: Sequence[Time], column: int
) -> dict[Stratum, dict[Time, int]]:
    """For each stratum and time, its row. A row is passed over if narrower ones cover all that it does."""
    source, count = table.source, len(times)
    serves, totals = np.ones((count, len(wanted)), bool), np.zeros(count)
    for axis, (levels, index) in enumerate(labels.items()):
        serves &= members(table, index, levels, [stratum[axis] for stratum in wanted], exactly=False)
        totals += list(map(levels.is_total, table.texts(index)))
    rows: dict[Stratum, dict[Time, int]] = {stratum: {} for stratum in wanted}
    widths = serves.sum(axis=1) + totals / (len(labels) + 1)
    for row in np.argsort(widths, kind="stable").tolist():
        strata, at = [wanted[i] for i in np.flatnonzero(serves[row]).tolist()], times[row]
        taken = [rows[stratum][at] for stratum in strata if at in rows[stratum]]
        if not taken:
            for stratum in strata:
                rows[stratum][at] = row
        elif widths[taken].max() == widths[row] or (len(taken) < len(strata) and not totals[row]):
            cure = repeat_cure(table, taken[0], row, (*labels.values(), *table.times, column))
            other = table.columns[column][taken[0]]
            raise source.error(
                f"is for the same groups as row {other.row}; {cure}", table.columns[column][row].place
            )
    return rows


def _values(
    table: Table,
    column: int,
    rows: Mapping[Stratum, Mapping[Time, int]],
    names: Sequence[str],
    dated: bool,
    holds: Holds,
) -> dict[Stratum, Any]:
    """Each stratum's number or series. A series passes over its gaps, with a warning."""
    source, cells = table.source, table.columns[column]
    absent = source.get("missing")
    used = sorted({row for by_time in rows.values() for row in by_time.values()})
    used = [row for row in used if not (dated and source.is_gap(cells[row].text))]
    read = column_values(table.keeping(used), column, whole=holds == "people")
    numbers = dict(zip(used, read, strict=True))
    given = {at for by_time in rows.values() for at, row in by_time.items() if row in numbers}
    times = sorted(given, key=lambda at: at.start) or [_ALWAYS]
    values: dict[Stratum, Any] = {}
    gaps = []
    for stratum, by_time in rows.items():
        called = ", ".join(f"{name} {level!r}" for name, level in zip(names, stratum, strict=True))
        points = {at: numbers.get(by_time[at]) if at in by_time else absent for at in times}
        gaps += [
            f"{called} at {at.dates or format(at.start, 'g')}"
            for at, value in points.items()
            if value is None
        ]
        points = {at: value for at, value in points.items() if value is not None}
        if not points:
            raise source.error(f"has no value for {called or 'any time'}; add a row, or give missing = 0")
        values[stratum] = (
            {"times": [at.written for at in points], "values": list(points.values())}
            if dated
            else points[_ALWAYS]
        )
        if source.get("between"):
            values[stratum]["between"] = source.get("between")
    if gaps:
        more = f" and {len(gaps) - 1} more" if len(gaps) > 1 else ""
        message = f"has no value for {gaps[0]}{more}, so the series passes over such times"
        source.warn(f"{message}; fill them in, or give missing = 0")
    return values


def _nested(names: Sequence[str], values: Mapping[Stratum, Any]) -> Any:
    if not names:
        return values[()]
    inner: dict[str, dict[Stratum, Any]] = {}
    for (level, *rest), value in values.items():
        inner.setdefault(level, {})[tuple(rest)] = value
    return {names[0]: {level: _nested(names[1:], each) for level, each in inner.items()}}
