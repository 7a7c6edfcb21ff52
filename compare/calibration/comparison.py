"""What the ODE expects of each row of data, and how likely the rows then are."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ode
from compare.calibration.likelihoods import LIKELIHOODS, Likelihood
from compare.studies.base import EVERYONE, warn_if_inexact
from ode.burning_in import last_moment
from ode.integration import TOLERANCE
from ode.solution import Method
from stimix import Scenario
from stimix.errors import bad_key
from stimix.inference.observations import Observed, observed
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.totals import Windows
from stimix.schema.data import EXPECTED, columns_in
from stimix.tables.data import EQUILIBRIUM

_ROUNDING = 1e-9
_SIMULATED = 4000


class Prediction(NamedTuple):
    """The mean and the variance of each row, over all data sets in order."""

    expected: Floats
    variance: Floats


class _DataSet:
    def __init__(self, scenario: Scenario, data: Observed, rows: slice) -> None:
        self.data, self.rows, self.key = data, rows, f"data.{data.name}"
        self.calendar = scenario.time.calendar
        self.likelihood: Likelihood = LIKELIHOODS[data.keys.likelihood](data.rows.columns)
        self.formulas: dict[str, tuple[Measure, dict[str, Floats]]] = {}
        for key in ("measure", "variance"):
            if value := getattr(data.keys, key):
                formula = str(value.written)
                columns = {
                    n: data.rows.columns[n] for n in columns_in(formula, scenario.internals.document.context)
                }
                names = [*columns, *[EXPECTED] * (key == "variance")]
                self.formulas[key] = (
                    Measure(scenario, formula, columns=names, key=f"{self.key}.{key}"),
                    columns,
                )

    def predicted(self, scenario: Scenario, course: Course, margin: float) -> Prediction:
        likelihood, expected = self.likelihood, self._value("measure", scenario, course)
        lowest, highest = likelihood.lowest, likelihood.highest
        possible = (
            np.isfinite(expected) & (expected >= lowest - _ROUNDING) & (expected <= highest + _ROUNDING)
        )
        if not possible.all():
            row = int(possible.argmin())
            needed = "a share from 0 to 1" if highest == 1 else "0 or more" if lowest == 0 else "a number"
            raise bad_key(
                f"{self.key}.measure", f"is {expected[row]:g} {self._place(row)}; it must be {needed}"
            )
        expected = np.clip(expected, lowest + margin, highest - margin)
        given = np.full(len(expected), np.nan)
        if "variance" in self.formulas:
            given = self._value("variance", scenario, course, **{EXPECTED: expected})
        variance = likelihood.variance(expected, given)
        if not (possible := likelihood.allows(expected, variance)).all():
            row = int(possible.argmin())
            raise bad_key(
                f"{self.key}.variance",
                f"is {variance[row]:g} {self._place(row)}, where {expected[row]:g} is expected; "
                f"it must be {likelihood.least_variance}",
            )
        return Prediction(expected, variance)

    def _value(self, key: str, scenario: Scenario, course: Course, **more: Floats) -> Floats:
        (measure, columns), data = self.formulas[key], self.data
        try:
            delay = data.keys.delay and data.keys.delay.at(scenario.internals.document.context)
        except ValueError as error:
            raise bad_key(f"{self.key}.delay", str(error)) from None
        windows = Windows(data.starts, data.rows.times, data.rows.members, columns | more, delay)
        return measure.of(scenario).at(course, windows)[:, 0]

    def _place(self, row: int) -> str:
        time = self.data.rows.times[row]
        when = self.calendar.shown(time) if np.isfinite(time) else EQUILIBRIUM
        return f"for {self.data.strata[row]} at {when}"


class Comparison:
    """Rows of data, to hold against a scenario and against copies of it with other numbers."""

    def __init__(self, scenario: Scenario, data: Sequence[Observed] | None = None) -> None:
        self.data = observed(scenario) if data is None else list(data)
        self._sets, self.size = [], 0
        for each in self.data:
            if fault := each.outside(scenario):
                raise bad_key(f"data.{each.name}", fault)
            self._sets.append(_DataSet(scenario, each, slice(self.size, self.size + len(each.starts))))
            self.size += len(each.starts)
        times = np.concatenate(
            [[scenario.time.start], *(t for d in self.data for t in (d.starts, d.rows.times))]
        )
        self._times = np.unique(times[np.isfinite(times)])
        self._asked: deque[Floats] = deque(maxlen=2 * len(self._sets))
        self._at_equilibrium = bool(np.isinf(times).any())
        self.observed = _joined(each.likelihood.observed for each in self._sets)

    def predicted(self, scenario: Scenario, tolerance: float = TOLERANCE, margin: float = 0.0) -> Prediction:
        """Solve the ODE as far as the last row. What is expected stays a ``margin`` inside its range."""
        course = self._course(scenario, tolerance, np.concatenate([self._times, *self._asked]))
        found = [each.predicted(scenario, course, margin) for each in self._sets]
        return Prediction(_joined(each.expected for each in found), _joined(each.variance for each in found))

    def _course(self, scenario: Scenario, tolerance: float, times: Floats) -> Course:
        """The times that a measure asks for besides are remembered, so that one solve serves the next draw.

        Every solve ends at the last row, and so takes the same steps whatever the times.
        """

        def solve(more: Floats) -> Course:
            self._asked.append(more)
            return self._course(scenario, tolerance, np.concatenate([self._times, more]))

        found = Method(tolerance).course(scenario, np.unique(times[np.isfinite(times)]))
        before = partial(last_moment, scenario) if scenario.rules.burnt_in else None
        if not self._at_equilibrium:
            return replace(found, solve=solve, before=before)
        counts = np.concatenate([found.counts, ode.equilibrium(scenario).count_array[None]])
        events = np.concatenate([found.events, np.zeros_like(found.events[:1])])
        return Course(np.append(found.times, np.inf), counts, events, solve, before)

    def _parts(self, prediction: Prediction) -> Iterator[tuple[Likelihood, Prediction]]:
        for each in self._sets:
            yield each.likelihood, Prediction(*(array[..., each.rows] for array in prediction))

    def half_deviances(self, prediction: Prediction) -> Floats:
        """By how much each row's log density falls short of that of a perfect prediction."""
        return _joined(likelihood.half_deviance(*part) for likelihood, part in self._parts(prediction))

    def if_perfect(self, prediction: Prediction) -> float:
        """The log-likelihood of a perfect prediction with the same dispersion."""
        return float(sum(likelihood.if_perfect(*part).sum() for likelihood, part in self._parts(prediction)))

    def log_likelihood(self, prediction: Prediction) -> float:
        """With all constants."""
        return self.if_perfect(prediction) - float(self.half_deviances(prediction).sum())

    def dispersion(self, prediction: Prediction) -> Floats:
        """`Likelihood.dispersion` of every row, as two rows."""
        return _joined(np.array(likelihood.dispersion(*part)) for likelihood, part in self._parts(prediction))

    def table(self, predictions: Sequence[Prediction], rng: np.random.Generator) -> pd.DataFrame:
        """The rows beside draws of the prediction: data, time, group, observed, fitted, low, high, residual.

        95% of new data would lie from low to high. The residual is in standard deviations of such data.
        """
        rows = [
            (data.name, time if np.isfinite(time) else EQUILIBRIUM, label if data.rows.labels else EVERYONE)
            for data in self.data
            for time, label in zip(data.rows.times.tolist(), data.strata, strict=True)
        ]
        expected, variance = np.array(predictions).swapaxes(0, 1)
        chosen = np.arange(max(_SIMULATED, len(expected))) % len(expected)
        parts = self._parts(Prediction(expected[chosen], variance[chosen]))
        new = _joined(each.simulated(*part, rng) for each, part in parts) if self.size else expected
        low, high = np.quantile(new, [0.025, 0.975], axis=0)
        gap, spread = self.observed - expected.mean(axis=0), variance.mean(axis=0) + expected.var(axis=0)
        with np.errstate(all="ignore"):
            residual = np.where(gap == 0, 0.0, gap / np.sqrt(spread))
        return pd.DataFrame(rows, columns=["data", "time", "group"]).assign(
            observed=self.observed, fitted=np.median(expected, axis=0), low=low, high=high, residual=residual
        )


def _joined(parts: Iterator[Any]) -> Floats:
    return np.concatenate(list(parts) or [np.zeros(0)], axis=-1)


def worst_rows(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Those of `Comparison.table` with the largest residuals."""
    return table.loc[table["residual"].abs().nlargest(count).index]


def with_own_data(scenario: Scenario, cure: str = "") -> Comparison:
    """The comparison with the scenario's ``[data]``, which it must have."""
    comparison = Comparison(scenario)
    if not comparison.size:
        example = "add a table such as [data.surveys], with a file, a measure and a likelihood"
        raise bad_key("data", f"the scenario has none; {example}{cure}")
    return comparison


def log_likelihood(scenario: Scenario | str | Path) -> float:
    """The logarithm of the likelihood of a scenario's ``[data]`` under its ODE, with all constants.

    >>> round(log_likelihood("chlamydia-screening"), 3)
    -694.693
    """
    scenario = as_scenario(scenario)
    comparison = with_own_data(scenario)
    warn_if_inexact(scenario)
    return comparison.log_likelihood(comparison.predicted(scenario))
