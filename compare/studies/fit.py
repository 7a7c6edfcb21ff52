"""Fitting a scenario to data by maximum likelihood."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import optimize, special

import ode
from compare.calibration.climbing import MARGIN, Surface
from compare.calibration.comparison import Comparison, Prediction, with_own_data
from compare.calibration.figures import data_figure
from compare.studies.base import Result, listed, summarised, warn_if_inexact
from compare.studies.ranges import Range, ranges_of_keys, ranges_of_priors
from compare.studies.surveys import Data, read_surveys, survey_figure
from ode.burning_in import undone
from stimix import Scenario, ScenarioError, StimixWarning
from stimix.basics.distributions import Z_95
from stimix.inference.observations import Observed
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats
from stimix.plumbing.muting import muted
from stimix.plumbing.progress import doing

_VAGUE = 1.0  # a standard error of a logarithm above this is an interval of a factor of 50
_POOR = 0.001


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """``table``: key, start, estimate, low, high (95%). ``scenario`` is the fitted one.

    ``data`` has the rows with their observed and fitted values. ``identifiable`` is False if the
    data leave some parameter or combination of parameters open. ``notes`` repeat the warnings.
    """

    scenario: Scenario
    data: pd.DataFrame
    deviance: float
    log_likelihood: float
    identifiable: bool
    notes: tuple[str, ...]
    _surveys: Observed | None

    def plot(self) -> Figure:
        """The data over the fitted ODE."""
        if self._surveys is None:
            return data_figure(self.scenario, self.data, self.scenario.title)
        return survey_figure(self.scenario, self._surveys, self.data["fitted"].to_numpy())


def fit(
    scenario: Scenario | str | Path, data: Data | None = None, *, keys: str | Sequence[str] | None = None
) -> Fit:
    """Fit dotted ``keys`` by maximum likelihood on the ODE. By default they are those that have priors.

    ``data`` is a file or a table with the columns time (or "equilibrium"), group, positive and tested.
    Without it, the scenario's own ``[data]`` are fitted.

    A key whose numbers are all the same is one parameter. Otherwise a value by group has a parameter for
    each group, and a matrix is scaled by one factor. The search starts from the scenario's values.
    A burn-in is done anew for each value that is tried.

    >>> data = {"time": [20], "group": ["core"], "positive": [600], "tested": [1000]}
    >>> found = fit("closed-sis", data, keys="partnerships.all.transmission")
    >>> found.data["fitted"].round(3).tolist()
    [0.6]
    """
    scenario, burn_in = undone(as_scenario(scenario))
    surveys = None if data is None else read_surveys(data, scenario)
    comparison = Comparison(scenario, [surveys]) if surveys else with_own_data(scenario, ", or give a file")
    ranges = ranges_of_priors(scenario) if keys is None else ranges_of_keys(scenario, listed(keys))
    warn_if_inexact(scenario)

    def moved(x: Floats) -> Scenario:
        settings = (each.parameter.settings(each.value(at)) for each, at in zip(ranges, x, strict=True))
        changed = scenario.with_overrides({key: value for each in settings for key, value in each.items()})
        return ode.burn_in(changed, burn_in)

    def predict(x: Floats) -> Prediction | None:
        try:
            with muted():
                return comparison.predicted(moved(x), margin=MARGIN)
        except ScenarioError:
            if not x.any():  # an error at the start is the user's to see; during the search, it is a wall
                raise
            return None

    surface, bounds = Surface(comparison, predict), np.array([each.bounds for each in ranges]).T
    best = _best(surface, bounds)

    labels = np.array([each.parameter.label for each in ranges])
    strengths, directions = np.linalg.eigh(surface.information(best.x))
    strengths = np.maximum(strengths, 1e-10)
    errors = np.sqrt(directions**2 @ (1 / strengths))
    notes = list(_open_questions(labels, strengths, directions, errors > _VAGUE))
    at_edge = np.abs(bounds - best.x).min(axis=0) < 1e-3
    if at_edge.any():
        notes.append(
            f"the estimate of {', '.join(labels[at_edge])} is at the edge of the range that is allowed"
        )
    if not best.success:
        notes.append("the search stopped before it had settled; start it again from the fitted scenario")
    deviance, freedom = surface.deviance(best.x), comparison.size - int((strengths > _VAGUE**-2).sum())
    if special.chdtrc(max(freedom, 1), deviance) < _POOR:
        notes.append(
            f"the model does not fit the data (deviance {deviance:.4g} on {freedom} degrees of freedom), "
            f"so the intervals are too narrow; fit other keys, or start from other values"
        )
    for note in notes:
        warnings.warn(note, StimixWarning, stacklevel=2)

    fitted = moved(best.x)
    prediction = comparison.predicted(fitted)
    rows = comparison.table([prediction], np.random.default_rng(0))
    if surveys:
        rows = rows.assign(**surveys.rows.columns)[
            ["time", "group", "positive", "tested", "observed", "fitted"]
        ]
    text = f"Estimates with 95% intervals. Deviance {round(deviance, 4):.4g} on {freedom} degrees of freedom."
    return Fit(
        summarised(scenario, text),
        _estimates(ranges, best.x, errors),
        fitted,
        rows,
        deviance,
        comparison.log_likelihood(prediction),
        not (errors > _VAGUE).any(),
        tuple(notes),
        surveys,
    )


def _estimates(ranges: list[Range], best: Floats, errors: Floats) -> pd.DataFrame:
    rows = [
        (each.parameter.label, each.value(0), each.value(x), *each.interval(x - reach, x + reach))
        for each, x, reach in zip(ranges, best, Z_95 * errors, strict=True)
    ]
    return pd.DataFrame(rows, columns=["key", "start", "estimate", "low", "high"])


@doing("fitting")
def _best(surface: Surface, bounds: Floats) -> optimize.OptimizeResult:
    """Climb from the start. If the data are then not met, climb from the best of some points around it too.

    A start at which the infection dies out is flat ground, from which no slope leads away.
    """
    count = bounds.shape[1]
    best = surface.climbed(np.zeros(count), bounds)
    met = special.chdtrc(max(surface.comparison.size - count, 1), surface.deviance(best.x)) > 0.05
    if met and not surface.free_dispersion:  # a variance can grow until any course meets the data
        return best
    axes = np.unique(np.vstack([np.ones(count), np.eye(count)]), axis=0)
    around = [np.clip(axis * step, *bounds) for axis in axes for step in (-4, -2, -1, 1, 2, 4)]
    scores = np.array([np.square(surface.residuals(x)).sum() for x in around])
    for index in np.argsort(scores)[:2]:
        if (
            np.isfinite(scores[index])
            and (other := surface.climbed(around[index], bounds)).cost < best.cost - 1e-6
        ):
            best = other
    return best


def _open_questions(
    labels: NDArray[np.str_], strengths: Floats, directions: Floats, loose: NDArray[np.bool_]
) -> Iterator[str]:
    """Name the loose parameters: those that would be firm if the others were known are confounded."""
    firm_alone = directions**2 @ strengths > _VAGUE**-2
    tangled = loose & firm_alone if (loose & firm_alone).sum() > 1 else np.zeros(len(labels), bool)
    if tangled.any():
        yield (
            f"the data cannot tell these apart: {', '.join(labels[tangled])}. "
            f"Other combinations fit as well; fix one of them, or add data"
        )
    if (vague := loose & ~tangled).any():
        yield f"the data say little about {', '.join(labels[vague])}; leave it out of the fit, or add data"
