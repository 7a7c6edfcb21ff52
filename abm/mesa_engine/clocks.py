"""People's clocks: the transitions that come after a wait. Each is a plan on the agenda."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from abm.mesa_engine.events import Member
from abm.mesa_engine.moves import PersonalMoves
from abm.mesa_engine.registry import Registry
from stimix.basics.lengths import Length
from stimix.model.clocks import first_settings, on_time
from stimix.model.rules import FIXED, GAMMA, LOG_NORMAL, OUTSIDE, Wait
from stimix.plumbing.arrays import Floats
from stimix.results.spells import MOST_SPELLS, SPELL, Spells


@dataclass(eq=False, slots=True)
class Clock:
    """One person's wait, as a plan."""

    owner: Clocks
    person: Member
    number: int
    began: float
    aged: float
    group: int
    due: float
    lapsed: bool = False

    def __call__(self) -> None:
        self.owner.run_out(self)


class Clocks:
    """``spells`` is where those for an audit go, if there is one."""

    def __init__(self, registry: Registry, reports: Floats, spells: Spells | None) -> None:
        self.registry, self._reports, self._spells = registry, reports, spells
        self.running: dict[Member, dict[int, Clock]] = {}
        self._ended: list[tuple[float, float, float, int, int, bool, bool]] = []

    def enter(self, moves: PersonalMoves) -> None:
        """Take up the waits of the registry's period, whose rows ``moves`` has."""
        period, self._moves = self.registry.period, moves
        self._waits = {wait.clock: wait for wait in period.waits}
        self._run_in = [
            frozenset(wait.clock for wait in period.waits if wait.runs[cell])
            for cell in range(period.space.cells)
        ] + [frozenset()]
        """By cell, and last for OUTSIDE."""
        self._restarted_by = [
            [wait.clock for wait in period.waits if wait.restarts[event]]
            for event in range(len(self.registry.rules.splits))
        ]
        self._rows: dict[tuple[int, int], list[int]] = {}
        for row, place in enumerate(
            zip(moves.moves.event.tolist(), moves.moves.origin.tolist(), strict=True)
        ):
            self._rows.setdefault(place, []).append(row)

    def begin(self, rng: np.random.Generator) -> None:
        """Drop the clocks that the period has stopped, and set those that it starts."""
        registry, people = self.registry, self.registry.people()
        for person in people:
            for number in self.running.get(person, {}).keys() - self._run_in[person._cell]:
                self._stop(person, number)
        cells = np.array([person._cell for person in people], np.int64)
        index = registry.rules.periods.index(registry.period)
        for who, number, aged, due in first_settings(
            registry.rules, index, cells, self._reports, rng
        ).tolist():
            self._plan(people[who], number, aged, due)

    def follow(self, person: Member, origin: int, target: int) -> None:
        """Drop the clocks that a person's move stops, and set those that it starts."""
        before, after = self._run_in[origin], self._run_in[target]
        for number in sorted(before ^ after):
            if number in before:
                self._stop(person, number)
            else:
                self._set(person, number)
        if target == OUTSIDE:
            self.running.pop(person, None)

    def restart(self, person: Member, event: int) -> None:
        """Set anew the clocks that an event restarts, unless its move has just set them."""
        fresh = self.registry.now, 0.0, self.registry.group_of[person._cell]
        for number in self._restarted_by[event] if person.present else ():
            clock = self.running.get(person, {}).get(number)
            if number in self._run_in[person._cell] and not (
                clock and (clock.began, clock.aged, clock.group) == fresh
            ):
                self._stop(person, number)
                self._set(person, number)

    def run_out(self, planned: Clock) -> None:
        """Let a wait end. If a subclass prevents its event, it starts again, unless it takes no time."""
        registry, person = self.registry, planned.person
        clock = min((each for each in self.running[person].values() if each.due == planned.due), key=_number)
        if clock is not planned:
            registry.agenda.add(planned.due, planned, person)
            registry.agenda.discard(clock)
        del self.running[person][clock.number]
        rows = self._rows[self._waits[clock.number].event, person._cell]
        if len(rows) > 1:
            values = registry.values.at(registry.now)
            rows = registry.random.choices(rows, [values[slot] for slot in self._moves.moves.rate_slot[rows]])
        happened = self._moves.carry_out(rows[0], person._place)
        self._note(clock, happened, True)
        waiting = person.present and clock.number in self._run_in[person._cell]
        if waiting and clock.number not in self.running[person] and clock.due > clock.began:
            self._set(person, clock.number)

    def finish(self) -> None:
        """The clocks that outlast the run are spells too."""
        for clocks in self.running.values() if self._spells else ():
            for clock in clocks.values():
                self._note(clock, False, False)
        self._hand_over()

    def _set(self, person: Member, number: int) -> None:
        wait, now = self._waits[number], self.registry.now
        due = now + self._length(wait, self.registry.group_of[person._cell])
        self._plan(
            person, number, 0.0, max(float(on_time(due, self._reports)), now) if wait.kind == FIXED else due
        )

    def _length(self, wait: Wait, group: int) -> float:
        random, values = self.registry.random, self.registry.values.at(self.registry.now)
        mean, sd = max(values[wait.mean_slot[group]], 0.0), values[wait.sd_slot[group]]
        if wait.kind == FIXED:
            return float(mean)
        if wait.kind == GAMMA:
            return random.gammavariate((mean / sd) ** 2, sd * sd / mean)
        if wait.kind == LOG_NORMAL:
            variance = math.log1p((sd / mean) ** 2)
            return float(mean * random.lognormvariate(-variance / 2, math.sqrt(variance)))
        return float(Length(mean, wait.shapes[wait.shape_of[group]]).at_scores(random.normalvariate()))

    def _plan(self, person: Member, number: int, aged: float, due: float) -> None:
        registry = self.registry
        clock = Clock(self, person, number, registry.now, aged, registry.group_of[person._cell], due)
        self.running.setdefault(person, {})[number] = clock
        registry.agenda.add(due, clock, person)

    def _stop(self, person: Member, number: int) -> None:
        if clock := self.running.get(person, {}).pop(number, None):
            self.registry.agenda.discard(clock)
            self._note(clock, False, False)

    def _note(self, clock: Clock, happened: bool, ran_out: bool) -> None:
        if self._spells:
            times = clock.began, clock.aged, self.registry.now
            self._ended.append((*times, clock.number, clock.group, happened, ran_out))
            if len(self._ended) > MOST_SPELLS:
                self._hand_over()

    def _hand_over(self) -> None:
        if self._spells:
            self._spells.add(np.array(self._ended, SPELL))
            self._ended.clear()


def _number(clock: Clock) -> int:
    return clock.number
