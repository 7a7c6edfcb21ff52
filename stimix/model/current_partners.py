"""The activity at which a lasting layer holds a given mean number of partners at a time."""

import numpy as np

from stimix.errors import bad_key
from stimix.mixing.base import Start
from stimix.model.movement import accumulation, adjustable, moving_between_groups
from stimix.model.rules import OUTSIDE, Moves
from stimix.model.slotting import Slotting
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, ratio
from stimix.schema.document import Document

ROUNDING = 2e-3
"""The relative miss that is put down to rounded inputs, such as the two sexes' totals."""


def available(document: Document, name: str) -> Floats:
    """By group, the share who can form a partnership when ``current_partners`` holds."""
    layer = document.partnerships[name]
    wanted = np.array(layer.current_partners)
    return np.ones(len(wanted)) if layer.concurrent else 1 - wanted


def uninfected(space: Space, sizes: Floats) -> Floats:
    """People by cell, all in the first stage that is active."""
    return np.outer(sizes, np.arange(space.stages) == space.active.argmax()).ravel()


def solve_activity(
    slotting: Slotting, moves: Moves, document: Document, name: str, start: Start, ending: Floats
) -> Floats:
    """The activity whose pairing equilibrium has ``current_partners``, at the starting sizes, uninfected.

    Without moves between groups it is near q (σ + 2μ) / X, for q partners, the exit rate μ and the share X
    who are available. That is the first guess, and it stands for a group that starts empty.
    """
    layer, key = document.partnerships[name], f"partnerships.{name}.current_partners"
    space, values = slotting.space, slotting.slots.values
    wanted, free = np.array(layer.current_partners), available(document, name)
    if (free <= 0).any():
        raise bad_key(
            key,
            f"is {wanted.max():g} in group {start.names[wanted.argmax()]!r}, but in a monogamous layer it is "
            "the share who have a partner; keep it below 1, or set concurrent = true",
        )
    sizes, counted = start.sizes * slotting.workings.scale, slotting.workings.counted
    leaving = (moves.target == OUTSIDE) & (moves.origin >= 0)
    exits = np.bincount(moves.origin[leaving], values[moves.rate_slot[leaving]], space.cells)
    exits = exits[space.active.argmax() :: space.stages]
    flows = moving_between_groups(
        space, moves, uninfected(space, sizes), values, counted.steps if counted else 0.0
    )
    mixer, activity = adjustable(layer.mixing, start)
    activity[:] = wanted * (ending.min(axis=1) + 2 * exits) / free
    mixing, accumulate = mixer.evaluator(), accumulation(space, ending, sizes, flows)

    # Each activity follows its own group's shortfall, with momentum, as partners also come from elsewhere.
    guess, (found, shift, step) = activity.copy(), np.zeros((3, space.groups))
    for count in range(1000):
        activity[:] = guess * np.exp(shift)
        before, found = found, ratio(accumulate(mixing(sizes * free)[0]).sum(axis=1), sizes)
        if np.abs(found - before).max() <= 1e-11 * wanted.max():
            # Totals that differ by rounding push one sex up and the other down, which leaves M as it is.
            drift = step * count
            break
        step = 0.7 * step + np.log(np.where(found > 0, ratio(wanted, found).clip(0.5, 2), 1.0))
        shift = (shift + step).clip(-60, 60)
    else:
        drift = np.zeros(space.groups)
    miss = np.where(sizes > 0, np.abs(found - wanted) / np.maximum(wanted, 1e-300), 0.0)
    if miss.max() > ROUNDING:
        formed, worst = mixing(sizes * free)[0], int(miss.argmax())
        raise bad_key(
            key, _why_not(start, wanted, found, formed, worst, ratio(1, ending.min() * sizes[worst]))
        )
    return activity * np.exp(-drift * (wanted > 0))


def _why_not(start: Start, wanted: Floats, found: Floats, formed: Floats, worst: int, scale: Floats) -> str:
    """``scale`` turns the worst group's new partnerships into the partners that they give one person."""
    said = f"no activity gives group {start.names[worst]!r} {wanted[worst]:g} partners"
    if found[worst] > wanted[worst] and formed[worst].sum() * scale < 1e-3 * found[worst]:
        return (
            f"{said}: those who move into it bring {found[worst]:.3g} a person from their earlier groups. "
            "Raise it, or shorten the duration"
        )
    if totals := unequal_sexes(start, formed, wanted * start.sizes):
        return (
            f"{said}: every partnership joins the two sexes, but size × current_partners adds up to "
            f"{totals}. Make the two totals equal"
        )
    return (
        f"{said} (the nearest found is {found[worst]:.3g}): under this mixing, the groups that it can meet "
        f"want too {'many' if found[worst] > wanted[worst] else 'few'}. Change their numbers, or the mixing"
    )


def unequal_sexes(start: Start, pairs: Floats, partners: Floats) -> str:
    """The two sexes' totals of ``partners`` in words, if they differ though all ``pairs`` join the two."""
    sexes = np.array(start.sexes or [""] * len(partners))
    totals = {sex: partners[sexes == sex].sum() for sex in dict.fromkeys(sexes.tolist())}
    if len(totals) != 2 or pairs[sexes[:, None] == sexes].any():
        return ""
    unequal = bool(np.ptp(list(totals.values())) > ROUNDING * max(totals.values()))
    return " and ".join(f"{total:,.6g} for {sex!r}" for sex, total in totals.items()) * unequal
