"""Replicates of a scenario whose partnerships are all instantaneous."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from abm.compiled import kernel, random
from abm.compiled.booking import LOG, Output
from abm.compiled.candidates import CANDIDATE, MOST_DRAWN, PeriodArrays
from abm.compiled.cells import CELL, EXTRA_CELLS, MOVE, NO_GROUP, POPULATION, populate, with_more_room
from abm.compiled.events import MIXING_FAILED, VALUE_FAILED, People
from abm.compiled.layout import Layout
from abm.compiled.varying import failure
from abm.guard import Guard
from abm.streams import stream
from stimix import Scenario
from stimix.errors import bad_key
from stimix.mixing.base import FAILED
from stimix.model.rules import Rules
from stimix.model.start import drawn_people
from stimix.results.ledger import Ledger

_MOST_LOGGED = 50_000_000
_MOST_KEPT = 200e6  # bytes of layouts; those of further periods are made anew for each replicate
_MOST_IDLE = 4e6  # bytes of layouts that wait for a scenario's next batch
_IDLE: WeakKeyDictionary[Rules, dict[int, Layout]] = WeakKeyDictionary()
_FIRST_ROOM = 1 << 20  # places, so that few cells need more later


class _Runner:
    """Runs replicates one after the other, in the same arrays."""

    def __init__(self, scenario: Scenario, guard: Guard, *, logging: bool = False) -> None:
        self.guard, self.rules = guard, scenario.rules
        self.layouts = _IDLE.pop(self.rules, {})
        self.kept = sum(each.nbytes for each in self.layouts.values())
        space = self.rules.space
        group = np.arange(space.cells) // space.stages
        self.cells = np.zeros(space.cells + EXTRA_CELLS, CELL)
        self.cells["group"] = [
            *np.where(space.by_cell(space.active), group, NO_GROUP),
            *[NO_GROUP] * EXTRA_CELLS,
        ]
        in_group = self.rules.whole_people.reshape(space.groups, -1).sum(axis=1)
        self.cells["room"][: space.cells] = np.minimum(2 * in_group, _FIRST_ROOM // space.cells)[group]
        self.members, self.moves = np.zeros(0, np.uint32), np.zeros(256, MOVE)
        self.drawn = np.zeros(MOST_DRAWN, CANDIDATE)
        self.clock = np.zeros(1, kernel.CLOCK)
        self.log = np.zeros(int(logging), LOG)

    def run(self, seed: int, index: int, ledger: Ledger, row: int) -> None:
        """Run one replicate into a row of the ledger."""
        words, people = random.seeded(seed, index), self.rules.whole_people
        if self.rules.drawn:
            people = drawn_people(self.rules, np.random.default_rng(stream(seed, index).spawn(1)[0]))
        self.members = populate(self.cells, np.array(people, np.int64), self.members)
        self.clock.fill(0)
        clock = self.clock[0]
        times = np.array(ledger.times, float)  # of one type, or Numba compiles anew
        clock["time"] = times[0]
        clock["next_person"] = self.cells[POPULATION]["people"]
        clock["max_people"], clock["max_events"] = self.guard.max_people, self.guard.max_events
        own = ledger.counts[row], ledger.events[row], ledger.flows[row], ledger.mixing_time[row]
        output = Output(times, *own, self.rules.splits)
        streams = words, random.sibling(words)
        for index in range(len(self.rules.periods)):
            self._run_period(self._layout(index), streams, output)

    def _layout(self, index: int) -> Layout:
        if index in self.layouts:
            return self.layouts[index]
        layout = Layout(self.rules.periods[index], int(self.rules.whole_people.sum()))
        if self.kept < _MOST_KEPT:
            self.layouts[index] = layout
            self.kept += layout.nbytes
        return layout

    def _run_period(self, layout: Layout, streams: tuple[random.Words, random.Words], output: Output) -> None:
        clock = self.clock[0]
        clock["end"] = layout.period.end
        clock["fresh"] = True
        clock["resizes"] = layout.resizes
        clock["both_ways"], clock["outcomes_vary"] = layout.both_ways, layout.outcomes_vary
        period = PeriodArrays(layout.table, layout.meetings, layout.infections, layout.varying)
        while True:
            people = People(self.cells, self.members, self.moves, self.drawn, *streams, self.log)
            outcome = kernel.run_period(self.clock, people, period, output, self.guard.stop)
            if outcome == MIXING_FAILED:
                failed = layout.meetings.layers["status"].tolist().index(FAILED)
                raise layout.period.layers[failed].mixer.failure()
            if outcome == VALUE_FAILED:
                raise failure(
                    layout.period, layout.varying, clock["sound_at"], clock["time"], clock["failed"]
                )
            self.guard.check(clock["time"], int(self.cells[POPULATION]["people"]), int(clock["events"]))
            if outcome == kernel.FINISHED:
                return
            if outcome == kernel.NEEDS_ROOM:
                self.members = with_more_room(self.cells, self.members)
            elif outcome == kernel.NEEDS_LOG:
                if clock["logged"] > _MOST_LOGGED:
                    raise bad_key(
                        "time.end", f"over {_MOST_LOGGED:,} infections to list; lower it, or the population"
                    )
                self.log = np.resize(self.log, 2 * len(self.log) + int(clock["left"]))


def simulate(scenario: Scenario, seed: int, indices: range, guard: Guard, ledger: Ledger) -> None:
    """Run the replicates with these indices into the ledger's rows."""
    runner = _Runner(scenario, guard)
    for row, index in enumerate(indices):
        runner.run(seed, index, ledger, row)
    if runner.kept < _MOST_IDLE:
        _IDLE[runner.rules] = runner.layouts


def transmissions(scenario: Scenario, seed: int, index: int, guard: Guard) -> pd.DataFrame:
    """Run one replicate again, noting who infects whom."""
    runner, rules = _Runner(scenario, guard, logging=True), scenario.rules
    runner.run(seed, index, Ledger.zeros(rules, scenario.times, 1), 0)
    log = runner.log[: runner.clock[0]["logged"]]
    source = np.where(log["source_group"] < 0, -1, log["source"].astype(np.int64))
    table = pd.DataFrame({"time": log["time"], "source": source, "target": log["target"].astype(np.int64)})
    for column in ("source_group", "target_group"):
        table[column] = pd.Categorical.from_codes(log[column], list(scenario.groups.names), ordered=True)
    if len(rules.infection_events) > 1:
        names = pd.Categorical.from_codes(log["event"], list(rules.events))
        table["infection"] = names.set_categories([rules.events[event] for event in rules.infection_events])
    return table
