"""What a replicate leaves behind: its share of the `Ledger`, and the rows of a `History`."""

import math

from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Record
from abm.compiled.partnered.tables import MARGIN
from abm.history import IMPORTED
from stimix.mixing.base import COMPROMISE, FALLBACK
from stimix.model.rules import FLOWS, NONE
from stimix.plumbing.jit import internal, internal_inlined
from stimix.results.ledger import PARTNERSHIP_EVENTS

_FLOWS, _PARTNERSHIP_EVENTS = len(FLOWS), len(PARTNERSHIP_EVENTS)


@internal_inlined
def count_event(w: Record, event: int, group: int) -> None:
    t.event_counts(w)[(w.report * w.n_events + event) * w.n_groups + group] += 1


@internal_inlined
def count_splits(w: Record, event: int, group: int, layer: int, giver: int) -> None:
    """Count an infection from a giver's cell under the splits that it belongs to."""
    first = ((event * w.n_layers + layer) * w.n_cells + giver) * w.n_splits
    for split in range(w.n_splits):
        if t.splits(w)[first + split]:
            count_event(w, w.n_events - w.n_splits + split, group)


@internal_inlined
def count_flow(w: Record, direction: int, flow: int, cell: int) -> None:
    if flow != NONE:
        t.flows(w)[(direction * _FLOWS + flow) * w.n_cells + cell] += 1


@internal_inlined
def count_in_layer(w: Record, layer: Record, kind: int, group: int) -> None:
    """Count one of PARTNERSHIP_EVENTS."""
    row = (w.report * w.n_lasting + layer.in_ledger) * _PARTNERSHIP_EVENTS + kind
    t.partnership_counts(w)[row * w.n_groups + group] += 1


@internal
def count_mixing_time(w: Record) -> None:
    """Add up the time since the last call for which a layer's mixing has not been as asked."""
    for index in range(w.n_layers):
        status = t.meetings(t.layer(w, index)).layers[0].status
        if COMPROMISE <= status <= FALLBACK:
            t.mixing_time(w)[2 * index + status - COMPROMISE] += w.time - w.mixed_at
    w.mixed_at = w.time


@internal
def report(w: Record, until: float) -> float:
    """Record the reporting times up to ``until``, and return the next."""
    while w.report < w.n_times and t.times(w)[w.report] <= until:
        for cell in range(w.n_cells):
            t.counts(w)[w.report * w.n_cells + cell] = t.roster(w, cell).people
        for index in range(w.n_layers * w.counts_partners):
            layer = t.layer(w, index)
            roster = t.roster(w, layer.ongoing)
            first = (w.report * w.n_lasting + layer.in_ledger) * w.n_cells
            for place in range(roster.people):
                partnership = t.partnership(w, t.members(w)[roster.first + place])
                a, b = t.person(w, partnership.person[0]).cell, t.person(w, partnership.person[1]).cell
                t.partners(w)[(first + a) * w.n_cells + b] += 1
                t.partners(w)[(first + b) * w.n_cells + a] += 1
        w.report += 1
    return t.times(w)[w.report] if w.report < w.n_times else math.inf


@internal_inlined
def _take_row(w: Record) -> None:
    w.spare_rows -= 1
    if w.spare_rows < 2 * MARGIN + w.most_counted:
        w.steps, w.pause = 0, -math.inf


@internal
def note_status(w: Record, who: int, group: int, state: int) -> None:
    row = t.status_row(w, w.n_recorded_statuses)
    row.time, row.person, row.group, row.state = w.time, t.identity(w, who).number, group, state
    w.n_recorded_statuses += 1
    _take_row(w)


@internal
def note_partnership(w: Record, layer: int, a: int, b: int, end: float) -> None:
    """Add the row of a partnership that begins now."""
    row = t.partnership_row(w, w.n_recorded_partnerships)
    row.person, row.partner = t.identity(w, a).number, t.identity(w, b).number
    row.person_group = t.cell(w, t.person(w, a).cell).group
    row.partner_group = t.cell(w, t.person(w, b).cell).group
    row.layer, row.start, row.end = layer, w.time, end
    w.n_recorded_partnerships += 1
    _take_row(w)


@internal
def note_transmission(w: Record, event: int, layer: int, catcher: int, giver: int) -> None:
    """``layer`` and ``giver`` may be IMPORTED."""
    row = t.transmission_row(w, w.n_recorded_transmissions)
    row.time, row.layer, row.infection, row.target = w.time, layer, event, t.identity(w, catcher).number
    row.source = IMPORTED if giver == IMPORTED else t.identity(w, giver).number
    w.n_recorded_transmissions += 1
    _take_row(w)


@internal
def note_notification(w: Record, event: int, partner: int, before: Record, after: Record) -> None:
    row = t.notification_row(w, w.n_recorded_notifications)
    row.time, row.person, row.partner, row.event = w.time, w.notifier, t.identity(w, partner).number, event
    row.infected, row.before, row.after = before.infected, before.state, after.state
    w.n_recorded_notifications += 1
    _take_row(w)
