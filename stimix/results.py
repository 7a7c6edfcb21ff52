"""The results of Monte Carlo runs."""

from __future__ import annotations

from dataclasses import dataclass, fields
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
        return cls(*(np.concatenate([getattr(b, field.name) for b in batches]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.counts)


class Runs:
    """Replicates of one scenario, as tables. Replicates are numbered from 0."""

    def __init__(self, scenario: Scenario, seed: int, engine: str, arrays: Batch) -> None:
        self.scenario = scenario
        self.seed = seed
        self.engine = engine
        self.arrays = arrays

    @property
    def replicates(self) -> int:
        """How many there are."""
        return len(self.arrays)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """People: replicate, time, group, state, count."""
        return long_table(self._axes("time", "group", "state"), count=self.arrays.counts)

    @cached_property
    def infections(self) -> pd.DataFrame:
        """New infections in the interval that ends at each time: replicate, time, group, count."""
        return long_table(self._axes("time", "group"), count=self.arrays.infections)

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """The infected share: replicate, time, group, prevalence."""
        shares = measures.prevalence(self.scenario, self.arrays.counts)
        return long_table(self._axes("time", "group"), prevalence=shares)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """People moved in the whole run: replicate, flow, group, state, inflow, outflow."""
        moved = self.arrays.flows
        return long_table(
            self._axes("flow", "group", "state"), inflow=moved[:, INFLOW], outflow=moved[:, OUTFLOW]
        )

    @cached_property
    def activity(self) -> pd.DataFrame:
        """Partners per person and unit of time, over all replicates: time, layer, group, wanted, realised."""
        return measures.activity_table(self.scenario, self.arrays.counts.sum(axis=-1))

    @cached_property
    def mixing_time(self) -> pd.DataFrame:
        """How long mixing was not as asked: replicate, layer, compromise, without_phi."""
        spent = self.arrays.strained
        return long_table(self._axes("layer"), compromise=spent[..., 0], without_phi=spent[..., 1])

    def plot(self) -> Figure:
        """Prevalence by group: the mean, and the band that holds 95% of the replicates."""
        from stimix import figures

        shares = measures.prevalence(self.scenario, self.arrays.counts)
        return figures.prevalence_figure(self.scenario, bands={f"{self.engine} agents": shares})

    def _axes(self, *names: str) -> dict[str, tuple[str, ...] | Floats | Ints]:
        labels: dict[str, tuple[str, ...] | Floats | Ints] = {
            "time": self.scenario.times,
            "group": self.scenario.groups.names,
            "state": self.scenario.disease.states,
            "layer": tuple(self.scenario.partnerships),
            "flow": FLOWS,
        }
        return {"replicate": np.arange(self.replicates)} | {name: labels[name] for name in names}

    def __repr__(self) -> str:
        return f"<Runs of {self.scenario.title!r}: {self.replicates} replicates, {self.engine}, seed {self.seed}>"
