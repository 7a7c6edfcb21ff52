"""The event loop: exact, by rejection against bounds that rarely change, as in `abm.compiled.kernel`.

It can be left and entered again at any point without changing the run.
"""

from abm.compiled.partnered import booking, bounds, candidates, events, notifying, stocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.bounds import HOLDING, MIXING_FAILED
from abm.compiled.partnered.memory import Record, stretch
from abm.compiled.partnered.tables import BATCH
from abm.compiled.varying import NOW, count_tallies
from stimix.mixing.base import MET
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
            candidates.draw(w)
        stop, harmless = w.bounded_until, NONE
        for index in range(w.n_layers):
            if t.layer(w, index).harmless_due < stop:
                stop, harmless = t.layer(w, index).harmless_due, index
        due = t.candidate(w, w.next).time
        w.pause = min(stop, w.until, booking.report(w, min(due, stop, w.until)))
        w.steps -= 1
        if due < w.pause:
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
    """Go through the batch of candidates, as far as the pause."""
    first = index = w.next
    last = min(BATCH, first + w.steps + 1)
    while index < last and t.candidate(w, index).time < w.pause:
        w.time = t.candidate(w, index).time
        events.happen(w, t.candidate(w, index))
        index += 1
    w.next = index
    w.steps += 1 - (index - first)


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
        meetings.layers[0].status = MET
        for group in range(w.n_groups):
            for row in range(len(meetings.sizes)):
                meetings.sizes[row, group] = t.roster(w, layer.available + group).people * (row == NOW)
        for place in range(t.roster(w, layer.ongoing).people):
            row = candidates.member(w, layer.ongoing, place)
            a, b = t.partnership(w, row).person[0], t.partnership(w, row).person[1]
            stocks.assess(w, layer, row, t.person(w, a).cell, t.person(w, b).cell)
