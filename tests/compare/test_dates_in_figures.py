"""With an origin, figures and pages show an estimated date, or the time of a peak, as a date."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import compare
from compare.calibration import figures
from compare.studies.base import EVERYONE, ODE
from compare.studies.sweep_figures import STRATUM, SweepFigure
from stimix.basics.calendar import Calendar
from tests.compare.test_estimated_dates import with_data

DAYS = Calendar(dt.date(2022, 5, 1), "day")


def in_may(axis):
    return any("May" in label.get_text() for label in axis.get_ticklabels())


@pytest.mark.slow
def test_a_calibration_shows_its_dates():
    found = compare.calibrate(with_data("change"), prior_only=True, effective_draws=100, seed=1, workers=1)
    assert in_may(found.plot().axes[0].xaxis)
    assert "(2022-05-02 to 2022-05-09)" in found.report()


def test_pairs_and_chains_show_dates():
    draws = pd.DataFrame({"rate": np.linspace(0, 1, 20), "alert": np.linspace(2, 20, 20)})
    (panel,) = figures.pairs_figure(draws, dates={"alert": DAYS}).axes
    assert (in_may(panel.xaxis), in_may(panel.yaxis)) == (False, True)
    (panel,) = figures.chains_figure({"alert": draws[["alert"]].to_numpy().T}, {"alert": DAYS}).axes
    assert in_may(panel.yaxis)


def peaks(keys):
    points = {"a": [1, 2], "b": [1, 1], "value": [5, 25], "low": np.nan, "high": np.nan}
    table = pd.DataFrame(points | {"model": ODE, "outcome": "peak_time", STRATUM: EVERYONE})
    return SweepFigure(table, keys, (), "", {"peak_time": ("Peak", 1)}, False, DAYS).draw()


def test_a_sweep_shows_the_date_of_the_peak():
    assert in_may(peaks(("a",)).axes[0].yaxis)
    panel, bar = peaks(("a", "b")).axes
    assert in_may(bar.yaxis)
    assert [text.get_text().replace("\n", "") for text in panel.texts] == ["2022-05-06", "2022-05-26"]
