"""Percentages mean the same to every reader, and a note says only what the cell does not."""

import datetime as dt

import pytest

from stimix import ScenarioError, StimixWarning, tables
from stimix.basics.calendar import Calendar
from tests.stimix.table_support import by_level, context, crossed, data, file, values

BINOMIAL = ("positive", "tested")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("sign", "keys"), [("%", {}), ("%", {"percent": True}), ("", {"percent": True})])
def test_narrow_bands_in_percent_add_up_to_a_share(sign, keys):
    text = f"age,share (%)\n15-19,10{sign}\n20-24,15{sign}\n25+,75{sign}\n"
    assert values(file(text, **keys), ["15-24", "25+"], "people") == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(("heading", "keys"), [("value (%)", {}), ("value", {"percent": True})])
def test_data_in_percent_do_not_keep_a_bare_number_among_percentages(heading, keys):
    with pytest.raises(ScenarioError, match="row 3, column 2: 7 stands among percentages"):
        data(f"time,{heading}\n1,5%\n2,7\n", **keys)


def test_a_matrix_in_long_form_warns_of_a_heading_in_percent():
    text = "from,to,risk (%)\na,a,1\na,b,2\nb,a,3\nb,b,4\n"
    with pytest.warns(StimixWarning, match="says percent"):
        assert tables.read_matrix(file(text), context("a", "b"))[0][1][0] == 2
    assert tables.read_matrix(file(text, percent=True), context("a", "b"))[0][1][0] == 0.02


@pytest.mark.parametrize(
    ("second", "notes"), [("2022-05-16", []), ("16 May 2022", ["'16 May 2022' is 2022-05-16"])]
)
def test_a_note_explains_only_a_date_that_is_written_otherwise(second, notes):
    with tables.files_read() as files:
        data(f"date,value\n2022-05-15,1\n{second},2\n", calendar=Calendar(dt.date(2022, 1, 1), "day"))
    (said,) = files.values()
    assert [note for note in said if " is 2022" in note] == notes


@pytest.mark.parametrize(
    "words",
    ["(80% of clinics)", "(80 % of clinics)", "(10 percent sample)", "at 2.5%", "CI95%", "(shared care)"],
)
def test_a_percentage_that_belongs_to_a_number_is_no_unit(words):
    assert data(f"time,Cases {words}\n1,1200\n").in_percent == ()
    text = f"time,Positive {words},tested\n1,12,500\n"
    assert data(text, BINOMIAL, positive=f"Positive {words}").columns["positive"].tolist() == [12]


@pytest.mark.parametrize("words", ["% (95% CI)", "15-49 %", "2019 %", "HSV-2 %", "(%) in a 10% sample"])
def test_a_unit_may_stand_beside_a_number(words):
    assert data(f"time,age,Infected {words}\n1,all,12\n").in_percent == ("value",)


@pytest.mark.parametrize("words", ["in 80 % of clinics", "(~80 % complete)", "(top 10 pct)"])
def test_a_sign_that_may_belong_to_a_number_needs_the_key(words):
    text = f"time,Cases {words}\n1,12\n"
    with pytest.raises(ScenarioError, match="percent = false"):
        data(text)
    assert data(text, percent=False).in_percent == ()


def test_no_reader_keeps_a_bare_number_among_percentages_without_a_word():
    series = "year,k\n2019,5%\n2020,<1%\n2021,7\n"
    for read in (
        lambda: data(series, suppressed=0.5),
        lambda: by_level(series, time="year", suppressed=0.5),
        lambda: values(file("age,n\n15-19,5%\n20-24,7\n"), ["15-24"], "people"),
        lambda: values(file("name,k\na,5%\nb,7\n"), "ab"),
        lambda: tables.read_matrix(file("5%,0\n1%,7\n"), context("a", "b")),
    ):
        with pytest.warns(StimixWarning, match="7 stands among percentages"):
            read()
    for percent, last in ((True, 0.07), (False, 7)):
        assert by_level(series, time="year", suppressed=0.5, percent=percent)["values"] == [0.05, 0.005, last]


@pytest.mark.parametrize(
    ("heading", "cells", "keys"),
    [
        ("positive", ("10%", "20%", "5%"), {}),
        ("% positive", (10, 20, 5), {}),
        ("positive", (10, 20, 5), {"percent": True}),
        ("prevalence", (0.1, 0.2, 0.05), {}),
    ],
)
def test_shares_of_those_tested_in_narrow_bands_are_added_up_as_people(heading, cells, keys):
    text = "time,age,{},tested\n1,15-19,{},100\n1,20-24,{},300\n1,25+,{},200\n".format(heading, *cells)
    text += f"2,15-19,{cells[0]},NA\n2,20-24,{cells[1]},300\n"
    found = tables.read_data(file(text, **keys), crossed(), BINOMIAL, additive=True)
    assert [found.columns[name].tolist() for name in BINOMIAL] == [[10 + 60, 10], [400, 200]]
