"""The event loop: exact, by rejection against bounds that rarely change, as in `abm.compiled.kernel`.

It can be left and entered again at any point without changing the run.
"""

import math

import numpy as np

from abm.compiled.meetings import forget
from abm.compiled.partnered import booking, bounds, candidates, clocks, events, notifying, stocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.bounds import HOLDING, MIXING_FAILED
from abm.compiled.partnered.memory import Record, stretch
from abm.compiled.partnered.tables import BATCH, MOVING
from abm.compiled.varying import NOW, count_tallies
from stimix.model.rules import NONE
from stimix.plumbing.jit import compiled_bare, internal

ARRIVED, PAUSED = range(MIXING_FAILED + 1, MIXING_FAILED + 3)
"""What `advance` returns, besides what `bounds.keep_up` does."""


@compiled_bare
def advance(w: Record) -> int:
    """Run to ``w.until``, or pause when ``w.steps`` are used up or a table is nearly full."""
    if w.fresh:
        _begin_period(w)
    while w.steps > 0 and stocks.everyone(w).people <= w.max_people:
        outcome = bounds.keep_up(w)
        if outcome != HOLDING:
            return outcome
        if w.n_reached:
            notifying.notify_next(w)
            continue
        if w.next == BATCH:
            if w.may_rest and _has_come_to_rest(w):
                w.may_rest = False
                w.resting = w.expired = True
                continue
            candidates.draw(w)
        stop, harmless = w.bounded_until, NONE
        for index in range(w.n_layers):
            if t.layer(w, index).harmless_due < stop:
                stop, harmless = t.layer(w, index).harmless_due, index
        due = t.candidate(w, w.next).time
        reached = min(due, stop, w.until)
        if w.n_clocks:  # a report includes the waits that end at its very time, unless it is the first
            reached = min(reached, max(np.nextafter(min(w.next_due, w.closing), -math.inf), t.times(w)[0]))
        w.pause = min(stop, w.until, booking.report(w, reached))
        w.steps -= 1
        if due < w.pause or clocks.is_due(w):
            _run(w)
        elif w.until <= stop:
            if w.until == w.end:
                w.time = w.end
                booking.count_mixing_time(w)
            return ARRIVED
        else:
            w.time = stop
            if harmless != NONE:
                events.meet_harmlessly(w, harmless)
    return PAUSED


@internal
def _run(w: Record) -> None:
    """Go through the batch of candidates, and the plans between them, as far as the pause."""
    first = index = w.next
    last = min(BATCH, first + w.steps + 1)
    while index < last:
        time = t.candidate(w, index).time
        if w.next_due <= time:
            if w.steps < 0 or not clocks.is_due(w):
                break
            events.end_wait(w)
            w.steps -= 1
        elif time < w.pause:
            w.time = time
            events.happen(w, t.candidate(w, index))
            index += 1
        else:
            break
    w.next = index
    w.steps += 1 - (index - first)


@internal
def _has_come_to_rest(w: Record) -> bool:
    """Whether no clock runs, nobody can move, and nobody can infect another. It looks only now and then."""
    w.wakeful -= 1
    if w.wakeful > 0 or w.n_planned:
        return False
    w.wakeful = w.cost
    for index in range(w.n_channels):
        if t.channel(w, index).kind == MOVING and t.roster(w, t.channel(w, index).roster).people:
            return False
    people = t.stack(w)
    for stage in range(w.n_stages):
        people[stage] = 0
    for cell in range(w.n_cells):
        people[t.cell(w, cell).stage] += t.roster(w, cell).people
    for pair in range(w.n_stages * w.n_stages):
        if t.risky(w)[pair] and people[pair // w.n_stages] and people[pair % w.n_stages]:
            return False
    return True


@internal
def _begin_period(w: Record) -> None:
    """Count the people anew, so that nothing is left of an earlier period or replicate."""
    if w.n_starting != NONE:
        for cell in range(w.n_cells):
            for _ in range(t.starting_people(w)[cell]):
                stocks.move(w, stocks.newcomer(w), cell, NONE)
        pairs = t.starting_pairs(w)
        for row in range(w.n_starting):
            stocks.pair(w, pairs[3 * row], pairs[3 * row + 1], pairs[3 * row + 2])
        for row in range(w.n_starting_formers):  # they stand in the ring, and are yet to be chained
            former = t.former(w, row)
            notifying.remember(w, former.layer, former.person[0], former.person[1], former.time)
        w.n_starting = NONE
    count_tallies(t.varying(w), stretch(t.roster(w, 0), w.n_cells))
    for index in range(w.n_layers):
        layer = t.layer(w, index)
        meetings = t.meetings(layer)
        forget(meetings)
        for group in range(w.n_groups):
            for row in range(len(meetings.sizes)):
                meetings.sizes[row, group] = t.roster(w, layer.available + group).people * (row == NOW)
        for place in range(t.roster(w, layer.ongoing).people):
            row = candidates.member(w, layer.ongoing, place)
            a, b = t.partnership(w, row).person[0], t.partnership(w, row).person[1]
            stocks.assess(w, layer, row, t.person(w, a).cell, t.person(w, b).cell)
