"""What the agents lose at the start by being whole people. The ODE loses nothing."""

import math
from collections.abc import Iterator

import numpy as np

from stimix.errors import Problem, listing
from stimix.model.rules import Rules
from stimix.plumbing.arrays import Floats, apportion, ratio
from stimix.plumbing.limits import MAX_PEOPLE
from stimix.schema.document import Document

_TOLERANCE = 0.05


def lost_by_rounding(document: Document, rules: Rules, *, cells_of_a_trait: bool) -> Iterator[Problem]:
    """The groups, tails of activity and first infections that the agents lack, being less than a person."""
    space, population = rules.space, int(rules.whole_people.sum())
    sizes, scaled = rules.people.reshape(space.groups, -1).sum(axis=1), document.groups.scale_to

    def problem(key: str, loss: str, enough: float) -> Problem:
        key = "trait.population" if cells_of_a_trait else "groups.scale_to" if scaled else key
        people = math.ceil(round(enough, 6))
        return Problem(key, f"at {population:,} people, {loss}; use {people:,} people or more")

    lost = (sizes >= rules.scale * (1 - 1e-12)) & (sizes < 1 - 1e-12)
    if lost.any() and not cells_of_a_trait:
        names = listing(repr(name) for name in np.array(space.dimensions.groups)[lost].tolist())
        each = "each of " * (int(lost.sum()) > 1)
        loss = f"{each}{names} has less than one person, so rounding empties or inflates it"
        yield problem("groups.size", loss, sizes.sum() / sizes[lost].min())
    elif ((sizes > 0) & (sizes < 1)).any() and population:
        yield from (problem("groups.size", *each) for each in _lost_tails(rules, sizes, population))
    infected = space.by_cell(space.infected)
    if rules.people[infected].any() and not rules.whole_people[infected].any():
        enough = sizes.sum() / rules.people[infected].sum()
        yield problem("disease.initial", "no agent starts infected", enough)


def _lost_tails(rules: Rules, sizes: Floats, population: int) -> Iterator[tuple[str, float]]:
    """The layers in which rounding moves a partner's mean activity, and with it R0; and a size that does."""

    def of_a_partner(activity: Floats, people: int | None = None) -> float:
        counts = sizes if people is None else apportion(sizes, people)
        return float(ratio(activity**2 @ counts, activity @ counts))

    for layer in rules.periods[0].layers:
        activity, enough = layer.mixer.activity, population
        exact, rounded = of_a_partner(activity), of_a_partner(activity, population)
        while abs(of_a_partner(activity, enough) - exact) > _TOLERANCE * exact and enough < MAX_PEOPLE:
            enough *= 2
        if enough > population:
            loss = (
                f"the agents lose the tail of partnerships.{layer.name}.activity to rounding: their "
                f"partners' mean activity is {rounded:.3g}, against {exact:.3g} in the ODE"
            )
            yield loss, enough
