"""Cases with comparisons, sums and levels in formulas, and with rates that break down in empty cells."""

import numpy as np

from tests.exact.rules import GONE, Case, Layer, share


def both_infected(now):
    return now.people("I", group="7") == 2


class Comparisons(Case):
    """Steps in time, a brief pulse, and thresholds that the counts meet exactly."""

    source = "exact/scenarios/comparisons.toml"
    start = {("2", "S"): 2, ("2", "I"): 1, ("7", "S"): 1, ("7", "I"): 1}
    layers = {
        "all": Layer(
            lambda group, now: int(group) * (now.t >= 0.3), lambda i, j, now: 0.5 + both_infected(now) / 2
        )
    }
    faults = {
        "at least for above": {
            "disease.transitions.treatment.rate": "4 * (people('I') >= 3) + (people('I') <= 2)"
        },
        "below for at most": {
            "disease.transitions.treatment.rate": "4 * (people('I') > 3) + (people('I') < 2)"
        },
        "a pulse that is missed": {"disease.transitions.pulse.rate": 0},
        "everyone's count in the sum": {"disease.transitions.test.rate": "9 * people('I') / 5"},
        "no step": {"parameters.intro": 0},
    }

    def moves(self, group, state, now):
        ill = now.people("I")
        if state == "I":
            yield "treatment", 4 * (ill > 3) + (ill <= 2), (group, "S")
            yield "pulse", 30 * (now.t >= 0.6) * (now.t < 0.62), (group, "S")
        else:
            yield "test", (2 * now.people("I", group="2") + 7 * now.people("I", group="7")) / 5, (group, "S")

    def risks(self, group, state, giver, now):
        if state == "S" and giver[1] == "I":
            yield "infection", 1 - 0.7 * (now.t > 0.8), (group, "I")


class ComparisonsInPairs(Comparisons):
    overrides = {
        "partnerships.all.duration": 0.5,
        "partnerships.all.acts": "9 * (t >= 0.5) * (people('S') > 1)",
    }
    layers = {
        "all": Layer(
            **vars(Comparisons.layers["all"])
            | {"duration": lambda _: 0.5, "acts": lambda now: 9 * (now.t >= 0.5) * (now.people("S") > 1)}
        )
    }
    faults = {"no later acts": {"partnerships.all.acts": 0}}


def shared_out(group, now):
    return share(8, now.people(group="a")) if group == "a" else 3


class EmptyCells(Case):
    """Each of these cells can empty and, but for the group a, fill again."""

    source = "exact/scenarios/empty-cells.toml"
    start = {("a", "I"): 2, ("b", "S"): 2}
    layers = {"all": Layer(shared_out, lambda *_: 0.9)}
    faults = {"doses for each": {"disease.transitions.vaccination.rate": 2}}

    def moves(self, group, state, now):
        if group == "a":
            yield "exit", 1.5 / now.people(group="a"), GONE
        if state == "S":
            yield "vaccination", 2 / now.people("S"), (group, "V")
        if state == "I":
            yield "treatment", 1.5 / now.people("I", group=group), (group, "S")
        if state == "V":
            yield "waning", 1 + np.log(now.people("V")), (group, "S")


class EmptyCellsInPairs(EmptyCells):
    overrides = {
        "partnerships.all": {"activity": 0, "transmission": 0.5, "duration": 1, "acts": 4},
        "changes": [{"at": 0.1, "set": {"partnerships.all.activity": ["8 / people(group='a')", 3]}}],
    }
    layers = {
        "all": Layer(
            lambda group, now: shared_out(group, now) * (now.t >= 0.1),
            lambda *_: 0.5,
            duration=lambda _: 1,
            acts=lambda _: 4,
        )
    }


class EmptyCellsScaled(EmptyCells):
    """Mixing that has no closed form holds the activity. With equal acceptance it is proportionate."""

    overrides = {"partnerships.all.mixing": {"kind": "selective", "acceptance": 1}}
    faults = {}


class ComparisonsScaled(Comparisons):
    overrides, faults = EmptyCellsScaled.overrides, {}


CASES = [Comparisons, ComparisonsInPairs, ComparisonsScaled, EmptyCells, EmptyCellsInPairs, EmptyCellsScaled]
