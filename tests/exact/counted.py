"""Cases in which a dimension counts partners, or partnerships differ by pair."""

from tests.exact.plain import late
from tests.exact.rules import GONE, Case, Layer, Notify


def level(group, place=-1):
    return int(group.split("/")[place])


def stepping(place):
    """For the count that stands at this place in a group's name."""

    def step(group, change):
        parts = group.split("/")
        parts[place] = str(level(group, place) + change)
        return "/".join(parts)

    return step


def by_kinds(aa, ab, bb):
    return lambda g, h, now=None: {"aa": aa, "ab": ab, "ba": ab, "bb": bb}[g[0] + h[0]]


class TinyPartners(Case):
    source, end = "cases/tiny-partners.toml", 1.5
    overrides = {"time.report_every": 0.75}
    start = {("a/0", "S"): 3, ("b/0", "I"): 1}
    layers = {
        "all": Layer(
            lambda group, _: {"a": (3, 1, 0), "b": (2, 6, 0)}[group[0]][level(group)],
            lambda *_: 0.5,
            duration=lambda _: 1,
            acts=lambda _: 1,
            concurrent=True,
            longer=by_kinds(2, 0.5, 1),
            oftener=by_kinds(4, 1, 1),
            step=stepping(1),
        )
    }
    faults = {
        "one duration": {"partnerships.all.duration": 1},
        "no first act": {"partnerships.all.first_act": False},
        "activity as for singles": {"partnerships.all.activity": {"kind": [3, 2]}},
    }

    def moves(self, group, state, now):
        if state == "I" and level(group) == 2:
            yield "care", 3, (group, "S")


class Counted(Case):
    """Two layers under one count. A first act has the transmission of the level that forming leads to."""

    source, inactive = "exact/scenarios/counted.toml", ("T",)
    infected = ("I",)
    start = {("a/0", "S"): 2, ("b/0", "I"): 1}
    layers = {
        "long": Layer(
            lambda group, _: 5 / (1 + level(group)) * (level(group) < 2),
            lambda *_: 0.6,
            duration=lambda _: 1,
            acts=lambda _: 1,
            concurrent=True,
            longer=lambda g, h, now: by_kinds(3, 1, 3)(g, h) * (now.t < 0.5) + 0.4 * (now.t >= 0.5),
            oftener=lambda g, h, _: 2 + 2 * level(g) * level(h),
            first_act=False,
            step=stepping(1),
        ),
        "short": Layer(
            lambda group, _: {"a": 2, "b": 6}[group[0]] * (level(group) < 2),
            lambda catcher, *_: (0, 0.9, 0.2)[level(catcher)],
            duration=lambda _: 0.2,
            concurrent=True,
            step=stepping(1),
        ),
    }
    faults = {
        "an act before the level": {"partnerships.short.transmission": {"n": [0, 0, 0.9]}},
        "a first act": {"partnerships.long.first_act": True},
        "no change": {"changes": []},
    }

    def moves(self, group, state, now):
        if group[0] == "a":
            yield "turnover", 0.6, (f"b/{level(group)}", state)
        if state == "I":
            notify = Notify(0.7, {"I": "T"}, ("long",))
            yield "care", 0.4 * (0.5 + level(group)), (group, "T"), notify
            yield "care", 0.6 * (0.5 + level(group)), GONE, notify


class TwoCounts(Case):
    """An exit frees partners in both layers. The entrants of all four groups have no partners."""

    source, most = "exact/scenarios/two-counts.toml", 5
    start = {("0/0", "S"): 2, ("0/0", "I"): 1}
    layers = {
        "main": Layer(
            lambda group, _: 5 * (level(group, 0) == 0),
            lambda *_: 0.3,
            duration=lambda _: 1,
            acts=lambda _: 1,
            concurrent=True,
            step=stepping(0),
        ),
        "side": Layer(
            lambda group, _: (6, 1)[level(group, 0)] * (level(group, 1) == 0),
            lambda *_: 0.4,
            duration=lambda _: 0.3,
            concurrent=True,
            step=stepping(1),
        ),
        "once": Layer(lambda group, _: 3 * level(group, 0), lambda *_: 0.8),
    }
    faults = {"as many beside a main partner": {"partnerships.side.activity": 6}}

    def moves(self, group, state, now):
        yield "exit", 0.7, GONE

    def entries(self, now):
        yield 4 * 0.01, ("0/0", "S")


class ByPair(Case):
    """Durations and acts are those of the two people's groups of the moment."""

    source = "exact/scenarios/by-pair.toml"
    start = {("a", "S"): 2, ("b", "I"): 1}
    layers = {
        "steady": Layer(
            late(a=4, b=3),
            lambda *_: 0.7,
            duration=lambda _: 1,
            acts=lambda _: 1,
            longer=by_kinds(0.03, 2, 0.3),
            oftener=lambda g, h, now: by_kinds(1, 8 * now.t, 0)(g, h),
            first_act=False,
        ),
        "other": Layer(
            late(a=3, b=2),
            lambda *_: 0.1,
            duration=lambda _: 1,
            acts=lambda _: 1,
            concurrent=True,
            longer=by_kinds(1, 0.1, 1),
            oftener=by_kinds(9, 0, 3),
        ),
    }
    faults = {
        "the same acts": {"partnerships.steady.acts": 8},
        "a first act": {"partnerships.steady.first_act": True},
        "the same duration": {"partnerships.steady.duration": 0.03},
    }

    def moves(self, group, state, now):
        yield "turnover", {"a": 1, "b": 0.5}[group], ({"a": "b", "b": "a"}[group], state)
        if state == "I":
            yield "care", 1, (group, "S")


CASES = [TinyPartners, Counted, TwoCounts, ByPair]
