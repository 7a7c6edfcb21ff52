"""The numbers of a model, apart from its structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from stimix.errors import ScenarioError, bad_key
from stimix.formulas import program
from stimix.formulas.breakdowns import Breakdowns
from stimix.formulas.operations import MAX, MIN, REACHES, SUBTRACT
from stimix.formulas.program import FOLLOWS_PEOPLE, SOUND, TIME
from stimix.formulas.timing import Timing
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.plumbing.jit import compiled


class Tallies(NamedTuple):
    """The counts of people that formulas read: slot ``slots[k]`` holds the sum over its stretch of cells.

    They count the run's own people. The code converts them to the scenario's size.
    """

    slots: Ints
    first: Ints  # tally k has the cells from first[k] to first[k + 1]
    cells: Ints


@register_jitable(_nrt=False)
def tally(tallies: Tallies, people: Floats, values: Floats) -> None:
    """Fill the tallies' slots from people by cell. An engine may keep them up to date by itself instead."""
    for index in range(len(tallies.slots)):
        total = 0.0
        for place in range(tallies.first[index], tallies.first[index + 1]):
            total += people[tallies.cells[place]]
        values[tallies.slots[index]] = total


@compiled
def update(code: Ints, tallies: Tallies, time: float, people: Floats, values: Floats) -> int:
    """Bring ``values`` to this time and these people by cell. Returns what `program.evaluate` does."""
    values[TIME] = time
    tally(tallies, people, values)
    return program.evaluate(code, values)


class Check(NamedTuple):
    """What to say if a value leaves its range."""

    slot: int
    key: str
    complaint: str  # with {} in place of the value
    breakdowns: Breakdowns

    def message(self, values: Floats) -> str:
        complaint = self.complaint.replace("{}", f"{values[self.slot]:.12g}", 1)
        return complaint + self.breakdowns.traced(self.slot, values)


@dataclass(frozen=True, eq=False)
class Values:
    """A period's numbers. The other tables hold slots, which are indices into an array of these.

    Equal formulas share a slot, so few slots vary however many groups there are.
    """

    start: Floats
    """Every slot, with the varying ones as at the scenario's start. Read-only: copy it to work in."""

    follows: NDArray[np.uint8]
    """By slot: CONSTANT, or the bits FOLLOWS_TIME and FOLLOWS_PEOPLE, which `program` defines."""

    code: Ints
    """The `program` that works out this period's varying slots, and checks them.

    A checked value may be below 0 by rounding error, 1e-12 at most, and shares may miss 1 by 1e-9.
    """

    tallies: Tallies
    timing: Timing
    span: tuple[float, float]
    """The start and the end of the period."""

    checks: tuple[Check, ...]

    @cached_property
    def breaks(self) -> Floats:
        """The times at which a value jumps or a series bends, in order, in and around the period."""
        return frozen(self.timing.breaks(self.start, *self.span))

    @cached_property
    def stops(self) -> Floats:
        """The breaks, and the times at which a formula turns. No pulse lies between two of them."""
        return frozen(np.union1d(self.breaks, self.timing.turns(self.start, self.breaks, *self.span)))

    @cached_property
    def contests(self) -> Ints:
        """The pairs of slots that are compared or subtracted, and follow the people.

        A pulse may begin or end where one passes the other, which no stop can foretell.
        """
        steps = self.code[1 : self.code[0]].reshape(-1, 4)
        steps = steps[np.isin(steps[:, 0], (REACHES, SUBTRACT, MIN, MAX))]
        return np.array(steps[self.follows[steps[:, 1]] & FOLLOWS_PEOPLE > 0, 2:], order="C")

    @cached_property
    def has_ramps(self) -> bool:
        """Whether a comparison counts people, so that the ODE may slide along its threshold."""
        return REACHES in self.code[1 : self.code[0] : 4]

    @property
    def vary(self) -> bool:
        """Whether anything changes within the period."""
        return bool(self.code[0] > 1)

    def at(self, time: float, people: Floats | Ints) -> Floats:
        """Every slot at a time, with these people by cell. Raises if a value is out of its range."""
        if not self.vary:
            return self.start
        values = self.start.copy()
        failed = update(self.code, self.tallies, float(time), np.array(people, dtype=float), values)
        if failed != SOUND:
            raise self.failure(failed, values)
        return values

    def unchecked(self, time: float, people: Floats) -> Floats:
        """Like `at`, whether the values are in their ranges or not."""
        values = self.start.copy()
        update(self.code, self.tallies, float(time), people, values)
        return values

    def with_least_people(self, people: Floats) -> Values:
        """The same values, but formulas count no fewer people than these by cell."""
        slots, least = self.tallies.slots, self.unchecked(self.span[0], people)[self.tallies.slots]
        floors = np.column_stack(
            [np.full(len(slots), MAX), slots, slots, len(self.start) + np.arange(len(slots))]
        )
        return replace(
            self,
            start=frozen(np.append(self.start, least)),
            follows=np.append(self.follows, np.zeros(len(slots), np.uint8)),
            code=program.preceded(self.code, floors),
        )

    def failure(self, check: int, values: Floats) -> ScenarioError:
        """The error that ends a run in which `program.evaluate` has returned ``check`` for these values."""
        failed = self.checks[check]
        return bad_key(failed.key, f"at time {values[TIME]:.6g}, {failed.message(values)}")
