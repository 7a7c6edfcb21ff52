"""Named columns of data, such as another program's runs, which may be millions of rows."""

from __future__ import annotations

import io
import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stimix.tables.cells import tidy
from stimix.tables.grid import Cell, content, parse, text_rows
from stimix.tables.labels import meaning
from stimix.tables.margins import refuse_long_rows, without_notes
from stimix.tables.numbers import read_numbers
from stimix.tables.source import Source
from stimix.tables.table import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

Kinds = Mapping[str, type[str] | type[float]]

_FIRST_PIECE, _PIECE = 20_000, 500_000  # characters


def read_columns(
    path: str | Path,
    columns: Kinds,
    *,
    optional: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> pd.DataFrame:
    """Read the ``columns``, each ``str`` or ``float``, from a CSV, TSV or xlsx file with a header.

    Headings match in any order and letter case. "year" will do for "time". Other columns are passed over,
    and those in ``optional`` may be absent. No cell may be empty. The index is each row's number in the file.
    """
    import pandas as pd

    keys = {
        "file": str(path),
        "sheet": sheet,
        "decimal": decimal,
        "encoding": encoding,
        "separator": separator,
    }
    source = Source.of({key: value for key, value in keys.items() if value is not None}, Path())
    data = content(source, None)
    pieces: Iterator[str | bytes] = _pieces(data) if isinstance(data, str) else iter([data])
    head = next(pieces)
    table, found = _located(source, head, columns, optional)
    frames = [_frame(table, found, columns)]
    if isinstance(head, str):
        line = head.count("\n") + 1
        for piece in map(str, pieces):
            frame = _in_bulk(table, found, columns, piece, line)
            frames.append(_frame(_continued(table, piece, line), found, columns) if frame is None else frame)
            line += piece.count("\n")
    return pd.concat([frame for frame in frames if len(frame)])


def _pieces(text: str) -> Iterator[str]:
    """Runs of whole rows. Only the first, and those with something irregular, are read cell by cell."""
    start, size = 0, _FIRST_PIECE
    while True:
        end = text.find("\n", start + size) + 1 or len(text)
        if text.count('"', start, end) % 2:  # the cut may lie inside a quoted cell
            end = text.find("\n", text.find('"', end)) + 1 or len(text)
        yield text[start:end]
        if end == len(text):
            return
        start, size = end, _PIECE


def _located(
    source: Source, data: str | bytes, columns: Kinds, optional: Collection[str]
) -> tuple[Table, dict[str, int]]:
    table = read_table(parse(source, data), [], [*map(meaning, columns), "year"])
    if not any(table.headings):
        raise source.error(f"has no header; add a first row that names the columns {', '.join(columns)}")
    places = {name: table.position(name) for name in columns}
    if "time" in places and places["time"] is None:
        places["time"] = table.position("year")
    if absent := [name for name, index in places.items() if index is None and name not in optional]:
        raise table.lacks(absent)
    return table, {name: index for name, index in places.items() if index is not None}


def _continued(head: Table, text: str, line: int) -> Table:
    """A later piece, with the columns of the first."""
    grid, last = head.grid, head.columns[0][-1].row
    above = next(row for row in grid.rows if row.number == last)
    rows = without_notes([above, *text_rows(text, grid.separator, line)])[1:]
    refuse_long_rows(grid, above, rows)
    places = [cells[0].column for cells in head.columns]
    columns = [[Cell("".join(row.cells[at - 1 : at]), row.number, at) for row in rows] for at in places]
    return Table(grid.keeping([*grid.rows, *rows]), head.headings, columns)


def _frame(table: Table, found: Mapping[str, int], columns: Kinds) -> pd.DataFrame:
    import pandas as pd

    values = {name: _values(table, index, columns[name]) for name, index in found.items()}
    return pd.DataFrame(values, index=[cell.row for cell in table.columns[0]])


def _values(table: Table, index: int, kind: type) -> list[Any]:
    cells = table.columns[index]
    values: list[Any] = read_numbers(table.grid, cells) if kind is float else [*map(str, table.texts(index))]
    for cell, value in zip(cells, values, strict=True):
        if value in ("", math.inf, -math.inf):
            fault = "is empty; fill it in" if value == "" else "is too large a number; correct it"
            raise table.source.error(f"the cell {fault}", cell.place)
    return values


def _in_bulk(
    head: Table, found: Mapping[str, int], columns: Kinds, text: str, line: int
) -> pd.DataFrame | None:
    """Read a regular piece with Arrow. None if anything in it needs a closer look."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import csv

    grid, words = head.grid, pa.dictionary(pa.int32(), pa.string())
    fields = {name: str(head.columns[index][0].column) for name, index in found.items()}
    last = next(row for row in grid.rows if row.number == head.columns[0][-1].row)
    # Where the decimal mark is in doubt, one that no number holds sends 1.500 to the careful reader.
    mark = grid.source.get("decimal") or grid.shown_mark or ("." if grid.separator != ";" else "|")
    try:
        bulk = csv.read_csv(
            io.BytesIO(text.rstrip("\n").encode()),
            csv.ReadOptions(column_names=[str(n + 1) for n in range(len(last.cells))], use_threads=False),
            csv.ParseOptions(delimiter=grid.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=list(fields.values()),
                column_types={f: pa.float64() if columns[n] is float else words for n, f in fields.items()},
                decimal_point=mark,
            ),
        ).unify_dictionaries()
    except pa.ArrowException:
        return None
    values = {}
    for name, field in fields.items():
        column = bulk[field].combine_chunks()
        if columns[name] is float:
            values[name] = column.to_numpy(zero_copy_only=False)
            sound = bool(np.isfinite(values[name]).all())
        else:
            labels = [tidy(label) for label in column.dictionary.to_pylist()]
            values[name] = pd.Index(labels).take(column.indices.to_numpy()).array
            sound = all(label and not label.startswith(('"', "# ")) for label in labels)
        if not sound:
            return None
    return pd.DataFrame(values, index=pd.RangeIndex(line, line + len(bulk)))
