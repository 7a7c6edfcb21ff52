"""The books of a population: who is in which cell, and how many have moved."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import compress
from random import Random
from typing import NoReturn, Protocol

import numpy as np

from abm.history import GONE
from abm.mesa_engine.agenda import Agenda
from abm.mesa_engine.events import Event, Member, Partnership
from abm.mesa_engine.journal import Journal
from abm.mesa_engine.rosters import Rosters
from abm.mesa_engine.values import CurrentValues
from stimix.errors import ScenarioError, unknown
from stimix.model import acts
from stimix.model.rules import ENTRY, EXIT, FLOWS, INFECTION, NONE, OUTSIDE, Infections, Period, Rules
from stimix.plumbing.arrays import Ints

INACTIVE = -1
"""In place of the group in which somebody forms partnerships."""


class Names(dict[str, int]):
    """The index of each group, state or layer."""

    def __init__(self, what: str, names: Iterable[str]) -> None:
        self.what, self.names = what, tuple(names)
        super().__init__({name: index for index, name in enumerate(self.names)})

    def __missing__(self, name: str) -> NoReturn:
        raise ScenarioError(unknown(self.what, name, self.names))


class Observer(Protocol):
    """What a layer is told of people's moves."""

    def regroup(self, person: Member, before: int, after: int) -> None: ...
    def review(self, person: Member) -> None: ...


class Timekeeper(Protocol):
    """What the clocks are told."""

    def follow(self, person: Member, origin: int, target: int) -> None: ...

    def restart(self, person: Member, event: int) -> None: ...


class Registry:
    """Every change to a person goes through `move`. The first rosters are the cells."""

    def __init__(self, rules: Rules, random: Random, *, asks: bool) -> None:
        space, period = rules.space, rules.periods[0]
        self.rules, self.random = rules, random
        self.now = float(period.start)
        self.groups, self.states = Names("group", space.dimensions.groups), Names("state", space.states)
        self.stages, self.first_stage = space.stages, space.first_stage.tolist()
        self.asks = asks
        """False if neither a clock nor a user could tell whether the commonest events go through `Person`."""
        self._split_events: list[int] = rules.split_events.tolist()
        self._layers: dict[str | None, int] = {layer.name: index for index, layer in enumerate(period.layers)}
        self.starting = True  # whether new people are those present at the start
        self.agenda = Agenda()
        self.journal: Journal | None = None
        self.clocks: Timekeeper | None = None  # once the people of the start are there
        self.observers: list[Observer] = []
        self.partnerships: dict[Member, tuple[Partnership, ...]] = {}
        self.due: list[Callable[[], None]] = []
        """What must be done once the event under way is over."""

        groups = np.arange(space.cells) // space.stages
        self.group_of: list[int] = groups.tolist()
        self.counts_of: list[int] = space.dimensions.counts.tolist()
        self.state_of: list[int] = space.by_cell(space.state_of).tolist()
        self.active_in: list[int] = [
            *np.where(space.by_cell(space.active), groups, INACTIVE).tolist(),
            INACTIVE,
        ]
        """By cell, and last for OUTSIDE."""

        self.rosters = Rosters(space.cells + 2 + len(period.layers) * (space.groups + 2))
        self.rosters.new(space.cells)
        self.cells: list[list[Member]] = self.rosters.members[: space.cells]
        self.outside, self.everyone = self.rosters.new(), self.rosters.new()  # for entry; only sizes are kept
        self.rosters.sizes[self.outside] = 1
        self.size = self._admitted = 0
        self.clear_flows()
        self.clear_events()
        self.enter(period)

    def clear_flows(self) -> None:
        """Count from now on, by kind of flow and cell. A spare last row takes the flow NONE."""
        self.inflow, self.outflow = np.zeros((2, len(FLOWS) + 1, len(self.cells)), np.int64).tolist()

    def clear_events(self) -> None:
        """Count from now on, by event and group."""
        self.events = [[0] * len(self.groups) for _ in self.rules.events]

    def enter(self, period: Period) -> None:
        """Put a period's rules in force."""
        self.period = period
        self.values = CurrentValues(period.values, self.counts())
        self.infections = Infections(*(table.tolist() for table in period.infections))
        self.can_infect = acts.can_infect(period.infections, self.stages)
        groups = len(self.groups)
        self.exposed: list[list[bool]] = [row * groups for row in self.can_infect.tolist()] * groups
        """`can_infect` by the catcher's cell and the giver's. Cells of one stage share their row."""
        self.rosters.stale = True

    def counts(self) -> Ints:
        """People by cell."""
        return np.frombuffer(self.rosters.sizes)[: len(self.cells)].astype(np.int64)

    def people(self) -> list[Member]:
        """All who are present."""
        return [person for cell in self.cells for person in cell]

    def names_of(self, cell: int) -> tuple[str, str]:
        """Its group and its state."""
        return self.groups.names[self.group_of[cell]], self.states.names[self.state_of[cell]]

    def groups_of(self, person: Member, partner: Member) -> tuple[int, int]:
        """Where two people stand in a table by two groups."""
        return self.group_of[person._cell], self.group_of[partner._cell]

    def status(self, person: Member) -> tuple[float, int, int, int]:
        """A row for the journal."""
        state = self.state_of[person._cell] if person.present else GONE
        return self.now, person.number, self.group_of[person._cell], state

    def event(self, index: int, origin: int, target: int, flow: int, source: Member | None = None) -> Event:
        """The event that takes somebody from one cell to another."""
        event = Event(self.rules.events[index], source, None, index, origin, target, flow)
        if flow not in (INFECTION, EXIT, NONE):
            if self.state_of[target] != self.state_of[origin]:
                event.to_state = self.states.names[self.state_of[target]]
            if self.group_of[target] != self.group_of[origin]:
                event.to_group = self.groups.names[self.group_of[target]]
        return event

    def admit(self, person: Member, cell: int) -> None:
        """Take in a newcomer, and give them their number."""
        person.number = self._admitted
        person._cell = OUTSIDE
        self._admitted += 1
        self.rosters.sizes[self.everyone] = self.size = self.size + 1
        self.move(person, cell, ENTRY)

    def dismiss(self, person: Member) -> None:
        """Let a person go. Their partners become free."""
        self.rosters.sizes[self.everyone] = self.size = self.size - 1
        self.move(person, OUTSIDE, EXIT)

    def move(self, person: Member, target: int, flow: int) -> None:
        """Take a person to a cell, or OUTSIDE.

        This is `Rosters.remove` and `add`, but each person keeps their own place, which is much faster.
        """
        rosters, origin = self.rosters, person._cell
        if origin != OUTSIDE:
            place, members = person._place, self.cells[origin]
            if place == GONE:
                raise ValueError(f"{person} has left; check `present` before changing somebody")
            last = members.pop()
            if last is not person:
                members[place], last._place = last, place
            rosters.sizes[origin] = len(members)
            self.outflow[flow][origin] += 1
        if target == OUTSIDE:
            person._place = GONE
        else:
            members = self.cells[target]
            person._cell, person._place = target, len(members)
            members.append(person)
            size = rosters.sizes[target] = len(members)
            if size > rosters.capacity[target]:
                rosters.stale = True
            self.inflow[flow][target] += 1

        if self.active_in[origin] != self.active_in[target]:
            for layer in self.observers:
                layer.regroup(person, self.active_in[origin], self.active_in[target])
        if self.partnerships and person in self.partnerships:
            for layer in self.observers:
                layer.review(person)
        if self.values.follow_people and not self.values.count(origin, target):
            rosters.stale = True
        if self.clocks:
            self.clocks.follow(person, origin, target)
        if self.journal and flow != NONE and self._shows(origin, target):
            self.journal.status_rows.append(self.status(person))

    def _shows(self, origin: int, target: int) -> bool:
        """Whether a move changes more than a hidden stage."""
        return OUTSIDE in (origin, target) or any(
            each[origin] != each[target] for each in (self.group_of, self.state_of)
        )

    def carry_out(self, person: Member, event: Event) -> None:
        """Let the event under way happen. If a subclass has moved the person first, that move stands too."""
        person._event = None
        origin, target = event.from_cell, event.to_cell
        if person._cell != origin:
            places = (divmod(cell, self.stages) for cell in (person._cell, origin, target))
            group, stage = (now if old == new else new for now, old, new in zip(*places, strict=True))
            target = group * self.stages + stage
        if event.flow != NONE:
            self.move(person, self._with_counts_of(person, target), event.flow)
        if self.clocks:
            self.clocks.restart(person, event.index)

    def _with_counts_of(self, person: Member, cell: int) -> int:
        """A subclass may have ended or formed a partnership since an event's cell was decided."""
        own, (group, stage) = self.group_of[person._cell], divmod(cell, self.stages)
        if self.counts_of[group] == self.counts_of[own]:
            return cell
        dimensions = self.rules.space.dimensions
        counts = {name: dimensions.level_of[name][own] for name in dimensions.counting}
        if (found := dimensions.with_levels(counts).item(group)) < 0:
            raise ValueError(
                f"{person} has too many partners for any group like {self.groups.names[group]!r}"
            )
        return found * self.stages + stage

    def check_counts(self, group: int, like: int) -> None:
        """Raise if a group that a user has chosen has other numbers of partners than it must."""
        if self.counts_of[group] != self.counts_of[like]:
            names = " and ".join(self.rules.space.dimensions.counting)
            raise ValueError(
                f"{self.groups.names[group]!r} does not fit this person's partners, which alone set the "
                f"level of {names}; choose a group with the same as {self.groups.names[like]!r}"
            )

    def count_infection(
        self, person: Member, group: int, event: int, source: Member | None, layer: str | None, giver: int
    ) -> None:
        """``group`` and the source's cell ``giver`` are as before. A split needs a source and a layer."""
        self.events[event][group] += 1
        if self._split_events and source and layer in self._layers:
            for counted in compress(self._split_events, self.rules.splits[event, self._layers[layer], giver]):
                self.events[counted][group] += 1
        if self.journal:
            self.journal.transmissions.append((self.now, source, person, layer))
            self.journal.infection_events.append(event)

    def infection_by_hand(self, person: Member, source: Member | None) -> Event:
        """One of the infections that this source could give this person, in proportion to its chance.

        Failing that, it is one that the source has, or one that the person could catch, or any.
        """
        infections, values, cell = self.infections, self.values.at(self.now), person._cell
        catching = np.array([values[slots[cell]] for slots in infections.susceptible_slot])
        giving = np.array(
            [values[slots[source._cell]] if source else 0 for slots in infections.infectious_slot]
        )
        weights = next(each for each in (catching * giving, giving, catching, catching + 1) if each.any())
        [infection] = self.random.choices(range(len(weights)), weights.tolist())
        target = acts.outcome(infections, values, infection, cell, self.random.random())
        return self.event(infections.event[infection], cell, target, INFECTION, source)
