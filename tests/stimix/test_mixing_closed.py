"""What the engines and the ODE rely on in a closed form: its classes, its entries and their bounds."""

import pickle

import numpy as np
import pytest

from stimix.mixing.closed import bound_each
from stimix.mixing.totals import shift
from tests.mixing_support import PEOPLE, crossed_mixer

N = len(PEOPLE.groups)
RANDOM = np.random.default_rng(2).random((N, N))
ACTIVITY = np.where(np.arange(N) == 3, 0, 0.5 + 4 * RANDOM[0])
FORMS = {
    "proportionate": {},
    "preferred": {"kind": "preferred", "assortativity": [1, 0, *RANDOM[1, 2:].tolist()]},
    "affinity": {"kind": "affinity", "within": 3, "between": 0.2},
    "aversion": {"kind": "affinity", "within": 0.1, "between": 0.8},
    "phi": {"kind": "affinity", "phi": (RANDOM * RANDOM.T).tolist()},
    "biased": {"kind": "biased", "desire": RANDOM.tolist()},
    "two-sex": {"kind": "two-sex", "assortativity": 0.6, "compromise": 0.3},
    "within": {"kind": "by-dimension", "opposite": "sex", "within": {"age": 0.5, "risk": RANDOM[2].tolist()}},
    "shares": {
        "kind": "by-dimension",
        "opposite": "sex",
        "within": {"risk": 0.4},
        "shares": {"age": [[0.6, 0.4, 0], [0.1, 0.7, 0.2], [0.3, 0.2, 0.5]]},
    },
}


@pytest.fixture(params=FORMS)
def mixer(request):
    return pickle.loads(pickle.dumps(crossed_mixer(FORMS[request.param], ACTIVITY)))


def test_classes_give_the_whole_matrix(mixer):
    sizes = 1 + 100 * RANDOM[3]
    if mixer.merged.mixer is mixer:
        assert mixer.classes.tolist() == list(range(N))
        return
    a, k = ACTIVITY * sizes, mixer.classes
    wanted = np.bincount(k, a)
    share = a / wanted[k]
    np.testing.assert_allclose(
        mixer.merged.mixer.rates(wanted)[np.ix_(k, k)] * np.outer(share, share),
        mixer.rates(sizes),
        rtol=1e-12,
    )


@pytest.mark.parametrize("people", [2, 200])
def test_bounds_hold_while_the_totals_stay_in_their_box(mixer, people):
    rng, k = np.random.default_rng(3), mixer.classes
    sizes, (leader, close) = rng.poisson(people, N).astype(float), mixer.cover
    inside, boxes = False, 0
    for _ in range(300):
        if not inside:
            now, low, high = mixer.box(sizes, ACTIVITY, 2)
            bounds, table = np.zeros(len(mixer.pairs)), np.zeros((2, *close.shape))
            bound_each(mixer.entry_address, mixer.parameters, mixer.pairs, low, high, bounds)
            first, second, apart = mixer.pairs.T
            table[apart, first, second] = table[apart, second, first] = bounds
            highest = np.where(close, table[0], table[1][np.ix_(leader, leader)])[np.ix_(k, k)]
            boxes += 1
        a = ACTIVITY * sizes
        there = np.flatnonzero(a)
        g = mixer.rates(sizes)[np.ix_(there, there)] / np.outer(a[there], a[there])
        assert (g <= highest[np.ix_(there, there)] * (1 + 1e-12)).all()
        assert people < 10 or highest[np.ix_(there, there)].sum() < 4 * g.sum()
        i, j = rng.integers(len(there), size=2)
        assert mixer.g(k[there[i]], k[there[j]], now, now) == pytest.approx(g[i, j], rel=1e-9)
        if np.isfinite(mixer.g(k[there[i]], k[there[j]], low, high)):
            assert mixer.g(k[there[i]], k[there[j]], high, low) <= g[i, j] * (1 + 1e-12)
        group = rng.integers(N)
        change = max(rng.choice([-1.0, 1.0]) * (1 + people // 30), -sizes[group])
        sizes[group] += change
        inside = shift(mixer.parameters, k[group], change * ACTIVITY[group], now, low, high)
    assert boxes < 60


def test_a_sex_that_has_all_but_vanished_leaves_m_finite():
    mixer = crossed_mixer(FORMS["two-sex"], ACTIVITY)
    for few in (1e-20, 1e-140, 1e-310, -1e-9):
        m = mixer.rates(np.where(PEOPLE.level_of["sex"] == 0, few, 100))
        assert ((m >= 0) & (m < 0.01)).all()
