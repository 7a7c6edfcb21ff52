"""What a linearised model says of an infection that is rare: R0 and the rate of growth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, SuperLU, eigs, splu

from stimix.errors import bad_key
from stimix.plumbing.arrays import Bools, Floats, Ints

_FEW = 100  # up to this size, a matrix is quicker to treat as dense
_MANY_CASES = 2000  # beyond this, R0 is found without the next-generation matrix
_MOST_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False)
class Invasion:
    """The parts of `Linearised`: dy/dt = (F − V) y."""

    births: sparse.csr_array
    losses: sparse.csr_array
    groups: Ints
    counted: Bools | None = None
    people: Floats | None = None
    """By cell, the uninfected whom it invades, if it is that of a whole scenario."""

    @cached_property
    def cases(self) -> Ints:
        """The compartments in which new infections begin."""
        return np.flatnonzero(self.births.sum(axis=1) > 0)

    @cached_property
    def next_generation(self) -> Floats:
        """F V⁻¹ between the `cases`: what one new infection causes in all (Diekmann et al. 2010).

        An entry is infinite where people who never stop being infected go on transmitting.
        """
        if not len(self.cases):
            return np.zeros((0, 0))
        if len(self.cases) * len(self.groups) > _MOST_ENTRIES:
            raise bad_key(
                "groups",
                f"give {len(self.cases):,} kinds of new case, too many for a next-generation matrix; "
                "use fewer groups or states (the partners of a new case count too)",
            )
        stuck, births = self._stuck[:, None], self.births[self.cases]
        time = self.time_spent(np.eye(len(self.cases)))
        if not stuck.any():
            return np.asarray(births @ time)
        return np.where(births @ (time * stuck) > 0, np.inf, births @ time)

    def time_spent(self, cases: Floats) -> Floats:
        """V⁻¹ of new infections by `cases`. Where people stay for ever, it gives those who arrive instead."""
        placed = np.zeros((len(self.groups), *cases.shape[1:]))
        placed[self.cases] = cases
        return np.asarray(self._factors.solve(placed))

    def r0(self) -> float:
        """The spectral radius of the next-generation matrix."""
        if (count := len(self.cases)) > _MANY_CASES and not self._stuck.any():
            births = self.births[self.cases]
            matrix = LinearOperator(
                (count, count), lambda cases: births @ self.time_spent(cases), dtype=float
            )
            return max(float(eigs(matrix, 1, which="LR", v0=np.ones(count))[0][0].real), 0.0)
        return max(_leading_eigenvalue(self.next_generation), 0.0)

    def growth_rate(self) -> float:
        """The rate at which the number infected first grows: the leading eigenvalue of F − V."""
        return _leading_eigenvalue(self.births - self.losses)

    @cached_property
    def leading(self) -> Bools:
        """The compartments whose people transmit, or will."""
        return reached(self.births.sum(axis=0) > 0, (self.losses < 0).T)

    def steady_mix(self) -> Floats:
        """The share of each compartment, once the infection grows or fades at a steady rate.

        It is a step of inverse iteration among those who will transmit, and one among all who follow them.
        """
        mix = self.births.sum(axis=1) if len(self.cases) else np.ones(len(self.groups))
        ahead = reached(mix > 0, self.losses < 0)
        nudge = 1e-8 * (self.losses.diagonal().max() or 1.0)
        for kept in filter(np.any, (ahead & self.leading, ahead)):
            change = (self.births - self.losses)[kept][:, kept]
            shifted = (_leading_eigenvalue(change) + nudge) * sparse.eye_array(kept.sum()) - change
            found = np.abs(splu(shifted.tocsc()).solve(mix[kept]))
            mix = np.zeros(len(kept))
            mix[kept] = found / found.sum()
        return np.asarray(mix)

    def among(self, kept: Bools) -> "Invasion":
        """With only some compartments."""
        counted = None if self.counted is None else self.counted[kept]
        births, losses = self.births[kept][:, kept], self.losses[kept][:, kept]
        return replace(self, births=births, losses=losses, groups=self.groups[kept], counted=counted)

    @cached_property
    def _stuck(self) -> Bools:
        """The compartments that, with those they lead to and from, nobody leaves."""
        label = connected_components(self.losses < 0, connection="strong")[1]
        entries = self.losses.tocoo()
        within = entries.data * (label[entries.row] == label[entries.col])
        leaks = np.bincount(entries.col, within, len(label)) > 1e-13 * self.losses.diagonal()
        return (np.bincount(label, leaks) == 0)[label]

    @cached_property
    def _factors(self) -> SuperLU:
        # V needs no pivoting, and without it a compartment that cannot be reached gets exactly 0.
        return splu(
            (self.losses + sparse.diags_array(self._stuck.astype(float))).tocsc(), diag_pivot_thresh=0
        )


def reached(first: Bools, steps: sparse.csr_array) -> Bools:
    """These places, and all to which the steps lead. A step is from a column to a row."""
    while ((more := first | (steps @ first)) != first).any():
        first = more
    return first


def _leading_eigenvalue(matrix: Floats | sparse.csr_array) -> float:
    """The greatest real eigenvalue of a matrix that has nothing negative off its diagonal.

    It is that of one of the blocks whose members all lead to each other, where it is simple.
    """
    if not matrix.shape[0]:
        return -math.inf
    label = connected_components(matrix != 0, connection="strong")[1]
    sizes = np.bincount(label)
    found = float(matrix.diagonal()[sizes[label] == 1].max(initial=-math.inf))
    for each in np.flatnonzero(sizes > 1):
        block = matrix[label == each][:, label == each]
        above = float(block.sum(axis=0).max())  # no eigenvalue is greater
        if above == math.inf:
            return math.inf
        if above <= found:
            continue
        if sizes[each] <= _FEW:
            values = np.linalg.eigvals(block if isinstance(block, np.ndarray) else block.toarray())
        else:
            shift = above + 1e-6 * abs(block.diagonal()).mean() + 1e-6 * abs(above)
            block = block if isinstance(block, np.ndarray) else block.tocsc()
            values = eigs(block, 1, sigma=shift, v0=np.ones(sizes[each]), return_eigenvectors=False)
        found = max(found, float(values.real.max()))
    return found
