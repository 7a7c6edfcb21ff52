"""The times at which an output's formula jumps, bends or turns. The rules find their own the same way."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from stimix.basics.dimensions import Dimensions
from stimix.formulas import trees
from stimix.formulas.in_slots import InSlots
from stimix.formulas.program import ONE
from stimix.formulas.slots import Slots
from stimix.formulas.timing import Timing
from stimix.formulas.trees import Tree
from stimix.plumbing.arrays import Bools, Floats, Ints

_PARTS = 16  # of a stretch in which a curve only rises or falls


def moments(
    tree: Tree,
    dimensions: Dimensions,
    parameters: Mapping[float, Mapping[str, Tree]],
    start: float,
    end: float,
) -> Floats:
    """From start to end. ``parameters`` are by the time from which they hold."""
    found = [np.array(list(parameters))]
    for since, until in pairwise([*parameters, max(end, *parameters)]):
        span = max(since, start), min(until, end)
        if span[0] < span[1]:
            slots = Slots(span[0])
            _OfTimeAlone(dimensions, parameters[since], slots).of(tree)
            timing = Timing.of(slots, slots.varying_behind(slots.instructions))
            breaks = timing.breaks(slots.values, *span)
            turns = timing.turns(slots.values, breaks, *span)
            found.append(breaks)
            if len(turns):
                edges = np.union1d(turns, span)
                found.append(np.linspace(edges[:-1], edges[1:], _PARTS, endpoint=False).ravel())
    return np.concatenate(found)


class _OfTimeAlone(InSlots):
    """Takes 1 for whatever a run or a table gives."""

    def __init__(self, dimensions: Dimensions, parameters: Mapping[str, Tree], slots: Slots) -> None:
        super().__init__(dimensions, parameters, slots)
        self._found: dict[Tree, Ints] = {}

    def of(self, tree: Tree) -> Ints:
        if tree not in self._found:
            self._found[tree] = super().of(tree)
        return self._found[tree]

    def named(self, name: str) -> Ints:
        return super().named(name) if name in self.parameters else np.array([[ONE]])

    def count(self, tree: trees.Count, members: Bools) -> Ints:
        return np.full(len(members), ONE)

    def cumulative(self, tree: trees.Cumulative) -> Ints:
        self.of(tree.operand)
        return np.array([[ONE]])
