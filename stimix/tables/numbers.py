"""The numbers that cells stand for: their decimal mark, and what takes the place of one that is not there."""

from collections.abc import Sequence
from decimal import Decimal

from stimix.tables.cells import (
    UNCALCULATED,
    Stored,
    bound,
    is_missing,
    is_number,
    is_percentage,
    is_withheld,
    percentages,
    readings,
)
from stimix.tables.grid import Cell, Grid
from stimix.tables.source import Source

_UNITS = "in the units in which the cells are written"


def read_numbers(grid: Grid, cells: Sequence[Cell], *, whole: bool = False) -> list[float]:
    """The cells' values. ``whole`` says that they count people, which can settle the decimal mark."""
    mark = grid.source.get("decimal")
    values: list[float] = []
    doubtful = None
    for cell, in_percent in zip(cells, percentages([cell.text for cell in cells]), strict=True):
        found = readings(cell.text)
        if not found or (mark and mark not in found):
            values.append(_in_place_of(grid.source, cell, in_percent))
        elif mark:
            values.append(found[mark])
        elif len(set(found.values())) == 1:
            values.append(next(iter(found.values())))
        else:
            doubtful = doubtful or _decimal_mark(grid, cell, cells if whole else ())
            values.append(found[doubtful])
    written = [cell.text for cell in cells if is_number(cell.text) and not isinstance(cell.text, Stored)]
    if any("." in text or "," in text for text in written):
        shown = (next(iter(readings(text))) for text in written if len(readings(text)) == 1)
        used = mark or doubtful or next(shown, ".")
        grid.source.note(f"decimal {'point' if used == '.' else 'comma'}")
    return values


def read_values(grid: Grid, cells: Sequence[Cell], *, whole: bool = False) -> list[float]:
    """Their numbers, as shares if the ``percent`` key says that they are in percent."""
    if grid.source.get("percent") is None and (fault := mixed_signs(cells)):
        grid.source.warn(*fault)
    if not grid.source.get("percent"):
        return read_numbers(grid, cells, whole=whole)
    numbers = zip(cells, read_numbers(grid, cells), percentages([cell.text for cell in cells]), strict=True)
    return [x if marked or is_missing(cell.text) else _share(x) for cell, x, marked in numbers]


def bare_numbers(cells: Sequence[Cell]) -> list[Cell]:
    """The cells whose numbers have no sign for percent. Zero needs none."""
    return [cell for cell in cells if any(readings(cell.text).values()) and not is_percentage(cell.text)]


def mixed_signs(cells: Sequence[Cell]) -> tuple[str, str] | None:
    """The fault and its place, if some numbers have the sign for percent and others lack it."""
    if not (any(is_percentage(cell.text) for cell in cells) and (bare := bare_numbers(cells))):
        return None
    cure = "add its % sign, or give percent = false to keep it as it stands"
    return f"{bare[0].text} stands among percentages; {cure}", bare[0].place


def _share(percent: float) -> float:
    return float(Decimal(repr(percent)).scaleb(-2))


def _in_place_of(source: Source, cell: Cell, in_percent: bool) -> float:
    if is_withheld(cell.text) and "suppressed" in source.accepted:
        return _withheld(source, cell, in_percent)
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


def _withheld(source: Source, cell: Cell, in_percent: bool) -> float:
    given = source.get("suppressed")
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


def _decimal_mark(grid: Grid, cell: Cell, counts: Sequence[Cell]) -> str:
    """Settle a cell such as ``1,500`` by the rest of the file."""
    if grid.shown_mark:
        return grid.shown_mark
    if "." in cell.text and grid.separator != ";" and not counts:
        return "."
    fitting = [m for m in ".," if all(readings(c.text).get(m, 0.0).is_integer() for c in counts)]
    # Where points are usual, 1.500 people may well be a fraction: of a million, or in percent.
    if len(fitting) == 1 and ("," in cell.text or grid.separator == ";"):
        return fitting[0]
    point, comma = (f"{readings(cell.text)[mark]:g}" for mark in ".,")
    raise grid.source.error(
        f'{cell.text!r} could be {point} or {comma}; give decimal = "." for {point}, '
        f'or decimal = "," for {comma}',
        cell.place,
    )
