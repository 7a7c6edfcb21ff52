"""The result of a convergence study."""

from __future__ import annotations

import html
import numbers
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from compare.convergence.assessment import Assessment, quietly
from compare.convergence.audit import COLUMNS
from compare.convergence.judging import Verdict
from compare.convergence.outside import require_same_layout
from stimix import Scenario
from stimix.errors import bad_key
from stimix.loading.files import as_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_tolerance(tolerance: object) -> None:
    """Raise unless it is a share of the population."""
    if isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise bad_key("tolerance", f"must be a share between 0 and 1, such as 0.01; got {tolerance!r}")


class Convergence:
    """Agents held against an ODE. `compare.converge` makes one.

    Gaps are shares of the population: of the ODE's at the time, or of the starting one if that is more.
    """

    verdict: Verdict
    """Either "converges", "diverges" or "inconclusive"."""

    summary: str
    """The verdict in a sentence or two."""

    checks: pd.DataFrame
    """What the verdict rests on: check, result, finding."""

    exact: bool
    """Whether an ODE exists that the agents ought to converge to."""

    def __init__(self, found: Assessment) -> None:
        self._found = found
        self.scenario, self.reference = found.scenario, found.reference.scenario
        self.seed, self.tolerance, self.exact = found.seed, found.tolerance, found.exact
        self.verdict, self.summary, self.checks = found.verdict, found.summary, found.checks

    @property
    def largest_bias(self) -> float | None:
        """The data rule out any larger limiting bias, in every cell at once. None if nothing was tested."""
        return self._found.findings.largest_bias if self._found.findings else None

    @property
    def slope(self) -> float | None:
        """Of log(a run's distance from the ODE) against log N. In theory it is −1/2."""
        return self._found.slope

    @cached_property
    def audit(self) -> pd.DataFrame:
        """Events against the ODE's rates: engine, event, group, counted, expected, ratio, low, high.

        The last group is "everyone". All the intervals hold at once, so none should exclude 1.
        """
        table = self._found.audited
        return table.loc[table["whole"], COLUMNS].reset_index(drop=True)

    @cached_property
    def audit_over_time(self) -> pd.DataFrame:
        """The same in up to eight stretches of the run, with the further columns start and end."""
        table = self._found.audited
        return table.loc[~table["whole"], [*COLUMNS[:3], "start", "end", *COLUMNS[3:]]].reset_index(drop=True)

    @property
    def bias(self) -> pd.DataFrame:
        """The agents' mean less the ODE as N → ∞, with its band: time, group, state, bias, low, high.

        The last state, "new infections", is the incidence of the interval. Empty if nothing was tested.
        """
        return self._found.bias

    @property
    def sizes(self) -> pd.DataFrame:
        """A row for each size that was run: population, engine, replicates, and

        - extrapolated: whether the limit is estimated from it;
        - run_error: the root mean square gap of a count in a single run;
        - mean_error, largest_gap: the same for the mean of the runs, and its worst, sampling noise included;
        - died_out, died_out_predicted: the share of runs with early extinction. NaN if none is predicted.
        """
        return self._found.sizes

    @cached_property
    def extinction(self) -> pd.DataFrame:
        """Prevalence at the size nearest the scenario's own: time, ode, all (runs) and, if any, survivors."""
        own = self._found.own
        return pd.DataFrame({"time": own.runs.sample.times} | own.prevalence)

    @property
    def notes(self) -> list[str]:
        """When the ODE can be trusted, and what happens at the scenario's own size, in sentences."""
        return self._found.notes

    def trusted_population(self, tolerance: float | None = None) -> int | None:
        """The size above which the agents' mean counts are within ``tolerance`` of the ODE.

        The number infected must also be within 2.5 times that share of itself, and no greater share of the
        runs die out. By default the tolerance is the study's. None unless the verdict is "converges".
        """
        if tolerance is not None:
            check_tolerance(tolerance)
        return self._found.trusted_population(tolerance or self.tolerance)

    @quietly()
    def against(self, reference: Scenario | str | Path) -> Convergence:
        """The same runs, judged against another scenario's ODE and audited against its rates."""
        reference = as_scenario(reference, "reference")
        require_same_layout(self.scenario, reference, "reference")
        evidence = self._found.evidence
        return Convergence(Assessment(evidence, evidence.simulator.twin(reference), self.tolerance))

    def plot(self) -> Figure:
        """The error against the population size, on log axes."""
        from compare.convergence import figures

        return figures.error(self._found)

    def figures(self) -> dict[str, Figure]:
        """The report's figures, by name."""
        return dict(self._figures)

    def report(self) -> str:
        """The report: one self-contained HTML page."""
        from compare.convergence.report import page

        return page(self._found, self._figures)

    @cached_property
    def _figures(self) -> dict[str, Figure]:
        from compare.convergence import figures

        with quietly():
            return figures.all_figures(self._found)

    def __repr__(self) -> str:
        return f"<Convergence of {self.scenario.title!r}: {self.verdict}. {self.summary}>"

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return (
                f"<p><b>{self.verdict}.</b> {html.escape(self.summary)}</p>{self.checks.to_html(index=False)}"
            )
