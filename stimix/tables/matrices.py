"""Matrices: square, with or without labels, or in long form with a row for each pair."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

from stimix.tables.grid import read_grid
from stimix.tables.group_rows import refuse_a_date
from stimix.tables.labels import Names, are_serial, is_total, meaning, spelling
from stimix.tables.numbers import read_values
from stimix.tables.pairs import LONG_KEYS, is_long, long_form, long_table
from stimix.tables.source import NUMBER_KEYS, Source, Surroundings
from stimix.tables.square import layout_of, square, without_captions

MATRIX_KEYS = ("transpose", *LONG_KEYS, "missing", "subset", "by_position", *NUMBER_KEYS)


def read_matrix(spec: Mapping[str, Any], context: Surroundings) -> list[list[tuple[float, str]]]:
    """Read a matrix in the order of the groups: each value, and where in the file it stands."""
    source = Source.of(spec, context.folder, *MATRIX_KEYS)
    grid, names = without_captions(read_grid(source)), Names(context.groups)
    cells = long_form(grid, names) if is_long(grid) else square(grid, names)
    name = source.get("file")
    numbers = read_values(grid, list(cells.values()))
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
    grid = without_captions(read_grid(source))
    if is_long(grid):
        table, origin, target = long_table(grid, None)
        cells = [*table.columns[origin], *table.columns[target]]
        cells = [cell for cell in cells if not is_total(cell.text)] or cells
    else:
        layout = layout_of(grid, None)
        sides = [side for side in (layout.side, layout.top) if side]
        cells = next((list(side) for side in sides if not are_serial([cell.text for cell in side])), [])
        if not cells:
            return len(layout.body)
    for cell in cells:
        refuse_a_date(source, cell)
    return list({meaning(cell.text): spelling(cell.text) for cell in cells}.values())
