"""The parts of each infection that the splits tell apart, which the ODE follows as flows of their own."""

from typing import NamedTuple

import numpy as np

from stimix.formulas.program import ZERO
from stimix.model.rules import Period, Rules
from stimix.model.splits import counted_alike
from stimix.plumbing.arrays import Bools, Ints


class Routes(NamedTuple):
    """A route is an infection, in some layers and from some givers. Without splits, it is all of it."""

    infection: Ints  # an index into `Period.infections`
    layers: Bools  # by route and layer
    givers: Bools  # by route and cell
    splits: Bools  # by route and split: whether that counts it


def routes_of(rules: Rules, period: Period) -> Routes:
    """Each infection by a partner takes just one of these."""
    found = []
    for infection, event in enumerate(period.infections.event.tolist()):
        splits = rules.splits[event]
        if not splits.any():
            everywhere = np.ones(len(period.layers), bool), np.ones(period.space.cells, bool)
            found.append((infection, *everywhere, np.zeros(splits.shape[-1], bool)))
            continue
        sheds = period.infections.infectious_slot[infection] != ZERO
        by_layer, by_giver = counted_alike(splits), counted_alike(splits.swapaxes(0, 1))
        for layers in by_layer == np.unique(by_layer)[:, None]:
            for givers in by_giver == np.unique(by_giver[sheds] if sheds.any() else 0)[:, None]:
                found.append((infection, layers, givers, splits[layers.argmax(), givers.argmax()]))
    return Routes(*map(np.array, zip(*found, strict=True)))
