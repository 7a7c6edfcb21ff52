"""The cells of an xlsx workbook's sheet, as a person who opens it sees them."""

import datetime as dt
import io
import re
import zipfile
from decimal import Decimal
from functools import lru_cache
from typing import Any
from xml.etree.ElementTree import iterparse

from stimix.errors import ScenarioError, listing, unknown
from stimix.plumbing.limits import MAX_TABLE_CELLS
from stimix.plumbing.muting import muted
from stimix.tables.cells import UNCALCULATED, Stored, StoredPercentage, tidy
from stimix.tables.labels import Names
from stimix.tables.source import Source


def sheet_cells(source: Source, data: bytes) -> list[list[str]]:
    """Every row of the sheet that ``source`` names, or of the only one that holds a table."""
    try:
        import openpyxl
    except ImportError:
        raise source.error("reading xlsx needs openpyxl; install it, or save the sheet as CSV") from None
    try:
        with muted(Warning):  # about styles and extensions that have no bearing on values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _sheet(source, book.worksheets)
            rows = _rows(source, sheet)
            _amend(rows, sheet, stale=_awaits_calculation(data))
    except ScenarioError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise source.error(
            f"is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
        ) from None
    if len(book.worksheets) > 1:
        source.note(f"sheet {sheet.title!r}")
    return rows


def _sheet(source: Source, sheets: list[Any]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong extent
    titles, asked = [sheet.title for sheet in sheets], source.get("sheet")
    if asked is None:
        tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _width(sheet)]
        tables = [sheet for sheet in tables if _width(sheet) > 1] or tables or sheets[:1]
        if len(tables) > 1:
            listed = listing(sheet.title for sheet in tables)
            raise source.error(f'has the sheets {listed}; choose one, as in sheet = "{tables[0].title}"')
        return tables[0]
    if isinstance(asked, int) and asked <= len(sheets):
        return sheets[asked - 1]
    if title := Names(titles).find(str(asked)):
        return sheets[titles.index(title)]
    raise source.error(unknown("sheet", asked, titles))


def _width(sheet: Any) -> int:
    """How many cells the fullest row near the top has. A sheet of notes has one."""
    rows = sheet.iter_rows(max_row=50, values_only=True)
    return max((sum(value is not None for value in row) for row in rows), default=0)


def _rows(source: Source, sheet: Any) -> list[list[str]]:
    rows, width = [], 0
    for cells in sheet.iter_rows():
        rows.append([_text(cell) for cell in cells])
        width = max(width, len(cells))
        if len(rows) * width > MAX_TABLE_CELLS:
            raise source.error(f"has more than the limit of {MAX_TABLE_CELLS:,} cells; save it as CSV")
    return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) not in (int, float) and not isinstance(value, dt.date):
        return "" if value is None else tidy(str(value))
    shown, codes = _format(cell.number_format)
    if isinstance(value, dt.date):
        return value.strftime("%b %Y") if "y" in codes and "m" in codes and "d" not in codes else str(value)
    if "%" in codes:
        return StoredPercentage(repr(value))
    return StoredPercentage(Decimal(repr(value)).scaleb(-2)) if "%" in shown else Stored(repr(value))


@lru_cache
def _format(number_format: str) -> tuple[str, str]:
    """The text that a format shows as it stands, and its codes. Only a % among the codes scales."""
    shown, codes = "", ""
    for piece in re.findall(r'"[^"]*"|\[[^]]*\]|[\\_*].|.', number_format):
        if piece == ";":  # the sections for negative numbers, zero and text follow
            break
        if len(piece) == 1:
            codes += piece.lower()
        elif piece[0] in '"\\':
            shown += piece
    return shown, codes


def _awaits_calculation(data: bytes) -> bool:
    """Whether a program that cannot calculate wrote the workbook. XlsxWriter stores 0 for every formula."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        part = "xl/workbook.xml"
        return part in archive.namelist() and bool(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part))
        )


def _amend(rows: list[list[str]], sheet: Any, *, stale: bool) -> None:
    """Mark formulas without a result and fill merged cells, which openpyxl's reader for large files hides."""
    from openpyxl.utils.cell import range_boundaries

    with sheet._get_source() as stream:  # noqa: SLF001
        for _, element in iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "c" and element.get("r") and element.find("{*}f") is not None:
                result = element.findtext("{*}v")
                if (not result and element.get("t") != "str") or (stale and result == "0"):
                    column, row, *_ = range_boundaries(element.get("r"))
                    rows[row - 1][column - 1] = UNCALCULATED
            elif tag == "mergeCell":
                _fill(rows, *range_boundaries(element.get("ref")))
            elif tag == "row":
                element.clear()


def _fill(rows: list[list[str]], left: int, top: int, right: int, bottom: int) -> None:
    """Repeat a merged cell downwards. Only a number also goes across, as such words are a title."""
    block = rows[top - 1 : bottom]
    value = block[0][left - 1] if block and left <= len(block[0]) else ""
    for row in block:
        for index in range(left - 1, min(right if isinstance(value, Stored) else left, len(row))):
            row[index] = value
