"""The stretch of time that a row of data counts. The fitted rate is cases / (people * window)."""

import tomllib

import numpy as np
import pytest

import compare
from stimix import Scenario, ScenarioError, StimixWarning
from stimix.inference.observations import in_words, observed
from stimix.loading.files import to_toml

YEARS = {"time": [2017, 2018, 2019], "value": [120, 120, 120]}
MIDYEARS = YEARS | {"time": [2016.5, 2017.5, 2018.5]}
MONTHS = {"year": [2019] * 3, "month": [1, 2, 3], "value": [31, 28, 31]}


def model(table, report_every=1, **keys):
    data = {"table": table, "measure": "events('test')", "likelihood": "poisson"} | keys
    return Scenario.from_dict(
        {
            "time": {"start": 2010, "end": 2020, "report_every": report_every, "unit": "year"},
            "groups": {"names": ["all"], "size": 1200},
            "parameters": {"r": 0.5},
            "disease": {"states": ["S"], "transitions": {"test": {"from": "S", "rate": "r"}}},
            "data": {"d": data},
        }
    )


def fitted(scenario):
    return compare.fit(scenario, keys="r").table["estimate"].item()


def windows(scenario):
    (data,) = observed(scenario)
    return list(zip(data.starts.tolist(), data.rows.times.tolist(), strict=True))


@pytest.mark.parametrize("digits", [2, 3, 6])
@pytest.mark.parametrize("keys", [{}, {"covers": [0, "1 / 12"]}])
def test_a_rounded_time_is_the_report_that_it_was_rounded_from(digits, keys):
    months = {"time": [round(2019 + month / 12, digits) for month in range(1, 12)], "value": [100] * 11}
    assert fitted(model(months, "1/12", **keys)) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("table", "every", "covers"), [(YEARS, 0.25, [0, 1]), (MIDYEARS, 1, [-0.5, 0.5])])
def test_rows_that_are_not_a_window_apart_get_a_warning_until_covers_is_given(table, every, covers):
    with pytest.warns(StimixWarning, match=r"data.d: .*rows are 1 apart.*covers = \[0, 1\]"):
        observed(model(table, every))
    assert fitted(model(table, every, covers=covers)) == pytest.approx(0.1, rel=1e-4)


def test_at_and_covers_survive_copies():
    first = model({"value": [120]}, at=2015, covers=["-1 / 2", 0])
    assert windows(first) == [(2014.5, 2015)]
    assert Scenario.from_dict(tomllib.loads(to_toml(first))) == first
    assert windows(first.with_overrides({"data.d.at": 2012, "data.d.covers": [0, 2]})) == [(2012, 2014)]


def test_a_delay_is_said_in_words_and_follows_its_parameter():
    first = model(YEARS, delay={"distribution": "exponential", "mean": "4 * r"})
    assert Scenario.from_dict(tomllib.loads(to_toml(first))) == first
    for overrides in ({"r": 0.25}, {"data.d.delay.mean": 1}):
        said = in_words(first.with_overrides(overrides))[-1]
        assert "exponential, with the mean 1 (95% from 0.0253 to 3.69)" in said  # -ln 0.975 and -ln 0.025


def test_a_period_is_a_window_for_events_its_end_for_a_total_and_its_middle_for_people():
    days = np.array([0, 31, 59, 90]) / 365 + 2019
    np.testing.assert_allclose(windows(model(MONTHS)), np.c_[days[:-1], days[1:]], rtol=1e-12)
    for measure, times in {
        "cumulative(events('test'))": days[1:],
        "people()": (days[1:] + days[:-1]) / 2,
    }.items():
        np.testing.assert_allclose(windows(model(MONTHS, measure=measure)), np.c_[times, times], rtol=1e-12)


def test_a_column_that_a_formula_reads_may_be_called_as_a_key_is():
    scenario = model(YEARS | {"lag": [1, 2, 3]}, measure="events('test') * covers", covers="lag")
    assert observed(scenario)[0].rows.columns["covers"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        *(
            (YEARS, {"covers": bad}, r"d.covers: .*such as \[0, 1\]")
            for bad in (1, [1, 0], [0, 0], [0, 1, 2])
        ),
        (YEARS, {"covers": [0, "r"]}, "d.covers: must be a number"),
        (YEARS, {"covers": [0, 1], "measure": "people()"}, "d.covers: .*counts no events"),
        (YEARS | {"start": [2016] * 3}, {"covers": [0, 1]}, "d.covers: .*their own start"),
        (YEARS, {"at": 2015}, "at has no effect"),
        ({"value": [1]}, {"at": "equilibrium"}, "needs an interval"),
        ({"value": [1]}, {"at": "equilibrium", "measure": "cumulative(events('test'))"}, "needs an interval"),
        ({"value": [1]}, {}, "no column 'time'.*at = 2020"),
        (YEARS, {"delay": -1}, "d.delay: cannot be negative"),
        (YEARS, {"delay": {"distribution": "normal", "mean": 1, "sd": 1}}, "d.delay: reaches below 0"),
        (YEARS, {"delay": 0, "measure": "cumulative(people())"}, "d.delay: .*counts no events"),
        (MONTHS, {"covers": [0, 1]}, "d.covers: .*their own period"),
    ],
)
def test_a_bad_window_gets_its_key_and_cure(table, keys, message):
    with pytest.raises(ScenarioError, match=message):
        model(table, **keys)
