"""Commands take dates for times, and show them."""

import json

import pandas as pd
import pytest

import ode
import stimix
from tests.stimix.test_calendar import DATED
from tests.support import call, sis


@pytest.fixture
def dated(tmp_path):
    (tmp_path / "dated.toml").write_text(DATED)
    return tmp_path / "dated.toml"


def test_tables_show_dates_and_files_keep_their_times(dated, tmp_path):
    printed = call("ode", dated, "--set", "time.end=2022-05-07", "--out", tmp_path / "out").stdout
    assert [line.split()[0] for line in printed.splitlines() if line.startswith(("date", "2022"))] == [
        *("date", "2022-05-03", "2022-05-05", "2022-05-07")
    ]
    table = pd.read_csv(tmp_path / "out" / "prevalence.csv")
    assert table[["time", "date"]].values.tolist() == [
        [2, "2022-05-03"],
        [4, "2022-05-05"],
        [6, "2022-05-07"],
    ]
    assert json.loads(call("ode", dated, "--json").stdout)["prevalence"][0]["time"] == 2


@pytest.mark.parametrize("command", ["mixing", "turnover"])
def test_an_option_takes_a_date_or_a_number(dated, command):
    by_date, by_number = (call(command, dated, "--time", at, "--json").stdout for at in ("2022-06-20", 50))
    assert by_date == by_number
    assert "--time: is 2022-06-31, which" in call(command, dated, "--time", "2022-06-31", status=2).stderr
    assert "time.origin" in call(command, "tiny", "--time", "2022-06-20", status=2).stderr


def test_a_network_is_recorded_between_dates(dated):
    found = call("network", dated, "--seed", 1, "--start", "2022-05-10", "--end", "2022-05-12", "--json")
    assert [json.loads(found.stdout)[end] for end in ("start", "end")] == [9, 11]
    assert "Recorded from 2022-05-10 to 2022-05-12" in found.stderr


def ticks(scenario):
    figure = ode.solve(scenario).plot()
    figure.draw_without_rendering()
    axes = figure.axes[0]
    low, high = axes.get_xlim()
    found = zip(axes.get_xticks(), axes.get_xticklabels(), strict=True)
    return {float(time): label.get_text() for time, label in found if low <= time <= high}


def test_an_axis_has_its_ticks_at_round_dates(dated):
    model = stimix.load(dated, {"time.start": 0, "time.end": "2022-08-10"})
    assert ticks(model) == {0: "May\n2022", 31: "Jun", 61: "Jul", 92: "Aug"}


def test_an_axis_of_years_shows_whole_numbers():
    labels = ticks(sis({"time.start": 2012, "time.end": 2012.1, "time.report_every": 0.01}))
    assert labels[2012] == "2012.00"
