"""Scenarios with waits that several tests share."""

import math
from pathlib import Path

from scipy import stats

import stimix
from stimix.schema.keys import overridden

DISTRIBUTIONS = {
    "gamma": ({"distribution": "gamma", "mean": 1.5, "sd": 0.75}, stats.gamma(4, scale=0.375)),
    "wide gamma": ({"distribution": "gamma", "mean": 1, "sd": 2}, stats.gamma(0.25, scale=4)),
    "log-normal": (
        {"distribution": "log-normal", "mean": 2, "sd": 1},
        stats.lognorm(math.sqrt(math.log(1.25)), scale=2 / math.sqrt(1.25)),
    ),
    "weibull": ({"distribution": "weibull", "shape": 2.5, "scale": 2}, stats.weibull_min(2.5, scale=2)),
    "pareto": ({"distribution": "pareto", "shape": 1.5, "scale": 0.6}, stats.pareto(1.5, scale=0.6)),
    "cut normal": (
        {"distribution": "normal", "mean": 1, "sd": 1, "low": 0.5, "high": 3},
        stats.truncnorm(-0.5, 2, 1, 1),
    ),
}
"""The keys of each, and what SciPy calls it."""


def cohort(wait, people=1000, overrides=None, **keys):
    """Everyone starts in A, and the transition "end" leads them to B."""
    written = {
        "time": {"end": 4, "report_every": 0.25},
        "groups": {"names": ["all"], "size": people},
        "disease": {
            "states": ["S", "A", "B"],
            "susceptible": {"S": 1},
            "infectious": {"B": 1},
            "on_infection": "A",
            "initial": {"A": people},
            "transitions": {"end": {"from": "A", "to": "B", "wait": wait} | keys},
        },
    }
    return stimix.Scenario(**overridden(written, overrides or {}, Path()))


def singles(people):
    """Everyone starts single and pairs for good at the rate 1, so e⁻¹ of them stay single for a year."""
    overrides = {
        "dimensions": {"main": {"partners": "main", "most": 1}},
        "groups": {"size": [people, 0]},
        "disease.initial.A": [people, 0],
        "partnerships.main": {"activity": 1, "duration": 1e9, "transmission": 0},
    }
    return cohort(1, people, overrides, where={"main": "0"})


def fixed_period(r0, people):
    """One case of an infection that lasts exactly 1."""
    return stimix.Scenario(
        time={"end": 40, "report_every": 1},
        groups={"names": ["all"], "size": people},
        disease={
            "states": ["S", "I", "R"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": 1},
            "transitions": {"recovery": {"from": "I", "to": "R", "wait": 1}},
        },
        partnerships={"all": {"activity": 2 * r0, "transmission": 0.5}},
    )


def values(result, formula):
    """Of the ODE, or of one run, by time."""
    return result.measure(formula)["value"].to_numpy()
