"""The solution of Blythe (1990) on a graph x, with some φ held constant and the others solved for.

Write y_ij = a_i a_j φ_ij / W_i for the partnerships that a link's φ sets aside, and u_i = a_i − Σ_k y_ik
for the rest. Then M_ij = x_ij (u_i u_j / U + y_ij), provided that Σ_k x_ik u_k is one number U throughout
a connected component. In y, that condition has coefficients that depend on the graph alone. So it is
solved once, and the fill function only multiplies by the result.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numba import carray

from stimix.mixing import blocks
from stimix.mixing.base import COMPROMISE, FAILED, FALLBACK, MET
from stimix.mixing.scaling import scale, scaling_space
from stimix.plumbing.arrays import Floats, ratio

if TYPE_CHECKING:
    import networkx as nx

Pair = tuple[int, int]
Constant = tuple[int, int, float]

_ROUNDING = 1e-13
_RANK = 1e-8
_ROWS = 7
_BLAME = 4  # the row of the work space that marks the groups at fault


def fill(n: int, sizes: Floats, activity: Floats, parameters: Floats, work: Floats, out: Floats) -> int:
    """M by Blythe's solution or, where a y or a u would be negative, by scaling. See `System.parameters`."""
    given, m = carray(parameters, (4 * n + 4, n)), carray(out, (n, n))
    first = scaling_space(n)  # `scale` keeps its own state before
    own = carray(work, first + _ROWS * n)[first:]
    rows, totals = own.reshape(-1, n), own[5 * n :]
    wanted, a, rest, u, blame = rows[0], rows[1], rows[2], rows[3], rows[_BLAME]
    x, phi, to_y, to_u = given[:n], given[n : 2 * n], given[2 * n : 3 * n], given[3 * n : 4 * n]
    for i in range(n):
        wanted[i] = activity[i] * sizes[i]
    moved = blocks.compromise(n, wanted, given[4 * n], given[4 * n + 1], totals, a)
    for i in range(n):
        rest[i], blame[i] = a[i], 0.0
        for j in range(n):
            m[i, j] = 0.0
    for i in range(n):
        around = 0.0
        for j in range(n):
            around += x[i, j] * a[j]
        for j in range(n):
            if phi[i, j] > 0 and around > 0:
                m[i, j] = m[j, i] = a[i] * a[j] * phi[i, j] / around
                rest[i] -= m[i, j]
                rest[j] -= m[i, j] * (i != j)
    exists = True
    for k in range(n):
        y = y_error = left = left_error = 0.0
        for p in range(n):
            y += to_y[k, p] * rest[p]
            y_error += abs(to_y[k, p]) * a[p] * _ROUNDING
            left += to_u[k, p] * rest[p]
            left_error += abs(to_u[k, p]) * a[p] * _ROUNDING
        i, j = int(given[4 * n + 2, k]), int(given[4 * n + 3, k])
        if y < -y_error:
            blame[i], blame[j], exists = 1.0, 1.0, False
        elif y > 0 and a[i] > 0 and a[j] > 0:
            m[i, j] = m[j, i] = y
        if left < -left_error or (a[k] == 0 and left > left_error):
            blame[k], exists = 1.0, False
        u[k] = max(left, 0.0) if a[k] > 0 else 0.0
    if not exists:
        return FAILED if scale(n, sizes, activity, parameters, work, out) == FAILED else FALLBACK
    for i in range(n):
        common = 0.0
        for j in range(n):
            common += x[i, j] * u[j]
        for j in range(i + 1):
            if common > 0 and x[i, j] > 0:
                m[i, j] = m[j, i] = m[i, j] + u[i] * u[j] / common
    return COMPROMISE if moved else MET


def space(groups: int) -> int:
    """How many numbers of work space `fill` needs."""
    return scaling_space(groups) + _ROWS * groups


def blamed(work: Floats, groups: int) -> Floats:
    """After `fill` has fallen back: 1 for the groups whose u, or one of whose links' y, was negative."""
    return work[scaling_space(groups) :].reshape(_ROWS, groups)[_BLAME]


class System:
    """The condition that Σ_k x_ik u_k = U, on a graph whose nodes are 0 to n − 1."""

    def __init__(self, graph: "nx.Graph") -> None:
        import networkx as nx

        n = len(graph)
        self.x = nx.to_numpy_array(graph, nodelist=range(n))
        self.links: list[Pair] = sorted((min(pair), max(pair)) for pair in graph.edges)
        self.parts = [sorted(part) for part in nx.connected_components(graph) if self.x[list(part)].any()]
        self.side, self.facing = np.arange(n) * 2.0, np.arange(n) * 2.0 + 1
        self._balance = self.x.copy()  # u to each group's Σ_k x_ik u_k, less its component's mean
        for part in self.parts:
            self._balance[part] -= self.x[part].mean(axis=0)
            self.side[part] = self.facing[part] = 2 * part[0]
            if nx.is_bipartite(graph.subgraph(part)):
                for node, colour in nx.bipartite.color(graph.subgraph(part)).items():
                    self.side[node] += colour
                    self.facing[node] += 1 - colour

    @property
    def paper_count(self) -> int:
        """The paper's K = links + self-links − groups + max(1, full rows), over the groups with links."""
        linked = self.x.any(axis=1)
        full = int(self.x[np.ix_(linked, linked)].all(axis=1).sum())
        return len(self.links) - int(linked.sum()) + max(1, full) if self.links else 0

    def dependents(self, constant: Iterable[Pair] = ()) -> list[Pair]:
        """Just enough links to meet the condition: self-links first, and those in ``constant`` last."""
        held = {(min(pair), max(pair)) for pair in constant}
        remaining, chosen = self._balance.copy(), []
        for i, j in sorted(self.links, key=lambda link: (link in held, link[0] != link[1], -link[0])):
            effect = remaining[:, i] + remaining[:, j] * (i != j)
            if (length := np.linalg.norm(effect)) > _RANK:
                remaining -= np.outer(effect, effect @ remaining) / length**2
                chosen.append((i, j))
        return chosen

    def parameters(self, constants: Sequence[Constant], dependents: Sequence[Pair]) -> Floats:
        """What `fill` reads, in rows of n numbers.

        Four squares: x, φ, and the maps to the dependent y and to u from what the constants leave of a.
        Then four rows: each group's side and the side that it faces, and the two ends of each dependent.
        """
        n = len(self.x)
        phi, ends, touches = np.zeros((n, n)), np.zeros((2, n)), np.zeros((n, n))
        for i, j, value in constants:
            phi[i, j] = value
        for k, pair in enumerate(dependents):
            ends[:, k], touches[list(pair), k] = pair, 1
        to_y = np.zeros((n, n))
        if dependents:
            effects = self._balance @ touches[:, : len(dependents)]
            to_y[: len(dependents)] = _tidied(np.linalg.lstsq(effects, self._balance, rcond=None)[0])
        to_u = _tidied(np.eye(n) - touches @ to_y)
        return np.vstack([self.x, phi, to_y, to_u, self.side, self.facing, ends]).ravel()

    def _spread(self, present: Floats) -> Floats:
        """A u ≥ 0 with Σ_k x_ik u_k = 1 that is 0 where ``present`` is, or else 0 in that component."""
        from scipy.optimize import nnls

        u = np.zeros(len(self.x))
        for part in self.parts:
            x, ones = self.x[np.ix_(part, part)] * (present[part] > 0), np.ones(len(part))
            found = _tidied(np.linalg.lstsq(x, ones, rcond=1e-10)[0])  # the most even, if it will do
            if found.min() < 0:
                found = _tidied(nnls(x, ones, maxiter=30 * len(part))[0])
            if np.abs(x @ found - 1).max() < _RANK:
                u[part] = found
        return u

    def hopeless(self) -> list[int]:
        """The groups of the components on which only u = 0 meets the condition."""
        spread = self._spread(np.ones(len(self.x)))
        return [group for part in self.parts if not spread[part].any() for group in part]

    def constants_for(self, rates: Floats, pairs: Iterable[Pair]) -> list[Constant]:
        """Values of φ for which the solution is ``rates``, with half as much in u as would fit."""
        a = rates.sum(axis=1)
        spread = self._spread(a)
        shared = np.outer(spread, spread) * self.x
        for part in self.parts:
            if (used := shared[part] > 0).any():
                shared[part] *= (rates[part][used] / shared[part][used]).min() / 2
        phi = ratio((rates - shared) * (self.x @ a)[:, None], np.outer(a, a))
        return [(i, j, float(phi[i, j])) for i, j in pairs]


def _tidied(values: Floats) -> Floats:
    """Restore the simple fractions, and above all the zeros, that a small group's accuracy depends on."""
    nearest = np.round(values * 2520) / 2520
    return np.where(np.abs(values - nearest) < 1e-11, nearest, values)
