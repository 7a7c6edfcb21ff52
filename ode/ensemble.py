"""The ODE's solutions for many draws of uncertain values."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stimix import Runs
from stimix.draws import Draws
from stimix.plumbing.arrays import Floats
from stimix.results.batch import Batch
from stimix.results.margins import By
from stimix.results.outputs import Measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ode.solution import Solution


class _Solved(Runs):
    """Measures each draw on its own ODE, which is good between the reporting times too."""

    def __init__(self, draws: Draws, solved: Sequence[Solution]) -> None:
        counts, infections, events = (
            np.array([getattr(each, f"{name}_array") for each in solved])
            for name in ("count", "infection", "event")
        )
        flows, mixing_time = np.zeros((len(solved), 2, 0), np.int64), np.zeros((len(solved), 0, 2))
        batch = Batch(counts, infections, flows, mixing_time, events)
        super().__init__(draws.scenario, 0, "ode", batch, draws.table)
        self._solved = [
            replace(each, count_array=counts[row], event_array=events[row]) for row, each in enumerate(solved)
        ]

    def _measured(self, measure: Measure, batch: Batch, first: int) -> Floats:
        return np.array([each.measured(measure) for each in self._solved[first : first + len(batch)]])


class Solutions:
    """Its tables are those of a `Solution`, with a first column ``draw``. ``draws`` has each one's values."""

    def __init__(self, draws: Draws, solved: Sequence[Solution]) -> None:
        self.scenario = draws.scenario
        self._runs = _Solved(draws, solved)

    @property
    def draws(self) -> pd.DataFrame:
        return _by_draw(self._runs.draws)

    @property
    def counts(self) -> pd.DataFrame:
        return self._table("counts")

    @property
    def infections(self) -> pd.DataFrame:
        return self._table("infections")

    @property
    def events(self) -> pd.DataFrame:
        return self._table("events")

    @property
    def prevalence(self) -> pd.DataFrame:
        return self._table("prevalence")

    def _table(self, name: str) -> pd.DataFrame:
        return _by_draw(getattr(self._runs, name))

    def measure(self, what: str, *, by: By = None) -> pd.DataFrame:
        """An output's name or a formula, for each draw."""
        return _by_draw(self._runs.measure(what, by=by))

    def summary(
        self, of: str = "outcomes", *, quantiles: float | Sequence[float] = (0.025, 0.5, 0.975), by: By = None
    ) -> pd.DataFrame:
        """The mean and quantiles over the draws, as `stimix.Runs.summary` gives them over replicates."""
        table = self._runs.summary(of, quantiles=quantiles, by=by)
        return table[table["outcome"] != "extinction"].reset_index(drop=True) if of == "outcomes" else table

    def plot(self, what: str = "prevalence", *, by: By = None) -> Figure:
        """The mean, and the band that holds 95% of the draws. The arguments are those of `Solution.plot`."""
        return self._runs._plot(what, by, "ODE: mean and 95% of draws")

    def __repr__(self) -> str:
        return f"<ODE solutions of {self.scenario.title!r} for {self._runs.replicates:,} draws>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.summary().to_html(index=False)}"


def _by_draw(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns={"replicate": "draw"})
