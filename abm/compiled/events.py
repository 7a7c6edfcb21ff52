"""The event loop, for as long as one table of bounds holds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiled import random
from abm.compiled.booking import Output, book, book_splits, note_mixing, report
from abm.compiled.candidates import NOT_EVALUATED, draw_candidates, outcomes, transmits
from abm.compiled.cells import EXTRA_CELLS, NO_GROUP, OUTSIDE, POPULATION, Cells, Members, make_moves
from abm.compiled.channels import MOVE, Table
from abm.compiled.meetings import Meetings, Record, refill, resize
from abm.compiled.varying import NOW, Varying, evaluate, in_doubt, shift_tallies, vary
from abm.compiled.widths import LONG_ENOUGH, OUTGROWN, TIME_IS_UP, WASTEFUL
from stimix.formulas.program import SOUND
from stimix.model.acts import DROPPED
from stimix.model.rules import INFECTION, NONE, Infections
from stimix.plumbing.jit import internal, internal_inlined

VALUE_FAILED, MIXING_FAILED = range(WASTEFUL + 1, WASTEFUL + 3)
"""Why the loop ends, besides the reasons in `widths`."""

_NOBODY = -1
signed: Any = np.int64  # Numba takes the mixture of a signed and an unsigned number for a float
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


@internal_inlined
def _giver_place(people: People, catcher: int, place: int, giver: int) -> int:
    own = catcher == giver
    other = int(random.one_uniform(people.naming_words) * (people.cells[giver].people - own))
    return other + (own and other >= place)


@internal
def _log(clock: Record, people: People, event: int, groups: tuple[int, int], seats: tuple[int, int]) -> None:
    """List an infection. ``groups`` and ``seats`` are the giver's, then the catcher's."""
    row = people.log[clock.logged]
    row.time, row.event, row.source_group, row.target_group = clock.time, event, groups[0], groups[1]
    row.source, row.target = people.members[seats[0]], people.members[seats[1]]
    clock.logged += 1


@internal
def run_events(
    clock: Record,
    until: float,
    people: People,
    table: Table,
    meetings: Meetings,
    infections: Infections,
    varying: Varying,
    output: Output,
) -> int:
    """Run on from ``clock.time`` up to ``until``, if the table lasts that long. Returns why it stopped."""
    cells, moves, channels = people.cells, people.moves, table.channels
    real, logging = len(cells) - EXTRA_CELLS, len(people.log) > 0
    tallied, careful = len(varying.tallies) > 0, vary(varying) and in_doubt(varying)
    time, mean_wait, drawn, ready, taken = clock.time, 1 / clock.rate, people.drawn, 0, 0
    left, waste, pending, reason = clock.left, 0, 0, LONG_ENOUGH
    pause = min(until, output.times[clock.report])
    clock.boxed_in = False
    if clock.rate == 0:
        report(clock, until, table, cells, infections, output)
        time, left, reason = until, 0, TIME_IS_UP
        clock.left = 0
    while left > 0:
        if taken == ready:
            if waste > clock.most_waste:
                reason = WASTEFUL
                break
            ready, taken = min(2 * ready + 4, len(drawn)), 0  # few at first, as a table may not last
            draw_candidates(drawn[:ready], people.words, table, cells)
        candidate, taken = drawn[U(taken)], taken + 1
        time += candidate.wait * mean_wait
        if not time < pause:
            pause = min(
                until, report(clock, time if time < until else until, table, cells, infections, output)
            )
            if not time < until:
                time, reason = until, TIME_IS_UP
                break
        givers = cells[candidate.catalyst].people
        if (candidate.place >= cells[candidate.origin].people) | (
            candidate.level >= givers + candidate.extra
        ):
            waste += 1
            continue

        index, channel, level = (
            candidate.channel,
            channels[candidate.channel],
            candidate.level * candidate.bound,
        )
        origin, place, target = signed(candidate.origin), int(candidate.place), signed(channel.target)
        giver, giver_place, giver_target, returned = signed(candidate.catalyst), 0, 0, NONE
        if level < (givers - channel.own) * channel.low:
            channel.tally += 1
        elif channel.kind == MOVE:
            clock.failed, waste = evaluate(varying.code, varying.values[NOW], time), waste + clock.evaluation
            if clock.failed != SOUND:
                reason = VALUE_FAILED
                break
            if level >= varying.values[NOW, channel.slot]:
                continue
            channel.tally += 1
        else:
            found, checked = transmits(
                channel, origin, giver, level, time, cells, meetings, infections, varying
            )
            if found and checked == NOT_EVALUATED and clock.outcomes_vary:
                checked = evaluate(varying.code, varying.values[NOW], time)
            elif checked != NOT_EVALUATED:
                waste += clock.evaluation
            if checked > SOUND:
                clock.failed, reason = checked, VALUE_FAILED
                break
            if not found:
                waste += 3
                continue
            target, returned, giver_target = outcomes(
                channel, origin, giver, clock.both_ways, cells, meetings, infections, varying, people.words
            )
            if returned == DROPPED:
                continue
            event = infections.event[channel.infection]
            book(output, clock.report, event, cells[U(origin)].group, INFECTION, origin, target, 1)
            book_splits(output, clock.report, event, cells[U(origin)].group, channel.layer, giver, 1)
            if returned != NONE:
                event = infections.event[returned]
                book(output, clock.report, event, cells[giver].group, INFECTION, giver, giver_target, 1)
                book_splits(output, clock.report, event, cells[giver].group, channel.layer, origin, 1)

        if logging or returned != NONE:
            clock.next_person, pending = make_moves(moves, pending, people.members, clock.next_person), 0
            clock.time, seat = time, cells[origin].first + place
            if channel.kind != MOVE:
                giver_place = _giver_place(people, origin, place, giver)
                i, j, other_seat = cells[origin].group, cells[giver].group, cells[giver].first + giver_place
                if logging:
                    _log(clock, people, infections.event[channel.infection], (j, i), (other_seat, seat))
                    if returned != NONE:
                        _log(clock, people, infections.event[returned], (i, j), (seat, other_seat))
                if giver == origin and giver_place == cells[origin].people - 1:
                    giver_place = place  # the last of a cell fills the gap that the catcher leaves
            elif table.moves[index, 2] == INFECTION:
                _log(clock, people, table.moves[index, 0], (_NOBODY, table.moves[index, 1]), (seat, seat))

        fits, inside, stale, small = True, True, False, False
        while True:  # the one affected, and then the giver if the act infects both
            if pending == len(moves):
                clock.next_person, pending = make_moves(moves, pending, people.members, clock.next_person), 0
            move, before, after = moves[U(pending)], cells[U(origin)], cells[U(target)]
            move.taken = move.seat = OUTSIDE
            if origin < real:
                before.people -= 1
                move.taken, move.last = before.first + place, before.first + before.people
            else:
                cells[POPULATION].people += 1
                cells[POPULATION].arrivals += 1
                fits &= cells[POPULATION].people <= cells[POPULATION].cap
            if target < real:
                move.seat = after.first + after.people
                after.people += 1
                after.arrivals += 1
                fits &= after.people <= after.cap
            else:
                cells[POPULATION].people -= 1
            pending, left = pending + 1, left - 1
            if before.group != after.group:
                for group, change in ((after.group, 1.0), (before.group, -1.0)):
                    if group != NO_GROUP:
                        holds, drifted = resize(meetings, group, change)
                        inside, stale = inside & holds, stale | drifted
            if tallied:
                holds, few = shift_tallies(varying, origin, target)
                inside, small = inside & holds, small | few
            if returned == NONE:
                break
            origin, place, target, returned = giver, giver_place, giver_target, NONE

        if stale:
            note_mixing(clock, time, meetings, output)
            answered, bounded = refill(meetings)
            if not answered:
                reason = MIXING_FAILED
                break
            inside &= bounded
        if careful and small:
            clock.failed = evaluate(varying.code, varying.values[NOW], time)
            if clock.failed != SOUND:
                reason = VALUE_FAILED
                break
        if not (fits and inside):
            reason, clock.boxed_in = OUTGROWN, not inside
            break
    clock.next_person = make_moves(moves, pending, people.members, clock.next_person)
    clock.time, clock.events, clock.waste = time, clock.events + clock.left - left, waste
    return reason
