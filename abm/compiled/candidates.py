"""Drawing candidates, and deciding the infections among them that a channel's bounds leave open."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiled import alias, random
from abm.compiled.cells import Cells
from abm.compiled.channels import CATCHING, GIVING, POOLED, Table
from abm.compiled.meetings import Meetings, Record, meeting_rate, moving_rate, transmission_slot
from abm.compiled.varying import HIGH, LOW, NOW, Varying, evaluate, vary
from stimix.formulas.program import SOUND
from stimix.model import acts
from stimix.model.rules import NONE, Infections
from stimix.plumbing.jit import internal, internal_inlined

signed: Any = np.int64  # Numba takes the mixture of a signed and an unsigned number for a float
U = np.uint64
MOST_DRAWN = 64  # at a time
CANDIDATE = np.dtype(
    [
        ("wait", "f8"),  # since the one before, in units of the mean
        ("place", "f8"),  # it comes to nothing unless the origin has more people than this
        ("level", "f8"),  # and the catalyst more than this, counting its extra
        ("bound", "f8"),  # on the rate per person of each
        ("channel", "u4"),
        ("origin", "u4"),
        ("catalyst", "u4"),
        ("extra", "u4"),
    ],
    align=True,
)


class PeriodArrays(NamedTuple):
    """The rules in force, as a `Layout` has them."""

    table: Table
    meetings: Meetings
    infections: Infections
    varying: Varying


Outcome = tuple[int, int, int]
"""The person's new cell; what the giver catches in turn, or NONE, or DROPPED; and the giver's new cell."""


@internal
def draw_candidates(drawn: NDArray[np.void], words: random.Words, table: Table, cells: Cells) -> None:
    """Fill ``drawn``. Candidates depend on the bounds alone, so many can wait for memory at the same time."""
    state = random.load(words)
    pooled = 0
    count = len(table.channels)
    for index in range(len(drawn)):
        candidate = drawn[index]
        candidate.wait, state = random.exponential(state)
        candidate.bound, state = random.uniform(state)
        candidate.place, state = random.uniform(state)
        candidate.level, state = random.uniform(state)
    for index in range(len(drawn)):  # the shorter a loop, the more of its waits overlap
        drawn[index].channel = alias.draw(table.columns, 0, count, drawn[index].bound)
    for index in range(len(drawn)):
        candidate = drawn[index]
        channel = table.channels[candidate.channel]
        candidate.origin, candidate.catalyst = channel.origin, channel.catalyst
        candidate.extra, candidate.bound = channel.extra, channel.high
        table.stack[U(pooled)] = index
        pooled += channel.kind == POOLED
    for each in range(pooled):
        candidate = drawn[U(table.stack[each])]
        channel = table.channels[candidate.channel]
        catchers, givers = table.pools[channel.pools[CATCHING]], table.pools[channel.pools[GIVING]]
        u, state = random.uniform(state)
        candidate.origin = alias.draw(table.member_columns, catchers.first, catchers.count, u)
        u, state = random.uniform(state)
        candidate.catalyst = alias.draw(table.member_columns, givers.first, givers.count, u)
    for each in range(pooled):
        candidate = drawn[U(table.stack[each])]
        catcher, giver = table.members[candidate.origin], table.members[candidate.catalyst]
        candidate.origin, candidate.catalyst, candidate.extra = catcher.cell, giver.cell, giver.extra
        candidate.bound *= catcher.weight * giver.weight
    for index in range(len(drawn)):
        candidate = drawn[index]
        candidate.place *= cells[candidate.origin].cap
        candidate.level *= cells[candidate.catalyst].cap + candidate.extra
    random.store(words, state)


@internal
def update_values(clock: Record, varying: Varying) -> bool:
    """Bring the varying values to this moment. False if one has left its range, which ends the run."""
    clock.failed = evaluate(varying.code, varying.values[NOW], clock.time)
    return clock.failed == SOUND


@internal_inlined
def transmits(clock: Record, candidate: Record, channel: Record, cells: Cells, period: PeriodArrays) -> bool:
    """Whether the candidate's level lies below the true rate. If so, the values are fit for `outcomes`."""
    _, meetings, infections, varying = period
    catcher, giver = U(candidate.origin), U(candidate.catalyst)
    i, j = cells[catcher].group, cells[giver].group
    givers = float(cells[giver].people - (catcher == giver))
    if givers <= 0:
        return False
    if i == j:
        givers *= meetings.sizes[NOW, U(i)] / (meetings.sizes[NOW, U(i)] - 1)
    layer = meetings.layers[channel.layer]
    least, most = meeting_rate(meetings, channel.layer, meetings.links[channel.link], i, j)
    slot = U(transmission_slot(meetings, layer, i, j))
    act = channel.infection, catcher, giver
    now, low, high = varying.values[NOW], varying.values[LOW], varying.values[HIGH]
    needed = candidate.level * candidate.bound
    if not needed < givers * most * acts.chance(infections, high, high[slot], *act):
        return False
    if not (vary(varying) and needed >= givers * least * acts.chance(infections, low, low[slot], *act)):
        return not clock.outcomes_vary or update_values(clock, varying)
    clock.waste += clock.evaluation
    if not update_values(clock, varying):
        return False
    rate = moving_rate(meetings, channel.layer, now, i, j) if layer.moving else most
    return needed < givers * rate * acts.chance(infections, now, now[slot], *act)


@internal_inlined
def outcomes(
    clock: Record, candidate: Record, cells: Cells, period: PeriodArrays, words: random.Words
) -> Outcome:
    """What an act that `transmits` leads to."""
    table, meetings, infections, varying = period
    channel = table.channels[candidate.channel]
    catcher, giver = signed(candidate.origin), signed(candidate.catalyst)
    now = varying.values[NOW]
    u = 0.0
    if infections.share_slot.shape[2] > 1:
        u = random.one_uniform(words)
    target = acts.outcome(infections, now, channel.infection, U(catcher), u)
    returned, giver_target = NONE, giver
    if clock.both_ways:
        u = random.one_uniform(words)
        layer = meetings.layers[channel.layer]
        slot = transmission_slot(meetings, layer, cells[giver].group, cells[catcher].group)
        returned, giver_target = acts.other_way(infections, now, now[slot], giver, catcher, u)
    return target, returned, giver_target
