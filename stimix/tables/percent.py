"""What says that a column's bare numbers are in percent: the ``percent`` key, its heading or its units."""

from stimix.errors import ScenarioError
from stimix.tables.cells import is_percentage, readings
from stimix.tables.grid import Cell
from stimix.tables.labels import PERCENT, meaning
from stimix.tables.numbers import read_values
from stimix.tables.table import Table


def percent_sign(table: Table, index: int) -> int | None:
    """The column that says that this one is in percent, if any: itself, or one of units."""
    if PERCENT.search(meaning(table.headings[index])):
        return index
    for other, heading in enumerate(table.headings):
        units = "unit" in meaning(heading)
        texts = (meaning(cell.text) for cell in table.columns[other])
        if all("(%" in text or (units and (text == "pc" or PERCENT.search(text))) for text in texts):
            return other
    return None


def says_percent(table: Table, index: int) -> bool:
    """Whether the key says so, or else the table."""
    given = table.source.get("percent")
    return percent_sign(table, index) is not None if given is None else bool(given)


def bare_numbers(table: Table, index: int) -> list[Cell]:
    """The cells of a column whose numbers have no sign for percent. Zero needs none."""
    numbers = (cell for cell in table.columns[index] if any(readings(cell.text).values()))
    return [cell for cell in numbers if not is_percentage(cell.text)]


def bare_among_percentages(table: Table, cell: Cell) -> ScenarioError:
    """The error for a number that lacks the sign which others in its column have."""
    return table.source.error(f"{cell.text} stands among percentages; add its % sign", cell.place)


def warn_of_percent(table: Table, index: int) -> None:
    """Warn if a column seems to be in percent, and no key says whether it is."""
    sign = percent_sign(table, index)
    if sign is not None and table.source.get("percent") is None and bare_numbers(table, index):
        said = table.headings[index] if sign == index else table.columns[sign][0].text
        table.source.warn(
            f"{said!r} says percent, but 10 is read as 10; give percent = true to read it as 0.1, "
            "or percent = false to keep it"
        )


def column_values(table: Table, index: int, *, whole: bool) -> list[float]:
    """A column's values, with that warning."""
    warn_of_percent(table, index)
    return read_values(table.grid, table.columns[index], whole=whole)
