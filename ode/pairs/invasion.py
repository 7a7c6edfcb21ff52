"""The pair equations while an infection is rare, for R0 and the rate of growth.

They follow carriers, not pairs. Each lasting layer has a block of compartments, by the carrier's cell and a
column: the carriers' partners in each cell, and last the carriers who can pair (the singles, or all).
A *profile* is such a row for one person.

Every transmission is a new infection, that of a partner who has recovered or is a carrier too included.
That it also changes the giver's compartment goes into V. Then R0 = 1 is the ODE's threshold.

Where a dimension counts partners, forming and ending also move carriers and their partners between cells.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ode.flows import Linearised
from ode.invasion import Invasion
from ode.pairs.couples import Couples, marks
from stimix.errors import bad_key
from stimix.model.pairing import shares_of_active
from stimix.model.rules import INFECTION, NONE, OUTSIDE, Infections, Layer, Period
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio

MAX_COMPARTMENTS = 100_000

_AVAILABLE = OUTSIDE  # the last column, to which a monogamous carrier goes whose partner leaves


class _Sides(NamedTuple):
    """A layer's joint moves, each as seen by one partner and then by the other."""

    own: Ints
    partner: Ints
    own_to: Ints
    partner_to: Ints
    catches: Bools
    gives: Bools
    moved: Bools  # by the partner's doing
    first: Floats  # the probability in a first act
    later: Floats  # the rate for one partnership


def linearised(
    period: Period, values: Floats, people: Floats, partners: list[Floats], carrying: Bools, infections: Ints
) -> Linearised:
    """F and V near these people and their P by lasting layer, of whom none is in the stages ``carrying``."""
    period = replace(period, infections=Infections(*(table[infections] for table in period.infections)))
    carriers = period.space.by_cell(carrying)
    invasion = _Carriers(period, values, people, partners, carriers)
    invasion.settle(carriers)
    births, losses = invasion.matrices(carriers)
    counted = np.zeros((len(partners), carriers.sum(), len(people) + 1), bool)
    counted[0] = next(iter(invasion.profiles)).layer.monogamous
    counted[0, :, _AVAILABLE] = True
    groups = np.broadcast_to(np.flatnonzero(carriers)[:, None] // period.space.stages, counted.shape)
    return Linearised(births, losses, groups.ravel(), counted.ravel())


class _Carriers:
    def __init__(
        self, period: Period, values: Floats, people: Floats, partners: list[Floats], carriers: Bools
    ) -> None:
        self.space, self.rare, self.width = period.space, people <= 0, len(people) + 1
        self.layers = [Couples(period, index) for index in range(len(period.layers))]
        self.sides = {each: _sides(each, values) for each in self.layers}
        lasting = [each for each in self.layers if each.layer.lasts]
        self.profiles, self.meeting = {}, {}
        for each, pairs in zip(lasting, partners, strict=True):
            per_person = ratio(pairs, people[:, None])
            free = np.maximum(1 - each.layer.monogamous * per_person.sum(axis=1), 0.0)
            if each.layer.counted_by:
                per_person[self.rare] = _as_anyone(each.layer, lasting, partners)[self.rare]
            self.profiles[each] = np.column_stack([per_person, free])
        for each in self.layers:
            free = people * self.profiles[each][:, _AVAILABLE] if each in lasting else people
            self.meeting[each] = _meeting(each, values, free)
        moves = period.moves
        kept = moves.origin >= 0
        kept[kept] = (moves.flow[kept] != INFECTION) | carriers[
            moves.origin[kept]
        ]  # no new case from outside
        self.moves = moves.origin[kept], moves.target[kept], values[moves.rate_slot[kept]]
        self.unnoticed = {each: 1 - values[each.notices.chance_slot[kept]] for each in lasting}
        origin, target, rate = self.moves
        self.losing = {
            each: each.ending + np.bincount(origin, rate * unnoticed * (target == OUTSIDE), len(people))
            for each, unnoticed in self.unnoticed.items()
            if each.layer.counted_by
        }
        """By counted layer and two cells: the rate at which one person loses that partner."""

    def _beside(self, couples: Couples) -> list[Couples]:
        """The lasting layers in which a partner in this one can have other partners."""
        return [each for each in self.profiles if each is not couples or not each.layer.monogamous]

    def settle(self, carriers: Bools) -> None:
        """Find the profiles of the rare cells, if the closure reads them.

        It does where rare people are notified, infected again or left by one partner while they have others.
        The equations then stay nonlinear however rare the infection, and the profiles are those of the
        solution that grows or fades at a steady rate.
        """
        read = (self.sides[other] for each in self.profiles for other in self._beside(each))
        moved_by_one = any((self.rare[s.own] & s.moved & (s.later > 0)).any() for s in read)
        if not (moved_by_one or self._lose_unequally()) or not carriers.any():
            return
        rare, blocks = self.rare | carriers, len(self.profiles)
        carries = np.tile(carriers[rare].repeat(self.width), blocks)
        inner, outer = np.flatnonzero(carries), np.flatnonzero(~carries)
        for _ in range(500):
            births, losses = self.matrices(rare)
            change, y = (births - losses).tocsr(), np.zeros(len(carries))
            growth = Invasion(births, losses, carries.astype(int)).among(carries).growth_rate()
            margin = 1e-10 * losses.diagonal().max()
            new_cases = births.sum(axis=1)[inner]
            y[inner] = _discounted(change[inner][:, inner], growth + margin, new_cases)
            y[outer] = _discounted(change[outer][:, outer], max(growth, margin), (change @ y)[outer])
            moved = 0.0
            for each, found in self._profiles_in(y.reshape(blocks, -1, self.width), rare).items():
                step = (found - self.profiles[each][rare]) * found.any(axis=1, keepdims=True)
                self.profiles[each][rare] += 0.7 * step
                moved = max(moved, np.abs(step).max())
            if moved < 1e-9:
                return
        cure = "measure the growth on the solution" if self.losing else "use acts_at_once"
        raise bad_key("partnerships", f"the pair closure has no steady early growth, and so no R0; {cure}")

    def _profiles_in(self, blocks: Floats, cells: Bools) -> dict[Couples, Floats]:
        """Those of a solution over some cells. Counted partners are scaled to the number that is known."""
        found = {
            each: ratio(block, block.sum(axis=1, keepdims=True) if each.layer.monogamous else block[:, -1:])
            for each, block in zip(self.profiles, blocks, strict=True)
        }
        for name in {each.layer.counted_by for each in self.losing}:
            siblings = [each for each in self.losing if each.layer.counted_by == name]
            held = sum(found[each][:, :-1].sum(axis=1) for each in siblings)
            for each in siblings:
                found[each][:, :-1] *= ratio(each.layer.partners[cells], held)[:, None]
        return found

    def _lose_unequally(self) -> bool:
        """Whether the rate at which a count falls depends on who the partners are."""
        rates: dict[str | None, list[Floats]] = {}
        for each, losing in self.losing.items():
            rates.setdefault(each.layer.counted_by, []).append(losing)
        return any(np.ptp(np.hstack(tables), axis=1).any() for tables in rates.values())

    def matrices(self, followed: Bools) -> tuple[sparse.csr_array, sparse.csr_array]:
        """F and V over the people in these cells."""
        cells, blocks = np.flatnonzero(followed), len(self.profiles)
        if (size := blocks * len(cells) * self.width) > MAX_COMPARTMENTS:
            raise bad_key(
                f"partnerships.{next(iter(self.profiles)).layer.name}.duration",
                f"R0 would follow {size:,} kinds of carrier and partner, and the limit is "
                f"{MAX_COMPARTMENTS:,}. Merge groups or states"
                + ", or take all acts at once (acts_at_once)"
                * (not self.losing),
            )
        self._places = {}
        for block, each in enumerate(self.profiles):
            self._places[each] = places = np.full((self.width, self.width), -1)  # the last row is OUTSIDE
            places[cells] = block * size // blocks + np.arange(size // blocks).reshape(-1, self.width)
        self._size = size
        moving = [part for each in self.profiles for part in self._moving(each)]
        born = [part for each in self.layers for part in self._born(each)]
        return sum(born[1:], born[0]).tocsr(), -sum(moving[1:], moving[0]).tocsr()

    def _entries(self, rows: Ints, columns: Ints, values: Floats | float) -> sparse.csr_array:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(self._size,) * 2)

    def _flow(self, origin: Ints, target: Ints, rate: Floats | float) -> sparse.csr_array:
        rate = np.where(origin == target, 0.0, rate)
        return self._entries(target, origin, rate) - self._entries(origin, origin, rate)

    def _moving(self, couples: Couples) -> Iterator[sparse.csr_array]:
        """The parts of −V in a layer's block."""
        place, sides, monogamous = self._places[couples], self.sides[couples], couples.layer.monogamous
        followed = np.flatnonzero(place[:, 0] >= 0)
        after = place.copy()  # where a partnership goes
        if not monogamous:
            after[:, _AVAILABLE] = -1
        origin, target, rate = self.moves
        paired = rate * self.unnoticed[couples]
        yield self._flow(place[origin, :-1], place[target, :-1], paired[:, None])
        yield self._flow(place[origin, _AVAILABLE], place[target, _AVAILABLE], rate)
        yield self._flow(place[followed][:, origin], after[followed][:, target], paired)
        yield self._flow(place[:-1, :-1], after[:-1, _AVAILABLE, None], couples.ending)
        for other in self._beside(couples):
            origin, target, caught, rate = self._hazards(other)
            rates = rate[:, None] * self._others(couples, other)[origin]
            yield self._flow(place[origin], place[np.where(caught, OUTSIDE, target)], rates)
            yield self._flow(place[followed][:, origin], place[followed][:, target], rates[:, 0])
            if other.layer.counted_by:
                target = np.flatnonzero(other.layer.parted != NONE)
                origin, rate = other.layer.parted[target], self.meeting[other][target].sum(axis=1)
                yield self._flow(place[origin], place[target], rate[:, None])
                yield self._flow(place[followed][:, origin], place[followed][:, target], rate)
        own_to = np.where(sides.catches, OUTSIDE, sides.own_to)  # they come back as their partner's doing
        yield self._flow(place[sides.own, sides.partner], after[own_to, sides.partner_to], sides.later)

        meeting, free = self.meeting[couples], place[couples.layer.parted, _AVAILABLE]
        infecting = sides.first * meeting[sides.own, sides.partner]
        harmless = (
            meeting - sparse.coo_array((infecting, (sides.own, sides.partner)), meeting.shape).toarray()
        )
        forming = self._flow if monogamous else lambda free, to, rate: self._entries(to, free, rate)
        yield forming(free[:, None], place[:-1, :-1], np.maximum(harmless, 0.0))
        yield forming(free[sides.own], place[own_to, sides.partner_to], infecting)

    def _others(self, end: Couples, layer: Couples) -> Floats:
        """`Layer.beside`, by cell and by column of a block. The last column knows of no partner."""
        found = np.ones((self.width - 1, self.width))
        found[:, :-1] = end.layer.beside(layer.layer)[:, None]
        return found

    def _hazards(self, couples: Couples) -> tuple[Ints, Ints, Bools, Floats]:
        """What their partners in a layer do to people: origin, target, whether by infection, and rate."""
        sides = self.sides[couples]
        rate = sides.later * self.profiles[couples][sides.own, sides.partner]
        kept = sides.moved & (rate > 0)
        ways, way = np.unique(
            [sides.own[kept], sides.own_to[kept], sides.catches[kept]], axis=1, return_inverse=True
        )
        origin, target, caught = ways[0], ways[1], ways[2] > 0
        rate = np.bincount(way.ravel(), rate[kept], ways.shape[1]).astype(float)
        if couples.layer.counted_by:
            cells = np.flatnonzero(couples.layer.parted != NONE)
            origin, target = np.append(origin, cells), np.append(target, couples.layer.parted[cells])
            caught = np.append(caught, np.zeros(len(cells), bool))
            rate = np.append(rate, (self.profiles[couples][:, :-1] * self.losing[couples]).sum(axis=1)[cells])
        return origin, target, caught, rate

    def _born(self, couples: Couples) -> Iterator[sparse.csr_array]:
        """The parts of F from a layer. A new case has the infector, and other partners as before."""
        sides = _Sides._make(column[self.sides[couples].gives] for column in self.sides[couples])
        lasts, cells = couples in self.profiles, self.width - 1
        block = couples if lasts else next(iter(self.profiles))
        place = self._places[block]
        first = sides.first * self.meeting[couples][sides.own, sides.partner]
        if lasts or not block.layer.monogamous:
            givers = marks(place[couples.layer.parted[sides.own], _AVAILABLE], self._size).T
        else:  # the single and the paired alike
            own, column = np.nonzero(place >= 0)
            heads = sparse.csr_array(
                (np.ones(len(own)), (own, place[own, column])), shape=(cells, self._size)
            )
            givers = heads[sides.own]
        ways, way = np.unique([sides.partner, sides.partner_to], axis=1, return_inverse=True)
        by_way, (caught_in, led_to) = marks(way.ravel(), ways.shape[1]), ways
        at_first, later = sparse.diags_array(first) @ givers, None
        if lasts:
            later = sparse.diags_array(sides.later) @ marks(place[sides.own, sides.partner], self._size).T
            yield marks(place[sides.partner_to, sides.own_to], self._size) @ (at_first + later)
        for each in self._beside(couples):
            arrivals, profiles = self._places[each][led_to], self.profiles[each]
            yield self._arriving(arrivals, profiles[couples.layer.parted[caught_in]]) @ (by_way @ at_first)
            if later is not None:
                others = (profiles * self._others(couples, each))[caught_in]
                yield self._arriving(arrivals, others) @ (by_way @ later)

    def _arriving(self, places: Ints, profiles: Floats) -> sparse.csr_array:
        """By compartment and row of the two: what one new case with that profile adds."""
        way, column = np.nonzero((places >= 0) & (profiles > 0))
        entries = profiles[way, column], (places[way, column], way)
        return sparse.csr_array(entries, shape=(self._size, len(places)))


def _as_anyone(layer: Layer, lasting: list[Couples], partners: list[Floats]) -> Floats:
    """By two cells, the partners in a counted layer that one has if they are like anyone's."""
    ends = {
        each.layer: pairs.sum(axis=0) + 1e-300
        for each, pairs in zip(lasting, partners, strict=True)
        if each.layer.counted_by == layer.counted_by
    }
    return np.outer(layer.partners, ends[layer] / np.sum(list(ends.values())))


def _sides(couples: Couples, values: Floats) -> _Sides:
    one, other, one_to, other_to = couples.moves
    none = np.zeros(len(couples.notices.move), bool)
    one_caught, other_caught = (np.append(each != NONE, none) for each in couples.acts.caught)
    notified = np.append(np.zeros(len(one) - len(none), bool), ~none) & (other_to != other)
    first, later = couples.weights(values)
    mine = one, other, one_to, other_to, one_caught, other_caught, one_caught, first, later
    yours = other, one, other_to, one_to, other_caught, one_caught, other_caught | notified, first, later
    return _Sides._make(map(np.append, mine, yours))


def _meeting(couples: Couples, values: Floats, available: Floats) -> Floats:
    """The new partners of one available person, by the two cells to which forming leads.

    The person's group may be all but empty.
    """
    space, layer = couples.period.space, couples.layer
    available = available * (layer.formed != NONE)
    sizes = space.active_sizes(available)
    sizes = np.maximum(sizes, 1e-14 * sizes.sum()) * (layer.formed[:: space.stages] != NONE)
    per_person = ratio(couples.meetings(values, sizes)[0], sizes[:, None])
    seeking = np.outer(space.by_cell(space.active), shares_of_active(space, available))
    return np.pad(space.by_two_cells(per_person) * seeking, (0, 1))[np.ix_(layer.parted, layer.parted)]


def _discounted(change: sparse.csr_array, rate: float, arriving: Floats) -> Floats:
    """Where those who arrive spend their time, if later time counts less at this rate."""
    if not arriving.any():
        return np.zeros(len(arriving))
    return np.abs(spsolve((rate * sparse.eye_array(len(arriving)) - change).tocsc(), arriving))
