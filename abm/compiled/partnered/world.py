"""One replicate, seen from Python: setting it up, giving it room, and keeping it within its limits."""

import time

import numpy as np
from numpy.typing import NDArray

from abm.compiled import random, varying
from abm.compiled.cells import ONE, POPULATION
from abm.compiled.partnered import bounds, kernel
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.layout import Layout, cells_of, roster_count, rosters_of
from abm.compiled.partnered.memory import Owner, with_length
from abm.compiled.partnered.planning import Planning
from abm.compiled.partnered.tables import BATCH, MARGIN
from abm.compiled.widths import FEWEST_TABLES, FIRST_WIDTH
from abm.guard import Guard
from abm.streams import stream
from stimix import Scenario
from stimix.errors import bad_key
from stimix.formulas.program import SOUND
from stimix.mixing.base import FAILED
from stimix.model.formers import check_formers
from stimix.model.opening import Opening, opening
from stimix.model.rules import NONE
from stimix.plumbing.arrays import Ints
from stimix.plumbing.limits import check_partnerships
from stimix.results.ledger import Ledger

_SLICE = 0.05  # seconds between looks at the guard
_MOST_ROWS = 2**31 - 1
_MOST_KEPT = 200e6  # bytes of layouts; those of further periods are made anew for each replicate


def room_for(count: int | Ints) -> Ints:
    """How long to make a table that holds this many now."""
    return np.asarray(count + count // 2 + 256)


class World(Owner):
    """A replicate at its start, which writes to one row of a ledger as it runs.

    ``layouts`` keeps the first periods' arrays from one replicate to the next.
    """

    keeps_origins = False

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        index: int,
        guard: Guard,
        ledger: Ledger,
        row: int,
        layouts: list[Layout],
    ) -> None:
        super().__init__(np.zeros(1, t.WORLD)[0])
        self.rules = scenario.rules
        self.guard = guard
        self._layouts = layouts
        self._steps = 256
        guard.check(scenario.time.start, scenario.population, 0)
        space, w = self.rules.space, self.record
        w["n_groups"], w["n_stages"], w["n_cells"] = space.groups, space.stages, space.cells
        w["span"] = scenario.time.end - scenario.time.start
        w["max_people"] = guard.max_people
        w["until"] = -np.inf
        w["free_person"] = w["free_partnership"] = NONE
        w["failed"] = SOUND
        w["partnerships_used"] = 1
        w["keeps_origins"] = self.keeps_origins
        self["words"] = random.seeded(seed, index)
        self["cells"] = cells_of(space)
        self["candidates"] = np.zeros(BATCH + 1, t.CANDIDATE)  # the last is for a harmless one
        self["sorted"], self["concerned"] = np.zeros((2, 3 * BATCH), np.int32)
        self._write_to(ledger, row)
        pairing, *spare = stream(seed, index).spawn(1 + len(self.rules.periods[0].layers))
        self._add_layers(spare)
        start = opening(self.rules, rng := np.random.default_rng(pairing))
        self._planning = Planning(self, scenario, rng, ledger.spells[row] if ledger.spells else None)
        self._await_people(start)
        self._await_formers(start.formers)
        self._begin(0)

    def _write_to(self, ledger: Ledger, row: int) -> None:
        w = self.record
        w["n_times"], w["n_events"] = ledger.events.shape[1:3]
        w["n_lasting"] = ledger.partnerships.shape[2]
        w["counts_partners"] = ledger.partners.size > 0
        self["times"], self["counts"] = np.asarray(ledger.times, float), ledger.counts[row]
        self["event_counts"], self["flows"] = ledger.events[row], ledger.flows[row]
        self["partnership_counts"], self["partners"] = ledger.partnerships[row], ledger.partners[row]
        self["mixing_time"] = ledger.mixing_time[row]
        self["splits"], w["n_splits"] = self.rules.splits, len(self.rules.split_events)

    def _add_layers(self, streams: list[np.random.SeedSequence]) -> None:
        """Set what holds for a layer in every period."""
        w, space, layers = self.record, self.rules.space, self.rules.periods[0].layers
        looking = [each for period in self.rules.periods for each in period.notifications if each.look_back]
        w["n_layers"] = len(layers)
        w["look_back"] = max((each.look_back for each in looking), default=0)
        w["most_counted"] = sum(len(space.dimensions.levels[name]) - 1 for name in space.dimensions.counting)
        self["layers"] = np.zeros(len(layers), t.LAYER)
        self.layers = [Owner(record) for record in self["layers"]]
        for index, (layer, owner) in enumerate(zip(layers, self.layers, strict=True)):
            record = owner.record
            record["in_ledger"] = self["layers"]["lasting"].sum()
            record["lasting"], record["monogamous"] = layer.lasts, layer.monogamous
            record["counted"] = bool(layer.counted_by)
            owner["steps"] = steps = np.zeros(space.cells + 1, t.STEP)
            steps["formed"][:-1], steps["parted"][:-1] = layer.formed, layer.parted
            record["available"], record["ongoing"], record["risky"] = rosters_of(space, index)
            record["remembered"] = any(each.layers[index] for each in looking)
            owner["words"] = streams[index].generate_state(4, np.uint64)

    def _await_people(self, start: Opening) -> None:
        """Make the tables, with room for the people and the pairs with whom the kernel will start."""
        w, space = self.record, self.rules.space
        people, pairs = np.array(start.people, np.int64), start.pairs
        listed = [np.column_stack([np.full(len(each), layer), each]) for layer, each in pairs.items()]
        self["starting_pairs"] = np.concatenate([np.empty((0, 3), np.int64), *listed])
        self["starting_people"] = people
        w["n_starting"] = len(self["starting_pairs"])
        w["n_rosters"] = roster_count(space, len(self.layers))
        self["rosters"] = rosters = np.zeros(w["n_rosters"], t.ROSTER)
        rosters["cap"][: space.cells] = people
        rosters["cap"][POPULATION] = people.sum()
        rosters["people"][ONE] = 1
        for index, layer in enumerate(self["layers"]):
            rosters["cap"][layer["available"] :][: space.groups] = space.active_sizes(people)
            rosters["cap"][layer["ongoing"]] = len(pairs.get(index, ()))
        self["people"] = np.zeros(0, with_length(t.PERSON, len(self.layers)))
        w["person_size"] = self["people"].itemsize
        tables = {
            "identities": t.IDENTITY,
            "partnerships": t.PARTNERSHIP,
            "origins": t.ORIGIN,
            "reached": t.REACHED,
        }
        for field, dtype in tables.items():
            self[field] = np.zeros(0, dtype)
        self["members"] = np.zeros(0, np.int32)
        self._make_room()

    def _await_formers(self, formers: NDArray[np.void]) -> None:
        """Make the ring of former partnerships, with those that ended before the start."""
        self["formers"] = ring = np.zeros(2 ** (len(formers) + MARGIN).bit_length(), t.FORMER)
        self.record["formers_room"], self.record["n_starting_formers"] = len(ring), len(formers)
        for field in ("time", "layer", "person"):
            ring[field][: len(formers)] = formers[field]

    def _make_room(self) -> None:
        """Let every roster grow to well beyond its cap, and the tables with them."""
        rosters, ongoing, risky = self["rosters"], self["layers"]["ongoing"], self["layers"]["risky"]
        check_partnerships(rosters["people"][ongoing].sum())
        room = np.maximum(rosters["room"], room_for(rosters["cap"]))
        room[risky] = room[ongoing] = np.maximum(room[ongoing], room[risky])  # any may come to be risky
        if room[POPULATION] > _MOST_ROWS:
            people = rosters["cap"][POPULATION]
            raise bad_key("groups.size", f"{people:,} people are too many to hold; lower the population")
        length = room + self.record["most_counted"]  # one exit may bring so many partners to one roster
        first = np.cumsum(length) - length
        members = np.zeros(length.sum(), np.int32)
        old = self["members"]
        moved = np.column_stack([rosters["first"], first, rosters["people"]])[:ONE]
        for was, now, count in moved[moved[:, 2] > 0].tolist():
            members[now : now + count] = old[was : was + count]
        rosters["first"], rosters["room"] = first, room
        self["members"] = members
        people, pairs = int(room[POPULATION]), int(room[ongoing].sum()) + 1
        for field in ("people", "identities", "reached"):
            self.lengthen(field, people)
        self.lengthen("clocks", people * self._planning.count)
        self.lengthen("partnerships", pairs)
        self.lengthen("origins", pairs * self.keeps_origins)

    def _begin(self, index: int) -> None:
        """Put a period's rules in force."""
        layouts, period, w = self._layouts, self.rules.periods[index], self.record
        self._layout = layout = layouts[index] if index < len(layouts) else Layout(self.rules, period)
        if index == len(layouts) and (index + 1) * layout.nbytes < _MOST_KEPT:
            layouts.append(layout)
        self._index = index
        w["fresh"] = w["expired"] = True
        w["end"] = period.end
        w["time"] = w["mixed_at"] = w["sound_at"] = period.start
        w["width"], w["horizon"] = FIRST_WIDTH, w["span"] / FEWEST_TABLES
        self.update(layout.world)
        for owner, fields in zip(self.layers, layout.layers, strict=True):
            owner.update(fields)
        w["may_rest"] = period is self.rules.periods[-1] and not (self.rules.lasting or self.keeps_origins)
        if self._planning.count:
            first = np.arange(period.space.cells).repeat(self["starting_people"])
            self._planning.begin(
                index, self["people"]["cell"][: w["people_used"]].astype(int) if index else first
            )

    def run_to(self, until: float) -> None:
        """Go on to a time, through any changes on the way."""
        while self._layout.period.end < until:
            self._advance(self._layout.period.end)
            self._begin(self._index + 1)
        self._advance(until)
        if until == self.rules.periods[-1].end:
            self._planning.finish()

    def _advance(self, until: float) -> None:
        w, layout = self.record, self._layout
        if w["until"] == until:
            return
        w["until"] = until
        outcome = kernel.PAUSED
        while outcome != kernel.ARRIVED:
            self.prepare()
            w["steps"] = min(self._steps, self.guard.max_events + 1 - int(w["events"]))
            began = time.perf_counter()
            outcome = kernel.advance(w)
            quick = time.perf_counter() - began < _SLICE
            self._steps = min(4 * self._steps, 2**20) if quick else max(self._steps // 2, 1)
            if outcome == bounds.MIXING_FAILED:
                failed = [meetings.layers["status"][0] for meetings in layout.meetings].index(FAILED)
                raise layout.period.layers[failed].mixer.failure()
            if outcome == bounds.VALUE_FAILED:
                raise varying.failure(layout.period, layout.varying, w["sound_at"], w["time"], w["failed"])
            self.guard.check(float(w["time"]), int(self["rosters"]["people"][POPULATION]), int(w["events"]))
            if outcome == bounds.NEEDS_ROOM:
                self._make_room()
        if until == layout.period.end and layout.period.values.vary:
            now = layout.varying.values[varying.NOW]
            if (failed := varying.evaluate(layout.varying.code, now, np.nextafter(until, -np.inf))) != SOUND:
                raise varying.failure(layout.period, layout.varying, w["sound_at"], until, failed)

    def prepare(self) -> None:
        """See to it that the next event finds room for its clocks, and among the former partnerships."""
        self._planning.make_room()
        w, old = self.record, self["formers"]
        oldest, newest = int(w["oldest_former"]), int(w["n_formers"])
        if newest - oldest + MARGIN <= len(old):
            return
        check_formers(newest - oldest, float(w["time"]))
        kept = np.arange(oldest, newest)
        formers = np.zeros(max(2 * len(old), 1024), t.FORMER)
        formers[kept % len(formers)] = old[kept % len(old)]
        self["formers"], w["formers_room"] = formers, len(formers)


def simulate(scenario: Scenario, seed: int, indices: range, guard: Guard, ledger: Ledger) -> None:
    """Run the replicates with these indices into the ledger's rows."""
    layouts: list[Layout] = []
    for row, index in enumerate(indices):
        World(scenario, seed, index, guard, ledger, row, layouts).run_to(scenario.time.end)
