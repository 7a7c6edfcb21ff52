"""The table of infections, and the check that no act is more than certain to infect."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stimix.errors import Problem
from stimix.formulas.program import ZERO
from stimix.model.rules import Infections
from stimix.model.slotting import Range, Slotting
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints
from stimix.schema.disease import shares
from stimix.schema.document import Document

_CHANCE = Range(
    -1.0,
    1 + 1e-12,
    "times the susceptible and infectious weights is {}%s, which is no probability; lower it or the weights",
)


def infections_of(slotting: Slotting, document: Document) -> Infections:
    """The infections of one version of a scenario."""
    space, named = slotting.space, document.disease.every_infection()

    def weights(key: str, by_state: Mapping[str, Any]) -> Ints:
        slots = np.zeros((space.groups, len(space.states)), np.int64)
        for state, weight in by_state.items():
            slots[:, space.states.index(state)] = slotting.by_group(f"{key}.{state}", weight)
        return slots[:, space.state_of].ravel()

    outcomes = [shares(each.on_infection or space.states[0]) for _, each in named.values()]
    catching, giving = np.zeros((2, len(named), space.cells), np.int64)
    share, target = np.zeros((2, len(named), space.cells, max(map(len, outcomes))), np.int64)
    target[:] = np.arange(space.cells)[:, None]
    for index, (key, infection) in enumerate(named.values()):
        catching[index] = weights(f"{key}.susceptible", infection.susceptible)
        giving[index] = weights(f"{key}.infectious", infection.infectious)
        first_cell = space.dimensions.moved_within(infection.becomes).repeat(space.stages) * space.stages
        used = catching[index].reshape(space.groups, -1).any(axis=1)
        for way, (state, slots) in enumerate(
            slotting.shares(f"{key}.on_infection", outcomes[index], used).items()
        ):
            share[index, :, way] = slots.repeat(space.stages)
            target[index, :, way] = first_cell + space.first_stage[space.states.index(state)]
    events = np.array([slotting.workings.events.index(name) for name in named])
    tables = Infections(events, catching, giving, share, target)
    for table in tables:
        table.flags.writeable = False
    return tables


def _by_stage(space: Space, slots: Ints) -> Ints:
    """Weights by stage, infection and group, for the stages that differ and have some."""
    stages = slots.reshape(len(slots), space.groups, space.stages).transpose(2, 0, 1)
    distinct = {each.tobytes(): each for each in stages if each.any()}
    return np.array(list(distinct.values()), np.int64).reshape(-1, *stages.shape[1:])


def _between(space: Space, catcher: int, giver: int) -> str:
    names = space.dimensions.groups
    return f" from {names[giver]!r} to {names[catcher]!r}" if space.groups > 1 else ""


def check_varying_chances(slotting: Slotting, key: str, infections: Infections, transmission: Ints) -> None:
    """Have the chance of infection in one act checked through the run, if it varies."""
    space, slots = slotting.space, slotting.slots
    weights = infections.susceptible_slot, infections.infectious_slot
    if not any(slots.follows[each].any() for each in (transmission, *weights)):
        return
    catching, giving = (_by_stage(space, each) for each in weights)
    rows, columns = _distinct_groups(catching, transmission), _distinct_groups(giving, transmission.T)
    between = np.broadcast_to(transmission, (space.groups,) * 2)[np.ix_(rows, columns)]
    for catcher in catching[..., rows, None]:
        for giver in giving[..., None, columns]:
            chance = slotting.product(between, slots.total(map(slotting.product, catcher, giver)))
            if (chance != ZERO).any():
                slotting.check(key, chance, _CHANCE, place=lambda i, j: _between(space, rows[i], columns[j]))


def _distinct_groups(weights: Ints, transmission: Ints) -> Ints:
    """One of each set of groups that have the same weights and the same row of transmission."""
    groups = weights.shape[-1]
    own = np.broadcast_to(transmission, (groups, transmission.shape[1]))
    traits = np.hstack([weights.reshape(-1, groups).T, own if len(transmission) > 1 else own[:, :1]])
    return np.array(
        list({row.tobytes(): group for group, row in reversed(list(enumerate(traits)))}.values())
    )[::-1]


def chance_problems(
    space: Space, key: str, infections: Infections, transmission: Ints, values: Floats
) -> list[Problem]:
    """The problem, if there is one, with the chance of infection in one act at these values."""
    weights = infections.susceptible_slot, infections.infectious_slot
    beta = values[transmission]
    if beta.max() * np.prod([values[each].max(axis=1) for each in weights], axis=0).sum() <= _CHANCE.highest:
        return []
    catching, giving = (values[_by_stage(space, each)] for each in weights)
    if len(infections.event) == 1:
        catching, giving = catching.max(axis=0, keepdims=True), giving.max(axis=0, keepdims=True)
    for catcher in catching:
        for giver in giving:
            if (chance := beta * (catcher.T @ giver)).max() > _CHANCE.highest:
                i, j = np.unravel_index(chance.argmax(), chance.shape)
                message = _CHANCE.complaint.replace("{}", f"{chance[i, j]:g}")
                return [Problem(key, message.replace("%s", _between(space, int(i), int(j))))]
    return []
