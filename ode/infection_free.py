"""The population without the infection, near which R0 and extinction are taken."""

from dataclasses import replace

import numpy as np

from stimix.formulas.program import AT_ONCE
from stimix.model.rules import Period
from stimix.model.space import Space
from stimix.plumbing.arrays import Bools, Floats, Ints

_TRACE = 1e-9  # of the population


def touched(space: Space) -> Bools:
    """By stage: whether people carry the infection, or count as infected."""
    return space.carrying | space.infected


def cleared(space: Space, people: Floats | Ints, stages: Bools | None = None) -> Floats:
    """People by cell, with those in some stages, by default the `touched`, put back into the first state."""
    stages = touched(space) if stages is None else stages
    by_stage = people.reshape(space.groups, space.stages)
    found = np.where(stages, 0.0, by_stage)
    found[:, 0] += by_stage @ stages
    return found.ravel()


def while_rare(period: Period, people: Floats) -> Period:
    """The period whose formulas take their limits as the infected vanish, among these people by cell.

    Nearly all are continuous there, and the period is then returned as it is. But the rate
    min(2 I, slots) / I is 0 at I = 0 and 2 for any case, so it is read with a trace of infected people.
    """
    values = period.values
    if not len(values.tallies.slots):
        return period
    trace = period.space.by_cell(touched(period.space)) * 1.0
    trace *= min(_TRACE * people.sum(), 1e-3) / max(trace.sum(), 1)
    checked = [check.slot for check in values.checks]
    for time in np.linspace(*values.span, 5):
        at_0, nearer, near = (values.unchecked(time, people + k * trace)[checked] for k in (0, 1, 10))
        with np.errstate(invalid="ignore"):
            gap = np.abs(nearer - at_0)
            jumps = (gap > 0.5 * np.abs(near - at_0)) & (gap > 1e-6 * np.abs(nearer))
        if (jumps & (at_0 < AT_ONCE)).any():
            return replace(period, values=values.with_least_people(trace))
    return period


def without_importation(period: Period) -> Period:
    """Moves that would infect people then leave them as they are, and entrants uninfected."""
    moves, space = period.moves, period.space
    infected = np.append(space.by_cell(touched(space)), [False, False])  # for origins and targets below 0
    spared = np.where(moves.origin < 0, moves.target - moves.target % space.stages, moves.origin)
    target = np.where(infected[moves.target] & ~infected[moves.origin], spared, moves.target)
    return replace(period, moves=moves._replace(target=target))
