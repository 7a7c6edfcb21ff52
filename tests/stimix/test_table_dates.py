"""Dates and periods in tables. Time counts days from 1 January 2022, a Saturday."""

import datetime as dt
import tomllib

import openpyxl
import pandas as pd
import pytest

from stimix import Scenario, ScenarioError, tables
from stimix.basics.calendar import Calendar
from stimix.inference.observations import observed
from stimix.loading.files import to_toml
from tests.stimix.table_support import crossed, data, file

pytestmark = pytest.mark.usefixtures("in_empty_folder")

DAYS = Calendar(dt.date(2022, 1, 1), "day")
MAY_23, WEEK_21, MAY, SPRING = (142, 142), (142, 149), (120, 151), (90, 181)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spans(found):
    return [time[:2] for time in found.when["time"]]


def scenario(**keys):
    plain = {
        "time": {"origin": "2022-01-01", "end": 365, "report_every": 1, "unit": "day"},
        "groups": {"names": ["all"], "size": 100},
        "disease": {"states": ["S"], "transitions": {"test": {"from": "S", "rate": 1}}},
    }
    return Scenario.from_dict(plain | keys)


def with_data(**keys):
    return scenario(data={"d": {"measure": "events('test')", "likelihood": "poisson", **keys}})


@pytest.mark.parametrize(
    ("heading", "cells", "keys", "right"),
    [
        *(
            ("when", text, {}, MAY_23)
            for text in (
                "2022-05-23",
                "2022/5/23",
                "23.05.2022",
                "5/23/2022",
                "23 May 2022",
                '"May 23rd, 2022"',
                "23-May-2022",
                "Mon 23 May 2022",
                "2022-05-23T00:00:00Z",
                "5/23/2022 0:00",
            )
        ),
        ("when", "2022-05-23 12:00", {}, (142.5, 142.5)),
        ("when", "23/05/22", {"day_first": True}, MAY_23),
        ("when", "01/02/2022", {"day_first": True}, (31, 31)),
        ("when", "01/02/2022", {"day_first": False}, (1, 1)),
        *(
            ("when", text, {}, WEEK_21)
            for text in ("2022-W21", "2022W21", "Week 21 2022", "2022-05-23/2022-05-29")
        ),
        *(("when", text, {}, MAY) for text in ("2022-05", "2022M05", "May 2022", "05/2022")),
        *(("when", text, {}, SPRING) for text in ("2022 Q2", "2022-Q2", "Q2 2022")),
        ("year_week", "2022-21", {}, WEEK_21),
        ("year,week", "2022,21", {}, WEEK_21),
        ("year,week", "2020,53", {}, (-369, -362)),
        ("MMWR Year,MMWR Week", "2022,21", {}, (141, 148)),
        ("MMWR Year,MMWR Week", "2026,1", {}, (1464, 1471)),  # from 4 January; ISO's starts on 29 December
        ("year,epiweek", "2022,21", {"week_starts": "monday"}, WEEK_21),
        ("year,month", "2022,May", {}, MAY),
        ("year,month", "2022.0,5.0", {}, MAY),
        ("year,month", "2022,Total,7\nTotal,,7\n2022,5", {}, MAY),
        ("year,quarter", "2022,Q2", {}, SPRING),
        ("day,month,year", "23,5,2022", {}, MAY_23),
        ("year,month", "2022,All", {}, (0, 365)),
        ("year,published", "2022,2023-06-01", {}, (0, 365)),
    ],
)
def test_spellings(heading, cells, keys, right):
    assert spans(data(f"{heading},cases\n{cells},7\n", calendar=DAYS, **keys)) == [right]


@pytest.mark.parametrize(
    "text",
    [
        "reported,cases\n05/06/2022,1\n05/23/2022,2\n",
        "year,month,epiweek,date,metric_value\n2022,5,18,2022-05-06,1\n2022,5,21,2022-05-23,2\n",
        "sex,2022-05-06,2022-05-23\nall,1,2\n",
    ],
)
def test_the_dates_are_found(text):
    assert spans(data(text, calendar=DAYS)) == [(125, 125), MAY_23]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "date,n\n01/01/2022,1\n01/02/2022,1\n",
            "row 3, column 1: .*2022-02-01 or 2022-01-02; give day_first",
        ),
        ("date,n\n23/05/2022,1\n24/05/2022,1\n05/25/2022,1\n", "row 4, column 1: '05/25/2022' is no date"),
        ("date,n\n2022-02-28,1\n2022-02-30,1\n", "row 3, column 1: '2022-02-30' is no date"),
        ("date,n\n2022-02-28,1\n2022-03-01,1\nsoon,1\n", "row 4, column 1: time must be"),
        ("date,n\n22/05/23,1\n", "which part is the year.*day_first"),
        ("year,week,n\n2022,53,1\n", "row 2, column 2: '2022-W53' is no date"),
        ("year,month,n\n2022,1,1\n2022,soon,1\n", "row 3, column 2: time must be"),
        ("year,epiweek,n\n2022,5,1\n", "week_starts"),
        ("year,n\n2010-11,1\n2011-12,1\n", "runs into the next.*2010-04-01/2011-03-31"),
        ("onset,report,n\n2022-01-01,2022-01-05,1\n", 'say which column to read, as in time = "report"'),
    ],
)
def test_a_bad_date_gets_its_row_and_cure(text, message):
    with pytest.raises(ScenarioError, match=message):
        data(text, calendar=DAYS)


def test_dates_need_a_calendar():
    with pytest.raises(ScenarioError, match=r"row 2, column 1: .*time\.origin"):
        data("date,n\n2022-05-23,1\n", calendar=Calendar())


@pytest.mark.parametrize(
    ("wanted", "right"),
    [
        ({"from": 2022, "to": 2022}, [2, 3]),
        ({"from": "2022-05-24"}, [3, 4]),
        ({"to": dt.date(2022, 5, 29)}, [1, 2]),
        ({"from": "2022-W21", "to": "2022-05"}, [2]),
    ],
)
def test_where_keeps_the_periods_that_lie_within_a_range(wanted, right):
    text = "year,week,n\n2021,50,1\n2022,21,2\n2022,22,3\n2023,1,4\n"
    assert data(text, calendar=DAYS, where={"time": wanted}).columns["value"].tolist() == right


@pytest.mark.parametrize(("shown_as", "right"), [("dd/mm/yyyy", (120, 120)), ("mmm-yy", MAY)])
def test_a_workbook_s_dates_are_as_it_shows_them(shown_as, right):
    book = openpyxl.Workbook()
    book.active.append(["reported", "cases"])
    book.active.append([dt.date(2022, 5, 1), 7])
    book.active["A2"].number_format = shown_as
    book.save("book.xlsx")
    assert spans(tables.read_data({"file": "book.xlsx"}, crossed(calendar=DAYS), ["value"])) == [right]


@pytest.mark.parametrize(
    ("frame", "right"),
    [
        (pd.DataFrame({"date": pd.to_datetime(["2022-05-23", None]), "cases": [7, 8]}), MAY_23),
        (pd.DataFrame({"cases": [7]}, pd.to_datetime(["2022-05-23"])), MAY_23),
        *(
            (pd.DataFrame({"cases": [7]}, pd.PeriodIndex(["2022-05-23"], freq=f)), r)
            for f, r in zip("WMQ", (WEEK_21, MAY, SPRING), strict=True)
        ),
    ],
)
def test_a_data_frame_s_dates(frame, right):
    assert spans(observed(with_data(table=frame, measure="people()"))[0].rows) == [right]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,week,n\n2022,21,7\n", {}),
        ("date,n\n30/05/2022,7\n", {"covers": [-7, 0]}),
        ("start,end,n\n23/05/2022,29/05/2022,7\n", {}),
        ("n\n7\n", {"at": dt.date(2022, 5, 23), "covers": [0, 7]}),
    ],
)
def test_dated_rows_survive_copies_and_follow_the_origin(text, keys):
    first = with_data(**file(text, **keys))
    copy = Scenario.from_dict(tomllib.loads(to_toml(first)))
    assert copy == first
    for each, start in ((copy, 142), (first.with_overrides({"time.origin": "2022-01-11"}), 132)):
        (found,) = observed(each)
        assert (found.starts.item(), found.rows.times.item()) == (start, start + 7)


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"between": "steps"}, ["2022-05-23", "2022-05-30"]),
        ({"time": "week"}, ["2022-05-26T12:00:00", "2022-06-02T12:00:00"]),
    ],
)
def test_a_period_s_value_holds_from_its_start_or_in_its_middle(keys, right):
    spec = file("week,doses\n2022-W22,3\n2022-W21,1\n", **keys)
    first = scenario(disease={"states": ["S"], "transitions": {"test": {"from": "S", "rate": spec}}})
    assert first.value("disease.transitions.test.rate")["times"] == right
    assert Scenario.from_dict(tomllib.loads(to_toml(first))) == first


def test_a_census_by_date():
    census = file("counted,people\n1 July 2022,120\n1 January 2022,100\n")
    assert scenario(demography={"exit_rate": 0.01, "census": census}).demography.census == (
        (0, 100),
        (181, 120),
    )
