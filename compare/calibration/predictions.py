"""What draws predict: the rows of data, and prevalence and the outputs over the whole run."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

import ode
from compare.calibration.chains import CHAINS
from compare.calibration.comparison import Prediction
from compare.calibration.posterior import TOLERANCE, Posterior
from compare.calibration.workers import Workers
from stimix import Scenario, ScenarioError
from stimix.plumbing.arrays import Floats
from stimix.results.outputs import Measure

_MOST_MEASURES, _MOST_TIMES = 12, 400


class Predicted(NamedTuple):
    """One draw's. ``course`` is by measure and time."""

    rows: Prediction
    course: dict[str, Floats]


def predicted(workers: Workers, points: Floats) -> list[Predicted | None]:
    """None for a point that is not valid up to the end of the run."""
    tasks = [(part,) for part in np.array_split(points, CHAINS)]
    return [each for part in workers.each(_predict, tasks, "Predicting") for each in part]


def _predict(posterior: Posterior, points: Floats) -> list[Predicted | None]:
    found: list[Predicted | None] = []
    for z in points:
        posterior.tally.solves += 1
        try:
            scenario = posterior.scenario_at(z)
            found.append(Predicted(posterior.comparison.predicted(scenario, TOLERANCE), _course(scenario)))
        except ScenarioError as error:
            posterior.tally.refuse(error)
            found.append(None)
    return found


def _shown(scenario: Scenario) -> slice:
    return slice(None, None, -(-len(scenario.times) // _MOST_TIMES))


def _course(scenario: Scenario) -> dict[str, Floats]:
    solution, found = ode.solve(scenario, tolerance=TOLERANCE), {}
    for name in ["prevalence()", *scenario.outputs][:_MOST_MEASURES]:
        with suppress(ScenarioError):  # an output that differs between groups has no value for everybody
            measure = Measure(scenario, name)
            values = solution.measured(measure)[:, 0]
            values[0] = np.nan if measure.counts_events else values[0]
            found[name] = values[_shown(scenario)]
    return found


def course_table(scenario: Scenario, draws: list[Predicted]) -> pd.DataFrame:
    """measure, time, and the median with the ends of the central 95%."""
    tables = []
    for name in (name for name in draws[0].course if all(name in each.course for each in draws)):
        with np.errstate(invalid="ignore"):
            median, low, high = np.quantile(
                [each.course[name] for each in draws], [0.5, 0.025, 0.975], axis=0
            )
        times = scenario.times[_shown(scenario)]
        tables.append(
            pd.DataFrame({"measure": name, "time": times, "median": median, "low": low, "high": high})
        )
    return pd.concat(tables, ignore_index=True)
