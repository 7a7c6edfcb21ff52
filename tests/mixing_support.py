"""Small scenarios with a given mixing, and what every mixing matrix must satisfy."""

import numpy as np

from stimix.basics.dimensions import Dimensions
from stimix.mixing.base import Start
from stimix.mixing.kinds import read_framework
from stimix.values.context import Context
from tests.support import sis

KEY = "partnerships.all.mixing"
PEOPLE = Dimensions.crossed(
    {
        "sex": ["f", "m"],
        "age": ["young", "middle", "old"],
        "risk": ["low", "mid", "high"],
        "care": ["no", "yes"],
    },
    without=[{"age": ["old"], "risk": ["high"]}],
)


def crossed_mixer(mixing, activity):
    """The mixer of this table, for the groups of PEOPLE."""
    context = Context(PEOPLE.groups, crossed=PEOPLE)
    start = Start(KEY, PEOPLE.groups, PEOPLE.labels("sex"), np.ones(len(activity)), "year", PEOPLE)
    return read_framework(mixing, context).mixer(start, activity)


def mixed(mixing, size, activity=1, overrides=None):
    """SIS in groups a, b, c and so on."""
    size = [int(each) for each in size]
    settings = {KEY: mixing, "partnerships.all.activity": activity} | (overrides or {})
    return sis(settings, names=list("abcdefghijkl"[: len(size)]), size=size, initial=[s // 10 for s in size])


def graph(links, **keys):
    """``graph("ab bb")`` links a with b, and b with itself."""
    return {"kind": "graph", "links": [list(link) for link in links.split()], **keys}


def rates(model):
    return model.partnership_rates()["all"].to_numpy()


def mixer(model):
    return model.rules.periods[0].layers[0].mixer


def assert_is_mixing(m, wanted, allowed=True):
    assert np.isfinite(m).all()
    assert (m >= 0).all()
    np.testing.assert_allclose(m, m.T, rtol=1e-14)
    assert not m[~(np.outer(wanted > 0, wanted > 0) & allowed)].any()
