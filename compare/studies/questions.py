"""Putting one question about some outcomes to the ODE and to the agents."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from abm.ledgers import read_ledgers
from abm.running import warn_of_lost_phi
from compare.studies.base import Agents
from compare.studies.outcome import Outcome, counting
from compare.studies.spreading import spread
from ode.integration import TOLERANCE
from ode.solution import Method
from stimix import Scenario
from stimix.formulas.timing import with_edges
from stimix.plumbing.arrays import Floats, Ints
from stimix.results.ledger import Ledger
from stimix.results.points import Course
from stimix.results.totals import Windows
from stimix.scenario import warn_of_rounding

Variant = Callable[[int], Scenario]
"""From the index of a draw or a replicate to its scenario."""

Side = tuple[Scenario, Variant | None]
"""One of the scenarios that a study compares, and what it is under each draw."""

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Answered(Generic[Answer]):
    """For some replicates, which are the first axis of each array."""

    answer: Answer
    signatures: Ints  # by reporting time: two runs with the same counts then have the same number
    without_phi: Floats  # by layer

    def __len__(self) -> int:
        return len(self.signatures)


@dataclass(frozen=True, eq=False)
class Question:
    """The totals of some outcomes from the first of the rising ``times`` to each, or their values at each.

    ``outcomes`` are by the name of the argument that gave them, for messages.
    """

    outcomes: Mapping[str, str]
    times: Floats
    by: tuple[str, ...] = ()
    discount: float = 0.0
    in_total: bool = True
    own_size: bool = False  # whether infections too count at the scenario's own size, as formulas do

    def counting(self, scenario: Scenario) -> Scenario:
        """See `counting`."""
        return counting(scenario, self.outcomes.items())

    def answer(self, scenario: Scenario, course: Course) -> Floats:
        """By outcome, time and stratum, after any axes that the course has before time."""
        outcomes = (
            Outcome(scenario, name, self.by, key=key, own_size=self.own_size)
            for key, name in self.outcomes.items()
        )
        if self.in_total:
            return np.stack([each.so_far(course, self.times, self.discount) for each in outcomes], axis=-3)
        return np.stack([each.at(course, self.times) for each in outcomes], axis=-3)

    def on_ode(self, scenario: Scenario, tolerance: float = TOLERANCE) -> Floats:
        """By outcome, time and stratum."""
        scenario = self.counting(scenario)
        return self.answer(scenario, Method(tolerance).course(scenario, self._times_read(scenario)))

    def on_agents(
        self, agents: Agents, scenario: Scenario, variant: Variant | None = None
    ) -> tuple[Floats, Ints]:
        """The answers by replicate, and the replicates' signatures."""
        first = self.counting(variant(0) if variant else scenario)
        times = close_times(first, self._times_read(first), self.answer)
        parts = read_runs(
            agents, first, variant and (lambda run: self.counting(variant(run))), times, self.answer
        )
        return np.concatenate([each.answer for each in parts]), np.concatenate(
            [each.signatures for each in parts]
        )

    def all_on_ode(self, sides: Sequence[Side], draws: int, workers: int | None) -> Iterator[Floats]:
        """For each draw: by outcome, time, stratum and scenario."""

        def solved(draw: int) -> Floats:
            own = (variant(draw) if variant else scenario for scenario, variant in sides)
            return np.stack([self.on_ode(each) for each in own], axis=-1)

        return spread(solved, range(draws), workers)

    def all_on_agents(self, agents: Agents, sides: Sequence[Side]) -> tuple[Floats, tuple[Ints, ...]]:
        """By replicate, outcome, time, stratum and scenario; and each scenario's signatures."""
        answers, signatures = zip(*(self.on_agents(agents, *side) for side in sides), strict=True)
        return np.stack(answers, axis=-1), signatures

    def _times_read(self, scenario: Scenario) -> Floats:
        if self.in_total:
            return self.times
        return np.union1d(self.times, Windows.since_reports(scenario, self.times).starts)


def close_times(scenario: Scenario, times: Floats, answer: Callable[[Scenario, Course], object]) -> Floats:
    """These times, the reporting times, and all others at which the ODE is needed for an answer."""
    asked = [times]

    def solve(more: Floats) -> Course:
        asked.append(more)
        return replace(Method().course(scenario, more), solve=solve)

    answer(scenario, solve(times))
    return with_edges(np.union1d(scenario.times, times), np.concatenate(asked))


def read_runs(
    agents: Agents,
    scenario: Scenario,
    variant: Variant | None,
    times: Floats,
    answer: Callable[[Scenario, Course], Answer],
) -> list[Answered[Answer]]:
    """The answers for the runs of `abm.run`, a few at a time. ``times`` hold the reporting times."""
    warn_of_rounding(scenario, agents.said)
    parts = read_ledgers(
        scenario,
        agents.replicates,
        partial(_answered, answer),
        times=times,
        seed=agents.seed,
        engine=agents.engine,
        workers=agents.workers,
        progress=agents.progress,
        variant=variant,
    )
    warn_of_lost_phi(scenario, np.concatenate([each.without_phi for each in parts]))
    return parts


def _answered(
    answer: Callable[[Scenario, Course], Answer], scenario: Scenario, ledger: Ledger, indices: range
) -> Answered[Answer]:
    counts = scenario.rules.space.by_state(ledger.counts)
    reported = counts.reshape(*counts.shape[:2], -1)[:, np.searchsorted(ledger.times, scenario.times)]
    signatures = reported @ np.random.default_rng(0).integers(2**62, size=reported.shape[-1])
    found = answer(scenario, Course(ledger.times, counts, ledger.events))
    return Answered(found, signatures, ledger.mixing_time[..., 1])
