"""Where R0 rests on so few people that the ODE misleads."""

from collections.abc import Iterator

import numpy as np

from stimix.errors import Problem
from stimix.model.rules import Rules
from stimix.plumbing.arrays import Floats, ratio

_NOTICEABLE = 0.05  # the relative standard deviation, from run to run, of the partners' mean activity
_FEW = 0.01  # of the people


def top_share(sizes: Floats, rank: Floats, amounts: Floats, top: float) -> float:
    """The share of an amount per person that the ``top`` share of the people have. All are by group."""
    place = np.unique(-rank, return_inverse=True)[1]
    people, held = (np.append(0.0, np.bincount(place, each).cumsum()) for each in (sizes, sizes * amounts))
    return float(ratio(np.interp(top * people[-1], people, held), held[-1]))


def heavy_tails(rules: Rules) -> Iterator[str]:
    """Some sentences for each layer that has one, if each run draws its own people."""
    sizes = rules.space.active_sizes(rules.people)
    for layer in rules.periods[0].layers if rules.drawn else ():
        activity, squares = layer.mixer.activity, layer.mixer.activity**2
        chance = float(ratio(np.sqrt(sizes @ squares**2), sizes @ squares))
        order = np.argsort(-activity)
        below = np.append(0.0, (sizes * squares)[order].cumsum())
        few = float(np.interp(below[-1] / 2, below, np.append(0.0, sizes[order].cumsum())))
        if chance > _NOTICEABLE and few < _FEW * sizes.sum():
            people = f"the {few:,.0f} people" if few >= 1.5 else f"{few:.2g} of a person, on average,"
            yield (
                f"Activity in layer {layer.name} has a heavy tail: among {sizes.sum():,.0f} people, half of "
                f"its part in R0 rests on {people} with the most partners. An outbreak may never reach them, "
                "and soon uses them up if it does, so the ODE misleads. Go by the agents' outbreak sizes."
            )


def sizes_off_the_shares(rules: Rules) -> Iterator[Problem]:
    """The drawn dimensions whose levels have other shares of the people than the distribution gives them."""
    dimensions = rules.space.dimensions
    sizes = rules.people.reshape(rules.space.groups, -1).sum(axis=1)
    for name, levels in dimensions.drawn.items():
        level = dimensions.level_of[name]
        if np.ptp(np.bincount(level)) == 0 and sizes.any() and not rules.burnt_in:
            shares = np.bincount(level, sizes)[level] / sizes.sum()
            if not np.allclose(shares, levels.shares, rtol=1e-3, atol=0):
                yield Problem(
                    "groups.size",
                    f"does not share the people among the levels of {name} as its distribution does; "
                    f"multiply it by level_share('{name}')",
                )
