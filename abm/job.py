"""What a worker needs to run replicates."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import stimix
from abm.guard import Guard
from stimix.model.capabilities import Reader, why_not
from stimix.results.batch import Batch
from stimix.results.ledger import Ledger

if TYPE_CHECKING:
    from abm.mesa_engine.person import Person

ENGINES = ("compiled", "mesa")


@dataclass(frozen=True)
class Job:
    """It holds the whole scenario, so a worker needs none of its files."""

    scenario: stimix.Scenario
    seed: int
    engine: str
    guard: Guard
    person: type[Person] | None = None
    version: str = stimix.__version__
    variant: Callable[[int], stimix.Scenario] | None = None  # a replicate's own scenario, by its index

    def run(self, indices: range) -> tuple[Batch, float]:
        """The replicates with these indices, and the seconds that they took."""
        if self.version != stimix.__version__:
            raise stimix.ScenarioError(
                f"a worker has stimix {stimix.__version__}; install {self.version} there"
            )
        began = time.perf_counter()
        return self._simulate(indices), time.perf_counter() - began

    def _simulate(self, indices: range) -> Batch:
        batches = []
        for scenario, some in self._by_scenario(indices):
            ledger = Ledger.zeros(scenario.rules, scenario.times, len(some))
            self._fill(scenario, ledger, some)
            batches.append(ledger.batch())
        return Batch.joined(batches)

    def _by_scenario(self, indices: range) -> Iterable[tuple[stimix.Scenario, range]]:
        """The replicates, in stretches that share a scenario."""
        if variant := self.variant:
            return ((variant(index), range(index, index + 1)) for index in indices)
        return [(self.scenario, indices)]

    def _fill(self, scenario: stimix.Scenario, ledger: Ledger, indices: range) -> None:
        """Run the replicates with these indices into the ledger's rows."""
        task = scenario, self.seed, indices, self.guard, ledger
        if self.engine == "mesa":
            from abm.mesa_engine import driver

            driver.simulate(*task, self.person)
        elif why_not(Reader.KERNEL, scenario.rules):
            from abm.compiled import partnered

            partnered.simulate(*task)
        else:
            from abm.compiled import instantaneous

            instantaneous.simulate(*task)
