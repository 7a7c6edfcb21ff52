"""Tables that have times, or levels of dimensions, along the top."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from stimix.tables.dates import MONTHS, is_dated
from stimix.tables.grid import Cell
from stimix.tables.joined import Split, split, with_labels_apart, without_a_column
from stimix.tables.labels import PERCENT, is_total, meaning, without_note, year_in
from stimix.tables.levels import Levels
from stimix.tables.table import Table
from stimix.tables.times import with_times

_YEAR = re.compile(r"(?i)(?<![^\W_])(?:x|y|yr|year ?)?(?:19|20)\d\d(?:\.[05]0*)?(?: \[YR\d{4}\])?(?![^\W_])")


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
    table = with_years_down(table) if timed else table
    if all(table.position(column) is None for column in values):
        table = with_levels_down(table, levels, fewest)
    return with_labels_apart(table, levels, fewest)


def years_along_the_top(table: Table) -> dict[int, Split]:
    """The columns that are headed with a year, a date or a period. ``2010_lower`` has a word besides."""
    found = {}
    for index, heading in enumerate(table.headings):
        if is_dated(heading):
            found[index] = Split({"time": heading}, "")
        elif len(years := _YEAR.findall(heading)) == 1 and (year := year_in(years[0])):
            found[index] = Split({"time": year}, meaning(heading.replace(years[0], " ")).strip(" .,:-()"))
    uses = Counter(each.labels["time"] for each in found.values())
    for index, (labels, rest) in found.items():
        if (
            uses[labels["time"]] == 1
            and year_in(without_note(table.headings[index]))
            and not PERCENT.search(rest)
        ):
            found[index] = Split(labels, "")
    bare = [labels for labels, rest in found.values() if not rest]
    return {index: each for index, each in found.items() if not bare or each.labels in bare}


def with_years_down(table: Table) -> Table:
    """The table with a column "time" in place of the times on top, if it has them there and nowhere else."""
    across = years_along_the_top(table)
    times = with_times(table, across).times if across else ()
    if not across or (times and not (times[0] == 0 and _is_a_corner(table))):
        return table
    if all(not each.rest for each in across.values()):
        table.source.without("with years along the top", "column", "value")
    return _lengthened(replace(table, headings=["", *table.headings[1:]]) if times else table, across)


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
        return _with_seasons_down(table)
    rests = {each.rest for each in joined.values()}
    totals = [i for i, each in parts.items() if not each.labels and each.rest and each.rest in rests]
    return _lengthened(table, joined, totals)


def _with_seasons_down(table: Table) -> Table:
    """The same for the four quarters or the twelve months on top, beside a column of years."""
    short = [re.sub(r"^quarter ?", "q", meaning(heading))[:3] for heading in table.headings]
    seasons = {"quarter": ["q1", "q2", "q3", "q4"], "month": [name[:3] for name in MONTHS.split()]}
    for part, names in seasons.items():
        across = {i: Split({part: table.headings[i]}, "") for i, top in enumerate(short) if top in names}
        if len(across) == len(names) and table.headed(["year"]) is not None:
            return _lengthened(table, across, [i for i, top in enumerate(table.headings) if is_total(top)])
    return table


def _lengthened(table: Table, across: Mapping[int, Split], dropped: Collection[int] = ()) -> Table:
    """A row for each old row and each set of labels on top, and a column for each of their other words."""
    names = list(dict.fromkeys(name for each in across.values() for name in each.labels))
    places: dict[tuple[str, ...], dict[str, int]] = {}
    for index, (labels, rest) in across.items():
        quantity = f"value {rest}".strip() if not PERCENT.sub("", rest).strip() else rest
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
