"""The runs of a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from abm.ledgers import read_ledgers
from compare.convergence.plan import FEWEST_REPLICATES, Planner
from compare.convergence.quadrature import Grid, counts_in_a_node
from compare.convergence.samples import Paths, Reader, Sample, thinned
from compare.convergence.twin import Twin, scaled
from stimix import Scenario
from stimix.plumbing.arrays import Ints
from stimix.results.margins import Margins

if TYPE_CHECKING:
    from abm import Person

_MOST_KEPT = 20_000_000  # counts in the paths of one sample, at four bytes each


@dataclass(frozen=True)
class Simulator:
    """Runs our agents. Each size and engine has random streams of its own."""

    seed: int
    workers: int | None
    progress: bool | None
    margins: Margins
    person: type[Person] | None = None
    outputs: Sequence[str] = ()

    def twin(self, scenario: Scenario) -> Twin:
        return Twin(scenario, self.margins, self._pilot)

    def sample(
        self,
        scenario: Scenario,
        engine: str,
        size: int,
        replicates: int,
        grid: Grid | None = None,
        steps: Ints | None = None,
    ) -> Sample:
        """Runs of the scenario at a size. With a ``grid``, their paths are kept for an audit."""
        resized = scaled(scenario, size)
        steps = thinned(np.arange(len(scenario.times))) if steps is None else steps
        nodes, stretches = (grid.nodes, grid.stretches) if grid else (np.empty(0), np.empty(0))
        partners = 0 < FEWEST_REPLICATES * len(nodes) * counts_in_a_node(scenario) <= 4 * _MOST_KEPT
        room = _MOST_KEPT // max(len(nodes) * counts_in_a_node(scenario, partners=partners), 1)
        parts = read_ledgers(
            resized,
            replicates,
            Reader(
                self.margins, steps, self.outputs, nodes, stretches, max(room, FEWEST_REPLICATES) * bool(grid)
            ),
            times=np.union1d(scenario.times, nodes),
            partners=partners,
            spells=bool(grid),
            seed=int(np.random.SeedSequence([self.seed, size, engine == "mesa"]).generate_state(1)[0]),
            engine=engine,
            person=self.person if engine == "mesa" else None,
            workers=self.workers,
            progress=self.progress,
        )
        return Sample(
            resized,
            self.margins,
            engine,
            steps,
            np.concatenate([part.values for part in parts]),
            float(np.concatenate([part.without_phi for part in parts]).mean(axis=0).max(initial=0.0)),
            {name: np.concatenate([part.outputs[name] for part in parts]) for name in self.outputs},
            Paths.joined([part.paths for part in parts if part.paths]) if grid else None,
            infections=np.concatenate([part.infections for part in parts]),
        )

    def like(self, other: Sample, scenario: Scenario, replicates: int) -> Sample:
        """Our own agents, at the size and with the cells of another program's."""
        ours = self.sample(scenario, "compiled", other.size, replicates, steps=other.steps)
        return replace(ours, values=ours.values[..., : other.values.shape[-1]])

    def _pilot(self, twin: Twin) -> Sample:
        return replace(self, outputs=()).sample(twin.scenario, "compiled", *Planner(twin, 1.0).pilot())


@dataclass(frozen=True, eq=False)
class Evidence:
    twin: Twin  # of the scenario that the agents ran
    simulator: Simulator
    grid: Grid  # of the samples that have paths
    ladder: Sequence[Sample]  # in rising order of size
    others: Sequence[Sample] = ()  # sizes that explain, and have no say in the verdict
    engines: tuple[Sample, Sample] | None = None  # Mesa and compiled, at one size
    outside: bool = False
    failed: Sequence[tuple[int, str]] = ()  # other sizes, at which the model broke down, and why
