"""Named columns of data, such as prevalence surveys or another program's runs."""

from __future__ import annotations

import io
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stimix.errors import ScenarioError
from stimix.tables.cells import tidy
from stimix.tables.grid import content, parse
from stimix.tables.labels import meaning
from stimix.tables.source import Source
from stimix.tables.table import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

Kinds = Mapping[str, type[str] | type[float]]

_HEAD = 100_000
"""How many characters of a long file are read cell by cell, to learn its layout."""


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

    Headings match in any order and letter case. Other columns are passed over, and those named in
    ``optional`` may be absent. No cell may be empty. The index is each row's number in the file.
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
    if isinstance(data, str) and len(data) > _HEAD:
        frame = _read_in_bulk(source, data, columns, optional)
        if frame is not None:
            return frame
    table, found = _located(source, data, columns, optional)
    values = {name: _values(table, index, columns[name]) for name, index in found.items()}
    return pd.DataFrame(values, index=[cell.row for cell in table.columns[0]])


def _located(
    source: Source, data: str | bytes, columns: Kinds, optional: Collection[str]
) -> tuple[Table, dict[str, int]]:
    table = read_table(
        parse(source, data), [name for name in columns if name not in optional], list(map(meaning, columns))
    )
    if not any(table.headings):
        raise source.error(f"has no header; add a first row that names the columns {', '.join(columns)}")
    present = [name for name in columns if name not in optional or table.headed([meaning(name)]) is not None]
    return table, {name: table.find(name) for name in present}


def _values(table: Table, index: int, kind: type) -> list[Any]:
    cells = table.columns[index]
    values: list[Any] = table.grid.numbers(cells) if kind is float else [str(cell.text) for cell in cells]
    for cell, value in zip(cells, values, strict=True):
        if value in ("", math.inf, -math.inf):
            fault = "is empty; fill it in" if value == "" else "is too large a number; correct it"
            raise table.grid.source.error(f"the cell {fault}", cell.place)
    return values


def _read_in_bulk(
    source: Source, text: str, columns: Kinds, optional: Collection[str]
) -> pd.DataFrame | None:
    """Read a regular file with Arrow. None if anything in it needs a closer look."""
    import pandas as pd
    import pyarrow as pa
    from pyarrow import csv

    try:
        table, found = _located(source, text[: text.rfind("\n", 0, _HEAD)], columns, optional)
    except ScenarioError:
        return None
    separator, first = table.grid.separator, table.columns[0][0].row
    fields = {name: f"f{table.columns[index][0].column - 1}" for name, index in found.items()}
    words = pa.dictionary(pa.int32(), pa.string())
    try:
        bulk = csv.read_csv(
            io.BytesIO(text.rstrip("\n").encode()),
            csv.ReadOptions(skip_rows=first - 1, autogenerate_column_names=True),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=list(fields.values()),
                column_types={
                    field: pa.float64() if columns[n] is float else words for n, field in fields.items()
                },
                # With semicolons a point may separate thousands, so a cell that holds one must fail here.
                decimal_point=source.get("decimal") or ("," if separator == ";" else "."),
            ),
        ).to_pandas()
    except pa.ArrowException:
        return None
    values = {}
    for name, field in fields.items():
        if columns[name] is float:
            values[name] = bulk[field].to_numpy()
            sound = np.isfinite(values[name]).all()
        else:
            labels = pd.Index([tidy(label) for label in bulk[field].cat.categories])
            values[name], sound = labels.take(bulk[field].cat.codes.to_numpy()).array, "" not in labels
        head = _values(table, found[name], columns[name])
        if not sound or list(values[name][: len(head)]) != head:
            return None
    return pd.DataFrame(values, index=pd.RangeIndex(first, first + len(bulk)))
