"""The tables of a scenario file besides groups and disease. docs/scenarios.md describes every key."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, ValidationInfo, model_validator

from stimix import tables
from stimix.basics.calendar import FIRST_YEAR, LAST_YEAR, NO_UNIT, Calendar, calendar_unit, plain_time
from stimix.basics.dimensions import GROUP
from stimix.mixing.base import Framework
from stimix.mixing.kinds import read_framework
from stimix.plumbing.limits import MAX_NUMBER, MAX_REPORTS
from stimix.schema.disease import Transitions, by_state
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import ByGroup, Context
from stimix.values.forms import is_number
from stimix.values.frozen import FrozenDict, Section, deep_frozen, plain


def turnover_dimension(value: Any, context: Context) -> str:
    """Read ``turnover.along``."""
    if not context.dimensions.declared:
        raise ValueError("names a dimension; add [dimensions], or remove it")
    if value == "sex":
        raise ValueError("cannot be sex, which turnover never crosses; name another dimension")
    return s.one_of("dimension", value, context.dimensions.declared)


def _turnover_levels(context: Context) -> tuple[str, tuple[str, ...]]:
    """What turnover moves people between, and their names."""
    axis = context.along or GROUP
    return (f"level of {axis}" if context.along else GROUP), context.dimensions.levels[axis]


def _turnover_rates(value: Any, context: Context) -> Any:
    return v.varying_matrix(value, context, s.non_negative, context.along or GROUP)


def _durations(value: Any, context: Context) -> FrozenDict[float]:
    what, names = _turnover_levels(context)
    if tables.names_a_file(value):
        read = tables.read_by_group(value, replace(context, groups=names, crossed=None), every_group=False)
        return FrozenDict({name: s.located(place, s.positive, x) for name, (x, place) in read.items()})
    if isinstance(value, Mapping) and set(value) == {context.along}:
        value = value[context.along]
    if isinstance(value, list) and len(value) != len(names):
        raise ValueError(f"has {len(value)} values; give one for each of {', '.join(names)}, or a table")
    if not isinstance(value, Mapping):
        value = (
            dict(zip(names, value, strict=True)) if isinstance(value, list) else dict.fromkeys(names, value)
        )
    return s.by_name(what, value, names, lambda each: v.scalar(each, context, s.positive))


def _fixed(value: Any, context: Context) -> tuple[tuple[str, str, float], ...]:
    if not isinstance(value, list) or any(not isinstance(row, list) or len(row) != 3 for row in value):
        raise ValueError('must be a list of [from, to, rate], such as [["high", "low", 0.1]]')
    what, names = _turnover_levels(context)
    fixed: dict[tuple[str, str], float] = {}
    for origin, target, rate in value:
        pair = s.one_of(what, origin, names), s.one_of(what, target, names)
        if origin == target or pair in fixed:
            raise ValueError(f"{origin!r} to {target!r}: list each pair of two different groups once")
        fixed[pair] = s.located(
            f"the rate from {origin!r} to {target!r}", lambda x: v.scalar(x, context, s.non_negative), rate
        )
    return tuple((*pair, rate) for pair, rate in fixed.items())


def _census(value: Any, context: Context) -> tuple[tuple[float, float], ...]:
    if tables.names_a_file(value):
        value = tables.read_series(value, context)
    pairs = isinstance(value, list) and all(isinstance(row, list) and len(row) == 2 for row in value)
    if not pairs or len(value) < 2:
        raise ValueError("must be two or more [time, people] pairs, such as [[1990, 800], [2000, 950]]")
    series = tuple(
        (v.moment(time, context), s.located(f"the count at {plain(time)}", s.positive, n))
        for time, n in value
    )
    if any(later <= earlier for (earlier, _), (later, _) in pairwise(series)):
        raise ValueError("must be in order of time, each time once")
    return series


def _settings(value: Any) -> FrozenDict[Any]:
    if not isinstance(value, Mapping) or not value or not all(isinstance(key, str) for key in value):
        raise ValueError('must give dotted keys their values, such as { "demography.exit_rate" = 0.1 }')
    return deep_frozen(plain(value))


@v.reusing
def _amounts(value: Any, context: Context) -> ByGroup:
    """Rows of people, too many to check one by one."""
    try:
        rows = np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or not ((rows >= 0) & (rows <= MAX_NUMBER)).all():
        raise ValueError(
            "must be rows of equal length, of numbers that are 0 or more; make it with a burn-in"
        )
    return ByGroup(map(tuple, rows.tolist()))


def _amounts_by_name(value: Any, context: Context) -> FrozenDict[ByGroup]:
    if not isinstance(value, Mapping):
        raise ValueError("must be a table by name; make it with a burn-in")
    return FrozenDict({name: _amounts(rows, context) for name, rows in value.items()})


def _origin(value: Any, info: ValidationInfo) -> dt.date | None:
    return Calendar.of({"origin": value, "unit": info.data.get("unit", "day")}).origin


class Time(Section):
    """When a run starts and ends, and how often it reports."""

    start: v.Moment = 0
    end: v.Moment
    report_every: v.Duration
    unit: v.Text = NO_UNIT
    origin: Annotated[dt.date, PlainValidator(_origin)] | None = None

    @property
    def calendar(self) -> Calendar:
        """What turns dates into these times, and back."""
        return Calendar.of(plain(self))

    @model_validator(mode="before")
    @classmethod
    def _in_the_singular(cls, data: Any) -> Any:
        """Labels speak of rates "per day", though the unit that goes with an origin may be "days"."""
        if isinstance(data, Mapping) and data.get("origin") and (unit := calendar_unit(data.get("unit"))):
            return {**data, "unit": unit}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            shown = self.calendar.shown
            raise ValueError(f"end ({shown(self.end)}) must come after start ({shown(self.start)})")
        if self.origin and self.calendar.unit == "year" and FIRST_YEAR <= self.start <= LAST_YEAR:
            raise ValueError(
                f"starts {plain_time(self.start)} years after its origin, which is the date of time 0; "
                "to count in calendar years, remove origin"
            )
        reports = (self.end - self.start) / self.report_every
        if reports > MAX_REPORTS:
            raise ValueError(
                f"gives {reports:,.0f} reports; the limit is {MAX_REPORTS:,}: raise report_every"
            )
        if min(self.report_every, self.end - self.start) < 1e-9 * max(abs(self.start), abs(self.end)):
            raise ValueError("the reporting times are too close to tell apart; move start nearer to 0")
        return self


class Demography(Section):
    """Entry, exit, and transitions that have nothing to do with the infection."""

    exit_rate: v.VaryingRates = v.default(0)
    recruitment: v.VaryingRates = v.default(0)
    entry_rate: v.VaryingRate | None = None
    entry_share: v.VaryingShares | None = None
    entry_states: Annotated[Mapping[str, Any], v.reading(by_state, s.probability)] | None = None
    census: Annotated[tuple[tuple[float, float], ...], v.reading(_census)] | None = None
    transitions: Transitions | None = None


class Turnover(Section):
    """Movement between groups: the rates themselves, or constraints to solve them from."""

    along: Annotated[str, v.reading(turnover_dimension)] | None = None
    rates: Annotated[Any, v.reading(_turnover_rates)] | None = None
    duration: Annotated[Mapping[str, float], v.reading(_durations)] | None = None
    fixed: Annotated[tuple[tuple[str, str, float], ...], v.reading(_fixed)] | None = None
    balanced: v.Flag = False

    @property
    def constrained(self) -> bool:
        """Whether the rates are to be solved for."""
        return self.duration is not None or self.fixed is not None or self.balanced

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rates is not None and self.constrained:
            raise ValueError("give either rates or constraints (duration, fixed, balanced), not both")
        if self.along and self.rates is None and not self.constrained:
            raise ValueError("has along, but neither rates nor constraints; add some, or remove it")
        return self


@v.reusing
def _lifetimes(value: Any, context: Context) -> float | ByGroup:
    """One duration for all partnerships, which stays one number, or a symmetric matrix."""
    if is_number(value):
        return s.positive(value)
    rows = v.symmetric(value, context, s.positive)
    return v.scalar(value, context, s.positive) if isinstance(value, str) and not np.ptp(rows) else rows


@v.reusing
def _acts(value: Any, context: Context) -> Any:
    """A matrix, or one value for the layer in any form that a rate by group has."""
    if is_number(value):
        return s.non_negative(value)
    try:
        return v.varying_matrix(value, context, s.non_negative)
    except ValueError as error:
        try:
            return v.varying_or_number(value, context, s.non_negative)
        except ValueError:
            raise error from None


class Partnerships(Section):
    """One layer: a kind of partnership."""

    activity: v.VaryingRates | None = None
    current_partners: v.GroupRates | None = None
    transmission: v.VaryingProbabilities
    mixing: Annotated[Framework, v.reading(read_framework)] = v.default({})
    duration: Annotated[float | v.Rows, v.reading(_lifetimes)] | None = None
    acts: Annotated[Any, v.reading(_acts)] | None = None
    concurrent: v.Flag | None = None
    first_act: v.Flag | None = None


def _stage_counts(value: Any) -> FrozenDict[int]:
    if not isinstance(value, Mapping) or not all(type(n) is int and 0 < n <= 10**5 for n in value.values()):
        raise ValueError("must give each wait its number of stages; make it with a burn-in")
    return FrozenDict(value)


class BurntInClocks(Section):
    """How far the waits had come.

    A row of ``people`` is a cell, its stage in each wait (0 if that is not running), and its people. A row of
    a wait's ``lengths`` is a group's mean, and its variance over the square of that.
    """

    stages: Annotated[Mapping[str, int], PlainValidator(_stage_counts)]
    lengths: Annotated[Mapping[str, v.Rows], v.reading(_amounts_by_name)]
    people: Annotated[v.Rows, v.reading(_amounts)]
    partners: Annotated[Mapping[str, v.Rows], v.reading(_amounts_by_name)] | None = None  # by two rows


class BurnIn(Section):
    """The state in which a burn-in ended, and from which the run starts, at the scenario's own size."""

    people: Annotated[v.Rows, v.reading(_amounts)]  # by group and stage
    partners: Annotated[Mapping[str, v.Rows], v.reading(_amounts_by_name)] | None = None  # by two cells
    duration: Annotated[float, PlainValidator(s.positive)] | None = None
    began: Annotated[v.Rows, v.reading(_amounts)] | None = None  # ``people``, as the burn-in began
    clocks: BurntInClocks | None = None


class Change(Section):
    """New values for dotted keys, from a time on."""

    at: v.Moment
    set: Annotated[Mapping[str, Any], PlainValidator(_settings)]


BASELINE = "baseline"
"""Among the strategies, the scenario as it is written."""


def _named_strategies(strategies: Mapping[str, Change]) -> FrozenDict[Change]:
    for name in strategies:
        if s.text(name) == BASELINE:
            raise ValueError(f"has one named {BASELINE}, which stands for the file as it is; rename it")
    return FrozenDict(strategies)


Strategies = Annotated[Mapping[str, Change], AfterValidator(_named_strategies)]
