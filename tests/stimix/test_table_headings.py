"""Every part of a heading is read, refused or mentioned. Time counts days from 1 January 2019."""

import datetime as dt

import pytest

from stimix import ScenarioError, StimixWarning, tables
from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions
from tests.stimix.table_support import by_level, crossed, data, file, rows

DAYS = Calendar(dt.date(2019, 1, 1), "day")
YEAR, AUTUMN, JUNE, DECEMBER = (0, 365), (273, 365), (151, 181), (334, 365)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **keys):
    found = data(text, calendar=DAYS, **keys)
    return [(time[:2], value) for time, value in zip(found.when["time"], found.columns["value"], strict=True)]


@pytest.mark.parametrize(
    ("heading", "right"),
    [
        ("Cases Dec 2019", DECEMBER),
        ("December cases 2019", DECEMBER),
        ("Cases 2019-06", JUNE),
        ("Cases 06/2019", JUNE),
        ("2019M06 cases", JUNE),
        ("cases_2019_q4", AUTUMN),
        ("X2019.Q4", AUTUMN),
        ("2019 (Q4)", AUTUMN),
        ("Cases week 2 2019", (6, 13)),
        ("Cases 30 June 2019", (180, 180)),
        ("Cases 2019-06-01/2019-06-30", JUNE),
        ("Cases 2019 June 30", (180, 180)),
        ("2019-06-30 00:00:00 cases", (180, 180)),
        ("Cases 2019 M6", JUNE),
        ("HSV-2 2019", YEAR),
        ("2019 (may be incomplete)", YEAR),
        ("2019 (revised May 2021)", YEAR),
    ],
)
def test_the_time_in_a_heading_is_read_whole(heading, right):
    assert read(f"age,{heading}\n15-24,7\n") == [(right, 7)]


@pytest.mark.parametrize(
    "text",
    [
        ",2019-06,,2019 Q4,\nage,Female,Male,Female,Male\n15-24,1,2,3,4\n",
        ",Female,,Male,\nage,2019-06,2019 Q4,2019-06,2019 Q4\n15-24,1,3,2,4\n",
    ],
)
def test_two_header_rows_keep_their_months_and_quarters(text):
    assert read(text) == [(JUNE, 1), (JUNE, 2), (AUTUMN, 3), (AUTUMN, 4)]
    assert data(text, calendar=DAYS).labels["sex"] == ("f", "m", "f", "m")


def test_a_series_keeps_the_months_of_two_header_rows():
    text = ",2019-06,,2020-06,\nage,Female,Male,Female,Male\nall,.1,.2,.3,.4\n"
    men = by_level(text, time="year", between="steps")["sex"]["m"]["age"]["25+"]
    assert (men["times"], men["values"]) == (["2019-06-01", "2020-06-01"], [0.2, 0.4])


@pytest.mark.parametrize(
    "heading",
    [
        *("Cases Jan-Jun 2019", "2019 (to June)", "H1 2019", "Summer 2019", "FY 2019", "Cases 2019/20"),
        *("Cases before 2019", "End of 2019", "2019+", "Dez 2019", "4th quarter 2019", "Cases 2019 Q5"),
        *("2019 Q1-3", "Cases 2019 (half year)"),
        *("cases_2019_06", "cases_12_2019", "X2019.06", "Week ending 2019-06-08", "MMWR week 2 2019"),
    ],
)
def test_a_time_that_cannot_be_read_whole_is_refused(heading):
    with pytest.raises(ScenarioError, match=r"2022-W21|last day"):
        read(f"age,{heading}\n15-24,7\n")


def test_a_part_of_the_year_is_no_note_in_a_cell():
    assert read("year,value\n2019 (Q4),7\n") == [(AUTUMN, 7)]
    with pytest.raises(ScenarioError, match="Jan-Jun"):
        read("year,value\n2019 (Jan-Jun),7\n")


def test_a_part_of_the_year_on_top_joins_a_column_of_years():
    assert read("year,Q4 cases\n2019,7\n") == [(AUTUMN, 7)]
    assert read("year,Female Jun,Male Jun\n2019,1,2\n") == [(JUNE, 1), (JUNE, 2)]


@pytest.mark.parametrize("join", ["{} {}", "{1} {0}", "n.{}.{}"])
def test_a_band_beside_a_year_is_no_date(join):
    text = f"sex,{join.format(2019, '5-9')},{join.format(2019, '10-14')}\nf,1,2\n"
    found = tables.read_data(file(text), crossed({"sex": ["f", "m"], "age": ["5-9", "10-14"]}), ["value"])
    assert (found.times.tolist(), found.labels["age"]) == ([2019, 2019], ("5-9", "10-14"))


def test_a_part_of_the_year_that_cannot_be_joined_to_it_gets_a_word():
    with pytest.raises(ScenarioError, match="'Q3' stands above"):
        data(",Q3,Q4\nage,2019,2020\n15-24,1,2\n")
    with pytest.raises(ScenarioError, match="'Q4' stands above"):
        data(",Q4,,,\n,2019,,2020,\nage,Female,Male,Female,Male\n15-24,1,2,3,4\n")
    with pytest.warns(StimixWarning, match=r"'H1' .* is not read"):
        data("year,H1 cases\n2019,7\n")


def test_a_quarter_that_is_also_a_level_is_refused():
    with pytest.raises(ScenarioError, match=r"'Q1' .* could be"):
        by_level(
            "2019 f Q1,2019 f Q2\n1,2\n", levels={"sex": ["f", "m"], "wealth": ["Q1", "Q2"]}, time="year"
        )


@pytest.mark.parametrize("top", ["2019 Female,2020 Female", "2019 (women),2020 (women)"])
def test_a_lone_level_in_a_heading_gets_a_warning(top):
    with pytest.warns(StimixWarning, match="every sex"):
        assert len(rows(data(f"age,{top}\n15-24,1,2\n"))) == 2


@pytest.mark.parametrize(
    ("top", "word"),
    [
        ("2019,2020 (thousands)", "thousands"),
        ("2019,2020 provisional", "2020 provisional"),
        ("Deaths 2019,Deaths 2020", "deaths"),
    ],
)
def test_words_that_are_not_read_are_mentioned(top, word):
    with tables.files_read() as files:
        data(f"age,{top}\n15-24,1,2\n")
    assert word in str(files)


@pytest.mark.parametrize("first", ["1200 [900 - 1500]", "NA"])
def test_words_above_a_date_are_a_header(first):
    found = data(f"month,Cases\n2019-06,{first}\n2019-07,12 [9 - 15]\n", optional=["low", "high"])
    assert [found.columns[name][-1] for name in ("value", "low", "high")] == [12, 9, 15]


@pytest.mark.parametrize("names", [("Q1", "Q2"), ("M1", "M2")])
def test_groups_that_are_named_like_parts_of_a_year_stay_groups(names):
    text = "year,{},{}\n2019,1,2\n".format(*names)
    scenario = crossed()
    scenario.dimensions = Dimensions.listed(names)
    found = tables.read_data(file(text), scenario, ["value"])
    assert (found.times.tolist(), found.labels["group"]) == ([2019, 2019], names)
