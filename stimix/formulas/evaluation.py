"""Working a tree out for every group.

A result's last two axes are the group and the partner's group. An axis of no effect has length 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimix.basics.dimensions import Dimensions
from stimix.formulas import trees
from stimix.formulas.operations import quietly
from stimix.formulas.trees import Tree
from stimix.plumbing.arrays import Bools, Floats, Ints

Array = NDArray[Any]


class Evaluation:
    """The values of trees at a time. Subclasses add people, or give slots in place of numbers."""

    def __init__(self, dimensions: Dimensions, parameters: Mapping[str, Tree], time: Any = None) -> None:
        self.dimensions, self.parameters, self._time = dimensions, parameters, time
        self._named: dict[str, Array] = {}

    def of(self, tree: Tree) -> Array:
        """The tree's value."""
        match tree:
            case trees.Number():
                return self.number(tree)
            case trees.Numbers():
                return self.numbers(tree.values)
            case trees.Level():
                drawn = self.dimensions.drawn[tree.dimension]
                return self.numbers((drawn.shares if tree.share else drawn.values)[:, None])
            case trees.Name():
                return self.named(tree.name)
            case trees.Time():
                return self.time()
            case trees.Apply():
                operands = [self.of(operand) for operand in tree.operands]
                return self.apply(tree.operation, operands[0], operands[-1])
            case trees.Partner():
                return self.of(tree.operand).swapaxes(-1, -2)
            case trees.Series():
                return self.series(tree, [self.of(value) for value in tree.values])
            case trees.Count():
                return self.counted(tree, tree.same)
            case trees.Sum():
                return self.summed(tree, tree.same)
            case trees.Cumulative():
                return self.cumulative(tree)
            case trees.ByLevel():
                return self._by_level(tree)

    def named(self, name: str) -> Array:
        """A parameter's value."""
        if name not in self._named:
            self._named[name] = self.of(self.parameters[name])
        return self._named[name]

    def _by_level(self, tree: trees.ByLevel) -> Array:
        level = self.dimensions.level_of[tree.dimension].reshape((1, -1) if tree.of_partner else (-1, 1))
        zero = self.numbers(np.zeros((1, 1)))
        entries = [
            self.of(tree.entries[name]) if name in tree.entries else zero
            for name in self.dimensions.levels[tree.dimension]
        ]
        if all(entry.shape == (1, 1) for entry in entries):
            return np.concatenate(entries).ravel()[level]
        for index, entry in enumerate(entries):
            zero = np.where(level == index, entry, zero)
        return zero

    def counted(self, tree: trees.Count, same: Sequence[str]) -> Array:
        """For each group, the count over those that have its levels in the dimensions ``same``."""
        stratum, members = self._pools(tree.levels, same)
        totals = self.count(tree, members)
        return (totals[..., stratum] if same else totals)[..., None]

    def summed(self, tree: trees.Sum, same: Sequence[str]) -> Array:
        """For each group, the sum over those that have its levels in the dimensions ``same``."""
        stratum, members = self._pools(tree.levels, same)
        each = np.atleast_2d(self.term(tree.operand))
        each = np.broadcast_to(each, (*each.shape[:-2], len(stratum), each.shape[-1]))
        totals = np.stack([self.added(each[..., chosen, :]) for chosen in members], axis=-2)
        return totals[..., stratum, :] if same else totals

    def _pools(self, levels: Mapping[str, Sequence[str]], same: Sequence[str]) -> tuple[Ints, Bools]:
        """Each group's stratum; and by stratum and group, those that have the levels."""
        stratum, labels = self.dimensions.strata(same)
        return stratum, (stratum == np.arange(len(labels))[:, None]) & self.dimensions.select(levels)

    def term(self, tree: Tree) -> Array:
        """What each group brings to a sum."""
        return self.of(tree)

    @np.errstate(all="ignore")
    def added(self, terms: Array) -> Array:
        """The sum over the axis of groups, which may be empty."""
        return terms.sum(axis=-2)

    def number(self, tree: trees.Number) -> Array:
        return self.numbers(np.array([[tree.value]]))

    def numbers(self, values: Floats) -> Array:
        return values

    def apply(self, operation: int, x: Array, y: Array) -> Array:
        return quietly(operation, x, y)

    def time(self) -> Array:
        return np.asarray(self._time)

    def series(self, tree: trees.Series, values: list[Array]) -> Array:
        return along_series(self.time(), [self.of(time) for time in tree.times], values, steps=tree.steps)

    def count(self, tree: trees.Count, members: Bools) -> Array:
        """The people or events of each stratum, on the last axis. ``members`` is by stratum and group."""
        raise NotImplementedError

    def cumulative(self, tree: trees.Cumulative) -> Array:
        """A total since the start, which only a measure of a run has."""
        raise NotImplementedError


def along_series(time: Any, times: Sequence[Array], values: Sequence[Array], *, steps: bool) -> Array:
    """The value of a series at a time."""
    found = values[0]
    for since, until, before, after in zip(times, times[1:], values, values[1:], strict=False):
        if not steps:
            found = np.where(
                time > since, before + (after - before) * (time - since) / (until - since), found
            )
        found = np.where(time >= until, after, found)
    return found
