"""A census: the number of people at each of several times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stimix.errors import listing
from stimix.tables.grid import read_grid
from stimix.tables.labels import SIZE_HEADINGS, TIME_HEADINGS, Names
from stimix.tables.level_columns import WithDimensions
from stimix.tables.percent import column_values
from stimix.tables.repeats import mention_unread_labels, one_row_each
from stimix.tables.source import DATE_KEYS, NUMBER_KEYS, Source
from stimix.tables.table import Table, read_table
from stimix.tables.times import read_moments, with_times
from stimix.tables.wide import in_long_form


def read_series(spec: Mapping[str, Any], context: WithDimensions) -> list[list[Any]]:
    """Read [time, people] pairs, in order of time. A time that has no number is passed over."""
    source = Source.of(spec, context.folder, "time", "column", "where", *NUMBER_KEYS, *DATE_KEYS)
    asked = [source.get("time"), source.get("column")]
    table = read_table(read_grid(source), asked, TIME_HEADINGS, Names(()), later=TIME_HEADINGS)
    table = in_long_form(table, {}, [source.get("column"), *SIZE_HEADINGS], timed=True, fewest=2)
    table = with_times(table).chosen()
    time, count = _columns(table)
    gaps = [table.source.is_gap(text) for text in table.texts(count)]
    if any(gaps) and not all(gaps):
        source.note(
            f"no number for {listing(t for t, gap in zip(table.texts(time), gaps, strict=True) if gap)}"
        )
        table = table.keeping([row for row, gap in enumerate(gaps) if not gap])
    times, texts = read_moments(table, time, context.calendar), table.texts(time)
    rows = one_row_each(table, times, (count, time), lambda at: f"the time {texts[times.index(at)]}")
    mention_unread_labels(table, [()] * len(times), (time, count, *table.times))
    table.describe(table.reading({"values": count, "time": time}))
    counts = column_values(table, count, whole=True)
    return [[at.written, counts[row]] for at, row in sorted(rows.items(), key=lambda each: each[0].start)]


def _columns(table: Table) -> tuple[int, int]:
    """The columns of times and of people."""
    numeric = [i for i in range(len(table.columns)) if not (table.holds_text(i) or table.is_row_numbers(i))]
    if len(table.columns) == 2:
        numeric = [0, 1]
    given = table.given("column")
    people = table.headed(SIZE_HEADINGS) if given is None else given
    times = [index for index in numeric if index != people]
    time = table.times[0] if table.times else table.choose("time", times[:1] if len(numeric) == 2 else times)
    return time, table.choose(
        "column", table.lengthened() or [i for i in numeric if i not in (time, *table.times)]
    )
