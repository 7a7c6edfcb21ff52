"""The population without the infection, near which R0 and extinction are taken."""

from dataclasses import replace

import numpy as np

from stimix.model.rules import Period
from stimix.model.space import Space
from stimix.plumbing.arrays import Bools, Floats, Ints


def touched(space: Space) -> Bools:
    """By stage: whether people carry the infection, or count as infected."""
    return space.carrying | space.infected


def cleared(space: Space, people: Floats | Ints, stages: Bools | None = None) -> Floats:
    """People by cell, with those in some stages, by default the `touched`, put back into the first state."""
    stages = touched(space) if stages is None else stages
    by_stage = people.reshape(space.groups, space.stages)
    found = np.where(stages, 0.0, by_stage)
    if space.hidden:
        return found.ravel() + (by_stage * stages).ravel() @ space.hidden.clearing
    found[:, 0] += by_stage @ stages
    return found.ravel()


def without_importation(period: Period) -> Period:
    """Moves that would infect people then leave them as they are, and entrants uninfected."""
    moves, space = period.moves, period.space
    infected = np.append(space.by_cell(touched(space)), [False, False])  # for origins and targets below 0
    spared = np.where(moves.origin < 0, moves.target - moves.target % space.stages, moves.origin)
    target = np.where(infected[moves.target] & ~infected[moves.origin], spared, moves.target)
    return replace(period, moves=moves._replace(target=target))
