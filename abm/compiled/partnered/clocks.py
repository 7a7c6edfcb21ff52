"""People's clocks, and the queue of the times at which they run out.

The queue is a heap in which each plan has four below it, and every place beyond the last holds infinity. A
clock that is dropped leaves its plan there, to be skipped when it comes up or cleared out for lack of room.
"""

import math
from typing import Any

from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Record, stretch
from abm.compiled.random import gamma, normal
from abm.compiled.varying import NOW, evaluate
from stimix.basics.lengths import SCORES
from stimix.formulas.program import SOUND
from stimix.model.clocks import on_time
from stimix.model.rules import FIXED, GAMMA, LOG_NORMAL, NONE
from stimix.plumbing.jit import internal, internal_inlined

_FIRST_SCORE, _LAST_STEP = float(SCORES[0]), len(SCORES) - 2
_STEPS_IN_A_SCORE = float((len(SCORES) - 1) / (SCORES[-1] - SCORES[0]))


@internal
def update_values(w: Record) -> bool:
    """Bring the varying values to this moment. False if one has left its range, which ends the run."""
    varying = t.varying(w)
    failed = evaluate(varying.code, varying.values[NOW], w.time)
    if failed != SOUND:
        w.failed, w.pause = failed, -math.inf
    return failed == SOUND


@internal_inlined
def is_due(w: Record) -> bool:
    """Whether the first plan comes before the pause or at it. One at a change waits for the new rules."""
    return w.next_due <= w.pause and w.next_due < w.closing


@internal
def follow(w: Record, who: int, origin: int, target: int) -> None:
    """Drop the clocks that a person's move stops, and set those that it starts."""
    before, after = t.running(w)[origin], t.running(w)[target]
    for number in range(w.n_clocks * (before != after)):
        if (before & ~after) >> number & 1:
            _stop(w, who, number, False)
        elif (after & ~before) >> number & 1:
            _set(w, who, number)


@internal
def restart(w: Record, who: int, event: int) -> None:
    """Set anew the clocks that an event restarts, unless its move has just set them."""
    cell = t.person(w, who).cell
    chosen = t.restarts(w)[event] & t.running(w)[cell]
    for number in range(w.n_clocks * (chosen != 0)):
        if chosen >> number & 1:
            clock = t.clock(w, who * w.n_clocks + number)
            fresh = clock.began == w.time and clock.aged == 0 and clock.group == t.cell(w, cell).group
            if not (clock.running and fresh):
                _stop(w, who, number, False)
                _set(w, who, number)


@internal_inlined
def run_out(w: Record) -> tuple[int, int]:
    """Go to the first plan's time. Returns its person and the number of their clock, or NONE if it lapsed."""
    plan = t.plan(w, 0)
    who, number = int(plan.person), int(plan.clock)
    w.time = plan.due
    own = t.clock(w, who * w.n_clocks + number)
    if not (own.running and own.due == w.time):
        _remove_first(w)
        return who, NONE
    first = 0
    while not (
        t.clock(w, who * w.n_clocks + first).due == w.time and t.clock(w, who * w.n_clocks + first).running
    ):
        first += 1
    if first == number:
        _remove_first(w)
    _stop(w, who, first, True)
    return who, first


@internal_inlined
def _stop(w: Record, who: int, number: int, ran_out: bool) -> None:
    clock = t.clock(w, who * w.n_clocks + number)
    if w.keeps_spells and clock.running:
        spell = t.spell(w, w.n_spells)
        spell.began, spell.aged, spell.ended = clock.began, clock.aged, w.time
        spell.clock, spell.group = number, clock.group
        spell.happened = spell.ran_out = ran_out
        w.n_spells += 1
        if w.n_spells > w.most_spells:
            w.steps, w.pause = 0, -math.inf
    clock.running = False


@internal
def _set(w: Record, who: int, number: int) -> None:
    group = t.cell(w, t.person(w, who).cell).group
    length = t.length(w, number * w.n_groups + group)
    if length.varies and not update_values(w):
        return
    values = t.varying(w).values
    mean = max(values[NOW, length.mean_slot], 0.0)
    if length.kind == FIXED:
        due = max(on_time(w.time + mean, stretch(t.reports(w), w.n_reports)), w.time)
    else:
        due = w.time + mean * _of_mean_1(w, length, values[NOW, length.sd_slot] / mean, t.words(w))
    clock = t.clock(w, who * w.n_clocks + number)
    clock.due, clock.began, clock.aged = due, w.time, 0.0
    clock.group = group
    clock.running = True
    _add(w, due, who, number)


@internal_inlined
def _of_mean_1(w: Record, length: Record, sd: float, words: Any) -> float:
    if length.kind == GAMMA:
        return gamma(words, 1 / (sd * sd)) * sd * sd
    z = normal(words)
    if length.kind == LOG_NORMAL:
        variance = math.log1p(sd * sd)
        return math.exp(z * math.sqrt(variance) - variance / 2)
    place = (z - _FIRST_SCORE) * _STEPS_IN_A_SCORE
    step = min(max(int(place), 0), _LAST_STEP)
    below, above = t.quantiles(w)[length.quantiles + step], t.quantiles(w)[length.quantiles + step + 1]
    return math.exp(below + (above - below) * min(max(place - step, 0.0), 1.0))


@internal_inlined
def _put(plan: Record, due: float, who: int, number: int) -> None:
    plan.due, plan.person, plan.clock = due, who, number


@internal_inlined
def _add(w: Record, due: float, who: int, number: int) -> None:
    at = w.n_planned
    while at > 0 and t.plan(w, (at - 1) >> 2).due > due:
        above = t.plan(w, (at - 1) >> 2)
        _put(t.plan(w, at), above.due, above.person, above.clock)
        at = (at - 1) >> 2
    _put(t.plan(w, at), due, who, number)
    w.next_due = min(w.next_due, due)
    w.n_planned += 1
    if w.n_planned > w.most_planned:
        w.steps, w.pause = 0, -math.inf


@internal_inlined
def _remove_first(w: Record) -> None:
    w.n_planned -= 1
    last = t.plan(w, w.n_planned)
    due, who, number = last.due, last.person, last.clock
    last.due = math.inf
    at = 0
    while 4 * at + 1 < w.n_planned:
        one, other = 4 * at + 1, 4 * at + 3
        one += t.plan(w, one + 1).due < t.plan(w, one).due
        other += t.plan(w, other + 1).due < t.plan(w, other).due
        least = one + (other - one) * (t.plan(w, other).due < t.plan(w, one).due)
        below = t.plan(w, least)
        if below.due >= due:
            break
        _put(t.plan(w, at), below.due, below.person, below.clock)
        at = least
    if w.n_planned:
        _put(t.plan(w, at), due, who, number)
    w.next_due = t.plan(w, 0).due
