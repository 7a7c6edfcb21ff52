"""The result of a calibration: its draws, tables, figures and report."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from compare.calibration import figures
from compare.calibration.comparison import worst_rows
from compare.calibration.diagnostics import Mixed, misfit, open_questions
from compare.calibration.figures import Dates
from compare.calibration.posterior import Posterior, Tally
from compare.calibration.predictions import Predicted, course_table
from compare.pages import render, scenario_text
from compare.studies.base import Result, summarised
from stimix import Scenario
from stimix.errors import bad_key
from stimix.inference.priors import distributions, is_a_date
from stimix.plumbing.arrays import Floats
from stimix.results.versions import versions

_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws by chain, step and parameter, on the scale of `Posterior`. The priors' have no ``mixed``."""

    seed: int
    points: Floats
    best: Floats
    mixed: Mixed | None
    converged: bool
    verdict: str
    tally: Tally
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> Floats:
        """The chains take turns."""
        return np.concatenate(self.points.swapaxes(0, 1))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """``table``: key, median, low, high (95%), the same of the prior, r_hat and effective_draws.

    ``draws`` has a row for each draw and a column for each prior; row i is of chain i modulo ``chains``.
    ``scenario`` has the values of the most probable one. ``data`` has each row of data beside its
    prediction. Of the ``solves``, ``invalid`` were of draws that the scenario cannot have.
    """

    draws: pd.DataFrame
    scenario: Scenario
    data: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    seed: int
    chains: int
    solves: int
    invalid: int
    _course: pd.DataFrame | None
    _prior_only: bool
    _dates: Dates = field(default_factory=dict)

    def plot(self) -> Figure:
        """Each prior beside its posterior."""
        label = "valid draws" if self._prior_only else "posterior"
        return figures.priors_figure(distributions(self.scenario), self.draws, label, dates=self._dates)

    def figures(self) -> dict[str, Figure]:
        """Those of the report, by name."""
        found = {"priors": self.plot()}
        if not self._prior_only:
            if self.draws.shape[1] > 1:
                found["pairs"] = figures.pairs_figure(self.draws, dates=self._dates)
            found["chains"] = figures.chains_figure(self._by_chain(), self._dates)
        for number, (_, rows) in enumerate(self.data.groupby("data", sort=False), start=1):
            found[f"data-{number}"] = figures.data_figure(self.scenario, rows)
        if self._course is not None:
            found["course"] = figures.course_figure(self.scenario, self._course)
        return found

    def report(self) -> str:
        """A self-contained HTML page."""
        return render(
            "calibration.html",
            found=self,
            prior_only=self._prior_only,
            dates=self._dates,
            figures=self.figures(),
            data=self.scenario.internals.document.data or {},
            worst=worst_rows(self.data, 10),
            scenario=scenario_text(self.scenario),
            versions=versions(),
        )

    def to_arviz(self) -> Any:
        """The draws by chain, as ArviZ holds them. It needs the extra ``arviz``."""
        try:
            import arviz
        except ImportError:
            raise bad_key(
                "to_arviz", 'needs ArviZ: in the stimix folder, run pip install ".[arviz]"'
            ) from None
        groups = {"prior" if self._prior_only else "posterior": self._by_chain()}
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _by_chain(self) -> dict[str, Floats]:
        return {key: column.to_numpy().reshape(-1, self.chains).T for key, column in self.draws.items()}


def calibration(posterior: Posterior, sample: Sample, predictions: list[Predicted]) -> Calibration:
    """Put the result together."""
    scenario, keys, tally = posterior.scenario, list(posterior.priors), sample.tally
    draws = pd.DataFrame(posterior.values(sample.rows), columns=keys)
    table = pd.DataFrame(
        {"key": keys} | {name: draws.quantile(q).to_numpy() for name, q in _QUANTILES.items()}
    )
    for name, q in _QUANTILES.items():
        table[f"prior_{name}"] = [prior.ppf(q) for prior in posterior.priors.values()]
    best = posterior.scenario_at(sample.best)
    rows = [each.rows for each in predictions] or [posterior.comparison.predicted(best)]
    data = posterior.comparison.table(rows, np.random.default_rng(sample.seed))
    notes = [*misfit(data), *sample.notes]
    if sample.mixed:
        table = table.assign(
            r_hat=sample.mixed.r_hat, effective_draws=sample.mixed.effective_draws.astype(int)
        )
        notes += open_questions(keys, sample.rows) if sample.converged else ()
    text, invalid = sample.verdict, tally.invalid.total()
    if invalid:
        text += (
            f"\n{invalid:,} of the {tally.solves:,} draws tried made the scenario invalid, and were given no "
            f"weight. For example, {tally.commonest}."
        )
    calendar = scenario.time.calendar
    return Calibration(
        summarised(scenario, text),
        table,
        draws,
        best,
        data,
        sample.converged,
        tuple(notes),
        sample.seed,
        len(sample.points),
        tally.solves,
        invalid,
        course_table(scenario, predictions) if predictions else None,
        sample.mixed is None,
        {key: calendar for key in distributions(scenario) if calendar.dated and is_a_date(scenario, key)},
    )
