"""The studies take dates for times, and can estimate one."""

import datetime as dt
import math

import numpy as np
import pytest

import compare
import ode
import stimix
from stimix.inference.observations import in_words
from tests.stimix.test_calendar import DATED, FORMS, cure
from tests.support import call, sis

PRIOR = {"distribution": "uniform", "low": "2022-05-02", "high": dt.date(2022, 5, 10)}


def with_data(form):
    """The survivors of a cure that began on day 5.5, among a million tested."""
    times = [2, 4, 6, 8, 10]
    positive = [round(1e6 * 0.9 * math.exp(-0.1 * max(0, time - 5.5))) for time in times]
    table = {"time": times, "positive": positive, "tested": [10**6] * 5}
    survey = {"table": table, "measure": "0.9 * prevalence()", "likelihood": "binomial"}
    return cure(form, "2022-05-04").with_overrides({"priors": {"intro": PRIOR}, "data": {"survey": survey}})


@pytest.mark.parametrize("keys", [None, "intro"])
@pytest.mark.parametrize("form", FORMS)
def test_a_date_is_fitted(form, keys):
    found = compare.fit(with_data(form), keys=keys).table.iloc[0]
    assert (found["key"], found["start"]) == ("intro", 3)
    assert found["estimate"] == pytest.approx(5.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["series", "change"])
def test_a_date_is_calibrated(form):
    found = compare.calibrate(with_data(form), seed=1, effective_draws=100, workers=1).table.iloc[0]
    assert found["low"] < 5.5 < found["high"] < found["low"] + 0.05


@pytest.mark.parametrize("form", FORMS)
def test_each_draw_has_its_own_date(form):
    found = ode.solve(with_data(form), draws="prior", max_draws=4, seed=1)
    days = found.draws["intro"].to_numpy()
    assert ((days > 1) & (days < 9)).all()
    mean = found.summary("prevalence")["mean"].iloc[-1]
    assert mean == pytest.approx(np.exp(-0.1 * (10 - days)).mean(), rel=1e-6)


def test_a_prior_is_read_back_in_the_form_of_its_parameter():
    assert "  intro: uniform, 2022-05-06 (2022-05-02 to 2022-05-10)" in in_words(with_data("change"))
    years = cure("change").with_overrides({"priors": {"intro": PRIOR | {"low": 1990, "high": 2006}}})
    assert "  intro: uniform, 1998 (1990.4 to 2005.6)" in in_words(years)


def changing(at):
    """R0 is 8 × 0.25 = 2, and half as much once the change is in force."""
    change = {"at": at, "set": {"partnerships.all.transmission": 0.125}}
    parameters = {"intro": 2} if at == "intro" else {}
    return sis({"time.origin": "2020-01-01", "parameters": parameters, "changes": [change]})


@pytest.mark.parametrize(("at", "r0"), [("2020-01-01", 1), ("2021-01-01", 2), ("intro", 2)])
def test_a_threshold_counts_the_changes_at_the_start_alone(at, r0):
    assert compare.threshold(changing(at), keys=[]).r0 == pytest.approx(r0)


def test_an_override_prevails_over_a_change_on_the_first_date():
    model = changing("2020-01-01").with_overrides({"partnerships.all.transmission": 0.5})
    assert ode.r0(model) == pytest.approx(4)


def test_an_override_leaves_a_change_that_can_move():
    at_first = changing("intro").with_overrides({"intro": 0})
    moved = at_first.with_overrides({"intro": 3, "partnerships.all.transmission": 0.5})
    assert [change.at for change in moved.changes] == [3]


@pytest.mark.parametrize(
    "arguments",
    [
        "averted --change demography.exit_rate=0.01 --replicates 0 --at",
        "averted --change demography.exit_rate=0.01 --replicates 0 --since",
        "averted --change demography.exit_rate=0.01 --replicates 0 --when",
        "sweep --vary partnerships.all.transmission=0.1,0.2 --outcome infections --at",
        "tpaf --horizon 10 --start",
        "sensitivity --samples 16 --seed 1 --at",
    ],
)
def test_a_study_takes_a_date_or_a_number(tmp_path, arguments):
    command, *rest = arguments.split()
    path = tmp_path / "dated.toml"
    path.write_text(DATED + '[priors]\nintro = { distribution = "normal", mean = 2022-05-21, sd = 2 }\n')
    by_date, by_number = (call(command, path, "--workers", 1, *rest, at).stdout for at in ("2022-05-25", 24))
    assert by_date == by_number


def test_arguments_in_python_take_dates():
    model, date = changing("intro"), dt.date(2021, 1, 1)
    assert stimix.describe_mixing(model, time=date, sizes=[300, 700]).time == 1
    assert ode.extinction_probability(model, by=date) == ode.extinction_probability(model, by=1)


def test_an_estimate_is_shown_as_the_nearest_day(tmp_path):
    """The cure began on day 5.9."""
    positive = [round(1e6 * 0.9 * math.exp(-0.1 * max(0, time - 5.9))) for time in (2, 4, 6, 8, 10)]
    table = {"time": [2, 4, 6, 8, 10], "positive": positive, "tested": [10**6] * 5}
    model = with_data("change").with_overrides({"data.survey.table": table})
    (tmp_path / "s.toml").write_text(stimix.to_toml(model))
    row = next(line for line in call("fit", tmp_path / "s.toml").stdout.splitlines() if "2022-05-04" in line)
    assert "2022-05-07" in row
    assert "2022-05-06" not in row
