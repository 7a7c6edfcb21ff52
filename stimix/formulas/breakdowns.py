"""Values that turn infinite or undefined: which of them can, and in which parameter it began."""

import math

import numpy as np

from stimix.formulas import operations as op
from stimix.formulas import program
from stimix.formulas.program import TIME
from stimix.formulas.slots import Slots
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.limits import MAX_PEOPLE

_PARTIAL = (op.DIVIDE, op.POWER, op.LOG, op.SQRT)


class Breakdowns:
    """Of the slots of a run that lasts until ``end``."""

    def __init__(self, slots: Slots, end: float) -> None:
        self._slots = slots
        self._ranges = {TIME: (float(slots.values[TIME]), end)}
        self._possible = {TIME: False}
        self._parameter_of: dict[int, str] = {}

    def note(self, parameter: str, slots: Ints) -> None:
        """Remember a parameter's slots. One that only repeats another's does not take them over."""
        for slot in np.unique(slots).tolist():
            self._parameter_of.setdefault(slot, parameter)

    def traced(self, slot: int, values: Floats) -> str:
        """A sentence to append, if a value is no number because a parameter is none."""
        found = ""
        broken = [] if math.isfinite(values[slot]) else [slot]
        while broken:
            slot = broken[0]
            if slot in self._parameter_of:
                found = began_in(self._parameter_of[slot], values[slot])
            operands = self._slots.instructions.get(slot, (0,))[1:]
            broken = [each for each in operands if not math.isfinite(values[each])]
        return found

    def possible_in(self, slots: Ints) -> list[int]:
        """Those of the slots that are no number now, or might be none at some time with some people."""
        distinct = np.unique(slots).tolist()
        for slot in self._slots.varying_behind(distinct):
            if slot not in self._possible:
                operation, *operands = self._slots.instructions.get(slot, (op.ADD,))
                inherited = any(map(self._can_break, operands))
                self._possible[slot] = inherited or (operation in _PARTIAL and self._has_gaps(slot))
        return list(filter(self._can_break, distinct))

    def _can_break(self, slot: int) -> bool:
        return self._possible.get(slot) or not math.isfinite(self._slots.values[slot])

    def _has_gaps(self, slot: int) -> bool:
        """Whether its operation can meet operands for which it has no result."""
        operation, x, y = self._slots.instructions[slot]
        if operation == op.DIVIDE and not self._slots.follows[y] and self._slots.values[y]:
            return False
        whole_power = operation == op.POWER and not self._slots.follows[y] and self._slots.values[y] % 1 == 0
        if operation != op.DIVIDE and not whole_power and self._range(x)[0] < 0:
            return True
        return not all(map(math.isfinite, self._range(slot)))

    @np.errstate(all="ignore")
    def _range(self, slot: int) -> tuple[float, float]:
        slots = self._slots
        if not slots.follows[slot]:
            return slots.values[slot], slots.values[slot]
        for each in [] if slot in self._ranges else slots.varying_behind([slot]):
            if each not in self._ranges:
                self._ranges[each] = self._from_operands(each)
        return self._ranges[slot]

    def _from_operands(self, slot: int) -> tuple[float, float]:
        if slot in self._slots.tallies:
            return np.float64(0), np.float64(MAX_PEOPLE)
        operation, *operands = self._slots.instructions[slot]
        if operation >= program.LINEAR:
            lows, highs = zip(*map(self._range, operands[1::2]), strict=True)
            return min(lows), max(highs)
        x, y = operands
        if operation == op.DIVIDE and self._is_share(x, y):
            return np.float64(0), np.float64(1)
        return program.interval(operation, *np.array([*self._range(x), *self._range(y)]))

    def _is_share(self, part: int, whole: int) -> bool:
        """Whether both count people, and the first are among the second, as in a prevalence."""
        some, everyone = self._counted(part), self._counted(whole)
        return some is not None and everyone is not None and bool(np.isin(some, everyone).all())

    def _counted(self, slot: int) -> Ints | None:
        """The cells of a tally, which may have been divided by the run's scale."""
        match self._slots.instructions.get(slot):
            case (op.DIVIDE, tally, scale) if (
                not self._slots.follows[scale] and self._slots.values[scale] > 0
            ):
                return self._slots.tallies.get(tally)
        return self._slots.tallies.get(slot)


def began_in(parameter: str, value: float) -> str:
    """The sentence that traces a broken value, to append to another."""
    return f". It began in parameters.{parameter}, which is {value:g}"
