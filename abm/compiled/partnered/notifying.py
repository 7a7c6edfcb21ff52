"""Partner notification, and the memory of former partners that a look-back needs."""

import math

from abm.compiled.partnered import booking, clocks, stocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Record
from abm.compiled.partnered.tables import MARGIN, NO_END
from abm.compiled.random import one_uniform
from abm.compiled.varying import NOW
from stimix.model.rules import TRANSITION
from stimix.plumbing.jit import internal


@internal
def remember(w: Record, layer: int, a: int, b: int, time: float) -> None:
    """Keep the latest partnership to end, and forget those that no look-back reaches."""
    last = w.formers_room - 1  # the room is a power of two
    while w.oldest_former < w.n_formers and t.former(w, w.oldest_former & last).time < time - w.look_back:
        w.oldest_former += 1
    former = t.former(w, w.n_formers & last)
    former.time, former.layer = time, layer
    for side in range(2):
        who = b if side else a
        identity = t.identity(w, who)
        former.person[side], former.number[side], former.earlier[side] = who, identity.number, identity.latest
        identity.latest = 2 * w.n_formers + side
    w.n_formers += 1
    if w.n_formers - w.oldest_former + MARGIN > w.formers_room:
        w.steps, w.pause = 0, -math.inf


@internal
def reach_partners(w: Record, notification: int, who: int) -> None:
    """List the partners whom a person reaches. The values must be up to date."""
    group = t.cell(w, t.person(w, who).cell).group
    layers = notification * w.n_layers
    chance = t.varying(w).values[NOW, t.chance_slots(w)[notification * w.n_groups + group]]
    w.notice += 1
    w.notifier, w.notification = t.identity(w, who).number, notification
    for index in range(w.n_layers):
        end = t.seat(w, who, index).end if t.notified_layers(w)[layers + index] else NO_END
        while end != NO_END:
            _try_to_reach(w, t.partnership(w, end >> 1).person[1 - (end & 1)], chance)
            end = t.partnership(w, end >> 1).after[end & 1]
    end = t.identity(w, who).latest
    since = w.time - t.rule(w, notification).look_back
    while end >> 1 >= w.oldest_former:
        former, other = t.former(w, (end >> 1) & (w.formers_room - 1)), 1 - (end & 1)
        if former.time <= since:
            break
        present = t.identity(w, former.person[other]).number == former.number[other]
        if present and t.notified_layers(w)[layers + former.layer]:
            _try_to_reach(w, former.person[other], chance)
        end = former.earlier[end & 1]


@internal
def _try_to_reach(w: Record, partner: int, chance: float) -> None:
    identity = t.identity(w, partner)
    if identity.notice != w.notice and one_uniform(t.words(w)) < chance:
        reached = t.reached(w, w.n_reached)
        reached.person, reached.group = partner, t.cell(w, t.person(w, partner).cell).group
        w.n_reached += 1
        w.pause = -math.inf
    identity.notice = w.notice


@internal
def notify_next(w: Record) -> None:
    """Let one of those reached act on it. They go one by one, so that room can be made in between."""
    w.n_reached -= 1
    reached, rule = t.reached(w, w.n_reached), t.rule(w, w.notification)
    partner = reached.person
    origin = t.person(w, partner).cell
    target = t.notified_targets(w)[w.notification * w.n_cells + origin]
    before = t.cell(w, origin)
    booking.count_event(w, rule.event, reached.group)
    if before.infected:
        booking.count_event(w, rule.infected_event, reached.group)
    if w.recording:
        booking.note_notification(w, rule.event, partner, before, t.cell(w, target))
    if target != origin:
        stocks.move(w, partner, target, TRANSITION)
    if w.n_clocks:
        clocks.restart(w, partner, rule.event)
