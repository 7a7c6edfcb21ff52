"""Matrices: square, with or without labels, or in long form with a row for each pair."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

from stimix.errors import listing
from stimix.plumbing.limits import MAX_GROUPS
from stimix.tables.cells import is_number, is_text, mostly_text
from stimix.tables.grid import Cell, Grid, Row, read_grid
from stimix.tables.group_rows import group_of
from stimix.tables.labels import TIME_HEADINGS, Names, are_serial, is_date, is_total, meaning, spelling
from stimix.tables.margins import rectangle, without_notes, without_titles
from stimix.tables.source import NUMBER_KEYS, Source, Surroundings
from stimix.tables.table import Table, note_rows_passed_over, read_table

_LONG_KEYS = ("from", "to", "value", "where")
MATRIX_KEYS = ("transpose", *_LONG_KEYS, "missing", "subset", "by_position", *NUMBER_KEYS)
FROM_HEADINGS = ("from", "source", "origin", "row", "respondent", "participant", "ego", "age contactor")
TO_HEADINGS = ("to", "target", "destination", "column", "col", "partner", "contact", "alter")

Pairs = dict[tuple[str, str], Cell]


def read_matrix(spec: Mapping[str, Any], context: Surroundings) -> list[list[tuple[float, str]]]:
    """Read a matrix in the order of the groups: each value, and where in the file it stands."""
    source = Source.of(spec, context.folder, *MATRIX_KEYS)
    grid, names = _without_captions(read_grid(source)), Names(context.groups)
    cells = long_form(grid, names) if _is_long(grid) else square(grid, names)
    name = source.get("file")
    numbers = grid.values(list(cells.values()))
    found = {
        pair: (x, f"{name}, {cell.place}:") for (pair, cell), x in zip(cells.items(), numbers, strict=True)
    }
    for origin, target in product(names.names, repeat=2):
        if (origin, target) not in found:
            if source.get("missing") is None:
                raise source.error(
                    f"has no value from {origin!r} to {target!r}; add it, "
                    "or say what absent pairs stand for, as in missing = 0"
                )
            found[origin, target] = source.get("missing"), "missing"
    turned = source.get("transpose")
    return [[found[(j, i) if turned else (i, j)] for j in names.names] for i in names.names]


def matrix_groups(source: Source) -> list[str] | int:
    """The groups that a matrix names, or how many there are if it names none."""
    grid = _without_captions(read_grid(source))
    if _is_long(grid):
        table, origin, target = _long_table(grid, None)
        cells = [*table.columns[origin], *table.columns[target]]
        cells = [cell for cell in cells if not is_total(cell.text)] or cells
    else:
        layout = _layout(grid, None)
        sides = [side for side in (layout.side, layout.top) if side]
        cells = next((list(side) for side in sides if not are_serial([cell.text for cell in side])), [])
        if not cells:
            return len(layout.body)
    for cell in cells:
        if is_date(cell.text):
            raise source.error(Names(()).complaint(cell.text), cell.place)
    return list({meaning(cell.text): spelling(cell.text) for cell in cells}.values())


def _without_captions(grid: Grid) -> Grid:
    """The grid less the words that say what a square matrix's rows and columns are, beside its labels."""
    if any(grid.source.get(key) is not None for key in _LONG_KEYS):
        return grid
    rows = without_notes(without_titles(grid.rows))
    if (
        len(rows) > 2
        and len(set(rows[0].filled)) == 1
        and is_text(rows[0].filled[0])
        and len(rows[1].filled) > 1
    ):
        rows = rows[1:] if not rows[0].cells[0] else rows
    first = min(row.cells.index(row.filled[0]) for row in rows)
    beside = {text for row in rows for text in row.cells[first : first + 1] if text}
    top = set(map(meaning, rows[0].cells[first + 1 :])) - {""}
    labels = {meaning(text) for row in rows[1:] for text in row.cells[first + 1 : first + 2]} - {""}
    if len(beside) == 1 and is_text(min(beside)) and len(top & labels) > 1 and len(top) >= len(labels):
        grid.source.note(f"{min(beside)!r} is a caption beside the rows")
        rows = [Row(row.number, [*[""] * (first + 1), *row.cells[first + 1 :]]) for row in rows]
        rows = [row for row in rows if row.filled]
    elif len(rows) > 3 and rows[1].filled == rows[1].cells[:1] and meaning(rows[1].cells[0]) not in top:
        rows = [rows[0], *rows[2:]] if top >= {meaning(row.cells[0]) for row in rows[2:]} else rows
    above = {
        meaning(text).removesuffix("s")
        for row in grid.rows
        if row.number < rows[0].number
        for text in row.cells[1:]
    }
    if above & set(FROM_HEADINGS) and not grid.source.get("transpose"):
        grid.source.note("by its caption, respondents are in the columns; if so, it needs transpose = true")
    note_rows_passed_over(grid, {row.number for row in rows})
    return grid.keeping(rows)


def _is_long(grid: Grid) -> bool:
    if any(grid.source.get(key) is not None for key in _LONG_KEYS):
        return True
    rows = [row.filled for row in without_notes(without_titles(grid.rows))[:50]]
    top = {meaning(cell) for cell in rows[0]}
    if {"from", "to"} <= top:
        return True
    body = rows[1:] or rows
    side = [meaning(row[0]) for row in rows[1:] if not is_total(row[0])]
    if len(side) == len(set(side)) > 2 and set(side) <= top:
        return False
    if sum(sum(map(is_text, row)) >= 2 for row in body) > len(body) / 2:
        return True
    # With numbers for labels, only the shape tells.
    width = max(map(len, rows))
    return width >= 3 and len(rows) > width + (len({row[0] for row in rows}) == len(rows) or width > 3)


def _long_table(grid: Grid, names: Names | None) -> tuple[Table, int, int]:
    """The table, and its columns of row labels and of column labels."""
    source = grid.source
    table = read_table(grid, [source.get(key) for key in ("from", "to", "value")], ("from", "to"), names)
    samples = [
        list(dict.fromkeys(table.texts(index)))[: 2 * MAX_GROUPS] for index in range(len(table.columns))
    ]
    labels = [set(map(meaning, sample)) for sample in samples]
    given = [table.find(source.get(key)) if source.get(key) else None for key in ("from", "to", "value")]
    free = [i for i in range(len(labels)) if i != given[2] and not table.is_row_numbers(i)]

    headed = {table.headed(FROM_HEADINGS), table.headed(TO_HEADINGS)}

    def fit(pair: tuple[int, int]) -> tuple[int, ...]:
        known = min(names.count(samples[index]) for index in pair) if names else 0
        shared, words = len(labels[pair[0]] & labels[pair[1]]), sum(map(table.holds_text, pair))
        return known, shared, len(headed & set(pair)), words, not table.is_row_names(pair[0])

    pairs = [pair for pair in combinations(free, 2) if set(given[:2]) - {None} <= set(pair)]
    if not pairs:
        raise source.error('needs two different columns of groups; name them, as in from = "a", to = "b"')
    fits = {pair: fit(pair) for pair in pairs}
    best = [pair for pair in pairs if fits[pair] == max(fits.values())]
    if len(best) > 1 and fits[best[0]][1]:
        # Columns of codes can hold the same numbers; those of the groups tell all the rows apart.
        counts = {pair: len(set(zip(*map(table.texts, pair), strict=True))) for pair in best}
        best = [pair for pair in best if counts[pair] == max(counts.values())]
        if len(best) > 1 and (any(table.headings) or len(free) > 3):
            first, second = map(table.called, best[0])
            raise source.error(
                f"more than two columns could name the groups; choose, as in from = {first}, to = {second}"
            )
    origin, target = best[0]
    if given[:2] == [None, None]:
        given = [table.headed(FROM_HEADINGS), table.headed(TO_HEADINGS)]
    return (table, target, origin) if given[0] == target or given[1] == origin else (table, origin, target)


def long_form(grid: Grid, names: Names) -> Pairs:
    """The value's cell for each pair of groups that has a row."""
    source = grid.source.without("on a table with a row for each pair", "by_position")
    table, origin, target = _long_table(grid, names)
    spare = [
        i for i in range(len(table.columns)) if i not in (origin, target) and not table.is_row_numbers(i)
    ]
    # Under a header, a column with no heading holds the row names that R or pandas wrote.
    spare = [index for index in spare if table.headings[index]] or spare
    numeric = [index for index in spare if not table.holds_text(index)]
    numeric = [index for index in numeric if index != table.headed(TIME_HEADINGS)] or numeric
    headed = table.headed(("value",))
    value = table.choose("value", [headed] if headed in spare else numeric or spare)
    labels = list(dict.fromkeys([*table.texts(origin), *table.texts(target)]))
    rows: dict[tuple[str, str], int] = {}
    for row, ends in enumerate(zip(table.columns[origin], table.columns[target], strict=True)):
        if any(is_total(cell.text) and not names.find(cell.text) for cell in ends):
            continue
        a, b = (group_of(source, names, cell, labels) for cell in ends)
        if a is not None and b is not None and rows.setdefault((a, b), row) != row:
            first = rows[a, b]
            raise source.error(
                f"{a!r} to {b!r} is also in row {table.columns[origin][first].row}; "
                + table.repeat_cure(first, row, (origin, target, value)),
                f"row {ends[0].row}",
            )
    table.keeping(list(rows.values())).describe(table.reading(value, {"rows": origin, "columns": target}))
    return {pair: table.columns[value][row] for pair, row in rows.items()}


@dataclass(frozen=True)
class _Layout:
    """A square matrix's cells, and its labels along the top and down the side, if any."""

    top: Sequence[Cell]
    side: Sequence[Cell]
    body: Sequence[Sequence[Cell]]


def _layout(grid: Grid, names: Names | None) -> _Layout:
    def is_margin(cell: Cell) -> bool:
        return is_total(cell.text) and not (names and names.find(cell.text))

    cells, groups = rectangle(grid, without_titles(grid.rows)), len(names.names) if names else None
    if len(cells) > 1 and cells[0][0].text.startswith("# "):  # NumPy's header: labels, or just a comment
        cells[0][0] = cells[0][0]._replace(text=cells[0][0].text.removeprefix("# "))
        cells = cells[1:] if names and not names.count([cell.text for cell in cells[0]]) else cells
    if len(cells) > 2 and len(cells[0]) > 1:
        kept = [index for index, cell in enumerate(cells[0]) if not (index and is_margin(cell))]
        cells = [[row[index] for index in kept] for row in cells if row is cells[0] or not is_margin(row[0])]
    height, width = len(cells), len(cells[0])
    top = mostly_text(cell.text for cell in cells[0][1:] or cells[0])
    side = mostly_text(row[0].text for row in cells[1:] or cells)
    # Where the labels are numbers, the shape tells.
    if height == width != groups:
        top = side = top or side or not is_number(cells[0][0].text)
    elif height == width + 1 and not side:
        top = top or _could_be_labels(cells[0])
    elif width == height + 1 and not top:
        side = side or _could_be_labels([row[0] for row in cells])
    return _Layout(
        cells[0][side:] if top else [],
        [row[0] for row in cells[top:]] if side else [],
        [row[side:] for row in cells[top:]],
    )


def _could_be_labels(cells: Sequence[Cell]) -> bool:
    """Whether the cells are different whole numbers."""
    labels = {meaning(cell.text) for cell in cells}
    return len(labels) == len(cells) and all(label.isdigit() for label in labels)


def square(grid: Grid, names: Names) -> Pairs:
    """The cell for each pair of groups. A side without labels follows the other side's order."""
    source, count = grid.source, len(names.names)
    layout = _layout(grid, names)
    shape = len(layout.body), len(layout.body[0]) if layout.body else 0
    if source.get("by_position"):
        source.without("with by_position", "subset")
    rows, columns = _order(source, names, layout.side), _order(source, names, layout.top)
    sides = " and ".join(
        side for side, order in (("down the side", rows), ("along the top", columns)) if order
    )
    source.note(f"a matrix with labels {sides}" if sides else "a matrix in the order of the groups")
    rows, columns = rows or columns or list(names.names), columns or rows or list(names.names)
    if shape != (len(rows), len(columns)):
        raise source.error(
            f"has {shape[0]} rows of {shape[1]} values, for {count} groups; "
            f"give a row and a column for each of {listing(names.names)}"
        )
    used = {row[0].row for name, row in zip(rows, layout.body, strict=True) if name is not None}
    note_rows_passed_over(grid, used | {cell.row for cell in layout.top})
    return {
        (a, b): cell
        for a, row in zip(rows, layout.body, strict=True)
        for b, cell in zip(columns, row, strict=True)
        if a is not None and b is not None
    }


def _order(source: Source, names: Names, cells: Sequence[Cell]) -> list[str | None] | None:
    """The group of each label, or None if the labels say nothing of that."""
    labels = [cell.text for cell in cells]
    if (
        source.get("by_position")
        or not labels
        or (are_serial(labels) and names.count(labels) < len(names.names))
    ):
        return None
    order = [group_of(source, names, cell, labels) for cell in cells]
    for index, name in enumerate(order):
        if name is not None and name in order[:index]:
            raise source.error(f"{name!r} comes twice; give each group once", cells[index].place)
    return order
