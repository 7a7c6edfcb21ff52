"""The kernel for instantaneous partnerships: exact, by rejection against bounds that rarely change.

Candidates arrive at the sum of the channels' bounds. One picks a channel from the alias table and a
place below the origin's cap. It becomes an event if somebody stands in that place, who is then the
person affected, and if a second draw falls below the true rate. That rate is worked out only if the draw
falls between its lower and its upper bound (after Thanh, Priami and Zunino 2014). So a candidate costs the
same whatever the number of groups. Partnerships that do not transmit are never drawn.

The bounds hold while the cells, the totals of mixing and the tallies of people stay within ``width``
standard deviations, and for a ``horizon`` of time. Wide bounds waste candidates and narrow ones need many
tables, so both follow the run, to keep the two costs alike. They bear on speed alone.
"""

import numpy as np
from numpy.typing import NDArray

from abm.compiled.booking import Output, book_tallies, note_mixing, report
from abm.compiled.candidates import PeriodArrays
from abm.compiled.cells import NO_GROUP, POPULATION, Cells, find_calm, make_moves, set_caps
from abm.compiled.channels import bound_channels
from abm.compiled.events import MIXING_FAILED, VALUE_FAILED, People, run_events
from abm.compiled.meetings import Meetings, Record, bound_links, forget, refill, set_activity
from abm.compiled.varying import NOW, Varying, bound_values, count_tallies, evaluate, vary
from abm.compiled.widths import FEWEST_TABLES, FIRST_BOX, FIRST_WIDTH, MOST_WASTE, adapt, adapt_box
from stimix.formulas.program import SOUND
from stimix.plumbing.arrays import Ints
from stimix.plumbing.jit import compiled_bare, internal_inlined

FINISHED, NEEDS_ROOM, NEEDS_LOG, HALTED = range(MIXING_FAILED + 1, MIXING_FAILED + 5)
"""What `run_period` returns, besides VALUE_FAILED and MIXING_FAILED."""

CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("end", "f8"),  # of the period
        ("mixed_at", "f8"),  # when the time under each status of mixing was last added up
        ("sound_at", "f8"),  # when the table was set, and every value was in its range
        ("report", "i8"),  # the index of the next reporting time
        ("events", "i8"),
        ("booked", "i8"),  # the events up to the last booking between reporting times
        ("next_person", "i8"),
        ("pending", "i8"),  # the moves that are yet to be made in the members
        ("logged", "i8"),
        ("max_people", "i8"),
        ("max_events", "i8"),
        ("failed", "i8"),  # the check of a value that ended the run
        ("width", "f8"),
        ("box", "f8"),  # the width for totals and tallies, over that for cells
        ("horizon", "f8"),
        ("rate", "f8"),  # of candidates
        ("left", "i8"),  # events until the table is set anew in any case
        ("waste", "i8"),  # since the table was set, in units of one rejected candidate
        ("most_waste", "i8"),
        ("evaluation", "i8"),  # the cost of working out the values, in the same units
        ("tables", "i8"),  # so far in this period
        ("links_age", "i8"),  # the tables since the links were bounded
        ("fresh", "?"),  # the period has just begun
        ("outgrown", "?"),  # a cell has passed its cap
        ("boxed_in", "?"),  # a total or a tally has left its bounds
        ("drifted", "?"),  # M must be filled anew before the next event
        ("careful", "?"),  # a value could leave its range while the people stay within their bounds
        ("unchecked", "?"),  # and a small count of people has changed
        ("resizes", "?"),  # in this period, some event changes a group's active people
        ("both_ways", "?"),  # and some act can infect both partners
        ("outcomes_vary", "?"),  # and what an infecting act leads to depends on varying values
    ],
    align=True,
)


@internal_inlined
def _begin(clock: Record, cells: Cells, meetings: Meetings, varying: Varying, span: float) -> None:
    """Begin a period."""
    clock.mixed_at = clock.sound_at = clock.time
    clock.width, clock.horizon = FIRST_WIDTH, span / FEWEST_TABLES
    clock.box = FIRST_BOX
    clock.tables = 0
    clock.evaluation = 2 + varying.code[0] // 12
    meetings.sizes[:] = 0.0
    forget(meetings)
    for cell in cells:
        cell.arrivals, cell.calm = 0.1 + len(cells) * cell.people / (1 + cells[POPULATION].people), 0.0
        if cell.group != NO_GROUP:
            meetings.sizes[NOW, cell.group] += cell.people
    count_tallies(varying, cells)


@compiled_bare
def run_period(
    clocks: NDArray[np.void], people: People, period: PeriodArrays, output: Output, stop: Ints
) -> int:
    """Run to the period's end, or until something is needed. Calling again goes on as if without a break."""
    table, meetings, infections, varying = period
    clock = clocks[0]
    cells, times = people.cells, output.times
    span = times[-1] - times[0]
    size = len(table.channels) + len(table.members)
    # What it costs to set a table, in rejected candidates. Costly links are bounded for several tables.
    cost = 30 + (size + len(cells) + varying.code[0]) // 4
    links = len(meetings.links) + len(meetings.terms) // 2
    active = len(varying.held) > 0  # whether some activity varies
    for layer in meetings.layers:
        active |= layer.moving
    lifetime = 1 if active else min(1 + 3 * links // cost, 4)
    cost += links // lifetime
    if clock.fresh:
        _begin(clock, cells, meetings, varying, span)
        report(clock, clock.time, table, cells, infections, output)

    while clock.time < clock.end:
        clock.left = 20_000 + 20 * size
        clock.most_waste = MOST_WASTE * cost
        if stop[0] or cells[POPULATION].people > clock.max_people or clock.events > clock.max_events:
            return HALTED
        if len(people.log) and clock.logged + clock.left + 1 > len(people.log):
            return NEEDS_LOG
        if not set_caps(cells, clock.width):
            return NEEDS_ROOM
        box = clock.width * clock.box
        until = min(clock.end, clock.time + clock.horizon) if len(varying.breaks) else clock.end
        if vary(varying):
            everyone = cells[POPULATION].people
            clock.failed, until = bound_values(varying, clock.time, until, box, span, everyone)
            if clock.failed != SOUND:
                return VALUE_FAILED
        clock.sound_at = clock.time
        note_mixing(clock, clock.time, meetings, output)
        changed = (clock.fresh or active) and (set_activity(meetings, varying.values) or clock.fresh)
        if changed and (clock.fresh or len(varying.held)) and not refill(meetings)[0]:
            return MIXING_FAILED
        if changed or clock.boxed_in or (clock.resizes and clock.links_age >= lifetime):
            bound_links(meetings, box * clock.resizes)
            clock.links_age = 0
        clock.fresh = False
        clock.rate = bound_channels(table, cells, meetings, infections, varying.values)

        reason = run_events(clock, until, people, period, output)
        make_moves(clock, people.moves, people.members)
        if reason in (VALUE_FAILED, MIXING_FAILED):
            return reason
        if clock.events > clock.booked + 2**30 and clock.report < len(times):  # before a tally overflows
            book_tallies(table, cells, infections, output, clock.report)
            clock.booked = clock.events
        adapt(clock, reason, cost, span)
        adapt_box(clock)
        clock.tables += 1
        clock.links_age += 1
        if clock.tables < 16 or clock.tables % 4 == 0:
            find_calm(cells)

    note_mixing(clock, clock.end, meetings, output)
    if clock.report < len(times):
        book_tallies(table, cells, infections, output, clock.report)
    clock.failed = evaluate(varying.code, varying.values[NOW], np.nextafter(clock.end, -np.inf))
    return FINISHED if clock.failed == SOUND else VALUE_FAILED
