"""Preferred mixing: a share of partnerships is kept within the group, and the rest is proportionate."""

from functools import partial

import numpy as np

from stimix.mixing.base import Start
from stimix.mixing.closed import Closed, Cover, Form, fill_from
from stimix.mixing.totals import Totals
from stimix.plumbing.arrays import Floats
from stimix.plumbing.jit import inlined
from stimix.values.kinds import GroupShares


@inlined
def _entry(k: int, m: int, apart: bool, low: Floats, high: Floats, epsilon: Floats) -> float:
    """M_ij = δ_ij ε_i a_i + b_i b_j / Σ b, with b_i = (1 − ε_i) a_i. The totals are Σ b, then each a_i."""
    free = (1 - epsilon[k]) * (1 - epsilon[m])
    g = free / low[0] if free > 0 else 0.0
    return g + epsilon[k] / low[1 + k] if k == m and not apart else g


def _fill(n: int, sizes: Floats, activity: Floats, form: Floats, work: Floats, out: Floats) -> int:
    return fill_from(_entry, n, sizes, activity, form, work, out)


def _cover(epsilon: Floats) -> Cover:
    """Groups whose 1 − ε are within a quarter of each other make a block."""
    order = np.argsort(epsilon, kind="stable")
    band = np.floor(np.log(np.maximum(1 - epsilon, 1e-300)) / np.log(0.75))
    return Cover(order[np.searchsorted(band[order], band)], np.eye(len(epsilon), dtype=bool))


class Preferred(Closed):
    """``kind = "preferred"``."""

    assortativity: GroupShares
    entry, fill = _entry, _fill

    def form(self, start: Start) -> Form:
        epsilon, groups = np.array(self.assortativity), np.arange(len(start.names))
        weights = np.column_stack([1 - epsilon, np.ones(len(groups))])
        classes, own = np.nonzero(weights)
        totals = Totals(classes, own * (1 + classes), weights[classes, own])
        return Form(groups, totals, epsilon, partial(_cover, epsilon))
