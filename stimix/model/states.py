"""From a scenario's states to its `Space`: their stages, and which of them are infected."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stimix.model.space import Space
from stimix.plumbing.arrays import Bools
from stimix.schema.disease import TO_EXIT, shares
from stimix.schema.document import Document
from stimix.schema.groups import as_lists
from stimix.values.context import tree_of


def space_of(document: Document, versions: Iterable[Document]) -> Space:
    """The space of a scenario. All its changes count, so that cutting a run short redefines nothing."""
    disease = document.disease
    state_of = np.repeat(np.arange(len(disease.states)), list(document.stages().values()))
    carrying = _carrying(disease.states, versions)

    def by_stage(states: Iterable[str]) -> Bools:
        return np.isin(disease.states, list(states))[state_of]

    return Space(
        document.context.dimensions,
        disease.states,
        state_of,
        infected=by_stage(carrying if disease.infected is None else disease.infected),
        carrying=by_stage(carrying),
        active=~by_stage(disease.inactive or ()),
    )


def _carrying(states: tuple[str, ...], versions: Iterable[Document]) -> set[str]:
    """The states that are infectious, or lead to such a state without a new infection.

    A susceptible state is not among them unless infection leads there: the way from it to an infectious
    state is infection from outside.
    """
    infectious, susceptible, caught, leads = set[str](), set[str](), set[str](), set[tuple[str, str]]()
    for version in versions:
        for _, infection in version.disease.every_infection().values():
            infectious |= {
                s for s, weight in infection.infectious.items() if _possible(version, weight).any()
            }
            susceptible |= {
                s for s, weight in infection.susceptible.items() if _possible(version, weight).any()
            }
            caught |= set(shares(infection.on_infection or {}))
        for _, transition in version.every_transition().values():
            applies = version.context.dimensions.select(as_lists(transition.where))
            applies &= transition.wait is not None or _possible(version, transition.rate)
            for target, share in shares(transition.to or {}).items():
                if target != TO_EXIT and (applies & _possible(version, share)).any():
                    leads |= {(origin, target) for origin in transition.origins(states)}
    healthy, found = {states[0]} | (susceptible - caught), infectious
    while more := {origin for origin, target in leads if target in found} - healthy - found:
        found |= more
    return found


def _possible(document: Document, value: Any) -> Bools:
    """By group, or for all at once: whether a value can be more than 0."""
    tree, context = tree_of(value), document.context
    return context.constant(tree)[:, 0] > 0 if context.is_constant(tree) else np.array([True])
