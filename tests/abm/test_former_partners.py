"""The former partners with whom the agents start."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import abm
import ode
import stimix
from stimix.model import formers

NOTIFY = "disease.transitions.f.notify"
pytestmark = pytest.mark.filterwarnings("ignore:no ODE follows notification")
each_engine = pytest.mark.parametrize("engine", ["compiled", "mesa"])


def model(overrides=None):
    """Of 2,000 people with 3 partners a year, 500 notify in half a year, and reach half of their partners."""
    return stimix.load(Path(__file__).parents[1] / "faults" / "lookback.toml", overrides)


def assert_mean(samples, due):
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (error < 0.03 * np.abs(due)).all()
    assert (np.abs(samples.mean(axis=0) - due) < 4.5 * error).all(), (samples.mean(axis=0), due, error)


def reached(scenario, engine):
    """By replicate and interval."""
    runs = abm.run(scenario, 100 if engine == "compiled" else 12, seed=1, engine=engine, workers=1)
    return runs.arrays.events[:, 1:, scenario.event_names.index("f_notified")].sum(axis=-1)


def drawn(scenario, draws=30):
    return [
        formers.starting_formers(scenario.rules, scenario.rules.whole_people, np.random.default_rng(seed))
        for seed in range(draws)
    ]


@each_engine
@pytest.mark.parametrize("burn_in", [0, 5])
def test_as_many_are_reached_at_the_start_as_later(engine, burn_in):
    assert_mean(reached(ode.burn_in(model(), burn_in), engine), 500 * 0.5 * 3 * 0.5)


@each_engine
@pytest.mark.parametrize(("concurrent", "partners"), [(True, 0.75), (False, 3 / 7)])
def test_so_it_is_in_a_lasting_layer(engine, concurrent, partners):
    """Each partner of the moment stands for two more who have parted within the look-back."""
    lasting = {"partnerships.a.duration": 0.25, "partnerships.a.concurrent": concurrent}
    assert_mean(reached(model(lasting), engine), 500 * 0.5 * partners * 3)


@each_engine
def test_a_look_back_that_a_change_brings_in_reaches_beyond_the_start(engine):
    later = {"changes": [{"at": 0.5, "set": {f"{NOTIFY}.look_back": 1.5}}]}
    assert_mean(reached(model(later), engine), [375, 3 * 375])


@pytest.mark.parametrize("burn_in", [0, 1e-3])
@pytest.mark.parametrize("entry", [0, 2, 3])
def test_those_who_came_lately_or_have_left_are_missed(entry, burn_in):
    """Of the partners of a time a ago, e^(-2a) are left, and e^(-entry a) of the people were there."""
    scenario = ode.burn_in(model({"demography": {"exit_rate": 2, "entry_rate": entry}}), burn_in)
    each = 3 * (1 - np.exp(-(2 + entry) * 0.5)) / (2 + entry)
    assert_mean([2 * len(found) / scenario.population for found in drawn(scenario)], each)


def test_a_look_back_of_many_lifetimes_reaches_every_partner_who_is_left():
    scenario = model({"demography": {"exit_rate": 2, "entry_rate": 2}, f"{NOTIFY}.look_back": 1e6})
    assert_mean([2 * len(found) / scenario.population for found in drawn(scenario)], 3 / (2 + 2))


def test_two_people_alone_have_had_each_other():
    found = drawn(model({"groups.size": 2}), 1500)
    assert_mean(list(map(len, found)), 3 * 0.5)
    assert (np.concatenate(found)["person"].sum(axis=1) == 1).all()


def test_too_many_cells_start_as_without_a_burn_in(monkeypatch):
    monkeypatch.setattr(formers, "_MOST_CELLS", 1)
    scenario = ode.burn_in(model(), 1)
    with pytest.warns(stimix.StimixWarning, match="in spite of the burn-in"):
        assert_mean(list(map(len, drawn(scenario))), 1500)


def test_people_have_the_partners_of_the_group_that_they_were_in():
    """The difference in activity between those now in the two groups fades at the rate 4 + 1."""
    groups = {
        "groups": {"names": ["high", "low"], "size": [400, 1600]},
        "partnerships.a.activity": [20, 1],
        "turnover.rates": [[0, 4], [1, 0]],
    }
    mean, fading = 0.2 * 20 + 0.8 * 1, (1 - np.exp(-5 * 0.5)) / 5
    found = [np.bincount(each["person"].ravel() >= 400) / [400, 1600] for each in drawn(model(groups))]
    assert_mean(found, mean * 0.5 + (np.array([20, 1]) - mean) * fading)


def test_after_a_burn_in_the_infected_have_had_infected_partners():
    """SIS at prevalence 1/2, in which a person's state is forgotten at the rate 1 + 1."""
    endemic = {
        "partnerships.a": {"activity": 2, "transmission": 1},
        "disease.initial.I": 1000,
        "disease.transitions.cure": {"from": "I", "to": "S", "rate": 1},
    }

    def both_infected(age):
        kept = np.exp(-2 * age)
        return 0.75 * ((1 + kept) / 2) ** 2 + 0.25 * ((1 - kept) / 2) ** 2

    for burn_in, share in ((0, 0.25), (5, quad(both_infected, 0, 0.5)[0] / 0.5)):
        found = drawn(ode.burn_in(model(endemic), burn_in))
        assert_mean([(each["person"] >= 1000).all(axis=1).sum() for each in found], 1000 * share)
