"""Draws in the ODE, the agents and the studies, and the sensitivity indices, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
import stimix
from tests.support import call

# Each of 400 infected people is still infected at time 1 with the chance exp(−cure).
DECAY = stimix.Scenario(
    time={"end": 1, "report_every": 0.5},
    parameters={"cure": 1, "price": 10, "boost": 1},
    groups={"names": ["all"], "size": 400},
    disease={
        "states": ["S", "I"],
        "infectious": {"I": 1},
        "initial": {"I": 400},
        "transitions": {"cures": {"from": "I", "to": "S", "rate": "cure * boost"}},
    },
    outputs={"cost": "price * events('cures')"},
    priors={
        "cure": {"distribution": "uniform", "low": 0.9, "high": 1.1},
        "price": {"distribution": "uniform", "low": 5, "high": 15},
    },
)
TABLE = pd.DataFrame({"cure": [0.5, 1, 1.5, 2, 2.5], "price": [1.0, 2, 3, 4, 5]})
SIS = stimix.load("closed-sis", {"partnerships.all.activity": 16, "time.end": 2}).scaled(2000)
BETAS = pd.DataFrame({"partnerships.all.transmission": [0.1, 0.2, 0.3, 0.4]})


def test_the_ode_is_solved_for_each_draw_and_measured_with_it(tmp_path):
    TABLE.to_csv(tmp_path / "draws.csv", index=False)
    found = ode.solve(DECAY, draws=tmp_path / "draws.csv")
    draws = found.draws
    assert sorted(draws["cure"]) == TABLE["cure"].tolist()
    np.testing.assert_allclose(found.prevalence.query("time == 1")["prevalence"], np.exp(-draws["cure"]))
    costs = draws["price"] * 400 * -np.expm1(-draws["cure"] / 2)
    np.testing.assert_allclose(found.measure("cost").query("time == 0.5")["value"], costs)
    assert found.summary("cost")["q50"][1] == pytest.approx(costs.median())
    assert len(ode.solve(DECAY, draws=TABLE, max_draws=3).draws) == 3


def test_the_summary_tells_the_parameters_part_from_chance():
    """Given p = exp(−cure), the number left is binomial. The variances: 400² Var(p) and 400 E[p(1 − p)]."""
    runs = abm.run(DECAY, 1200, seed=1, draws="prior", workers=1)
    p = np.exp(-np.linspace(0.9, 1.1, 10_001))
    by_draws, by_chance = 400**2 * p.var(), 400 * (p * (1 - p)).mean()
    row = runs.summary("people('I')").iloc[-1]
    error = by_chance * np.sqrt(2 / 300)
    assert row["sd_chance"] ** 2 == pytest.approx(by_chance, abs=4 * error)
    both = np.hypot(error, (by_draws + by_chance) * np.sqrt(2 / 1200))
    assert row["sd_parameters"] ** 2 == pytest.approx(by_draws, abs=4 * both)
    assert runs.draws["cure"].nunique() == 1200


def test_saved_runs_keep_their_draws_and_can_be_extended(tmp_path):
    abm.run(DECAY, 3, seed=1, draws="prior", out=tmp_path, workers=1)
    abm.run(DECAY, 6, draws="prior", out=tmp_path, workers=1)
    saved, fresh = stimix.open_results(tmp_path), abm.run(DECAY, 6, seed=1, draws="prior", workers=2)
    pd.testing.assert_frame_equal(saved.draws, fresh.draws)
    pd.testing.assert_frame_equal(saved.summary("cost"), fresh.summary("cost"))
    assert "sd_chance" in saved.summary()
    with pytest.raises(stimix.ScenarioError, match="different draws"):
        abm.run(DECAY, 6, seed=1, draws=TABLE, out=tmp_path)


def test_averted_pairs_the_draws():
    faster = DECAY.with_overrides({"boost": 2})
    found = compare.averted(
        faster, DECAY, outcome="cost", draws=TABLE, replicates=200, seed=1, workers=1
    ).table
    each = TABLE["price"] * 400 * (np.exp(-TABLE["cure"]) - np.exp(-2 * TABLE["cure"]))
    assert found[["averted", "low", "high"]].iloc[0].tolist() == pytest.approx(
        [each.mean(), *each.quantile([0.025, 0.975])]
    )
    # Each count has a variance of at most 400 / 4, and every draw is taken equally often.
    assert found["averted"][1] == pytest.approx(
        each.mean(), abs=4 * np.sqrt(2 * 100 * (TABLE["price"] ** 2).mean() / 200)
    )


def test_a_draw_does_not_undo_the_alternative():
    with pytest.warns(stimix.StimixWarning, match="its own cure"):
        found = compare.averted(
            DECAY, DECAY.with_overrides({"cure": 0}), outcome="cures", draws=TABLE, replicates=0
        )
    assert found.table[["alternative", "share"]].iloc[0].tolist() == [0, 1]


@pytest.mark.slow
def test_threshold_and_tpaf_over_draws():
    found = compare.threshold(SIS, draws=BETAS, critical="disease.transitions.recovery.rate", workers=1)
    r0 = BETAS.iloc[:, 0] * 16 / 2
    assert found.strains[["r0", "low", "high"]].iloc[0].tolist() == pytest.approx(
        [2, *r0.quantile([0.025, 0.975])]
    )
    assert "above 1 in 75%" in found.summary
    assert found.critical["critical"].item() == pytest.approx(4)
    assert found.table["elasticity"].tolist() == [1]
    each = [
        compare.tpaf(SIS.with_overrides(row), groups="core").table["tpaf"].item()
        for row in BETAS.to_dict("records")
    ]
    table = compare.tpaf(SIS, groups="core", draws=BETAS, replicates=8, seed=1, workers=1).table
    assert table[["tpaf", "high"]].iloc[0].tolist() == pytest.approx(
        [np.mean(each), np.quantile(each, 0.975)]
    )
    assert table["model"].tolist() == ["ode", "agents"]


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        (pd.DataFrame({"cur": [1, 2]}), "did you mean 'cure'"),
        (TABLE * -1, "in the draw cure = -0.5"),
        (3, "prior"),
    ],
)
def test_bad_draws_are_named(draws, words):
    with pytest.raises(stimix.ScenarioError, match=words):
        ode.solve(DECAY, draws=draws)


@pytest.mark.slow
def test_sobol_indices_of_the_ishigami_function():
    """f = sin x + 7 sin² y + 0.1 z⁴ sin x on [−π, π]³ (Ishigami and Homma 1990)."""
    uniform = {"distribution": "uniform", "low": -np.pi, "high": np.pi}
    model = stimix.Scenario(
        time={"end": 1, "report_every": 1},
        parameters={"x": 1, "y": 1, "z": 1},
        groups={"names": ["all"], "size": 1},
        disease={"states": ["S"]},
        outputs={"f": "sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)"},
        priors=dict.fromkeys("xyz", uniform),
    )
    table = compare.sensitivity(model, "f", samples=512, seed=1, workers=1).table.set_index("key")
    x, y, xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    assert table.index.tolist() == ["x", "y", "z"]
    for name, exact in (("first_order", [x, y, 0]), ("total", [x + xz, y, xz])):
        exact = np.array(exact) / (x + y + xz)
        assert ((table[f"{name}_low"] < exact) & (exact < table[f"{name}_high"])).all()
        assert (table[f"{name}_high"] - table[f"{name}_low"]).max() < 0.3


def test_the_commands_take_draws_and_rank_the_priors(tmp_path):
    (path := tmp_path / "model.toml").write_text(stimix.to_toml(DECAY), encoding="utf-8")
    assert (
        "for 20 draws"
        in call("ode", path, "--draws", "prior", "--max-draws", 20, "--out", tmp_path / "ode").stdout
    )
    assert (
        "sd by chance"
        in call("run", path, "--draws", "prior", "--replicates", 5, "--seed", 1, "--workers", 1).stdout
    )
    options = "--samples", 16, "--seed", 1, "--workers", 1, "--json", "--out", tmp_path / "ranks"
    cure, price = json.loads(call("sensitivity", path, *options).stdout)["table"]
    assert (cure["key"], cure["prcc"]) == ("cure", pytest.approx(-1))
    assert (price["total"], price["prcc"]) == (0, 0)
