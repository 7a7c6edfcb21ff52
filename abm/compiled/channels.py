"""The kinds of candidate event, and the table of their bounds.

A channel's candidates arrive at the rate ``high`` times the caps of its origin and its catalyst. A MOVE is a
row of the model's moves. A PAIR is one infection in one layer, from one cell to another. Where there would be
too many of those, a POOLED channel stands for all between two pools of cells: its candidates draw a cell from
each, and the weights of the two count towards their rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiled import alias
from abm.compiled.cells import Cells
from abm.compiled.meetings import Meetings
from abm.compiled.varying import HIGH, LOW
from stimix.model import acts
from stimix.model.rules import Infections
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.jit import internal, internal_inlined

MOVE, PAIR, POOLED = range(3)
CATCHING, GIVING = range(2)

CHANNEL = np.dtype(
    [
        ("origin", "u4"),  # a cell; the catcher's
        ("catalyst", "u4"),  # the giver's cell, or ONE
        ("target", "u4"),  # a cell; ONE for an exit
        ("slot", "u4"),  # of a move's rate, or of a pair's transmission
        ("low", "f8"),  # a rate per person of each cell, below which a candidate is an event at once
        ("high", "f8"),  # and above which it is none
        ("tally", "i4"),  # events that are yet to be booked
        ("own", "i1"),  # 1 if origin and catalyst are one cell, whose people cannot infect themselves
        ("extra", "i1"),  # Y givers of the catcher's own group count as Y T / (T − 1), at most Y + 1
        ("kind", "u1"),
        ("plain", "?"),  # an infection with one outcome, that cannot go both ways at once
        ("link", "u4"),
        ("layer", "u2"),
        ("infection", "u2"),
        ("pools", "u4", 2),  # by CATCHING or GIVING
        ("share", "f8"),  # of what the pools' ``risk_slots`` give, that bounds the transmission between them
    ],
    align=True,
)
POOL = np.dtype([("first", "i8"), ("count", "i8"), ("total", "f8")], align=True)
MEMBER = np.dtype(
    [
        ("cell", "u4"),
        ("group", "u4"),
        ("slot", "u4"),  # of its susceptible or infectious weight
        ("layer", "u2"),
        ("role", "u1"),
        ("extra", "u1"),  # as for a channel
        ("weight", "f8"),  # the bound on what one of its people adds to the pool
    ],
    align=True,
)
U = np.uint64


class Table(NamedTuple):
    """The channels and the pools, with the alias tables to draw from them."""

    channels: NDArray[np.void]  # the moves come first
    moves: Ints  # for each of those: its event, group and flow
    columns: NDArray[np.void]
    pools: NDArray[np.void]
    members: NDArray[np.void]  # of the pools, end to end
    member_columns: NDArray[np.void]
    risk_slots: (
        Ints  # by layer, role and group; the highest of each role's, multiplied, bound the transmission
    )
    stack: Ints


@internal_inlined
def _bound_pools(table: Table, cells: Cells, meetings: Meetings, high: Floats) -> None:
    for index in range(len(table.members)):
        member = table.members[index]
        risk = 0.0
        for each in range(table.risk_slots.shape[3]):
            risk = max(risk, high[U(table.risk_slots[member.layer, member.role, member.group, each])])
        member.weight = risk * high[member.slot] * meetings.activity[member.layer, HIGH, member.group]
        cap = cells[member.cell].cap
        table.member_columns[index].keep = member.weight * (cap + member.extra * (cap > 0))
    for pool in table.pools:
        if pool.count == 1:
            column = table.member_columns[pool.first]
            pool.total = column.keep  # both its choices are the first, as they were laid out
            continue
        pool.total = alias.build(table.member_columns[pool.first : pool.first + pool.count], table.stack)


@internal
def bound_channels(
    table: Table, cells: Cells, meetings: Meetings, infections: Infections, values: Floats
) -> float:
    """Bound each channel from the bounds on cells, values and links. Returns the rate of candidates."""
    low, high = values[LOW], values[HIGH]
    _bound_pools(table, cells, meetings, high)
    for index in range(len(table.channels)):
        channel = table.channels[index]
        if channel.kind == MOVE:
            channel.low, channel.high = low[channel.slot], high[channel.slot]
            rate = channel.high * cells[channel.origin].cap
        elif channel.kind == PAIR:
            link, activity = meetings.links[channel.link], meetings.activity[channel.layer]
            catcher, giver = cells[channel.origin], cells[channel.catalyst]
            act = channel.infection, channel.origin, channel.catalyst
            least = link.low * activity[LOW, catcher.group] * activity[LOW, giver.group] * channel.plain
            most = link.high * activity[HIGH, catcher.group] * activity[HIGH, giver.group]
            channel.low = least * acts.chance(infections, low, low[channel.slot], *act)
            channel.high = most * acts.chance(infections, high, high[channel.slot], *act)
            rate = channel.high * catcher.cap * (giver.cap + channel.extra) * (giver.cap > channel.own)
        else:
            channel.high = meetings.links[channel.link].high * channel.share
            rate = channel.high * table.pools[channel.pools[CATCHING]].total
            rate *= table.pools[channel.pools[GIVING]].total
        table.columns[index].keep = rate
    return alias.build(table.columns, table.stack)
