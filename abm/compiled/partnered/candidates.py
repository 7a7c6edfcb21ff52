"""Drawing candidate events from the bounds.

A candidate is a channel and a place below the cap of its roster, or two places for a meeting. None of that
depends on what has happened since the bounds were set. So candidates are drawn a batch ahead, and the people
whom they are likely to concern are fetched from memory side by side, while earlier events go on.
"""

import math
from typing import Any

from abm.compiled import alias, random
from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Record, prefetch, stretch
from abm.compiled.partnered.tables import BATCH, MEETING, PARTING
from abm.compiled.random import one_uniform
from stimix.plumbing.jit import internal, internal_inlined


@internal_inlined
def exponential(words: Any) -> float:
    drawn, state = random.exponential(random.load(words))
    random.store(words, state)
    return drawn


@internal_inlined
def _choose(first: Record, count: int, words: Any) -> int:
    """A place in the alias table of ``count`` columns that begins with ``first``."""
    return int(alias.draw(stretch(first, count), 0, count, one_uniform(words)))


@internal_inlined
def member(w: Record, roster: int, place: int) -> int:
    return t.members(w)[t.roster(w, roster).first + place]


@internal_inlined
def member_at(w: Record, candidate: Record, side: int) -> int:
    """Who or what stands in a candidate's place, or stood there last: always a row of its table."""
    return member(w, candidate.roster[side], candidate.place[side])


@internal_inlined
def draw_meeting(w: Record, layer: Record, candidate: Record, words: Any) -> None:
    """Fill in a link, and from each of its pools a group and a place among those available."""
    candidate.link = _choose(t.link_column(layer, 0), layer.n_links, words) if layer.n_links > 1 else 0
    for side in range(2):
        pool = t.pool(layer, t.route(layer, candidate.link).pools[side])
        at = pool.first
        if pool.count > 1:
            at += _choose(t.pool_column(layer, at), pool.count, words)
        roster = layer.available + t.pool_groups(layer)[at]
        candidate.roster[side] = roster
        candidate.place[side] = int(one_uniform(words) * t.roster(w, roster).cap)


@internal
def draw(w: Record) -> None:
    """Draw the next batch."""
    w.next = 0
    words = t.words(w)
    time = w.drawn_until
    if w.mean_wait == math.inf:
        t.candidate(w, 0).time = math.inf
        return
    # Three lists, of the candidates for a move, a meeting and a partnership, spare the CPU a guess at each.
    listed = t.sorted_candidates(w)
    moves, meetings, partnerships = 0, BATCH, 2 * BATCH
    state, columns = random.load(words), stretch(t.column(w, 0), w.n_channels)
    for index in range(BATCH):
        wait, state = random.exponential(state)
        time += wait * w.mean_wait
        u, state = random.uniform(state)
        chosen = int(alias.draw(columns, 0, len(columns), u))
        candidate, channel = t.candidate(w, index), t.channel(w, chosen)
        u, state = random.uniform(state)
        candidate.roster[0], candidate.place[0] = channel.roster, int(u * t.roster(w, channel.roster).cap)
        u, state = random.uniform(state)
        candidate.time, candidate.level, candidate.channel = time, u, chosen
        listed[moves] = listed[meetings] = listed[partnerships] = index
        moves += channel.kind < MEETING
        meetings += channel.kind == MEETING
        partnerships += channel.kind >= PARTING
    random.store(words, state)
    w.drawn_until = time
    for at in range(BATCH, meetings):
        candidate = t.candidate(w, listed[at])
        draw_meeting(w, t.layer(w, t.channel(w, candidate.channel).layer), candidate, words)
    _fetch(w, moves, meetings, partnerships)


@internal_inlined
def _fetch(w: Record, moves: int, meetings: int, partnerships: int) -> None:
    """Fetch the rows that a batch is likely to read, given where its three lists end. This changes nothing.

    Each loop takes one step for all, from a person to a partnership or back. So the waits for memory overlap.
    """
    listed, people = t.sorted_candidates(w), t.concerned(w)
    count = moves
    for at in range(2 * BATCH, partnerships):
        prefetch(t.partnership(w, member_at(w, t.candidate(w, listed[at]), 0)))
    for at in range(moves):
        people[at] = member_at(w, t.candidate(w, listed[at]), 0)
        prefetch(t.person(w, people[at]))
    for at in range(BATCH, meetings):
        for side in range(2):
            people[count] = member_at(w, t.candidate(w, listed[at]), side)
            prefetch(t.person(w, people[count]))
            count += 1
    for at in range(2 * BATCH, partnerships):
        partnership = t.partnership(w, member_at(w, t.candidate(w, listed[at]), 0))
        for side in range(2):
            prefetch(t.person(w, partnership.person[side]))
            prefetch(t.partnership(w, partnership.after[side] >> 1))
            prefetch(t.partnership(w, partnership.before[side] >> 1))
    for index in range(w.n_layers):
        if t.layer(w, index).lasting:
            for at in range(count):
                prefetch(t.partnership(w, t.seat(w, people[at], index).end >> 1))
            for at in range(moves):
                end = t.seat(w, people[at], index).end
                prefetch(t.person(w, t.partnership(w, end >> 1).person[1 - (end & 1)]))
                prefetch(t.partnership(w, t.partnership(w, end >> 1).after[end & 1] >> 1))
