"""Tables in the layouts and savings that people have."""

import codecs
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stimix
from stimix import ScenarioError
from stimix.model.rules import EXIT
from stimix.results.export import write_csv
from stimix.tables import read_columns, read_links
from stimix.values.context import Context
from tests.support import rates_of, sis

NAMES = ("0-4", "5-9", "75+")
MATRIX = ((1.5, 0.25, 1200.0), (0.1, 2.125, 0.3), (0.7, 0.8, 3.0))
BARE = "1.5,0.25,1200\n0.1,2.125,0.3\n0.7,0.8,3\n"
SHUFFLED = ",75+,0-4,5-9\n5-9,0.3,0.1,2.125\n75+,3,0.7,0.8\n0-4,1200,1.5,0.25\n"
GROUPS = "name,sex,size,partners\n75+,m,1500,12.5\n0-4,f,25000,0.25\n5-9,f,120,3\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def file(content, **keys):
    Path("table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"file": "table.csv", **keys}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return {"file": "book.xlsx"}


def value(key, spec, names=NAMES):
    return sis({key: spec}, names=names, size=100, initial=1).value(key)


def matrix(spec, names=NAMES):
    mixing = value("partnerships.all.mixing", {"kind": "observed", "matrix": spec, "transpose": False}, names)
    return tuple(map(tuple, mixing["matrix"]))


def activity(spec, names=NAMES):
    return value("partnerships.all.activity", spec, names)


def long_form(header, row, labels=NAMES):
    rows = [row.format(a, b, MATRIX[i][j]) for j, b in enumerate(labels) for i, a in enumerate(labels)]
    return "\n".join([header, *rows])


def with_labels(top, side):
    return "\n".join([top, *(f"{s},{row}" for s, row in zip(side, BARE.split(), strict=True))])


LAYOUTS = {
    "no header": BARE,
    "header only": "5-9,0-4,75+\n2.125,0.1,0.3\n0.25,1.5,1200\n0.8,0.7,3\n",
    "row labels only": with_labels("", NAMES),
    "labels in any order": SHUFFLED,
    "a word in the corner": "age" + SHUFFLED,
    "R's write.csv": with_labels('"","[0,5)","[5,10)","75+"', ['"[0,5)"', '"[5,10)"', '"75+"']),
    "R's write.table": with_labels("0-4,5-9,75+", NAMES),
    "R's column names": with_labels('"","X0.4","X5.9","X75."', "123"),
    "R without names": with_labels('"","V1","V2","V3"', "123"),
    "pandas without names": with_labels(",0,1,2", "012"),
    "padded bands": with_labels(",00-04,05-09,75+", ["0 to 4", "5 to 9", "75 plus"]),
    "unquoted intervals": with_labels(",[0,5),[5,10),[75,Inf)", NAMES),
    "long": long_form("from,to,value", "{},{},{}"),
    "long, to first": long_form("value,to,from", "{2},{1},{0}"),
    "long, with row names": long_form(",a,b,n", "{2},{0},{1},{2}"),
    "long, no header": long_form("", "{},{},{}"),
    "long, spare columns": long_form(
        "year,site,asker,met,mean", "2020,all,{},{},{}", ("0 to 4", "5 to 9", "75+")
    ),
}


def _decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


SAVINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "decimal commas": _decimal_commas,
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Survey of 2020, second wave\n\n" + text,
    "padded title": lambda text: "Our survey;;;\n;;;\n" + _decimal_commas(text),
    "note below": lambda text: text + "\nSource: our own survey\n",
    "empty rows and columns": lambda text: "".join(f",{row},,\n,,\n" for row in text.splitlines()),
    "stray spaces": lambda text: text.replace(",", "\xa0, "),
    "capitals": str.upper,
    "percentages": lambda text: text.replace("0.25", "25%"),
    "thousands": lambda text: re.sub(r"(\d)([025]00)\b", r"\1,\2", text.replace(",", "\t")),
    "thousands with points": lambda text: re.sub(r"(\d)([025]00)\b", r"\1.\2", _decimal_commas(text)),
    "thousands with spaces": lambda text: re.sub(r"(\d)([025]00)\b", "\\1\u202f\\2", text),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_matrix(layout):
    assert matrix(file(LAYOUTS[layout])) == MATRIX


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.filterwarnings("ignore:.*stands among percentages")
def test_each_saving_reads_as_the_clean_file(saving):
    for text in (BARE, SHUFFLED, LAYOUTS["header only"], LAYOUTS["long"] + "\n"):
        assert matrix(file(SAVINGS[saving](text))) == MATRIX
    saved = SAVINGS[saving](GROUPS)
    assert value("groups.size", file(saved, column="size")) == [25000, 120, 1500]
    assert activity(file(saved, column="partners")) == [0.25, 3, 12.5]
    assert value("groups.names", file(saved)) == ["75+", "0-4", "5-9"]


def test_labels_that_are_numbers_are_matched_by_name():
    names = ("1", "2", "10")
    assert (
        matrix(file(SHUFFLED.replace("0-4", "1").replace("5-9", "2").replace("75+", "10")), names) == MATRIX
    )
    assert matrix(file(long_form("a,b,c", "{},{},{}", names)), names) == MATRIX
    assert activity(file("10.0000,7\n1.0000,5\n2.0000,6\n"), names) == [5, 6, 7]


def test_transpose_turns_a_matrix():
    assert matrix(file(SHUFFLED, transpose=True)) == tuple(zip(*MATRIX, strict=True))


@pytest.mark.filterwarnings("ignore:.*stands among percentages")
def test_transmission_from_a_file_keeps_who_catches_it_in_the_rows():
    model = sis({"partnerships.all.transmission": file(",b,a\na,20%,0\nb,0,0.5\n")})
    assert model.value("partnerships.all.transmission") == [[0, 0.2], [0.5, 0]]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("1\n2\n3\n", {}),
        ("partners\n1\n2\n3\n", {}),
        ("0.0000,1.0000\n1.0000,2.0000\n2.0000,3.0000\n", {"column": 2}),
        ('"","x"\n"5-9",2\n"75+",3\n"0-4",1\n', {}),
        ('"","band","x"\n"1","5-9",2\n"2","75+",3\n"3","0-4",1\n', {}),
        ("75+,0-4,5-9\n3,1,2\n", {}),
        (",75+,0-4,5-9\nsize,9,9,9\npartners,3,1,2\n", {"column": "partners"}),
        ("name,2010,2020\n0-4,9,1\n5-9,9,2\n75+,9,3\nTotal,27,6\n", {"column": 2020}),
        ("low,1\nmid,2\nhigh,3\n", {"by_position": True}),
        ("0-4,1\n5-9,2\n10-14,9\n75+,3\n", {"subset": True}),
        ("0-4,1\n5-9,NA\n75+,3\n", {"missing": 2}),
        ("year,name,n\n1,0-4,9\n2,0-4,1\n2,5-9,2\n2,75+,3\n", {"where": {"year": 2}, "column": "n"}),
    ],
)
def test_layouts_of_a_value_by_group(content, keys):
    assert activity(file(content, **keys)) == [1, 2, 3]


def test_code_pages():
    assert activity(file("Jóvenes;1,5\nmás;2\n".encode("cp1252")), ("más", "Jóvenes")) == [2, 1.5]
    russian = "много,9\nмало,1\n".encode("cp1251")
    with pytest.raises(ScenarioError, match=r'line 1 .* encoding = "cp1251"'):
        activity(file(russian), ("мало", "много"))
    assert activity(file(russian, encoding="cp1251"), ("мало", "много")) == [1, 9]


def test_a_number_that_is_truly_ambiguous_needs_the_decimal_key():
    text = "0-4;1,500\n5-9;2\n75+;3\n"
    with pytest.raises(ScenarioError, match=r"row 1, column 2: '1,500' could be 1500 or 1.5; give decimal"):
        activity(file(text))
    assert activity(file(text, decimal=",")) == [1.5, 2, 3]
    assert activity(file(text, decimal=".")) == [1500, 2, 3]
    assert value("groups.size", file(text)) == [1500, 2, 3]  # people are whole


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (BARE.replace("2.125", ""), {}, "row 2, column 2: the cell is empty"),
        (BARE.replace("1.5", ""), {}, "row 1, column 1: the cell is empty"),
        ("Title\n\n" + SHUFFLED.replace("0.7", "NA"), {}, "row 5, column 3: the cell is NA"),
        (BARE.replace(",3\n", "\n"), {}, "row 3, column 3: the cell is empty"),
        (BARE.replace("0.3", "lots"), {}, "row 2, column 3: 'lots' is not a number"),
        (BARE.replace("0.3", "-1"), {}, "row 2, column 3: cannot be negative"),
        (BARE.replace("0.3", "1e999"), {}, "row 2, column 3: must be a finite number"),
        (BARE.replace("0.3", "1,300"), {}, "row 2: has 4 cells, but row 1 has 3"),
        (BARE + "1,1,1\n", {}, "has 4 rows of 3 values, for 3 groups"),
        ("1,2\n3,4\n", {}, "has 2 rows of 2 values, for 3 groups"),
        (SHUFFLED.replace("\n5-9", "\n5-8"), {}, "unknown group '5-8' .did you mean '5-9'"),
        (SHUFFLED.replace("\n5-9", "\n09-May"), {}, "is a date"),
        (SHUFFLED.replace("\n5-9", "\n0-4"), {}, "'0-4' comes twice"),
        (LAYOUTS["long"].rpartition("\n")[0], {}, r"no value from '75\+' to '75\+'.*missing = 0"),
        (LAYOUTS["long"].replace("1.5", "x"), {"missing": 0}, "row 2, column 3: 'x' is not a number"),
        (LAYOUTS["long, spare columns"] + "\n2020,home,75+,75+,1", {}, 'where = { "site" = "all" }'),
        (BARE, {"transpos": True}, "did you mean 'transpose'"),
        (BARE, {"transpose": "yes"}, "must be true or false"),
        (BARE, {"sheet": "one"}, "sheet has no effect"),
        (BARE, {"file": "tabel.csv"}, "no such file .*did you mean 'table.csv'"),
        (BARE, {"file": "."}, "is a folder"),
        ("\n,,\n", {}, "is empty"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", {}, "old or password-protected"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_place(content, keys, message):
    with pytest.raises(ScenarioError, match=f"partnerships.all.mixing.matrix: .*({message})"):
        matrix(file(content, **keys))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (GROUPS, {}, 'say which column to read, as in column = "partners"'),
        (GROUPS, {"column": "partner"}, "did you mean 'partners'"),
        ("0-4,1\n5-9,2\n", {}, r"no row for the group '75\+'"),
        ("0-4,\n5-9,2\n75+,3\n", {}, "row 1, column 2: the cell is empty"),
        ("low,1\nmid,2\nhigh,3\n", {}, "by_position = true"),
        ("0-4,1\n5-9,2\n10-14,9\n75+,3\n", {}, "subset = true"),
        ("name,n\n0-4,1,000\n5-9,2,000\n75+,3,000\n", {"column": "n"}, "put quotes round a number"),
        ("1\n2\n", {}, "has 2 rows for 3 groups"),
    ],
)
def test_a_faulty_group_table_is_refused(content, keys, message):
    with pytest.raises(ScenarioError, match=message):
        activity(file(content, **keys))


def test_a_workbook_with_notes_several_sheets_and_cells_without_a_value():
    labels = ["[0,5)", "[5,10)", "75+"]
    turned = [[None, *labels], *([a, *row] for a, row in zip(labels, np.transpose(MATRIX), strict=True))]
    gaps = [turned[0], [labels[0], "NA", "NA", "NA"], *turned[2:]]
    spec = workbook(About=[["Columns are respondents"]], Raw=gaps, Imputed=turned)
    with pytest.raises(ScenarioError, match='has the sheets Raw, Imputed; choose one, as in sheet = "Raw"'):
        matrix(spec)
    with pytest.raises(ScenarioError, match="sheet 'Raw', row 2, column 2: the cell is NA"):
        matrix(spec | {"sheet": "Raw"})
    assert matrix(spec | {"sheet": "imputed", "transpose": True}) == MATRIX
    assert matrix(spec | {"sheet": "Raw", "missing": 0})[0] == (0, 0, 0)
    adults = matrix(spec | {"sheet": "Raw", "subset": True, "transpose": True}, NAMES[1:])
    assert adults == ((2.125, 0.3), (0.8, 3))
    assert matrix(workbook(About=[["Notes"]], Only=turned) | {"transpose": True}) == MATRIX


def test_a_scenario_holds_its_files_and_stands_alone(folder):
    (folder / "study").mkdir()
    (folder / "study/groups.csv").write_text("name,sex,size,stay,ill\nx,F,30,4,3\ny,f,70,8,0\nz,m,50,20,1\n")
    (folder / "study/census.csv").write_text("people,year\n300,10\n150,0\n")
    (folder / "study/s.toml").write_text("""
        time = { end = 5, report_every = 1 }
        [groups]
        names = { file = "groups.csv", column = "name" }
        sex = { file = "groups.csv", column = "sex" }
        size = { file = "groups.csv", column = "size" }
        [disease]
        states = ["S", "I"]
        initial = { I = { file = "groups.csv", column = "ill" } }
        [demography]
        census = { file = "census.csv" }
        [turnover]
        duration = { file = "groups.csv", column = "stay", where = { name = "x" } }
        [[changes]]
        at = 2
        set = { "disease.transitions.aids" = { from = "I", to = "exit", rate = { file = "rates.csv" } } }
    """)
    (folder / "study/rates.csv").write_text("z,1\ny,0\nx,3\n")
    model = stimix.load("study/s.toml")
    assert (model.groups.names, model.groups.sex) == (("x", "y", "z"), ("F", "F", "m"))
    assert model.starting_counts.tolist() == [[27, 3], [70, 0], [49, 1]]
    assert model.demography.census == ((0, 150), (10, 300))
    assert model.turnover.duration == {"x": 4}
    last = model.rules.periods[-1]
    assert (rates_of(last, EXIT), last.moves.group[last.moves.flow == EXIT].tolist()) == ([3, 1], [0, 2])
    (folder / "alone.toml").write_text(stimix.to_toml(model))
    assert stimix.load("alone.toml") == model


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("b,a\nc,b\nc,c\n", {}),
        ("Who meets whom\nnode,neighbours\na,b\nb,a,c\nc,b,c\n", {}),
        ("a: b\nb: a c\nc: c\n", {}),
        ("note,to,from\nx,A,B\ny,B,C\nz,C,C\n", {}),
        ("0,1,0\n1,0,1\n0,1,1\n", {}),
        (",c,b,a\na,0,1,0\nb,1,0,1\nc,1,1,0\n", {}),
        (",a,b,c\na,0,1,0\nb,,0,1\nc,,,1\n", {"missing": 0}),
        ("from,to,linked\na,b,1\na,c,0\nb,c,1\nc,c,1\n", {"value": "linked"}),
    ],
)
def test_layouts_of_links(content, keys):
    assert read_links(file(content, **keys), Context(("a", "b", "c"))) == [("a", "b"), ("b", "c"), ("c", "c")]


def test_a_graph_takes_its_links_from_a_file():
    model = sis({"partnerships.all.mixing": {"kind": "graph", "links": file("from,to\nA,a\nb,b\n")}})
    np.testing.assert_allclose(model.partnership_rates()["all"], [[8 * 300, 0], [0, 8 * 700]])


def test_links_between_numbered_groups():
    context = Context(("1", "2", "3"))
    for content in ("1,2\n2,3\n3,3\n", "0,1,0\n1,0,1\n0,1,1\n", ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,1\n"):
        assert read_links(file(content), context) == [("1", "2"), ("2", "3"), ("3", "3")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cor,cor\ncore,rest\n", "row 1, column 1: unknown group 'cor'"),
        ("0,0.5\n0.5,0\n", "a link is 1 and its absence 0"),
        ("from,to,linked\ncore,core,0\ncore,rest,1\n", 'give value = "linked"'),
        ("core\nrest\n", "holds no links"),
    ],
)
def test_faulty_links_are_refused(content, message):
    with pytest.raises(ScenarioError, match=message):
        read_links(file(content), Context(("core", "rest")))


COLUMNS = {"time": float, "group": str, "tested": float}


@pytest.mark.parametrize("rows", [6, 3_000])
@pytest.mark.parametrize(
    "saving", ["byte-order mark", "decimal commas", "title", "stray spaces", "note below"]
)
def test_columns_short_and_long_come_back_as_they_were_written(folder, rows, saving):
    table = pd.DataFrame({"group": ["=a", "007", "NA"] * (rows // 3), "Time": np.arange(rows) / 8, "x": "y"})
    write_csv(table, folder / "table.csv")
    file(SAVINGS[saving]((folder / "table.csv").read_text()))
    found = read_columns("table.csv", COLUMNS, optional=["tested"])
    assert found.to_dict("list") == {"time": list(table.Time), "group": list(table.group)}
    assert found.index[-1] == rows + (3 if saving == "title" else 1)


@pytest.mark.parametrize("rows", [3, 3_000])
@pytest.mark.parametrize("last", ["NA,a,1", "inf,a,1", "1,,1", "1,a"])
def test_a_gap_in_columns_is_refused_with_its_row(rows, last):
    file("time,group,tested\n" + "0.5,a,10\n" * rows + last)
    with pytest.raises(ScenarioError, match=f"table.csv, row {rows + 2}, column"):
        read_columns("table.csv", COLUMNS)


def test_a_column_that_is_absent_is_named():
    file("time,grup\n1,a\n")
    with pytest.raises(ScenarioError, match=r"has no column 'group'.*is 'grup' meant to be 'group'"):
        read_columns("table.csv", COLUMNS, optional=["tested"])


def test_points_between_thousands_are_not_decimals_late_in_a_long_file():
    file("time;group;tested\n" + "0,5;a;10\n" * 3000 + "1;a;1.500\n")
    assert read_columns("table.csv", COLUMNS).tested.iloc[-1] == 1500
