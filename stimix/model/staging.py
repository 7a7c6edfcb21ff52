"""The rules that the ODE reads, in which each wait has become a chain of hidden stages.

Several clocks can run at once, so a stage of the scenario is split by the stages of all that run in it. Where
a group has fewer of them than another, the spare cells repeat the first ones, and nobody ever enters them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from stimix.formulas import operations as op
from stimix.formulas import program
from stimix.formulas.program import CONSTANT, ONE
from stimix.model.chains import Clock, approximation, clocks_of, radices, widths
from stimix.model.rules import NONE, Infections, Layer, Moves, Period, Rules
from stimix.model.space import Hidden, Space
from stimix.model.values import Tallies, Values
from stimix.model.waits import SHORTEST
from stimix.plumbing.arrays import Bools, Floats, Ints, frozen, ratio

_STAGED: WeakKeyDictionary[Rules, Rules] = WeakKeyDictionary()
_RESETTING = 4  # times its own rates: how fast a clock that is not running gets ready
_IN_A_PAUSE = 12  # and at least so many times in a period


def staged(rules: Rules) -> Rules:
    """Rules without waits are their own."""
    if not rules.clocks:
        return rules
    if rules not in _STAGED:
        _STAGED[rules] = Staging(rules).rules()
    return _STAGED[rules]


class _Chains(NamedTuple):
    """One version of a wait, by group and the clock's stage. The rates are those of a mean of 1."""

    onward: Floats
    ending: Floats
    steady: Floats
    pace: Floats  # a column of 1 over the means


class _Course(NamedTuple):
    """One clock in one period, by plain cell. One that is not running is made ready for when it will."""

    running: Bools
    idle: Bools  # it goes round without events, as it will be underway when it starts
    underway: Bools  # whether the wait that it has, or will have, is so at first
    version: Ints  # of that wait
    home: Ints  # the first stage of that version


def _course(clock: Clock, index: int, space: Space) -> _Course:
    coming = np.full(len(clock.holds), NONE)
    for later, wait in reversed(list(enumerate(clock.waits))[index:]):
        if wait:
            coming[wait.runs] = later
    at = np.where(coming == NONE, max(index, clock.waits.index(clock.first)), coming)
    underway = np.array([bool(wait and wait.underway) for wait in clock.waits])[at]
    # A count of partners takes the stage along to where the clock is running already.
    underway &= (coming <= index) | ~space.at_any_count(coming == index)
    home = np.array([clock.chain_of(version).start for version in clock.version_of])[at]
    return _Course(
        coming == index, (coming > index) & underway, underway, np.array(clock.version_of)[at], home
    )


class Staging:
    """``excess`` is as in `Length.chain`. A *plain* cell is one of the rules as they were lowered."""

    def __init__(self, rules: Rules, excess: float = 1.0) -> None:
        self.plain, self.excess, self.clocks = rules, excess, clocks_of(rules)
        space, self._values = rules.space, rules.periods[0].values.start
        width = widths(self.clocks, space.stages).astype(np.int64)
        self._width = np.tile(width, space.groups)
        self._first = self._width.cumsum() - self._width
        self._stage = np.arange(space.stages).repeat(width)
        self._courses = [
            [_course(clock, index, rules.space) for index in range(len(rules.periods))]
            for clock in self.clocks
        ]
        self._radix = radices(self.clocks)
        self._stride = self._radix.cumprod(axis=0) // self._radix
        self.cell = np.arange(space.cells).repeat(self._width)
        """By cell, the plain one."""
        self._place = np.arange(len(self.cell)) - self._first[self.cell]
        self.stage_of = self._place // self._stride[:, self.cell] % self._radix[:, self.cell]
        """By clock and cell."""

    def rules(self) -> Rules:
        plain = self.plain
        people, partners = self._start()
        in_plain = np.bincount(self.cell, people)[self.cell]
        fresh = self._spread(np.arange(plain.space.cells), {}).sum(axis=0)
        share = np.where(in_plain > 0, ratio(people, in_plain), fresh)
        space = self._space(share)
        if missing := [index for index in plain.partners if index not in partners]:
            both = np.outer(share, share)
            partners |= {
                index: plain.partners[index][np.ix_(self.cell, self.cell)] * both for index in missing
            }
        return replace(
            plain,
            space=space,
            splits=plain.splits[:, :, self.cell],
            periods=tuple(self._period(index, space) for index in range(len(plain.periods))),
            people=frozen(space.spread(plain.people)),
            whole_people=space.spread(plain.whole_people),
            partners=partners,
            underway=None,
        )

    def _space(self, share: Floats) -> Space:
        plain, stage = self.plain.space, self._stage
        kept = {
            number: (clock.holds[self.cell], np.eye(clock.stages)[self.stage_of[number]])
            for number, clock in enumerate(self.clocks)
        }
        clearing = self._spread(self.cell - self.cell % plain.stages, kept)
        scattered = any(
            each.stages > 1 and (each.first.underway or self.plain.underway) for each in self.clocks
        )
        entering = self._spread(np.arange(plain.cells), dict(self._set_on_entering())).sum(axis=0)
        rough = approximation(self.plain, self.clocks)
        return replace(
            plain,
            state_of=plain.state_of[stage],
            infected=plain.infected[stage],
            carrying=plain.carrying[stage],
            active=plain.active[stage],
            hidden=Hidden(plain, self.cell, share, entering, clearing, rough, scattered),
        )

    def _set_on_entering(self) -> Iterator[tuple[int, tuple[Bools, Floats]]]:
        """For `_spread`: the clocks that run in one state alone, and so are set as people enter it."""
        space = self.plain.space
        for number, (course, *_) in enumerate(self._courses):
            states = course.running.reshape(space.groups, -1)[:, space.first_stage].sum(axis=1)
            yield number, ((states < 2).repeat(space.stages), np.eye(self.clocks[number].stages)[course.home])

    def _chain(self, clock: Clock, version: int) -> _Chains:
        lengths, stages = clock.versions[version], clock.chain_of(version)
        chains = {each: each.chain(len(stages), self.excess) for each in set(lengths)}
        rows = {each: (*chain, chain.steady) for each, chain in chains.items()}
        found = np.zeros((3, len(lengths), clock.stages))
        found[:, :, stages] = np.array([rows[each] for each in lengths]).swapaxes(0, 1)
        pace = 1 / np.maximum([[each.mean] for each in lengths], SHORTEST)
        return _Chains(found[0], found[1], found[2], pace)

    def _rates(self, clock: Clock, index: int) -> tuple[Floats, Floats]:
        """By group and stage: those onward and of ending in a period, as multiples of its wait's rate."""
        chains = [self._chain(clock, version) for version in clock.in_use(index)]
        pace = chains[clock.in_use(index).index(clock.version_of[index])].pace
        onward, ending = np.sum([np.array(each[:2]) * (each.pace / pace) for each in chains], axis=0)
        return onward, ending

    def _spread(self, cells: Ints, known: Mapping[int, tuple[np.ndarray, Floats]]) -> sparse.csr_array:
        """Where people of some plain cells are, by those and the cells.

        ``known`` has, for some clocks, the rows that do not start afresh, and their shares by stage.
        """
        row, place, weight = np.arange(len(cells)), self._first[cells], np.ones(len(cells))
        for number, clock in enumerate(self.clocks):
            course, holding = self._courses[number][0], clock.holds[cells]
            shares = np.zeros((len(cells), clock.stages))
            shares[np.arange(len(cells)), course.home[cells] * holding] = 1
            for version in np.unique(course.version[course.underway]):
                some = holding & (course.underway & (course.version == version))[cells]
                shares[some] = self._chain(clock, version).steady[cells[some] // self.plain.space.stages]
            if number in known:
                rows, given = known[number]
                shares[rows & holding] = given[rows & holding]
            entry, stage = np.nonzero(shares[row])
            row = row[entry]
            place = place[entry] + stage * self._stride[number, cells[row]]
            weight = weight[entry] * shares[row, stage]
        return sparse.csr_array((weight, (row, place)), shape=(len(cells), len(self.cell)))

    def _start(self) -> tuple[Floats, dict[int, Floats]]:
        """The people by cell with whom a burn-in ended, if there was one, and their partners."""
        if (underway := self.plain.underway) is None:
            return np.zeros(len(self.cell)), {}
        known, groups = {}, underway.cell // self.plain.space.stages
        for number, clock in enumerate(self.clocks):
            if clock.waits[0] and (kept := underway.clocks.get(clock.first.event)):
                lengths, stages = clock.versions[0], clock.chain_of(0)
                overlaps = {
                    each: _overlap(
                        each.chain(kept.stages).steady, each.chain(len(stages), self.excess).steady
                    )
                    for each in set(lengths)
                }
                shares = np.zeros((len(groups), clock.stages))
                shares[:, stages] = np.array([overlaps[each] for each in lengths])[groups, kept.stage]
                known[number] = (kept.stage != NONE) & self._courses[number][0].running[underway.cell], shares
        spread = self._spread(underway.cell, known)
        partners = {index: frozen(spread.T @ (each @ spread)) for index, each in underway.partners.items()}
        return spread.T @ underway.people, partners

    def _within(self, plain: Ints) -> tuple[Ints, Ints]:
        """For plain cells, or places outside: the index of each once for each of its cells, and those."""
        width = np.where(plain < 0, 1, self._width[np.maximum(plain, 0)])
        index = np.arange(len(plain)).repeat(width)
        first = np.where(plain < 0, plain, self._first[np.maximum(plain, 0)])
        return index, (first - (width.cumsum() - width))[index] + np.arange(len(index))

    def _led(self, period: Period, cells: Ints, targets: Ints, events: Ints | int) -> Ints:
        """Where events lead, from their plain targets. A clock keeps its stage unless it is set anew."""
        inside, before = np.maximum(targets, 0), np.maximum(cells, 0)
        found, index, origin = self._first[inside], self.plain.periods.index(period), self.cell[before]
        for number, clock in enumerate(self.clocks):
            wait, (running, idle, _, _, home) = clock.waits[index], self._courses[number][index]
            kept = idle[origin] & idle[inside] & (home[origin] == home[inside])
            if wait:
                kept = kept | running[origin] & running[inside] & ~np.append(wait.restarts, False)[events]
            stage = np.where(kept & (cells >= 0), self.stage_of[number, before], home[inside])
            found = found + stage * clock.holds[inside] * self._stride[number, inside]
        return np.where(targets < 0, targets, found)

    def _period(self, index: int, space: Space) -> Period:
        period, cell = self.plain.periods[index], self.cell
        every, own = np.arange(len(cell)), period.infections
        moves, factors = self._moves(index)
        values, slots = _with_multiples(period.values, moves.rate_slot, factors)
        tally, counted = self._within(values.tallies.cells)
        tallies = Tallies(values.tallies.slots, np.searchsorted(tally, values.tallies.first), counted)
        target = self._led(period, every[:, None], own.target[:, cell], own.event[:, None, None])
        notifications = tuple(
            replace(each, target=self._led(period, every, each.target[cell], each.event))
            for each in period.notifications
        )
        return replace(
            period,
            space=space,
            values=replace(values, tallies=tallies),
            moves=moves._replace(rate_slot=slots),
            infections=Infections._make([own.event, *(table[:, cell] for table in own[1:4]), target]),
            layers=tuple(self._layer(layer, index) for layer in period.layers),
            notifications=notifications,
            waits=(),
            plain=period,
        )

    def _counted(self, targets: Ints, index: int) -> Ints:
        """Where a step of a count leads. It can be undone, so a stage keeps its distance from home."""
        target = targets[self.cell]
        found = self._first[target] + self._place
        for number, own in enumerate(self.stage_of):
            home = self._courses[number][index].home
            stage = (own - home[self.cell] + home[target]) % self._radix[number, self.cell]
            found += (stage - own) * self._stride[number, self.cell]
        return np.where(target == NONE, NONE, found)

    def _layer(self, layer: Layer, index: int) -> Layer:
        formed, parted = self._counted(layer.formed, index), self._counted(layer.parted, index)
        return replace(layer, partners=layer.partners[self.cell], formed=formed, parted=parted)

    def _moves(self, index: int) -> tuple[Moves, Floats]:
        """Each row's rate is that in its slot times the factor that comes with it."""
        period = self.plain.periods[index]
        row, origin = self._within(period.moves.origin)
        moves = Moves(*(column[row] for column in period.moves))
        moves = moves._replace(origin=origin, target=self._led(period, origin, moves.target, moves.event))
        blocks, factors = [np.array(moves)], [np.ones(len(row))]
        for number, clock in enumerate(self.clocks):
            if wait := clock.waits[index]:
                own = moves.event == wait.event
                ending = self._rates(clock, index)[1]
                factors[0][own] = ending[moves.group[own], self.stage_of[number, origin[own]]]
            for cells, steps, slots, factor in self._steps(number, index):
                target = cells + steps * self._stride[number, self.cell[cells]]
                none, group = np.full(len(cells), NONE), self.cell[cells] // self.plain.space.stages
                blocks.append(np.array(Moves(cells, target, slots, none, group, none, none)))
                factors.append(factor)
        factor = np.concatenate(factors)
        return Moves(*np.concatenate(blocks, axis=1)[:, factor > 0]), factor[factor > 0]

    def _steps(self, number: int, index: int) -> Iterator[tuple[Ints, Ints | int, Ints, Floats]]:
        """The moves between stages: from cells, by so many stages, at a slot's rate times a factor."""
        clock, stage, group = self.clocks[number], self.stage_of[number], self.cell // self.plain.space.stages
        running, idle, _, version, home = (each[self.cell] for each in self._courses[number][index])
        if wait := clock.waits[index]:
            cells = np.flatnonzero(running)
            onward = self._rates(clock, index)[0]
            yield cells, 1, wait.rate_slot[group[cells]], onward[group[cells], stage[cells]]
        period = self.plain.periods[index]
        now = self._chain(clock, clock.version_of[index])
        clearing = _RESETTING * (now.pace * (now.onward + now.ending)).max(axis=1)
        if period is not self.plain.periods[-1]:
            clearing = np.maximum(clearing, _IN_A_PAUSE / (period.end - period.start))
        resting = ~running & clock.holds[self.cell]
        for each in np.unique(version[resting]):
            cells, chain = np.flatnonzero(resting & (version == each)), self._chain(clock, each)
            own, ones = (group[cells], stage[cells]), np.full(len(cells), ONE)
            pace, circling = _RESETTING * chain.pace[own[0], 0], idle[cells] & (chain.steady[own] > 0)
            back = np.where(circling, pace * chain.ending[own], clearing[own[0]])
            yield cells, 1, ones, pace * chain.onward[own] * circling
            yield cells, (home - stage)[cells], ones, back * (home != stage)[cells]


def _overlap(old: Floats, new: Floats) -> Floats:
    """By the stages of two chains: the shares that take the one's steady state to the other's."""
    before, after = (np.append(0.0, np.cumsum(each + 1e-12) / (each + 1e-12).sum()) for each in (old, new))
    shared = np.diff(np.clip(after, before[:-1, None], before[1:, None]), axis=1)
    return np.asarray(shared / shared.sum(axis=1, keepdims=True))


def _with_multiples(values: Values, slots: Ints, factors: Floats) -> tuple[Values, Ints]:
    """The values with a slot for each of these products, and those slots."""
    new = factors != 1
    pairs, index = np.unique(slots[new] + 1j * factors[new], return_inverse=True)
    of, by, count = pairs.real.astype(np.int64), pairs.imag, len(values.start)
    products = count + np.arange(len(pairs))
    steps = np.column_stack([np.full(len(of), op.MULTIPLY), products, of, products + len(pairs)])
    found = slots.copy()
    found[new] = products[index]
    more = replace(
        values,
        start=frozen(np.concatenate([values.start, values.start[of] * by, by])),
        follows=np.concatenate([values.follows, values.follows[of], np.zeros(len(of), np.uint8)]),
        code=program.followed(values.code, steps[values.follows[of] != CONSTANT]),
    )
    return more, found
