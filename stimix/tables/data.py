"""Observations to compare a model with: each row has a time, some groups and some numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimix.errors import listing
from stimix.plumbing.arrays import Bools, Floats
from stimix.tables.cells import is_missing
from stimix.tables.data_columns import (
    column_of,
    completed,
    headings_of,
    holds_shares,
    in_percent,
    limits,
    numbers_in,
    positives,
    with_positives_counted,
)
from stimix.tables.grid import frame_grid, read_grid
from stimix.tables.labels import LABEL_HEADINGS, TIME_HEADINGS, Names, is_total, meaning
from stimix.tables.level_columns import (
    WithDimensions,
    level_columns,
    levels_of,
    members,
    refuse_unread_levels,
    warn_of_the_heading,
)
from stimix.tables.levels import Levels
from stimix.tables.pooling import added_up
from stimix.tables.repeats import mention_unread_labels, refuse_false_repeats
from stimix.tables.source import DATE_KEYS, NUMBER_KEYS, Source
from stimix.tables.table import Table, read_table
from stimix.tables.times import EQUILIBRIUM as EQUILIBRIUM
from stimix.tables.times import Time, as_periods, as_weeks, read_times, with_times
from stimix.tables.totals import spare_totals, with_totals_filled
from stimix.tables.wide import in_long_form

if TYPE_CHECKING:
    import pandas as pd

_WHEN = ("time", "start")


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry for each observation. The time of one at equilibrium is infinite."""

    times: Floats
    members: Bools
    """By observation and group: whether it covers the group."""
    labels: Mapping[str, tuple[str, ...]]
    """For each dimension that the table has, each observation's label."""
    columns: Mapping[str, Floats]
    """An optional column may be absent, and is NaN where it has a gap."""
    rows: tuple[int, ...]
    """The number of each observation's row in the file."""
    skipped: tuple[int, ...]
    """The rows in which a required value is missing."""
    in_percent: tuple[str, ...] = ()
    """Those of value, low and high that are bare numbers, if the table or a key says percent."""
    by_unit: bool = False
    """Whether only a column of units says so."""
    when: Mapping[str, tuple[Time, ...]] = field(default_factory=dict)
    """The columns time and start, with their dates. In ``times``, a period stands as its middle."""


def read_data(
    spec: Mapping[str, Any],
    context: WithDimensions,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    whole: Collection[str] = (),
    frame: pd.DataFrame | None = None,
    at: float | None = None,
    additive: bool = False,
    beside: Collection[str] = (),
) -> Observations:
    """Read the ``required`` and ``optional`` columns of numbers. Those in ``whole`` count people.

    ``spec`` may have a key for any column or dimension, to give its heading. If "positive" and "tested"
    are required, a share of those tested will do for the first. ``frame`` takes the place of the file, and
    ``at`` that of a column of times. If the numbers are ``additive``, narrow bands are added up.
    ``beside`` are the data set's other keys: covers and variance prevail over what a heading suggests.
    """
    levels, names = levels_of(context.dimensions), list(dict.fromkeys([*required, *optional]))
    binomial = {"positive", "tested"} <= set(required)
    keyed = list(dict.fromkeys(["time", *names, *["value"] * binomial, *levels]))
    source = Source.of(spec, context.folder, "where", "subset", "column", *NUMBER_KEYS, *DATE_KEYS, *keyed)
    if source.get("column") is not None:
        source = replace(source, keys={"value": source.get("column"), **source.keys})
    known = [*(word for name in keyed for word in headings_of(name)), *LABEL_HEADINGS]
    grid = read_grid(source) if frame is None else frame_grid(source, frame)
    later = (*map(meaning, levels), *TIME_HEADINGS)
    table = read_table(grid, [source.column(name) for name in keyed], known, Names(()), later=later)
    if not any(table.headings) and source.get("time" if at is None else "value") is None:
        raise source.error(
            f"has no header; add a first row that names the columns time, {', '.join(required)}"
        )
    table = _long(table, levels, timed=at is None)
    found = {"time": table.times[0]} if table.times else {}
    found |= {name: index for name in names if (index := column_of(table, name)) is not None}
    if "low" in names and "variance" not in beside:
        found = limits(table) | found
    labels = level_columns(table, levels, (*table.times, *found.values()))
    needed = [*required, *["time"] * (at is None)]
    table = completed(with_totals_filled(table, labels.values()), found, needed, labels.values())

    counts = [found[name] for name in required]
    telling = [*(found[name] for name in _WHEN if name in found), *labels.values()]
    unsplit = [index for index, heading in enumerate(table.headings) if heading == table.headings[counts[0]]]
    read = {*table.times, *found.values(), *labels.values(), *unsplit}
    filled = _without_gaps(table, found, needed)[0]
    refuse_unread_levels(table.keeping(filled), levels, labels, read)
    refuse_false_repeats(table.keeping(filled), telling, read)
    warn_of_the_heading(table, levels, labels, counts[0], required[0])
    narrow = any(levels[name].around(text) for name, i in labels.items() for text in set(table.texts(i)))
    pooled = narrow and additive and found.keys() == set(needed)
    converted = pooled and binomial and holds_shares(table, found["positive"])
    if converted:
        table = with_positives_counted(table, found["positive"], found["tested"], filled)
    if pooled and not holds_shares(table, found["tested"] if binomial else counts[0]):
        for name, index in labels.items():
            table = added_up(table, levels[name], index, counts, telling)
    filled, skipped = _without_gaps(table, found, needed)
    table = table.keeping(filled)
    covered = np.ones((table.height, len(context.dimensions.groups)), bool)
    for name, index in labels.items():
        covered &= members(table, index, levels[name], context.dimensions.labels(name), exactly=True)
    table, covered = _within_the_scenario(table, covered, counts[0])
    mention_unread_labels(table, table.meanings(labels.values()), read)

    when = _when(table, found, covered, context, by_heading="covers" not in beside)
    stated = "covers" in beside or any(time.dates for time in when.get("time", ()))
    if spare := spare_totals(table, {levels[name]: i for name, i in labels.items()}, covered, when, stated):
        kept = [row for row in range(len(covered)) if row not in spare]
        table, covered = table.keeping(kept), covered[kept]
        when = {name: tuple(times[row] for row in kept) for name, times in when.items()}
    moments = {
        name: np.array([(time.start + time.end) / 2 for time in times]) for name, times in when.items()
    }
    times = moments.pop("time") if at is None else np.full(len(covered), at)
    counted = {*whole, "positive", "tested"}
    columns = {name: numbers_in(table, i, name in counted) for name, i in found.items() if name not in _WHEN}
    if binomial and not converted:
        columns["positive"] = positives(table, found["positive"], columns["positive"], columns["tested"])
    table.describe(table.reading(found | labels))
    return Observations(
        times,
        covered,
        {name: tuple(levels[name].called(text) for text in table.texts(i)) for name, i in labels.items()},
        columns | moments,
        tuple(cell.row for cell in table.columns[counts[0]]),
        skipped,
        *in_percent(table, found),
        when,
    )


def _long(table: Table, levels: Mapping[str, Levels], *, timed: bool) -> Table:
    """The table with a row for each observation, a column for each dimension, and its times."""
    source = table.source
    given = [source.column(name) for name in ("value", "positive")]
    usual = [*headings_of("value"), *headings_of("positive")]
    table = in_long_form(table, levels, [*given, *usual], timed=timed, fewest=1)
    table = with_times(table, [table.position(source.column("start") or "start")]).chosen()
    if timed and not table.times and source.get("time") is not None:
        table.find(source.get("time"))
    if not timed and table.times and (table.times[0] not in table.chosen_by() or source.get("time")):
        raise source.error(f"has its times in {table.place(table.times[0])}, so at has no effect; remove it")
    return table if timed else replace(table, times=())


def _without_gaps(
    table: Table, found: Mapping[str, int], needed: Sequence[str]
) -> tuple[list[int], tuple[int, ...]]:
    """The rows that have all that is ``needed`` and are not to be skipped, and the numbers of the others."""
    source = table.source
    gaps = {
        name: [source.is_skipped(text) or (name in needed and is_missing(text)) for text in table.texts(i)]
        for name, i in found.items()
    }
    if "time" in found:  # a total over all times is no observation
        gaps["time"] = [is_missing(text) or is_total(text) for text in table.texts(found["time"])]
    lacking = np.any(list(gaps.values()), axis=0)
    if lacking.all():
        name = next(name for name in gaps if gaps[name][0])
        raise source.error(f"every row has a gap, and is skipped; {name} must be a number")
    cells = table.columns[found[needed[0]]]
    if withheld := [cell for cell in cells if source.is_skipped(cell.text)]:
        source.note(
            f"rows with {listing(dict.fromkeys(repr(cell.text) for cell in withheld))} are skipped; "
            "if they hide small numbers, a fit to the others will be too high"
        )
    skipped = sorted({cells[row].row for row in np.flatnonzero(lacking).tolist()})
    return np.flatnonzero(~lacking).tolist(), tuple(skipped)


def _within_the_scenario(table: Table, covered: Bools, values: int) -> tuple[Table, Bools]:
    source, kept = table.source, covered.any(axis=1)
    if not kept.any() or not (kept.all() or source.get("subset")):
        row = table.columns[values][int(kept.argmin())].row
        raise source.error(
            "no group of the scenario has these levels; correct or remove the row", f"row {row}"
        )
    return table.keeping(np.flatnonzero(kept).tolist()), covered[kept]


def _when(
    table: Table, found: Mapping[str, int], covered: Bools, context: WithDimensions, *, by_heading: bool
) -> dict[str, tuple[Time, ...]]:
    """The columns time and start. Days become periods where a start or the heading says how."""
    when = {name: _times(table, found[name], context) for name in _WHEN if name in found}
    if len(when) == 2:
        strata = [groups.tobytes() for groups in covered]
        periods = as_periods(table, when["start"], when["time"], strata, context.calendar)
        return {"time": tuple(periods)} if periods else when
    if "time" in when and by_heading:
        return {"time": tuple(as_weeks(table, found["time"], when["time"], context.calendar))}
    return when


def _times(table: Table, index: int, context: WithDimensions) -> tuple[Time, ...]:
    """A column of times, which are NaN where it has a gap."""
    filled = [row for row, text in enumerate(table.texts(index)) if not is_missing(text)]
    times = dict(
        zip(filled, read_times(table.keeping(filled), index, context.calendar, equilibrium=True), strict=True)
    )
    return tuple(times.get(row, Time(np.nan, np.nan)) for row in range(len(table.columns[index])))
