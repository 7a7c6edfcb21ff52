"""Observations as they come: surveys, case counts and estimates with an interval."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

import compare
from stimix import ScenarioError, StimixWarning
from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions
from stimix.tables import read_data
from tests.support import sis

DIMENSIONS = Dimensions.crossed({"sex": ["men", "women"], "age": ["15-19", "20-49", "50+"]})
BINOMIAL = ["positive", "tested"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, required=("value",), optional=(), **keys):
    Path("data.csv").write_text(text, encoding="utf-8")
    context = SimpleNamespace(folder=Path(), calendar=Calendar(unit="year"), dimensions=DIMENSIONS)
    return read_data({"file": "data.csv", **keys}, context, required, optional)


@pytest.mark.parametrize(
    ("sex", "age", "groups"),
    [
        ("men", "50+", [2]),
        ("Female", "15 to 49", [3, 4]),
        ("Both sexes", "20+", [1, 2, 4, 5]),
        ("all", "All ages", [0, 1, 2, 3, 4, 5]),
        ("men", "50+ + 15-19", [0, 2]),
        ("men", "50++15-19", [0, 2]),
    ],
)
def test_a_label_is_a_level_a_band_a_sum_or_all(sex, age, groups):
    found = read(f"year,sex,age,value\n2000,{sex},{age},7\n")
    assert np.flatnonzero(found.members[0]).tolist() == groups


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,sex,value,low,high\n2000,men,12,9,15\n2001,men,14,10,19\n", {}),
        ("Estimates, 2024\nYear,Gender,Estimate,Lower,Upper\n2000,Male,12,9,15\n2001,Male,14,10,19\n", {}),
        ("sex,2000,2000_lower,2000_upper,2001,2001_lower,2001_upper\nmen,12,9,15,14,10,19\n", {}),
        ("sex,2000,2001,2002\nmen,12 [9 - 15],14 [10–19],...\n", {"time": "year"}),
        ("year,men,women\n2000,12 (9-15),NA\n2001,14 (10 to 19),\n", {}),
        (
            "when,who,n,a,b\n2000,men,12,9,15\n2001,men,14,10,19\n",
            {"time": "when", "sex": "who", "value": "n", "low": "a", "high": "b"},
        ),
        ("year,sex,cases,low,high\n2000,men,12,9,15\n2001,men,14,10,19\n", {}),
    ],
)
def test_layouts_of_estimates_with_an_interval(text, keys):
    found = read(text, optional=["low", "high", "start"], **keys)
    assert found.times.tolist() == [2000, 2001]
    assert {name: list(each) for name, each in found.columns.items()} == {
        "value": [12, 14],
        "low": [9, 10],
        "high": [15, 19],
    }
    assert found.members.tolist() == [[True] * 3 + [False] * 3] * 2


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("positive", ("25", "150")),
        ("positive", ("3.1%", "37.5%")),
        ("positive (%)", ("3.1", "37.5")),
        ("Prevalence, %", ("3.1", "37.5")),
        ("value", ("0.031", "0.375")),
        ("prevalence", ("3.1%", "37.5%")),
    ],
)
def test_positives_may_be_given_as_shares(heading, cells):
    found = read(f'year,"{heading}",tested\n2002,{cells[0]},800\nequilibrium,{cells[1]},400\n', BINOMIAL)
    assert found.columns["positive"].tolist() == [25, 150]  # 3.1% of 800 is 24.8
    assert found.times.tolist() == [2002, math.inf]


def test_a_workbook_shows_which_numbers_are_percentages():
    book = openpyxl.Workbook()
    book.active.append(["year", "positive", "tested"])
    book.active.append([2002, 0.031, 800])
    book.active["B2"].number_format = "0.0%"
    book.save("data.xlsx")
    assert read("", BINOMIAL, file="data.xlsx").columns["positive"].tolist() == [25]


def test_gaps_skip_a_row_only_in_required_columns():
    found = read("time,value,low\n1,5,NA\nNA,NA,NA\n3,,2\n4,6,3\n", optional=["low"])
    assert (found.rows, found.skipped) == ((2, 5), (3, 4))
    np.testing.assert_array_equal(found.columns["low"], [np.nan, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,sex,positive\n1,men,5\n", "has no column 'tested', only time, sex, positive; add tested"),
        ("time,positive,tested\n1,0.03,800\n", "holds shares"),
        ("time,positive,tested\n1,3%,800\n2,4,800\n", "row 3, column 2: 4 stands among percentages"),
        ("time,prevalence,tested\n1,3.1,800\n", r"add \(%\) to the heading"),
        ("time\tpositive\ttested\n1\t30\t1.000\n", "could be 1 or 1000"),
        ("time,age,positive,tested\n1,15-24,3,80\n", "covers only part of the age '20-49'"),
        ("time,age,positive,tested\n1,0-19,3,80\n", "covers more than the scenario's 15-19"),
        ("time,sex,positive,tested\n1,mem,3,80\n2,wmen,3,80\n", "(?s)2 problems.*did you mean 'men'"),
        ("time,sex,group,positive,tested\n1,men,msm,3,80\n", "unknown group 'msm'"),
        ("time,area,positive,tested\n1,north,3,80\n1,south,9,80\n", "does not tell 'north' from 'south'"),
    ],
)
def test_data_in_doubt_are_refused(text, message):
    with pytest.raises(ScenarioError, match=message):
        read(text, BINOMIAL)


def test_a_column_of_codes_is_not_passed_over():
    Path("data.csv").write_text("time,grp,value\n1,2,30\n2,1,40\n")
    context = SimpleNamespace(
        folder=Path(), calendar=Calendar(unit="year"), dimensions=Dimensions.listed(["1", "2"])
    )
    with pytest.raises(ScenarioError, match='column "grp" may hold the group'):
        read_data({"file": "data.csv"}, context, ["value"])
    assert read_data({"file": "data.csv", "group": "grp"}, context, ["value"]).labels == {"group": ("2", "1")}


def test_subset_leaves_out_data_on_other_people():
    assert read("time,age,value\n1,0-14,3\n1,15-19,4\n1,10-19,5\n", subset=True).rows == (3,)


def test_fit_takes_years_percentages_gaps_and_a_pooled_open_band():
    model = sis(names=("15-49", "50+"))
    Path("counts.csv").write_text("time,group,positive,tested\n2,all,25,800\n4,50+,95,900\n")
    Path("shares.csv").write_text(
        "year,group,positive,tested\n2,50+ + 15-49,3.1%,800\n3,NA,NA,NA\n4,50+,10.6%,900\n"
    )
    with pytest.warns(StimixWarning) as caught:
        fits = [
            compare.fit(model, f"{name}.csv", keys="partnerships.all.transmission")
            for name in ("shares", "counts")
        ]
    assert "shares.csv: skipped row 3" in str(caught[0].message)
    assert fits[0].table["estimate"].item() == fits[1].table["estimate"].item()
    assert fits[0].data["group"].tolist() == ["50+ + 15-49", "50+"]
