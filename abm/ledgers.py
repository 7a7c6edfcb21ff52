"""Replicates in full detail, each cut down in its worker to what the caller needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from abm import pools
from abm.budget import guard_for
from abm.job import Job
from abm.running import check_arguments
from abm.scheduling import finished_batches
from stimix import Scenario
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import progress_bar
from stimix.results.ledger import Ledger

if TYPE_CHECKING:
    from abm.mesa_engine.person import Person

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class _ReadingJob(Job):
    times: Floats = field(kw_only=True)
    partners: bool = field(kw_only=True)
    spells: bool = field(kw_only=True)
    read: Callable[[Scenario, Ledger, range], object] = field(kw_only=True)

    def _simulate(self, indices: range) -> Any:
        kept = []
        for scenario, some in self._by_scenario(indices):
            ledger = Ledger.zeros(
                scenario.rules, self.times, len(some), partners=self.partners, spells=self.spells
            )
            self._fill(scenario, ledger, some)
            kept.append(self.read(scenario, ledger, some))
        return kept


def read_ledgers(
    scenario: Scenario,
    replicates: int,
    read: Callable[[Scenario, Ledger, range], Kept],
    *,
    times: Floats,
    partners: bool = False,
    spells: bool = False,
    seed: int,
    engine: str,
    person: type[Person] | None = None,
    workers: int | None,
    progress: bool | None,
    variant: Callable[[int], Scenario] | None = None,
) -> list[Kept]:
    """Run the replicates that `run` would, and return what ``read`` keeps of each few of them, in order.

    ``read`` is given their `Ledger` and their indices.
    ``variant`` gives each replicate a scenario of its own, by its index.
    """
    check_arguments(engine, person)
    guard = guard_for(scenario, engine)
    job = _ReadingJob(
        scenario,
        seed,
        engine,
        guard,
        person,
        variant=variant,
        times=times,
        partners=partners,
        spells=spells,
        read=read,
    )
    one = Ledger.zeros(scenario.rules, times, 1, partners=partners)
    bytes_each = sum(each.nbytes for each in vars(one).values() if isinstance(each, np.ndarray))
    label, kept = f"{scenario.population:,} people{' on Mesa' * (engine == 'mesa')}", []
    with (
        pools.for_job(job, min(pools.core_count(workers), replicates)) as pool,
        progress_bar(label, replicates, shown=progress) as advance,
    ):
        for indices, part in finished_batches(pool, [range(replicates)], bytes_each):
            kept += cast("list[Kept]", part)
            advance(len(indices))
    return kept
