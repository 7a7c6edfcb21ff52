"""The Mesa model: people, a clock, and the reports."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mesa
import numpy as np

from abm.guard import Guard
from abm.mesa_engine import contacts
from abm.mesa_engine.clocks import Clocks
from abm.mesa_engine.gillespie import Gillespie, Process
from abm.mesa_engine.journal import Journal
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.mixing import HeldMixing
from abm.mesa_engine.moves import PersonalMoves
from abm.mesa_engine.partnerships import LastingLayer
from abm.mesa_engine.person import Engine, Person, is_plain
from abm.mesa_engine.registry import Names, Registry
from abm.mesa_engine.traits import ContactsByTrait, MovesByTrait, Traits
from abm.streams import chosen_seed, stream, whole_number
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.opening import opening
from stimix.model.rules import NONE
from stimix.plumbing.arrays import Ints
from stimix.results.ledger import Ledger
from stimix.results.runs import Runs
from stimix.scenario import Scenario, warn_of_rounding

_CHECK_EVERY = 256  # people made between two looks at the guard


@contextmanager
def collector_paused() -> Iterator[None]:
    """Keep Python from searching all the people for garbage again and again, where there can be none."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Population(mesa.Model):
    """A scenario as a Mesa model. Each `step` advances one reporting interval, event by event.

    ``rng`` is a seed; the run is then replicate 0 of ``abm.run(scenario, engine="mesa", seed=rng)``.
    ``person`` is the class of the agents. With ``record``, every partnership is simulated, and `journal`
    holds those of the last interval.

    >>> import abm, stimix
    >>> population = abm.Population(stimix.load("tiny"), rng=1)
    >>> population.step()
    >>> population.now
    0.5
    >>> list(population.datacollector.get_model_vars_dataframe())
    ['time', 'people', 'prevalence', 'infections']
    """

    scenario: Scenario = None  # type: ignore[assignment]  # hides a property of later Mesa versions

    def __init__(
        self,
        scenario: Scenario | str | Path,
        *,
        rng: int | None = None,
        person: type[Person] | None = None,
        record: bool = False,
        _replicate: int = 0,
        _guard: Guard | None = None,
        _ledger: tuple[Ledger, int] | None = None,
    ) -> None:
        scenario = as_scenario(scenario)
        if _guard is None:  # or else it is part of a run, which has warned already
            warn_of_rounding(scenario)
        if person is not None and not (isinstance(person, type) and issubclass(person, Person)):
            raise bad_key("person", f"must be a subclass of abm.Person, not an instance; got {person!r}")
        seed = chosen_seed(None) if rng is None else whole_number("rng", rng, least=0)
        for_numpy, for_python = stream(seed, _replicate).spawn(2)
        super().__init__(rng=np.random.default_rng(for_numpy))
        self.random.seed(for_python.generate_state(8).tobytes())  # Mesa would use a mere 31 bits
        self.scenario = scenario
        rules = scenario.rules
        self._run_seed, self._guard, self._record = seed, _guard, record
        self._person = person or Person
        self._ledger, self._row = _ledger or (Ledger.zeros(rules, scenario.times, 1), 0)
        self._reports = self._entries = self._infections = 0

        # With a ledger the run is `abm.run`'s, and the user never holds one of its people.
        asks = bool(rules.clocks) or not (_ledger and is_plain(self._person))
        self._registry = registry = Registry(rules, self.random, asks=asks)
        spells = self._ledger.spells[self._row] if self._ledger.spells else None
        self._clocks = Clocks(registry, scenario.times, spells) if rules.clocks else None
        self._traits = Traits(registry, scenario.trait) if scenario.trait else None
        count_partners = self._ledger.partners.size > 0
        self._layers = [
            LastingLayer(registry, index, count_partners=count_partners)
            if layer.lasts
            else LayerState(registry, index)
            for index, layer in enumerate(registry.period.layers)
        ]
        self._lasting = [layer for layer in self._layers if isinstance(layer, LastingLayer)]
        self._engine = Engine(registry, self._traits, self._layers, Names("layer", scenario.partnerships))
        registry.observers += self._layers
        self._gillespie = Gillespie(registry, self._check)
        self._take_up_rules()
        for period in rules.periods[1:]:
            registry.agenda.add(period.start, self._enter_period)
        with collector_paused():
            self._populate()
        self._open_journal()
        self.datacollector = mesa.DataCollector(
            {"time": "now", "people": "size", "prevalence": "prevalence", "infections": "infections"}
        )
        self._report()

    @property
    def now(self) -> float:
        """The time, in the scenario's unit."""
        return self._registry.now

    @property
    def size(self) -> int:
        """The number of people."""
        return self._registry.size

    @property
    def counts(self) -> Ints:
        """People by group and state."""
        return self.scenario.rules.space.by_state(self._registry.counts())

    @property
    def prevalence(self) -> float:
        """The infected share of all people, and 0 if there are none."""
        space = self.scenario.rules.space
        return int((self._registry.counts().reshape(-1, space.stages) @ space.infected).sum()) / max(
            self.size, 1
        )

    @property
    def infections(self) -> int:
        """New infections in the last interval."""
        return self._infections

    @property
    def journal(self) -> Journal:
        """The ``partnerships`` and ``transmissions`` of the last interval."""
        if self._registry.journal is None:
            raise bad_key("record", "is off, so there is no journal; use Population(..., record=True)")
        return self._registry.journal

    def step(self) -> None:
        """Advance to the next reporting time. After the scenario's end, do nothing."""
        if self._reports == len(self.scenario.times):
            return
        until, times = float(self.scenario.times[self._reports]), self._ledger.times
        self._open_journal()
        self._infections = 0
        for time in times[self._entries : np.abs(times - until).argmin()].tolist():
            self._gillespie.advance(time)
            self._write_entry()
        self._gillespie.advance(until)
        if self._person.step is not Person.step:
            for person in self.random.sample(self._registry.people(), self.size):
                if person.present:
                    person.step()
        self._report()

    def results(self) -> Runs:
        """The finished run, in the form that `abm.run` gives."""
        if self._reports < len(self.scenario.times):
            raise RuntimeError(f"the run has only reached time {self.now:g}; finish it with run_model()")
        return Runs(self.scenario, self._run_seed, "mesa", self._ledger.batch())

    def _newcomer(self, cell: int) -> Person:
        return self._person(self, *self._registry.names_of(cell))

    def _populate(self) -> None:
        registry = self._registry
        start, people = opening(registry.rules, self.rng), []
        for cell, count in enumerate(start.people.tolist()):
            first_stage = cell - cell % registry.stages + registry.first_stage[registry.state_of[cell]]
            group, state = registry.names_of(cell)
            for made in range(count):
                if not made % _CHECK_EVERY:
                    self._check()
                people.append(person := self._person(self, group, state))
                if cell != first_stage == person._cell and person.present:  # after a burn-in
                    registry.move(person, cell, NONE)
        for layer in self._lasting:
            for one, other in start.pairs[layer.index].tolist():
                layer.resume(people[one], people[other])
            self._check()
        for ended, index, (one, other) in start.formers.tolist():
            self._layers[index].recall(people[one], people[other], ended)
        registry.clear_flows()
        self._clear_counts()
        registry.starting = False
        registry.clocks = self._clocks
        if self._clocks:
            self._clocks.begin(self.rng)

    def _enter_period(self) -> None:
        self._settle()
        self._registry.enter(self.scenario.rules.period_at(self.now))
        self._take_up_rules()
        if self._clocks:
            self._clocks.begin(self.rng)

    def _take_up_rules(self) -> None:
        for layer in self._layers:
            layer.enter()
        if self._traits:
            self._traits.enter(self._layers)
        if self._clocks:
            timed = self._registry.period.by_clock
            self._clocks.enter(PersonalMoves(self._registry, self._layers, self._newcomer, timed))
        mixings = [] if self._traits else [layer.mixing for layer in self._layers]
        self._gillespie.enter(list(self._processes()), mixings)

    def _processes(self) -> Iterator[Process]:
        """All that can happen. Partnerships that take no time and do not transmit are left out if unseen."""
        registry, traits = self._registry, self._traits
        seen = self._record or self._person.form_partnership is not Person.form_partnership
        if traits:
            yield MovesByTrait(traits, self._layers, self._newcomer)
        else:
            yield PersonalMoves(registry, self._layers, self._newcomer, ~registry.period.by_clock)
        for layer in self._layers:
            thinned = not (seen or layer.look_back or isinstance(layer, LastingLayer))
            if traits:
                yield ContactsByTrait(traits, layer, thinned=thinned)
            elif thinned:
                yield from (
                    contacts.Transmissions(layer, each) for each in range(len(registry.infections.event))
                )
            else:
                yield contacts.Meetings(layer)
        for layer in self._lasting:
            yield from (contacts.Acts(layer), contacts.Endings(layer))

    def _settle(self) -> None:
        """Check the values, and bring the time under a compromise up to date."""
        self._registry.values.at(self.now)
        for layer in self._layers:
            if isinstance(layer.mixing, HeldMixing):
                layer.mixing.settle()

    def _open_journal(self) -> None:
        if self._record:
            self._start_journal()

    def _start_journal(self) -> None:
        registry = self._registry
        ongoing = [each for layer in self._lasting for each in registry.rosters.members[layer.ongoing]]
        registry.journal = Journal(ongoing, status_rows=sorted(map(registry.status, registry.people())))

    def _clear_counts(self) -> None:
        self._registry.clear_events()
        for layer in self._lasting:
            layer.clear_counts()

    def _write_entry(self) -> None:
        """Fill in the ledger for the next of its times."""
        registry, ledger, entry = self._registry, self._ledger, (self._row, self._entries)
        ledger.counts[entry], ledger.events[entry] = registry.counts(), registry.events
        self._infections += sum(sum(registry.events[each]) for each in registry.rules.infection_events)
        for index, layer in enumerate(self._lasting):
            ledger.partnerships[entry][index] = layer.counts
            if ledger.partners.size:
                layer.write_partners(ledger.partners[entry][index])
        self._clear_counts()
        self._entries += 1

    def _report(self) -> None:
        registry, ledger = self._registry, self._ledger
        self._settle()
        self._write_entry()
        self._reports += 1
        if self._reports == len(self.scenario.times):
            ledger.flows[self._row] = registry.inflow[:NONE], registry.outflow[:NONE]
            for layer in self._layers:
                ledger.mixing_time[self._row, layer.index] = layer.mixing_time
            if self._clocks:
                self._clocks.finish()
            self.running = False
        self.datacollector.collect(self)
        self._check()

    def _check(self, events: int = 0) -> None:
        if self._guard:
            self._guard.check(self.now, self.size, events)
