"""Partnerships, and the layers that hold them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from abm.mesa_engine.crowds import Crowd

if TYPE_CHECKING:
    from abm.mesa_engine.lottery import Pool
    from abm.mesa_engine.person import Person
    from abm.mesa_engine.registry import Registry


@dataclass(eq=False, slots=True)
class Partnership:
    """Two people in a layer. ``end`` is infinite while it lasts, and ``start`` if it takes no time."""

    person: Person
    partner: Person
    layer: str
    start: float
    end: float
    _groups: tuple[int, int]  # as at the start


class Layer:
    """A layer whose partnerships take no time."""

    def __init__(self, registry: Registry, index: int) -> None:
        self.registry, self.index = registry, index
        self.name = registry.period.layers[index].name
        self.crowd = registry.crowd

    def chance(self, source: Person, target: Person) -> float:
        """The probability that one act infects ``target``."""
        period = self.registry.period
        weight = period.infectiousness.item(source._state) * period.susceptibility.item(target._state)
        if not weight:
            return 0.0
        if traits := self.registry.traits:
            return weight * traits.profile.layers[self.name].transmission.at(target.trait, source.trait)
        return weight * period.layers[self.index].transmission.item(target._group, source._group)

    def highest_chance(self) -> float:
        """A bound on `chance`."""
        period, traits = self.registry.period, self.registry.traits
        weight = float(period.infectiousness.max() * period.susceptibility.max())
        if traits:
            return weight * traits.profile.layers[self.name].transmission.bound
        return weight * float(period.layers[self.index].transmission.max())

    def meet(self, person: Person, partner: Person) -> None:
        """Two people of the crowd have met."""
        person.form_partnership(partner, self.name)

    def begin(self, person: Person, partner: Person) -> None:
        if self.registry.journal:
            self._record(person, partner, end=self.registry.now)

    def end(self, partnership: Partnership) -> None:
        raise ValueError(f"partnerships in {self.name!r} take no time, so there is nothing to end")

    def _record(self, person: Person, partner: Person, end: float) -> Partnership:
        groups = person._group, partner._group
        partnership = Partnership(person, partner, self.name, self.registry.now, end, groups)
        if self.registry.journal:
            self.registry.journal.partnerships.append(partnership)
        return partnership


class LastingLayer(Layer):
    """A layer that keeps its partnerships. Under monogamy its crowd is the singles.

    Acts matter only from an infectious to a susceptible partner: ``exposures`` holds those (source, target).
    """

    def __init__(self, registry: Registry, index: int) -> None:
        super().__init__(registry, index)
        self.ongoing: Pool[Partnership] = registry.pools.new()
        self.exposures: Pool[tuple[Person, Person]] = registry.pools.new()
        self.monogamous = registry.period.layers[index].monogamous
        if self.monogamous:
            self.crowd = Crowd(registry.pools, len(registry.groups))

    def meet(self, person: Person, partner: Person) -> None:
        if not self._together(person, partner):
            person.form_partnership(partner, self.name)

    def begin(self, person: Person, partner: Person) -> None:
        free = person in self.crowd and partner in self.crowd
        if person is partner or not free or self._together(person, partner):
            raise ValueError(f"{person} and {partner} are not free to pair up in {self.name!r}")
        partnership = self._record(person, partner, end=math.inf)
        self.ongoing.add(partnership)
        for each in (person, partner):
            each.partnerships += (partnership,)
            if self.monogamous:
                self.crowd.remove(each)
        self.review(partnership)

    def end(self, partnership: Partnership) -> None:
        self.ongoing.remove(partnership)
        partnership.end = self.registry.now
        for each in (partnership.person, partnership.partner):
            each.partnerships = tuple([other for other in each.partnerships if other is not partnership])
            if self.monogamous:
                self.crowd.add(each)
        self.review(partnership)

    def review(self, partnership: Partnership) -> None:
        """Bring ``exposures`` up to date for one partnership."""
        one, other = partnership.person, partnership.partner
        for pair in ((one, other), (other, one)):
            exposed = partnership.end == math.inf and self.registry.can_infect[pair[0]._state][pair[1]._state]
            if exposed != (pair in self.exposures.places):
                (self.exposures.add if exposed else self.exposures.remove)(pair)

    def _together(self, person: Person, partner: Person) -> bool:
        return any(p.layer == self.name and partner in (p.person, p.partner) for p in person.partnerships)
