"""A table of prevalence surveys that stands outside the scenario."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ode
from compare.studies.base import share_interval
from stimix import Scenario, ScenarioError
from stimix.errors import Problem, StimixWarning, bad_key, listing
from stimix.inference.observations import Observed, in_run
from stimix.plumbing.arrays import Floats
from stimix.results import figures, measures
from stimix.results.margins import READABLE
from stimix.schema.data import DataSet, Rows, row_problems
from stimix.tables import read_data
from stimix.tables.data import EQUILIBRIUM
from stimix.values.kinds import bound_value
from stimix.values.scalars import real

Data: TypeAlias = str | Path | pd.DataFrame | Mapping[str, Sequence[Any]]


def read_surveys(data: Data, scenario: Scenario) -> Observed:
    """Check a table of time, group, positive and tested. Other columns are ignored."""
    name, frame = (str(data), None) if isinstance(data, str | Path) else ("data", _frame(data))
    context, span = replace(scenario.internals.document.context, folder=Path()), scenario.time
    found = read_data({"file": name}, context, ["positive", "tested"], frame=frame)
    problems = [
        Problem(
            f"row {row}",
            f"{span.calendar.named(time)} is outside {span.calendar.span(span.start, span.end)}; "
            "widen the scenario's time",
        )
        for row, time in zip(found.rows, found.times, strict=True)
        if time != math.inf and not span.start <= time <= span.end
    ]
    if problems := problems + row_problems(found, "binomial"):
        raise ScenarioError(problems, name)
    if found.skipped:
        rows = f"row{'s' * (len(found.skipped) > 1)} {listing(map(str, found.skipped))}"
        warnings.warn(f"{name}: skipped {rows}, where a number is missing", StimixWarning, stacklevel=3)
    measure = bound_value("prevalence()", context, real)
    return in_run(scenario, "surveys", DataSet(likelihood="binomial", measure=measure, table=Rows(found)))


def _frame(data: pd.DataFrame | Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError):
        raise bad_key(
            "data", "must be a file, a DataFrame or a dictionary of columns of one length"
        ) from None


def survey_figure(scenario: Scenario, surveys: Observed, fitted: Floats) -> Figure:
    """The surveys over the ODE. Those at equilibrium stand to the right of the last time."""
    strata, columns = surveys.strata, surveys.rows.columns
    labels = list(dict.fromkeys(strata))[:READABLE]
    figure, axes = figures.panels(len(labels), title=scenario.title)
    counts, times = ode.solve(scenario).count_array, scenario.times
    beyond = times[-1] + (times[-1] - times[0]) * np.array([0.08, 0.14, 0.2])
    share, low, high = 100 * share_interval(columns["positive"], columns["tested"])
    for panel, label in zip(axes, labels, strict=True):
        rows = np.array(strata) == label
        people = np.einsum("g,tgs->ts", surveys.rows.members[rows][0], counts)
        panel.plot(times, 100 * measures.prevalence(scenario, people), color="black", label="fitted ODE")
        for level in fitted[rows & np.isinf(surveys.rows.times)][:1]:
            panel.plot(beyond, [100 * level] * 3, color="black")
            panel.annotate(
                EQUILIBRIUM,
                (beyond[1], 0.03),
                xycoords=("data", "axes fraction"),
                rotation=90,
                ha="center",
            )
        at, spread = np.minimum(surveys.rows.times[rows], beyond[1]), np.array([share - low, high - share])
        colour, name = figures.PALETTE[0], "data, 95% interval"
        panel.errorbar(at, share[rows], spread[:, rows], fmt="o", ms=4, color=colour, label=name)
        panel.set(title=figures.literal(label), ylabel="Prevalence (%)")
        figures.time_axis(panel, scenario)
        panel.set_ylim(bottom=0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
