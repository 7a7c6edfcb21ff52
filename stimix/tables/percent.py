"""What says that a column's bare numbers are in percent: the ``percent`` key, its heading or its units."""

import re

from stimix.tables.labels import PERCENTAGE, has_percent, meaning
from stimix.tables.numbers import bare_numbers, read_values
from stimix.tables.table import Table


def sign_in_doubt(heading: str) -> bool:
    """Whether a heading's only sign could be its unit or a number's, as in "HPV 16 %" and "at 80 %"."""
    text = re.sub(PERCENTAGE, "", meaning(heading))
    return has_percent(text) and not has_percent(
        re.sub(r"(?<![\w-])[\d.,]{1,3} (%|per ?cent\b|pct\b)", "", text)
    )


def percent_sign(table: Table, index: int) -> int | None:
    """The column that says that this one is in percent, if any: itself, or one of units."""
    if has_percent(table.headings[index]):
        return index
    for other, heading in enumerate(table.headings):
        units = re.search(r"\bunit", meaning(heading))
        texts = (meaning(cell.text) for cell in table.columns[other])
        if all("(%" in text or (units and (text == "pc" or has_percent(text))) for text in texts):
            return other
    return None


def says_percent(table: Table, index: int) -> bool:
    """Whether the key says so, or else the table."""
    if (given := table.source.get("percent")) is not None:
        return bool(given)
    if sign_in_doubt(table.headings[index]) and bare_numbers(table.columns[index]):
        raise table.source.error(
            f"{table.called(index)} may or may not be in percent; give percent = true or percent = false"
        )
    return percent_sign(table, index) is not None


def warn_of_percent(table: Table, index: int) -> None:
    """Warn if a column seems to be in percent, and no key says whether it is."""
    sign = percent_sign(table, index)
    if sign is not None and table.source.get("percent") is None and bare_numbers(table.columns[index]):
        said = table.headings[index] if sign == index else table.columns[sign][0].text
        table.source.warn(
            f"{said!r} says percent, but 10 is read as 10; give percent = true to read it as 0.1, "
            "or percent = false to keep it"
        )


def column_values(table: Table, index: int, *, whole: bool) -> list[float]:
    """A column's values, with that warning."""
    warn_of_percent(table, index)
    return read_values(table.grid, table.columns[index], whole=whole)
