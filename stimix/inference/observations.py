"""A scenario's data: whom and when each row covers, and what it is compared with."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from stimix.basics.calendar import is_date, plain_time
from stimix.errors import StimixWarning, listing
from stimix.inference.priors import by_unknown, distributions, is_a_date
from stimix.plumbing.arrays import Bools, Floats
from stimix.scenario import Scenario
from stimix.schema.data import DataSet
from stimix.tables.data import EQUILIBRIUM, Observations
from stimix.values.distributions import Distribution
from stimix.values.frozen import plain

EVERYONE = "all"


@dataclass(frozen=True, eq=False)
class Observed:
    """One ``[data.NAME]`` within a run. Its rows count events from ``starts`` to ``rows.times``."""

    name: str
    keys: DataSet
    rows: Observations
    counts_events: bool
    starts: Floats
    doubt: str = ""
    """Why those windows may not be the ones that the rows mean."""

    @property
    def strata(self) -> list[str]:
        """For each row, its labels in one text."""
        labels = list(map(", ".join, zip(*self.rows.labels.values(), strict=True)))
        return labels or [EVERYONE] * len(self.starts)

    def outside(self, scenario: Scenario) -> str:
        """What is wrong if the run does not cover every row, or else nothing."""
        times, span, shown = self.rows.times, scenario.time, partial(_shown, scenario)
        late, early = np.isfinite(times) & (times > span.end), self.starts < span.start
        if late.any():
            last = shown(times[late].max())
            return f"has rows up to {last}, after the run ends; raise time.end, or remove them"
        if early.any():
            return (
                f"has rows that {'count events from' if self.counts_events else 'go back to'} "
                f"{shown(self.starts.min())}, before the run starts; lower time.start, or remove them"
                + _key_to_keep(self.rows, ~early & np.isfinite(times))
            )
        return ""


def _key_to_keep(rows: Observations, kept: Bools) -> str:
    """The key that leaves out the rows before the first of these."""
    if "time" not in rows.when or not kept.any():
        return ""
    first = min(compress(rows.when["time"], kept), key=lambda time: time.start)
    edge = first.dates.start.date() if first.dates else f"{first.start:.12g}"
    return f" with where = {{ time = {{ from = {edge} }} }}"


def _shown(scenario: Scenario, time: float) -> str:
    return scenario.time.calendar.shown(float(time)) if np.isfinite(time) else EQUILIBRIUM


def observed(scenario: Scenario) -> list[Observed]:
    """Each of the scenario's data sets, with a warning if its windows are in doubt."""
    found = [in_run(scenario, name, keys) for name, keys in (scenario.internals.document.data or {}).items()]
    for data in found:
        if data.doubt:
            warnings.warn(f"data.{data.name}: {data.doubt}", StimixWarning, stacklevel=2)
    return found


def in_run(scenario: Scenario, name: str, keys: DataSet) -> Observed:
    """Give each of a data set's rows its window."""
    rows, context = keys.table.observations, scenario.internals.document.context
    counts_events = keys.counts_events(context)
    if not (counts_events or keys.is_total(context)):
        return Observed(name, keys, rows, False, rows.times)
    starts, ends = rows.columns.get("start", np.full(len(rows.times), np.nan)), rows.times
    if "time" in rows.when:
        first, ends = np.array([time[:2] for time in rows.when["time"]]).T
        starts = np.where(first < ends, first, starts)
    starts, ends = _unrounded(starts, scenario), _unrounded(ends, scenario)
    if keys.covers:
        starts, ends = (_unrounded(ends + offset, scenario) for offset in keys.covers)
    rows = replace(rows, times=ends)
    if not counts_events:
        return Observed(name, keys, rows, False, ends)
    unstated = np.isnan(starts)
    data = Observed(name, keys, rows, True, np.where(unstated, _report_before(ends, scenario), starts))
    return replace(data, doubt=_doubt(data, unstated, scenario))


def _unrounded(times: Floats, scenario: Scenario) -> Floats:
    """The times, with a reporting time in place of one that is it rounded to two decimals or more."""
    reports = np.asarray(scenario.times)
    nearest = reports[np.searchsorted((reports[1:] + reports[:-1]) / 2, times)]
    gap = np.abs(times - nearest) / scenario.time.report_every
    rounded = np.any([np.abs(nearest.round(digits) - times) < 1e-11 for digits in range(2, 10)], axis=0)
    return np.where((gap < 1e-6) | (rounded & (gap < 0.1)), nearest, times)


def _report_before(times: Floats, scenario: Scenario) -> Floats:
    earlier = np.searchsorted(scenario.times, times) - 1
    within = (earlier >= 0) & (times <= scenario.time.end)
    return np.where(within, scenario.times[earlier], times - scenario.time.report_every)


def _doubt(data: Observed, unstated: Bools, scenario: Scenario) -> str:
    """What to say if a window that only the reporting times gave is a date's, or unlike the rows' spacing."""
    strata, ends = np.array(data.strata), data.rows.times
    gaps = np.concatenate([np.diff(np.unique(ends[strata == each])) for each in set(data.strata)])
    spacing = gaps.min() if len(gaps) else scenario.time.report_every
    uneven = ~np.isclose(ends - data.starts, spacing, rtol=1e-3, atol=0)
    dated = [bool(time.dates) for time in data.rows.when.get("time", ())] or [is_date(plain(data.keys.at))]
    odd = unstated & (uneven | np.array(dated))
    if not odd.any():
        return ""
    row, shown = int(odd.argmax()), partial(_shown, scenario)
    apart = f", though the rows are {spacing:g} apart" if len(gaps) and uneven[row] else ""
    return (
        f"row {data.rows.rows[row]} counts events from the report before it, {shown(data.starts[row])} to "
        f"{shown(ends[row])}{apart}; say what a row covers, as in covers = [0, {spacing:g}] if it starts at "
        f"its time, or covers = [{-spacing:g}, 0] if it ends then"
    )


def in_words(scenario: Scenario) -> list[str]:
    """Paragraphs on the priors, and on what each row of data is compared with. Some are indented."""
    lines = []
    if priors := by_unknown(scenario):
        lines.append("Priors, with their medians and 95% intervals:")
        for key, distribution in distributions(scenario).items():
            numbers = distribution.ppf([0.5, 0.025, 0.975]).round(12) + 0.0
            shown = scenario.time.calendar.nearest if is_a_date(scenario, key) else _rounded
            median, low, high = map(shown, numbers)
            lines.append(f"  {key}: {priors[key].distribution}, {median} ({low} to {high})")
    for name, keys in (scenario.internals.document.data or {}).items():
        data = in_run(scenario, name, keys)
        lines += [_comparison(data), *(f"  {line}" for line in _rows(scenario, data))]
    return lines


def _rounded(number: float) -> str:
    """Three digits, or all those of what may be a year."""
    return plain_time(round(number, 1)) if 999.5 <= abs(number) < 10_000 else f"{number:.3g}"


def _comparison(data: Observed) -> str:
    keys, count = data.keys, len(data.starts)
    what = "the share positive of those tested" if keys.likelihood == "binomial" else "the value"
    spreads = ["from the row's 95% interval"] * ("low" in data.rows.columns and keys.likelihood == "normal")
    spreads += [f"{keys.variance.written}"] if keys.variance else []
    spread = f", whose variance is {', or else '.join(spreads)}" if spreads else ""
    return (
        f"Data {data.name!r}, {count} row{'s' * (count > 1)}: {what} is compared with "
        f"{keys.measure.written}, by a {keys.likelihood} likelihood{spread}."
    )


def _delay(scenario: Scenario, delay: Distribution) -> str:
    found, written = delay.at(scenario.internals.document.context), plain(delay)
    if not isinstance(written, dict):
        return f"Each event is reported after a delay of exactly {found.mean():.3g}."
    low, high = found.ppf([0.025, 0.975])
    return (
        f"Each event is reported after a delay: {written['distribution']}, with the mean {found.mean():.3g} "
        f"(95% from {low:.3g} to {high:.3g})."
    )


def _rows(scenario: Scenario, data: Observed) -> list[str]:
    strata, names, lines = np.array(data.strata), np.array(scenario.groups.names), []
    shown = partial(_shown, scenario)
    for stratum in dict.fromkeys(data.strata):
        chosen = strata == stratum
        members = data.rows.members[chosen][0]
        who = "everybody" if members.all() else listing(names[members])
        ends = [shown(time) for time in data.rows.times[chosen]]
        when = [f"{shown(start)} to {end}" for start, end in zip(data.starts[chosen], ends, strict=True)]
        when = when if data.counts_events else ends
        when = when if len(when) <= 4 else [*when[:2], "…", when[-1]]
        lines.append(f"{stratum}: {who}, {'events from' if data.counts_events else 'at'} {', '.join(when)}")
    if data.keys.delay is not None:
        lines.append(_delay(scenario, data.keys.delay))
    if data.rows.in_percent and data.keys.likelihood == "normal":
        lines.append("Its percentages are read as shares.")
    if skipped := data.rows.skipped:
        lines.append(f"Gaps are skipped, in row{'s' * (len(skipped) > 1)} {listing(map(str, skipped))}.")
    if fault := data.outside(scenario):
        lines.append(f"It cannot be fitted as it is: it {fault}.")
    return lines
