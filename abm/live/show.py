"""The model behind the page: a `Population`, and what the pictures need to remember of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.live.sliders import Sliders
from abm.mesa_engine.events import Partnership
from abm.mesa_engine.population import Population
from abm.networks.layout import Seats
from abm.networks.scene import Scene
from abm.networks.timeline import default_trail
from stimix import Scenario, ScenarioError
from stimix.model.strains import strains_of
from stimix.plumbing.arrays import Floats
from stimix.results.margins import By, Margins


@dataclass(frozen=True)
class Setup:
    """What the page is given. ``ode`` returns people by reporting time, group and state."""

    sliders: Sliders
    seed: int
    ode: Callable[[Scenario], Floats]
    ode_label: str
    by: By = None


class Show(mesa.Model):
    """Mesa's page makes a new one at each Reset, with the sliders' values as keywords."""

    def __init__(
        self,
        setup: Setup,
        transmission: float | None = None,
        assortativity: float | None = None,
        population: int | None = None,
    ) -> None:
        super().__init__(rng=setup.seed)
        given = {"transmission": transmission, "assortativity": assortativity, "population": population}
        self.setup, self.problem = setup, ""
        self.values: dict[str, Any] = {
            name: slider["value"] if given[name] is None else given[name]
            for name, slider in setup.sliders.ranges.items()
        }
        try:
            self._begin(setup.sliders.applied(self.values))
        except ScenarioError as error:
            self.problem, self.running = f"These values cannot be run: {error}", False
            self._begin(setup.sliders.scenario)

    def _begin(self, scenario: Scenario) -> None:
        self.expected = self.setup.ode(scenario)
        self.people = Population(scenario, rng=self.setup.seed, record=True)
        self.margins = Margins.of_network(scenario, self.setup.by)
        self._strains = strains_of(scenario.rules)
        self.seats = Seats(len(self.margins))
        self.counts: list[Floats] = []
        self._passed: dict[Partnership, int] = {}  # with the strain
        self._look()

    def step(self) -> None:
        """Advance one reporting interval."""
        if self.running:
            self.people.step()
            self.running = self.people.running
            self._look()

    def _look(self) -> None:
        """Take a `Scene` now, since the page may draw it while the next step is under way."""
        people, scenario, now = self.people, self.people.scenario, self.people.now
        trail = min(default_trail(scenario, now), scenario.time.report_every)
        shown = [
            each
            for each in people.journal.partnerships
            if (each.end == math.inf or each.end == each.start > now - trail)
            and each.person.present
            and each.partner.present
        ]
        sent = {
            (frozenset(pair), layer): (time, int(self._strains.of_event[event]))
            for (time, *pair, layer), event in zip(
                people.journal.transmissions, people.journal.infection_events, strict=True
            )
        }
        self._passed = {each: self._passed[each] for each in shown if each in self._passed}
        for each in shown:
            time, strain = sent.get((frozenset((each.person, each.partner)), each.layer), (-math.inf, 0))
            if each.start <= time <= each.end:
                self._passed.setdefault(each, strain)

        def index(names: Any) -> dict[str, int]:
            return {name: number for number, name in enumerate(names)}

        groups = dict(zip(scenario.groups.names, self.margins.stratum.tolist(), strict=True))
        states, layers = index(scenario.disease.states), index(scenario.partnerships)
        everyone = pd.DataFrame(
            [(person.number, groups[person.group], states[person.state]) for person in people.agents],
            columns=["person", "group", "state"],
            dtype=int,
        )
        links = pd.DataFrame(
            [(each.person.number, each.partner.number, layers[each.layer]) for each in shown],
            columns=["person", "partner", "layer"],
            dtype=int,
        ).assign(passed=[now if each in self._passed else math.inf for each in shown])
        links["strain"] = np.array([self._passed.get(each, 0) for each in shown], int)
        self.counts = [*self.counts, people.counts.astype(float)]
        self.scene = Scene(scenario, self.margins, now, trail, everyone.set_index("person"), links)
