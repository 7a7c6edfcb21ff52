"""Keeping the lists as people arrive, move, pair, part and leave."""

import math

from abm.compiled.meetings import resize
from abm.compiled.partnered import booking, clocks
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Record
from abm.compiled.partnered.tables import NO_END
from abm.compiled.varying import shift_tallies
from abm.history import GONE
from stimix.model.rules import NONE, TURNOVER
from stimix.plumbing.jit import internal, internal_inlined
from stimix.results.batch import INFLOW, OUTFLOW


@internal_inlined
def everyone(w: Record) -> Record:
    """The roster that counts the population."""
    return t.roster(w, w.n_rosters - 1)


@internal_inlined
def _grow(w: Record, roster: Record) -> None:
    roster.people += 1
    if roster.people > roster.cap:
        w.outgrown, w.pause = True, -math.inf


@internal_inlined
def _enlist(w: Record, index: int, item: int) -> int:
    """Add to a roster, and return the place."""
    roster = t.roster(w, index)
    place = roster.people
    t.members(w)[roster.first + place] = item
    _grow(w, roster)
    return place


@internal_inlined
def _strike(w: Record, index: int, place: int) -> int:
    """Fill a place with the roster's last member, who is returned so as to be told."""
    roster = t.roster(w, index)
    roster.people -= 1
    last = t.members(w)[roster.first + roster.people]
    t.members(w)[roster.first + place] = last
    return last


@internal
def _change_available(w: Record, index: int, who: int, cell: int, change: int) -> None:
    """Add a person of a cell to those who can form a partnership in a layer, or with −1 take them off."""
    layer, group = t.layer(w, index), t.cell(w, cell).mixes_in
    if group == NONE or t.step(layer, cell).formed == NONE:
        return
    seat = t.seat(w, who, index)
    if change > 0:
        seat.place = _enlist(w, layer.available + group, who)
    else:
        t.seat(w, _strike(w, layer.available + group, seat.place), index).place = seat.place
    inside, drifted = resize(t.meetings(layer), group, float(change))
    if drifted | (not inside):
        layer.drifted |= drifted
        w.outgrown |= not inside
        w.pause = -math.inf


@internal
def _shift_tallies(w: Record, origin: int, target: int) -> None:
    inside, small = shift_tallies(t.varying(w), origin, target)
    if (small & w.careful) | (not inside):
        w.unchecked |= small & w.careful
        w.outgrown |= not inside
        w.pause = -math.inf


@internal_inlined
def newcomer(w: Record) -> int:
    """The row of a new person, who is outside until moved."""
    who = w.free_person
    if who == NONE:
        who = w.people_used
        w.people_used += 1
    else:
        w.free_person = t.person(w, who).place
    identity = t.identity(w, who)
    t.person(w, who).cell = w.n_cells
    identity.number = w.next_number
    identity.latest = NONE
    w.next_number += 1
    _grow(w, everyone(w))
    return who


@internal_inlined
def part_from_all(w: Record, who: int) -> None:
    """End the partnerships of one who is about to leave."""
    for index in range(w.n_layers):
        seat = t.seat(w, who, index)
        while seat.end != NO_END:
            partner = t.partnership(w, seat.end >> 1).person[1 - (seat.end & 1)]
            part(w, index, seat.end >> 1)
            recount(w, t.layer(w, index), partner, -1)


@internal_inlined
def recount(w: Record, layer: Record, who: int, change: int) -> None:
    """Move a person to the level of one partner more in a layer, or with −1 one fewer."""
    if layer.counted:
        step = t.step(layer, t.person(w, who).cell)
        move(w, who, int(step.formed if change > 0 else step.parted), TURNOVER)


@internal
def move(w: Record, who: int, target: int, flow: int) -> None:
    """Put a person in a cell, with their partnerships. To go to the one outside, they must have none."""
    person = t.person(w, who)
    origin = person.cell
    leaves = target == w.n_cells
    before, after = t.cell(w, origin), t.cell(w, target)
    if origin != w.n_cells:
        t.person(w, _strike(w, origin, person.place)).place = person.place
        booking.count_flow(w, OUTFLOW, flow, origin)
    if not leaves:
        person.place = _enlist(w, target, who)
        booking.count_flow(w, INFLOW, flow, target)
    for index in range(w.n_layers):
        layer, seat = t.layer(w, index), t.seat(w, who, index)
        if before.mixes_in != after.mixes_in and not (layer.monogamous and seat.end != NO_END):
            _change_available(w, index, who, origin, -1)
            _change_available(w, index, who, target, 1)
        end = seat.end if before.stage != after.stage else NO_END
        while end != NO_END:
            partnership = t.partnership(w, end >> 1)
            assess(w, layer, end >> 1, target, t.person(w, partnership.person[1 - (end & 1)]).cell)
            end = partnership.after[end & 1]
    person.cell = target
    if w.tallied:
        _shift_tallies(w, origin, target)
    if w.n_clocks and not w.fresh:
        clocks.follow(w, who, origin, target)
    if w.recording and (before.group != after.group or before.state != after.state):
        booking.note_status(w, who, before.group if leaves else after.group, GONE if leaves else after.state)
    if leaves:
        person.place = w.free_person
        w.free_person = who
        t.identity(w, who).number = NONE
        everyone(w).people -= 1


@internal_inlined
def at_risk(w: Record, one: int, other: int) -> bool:
    """Whether an act between people of these cells could transmit."""
    return t.risky(w)[t.cell(w, one).stage * w.n_stages + t.cell(w, other).stage] != 0


@internal_inlined
def _drop_risk(w: Record, layer: Record, partnership: Record) -> None:
    if partnership.risky_place != NONE:
        last = _strike(w, layer.risky, partnership.risky_place)
        t.partnership(w, last).risky_place = partnership.risky_place
        partnership.risky_place = NONE


@internal_inlined
def assess(w: Record, layer: Record, index: int, one: int, other: int) -> None:
    """Keep a partnership of these two cells on the risky roster just while an act could transmit."""
    partnership = t.partnership(w, index)
    if not at_risk(w, one, other):
        _drop_risk(w, layer, partnership)
    elif partnership.risky_place == NONE:
        partnership.risky_place = _enlist(w, layer.risky, index)


@internal_inlined
def are_partners(w: Record, layer: int, a: int, b: int) -> bool:
    end = t.seat(w, a, layer).end * (t.seat(w, b, layer).end != NO_END)
    while end != NO_END and t.partnership(w, end >> 1).person[1 - (end & 1)] != b:
        end = t.partnership(w, end >> 1).after[end & 1]
    return end != NO_END


@internal_inlined
def pair(w: Record, index: int, a: int, b: int) -> None:
    """Begin a partnership in a lasting layer."""
    row = w.free_partnership
    if row == NONE:
        row = w.partnerships_used
        w.partnerships_used += 1
    else:
        w.free_partnership = t.partnership(w, row).place
    partnership, layer = t.partnership(w, row), t.layer(w, index)
    partnership.place = _enlist(w, layer.ongoing, row)
    partnership.risky_place = NONE
    for side in range(2):
        who = b if side else a
        seat, cell = t.seat(w, who, index), t.cell(w, t.person(w, who).cell)
        first = seat.end
        partnership.person[side], partnership.after[side], partnership.before[side] = who, first, NO_END
        t.partnership(w, first >> 1).before[first & 1] = seat.end = 2 * row + side
        if layer.monogamous:
            _change_available(w, index, who, t.person(w, who).cell, -1)
        if w.keeps_origins:
            origin = t.origin(w, row)
            origin.start, origin.group[side], origin.row = w.time, cell.group, w.n_recorded_partnerships
    assess(w, layer, row, t.person(w, a).cell, t.person(w, b).cell)
    if w.recording:
        booking.note_partnership(w, index, a, b, math.inf)


@internal_inlined
def part(w: Record, index: int, row: int) -> None:
    """End a partnership in a lasting layer."""
    partnership, layer = t.partnership(w, row), t.layer(w, index)
    for side in range(2):
        who, before, after = partnership.person[side], partnership.before[side], partnership.after[side]
        seat = t.seat(w, who, index)
        t.partnership(w, before >> 1).after[before & 1] = after
        t.partnership(w, after >> 1).before[after & 1] = before
        seat.end += (after - seat.end) * (before == NO_END)
        if layer.monogamous:
            _change_available(w, index, who, t.person(w, who).cell, 1)
    _drop_risk(w, layer, partnership)
    t.partnership(w, _strike(w, layer.ongoing, partnership.place)).place = partnership.place
    partnership.place = w.free_partnership
    w.free_partnership = row
    if w.recording:
        t.partnership_row(w, t.origin(w, row).row).end = w.time
