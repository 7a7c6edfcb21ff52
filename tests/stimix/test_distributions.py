"""The one vocabulary of distributions, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special

import stimix
from stimix.basics.distributions import PointMass
from stimix.values.distributions import read_distribution, read_duration
from stimix.values.frozen import plain

MODEL = stimix.load("closed-sis", {"parameters": {"lag": 2, "twice": "2 * lag"}, "outputs.lags": "twice"})
CONTEXT = MODEL.internals.document.context


def numbers(name, **keys):
    return read_distribution({"distribution": name, **keys}, CONTEXT).at(CONTEXT)


@pytest.mark.parametrize(
    ("name", "keys", "above_3", "mean", "sd"),
    [
        ("exponential", {"mean": 2}, math.exp(-1.5), 2, 2),
        ("weibull", {"shape": 0.5, "scale": 2}, math.exp(-(1.5**0.5)), 4, 80**0.5),
        ("pareto", {"shape": 3, "scale": 2}, 8 / 27, 3, 3**0.5),
        ("pareto", {"shape": 1.5, "scale": 2}, (2 / 3) ** 1.5, 6, math.inf),
        ("pareto", {"shape": 1.5, "scale": 1, "low": 2}, (2 / 3) ** 1.5, 6, math.inf),
        ("pareto", {"shape": 1, "scale": 2, "high": 4}, 1 / 3, math.log(16), (8 - math.log(16) ** 2) ** 0.5),
        ("exponential", {"mean": 0.1, "low": 2.5}, math.exp(-5), 2.6, 0.1),
        ("normal", {"mean": 3, "sd": 1, "high": 3}, 0, 3 - (2 / math.pi) ** 0.5, (1 - 2 / math.pi) ** 0.5),
        ("beta", {"a": 1, "b": 1, "low": 0.5, "high": 0.8}, 0, 0.65, 0.3 / 12**0.5),
    ],
)
def test_closed_forms(name, keys, above_3, mean, sd):
    found = numbers(name, **keys)
    assert (found.sf(3), found.cdf(3)) == pytest.approx((above_3, 1 - above_3))
    assert (found.mean(), found.std()) == pytest.approx((mean, sd))
    shares = np.array([1e-6, 0.3, 0.9])
    assert found.cdf(found.ppf(shares)) == pytest.approx(shares)
    assert found.sf(found.isf(shares)) == pytest.approx(shares)
    assert found.cdf([-math.inf, *found.support(), math.inf]).tolist() == [0, 0, 1, 1]


def test_a_heavy_tail_that_is_cut_at_both_ends_has_its_mean():
    shape, scale, ends = 0.1, 1.36e-9, np.array([1, 3650])
    hazards = (ends / scale) ** shape
    partial = scale * special.gamma(1 + 1 / shape) * np.diff(special.gammainc(1 + 1 / shape, hazards))[0]
    found = numbers("weibull", shape=shape, scale=scale, low=1, high=3650)
    assert found.mean() == pytest.approx(partial / -np.diff(np.exp(-hazards))[0])


def test_a_logit_normal_lies_between_its_ends():
    assert numbers("logit-normal", interval=[0.1, 0.5]).ppf([0.025, 0.5, 0.975]) == pytest.approx(
        [0.1, 0.25, 0.5]
    )
    found = numbers("logit-normal", interval=[3, 9], low=2, high=10)
    assert (*found.support(), found.mean(), found.cdf(9)) == pytest.approx((2, 10, 6, 0.975))


def test_keys_may_be_formulas_and_follow_their_parameters():
    written = {"distribution": "gamma", "interval": ["lag", "twice"]}
    found = read_distribution(written, CONTEXT)
    assert plain(found) == written
    assert set(found.reads) == {"lag", "twice"}
    assert found.at(CONTEXT).cdf(4) == pytest.approx(0.975)
    assert found.at(MODEL.with_overrides({"lag": 4}).internals.document.context).cdf(4) == pytest.approx(
        0.025
    )


def test_a_plain_value_is_exactly_that():
    found = read_duration("twice", CONTEXT).at(CONTEXT)
    assert found == PointMass(4)
    assert (found.cdf([3.9, 4]).tolist(), found.ppf(0.1), found.mean(), found.std()) == ([0, 1], 4, 4, 0)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"mean": 2}, "or a table such as"),
        ({"distribution": "weibul"}, "did you mean 'weibull'"),
        ({"distribution": "exponential", "maen": 2}, "did you mean 'mean'"),
        ({"distribution": "exponential", "mean": 2, "sd": 1}, "takes mean; got mean and sd"),
        ({"distribution": "exponential", "mean": "-lag"}, "above 0, and -2 does not"),
        ({"distribution": "exponential", "mean": "t"}, "mean cannot depend on time"),
        ({"distribution": "pareto", "shape": 2, "scale": 5, "high": 4}, "next to nothing is left"),
        ({"distribution": "gamma", "mean": 2, "sd": 1, "low": 3, "high": 1}, "lower end first"),
        ({"distribution": "logit-normal", "interval": [2, 3]}, "give low and high beyond it"),
        ({"distribution": "normal", "mean": 2, "sd": 1}, "give low = 0"),
        ("-lag", "cannot be negative"),
    ],
)
def test_a_faulty_distribution_gets_its_cure(value, message):
    with pytest.raises(ValueError, match=message):
        read_duration(value, CONTEXT)
