"""Tables with a row for each group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from stimix.tables.cells import is_missing, is_number, is_text
from stimix.tables.grid import Cell, Grid, read_grid
from stimix.tables.group_rows import label_column, refuse_a_date, rows_of_groups
from stimix.tables.labels import (
    LABEL_HEADINGS,
    NAME_HEADINGS,
    SIZE_HEADINGS,
    Names,
    meaning,
    spelling,
    year_in,
)
from stimix.tables.levels import Levels, span
from stimix.tables.margins import rectangle, without_titles
from stimix.tables.percent import column_values
from stimix.tables.pooling import added_up
from stimix.tables.separators import ONE_COLUMN_OR_TWO
from stimix.tables.source import NUMBER_KEYS, Source, Surroundings
from stimix.tables.table import Table, read_table
from stimix.tables.totals import without_totals

Holds = Literal["numbers", "people", "text"]


def group_table(source: Source, names: Names | None = None) -> Table:
    """The table in a file, turned if the groups run along the top."""
    grid = read_grid(source)
    if _runs_along_the_top(grid, names):
        cells = rectangle(grid, without_titles(grid.rows))
        corner = cells[0][0].text
        headed = names.find(corner) is None if names else span(corner) is None
        source.note("groups along the top")
        headings = [row[0].text if headed else "" for row in cells]
        return Table(grid, headings, [row[headed:] for row in cells], turned=True)
    table = read_table(grid, [source.get("column"), source.get("group")], LABEL_HEADINGS, names)
    if (
        names is None
        and not any(table.headings)
        and not isinstance(source.get("group") or source.get("column"), int)
    ):
        _refuse_a_doubtful_header(table)
    return table


def _runs_along_the_top(grid: Grid, names: Names | None) -> bool:
    top, *body = without_titles(grid.rows)
    if not body or grid.source.get("where") or all(map(is_number, top.cells)):
        return False
    if names is None:  # then only bands above years or other words for what is counted can be told
        bands = [is_text(text) and span(text) is not None for text in top.cells[1:] if text]
        first = body[0].filled[0]
        return len(bands) > 1 and all(bands) and bool(year_in(first) or first == grid.source.get("column"))
    below = names.count([cell for row in body for cell in row.cells])
    return names.count(top.cells) == len(names.names) > max(1, below)


def _refuse_a_doubtful_header(table: Table) -> None:
    """Raise if the first row could be a group, or a header of years."""
    first, *rest = (cells[0] for cells in table.columns)
    years = [[year_in(cell.text) for cell in cells[:2]] for cells in table.columns[1:]]
    if is_text(first.text) and rest and all(top and below == [None] for top, *below in years):
        raise _heading_or_group(table)


def _heading_or_group(table: Table) -> Exception:
    first = table.columns[0][0]
    key = "group" if "group" in table.source.accepted else "column"
    return table.source.error(
        f'{first.text!r} could be a heading or a group; give {key} = "{first.text}" for a heading, '
        f"or {key} = {first.column} for a group"
    )


def name_column(table: Table) -> int:
    """The column that names the groups, where they are not yet known."""
    headed = table.headed(NAME_HEADINGS)
    if headed is not None:
        return headed
    distinct = [i for i, cells in enumerate(table.columns) if len(set(table.texts(i))) == len(cells)]
    codes = (index for index in distinct if meaning(table.headings[index]) in LABEL_HEADINGS)
    return next((index for index in distinct if table.holds_text(index)), next(codes, 0))


def names_in(table: Table, index: int) -> list[str]:
    """The names in a column."""
    for cell in table.columns[index]:
        if not cell.text:
            raise table.source.error("the cell is empty; give the group a name", cell.place)
        refuse_a_date(table.source, cell)
    return [spelling(text) for text in table.texts(index)]


def read_names(spec: Mapping[str, Any], context: Surroundings) -> list[str]:
    """Read ``groups.names`` from a column."""
    source = Source.of(spec, context.folder, "column", "where")
    table = group_table(source)
    guessed = table.grid.separator == " " and source.get("separator") is None
    told = source.get("column") in table.headings or table.headed(SIZE_HEADINGS) is not None
    if guessed and source.path.suffix.lower() == ".csv" and len(table.columns) <= 3 and not told:
        raise source.error(ONE_COLUMN_OR_TWO)  # names such as "under 25" or "15 to 19"
    if source.get("column") is not None:
        index = table.find(source.get("column"))
    elif not any(table.headings) and all(map(table.holds_text, range(len(table.columns)))):
        raise _heading_or_group(table)
    else:
        index = name_column(table)
    table = without_totals(table, [index])
    table.describe(f"names from {table.place(index)}")
    return names_in(table, index)


def read_by_group(
    spec: Mapping[str, Any], context: Surroundings, holds: Holds = "numbers", *, every_group: bool = True
) -> dict[str, tuple[Any, str]]:
    """Read a column: for each group its value, and where in the file that stands."""
    extra = ("missing", *NUMBER_KEYS) if holds != "text" else ()
    source = Source.of(spec, context.folder, "column", "group", "where", "subset", "by_position", *extra)
    names = Names(context.groups)
    table = group_table(source, names)
    labels = label_column(table, names, table.given("column"))
    others = [index for index in table.others(labels) if not table.is_row_names(index)]
    column = table.choose("column", [i for i in others if table.holds_text(i) == (holds == "text")] or others)
    people = holds == "people"
    if people and labels is not None:
        table = added_up(table, Levels("group", names.names), labels, [column], [])
    rows = rows_of_groups(table, names, labels, column)
    cells = [table.columns[column][row] for row in rows.values()]
    used = table.keeping(list(rows.values()))
    values = _words(source, cells) if holds == "text" else column_values(used, column, whole=people)
    found = {
        name: (value, f"{source.get('file')}, {cell.place}:")
        for name, value, cell in zip(rows, values, cells, strict=True)
    }
    for name in names.names:
        if name not in found and source.get("missing") is not None:
            found[name] = source.get("missing"), "missing"
            source.note(f"no row for {name!r}, which gets {source.get('missing'):g}")
        elif name not in found and every_group:
            cure = ", or give missing = 0" if extra else ""
            raise source.error(f"has no row for the group {name!r}; add one{cure}")
    by = "in the order of the groups" if labels is None else f"by the labels in {table.place(labels)}"
    used.describe(f"values from {table.place(column)}, {by}")
    return found


def _words(source: Source, cells: Sequence[Cell]) -> list[str]:
    """The cells' text, with one spelling for those that differ only in case."""
    first: dict[str, str] = {}
    for cell in cells:
        if is_missing(cell.text):
            raise source.error(f"the cell is {cell.text or 'empty'}; fill it in", cell.place)
    return [first.setdefault(meaning(cell.text), str(cell.text)) for cell in cells]
