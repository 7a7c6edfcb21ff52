"""What befalls two partners together in one layer: their meeting, their acts, and notification."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stimix.formulas.program import ZERO
from stimix.model.acts import Outcomes, can_infect, outcomes
from stimix.model.movement import adjustable
from stimix.model.rules import NONE, OUTSIDE, Layer, Period, Rules
from stimix.model.splits import counted_alike
from stimix.plumbing.arrays import Floats, Ints


class JointMoves(NamedTuple):
    """Rows in which partners of the cells ``one`` and ``other`` go to two others. A weight goes with each.

    A row happens at a rate in proportion to its weight times P[one, other].
    """

    one: Ints
    other: Ints
    one_to: Ints  # a cell, or OUTSIDE
    other_to: Ints


class Meetings:
    """A layer's M, as its activity varies."""

    def __init__(self, layer: Layer) -> None:
        self.mixer, self._activity = adjustable(layer.framework, layer.start)
        self._slots = layer.activity_slot
        self._evaluate = self.mixer.evaluator()

    def __call__(self, values: Floats, sizes: Floats) -> tuple[Floats, int]:
        """M and its status, for these available people by group."""
        np.maximum(values[self._slots], 0.0, out=self._activity)
        return self._evaluate(sizes)


class Acts:
    """The outcomes of an act that infect somebody, for each pair of cells taken once.

    ``caught`` holds the infection of ``one`` and that of ``other``, or NONE. ``rate_slot`` is their acts'.
    """

    def __init__(self, period: Period, layer: Layer) -> None:
        self._infections, space = period.infections, period.space
        possible = np.tile(can_infect(self._infections, space.stages), (space.groups,) * 2)
        self._cells = one, other = np.nonzero(np.triu(possible | possible.T))
        i, j = one // space.stages, other // space.stages
        self._transmission = layer.transmission_slot[i, j], layer.transmission_slot[j, i]
        # With every value small unless it can only be 0, an outcome has a probability if it ever can.
        small = np.where(np.arange(len(period.values.start)) == ZERO, 0.0, 1e-3)
        first, second = self._outcomes(small)
        both = (first.probability > 0)[:, None] & (second.probability > 0)
        both[0, 0] = False
        self._rows = mine, yours, pair = np.nonzero(both)
        self.moves = JointMoves(one[pair], other[pair], first.target[mine, pair], second.target[yours, pair])
        self.rate_slot = layer.acts_slot[i[pair], j[pair]]
        self.caught = first.infection[mine], second.infection[yours]
        follows, read = period.values.follows, (*self._transmission, *self._infections[1:4])
        self._constant = None
        if not any(follows[slots].any() for slots in read):
            self._constant = self.weights(period.values.start)

    def _outcomes(self, values: Floats) -> tuple[Outcomes, Outcomes]:
        (one, other), (to_one, to_other) = self._cells, self._transmission
        return (
            outcomes(self._infections, values, values[to_one], one, other),
            outcomes(self._infections, values, values[to_other], other, one),
        )

    def weights(self, values: Floats) -> Floats:
        """Each row's probability in one act, halved within a cell, where P counts a pair twice."""
        if self._constant is not None:
            return self._constant
        (first, second), (mine, yours, pair) = self._outcomes(values), self._rows
        both = first.probability[mine, pair] * second.probability[yours, pair]
        return np.where(self.moves.one == self.moves.other, both / 2, both)


class Notices:
    """``one`` makes the move in the row ``move`` of `Period.moves`, and reaches a current partner."""

    def __init__(self, period: Period, index: int) -> None:
        moves, space, layer = period.moves, period.space, period.layers[index]
        self.chance_slot = np.full(len(moves.origin), ZERO)
        """By row of `Period.moves`: the chance that it reaches a partner in this layer."""

        for number, notification in enumerate(period.notifications):
            if notification.layers[index] and layer.lasts:
                rows = moves.notification == number
                self.chance_slot[rows] = notification.chance_slot[moves.group[rows]]
        notifying = np.flatnonzero(self.chance_slot != ZERO)
        self.move, other = notifying.repeat(space.cells), np.tile(np.arange(space.cells), len(notifying))
        other_to, self.event, self.infected_event = np.full((3, len(other)), NONE)
        for number, notification in enumerate(period.notifications):
            rows = moves.notification[self.move] == number
            other_to[rows], self.event[rows] = notification.target[other[rows]], notification.event
            self.infected_event[rows & space.infected[other % space.stages]] = notification.infected_event
        left = moves.target[self.move] == OUTSIDE
        other_to[left] = np.where(
            layer.parted[other[left]] == NONE, other[left], layer.parted[other_to[left]]
        )
        self.moves = JointMoves(moves.origin[self.move], other, moves.target[self.move], other_to)
        self._slots = moves.rate_slot[self.move], self.chance_slot[self.move]

    def weights(self, values: Floats) -> Floats:
        """Each row's rate for one partnership."""
        return values[self._slots[0]] * values[self._slots[1]]


class Couples:
    """One layer's joint moves: the rows of its `Acts`, then those of its `Notices`.

    They add up to the layer's *effects*, each of which takes one person from ``origin`` to ``target`` and
    counts as one event: an infection, or being notified. The notifier's own move is not among them.
    Given the ``rules``, infections are apart if a split tells them apart, and `events` counts the effects.
    """

    def __init__(self, period: Period, index: int, rules: Rules | None = None) -> None:
        self.period, self.layer, self._index, self._rules = period, period.layers[index], index, rules
        self.meetings = Meetings(self.layer)
        self.ending = period.space.by_two_cells(self.layer.ending)
        self.acts, self.notices = acts, notices = Acts(period, self.layer), Notices(period, index)
        self.moves = moves = JointMoves(*map(np.concatenate, zip(acts.moves, notices.moves, strict=True)))
        event, none = np.append(period.infections.event, NONE), np.full(len(notices.move), NONE)
        named = np.concatenate([event[acts.caught[0]], none, event[acts.caught[1]], notices.event])
        sides = np.flatnonzero(named != NONE)
        origin, target = (
            np.append(moves.one, moves.other)[sides],
            np.append(moves.one_to, moves.other_to)[sides],
        )
        cells, giver = period.space.cells, np.append(moves.other, moves.one)[sides]
        alike = counted_alike(rules.splits[:, index].swapaxes(0, 1))[giver] if rules else 0
        _, first, effect = np.unique(
            ((named[sides] * cells + origin) * cells + target) * cells + alike,
            return_index=True,
            return_inverse=True,
        )
        self._giver = giver[first]
        self.origin, self.target, self._event = origin[first], target[first], named[sides[first]]
        self._also = np.append(np.full(len(named) - len(none), NONE), notices.infected_event)[sides[first]]
        self.effects = sparse.csr_array(
            (np.ones(len(sides)), (effect, sides % max(len(moves.one), 1))),
            shape=(len(first), len(moves.one)),
        )
        """By effect and joint move."""

        on_each = np.full(len(named), NONE)
        on_each[sides] = effect
        self.table = np.column_stack([*moves, *on_each.reshape(2, -1)])
        """By joint move: its four cells, and its effects on ``one`` and ``other``, or NONE."""

        self._constant: Floats | None = None
        if not period.values.vary:
            self._constant = self.weights(period.values.start)

    @cached_property
    def events(self) -> sparse.csr_array:
        """By (named event × groups + group) and effect."""
        rules, space = self._rules, self.period.space
        assert rules is not None
        in_splits = np.where(rules.splits[self._event, self._index, self._giver], rules.split_events, NONE)
        first, *others = (
            marks(
                np.where(event == NONE, -1, event * space.groups + self.origin // space.stages),
                len(rules.events) * space.groups,
            )
            for event in (self._event, self._also, *in_splits.T)
        )
        return sum(others, first)

    def weights(self, values: Floats) -> Floats:
        """Two rows by joint move: its weight in a first act, and its rate in a partnership that exists."""
        if self._constant is not None:
            return self._constant
        acts, notices = self.acts.weights(values), self.notices.weights(values)
        found = np.zeros((2, len(self.table)))
        found[0, : len(acts)], found[1, len(acts) :] = acts * self.layer.first_act, notices
        found[1, : len(acts)] = acts * values[self.acts.rate_slot]
        return found


def marks(rows: Ints, height: int) -> sparse.csr_array:
    """A matrix with a 1 in each column, at these rows. A column whose row is below 0 is empty."""
    columns = np.flatnonzero(rows >= 0)
    return sparse.csr_array((np.ones(len(columns)), (rows[columns], columns)), shape=(height, len(rows)))
