"""The people, the partnerships and the former partners with which one replicate begins."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimix.model import pairing
from stimix.model.formers import starting_formers
from stimix.model.matching import matched
from stimix.model.rules import Rules
from stimix.model.start import drawn_people
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.plumbing.limits import check_partnerships


class Opening(NamedTuple):
    """People are numbered by cell. Their levels already count the partnerships."""

    people: Ints  # by cell
    pairs: dict[int, Ints]  # by the index of each lasting layer: a row of two people for each partnership
    formers: NDArray[np.void]


def opening(rules: Rules, rng: np.random.Generator) -> Opening:
    """Draw one.

    In a monogamous layer, the number of pairs between two cells is the ODE's, rounded up or down without
    bias, so its variance is at most 1/4 at any size of population. In a concurrent layer, any two people are
    partners independently of all others. In a counted one, people have as many as their level says.
    """
    people = drawn_people(rules, rng)
    pairs: dict[int, Ints] = {}
    if rules.space.dimensions.counting:
        people, pairs = _counted(rules, people, rng)
    pairs = {
        index: pairs[index] if index in pairs else _pairs(rules, index, people, rng)
        for index in rules.lasting
    }
    return Opening(people, pairs, starting_formers(rules, people, rng))


def _counted(rules: Rules, people: Ints, rng: np.random.Generator) -> tuple[Ints, dict[int, Ints]]:
    """The pairs of the counted layers, and the people once each end that is left over has lowered a level."""
    space, layers = rules.space, rules.periods[0].layers
    found: dict[int, Ints] = {}
    cells = np.arange(space.cells).repeat(people)
    for name in space.dimensions.counting:
        indices = [index for index in rules.lasting if layers[index].counted_by == name]
        layer = layers[indices[0]]
        check_partnerships(int(layer.partners @ people) / 2)
        if all(
            index in rules.partners for index in indices
        ):  # people pair by their cell, and not their group
            found |= _matched(
                {index: rules.partners[index] for index in indices}, cells, layer.partners[cells], rng
            )
        else:
            pairings, groups = pairing.starting_pairings(rules), cells // space.stages
            mixture = pairings[indices[0]].mixture
            counts = mixture.drawn(groups, rng).T if mixture else [layer.partners[cells]]
            for index, own in zip(indices, counts, strict=True):
                found |= _matched({index: pairings[index].partners}, groups, own, rng)
        held = sum(np.bincount(found[index].ravel(), minlength=len(cells)) for index in indices)
        while len(loose := np.flatnonzero(layer.partners[cells] > held)):
            cells[loose] = layer.parted[cells[loose]]
    numbers = np.empty(len(cells), np.int64)
    numbers[np.argsort(cells, kind="stable")] = np.arange(len(cells))
    return np.bincount(cells, minlength=space.cells), {index: numbers[each] for index, each in found.items()}


def _matched(
    partners: dict[int, Floats], classes: Ints, counts: Ints, rng: np.random.Generator
) -> dict[int, Ints]:
    """Pairs in some layers, whose P is by two ``classes``. ``counts`` are people's partners in them all."""
    tables = np.array(list(partners.values()))
    ends = tables.sum(axis=(0, 2))
    rows = matched(classes, counts, ratio(tables, np.outer(ends, ends)).swapaxes(0, 1), rng)
    return {index: rows[rows[:, 0] == place, 1:] for place, index in enumerate(partners)}


def _pairs(rules: Rules, index: int, people: Ints, rng: np.random.Generator) -> Ints:
    """Those of a layer that is not counted."""
    space, layer = rules.space, rules.periods[0].layers[index]
    if index in rules.partners:
        partners, width, shares = pairing.partners_among(rules, index, people), 1, np.ones(space.cells)
    else:
        partners, width = pairing.starting_pairings(rules)[index].partners, space.stages
        shares = pairing.shares_of_active(space, people)
        if not np.array_equal(people, rules.mean_people):
            partners = pairing.rescaled(
                layer, partners, *map(space.active_sizes, (rules.mean_people, people))
            )
    if layer.monogamous:
        check_partnerships(partners.sum() / 2)
        return _couples(partners, width, shares, people, rng)
    pairs = _random_graph(partners, (people * (shares > 0)).reshape(-1, width).sum(axis=1), rng)
    return np.flatnonzero((shares > 0).repeat(people))[pairs]


def _couples(partners: Floats, width: int, shares: Floats, size: Ints, rng: np.random.Generator) -> Ints:
    """Round each cell's row by systematic sampling, and fill the pairs with people taken at random.

    A class in ``partners`` is ``width`` cells, which have ``shares`` of it.
    The smallest cells go first, so that a lone first case is paired with the right probability. A pair
    is dropped only if a cell has nobody left for it, which needs a cell with just a few singles.
    """
    cells = np.flatnonzero(size * shares)
    cells = cells[np.argsort(size[cells], kind="stable")]
    first, left = (np.cumsum(size) - size)[cells], size[cells]
    people = np.arange(size.sum())
    for start, count in zip(first, left, strict=True):
        rng.shuffle(people[start : start + count])
    pairs = [np.empty((0, 2), np.int64)]
    for a, cell in enumerate(cells):
        expected = partners[cell // width, cells[a:] // width] * shares[cell] * shares[cells[a:]]
        expected[0] /= 2
        whole = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(np.int64)
        for b in a + np.flatnonzero(whole)[::-1]:
            count = min(whole[b - a], left[a] // 2 if a == b else min(left[a], left[b]))
            sides = []
            for side in (a, b):
                left[side] -= count
                sides.append(people[first[side] + left[side] :][:count])
            pairs.append(np.column_stack(sides))
    return np.concatenate(pairs)


def _random_graph(partners: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
    """Two given people part at a rate 1/odds times that at which they meet, and cannot pair twice."""
    possible = np.triu(np.outer(sizes, sizes) - np.diag(sizes * (sizes + 1) // 2))
    odds = ratio(partners - np.diag(partners.diagonal() / 2), possible)
    check_partnerships((possible * odds / (1 + odds)).sum())
    wanted = rng.binomial(possible, odds / (1 + odds))
    first = np.cumsum(sizes) - sizes
    pairs = [np.empty((0, 2), np.int64)]
    for i, j in np.argwhere(wanted):
        one, other = np.divmod(rng.choice(possible[i, j], wanted[i, j], replace=False), sizes[j])
        if i == j:  # a place on a circle and a distance of at most half of it name each pair once
            one = (other + one + 1) % sizes[i]
        pairs.append(np.column_stack([first[i] + one, first[j] + other]))
    return np.concatenate(pairs)
