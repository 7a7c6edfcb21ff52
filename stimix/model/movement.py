"""How people move between groups, and the partnerships that build up among them meanwhile."""

from collections.abc import Callable

import numpy as np

from stimix.mixing.base import Framework, Mixer, Start
from stimix.model.rules import EVERYONE, OUTSIDE, Moves
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints, ratio


def adjustable(framework: Framework, start: Start) -> tuple[Mixer, Floats]:
    """A mixer, and the array from which it reads the activity at each evaluation."""
    activity = np.zeros(len(start.names))
    read_only = activity.view()
    read_only.flags.writeable = False
    return framework.mixer(start, read_only), activity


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


def moving_between_groups(
    space: Space, moves: Moves, people: Floats, values: Floats, steps: Floats | float
) -> Floats:
    """`moving` for the active people of each group. ``steps`` are further rates per person, by two groups."""
    flows = moving(moves, people * space.by_cell(space.active), people.sum(), values, space.stages)
    flows[:-1, :-1] += steps * space.active_sizes(people)[:, None]
    return flows


def growth_of(alike: Ints, sizes: Floats, flows: Floats) -> Floats:
    """By group: the rate at which it grows, together with those that have its number in ``alike``."""
    arriving, departing, people = (
        np.bincount(alike, each)[alike] for each in (flows[:, :-1].sum(axis=0), flows[:-1].sum(axis=1), sizes)
    )
    return ratio(arriving, people) - ratio(departing, people)


def accumulation(
    space: Space, ending: Floats, sizes: Floats, flows: Floats, tolerance: float = 1e-14
) -> Callable[[Floats], Floats]:
    """The linear map from the partnerships that form, M, to those that stand, P. ``flows`` are `moving`.

    With σ the rate of ending, ζ the rates of moves between groups, d_i the rate of leaving group i by those
    or by exit, and g_i the rate at which it grows, whatever its people's numbers of partners, it solves

        (σ_ij + d_i + d_j + max(g_i, g_j)) P_ij = M_ij + Σ_k ζ_ki P_kj + Σ_k ζ_kj P_ik.

    That is stationary whenever all groups grow alike. Where they do not, nothing is stationary, and
    taking the greater g is what keeps the paired from outnumbering their group.
    """
    turnover, leaving = ratio(flows[:-1, :-1], sizes[:, None]), ratio(flows[:-1].sum(axis=1), sizes)
    growth = growth_of(space.dimensions.unpartnered, sizes, flows)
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
        flat = gmres(operator, (formed[kept] * life).ravel(), rtol=tolerance, restart=100, maxiter=20)[0]
        partners = np.zeros(formed.shape)
        partners[kept] = np.maximum(flat.reshape(life.shape), 0.0)
        return (partners + partners.T) / 2

    return accumulate
