"""Giving whole people as many partners as their level says."""

import numpy as np

from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.plumbing.jit import compiled

_TRIES = 16  # ends of the chosen class, for one whose person is not a partner already


def matched(classes: Ints, counts: Ints, kernel: Floats, rng: np.random.Generator) -> Ints:
    """Rows of a layer and two people, who are numbered by their place in ``classes`` and ``counts``.

    The ends take their turns at random. Each takes a free end in proportion to ``kernel``, which is by its
    own class, the layer and the other's class. One that finds nobody new is left over.
    """
    owners = np.arange(len(counts)).repeat(counts)
    owners = owners[rng.permutation(len(owners))]
    order = np.argsort(classes[owners], kind="stable")
    free = np.bincount(classes[owners], minlength=len(kernel))
    stacks = order, np.cumsum(free) - free, free
    return _match(owners, classes, counts, np.ascontiguousarray(kernel), *stacks, rng.random(len(owners)))


@compiled
def _match(
    owners: Ints, classes: Ints, counts: Ints, kernel: Floats, stack: Ints, first: Ints, free: Ints, u: Floats
) -> Ints:
    """``stack`` lists the ends by class: ``free`` of them from ``first`` on."""
    pairs, made = np.empty((len(owners) // 2, 3), np.int64), 0
    place, taken = np.argsort(stack), np.zeros(len(owners), np.bool_)
    left, start = counts.copy(), np.cumsum(counts) - counts
    known = np.empty(len(owners), np.int64)  # each person's partners so far, as layer × people + partner
    weights = np.empty(kernel.shape[1] * kernel.shape[2])
    for end in range(len(owners)):
        if taken[end]:
            continue
        who, own = owners[end], classes[owners[end]]
        total = 0.0
        for layer in range(kernel.shape[1]):
            for other in range(len(free)):
                total += kernel[own, layer, other] * max(free[other] - (other == own) * left[who], 0)
                weights[layer * len(free) + other] = total
        _take(end, own, stack, place, first, free, taken)
        chosen = np.searchsorted(weights, u[end] * total, side="right")
        layer, other = chosen // len(free), chosen % len(free)
        partners = known[start[who] : start[who] + counts[who] - left[who]]
        left[who] -= 1
        known[start[who] + len(partners)] = -1
        for at in range(min(free[other], _TRIES) if total > 0 else 0):
            candidate = stack[first[other] + free[other] - 1 - at]
            partner = owners[candidate]
            if partner != who and not (partners == layer * len(counts) + partner).any():
                _take(candidate, other, stack, place, first, free, taken)
                known[start[who] + len(partners)] = layer * len(counts) + partner
                known[start[partner] + counts[partner] - left[partner]] = layer * len(counts) + who
                left[partner] -= 1
                pairs[made, 0], pairs[made, 1], pairs[made, 2] = layer, who, partner
                made += 1
                break
    return pairs[:made]


@compiled
def _take(end: int, own: int, stack: Ints, place: Ints, first: Ints, free: Ints, taken: Bools) -> None:
    free[own] -= 1
    last = stack[first[own] + free[own]]
    stack[place[end]], place[last] = last, place[end]
    taken[end] = True
