"""Scaling: M_ij = u_i Q_ij u_j, with u such that each row sums to what its group wants.

Where no such u exists, M is the limit of M_ij ← M_ij √(a_i a_j / (r_i r_j)), the geometric compromise.
That iteration is slow, so the limit is found directly: `blocks` removes the links that fade, and
`newton` scales the rest. A later call keeps the blocks and starts from the last M, while they still fit.
If there are many groups and all their wishes are met, it takes the quicker way of `following`.
"""

import functools
from collections.abc import Iterable

import numpy as np
from numba import carray

from stimix.errors import bad_key
from stimix.mixing import blocks, following, newton
from stimix.mixing.base import COMPROMISE, FAILED, MET, Framework, Merged, Mixer, Start
from stimix.plumbing.arrays import Floats, alike_rows, frozen, ratio
from stimix.values.kinds import Flag

_ROWS = 5 + blocks.SCRATCH_ROWS
_WARM_STEPS, _COLD_STEPS, _FIRST_SWEEPS = 3, 500, 6
_MANY = 12  # groups, from which `following` is quicker
_MOST_REFUSALS = 8  # after which it is not tried again
_TOLERANCE, _WARM, _FOLLOWING, _REFUSALS = range(4)  # the first numbers of the work space


@blocks.helper
def _cuts_hold(n: int, q: Floats, m: Floats, wanted: Floats, target: Floats) -> bool:
    """Whether each link without partnerships would still fade: r_i r_j ≥ a_i a_j."""
    hold = True
    for i in range(n):
        for j in range(i + 1):
            if m[i, j] == 0 and q[i, j] > 0:
                hold &= target[i] * target[j] >= wanted[i] * wanted[j] * (1 - 4e-15)
    return hold


@blocks.helper
def scale(n: int, sizes: Floats, activity: Floats, parameters: Floats, work: Floats, out: Floats) -> int:
    """The `Fill` of every scaled framework. ``parameters`` begins with Q."""
    q, whole = carray(parameters, (n, n)), carray(work, scaling_space(n))
    state, own = whole[:4], whole[4 : 4 + n * (2 * n + _ROWS)]
    kept, rates = whole[4 + len(own) :].reshape(-1, n), carray(out, (n, n))
    wishes, kept = kept[0], kept[1:]
    for i in range(n):
        wishes[i] = activity[i] * sizes[i]
    if state[_FOLLOWING]:
        if following.follow(n, q, wishes, kept, state[_TOLERANCE], rates):
            return MET
        state[_REFUSALS] += 1
    status = _solve(n, q, wishes, own, state, rates)
    promising = n >= _MANY and status == MET and state[_REFUSALS] < _MOST_REFUSALS
    state[_FOLLOWING] = promising and following.begin(n, q, rates, wishes, kept)
    state[_REFUSALS] += promising and not state[_FOLLOWING]
    return status


@blocks.helper
def _solve(n: int, q: Floats, wishes: Floats, work: Floats, state: Floats, out: Floats) -> int:
    space = work.reshape(-1, n)
    m, spare, scratch = space[:n], space[n : 2 * n], space[2 * n + 5 :]
    wanted, target, order = space[2 * n], space[2 * n + 1], space[2 * n + 2]
    side, facing = space[2 * n + 3], space[2 * n + 4]
    totals = work[n * (2 * n + 5) :]  # the scratch rows, end to end

    warm = state[_WARM] > 0
    for i in range(n):
        warm &= (wishes[i] > 0) == (wanted[i] > 0)
        wanted[i] = wishes[i]
    moved = solved = False
    if warm:
        moved = blocks.compromise(n, wanted, side, facing, totals, target)
        blocks.sort(n, target, order)
        if _cuts_hold(n, q, m, wanted, target):
            solved = newton.converge(n, m, target, order, spare, scratch, _WARM_STEPS)
    if not solved:
        for i in range(n):
            order[i] = i
            for j in range(n):
                m[i, j] = wanted[i] * wanted[j] * q[i, j]
        cutting = True
        while cutting:
            blocks.find_sides(n, m, side, facing, scratch)
            blocks.compromise(n, wanted, side, facing, totals, target)
            blocks.sort(n, target, order)
            cutting = blocks.cut_overloaded(n, m, spare, target, order, scratch)
        blocks.cut_tight(n, m, spare, target, side, facing, scratch)
        blocks.find_sides(n, m, side, facing, scratch)
        moved = blocks.compromise(n, wanted, side, facing, totals, target)
        for _ in range(_FIRST_SWEEPS):
            newton.sweep(n, m, target, scratch)
        solved = newton.converge(n, m, target, order, spare, scratch, _COLD_STEPS)
    total = 0.0
    for i in range(n):
        for j in range(n):
            out[i, j] = m[i, j]
            total += m[i, j]
    state[_WARM] = solved and total < np.inf
    if state[_WARM] == 0:
        return FAILED
    return COMPROMISE if moved else MET


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names as a sentence has them: "a, b and c"."""
    words = list(names)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def shortfall(start: Start, allowed: Floats, wanted: Floats, rates: Floats) -> str:
    """Which groups want more than their neighbours offer, in words; empty if none do.

    The groups that the compromise leaves short are the source side of the maximum flow's minimum cut.
    """
    short = rates.sum(axis=1) < wanted * (1 - 1e-10)
    if not short.any():
        return ""
    neighbours = allowed[short].any(axis=0) & (wanted > 0)
    asked, offered = wanted[short].sum(), wanted[neighbours].sum()
    digits = next((d for d in range(6, 16) if f"{asked:.{d}g}" != f"{offered:.{d}g}"), 16)
    digits = max(digits, len(f"{asked:.0f}"))
    names = np.array(start.names)
    wants, its = ("wants", "its") if short.sum() == 1 else ("want", "their")
    wish = f"{listed(names[short])} {wants} {asked:,.{digits}g} partnerships a {start.unit}"
    if not neighbours.any():
        return f"{wish}; none of {its} neighbours offers any"
    offer = "neighbour offers" if neighbours.sum() == 1 else "neighbours offer"
    return f"{wish}; {its} only {offer} {offered:,.{digits}g} ({listed(names[neighbours])})"


class ScaledMixer(Mixer):
    """The mixer whose fill function is `scale`."""

    takes_a_tolerance = True

    @functools.cached_property
    def merged(self) -> Merged:
        """Groups whose rows of Q are in proportion mix alike."""
        q = self.parameters.reshape(len(self.activity), -1)
        with np.errstate(divide="ignore"):
            first, classes = alike_rows(np.log(ratio(q, q.max(axis=1, keepdims=True))).round(12) + 0.0)
        if len(first) == len(q):
            return super().merged
        between = frozen(q[np.ix_(first, first)].ravel())
        return Merged(
            classes, ScaledMixer(self.key, scale, np.ones(len(first)), between, scaling_space(len(first)))
        )


class Scaled(Framework):
    """A framework that scales a symmetric matrix Q, whose zeros are pairs of groups that never meet."""

    accept_compromise: Flag = False
    fill = scale

    def weights(self, start: Start) -> Floats:
        """Q."""
        raise NotImplementedError

    def parameters(self, start: Start) -> Floats:
        return self.weights(start).ravel()

    def work_size(self, groups: int) -> int:
        return scaling_space(groups)

    def mixer(self, start: Start, activity: Floats) -> Mixer:
        return ScaledMixer(
            start.key, scale, activity, frozen(self.parameters(start)), self.work_size(len(activity))
        )

    def check(self, start: Start, mixer: Mixer) -> None:
        if self.accept_compromise or self.weights(start).diagonal().all():
            return
        if unmet := self.unmet(start, mixer.activity, start.sizes):
            raise bad_key(
                start.key,
                f"{unmet}. Change the activities or who may meet, or set accept_compromise = true "
                f"to let both sides give way",
            )

    def scaled_rates(self, start: Start, activity: Floats, sizes: Floats) -> Floats:
        """M by scaling alone."""
        space = scaling_space(len(sizes))
        return Mixer(start.key, scale, activity, self.weights(start).ravel(), space).rates(sizes)

    def unmet(self, start: Start, activity: Floats, sizes: Floats) -> str:
        """The `shortfall` at these sizes."""
        return shortfall(
            start, self.weights(start), activity * sizes, self.scaled_rates(start, activity, sizes)
        )


@blocks.helper
def scaling_space(groups: int) -> int:
    """How many numbers of work space `scale` needs."""
    return 4 + groups * (3 * groups + _ROWS + following.ROWS + 1)
