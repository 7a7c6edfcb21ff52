"""``groups.drawn``: each replicate draws its own people."""

import numpy as np
import pytest

import abm
import ode
from stimix import StimixWarning
from stimix.model.start import drawn_people
from stimix.scenario import warn_of_rounding
from tests.support import sis

SIZES = np.array([0.2, 29.8, 70])


def drawn(initial, overrides=None, size=SIZES):
    settings = {
        "groups.drawn": True,
        "groups.size": {"group": list(map(str, size))},
        "disease.initial": initial,
    }
    return sis(settings | (overrides or {}), names=["a", "b", "c"], size=[1, 1, 1], initial=0)


def starts(model, count=4000):
    rng = np.random.default_rng(1)
    return np.array([drawn_people(model.rules, rng) for _ in range(count)]).reshape(count, 3, -1)


def assert_mean(values, due, variance):
    assert (np.abs(values.mean(axis=0) - due) <= 4 * np.sqrt(variance / len(values))).all()


def test_sizes_are_multinomial():
    sizes = starts(drawn({})).sum(axis=2)
    variance = SIZES * (1 - SIZES / 100)
    assert (sizes.sum(axis=1) == 100).all()
    assert_mean(sizes, SIZES, variance)
    assert_mean((sizes - SIZES) ** 2, variance, 2 * variance**2 + variance)


def test_the_first_cases_are_rounded_without_bias_and_picked_by_their_share():
    model = drawn({"I": {"group": ["0", "1.5", "0.9"]}}, size=[1000, 2000, 7000])
    cases = starts(model)[..., 1]
    assert set(cases.sum(axis=1)) == {2, 3}
    assert_mean(cases.sum(axis=1), 2.4, 0.24)
    assert_mean(cases, [0, 1.5, 0.9], np.array([0, 1.5, 0.9]))


def test_two_states_may_share_all_the_people_of_a_group():
    states = {"disease.states": ["S", "I", "R"]}
    people = starts(drawn({"I": [0, 3, 0], "R": [0, 2, 40]}, states, size=[15, 5, 80]), 300)
    assert (people >= 0).all() and (people.sum(axis=1) == [55, 3, 42]).all()
    assert not people[:, [0, 2], 1].any() and not people[:, 0, 2].any()


@pytest.mark.parametrize(
    "initial",
    [
        {"I": {"group": ["0.1", "0", "0"]}},
        {"I": {"group": ["0", "14.9", "6"]}, "R": {"group": ["0", "14.9", "6"]}},
    ],
    ids=["half of a thin core", "two states fill a group"],
)
def test_every_group_and_state_has_its_number_on_average(initial):
    model = drawn(initial, {"disease.states": ["S", "I", "R"]})
    later = np.array([initial.get(state, {"group": [0] * 3})["group"] for state in "IR"], float).T
    due = np.column_stack([SIZES - later.sum(axis=1), later])
    assert_mean(starts(model), due, due)


LASTING = {"partnerships.all.duration": 1}


@pytest.mark.parametrize(
    ("engine", "overrides"),
    [
        ("compiled", {}),
        ("compiled", LASTING),
        ("compiled", LASTING | {"partnerships.all.concurrent": True}),
        ("mesa", LASTING),
    ],
)
def test_every_engine_draws_and_a_replicate_depends_on_its_index_alone(engine, overrides):
    model = drawn({"I": "0.05 * size"}, overrides | {"time.end": 1})
    counts = abm.run(model, 100, seed=1, engine=engine, workers=1).arrays.counts
    assert_mean(counts[:, 0].sum(axis=2), SIZES, SIZES)
    assert counts[:, 0, 1].sum(axis=1).std() > 3
    np.testing.assert_array_equal(
        abm.run(model, 3, seed=1, engine=engine, workers=1).arrays.counts, counts[:3]
    )


def test_extinction_takes_the_chance_of_each_number_of_first_cases():
    """With R0 = 2 each case's line dies out with the chance 1/2."""
    model = drawn({"I": "1.25 * size / sum(size)"}, {"time.end": 40}, size=1e4 * SIZES)
    assert ode.extinction_probability(model) == pytest.approx(0.75 / 2 + 0.25 / 4, rel=1e-5)


def test_predicted_noise_says_what_it_leaves_out():
    with pytest.warns(StimixWarning, match="with groups.drawn the runs differ from the start"):
        ode.predict_noise(drawn({"I": "0.05 * size"}))


@pytest.mark.filterwarnings("error:.*rounding gives the first cases")
def test_without_it_a_warning_says_when_rounding_moves_the_first_generation():
    """The one case goes to the group with 0.6 of them, whose activity is 1 against a mean of 4.6."""
    model = sis({"disease.initial.I": {"group": ["0.6", "0.4"]}, "partnerships.all.activity": [1, 10]})
    with pytest.warns(StimixWarning, match=r"first cases 0\.217 times .* set groups\.drawn = true"):
        abm.run(model, 1, seed=1)
    warn_of_rounding(model.with_overrides({"groups.drawn": True}))
    warn_of_rounding(model.scaled(100_000))


def test_without_it_a_warning_says_when_rounding_moves_r0():
    model = sis(
        {"groups.size": {"group": ["98.6", "1.4"]}, "partnerships.all.activity": [1, 100]}, initial=[10, 0]
    )
    with pytest.warns(StimixWarning, match=r"mean activity is 50\.7, against 59\.1 .* groups\.drawn"):
        warn_of_rounding(model)
