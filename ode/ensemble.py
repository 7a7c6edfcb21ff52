"""The ODE's solutions for many draws of uncertain values."""

from __future__ import annotations

import html
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stimix.inference.draws import Draws
from stimix.plumbing.arrays import Floats
from stimix.results.margins import By
from stimix.results.outputs import Measure
from stimix.results.summaries import Subject, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ode.solution import Solution


class _Stacked:
    """Solutions, with their arrays side by side for a summary."""

    def __init__(self, solved: Sequence[Solution]) -> None:
        self.counts = np.array([each.count_array for each in solved])
        self.infections = np.array([each.infection_array for each in solved])
        self.events = np.array([each.event_array for each in solved])

    def __len__(self) -> int:
        return len(self.counts)


class Solutions:
    """Its tables are those of a `Solution`, with a first column ``draw``. ``draws`` has each one's values."""

    def __init__(self, draws: Draws, solved: Sequence[Solution]) -> None:
        self.scenario, self._solved = draws.scenario, solved
        self.draws = draws.table.head(len(solved)).reset_index(names="draw")

    @cached_property
    def counts(self) -> pd.DataFrame:
        return _by_draw([each.counts for each in self._solved])

    @cached_property
    def infections(self) -> pd.DataFrame:
        return _by_draw([each.infections for each in self._solved])

    @cached_property
    def events(self) -> pd.DataFrame:
        return _by_draw([each.events for each in self._solved])

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        return _by_draw([each.prevalence for each in self._solved])

    def measure(self, what: str, *, by: By = None) -> pd.DataFrame:
        """An output's name or a formula, for each draw."""
        measure = Measure(self.scenario, what, by)
        return measure.table(self._measured(measure)).rename(columns={"replicate": "draw"})

    def _measured(self, measure: Measure, *_: object) -> Floats:
        """Each draw on its own ODE, which is good between the reporting times too."""
        return np.array([each.measured(measure) for each in self._solved])

    def summary(
        self, of: str = "outcomes", *, quantiles: float | Sequence[float] = (0.025, 0.5, 0.975), by: By = None
    ) -> pd.DataFrame:
        """The mean and quantiles over the draws, as `stimix.Runs.summary` gives them over replicates."""
        subject, stacked = Subject.of(self.scenario, of, by, self._measured), _Stacked(self._solved)
        table = summarise(subject, len(stacked), lambda: [stacked], quantiles)
        return table[table["outcome"] != "extinction"].reset_index(drop=True) if of == "outcomes" else table

    def plot(self, what: str = "prevalence", *, by: By = None) -> Figure:
        """The mean, and the band that holds 95% of the draws. The arguments are those of `Solution.plot`."""
        from stimix.results.courses import bands_figure

        return bands_figure(self.scenario, what, by, self.summary, "ODE: mean and 95% of draws")

    def __repr__(self) -> str:
        return f"<ODE solutions of {self.scenario.title!r} for {len(self._solved):,} draws>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.summary().to_html(index=False)}"


def _by_draw(tables: list[pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(tables, keys=range(len(tables)), names=["draw"])
    return joined.reset_index("draw").reset_index(drop=True)
