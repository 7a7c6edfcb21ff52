"""Running the chains until they agree, or until the budget ends."""

from __future__ import annotations

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from abm.streams import chosen_seed
from compare.calibration import checkpoint
from compare.calibration.chains import CHAINS, FIRST_SOLVES, Chains
from compare.calibration.diagnostics import Mixed
from compare.calibration.peaks import Search, first_tries, search
from compare.calibration.posterior import Posterior
from compare.calibration.result import Sample
from compare.calibration.workers import Workers
from stimix.errors import bad_key
from stimix.results.saved.disk import locked

_ROWS_PER_EFFECTIVE_DRAW = 10
_LEAST_ROWS = 4000  # with fewer, chance alone would keep R-hat above 1.01
_PREDICTED = 200  # draws behind the bands of a report
_CHECKS = 2  # solves, of the scenario as it is written and of a checkpoint
_MANY_PEAKS = (
    "The posterior has many peaks, and the last search still found more, so some may be missing. "
    "Compare the results of several seeds, or narrow the priors."
)
_log = logging.getLogger("stimix")


@dataclass(frozen=True)
class Goal:
    """The effective draws and the R-hat to reach, within a budget of solves."""

    draws: int
    r_hat: float
    budget: int

    @property
    def predictions(self) -> int:
        """The solves that are kept for the bands of the report."""
        return min(_PREDICTED, self.budget // 10)

    @property
    def for_sampling(self) -> int:
        return self.budget - self.predictions - _CHECKS

    def check_budget(self, unknowns: int) -> None:
        """Raise unless the budget gives the chains a start and one round."""
        needed = first_tries(unknowns) + FIRST_SOLVES
        least = next(each for each in count(needed) if replace(self, budget=each).for_sampling >= needed)
        if self.budget < least:
            raise bad_key(
                "max_solves",
                f"is {self.budget:,}, too few even to start the chains; give {least} or more. "
                "To converge, they need thousands",
            )

    def __str__(self) -> str:
        return (
            f"R-hat is at most {self.r_hat:g} with {self.draws:,} effective draws, "
            f"or {self.budget:,} solves are spent"
        )


def from_posterior(
    posterior: Posterior, workers: Workers, seed: int | None, goal: Goal, folder: Path | None
) -> Sample:
    """Draws from the chains, which are kept in ``folder`` after every round."""
    with ExitStack() as stack:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder))
        saved = checkpoint.read(folder, posterior, seed) if folder else None
        chains, found = (
            _resumed(saved, posterior, workers, goal) if saved else _begun(seed, posterior, workers, goal)
        )
        while True:
            if folder and found.complete:  # or else a larger budget must search again
                checkpoint.write(folder, posterior.scenario, chains, workers.tally, found.exhaustive)
            kept = chains.kept(max(goal.draws * _ROWS_PER_EFFECTIVE_DRAW, _LEAST_ROWS) // CHAINS)
            mixed, spent = Mixed.of(posterior.values(chains.points[:, kept])), workers.tally.solves
            _log.info(status := f"{spent:,} solves: {mixed}")
            if mixed.enough(goal.draws, goal.r_hat) or spent + CHAINS * chains.next_round > goal.for_sampling:
                break
            chains = chains.extended(workers, status)
    converged = found.complete and mixed.enough(goal.draws, goal.r_hat)
    verdict = f"The {CHAINS} chains converged after {spent:,} solves: {mixed}."
    if not converged:
        lack = f"{mixed}, where {goal.r_hat:g} and {goal.draws:,} are needed"
        verdict = (
            f"The chains had NOT converged when the budget of {goal.budget:,} solves ended: "
            f"{lack if found.complete else 'it cut the search for peaks short'}. "
            "Do not rely on the intervals; raise --max-solves "
            f"(max_solves= in Python){', and the chains go on from here' * bool(folder and found.complete)}."
        )
    points, heights = chains.points[:, kept], chains.taken.log_densities[:, kept]
    best = points.reshape(heights.size, -1)[heights.argmax()]
    notes = (_MANY_PEAKS,) if found.complete and not found.exhaustive else ()
    return Sample(chains.seed, points, best, mixed, converged, verdict, workers.tally, notes)


def _begun(seed: int | None, posterior: Posterior, workers: Workers, goal: Goal) -> tuple[Chains, Search]:
    seed = chosen_seed(seed)
    _log.info(f"Running {CHAINS} chains with seed {seed}, until {goal}.")
    found = search(posterior, workers, np.random.default_rng(seed), goal.for_sampling - FIRST_SOLVES)
    return Chains.begun(seed, found.peaks, workers), found


def _resumed(
    saved: checkpoint.Saved, posterior: Posterior, workers: Workers, goal: Goal
) -> tuple[Chains, Search]:
    """Chains that come from a less thorough search go on only if it missed no peak."""
    chains, workers.tally = saved.chains, saved.tally
    _log.info(f"Resuming the chains of seed {chains.seed}, until {goal}.")
    if saved.exhaustive is not None:
        return chains, Search(chains.peaks, complete=True, exhaustive=saved.exhaustive)
    limit = goal.for_sampling - FIRST_SOLVES
    if workers.tally.solves + first_tries(len(posterior.priors)) > limit:
        return chains, Search(chains.peaks, complete=False, exhaustive=False)
    found = search(posterior, workers, np.random.default_rng(chains.seed), limit)
    if found.complete and not found.peaks.is_covered_by(chains.peaks):
        _log.info("They have missed a peak of the posterior, and start again.")
        chains = Chains.begun(chains.seed, found.peaks, workers)
    return chains, found
