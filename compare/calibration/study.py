"""From priors and data to draws from the posterior."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abm.pools import core_count
from abm.streams import chosen_seed, whole_number
from compare.calibration.chains import CHAINS
from compare.calibration.comparison import with_own_data
from compare.calibration.diagnostics import MOST_R_HAT
from compare.calibration.posterior import TOLERANCE, Posterior, Tally
from compare.calibration.predictions import Predicted, predicted
from compare.calibration.result import Calibration, Sample, calibration
from compare.calibration.sampling import Goal, from_posterior
from compare.calibration.workers import Workers, workers_for
from compare.studies.base import number, warn_if_inexact
from stimix import Scenario, ScenarioError, StimixWarning
from stimix.errors import bad_key
from stimix.loading.files import as_scenario

_FIRST_VALID = 1000  # draws from the priors, within which one must be valid


def calibrate(
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
    effective_draws: int = 400,
    max_r_hat: float = MOST_R_HAT,
    max_solves: int = 200_000,
    prior_only: bool = False,
    workers: int | None = None,
    client: Any = None,
    out: str | Path | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Sample the posterior of a scenario's ``[priors]``, given its ``[data]``, on the ODE.

    Args:
        seed: Without it, one is drawn and kept as ``.seed``. The result does not depend on the workers.
        effective_draws: The chains run until each parameter has so many.
        max_r_hat: And until none has a larger R-hat.
        max_solves: The most solves of the ODE in all. If they end first, that gives a warning.
        prior_only: Draw from the priors alone, to see what they predict. It needs no data.
        workers: How many cores to use. By default, all.
        client: A Dask client, or its scheduler's address, to run on a cluster.
        out: A folder to keep the chains in as they grow. The same call again resumes or extends them.
        progress: Whether to show a bar. By default, only in a terminal.
    """
    scenario = as_scenario(scenario)
    goal = Goal(
        whole_number("effective_draws", effective_draws, least=50),
        number("max_r_hat", max_r_hat),
        whole_number("max_solves", max_solves, least=1),
    )
    if not 1 < goal.r_hat <= 1.1:
        raise bad_key("max_r_hat", f"must be above 1 and at most 1.1, such as {MOST_R_HAT}; got {max_r_hat}")
    if client is not None and workers is not None:
        raise bad_key("workers", "has no effect on a cluster; leave it out")
    posterior, cores = Posterior(scenario), min(core_count(workers), CHAINS)
    seed = None if seed is None else chosen_seed(seed)
    if not prior_only:
        with_own_data(scenario, ", or see what the priors predict with --prior-only (prior_only=True)")
        goal.check_budget(len(posterior.priors))
    warn_if_inexact(scenario)
    with suppress(ScenarioError):  # this gives its warnings once, and compiles once for all workers
        posterior.comparison.predicted(scenario, TOLERANCE)
    with workers_for(scenario, cores, client, progress) as pool:
        if prior_only:
            sample, predictions = _from_priors(posterior, pool, chosen_seed(seed), goal.draws, goal.budget)
        else:
            sample = from_posterior(posterior, pool, seed, goal, None if out is None else Path(out))
            sample, predictions = _with_predictions(sample, pool, goal.predictions)
    if not sample.converged:
        warnings.warn(sample.verdict, StimixWarning, stacklevel=2)
    return calibration(posterior, sample, predictions)


def _with_predictions(sample: Sample, workers: Workers, count: int) -> tuple[Sample, list[Predicted]]:
    points, workers.tally = sample.rows, Tally()
    chosen = np.random.default_rng(sample.seed).permutation(len(points))[:count]
    found = [each for each in predicted(workers, points[chosen]) if each]
    sample.tally.solves += len(chosen)
    if workers.tally.invalid:
        note = (
            f"{len(chosen) - len(found)} of {len(chosen)} draws cannot be followed to the end of the run, "
            f"and the bands leave them out. For example, {workers.tally.commonest}."
        )
        sample = replace(sample, notes=(*sample.notes, note))
    return sample, found


def _from_priors(
    posterior: Posterior, workers: Workers, seed: int, wanted: int, budget: int
) -> tuple[Sample, list[Predicted]]:
    rng, tally = np.random.default_rng(seed), workers.tally
    valid: list[tuple[Any, Predicted]] = []
    while count := min(wanted - len(valid), (budget if valid else min(budget, _FIRST_VALID)) - tally.solves):
        points = rng.standard_normal((count, len(posterior.priors)))
        valid += [(z, each) for z, each in zip(points, predicted(workers, points), strict=True) if each]
    if not valid:
        raise tally.all_invalid()
    points, enough = np.array([z for z, _ in valid]), len(valid) == wanted
    verdict = f"{len(valid):,} draws from the priors alone; the data were not used."
    verdict += f" The budget of {budget:,} solves ended before there were {wanted:,}." * (not enough)
    central = points[np.square(points).sum(axis=1).argmin()]
    return Sample(seed, points[None], central, None, enough, verdict, tally), [each for _, each in valid]
