"""The ``where`` key: which rows hold a value, one of a list, or something within a range."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

from stimix.errors import unknown
from stimix.tables.cells import is_number
from stimix.tables.dates import DAY, Period, is_dated, months, period, periods_in
from stimix.tables.grid import Cell, Grid
from stimix.tables.labels import meaning, whole_year, without_note
from stimix.tables.levels import same_sex, span
from stimix.tables.numbers import read_numbers


def in_words(wanted: Any) -> str:
    """What a column must hold."""
    if isinstance(wanted, Mapping):
        return " ".join(f"{end} {wanted[end]}" for end in ("from", "to") if end in wanted)
    if isinstance(wanted, list | tuple):
        return " or ".join(map(in_words, wanted))
    return repr(wanted) if isinstance(wanted, str) else str(wanted)


def rows_where(grid: Grid, column: str, heading: str, cells: Sequence[Cell], wanted: Any) -> list[int]:
    """The rows to keep. ``column`` is the key as it was given."""
    source = grid.source
    if isinstance(wanted, Mapping):
        rows = _within(grid, heading, cells, wanted)
        if not rows:
            raise source.error(f"where: no row has {column} {in_words(wanted)}; widen the range")
    else:
        rows = []
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            found = _equal(grid, heading, cells, value)
            if not found:
                raise source.error(f"where: {unknown(column, value, dict.fromkeys(c.text for c in cells))}")
            rows += found
    kept = set(rows)
    for row in sorted(kept - {len(cells) - 1}):
        if not cells[row + 1].text and row + 1 not in kept and cells[row].text:  # merged cells, saved as text
            message = f"the cell is empty; if it is {cells[row].text!r} as above, fill it in"
            raise source.error(message, cells[row + 1].place)
    return sorted(kept)


def _equal(grid: Grid, heading: str, cells: Sequence[Cell], value: Any) -> list[int]:
    if isinstance(value, dt.date):
        return _within(grid, heading, cells, {"from": value, "to": value})
    wanted = meaning(str(value))
    rows = [row for row, cell in enumerate(cells) if wanted in (meaning(cell.text), without_note(cell.text))]
    if not rows and whole_year(wanted) and any(is_dated(cell.text) for cell in cells):
        return _within(grid, heading, cells, {"from": value, "to": value})
    return rows or [row for row, cell in enumerate(cells) if meaning(cell.text) in same_sex(wanted)]


def _within(grid: Grid, heading: str, cells: Sequence[Cell], ends: Mapping[str, Any]) -> list[int]:
    """The rows whose number, band, date or period lies wholly in a range, which includes its ends."""
    periods = periods_in(grid.source, heading, cells)
    for text, (start, end) in periods.items():
        if end - start == 7 * DAY and all(whole_year(str(each)) for each in ends.values()):
            periods[text] = Period(start + 3 * DAY, start + 3 * DAY)  # a week is of the year of its middle
    dated = bool(periods) or any(is_dated(str(end)) for end in ends.values())

    def extent(cell: Cell, known: Period | None) -> tuple[Any, Any] | None:
        text = without_note(cell.text)
        if not dated:
            return (read_numbers(grid, [cell._replace(text=text)])[0],) * 2 if is_number(text) else span(text)
        known = months(int(whole_year(text)), 1, 12) if whole_year(text) else known
        return known and (known.start.date(), max(known.start, known.end - DAY).date())

    limits = {}
    for key, end in ends.items():
        found = (
            extent(Cell(str(end), 0, 0), period(str(end))) if dated or isinstance(end, str) else (end, end)
        )
        if found is None or (is_dated(str(end)) and not str(end)[:4].isdigit()):
            example = "a year, or a date such as 2022-05-21" if dated else "a number"
            raise grid.source.error(f"where: {key} must be {example}; got {end!r}")
        limits[key] = found[key == "to"]
    rows = []
    for row, cell in enumerate(cells):
        found = extent(cell, periods.get(cell.text))
        if found is None and any(map(str.isdigit, cell.text)):
            raise grid.source.error(
                f"where: {cell.text!r} cannot be held against a range; give a list", cell.place
            )
        if found and limits.get("from", found[0]) <= found[0] and found[1] <= limits.get("to", found[1]):
            rows.append(row)
    return rows
