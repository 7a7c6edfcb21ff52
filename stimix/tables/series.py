"""A census: the number of people at each of several times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stimix.errors import listing
from stimix.tables.grid import read_grid
from stimix.tables.labels import SIZE_HEADINGS, TIME_HEADINGS, Names
from stimix.tables.level_columns import WithDimensions
from stimix.tables.pooling import mention_unread_labels
from stimix.tables.source import DATE_KEYS, NUMBER_KEYS, Source
from stimix.tables.table import Table, read_table
from stimix.tables.times import Time, read_moments, with_times
from stimix.tables.wide import with_years_down


def read_series(spec: Mapping[str, Any], context: WithDimensions) -> list[list[Any]]:
    """Read [time, people] pairs, in order of time. A time that has no number is passed over."""
    source = Source.of(spec, context.folder, "time", "column", "where", *NUMBER_KEYS, *DATE_KEYS)
    asked = [source.get("time"), source.get("column")]
    table = read_table(read_grid(source), asked, TIME_HEADINGS, Names(()), later=TIME_HEADINGS)
    table = with_times(with_years_down(table)).chosen()
    time, count = _columns(table)
    gaps = [table.grid.is_gap(text) for text in table.texts(count)]
    if any(gaps) and not all(gaps):
        source.note(
            f"no number for {listing(t for t, gap in zip(table.texts(time), gaps, strict=True) if gap)}"
        )
        table = table.keeping([row for row, gap in enumerate(gaps) if not gap])
    times = read_moments(table, time, context.calendar)
    rows: dict[Time, int] = {}
    for row, at in enumerate(times):
        if rows.setdefault(at, row) != row:
            cure = table.repeat_cure(rows[at], row, (time, count))
            raise source.error(
                f"the time {table.columns[time][row].text} comes twice; {cure}",
                table.columns[count][row].place,
            )
    mention_unread_labels(table, [()] * len(times), (time, count, *table.times))
    table.describe(table.reading(count, {"time": time}))
    counts = table.values(count, whole=True)
    return [[at.written, counts[row]] for at, row in sorted(rows.items(), key=lambda each: each[0].start)]


def _columns(table: Table) -> tuple[int, int]:
    """The columns of times and of people."""
    source = table.grid.source
    numeric = [i for i in range(len(table.columns)) if not (table.holds_text(i) or table.is_row_numbers(i))]
    if len(table.columns) == 2:
        numeric = [0, 1]
    people = table.headed(SIZE_HEADINGS) if source.get("column") is None else table.find(source.get("column"))
    times = [index for index in numeric if index != people]
    time = table.times[0] if table.times else table.choose("time", times[:1] if len(numeric) == 2 else times)
    return time, table.choose(
        "column", table.lengthened() or [i for i in numeric if i not in (time, *table.times)]
    )
