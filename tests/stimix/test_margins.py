"""Summaries and figures by dimension."""

import numpy as np
import pytest

import abm
import ode
import stimix
from stimix.results.margins import Margins
from tests.support import sis


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("hiv-national", ("sex", "risk")),
        ("chlamydia-screening", ("sex", "age")),
        ("gonorrhoea-vaccine", ("group",)),
    ],
)
def test_many_groups_get_margins_that_can_be_read(name, by):
    assert Margins.readable(stimix.load(name)).by == by


def test_a_run_in_which_a_group_has_emptied_has_no_part_in_its_prevalence():
    """Two infected people who never recover each stay for a time of 2 with the chance e^−2."""
    model = sis(
        {"demography.exit_rate": [1, 0], "disease.transitions": {}, "time.end": 2},
        size=(2, 5),
        initial=[2, 0],
    )
    runs = abm.run(model, 300, seed=1, workers=1)
    assert 0.15 < (runs.arrays.counts[:, -1, 0, 1] > 0).mean() < 0.4
    last = runs.summary("prevalence").query("time == 2 and group == 'a'").iloc[0]
    assert last[["mean", "mean_error", "q2.5", "q97.5"]].tolist() == [1, 0, 1, 1]
    assert runs.plot().axes[0].lines[0].get_ydata().tolist() == [100] * 3


def test_summaries_by_dimension_are_those_of_the_tables():
    runs = abm.run(stimix.load("gonorrhoea-vaccine", {"time.end": 2}).scaled(6000), 7, seed=1, workers=1)
    events = runs.events.assign(risk=runs.events["group"].str.split("/").str[0])
    cures = (
        events.query("event == 'care' and time == 2 and risk == 'high'").groupby("replicate")["count"].sum()
    )
    row = runs.summary("events", by="risk", quantiles=0.5).query(
        "event == 'care' and time == 2 and risk == 'high'"
    )
    assert row[["mean", "mean_error", "q50"]].to_numpy()[0] == pytest.approx(
        [cures.mean(), cures.sem(), cures.median()]
    )
    assert cures.min() > 0
    measured = runs.summary("events('care')", by=["risk"])
    assert list(measured)[:3] == ["time", "risk", "mean"]
    assert measured["mean"].iloc[-1] == pytest.approx(100 * cures.mean())
    assert list(runs.summary("diagnoses"))[:2] == ["time", "mean"]
    with pytest.raises(stimix.ScenarioError, match="did you mean 'diagnoses'"):
        runs.summary("diagnosis")


def test_figures_draw_the_measures():
    solution = ode.solve("gonorrhoea-vaccine")
    figure = solution.plot("outputs", by="risk")
    assert [panel.get_title() for panel in figure.axes] == ["diagnoses", "doses", "coverage", "cost"]
    expected = solution.measure("diagnoses", by="risk").query("risk == 'high' and time > 0")["value"]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), expected)
    shares = solution.measure("prevalence()", by="vaccine").query("vaccine == 'waned'")["value"]
    np.testing.assert_allclose(solution.plot(by="vaccine").axes[2].lines[0].get_ydata(), 100 * shares)


def test_activity_is_that_of_the_moment_and_of_the_active():
    model = sis({"partnerships.all.activity": "1 + t", "disease.inactive": ["I"]})
    table = ode.solve(model).activity
    np.testing.assert_allclose(table[["wanted", "realised"]], 1 + table[["time", "time"]])
