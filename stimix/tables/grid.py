"""A file as rows of cells, each of which remembers its place."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from stimix.errors import ScenarioError
from stimix.plumbing.limits import MAX_TABLE_BYTES
from stimix.tables.cells import Stored, readings, tidy
from stimix.tables.decoding import decode, read_bytes
from stimix.tables.separators import separator_of
from stimix.tables.source import Source
from stimix.tables.workbooks import sheet_cells

if TYPE_CHECKING:
    import pandas as pd

WORKBOOK = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_EUROSTAT = re.compile(r"\w+(,\w+)+\\(TIME_PERIOD|time) *\t")
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


class Row(NamedTuple):
    """A row, with its number in the file."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


class Cell(NamedTuple):
    """A cell, with the numbers of its row and column in the file."""

    text: str
    row: int
    column: int

    @property
    def place(self) -> str:
        """Where it stands, in words."""
        return f"row {self.row}, column {self.column}"


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty. ``separator`` is empty for a workbook."""

    source: Source
    rows: Sequence[Row]
    separator: str

    @cached_property
    def shown_mark(self) -> str | None:
        """The decimal mark, if the file's numbers show one and only one."""
        spellings = {text for row in self.rows for text in row.cells if not isinstance(text, Stored)}
        shown = {mark for text in spellings if len(readings(text)) == 1 for mark in readings(text)}
        return shown.pop() if len(shown) == 1 else None

    def keeping(self, rows: Sequence[Row]) -> "Grid":
        """The same file with other rows."""
        return replace(self, rows=rows)


def read_grid(source: Source) -> Grid:
    """Read a table that a scenario names."""
    return parse(source, content(source, MAX_TABLE_BYTES))


def content(source: Source, limit: int | None) -> str | bytes:
    """The text of a file, or the bytes of a workbook."""
    try:
        data = read_bytes(source.path, limit)
        if data.startswith(_OLD_WORKBOOK):
            raise ScenarioError("is an old or password-protected workbook; save it as plain xlsx or as CSV")
        return data if data.startswith(WORKBOOK) else decode(data, source.get("encoding"))
    except ScenarioError as error:
        raise source.error(str(error)) from None


def parse(source: Source, data: str | bytes) -> Grid:
    """Split what `content` gave into cells."""
    if isinstance(data, bytes):
        source.without("on a workbook", "encoding", "separator")
        rows = enumerate(sheet_cells(source, data), start=1)
        grid = Grid(source, [Row(number, cells) for number, cells in rows if any(cells)], "")
    else:
        source.without("on a file that is not an xlsx workbook", "sheet")
        try:
            declared = re.match(r'"?sep=([,;\t|])"?\n', data)
            data = "\n" + data[declared.end() :] if declared else data
            if source.get("separator") is None and _EUROSTAT.match(data):
                source.note("Eurostat's codes are taken apart, and its flags are left off")
                data = _without_codes_and_flags(data)
            separator = source.get("separator") or (declared[1] if declared else separator_of(source, data))
            grid = Grid(source, list(text_rows(data, separator)), separator)
        except ScenarioError as error:
            raise source.error(str(error)) from None
    if not grid.rows:
        raise source.error("is empty; fill it in, or name another file")
    if grid.separator not in ("", ",") and len(grid.rows[-1].cells) > 1:
        source.note(f"columns separated by {_SEPARATORS[grid.separator]}")
    return grid


def _without_codes_and_flags(text: str) -> str:
    """Eurostat joins its labels with commas, between tabs, and puts letters after a number."""
    text = re.sub(r"\\[^\t]*", "", text, count=1).replace(",", "\t")
    text = re.sub(r"\t: [a-z]*c[a-z]*\b", "\tconfidential", text)
    return re.sub(r"(?m)(?<=[\d:]) [a-z]+(?=\t|$)", "", text)


def frame_grid(source: Source, frame: "pd.DataFrame") -> Grid:
    """A data frame in place of a file. Its rows are numbered from 0, as pandas does."""

    def text(value: object) -> str:
        if isinstance(value, numbers.Real) and math.isfinite(value):
            return Stored(repr(float(value)).removesuffix(".0"))
        return "" if value is None else tidy(str(value))

    if frame.empty:
        raise source.error("is empty; give at least one row")
    if (
        frame.index.inferred_type in ("datetime64", "date", "period")
        and frame.index.name not in frame.columns
    ):
        frame = frame.reset_index(names=frame.index.name or "date")
    rows = [frame.columns, *frame.itertuples(index=False)]
    return Grid(source, [Row(number, list(map(text, row))) for number, row in enumerate(rows, start=-1)], "")


def text_rows(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not empty, of a text that starts on line ``first``."""
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
        # NumPy's savetxt marks its header as a comment.
        lines = (line.replace("# ", "#\xa0", 1) if line.startswith("# ") else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            row = Row(
                first - 1 + reader.line_num, [tidy(cell).replace("#\xa0", "# ") for cell in _rejoined(cells)]
            )
            if any(row.cells):
                yield row
    except csv.Error as error:
        raise ScenarioError(f"is not a table ({error}); look for a quote that is never closed") from None


def _rejoined(cells: list[str]) -> Iterator[str]:
    """Mend a label such as ``[0,5)`` that was typed without quotes, and so was split at its comma."""
    rest = iter(cells)
    for cell in rest:
        split = cell[:1] in ("[", "(") and cell[1:].isdigit()
        yield f"{cell},{next(rest, '')}" if split else cell
