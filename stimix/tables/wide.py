"""Tables that have times, or levels of dimensions, along the top."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from stimix.tables.dates import is_dated, time_in
from stimix.tables.grid import Cell
from stimix.tables.joined import Split, split, with_labels_apart, without_a_column
from stimix.tables.labels import YEAR, has_percent, is_total, without_note, without_percent, year_in
from stimix.tables.levels import Levels
from stimix.tables.table import Table
from stimix.tables.times import with_times

_LOOSE = re.compile(
    rf"(?<![^ _.])(0\d|1[0-2])[ _.-]{YEAR}|(?<!\d){YEAR}[ _.](?![05]0*\b)(\d\d?)(?![\d+–-]| ?%| to )"
)
"""A number beside a year, which may be its month or week."""


def in_long_form(
    table: Table,
    levels: Mapping[str, Levels],
    values: Sequence[str | int | None],
    *,
    timed: bool,
    fewest: int,
) -> Table:
    """The table with a column for each dimension, and none for a time or a level.

    Levels stay on top if it has one of the columns ``values``. It takes the ``fewest`` labels that join
    several dimensions to show that they do.
    """
    table = _with_years_down(table, levels) if timed else table
    if all(table.position(column) is None for column in values):
        table = _with_seasons_down(table, levels) if timed else table
        table = with_levels_down(table, levels, fewest)
    return with_labels_apart(table, levels, fewest)


def years_along_the_top(table: Table, dimensions: Sequence[Levels] = ()) -> dict[int, Split]:
    """The columns whose headings hold a year, a date or a period. ``2010_lower`` has a word besides."""
    found = {}
    for index, (pieces, rest) in enumerate(map(time_in, table.headings)):
        if is_dated(time := " ".join(pieces)) or len(re.findall(YEAR, time)) == 1:
            found[index] = Split({"time": time}, rest)
    uses = Counter(each.labels["time"] for each in found.values())
    for index, (labels, rest) in found.items():
        only_a_note = not time_in(without_note(table.headings[index]))[1]
        if (
            only_a_note
            and uses[labels["time"]] == 1
            and not (has_percent(rest) or split(rest, dimensions).labels)
        ):
            found[index] = Split(labels, "")
    bare = [labels for labels, rest in found.values() if not rest]
    return {index: each for index, each in found.items() if not bare or each.labels in bare}


def _with_years_down(table: Table, levels: Mapping[str, Levels]) -> Table:
    """The table with a column "time" in place of the times on top, if it has them there and nowhere else."""
    source, across = table.source, years_along_the_top(table, without_a_column(table, levels))
    times = with_times(table, across).times if across else ()
    if not across or (times and not (times[0] == 0 and _is_a_corner(table))):
        return table
    above = [text for row in table.grid.rows if row.number < table.top for text in row.cells[1:]]
    if parts := [text for text in above if time_in(text) == ([text], "") and not re.search(YEAR, text)]:
        raise source.error(f"{parts[0]!r} stands above the times; write each in one cell, as in 2022-Q2")
    for index, heading in enumerate(table.headings):
        pieces, rest = time_in(heading)
        if index not in across:
            if re.search(YEAR, heading):
                source.note(f"{table.place(index)} is not one of the times")
        elif rest and not across[index].rest:
            source.note(f"{heading!r} is taken as {' '.join(pieces)}")
        elif doubt := _doubtful_part(table, heading, levels):
            raise source.error(
                f"{doubt!r} in {heading!r} could be a part of its time; if it is, write that as 2022-05, "
                "2022-W21 or 2022-Q2, and otherwise give it a column of its own"
            )
    if all(not each.rest for each in across.values()):
        source.without("with years along the top", "column", "value")
    return _lengthened(replace(table, headings=["", *table.headings[1:]]) if times else table, across)


def _doubtful_part(table: Table, heading: str, levels: Mapping[str, Levels]) -> str:
    """A number beside the year that neither a time nor a level takes, or a piece that both could."""
    pieces, rest = time_in(heading)
    loose = [number for match in _LOOSE.findall(heading) for number in match if number]
    left = re.findall(r"\d+", split(rest, without_a_column(table, levels)).rest)
    doubts = [number for number in loose if int(number) in map(int, left)]
    unplaced = [each for name, each in levels.items() if table.position(name) is None]
    doubts += [piece for piece in pieces if not year_in(piece) and any(each.find(piece) for each in unplaced)]
    return doubts[0] if doubts else ""


def _is_a_corner(table: Table) -> bool:
    """Whether the first heading, such as "year", is about the others, and not about its own column."""
    return table.holds_text(0) and not any(is_dated(t) or year_in(without_note(t)) for t in table.texts(0))


def with_levels_down(table: Table, levels: Mapping[str, Levels], fewest: int = 2) -> Table:
    """The same for levels on top. It takes two of them, or the ``fewest`` that join several dimensions."""
    dimensions = without_a_column(table, levels)
    parts = {index: split(heading, dimensions) for index, heading in enumerate(table.headings)}
    joined = {index: each for index, each in parts.items() if each.labels and not table.holds_text(index)}
    crossed = any(len(each.labels) > 1 for each in joined.values())
    for name, each in levels.items():
        across = {i: top for i, top in enumerate(table.headings) if each.heads(top) or is_total(top)}
        several = sum(not is_total(heading) for heading in across.values()) > 1
        distinct = len(set(across.values())) == len(across)
        if several and distinct and not crossed and table.position(name) is None:
            return _lengthened(table, {index: Split({name: top}, "") for index, top in across.items()})
    if len({tuple(each.labels.items()) for each in joined.values()}) < (fewest if crossed else 2):
        return table
    rests = {each.rest for each in joined.values()}
    totals = [i for i, each in parts.items() if not each.labels and each.rest and each.rest in rests]
    return _lengthened(table, joined, totals)


def _with_seasons_down(table: Table, levels: Mapping[str, Levels]) -> Table:
    """The same for quarters or months on top, beside years. It takes four, or all the columns of numbers."""
    year, across = table.headed(["year"]), {}
    for index, (pieces, rest) in enumerate(map(time_in, table.headings)):
        season = " ".join(pieces)
        if is_dated(f"2000 {season}") and season[0] not in "wW" and not _doubtful_part(table, season, levels):
            across[index] = Split({"quarter" if season[0] in "qQ" else "month": season}, rest)
    totals = [index for index, top in enumerate(table.headings) if is_total(top)]
    alone = all(table.holds_text(i) or table.is_row_names(i) for i in table.others(year, *across, *totals))
    if across and (alone or len(across) >= 4) and with_times(table, across).times == (year,):
        return _lengthened(table, across, totals)
    return table


def _lengthened(table: Table, across: Mapping[int, Split], dropped: Collection[int] = ()) -> Table:
    """A row for each old row and each set of labels on top, and a column for each of their other words."""
    names = list(dict.fromkeys(name for each in across.values() for name in each.labels))
    places: dict[tuple[str, ...], dict[str, int]] = {}
    for index, (labels, rest) in across.items():
        quantity = f"value {rest}".strip() if not without_percent(rest) else rest
        other = places.setdefault(tuple(labels.get(name, "all") for name in names), {}).setdefault(
            quantity, index
        )
        if other != index:
            what = "year" if names == ["time"] else " and ".join(names)
            raise table.source.error(
                f"has several columns for one {what}, such as {table.called(index)}; "
                "give the table a row for each value"
            )
    quantities = list(dict.fromkeys(quantity for each in places.values() for quantity in each))
    kept = table.others(*across, *dropped)
    rows = []
    for cells in zip(*table.columns, strict=True):
        for stratum, beneath in places.items():
            first = cells[min(beneath.values())]
            values = [
                cells[beneath[name]] if name in beneath else first._replace(text="") for name in quantities
            ]
            on_top = [Cell(label, table.top, first.column) for label in stratum]
            rows.append([*(cells[index] for index in kept), *on_top, *values])
    headings = [*(table.headings[index] for index in kept), *names, *quantities]
    return replace(table, headings=headings, columns=list(zip(*rows, strict=True)), beneath=tuple(quantities))
