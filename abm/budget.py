"""How large a run will be, and whether that is within the limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abm.guard import Guard
from abm.streams import whole_number
from stimix import Scenario
from stimix.formulas.program import CONSTANT
from stimix.model.rules import EVERYONE, OUTSIDE, Period
from stimix.plumbing.arrays import Floats, ratio

DEFAULT_MAX_PEOPLE = {"compiled": 50_000_000, "mesa": 2_000_000}
MAX_EVENTS = {"compiled": 10_000_000_000, "mesa": 200_000_000}
"""The default limits of one replicate: a few gigabytes, and some tens of minutes."""

_FEWEST_STEPS, _MOST_STEPS = 20, 400  # in a whole run


@dataclass(frozen=True)
class Estimate:
    """Rough figures for one replicate, from the demography and the lasting partnerships.

    Infections are left out, since the agents have no ODE to ask, so ``events`` is on the low side.
    Values that vary are taken as at the start.
    """

    people: float  # at the peak, if the infection kills nobody
    events: float


class _Demography:
    """A period's rates by group, with everyone in the first state."""

    def __init__(self, period: Period) -> None:
        moves, stages, groups = period.moves, period.space.stages, period.space.groups
        rates = period.values.start[moves.rate_slot]
        first = (moves.origin >= 0) & (moves.origin % stages == 0)
        moving = first & (moves.target >= 0) & (moves.target // stages != moves.group)
        self.exits, self.moving, self.recruitment, self.entry = (
            np.bincount(moves.group, rates * rows, groups).astype(float)
            for rows in (
                first & (moves.target == OUTSIDE),
                moving,
                moves.origin == OUTSIDE,
                moves.origin == EVERYONE,
            )
        )
        self.origin, self.target, self.rates = (
            moves.group[moving],
            moves.target[moving] // stages,
            rates[moving],
        )
        # A short wait is soon over, unless it starts again.
        counted = np.where(period.by_clock, first & (moves.origin == moves.target), moving)
        counted |= first & (moves.target == OUTSIDE) & ~period.by_clock
        self.events = np.bincount(moves.group, rates * counted, groups) + self.entry.sum()
        for layer in period.layers:
            if layer.lasts:
                activity = layer.mixer.activity
                self.events += activity * layer.roughly_free(activity)

    def follow(self, sizes: Floats, step: float, steps: int) -> Iterator[Floats]:
        """The sizes after each step. Growth by entry and exit is exact; how it is shared out is rough."""
        leaving, entry = self.exits + self.moving, self.entry.sum()
        staying = np.exp(-leaving * step)
        stay, alive = (
            np.where(r * step > 1e-9, ratio(-np.expm1(-r * step), r), step) for r in (leaving, self.exits)
        )
        for _ in range(steps):
            total = sizes.sum()
            if total > 0:
                arrived = np.bincount(self.target, (sizes * stay)[self.origin] * self.rates, len(sizes))
                mixed = sizes * staying + arrived + self.entry * total * stay
                grown = total * math.exp(min((entry - self.exits @ sizes / total) * step, 50))
                sizes = mixed * (grown / (mixed.sum() or 1))
            sizes = sizes + self.recruitment * alive
            yield sizes


def estimate(scenario: Scenario) -> Estimate:
    """Follow the group sizes with nobody infected."""
    sizes, span = scenario.starting_counts.sum(axis=1).astype(float), scenario.time.end - scenario.time.start
    peak, events = sizes.sum(), 0.0
    for period in scenario.rules.periods:
        rates, length = _Demography(period), period.end - period.start
        # Changes of group, such as ageing, need short steps only where they bear on who leaves.
        needed = 5 * span * rates.moving.max() * (np.ptp(rates.exits) > 0)
        steps = math.ceil(min(max(needed, _FEWEST_STEPS), _MOST_STEPS) * length / span)
        for after in rates.follow(sizes, length / steps, steps):
            events += length / steps * (rates.events @ (sizes + after) / 2 + rates.recruitment.sum())
            sizes, peak = after, max(peak, after.sum())
            if peak > 1e30:
                return Estimate(float(peak), float(events))
    return Estimate(float(peak), float(events))


def _foreseeable(period: Period) -> bool:
    """Whether `estimate` holds. Deaths from infection, or a varying rate, may hold a population down."""
    moves, space = period.moves, period.space
    rates, leaves = period.values.start[moves.rate_slot], moves.target == OUTSIDE
    exits = np.bincount(moves.origin[leaves], rates[leaves], space.cells).reshape(space.groups, space.stages)
    slots = np.concatenate([moves.rate_slot, *(layer.activity_slot for layer in period.layers)])
    return bool((period.values.follows[slots] == CONSTANT).all() and (exits <= exits[:, :1]).all())


def guard_for(
    scenario: Scenario, engine: str, max_people: int | None = None, max_events: int | None = None
) -> Guard:
    """The limits for a run, which is refused now if it is sure to pass them."""
    guard = Guard(
        DEFAULT_MAX_PEOPLE[engine] if max_people is None else _limit("max_people", max_people),
        MAX_EVENTS[engine] if max_events is None else _limit("max_events", max_events),
    )
    if scenario.population > guard.max_people:
        raise guard.too_many("people", f"the run starts with {scenario.population:,} people")
    if all(map(_foreseeable, scenario.rules.periods)):
        expected = estimate(scenario)
        if expected.people > guard.max_people:
            raise guard.too_many("people", f"the population would grow to about {expected.people:.2g}")
        if expected.events > guard.max_events:
            raise guard.too_many(
                "events", f"a replicate would take about {expected.events:.2g} events or more"
            )
    return guard


def _limit(name: str, value: int) -> int:
    return min(whole_number(name, value, least=1), 2**62)
