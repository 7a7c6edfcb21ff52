"""A table's times: which column has them, and what they are in the scenario."""

import datetime as dt
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from stimix.basics.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from stimix.tables.cells import is_missing, is_number
from stimix.tables.dates import DAY, Period, is_dated, months, periods_in
from stimix.tables.labels import TIME_HEADINGS, is_total, meaning, whole_year, without_note
from stimix.tables.margins import TOP
from stimix.tables.numbers import read_numbers
from stimix.tables.table import Table

EQUILIBRIUM = "equilibrium"

_PART = re.compile(
    r"(?:current )?(?:iso|mmwr|epi|epidemiological|calendar)? ?(year|quarter|month|week|day)( n\w+)?"
)
_YEARS = re.compile(r"\b(years?|yr)\b|^time period$")
_WEEK = re.compile(r"\bweek ?(?:(commenc|start|begin)|end)|^w/(?:(c)|e)\b")


class Time(NamedTuple):
    """A row's time. ``end`` is later only for a period, and ``dates`` is None for a plain number."""

    start: float
    end: float
    dates: Period | None = None

    @property
    def written(self) -> float | str:
        """As a table could hold it. A date stays a date, and so follows a change of ``time.origin``."""
        if self.dates:
            return str(self.dates)
        return "" if math.isnan(self.start) else EQUILIBRIUM if math.isinf(self.start) else self.start


def with_times(table: Table, taken: Collection[int | None] = ()) -> Table:
    """The table with its `Table.times`: by the key, by heading, or else the only column of dates.

    Years give way to the dates beside them, or else are joined to a column of months, weeks or quarters.
    """
    source = table.source
    free = table.others(*taken)
    parts = {match[1]: i for i in free if (match := _PART.fullmatch(meaning(table.headings[i])))}
    parts = {
        part: i for part, i in parts.items() if not all(is_missing(t) or is_total(t) for t in table.texts(i))
    }
    given = table.position(source.get("time"))
    time = table.headed(TIME_HEADINGS) if given is None else given
    if source.get("time") is not None and given is None and not table.beneath:
        return table
    time = parts.get("year") if time is None else time
    if given is None and (time is None or time == parts.get("year")):
        dated = [index for index in free if _holds_dates(table, index) and _refines(table, index, time)]
        if dated:
            return replace(table, times=(table.choose("time", dated), *parts.values()))
    if time is None:
        return table
    if time == parts.get("year") and any(map(whole_year, table.texts(time))):
        for finer in (["month", "day"], ["week"], ["month"], ["quarter"]):
            if parts.keys() >= set(finer):
                return _joined(table, time, {part: parts[part] for part in finer}, parts.values())
    return replace(table, times=(time,))


def _holds_dates(table: Table, index: int) -> bool:
    texts = [text for text in table.texts(index)[:TOP] if not is_missing(text)]
    return 2 * sum(map(is_dated, texts)) > len(texts)


def _refines(table: Table, dates: int, years: int | None) -> bool:
    """Whether a column of dates says when in its year each row is, as a date of publication does not."""
    if years is None:
        return True
    pairs = set(zip(table.texts(years), table.texts(dates), strict=True))
    inside = sum((whole_year(year) or year) in date for year, date in pairs)
    finer = len(pairs) > len(set(table.texts(years))) or _PART.fullmatch(meaning(table.headings[dates]))
    return bool(finer) and 2 * inside > len(pairs)


def _joined(table: Table, years: int, finer: dict[str, int], parts: Collection[int]) -> Table:
    """The table with one more column, in which 2019 and 3 stand as 2019-M3."""
    letter = next(iter(finer))[0].upper() if len(finer) == 1 else ""
    cells = []
    for year, *rest in zip(*(table.columns[index] for index in (years, *finer.values())), strict=True):
        pieces = [re.sub(r"^\D*(?=\d)", letter, meaning(cell.text)) for cell in rest]
        # A gap or a total in one of the columns is one in the whole.
        odd = [cell for cell in (year, *rest) if is_missing(cell.text) or is_total(cell.text)]
        whole = whole_year(year.text)
        cells.append(odd[0] if odd else rest[0]._replace(text="-".join([whole, *pieces])) if whole else year)
    heading = " and ".join(table.headings[index] for index in (years, *finer.values()))
    longer = replace(table, headings=[*table.headings, heading], columns=[*table.columns, cells])
    return replace(longer, times=(len(table.columns), *parts))


def _dated(calendar: Calendar, start: dt.datetime, end: dt.datetime) -> Time:
    return Time(calendar.time(start), calendar.time(end), Period(start, end))


def _day(time: Time) -> dt.datetime | None:
    """The date, if a time is a day and no more."""
    dates = time.dates
    return dates.start if dates and dates.start == dates.end and dates.start.time() == dt.time() else None


def _years(numbers: Sequence[float]) -> list[Period]:
    """Years of the calendar, or moments if some have decimals. Empty if these numbers are no years."""
    if not all(FIRST_YEAR <= number <= LAST_YEAR for number in numbers):
        return []
    if any(number % 1 for number in numbers):
        return [Period(date, date) for date in map(Calendar(unit="year").date, numbers)]
    return [months(int(number), 1, 12) for number in numbers]


def read_times(table: Table, index: int, calendar: Calendar, *, equilibrium: bool = False) -> list[Time]:
    """A column of numbers, dates and periods. With ``equilibrium``, that word is an infinite time."""
    source, cells = table.source, table.columns[index]
    periods = periods_in(source, table.headings[index], cells)
    plain = [cell for cell in cells if is_number(without_note(cell.text))]
    found = read_numbers(table.grid, [cell._replace(text=without_note(cell.text)) for cell in plain])
    on_top = table.beneath and any(cell.row == table.top for cell in plain)
    if calendar.dated and (on_top or _YEARS.search(meaning(table.headings[index]))):
        periods |= {cell.text: year for cell, year in zip(plain, _years(found), strict=False)}
    numbers = dict(zip(plain, found, strict=True))
    times = []
    for cell in cells:
        if dates := periods.get(cell.text):
            try:
                times.append(_dated(calendar, *dates))
            except ValueError as error:
                raise source.error(str(error), cell.place) from None
            continue
        if cell in numbers:
            time = numbers[cell]
        elif equilibrium and meaning(cell.text) == EQUILIBRIUM:
            time = math.inf
        else:
            raise source.error(
                f"time must be a number{f' or {EQUILIBRIUM!r}' * equilibrium}, a date such as 2022-05-21, "
                f"or a period such as 2022-W21 or 2022-04-01/2023-03-31; got {cell.text!r}",
                cell.place,
            )
        times.append(Time(time, time))
    if example := next((text for text, dates in periods.items() if not text.startswith(str(dates))), None):
        source.note(f"{example!r} is {periods[example]}")
    return times


def as_weeks(table: Table, index: int, times: Sequence[Time], calendar: Calendar) -> list[Time]:
    """A column's times, with weeks in place of days under a heading such as "Week ending"."""
    match = _WEEK.search(meaning(table.headings[index]))
    if not match or not any(map(_day, times)):
        return list(times)
    which, before = ("first", 0 * DAY) if any(match.groups()) else ("last", 6 * DAY)
    table.source.note(f"each date in {table.place(index)} is the {which} day of a week")
    return [
        _dated(calendar, day - before, day - before + 7 * DAY) if (day := _day(time)) else time
        for time in times
    ]


def as_periods(
    table: Table, starts: Sequence[Time], ends: Sequence[Time], strata: Sequence[bytes], calendar: Calendar
) -> list[Time]:
    """The period of each row that has a start, if all those give two days in order. Otherwise nothing.

    The day of the end is included, unless the next row of the same stratum starts on it.
    """
    days: dict[int, Period] = {}
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if (first := _day(start)) and (last := _day(end)) and first <= last:
            days[row] = Period(first, last)
        elif not math.isnan(start.start):
            return []
    if not days:
        return []
    ordered = sorted({(strata[row], each) for row, each in days.items()})
    gaps = {b.start - a.end for (one, a), (other, b) in pairwise(ordered) if one == other}
    included = 0 * DAY not in gaps
    source, column = table.source, table.place(table.times[0])
    if not included and (DAY in gaps or any(first == last for first, last in days.values())):
        raise source.error(
            "some rows end on the day on which the next starts, and others on their own last day; "
            f"give each row's last day in {column}"
        )
    source.note(f"a row {'includes' if included else 'leaves out'} the day in {column}")
    return [
        _dated(calendar, days[row].start, days[row].end + included * DAY) if row in days else end
        for row, end in enumerate(ends)
    ]


def read_moments(table: Table, index: int, calendar: Calendar, *, steps: bool = False) -> list[Time]:
    """When each value of a series holds: in the middle of its period, or with ``steps`` from the start."""

    def moment(dates: Period) -> Time:
        date = dates.start if steps else dates.start + (dates.end - dates.start) / 2
        return _dated(calendar, date, date)

    times = as_weeks(table, index, read_times(table, index, calendar), calendar)
    return [moment(time.dates) if time.dates else time for time in times]
