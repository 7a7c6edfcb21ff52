"""The pairing equilibrium, and the random partnerships that start from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stimix
from ode.integration import trajectory
from ode.models import flows_of, starting_state
from stimix.model.opening import opening
from stimix.model.pairing import starting_pairings
from tests.lasting import everything, one_group, standard_scores
from tests.support import sis


@pytest.mark.parametrize(
    ("demography", "loss"),
    [
        ({}, 0),
        ({"exit_rate": 0.2, "recruitment": 200}, 2 * 0.2),
        ({"exit_rate": 0.2, "entry_rate": 0.2}, 2 * 0.2),
        ({"exit_rate": 0.2, "entry_rate": 0.5}, 2 * 0.2 + 0.3),  # growth dilutes the pairs
    ],
)
def test_share_in_a_pair(demography, loss):
    pairing = starting_pairings(one_group({"demography": demography}).rules)[0]
    assert pairing.partners.item() / 1000 == pytest.approx(3 / (3 + 1 / 0.5 + loss), rel=1e-12)
    assert pairing.available.item() + pairing.partners.item() == pytest.approx(1000)


def test_mean_number_of_concurrent_partners():
    model = one_group(
        {"partnerships.all.concurrent": True, "demography": {"exit_rate": 0.2, "entry_rate": 0.2}}
    )
    assert starting_pairings(model.rules)[0].partners.item() / 1000 == pytest.approx(3 / (2 + 0.4))


def test_the_built_in_twins_have_as_many_partners():
    for name in ("monogamous", "concurrent"):
        model = stimix.load(name)
        assert starting_pairings(model.rules)[0].partners.item() / model.population == pytest.approx(0.8)


@pytest.mark.parametrize("duration", [0.01, 2, 1e4])
def test_the_ode_stays_at_the_equilibrium_through_turnover_and_growth(duration):
    model = stimix.load("turnover", {"partnerships.all.duration": duration, "disease.initial.I": 0})
    flows = flows_of(model.rules, model.rules.periods[0])
    states = trajectory(model.rules, flows, starting_state(model.rules, flows), np.array([1975.0, 2025.0]))[0]
    assert states[1] / np.exp(0.02 * 50) == pytest.approx(states[0], rel=1e-6, abs=1e-9)


def test_two_sexes_who_nearly_all_pair():
    """With P pairs, c √((300 − P)(700 − P)) = P / duration."""
    layer = {"activity": 10, "duration": 50, "transmission": 0.1, "mixing": {"kind": "two-sex"}}
    pairs = starting_pairings(sis({"groups.sex": ["f", "m"], "partnerships.all": layer}).rules)[0].partners
    expected = np.roots([1 - 500.0**-2, -1000, 300 * 700]).min()
    assert pairs == pytest.approx(np.array([[0, expected], [expected, 0]]), rel=1e-10)


@given(
    size=st.lists(st.integers(0, 30), min_size=3, max_size=3),
    activity=st.lists(st.sampled_from([0, 0.1, 5, 300]), min_size=3, max_size=3),
    duration=st.sampled_from([1e-3, 1, 1e3]),
    turnover=st.sampled_from([0, 0.1, 20]),
    concurrent=st.booleans(),
)
def test_any_start_is_a_possible_one(size, activity, duration, turnover, concurrent):
    layer = {"activity": activity, "duration": duration, "concurrent": concurrent, "transmission": 0.1}
    rates = (turnover * np.array([[0, 1, 0], [0, 0, 2], [0, 1, 0]])).tolist()
    changed = {"partnerships.all": layer, "turnover.rates": rates, "demography.exit_rate": [0, 1, 0.1]}
    model = sis(changed, names=list("abc"), size=size, initial=[n // 3 for n in size])
    pairs = opening(model.rules, np.random.default_rng(1)).pairs[0]
    assert ((pairs >= 0) & (pairs < sum(size))).all()
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert len({frozenset(pair) for pair in pairs.tolist()}) == len(pairs)
    assert concurrent or len(np.unique(pairs)) == pairs.size


def test_couples_are_the_odes_rounded_without_bias():
    model = everything({"disease.initial": {"mild": [60, 1], "severe": [30, 20]}})
    counts, rng = model.starting_counts.ravel(), np.random.default_rng(2)
    cell, upper = np.arange(6).repeat(counts), np.triu_indices(6)
    found = np.zeros((1500, 6, 6))
    for each in found:
        np.add.at(each, tuple(np.sort(cell[opening(model.rules, rng).pairs[1]]).T), 1)
    expected = flows_of(model.rules, model.rules.periods[0]).start(model.rules.people)[6:]
    found, fraction = found[:, *upper], expected % 1
    assert (np.abs(found - expected) < 1).all()
    assert (np.abs(found.mean(axis=0) - expected) < 4 * np.sqrt(fraction * (1 - fraction) / 1500)).all()


def test_any_two_concurrent_partners_are_as_likely_as_the_process_makes_them():
    """They meet at rate λ and part at 2, so are together for a share λ / (λ + 2) of the time."""
    model = sis(
        {"partnerships.all.duration": 0.5, "partnerships.all.concurrent": True}, size=(4, 3), initial=0
    )
    group, rng = np.array([0, 0, 0, 0, 1, 1, 1]), np.random.default_rng(3)
    meeting = np.array([[8 * 4 / 7 / 3, 8 / 7], [8 / 7, 8 * 3 / 7 / 2]])[np.ix_(group, group)]
    found, upper = np.zeros((1500, 7, 7)), np.triu_indices(7, 1)
    for each in found:
        each[*np.sort(opening(model.rules, rng).pairs[0]).T] = 1
    assert np.abs(standard_scores(found[:, *upper], (meeting / (meeting + 2))[upper])).max() < 4


def test_too_many_partnerships_are_refused():
    model = one_group({"partnerships.all.concurrent": True, "partnerships.all.duration": 1000}, size=10**6)
    with pytest.raises(stimix.ScenarioError, match="lower the population"):
        opening(model.rules, np.random.default_rng(1))
