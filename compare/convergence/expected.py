"""How many events the ODE's rates give along the runs' own paths."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.refresh import drift_allowed, smallest_size
from compare.convergence.quadrature import Grid, counts_in_a_node
from compare.convergence.samples import Sample
from compare.convergence.waits import Timed, unknown_waits, waits_of
from ode.pairs.expected import partnership_rates
from ode.rates import event_rates
from stimix import Scenario
from stimix.formulas.program import FOLLOWS_PEOPLE
from stimix.mixing.closed import ClosedMixer
from stimix.plumbing.arrays import Floats, ratio
from stimix.results.ledger import FORMING, PARTNERSHIP_EVENTS

_AT_ONCE = 2_000_000  # numbers in a chunk of runs


def lasting_layers(scenario: Scenario) -> list[str]:
    return [layer.name for layer in scenario.rules.periods[0].layers if layer.lasts]


def audited_events(scenario: Scenario) -> list[str]:
    """The named events, and then those of each lasting layer."""
    pairs = [f"{kind} ({layer})" for layer in lasting_layers(scenario) for kind in PARTNERSHIP_EVENTS]
    return [*scenario.event_names, *pairs]


class Expectation:
    """A sample's events beside those that a reference, of the same size, gives. They are `audited_events`.

    ``unknown`` has the reason for each event whose rate the runs do not give.
    """

    def __init__(self, sample: Sample, reference: Scenario, grid: Grid) -> None:
        assert sample.paths
        self.scenario, self.reference, self.grid, self.paths = sample.scenario, reference, grid, sample.paths
        self.names, self._ours = audited_events(self.scenario), self.paths.counted is None
        space = self.scenario.rules.space
        self._state_of = space.state_of if self._ours else np.arange(len(space.states))
        self._same_stages = np.array_equal(self._state_of, reference.rules.space.state_of)
        self._in_pairs = (
            self.paths.partners is not None
            and self._same_stages
            and lasting_layers(reference) == lasting_layers(self.scenario)
        )
        self.unknown = {name: why for name, why in self._unknown() if name in self.names}
        self.timed = {
            self.names.index(name): Timed(name, self.paths.spells, self.scenario, reference)
            for name in waits_of(reference)
            if name in self.names and name not in self.unknown
        }
        """By event, those that a wait sets off."""

    def chunks(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """By replicate, stretch, event and stratum: those counted, those expected, and the latter's doubt."""
        paths, grid, named = self.paths, self.grid, len(self.scenario.event_names)
        width = counts_in_a_node(self.scenario, partners=self._in_pairs)
        step = 1 + _AT_ONCE // (len(grid.nodes) * (width + named * len(self.scenario.groups.names)))
        known = [index for index, name in enumerate(self.names) if name not in self.unknown]
        places = [audited_events(self.reference).index(self.names[index]) for index in known]
        timed = {event: each.by_place(grid, len(paths.people)) for event, each in self.timed.items()}
        for rows in (slice(first, first + step) for first in range(0, len(paths.people), step)):
            counted, expected, allowance = np.zeros((3, *paths.events[rows].shape[:2], *self._shape))
            counted[:, :, :named], allowance[:, :, :named] = paths.events[rows], grid.allowance
            if paths.partnerships is not None:
                counted[:, :, named:] = paths.partnerships[rows].reshape(counted[:, :, named:].shape)
            expected[:, :, known] = self._integrals(rows)[:, :, places]
            counted[:, :, np.isin(self.names, list(self.unknown))] = 0
            allowance[:, :, self._meetings] += self._drift(paths.people[rows])[..., None, None]
            for event, (happened, hazard) in timed.items():
                counted[:, :, event], expected[:, :, event] = happened[rows], hazard[rows]
                allowance[:, :, event] = 0
            bounded = np.isfinite(allowance)
            doubt = np.where(bounded, np.where(bounded, allowance, 0) * expected, np.inf)
            if not self._ours:  # another program may let people meet themselves, and still converge
                other = self._integrals(rows, whole_people=False)[:, :, places]
                doubt[:, :, known] += np.abs(other - expected[:, :, known])
            yield counted, expected, doubt

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.names), len(self.grid.margins)

    def _integrals(self, rows: slice, *, whole_people: bool = True) -> Floats:
        """By replicate, stretch, the reference's `audited_events`, and stratum."""
        people = self._in_cells(self.paths.people[rows])
        runs, nodes = people.shape[:2]
        times, people = np.tile(self.grid.nodes, runs), people.reshape(runs * nodes, -1)
        rates = event_rates(self.reference, times, people, whole_people=whole_people)
        if self._in_pairs and self.paths.partners is not None:
            pairs = partnership_rates(
                self.reference, times, people, np.concatenate(self.paths.partners[rows])
            )
            in_layers = pairs.partnerships.reshape(len(rates), -1, rates.shape[-1])
            rates = np.concatenate([rates + pairs.events, in_layers], axis=1)
        by_group = self.grid.weights @ rates.reshape(runs, nodes, -1)
        return self.grid.margins.pooled(by_group.reshape(runs, -1, *rates.shape[1:]), -1)

    def _in_cells(self, people: NDArray[Any], *, last: bool = False) -> Floats:
        """The reference's cells. If the runs do not give its stages, all are in the first or the last."""
        space = self.reference.rules.space
        if self._same_stages:
            return people.astype(float)
        stage = np.append(space.first_stage[1:], space.stages) - 1 if last else space.first_stage
        by_group = people.reshape(*people.shape[:-1], space.groups, -1)
        return (by_group @ np.eye(space.stages)[stage[self._state_of]]).reshape(*people.shape[:-1], -1)

    def _unknown(self) -> Iterator[tuple[str, str]]:
        """Of two reasons for one event, the later is the plainer."""
        reference, rules, nodes = self.reference, self.reference.rules, self.grid.nodes
        names = np.array(rules.events, dtype=object)
        if not self._same_stages:
            people = self.paths.people.mean(axis=0)
            first, last = (
                event_rates(reference, nodes, self._in_cells(people, last=at)) for at in (False, True)
            )
            for name in names[~np.isclose(first, last, rtol=1e-9, atol=0).all(axis=(0, 2))]:
                yield name, "the runs do not give the hidden stages"
        if self._in_pairs and self.paths.partners is not None:
            known = partnership_rates(
                reference, nodes[:1], self.paths.people[0, :1], self.paths.partners[0, :1]
            )
            for name in names[~known.known]:
                yield name, "counts of current partners do not say who can be notified"
        else:
            needing = [e for p in rules.periods for n in p.notifications for e in (n.event, n.infected_event)]
            needing += list(rules.events_within(rules.infection_events)) if lasting_layers(reference) else []
            for name in [*names[needing], *self.names[len(self.scenario.event_names) :]]:
                yield name, "the runs' partners are not counted by group and state"
        yield from unknown_waits(self.scenario, reference, has_spells=bool(self.paths.spells))
        for name in set(self.names) - set(audited_events(reference)):
            yield name, "the reference has no event of that name"
        if self.paths.counted is not None:
            for name in np.array(self.scenario.event_names, dtype=object)[~self.paths.counted]:
                yield name, "the table of events has none"

    @cached_property
    def _meetings(self) -> list[int]:
        """The events whose rates follow M."""
        rules = self.scenario.rules
        forming = range(len(rules.events) + FORMING, len(self.names), len(PARTNERSHIP_EVENTS))
        return [*rules.events_within(rules.infection_events), *forming]

    def _drift(self, people: NDArray[Any]) -> Floats:
        """By replicate and stretch: the relative error that our engines may have in M (`abm.refresh`)."""
        rules, weights = self.scenario.rules, self.grid.weights
        drift = np.zeros(people.shape[:2])
        for period in rules.periods:
            for layer in (each for each in period.layers if not isinstance(each.mixer, ClosedMixer)):
                if layer.monogamous or (period.values.follows[layer.activity_slot] & FOLLOWS_PEOPLE).any():
                    drift[:] = 1 / smallest_size(1)  # the worst, as the counts that drift are not the groups
                elif not drift.any():
                    sizes = self.reference.rules.space.active_sizes(self._in_cells(people))
                    distinct, places = np.unique(sizes, return_inverse=True)
                    shares = ratio([drift_allowed(size) for size in distinct.tolist()], distinct)
                    moving = np.ptp(sizes, axis=1, keepdims=True) > 0
                    drift = (shares[places.reshape(sizes.shape)] * moving).max(axis=2)
        return drift @ weights.T / weights.sum(axis=1)
