"""People with a real-valued trait.

No rate here is a cell's mean. Each event is proposed at its highest rate within the cell, and kept in
proportion to the person's own rate. That is exact, so the cells serve for bounds and for reporting alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from abm.mesa_engine.events import Member, befall
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.moves import PersonalMoves
from abm.mesa_engine.registry import Registry
from abm.mesa_engine.rosters import MISSED, find
from stimix.model.rules import EXIT, NONE, OUTSIDE, TURNOVER
from stimix.plumbing.arrays import Floats
from stimix.schema.events import EXIT_EVENT, TURNOVER_EVENT
from stimix.trait.continuum import Continuum


class Traits:
    """Gives people their traits, and ages them."""

    def __init__(self, registry: Registry, continuum: Continuum) -> None:
        self.registry, self._continuum, self._spans = registry, continuum, continuum.axis.spans
        self.highest, self.ageing = continuum.highest_by_cell, continuum.axis.ageing

    def enter(self, layers: Sequence[LayerState]) -> None:
        """Take up the functions of the registry's period."""
        self.profile = self._continuum.profile_at(self.registry.period.start)
        for layer in layers:
            layer.surface = self.profile.layers[layer.name].transmission

    def assign(self, person: Member) -> None:
        """Draw a new person's trait from the density within their cell."""
        random, group = self.registry.random, self.registry.group_of[person._cell]
        density = self.profile.density if self.registry.starting else self.profile.entry_density
        trait, highest = self._spans[group]
        if density:
            lowest, bound = trait, self.highest(density)[group]
            trait = random.uniform(lowest, highest)
            while random.random() * bound > density.at(trait):
                trait = random.uniform(lowest, highest)
        person._first_trait, person._arrival = trait, self.registry.now
        if self.ageing:
            self._plan_crossing(person)

    def _plan_crossing(self, person: Member) -> None:
        registry = self.registry
        to_go = max(self._spans[registry.group_of[person._cell]][1] - person.trait, 0)
        registry.agenda.add(registry.now + to_go / self.ageing, partial(self._cross, person), person)

    def _cross(self, person: Member) -> None:
        """Age into the next cell, or beyond the last and out. A subclass sees it, but cannot prevent it."""
        registry, group = self.registry, self.registry.group_of[person._cell]
        last = group + 1 == len(self._spans)
        index = registry.rules.events.index(EXIT_EVENT if last else TURNOVER_EVENT)
        befall(
            person, registry.event(index, person._cell, *((OUTSIDE, EXIT) if last else (person._cell, NONE)))
        )
        registry.events[index][group] += 1
        if last:
            person.remove()
        elif person.present:
            registry.move(person, person._cell + registry.stages, TURNOVER)
            self._plan_crossing(person)


class MovesByTrait(PersonalMoves):
    """Transitions and exit go at a person's own rate. Turnover stands for ageing, and is left to `Traits`."""

    def __init__(
        self, traits: Traits, layers: Sequence[LayerState], newcomer: Callable[[int], Member]
    ) -> None:
        registry = traits.registry
        super().__init__(
            registry, layers, newcomer, (registry.period.moves.flow != TURNOVER) & ~registry.period.by_clock
        )
        self._curves = [traits.profile.rates.get(event.name) for event in self.events]
        self._by_trait = np.array([curve is not None for curve in self._curves], bool)
        self._varies = [True] * len(self.events)
        self._highest = np.array(
            [
                traits.highest(curve)[group] if curve else 0.0
                for curve, group in zip(self._curves, self._groups, strict=True)
            ]
        )

    def bounds(self) -> Floats:
        return np.where(self._by_trait, self._highest, super().bounds())

    def keeps(self, channel: int, place: int, point: float) -> bool:
        if curve := self._curves[channel]:
            return point < curve.at(self.registry.cells[self.rosters[channel]][place].trait)
        return super().keeps(channel, place, point)


class ContactsByTrait:
    """A `Process` by which two people of traits x and y meet at the rate q(x, y) q(y, x) c(x) c(y) / Σ c.

    Each seeks contacts at half their activity c, and finds somebody in proportion to that person's c, so
    the sum, which ageing changes all the time, is never needed. If ``thinned``, only the infectious seek,
    at the highest rate at which they could transmit.
    """

    def __init__(self, traits: Traits, layer: LayerState, *, thinned: bool) -> None:
        self.layer, self.registry, self._thinned = layer, layer.registry, thinned
        self._own = traits.profile.layers[layer.name]
        self._partners, groups = layer.available
        self._offers = np.array(traits.highest(self._own.activity))[groups]
        infectious = self.registry.can_infect[:, self._partners % self.registry.stages].any(axis=0)
        seeks = infectious if thinned else slice(None)
        self.rosters, self._activity = self._partners[seeks], self._offers[seeks]

    def bounds(self) -> Floats:
        self._factor = self.layer.highest_chance() if self._thinned else 0.5
        return self._factor * self._activity

    def propose(self, channel: int, place: int, point: float) -> None:
        layer, own, uniform = self.layer, self._own, self.registry.random.random
        person = self.registry.rosters.members[self.rosters[channel]][place]
        if point >= self._factor * own.activity.at(person.trait):
            return
        partner = self._find_somebody()
        x, y = person.trait, partner.trait
        if partner is person or (own.desire and uniform() >= own.desire.at(x, y) * own.desire.at(y, x)):
            return
        if not self._thinned:
            layer.meet(person, partner)
        elif (caught := layer.caught(partner, person, uniform() * self._factor))[0] != NONE:
            layer.transmit(person, partner, *caught)

    def _find_somebody(self) -> Member:
        rosters, uniform = self.registry.rosters, self.registry.random.random
        total = (np.frombuffer(rosters.sizes)[self._partners] * self._offers).sum()
        while True:
            roster, place, point = find(rosters.sizes, self._partners, self._offers, uniform() * total)
            if roster != MISSED:
                partner = rosters.members[self._partners[roster]][place]
                if point < self._own.activity.at(partner.trait):
                    return partner
