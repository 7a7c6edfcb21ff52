"""A layer whose partnerships last."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from abm.mesa_engine.events import Member, Partnership
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.registry import INACTIVE, Registry
from stimix.model.rules import TURNOVER
from stimix.plumbing.arrays import Ints
from stimix.results.ledger import ACTS, ENDING, FORMING, PARTNERSHIP_EVENTS


class LastingLayer(LayerState):
    """It keeps its partnerships in the roster ``ongoing``. Under monogamy only the singles are available.

    Acts matter only if they could transmit: the roster ``exposures`` holds those (giver, catcher).
    """

    def __init__(self, registry: Registry, index: int, *, count_partners: bool) -> None:
        super().__init__(registry, index)
        self.ongoing, self.exposures = registry.rosters.new(), registry.rosters.new()
        self.monogamous = registry.period.layers[index].monogamous
        if self.monogamous:
            groups = np.arange(len(registry.groups))
            self._singles = registry.rosters.new(len(groups))
            self.available = self._singles + groups, groups
        self._cells: dict[Partnership, tuple[int, int]] | None = {} if count_partners else None
        self._between: Counter[tuple[int, int]] = Counter()
        self.clear_counts()

    def clear_counts(self) -> None:
        """Count from now on, by the kinds of PARTNERSHIP_EVENTS and by group."""
        self.counts = [[0] * len(self.registry.groups) for _ in PARTNERSHIP_EVENTS]

    def _count(self, kind: int, *people: Member) -> None:
        for person in people:
            self.counts[kind][self.registry.group_of[person._cell]] += 1

    def write_partners(self, table: Ints) -> None:
        """Add to a table by two cells the partners in the second of the people in the first."""
        for (one, other), partnerships in self._between.items():
            table[one, other] += partnerships
            table[other, one] += partnerships

    def enter(self) -> None:
        super().enter()
        for partnership in self.registry.rosters.members[self.ongoing]:
            self._review(partnership)

    def regroup(self, person: Member, before: int, after: int) -> None:
        if not self.monogamous:
            super().regroup(person, before, after)
        elif not self._of(person):
            self._regroup_single(person, before, after)

    def review(self, person: Member) -> None:
        for partnership in self._of(person):
            if person.present:
                self._review(partnership)
            else:
                self._dissolve(partnership)

    def meet(self, person: Member, partner: Member) -> None:
        if self.monogamous or not self._together(person, partner):
            person.form_partnership(partner, self.name)

    def begin(self, person: Member, partner: Member) -> None:
        if (
            person is partner
            or not (self._free(person) and self._free(partner))
            or self._together(person, partner)
        ):
            raise ValueError(f"{person} and {partner} are not free to pair up in {self.name!r}")
        self._count(FORMING, person, partner)
        self.resume(person, partner)
        self._recount(self.rules.formed, person, partner)

    def resume(self, person: Member, partner: Member) -> None:
        """Take up a partnership, as at the start, where the two people's levels count it already."""
        if not (person.present and partner.present):
            raise ValueError(f"{person} and {partner} cannot start as partners, as one of them has left")
        registry = self.registry
        partnership = self._record(person, partner, end=math.inf)
        registry.rosters.add(self.ongoing, partnership)
        for each in (person, partner):
            registry.partnerships[each] = (*registry.partnerships.get(each, ()), partnership)
            if self.monogamous:
                self._regroup_single(each, registry.active_in[each._cell], INACTIVE)
        self._review(partnership)

    def end(self, partnership: Partnership) -> None:
        if partnership.end != math.inf:
            raise ValueError("this partnership has ended already; check that its `end` is infinite")
        self._count(ENDING, partnership.person, partnership.partner)
        self._dissolve(partnership)
        self._remember(partnership)

    def _recount(self, targets: Ints, *people: Member) -> None:
        """Move people to the level that counts their partners now. No subclass is asked."""
        for person in people if self.rules.counted_by else ():
            if person.present:
                self.registry.move(person, targets.item(person._cell), TURNOVER)

    def _transmit(self, catcher: Member, giver: Member, cell: int, infection: int, target: int) -> bool:
        group = self.registry.group_of[catcher._cell]
        if happened := self._infect(catcher, giver, cell, infection, target):
            self.counts[ACTS][group] += 1
        return happened

    def _dissolve(self, partnership: Partnership) -> None:
        registry = self.registry
        registry.rosters.remove(self.ongoing, partnership)
        partnership.end = registry.now
        for each in (partnership.person, partnership.partner):
            if others := [other for other in registry.partnerships.pop(each) if other is not partnership]:
                registry.partnerships[each] = tuple(others)
            if self.monogamous and each.present:
                self._regroup_single(each, INACTIVE, registry.active_in[each._cell])
        self._review(partnership)
        self._recount(self.rules.parted, partnership.person, partnership.partner)

    def _regroup_single(self, person: Member, before: int, after: int) -> None:
        if before != INACTIVE:
            self.registry.rosters.remove(self._singles + before, person)
        if after != INACTIVE:
            self.registry.rosters.add(self._singles + after, person)
        super().regroup(person, before, after)

    def _review(self, partnership: Partnership) -> None:
        """Bring ``exposures``, and the count of partners by cell, up to date for one partnership."""
        registry, rosters = self.registry, self.registry.rosters
        one, other = partnership.person, partnership.partner
        lasts = partnership.end == math.inf
        for pair in ((one, other), (other, one)):
            exposed = lasts and registry.exposed[pair[1]._cell][pair[0]._cell]
            if exposed != rosters.holds(self.exposures, pair):
                (rosters.add if exposed else rosters.remove)(self.exposures, pair)
        if self._cells is not None:
            if partnership in self._cells:
                self._between[self._cells.pop(partnership)] -= 1
            if lasts:
                self._cells[partnership] = one._cell, other._cell
                self._between[one._cell, other._cell] += 1

    def _of(self, person: Member) -> list[Partnership]:
        return [each for each in self.registry.partnerships.get(person, ()) if each.layer == self.name]

    def _free(self, person: Member) -> bool:
        group = self.registry.active_in[person._cell]
        if not (self._open[group] and person.present):
            return False
        return not self.monogamous or self.registry.rosters.holds(self._singles + group, person)

    def _together(self, person: Member, partner: Member) -> bool:
        for each in self.registry.partnerships.get(person, ()):
            if each.layer == self.name and partner in (each.person, each.partner):
                return True
        return False
