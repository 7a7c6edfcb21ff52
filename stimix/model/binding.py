"""A scenario's rules, and the quick way to those of the same scenario with other values of its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from stimix.formulas import trees
from stimix.formulas.program import CONSTANT, TIME
from stimix.formulas.trees import Tree
from stimix.model.lowering import Lowering
from stimix.model.rules import Rules
from stimix.model.start import StartingPeople, starting_people
from stimix.model.values import update
from stimix.plumbing.arrays import Floats
from stimix.schema.changes import versions
from stimix.schema.clashes import too_many_at_the_start
from stimix.schema.document import Document
from stimix.schema.renumbering import new_parameters, renumbered
from stimix.values.context import Value
from stimix.values.frozen import checked_values
from stimix.values.times import check_moving_series, moving_series


@dataclass(frozen=True, eq=False)
class Binding:
    """A checked scenario, its ``versions`` by time, and their rules."""

    document: Document
    versions: Mapping[float, Document]
    rules: Rules
    lowering: Lowering
    start: StartingPeople
    moving: tuple[tuple[float, trees.Series], ...]  # the series whose times read parameters, by version

    @classmethod
    def of(cls, document: Document) -> Binding:
        """Lower a scenario."""
        every = versions(document)
        lowering = Lowering(document, every)
        rules = lowering.rules(document, every, lowering.start, lowering.values)
        moving = tuple((at, series) for at, version in every.items() for series in _moving_in(version))
        return cls(document, every, rules, lowering, lowering.start, moving)

    def with_parameters(self, overrides: Mapping[str, Any]) -> Binding | None:
        """Put new numbers for parameters into the slots of the old, and work out what follows from them.

        None if that will not do, and the scenario must be checked and lowered anew: if more than a number
        changes, a size changes, a change moves, or a value turns 0, stops being 0 or leaves its range.
        """
        names = {tuple(key.split(".")[:2]) for key in overrides}
        if not names <= {("parameters", name) for name in self.lowering.free_parameters}:
            return None
        try:
            return self._bound(new_parameters(self.document, overrides))
        except ValueError:
            return None

    def _bound(self, parameters: dict[str, Value]) -> Binding | None:
        lowering, values = self.lowering, self.rules.periods[0].values.start.copy()
        slots = lowering.workings.slots
        for name, value in parameters.items():
            if not _fill(lowering.free_parameters[name].tree, value.tree, slots.given, values):
                return None

        def changed(document: Document, since: float | None) -> Document:
            stale = [each for each in lowering.constants[since] if each[1].reads.keys() & parameters.keys()]
            return renumbered(document, parameters, stale)

        document = changed(self.document, None)
        every = {
            at: document if old is self.document else changed(old, at) for at, old in self.versions.items()
        }
        for at, series in self.moving:
            check_moving_series(series, every[at].context)
        start = self.start
        if document.disease is not self.document.disease:
            if any(too_many_at_the_start(document)):
                return None
            start = starting_people(document, self.rules.space)
        update(*lowering.whole_program, values[TIME], np.array(start.people), values)
        checked, lowest, highest = lowering.ranges
        in_range = ((values[checked] >= lowest) & (values[checked] <= highest)).all()
        if not in_range or ((values == 0) != (lowering.values == 0))[slots.follows == CONSTANT].any():
            return None
        values.flags.writeable = False
        rules = lowering.rules(document, every, start, values)
        return Binding(document, every, rules, lowering, start, self.moving)


def _moving_in(version: Document) -> Iterator[trees.Series]:
    for _, value in checked_values(version):
        if isinstance(value, Value):
            yield from moving_series(value.tree)


def _fill(old: Tree, new: Tree, slot_of: Mapping[trees.Number, int], values: Floats) -> bool:
    """Put a parameter's new numbers in the slots of its old ones. False if more than its numbers differs."""
    for one, other in zip(trees.nodes(old), trees.nodes(new), strict=False):
        if not _alike(one, other):
            return False
        if isinstance(other, trees.Number) and isinstance(one, trees.Number) and one in slot_of:
            values[slot_of[one]] = other.value
    return True


def _alike(one: Tree, other: Tree) -> bool:
    """Whether two nodes are the same, but for a given number and for what is below them."""
    if type(one) is not type(other) or len(trees.branches(one)) != len(trees.branches(other)):
        return False
    match one, other:
        case trees.Number(given=True), trees.Number(given=True):
            return True
        case trees.Numbers(), trees.Numbers():
            return np.array_equal(one.values, other.values)
        case trees.ByLevel(), trees.ByLevel() if list(one.entries) != list(other.entries):
            return False
    below = "operands", "operand", "entries", "times", "values"
    own = [each.name for each in fields(one) if each.name not in below]
    return all(getattr(one, name) == getattr(other, name) for name in own)
