"""Biased preference (Hyman and Li): a social contact becomes a partnership if both people want it."""

from functools import partial

import numpy as np

from stimix.mixing.base import Start
from stimix.mixing.closed import Closed, Form, all_but_the_highest, fill_from, one_block
from stimix.mixing.totals import Totals
from stimix.plumbing.arrays import Floats
from stimix.plumbing.jit import inlined
from stimix.values.kinds import ProbabilityMatrix

_GROUPS, _REST, _MUTUAL = range(3)


@inlined
def _entry(k: int, m: int, apart: bool, low: Floats, high: Floats, keys: Floats) -> float:
    """M_ij = q_ij q_ji a_i a_j / A."""
    return keys[_REST if apart else _MUTUAL + k * int(keys[_GROUPS]) + m] / low[0]


def _fill(n: int, sizes: Floats, activity: Floats, form: Floats, work: Floats, out: Floats) -> int:
    return fill_from(_entry, n, sizes, activity, form, work, out)


class Biased(Closed):
    """``kind = "biased"``. The layer's activity counts social contacts, so realised activity is lower."""

    desire: ProbabilityMatrix
    entry, fill = _entry, _fill

    def form(self, start: Start) -> Form:
        desire, n = np.array(self.desire), len(start.names)
        mutual = desire * desire.T
        rest = all_but_the_highest(mutual)
        keys = np.concatenate([[n, rest], mutual.ravel()])
        return Form(np.arange(n), Totals.of_all(n), keys, partial(one_block, mutual, rest))
