"""The channels by which one layer passes infections on."""

import numpy as np

from abm.compiled.cells import EXTRA_CELLS, ONE
from abm.compiled.channels import CATCHING, CHANNEL, GIVING, MEMBER, PAIR, POOL, POOLED
from abm.compiled.links import Links, links_between
from stimix.formulas import program
from stimix.formulas.program import CONSTANT, ZERO
from stimix.mixing.closed import ClosedMixer
from stimix.model import acts
from stimix.model.rules import Layer, Period
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio


def _are_few(pairs: float, pooled: float, people: int) -> bool:
    """A pair of cells is quicker to draw than two pools, but a table of many takes many events to repay."""
    return pairs <= max(pooled, 64, min(4096, people / 20))


class Contacts(Links):
    """A layer's links, and its channels: one for each pair of cells if those are few, and else pooled."""

    def __init__(self, period: Period, layer: Layer, people: int) -> None:
        super().__init__(period, layer)
        self._period = period
        space, mixer = period.space, layer.mixer
        self._group = np.arange(space.cells) // space.stages
        wanting = (
            layer.activity_slot != ZERO if isinstance(mixer, ClosedMixer) else np.ones(space.groups, bool)
        )
        weights = np.array([period.infections.susceptible_slot, period.infections.infectious_slot])
        self._slots = np.where(space.by_cell(space.active) & wanting[self._group], weights, ZERO)
        """By role, infection and cell; ZERO for those who meet nobody in this layer."""

        self.pools, self.members = np.zeros(0, POOL), np.zeros(0, MEMBER)
        self.risk_slots = np.zeros((2, space.groups, 0), np.int64)
        links, leader, close = self.pairs, self.leader, self.close
        linked = np.zeros((2, *close.shape), bool)
        linked[links[:, 2], links[:, 0], links[:, 1]] = linked[links[:, 2], links[:, 1], links[:, 0]] = True
        reached = np.where(close, linked[0], linked[1][leader][:, leader]) if links[:, 2].any() else linked[0]
        by_class = np.zeros((len(close), *self._slots.shape[:2]))
        np.add.at(by_class, mixer.merged.classes[self._group], np.moveaxis(self._slots != ZERO, 2, 0))
        pairs = (by_class[:, CATCHING] * (reached @ by_class[:, GIVING])).sum()
        pooled = 2 * len(links) * len(period.infections.event) + by_class.sum()
        if _are_few(pairs, pooled, people):
            self._pair_up(reached)
        else:
            self._pool(links, leader, close)

    def _pair_up(self, reached: Bools) -> None:
        infections, classes = self._period.infections, self.layer.mixer.merged.classes
        found = [np.zeros((3, 0), np.int64)]
        for infection, slots in enumerate(self._slots.swapaxes(0, 1)):
            catchers, givers = np.flatnonzero(slots[CATCHING] != ZERO), np.flatnonzero(slots[GIVING] != ZERO)
            i, j = self._group[catchers, None], self._group[givers]
            x, y = np.nonzero(reached[classes[i], classes[j]] & (self.layer.transmission_slot[i, j] != ZERO))
            found.append(np.array([np.full(len(x), infection), catchers[x], givers[y]]))
        infection, catcher, giver = np.concatenate(found, axis=1)
        i, j, stages = self._group[catcher], self._group[giver], self._period.space.stages
        ends = np.sort([classes[i], classes[j]], axis=0)
        codes, link = np.unique(ends[0] * len(reached) + ends[1], return_inverse=True)
        self.links = links_between(*np.divmod(codes, len(reached)), 0)
        self.close = np.zeros((0, 0), bool)
        self.channels = channels = np.zeros(len(catcher), CHANNEL)
        channels["kind"], channels["infection"], channels["link"] = PAIR, infection, link
        channels["origin"], channels["catalyst"] = catcher, giver
        channels["target"] = infections.target[infection, catcher, 0]
        channels["slot"] = self.layer.transmission_slot[i, j]
        channels["own"] = catcher == giver
        channels["extra"] = (i == j) & (catcher != giver)
        both_ways = acts.can_infect(infections, stages)[giver % stages, catcher % stages]
        channels["plain"] = ~both_ways & (infections.share_slot[infection, catcher, 1:] == ZERO).all(axis=1)

    def _pool(self, links: Ints, leader: Ints, close: Bools) -> None:
        """A pool has the cells of one role and one infection in a class, or in a block of classes."""
        classes, count = self.layer.mixer.merged.classes, len(close)
        self.pooled = True
        link = np.append(np.arange(len(links)), np.flatnonzero(links[:, 0] != links[:, 1]))
        ends = np.vstack([links[:, :2], links[link[len(links) :], 1::-1]]).T + count * links[link, 2]
        sets = np.array([classes, count + leader[classes]])  # by group: its class, then its block

        role, infection, cell = (np.tile(each, 2) for each in np.nonzero(self._slots != ZERO))
        within = sets[np.arange(2).repeat(len(cell) // 2), self._group[cell]]
        shape = 2, self._slots.shape[1], 2 * count
        codes = np.where(np.isin(within, ends), np.ravel_multi_index((role, infection, within), shape), -1)
        order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
        codes, first, sizes = np.unique(codes[order], return_index=True, return_counts=True)
        self.pools, self.members = np.zeros(len(codes), POOL), np.zeros(len(order), MEMBER)
        self.pools["first"], self.pools["count"] = first, sizes
        self.members["cell"], self.members["group"] = cell[order], self._group[cell[order]]
        self.members["role"], self.members["slot"] = role[order], self._slots[role, infection, cell][order]
        self.members["extra"] = (
            (role == GIVING) & np.isin(within, ends[0, ends[0] == ends[1]]) & (within < count)
        )[order]

        pool_of = np.full(shape, -1)
        pool_of.flat[codes] = np.arange(len(codes))
        pools = np.array([pool_of[role][:, ends[role]] for role in (CATCHING, GIVING)])
        shares = self._bound_transmission(sets, ends)
        infection, way = np.nonzero((pools >= 0).all(axis=0) & (shares > 0))
        self.channels = channels = np.zeros(len(way), CHANNEL)
        channels["kind"], channels["infection"], channels["link"] = POOLED, infection, link[way]
        channels["origin"] = channels["catalyst"] = self._period.space.cells + EXTRA_CELLS + ONE
        channels["pools"], channels["share"] = pools[:, infection, way].T, shares[way]

    def _bound_transmission(self, sets: Ints, ends: Ints) -> Floats:
        """Set ``risk_slots``, and return the channels' share for the classes or blocks in ``ends``."""
        slots, values, n = self.transmission, self._period.values, self._period.space.groups
        role = GIVING if len(slots) == 1 else CATCHING
        rows = np.broadcast_to(slots.T if role == GIVING else slots, (n, min(slots.shape)))
        varies = values.follows[rows] != CONSTANT
        fixed = np.where(varies, 0, values.start[rows])
        highest = rows[np.arange(n), fixed.argmax(axis=1), None]
        if varies.any():  # each row's different slots, and ZERO after them
            others = np.sort(np.where(varies, rows, ZERO))
            others[:, 1:][others[:, 1:] == others[:, :-1]] = ZERO
            highest = np.hstack([highest, np.sort(others)[:, ::-1][:, : (others != ZERO).sum(axis=1).max()]])
        self.risk_slots = np.full((2, *highest.shape), program.ONE)
        self.risk_slots[role] = highest
        if min(slots.shape) == 1:
            return np.ones(ends.shape[1])
        relative = np.where(varies, 1, ratio(fixed, fixed.max(axis=1, keepdims=True)))
        shares = np.zeros((sets.max() + 1,) * 2)
        for each in sets:
            np.maximum.at(shares, (each[:, None], each), relative)
        return shares[ends[0], ends[1]]
