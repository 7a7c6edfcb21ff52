"""The rows of `Moves`: what happens to one person without a partner, and the notifications that follow."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from abm.mesa_engine.events import Event, Member, befall
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.registry import Registry
from stimix.formulas.program import CONSTANT
from stimix.model.rules import (
    ENTRY,
    EVERYONE,
    EXIT,
    INFECTION,
    NONE,
    TRANSITION,
    TURNOVER,
    Moves,
    Notification,
)
from stimix.plumbing.arrays import Bools, Floats


class PersonalMoves:
    """A `Process` with a channel for each of the ``chosen`` rows. ``newcomer`` makes a person in a cell."""

    def __init__(
        self,
        registry: Registry,
        layers: Sequence[LayerState],
        newcomer: Callable[[int], Member],
        chosen: Bools,
    ) -> None:
        self.registry, self._layers, self._newcomer = registry, layers, newcomer
        self.moves = moves = Moves(*(column[chosen] for column in registry.period.moves))
        entries = np.where(moves.origin == EVERYONE, registry.everyone, registry.outside)
        self.rosters = np.where(moves.flow == ENTRY, entries, moves.origin)
        self.events = [
            registry.event(index, target, target, NONE)
            if flow == ENTRY
            else registry.event(index, origin, target, flow)
            for origin, target, _, index, _, flow, _ in np.transpose(moves).tolist()
        ]
        self._rows = Moves(*(column.tolist() for column in moves))
        self._groups: list[int] = moves.group.tolist()
        self._varies: list[bool] = (registry.period.values.follows[moves.rate_slot] != CONSTANT).tolist()
        simple = np.isin(moves.flow, (TRANSITION, TURNOVER)) & (moves.notification == NONE)
        # Rows that need not go through `Person`, because nobody could tell.
        self._unasked: list[bool] = (simple & (not registry.asks)).tolist()

    def bounds(self) -> Floats:
        return self.registry.values.highest(self.moves.rate_slot)

    def keeps(self, channel: int, place: int, point: float) -> bool:
        """Whether the point falls within the true rate."""
        slot, values = self._rows.rate_slot[channel], self.registry.values
        return point < values.low[slot] or point < values.at(self.registry.now)[slot]

    def propose(self, channel: int, place: int, point: float) -> None:
        if not self._varies[channel] or self.keeps(channel, place, point):
            self.carry_out(channel, place)

    def carry_out(self, channel: int, place: int) -> bool:
        """Let a row befall the person at a place. False if no named event came of it."""
        registry, event = self.registry, self.events[channel]
        if self._unasked[channel]:
            registry.move(registry.cells[event.from_cell][place], event.to_cell, event.flow)
        elif not self._happens(channel, place, event):
            return False
        if event.flow != INFECTION:  # infections count themselves, since a user may cause them too
            registry.events[event.index][self._groups[channel]] += 1
        return True

    def _happens(self, channel: int, place: int, event: Event) -> bool:
        """False if there is nothing to count: it was prevented, or a step between hidden stages."""
        registry = self.registry
        flow, notification = self._rows.flow[channel], self._rows.notification[channel]
        if flow == ENTRY:
            return self._arrive(event)
        person = registry.cells[event.from_cell][place]
        if flow == NONE:
            registry.move(person, event.to_cell, NONE)
            return False
        if notification != NONE:
            return self._befall_and_notify(person, event, registry.period.notifications[notification])
        return befall(person, event)

    def _arrive(self, event: Event) -> bool:
        """A newcomer must exist to be asked. One who is turned away leaves no trace in the flows."""
        registry = self.registry
        person = self._newcomer(event.to_cell)
        if person.present and befall(person, event):
            return True
        person.remove()
        if not person.present and person._cell == event.to_cell:
            registry.inflow[ENTRY][person._cell] -= 1
            registry.outflow[EXIT][person._cell] -= 1
        return False

    def _befall_and_notify(self, person: Member, event: Event, notification: Notification) -> bool:
        """Who may be reached, their groups and the chance are settled first, as the move may be an exit."""
        registry = self.registry
        chance = registry.values.at(registry.now)[notification.chance_slot[registry.group_of[person._cell]]]
        layers = [layer for layer in self._layers if notification.layers[layer.index]]
        partners = [each for layer in layers for each in layer.partners(person, notification.look_back)]
        groups = {partner: registry.group_of[partner._cell] for partner in partners}
        if not befall(person, event):
            return False
        for partner, group in groups.items():
            if partner.present and registry.random.random() < chance:
                self._notify(person, partner, group, notification)
        return True

    def _notify(self, person: Member, partner: Member, group: int, notification: Notification) -> None:
        registry, cell = self.registry, partner._cell
        target = notification.target.item(cell)
        infected = registry.rules.space.infected.item(cell % registry.stages)
        flow = NONE if target == cell else TRANSITION
        if befall(partner, registry.event(notification.event, cell, target, flow, person)):
            registry.events[notification.event][group] += 1
            registry.events[notification.infected_event][group] += infected
            if registry.journal:
                row = registry.now, person.number, partner.number, notification.event, infected
                states = registry.state_of[cell], registry.state_of[target]
                registry.journal.notification_rows.append(row + states)
