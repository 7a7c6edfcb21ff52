"""Dates stand wherever a time does, and times may be formulas of parameters."""

import datetime as dt
import json
import math
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import ode
import stimix
from stimix import Scenario, ScenarioError
from stimix.basics.calendar import Calendar
from stimix.scenario import as_time

DATED = """\
[time]
origin = 2022-05-01
unit = "days"
start = 2022-05-03
end = "2022-06-30"
report_every = 2

[parameters]
intro = 2022-05-21
care = { times = [2022-05-11, "2022-05-31"], values = [0, 0.02] }

[groups]
names = ["all"]
size = 1000

[demography]
exit_rate = 0.001
census = [[2022-05-01, 1000], [2022-06-10, 1100], ["2022-07-01", 1100]]

[disease]
states = ["S", "I"]
susceptible = { S = 1 }
infectious = { I = 1 }
on_infection = "I"
initial.I = 100
transitions.cure = { from = "I", to = "S", rate = "care + 0.01 * (t >= 2022-06-05) + 0.02 * (t >= intro)" }

[partnerships.all]
activity = 0.5
transmission = 0.1

[[changes]]
at = 2022-06-15
set = { "partnerships.all.activity" = { times = [2022-06-15, 2022-06-25], values = [0.5, 0.1] } }
"""
DAYS = {"05-01": 0, "05-03": 2, "05-11": 10, "05-21": 20, "05-31": 30, "06-05": 35, "06-10": 40}
DAYS |= {"06-15": 45, "06-25": 55, "06-30": 60, "07-01": 61}


def numbered():
    text = DATED.replace("origin = 2022-05-01\n", "")
    for date, day in DAYS.items():
        text = text.replace(f'"2022-{date}"', str(day)).replace(f"2022-{date}", str(day))
    return Scenario.from_dict(tomllib.loads(text))


@pytest.fixture
def load(tmp_path):
    def loaded(old="", new="", text=DATED, **overrides):
        assert old in text
        (tmp_path / "dated.toml").write_text(text.replace(old, new, 1))
        return stimix.load(tmp_path / "dated.toml", overrides)

    return loaded


@pytest.mark.parametrize(
    ("origin", "unit", "date", "time"),
    [
        ("2022-05-01", "day", "2022-04-29", -2),
        ("2022-05-01", "Days", "2022-05-02T06:00", 1.25),
        ("2022-05-01", "weeks", "2023-05-07", 53),
        ("2020-01-01", "month", "2020-03-01", 2),
        ("2020-01-01", "month", "2020-02-15", 1 + 14 / 29),
        ("2020-01-31", "months", "2020-02-29", 1),
        ("2020-01-31", "months", "2020-03-30", 1 + 30 / 31),
        ("2020-01-15", "month", "2019-12-01", -2 + 16 / 30),
        ("2020-02-29", "year", "2021-02-28", 1),
        ("2019-07-01", "years", "2020-01-01", 184 / 366),
        (None, "year", "1998-01-01", 1998),
        (None, "years", "2021-12-31", 2021 + 364 / 365),
    ],
)
def test_months_and_years_are_those_of_the_calendar(origin, unit, date, time):
    calendar = Calendar.of({"origin": origin, "unit": unit, "start": 1990, "end": 2030})
    assert calendar.time(date) == pytest.approx(time, abs=1e-12)
    assert calendar.date(time) == dt.datetime.fromisoformat(date)


DATES = st.dates(dt.date(1800, 1, 1), dt.date(2200, 1, 1))


@settings(derandomize=True, deadline=None)
@given(DATES, st.sampled_from(["day", "week", "month", "year"]), DATES)
def test_a_date_is_shown_as_itself_and_the_next_comes_later(origin, unit, date):
    calendar = Calendar(origin, unit)
    assert calendar.shown(calendar.time(date)) == date.isoformat()
    assert calendar.time(date) < calendar.time(date + dt.timedelta(1))


@pytest.mark.parametrize(
    "time",
    [
        {"end": 30, "unit": "year"},
        {"start": 1900, "end": 2100, "unit": "day"},
        {"start": 1700, "end": 2000, "unit": "year"},
        {"start": "2020-01-01", "end": "2021-01-01"},
    ],
)
def test_only_calendar_years_take_dates_without_an_origin(time):
    with pytest.raises(ValueError, match=r"time\.origin"):
        Calendar.of(time).time(dt.date(2020, 1, 1))


def test_times_are_shown_plainly_or_told_apart():
    assert Calendar().each_shown([1998.0, 2000.0, 2012.25, 1e6]) == ["1998", "2000", "2012.25", "1000000"]
    halves = Calendar(dt.date(2022, 5, 1), "day").each_shown([0, 0.5])
    assert halves == ["2022-05-01 00:00", "2022-05-01 12:00"]


def test_dates_and_numbers_give_the_same_answer(load):
    dated, plain = load(), numbered()
    assert dated.changes[0].at == 45.0
    assert ode.solve(dated).count_array == pytest.approx(ode.solve(plain).count_array, rel=1e-12)
    runs = [abm.run(each, replicates=2, seed=1, workers=1).counts for each in (dated, plain)]
    pd.testing.assert_frame_equal(*runs)


def test_dates_survive_every_way_of_keeping_a_scenario(load, tmp_path):
    model = load()
    abm.run(model, replicates=1, seed=1, workers=1, out=tmp_path / "runs")
    copies = [
        pickle.loads(pickle.dumps(model)),
        Scenario.from_dict(json.loads(json.dumps(model.to_dict()))),
        load(text=stimix.to_toml(model)),
        stimix.open_results(tmp_path / "runs").scenario,
    ]
    for copy in copies:
        assert copy == model
        # A day earlier, every date is a day further from the origin.
        moved = copy.with_overrides({"time.origin": dt.date(2022, 4, 30)})
        assert (moved.time.start, moved.changes[0].at, moved.demography.census[1][0]) == (3, 46, 41)
    assert ode.solve(moved).count_array == pytest.approx(ode.solve(model).count_array, rel=1e-5)


@pytest.mark.parametrize(
    "date",
    [dt.date(2022, 5, 21), pd.Timestamp("2022-05-21"), np.datetime64("2022-05-21", "ns"), "2022-05-21"],
)
def test_python_gives_dates_in_many_types(load, date):
    model = load()
    assert model.with_overrides({"time.end": date}).time.end == as_time(model, "at", date) == 20


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "cure"),
    [
        ("origin = 2022-05-01", 'origin = "1 May 2022"', 2, "time.origin", "year-month-day"),
        ("origin = 2022-05-01", "origin = 01/05/2022", 2, "", "year-month-day"),
        ("origin = 2022-05-01", "origin = 2022-02-30", 2, "", "year-month-day"),
        ('"days"', '"fortnight"', 2, "time.origin", '"week"'),
        ('"2022-06-30"', '"2022-06-31"', 5, "time.end", "calendar does not have"),
        ('"2022-06-30"', '"30/06/2022"', 5, "time.end", "year-month-day"),
        ('"2022-06-30"', "2022-04-30", 1, "time", "end (2022-04-30) must come after start (2022-05-03)"),
        ("intro = 2022-05-21", 'intro = "2022-21-05"', 9, "parameters.intro", "year-month-day"),
        ("intro = 2022-05-21", 'intro = "21/05/2022"', 9, "parameters.intro", "year-month-day"),
        ('"2022-05-31"', "2022-05-10", 10, "parameters.care", "2022-05-10 follows 2022-05-11"),
        ('"2022-05-31"', '"intro - 15"', 10, "parameters.care", "2022-05-06 follows 2022-05-11"),
        ('"2022-05-31"', '"30 + t"', 10, "parameters.care", "formula of parameters"),
        ("exit_rate = 0.001", "exit_rate = 2022-05-01", 17, "demography.exit_rate", "give a number"),
        ("t >= 2022-06-05", "t >= 2022-6-5", 26, "disease.transitions.cure.rate", "year-month-day"),
        ("at = 2022-06-15", "at = 2022-05-02", 33, "changes.1.at", "2022-05-02 is before time.start"),
        ("at = 2022-06-15", 'at = "intro + t"', 33, "changes.1.at", "constant"),
    ],
)
def test_a_bad_date_gets_its_line_key_and_cure(load, old, new, line, key, cure):
    with pytest.raises(ScenarioError) as caught:
        load(old, new)
    (problem,) = caught.value.problems
    assert (problem.line, problem.key) == (line, key)
    assert cure in problem.message


def test_a_date_without_a_calendar_asks_for_an_origin():
    with pytest.raises(ScenarioError, match=r"changes\.1\.at: .*time\.origin"):
        numbered().with_overrides({"changes": [{"at": "2022-10-21", "set": {"intro": 1}}]})


def cure(form, intro=4.0, names=("all",)):
    """1,000 people are cured at a rate of 0.1 from ``intro`` on, in three forms."""
    steps = {"times": [-1, "intro"], "values": [0, 0.1], "between": "steps"}
    rate = {"series": steps, "parameter": "care", "change": 0}[form]
    change = {"at": "intro", "set": {"disease.transitions.cure.rate": 0.1}}
    return Scenario(
        time={"origin": "2022-05-01", "unit": "day", "end": 10, "report_every": 2},
        parameters={"intro": intro} | ({"care": steps} if form == "parameter" else {}),
        groups={"names": names, "size": 1000},
        disease={
            "states": ["R", "I"],
            "initial": {"I": "size"},
            "infected": ["I"],
            "transitions": {"cure": {"from": "I", "to": "R", "rate": rate}},
        },
        changes=[change] if form == "change" else [],
    )


FORMS = ["series", "parameter", "change"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("intro", "day"), [(0, 0), (6.5, 6.5), ("2022-05-08", 7), (12, 10)])
def test_a_time_follows_its_parameter(form, intro, day):
    moved = cure(form).with_overrides({"intro": intro})
    assert ode.solve(moved).count_array[-1, 0, 1] == pytest.approx(1000 * math.exp(-0.1 * (10 - day)), 1e-6)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("form", FORMS)
def test_the_agents_follow_a_time_that_has_moved(form, engine):
    moved = cure(form).with_overrides({"intro": 6.5})
    counts = abm.run(moved, replicates=2, seed=1, workers=1, engine=engine).counts
    ill = counts[counts["state"] == "I"].groupby("time")["count"].sum()
    share = math.exp(-0.35)
    assert ill[6] == 2000
    assert ill[10] == pytest.approx(2000 * share, abs=4 * math.sqrt(2000 * share * (1 - share)))


@pytest.mark.parametrize("form", FORMS)
def test_the_order_of_times_is_checked_for_each_value(form):
    with pytest.raises(ScenarioError, match=r"2022-04-29 (follows|is before)"):
        cure(form).with_overrides({"intro": -2})


def test_the_times_of_a_series_may_differ_between_groups():
    model = cure("series", [3, "2022-05-09"], names=["a", "b"])
    assert ode.solve(model).count_array[-1, :, 1] == pytest.approx(1000 * np.exp([-0.7, -0.2]), 1e-6)


def test_a_series_moves_without_being_lowered_anew():
    model = cure("parameter")
    moved = model.with_overrides({"intro": 6.5})
    assert moved.internals.binding.lowering is model.internals.binding.lowering
    assert moved.rules.periods[0].values.breaks.tolist() == [-1, 6.5]


def test_no_change_can_move_another():
    model = cure("change")
    with pytest.raises(ScenarioError, match=r"parameters\.intro: cannot change"):
        model.with_overrides({"changes": [*model.to_dict()["changes"], {"at": 1, "set": {"intro": 8}}]})
