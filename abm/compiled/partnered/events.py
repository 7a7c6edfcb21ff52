"""Deciding whether a candidate is an event, and carrying it out."""

import math
from typing import Any

from abm.compiled.meetings import meeting_rate, moving_rate, transmission_slot
from abm.compiled.partnered import booking, bounds, candidates, clocks, notifying, stocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.candidates import member_at
from abm.compiled.partnered.memory import Record
from abm.compiled.partnered.tables import BATCH, MEETING, MOVING, PARTING
from abm.compiled.random import one_uniform
from abm.compiled.varying import HIGH, LOW, NOW, vary
from abm.compiled.widths import MOST_WASTE
from abm.history import IMPORTED
from stimix.model import acts
from stimix.model.rules import ENTRY, EXIT, INFECTION, NONE
from stimix.plumbing.jit import internal, internal_inlined
from stimix.results.ledger import ACTS, ENDING, FORMING


@internal_inlined
def happen(w: Record, candidate: Record) -> None:
    """Carry out a candidate, if it is an event. Those that are acts share one ending."""
    channel = t.channel(w, candidate.channel)
    index, layer = channel.layer, t.layer(w, channel.layer)
    if channel.kind == MEETING:
        if not _meet(w, layer, candidate, t.words(w)):
            return None
        a, b = member_at(w, candidate, 0), member_at(w, candidate, 1)
        u = one_uniform(t.words(w))
        if not layer.lasting:
            u *= layer.chance
            _pass_by(w, index, a, b)
        elif not layer.monogamous and stocks.are_partners(w, index, a, b):
            return None
        else:
            _count_both(w, layer, FORMING, a, b)
            stocks.pair(w, index, a, b)
            _recount_both(w, layer, a, b, 1)
            if not layer.first_act:
                u = math.inf
    else:
        if candidate.place[0] >= t.roster(w, channel.roster).people:
            return _waste(w, 1)
        item = member_at(w, candidate, 0)
        if candidate.level >= channel.sure and not _passes(w, channel, item, candidate.level):
            return None
        if channel.kind == MOVING:
            return _move(w, channel, item)
        a, b = t.partnership(w, item).person[0], t.partnership(w, item).person[1]
        if channel.kind == PARTING:
            w.events += 1
            _count_both(w, layer, ENDING, a, b)
            if layer.remembered:
                notifying.remember(w, index, a, b, w.time)
            stocks.part(w, index, item)
            return _recount_both(w, layer, a, b, -1)
        u = one_uniform(t.words(w)) * layer.chance
    w.events += 1
    if (u < layer.chance) & stocks.at_risk(w, t.person(w, a).cell, t.person(w, b).cell):
        _act(w, index, a, b, u, channel.kind != MEETING)
    return None


@internal
def end_wait(w: Record) -> None:
    """Carry out the first plan, unless it has lapsed."""
    who, number = clocks.run_out(w)
    if number == NONE:
        return
    place = number * w.n_cells + t.person(w, who).cell
    chosen, last = t.outcomes(w)[place], t.outcomes(w)[place + 1] - 1
    if chosen < last:
        if vary(t.varying(w)) and not clocks.update_values(w):
            return
        values, total = t.varying(w).values, 0.0
        for index in range(chosen, last + 1):
            total += values[NOW, t.channel(w, index).slot]
        point = one_uniform(t.words(w)) * total - values[NOW, t.channel(w, chosen).slot]
        while point >= 0 and chosen < last:
            chosen += 1
            point -= values[NOW, t.channel(w, chosen).slot]
    _move(w, t.channel(w, chosen), who)


@internal
def meet_harmlessly(w: Record, index: int) -> None:
    """Carry out a candidate for an instantaneous partnership that is sure to transmit nothing.

    Only a record or a look-back needs these. They have random numbers of their own and leave the bounds
    alone, so the epidemic is the same whether they are drawn or not.
    """
    layer = t.layer(w, index)
    candidate = t.candidate(w, BATCH)
    waste = w.waste
    candidate.level = one_uniform(t.words(layer))
    candidates.draw_meeting(w, layer, candidate, t.words(layer))
    if _meet(w, layer, candidate, t.words(layer)):
        _pass_by(w, index, member_at(w, candidate, 0), member_at(w, candidate, 1))
    bounds.await_harmless(w, layer)
    w.waste = waste


@internal_inlined
def _waste(w: Record, amount: int) -> None:
    """Count work that narrower bounds would have spared."""
    w.waste += amount
    if w.waste > MOST_WASTE * w.cost:
        w.pause = -math.inf


@internal
def _passes(w: Record, channel: Record, item: int, level: float) -> bool:
    """Whether the rate of a person or a partnership is now above this share of the channel's bound."""
    slot, needed = channel.slot, level * channel.rate
    if channel.kind != MOVING:
        layer, people = t.layer(w, channel.layer), t.partnership(w, item).person
        i, j = t.cell(w, t.person(w, people[0]).cell).group, t.cell(w, t.person(w, people[1]).cell).group
        kind = t.kind(layer, i * w.n_groups + j if layer.n_kinds > 1 else 0)
        # One pair's rate bounds those of all. If that is far too high, `max_events` must still end the run.
        w.events += layer.n_kinds > 1
        if channel.kind == PARTING:
            return needed < kind.ending
        slot, needed = kind.acts_slot, level * layer.most_acts
    values = t.varying(w).values
    if not values[LOW, slot] <= needed < values[HIGH, slot]:
        return needed < values[LOW, slot]
    _waste(w, w.evaluation)
    return clocks.update_values(w) and needed < values[NOW, slot]


@internal_inlined
def _move(w: Record, channel: Record, who: int) -> None:
    if channel.flow == ENTRY:
        who = stocks.newcomer(w)
    if channel.notifies != NONE and (not vary(t.varying(w)) or clocks.update_values(w)):
        notifying.reach_partners(w, channel.notifies, who)
    if channel.event != NONE:
        booking.count_event(w, channel.event, channel.group)
    if w.recording and channel.flow == INFECTION:
        booking.note_transmission(w, channel.event, IMPORTED, who, IMPORTED)
    w.events += 1
    if channel.flow == EXIT:
        stocks.part_from_all(w, who)
    stocks.move(w, who, channel.target, channel.flow)
    if w.n_clocks and channel.event != NONE:
        clocks.restart(w, who, channel.event)


@internal_inlined
def _meet(w: Record, layer: Record, candidate: Record, words: Any) -> bool:
    """Whether two people meet. If so, they stand in the candidate's places."""
    one, other = candidate.roster[0], candidate.roster[1]
    place, other_place = candidate.place[0], candidate.place[1]
    people = t.roster(w, one).people
    if (place >= people) | (other_place >= t.roster(w, other).people):
        _waste(w, 2)
        return False
    if (one == other) & (place == other_place):  # a group meets at M_ii / 2 in all, so take anyone else
        if people < 2:
            _waste(w, 1)
            return False
        candidate.place[1] = (place + 1 + int(one_uniform(words) * (people - 1))) % people
    if candidate.level < t.route(layer, candidate.link).sure or _below_rate(w, layer, candidate):
        return True
    _waste(w, 0 if t.link(layer, candidate.link).apart else 3)
    return False


@internal
def _below_rate(w: Record, layer: Record, candidate: Record) -> bool:
    """Whether people of the candidate's groups now meet at a rate above its share of the bound."""
    meetings, link = t.meetings(layer), t.link(layer, candidate.link)
    i, j = candidate.roster[0] - layer.available, candidate.roster[1] - layer.available
    needed = candidate.level * link.high * meetings.activity[0, HIGH, i] * meetings.activity[0, HIGH, j]
    least, most = meeting_rate(meetings, 0, link, i, j)
    if not least <= needed < most:
        return needed < least
    w.waste += w.evaluation + w.n_groups // 4
    return clocks.update_values(w) and needed < moving_rate(meetings, 0, t.varying(w).values[NOW], i, j)


@internal_inlined
def _count_both(w: Record, layer: Record, kind: int, a: int, b: int) -> None:
    booking.count_in_layer(w, layer, kind, t.cell(w, t.person(w, a).cell).group)
    booking.count_in_layer(w, layer, kind, t.cell(w, t.person(w, b).cell).group)


@internal_inlined
def _recount_both(w: Record, layer: Record, a: int, b: int, change: int) -> None:
    stocks.recount(w, layer, a, change)
    stocks.recount(w, layer, b, change)


@internal_inlined
def _pass_by(w: Record, index: int, a: int, b: int) -> None:
    """Keep an instantaneous partnership for whatever watches them."""
    if w.recording:
        booking.note_partnership(w, index, a, b, w.time)
    if t.layer(w, index).remembered:
        notifying.remember(w, index, a, b, w.time)


@internal_inlined
def _transmission_slot(w: Record, layer: Record, catcher: int, giver: int) -> int:
    meetings = t.meetings(layer)
    return transmission_slot(meetings, meetings.layers[0], t.cell(w, catcher).group, t.cell(w, giver).group)


@internal_inlined
def _chance(w: Record, layer: Record, which: int, catcher: int, giver: int) -> float:
    """The probability that one act infects the catcher's cell, at the values NOW or HIGH."""
    infections = t.infections(w)
    values = t.varying(w).values[which]
    total = 0.0
    transmission = values[_transmission_slot(w, layer, catcher, giver)]
    for infection in range(len(infections.event)):
        total += acts.chance(infections, values, transmission, infection, catcher, giver)
    return total


@internal_inlined
def _caught(w: Record, layer: Record, catcher: int, giver: int, u: float) -> tuple[int, int]:
    values = t.varying(w).values[NOW]
    transmission = values[_transmission_slot(w, layer, catcher, giver)]
    return acts.caught(t.infections(w), values, transmission, catcher, giver, u)


@internal
def _act(w: Record, index: int, a: int, b: int, u: float, later: bool) -> None:
    """One act, which is ``later`` if it is not a partnership's first.

    ``u`` is uniform, and the act transmits just if that is low. So acts beyond the layer's ``chance`` need
    never be drawn.
    """
    layer, one, other = t.layer(w, index), t.person(w, a).cell, t.person(w, b).cell
    if layer.acts_vary:
        if u >= _chance(w, layer, HIGH, one, other) + _chance(w, layer, HIGH, other, one):
            return
        if not clocks.update_values(w):
            return
    forth = _chance(w, layer, NOW, one, other)
    if u >= forth:
        return _one_way(w, index, b, a, other, one, (u - forth) / (1 - forth), later)
    _one_way(w, index, a, b, one, other, u, later)
    if w.both_ways:
        _one_way(w, index, b, a, other, one, one_uniform(t.words(w)), later)
    return None


@internal
def _one_way(
    w: Record, index: int, catcher: int, giver: int, own: int, other: int, u: float, later: bool
) -> None:
    """One direction of an act. ``own`` and ``other`` are the two people's cells as they were before it."""
    infection, target = _caught(w, t.layer(w, index), own, other, u)
    if infection == NONE:
        return
    event, group = t.infections(w).event[infection], t.cell(w, own).group
    booking.count_event(w, event, group)
    booking.count_splits(w, event, group, index, other)
    if later:
        booking.count_in_layer(w, t.layer(w, index), ACTS, group)
    if w.recording:
        booking.note_transmission(w, event, index, catcher, giver)
    stocks.move(w, catcher, target, INFECTION)
    if w.n_clocks:
        clocks.restart(w, catcher, event)
