"""Cases with partner notification."""

import numpy as np

from tests.exact.plain import by_group, late
from tests.exact.rules import GONE, Case, Layer, Notify

NOTIFY = "disease.transitions.care.notify"


class NotifyCurrent(Case):
    """Someone who is a partner in two layers is reached once, and their move notifies nobody else."""

    source = "exact/scenarios/notify.toml"
    start = {("a", "I"): 1, ("b", "S"): 2}
    layers = {
        "steady": Layer(late(a=12, b=6), lambda *_: 0.3, duration=lambda _: 1, acts=lambda _: 2),
        "other": Layer(late(a=6, b=4), lambda *_: 0.5, duration=lambda _: 0.5, concurrent=True),
    }
    notify = Notify(0.6, {"I": "T"}, ("steady", "other"))
    faults = {
        "always reached": {f"{NOTIFY}.chance": 1},
        "one layer alone": {f"{NOTIFY}.layers": ["steady"]},
        "the healthy move too": {f"{NOTIFY}.to": {"I": "T", "S": "T"}},
    }

    def moves(self, group, state, now):
        if state == "I":
            yield "care", 4 * (now.t >= 0.3), (group, "T"), self.notify
        if state == "T":
            yield "cure", 2, (group, "S")


class NotifyOneLayer(NotifyCurrent):
    """The partners of someone who leaves are reached before they part."""

    overrides = {
        NOTIFY: {"chance": 0.95, "to": {"I": "S", "S": "T"}, "layers": ["steady"]},
        "disease.transitions.care.to": {"T": 0.3, "exit": 0.7},
    }
    notify = Notify(0.95, {"I": "S", "S": "T"}, ("steady",))
    faults = {"every layer": {f"{NOTIFY}.layers": None}}

    def moves(self, group, state, now):
        if state == "I":
            yield "care", 4 * 0.3 * (now.t >= 0.3), (group, "T"), self.notify
            yield "care", 4 * 0.7 * (now.t >= 0.3), GONE, self.notify
        if state == "T":
            yield "cure", 2, (group, "S")


class NotifyNobody(NotifyCurrent):
    overrides = {f"{NOTIFY}.chance": 0}
    notify = None
    faults = {"some are reached": {f"{NOTIFY}.chance": 0.01}}


class NotifyFormer(NotifyCurrent):
    """A look-back longer than the run reaches everyone who was ever a partner, instantaneous ones too."""

    overrides = {
        "partnerships.other": {"activity": 0, "transmission": 0.5},
        "partnerships.steady.duration": 0.1,
        f"{NOTIFY}.look_back": 5,
    }
    remembers = True
    layers = {
        "steady": Layer(late(a=12, b=6), lambda *_: 0.3, duration=lambda _: 0.1, acts=lambda _: 2),
        "other": Layer(late(a=6, b=4), lambda *_: 0.5),
    }
    notify = Notify(0.6, {"I": "T"}, ("steady", "other"), former=True)
    faults = {"no look-back": {f"{NOTIFY}.look_back": None}}


class NotifyWindow(Case):
    """People meet from 0.02 to 0.2. A look-back of 0.5 reaches all partners up to 0.5, and none from 0.7."""

    source, remembers = "exact/scenarios/look-back.toml", True
    start = {("a", "I"): 2, ("b", "S"): 2}
    layers = {
        "all": Layer(
            lambda group, now: by_group(a=15, b=8)(group, now) * (now.t >= 0.02) * (now.t < 0.2),
            lambda *_: 0.5,
        )
    }
    faults = {"for ever": {f"{NOTIFY}.look_back": 5}, "too brief": {f"{NOTIFY}.look_back": 0.2}}

    def moves(self, group, state, now):
        if state == "I":
            rate = np.select([now.t < 0.4, now.t < 0.5, now.t < 0.7], [0, 3, 0], 5)
            yield "care", rate, (group, "S"), Notify(0.9, {"I": "S"}, ("all",), former=now.t < 0.6)


CASES = [NotifyCurrent, NotifyOneLayer, NotifyNobody, NotifyFormer, NotifyWindow]
