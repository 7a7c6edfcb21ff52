"""The arrays that hold the results of Monte Carlo runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from stimix.model.rules import FLOWS
from stimix.plumbing.arrays import Floats, Ints
from stimix.results.tidy import long_table
from stimix.scenario import Scenario

INFLOW, OUTFLOW = 0, 1


@dataclass(frozen=True, eq=False)
class Batch:
    """What an engine returns for some replicates. The first axis of each array is the replicate."""

    counts: Ints  # by time, group, state
    infections: Ints  # by time, group: those in the interval that ends then, so 0 at the start
    flows: Ints  # by INFLOW or OUTFLOW, kind (FLOWS), group, state: people moved in the whole run
    mixing_time: Floats  # by layer: the time spent under a compromise, and with no phi solution
    events: Ints  # by time, event, group: like the infections

    @classmethod
    def zeros(cls, scenario: Scenario, replicates: int) -> Self:
        """Room for an engine to fill."""
        times, (groups, states) = len(scenario.times), scenario.starting_counts.shape
        return cls(
            np.zeros((replicates, times, groups, states), np.int64),
            np.zeros((replicates, times, groups), np.int64),
            np.zeros((replicates, 2, len(FLOWS), groups, states), np.int64),
            np.zeros((replicates, len(scenario.partnerships), 2)),
            np.zeros((replicates, times, len(scenario.event_names), groups), np.int64),
        )

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        """The batches one after the other."""
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate(arrays) for arrays in zip(*(b.parts for b in batches), strict=True)))

    @property
    def parts(self) -> tuple[Ints, Ints, Ints, Floats, Ints]:
        """The arrays, in the constructor's order."""
        return self.counts, self.infections, self.flows, self.mixing_time, self.events

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        return sum(array.nbytes for array in self.parts)

    def columns(self, table: str) -> dict[str, Ints | Floats]:
        """The value columns of one of the TABLES, as views of the arrays."""
        columns: dict[str, dict[str, Ints | Floats]] = {
            "counts": {"count": self.counts},
            "infections": {"count": self.infections},
            "events": {"count": self.events.swapaxes(2, 3)},
            "flows": {"inflow": self.flows[:, INFLOW], "outflow": self.flows[:, OUTFLOW]},
            "mixing_time": {"compromise": self.mixing_time[..., 0], "without_phi": self.mixing_time[..., 1]},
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
    "events": ("time", "group", "event"),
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
        "event": scenario.event_names,
    }
    return {axis: known[axis] for axis in axes}


def batch_table(name: str, scenario: Scenario, batch: Batch, first: int = 0) -> pd.DataFrame:
    """One of the TABLES, for a batch whose first replicate has the index ``first``."""
    axes = {"replicate": first + np.arange(len(batch)), **labels(scenario, *TABLES[name])}
    return long_table(axes, **batch.columns(name))
