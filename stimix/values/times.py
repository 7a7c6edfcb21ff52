"""Times that are more than numbers: dates within formulas, and the times of a series that parameters move."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stimix.basics.calendar import DATE_IN_TEXT, MONTH_IN_TEXT, Calendar, is_date
from stimix.errors import StimixWarning
from stimix.formulas import trees
from stimix.formulas.trees import Tree
from stimix.values.context import Context
from stimix.values.frozen import plain

_QUOTED_OR_DATE = re.compile(
    rf"""'[^']*'|"[^"]*"|(?<![\w.])(?:({DATE_IN_TEXT})|({MONTH_IN_TEXT})(?![*/^]))(?![\w.])"""
)


def is_one_date(formula: str, calendar: Calendar) -> bool:
    """Whether a formula is a date and no more. Without an origin, ``1/12/2000`` is a quotient."""
    return is_date(formula) and (calendar.dated or re.fullmatch(DATE_IN_TEXT, formula.strip()) is not None)


def with_dates_as_times(formula: str, calendar: Calendar) -> str:
    """The formula with a number in place of each date, as in ``t >= 2022-05-21``."""
    for _, month in _QUOTED_OR_DATE.findall(formula):
        if month and calendar.takes_dates:
            doubt = (
                f"has {month}, which is a subtraction and no month; write a day, such as "
                f"{month[:5]}{month[5:]:0>2}-01, or put spaces round the minus"
            )
            if calendar.dated:
                raise ValueError(doubt)
            warnings.warn(f"the formula {formula!r} {doubt}", StimixWarning, stacklevel=2)
    return _QUOTED_OR_DATE.sub(
        lambda found: f"({calendar.time(found[1])!r})" if found[1] else found[0], formula
    )


def is_at_the_start(at: Any, time: Mapping[str, Any]) -> bool:
    """Whether a change's ``at`` is the start of this ``[time]`` table, whatever values the parameters get."""
    start = time.get("start", 0)
    if plain(at) == plain(start):
        return True
    try:
        calendar = Calendar.of(plain(time))
        at, start = (
            calendar.time(plain(each)) if is_date(plain(each)) else each for each in (plain(at), start)
        )
    except ValueError:
        return False
    return bool(at == start)


def moving_series(tree: Tree) -> Iterator[trees.Series]:
    """The series within a tree that have a formula among their times."""
    for node in trees.nodes(tree):
        if isinstance(node, trees.Series) and not all(isinstance(time, trees.Number) for time in node.times):
            yield node


def check_moving_series(tree: Tree, context: Context) -> None:
    """Raise ValueError unless each series has its times in order, with these values of the parameters."""
    for series in moving_series(tree):
        behind = context.behind(name for time in series.times for name in trees.reads(time))
        if trees.SIZE in behind or not all(map(context.is_constant, series.times)):
            raise ValueError("has a time that depends on time or on people; give a formula of parameters")
        if all(context.parameters.get(name, True) is not None for name in behind):  # or else they are faulty
            check_order([context.constant(time) for time in series.times], context.calendar)


def check_order(times: list[Any], calendar: Calendar) -> None:
    """Raise ValueError unless the times of a series rise. Each is a number, or an array by group."""
    table = np.reshape(np.broadcast_arrays(*times), (len(times), -1))
    if not np.isfinite(table).all():
        raise ValueError("has a time that is no finite number; look for a divisor that is 0")
    for index, group in np.argwhere(np.diff(table, axis=0) <= 0):
        earlier, later = map(calendar.shown, table[index : index + 2, group])
        raise ValueError(
            f"must have its times in order, each once, but {later} follows {earlier}; "
            'for a jump, use between = "steps"'
        )
