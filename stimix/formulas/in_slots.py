"""From trees to the slots of their values."""

from collections.abc import Mapping

import numpy as np

from stimix.basics.dimensions import Dimensions
from stimix.formulas import operations as op
from stimix.formulas import trees
from stimix.formulas.evaluation import Evaluation, along_series
from stimix.formulas.program import FOLLOWS_PEOPLE, ONE, TIME, ZERO
from stimix.formulas.slots import Slots
from stimix.plumbing.arrays import Floats, Ints


class InSlots(Evaluation):
    """An `Evaluation` that gives slots in place of numbers. Subclasses say how people are counted."""

    def __init__(self, dimensions: Dimensions, parameters: Mapping[str, trees.Tree], slots: Slots) -> None:
        super().__init__(dimensions, parameters)
        self.slots = slots

    def number(self, tree: trees.Number) -> Ints:
        return np.array([[self.slots.parameter(tree) if tree.given else self.slots.constant(tree.value)]])

    def numbers(self, values: Floats) -> Ints:
        return self.slots.constants(values)

    def apply(self, operation: int, x: Ints, y: Ints) -> Ints:
        slots = self.slots
        found = slots.apply(operation, x, y)
        if operation not in op.COMPARISONS or not (ramp := slots.follows[found] & FOLLOWS_PEOPLE).any():
            return found
        return np.where(ramp, op.ramped(slots.apply, operation, x, y, ONE), found)

    def added(self, terms: Ints) -> Ints:
        """In pairs, which takes few steps however many groups there are."""
        while len(terms) != 1:
            if len(terms) % 2 or not len(terms):
                terms = np.vstack([terms, np.full(terms.shape[1], ZERO)])
            else:
                terms = self.slots.apply(op.ADD, terms[::2], terms[1::2])
        return terms[0]

    def time(self) -> Ints:
        return np.array([[TIME]])

    def series(self, tree: trees.Series, values: list[Ints]) -> Ints:
        count = len(values)
        knots = np.stack(np.broadcast_arrays(*map(self.of, tree.times), *values), axis=-1)
        distinct, index = np.unique(knots.reshape(-1, 2 * count), axis=0, return_inverse=True)
        numbers = list(self.slots.values[distinct.T])
        now = along_series(self.slots.values[TIME], numbers[:count], numbers[count:], steps=tree.steps)
        found = [
            self.slots.series(row[:count], row[count:], value, steps=tree.steps)
            for row, value in zip(distinct.tolist(), now.tolist(), strict=True)
        ]
        return np.array(found)[index].reshape(knots.shape[:2])
