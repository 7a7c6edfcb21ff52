"""From the values of one version of a scenario to slots, with the checks that each must pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stimix.errors import Problem
from stimix.formulas import operations as op
from stimix.formulas import trees
from stimix.formulas.breakdowns import Breakdowns
from stimix.formulas.in_slots import InSlots
from stimix.formulas.program import TIME
from stimix.formulas.slots import Slots
from stimix.model.counting import CountedNetwork
from stimix.model.space import Space
from stimix.model.values import Check
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.plumbing.limits import MAX_NUMBER
from stimix.schema.document import Document
from stimix.values.context import ByGroup, Value, tree_of
from stimix.values.kinds import ROUNDING

SHARES_ROUNDING = 1e-9


@dataclass(frozen=True)
class Range:
    """Where a value must lie, and what to say if it does not."""

    lowest: float
    highest: float
    complaint: str


AMOUNT = Range(
    -ROUNDING, MAX_NUMBER, f"is {{}}%s, but must lie between 0 and {MAX_NUMBER:g}; change its formula"
)
SHARE = Range(-ROUNDING, 1 + ROUNDING, "is {}%s, but must lie between 0 and 1; change its formula")
ALL_SHARES = Range(1 - SHARES_ROUNDING, 1 + SHARES_ROUNDING, "has shares that add up to {}%s; make that 1")


@dataclass(eq=False)
class Workings:
    """What the versions of a scenario share while they are lowered."""

    space: Space
    events: tuple[str, ...]
    people: Floats
    scale: float
    slots: Slots
    breakdowns: Breakdowns
    known: dict[int, tuple[object, Ints]] = field(default_factory=dict)  # by the identity of a value
    counted: CountedNetwork | None = None  # at the start, with the activities that were solved for
    clocks: list[int] = field(default_factory=list)  # the events of the waits, by their numbers
    constant_checks: list[tuple[Ints, Range]] = field(default_factory=list)


class Slotting(InSlots):
    """``problems`` gathers the values that are out of range already."""

    def __init__(self, workings: Workings, document: Document, *, from_the_start: bool) -> None:
        super().__init__(workings.space.dimensions, document.context.trees, workings.slots)
        self.workings, self.space = workings, workings.space
        self.calendar = document.context.calendar
        self.problems: list[Problem] = []
        self.checks: dict[tuple[int, Range], Check] = {}
        self._from_the_start = from_the_start

    def value(
        self, key: str, value: Any, within: Range, used: Bools | None = None, *, stages: Bools | None = None
    ) -> Ints:
        """A value's slots, as a column, a matrix or a single one. It is checked in the groups that use it.

        A rate per person has the ``stages`` of those people, and need be no number where there are none.
        """
        known = self.workings.known
        if not isinstance(value, Value | ByGroup):
            return self.of(tree_of(value))
        if id(value) not in known:
            known[id(value)] = value, self.slots.with_zeros(self.of(value.tree))
        slots = known[id(value)][1]
        if isinstance(value, Value):
            slots = slots if stages is None else self._unless_empty(slots, stages, used)
            self.check(key, slots, within, used)
        return slots

    def _unless_empty(self, slots: Ints, stages: Bools, used: Bools | None) -> Ints:
        found = slots.copy()
        for slot in self.workings.breakdowns.possible_in(slots):
            groups = np.broadcast_to((slots == slot).any(axis=1), self.space.groups)
            people = self._tally(groups if used is None else groups & used, stages)
            found[slots == slot] = self.slots.unless_empty(slot, people)
        return found

    def _tally(self, groups: Bools, stages: Bools) -> int:
        cells = np.flatnonzero(np.outer(groups, stages))
        return self.slots.tally(cells, self.workings.people[cells].sum())

    def rate(self, key: str, value: Any, stages: Bools, used: Bools | None = None) -> Ints:
        """For each group, the slot of a rate that its people in these stages have."""
        return np.broadcast_to(self.value(key, value, AMOUNT, used, stages=stages)[:, 0], self.space.groups)

    def by_group(self, key: str, value: Any, within: Range = AMOUNT, used: Bools | None = None) -> Ints:
        """A value's slot for each group."""
        return np.broadcast_to(self.value(key, value, within, used)[:, 0], self.space.groups)

    def shares(self, key: str, shares: Mapping[str, Any], used: Bools) -> dict[str, Ints]:
        """The slots by group of shares that must add up to 1."""
        before = len(self.problems)
        found = {name: self.value(f"{key}.{name}", share, SHARE, used) for name, share in shares.items()}
        if len(self.problems) == before:
            self.check(key, self.slots.total(found.values()), ALL_SHARES, used)
        return {name: np.broadcast_to(slots[:, 0], self.space.groups) for name, slots in found.items()}

    def product(self, *factors: Ints | int) -> Ints:
        """The slots of a product."""
        found = np.asarray(factors[0])
        for factor in factors[1:]:
            found = self.slots.apply(op.MULTIPLY, found, factor)
        return self.slots.with_zeros(found)

    def check(
        self,
        key: str,
        slots: Ints,
        within: Range,
        used: Bools | None = None,
        place: Callable[[int, int], str] | None = None,
    ) -> None:
        """Hold a column or a matrix of slots to a range: now, and through the run if they vary."""
        rows = np.arange(len(slots)) if used is None or len(slots) == 1 else np.flatnonzero(used)
        if used is not None and not used.any():
            return
        distinct, first = np.unique(slots[rows], return_index=True)
        breakdowns = self.workings.breakdowns

        def check_of(index: int) -> Check:
            row, column = divmod(int(first[index]), slots.shape[1])
            where = place(rows[row], column) if place else self._place(rows[row], column, slots.shape, used)
            return Check(int(distinct[index]), key, within.complaint.replace("%s", where), breakdowns)

        varies, now = self.slots.follows[distinct] > 0, self.slots.values[distinct]
        out = ~((now >= within.lowest) & (now <= within.highest)) & (~varies | self._from_the_start)
        for index in np.flatnonzero(out)[:1].tolist():
            when = f"at {self.calendar.named(self.slots.values[TIME])}, " if varies[index] else ""
            self.problems.append(Problem(key, when + check_of(index).message(self.slots.values)))
        for index in np.flatnonzero(varies).tolist():
            self.checks.setdefault((int(distinct[index]), within), check_of(index))
        self.workings.constant_checks.append((distinct[~varies | self._from_the_start], within))

    def _place(self, row: int, column: int, shape: tuple[int, ...], used: Bools | None) -> str:
        names = self.dimensions.groups
        if shape[0] == 1 and used is not None:
            row = int(used.argmax())
        return f" in group {names[row]!r}" + (f" with {names[column]!r}" if shape[1] > 1 else "")

    def named(self, name: str) -> Ints:
        found = super().named(name)
        self.workings.breakdowns.note(name, found)
        return found

    def count(self, tree: trees.Count, members: Bools) -> Ints:
        stages = self.space.counted(tree.names, infected=tree.infected)
        tallies = [self._tally(groups, stages) for groups in members]
        return self.slots.apply(op.DIVIDE, np.array(tallies), self.slots.constant(self.workings.scale))
