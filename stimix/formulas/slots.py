"""Giving each number of a model a slot, and each operation an instruction of the `program`."""

from collections.abc import Iterable, Sequence

import numpy as np

from stimix.formulas import operations as op
from stimix.formulas import program, trees
from stimix.formulas.program import CONSTANT, FOLLOWS_PEOPLE, FOLLOWS_TIME, ONE, TIME, ZERO
from stimix.plumbing.arrays import Floats, Ints, distinct_pairs

Instruction = tuple[int, ...]
"""An operation, and the slots of its operands."""


class Slots:
    """A growing array of values. Equal work shares a slot, and is done at once, for the start of the run."""

    def __init__(self, time: float) -> None:
        self._values, self._follows, self._used = np.zeros(64), np.zeros(64, np.uint8), 0
        self._slot_of: dict[object, int] = {0.0: self._new(0.0), 1.0: self._new(1.0)}
        self._new(time, FOLLOWS_TIME)
        self.instructions: dict[int, Instruction] = {}
        self.tallies: dict[int, Ints] = {}
        self.given: dict[trees.Number, int] = {}

    @property
    def values(self) -> Floats:
        return self._values[: self._used]

    @property
    def follows(self) -> np.ndarray:
        return self._follows[: self._used]

    def _new(self, value: float, follows: int = CONSTANT) -> int:
        if self._used == len(self._values):
            self._values, self._follows = np.tile(self._values, 2), np.tile(self._follows, 2)
        self._values[self._used], self._follows[self._used] = value, follows
        self._used += 1
        return self._used - 1

    def _shared(self, key: object, value: float, follows: int = CONSTANT) -> int:
        if key not in self._slot_of:
            self._slot_of[key] = self._new(value, follows)
        return self._slot_of[key]

    def constant(self, value: float) -> int:
        """The slot of a number."""
        return self._shared(float(value), value)

    def constants(self, values: Floats) -> Ints:
        """The slots of a column or a matrix, which loses any axis along which it does not differ."""
        values = values[:1] if (values == values[:1]).all() else values
        values = values[:, :1] if (values == values[:, :1]).all() else values
        distinct, index = np.unique(values, return_inverse=True)
        return np.array([self.constant(each) for each in distinct.tolist()])[index].reshape(values.shape)

    def parameter(self, number: trees.Number) -> int:
        """A slot that no equal number shares, so that it can be given another value."""
        if number not in self.given:
            self.given[number] = self._new(number.value)
        return self.given[number]

    def tally(self, cells: Ints, people: float) -> int:
        """The slot of the people in some cells, of whom there are ``people`` at the start."""
        if not len(cells):
            return ZERO
        slot = self._shared(cells.tobytes(), people, FOLLOWS_PEOPLE)
        self.tallies[slot] = cells
        return slot

    def apply(self, operation: int, x: Ints | int, y: Ints | int) -> Ints:
        """The slots of an operation's results."""
        first, second, index = distinct_pairs(np.asarray(x), np.asarray(y))
        found = op.quietly(operation, self._values[first], self._values[second])
        slots = map(self._result, [operation] * len(found), first.tolist(), second.tolist(), found.tolist())
        return np.fromiter(slots, np.int64)[index]

    def _result(self, operation: int, x: int, y: int, value: float) -> int:
        follows = self._follows[x] | self._follows[y]
        if y == ONE and operation in (op.MULTIPLY, op.DIVIDE):
            return x
        if y == ZERO and operation in (op.ADD, op.SUBTRACT):
            return x
        if (x, operation) in ((ONE, op.MULTIPLY), (ZERO, op.ADD)):
            return y
        if operation == op.MULTIPLY and follows and (self._is_zero(x) or self._is_zero(y)):
            return ZERO
        slot = self._shared((operation, x, y), value, follows)
        self.instructions[slot] = operation, x, y
        return slot

    def _is_zero(self, slot: int) -> bool:
        return not self._follows[slot] and self._values[slot] == 0

    def total(self, slots: Iterable[Ints]) -> Ints:
        """The slots of a sum."""
        found = np.array(ZERO)
        for each in slots:
            found = self.apply(op.ADD, found, each)
        return found

    def unless_empty(self, rate: int, people: int) -> int:
        """The slot of `program.unless_empty`."""
        instruction = program.UNLESS_EMPTY, rate, people
        value = program.unless_empty(float(self._values[rate]), float(self._values[people]))
        slot = self._shared(instruction, value, self._follows[rate] | FOLLOWS_PEOPLE)
        self.instructions[slot] = instruction
        return slot

    def series(self, times: Sequence[int], knots: Sequence[int], value: float, *, steps: bool) -> int:
        """The slot of a series with these slots for its times and values, and which starts at ``value``."""
        if len(set(knots)) == 1:
            return knots[0]
        operands = [slot for pair in zip(times, knots, strict=True) for slot in pair]
        instruction = program.STEPS if steps else program.LINEAR, *operands
        slot = self._shared(instruction, value, FOLLOWS_TIME | np.bitwise_or.reduce(self._follows[operands]))
        self.instructions[slot] = instruction
        return slot

    def with_zeros(self, slots: Ints) -> Ints:
        """The same slots, with ZERO in place of each that is always 0."""
        return np.where((self._values[slots] == 0) & (self._follows[slots] == CONSTANT), ZERO, slots)

    def varying_behind(self, slots: Iterable[int]) -> list[int]:
        """The varying slots on which these depend, themselves included, in the order of work."""
        waiting, found = list(slots), {TIME}
        while waiting:
            if (slot := waiting.pop()) not in found and self._follows[slot]:
                found.add(slot)
                waiting += self.instructions.get(slot, (0,))[1:]
        return sorted(found - {TIME})

    def code(self, slots: Iterable[int], checks: Sequence[tuple[int, float, float]]) -> Ints:
        """The program that works out these slots in order, and checks others against a lowest and highest."""
        steps = [(slot, *self.instructions[slot]) for slot in slots if slot in self.instructions]
        code, knots = [1 + 4 * (len(steps) + len(checks))], list[int]()
        for slot, operation, *operands in steps:
            if operation < program.LINEAR:
                code += operation, slot, *operands
            else:
                code += operation, slot, code[0] + len(knots), len(operands) // 2
                knots += operands
        for slot, lowest, highest in checks:
            code += program.CHECK, slot, self.constant(lowest), self.constant(highest)
        return np.array(code + knots, dtype=np.int64)
