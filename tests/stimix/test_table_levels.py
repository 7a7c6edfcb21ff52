"""Values by level and series, from files."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from stimix import ScenarioError, StimixWarning
from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions
from stimix.tables import files_read, read_by_level

LEVELS = {"sex": ["men", "women"], "age": ["15-17", "18-19", "20+"], "risk": ["low", "high"]}
CROSSED = Dimensions.crossed(LEVELS)
BY_SEX_AND_AGE = {
    "sex": {
        "men": {"age": {"15-17": 1, "18-19": 1, "20+": 2}},
        "women": {"age": {"15-17": 3, "18-19": 3, "20+": 4}},
    }
}
LONG = "age,sex,n\n20+,women,4\n15-19,men,1\n15-19,women,3\n20+,men,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, dimensions=CROSSED, **keys):
    Path("t.csv").write_text(text)
    return read_by_level(
        {"file": "t.csv", **keys},
        SimpleNamespace(folder=Path(), calendar=Calendar(unit="year"), dimensions=dimensions),
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (LONG, {}),
        (LONG.partition("\n")[2], {}),
        (LONG.replace("age,sex", "Age band,Gender").replace("women", "Female"), {}),
        (LONG + "All ages,men,3\nTotal,Total,10\n15+,women,7\n", {}),
        (LONG + "0-14,men,9\n", {"subset": True}),
        (LONG.replace("20+,men,2\n", ""), {"missing": 2}),
        ("age,men,women,total\n15-19,1,3,4\n20+,2,4,6\n", {}),
        (",men,women\n15-19,1,3\n20+,2,4\n", {}),
        ("sex,15-19,20+\nwomen,3,4\nmen,1,2\n", {}),
        ("sex,age,2000,2010\nmen,15-19,9,1\nmen,20+,9,2\nwomen,10-19,9,3\nwomen,20+,9,4\n", {"column": 2010}),
    ],
)
def test_layouts_of_a_value_by_level(text, keys):
    assert read(text, **keys) == BY_SEX_AND_AGE


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,risk,n\n2010,low,2\n2000,low,1\n2000,high,3\n2010,high,4\n", {"time": "year"}),
        ("risk,2000,2010\nlow,1,2\nhigh,3,4\n", {"time": "year"}),
        ('"risk" "X2000" "X2010"\n"1" "low" 1 2\n"2" "high" 3 4\n', {"time": "year"}),
        ("Who,Year,Year\nrisk,2000,2010\nlow,1,2\nhigh,3,4\n", {"time": "year"}),
        ("when,high,low\n2000,3,1\n2010,4,2\n", {"time": "when"}),
        (",high,low\n2000,3,1\n2010,4,2\n", {"time": "year"}),
    ],
)
def test_layouts_of_a_series(text, keys):
    def series(*values):
        return {"times": [2000, 2010], "values": list(values), "between": "steps"}

    assert read(text, between="steps", **keys) == {"risk": {"low": series(1, 2), "high": series(3, 4)}}


def test_a_table_without_labels_holds_for_everyone():
    assert read("year,n\n2000,1\n2010,2\n", time="year") == {"times": [2000, 2010], "values": [1, 2]}
    assert read("rate,other\n5,6\n", column="rate") == 5


def test_groups_may_be_named_or_taken_in_order():
    listed = Dimensions.listed(["a", "b"], ["f", "m"])
    assert read("name,sex,n\nb,m,2\na,f,1\n", listed) == {"group": {"a": 1, "b": 2}}
    assert read("1\n2\n", listed) == {"group": {"a": 1, "b": 2}}
    assert read("sex,n\nm,2\nf,1\n", listed) == {"sex": {"f": 1, "m": 2}}


def test_a_combination_that_has_no_group_needs_no_row():
    fewer = Dimensions.crossed(LEVELS, [{"sex": ["men"], "risk": ["high"]}])
    assert read("sex,risk,n\nmen,low,1\nwomen,low,2\nwomen,high,3\n", fewer) == {
        "sex": {"men": {"risk": {"low": 1}}, "women": {"risk": {"low": 2, "high": 3}}}
    }


def test_bands_that_share_their_ends_leave_out_the_last_number():
    ages = Dimensions.crossed({"age": ["15-20", "20-25", "25-30"]})
    assert read("age,n\n15-25,1\n25-30,2\n", ages) == {"age": {"15-20": 1, "20-25": 1, "25-30": 2}}


def test_a_gap_in_a_series_is_passed_over_with_a_warning():
    with pytest.warns(StimixWarning, match="no value for risk 'low' at 2005"):
        found = read("risk,2000,2005,2010\nlow,1,NA,2\nhigh,3,3,4\n", time="year")
    assert found["risk"]["low"] == {"times": [2000, 2010], "values": [1, 2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("20+,men,2\n", ""), r"no value for sex 'men', age '20\+'; add a row, or give missing"),
        (LONG.replace("20+,men,2", "Total,men,3"), r"no value for sex 'men', age '20\+'"),
        (
            LONG.replace("15-19,men", "15-18,men"),
            "row 3, column 1: '15-18' covers only part of the age '18-19'",
        ),
        (LONG + "0-14,men,9\n", "unknown age '0-14'.*subset = true"),
        (LONG + "15-17,men,9\n", "is for the same groups as row 6"),
        ("year,risk,n\n2000,low,1\n2000,high,1\n2001,low,2\n", "say which column"),
        ("area,risk,n\nx,low,1\nx,high,1\ny,low,2\n", 'where = { "area" = "x" }'),
        ("risk,2000,2010\nlow,1,2\nhigh,3,4\n", "has years along the top"),
        ("a,b,n\nlow,high,1\nhigh,low,2\n", "cannot tell whether"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cure(text, message):
    with pytest.raises(ScenarioError, match=message):
        read(text)


def test_each_open_record_learns_what_was_read():
    with files_read() as outer:
        with files_read() as inner:
            read("Our survey\n\n" + LONG.replace(",", ";").replace(";4", ";4,5"))
        read("risk,n\nlow,1\nhigh,2\n", file="./t.csv")
    assert inner == {
        Path("t.csv").resolve(): [
            "columns separated by semicolons",
            "age '15-19' serves each of 15-17, 18-19",
            "decimal comma",
            'values from column "n", sex from column "sex", age from column "age"',
            "passed over row 1 ('Our survey')",
            "each value holds for every risk",
        ]
    }
    assert list(outer) == list(inner)
    assert "each value holds for every sex and age" in outer[Path("t.csv").resolve()]
