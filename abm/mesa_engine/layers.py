"""A layer as the run goes on: who is available, who is or was with whom, and what an act does."""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Callable

import numpy as np

from abm.mesa_engine.events import Event, Member, Partnership, befall
from abm.mesa_engine.mixing import mixing_of
from abm.mesa_engine.registry import Registry
from stimix.model import acts
from stimix.model.rules import INFECTION, NONE
from stimix.plumbing.arrays import Floats, Ints
from stimix.trait.surfaces import Surface

Rule = Callable[..., tuple[int, int]]
_NOTHING = NONE, NONE


class LayerState:
    """A layer whose partnerships take no time, and what a lasting one has in common with it."""

    surface: Surface | None = None
    """With a trait: transmission as a function of the two people's own."""

    def __init__(self, registry: Registry, index: int) -> None:
        self.registry, self.index, self.name = registry, index, registry.period.layers[index].name
        self.mixing_time = [0.0, 0.0]
        self._sizes = array("d", bytes(8 * len(registry.groups)))
        formed = registry.period.layers[index].formed
        self._open: list[bool] = [*(formed[:: registry.stages] != NONE).tolist(), False]
        """By group, and last for INACTIVE: whether its people may form another partnership."""
        active = np.flatnonzero(np.array(self._open)[registry.active_in])
        self.available: tuple[Ints, Ints] = active, active // registry.stages
        """The rosters of those who form partnerships, and the group of each."""

        notifications = (each for period in registry.rules.periods for each in period.notifications)
        self.look_back = max((each.look_back for each in notifications if each.layers[index]), default=0.0)
        self._ended: deque[Partnership] = deque()
        self._former: dict[Member, list[Partnership]] = {}

    def enter(self) -> None:
        """Take up the rules of the registry's period."""
        self.rules = self.registry.period.layers[self.index]
        self.mixing = mixing_of(self.registry, self.rules, self._sizes, self.mixing_time)
        slots = self.rules.transmission_slot
        slots = slots[:1] if (slots == slots[:1]).all() else slots
        self._distinct_slots = slots[:, :1] if (slots == slots[:, :1]).all() else slots

    def regroup(self, person: Member, before: int, after: int) -> None:
        """Follow somebody from one group of the active to another. Either may be INACTIVE."""
        if self._open[before]:
            self.mixing.add(before, -1)
        if self._open[after]:
            self.mixing.add(after, 1)

    def review(self, person: Member) -> None:
        """Follow a change in somebody who has lasting partnerships."""

    def meet(self, person: Member, partner: Member) -> None:
        """Two available people have met."""
        person.form_partnership(partner, self.name)

    def begin(self, person: Member, partner: Member) -> None:
        if self.registry.journal or self.look_back:
            self._remember(self._record(person, partner, end=self.registry.now))

    def end(self, partnership: Partnership) -> None:
        raise ValueError(f"partnerships in {self.name!r} take no time, so there is nothing to end")

    def partners(self, person: Member, look_back: float) -> list[Member]:
        """Those of the moment, and those whose partnership ended within ``look_back``. Some may repeat."""
        since = self.registry.now - look_back
        known = *self.registry.partnerships.get(person, ()), *self._former.get(person, ())
        return [each.other_than(person) for each in known if each.layer == self.name and each.end > since]

    def recall(self, person: Member, partner: Member, end: float) -> None:
        """Keep a partnership that ended before the start. They come oldest first."""
        if end > self.registry.now - self.look_back:
            groups = self.registry.groups_of(person, partner)
            self._remember(Partnership(person, partner, self.name, end, end, groups))

    def _record(self, person: Member, partner: Member, end: float) -> Partnership:
        registry = self.registry
        partnership = Partnership(
            person, partner, self.name, registry.now, end, registry.groups_of(person, partner)
        )
        if registry.journal:
            registry.journal.partnerships.append(partnership)
        return partnership

    def _remember(self, partnership: Partnership) -> None:
        """Keep one that has ended, and forget those that are beyond the look-back."""
        if not self.look_back:
            return
        self._ended.append(partnership)
        for each in (partnership.person, partnership.partner):
            self._former.setdefault(each, []).append(partnership)
        while self._ended[0].end < self.registry.now - self.look_back:
            oldest = self._ended.popleft()
            for each in (oldest.person, oldest.partner):
                del self._former[each][0]
                if not self._former[each]:
                    del self._former[each]

    def transmission(self, values: Floats, catcher: Member, giver: Member) -> float:
        """The layer's value for these two."""
        if self.surface:
            return float(self.surface.at(catcher.trait, giver.trait))
        return values[self.rules.transmission_slot.item(self.registry.groups_of(catcher, giver))]

    def highest_transmission(self) -> tuple[Floats, Floats]:
        """Factors by the catcher's group and by the giver's, whose product bounds `transmission`."""
        highest = self.registry.values.highest(self._distinct_slots)
        ones = np.ones(len(self._sizes))
        catching = highest.max(axis=1)
        return catching * ones, (highest / np.maximum(catching, 1e-300)[:, None]).max(axis=0) * ones

    def highest_chance(self) -> float:
        """A bound on the chance that one direction of an act infects."""
        values, infections = self.registry.values, self.registry.period.infections
        catching = values.highest(infections.susceptible_slot)
        giving = values.highest(infections.infectious_slot)
        transmission = self.surface.bound if self.surface else values.highest(self._distinct_slots).max()
        return float(np.fmin(1.0, transmission * (catching.max(axis=1) @ giving.max(axis=1))))

    def caught(self, catcher: Member, giver: Member, u: float, rule: Rule = acts.caught) -> tuple[int, int]:
        """One direction of an act: the infection or NONE, and the catcher's cell afterwards."""
        registry = self.registry
        values = registry.values.at(registry.now)
        transmission = self.transmission(values, catcher, giver)
        return rule(registry.infections, values, transmission, catcher._cell, giver._cell, u)

    def act(self, person: Member, partner: Member) -> None:
        """A whole act, such as a partnership's first. Both directions are decided before either happens."""
        exposed, uniform = self.registry.exposed, self.registry.random.random
        own, other = person._cell, partner._cell
        forth = self.caught(partner, person, uniform()) if exposed[other][own] else _NOTHING
        back = self.caught(person, partner, uniform()) if exposed[own][other] else _NOTHING
        if forth[0] != NONE:
            self._infect(partner, person, own, *forth)
        if back[0] != NONE and person.present:
            self._infect(person, partner, other, *back)

    def transmit(self, giver: Member, catcher: Member, infection: int, target: int) -> None:
        """The rest of an act that was drawn because it transmits this way."""
        own, other = giver._cell, catcher._cell
        if not self.registry.exposed[own][other]:
            self._transmit(catcher, giver, own, infection, target)
            return
        back, cell = self.caught(giver, catcher, self.registry.random.random(), acts.other_way)
        if back != acts.DROPPED:
            self._transmit(catcher, giver, own, infection, target)
            if back != NONE and giver.present:
                self._transmit(giver, catcher, other, back, cell)

    def _infect(self, catcher: Member, giver: Member, cell: int, infection: int, target: int) -> bool:
        """``cell`` is the giver's before the act. False if a subclass has prevented the infection."""
        registry = self.registry
        index = registry.infections.event[infection]
        if registry.asks:
            name = registry.rules.events[index]
            event = Event(name, giver, self.name, index, catcher._cell, target, INFECTION, giver=cell)
            return befall(catcher, event)
        group = registry.group_of[catcher._cell]
        registry.move(catcher, target, INFECTION)
        registry.count_infection(catcher, group, index, giver, self.name, cell)
        return True

    _transmit = _infect  # a lasting layer counts these apart from those of first acts
