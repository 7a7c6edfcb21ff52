"""Setting the bounds from which candidates are drawn, and setting them anew when they cease to hold."""

import math

from abm.compiled import alias
from abm.compiled.cells import set_caps
from abm.compiled.meetings import bound_links, refill, set_activity
from abm.compiled.partnered import booking, candidates, stocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.clocks import update_values
from abm.compiled.partnered.memory import Record, stretch
from abm.compiled.partnered.tables import BATCH, MARGIN, MEETING, MOVING, PARTING
from abm.compiled.varying import HIGH, LOW, bound_values, in_doubt, vary
from abm.compiled.widths import MOST_WASTE, OUTGROWN, TIME_IS_UP, WASTEFUL, adapt
from stimix.formulas.program import SOUND
from stimix.plumbing.jit import internal

HOLDING, NEEDS_ROOM, VALUE_FAILED, MIXING_FAILED = range(4)


@internal
def keep_up(w: Record) -> int:
    """See to whatever the last event has left out of date."""
    if w.failed != SOUND or (w.unchecked and not update_values(w)):
        return VALUE_FAILED
    w.unchecked = False
    for index in range(w.n_layers):
        if t.layer(w, index).drifted and not w.fresh and not _refill(w, t.layer(w, index)):
            return MIXING_FAILED
    if not w.expired:
        wasteful = w.waste > MOST_WASTE * w.cost
        if not (w.outgrown or wasteful or w.time >= w.bounded_until):
            return HOLDING
        adapt(w, OUTGROWN if w.outgrown else WASTEFUL if wasteful else TIME_IS_UP, w.cost, w.span)
        w.expired = True
    everyone = stocks.everyone(w)
    if not set_caps(stretch(t.roster(w, 0), w.n_rosters), w.width) or everyone.cap + MARGIN > everyone.room:
        return NEEDS_ROOM
    return _set(w)


@internal
def _refill(w: Record, layer: Record) -> bool:
    """Fill M anew. False if the framework has failed."""
    booking.count_mixing_time(w)
    answered, bounded = refill(t.meetings(layer))
    layer.drifted = False
    w.outgrown |= not bounded
    return answered


@internal
def _set(w: Record) -> int:
    varying = t.varying(w)
    low, high = varying.values[LOW], varying.values[HIGH]
    varies = vary(varying)
    w.bounded_until = min(w.end, w.time + w.horizon) if len(varying.breaks) else w.end
    if varies:
        people = stocks.everyone(w).people
        w.failed, w.bounded_until = bound_values(varying, w.time, w.bounded_until, w.width, w.span, people)
        if w.failed != SOUND:
            return VALUE_FAILED
    w.careful = varies and in_doubt(varying)
    booking.count_mixing_time(w)
    stack = stretch(t.stack(w), w.n_columns)
    first = w.n_channels - 3 * w.n_layers
    for index in range(w.n_layers):
        layer = t.layer(w, index)
        meetings = t.meetings(layer)
        changed = (w.fresh or varies) and set_activity(meetings, varying.values)
        if (w.fresh or (changed and len(varying.held))) and not _refill(w, layer):
            return MIXING_FAILED
        if w.fresh or layer.acts_vary:
            layer.chance = _bound_chance(w, layer)
        bound_links(meetings, w.width)
        rate = _bound_meetings(w, layer)
        t.channel(w, first + 3 * index).rate = rate if layer.lasting else rate * layer.chance
        layer.harmless_rate = 0.0 if layer.lasting else rate * (1 - layer.chance)
        layer.harmless_due = math.inf
        if (layer.remembered or w.recording) and not w.resting:
            await_harmless(w, layer)
    for index in range(w.n_channels):
        channel = t.channel(w, index)
        if channel.kind == MOVING:
            channel.rate, channel.sure = high[channel.slot], low[channel.slot] / high[channel.slot]
        elif channel.kind != MEETING:
            _bound_partnerships(w, channel)
        t.column(w, index).keep = max(channel.rate, 0.0) * t.roster(w, channel.roster).cap
    w.mean_wait = math.inf if w.resting else 1 / alias.build(stretch(t.column(w, 0), w.n_channels), stack)
    w.sound_at = w.drawn_until = w.time
    w.next = BATCH
    w.waste = 0
    w.fresh = w.expired = w.outgrown = False
    return HOLDING


@internal
def _bound_partnerships(w: Record, channel: Record) -> None:
    """Bound a layer's endings, or its acts that transmit, over all kinds of partnership."""
    layer, values = t.layer(w, channel.layer), t.varying(w).values
    if channel.kind == PARTING:
        channel.rate, channel.sure = layer.most_ending, layer.least_ending / layer.most_ending
        return
    least, layer.most_acts = math.inf, 0.0
    for index in range(layer.n_acts_slots):
        least = min(least, values[LOW, t.acts_slots(layer)[index]])
        layer.most_acts = max(layer.most_acts, values[HIGH, t.acts_slots(layer)[index]])
    channel.rate, channel.sure = layer.most_acts * layer.chance, least / layer.most_acts


@internal
def await_harmless(w: Record, layer: Record) -> None:
    """Draw the time of a layer's next harmless candidate, from the layer's own random stream."""
    if layer.harmless_rate > 0:
        layer.harmless_due = w.time + candidates.exponential(t.words(layer)) / layer.harmless_rate


@internal
def _bound_chance(w: Record, layer: Record) -> float:
    """A bound on the probability that an act transmits, one way or the other."""
    infections, high = t.infections(w), t.varying(w).values[HIGH]
    transmission = weight = 0.0
    for slot in t.meetings(layer).transmission_slot:
        transmission = max(transmission, high[slot])
    for cell in range(w.n_cells):  # the columns serve as room for what a giver of each cell can pass on
        t.column(w, cell).keep = 0.0
    for infection in range(len(infections.event)):
        susceptible = 0.0
        for cell in range(w.n_cells):
            susceptible = max(susceptible, high[infections.susceptible_slot[infection, cell]])
        for cell in range(w.n_cells):
            t.column(w, cell).keep += susceptible * high[infections.infectious_slot[infection, cell]]
            weight = max(weight, t.column(w, cell).keep)
    return min(1.0, transmission * weight * (1 + w.both_ways))


@internal
def _bound_meetings(w: Record, layer: Record) -> float:
    """Set the alias tables of a layer's pools and links, and return the rate of its candidates."""
    meetings, stack = t.meetings(layer), stretch(t.stack(w), w.n_columns)
    for index in range(layer.n_pools):
        pool = t.pool(layer, index)
        for at in range(pool.first, pool.first + pool.count):
            group = t.pool_groups(layer)[at]
            cap = t.roster(w, layer.available + group).cap
            t.pool_column(layer, at).keep = pool.total = meetings.activity[0, HIGH, group] * cap
        if pool.count > 1:
            pool.total = alias.build(stretch(t.pool_column(layer, pool.first), pool.count), stack)
    for index in range(layer.n_links):
        link, route = t.link(layer, index), t.route(layer, index)
        pairs = t.pool(layer, route.pools[0]).total * t.pool(layer, route.pools[1]).total
        t.link_column(layer, index).keep = link.high * (pairs / 2 if link.k == link.m else pairs)
        route.sure = 0.0 if link.apart or meetings.layers[0].moving else link.low / link.high
    return alias.build(stretch(t.link_column(layer, 0), layer.n_links), stack)
