"""From a checked scenario to its `Rules`: structure first, and then the numbers, which can be bound anew."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from stimix.errors import ScenarioError
from stimix.formulas.breakdowns import Breakdowns
from stimix.formulas.slots import Slots
from stimix.formulas.timing import Timing
from stimix.model import moves
from stimix.model.demography import add_demography
from stimix.model.layers import LayerSlots, filled_layer, layer_slots
from stimix.model.rules import Period, Rules
from stimix.model.slotting import Slotting, Workings
from stimix.model.splits import splits_of
from stimix.model.start import StartingPeople, starting_people
from stimix.model.states import space_of
from stimix.model.transmission import infections_of
from stimix.model.values import Tallies, Values
from stimix.model.waits import check_endless
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.schema.changes import after_change
from stimix.schema.disease import TO_EXIT, shares
from stimix.schema.document import Document
from stimix.values.context import Value
from stimix.values.frozen import Checked, Place, checked_values


@dataclass(frozen=True, eq=False)
class _Draft:
    """A period without its numbers and its layers."""

    since: float  # the time of its version
    period: Period
    layers: Mapping[str, LayerSlots]


class Lowering:
    """The structure of a scenario. ``versions`` are those of its changes, by time."""

    def __init__(self, document: Document, versions: Mapping[float, Document]) -> None:
        space, time = space_of(document, versions.values()), document.time
        self._documents: dict[float | None, Document] = {None: document, **dict(versions.items())}
        self.start = starting_people(document, space)
        events = document.context.events or ()
        self._split_names, self._splits = splits_of(document, space, events)
        slots = Slots(time.start)
        breakdowns = Breakdowns(slots, time.end)
        self.workings = Workings(space, events, self.start.people, self.start.scale, slots, breakdowns)
        census = (at for version in versions.values() for at, _ in version.demography.census or ())
        starts = sorted({*versions, *(at for at in census if time.start < at < time.end)})
        if space.dimensions.counting and versions[time.start] is not document:
            self._draft(document, time.start, time.start, time.end)  # no change bears on the solved activity
        self._drafts, since = [], time.start
        for start, end in pairwise([*starts, math.inf]):
            since = start if start in versions else since
            with _blaming(document, versions, since):
                self._drafts.append(self._draft(versions[since], since, start, min(end, time.end)))
        self.workings.known.clear()
        self.values = frozen(self.workings.slots.values)

    def _draft(self, version: Document, since: float, start: float, end: float) -> _Draft:
        slotting = Slotting(self.workings, version, from_the_start=start == version.time.start)
        infections, rows = infections_of(slotting, version), moves.Rows(slotting)
        moves.add_transitions(rows, version)
        moves.add_importation(rows, version, infections)
        turnover = add_demography(rows, version, start)
        table, notifications = rows.moves(), tuple(rows.notifications)
        check_endless(slotting, rows.waits, table, notifications)
        layers = layer_slots(slotting, version, infections, table)
        if slotting.problems:
            raise ScenarioError(slotting.problems)
        used = [table.rate_slot, *infections[1:4], *(each.chance_slot for each in notifications)]
        used += [slots for each in rows.waits for slots in (each.rate_slot, each.sd_slot)]
        used += [np.asarray(slots) for layer in layers.values() for slots in layer]
        period = Period(
            start,
            end,
            slotting.space,
            _values(slotting, used, (start, end)),
            table,
            infections,
            (),
            notifications,
            turnover,
            tuple(sorted(rows.waits, key=lambda wait: wait.clock)),
        )
        return _Draft(since, period, layers)

    def rules(
        self, document: Document, versions: Mapping[float, Document], start: StartingPeople, values: Floats
    ) -> Rules:
        """Fill in the numbers. Periods from the end of the run on are checked, and then left out."""
        space, follows = self.workings.space, self.workings.slots.follows
        periods: list[Period] = []
        for draft in self._drafts:
            period, earlier = draft.period, periods[-1].layers if periods else [None] * len(draft.layers)
            with _blaming(document, versions, draft.since):
                layers = tuple(
                    filled_layer(space, versions[draft.since], name, slots, period.infections, values, before)
                    for (name, slots), before in zip(draft.layers.items(), earlier, strict=True)
                )
            periods.append(
                replace(period, layers=layers, values=replace(period.values, start=values, follows=follows))
            )
        infection_events = np.unique(np.concatenate([period.infections.event for period in periods]))
        kept = tuple(period for period in periods if period.start < document.time.end)
        events = *self.workings.events, *self._split_names
        drawn = bool(space.dimensions.drawn) if document.groups.drawn is None else document.groups.drawn
        beginning = *start[:-1], bool(document.burn_in), drawn, start.underway
        return Rules(space, events, infection_events, self._splits, kept, *beginning)

    @cached_property
    def whole_program(self) -> tuple[np.ndarray, Tallies]:
        """The code that works out every slot from the given ones, and the tallies that it reads."""
        slots = self.workings.slots
        return slots.code(sorted(slots.instructions), ()), _tallies(slots, list(slots.tallies))

    @cached_property
    def ranges(self) -> tuple[Ints, Floats, Floats]:
        """The slots that are checked before a run, with the lowest and the highest value of each."""
        checks = self.workings.constant_checks
        limits = np.repeat(
            [(each.lowest, each.highest) for _, each in checks], [len(slots) for slots, _ in checks], 0
        )
        return np.concatenate([slots for slots, _ in checks]), limits[:, 0], limits[:, 1]

    @cached_property
    def constants(self) -> dict[float | None, list[tuple[Place, Checked]]]:
        """The constants that came from parameters: of each version, and under None of the scenario itself."""
        found = {since: checked_values(document) for since, document in self._documents.items()}
        return {
            since: [(place, each) for place, each in values if each.reads and not isinstance(each, Value)]
            for since, values in found.items()
        }

    @cached_property
    def free_parameters(self) -> dict[str, Value]:
        """Those that can be bound anew: no change sets them, and nothing of the structure came from them."""
        free = dict(self._documents[None].parameters or {})
        for since, document in self._documents.items():
            settled = [each for place, each in self.constants[since] if not _is_filled_in(place)]
            taken = {name for each in (*settled, *_solved_from(document)) for name in each.reads}
            now = document.parameters or {}
            free = {name: each for name, each in free.items() if name not in taken and now.get(name) is each}
        return free


def _is_filled_in(place: Place) -> bool:
    """Whether the constant at this place reaches the rules through `Lowering.rules`, or not at all."""
    if place[0] == "data":
        return place[2] == "delay"
    return place[:2] == ("disease", "initial") or (
        place[0] == "partnerships" and place[2] in ("mixing", "duration")
    )


def _solved_from(document: Document) -> list[Checked]:
    """The values from which other numbers are worked out once, outside the slots."""
    turnover, demography = document.turnover, document.demography
    found = [
        turnover.rates,
        demography.entry_share,
        demography.exit_rate if turnover.rates is not None else None,
    ]
    if turnover.constrained or demography.census:
        found += demography.exit_rate, demography.recruitment, demography.entry_rate
    for name, layer in document.partnerships.items():
        if layer.current_partners is not None:
            found += [each for _, each in checked_values(document)]
        elif layer.activity is None and document.context.dimensions.counted_by(name):
            found += [each for place, each in checked_values(document) if _bears_on_counts(document, place)]
        elif layer.activity is None:
            found += [each for _, each in checked_values(layer.mixing)]
    return [each for each in found if isinstance(each, Checked)]


def _bears_on_counts(document: Document, place: Place) -> bool:
    """Whether a value has a part in how the counts of partners change while nobody is infected."""
    if place[0] == "partnerships":
        counted = document.context.dimensions.counted_by(str(place[1]))
        return bool(counted) and place[2] in ("activity", "duration", "mixing")
    if place[:2] == ("disease", "transitions"):
        transition = document.disease.transitions[str(place[2])]
        return bool(transition.becomes) or TO_EXIT in shares(transition.to or {})
    return place[0] in ("demography", "turnover")


@contextmanager
def _blaming(document: Document, versions: Mapping[float, Document], since: float) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        if versions[since] is document:
            raise
        raise after_change(error, since, document.context.calendar) from None


def _values(slotting: Slotting, used: list[np.ndarray], span: tuple[float, float]) -> Values:
    """The program for the slots that a period uses. Its numbers are filled in later."""
    slots, checks = slotting.slots, slotting.checks
    varying = {slot for each in used for slot in np.unique(each[slots.follows[each] > 0]).tolist()}
    needed = slots.varying_behind([*varying, *(slot for slot, _ in checks)])
    code = slots.code(needed, [(slot, within.lowest, within.highest) for slot, within in checks])
    timing = Timing.of(slots, needed)
    tallies = _tallies(slots, [slot for slot in needed if slot in slots.tallies])
    return Values(np.zeros(0), np.zeros(0, np.uint8), code, tallies, timing, span, tuple(checks.values()))


def _tallies(slots: Slots, counted: list[int]) -> Tallies:
    cells = [slots.tallies[slot] for slot in counted]
    return Tallies(
        np.array(counted, np.int64),
        np.cumsum([0, *map(len, cells)]),
        np.concatenate([np.zeros(0, np.int64), *cells]),
    )
