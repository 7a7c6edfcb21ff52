"""A square matrix, with or without labels and captions."""

from collections.abc import Sequence
from dataclasses import dataclass

from stimix.errors import listing
from stimix.tables.cells import is_number, is_text, mostly_text
from stimix.tables.grid import Cell, Grid, Row
from stimix.tables.group_rows import group_of
from stimix.tables.labels import Names, are_serial, is_total, meaning
from stimix.tables.margins import rectangle, without_notes, without_titles
from stimix.tables.pairs import FROM_HEADINGS, LONG_KEYS, Pairs
from stimix.tables.source import Source
from stimix.tables.table import note_rows_passed_over


def square(grid: Grid, names: Names) -> Pairs:
    """The cell for each pair of groups. A side without labels follows the other side's order."""
    source, count = grid.source, len(names.names)
    layout = layout_of(grid, names)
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


@dataclass(frozen=True)
class Layout:
    """A square matrix's cells, and its labels along the top and down the side, if any."""

    top: Sequence[Cell]
    side: Sequence[Cell]
    body: Sequence[Sequence[Cell]]


def layout_of(grid: Grid, names: Names | None) -> Layout:
    """Tell the labels from the values, and leave out the totals."""

    def is_margin(cell: Cell) -> bool:
        return names.is_total(cell.text) if names else is_total(cell.text)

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
    return Layout(
        cells[0][side:] if top else [],
        [row[0] for row in cells[top:]] if side else [],
        [row[side:] for row in cells[top:]],
    )


def _could_be_labels(cells: Sequence[Cell]) -> bool:
    """Whether the cells are different whole numbers."""
    labels = {meaning(cell.text) for cell in cells}
    return len(labels) == len(cells) and all(label.isdigit() for label in labels)


def without_captions(grid: Grid) -> Grid:
    """The grid less the words that say what a square matrix's rows and columns are, beside its labels."""
    if any(grid.source.get(key) is not None for key in LONG_KEYS):
        return grid
    rows = without_notes(without_titles(grid.rows))
    one_word = len(set(rows[0].filled)) == 1 and is_text(rows[0].filled[0]) and not rows[0].cells[0]
    if one_word and len(rows) > 2 and len(rows[1].filled) > 1:
        rows = rows[1:]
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
