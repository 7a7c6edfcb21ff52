"""Whole runs of the Mesa model, for `abm.run` and for recording."""

import math
from contextlib import nullcontext

import numpy as np

from abm.guard import Guard
from abm.history import IMPORTED, NOTIFICATION, PARTNERSHIP, STATUS, TRANSMISSION, History
from abm.mesa_engine.person import Person, is_plain
from abm.mesa_engine.population import Population, collector_paused
from stimix.errors import bad_key
from stimix.results.ledger import Ledger
from stimix.scenario import Scenario


def simulate(
    scenario: Scenario,
    seed: int,
    indices: range,
    guard: Guard,
    ledger: Ledger,
    person: type[Person] | None = None,
) -> None:
    """Run the replicates with these indices, into the ledger's rows."""
    for row, index in enumerate(indices):
        with collector_paused() if is_plain(person or Person) else nullcontext():
            Population(
                scenario, rng=seed, person=person, _replicate=index, _guard=guard, _ledger=(ledger, row)
            ).run_model()


class _Recording(Population):
    """Keeps one journal over a window of time, in place of one for each interval."""

    def _open_journal(self) -> None:
        """Leave that to the window."""

    def run_window(self, start: float, end: float) -> None:
        self._registry.agenda.add(start, self._start_journal)
        self._registry.agenda.add(end, self._close_journal)
        self.run_model()

    def _close_journal(self) -> None:
        self.kept = self.journal
        self._registry.journal = None


def record(
    scenario: Scenario, seed: int, start: float, end: float, guard: Guard, person: type[Person] | None = None
) -> History:
    """Run once with every partnership simulated, and keep the window. The run is the same for any window."""
    time = scenario.time
    if not time.start <= start <= end <= time.end:
        raise bad_key("window", f"{start:g} to {end:g} must lie within {time.start:g} to {time.end:g}")
    population = _Recording(scenario, rng=seed, person=person, record=True, _guard=guard)
    population.run_window(start, end)
    journal = population.kept
    layers = {name: index for index, name in enumerate(scenario.partnerships)}
    partnerships = np.fromiter(
        (
            (p.person.number, p.partner.number, *p.first_groups, layers[p.layer], p.start, p.end)
            for p in journal.partnerships
        ),
        PARTNERSHIP,
    )
    partnerships["end"][partnerships["end"] > end] = math.inf
    transmissions = np.fromiter(
        (
            (
                at,
                giver.number if giver else IMPORTED,
                target.number,
                layers[name] if name else IMPORTED,
                infection,
            )
            for (at, giver, target, name), infection in zip(
                journal.transmissions, journal.infection_events, strict=True
            )
        ),
        TRANSMISSION,
    )
    statuses = np.array(journal.status_rows, STATUS)
    arrays = population.results().arrays
    notifications = np.array(journal.notification_rows, NOTIFICATION)
    return History(
        scenario, seed, "mesa", start, end, statuses, partnerships, transmissions, arrays, notifications
    )
