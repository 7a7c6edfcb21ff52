"""The pairing equilibrium of a lasting layer, from which the ODE and both engines start."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stimix.errors import StimixWarning, bad_key
from stimix.mixing.base import Framework, Mixer, Start
from stimix.model.rules import EVERYONE, OUTSIDE, Layer, Moves, Period, Rules
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints, frozen, ratio

MAX_PARTNERSHIPS = 50_000_000
"""The most partnerships that one run may hold at a time."""


def adjustable(framework: Framework, start: Start) -> tuple[Mixer, Floats]:
    """A mixer, and the array from which it reads the activity at each evaluation."""
    activity = np.zeros(len(start.names))
    read_only = activity.view()
    read_only.flags.writeable = False
    return framework.mixer(start, read_only), activity


@dataclass(frozen=True, eq=False)
class Pairing:
    """A lasting layer at equilibrium."""

    available: Floats
    """By group, those who can form a partnership: the active, and if it is monogamous, single."""

    partners: Floats
    """P_ij: the partners in group j that the people of i have. A pair within a group counts twice."""


def equilibrium(period: Period, layer: Layer, people: Floats, values: Floats) -> Pairing:
    """The pairing that keeps step with these people by cell, at these values. The inactive have no part.

    With X the available people, σ the layer's `ending`, ζ the rates of all moves between groups, d_i the rate
    of leaving group i by those or by exit, and g_i the rate at which that group grows, it solves

        (σ_ij + d_i + d_j + max(g_i, g_j)) P_ij = M_ij(X) + Σ_k ζ_ki P_kj + Σ_k ζ_kj P_ik.

    That is stationary whenever all groups grow alike. Where they do not, nothing is stationary, and
    taking the greater g is what keeps the paired from outnumbering their group.
    """
    sizes = period.space.active_sizes(people)
    mixer = layer.framework.mixer(
        layer.start, frozen(np.maximum(values[layer.activity_slot], 0.0))
    ).evaluator()
    accumulate = accumulation(period.space, period.moves, layer.ending, people, values)
    if not layer.monogamous:
        return Pairing(frozen(sizes), frozen(accumulate(mixer(sizes)[0])))

    def excess(log_single: Floats) -> Floats:
        """The logarithm of singles plus paired over the group's size, given the shares that are single."""
        singles = sizes * np.exp(log_single.clip(-200, 1))
        return log_single + np.log1p(ratio(accumulate(mixer(singles)[0]).sum(axis=1), singles))

    log_single = np.zeros(len(sizes))
    for _ in range(100):
        log_single = log_single - (error := excess(log_single))
        if np.abs(error).max() < 1e-13:
            break
    else:  # the iteration is slow when nearly everyone is paired
        from scipy.optimize import root

        log_single = root(excess, log_single, tol=1e-13).x
    partners = accumulate(mixer(sizes * np.exp(log_single.clip(-200, 1)))[0])
    if (miss := np.abs(excess(log_single)).max()) > 1e-6:
        warnings.warn(
            f"partnerships.{layer.name}: mixing has no pairing equilibrium at these sizes; the nearest "
            f"found is out by {miss:.2%}, and is used. Let the run settle before reading results",
            StimixWarning,
            stacklevel=2,
        )
    partners = _one_each(partners, sizes)
    return Pairing(frozen(np.maximum(sizes - partners.sum(axis=1), 0.0)), frozen(partners))


def moving(moves: Moves, people: Floats, everyone: float, values: Floats, width: int) -> Floats:
    """People per unit of time from one class of ``width`` cells to another. The last stands for outside."""
    at_risk = np.select([moves.origin == OUTSIDE, moves.origin == EVERYONE], [1.0, everyone], 0.0)
    at_risk[moves.origin >= 0] = people[moves.origin[moves.origin >= 0]]
    classes = len(people) // width
    origin, target = (np.where(cell < 0, classes, cell // width) for cell in moves[:2])
    found = np.zeros((classes + 1, classes + 1))
    np.add.at(
        found, (origin, target), np.maximum(values[moves.rate_slot], 0.0) * at_risk * (origin != target)
    )
    return found


def moving_between_groups(space: Space, moves: Moves, people: Floats, values: Floats) -> Floats:
    """`moving` for the active people of each group."""
    return moving(moves, people * space.by_cell(space.active), people.sum(), values, space.stages)


def accumulation(
    space: Space, moves: Moves, ending: Floats, people: Floats, values: Floats
) -> Callable[[Floats], Floats]:
    """The linear map from M to P, in `equilibrium`."""
    sizes, flows = space.active_sizes(people), moving_between_groups(space, moves, people, values)
    turnover, leaving = ratio(flows[:-1, :-1], sizes[:, None]), ratio(flows[:-1].sum(axis=1), sizes)
    growth = ratio(flows[:, :-1].sum(axis=0), sizes) - leaving
    loss = ending + np.add.outer(leaving, leaving) + np.maximum.outer(growth, growth)
    life = ratio(np.outer(sizes > 0, sizes > 0), loss)
    if not turnover.any():
        return lambda formed: formed * life

    from scipy.sparse.linalg import LinearOperator, gmres

    kept = np.ix_(sizes > 0, sizes > 0)
    life, turnover = life[kept], turnover[kept]

    def not_from_turnover(flat: Floats) -> Floats:
        partners = flat.reshape(life.shape)
        return (partners - life * (turnover.T @ partners + partners @ turnover)).ravel()

    operator = LinearOperator((life.size, life.size), not_from_turnover, dtype=float)

    def accumulate(formed: Floats) -> Floats:
        flat = gmres(operator, (formed[kept] * life).ravel(), rtol=1e-14, restart=100, maxiter=20)[0]
        partners = np.zeros(formed.shape)
        partners[kept] = np.maximum(flat.reshape(life.shape), 0.0)
        return (partners + partners.T) / 2

    return accumulate


@lru_cache(maxsize=8)
def starting_pairings(rules: Rules) -> Mapping[int, Pairing]:
    """The pairing that the agents start from, by the index of each lasting layer."""
    period, space = rules.periods[0], rules.space
    people = rules.whole_people.astype(float)
    found = {}
    for index, layer in enumerate(period.layers):
        if index in rules.partners:
            partners = whole_partners(rules, index)
            available = np.maximum(layer.free(people, partners.sum(axis=1)), 0.0)
            by_group = partners.reshape((space.groups, space.stages) * 2).sum(axis=(1, 3))
            found[index] = Pairing(frozen(space.active_sizes(available)), frozen(by_group))
        elif layer.lasts:
            found[index] = equilibrium(period, layer, people, period.values.start)
    return found


def whole_partners(rules: Rules, index: int) -> Floats:
    """A layer's `Rules.partners`, for the people as they are rounded."""
    rounding = ratio(rules.whole_people, rules.people)
    partners = rules.partners[index] * np.outer(rounding, rounding)
    return _one_each(partners, rules.whole_people) if rules.periods[0].layers[index].monogamous else partners


def _one_each(partners: Floats, sizes: Floats | Ints) -> Floats:
    """P, cut where it would give people more than one partner each."""
    room = np.minimum(1.0, ratio(sizes, partners.sum(axis=1)))
    return partners * np.minimum.outer(room, room)


def shares_of_active(space: Space, people: Floats | Ints) -> Floats:
    """By cell: its share of the active people of its group."""
    return ratio(people * space.by_cell(space.active), space.active_sizes(people).repeat(space.stages))


def by_cell(space: Space, partners: Floats, people: Floats) -> Floats:
    """P by pair of cells from P by pair of groups, if health is independent of partnership."""
    shares = shares_of_active(space, people)
    return space.by_two_cells(partners) * np.outer(shares, shares)


def starting_partnerships(rules: Rules, rng: np.random.Generator) -> dict[int, Ints]:
    """Who is with whom at the start: by the index of each lasting layer, a row of two people per pair.

    People are numbered by cell. In a monogamous layer, the number of pairs between two cells is the ODE's,
    rounded up or down without bias, so its variance is at most 1/4 at any size of population. In a
    concurrent layer, any two people are partners independently of all others.
    """
    space, people = rules.space, rules.whole_people
    found = {}
    for index, pairing in starting_pairings(rules).items():
        # People of one class pair alike. It is their cell after a burn-in, and otherwise their group.
        if index in rules.partners:
            partners, width, shares = whole_partners(rules, index), 1, np.ones(space.cells)
        else:
            partners, width, shares = pairing.partners, space.stages, shares_of_active(space, people)
        if rules.periods[0].layers[index].monogamous:
            check_partnerships(partners.sum() / 2)
            found[index] = _couples(partners, width, shares, people, rng)
        else:
            pairs = _random_graph(partners, (people * (shares > 0)).reshape(-1, width).sum(axis=1), rng)
            found[index] = np.flatnonzero((shares > 0).repeat(people))[pairs]
    return found


def check_partnerships(count: float) -> None:
    """Refuse to hold more partnerships than memory is likely to."""
    if count > MAX_PARTNERSHIPS:
        raise bad_key(
            "partnerships",
            f"a run would hold {count:,.0f} partnerships at once, and the limit is {MAX_PARTNERSHIPS:,}; "
            f"lower the population, or a lasting layer's activity or duration",
        )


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
