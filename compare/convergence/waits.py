"""The audit of transitions that come after a wait, which needs no hidden stages.

Over the runs' spells, the events less the hazard that each clock built up while it ran are a martingale. A
fixed wait has all its hazard at one moment: it is expected of each clock that lasts so long, and counted
unless it is late. A spell belongs to the stretch and the stratum in which it began.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from compare.convergence.quadrature import Grid
from stimix import Scenario
from stimix.basics.lengths import Length
from stimix.formulas.program import CONSTANT
from stimix.model.rules import Wait
from stimix.plumbing.arrays import Floats, Ints

Rows = NDArray[np.void]

_FARTHEST = 10  # the factor on a wait beyond which none is sought


def waits_of(scenario: Scenario) -> dict[str, list[Wait]]:
    """By their events' names, over all periods."""
    found: dict[str, list[Wait]] = {}
    for wait in (each for period in scenario.rules.periods for each in period.waits):
        found.setdefault(scenario.rules.events[wait.event], []).append(wait)
    return found


def unknown_waits(scenario: Scenario, reference: Scenario, *, has_spells: bool) -> Iterator[tuple[str, str]]:
    """The events that a reference's waits set off and that cannot be audited, each with the reason."""
    rules, ours = reference.rules, waits_of(scenario)
    follows = rules.periods[0].values.follows
    for period in rules.periods:
        for number in np.unique(period.moves.notification[period.by_clock]):
            for each in period.notifications[number : number + 1] if number >= 0 else ():
                yield from (
                    (rules.events[event], "a wait sets them off")
                    for event in (each.event, each.infected_event)
                )
    for name, waits in waits_of(reference).items():
        if not has_spells or name not in ours:
            yield name, "the runs do not say how long people waited"
        elif any((follows[each.mean_slot] | follows[each.sd_slot] != CONSTANT).any() for each in waits):
            yield name, "the wait varies during the run"


class Timed:
    """The spells of one wait in some runs, beside the lengths that a reference gives them."""

    def __init__(self, name: str, runs: Sequence[Rows], scenario: Scenario, reference: Scenario) -> None:
        clock, rules = waits_of(scenario)[name][0].clock, reference.rules
        own = [rows[(rows["clock"] == clock) & ~np.isnan(rows["aged"])] for rows in runs]
        self.rows, self.run = np.concatenate(own), np.arange(len(own)).repeat(list(map(len, own)))
        self.ages = self.rows["aged"] + (self.rows["ended"] - self.rows["began"])
        self._rounding = 1e-8 * scenario.time.report_every + 1e-12 * np.abs(self.rows["ended"])
        self._parts: list[tuple[Length, Ints]] = []
        began_in = np.searchsorted([each.end for each in rules.periods[:-1]], self.rows["began"], "right")
        for index, period in enumerate(rules.periods):
            for wait in (each for each in period.waits if rules.events[each.event] == name):
                lengths, which = wait.lengths(period.values.start)
                which = np.where(began_in == index, which[self.rows["group"]], -1)
                self._parts += [(each, np.flatnonzero(which == place)) for place, each in enumerate(lengths)]

    def tallies(self, factor: float = 1.0) -> tuple[Floats, Floats]:
        """By spell: counted, and expected if the waits were so many times as long."""
        counted, expected = self.rows["happened"].astype(float), np.zeros(len(self.rows))
        for length, some in self._parts:
            ages, rounding, length = (
                self.ages[some],
                self._rounding[some],
                length._replace(mean=factor * length.mean),
            )
            if length.shape:
                expected[some] = length.hazard(ages) - length.hazard(self.rows["aged"][some])
            else:
                rounding = rounding + 1e-5 * length.mean  # a narrower distribution passes for a fixed wait
                late = ages > length.mean + rounding
                expected[some] = late | (self.rows["ran_out"][some] & (ages >= length.mean - rounding))
                counted[some] *= ~late
        return counted, expected

    def by_place(self, grid: Grid, runs: int) -> list[Floats]:
        """`tallies`, by run, stretch and stratum."""
        stretch = np.searchsorted(grid.stretches[1:-1], self.rows["began"], "right")
        shape = runs, len(grid.stretches) - 1, len(grid.margins)
        place = np.ravel_multi_index((self.run, stretch, grid.margins.stratum[self.rows["group"]]), shape)
        return [
            np.bincount(place, each, math.prod(shape)).reshape(shape).astype(float) for each in self.tallies()
        ]

    def factor(self) -> float | None:
        """How many times as long as the reference's the waits seem to be, if any factor accounts for them."""
        fixed = [
            self.ages[some][self.rows["ran_out"][some]] / length.mean
            for length, some in self._parts
            if not length.shape and length.mean
        ]
        if len(ratios := np.concatenate([np.zeros(0), *fixed])):
            return float(ratios.mean())

        def excess(logarithm: float) -> float:
            return float(np.subtract(*self.tallies(math.exp(logarithm))).sum())

        reach = math.log(_FARTHEST)
        return (
            math.exp(brentq(excess, -reach, reach, xtol=1e-5)) if excess(-reach) < 0 < excess(reach) else None
        )
