"""Years, weeks, ends and totals are read as a table's author meant them. Days count from 1 January 2022."""

import tomllib
import warnings

import pytest

from stimix import Scenario, ScenarioError, StimixWarning, tables
from stimix.inference.observations import observed
from stimix.loading.files import to_toml
from tests.stimix.table_support import file

DAYS = {"origin": "2022-01-01", "end": 1200, "report_every": 7, "unit": "day"}
YEARS = {"start": 2010, "end": 2025, "report_every": 1, "unit": "year"}
SHARES = {"likelihood": "normal", "measure": "people('S') / people()", "variance": 1}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenario(time=DAYS, rate=1, **keys):
    disease = {"states": ["S"], "transitions": {"test": {"from": "S", "rate": rate}}}
    people = {"dimensions": {"sex": ["f", "m"]}, "groups": {"size": 100}}
    return Scenario(time=time, disease=disease, **people, **keys)


def read(text, time=DAYS, **keys):
    """The data set, which a saved copy of the scenario must give too."""
    keys = {"measure": "events('test')", "likelihood": "poisson", **file(text), **keys}
    model = scenario(time, data={"d": keys})
    assert Scenario.from_dict(tomllib.loads(to_toml(model))) == model
    return observed(model)[0]


def windows(data):
    return list(zip(data.starts, data.rows.times, strict=True))


def said(text, time=DAYS, **keys):
    with tables.files_read() as files:
        data = read(text, time, **keys)
    return data, " ".join(note for notes in files.values() for note in notes)


@pytest.mark.parametrize(
    "text", ["year,n\n2022,1\n2023,2\n", "Time period,n\n2022,1\n2023*,2\n", "sex,2022,2023\nf,1,2\n"]
)
@pytest.mark.parametrize(("unit", "length"), [("day", 365), ("year", 1)])
def test_with_an_origin_years_are_those_of_the_calendar(text, unit, length):
    assert windows(read(text, DAYS | {"unit": unit})) == [(0, length), (length, 2 * length)]


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("year,k\n2022,1\n2023,2\n", ["2022-01-01", "2023-01-01"]),
        ("year,k\n2024,1\n2024.5,2\n", ["2024-01-01", "2024-07-02"]),
        ("year,k\n0,1\n1,2\n", [0, 1]),
        ("t,k\n2022,1\n2023,2\n", [2022, 2023]),
    ],
)
def test_years_of_a_series(text, right):
    series = file(text, time=text.split(",")[0], between="steps")
    assert scenario(rate="k", parameters={"k": series}).to_dict()["parameters"]["k"]["times"] == right


@pytest.mark.parametrize("text", ["2022-06", "2022-11", "2022-W21", "2022 Q2"])
@pytest.mark.parametrize("key", ["end", "change", "series", "data"])
def test_a_period_is_no_time(key, text):
    rows = {"table": {"value": [0.5]}, "at": text, **SHARES}
    keys = {
        "end": {"time": YEARS | {"end": text}},
        "change": {"parameters": {"k": 1}, "changes": [{"at": text, "set": {"k": 2}}]},
        "series": {"rate": {"times": [2010, text], "values": [0, 1]}},
        "data": {"data": {"d": rows}},
    }
    with pytest.raises(ScenarioError, match=r"names a period.*write a day"):
        scenario(**{"time": YEARS} | keys[key])


def test_a_month_in_a_formula():
    with pytest.raises(ScenarioError, match="2022-06-01"):
        scenario(rate="t >= 2022-06")
    with pytest.warns(StimixWarning, match="2022-06-01"):
        scenario(YEARS, rate="t >= 2022-06")
    with warnings.catch_warnings(action="error"):
        scenario(YEARS, rate="(t >= 2022 - 6) * (t >= 2022-06-01) * (t > 2022-1/12)")


@pytest.mark.parametrize(
    ("rows", "right", "words"),
    [
        ("2022-01-01,2022-01-07,1\n2022-01-08,2022-01-14,2", [(0, 7), (7, 14)], "includes"),
        ("2022-01-01,2022-01-07,1", [(0, 7)], "includes"),
        ("2022-01-01,2022-01-01,1\n2022-01-02,2022-01-02,2", [(0, 1), (1, 2)], "includes"),
        ("2022-01-01,2022-01-08,1\n2022-01-08,2022-01-15,2", [(0, 7), (7, 14)], "leaves out"),
        ("2022-01-01,2022-01-02,1\n2022-01-02,2022-01-03,2", [(0, 1), (1, 2)], "leaves out"),
    ],
)
def test_a_dated_end(rows, right, words):
    data, notes = said(f"start,end,cases\n{rows}\n")
    assert windows(data) == right
    assert f"{words} the day in" in notes


def test_ends_of_both_kinds_are_refused():
    with pytest.raises(ScenarioError, match="some rows end on"):
        read("start,end,n\n2022-01-01,2022-01-07,1\n2022-01-08,2022-01-15,2\n2022-01-15,2022-01-21,2\n")


@pytest.mark.parametrize(
    ("heading", "keys", "right"),
    [
        ("Week commencing", {}, (14, 21)),
        ("week_start", {}, (14, 21)),
        ("Week ending", {}, (8, 15)),
        ("Week ending", {"covers": [-7, 0]}, (7, 14)),
    ],
)
def test_a_heading_says_which_week(heading, keys, right):
    assert windows(read(f"{heading},cases\n2022-01-15,1\n", **keys)) == [right]


def test_bare_dates_warn_even_on_reporting_times():
    with pytest.warns(StimixWarning, match=r"covers = \[0, 7\].*covers = \[-7, 0\]"):
        read("date,cases\n2022-01-08,1\n2022-01-15,2\n")


@pytest.mark.parametrize(
    "text",
    [
        "year,sex,n\n2018,Male,1\n2018,Female,2\n2018,Total,3\n2019,Male,4\n2019,Total,9\n",
        "year,Male,Female,Total\n2018,1,2,3\n2019,4,,9\n",
    ],
)
def test_a_total_beside_all_its_parts(text):
    data, notes = said(text, YEARS, covers=[0, 1])
    assert list(data.rows.columns["value"]) == [1, 2, 4, 9]
    assert "total" in notes
    with pytest.warns(StimixWarning, match="count twice"):
        assert list(read(text, YEARS).rows.columns["value"]) == [1, 2, 3, 4, 9]


@pytest.mark.parametrize("delay", ["q", {"distribution": "exponential", "mean": "twice"}])
@pytest.mark.parametrize("key", ["changes", "strategies"])
def test_no_change_sets_what_a_delay_reads(key, delay):
    rows = {"table": {"time": ["2022-W21"], "value": [1]}, "measure": "events('test')", "delay": delay}
    change = {"at": 10, "set": {"q": 1}}
    with pytest.raises(ScenarioError, match=r"data\.d\.delay"):
        scenario(
            parameters={"q": 8, "twice": "2 * q"},
            data={"d": rows | {"likelihood": "poisson"}},
            **{key: [change] if key == "changes" else {"quick": change}},
        )


@pytest.mark.parametrize("keys", [{}, {"percent": True}])
@pytest.mark.parametrize(
    "text", ["p (%)\n2018,4.5\n2020,<0.1", "p\n2018,4.5%\n2020,<0.1%", "p\n2018,4.5%\n2020,[c]"]
)
def test_suppressed_is_in_the_units_of_the_cells(text, keys):
    data = read(f"year,{text}\n", YEARS, suppressed=0.05, **SHARES, **keys)
    assert data.rows.columns["value"] == pytest.approx([0.045, 0.0005])


@pytest.mark.parametrize("year", [2021, {"from": 2021, "to": 2021}])
@pytest.mark.parametrize(
    "times", ["2020-12-31 2021-01-01 2021-12-31 2022-01-01", "2020-W53 2021-W01 2021-W52 2022-W01"]
)
def test_where_takes_a_year_of_dates_or_weeks(times, year):
    text = "when,value\n" + "".join(f"{time},0.{n}\n" for n, time in enumerate(times.split()))
    assert list(read(text, where={"year": year}, **SHARES).rows.columns["value"]) == [0.1, 0.2]


def test_where_knows_the_words_for_a_sex():
    data = read("year,sex,n\n2018,Male,1\n2018,Female,2\n", YEARS, where={"sex": "m"})
    assert list(data.rows.columns["value"]) == [1]


def test_quarters_along_the_top():
    data = read("Year,Q1,Q2,Q3,Q4,Total\n2022,1,2,3,4,10\n")
    assert windows(data) == [(0, 90), (90, 181), (181, 273), (273, 365)]
    assert list(data.rows.columns["value"]) == [1, 2, 3, 4]


def test_confidence_limits_stand_in_for_a_missing_variance():
    limits = "Lower CI 99.8 limit,Upper CI 99.8 limit,Lower CI 95.0 limit,Upper CI 95.0 limit"
    text = f"year,Value,{limits}\n2018,5,1,9,3,7\n"
    columns = read(text, YEARS, likelihood="normal").rows.columns
    assert (*columns["low"], *columns["high"]) == (3, 7)
    assert "low" not in read(text, YEARS, likelihood="normal", variance=1).rows.columns
