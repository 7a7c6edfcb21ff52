"""A replicate's clocks, seen from Python: setting them as a period begins, and giving their tables room."""

import weakref

import numpy as np

from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Owner
from abm.compiled.partnered.tables import MARGIN
from stimix import Scenario
from stimix.model.clocks import first_settings
from stimix.plumbing.arrays import Ints
from stimix.results.spells import MOST_SPELLS, SPELL, Spells

_LEAST_ROOM = 4096


class Planning:
    """``spells`` is where those for an audit go, if there is one."""

    def __init__(
        self, world: Owner, scenario: Scenario, rng: np.random.Generator, spells: Spells | None
    ) -> None:
        self._world = weakref.proxy(world)  # which holds this, and is to be freed as soon as it has run
        self._scenario, self._rng, self._spells = scenario, rng, spells
        w = world.record
        self.count = w["n_clocks"] = max(scenario.rules.clocks, default=-1) + 1
        self._margin = 2 * self.count * (MARGIN + int(w["most_counted"]))  # the rows that one event may add
        w["next_due"] = w["closing"] = np.inf
        w["keeps_spells"], w["most_spells"] = spells is not None, 8 * MOST_SPELLS
        world["spells"] = np.zeros((w["most_spells"] + self._margin) * (spells is not None), SPELL)
        world["clocks"], world["plans"] = np.zeros(0, t.CLOCK), np.zeros(0, t.PLAN)
        world["reports"], w["n_reports"] = np.array(scenario.times), len(scenario.times)

    def begin(self, index: int, cells: Ints) -> None:
        """Enter a period. ``cells`` has one for each row of the people, and that outside for a free row."""
        rules, w = self._scenario.rules, self._world.record
        period, clocks = rules.periods[index], self._world["clocks"]
        w["closing"] = np.inf if period is rules.periods[-1] else period.end
        if index:
            running = np.flatnonzero(clocks["running"])
            person, number = np.divmod(running, self.count)
            self._drop(running[self._world["running"][cells[person]] >> number & 1 == 0])
        present = np.flatnonzero(cells < rules.space.cells)
        settings = first_settings(rules, index, cells[present], self._scenario.times, self._rng)
        people = present[settings["person"]]
        rows = people * self.count + settings["clock"]
        clocks["due"][rows], clocks["aged"][rows] = settings["due"], settings["aged"]
        clocks["began"][rows] = period.start
        clocks["group"][rows] = cells[people] // rules.space.stages
        clocks["running"][rows] = True
        self._queue_anew()

    def make_room(self) -> None:
        """See to it that the next event finds room for its plans and its spells."""
        w = self._world.record
        if w["n_planned"] > w["most_planned"]:
            self._queue_anew()
        if w["n_spells"] > w["most_spells"]:
            self._hand_over()

    def finish(self) -> None:
        """The clocks that outlast the run are spells too."""
        if self._spells is not None:
            self._drop(np.flatnonzero(self._world["clocks"]["running"]))

    def _queue_anew(self) -> None:
        """Without the plans that have lapsed. A sorted list is a heap."""
        w, clocks = self._world.record, self._world["clocks"]
        running = np.flatnonzero(clocks["running"])
        running = running[np.argsort(clocks["due"][running], kind="stable")]
        w["n_planned"], w["most_planned"] = len(running), 3 * len(running) + _LEAST_ROOM
        plans = np.zeros(w["most_planned"] + self._margin + 4, t.PLAN)
        plans["due"] = np.inf
        listed = plans[: len(running)]
        listed["due"] = clocks["due"][running]
        listed["person"], listed["clock"] = np.divmod(running, self.count)
        self._world["plans"], w["next_due"] = plans, plans["due"][0]

    def _drop(self, rows: Ints) -> None:
        clocks = self._world["clocks"]
        clocks["running"][rows] = False
        if self._spells is not None:
            self._hand_over()
            spells = np.zeros(len(rows), SPELL)
            for field in ("began", "aged", "group"):
                spells[field] = clocks[field][rows]
            spells["ended"], spells["clock"] = self._world.record["time"], rows % self.count
            self._spells.add(spells)

    def _hand_over(self) -> None:
        assert self._spells is not None
        self._spells.add(self._world["spells"][: self._world.record["n_spells"]])
        self._world.record["n_spells"] = 0
