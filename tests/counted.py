"""Scenarios with a dimension that counts partners."""

from pathlib import Path

import numpy as np

import stimix
from stimix.schema.keys import overridden

TABLE = [0.5, 0.3, 0.2]


def counted(overrides=None, *, table=TABLE, people=1000, **dimensions):
    """SIS on one layer whose activity is solved. The other ``dimensions`` divide people evenly."""
    share = 1 / np.prod([len(levels) for levels in dimensions.values()])
    model = {
        "time": {"end": 4, "report_every": 1},
        "dimensions": dimensions | {"n": {"partners": "all", "most": len(table) - 1}},
        "parameters": {"survey": {"n": list(table)}, "beta": 0.1},
        "groups": {"size": f"{people * share} * survey"},
        "disease": {
            "states": ["S", "I"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": "0.1 * size"},
            "transitions": {"care": {"from": "I", "to": "S", "rate": 1}},
        },
        "partnerships": {"all": {"duration": 0.5, "acts": 20, "transmission": "beta"}},
    }
    return stimix.Scenario.from_dict(overridden(model, overrides or {}, Path()))


OPEN = {
    "parameters.survey": {
        "sex": {
            "f": {"n": [0.4, 0.5, 0.1]},
            "m": {"risk": {"low": {"n": [0.6, 0.3, 0.1]}, "high": {"n": [0.4, 0.3, 0.3]}}},
        }
    },
    "demography": {"exit_rate": 0.3, "recruitment": "0.3 * size"},
    "turnover": {"along": "risk", "rates": [[0, 0.5], [0.5, 0]]},
    "partnerships.all.duration": {"risk": [[1, 0.4], [0.4, 0.2]]},
    "partnerships.all.mixing": {"kind": "by-dimension", "opposite": "sex", "within": {"risk": 0.3}},
}


def open_population(overrides=None, people=1000):
    """Two sexes with 0.7 partners each, who enter, leave and change their risk."""
    return counted(OPEN | (overrides or {}), people=people, sex=["f", "m"], risk=["low", "high"])


def activity(model, layer=0):
    return model.rules.periods[0].layers[layer].mixer.activity
