"""Where one dimension counts several layers: how a person's partners divide among them.

The level does not say that, so it is found from the chain of one person's counts in each layer.
"""

from itertools import product

import numpy as np

from stimix.plumbing.arrays import Floats, Ints, ratio


class Mixture:
    """Its rows are the groups that have people, each with every way to divide its level among the layers.

    ``levels`` and ``sizes`` are by group, as is ``parted``, where one partner fewer leads.
    """

    def __init__(self, levels: Ints, sizes: Floats, parted: Ints, layers: int) -> None:
        ways = [each for each in product(range(levels.max() + 1), repeat=layers) if sum(each) <= levels.max()]
        rows = [
            (group, *each) for each in ways for group in np.flatnonzero((levels == sum(each)) & (sizes > 0))
        ]
        table = np.array(rows, np.int64).reshape(-1, 1 + layers)
        self.sizes, self.group, self.counts = sizes, table[:, 0], table[:, 1:]
        self.people = sizes[self.group] / np.bincount(self.group)[self.group]
        self._way = np.unique(self.counts, axis=0, return_inverse=True)[1].ravel()
        row_of = {row: index for index, row in enumerate(map(tuple, table.tolist()))}
        fewer = (
            np.column_stack([parted[self.group], self.counts - each]) for each in np.eye(layers, dtype=int)
        )
        self._below = np.array([[row_of.get(tuple(row), -1) for row in each.tolist()] for each in fewer])

    def settle(self, forming: Floats, losing: Floats, flows: Floats, growth: Floats) -> Floats:
        """Set ``people`` to the steady state within each group. Returns the groups' sizes in that state.

        By layer and group, ``forming`` is the rate per person and ``losing`` the rate per partner. ``flows``
        are the other moves, as `moving` has them, and ``growth`` is each group's rate.
        """
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        group, rows = self.group, np.arange(len(self.group))
        others = ratio(flows[:-1], self.sizes[:, None])
        rates = sparse.csr_array(others[np.ix_(group, group)] * (self._way[:, None] == self._way))
        leaving = others.sum(axis=1)[group] + growth[group]
        for below, up, down, counts in zip(self._below, forming, losing, self.counts.T, strict=True):
            low, high = below[below >= 0], rows[below >= 0]
            entries = np.append(up[group[low]], (counts * down[group])[high])
            rates += sparse.csr_array((entries, (np.append(low, high), np.append(high, low))), rates.shape)
            leaving += np.bincount(low, up[group[low]], len(rows)) + counts * down[group]
        # One implicit step that is all but endless. Unlike the steady state's equation, it is never singular.
        step = 1e-9 * leaving.max(initial=1e-100)
        change = sparse.diags_array(step + leaving) - rates.T
        found = np.abs(spsolve(change.tocsc(), step * self.people + flows[-1, group]))
        sizes = np.bincount(group, found, len(self.sizes)).astype(float)
        reached = sizes[group] > 1e-7 * self.sizes[group]
        self.people = np.where(reached, found * ratio(self.sizes, sizes)[group], self.people)
        return sizes

    def ends(self) -> Floats:
        """By layer and group."""
        return np.array(
            [np.bincount(self.group, self.people * each, len(self.sizes)) for each in self.counts.T]
        )

    def drawn(self, groups: Ints, rng: np.random.Generator) -> Ints:
        """By person and layer, the partners of people in these groups.

        Within each group it is systematic sampling, so that the two sexes' totals stay close in each layer.
        """
        found = np.zeros((len(groups), self.counts.shape[1]), np.int64)
        for group in np.unique(self.group):
            rows, people = np.flatnonzero(self.group == group), np.flatnonzero(groups == group)
            ends = np.cumsum(self.people[rows])
            points = (rng.permutation(len(people)) + rng.random()) / len(people) * ends[-1]
            found[people] = self.counts[rows[np.searchsorted(ends, points)]]
        return found
