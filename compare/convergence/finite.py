"""When the ODE can be trusted: the gap at finite sizes, and how much of it is early extinction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from compare.convergence.checks import squared_errors
from compare.convergence.judging import mean_prevalence
from compare.convergence.twin import Paired
from compare.convergence.words import percent, two_digits
from stimix.plumbing.arrays import Floats, ratio
from stimix.results import measures

STRICTER = 2.5
"""Times the tolerance: the share of the number infected by which the mean may be off, and of the runs that
may die out. By the population alone, an infection that 2% have could vanish unnoticed."""

_CLEAR = 4.0  # standard errors: the largest of many gaps is beyond this only if it is real


def _mean_and_error(gaps: Floats) -> tuple[Floats, Floats]:
    """The size of the mean over replicates, and its standard error."""
    error = np.sqrt(gaps.var(axis=0) / (len(gaps) - 1)) if len(gaps) > 1 else np.full(gaps.shape[1:], np.inf)
    return np.abs(gaps.mean(axis=0)), error


def _count_gaps(each: Paired) -> Floats:
    return each.gaps[..., : each.sample.counts.shape[-1]]


def _in_tolerances(each: Paired, tolerance: float) -> tuple[Floats, Floats]:
    """`_mean_and_error` of each count and of the number infected, as multiples of what is tolerated."""
    sample = each.sample
    agents, ode = (measures.infected(sample.scenario, x[..., -1, :]) for x in (sample.values, each.mean))
    infected = ratio(agents - ode, STRICTER * np.maximum(ode, ode.mean()))
    return _mean_and_error(np.hstack([_count_gaps(each).reshape(len(agents), -1), infected]) / tolerance)


def trusted_population(sizes: Sequence["Extinction"], tolerance: float) -> int:
    """The size above which the mean counts, the number infected and the runs that die out are tolerable.

    A gap that is clear of the noise is followed up as 1/N, and the chance of dying out as a power of N, but
    not beyond a size that was seen to be good. So the answer is above every size that was seen to be bad.
    Where none was, the smallest size stands in, with all of its noise counted as gap.
    """
    most_lost, needed, good = min(STRICTER * tolerance, 0.5), list[float](), list[int]()
    for each in sizes:
        size, (gap, error) = each.runs.sample.size, _in_tolerances(each.runs, tolerance)
        dying = math.log(most_lost) / math.log(each.lost) if each.lost else 0.0
        if (excess := max(float(gap[gap > _CLEAR * error].max(initial=0.0)), dying)) > 1:
            needed, good = [*needed, size * excess], []
        elif (gap + 2 * error).max() <= 1:
            good.append(size)
    smallest = sizes[0].runs
    unseen = smallest.sample.size * max(_in_tolerances(smallest, tolerance)[0].max(), 1.0)
    return min([two_digits(max(needed or [unseen])), *good])


def _horizon(each: Paired) -> int:
    """Extinction is early up to the last step with half the ODE's peak, or to the end if it never rises."""
    infected = measures.infected(each.sample.scenario, each.mean[:, -1])
    rises = infected.max() > infected[0]
    return int(np.flatnonzero(infected >= infected.max() / 2)[-1]) if rises else len(infected) - 1


@dataclass(frozen=True, eq=False)
class Extinction:
    """Early extinction at one size."""

    runs: Paired
    step: int
    predicted: float  # NaN if there is no prediction

    @classmethod
    def of(cls, runs: Paired) -> "Extinction":
        step = _horizon(runs)
        return cls(runs, step, runs.prediction.twin.extinction(runs.sample.size, by=runs.sample.times[step]))

    @property
    def died(self) -> np.ndarray:
        """By replicate."""
        return measures.infected(self.runs.sample.scenario, self.runs.sample.counts[:, self.step, -1]) == 0

    @property
    def lost(self) -> float:
        """The share of runs that die out, as seen or predicted, while the infection lives on in the ODE."""
        infected = measures.infected(self.runs.sample.scenario, self.runs.mean[:, -1])
        share = float(np.fmax(self.died.mean(), self.predicted))
        return min(share, 1 - 1 / (len(self.died) + 1)) if infected[self.step] > infected.max() / 100 else 0.0

    @property
    def prevalence(self) -> dict[str, Floats]:
        """Everyone's prevalence through time: of the ODE, of all runs, and of those that survived, if any."""
        sample = self.runs.sample
        shares = measures.prevalence_if_any(sample.scenario, sample.counts[:, :, -1])
        ode = measures.prevalence(sample.scenario, self.runs.mean[:, -1, : sample.counts.shape[-1]])
        survivors = {} if self.died.all() else {"survivors": mean_prevalence(shares[~self.died])}
        return {"ode": ode, "all": mean_prevalence(shares)} | survivors

    def explanation(self) -> str:
        sample, curves = self.runs.sample, self.prevalence
        if not curves["ode"].any() and not np.nansum(curves["all"]):
            return f"At {sample.size:,} people nobody is ever infected, in the ODE or among the agents."
        step = int(np.nanargmax(np.abs(curves["all"] - curves["ode"])))
        survivors = (
            f" ({percent(curves['survivors'][step], 3)} given survival)" if 0 < self.died.mean() < 1 else ""
        )
        error = np.sqrt(self.predicted * (1 - self.predicted) / sample.replicates) + 1 / sample.replicates
        later = (
            ", as it leaves out the runs that took off and died out later"
            if self.died.mean() > self.predicted + 3 * error
            else ""
        )
        named = sample.scenario.time.calendar.named
        theory = f"; the branching process predicts {self.predicted:.1%}{later}"
        return (
            f"At {sample.size:,} people the infection had died out by {named(sample.times[self.step])} in "
            f"{self.died.sum():,} of {sample.replicates:,} runs ({self.died.mean():.1%})"
            f"{'' if math.isnan(self.predicted) else theory}. Prevalence is furthest from the ODE at "
            f"{named(sample.times[step])}: {percent(curves['all'][step], 3)} on average{survivors}, "
            f"against the ODE's {percent(curves['ode'][step], 3)}."
        )


def size_table(extinctions: Sequence[Extinction], tested: Sequence[Paired]) -> pd.DataFrame:
    """`Convergence.sizes`."""
    gaps = [np.abs(_count_gaps(each.runs).mean(axis=0)) for each in extinctions]
    return pd.DataFrame(
        {
            "population": each.runs.sample.size,
            "engine": each.runs.sample.engine,
            "replicates": each.runs.sample.replicates,
            "extrapolated": each.runs in tested,
            "run_error": np.sqrt(squared_errors(each.runs).mean()),
            "mean_error": np.sqrt((gap[1:, :-1] ** 2).mean()),
            "largest_gap": gap.max(),
            "died_out": each.died.mean(),
            "died_out_predicted": each.predicted,
        }
        for each, gap in zip(extinctions, gaps, strict=True)
    )
