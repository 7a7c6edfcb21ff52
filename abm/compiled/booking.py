"""What a replicate leaves behind: counts and events at the reporting times, and who infected whom."""

from typing import NamedTuple

import numpy as np

from abm.compiled.cells import EXTRA_CELLS, Cells
from abm.compiled.channels import Table
from abm.compiled.meetings import Meetings, Record
from stimix.mixing.base import MET
from stimix.model.rules import INFECTION, NONE, Infections
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.plumbing.jit import internal, internal_inlined
from stimix.results.batch import INFLOW, OUTFLOW

LOG = np.dtype(
    [
        ("time", "f8"),
        ("source", "u4"),  # a person's number
        ("target", "u4"),
        ("source_group", "i2"),  # -1 for an infection from outside
        ("target_group", "i2"),
        ("event", "i4"),
    ],
    align=True,
)
U = np.uint64


class Output(NamedTuple):
    """One replicate's share of a `Ledger`, and `Rules.splits`."""

    times: Floats
    counts: Ints
    events: Ints
    flows: Ints
    mixing_time: Floats
    splits: Bools


@internal_inlined
def book(
    output: Output, row: int, event: int, group: int, flow: int, origin: int, target: int, count: int
) -> None:
    """Count events in the interval that ends at the reporting time ``row``."""
    output.events[U(row), U(event), U(group)] += count
    if origin < output.flows.shape[2]:
        output.flows[OUTFLOW, U(flow), U(origin)] += count
    if target < output.flows.shape[2]:
        output.flows[INFLOW, U(flow), U(target)] += count


@internal_inlined
def book_splits(output: Output, row: int, event: int, group: int, layer: int, giver: int, count: int) -> None:
    """Count infections by a partner under the splits that they belong to."""
    for split in range(output.splits.shape[3]):
        if output.splits[event, layer, giver, split]:
            output.events[row, len(output.splits) + split, group] += count


@internal
def book_tallies(table: Table, cells: Cells, infections: Infections, output: Output, row: int) -> None:
    """Book the events that the channels have counted."""
    for index in range(len(table.channels)):
        channel = table.channels[index]
        if channel.tally == 0:
            continue
        if index < len(table.moves):
            event, group, flow = table.moves[index, 0], table.moves[index, 1], table.moves[index, 2]
        else:
            event, group, flow = infections.event[channel.infection], cells[channel.origin].group, INFECTION
            book_splits(output, row, event, group, channel.layer, channel.catalyst, channel.tally)
        if event != NONE:
            book(output, row, event, group, flow, channel.origin, channel.target, channel.tally)
        channel.tally = 0


@internal
def report(
    clock: Record, until: float, table: Table, cells: Cells, infections: Infections, output: Output
) -> float:
    """Record the reporting times up to ``until``, and return the next."""
    while clock.report < len(output.times) and output.times[clock.report] <= until:
        book_tallies(table, cells, infections, output, clock.report)
        for cell in range(len(cells) - EXTRA_CELLS):
            output.counts[clock.report, cell] = cells[cell].people
        clock.report += 1
    return output.times[clock.report] if clock.report < len(output.times) else np.inf


@internal_inlined
def note_mixing(clock: Record, time: float, meetings: Meetings, output: Output) -> None:
    """Add up the time since the last call under each layer's status, unless that is MET."""
    for index in range(len(meetings.layers)):
        if meetings.layers[index].status != MET:
            output.mixing_time[index, meetings.layers[index].status - 1] += time - clock.mixed_at
    clock.mixed_at = time
