"""What one cell holds: a number in some spelling, a mark for no value, or text."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first."""

_NO_VALUE = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "-", "–", "—", ".", "..", "...", "…", "?", ":"]
).union(["nat", "n.a.", "[x]", "[z]", "no data", "not available", "data not available", "not applicable"])
_SUPPRESSED = re.compile(r"(?i)(data )?(suppressed|confidential|withheld|unreliable)|\[[cu]\]|\*+")
_BOUND = re.compile(r"([<>≤≥])=? ?(.+)")
_INTERVAL = re.compile(r"(.+?) ?[\[(] ?(.+?) ?(?:[-–—;]|, | to ) ?(.+?) ?[\])]")
_FAILED = re.compile(r"#[A-Z/0]+[!?]|[+-]?[Ii]nf(inity)?")

UNCALCULATED = "#FORMULA!"
"""Stands for a formula whose result the workbook does not hold."""


class Stored(str):
    """A number that a workbook holds as a number, so that its spelling is not in doubt."""


class StoredPercentage(Stored):
    """The same, where the workbook shows it as a percentage."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}"
    body = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{body}))(?:[eE]([+-]?\d{{1,4}}))? ?(%?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_PLAIN = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})


@lru_cache(maxsize=4096, typed=True)
def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number.

    >>> readings("1,5"), readings("1,500"), readings("5%"), readings("few")
    ({',': 1.5}, {'.': 1500.0, ',': 1.5}, {'.': 0.05, ',': 0.05}, {})
    """
    if isinstance(cell, Stored):
        return dict.fromkeys(_PATTERNS, float(cell))
    found = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(cell.translate(_PLAIN)):
            digits = re.sub(rf"[^\d{mark}+-]", "", match[1]).replace(",", ".")
            # Moving the exponent, not dividing by 100, makes 7.1% the very number that 0.071 is.
            found[mark] = float(f"{digits}e{int(match[2] or 0) - 2 * len(match[3])}")
    return found


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(readings(cell))


def is_percentage(cell: str) -> bool:
    """Whether a number is written or shown with a sign for percent."""
    return isinstance(cell, StoredPercentage) or cell.endswith("%")


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that it has no value."""
    return cell.casefold() in _NO_VALUE


def bound(cell: str) -> tuple[bool, str] | None:
    """For a cell such as ``<5``: whether its number is an upper bound, and that number."""
    match = _BOUND.fullmatch(cell)
    return (match[1] in "<≤", match[2]) if match and is_number(match[2]) else None


def with_interval(cell: str) -> tuple[str, ...]:
    """The estimate and the ends of its interval, from a cell such as ``1200 [900 - 1500]``."""
    match = _INTERVAL.fullmatch(cell)
    return match.groups() if match else (cell, "", "")


def is_withheld(cell: str) -> bool:
    """Whether the cell has a value that it does not give: one that is suppressed, or only bounded."""
    return bool(_SUPPRESSED.fullmatch(cell) or bound(cell))


def percentages(cells: Sequence[str]) -> list[bool]:
    """Which cells are written in percent. One that withholds its number is, if any other is."""
    some = any(map(is_percentage, cells))
    return [is_percentage(cell) or (some and is_withheld(cell)) for cell in cells]


def is_text(cell: str) -> bool:
    """Whether the cell holds words, as opposed to a number or the trace of a failed calculation."""
    return not is_missing(cell) and not is_number(cell) and not _FAILED.fullmatch(cell)


def mostly_text(cells: Iterable[str]) -> bool:
    """Whether more of the cells hold words than numbers."""
    return sum(is_text(cell) - is_number(cell) for cell in cells if not _SUPPRESSED.fullmatch(cell)) > 0


def tidy(cell: str) -> str:
    """A cell without stray space, and without the apostrophe that `write_csv` puts before a formula."""
    cell = cell.strip().strip("\u200b\ufeff")
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS) else cell
