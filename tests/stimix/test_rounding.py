"""The ODE keeps fractions of people. The agents round them, and only their runs warn of it."""

import numpy as np
import pytest

import abm
import compare
import ode
import stimix
from stimix import StimixWarning
from tests.support import FAULTS, call, sis

BETA = "partnerships.all.transmission"
NOBODY = "no agent starts infected; use 2,500 people"


def rare():
    return stimix.Scenario(**sis({"disease.initial.I": "0.0004 * size"}).to_dict())


@pytest.mark.parametrize("population", [200, 2000, 10**6])
def test_a_long_tail_gives_its_r0_at_any_size(population):
    """Activity is 400^x and the density 8000^-x, so R0 = 0.1 E[c²] / E[c] = 0.1 √400."""
    model = stimix.load(FAULTS / "long-tail.toml", {"trait.population": population})
    assert ode.r0(model) == pytest.approx(2, rel=1e-3)
    assert ode.r0(model.as_cells()) == pytest.approx(2, rel=1e-3)


def test_the_agents_warn_when_they_lose_the_tail_and_name_a_size_that_keeps_it():
    model = stimix.load(FAULTS / "long-tail.toml", {"time.end": 0.001})
    with pytest.warns(StimixWarning, match="trait.population: .* lose the tail .* against 20 in") as caught:
        abm.run(model, 1, seed=1, workers=1)
    enough = int(str(caught[0].message).split("use ")[1].split()[0].replace(",", ""))
    abm.run(model.scaled(enough), 1, seed=1, workers=1)


def test_the_odes_shares_are_the_same_at_any_size():
    model = stimix.load(FAULTS / "small-core.toml")
    large, small = (ode.solve(each).prevalence["prevalence"] for each in (model, model.scaled(1000)))
    np.testing.assert_allclose(small, large, rtol=1e-5, atol=1e-8)
    assert ode.r0(model.scaled(1000)) == pytest.approx(ode.r0(model))


def test_the_agents_name_the_group_that_scaling_loses_and_keep_someone_infected():
    """400 of 1,000,400 people are one in 2,501."""
    model = stimix.load(FAULTS / "small-core.toml").scaled(1000)
    with pytest.warns(StimixWarning, match="'core' has less than one person.* use 2,501 people"):
        abm.run(model, 1, seed=1, workers=1)
    assert model.starting_counts.tolist() == [[0, 1], [999, 0]]
    assert model.scaled(2501).starting_counts[0].sum() == 1
    abm.run(model.scaled(2501), 1, seed=1, workers=1)


def test_the_ode_alone_says_nothing_of_rounding(tmp_path):
    (path := tmp_path / "rare.toml").write_text(stimix.to_toml(rare()), encoding="utf-8")
    compare.sweep(path, {BETA: [0.2, 0.3]}, workers=1)
    assert "Warning" not in call("threshold", path, "--population", 500).stderr
    assert "Warning" not in call("ode", FAULTS / "small-core.toml", "--population", 1000).stderr


@pytest.mark.parametrize(
    "start",
    [
        lambda model: abm.run(model, 3, seed=1, workers=1),
        lambda model: abm.run(model, 2, seed=1, workers=1, engine="mesa"),
        lambda model: abm.run(
            model.with_overrides({"priors": {BETA: {"distribution": "uniform", "low": 0.1, "high": 0.3}}}),
            2,
            seed=1,
            workers=1,
            draws="prior",
        ),
        lambda model: abm.Population(model, rng=1),
        lambda model: compare.sweep(model, {BETA: [0.2, 0.3]}, on="both", replicates=2, seed=1, workers=1),
        lambda model: compare.averted(model, model, replicates=2, seed=1, workers=1),
        lambda model: abm.who_infected_whom(model, seed=1),
        lambda model: abm.network(model, seed=1, end=0.1, engine="mesa"),
    ],
)
def test_each_way_to_run_the_agents_warns_once(start):
    model = rare()
    with pytest.warns(StimixWarning, match=NOBODY) as caught:
        start(model)
    assert [NOBODY in str(each.message) for each in caught].count(True) == 1
