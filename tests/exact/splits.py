"""Cases that count infections by their layer and their giver."""

from tests.exact.plain import by_group, late, matrix
from tests.exact.rules import Case, Layer


class Splits(Case):
    """When X meets Y each infects the other, and neither counts as XY. Imported infections have no layer."""

    source, infections = "exact/scenarios/splits.toml", ("x", "x_too", "y_too")
    start = {("a", "X"): 1, ("a", "Y"): 1, ("b", "Y"): 1, ("b", "S"): 1}
    layers = {
        "casual": Layer(by_group(a=6, b=1.5), matrix([[1, 0.6], [0.95, 0.8]])),
        "steady": Layer(late(a=2, b=5), lambda *_: 0.9),
    }
    faults = {"a split that is not asked for": {"outputs.from_both": "events('x_too', source='XY')"}}

    def moves(self, group, state, now):
        if state == "XY":
            yield "recovery", 2, (group, "S")
        if state == "S":
            yield "x", 2 * 0.5, (group, "X")

    def risks(self, group, state, giver, now):
        x, y = {"X": 1, "XY": 0.3}.get(giver[1], 0), {"Y": 1, "XY": 0.6}.get(giver[1], 0)
        if state == "S":
            yield "x", 0.5 * x, (group, "X")
        if state == "Y":
            yield "x_too", x, (group, "XY")
        if state == "X":
            yield "y_too", y, (group, "XY")

    def splits(self, infection, layer, group, state):
        if infection == "x":
            yield "x(layer=casual|steady)"
        if infection != "x" and state == "XY":
            yield f"{infection}(source=XY)"
        if infection != "x_too" and (layer, group) == ("casual", "a"):
            yield f"{infection}(layer=casual, source_risk=a)"
        if (infection, layer, group, state) == ("y_too", "steady", "b", "Y"):
            yield "y_too(layer=steady, source=Y, source_risk=b)"


class SplitsInPairs(Splits):
    """In first acts and in later ones."""

    overrides = {"partnerships.steady": {"activity": 0, "transmission": 0.4, "duration": 1, "acts": 8}}
    layers = Splits.layers | {
        "steady": Layer(late(a=2, b=5), lambda *_: 0.4, duration=lambda _: 1, acts=lambda _: 8)
    }
    faults = {"no later acts": {"partnerships.steady.acts": 0}}


CASES = [Splits, SplitsInPairs]
