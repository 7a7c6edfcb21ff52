"""Which groups may form partnerships: a list of pairs, an adjacency list or an adjacency matrix."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from stimix.errors import nearest
from stimix.tables.cells import is_missing, is_number, mostly_text
from stimix.tables.grid import Cell, Grid, Row, read_grid
from stimix.tables.group_rows import group_of
from stimix.tables.labels import Names, meaning
from stimix.tables.margins import without_notes, without_titles
from stimix.tables.numbers import read_numbers
from stimix.tables.pairs import FROM_HEADINGS, LONG_KEYS, TO_HEADINGS, Pairs, long_form
from stimix.tables.source import Source, Surroundings
from stimix.tables.square import square
from stimix.tables.table import read_table


def read_links(spec: Mapping[str, Any], context: Surroundings) -> list[tuple[str, str]]:
    """Read undirected links. Each comes once, in the order of the groups."""
    source = Source.of(spec, context.folder, *LONG_KEYS, "missing", "subset", "by_position")
    grid, names = read_grid(source), Names(context.groups)
    if source.get("value") is not None:
        links = _marked(grid, long_form(grid, names))
    elif not any(map(source.get, LONG_KEYS)) and _is_matrix(grid, names):
        links = _marked(grid, square(grid, names))
    else:
        links = list(_listed(source.without("on a list of links", "missing", "by_position"), grid, names))
    if not links:
        raise source.error("holds no links; give each pair of groups a row, or a matrix of 0 and 1")
    source.note(f"{len({frozenset(link) for link in links})} links")
    position = {name: index for index, name in enumerate(names.names)}
    pairs = sorted({tuple(sorted(position[name] for name in link)) for link in links})
    return [(names.names[i], names.names[j]) for i, j in pairs]


def _is_matrix(grid: Grid, names: Names) -> bool:
    """Whether the cells past the first row and column are numbers that are not all groups' names."""
    rows = without_notes(without_titles(grid.rows))
    inner = [cell for row in rows[1:] for cell in row.filled[1:]] or rows[0].filled
    if (
        not any(map(is_number, inner))
        or mostly_text(inner)
        or any(names.find(c) for c in inner if not is_number(c))
    ):
        return False
    widths = {len(row.filled) for row in rows}
    fits = len(rows) - len(names.names) in (0, 1) and max(widths) >= len(names.names)
    return (fits and set(inner) <= {"0", "1"}) or not any(map(names.find, inner)) or (fits and len(rows) > 3)


def _marked(grid: Grid, cells: Pairs) -> list[tuple[str, str]]:
    values = dict(zip(cells, read_numbers(grid, list(cells.values())), strict=True))
    for pair, value in values.items():
        if value not in (0, 1):
            raise grid.source.error(
                f"a link is 1 and its absence 0, not {value:g}; for weights, use selective mixing",
                cells[pair].place,
            )
    one_way = [(a, b) for (a, b), value in values.items() if value and values.get((b, a)) == 0]
    # A matrix may fill one triangle only; any other difference between the two is a slip.
    if one_way and any(value and values.get((b, a)) for (a, b), value in values.items() if a != b):
        a, b = one_way[0]
        raise grid.source.error(
            f"{a!r} is linked to {b!r}, but {b!r} not to {a!r}; links go both ways, so make them equal",
            cells[a, b].place,
        )
    return [pair for pair, value in values.items() if value]


def _listed(source: Source, grid: Grid, names: Names) -> Iterator[tuple[str, str]]:
    start = next((index for index, row in enumerate(grid.rows) if _starts_the_list(row, names)), 0)
    above = {meaning(cell) for cell in grid.rows[start - 1].cells} if start else set()
    rows: Sequence[Sequence[Cell]]
    keyed = any(map(source.get, LONG_KEYS))
    if keyed or (above & set(FROM_HEADINGS) and above & set(TO_HEADINGS)):
        headed = grid if keyed else grid.keeping(grid.rows[start - 1 :])
        table = read_table(headed, [source.get("from"), source.get("to")], FROM_HEADINGS)
        found = table.headed(FROM_HEADINGS), table.headed(TO_HEADINGS)
        ends = [
            table.choose(key, [i] if i is not None else [])
            for key, i in zip(("from", "to"), found, strict=True)
        ]
        for index in table.others(*ends):
            if {"0", "1"} == set(table.texts(index)) and not table.is_row_numbers(index):
                raise source.error(
                    f"may list absent links too; give value = {table.called(index)}, or remove it"
                )
        rows = list(zip(*(table.columns[index] for index in ends), strict=True))
    else:
        rows = [list(_cells(row, names)) for row in without_notes(grid.rows[start:])]
    labels = list({cell.text for row in rows for cell in row})
    for row in filter(None, rows):
        first, *others = (group_of(source, names, cell, labels) for cell in row)
        yield from ((first, other) for other in others if first is not None and other is not None)


def _starts_the_list(row: Row, names: Names) -> bool:
    """Whether a row is no title or header. One that misspells its groups must not pass for either."""
    labels = [cell.text for cell in _cells(row, names)]
    if any(map(names.find, labels if len(row.filled) > 1 else labels[:1])):
        return True
    headed = {meaning(label) for label in labels} & {*FROM_HEADINGS, *TO_HEADINGS}
    return len(labels) > 1 and not headed and all(nearest(label, names.names) for label in labels)


def _cells(row: Row, names: Names) -> Iterator[Cell]:
    """A row's labels, with a cell such as ``a: b c`` split up."""
    for column, text in enumerate(row.cells, start=1):
        parts = [part for part in re.split(r"[:;,|\s]+", text) if part]
        if names.find(text) is None and 2 * sum(names.find(part) is not None for part in parts) >= len(parts):
            yield from (Cell(part, row.number, column) for part in parts)
        elif names.find(text) or not is_missing(text):
            yield Cell(text, row.number, column)
