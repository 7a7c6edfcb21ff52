"""The results of Monte Carlo runs."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from stimix import measures
from stimix.arrays import Floats, Ints
from stimix.scenario import Scenario
from stimix.tidy import long_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLOWS = ("entry", "infection", "transition", "turnover", "exit")
ENTRY, INFECTION, TRANSITION, TURNOVER, EXIT = range(len(FLOWS))
INFLOW, OUTFLOW = 0, 1


@dataclass(frozen=True, eq=False)
class Batch:
    """What an engine returns for some replicates. The first axis of each array is the replicate."""

    counts: Ints  # by time, group, state
    infections: Ints  # by time, group: those in the interval that ends then, so 0 at the start
    flows: Ints  # by INFLOW or OUTFLOW, kind (FLOWS), group, state: people moved in the whole run
    strained: Floats  # by layer: the time spent under a compromise, and with no phi solution

    @classmethod
    def zeros(cls, scenario: Scenario, replicates: int) -> Self:
        """Room for an engine to fill."""
        times, (groups, states) = len(scenario.times), scenario.starting_counts.shape
        return cls(
            np.zeros((replicates, times, groups, states), np.int64),
            np.zeros((replicates, times, groups), np.int64),
            np.zeros((replicates, 2, len(FLOWS), groups, states), np.int64),
            np.zeros((replicates, len(scenario.partnerships), 2)),
        )

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        """The batches one after the other."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*(b.parts for b in batches), strict=True)))

    @property
    def parts(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The arrays, in the constructor's order."""
        return self.counts, self.infections, self.flows, self.strained

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return sum(array.nbytes for array in self.parts)

    def columns(self, table: str) -> dict[str, Ints | Floats]:
        """The value columns of one of the TABLES, as views of the arrays."""
        columns: dict[str, dict[str, Ints | Floats]] = {
            "counts": {"count": self.counts},
            "infections": {"count": self.infections},
            "flows": {"inflow": self.flows[:, INFLOW], "outflow": self.flows[:, OUTFLOW]},
            "mixing_time": {"compromise": self.strained[..., 0], "without_phi": self.strained[..., 1]},
        }
        return columns[table]

    def put(self, indices: range, batch: Batch) -> None:
        """Copy in the replicates with these indices."""
        for mine, theirs in zip(self.parts, batch.parts, strict=True):
            mine[indices.start : indices.stop] = theirs

    def __len__(self) -> int:
        return len(self.counts)


TABLES = {
    "counts": ("time", "group", "state"),
    "infections": ("time", "group"),
    "flows": ("flow", "group", "state"),
    "mixing_time": ("layer",),
}
"""The tables that hold all of a batch, and their axes after the replicate."""


def labels(scenario: Scenario, *axes: str) -> dict[str, tuple[str, ...] | Floats]:
    """The labels along some axes of the results."""
    known: dict[str, tuple[str, ...] | Floats] = {
        "time": scenario.times,
        "group": scenario.groups.names,
        "state": scenario.disease.states,
        "layer": tuple(scenario.partnerships),
        "flow": FLOWS,
    }
    return {axis: known[axis] for axis in axes}


def batch_table(name: str, scenario: Scenario, batch: Batch, first: int = 0) -> pd.DataFrame:
    """One of the TABLES, for a batch whose first replicate has the index ``first``."""
    axes = {"replicate": first + np.arange(len(batch)), **labels(scenario, *TABLES[name])}
    return long_table(axes, **batch.columns(name))


class Runs:
    """Replicates of one scenario, as tables. Replicates are numbered from 0."""

    def __init__(self, scenario: Scenario, seed: int, engine: str, arrays: Batch) -> None:
        self.scenario = scenario
        self.seed = seed
        self.engine = engine
        self.replicates = len(arrays)
        self.arrays = arrays

    def batches(self) -> Iterator[Batch]:
        """The replicates in order, some at a time."""
        step = max(1, self.replicates * 16_000_000 // self.arrays.nbytes)
        for first in range(0, self.replicates, step):
            yield Batch(*(array[first : first + step] for array in self.arrays.parts))  # type: ignore[arg-type]

    def _table(self, name: str) -> pd.DataFrame:
        return batch_table(name, self.scenario, self.arrays)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """People: replicate, time, group, state, count."""
        return self._table("counts")

    @cached_property
    def infections(self) -> pd.DataFrame:
        """New infections in the interval that ends at each time: replicate, time, group, count."""
        return self._table("infections")

    @cached_property
    def flows(self) -> pd.DataFrame:
        """People moved in the whole run: replicate, flow, group, state, inflow, outflow."""
        return self._table("flows")

    @cached_property
    def mixing_time(self) -> pd.DataFrame:
        """How long mixing was not as asked: replicate, layer, compromise, without_phi."""
        return self._table("mixing_time")

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """The infected share: replicate, time, group, prevalence."""
        axes = {"replicate": np.arange(self.replicates), **labels(self.scenario, "time", "group")}
        return long_table(axes, prevalence=measures.prevalence(self.scenario, self.arrays.counts))

    @cached_property
    def activity(self) -> pd.DataFrame:
        """Partners per person and unit of time, over all replicates: time, layer, group, wanted, realised."""
        sizes = np.concatenate([batch.counts.sum(axis=-1) for batch in self.batches()])
        return measures.activity_table(self.scenario, sizes)

    def summary(
        self, of: str = "outcomes", *, quantiles: Sequence[float] = (0.025, 0.5, 0.975)
    ) -> pd.DataFrame:
        """The mean and quantiles over the replicates, each with its Monte Carlo standard error.

        ``of`` is "outcomes" (extinction, the peak's size and time, and more), or "prevalence", "counts"
        or "infections" at each time. With one replicate the errors are infinite. A saved run is read
        a part at a time.
        """
        from stimix.summaries import summarise

        return summarise(self, of, quantiles)

    def plot(self) -> Figure:
        """Prevalence by group: the mean, and the band that holds 95% of the replicates."""
        from stimix import figures

        table = self.summary("prevalence", quantiles=(0.025, 0.975))
        shape = len(self.scenario.times), -1
        band = figures.Band(
            *(table[column].to_numpy().reshape(shape) for column in ("q2.5", "mean", "q97.5"))
        )
        return figures.prevalence_figure(self.scenario, bands={f"Agents ({self.engine})": band})

    def __repr__(self) -> str:
        return f"<Runs of {self.scenario.title!r}: {self.replicates:,} on {self.engine}, seed {self.seed}>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.summary().to_html(index=False)}"
