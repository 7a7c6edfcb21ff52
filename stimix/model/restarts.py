"""Staged waits that other events send back to their first stage."""

from collections.abc import Iterator

import numpy as np

from stimix.errors import Problem
from stimix.formulas.program import ZERO
from stimix.model.rules import NONE, Period, Rules
from stimix.plumbing.arrays import Bools, Ints
from stimix.schema.document import Document
from stimix.schema.events import transition_event


def restarted_stages(document: Document, rules: Rules) -> Iterator[Problem]:
    """The transitions whose stages a person can lose while the transition still applies to them."""
    for name, (key, transition) in document.every_transition().items():
        if not transition.staged:
            continue
        own = rules.events.index(transition_event(name))
        events = {event for period in rules.periods for event in _restarting(period, own)}
        if names := [rules.events[event] for event in sorted(events - {own})]:
            who = f"{', '.join(names[:-1])} and {names[-1]} restart" if names[1:] else f"{names[0]} restarts"
            yield Problem(
                f"{key}.stages",
                f"{who} these stages, so the mean wait is not 1 / rate; in place of rate and "
                'stages, give it a wait with distribution = "gamma", which runs on through other events',
            )


def _restarting(period: Period, own: int) -> Iterator[int]:
    """The events that lead from a later stage of a wait to its first."""
    space, waiting = period.space, _waiting(period, own)
    first = space.by_cell(np.isin(np.arange(space.stages), space.first_stage))
    for event, origin, target in ways(period):
        event, origin, target = np.broadcast_arrays(event, origin, target)
        yield from np.unique(event[(waiting & ~first)[origin] & (waiting & first)[target]]).tolist()


def _waiting(period: Period, own: int) -> Bools:
    """By cell: whether a staged transition applies. Its event ends the last stage of a state."""
    space, moves = period.space, period.moves
    found = np.zeros((space.groups, len(space.states)), bool)
    groups, stages = np.divmod(moves.origin[moves.event == own], space.stages)
    found[groups, space.state_of[stages]] = True
    return found[:, space.state_of].ravel()


def ways(period: Period) -> Iterator[tuple[Ints | int, Ints, Ints]]:
    """All that can take a person from one cell to another, as events, origins and targets."""
    moves, infections = period.moves, period.infections
    within = (moves.origin >= 0) & (moves.target >= 0) & (moves.event != NONE)
    yield moves.event[within], moves.origin[within], moves.target[within]
    if any((layer.transmission_slot != ZERO).any() for layer in period.layers):
        caught = (infections.susceptible_slot != ZERO) & (infections.infectious_slot != ZERO).any(1)[:, None]
        index, cell, outcome = np.nonzero(caught[:, :, None] & (infections.share_slot != ZERO))
        yield infections.event[index], cell, infections.target[index, cell, outcome]
    for number, each in enumerate(period.notifications):
        if (each.chance_slot[moves.group[moves.notification == number]] != ZERO).any():
            yield each.event, np.arange(period.space.cells), each.target
