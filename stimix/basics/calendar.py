"""Calendar dates: reading them as the times of a scenario, and showing its times as they were meant."""

from __future__ import annotations

import datetime as dt
import math
import numbers
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stimix.errors import shown

When: TypeAlias = float | dt.date | str
"""An argument that is a time: a number, a date, or a date's ISO text."""

DAYS_IN = {"day": 1, "week": 7}
MONTHS_IN = {"month": 1, "year": 12}
FIRST_YEAR, LAST_YEAR = 1800, 2200
"""Times in years between these are years of the calendar, unless there is an origin."""
NO_UNIT = "time unit"

_MILLENNIUM = dt.datetime(2000, 1, 1)
_YEAR = r"(?:1[89]|2[012])\d\d"
DATE_IN_TEXT = rf"{_YEAR}-[0-3]?\d-[0-3]?\d(?:[T ]\d\d:\d\d(?::\d\d)?)?"
"""The pattern of what a formula takes for a date, and not for a subtraction."""
MONTH_IN_TEXT = rf"{_YEAR}-(?:1[0-2]|0?[1-9])"
_LIKE_A_PERIOD = re.compile(rf"(?i){_YEAR}(?:-0[1-9]|-1[0-2]|[- ]?[wqm]\d\d?)|q[1-4][- ]{_YEAR}")
_LIKE_A_DATE = re.compile(
    rf"\d{{4}}-\d\d?-\d\d?(?:[T ]\d.*)?|{_YEAR}([/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2{_YEAR}"
)


def is_date(value: Any) -> bool:
    """Whether a value is meant as a date, be it well written or not. Such text is never arithmetic."""
    if isinstance(value, str):
        return _LIKE_A_DATE.fullmatch(value.strip()) is not None
    return isinstance(value, dt.date | np.datetime64)


def refuse_period(value: Any) -> None:
    """Raise a ValueError for a month, a week or a quarter where a time is wanted. 2022-06 is not 2016."""
    if isinstance(value, str) and _LIKE_A_PERIOD.fullmatch(value.strip()):
        raise ValueError(
            f"is {value}, which names a period and no one time; write a day, such as 2022-06-01, "
            "or put spaces in a formula"
        )


def read_date(value: Any) -> dt.date:
    """A date, from itself or from ISO text. It is a datetime only if it has a time of day."""
    text = str(value).strip()
    if not is_date(value) or not re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(f"must be a date written as year-month-day, such as 2022-05-21; got {shown(value)}")
    try:
        moment = dt.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise ValueError(
            f"is {text}, which the calendar does not have; write year-month-day, such as 2022-05-21"
        ) from None
    return moment if moment.time() != dt.time() else moment.date()


def calendar_unit(unit: object) -> str | None:
    """Which of day, week, month and year a ``time.unit`` is, if any."""
    word = str(unit).strip().lower().removesuffix("s")
    return word if word in DAYS_IN or word in MONTHS_IN else None


def plain_time(time: float) -> str:
    """A time as a number, with neither commas nor an exponent.

    >>> [plain_time(time) for time in (1998.0, 2012 + 1 / 12, 1 / 3, 1e6)]
    ['1998', '2012.0833', '0.333333', '1000000']
    """
    large = bool(abs(time) >= 100)
    return np.format_float_positional(time + 0.0, precision=4 if large else 6, fractional=large, trim="-")


@dataclass(frozen=True)
class Calendar:
    """What ties the times of a scenario to dates: an ``origin`` and a ``unit``, years alone, or nothing.

    A date stands for the moment at which its day begins. A month or a year runs to the same day of the
    next, and the days between are equal shares of it.

    >>> Calendar(dt.date(2022, 5, 1), "week").time(dt.date(2022, 5, 22))
    3.0
    >>> Calendar(dt.date(2022, 1, 1), "month").shown(1.5)
    '2022-02-15'
    >>> Calendar(unit="year").time(dt.date(2020, 7, 2))
    2020.5
    """

    origin: dt.date | None = None
    unit: str | None = None  # day, week, month or year. None if dates mean nothing

    @classmethod
    def of(cls, time: Mapping[str, Any]) -> Calendar:
        """That of a ``[time]`` table, as it is written. Raises a ValueError if its origin is faulty."""
        written = time.get("unit", NO_UNIT)
        unit = calendar_unit(written)
        if time.get("origin") is not None:
            origin = read_date(time["origin"])
            if unit is None:
                got = "" if written == NO_UNIT else f", not {shown(written)}"
                raise ValueError(f'needs time.unit to be "day", "week", "month" or "year"{got}; set it')
            return cls(origin, unit)
        ends: list[Any] = [time.get("start", 0), time.get("end")]
        years = [FIRST_YEAR if is_date(end) else end for end in ends if is_date(end) or is_time(end)]
        if unit == "year":
            years = years[:1]  # a run that starts in a year of the calendar may go on for any time
        elif written != NO_UNIT or any(map(is_date, ends)):
            return cls()
        return cls(unit="year") if years and all(FIRST_YEAR <= y <= LAST_YEAR for y in years) else cls()

    @property
    def dated(self) -> bool:
        """Whether there is an origin, so that times are shown as dates."""
        return self.origin is not None

    @property
    def takes_dates(self) -> bool:
        """Whether dates can be read: with an origin, or as decimal years."""
        return self.unit is not None

    def time(self, date: dt.date | str) -> float:
        """The time of a date. Raises a ValueError that gives the cure if the scenario has no calendar."""
        date = read_date(date)
        moment, (known, at) = _moment(date), self._anchor(date)
        if self.unit in DAYS_IN:
            return (moment - known) / dt.timedelta(days=DAYS_IN[self.unit])
        months = MONTHS_IN[str(self.unit)]
        whole = (12 * (moment.year - known.year) + moment.month - known.month) // months
        if _later(known, whole * months) > moment:
            whole -= 1
        since, until = _later(known, whole * months), _later(known, (whole + 1) * months)
        return at + whole + (moment - since) / (until - since)

    def date(self, time: float) -> dt.datetime:
        """The inverse of `time`, to the second. Raises a ValueError outside the years 1 to 9999."""
        known, at = self._anchor(time)
        try:
            if self.unit in DAYS_IN:
                return known + dt.timedelta(seconds=round(time * DAYS_IN[self.unit] * 86400))
            months, whole = MONTHS_IN[str(self.unit)], math.floor(time - at)
            since, until = _later(known, whole * months), _later(known, (whole + 1) * months)
            return since + dt.timedelta(seconds=round((time - at - whole) * (until - since).total_seconds()))
        except (OverflowError, ValueError):
            raise ValueError(f"the time {plain_time(time)} lies outside the years 1 to 9999") from None

    def shown(self, time: float) -> str:
        """A time for a message or a table: its date if there is an origin, and else a plain number."""
        try:
            return self.date(time).date().isoformat() if self.dated else plain_time(time)
        except ValueError:
            return plain_time(time)

    def nearest(self, time: float) -> str:
        """Like `shown`, for an estimate: the day whose beginning is nearest."""
        if not is_date(text := self.shown(time)):
            return text
        return self.shown(self.time(self.date(time) + dt.timedelta(hours=12)))

    def each_shown(self, times: Iterable[float]) -> list[str]:
        """A column of times. Dates get their time of day if the day alone would not tell them apart."""
        times = list(times)
        days = [self.shown(time) for time in times]
        if len(set(days)) == len(set(times)) or not self.dated or not all(map(is_date, days)):
            return days
        return [self.date(time).isoformat(" ", "minutes") for time in times]

    def named(self, time: float, word: str = "time") -> str:
        """A time within a sentence: "2022-05-21" if there is an origin, and else "time 20"."""
        text = self.shown(time)
        return text if is_date(text) else f"{word} {text}"

    def span(self, start: float, end: float) -> str:
        """Such as "1990 to 2020"."""
        return " to ".join(self.each_shown([start, end]))

    def _anchor(self, asked: object) -> tuple[dt.datetime, int]:
        """A moment, and its time."""
        if not self.takes_dates:
            raise ValueError(
                f"has the date {asked}, but the scenario has no calendar; give the date of time 0 and the "
                'unit, as in time.origin = 2022-05-01 and time.unit = "day", or count in calendar years, '
                'as in time.start = 2020 and time.unit = "year"'
            )
        return (_moment(self.origin), 0) if self.origin else (_MILLENNIUM, _MILLENNIUM.year)


def is_time(value: Any) -> bool:
    """Whether a value is a finite number."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) <= sys.float_info.max)


def _moment(date: dt.date) -> dt.datetime:
    return date if isinstance(date, dt.datetime) else dt.datetime.combine(date, dt.time())


def _later(moment: dt.datetime, months: int) -> dt.datetime:
    """The same day so many months on, or the last day of that month if it is too short."""
    years, month = divmod(moment.month - 1 + months, 12)
    first = moment.replace(year=moment.year + years, month=month + 1, day=1)
    found = first + dt.timedelta(days=moment.day - 1)
    return found if found.month == first.month else found - dt.timedelta(days=found.day)
