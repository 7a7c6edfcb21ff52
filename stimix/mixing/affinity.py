"""The general one-sex solution of Castillo-Chavez and Blythe (1990)."""

from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from stimix.errors import bad_key
from stimix.mixing.base import Mixer, Start
from stimix.mixing.closed import Closed, Form, all_but_the_highest, fill_from, one_block
from stimix.mixing.totals import Totals
from stimix.plumbing.arrays import Floats, ratio
from stimix.plumbing.jit import inlined
from stimix.values.kinds import Rate, SymmetricMatrix

_ROUNDING = 1e-12
_GROUPS, _OF_ALL, _OF_OWN, _GREATEST, _REST, _PHI = range(6)


@inlined
def _unclaimed(k: int, low: Floats, high: Floats, keys: Floats) -> float:
    """The most that A R_k can be in the box. Total k is Σ_j |φ_kj − the usual φ| a_j, and total n is A."""
    n, of_all, of_own = int(keys[_GROUPS]), keys[_OF_ALL], keys[_OF_OWN]
    return of_all * (high[n] if of_all > 0 else low[n]) + of_own * (high[k] if of_own > 0 else low[k])


@inlined
def _entry(k: int, m: int, apart: bool, low: Floats, high: Floats, keys: Floats) -> float:
    """M_ij = (a_i a_j / A)(R_i R_j / V + φ_ij), R_i = 1 − Σ_k φ_ik a_k / A, V = Σ_k R_k a_k / A.

    Where an R_i is negative there is no solution, and M is proportionate, which is what scaling
    gives on a complete graph. The last total is A² V.
    """
    n = int(keys[_GROUPS])
    rounding = _ROUNDING * high[n]
    if apart:
        phi, own = keys[_REST], 0.0
        for each in range(n):
            own = max(own, _unclaimed(each, low, high, keys))
        other = own
    else:
        fewest = min(_unclaimed(k, high, low, keys), _unclaimed(m, high, low, keys))
        if keys[_GREATEST] > 1 and fewest < -rounding:
            return np.inf
        phi = keys[_PHI + k * n + m]
        own, other = _unclaimed(k, low, high, keys), _unclaimed(m, low, high, keys)
    if min(own, other) <= rounding:
        return phi / low[n]
    return (own * other / low[n + 1] + phi) / low[n] if low[n + 1] > 0 else np.inf


def _fill(n: int, sizes: Floats, activity: Floats, form: Floats, work: Floats, out: Floats) -> int:
    return fill_from(_entry, n, sizes, activity, form, work, out)


class Affinity(Closed):
    """``kind = "affinity"``."""

    phi: SymmetricMatrix | None = None
    within: Rate | None = None
    between: Rate | None = None
    entry, fill = _entry, _fill

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.within is None, self.between is None) != (self.phi is not None,) * 2:
            raise ValueError("give either phi, or both within and between")
        return self

    def _matrix(self, groups: int) -> Floats:
        if self.phi is not None:
            return np.array(self.phi)
        return np.where(np.eye(groups, dtype=bool), self.within or 0.0, self.between or 0.0)

    def form(self, start: Start) -> Form:
        n = len(start.names)
        phi = self._matrix(n)
        # Counted from its least or its greatest value, whichever is commoner, φ has few terms.
        least, greatest = phi.min(), phi.max()
        usual, sign = (least, -1.0) if (phi == least).sum() >= (phi == greatest).sum() else (greatest, 1.0)
        weights = np.column_stack([np.abs(phi - usual), np.ones(n)])
        terms = np.nonzero((weights > 0) | np.eye(n, n + 1, dtype=bool))
        totals = Totals(terms[0], terms[1], weights[terms], (1 - usual, sign))
        rest = all_but_the_highest(phi)
        keys = np.concatenate([[n, 1 - usual, sign, greatest, rest], phi.ravel()])
        return Form(np.arange(n), totals, keys, partial(one_block, phi, rest))

    def check(self, start: Start, mixer: Mixer) -> None:
        if fault := self.fault(start, mixer, start.sizes):
            raise bad_key(start.key, f"{fault}; lower them (values up to 1 are always safe)")

    def fault(self, start: Start, mixer: Mixer, sizes: Floats) -> str:
        wanted = mixer.activity * sizes
        used = self._matrix(len(wanted)) @ ratio(wanted, wanted.sum()) * (wanted > 0)
        over = [repr(name) for name, share in zip(start.names, used, strict=True) if share > 1 + _ROUNDING]
        return f"the affinities of {', '.join(over)} claim more partnerships than they have" if over else ""
