"""Which stretch of time to record, and whether it will fit in memory."""

import math

import numpy as np

from abm.budget import guard_for
from abm.job import Job
from abm.networks.timeline import rates_by_state, round_down
from stimix import Scenario
from stimix.basics.calendar import When
from stimix.errors import bad_key
from stimix.model.rules import EVERYONE, NONE, OUTSIDE
from stimix.plumbing.arrays import Floats
from stimix.scenario import as_time, varied

DEFAULT_MAX_ROWS = 5_000_000
"""The default limit on partnerships, transmissions and changes of status together."""

USUAL_ROWS = 300_000
"""How many a window holds, beyond those at its first moment, when the user leaves one end open."""

_PILOT_PEOPLE = 100_000
_POINTS = 200


def time_within(scenario: Scenario, key: str, given: When, first: float, last: float, what: str) -> float:
    """Read an argument that is a time."""
    time = as_time(scenario, key, given)
    if not first <= time <= last:
        span = scenario.time.calendar.span(first, last)
        raise bad_key(key, f"must be a time within {what}, {span}; got {given}")
    return time


def until(scenario: Scenario, end: float) -> Scenario:
    """The scenario cut short. Its run is the same up to then."""
    return scenario if end == scenario.time.end else scenario.with_overrides({"time.end": end})


def chosen_window(
    scenario: Scenario,
    start: When | None,
    end: When | None,
    max_rows: int,
    max_people: int | None,
    max_events: int | None,
) -> tuple[float, float]:
    """Fill in the ends that are None, and refuse a window that would hold more than ``max_rows``."""
    calendar, run = scenario.time.calendar, (scenario.time.start, scenario.time.end)
    first = run[0] if start is None else time_within(scenario, "start", start, *run, "the run")
    last = run[1] if end is None else time_within(scenario, "end", end, *run, "the run")
    if last <= first:
        raise bad_key(
            "start" if end is None else "end", f"leaves no time to record: {calendar.span(first, last)}"
        )

    times, standing, so_far = _forecast(until(scenario, last), max_people, max_events)

    def rows(first: float, last: float) -> float:
        return float(np.interp(first, times, standing - so_far) + np.interp(last, times, so_far))

    def reach(anchor: float, towards: float, allowed: float) -> float:
        """The furthest round time whose window with ``anchor`` adds no more rows than allowed."""
        here, there = np.interp([anchor, towards], times, so_far)
        if abs(there - here) <= allowed:
            return towards
        span = float(np.interp(here + math.copysign(allowed, there - here), so_far, times)) - anchor
        step = round_down(abs(span) / 2)
        return float(f"{anchor + math.trunc(span / step) * step:.14g}")

    room = max_rows - rows(first, first)
    if room > 0 and end is None:
        last = reach(first, last, min(USUAL_ROWS, room))
    elif start is None and (spare := max_rows - standing.max()) > 0:
        first = reach(last, first, min(USUAL_ROWS, spare))
    if rows(first, last) > max_rows:
        room = max_rows - rows(first, first)
        cure = "Use fewer people (--population)"
        if room > 0:
            cure += (
                f" or a shorter window, such as --start {first:.12g} --end {reach(first, last, room):.12g}"
            )
        rounded = float(f"{rows(first, last):.2g}")
        raise bad_key(
            "max_rows",
            f"recording from {calendar.span(first, last)} would take about {rounded:,.0f} rows, and the "
            f"limit is {max_rows:,}. {cure}, or lift the limit with --max-rows (max_rows= in Python); "
            f"a million rows need about 0.4 GB",
        )
    return first, last


def _forecast(
    scenario: Scenario, max_people: int | None, max_events: int | None
) -> tuple[Floats, Floats, Floats]:
    """Times, the rows of a window's first moment, and the rows added since the run began.

    They come from a pilot run that keeps counts alone. Its seed is fixed, so all seeds get the same window.
    """
    pilot = (
        scenario
        if scenario.population <= _PILOT_PEOPLE
        else varied(scenario, {"groups.scale_to": _PILOT_PEOPLE})
    )
    every = (scenario.time.end - scenario.time.start) / _POINTS
    pilot = pilot.with_overrides({"time.report_every": every})
    limits = guard_for(pilot, "compiled", max_people, max_events)
    batch = Job(pilot, 0, "compiled", limits).run(range(1))[0]
    standing, pace = np.zeros((2, len(pilot.times)))
    for step, (time, counts) in enumerate(zip(pilot.times, batch.counts[0], strict=True)):
        period, people = pilot.rules.period_at(time), pilot.rules.space.in_first_stages(counts)
        values, moves = period.values.at(time, people), period.moves
        standing[step], rates = people.sum(), values[moves.rate_slot]
        pace[step] = (counts * rates_by_state(period, values, moves.event != NONE)).sum()
        pace[step] += (
            rates[moves.origin == OUTSIDE].sum() + rates[moves.origin == EVERYONE].sum() * people.sum()
        )
        for layer in period.layers:
            mixer = layer.mixer_at(values)
            forming = mixer.rates(period.space.active_sizes(people) * layer.roughly_free(mixer.activity)) / 2
            # Where a level counts it, a partnership also moves two people as it forms, and as it ends.
            pace[step] += forming.sum() * (5 if layer.counted_by else 1)
            standing[step] += (forming / layer.ending).sum()
    added = np.diff(pilot.times) * (pace[1:] + pace[:-1]) / 2 + 2 * batch.infections[0, 1:].sum(axis=1)
    scale = scenario.population / pilot.population if pilot.population else 1.0
    return pilot.times, scale * standing, scale * np.append(0, added.cumsum())
