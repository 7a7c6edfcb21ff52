"""Selective mixing (Koopman et al. 1991): people meet at random, and accept each other by group.

The paper's formulas were not available. This is rebuilt from its prose and from Blythe (1990), example 5.
"""

import numpy as np

from stimix.mixing.base import Start
from stimix.mixing.scaling import Scaled
from stimix.plumbing.arrays import Floats, ratio
from stimix.values.kinds import SymmetricMatrix

REBUILT = (
    "Selective mixing is rebuilt from the prose of Koopman et al. (1991) and from Blythe (1990), "
    "example 5: the paper's own formulas were not available."
)


class Selective(Scaled):
    """``kind = "selective"``."""

    acceptance: SymmetricMatrix

    def weights(self, start: Start) -> Floats:
        return np.array(self.acceptance)

    def encounters(self, sizes: Floats, rates: Floats) -> Floats | None:
        """The social encounters h per person that give M_ij = Q_ij h_i T_i h_j T_j / Σ_k h_k T_k.

        With M_ij = u_i Q_ij u_j, h_i T_i = u_i Σ_k u_k. Where two sides meet only each other, u is not
        unique, and the one with the fewest encounters is taken. None if no finite rates give M, because
        two groups that accept each other form no partnerships.
        """
        from scipy.linalg import null_space

        active = rates.any(axis=1)
        q, m = (matrix[np.ix_(active, active)] for matrix in (np.array(self.acceptance), rates))
        linked = q > 0
        if (m[linked] == 0).any():
            return None
        u = np.zeros(len(sizes))
        if active.any():
            # The normal equations of log u_i + log u_j = log(M_ij / Q_ij).
            normal = np.diag(linked.sum(axis=1)) + linked
            logs = np.log(ratio(m, q), out=np.zeros(m.shape), where=linked).sum(axis=1)
            found = np.exp(np.linalg.lstsq(normal, logs, rcond=1e-10)[0])
            free = null_space(normal, rcond=1e-10)
            together = free @ free.T  # positive within a side, negative between facing sides
            own, other = (together > 1e-9) @ found, (together < -1e-9) @ found
            u[active] = found * np.where(own > 0, np.sqrt(ratio(other, own)), 1)
        return ratio(u * u.sum(), sizes)
