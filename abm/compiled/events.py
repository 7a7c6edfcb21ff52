"""The event loop, for as long as one table of bounds holds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiled import candidates, random
from abm.compiled.booking import Output, book, book_splits, note_mixing, report
from abm.compiled.candidates import Outcome, PeriodArrays, draw_candidates, signed, update_values
from abm.compiled.cells import EXTRA_CELLS, NO_GROUP, OUTSIDE, POPULATION, Cells, Members, make_moves
from abm.compiled.channels import MOVE
from abm.compiled.meetings import Meetings, Record, refill, resize
from abm.compiled.varying import NOW, Varying, in_doubt, shift_tallies, vary
from abm.compiled.widths import LONG_ENOUGH, OUTGROWN, TIME_IS_UP, WASTEFUL
from stimix.formulas.program import SOUND
from stimix.model.acts import DROPPED
from stimix.model.rules import INFECTION, NONE
from stimix.plumbing.jit import internal, internal_inlined

VALUE_FAILED, MIXING_FAILED = range(WASTEFUL + 1, WASTEFUL + 3)
"""Why the loop ends, besides the reasons in `widths`."""

_NOTHING = 0, DROPPED, 0
_NOBODY = -1
U = np.uint64  # an unsigned index spares the check for a negative one


class People(NamedTuple):
    """Who is where, and the random numbers that move them."""

    cells: Cells
    members: Members
    moves: NDArray[np.void]  # those yet to be made in ``members``
    drawn: NDArray[np.void]  # room for candidates
    words: random.Words
    naming_words: random.Words  # pick the giver in a cell, so that a log leaves the course of a run as it is
    log: NDArray[np.void]  # empty, unless infections are listed


@internal
def run_events(clock: Record, until: float, people: People, period: PeriodArrays, output: Output) -> int:
    """Run on from ``clock.time`` up to ``until``, if the table lasts that long. Returns why it stopped."""
    table, meetings, infections, varying = period
    cells, drawn = people.cells, people.drawn
    clock.waste = 0
    clock.failed = SOUND
    clock.careful = vary(varying) and in_doubt(varying)
    clock.outgrown = clock.boxed_in = False
    if clock.rate == 0:
        report(clock, until, table, cells, infections, output)
        clock.time = until
        return TIME_IS_UP
    mean_wait = 1 / clock.rate
    pause = min(until, output.times[clock.report])
    last = clock.events + clock.left
    ready = taken = 0
    while clock.events < last:
        if taken == ready:
            if clock.waste > clock.most_waste:
                return WASTEFUL
            ready = min(2 * ready + 4, len(drawn))  # few at first, as a table may not last
            taken = 0
            draw_candidates(drawn[:ready], people.words, table, cells)
        candidate = drawn[U(taken)]
        taken += 1
        clock.time += candidate.wait * mean_wait
        if not clock.time < pause:
            clock.time = clock.time if clock.time < until else until
            pause = min(until, report(clock, clock.time, table, cells, infections, output))
            if clock.time == until:
                return TIME_IS_UP
        outcome = _decide(clock, candidate, people, period, output)
        if outcome[1] != DROPPED:
            _carry_out(clock, candidate, outcome, people, period)
        if clock.drifted and not _refill(clock, meetings, output):
            return MIXING_FAILED
        if clock.failed != SOUND or (clock.unchecked and not update_values(clock, varying)):
            return VALUE_FAILED
        clock.unchecked = False
        if clock.outgrown | clock.boxed_in:
            return OUTGROWN
    return LONG_ENOUGH


@internal_inlined
def _decide(
    clock: Record, candidate: Record, people: People, period: PeriodArrays, output: Output
) -> Outcome:
    """What a candidate comes to. If that is an event, it is counted."""
    cells = people.cells
    channel = period.table.channels[candidate.channel]
    origin, giver = signed(candidate.origin), signed(candidate.catalyst)
    givers = cells[U(giver)].people
    if (candidate.place >= cells[U(origin)].people) | (candidate.level >= givers + candidate.extra):
        clock.waste += 1
        return _NOTHING
    level = candidate.level * candidate.bound
    sure = level < (givers - channel.own) * channel.low
    if sure or channel.kind == MOVE:
        if not (sure or _below_rate(clock, period.varying, channel.slot, level)):
            return _NOTHING
        channel.tally += 1
        return signed(channel.target), NONE, 0
    if not candidates.transmits(clock, candidate, channel, cells, period):
        clock.waste += 3
        return _NOTHING
    target, returned, giver_target = candidates.outcomes(clock, candidate, cells, period, people.words)
    if returned == DROPPED:
        return _NOTHING
    event, group = period.infections.event[channel.infection], cells[U(origin)].group
    book(output, clock.report, event, group, INFECTION, origin, target, 1)
    book_splits(output, clock.report, event, group, channel.layer, giver, 1)
    if returned != NONE:
        event, group = period.infections.event[returned], cells[giver].group
        book(output, clock.report, event, group, INFECTION, giver, giver_target, 1)
        book_splits(output, clock.report, event, group, channel.layer, origin, 1)
    return target, returned, giver_target


@internal_inlined
def _below_rate(clock: Record, varying: Varying, slot: int, level: float) -> bool:
    clock.waste += clock.evaluation
    return update_values(clock, varying) and not level >= varying.values[NOW, slot]


@internal_inlined
def _carry_out(
    clock: Record, candidate: Record, outcome: Outcome, people: People, period: PeriodArrays
) -> None:
    """Move the one affected, and then the giver if the act infects both."""
    target, returned, giver_target = outcome
    origin, place = signed(candidate.origin), int(candidate.place)
    giver = signed(candidate.catalyst)
    giver_place = 0
    if len(people.log) > 0 or returned != NONE:
        if period.table.channels[candidate.channel].kind != MOVE:
            giver_place = _giver_place(people, origin, place, giver)
        if len(people.log) > 0:
            _log_infections(clock, candidate, giver_place, returned, people, period)
        if giver == origin and giver_place == people.cells[origin].people - 1:
            giver_place = place  # the last of a cell fills the gap that the catcher leaves
    while True:
        _move(clock, people, origin, place, target)
        before, after = people.cells[U(origin)].group, people.cells[U(target)].group
        if before != after:
            for group, change in ((after, 1.0), (before, -1.0)):
                if group != NO_GROUP:
                    inside, drifted = resize(period.meetings, group, change)
                    clock.boxed_in |= not inside
                    clock.drifted |= drifted
        if len(period.varying.tallies) > 0:
            inside, small = shift_tallies(period.varying, origin, target)
            clock.boxed_in |= not inside
            clock.unchecked |= small & clock.careful
        if returned == NONE:
            return
        origin, place, target = giver, giver_place, giver_target
        returned = NONE


@internal_inlined
def _move(clock: Record, people: People, origin: int, place: int, target: int) -> None:
    """Count one person out of a cell and into another. The members follow in `make_moves`."""
    if clock.pending == len(people.moves):
        make_moves(clock, people.moves, people.members)
    move = people.moves[U(clock.pending)]
    clock.pending += 1
    clock.events += 1
    cells = people.cells
    before, after, everyone = cells[U(origin)], cells[U(target)], cells[POPULATION]
    move.taken = move.seat = OUTSIDE
    if origin < len(cells) - EXTRA_CELLS:
        before.people -= 1
        move.taken, move.last = before.first + place, before.first + before.people
    else:
        _grow(clock, everyone)
    if target < len(cells) - EXTRA_CELLS:
        move.seat = after.first + after.people
        _grow(clock, after)
    else:
        everyone.people -= 1


@internal_inlined
def _grow(clock: Record, cell: Record) -> None:
    cell.people += 1
    cell.arrivals += 1
    if cell.people > cell.cap:
        clock.outgrown = True


@internal_inlined
def _refill(clock: Record, meetings: Meetings, output: Output) -> bool:
    """Fill M anew. False if the framework has failed."""
    note_mixing(clock, clock.time, meetings, output)
    answered, bounded = refill(meetings)
    clock.drifted = False
    clock.boxed_in |= not bounded
    return answered


@internal_inlined
def _giver_place(people: People, catcher: int, place: int, giver: int) -> int:
    own = catcher == giver
    other = int(random.one_uniform(people.naming_words) * (people.cells[giver].people - own))
    return other + (own and other >= place)


@internal
def _log_infections(
    clock: Record, candidate: Record, giver_place: int, returned: int, people: People, period: PeriodArrays
) -> None:
    """List whatever infections an event brings."""
    make_moves(clock, people.moves, people.members)
    channel, moves = period.table.channels[candidate.channel], period.table.moves
    own, other = people.cells[candidate.origin], people.cells[candidate.catalyst]
    seat, other_seat = own.first + int(candidate.place), other.first + giver_place
    if channel.kind != MOVE:
        events = period.infections.event
        _log(clock, people, events[channel.infection], (other.group, own.group), (other_seat, seat))
        if returned != NONE:
            _log(clock, people, events[returned], (own.group, other.group), (seat, other_seat))
    elif moves[candidate.channel, 2] == INFECTION:
        _log(clock, people, moves[candidate.channel, 0], (_NOBODY, moves[candidate.channel, 1]), (seat, seat))


@internal
def _log(clock: Record, people: People, event: int, groups: tuple[int, int], seats: tuple[int, int]) -> None:
    """List an infection. ``groups`` and ``seats`` are the giver's, then the catcher's."""
    row = people.log[clock.logged]
    row.time, row.event, row.source_group, row.target_group = clock.time, event, groups[0], groups[1]
    row.source, row.target = people.members[seats[0]], people.members[seats[1]]
    clock.logged += 1
