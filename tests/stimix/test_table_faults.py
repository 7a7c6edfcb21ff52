"""Small scenarios whose tables are easily misread. The rate r is cases / (people * window)."""

import openpyxl
import pytest

import compare
import ode
import stimix
from stimix import ScenarioError, StimixWarning
from stimix.inference.observations import observed
from tests.stimix.table_support import file, values
from tests.support import FAULTS, call


def load(name, **keys):
    return stimix.load(FAULTS / "tables" / f"{name}.toml", {f"data.d.{key}": v for key, v in keys.items()})


def fitted(scenario, key="r"):
    return compare.fit(scenario, keys=key).table["estimate"].item()


def test_two_diseases_are_no_repeats():
    with pytest.raises(ScenarioError, match=r'where = { "Indicator" = "Gonorrhoea" }'):
        load("spare-label-column/s")
    chosen = load("spare-label-column/s", where={"Indicator": "Gonorrhoea"})
    assert fitted(chosen) == pytest.approx(0.1, rel=1e-4)


def test_columns_of_year_and_month_make_a_period():
    assert fitted(load("year-and-month/s")) == pytest.approx(0.12, rel=1e-4)


def test_a_parameter_in_percent_gets_a_warning_until_the_key_is_given():
    path = FAULTS / "tables/percent-heading/s.toml"
    with pytest.warns(StimixWarning, match="percent = true"):
        assert stimix.load(path).value("r")["values"] == [10, 10]
    for percent, tests in ((True, 100), (False, 10_000)):
        model = stimix.load(path, {"r": {"file": "testing.csv", "time": "year", "percent": percent}})
        assert ode.solve(model).measure("tests")["value"].iloc[-1] == pytest.approx(tests)


def test_data_whose_unit_is_percent_are_shares_unless_the_measure_is_in_percent():
    for keys in ({}, {"measure": "100 * prevalence()"}):
        assert fitted(load("percent-heading/unit", variance=1e-6, **keys), "p") == pytest.approx(
            0.004, rel=1e-3
        )
    with pytest.warns(StimixWarning, match="its unit is percent"):
        load("percent-heading/unit", measure="people('I') / people()")


def test_crossed_codes_are_not_taken_in_order_unasked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = FAULTS / "tables/codes-by-position/s.toml"
    with pytest.raises(ScenarioError, match="by_position = true"):
        stimix.load(path)
    with pytest.raises(ScenarioError, match=r'"agegrp" and "male" may be codes.*by_position = true'):
        values(file("agegrp,male,n\n1,0,100\n2,0,200\n1,1,300\n2,1,400\n", column="n"), "abcd")
    asked = {"groups.size": {"file": "pop.csv", "column": "pop", "by_position": True}}
    assert stimix.load(path, asked).groups.size == (100, 200, 300, 400)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("total-row/s", (100, 200, 100, 200)),
        ("where-by-number/s", (110, 210)),
        ("refusals/sex_age_wide", (300, 400, 100, 200)),
    ],
)
def test_sizes(name, sizes):
    assert load(name).groups.size == sizes


def test_a_census_may_end_in_an_empty_year():
    assert load("refusals/census").demography.census == ((2010, 1000), (2011, 1010))


@pytest.mark.parametrize(
    ("name", "keys", "right"),
    [
        ("where-by-number/followed", {}, {2019: 10}),
        ("refusals/dates", {"covers": ["-7 / 365", 0]}, {2019 + 6 / 365: 4, 2019 + 13 / 365: 9}),
        ("refusals/early_rows", {"where": {"time": {"from": 2018}}}, {2018: 12, 2019: 14}),
        ("refusals/no_time", {"at": 2020}, {2020: 120}),
        ("refusals/one_age", {}, {2018: 12, 2019: 14}),
        ("refusals/suppressed", {"suppressed": "skip"}, {2018: 12}),
        ("refusals/suppressed", {"suppressed": 2}, {2018: 12, 2019: 2}),
        ("refusals/two_headers", {}, {2018: 12, 2019: 14}),
        ("refusals/year_note", {}, {2019: 1200, 2020: 900}),
    ],
)
def test_data_are_read(name, keys, right):
    (data,) = observed(load(name, **keys))
    assert data.rows.times.tolist() == pytest.approx(list(right), rel=1e-12)
    assert data.rows.columns["value"].tolist() == list(right.values())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("where-by-number/hint", 'where = { 1 = "North" }'),
        ("refusals/fraction", "220610.66 is no count"),
        ("refusals/no_time", "at = 2020"),
        ("refusals/suppressed", 'row 3, column 2: .*suppressed = 2.*suppressed = "skip"'),
    ],
)
def test_a_refusal_names_the_key(name, message):
    with pytest.raises(ScenarioError, match=message):
        load(name)


@pytest.mark.filterwarnings("always::stimix.StimixWarning")
def test_check_finds_a_problem_in_a_doubtful_window():
    said = call("check", str(FAULTS / "tables/data-interval/midyear.toml")).stdout
    assert "covers = [0, 1]" in said
    assert "No problems found" not in said


def test_check_finds_a_problem_in_data_that_cannot_be_fitted():
    said = " ".join(call("check", str(FAULTS / "tables/refusals/early_rows.toml")).stdout.split())
    assert "where = { time = { from = 2018 } }" in said
    assert said.endswith("data.d cannot be fitted: see above.")


@pytest.mark.parametrize(
    ("number", "shown_as", "right"),
    [
        (0.06, "0.0%_)", 0.06),
        (0.06, '0.0%;-0.0%;"-"', 0.06),
        (0.4, r"0.0\%", 0.004),
        (0.4, '0.0" %"', 0.004),
        (6, "0_%", 0.06),
    ],
)
def test_a_workbook_holds_the_percentage_that_it_shows(number, shown_as, right, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "x (%)"])
    book.active.append(["a", number])
    book.active["B2"].number_format = shown_as
    book.save(tmp_path / "book.xlsx")
    assert values({"file": str(tmp_path / "book.xlsx"), "percent": True}, "a") == [right]
