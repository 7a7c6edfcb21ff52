"""Narrow bands that add up to one of the levels."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from stimix.errors import listing
from stimix.tables.cells import Stored, StoredPercentage, is_percentage
from stimix.tables.grid import Cell, Grid
from stimix.tables.levels import Levels
from stimix.tables.numbers import read_values
from stimix.tables.repeats import mention_unread_labels, repeat_cure
from stimix.tables.table import Table

_OLDEST = 100
"""Bands that leave out only people this old fill a level that has no upper end."""


def added_up(
    table: Table, levels: Levels, index: int, counts: Sequence[int], telling: Sequence[int]
) -> Table:
    """The table with one row in place of those whose bands, in a column, are parts of one of the levels.

    ``counts`` are the columns to add. Rows that differ in the other ``telling`` columns stay apart.
    """
    cells, others = table.columns[index], table.meanings([i for i in telling if i != index])
    around = {text: levels.around(text) for text in set(table.texts(index))}
    if not any(around.values()):
        return table
    wholes = {(levels.find(cell.text), other) for cell, other in zip(cells, others, strict=True)}
    keys = [(around[cell.text], other) for cell, other in zip(cells, others, strict=True)]
    parts: dict[tuple[str, Hashable], list[int]] = {}
    for row, key in enumerate(keys):
        if key[0] and key not in wholes:
            parts.setdefault(key, []).append(row)
    columns = [list(column) for column in table.columns]
    for (level, _), rows in parts.items():
        _refuse_gaps_and_overlaps(table, levels, level, index, rows, (*telling, *counts))
        columns[index][rows[0]] = cells[rows[0]]._replace(text=level)
        for column in counts:
            columns[column][rows[0]] = _sum(table.grid, [table.columns[column][row] for row in rows])
        table.source.note(f"the rows within {levels.what} {level!r} are added up")
    summed = [row for rows in parts.values() for row in rows]
    if summed:
        mention_unread_labels(
            table.keeping(summed), [keys[row] for row in summed], (index, *telling, *counts)
        )
    firsts = {rows[0] for rows in parts.values()}
    longer = replace(table, columns=columns, merged=table.merged | {cells[row].row for row in summed})
    return longer.keeping([row for row, key in enumerate(keys) if not key[0] or row in firsts])


def _sum(grid: Grid, terms: Sequence[Cell]) -> Cell:
    """A cell that holds the sum, or else the first gap. A sum of percentages is marked as one."""
    if gaps := [cell for cell in terms if grid.source.is_gap(cell.text)]:
        return gaps[0]
    in_percent = grid.source.get("percent") or all(is_percentage(cell.text) for cell in terms)
    total = repr(math.fsum(read_values(grid, terms, whole=True)))
    return terms[0]._replace(text=StoredPercentage(total) if in_percent else Stored(total))


def _refuse_gaps_and_overlaps(
    table: Table, levels: Levels, level: str, index: int, rows: Sequence[int], read: Sequence[int]
) -> None:
    source, cells = table.source, table.columns[index]
    rows = sorted(rows, key=lambda row: levels.edges(cells[row].text))
    reached, end = levels.edges(level)
    for before, row in zip([rows[0], *rows], rows, strict=False):
        start, stop = levels.edges(cells[row].text)
        if start < reached:
            cure = repeat_cure(table, before, row, (index, *read))
            raise source.error(f"counts the same people as row {cells[before].row}; {cure}", cells[row].place)
        if start > reached:
            break
        reached = stop
    if reached < end and not (reached == stop >= _OLDEST):
        raise source.error(
            f"{cells[rows[0]].text!r} covers only part of the {levels.what} {level!r}, and no row has "
            f"{reached:g}; add the rest, or use bands that end where these do: {listing(levels.names)}",
            cells[rows[0]].place,
        )
