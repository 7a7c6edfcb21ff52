"""The results of Monte Carlo runs."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stimix.errors import bad_key
from stimix.inference.draws import applied
from stimix.plumbing.arrays import Floats
from stimix.results import measures
from stimix.results.batch import Batch, batch_table, labels
from stimix.results.margins import By
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.summaries import Counted, Subject, sources_of_spread, summarise
from stimix.results.tidy import long_table
from stimix.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Runs:
    """Replicates of one scenario, as tables. Replicates are numbered from 0."""

    repeats: Runs | None = None
    """With draws: the first replicates again under another seed, by which a summary tells chance apart."""

    def __init__(
        self, scenario: Scenario, seed: int, engine: str, arrays: Batch, draws: pd.DataFrame | None = None
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.engine = engine
        self.replicates = len(arrays)
        self.arrays = arrays
        self._draws = draws

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Each replicate's own values: replicate, then a column for each dotted key that was drawn."""
        drawn = pd.DataFrame(index=range(self.replicates)) if self._draws is None else self._draws
        return drawn.head(self.replicates).reset_index(names="replicate")

    def _measured(self, measure: Measure, batch: Counted, first: int) -> Floats:
        """A formula that reads parameters or sizes is measured with each replicate's own draw."""
        times, drawn = self.scenario.times, self.draws.drop(columns="replicate")
        if not len(drawn.columns) or not (measure.reads_parameters or self.scenario.groups.scale_to):
            return measure.at(Course(times, batch.counts, batch.events))
        found = []
        for row, values in enumerate(drawn.iloc[first : first + len(batch)].to_dict("records")):
            own = measure.of(applied(self.scenario, values))
            found.append(own.at(Course(times, batch.counts[row], batch.events[row])))
        return np.array(found)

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
    def events(self) -> pd.DataFrame:
        """What happened in the interval that ends at each time: replicate, time, group, event, count."""
        return self._table("events")

    def measure(self, what: str, *, by: By = None) -> pd.DataFrame:
        """An output's name or a formula, in each replicate: replicate, time, the dimensions of ``by``, value.

        People and events are counted at the scenario's own size, as in all formulas.
        """
        measure, values = Measure(self.scenario, what, by), list[Floats]()
        for batch in self.batches():
            values.append(self._measured(measure, batch, sum(map(len, values))))
        return measure.table(np.concatenate(values))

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
        if len(self.draws.columns) > 1:
            raise bad_key(
                "draws", "give each replicate its own activity, so there is no one table; run without"
            )
        return measures.activity_table(
            self.scenario, (run for batch in self.batches() for run in batch.counts)
        )

    def summary(
        self, of: str = "outcomes", *, quantiles: float | Sequence[float] = (0.025, 0.5, 0.975), by: By = None
    ) -> pd.DataFrame:
        """The mean and quantiles over the replicates, each with its Monte Carlo standard error.

        ``of`` is "outcomes" (extinction, the peak's size and time, and more); or at each time "prevalence",
        "counts", "infections" or "events" by group; or an output's name or a formula. ``by`` names the
        dimensions to tell apart. A run in which a group is empty has no part in that group's prevalence.
        With one replicate the errors are infinite. A saved run is read a part at a time. With draws,
        ``sd_parameters`` and ``sd_chance`` say how much of the spread comes from each.
        """
        subject = Subject.of(self.scenario, of, by, self._measured)
        table = summarise(subject, self.replicates, self.batches, quantiles)
        if self.repeats is None:
            return table
        return table.assign(**sources_of_spread(subject, self.batches(), self.repeats.arrays))

    def plot(self, what: str = "prevalence", *, by: By = None) -> Figure:
        """The mean, and the band that holds 95% of the replicates.

        ``what`` is "prevalence", "outputs" for all of them, or an output's name or a formula. Without ``by``,
        prevalence is by group, or of many groups by as many dimensions as can be read. With "outbreaks" it is
        the distribution of the runs' total infections instead.
        """
        from stimix.results.courses import bands_figure
        from stimix.results.outbreaks import outbreaks_figure

        if what == "outbreaks" and what not in (*self.scenario.outputs, *self.scenario.parameters):
            if by is not None:
                raise bad_key("by", "does not go with the outbreaks, which are of everyone; leave it out")
            totals = [batch.infections.sum(axis=(1, 2)) for batch in self.batches()]
            return outbreaks_figure(self.scenario.title, np.concatenate(totals).astype(float))
        label = f"Agents ({self.engine}): mean and 95% of runs"
        return bands_figure(self.scenario, what, by, self.summary, label)

    def __repr__(self) -> str:
        return f"<Runs of {self.scenario.title!r}: {self.replicates:,} on {self.engine}, seed {self.seed}>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.summary().to_html(index=False)}"
