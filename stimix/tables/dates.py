"""Dates, and periods such as a week or a quarter, as tables write them."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from stimix.tables.cells import is_number
from stimix.tables.grid import Cell
from stimix.tables.labels import PART_OF_A_YEAR, YEAR, meaning, without_note
from stimix.tables.source import Source

DAY = dt.timedelta(days=1)

MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:length]: n for n, name in enumerate(MONTHS.split(), start=1) for length in (3, 4, 9)}
_WORDS = {"w": "w", "wk": "w", "week": "w", "q": "q", "quarter": "q", "m": "m"}
_IDLE = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b| (0?0:00(:00)?|12:00(:00)? am)$"
)
_ISO = r"\d{4}-\d\d-\d\d"
_FIELDS = {
    **{"Ynn": "ymd", "Ybn": "ymd", "nbY": "dmy", "bnY": "mdy", "nnY": "dmy", "nnn": "dmy", "nbn": "dmy"},
    **{"Yn": "ym", "nY": "my", "Yb": "ym", "bY": "my", "Ymn": "y-m"},
    **{"Ywn": "y-w", "wnY": "-wy", "Yqn": "y-q", "qnY": "-qy"},
}
"""What each part gives, by the shape: Y is a year, n a small number, b a month's name, or a word."""
_YEAR_AND_BAND = re.compile(r"\d{4}[ .,(]+\d+[-–]\d+\)?|\d+[-–]\d+[ .,(]+\d{4}\)?")
_BAND = r"(?:[<>≤≥]=?|under|aged?) ?\d\d?|\d\d?(?: ?[-–] ?| to )\d\d?(?![-/]\d)"
_SHIFT = (
    r"(?:[<>]|before|after|since|until|to|from|pre|post|mid|end(?:ing|ed)?|start(?:ing| of)|beginning|early"
    r"|late|commencing|fy|w/[ce]|mmwr|epi|(?<!per )week)(?: of| year)?[ -]*"
)
_NUMERIC = (
    rf"(?:(?<![-./])(?:\d\d?[-./]){{1,2}})?{YEAR}(?:\.[05]0*(?![-–]\d)|-?[mqwhst]\d\d?"
    r"|(?:[-/–]\d\d?){1,2}(?:[ t]\d\d:[\d:]+)?|\+| onwards| (?:and|or) (?:later|earlier))?"
)
_TIME = rf"(?:x|y|yr|year ?)?(?P<time>(?:{_SHIFT})*(?:{_NUMERIC}|{PART_OF_A_YEAR}))"
_PIECE = re.compile(rf"(?i)(?<!\w)(?:{_BAND}|{_TIME})(?!\w)")
"""A piece of a time in a heading. A band is matched too, so that its numbers are not taken for days."""


class Period(NamedTuple):
    """From one moment up to another. For a date they are the same."""

    start: dt.datetime
    end: dt.datetime

    def __str__(self) -> str:
        """As ISO 8601 has it, where a period names its first and last day."""
        first = self.start.isoformat().removesuffix("T00:00:00")
        return first if self.end == self.start else f"{first}/{(self.end - DAY).date()}"


@lru_cache(maxsize=4096)
def _shape(text: str) -> tuple[str, tuple[int, ...]]:
    """The kinds of a text's parts, as in `_FIELDS`, and their numbers."""
    parts = re.findall(r"\d+|[^\s\d,./()–-]+", _IDLE.sub("", without_note(text).casefold()))
    shape, numbers = "", []
    for part in parts:
        number = int(part) if re.fullmatch(r"[0-9]{1,4}", part) else None
        if number is None:
            shape += "b" if part in _MONTH else _WORDS.get(part, "?")
        else:
            shape += "n" if len(part) <= 2 else "Y" if 1800 <= number <= 2200 else "?"
        numbers.append(number or _MONTH.get(part, 0))
    return shape, tuple(numbers)


def is_dated(text: str) -> bool:
    """Whether a cell is meant as a date or a period, be it a possible one or not. A plain year is neither.

    >>> [is_dated(text) for text in ("2022-W21", "2019 Q3", "3 March 2019", "2019", "15-19")]
    [True, True, True, False, False]
    """
    if is_number(text) or _YEAR_AND_BAND.fullmatch(text):
        return False
    return _shape(text)[0] in _FIELDS or re.match(_ISO, text) is not None


def time_in(heading: str) -> tuple[list[str], str]:
    """Every piece of a heading that says when, be it readable or not, and the heading's other words.

    >>> time_in("Dec cases 15-19, 2019"), time_in("H1 2019 (revised)")
    ((['Dec', '2019'], 'cases 15-19'), (['H1', '2019'], 'revised'))
    """
    heading = re.sub(r" \[YR\d{4}\]", "", heading)
    heading = re.sub(rf"(?i)(?<![a-z])mid[ _-]?({YEAR})(?![-.\d])", r"\1.5", heading)
    text = without_note(heading)
    pieces, rest = [text], ""
    if not is_dated(text) or re.match(rf"{_ISO}.*[ _](?!\d\d:)", text):
        text = re.sub(rf"({_ISO}) ?[-–/] ?(?={_ISO})", r"\1 to ", text.replace("_", " "))
        pieces = [match["time"] for match in _PIECE.finditer(text) if match["time"]]
        rest = _PIECE.sub(lambda match: " " if match["time"] else match[0], text)
    rest = meaning(re.sub(r"\([ .,-]*\)", " ", rest) + heading.removeprefix(without_note(heading)))
    return pieces, re.sub(r"^\(([^()]*)\)$", r"\1", rest.strip(" .,:-/"))


def months(year: int, first: int, count: int) -> Period:
    """So many months of the calendar."""
    years, month = divmod(first - 1 + count, 12)
    return Period(dt.datetime(year, first, 1), dt.datetime(year + years, month + 1, 1))


def period(text: str, *, day_first: bool = True, weekly: bool = False, sunday: bool = False) -> Period | None:
    """What a dated cell stands for, or None if the calendar has no such thing.

    2022-11 is a month, unless the column is ``weekly``. Weeks start on Monday or else on ``sunday``, and the
    first of a year is the one with 4 January, as ISO 8601 and the CDC's MMWR both have it.
    """
    try:
        if match := re.fullmatch(rf"({_ISO}) ?(?:/|to|[-–]) ?({_ISO})", text):
            first, last = map(dt.datetime.fromisoformat, match.groups())
            return Period(first, last + DAY) if first <= last else None
        shape, numbers = _shape(text)
        if shape not in _FIELDS:
            moment = dt.datetime.fromisoformat(text).replace(tzinfo=None)
            return Period(moment, moment)
        fields = "mdy" if shape in ("nnY", "nnn") and not day_first else _FIELDS[shape]
        fields = fields.replace("m", "w") if weekly and shape in ("Yn", "nY") else fields
        return _of_fields(dict(zip(fields, numbers, strict=True)), sunday)
    except (ValueError, OverflowError):
        return None


def _of_fields(fields: dict[str, int], sunday: bool) -> Period | None:
    year = fields["y"] if fields["y"] > 99 else dt.datetime.strptime(f"{fields['y']:02}", "%y").year
    if "d" in fields:
        day = dt.datetime(year, fields["m"], fields["d"])
        return Period(day, day)
    if "w" in fields:
        fourth = dt.datetime(year, 1, 4)
        start = fourth + DAY * (7 * (fields["w"] - 1) - (fourth.weekday() + sunday) % 7)
        return Period(start, start + 7 * DAY) if (start + 3 * DAY).year == year else None
    return months(year, 3 * fields["q"] - 2, 3) if "q" in fields else months(year, fields["m"], 1)


def periods_in(source: Source, heading: str, cells: Sequence[Cell]) -> dict[str, Period]:
    """What each dated text in a column stands for. The whole column settles whether the day comes first."""
    dated: dict[str, Cell] = {}
    for cell in cells:
        if is_dated(cell.text):
            dated.setdefault(cell.text, cell)
    weekly = "week" in meaning(heading)
    in_weeks = any("w" in _shape(text)[0] or (weekly and _shape(text)[0] in ("Yn", "nY")) for text in dated)
    sunday = in_weeks and _starts_on_sunday(source, meaning(heading))
    _refuse_doubtful_years(source, list(dated.values()), weekly)
    orders = [True, False] if source.get("day_first") is None else [source.get("day_first")]
    readings = [
        {t: period(t, day_first=order, weekly=weekly, sunday=sunday) for t in dated} for order in orders
    ]
    readings.sort(key=lambda reading: list(reading.values()).count(None))
    found = {}
    for text, cell in dated.items():
        if (each := readings[0][text]) is None:
            raise source.error(
                f"{text!r} is no date or period of the calendar, read as the rest of its column is; write "
                "it as 2022-05-21, 2022-W21, 2022-05, 2022-Q2 or 2022-04-01/2023-03-31",
                cell.place,
            )
        found[text] = each
    for text, each in found.items():
        if all(readings[-1].values()) and readings[-1][text] != each:
            raise source.error(
                f"{text!r} could be {each} or {readings[-1][text]}; give day_first = true for the first, "
                "or day_first = false for the second",
                dated[text].place,
            )
    return found


def _starts_on_sunday(source: Source, heading: str) -> bool:
    if source.get("week_starts") is None and "epi" in heading:
        raise source.error(
            'has epidemiological weeks, which differ by country; give week_starts = "monday" for those of '
            'ISO 8601, or week_starts = "sunday" for those of the CDC'
        )
    day = source.get("week_starts") or ("sunday" if "mmwr" in heading else "monday")
    source.note(f"weeks start on {day.title()}")
    return day == "sunday"


def _refuse_doubtful_years(source: Source, cells: Sequence[Cell], weekly: bool) -> None:
    shapes = [_shape(cell.text) for cell in cells]
    for cell, (shape, _) in zip(cells, shapes, strict=True):
        if shape in ("nnn", "nbn") and source.get("day_first") is None:
            cure = "write it in full, or, if it comes last, give day_first = true or day_first = false"
            raise source.error(f"{cell.text!r} does not show which part is the year; {cure}", cell.place)
    if cells and not weekly and all(shape == "Yn" and n[1] == (n[0] + 1) % 100 for shape, n in shapes):
        year, month = shapes[0][1]
        raise source.error(
            f"{cells[0].text!r} may be a year that runs into the next; write its first and last day, as in "
            f"{year}-04-01/{year + 1}-03-31" + f", or {year}-M{month:02} for a month" * (1 <= month <= 12),
            cells[0].place,
        )
