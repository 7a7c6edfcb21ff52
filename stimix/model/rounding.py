"""What the agents lose at the start by being whole people. The ODE loses nothing."""

import math
from collections.abc import Iterator

import numpy as np

from stimix.errors import Problem, listing
from stimix.model.rules import Rules
from stimix.plumbing.arrays import Floats, apportion, compact, ratio
from stimix.plumbing.limits import MAX_PEOPLE
from stimix.schema.document import Document

_TOLERANCE = 0.05
_DRAWN = "set groups.drawn = true"


def lost_by_rounding(document: Document, rules: Rules, *, cells_of_a_trait: bool) -> Iterator[Problem]:
    """The groups, tails of activity and first infections that the agents lack, being less than a person."""
    if rules.drawn:
        cases = rules.people[rules.space.by_cell(rules.space.infected)].sum()
        if rules.scale * (1 - 1e-9) <= cases < 1 - 1e-9:
            yield Problem(
                "groups.scale_to",
                f"at {rules.whole_people.sum():,} people, the first cases scale to {cases:.2g} of a person, "
                "and only that share of the runs has one; change groups.size instead, or raise the cases",
            )
        return
    space, population = rules.space, int(rules.whole_people.sum())
    sizes, scaled = rules.people.reshape(space.groups, -1).sum(axis=1), document.groups.scale_to

    def problem(key: str, loss: str, enough: float) -> Problem:
        key = "trait.population" if cells_of_a_trait else "groups.scale_to" if scaled else key
        people = math.ceil(round(enough, 6))
        other = "" if cells_of_a_trait else f", or {_DRAWN}"
        return Problem(key, f"at {population:,} people, {loss}; use {people:,} people or more{other}")

    lost = (sizes >= rules.scale * (1 - 1e-12)) & (sizes < 1 - 1e-12)
    if lost.any() and not cells_of_a_trait:
        names = listing(repr(name) for name in np.array(space.dimensions.groups)[lost].tolist())
        each = "each of " * (int(lost.sum()) > 1)
        loss = f"{each}{names} has less than one person, so rounding empties or inflates it"
        yield problem("groups.size", loss, sizes.sum() / sizes[lost].min())
    elif population:
        yield from (problem("groups.size", *each) for each in _lost_tails(rules, sizes, population))
    infected = space.by_cell(space.infected)
    if rules.people[infected].any() and not rules.whole_people[infected].any():
        enough = sizes.sum() / rules.people[infected].sum()
        yield problem("disease.initial", "no agent starts infected", enough)
    elif not cells_of_a_trait and abs((first := _first_generation(rules)) - 1) > _TOLERANCE:
        yield Problem(
            "disease.initial",
            f"at {population:,} people, rounding gives the first cases {first:.3g} times the partners that "
            f"they have in the ODE, and so about as many times the first infections; {_DRAWN}",
        )


def _first_generation(rules: Rules) -> float:
    """The new partnerships of the agents' first carriers, weighted by risk, over those of the ODE's."""
    period, space = rules.periods[0], rules.space
    risk, values = np.zeros(space.groups), period.values.start
    for layer in period.layers:
        acts = layer.first_act + values[compact(layer.acts_slot)] / compact(layer.ending)
        each = np.minimum(values[compact(layer.transmission_slot)] * acts, 1.0).mean(axis=0)
        standing = layer.partners[:: space.stages] * layer.ending.mean(axis=1) if layer.counted_by else 0.0
        risk += (layer.mixer.activity + standing) * each
    weights = np.outer(risk, space.carrying).ravel()
    return float(weights @ rules.whole_people / exact) if (exact := weights @ rules.people) > 0 else 1.0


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
