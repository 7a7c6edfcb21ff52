"""A file as rows of cells, each of which remembers its place."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from stimix.errors import ScenarioError
from stimix.plumbing.limits import MAX_TABLE_BYTES
from stimix.tables.cells import (
    UNCALCULATED,
    Stored,
    bound,
    is_missing,
    is_number,
    is_withheld,
    percentages,
    readings,
    tidy,
)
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
_UNITS = "in the units in which the cells are written"


def _share(percent: float) -> float:
    return float(Decimal(repr(percent)).scaleb(-2))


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

    def numbers(self, cells: Sequence[Cell], *, whole: bool = False) -> list[float]:
        """The cells' values. ``whole`` says that they count people, which can settle the decimal mark."""
        mark = self.source.get("decimal")
        values: list[float] = []
        doubtful = None
        for cell, in_percent in zip(cells, percentages([cell.text for cell in cells]), strict=True):
            found = readings(cell.text)
            if not found or (mark and mark not in found):
                values.append(self._in_place_of(cell, in_percent))
            elif mark:
                values.append(found[mark])
            elif len(set(found.values())) == 1:
                values.append(next(iter(found.values())))
            else:
                doubtful = doubtful or self._decimal_mark(cell, cells if whole else ())
                values.append(found[doubtful])
        written = [cell.text for cell in cells if is_number(cell.text) and not isinstance(cell.text, Stored)]
        if any("." in text or "," in text for text in written):
            shown = (next(iter(readings(text))) for text in written if len(readings(text)) == 1)
            used = mark or doubtful or next(shown, ".")
            self.source.note(f"decimal {'point' if used == '.' else 'comma'}")
        return values

    def values(self, cells: Sequence[Cell], *, whole: bool = False) -> list[float]:
        """Their numbers, as shares if the ``percent`` key says that they are in percent."""
        if not self.source.get("percent"):
            return self.numbers(cells, whole=whole)
        numbers = zip(cells, self.numbers(cells), percentages([cell.text for cell in cells]), strict=True)
        return [x if marked or is_missing(cell.text) else _share(x) for cell, x, marked in numbers]

    def is_skipped(self, text: str) -> bool:
        """Whether a cell withholds its number, and the ``suppressed`` key says to do without."""
        return self.source.get("suppressed") == "skip" and is_withheld(text)

    def is_gap(self, text: str) -> bool:
        """Whether a cell gives no number, and no key gives one for it."""
        return self.is_skipped(text) or (is_missing(text) and self.source.get("missing") is None)

    def _withheld(self, cell: Cell, in_percent: bool) -> float:
        source, given = self.source, self.source.get("suppressed")
        if given in (None, "skip"):
            skip = ', or give suppressed = "skip" to leave them out of data or a series' * (given is None)
            cure = f"say what such cells stand for, {_UNITS}, as in suppressed = 2{skip}"
            raise source.error(f"{cell.text!r} withholds its number; {cure}", cell.place)
        if limit := bound(cell.text):
            upper, number = limit
            if all(given > x if upper else given < x for x in readings(number.rstrip("% ")).values()):
                raise source.error(f"suppressed = {given} is not {cell.text}; give it {_UNITS}", cell.place)
        source.note(f"cells such as {cell.text!r} are taken as {given}{'%' * in_percent}, {_UNITS}")
        return _share(float(given)) if in_percent else float(given)

    def _in_place_of(self, cell: Cell, in_percent: bool) -> float:
        source = self.source
        if is_withheld(cell.text) and "suppressed" in source.accepted:
            return self._withheld(cell, in_percent)
        if cell.text == UNCALCULATED:
            raise source.error(
                "holds a formula but not its result; recalculate the workbook in a spreadsheet, and save it",
                cell.place,
            )
        if not is_missing(cell.text):
            marked = f' with decimal = "{source.get("decimal")}"' if source.get("decimal") else ""
            raise source.error(f"{cell.text!r} is not a number{marked}; correct it", cell.place)
        if source.get("missing") is None:
            cure = "fill it in"
            if "missing" in source.accepted:
                cure += ", or say what such cells stand for, as in missing = 0"
            raise source.error(f"the cell is {cell.text or 'empty'}; {cure}", cell.place)
        return float(source.get("missing"))

    @cached_property
    def shown_mark(self) -> str | None:
        """The decimal mark, if the file's numbers show one and only one."""
        spellings = {text for row in self.rows for text in row.cells if not isinstance(text, Stored)}
        shown = {mark for text in spellings if len(readings(text)) == 1 for mark in readings(text)}
        return shown.pop() if len(shown) == 1 else None

    def _decimal_mark(self, cell: Cell, counts: Sequence[Cell]) -> str:
        """Settle a cell such as ``1,500`` by the rest of the file."""
        if self.shown_mark:
            return self.shown_mark
        if "." in cell.text and self.separator != ";" and not counts:
            return "."
        fitting = [m for m in ".," if all(readings(c.text).get(m, 0.0).is_integer() for c in counts)]
        # Where points are usual, 1.500 people may well be a fraction: of a million, or in percent.
        if len(fitting) == 1 and ("," in cell.text or self.separator == ";"):
            return fitting[0]
        point, comma = (f"{readings(cell.text)[mark]:g}" for mark in ".,")
        raise self.source.error(
            f'{cell.text!r} could be {point} or {comma}; give decimal = "." for {point}, '
            f'or decimal = "," for {comma}',
            cell.place,
        )

    def plain(self) -> "Grid":
        """The same file for reading times, where the ``missing`` key does not fill an empty cell."""
        keys = {key: value for key, value in self.source.keys.items() if key != "missing"}
        return replace(self, source=replace(self.source, keys=keys).without("", "missing"))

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
