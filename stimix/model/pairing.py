"""The pairing equilibrium of a lasting layer, from which the ODE and both engines start."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stimix.errors import StimixWarning
from stimix.model.counting import CountedNetwork
from stimix.model.mixtures import Mixture
from stimix.model.movement import accumulation, moving_between_groups
from stimix.model.rules import Layer, Period, Rules
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints, frozen, ratio


@dataclass(frozen=True, eq=False)
class Pairing:
    """A lasting layer at equilibrium."""

    available: Floats
    """By group, those who can form a partnership: the active, and as far as the layer asks, free."""

    partners: Floats
    """P_ij: the partners in group j that the people of i have. A pair within a group counts twice."""

    flows: Floats
    """How the active move between groups meanwhile, as `moving` has it. Changes of level are included."""

    mixture: Mixture | None = None
    """If its dimension counts other layers too."""


def equilibria(period: Period, people: Floats, values: Floats) -> dict[int, Pairing]:
    """The pairing that keeps step with these people by cell, by the index of each lasting layer."""
    if period.plain:  # as for the agents, which have no stages in their waits
        period, people = period.plain, period.space.gathered(people)
    space, found = period.space, {}
    counted = [layer for layer in period.layers if layer.counted_by]
    network = CountedNetwork(space, period.moves, counted, people, values).settle()
    flows = moving_between_groups(space, period.moves, people, values, network.steps)
    for index, layer in enumerate(period.layers):
        if layer.counted_by:
            available, mixture = (
                space.active_sizes(layer.free(people, people)),
                network.mixtures.get(layer.counted_by),
            )
            found[index] = Pairing(frozen(available), frozen(network.partners[layer]), flows, mixture)
        elif layer.lasts:
            available, partners = _equilibrium(space, layer, people, values, flows)
            found[index] = Pairing(frozen(available), frozen(partners), flows)
    return found


def _equilibrium(
    space: Space, layer: Layer, people: Floats, values: Floats, flows: Floats
) -> tuple[Floats, Floats]:
    """Those available, X, and the `accumulation` of M(X). The inactive have no part."""
    sizes = space.active_sizes(people)
    mixer = layer.framework.mixer(
        layer.start, frozen(np.maximum(values[layer.activity_slot], 0.0))
    ).evaluator()
    accumulate = accumulation(space, layer.ending, sizes, flows)
    if not layer.monogamous:
        return sizes, accumulate(mixer(sizes)[0])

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
    return np.maximum(sizes - partners.sum(axis=1), 0.0), partners


@lru_cache(maxsize=8)
def starting_pairings(rules: Rules) -> Mapping[int, Pairing]:
    """The pairing that the agents start from, by the index of each lasting layer."""
    period, space, people = rules.periods[0], rules.space, rules.mean_people
    found = equilibria(period, people, period.values.start) if rules.lasting else {}
    for index in rules.partners:
        partners = partners_among(rules, index, people)
        available = np.maximum(period.layers[index].free(people, partners.sum(axis=1)), 0.0)
        by_group = partners.reshape((space.groups, space.stages) * 2).sum(axis=(1, 3))
        found[index] = Pairing(frozen(space.active_sizes(available)), frozen(by_group), found[index].flows)
    return found


def partners_among(rules: Rules, index: int, people: Floats | Ints) -> Floats:
    """A layer's `Rules.partners`, for the people as they are rounded or drawn."""
    return rescaled(rules.periods[0].layers[index], rules.partners[index], rules.people, people)


def rescaled(layer: Layer, partners: Floats, before: Floats, after: Floats | Ints) -> Floats:
    """P among slightly other numbers of people."""
    found = partners * np.outer(ratio(after, before), ratio(after, before))
    return _one_each(found, after) if layer.monogamous else found


def _one_each(partners: Floats, sizes: Floats | Ints) -> Floats:
    """P, cut where it would give people more than one partner each."""
    room = np.minimum(1.0, ratio(sizes, partners.sum(axis=1)))
    return partners * np.minimum.outer(room, room)


def shares_of_active(space: Space, people: Floats | Ints) -> Floats:
    """By cell: its share of the active people of its group."""
    return ratio(people * space.by_cell(space.active), space.active_sizes(people).repeat(space.stages))


def by_cell(space: Space, partners: Floats, people: Floats, *, of_all: bool = False) -> Floats:
    """P by two cells from P by two groups, if health is independent of partnership.

    Only the active have a part, unless it is ``of_all``, as in a counted layer.
    """
    sizes = people.reshape(space.groups, -1).sum(axis=1).repeat(space.stages)
    shares = ratio(people, sizes) if of_all else shares_of_active(space, people)
    return space.by_two_cells(partners) * np.outer(shares, shares)
