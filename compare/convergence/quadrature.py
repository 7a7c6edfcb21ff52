"""The times at which an audit reads the runs, to integrate the ODE's rates along them.

The sum over the nodes misses the integral in two ways. Its mean is off by the rule's error on the mean rate,
which is smooth: that is measured on the ODE's own solution, made small, and allowed for. And counts move
between the nodes, which adds noise but no bias: that is part of the variance among replicates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compare.convergence.samples import thinned
from ode.solution import Solution, course
from stimix import Scenario
from stimix.formulas.timing import with_edges
from stimix.model.rules import NONE
from stimix.plumbing.arrays import Floats, Ints, compact
from stimix.results.margins import Margins

_STRETCHES = 8
_GAUSS = 0.5 - math.sqrt(3) / 6
_ENDS = 1e-3  # just inside a panel, and so on its side of a change
_ACCURACY = 2e-5  # against the 0.1% that an audit is to show
_MOST_PANELS = 500  # for the sake of less noise; accuracy may take four times as many
_MOST_COUNTS = 200_000  # likewise, in one node of each panel of a run


@dataclass(frozen=True, eq=False)
class Grid:
    """Panels with two nodes each: Gauss's rule for our agents, and the trapezoid rule for given reports."""

    edges: Floats
    stretches: Floats  # some of the edges, between which events are audited apart
    offset: float  # of a node from its edge, as a share of the panel
    scenario: Scenario
    margins: Margins

    @classmethod
    def of_reports(cls, scenario: Scenario, margins: Margins, times: Floats) -> Grid:
        return cls(times, _stretches(times), _ENDS, scenario, margins)

    @classmethod
    def fitted(cls, solution: Solution, margins: Margins) -> Grid:
        """Panels that end at every change and bend, and are short against the fastest rate."""
        scenario, rules = solution.scenario, solution.scenario.rules
        reports = scenario.times[thinned(np.arange(len(scenario.times)))]
        starts = np.array([period.start for period in rules.periods])
        breaks = np.concatenate([*(period.values.stops for period in rules.periods), _crowded(scenario)])
        most = int(np.clip(_MOST_COUNTS / counts_in_a_node(scenario), 1, _MOST_PANELS))
        fastest = max(fastest_rates(solution).max(initial=0.0), 1 / np.ptp(reports))
        longest = max(1 / fastest, np.ptp(reports) / most)
        # A fast rate has done its work soon after the start, or after a change.
        soon = 4.0 ** np.arange(math.ceil(math.log(longest * fastest, 4) - 1e-9)) / fastest
        edges = with_edges(reports, np.concatenate([starts, breaks, (starts[:, None] + soon).ravel()]))
        grid = cls(edges, _stretches(reports), _GAUSS, scenario, margins)
        grid = grid.split(np.diff(edges) / longest)
        for _ in range(5):
            parts = np.clip(grid.excess(), 1, 8**4) ** (1 / 4)
            if parts.max() == 1 or np.ceil(parts).sum() > 4 * max(most, len(edges)):
                break
            grid = grid.split(parts)
        return grid

    @cached_property
    def nodes(self) -> Floats:
        return (self.edges[:-1, None] + np.outer(np.diff(self.edges), [self.offset, 1 - self.offset])).ravel()

    @cached_property
    def weights(self) -> Floats:
        """By stretch and node."""
        return np.repeat(self._within * np.diff(self.edges) / 2, 2, axis=1)

    @cached_property
    def allowance(self) -> Floats:
        """By stretch, event and stratum: twice the rule's relative error on the ODE, with none cancelling."""
        errors, events = (np.tensordot(self._within, each, 1) for each in self._errors)
        found = 2 * errors / (events + 1e-6 * self.scenario.population)
        return np.where(found < 2, found, np.inf)

    @cached_property
    def _stretch(self) -> Ints:
        """By panel."""
        return np.searchsorted(self.stretches, self.edges[:-1], "right") - 1

    @property
    def _within(self) -> Floats:
        return np.eye(len(self.stretches) - 1)[:, self._stretch]

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """By panel, event and stratum: the size of the rule's error, and the ODE's events."""
        low, high = self.offset + np.array([-_ENDS, _ENDS])
        shares = [0, low, high, 1 - high, 1 - low, 1]
        times = np.minimum(self.edges[:-1, None] + np.outer(np.diff(self.edges), shares), self.edges[-1])
        distinct, places = np.unique(times, return_inverse=True)
        so_far = self.margins.pooled(course(self.scenario, distinct)[1], 2)[places.reshape(times.shape)]
        parts = np.diff(so_far, axis=1)
        events = parts.sum(axis=1)
        return np.abs((parts[:, 1] + parts[:, 3]) / (4 * _ENDS) - events), np.maximum(events, 0.0)

    def excess(self) -> Floats:
        """By panel: how many times its part of the error allowed it has, where a stretch has too much."""
        errors, events = (np.tensordot(self._within, each, 1) for each in self._errors)
        allowed = _ACCURACY * (events + events.mean(axis=(0, 2), keepdims=True) / 2)
        allowed += 1e-8 * self.scenario.population
        parts = (errors > allowed) * self._within.sum(axis=1)[:, None, None] / allowed
        return (self._errors[0] * parts[self._stretch]).max(axis=(1, 2), initial=0.0)

    def split(self, parts: Floats) -> Grid:
        counts = np.maximum(np.ceil(parts - 1e-9), 1).astype(int)
        pieces = map(np.linspace, self.edges[:-1], self.edges[1:], counts + 1)
        edges = np.unique(np.concatenate(list(pieces)))
        return Grid(edges, self.stretches, self.offset, self.scenario, self.margins)


def _crowded(scenario: Scenario) -> Floats:
    """The times at which many fixed waits may end together: sums of them, from the start of each period."""
    periods, found = scenario.rules.periods, np.zeros(0)
    waits = [wait.lengths(period.values.start)[0] for period in periods for wait in period.waits]
    fixed = np.unique([each.mean for lengths in waits for each in lengths if not each.shape and each.mean])
    latest = np.array([period.start for period in periods])
    while len(latest) and len(found) < _MOST_PANELS:
        latest = np.setdiff1d(np.add.outer(latest, fixed).round(9), found)
        latest = latest[latest < scenario.time.end][:_MOST_PANELS]
        found = np.append(found, latest)
    return found


def _stretches(reports: Floats) -> Floats:
    return reports[thinned(np.arange(len(reports)), _STRETCHES + 1)]


def counts_in_a_node(scenario: Scenario, *, partners: bool = True) -> int:
    """How many numbers describe a run at one time."""
    rules = scenario.rules
    return rules.space.cells + partners * len(rules.lasting) * rules.space.cells**2


def fastest_rates(solution: Solution) -> Floats:
    """The most that one person or pair adds to a rate: by event, then in partnerships, then in stages."""
    scenario, rules, space = solution.scenario, solution.scenario.rules, solution.scenario.rules.space
    found, people = np.zeros(len(rules.events) + 2), np.zeros((space.groups, space.stages))
    for step in thinned(np.arange(len(scenario.times)), 41):
        period = rules.period_at(scenario.times[step])
        people[:, space.first_stage] = np.maximum(solution.count_array[step], 0.0)
        values = period.values.at(scenario.times[step], people.ravel())
        moves, infections = period.moves, period.infections
        rates = values[moves.rate_slot] * (moves.origin >= 0)
        np.maximum.at(found, np.where(moves.event == NONE, -1, moves.event), rates)
        for wait in period.waits:
            if sds := [each.mean * math.sqrt(each.spread) for each in wait.lengths(values)[0] if each.shape]:
                found[-1] = max(found[-1], 1 / min(sds))
        for number, each in enumerate(period.notifications):
            setting_off = rates[moves.notification == number].max(initial=0.0)
            np.maximum.at(found, [each.event, each.infected_event], setting_off)
        weights = [
            values[slots].max(axis=1) for slots in (infections.susceptible_slot, infections.infectious_slot)
        ]
        for layer in period.layers:
            activity, chance = (
                values[slots].max() for slots in (layer.activity_slot, layer.transmission_slot)
            )
            infecting = (activity + values[compact(layer.acts_slot)].max()) * chance * weights[0] * weights[1]
            np.maximum.at(found, infections.event, infecting)
            if layer.lasts:
                found[-2] = max(found[-2], activity, layer.ending.max(), infecting.max(initial=0.0))
    for event in rules.infection_events:
        found[rules.events_within(np.array([event]))] = found[event]
    return found
