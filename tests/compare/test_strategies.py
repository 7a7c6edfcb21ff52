"""Strategies, their frontier and their acceptability, against closed forms."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import compare
import ode
import stimix
from compare.studies.frontier import frontier
from stimix import ScenarioError, StimixWarning
from tests.support import call

# From year 2, 1,000 ill people are cured at the rate r, at a price each.
FILE = """
time = { end = 12, report_every = 5, unit = "year" }
groups = { names = ["all"], size = 1000 }
parameters = { r = 0, price = 0, markup = 1 }
outputs = { cost = "markup * price * events('cure')", illness = "people('I')" }

[disease]
states = ["S", "I"]
infected = ["I"]
initial = { I = 1000 }
transitions.cure = { from = "I", to = "S", rate = "r" }

[strategies.cheap]
at = 2
set = { r = 0.1, price = 10 }

[strategies.wasteful]
at = 2
set = { r = 0.05, price = 100 }

[strategies.middling]
at = 2
set = { r = 0.12, price = 60 }

[strategies.best]
at = 2
set = { r = 1, price = 100 }
"""
TERMS = {
    "baseline": (0, 0),
    "cheap": (0.1, 10),
    "wasteful": (0.05, 100),
    "middling": (0.12, 60),
    "best": (1, 100),
}


@pytest.fixture
def path(tmp_path):
    (found := tmp_path / "s.toml").write_text(FILE)
    return found


def exact(discount=0.0):
    """By strategy: the cost, and the years of illness."""

    def years(rate):
        loss = rate + math.log1p(discount)
        return 1000 * (-math.expm1(-10 * loss) / loss if loss else 10)

    return np.array([(price * rate * years(rate), years(rate)) for rate, price in TERMS.values()]).T


@pytest.mark.parametrize("discount", [0, 0.05])
def test_the_frontier_has_both_kinds_of_dominance(path, discount):
    found = compare.strategies(path, harm="illness", discount=discount)
    table, (cost, harm) = found.table, exact(discount)
    assert table["strategy"].tolist() == list(TERMS)
    assert pytest.approx(np.array([cost, harm])) == table[["cost", "harm"]].to_numpy().T
    assert table["extra_cost"].tolist() == pytest.approx(cost - cost[0])
    assert table["harm_averted"].tolist() == pytest.approx(harm[0] - harm)
    assert table["dominated"].tolist() == [False, False, True, True, False]
    icers = [np.nan, cost[1] / (harm[0] - harm[1]), np.nan, np.nan, (cost[4] - cost[1]) / (harm[1] - harm[4])]
    assert table["icer"].tolist() == pytest.approx(icers, nan_ok=True)
    assert (
        "baseline → cheap → best. Dominated outright: wasteful. Dominated by a mix of two others: middling"
        in found.summary
    )


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 9)), min_size=1, max_size=7, unique=True))
def test_the_frontier_is_what_some_willingness_to_pay_would_choose(points):
    cost, harm = np.array(points, float).T
    willing = {(a - b) / (d - c) for a, c in points for b, d in points if (a - b) * (d - c) > 0} | {1e-3, 1e3}
    losses = np.array([cost + each * harm for each in willing])
    chosen = (losses <= losses.min(axis=1, keepdims=True) + 1e-9).any(axis=0)
    assert (~frontier(cost, harm).dominated).tolist() == chosen.tolist()


def test_of_two_equal_strategies_the_first_stands():
    assert frontier(np.array([5.0, 5 - 1e-12]), np.array([1.0, 1])).dominated.tolist() == [False, True]


def test_over_draws_the_icer_is_a_ratio_of_means_and_the_curves_count_draws(path):
    markups, (cost, harm) = np.array([0.5, 1, 3]), exact()
    found = compare.strategies(path, harm="illness", draws=pd.DataFrame({"markup": markups}))
    assert found.table["icer"][1] == pytest.approx(markups.mean() * cost[1] / (harm[0] - harm[1]))
    assert found.table["cost_high"][1] == pytest.approx(np.quantile(markups, 0.975) * cost[1])
    curves = found.acceptability.pivot(index="willingness_to_pay", columns="strategy", values="probability")
    step = (cost[4] - cost[1]) / (harm[1] - harm[4])
    assert curves["best"].tolist() == pytest.approx([(each > markups * step).mean() for each in curves.index])
    assert curves["best"].iloc[-1] == 1
    assert curves.sum(axis=1).tolist() == pytest.approx([1] * len(curves))
    assert len(found.plot().axes) == 2


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 100), ("mesa", 10)])
def test_the_agents_agree_at_the_scenarios_own_size(path, engine, runs):
    model = stimix.load(path).scaled(200)
    table = compare.strategies(model, harm="illness", replicates=runs, seed=1, engine=engine, workers=1).table
    rows = table[table["model"] == "agents"]
    for name, values in zip(("cost", "harm"), exact(), strict=True):
        errors = (rows[f"{name}_high"] - rows[f"{name}_low"]) / 3.92
        assert (
            abs(rows[name] - values) <= 4 * errors + 0.001 * values
        ).all()  # all may be cured in every run


def test_infections_and_costs_are_on_one_scale(path):
    model = stimix.load(
        path, {"disease.susceptible": {"S": 1}, "disease.on_infection": "I", "disease.imported": 0.3}
    )
    one, other = (compare.strategies(each).table for each in (model, model.scaled(50)))
    assert one["harm"][1] > 100
    assert other["harm"].tolist() == pytest.approx(one["harm"].tolist())


def test_a_strategy_in_force_is_a_change(path):
    model = stimix.load(path)
    assert model.with_strategy("baseline") == model
    path.write_text(stimix.to_toml(model))
    assert stimix.load(path) == model
    ill = ode.solve(model.with_strategy("cheap")).measure("illness")["value"].iloc[-1]
    assert ill == pytest.approx(1000 * math.exp(-1))
    with pytest.raises(ScenarioError, match="did you mean 'cheap'"):
        model.with_strategy("cheep")


def test_a_draw_does_not_undo_a_strategy_that_holds_from_the_start(path):
    path.write_text(FILE.replace("cheap]\nat = 2", "cheap]\nat = 0"))
    model, draws = (
        stimix.load(path).with_strategy("cheap").scaled(50),
        pd.DataFrame({"r": [5.0], "markup": [2.0]}),
    )
    with pytest.warns(StimixWarning, match="sets r from the start"):
        found = ode.solve(model, draws=draws).measure("cumulative(cost)")
    assert found["value"].iloc[-1] == pytest.approx(2 * 10 * 1000 * (1 - math.exp(-1.2)))
    with pytest.raises(ScenarioError, match="r: is set by the strategy"):
        compare.sweep(model, {"r": [1, 2]})


def test_a_strategy_may_bring_its_own_event_parameter_and_file(path):
    (path.parent / "rates.csv").write_text("year,rate\n0,2\n20,2\n")
    path.write_text(
        FILE.replace("markup = 1", "markup = 1, uptake = 3").replace(
            "markup * price", "events('test') + markup * price"
        )
        + '[strategies.testing]\nat = 7\nset = { "disease.transitions.test" = { rate = "uptake" } }\n'
        + '[strategies.filed]\nat = 7\nset = { r = { file = "rates.csv", column = "rate", time = "year" } }\n'
    )
    model = stimix.load(path)
    (path.parent / "rates.csv").unlink()
    table = compare.strategies(model, harm="illness").table.set_index("strategy")
    assert table.loc["testing", "cost"] == pytest.approx(3 * 5 * 1000)
    assert table.loc["filed", "harm"] == pytest.approx(5000 + 500 * (1 - math.exp(-10)))


def test_a_parameter_may_be_called_strategies(path):
    path.write_text(FILE.replace("markup", "strategies"))
    table = compare.strategies(stimix.load(path, {"strategies": 2}), harm="illness").table
    assert table["cost"].tolist() == pytest.approx(2 * exact()[0])


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "cure"),
    [
        ("r = 0.05,", "r = -1,", 19, "strategies.wasteful.set", "between 0 and"),
        ("r = 0.05,", "rr = 0.05,", 19, "strategies.wasteful.set.rr", "did you mean 'r'"),
        ("r = 0.05,", '"groups.size" = 5,', 19, "strategies.wasteful.set.groups.size", "cannot change"),
        ("wasteful]\nat = 2", "wasteful]\nat = -1", 18, "strategies.wasteful.at", "before time.start"),
        ("wasteful]\nat = 2", "wasteful]\n", 17, "strategies.wasteful.at", "is missing"),
        ("wasteful]\nat = 2", "wasteful]\nat = 2022-02-01", 18, "strategies.wasteful.at", "time.origin"),
        ("strategies.cheap", "strategies.baseline", 13, "strategies", "rename it"),
    ],
)
def test_a_bad_strategy_gets_its_line_key_and_cure(path, old, new, line, key, cure):
    path.write_text(FILE.replace(old, new))
    with pytest.raises(ScenarioError) as raised:
        stimix.load(path)
    (problem,) = raised.value.problems
    assert (problem.line, problem.key) == (line, key)
    assert cure in problem.message


def test_one_that_comes_too_late_is_named(path):
    path.write_text(FILE.replace("best]\nat = 2", "best]\nat = 12"))
    with pytest.warns(StimixWarning, match="line 26: strategies.best.at"):
        model = stimix.load(path)
    with pytest.raises(ScenarioError, match=r"strategies\.best\.at"):
        compare.strategies(model)


def test_one_command_gives_the_frontier_and_the_curves(tmp_path):
    options = "--draws", "prior", "--max-draws", 3, "--set", "time.end=13", "--workers", 1, "--out", tmp_path
    said = json.loads(call("strategies", "gonorrhoea-vaccine", *options, "--json").stdout)
    assert [row["strategy"] for row in said["table"]][:2] == ["baseline", "none"]
    assert said["table"][1]["harm_averted"] < 0
    assert {"strategies.png", "strategies.csv", "acceptability.csv"} <= {
        each.name for each in tmp_path.iterdir()
    }
