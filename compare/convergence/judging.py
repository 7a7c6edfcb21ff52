"""From checks to a verdict, in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from compare.convergence import checks
from compare.convergence.bands import Estimates, band
from compare.convergence.checks import Agreement, Tested
from compare.convergence.plan import ENOUGH_REPLICATES
from compare.convergence.samples import Sample, who
from compare.convergence.twin import Paired
from compare.convergence.words import listed, percent, two_digits
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.results import measures

Verdict = Literal["converges", "diverges", "inconclusive"]

CHECKS = ("means", "variances", "slope")

_RESOLUTION = 0.25
"""The number infected must be known to this share of itself, or a rare infection would pass untested."""


_VARIANCE_RESOLUTION = 2.0
"""Variances that are all off by this factor must be ruled out."""

_BEYOND_REACH = 1e10  # people

_SPARE = 2.0
"""Bands narrow as the root of the data. Advice asks for this much more, for the luck of the next study."""


def place(sample: Sample, where: Ints) -> str:
    """A cell in words."""
    first, last, group, measure = where
    scenario, times = sample.scenario, sample.times
    calendar = scenario.time.calendar
    span = calendar.span(times[first], times[last])
    when = f"at {calendar.named(times[first])}" if first == last else f"over times {span}"
    if group < 0:
        return f"all groups and states {when}"
    what = [*(f"state {state}" for state in scenario.disease.states), "new infections"][measure]
    return f"{what} in {who(sample.margins, group)} {when}"


@dataclass(frozen=True, eq=False)
class Findings:
    """The checks that the data allowed. ``top`` is the largest size that was tested."""

    top: Paired
    at_times: Tested
    over_windows: Tested
    variances: Tested | None
    changes: Tested | None
    slopes: Tested | None
    why_no_variances: str | None

    @classmethod
    def of(
        cls,
        ladder: Sequence[Paired],
        control: Paired | None,
        why_no_variances: str | None,
        rng: np.random.Generator,
    ) -> "Findings":
        """Test a ladder of rising sizes, or one size with our own agents as its control."""
        controlled = control is not None
        tested = [control, ladder[-1]] if control else ladder
        predicted = [each for each in tested if each.prediction.twin.predicts(each.prediction)]
        return cls(
            ladder[-1],
            *checks.means(tested, controlled, rng),
            None if why_no_variances else checks.variances(predicted, controlled, rng),
            None if why_no_variances else checks.changes(predicted, controlled, rng),
            None if controlled else checks.slopes(tested, rng),
            why_no_variances,
        )

    @property
    def largest_bias(self) -> float:
        return float(self.at_times.band.reach.max())

    @property
    def resolution(self) -> float:
        """The largest relative error in the average number infected that is not ruled out."""
        top, scenario = self.top, self.top.sample.scenario
        reach = self.over_windows.band.reach.reshape(-1, *top.mean.shape[1:])[0, -1]
        shares = top.mean[:, -1] / top.people[:, 0]
        return float(ratio(measures.infected(scenario, reach), measures.infected(scenario, shares).mean()))

    def mean_gap(self) -> str | None:
        """The surest gap in the means, if any. One in a named group and state at a named time comes first."""
        tested, top = self.at_times + self.over_windows, self.top
        if not tested.failed:
            return None
        first, last, group, measure = tested.places.T
        groups, states = len(top.sample.margins), top.sample.counts.shape[-1]
        rank = 4 * (group < groups) + 2 * (measure < states) + (first == last)
        preferred = tested.failure * (1 + 0.2 * np.isin(measure, top.sample.scenario.infected_states))
        cell = np.lexsort([preferred, rank, tested.failure > 0])[-1]
        expected = (top.mean / top.people)[first[cell] : last[cell] + 1, group[cell], measure[cell]].mean()
        gap = tested.band.estimate[cell]
        near, far = sorted(abs(edge[cell]) for edge in (tested.band.low, tested.band.high))
        relative = (
            f", or {percent(abs(gap) / expected)} of the ODE's value" if expected > abs(gap) / 100 else ""
        )
        return (
            f"for {place(top.sample, tested.places[cell])}, the agents' mean stays "
            f"{'above' if gap > 0 else 'below'} the ODE by {percent(abs(gap))} of the population "
            f"({percent(near)} to {percent(far)}){relative}"
        )

    @property
    def variance_doubt(self) -> float:
        """The largest |log| of a factor common to all variances that is not ruled out."""
        return min(
            (float(each.band.reach[0]) for each in (self.variances, self.changes) if each), default=0.0
        )

    def variance_gap(self) -> str | None:
        for tested, what in ((self.variances, ""), (self.changes, " of the changes between reports")):
            if tested and tested.failed:
                named = (tested.places[:, 2] >= 0) & (tested.failure > 0)
                cell = np.lexsort([tested.failure, named])[-1]
                return (
                    f"for {place(self.top.sample, tested.places[cell])}, the variance{what} is "
                    f"{_ranged(tested, cell, exponent=True)} times the predicted one"
                )
        return None

    def slope_gap(self) -> str | None:
        if self.slopes is None or not self.slopes.failed:
            return None
        cell = int(self.slopes.failure.argmax())
        return (
            f"for {place(self.top.sample, self.slopes.places[cell])}, a run's distance from the ODE "
            f"has a slope of {_ranged(self.slopes, cell)} against N, where −0.5 is due"
        )

    def rows(self) -> list[tuple[str, str, str]]:
        """For each check: its name, its result, and what it found."""
        top, variances, slopes = self.top.sample, self.variances, self.slopes
        measured = "counts and infections" if top.values.shape != top.counts.shape else "counts"
        steps = (
            f"; for changes between reports, {_ranged(self.changes, 0, exponent=True)}"
            if self.changes
            else ""
        )
        passed = {
            "means": f"no bias in {measured} beyond {percent(self.largest_bias)} of the population, nor "
            f"beyond {percent(self.resolution)} of the average number infected",
            "variances": f"{_ranged(variances, 0, exponent=True)} times those predicted{steps}"
            if variances
            else "",
            "slope": f"a run's distance from the ODE goes as N to the {_ranged(slopes, 0)}" if slopes else "",
        }
        quiet = "no count is large and random enough"
        untested = {
            "variances": self.why_no_variances or quiet,
            "slope": "it takes two sizes" if variances or self.why_no_variances else quiet,
        }
        rows = []
        for name, gap in zip(passed, (self.mean_gap(), self.variance_gap(), self.slope_gap()), strict=True):
            result = "fails" if gap else "passes" if passed[name] else "not tested"
            rows.append((name, result, gap or passed[name] or untested[name]))
        return rows

    def shortfall(self, ladder: Sequence[Sample], tolerance: float) -> str | None:
        """Why the data are too few for "converges", and how many it would take."""
        fewest = min(sample.replicates for sample in ladder)
        excess, doubt = max(
            (
                self.largest_bias / tolerance,
                f"a bias of up to {percent(self.largest_bias)} of the population cannot be ruled out, and "
                f"the tolerance is {percent(tolerance)}",
            ),
            (
                self.resolution / _RESOLUTION,
                f"the average number infected is known only to within {percent(self.resolution)}",
            ),
        )
        if excess <= 1 and (blur := self.variance_doubt / math.log(_VARIANCE_RESOLUTION)) > 1:
            doubt = f"the variances are known only to a factor of {math.exp(self.variance_doubt):.2f}"
            return f"{doubt}. It would take {_more_replicates(ladder[-1], _SPARE * blur**2)}"
        if excess <= 1:
            return None if fewest >= ENOUGH_REPLICATES else too_few_replicates(fewest)
        factor = _SPARE * excess**2
        sizes = f"sizes of {listed([two_digits(sample.size * factor) for sample in ladder])} people"
        limits = self.at_times.band
        worst = limits.reach.argmax()
        # The envelope is lopsided where the extrapolations disagree, which replicates do not cure.
        if (
            abs(limits.high[worst] + limits.low[worst] - 2 * limits.estimate[worst]) > tolerance
            and fewest > 100
        ):
            return f"{doubt}. It would take {sizes}"
        also = "" if fewest >= ENOUGH_REPLICATES else f" with {ENOUGH_REPLICATES} replicates"
        return f"{doubt}. It would take {_more_replicates(ladder[-1], factor)}, or {sizes}{also}"


def _more_replicates(top: Sample, factor: float) -> str:
    replicates = max(two_digits(top.replicates * factor), ENOUGH_REPLICATES)
    return (
        f"about {replicates:,} replicates at each size ({replicates - top.replicates:,} more at the largest)"
    )


def too_few_replicates(fewest: int) -> str:
    return (
        f"a verdict takes at least {ENOUGH_REPLICATES} replicates at each size, and one has {fewest}: "
        f"add {ENOUGH_REPLICATES - fewest} more"
    )


def too_small(least: float) -> str:
    if least > _BEYOND_REACH:
        return "the ODE's infection sinks so low that it would die out by chance in any real population"
    low = two_digits(max(least * 2, 100))
    why = (
        f"below {math.ceil(least):,} people chance decides the course of this epidemic, and "
        if least > 1
        else ""
    )
    return (
        f"{why}a limit takes two sizes{' above that' if why else ''}, one at least twice the other. "
        f"Try {listed([low, 4 * low, 16 * low])} people"
    )


def engines_row(found: Agreement, mesa: Sample, compiled: Sample) -> tuple[str, str, str]:
    """The result of holding Mesa agents against the compiled engine."""
    runs = f"{mesa.replicates} Mesa runs and {compiled.replicates} compiled runs of {mesa.size:,} people"
    if not found.failed:
        return "engines", "passes", f"{runs} agree (p = {found.p_value:.2g})"
    what = "spread" if found.in_spread else "mean"
    return (
        "engines",
        "fails",
        f"{runs} differ (p = {found.p_value:.2g}): for {place(mesa, found.place)}, the {what} is "
        f"{found.values[0]:.4g} people on Mesa and {found.values[1]:.4g} on the compiled engine",
    )


def prevalence_gap(top: Paired, rng: np.random.Generator) -> str:
    """The measured error of an ODE that is not exact, with an interval that holds at all times at once."""
    sample, scenario = top.sample, top.sample.scenario
    runs = measures.prevalence_if_any(scenario, sample.counts[:, :, -1])
    agents, ode = (
        mean_prevalence(runs),
        measures.prevalence(scenario, top.mean[:, -1, : sample.counts.shape[-1]]),
    )
    gaps = np.nan_to_num(ode - np.where(np.isnan(runs), agents, runs))
    step, interval = int(np.abs(gaps.mean(axis=0)).argmax()), ""
    if sample.replicates > 1:
        found = band([Estimates(gaps, sample.size**-2.0)], np.ones((1, 1)), rng)
        interval = f" ({100 * found.low[step]:+.2f} to {100 * found.high[step]:+.2f})"
    error = f"{100 * gaps[:, step].mean():+.2f} points{interval}".replace("-", "−")
    when = scenario.time.calendar.named(sample.times[step])
    return (
        f"at {sample.size:,} people its error in prevalence is largest at {when}, where "
        f"it is {error}: {ode[step]:.1%} in the ODE, and {agents[step]:.1%} among the agents"
    )


def mean_prevalence(shares: Floats) -> Floats:
    """Over the runs in which anyone is left, which are those that are not NaN."""
    counted = (~np.isnan(shares)).sum(axis=0)
    return np.where(counted > 0, ratio(np.nansum(shares, axis=0), counted), np.nan)


def _ranged(tested: Tested, cell: int, *, exponent: bool = False) -> str:
    three: Floats = np.array([tested.band.estimate[cell], tested.band.low[cell], tested.band.high[cell]])
    return "{:.2f} ({:.2f} to {:.2f})".format(*(np.exp(three) if exponent else three)).replace("-", "−")
