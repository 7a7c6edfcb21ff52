"""Percentages mean the same to every reader, and a note says only what the cell does not."""

import datetime as dt

import pytest

from stimix import ScenarioError, StimixWarning, tables
from stimix.basics.calendar import Calendar
from tests.stimix.table_support import context, data, file, values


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
