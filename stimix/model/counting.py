"""The layers whose partners a dimension counts: who is with whom, when everyone has their level's number.

A person with k partners has k *ends* of partnerships.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stimix.basics.dimensions import Dimensions
from stimix.model.mixtures import Mixture
from stimix.model.movement import accumulation, adjustable, growth_of, moving
from stimix.model.rules import NONE, Layer, Moves
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints, ratio

_SETTLED = 1e-9
_MOST_ROUNDS = 300


class CountedNetwork:
    """Some counted layers among these people by cell. All its arrays are by group.

    `settle` finds ``partners``, which is P by layer: the pattern of the pairing equilibrium, scaled so that
    each group has as many ends as its level says, or as nearly as the mixing allows.
    """

    def __init__(
        self, space: Space, moves: Moves, layers: Sequence[Layer], people: Floats, values: Floats
    ) -> None:
        self.space, self.layers = space, layers
        self.sizes, self._active = people.reshape(space.groups, -1).sum(axis=1), space.active_sizes(people)
        self.stand_ins = _stand_ins(space.dimensions, self.sizes)
        self.flows = moving(moves, people, people.sum(), values, space.stages)
        for group, weights in self.stand_ins.items():  # it enters as its stand-ins, and nobody moves to it
            self.flows[-1, :-1] += self.flows[-1, group] * weights
            self.flows[:, group] = 0.0
        self.activity = {layer: np.maximum(values[layer.activity_slot], 0.0) for layer in layers}
        self.partners = {layer: np.zeros((space.groups,) * 2) for layer in layers}
        self.forming = {layer: np.zeros(space.groups) for layer in layers}
        self.parting = {
            layer: self.ends(layer) * layer.ending.mean(axis=1) / len(self.siblings(layer))
            for layer in layers
        }
        """Like ``forming``, the people who change their level in a unit of time, by the group they leave."""
        self._exits = ratio(self.flows[:-1, -1], self.sizes)
        self.mixtures = {
            layer.counted_by: Mixture(
                layer.partners[:: space.stages], self.sizes, self.groups(layer.parted), count
            )
            for layer in self.one_of_each
            if (count := len(self.siblings(layer))) > 1
        }

    @property
    def one_of_each(self) -> list[Layer]:
        """A layer for each dimension."""
        return list({each.counted_by: each for each in self.layers}.values())

    def siblings(self, layer: Layer) -> list[Layer]:
        """The layers that its dimension counts, itself among them."""
        return [each for each in self.layers if each.counted_by == layer.counted_by]

    def ends(self, layer: Layer) -> Floats:
        """Those that the levels ask for, in this layer and its siblings together."""
        return self.sizes * layer.partners[:: self.space.stages]

    def groups(self, cells: Ints) -> Ints:
        """From a table such as `Layer.formed` to the same by group."""
        return cells[:: self.space.stages] // self.space.stages

    def stepping(self, end: Layer | None = None, without: str | None = None) -> Floats:
        """By two groups, the people who change level in a unit of time, as an ``end`` in a layer sees it.

        The changes of one dimension may be left out.
        """
        found, own = np.zeros((self.space.groups,) * 2), np.arange(self.space.groups)
        for layer in (each for each in self.layers if each.counted_by != without):
            others = end.beside(layer)[:: self.space.stages] if end else 1.0
            np.add.at(found, (own, self.groups(layer.formed)), self.forming[layer])
            np.add.at(found, (own, self.groups(layer.parted)), self.parting[layer] * others)
        return found

    @property
    def steps(self) -> Floats:
        """`stepping`, as rates per person."""
        return ratio(self.stepping(), self.sizes[:, None])

    def settle(self) -> CountedNetwork:
        """Go on until the rates at which people change level follow from the partners that they have."""
        for _ in range(_MOST_ROUNDS):
            if self.follow():
                break
        return self

    def follow(self) -> bool:
        """Take one step towards `settle`, and say if that is reached."""
        for layer in self.layers:
            self.forming[layer] = self.meeting(layer, self.activity[layer]).sum(axis=1)
        settled = True
        for layer in self.one_of_each:
            patterns = {each: self._pattern(each) for each in self.siblings(layer)}
            if mixture := self.mixtures.get(layer.counted_by):
                self.steady_sizes(layer)
                for each, ends in zip(patterns, mixture.ends(), strict=True):
                    patterns[each] *= fitting(patterns[each], ends)
            factors = fitting(np.sum(list(patterns.values()), axis=0), self.ends(layer))
            for each, pattern in patterns.items():
                self.partners[each] = pattern * factors
                parting = (self.partners[each] * (each.ending + self._exits)).sum(axis=1)
                settled &= np.allclose(parting, self.parting[each], _SETTLED, _SETTLED * parting.mean())
                self.parting[each] = parting
        return settled

    def losing(self, layer: Layer) -> Floats:
        """The rate at which a person loses one given partner."""
        ends = self.partners[layer].sum(axis=1)
        return np.where(ends > 0, ratio(self.parting[layer], ends), (layer.ending + self._exits).mean(axis=1))

    def steady_sizes(self, layer: Layer) -> Floats:
        """`Mixture.settle` for a layer's dimension, at the present rates."""
        siblings, dimensions = self.siblings(layer), self.space.dimensions
        flows = self.flows + np.pad(self.stepping(without=layer.counted_by), (0, 1))
        alike = dimensions.strata([name for name in dimensions.declared if name != layer.counted_by])[0]
        forming = np.array([ratio(self.forming[each], self.sizes) for each in siblings])
        losing, growth = np.array(list(map(self.losing, siblings))), growth_of(alike, self.sizes, flows)
        return self.mixtures[layer.counted_by].settle(forming, losing, flows, growth)

    def meeting(self, layer: Layer, activity: Floats, sizes: Floats | None = None) -> Floats:
        """M, among those who are active unless other ``sizes`` are given."""
        mixer, wanted = adjustable(layer.framework, layer.start)
        wanted[:] = activity
        return mixer.rates((self._active if sizes is None else sizes) * (self.groups(layer.formed) != NONE))

    def _pattern(self, layer: Layer) -> Floats:
        """P at equilibrium. Where nobody forms the partnerships of a level, its own people stand in."""
        formed, parted = self.groups(layer.formed), self.groups(layer.parted)
        above = np.append(self.ends(layer), 0.0)[formed]
        lacking = (above > 0) & (sum(self.forming[each] for each in self.siblings(layer)) == 0)
        activity = np.where(lacking, layer.ending.mean(axis=1), self.activity[layer])
        mixing = self.meeting(layer, activity, np.where(lacking, above, self._active))
        flows = self.flows.copy()
        flows[:-1, :-1] += self.stepping(layer)
        accumulate = accumulation(self.space, layer.ending, self.sizes, flows, tolerance=_SETTLED / 100)
        return accumulate(np.pad(mixing, (0, 1))[np.ix_(parted, parted)])


def _stand_ins(dimensions: Dimensions, sizes: Floats) -> dict[int, Floats]:
    """The table says nothing of those who start with nobody at any count, such as the vaccinated to be.

    For each of their groups, these are the weights of the groups with the same counts that are most like it.
    """
    empty = np.bincount(dimensions.unpartnered, sizes)[dimensions.unpartnered] == 0
    found = {}
    for group in np.flatnonzero(empty).tolist() if dimensions.counting else ():
        distance = np.zeros(len(sizes))
        for name in dimensions.declared:
            levels = dimensions.level_of[name]
            distance += (levels != levels[group]) * (100 if name == "sex" else 1)
        able = ~empty & (dimensions.counts == dimensions.counts[group])
        nearest = able & (distance == distance[able].min(initial=np.inf))
        weights = sizes * nearest if sizes[nearest].any() else nearest * 1.0
        found[group] = ratio(weights, weights.sum())
    return found


def fitting(pattern: Floats, ends: Floats) -> Floats:
    """The symmetric factors that make the rows of a pattern add up to ``ends``, and never to more."""
    scale, rows = (ends > 0) * 1.0, np.zeros(len(ends))
    for _ in range(2000):
        before, rows = rows, scale * (pattern @ scale)
        if np.allclose(rows, before, 1e-13, 0) or scale.max() > 1e100:
            break
        scale = scale * np.sqrt(ratio(ends, rows))
    room = np.minimum(1.0, ratio(ends, scale * (pattern @ scale)))
    return np.outer(scale, scale) * np.minimum.outer(room, room)


def without_loose_ends(
    layers: Sequence[Layer], people: Floats, partners: Mapping[int, Floats]
) -> tuple[Floats, dict[int, Floats]]:
    """People by cell, and P by lasting layer and two cells, in which every level is its people's count.

    An end that has no partner lowers its person's level, and their other ends go with them.
    """
    found = dict(partners)
    for layer in {each.counted_by: each for each in layers if each.counted_by}.values():
        siblings = [index for index in found if layers[index].counted_by == layer.counted_by]
        factors = fitting(np.sum([found[index] for index in siblings], axis=0), layer.partners * people)
        found |= {index: found[index] * factors for index in siblings}
        for _ in range(int(layer.most_partners)):
            held = sum(found[index].sum(axis=1) for index in siblings)
            loose = np.clip(layer.partners * people - held, 0.0, people)
            if loose.sum() <= 1e-12 * people.sum():
                break
            for index in found:
                others = loose * (layer.partners - 1), layer.partners * people - loose
                share = ratio(*others) if index in siblings else ratio(loose, people)
                found[index] = _lowered(_lowered(found[index], share, layer).T, share, layer)
            people = _lowered(people[:, None], ratio(loose, people), layer)[:, 0]
    return people, found


def _lowered(rows: Floats, share: Floats, layer: Layer) -> Floats:
    """With a share of each cell's row moved one level down."""
    moved = rows * share[:, None]
    found = rows - moved
    found[layer.parted[layer.parted != NONE]] += moved[layer.parted != NONE]
    return found
