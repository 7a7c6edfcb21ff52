"""The loops over pairs of cells. They build up P′ in ``half``, of which it is the sum with its transpose."""

import numpy as np

from ode.kernel import inverse
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import compiled


@compiled
def unpacked(pairs: Floats, cells: int) -> Floats:
    """P, from the number of pairs of each kind a ≤ b."""
    partners, kind = np.empty((cells, cells)), 0
    for a in range(cells):
        for b in range(a, cells):
            partners[a, b] = partners[b, a] = pairs[kind]
            kind += 1
        partners[a, a] *= 2
    return partners


@compiled
def packed(half: Floats) -> Floats:
    """The change in the number of pairs of each kind."""
    cells, kind = len(half), 0
    change = np.empty(cells * (cells + 1) // 2)
    for a in range(cells):
        for b in range(a, cells):
            change[kind] = half[a, b] + half[b, a] * (a != b)
            kind += 1
    return change


@compiled
def as_couples(
    partners: Floats,
    mixing: Floats,
    available: Floats,
    sizes: Floats,
    parted: Ints,
    ending: Floats,
    table: Ints,
    weights: Floats,
    effects: Floats,
) -> Floats:
    """``half`` from forming, ending and the moves in `Couples.table`.

    It adds up the ``effects`` in two rows, for new partnerships and for those that exist. A new one is of the
    cells to which forming leads, so its people come from the ``parted`` ones.
    """
    cells = len(available)
    group, shares, half = np.empty(cells, np.int64), np.empty(cells), np.empty((cells, cells))
    for a in range(cells):
        group[a] = max(parted[a], 0) // (cells // len(sizes))
        shares[a] = available[parted[a]] * inverse(sizes[group[a]]) if parted[a] >= 0 else 0.0
    for a in range(cells):
        for b in range(cells):
            half[a, b] = (
                mixing[group[a], group[b]] * shares[a] * shares[b] - ending[a, b] * partners[a, b]
            ) / 2
    for row in range(len(table)):
        a, b, a_to, b_to = table[row, 0], table[row, 1], table[row, 2], table[row, 3]
        meeting = mixing[group[a], group[b]] * shares[a] * shares[b]
        first, later = weights[0, row] * meeting, weights[1, row] * partners[a, b]
        rate = first + later
        half[a, b] -= rate
        if a_to >= 0:
            half[a_to, b_to] += rate
        for side in range(4, 6):
            if table[row, side] >= 0:
                effects[0, table[row, side]] += first
                effects[1, table[row, side]] += later
    return half


@compiled
def move_ends(half: Floats, partners: Floats, origin: Ints, target: Ints, rate: Floats) -> None:
    """Add Qᵀ P, for these rates per person. A cell below 0 is outside."""
    for way in range(len(rate)):
        a, to, each = origin[way], target[way], rate[way]
        if a >= 0 and a != to and each != 0:
            for b in range(len(half)):
                half[a, b] -= each * partners[a, b]
            if to >= 0:
                for b in range(len(half)):
                    half[to, b] += each * partners[a, b]


@compiled
def hazards(effects: Floats, origin: Ints, people: Floats) -> Floats:
    """A layer's effects, as rates for anyone in their cell."""
    found = np.empty(len(effects))
    for way in range(len(effects)):
        found[way] = max(effects[way], 0.0) * inverse(max(people[origin[way]], 0.0))
    return found
