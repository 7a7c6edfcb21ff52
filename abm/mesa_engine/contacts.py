"""The processes of a layer: meetings, transmissions, acts and endings."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from abm.mesa_engine.events import Member
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.partnerships import LastingLayer
from abm.mesa_engine.rosters import MISSED, find
from stimix.formulas.program import ZERO
from stimix.model import acts
from stimix.model.rules import NONE
from stimix.plumbing.arrays import Floats, Ints, compact


class Contacts(ABC):
    """A `Process` for events between two available people, at a multiple of the rate at which they meet.

    Each roster of seekers is a channel. It proposes as if the rosters of partners were filled to capacity,
    and a proposal that falls on an empty place comes to nothing. Both are given with their groups.
    """

    def __init__(self, layer: LayerState, seekers: tuple[Ints, Ints], partners: tuple[Ints, Ints]) -> None:
        self.layer, self.registry, self._mixing = layer, layer.registry, layer.mixing
        self._sizes = layer.registry.rosters.sizes
        (self.rosters, self._seeker_groups), (self._partners, self._partner_groups) = seekers, partners
        members = self.registry.rosters.members
        self._seeker_members = [members[roster] for roster in self.rosters.tolist()]
        self._partner_members = [members[roster] for roster in self._partners.tolist()]
        classes = layer.mixing.classes
        self._seeker_classes = classes[self._seeker_groups]
        self._partner_classes = classes[self._partner_groups]

    @abstractmethod
    def factors(self) -> tuple[Floats | float, Floats | float]:
        """By roster of seekers, and of partners: two factors whose product bounds the multiple."""

    @abstractmethod
    def multiple(self, person: Member, partner: Member) -> float:
        """For these two, now. It depends on their rosters alone."""

    @abstractmethod
    def contact(self, person: Member, partner: Member) -> None:
        """Let the event happen."""

    def bounds(self) -> Floats:
        mixing = self._mixing
        seeking, offering = self.factors()
        self._seeking = seeking * mixing.seeking[self._seeker_groups]
        self._offering = offering * mixing.offering[self._partner_groups]
        self._weights: dict[int, Floats] = {}
        mixing.known.clear()  # there may be too many pairs of rosters to keep them all
        places = self.registry.rosters.reserve(self._partners)
        offers = np.bincount(self._partner_classes, self._offering * places, len(mixing.highest))
        return self._seeking * (mixing.highest * offers).sum(axis=1)[self._seeker_classes]

    def propose(self, channel: int, place: int, point: float) -> None:
        weights = self._weights.get(channel)
        if weights is None:
            between = self._mixing.highest[self._seeker_classes[channel]][self._partner_classes]
            weights = self._weights[channel] = self._seeking[channel] * between * self._offering
        roster, found, point = find(self._sizes, self._partners, weights, point)
        if roster == MISSED:
            return
        person, partner = self._seeker_members[channel][place], self._partner_members[roster][found]
        if person is not partner:
            rate = self._mixing.known.get((self, channel, roster))
            if rate is None:
                rate = self._rate(person, partner)
                if not self.registry.values.vary:
                    self._mixing.known[self, channel, roster] = rate
            if point < rate:
                self.contact(person, partner)

    def _rate(self, person: Member, partner: Member) -> float:
        return self._mixing.pair_rate(*self.registry.groups_of(person, partner)) * self.multiple(
            person, partner
        )


class Meetings(Contacts):
    """Every partnership. A pair comes up in both orders, so each has half the rate."""

    def __init__(self, layer: LayerState) -> None:
        super().__init__(layer, layer.available, layer.available)

    def factors(self) -> tuple[float, float]:
        return 0.5, 1.0

    def multiple(self, person: Member, partner: Member) -> float:
        return 0.5

    def contact(self, person: Member, partner: Member) -> None:
        self.layer.meet(person, partner)


class Transmissions(Contacts):
    """Only those partnerships of no duration that pass on one infection, from the seeker to the partner."""

    def __init__(self, layer: LayerState, infection: int) -> None:
        infections, (cells, groups) = layer.registry.period.infections, layer.available
        giving = infections.infectious_slot[infection, cells]
        catching = infections.susceptible_slot[infection, cells]
        gives, catches = giving != ZERO, catching != ZERO
        super().__init__(layer, (cells[gives], groups[gives]), (cells[catches], groups[catches]))
        self._infection, self._giving, self._catching = infection, giving[gives], catching[catches]
        targets = infections.target[infection]
        self._only_outcome: list[int] = targets[:, 0].tolist() if targets.shape[1] == 1 else []

    def factors(self) -> tuple[Floats, Floats]:
        values, (by_catcher, by_giver) = self.registry.values, self.layer.highest_transmission()
        return (
            values.highest(self._giving) * by_giver[self._seeker_groups],
            values.highest(self._catching) * by_catcher[self._partner_groups],
        )

    def multiple(self, person: Member, partner: Member) -> float:
        registry = self.registry
        values = registry.values.at(registry.now)
        transmission = self.layer.transmission(values, partner, person)
        return acts.chance(
            registry.infections, values, transmission, self._infection, partner._cell, person._cell
        )

    def contact(self, person: Member, partner: Member) -> None:
        registry, infection, catcher = self.registry, self._infection, partner._cell
        if self._only_outcome:
            target = self._only_outcome[catcher]
        else:
            values = registry.values.at(registry.now)
            target = acts.outcome(registry.infections, values, infection, catcher, registry.random.random())
        self.layer.transmit(person, partner, infection, target)


class Acts:
    """A `Process` for the acts after the first that transmit."""

    def __init__(self, layer: LastingLayer) -> None:
        self.layer, self.registry = layer, layer.registry
        self.rosters = np.array([layer.exposures])
        self._slots = np.unique(compact(layer.rules.acts_slot))

    def bounds(self) -> Floats:
        return np.array([self.registry.values.highest(self._slots).max() * self.layer.highest_chance()])

    def propose(self, channel: int, place: int, point: float) -> None:
        layer, registry = self.layer, self.registry
        giver, catcher = registry.rosters.members[layer.exposures][place]
        rate = registry.values.at(registry.now)[
            layer.rules.acts_slot.item(registry.groups_of(giver, catcher))
        ]
        if point < rate:
            infection, target = layer.caught(catcher, giver, point / rate)
            if infection != NONE:
                layer.transmit(giver, catcher, infection, target)


class Endings:
    """A `Process` that dissolves partnerships. Either of the two is asked to, equally often."""

    def __init__(self, layer: LastingLayer) -> None:
        self._ongoing = layer.registry.rosters.members[layer.ongoing]
        self._registry, self._ending = layer.registry, layer.rules.ending
        self.rosters = np.array([layer.ongoing])

    def bounds(self) -> Floats:
        return np.array([compact(self._ending).max()])

    def propose(self, channel: int, place: int, point: float) -> None:
        partnership = self._ongoing[place]
        rate = self._ending.item(self._registry.groups_of(partnership.person, partnership.partner))
        if point < rate:
            (partnership.person if point < rate / 2 else partnership.partner).end_partnership(partnership)
