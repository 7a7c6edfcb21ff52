"""Ticks at round dates, on an axis whose numbers are the times of a scenario."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator

from stimix.basics.calendar import Calendar


def show_dates(axis: Axis, calendar: Calendar | None, most: int = 6) -> None:
    """Put dates on an axis, if there is a calendar with an origin."""
    if calendar and calendar.dated:
        axis.set_major_locator(DateLocator(calendar, most))
        axis.set_major_formatter(DateFormatter(calendar))


class DateLocator(Locator):
    """At most about ``most`` ticks, on the hour or on the first of a day, a month or a year."""

    def __init__(self, calendar: Calendar, most: int) -> None:
        self._calendar = calendar
        self._dates = dates.AutoDateLocator(dt.UTC, minticks=2, maxticks=most)

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        try:
            ends: Any = [self._calendar.date(time).replace(tzinfo=dt.UTC) for time in sorted((vmin, vmax))]
            return [
                self._calendar.time(each) for each in dates.num2date(self._dates.tick_values(*ends), dt.UTC)
            ]
        except ValueError:  # beyond the years that have dates
            return [vmin, vmax]

    def set_params(self, **_: Any) -> None:
        """Those meant for ticks at round numbers have no bearing on dates."""


class DateFormatter(Formatter):
    """The part of each date that tells the ticks apart, with the rest below it where that changes."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._calendar.shown(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        try:
            moments = [self._calendar.date(time) for time in values]
        except ValueError:
            return [self(time) for time in values]
        if any(moment.time() != dt.time() for moment in moments):
            above, below = "{0:%H:%M}", "\n{0.day} {0:%b %Y}"
        elif any(moment.day != 1 for moment in moments):
            above, below = "{0.day} {0:%b}", "\n{0.year}"
        elif any(moment.month != 1 for moment in moments):
            above, below = "{0:%b}", "\n{0.year}"
        else:
            above, below = "{0.year}", ""
        assert self.axis is not None
        first = min(self.axis.get_view_interval())
        labels, before = [], ""
        for time, moment in zip(values, moments, strict=True):
            rest = below.format(moment) if time >= first else ""
            labels.append(above.format(moment) + rest * (rest != before))
            before = rest
        return labels
