"""Scaled mixing with many groups: its classes, its blocks, and the way in which it follows the sizes."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abm
import ode
import stimix
from abm.compiled.links import Links
from tests.exact.judging import Z
from tests.mixing_support import PEOPLE
from tests.stimix.test_mixing_scaling import scaler
from tests.support import CASES

N = len(PEOPLE.groups)
RNG = np.random.default_rng(1)
ACTIVITY = RNG.uniform(0.5, 4, N)
_ROWS = RNG.uniform(0.3, 1, (N // 2, N // 2))
ACCEPTANCE = np.kron(_ROWS * _ROWS.T, np.outer([1, 0.5], [1, 0.5]))  # the two levels of care mix alike
TRANSMISSION = np.minimum.outer(0.3 + 0.2 * PEOPLE.level_of["risk"], 0.4 + 0.3 * PEOPLE.level_of["age"])


def iterated(q, wanted):
    """M by the plain iteration."""
    u = np.ones(len(q))
    for _ in range(200):
        u = np.sqrt(u * wanted / (q @ u + 1e-300))
    return q * np.outer(u, u)


def model(transitions, transmission):
    """The infected pass nothing on, as they are in J."""
    return stimix.Scenario(
        time={"end": 2, "report_every": 1},
        dimensions={name: PEOPLE.levels[name] for name in PEOPLE.declared},
        parameters={"chance": TRANSMISSION},
        groups={"without": [{"age": "old", "risk": "high"}], "size": 2 + np.arange(N) % 5},
        disease={
            "states": ["S", "I", "J"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "J",
            "initial": {"I": 1 * (np.arange(N) % 3 > 0)},
            "transitions": transitions,
        },
        partnerships={
            "all": {
                "activity": ACTIVITY,
                "transmission": transmission,
                "mixing": {"kind": "selective", "acceptance": ACCEPTANCE},
            }
        },
    )


def test_a_scaling_follows_small_steps_jumps_and_groups_that_empty():
    rng = np.random.default_rng(2)
    rows = rng.uniform(0.01, 1, (30, 30))
    q, sizes = rows * rows.T, rng.uniform(10, 1000, 30)
    evaluate = scaler(q).evaluator()
    for spread in [1e-6, 1e-3, 0.03, 1.0, 3.0] * 4:
        sizes = sizes * np.exp(spread * rng.standard_normal(30))
        present = sizes * (rng.random(30) > 0.1 * (spread == 0.03))
        np.testing.assert_allclose(evaluate(present)[0], iterated(q, present), rtol=1e-9)


def test_the_ode_by_classes_and_kinds_is_that_of_every_pair_of_groups():
    moving = {"sought": {"where": {"care": "no"}, "becomes": {"care": "yes"}, "rate": 1}}
    scenario = model(moving, "chance")
    assert scenario.rules.periods[0].layers[0].mixer.merged.mixer.class_count == N // 2

    def slope(_, flat):
        x, change = flat.reshape(N, 3), np.zeros((N, 3))
        sizes = x.sum(axis=1)
        caught = (
            x[:, 0] / sizes * ((iterated(ACCEPTANCE, ACTIVITY * sizes) * TRANSMISSION) @ (x[:, 1] / sizes))
        )
        change[0::2], change[1::2] = -x[0::2], x[0::2]
        return (change + np.outer(caught, [-1, 0, 1])).ravel()

    truth = solve_ivp(slope, (0, 2), scenario.rules.people, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(ode.solve(scenario).count_array[-1].ravel(), truth, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("clock", [{}, {"tick": {"wait": 5}}], ids=["one kernel", "the other"])
def test_the_agents_meet_by_the_sizes_that_their_moves_have_left(clock):
    """People move until time 1, and catch it afterwards, each with the chance 1 − exp(−force)."""
    moves = {
        "sought": {"where": {"care": "no"}, "becomes": {"care": "yes"}, "rate": "0.7 * (t < 1)"},
        "calmed": {"where": {"risk": "mid"}, "becomes": {"risk": "low"}, "rate": "2 * (t < 1)"},
    }
    scenario = model(moves | clock, "chance * (t >= 1)")
    period = scenario.rules.periods[0]
    assert Links(period, period.layers[0]).links["apart"].any()
    excess, variance = np.zeros((2, N))
    for before, after in abm.run(scenario, 2000, seed=1, workers=1).arrays.counts[:, 1:]:
        sizes = before.sum(axis=1)
        pairs = np.maximum(sizes[:, None] * (sizes - np.eye(N)), 1)
        chance = -np.expm1(-(TRANSMISSION * iterated(ACCEPTANCE, ACTIVITY * sizes) / pairs) @ before[:, 1])
        excess += after[:, 2] - before[:, 0] * chance
        variance += before[:, 0] * chance * (1 - chance)
    assert (np.abs(excess) <= Z * np.sqrt(variance)).all()
    assert abs(excess.sum()) < Z * np.sqrt(variance.sum())


def test_hiv_in_south_africa_has_the_prevalences_of_its_authors_program():
    known = json.loads((CASES / "large/hiv-south-africa.json").read_text())
    solution = ode.solve(CASES / "large/hiv-south-africa.toml", tolerance=1e-6)
    found = solution.measure("adult_prevalence", by="sex").pivot(index="time", columns="sex", values="value")
    np.testing.assert_allclose(found.loc[known["times"]], known["adult_prevalence_men_women"], atol=0.005)
