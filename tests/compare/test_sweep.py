"""Sweeps over draws and by stratum, against exponential decay: nobody infects, and each is cured alone."""

import json

import numpy as np
import pandas as pd
import pytest

import compare
import stimix
from stimix import ScenarioError, StimixWarning
from tests.support import call, sis

DECAY = stimix.Scenario(
    time={"end": 1, "report_every": 1},
    dimensions={"sex": ["f", "m"], "age": ["young", "old"]},
    groups={"size": 100},
    parameters={"cure": {"sex": [1, 2]}, "effort": 1, "speed": 1, "price": {"sex": [10, 20]}},
    disease={
        "states": ["S", "I"],
        "infected": ["I"],
        "initial": {"I": 100},
        "transitions": {"recovery": {"from": "I", "to": "S", "rate": "cure * effort * speed"}},
    },
    outputs={"bill": "price * people('I')", "pace": "speed * people()"},
)
SPEEDS = np.array([0.5, 1, 2.5])
DRAWS = pd.DataFrame({"speed": SPEEDS})


def swept(values, outcomes=("prevalence",), model=DECAY, **options):
    return compare.sweep(model, values, outcomes=outcomes, workers=1, **options)


def left(rate):
    """The share of everyone who are still infected, where the men's rate is twice the women's."""
    return (np.exp(-rate) + np.exp(-2 * rate)) / 2


def test_by_adds_a_row_for_each_stratum():
    table = swept({"effort": [1, 2]}, ["prevalence", "extinction"], by="sex").table
    assert list(table) == ["effort", "model", "group", "outcome", "value", "low", "high"]
    shares = table.query("outcome == 'prevalence' and effort == 2").set_index("group")["value"]
    assert shares.to_dict() == pytest.approx({"(all)": left(2), "f": np.exp(-2), "m": np.exp(-4)}, rel=1e-5)
    assert set(table.query("outcome == 'extinction'")["group"]) == {"(all)"}
    assert "group" not in swept({"effort": [1]}).table


def test_strata_lie_within_the_group_and_may_each_have_their_own_value():
    table = swept({"effort": [1]}, ["bill"], by="sex", group="old").table
    assert table.set_index("group")["value"].to_dict() == pytest.approx(
        {"f": 1000 * np.exp(-1), "m": 2000 * np.exp(-2)}, rel=1e-5
    )
    assert swept({"effort": [1]}, by="sex", group="f").table["group"].tolist() == ["(all)", "f"]
    with pytest.raises(ScenarioError, match="another value in"):
        swept({"effort": [1]}, ["bill"], by="age")


def test_the_ode_gives_the_mean_and_the_central_interval_of_the_draws():
    found = swept({"effort": [1, 2]}, draws=DRAWS)
    for effort, row in found.table.set_index("effort").iterrows():
        shares = left(effort * SPEEDS)
        expected = [shares.mean(), *np.quantile(shares, [0.025, 0.975])]
        assert row[["value", "low", "high"]].tolist() == pytest.approx(expected, rel=1e-5)
    assert "3 draws" in found.summary
    assert len(swept({"effort": [1]}, draws=DRAWS, max_draws=2).draws) == 2


def test_each_run_of_the_agents_has_its_own_draw():
    options = {"on": "agents", "replicates": 60, "seed": 1, "by": "sex", "draws": DRAWS}
    table = swept({"effort": [2]}, ["prevalence", "pace"], **options).table.set_index(["group", "outcome"])
    shares = np.exp(-2 * SPEEDS)
    error = np.sqrt((shares * (1 - shares)).mean() / 200 / 60)
    value, low, high = table.loc[("f", "prevalence"), ["value", "low", "high"]]
    assert value == pytest.approx(shares.mean(), abs=4 * error)
    assert low < shares[1] < shares[0] < high
    assert table.loc[("m", "pace"), ["value", "low", "high"]].tolist() == pytest.approx([800 / 3, 100, 500])


@pytest.mark.parametrize("heading", ["effort", "parameters.effort"])
def test_a_swept_key_prevails_over_a_drawn_one(heading):
    found = swept({"effort": [1, 2]}, draws=DRAWS.assign(**{heading: 7.0}))
    assert found.table["value"].tolist() == pytest.approx([left(e * SPEEDS).mean() for e in (1, 2)], rel=1e-5)
    assert f"place of the draws of {heading}" in found.summary


def test_it_prevails_within_a_drawn_value_and_over_a_drawn_entry():
    entry = swept({"cure.sex.f": [3]}, by="sex", draws=pd.DataFrame({"cure": SPEEDS})).table
    assert entry["value"].tolist()[1:] == pytest.approx([np.exp(-3), np.exp(-SPEEDS).mean()], rel=1e-5)
    whole = swept({"cure": [3]}, draws=pd.DataFrame({"cure.sex.f": SPEEDS})).table
    assert whole[["low", "high"]].iloc[0].tolist() == pytest.approx([np.exp(-3)] * 2, rel=1e-5)


@pytest.mark.parametrize("at", [0, 0.25])
def test_a_swept_change_follows_the_drawn_value(at):
    found = swept({"speed": [2]}, draws=DRAWS, derive=lambda point: {"changes": [{"at": at, "set": point}]})
    assert found.table["value"].item() == pytest.approx(left(at * SPEEDS + (1 - at) * 2).mean(), rel=1e-5)


def test_each_draw_is_burnt_in():
    """The prevalence settles at 1 − γ / 8β."""
    draws = pd.DataFrame({"disease.transitions.recovery.rate": [0.5, 1]})
    model = sis({"time.end": 0.01})
    found = swept({"partnerships.all.transmission": [0.25]}, model=model, draws=draws, burn_in=100)
    assert found.table[["value", "high"]].iloc[0].tolist() == pytest.approx([0.625, 0.74375], rel=1e-5)


def test_what_goes_wrong_is_named():
    with pytest.raises(ScenarioError, match=r"in the draw speed = -1\) \(at effort = 2"):
        swept({"effort": [2]}, draws=pd.DataFrame({"speed": [1, -1]}))
    with pytest.raises(ScenarioError, match="unknown dimension 'sx'"):
        swept({"effort": [2]}, by="sx")
    with pytest.warns(StimixWarning, match="not finite at some points"):
        swept({"effort": [0]}, ["1 / people('S')"])


def test_the_figure_has_a_line_and_a_band_for_each_stratum():
    found = swept({"effort": [0.01, 0.1, 1]}, by="sex", draws=DRAWS)
    figure = found.plot()
    (panel,) = figure.axes
    women = [line for line in panel.lines if len(line.get_xdata())][1]
    assert women.get_ydata() == pytest.approx([100 * np.exp(-e * SPEEDS).mean() for e in (0.01, 0.1, 1)])
    assert panel.get_xscale() == "log"
    assert [text.get_text() for text in figure.legends[0].texts][:3] == ["everyone", "f", "m"]


def test_two_keys_give_a_heat_map_for_each_stratum_or_with_draws_lines():
    values = {"effort": [1, 2, 3], "speed": [0.5, 1]}
    maps = [panel for panel in swept(values, by="sex").plot().axes if panel.images]
    assert [panel.get_title().split(": ")[1] for panel in maps] == ["everyone, ODE", "f, ODE", "m, ODE"]
    expected = 100 * np.exp(-2 * np.outer([0.5, 1], [1, 2, 3]))
    np.testing.assert_allclose(maps[2].images[0].get_array(), expected, rtol=1e-4)
    lines = swept(values, draws=pd.DataFrame({"cure": SPEEDS})).plot()
    assert lines.legends[0].get_title().get_text() == "speed"
    assert lines.axes[0].lines[0].get_ydata()[0] == pytest.approx(100 * np.exp(-0.5 * SPEEDS).mean())


def test_the_command_takes_draws_and_by(tmp_path):
    (path := tmp_path / "decay.toml").write_text(stimix.to_toml(DECAY), encoding="utf-8")
    DRAWS.to_csv(tmp_path / "draws.csv", index=False)
    command = (
        "sweep",
        path,
        "--vary",
        "effort=1,2",
        "--by",
        "sex",
        "--workers",
        1,
        "--outcome",
        "prevalence",
    )
    lines = call(*command, "--outcome", "r0").stdout.splitlines()
    assert [line.split() for line in lines[2:5]] == [
        ["effort", "group", "prevalence", "r0"],
        ["1", "(all)", "0.2516", "0"],
        ["1", "f", "0.3679"],
    ]
    options = ("--draws", tmp_path / "draws.csv", "--max-draws", 3, "--json", "--out", tmp_path / "out")
    found = json.loads(call(*command, *options).stdout)
    assert (found["by"], found["draws"]) == (["sex"], 3)
    assert found["table"][1]["value"] == pytest.approx(np.exp(-SPEEDS).mean(), rel=1e-5)
    assert pd.read_csv(tmp_path / "out" / "sweep.csv")["group"].tolist() == ["(all)", "f", "m"] * 2
    assert (tmp_path / "out" / "sweep.png").exists()
