"""R0 and growth where a rate reads a share among the infected, or nears its limit slowly."""

import math

import numpy as np
import pytest

import ode
import stimix
from stimix import StimixWarning
from tests.support import FAULTS, sis

RATE = "disease.transitions.recovery.rate"
IMMUNE = {"disease.states": ["S", "I", "R"], "disease.transitions.recovery.to": "R"}


def shared(**overrides):
    """A tenth of the cases go to J, and all recover at 1 + 3 × the share of J."""
    return stimix.load(FAULTS / "share-of-cases.toml", overrides)


@pytest.mark.parametrize("beta", [0.5, 0.325, 0.1])
@pytest.mark.parametrize(
    "more", [{}, {"disease.states": ["S", "I", "J", "R"], "disease.transitions.rec.to": "R"}]
)
def test_the_share_is_that_of_the_growing_solution(beta, more):
    model = shared(beta=beta, **more)
    assert ode.r0(model) == pytest.approx(4 * beta / 1.3, rel=1e-6)
    assert ode.growth_rate(model) == pytest.approx(4 * beta - 1.3, abs=1e-6)


def test_it_is_so_in_pairs():
    assert ode.r0(shared(**{"partnerships.a.duration": 1e-4})) == pytest.approx(2 / 1.3, rel=2e-3)


def test_a_share_that_answers_to_its_rate():
    """J alone leaves at 1 + 3 s. Then s' = 0.2 - 2 s - 3 s² (1 - s), and growth is 1 - 3 s²."""
    share = min(root.real for root in np.roots([3, -3, -2, 0.2]) if root.real > 0)
    model = shared(**{"disease.transitions.rec.rate": 1})
    assert ode.growth_rate(model) == pytest.approx(1 - 3 * share**2, rel=1e-6)


def test_a_share_that_stays_on_a_threshold():
    """J's rate holds its share at 0.08, so that I' = 1.8 I / 0.92 - I."""
    model = shared(g="1 + 9 * (people('J') / people('I', 'J') > 0.08)", **{"disease.transitions.rec.rate": 1})
    assert ode.growth_rate(model) == pytest.approx(1.8 / 0.92 - 1, rel=1e-5)


def test_a_share_by_group():
    overrides = {"disease.imported": 0, "g": "2 * people('A', risk='4') / people('A')"}
    model = stimix.load(FAULTS / "share-by-group.toml", overrides)
    few = model.with_overrides({"groups.size.risk": [9e7, 1e7], "disease.initial.A": 1})
    early = ode.solve(few).measure("people('A')")["value"]
    assert ode.growth_rate(model) == pytest.approx(math.log(early[9] / early[8]), rel=1e-3)


def test_a_share_of_those_who_were_ever_infected():
    """With growth r, R / I is g / r, so the share of I is r / 2, and r = 2 - (1 + r / 2)."""
    model = sis(IMMUNE | {RATE: "1 + people('I') / people('I', 'R')"})
    assert ode.growth_rate(model) == pytest.approx(2 / 3, rel=1e-6)


@pytest.mark.parametrize(
    "rate", ["1 + prevalence()^0.1", "1 + prevalence()^0.4", "(people('I') > 0) + prevalence()^0.1"]
)
def test_a_limit_that_is_neared_slowly(rate):
    assert ode.r0(sis({RATE: rate})) == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("transmission", [0.25, 0.5])
def test_rounding_is_not_taken_for_an_effect_of_the_mix(transmission):
    care = "1 + 500 * (1 - exp(-2 * people('I') / 500)) / people('I')"
    model = sis(IMMUNE | {RATE: care, "partnerships.all.transmission": transmission})
    assert ode.r0(model) == pytest.approx(8 * transmission / 3, rel=1e-6)


def test_a_rate_without_a_limit_is_named():
    with pytest.warns(StimixWarning, match=r"recovery\.rate: has no clear limit"):
        ode.r0(sis({RATE: "people('I') / people('I')^1.1"}))


def test_extinction_says_that_it_takes_the_odes_share():
    with pytest.warns(StimixWarning, match=r"rec\.rate: reads a share among the infected"):
        found = ode.extinction_probability(shared(**{"disease.initial.I": 1, "time.end": 40}))
    assert found == pytest.approx(1.3 / 2, rel=1e-4)
