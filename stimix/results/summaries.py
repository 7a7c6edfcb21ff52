"""Means and quantiles over replicates, with their Monte Carlo errors, in bounded memory."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from stimix.basics.dimensions import GROUP
from stimix.errors import bad_key, shown, unknown
from stimix.formulas.parsing import is_name
from stimix.plumbing.arrays import Floats, ratio
from stimix.results import measures
from stimix.results.batch import labels
from stimix.results.margins import By, Margins
from stimix.results.outputs import Measure
from stimix.results.tidy import long_table
from stimix.scenario import Scenario

OUTCOMES = ("extinction", "peak_prevalence", "peak_time", "final_prevalence", "infections")

MANY_DIE_OUT = 0.1
"""The share of the runs from which a mean says little, and the outbreaks' sizes are drawn."""

VALUES_IN_MEMORY = 8_000_000
"""Exact quantiles need all replicates of a quantity at once, so quantities are taken in blocks."""


class Counted(Protocol):
    """Some replicates, or the ODE under some draws. The arrays are as in a `Batch`."""

    @property
    def counts(self) -> np.ndarray: ...
    @property
    def infections(self) -> np.ndarray: ...
    @property
    def events(self) -> np.ndarray: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True, eq=False)
class Subject:
    """What to summarise. ``read(batch, its first replicate)`` gives values along the ``axes``, or NaN."""

    axes: dict[str, Any]
    read: Callable[[Counted, int], np.ndarray]
    margins: Margins | None = None

    @classmethod
    def of(
        cls, scenario: Scenario, of: str, by: By, measured: Callable[[Measure, Counted, int], Floats]
    ) -> Subject:
        """See `Runs.summary`."""
        if of == "outcomes":
            if by is not None:
                raise bad_key("by", 'does not go with the outcomes, which are of everyone; try "prevalence"')
            return cls({"outcome": OUTCOMES}, lambda batch, _: _outcomes(scenario, batch))
        margins = Margins(scenario, [GROUP] if by is None else by)
        axes, pooled = {"time": scenario.times, **margins.axis}, margins.pooled
        tables = {
            "prevalence": cls(
                axes, lambda b, _: measures.prevalence_if_any(scenario, pooled(b.counts, 2)), margins
            ),
            "counts": cls(axes | labels(scenario, "state"), lambda b, _: pooled(b.counts, 2), margins),
            "infections": cls(axes, lambda b, _: pooled(b.infections, 2), margins),
            "events": cls(
                axes | labels(scenario, "event"), lambda b, _: pooled(b.events, 3).swapaxes(2, 3), margins
            ),
        }
        if isinstance(of, str) and of in tables:
            return tables[of]
        if isinstance(of, str) and is_name(of) and of not in (*scenario.outputs, *scenario.parameters):
            raise bad_key("of", unknown("summary", of, ["outcomes", *tables, *scenario.outputs]))
        measure = Measure(scenario, of, by, key="of")
        return cls(measure.axes, partial(measured, measure), measure.margins)


def summarise(
    subject: Subject,
    replicates: int,
    batches: Callable[[], Iterable[Counted]],
    quantiles: float | Sequence[float],
) -> pd.DataFrame:
    """The statistics of a subject over the replicates that ``batches()`` gives, as often as it is called."""
    levels = _levels(quantiles)
    width = int(np.prod([len(axis) for axis in subject.axes.values()]))
    step = max(1, VALUES_IN_MEMORY // replicates)
    blocks = []
    for first in range(0, width, step):
        values, done = np.empty((min(step, width - first), replicates)), 0
        for batch in batches():
            values[:, done : done + len(batch)] = (
                subject.read(batch, done).reshape(-1, width)[:, first : first + step].T
            )
            done += len(batch)
        blocks.append(statistics(values, levels))
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    if "outcome" in subject.axes and replicates > 1:
        # Two runs of each kind are added (Agresti and Coull 1998), so that seeing none is no certainty.
        share = (columns["mean"][0] * replicates + 2) / (replicates + 4)
        columns["mean_error"][0] = np.sqrt(share * (1 - share) / (replicates + 4))
    table = long_table(subject.axes, **columns)
    return table if subject.margins is None else subject.margins.labelled(table)


def sources_of_spread(subject: Subject, runs: Iterable[Counted], repeats: Counted) -> dict[str, Floats]:
    """The standard deviations that come from the draws and from chance. Their squares add up to the variance.

    ``repeats`` are the first replicates again, with the same draws and other random numbers. Half the mean
    square of the difference within those pairs is the variance by chance.
    """
    again = subject.read(repeats, 0).reshape(len(repeats), -1).astype(float)
    sums, done = np.zeros((5, again.shape[1])), 0
    centre = np.nan_to_num(again[0])
    for batch in runs:
        values = subject.read(batch, done).reshape(len(batch), -1) - centre
        paired = again[done : done + len(batch)] - centre
        gaps = values[: len(paired)] - paired
        parts = ~np.isnan(values), values, values**2, ~np.isnan(gaps), gaps**2
        sums, done = sums + [np.nansum(each, axis=0) for each in parts], done + len(batch)
    n, total, squares, pairs, square_gaps = sums
    variance, chance = ratio(squares - ratio(total**2, n), n - 1).clip(min=0), ratio(square_gaps, 2 * pairs)
    return {"sd_parameters": np.sqrt((variance - chance).clip(min=0)), "sd_chance": np.sqrt(chance)}


def _levels(quantiles: Any) -> list[float]:
    levels = list(quantiles) if isinstance(quantiles, Iterable) else [quantiles]
    if not all(isinstance(level, numbers.Real) and 0 <= float(level) <= 1 for level in levels):
        raise bad_key("quantiles", f"must lie between 0 and 1, such as 0.975; got {shown(quantiles)}")
    return levels


def _outcomes(scenario: Scenario, batch: Counted) -> Floats:
    """The OUTCOMES of each replicate, in the whole population and at the reporting times."""
    prevalence = measures.prevalence(scenario, batch.counts.sum(axis=2))
    peak = prevalence.max(axis=1), scenario.times[prevalence.argmax(axis=1)]
    final = measures.prevalence_if_any(scenario, batch.counts[:, -1].sum(axis=1))
    return np.column_stack([prevalence[:, -1] == 0, *peak, final, batch.infections.sum(axis=(1, 2))])


@np.errstate(invalid="ignore")
def statistics(values: Floats, quantiles: Sequence[float]) -> dict[str, Floats]:
    """Of each row, which is sorted in place. Its NaNs are left out, and a row of nothing else gives 0.

    A quantile's error is half the gap between those one binomial standard deviation to either side.
    """
    values.sort(axis=1)
    known = ~np.isnan(values)
    n, rows = known.sum(axis=1), np.arange(len(values))
    values[~known] = 0.0
    mean = ratio(values.sum(axis=1), n)
    squares = np.square(values - mean[:, None]).sum(axis=1, where=known)
    found = {"mean": mean, "mean_error": np.where(n == 1, np.inf, np.sqrt(ratio(squares, n * (n - 1))))}

    def quantile(level: Floats | float) -> Floats:
        last = np.maximum(n - 1, 0)
        place = np.clip(level, 0.0, 1.0) * last
        below, above = (values[rows, np.minimum(place.astype(int) + step, last)] for step in (0, 1))
        return np.where((above == below) | (place % 1 == 0), below, below + place % 1 * (above - below))

    for level in quantiles:
        name, spread = f"q{100 * level:g}", np.maximum(np.sqrt(ratio(level * (1 - level), n)), ratio(1, n))
        found[name] = quantile(level)
        found[f"{name}_error"] = np.where(
            n == 1, np.inf, (quantile(level + spread) - quantile(level - spread)) / 2
        )
    return found
