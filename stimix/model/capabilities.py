"""Which reader of the rules can follow which feature. Mesa and the general kernel follow them all."""

from collections.abc import Callable, Collection
from enum import Enum
from typing import NamedTuple

import numpy as np

from stimix.formulas.program import ZERO
from stimix.model.acts import can_infect
from stimix.model.rules import Layer, Moves, Notification, Period, Rules
from stimix.model.staging import staged
from stimix.plumbing.arrays import Bools


class Reader(Enum):
    """Those that cannot follow everything."""

    KERNEL = "the compiled kernel for instantaneous partnerships"
    ODE = "any ODE, even roughly"
    LIMIT = "the ODE as the agents' limit in a large population"
    JUMPS = "the ODE as the agents' own events, from which noise and extinction follow"
    NOISE = "the predicted noise, which is that of the events alone"
    AT_ONCE = "the ODE in which a partnership has all its acts at once, even roughly"
    ALL_AT_ONCE = "that ODE, with nothing left out but the time between the acts"


class Feature(NamedTuple):
    """``reason`` is a sentence without its full stop. Without one, ``is_in`` gives it."""

    is_in: Callable[[Rules], object]
    beyond: Collection[Reader]
    reason: str = ""


def why_not(reader: Reader, rules: Rules) -> str | None:
    """Why a reader cannot follow these rules. None if it can."""
    rules = rules if reader is Reader.KERNEL else staged(rules)
    for each in FEATURES:
        if reader in each.beyond and (found := each.is_in(rules)):
            return each.reason or str(found)
    return None


def infections_change_group(rules: Rules) -> bool:
    """Whether some infection has ``becomes``."""
    groups = np.arange(rules.space.cells)[:, None] // rules.space.stages
    return any((each.infections.target // rules.space.stages != groups).any() for each in rules.periods)


def _rough_waits(rules: Rules) -> str:
    return rules.space.hidden.approximation if rules.space.hidden else ""


def _notifications(rules: Rules) -> list[Notification]:
    return [each for period in rules.periods for each in _reaching(period)]


def _reaching(period: Period) -> list[Notification]:
    """Those that can reach somebody."""
    made = period.moves.notification
    return [
        each
        for number, each in enumerate(period.notifications)
        if (each.chance_slot[period.moves.group[made == number]] != ZERO).any()
    ]


def _several_partners(rules: Rules) -> bool:
    return sum(rules.periods[0].layers[index].most_partners for index in rules.lasting) > 1


def _telling(rules: Rules) -> list[Layer]:
    """The lasting layers in which who is with whom can bear on anyone's health."""

    def tells(period: Period, index: int) -> bool:
        layer = period.layers[index]
        matters = layer.most_partners < np.inf or (layer.acts_slot != ZERO).any()
        transmits = matters and (layer.transmission_slot != ZERO).any()
        return bool(layer.counted_by) or transmits or any(each.layers[index] for each in _reaching(period))

    found = (index for index in rules.lasting if any(tells(period, index) for period in rules.periods))
    return [rules.periods[0].layers[index] for index in found]


def _limits(rules: Rules) -> list[float]:
    """The most partners in each of the `_telling` layers. Those that one dimension counts share a limit."""
    return list({layer.counted_by or layer: layer.most_partners for layer in _telling(rules)}.values())


def _counted_and_several(rules: Rules) -> bool:
    return bool(rules.space.dimensions.counting) and sum(_limits(rules)) > 1


def _limited_beside_another(rules: Rules) -> bool:
    most = _limits(rules)
    return len(most) > 1 and min(most) == 1


def _susceptible(rules: Rules) -> Bools:
    """By stage."""
    return np.any([can_infect(each.infections, rules.space.stages) for each in rules.periods], axis=(0, 2))


def _in_concurrency(is_in: Callable[[Rules], object]) -> Callable[[Rules], object]:
    """The closure is exact while a susceptible has a Poisson number of partners, each with its own fate."""
    return lambda rules: (
        any(layer.most_partners > 1 for layer in _telling(rules))
        and _susceptible(rules).any()
        and is_in(rules)
    )


def _arriving(rules: Rules, *, from_within: bool) -> bool:
    """Whether a move leads to a susceptible cell: from another such, or from anywhere."""
    at_risk = np.append(rules.space.by_cell(_susceptible(rules)), [False, False])  # for EVERYONE and OUTSIDE

    def arrives(moves: Moves) -> Bools:
        return (
            at_risk[moves.target]
            & (moves.origin != moves.target)
            & (at_risk[moves.origin] | (not from_within))
        )

    return any(arrives(period.moves).any() for period in rules.periods)


def _approximate(is_in: Callable[[Rules], object], because: str) -> Feature:
    reason = f"the ODE is a pair closure, which is approximate here because {because}"
    return Feature(is_in, [Reader.LIMIT], reason)


FEATURES = (
    Feature(lambda rules: rules.lasting, [Reader.KERNEL], "some partnerships last"),
    Feature(
        lambda rules: any(period.notifications for period in rules.periods),
        [Reader.KERNEL],
        "partners are notified",
    ),
    Feature(lambda rules: rules.clocks, [Reader.KERNEL], "some transitions come after a wait"),
    Feature(infections_change_group, [Reader.KERNEL], "an infection changes people's levels"),
    Feature(
        lambda rules: rules.lasting and _notifications(rules),
        [Reader.ALL_AT_ONCE],
        "with all acts at once nobody has a current partner, so this ODE notifies nobody",
    ),
    Feature(
        lambda rules: any(each.look_back for each in _notifications(rules)),
        [Reader.ODE, Reader.LIMIT, Reader.NOISE],
        "no ODE follows notification with look_back: this one notifies current partners only",
    ),
    Feature(
        lambda rules: rules.space.dimensions.counting,
        [Reader.JUMPS, Reader.NOISE, Reader.AT_ONCE],
        "where a dimension counts partners, only the pair closure follows their levels",
    ),
    Feature(
        _several_partners,
        [Reader.JUMPS, Reader.NOISE],
        "noise and extinction depend on more than pairs where people can have several lasting partners",
    ),
    Feature(
        lambda rules: rules.drawn,
        [Reader.NOISE],
        "with groups.drawn the runs differ from the start, which the predicted noise leaves out",
    ),
    Feature(_rough_waits, [Reader.LIMIT, Reader.NOISE]),
    Feature(
        lambda rules: rules.space.hidden and rules.space.hidden.scattered,
        [Reader.NOISE],
        "waits that are underway make the runs differ from the start, which the predicted noise leaves out",
    ),
    _approximate(_counted_and_several, "people with counted partners can have several"),
    _approximate(_limited_beside_another, "a monogamous layer stands beside another lasting one"),
    _approximate(
        _in_concurrency(lambda rules: _susceptible(rules).sum() > 1),
        "more than one state or stage is susceptible",
    ),
    _approximate(
        _in_concurrency(lambda rules: any((period.moves.origin < 0).any() for period in rules.periods)),
        "people enter the population",
    ),
    _approximate(
        _in_concurrency(lambda rules: _arriving(rules, from_within=True)), "susceptible people change group"
    ),
    _approximate(
        _in_concurrency(lambda rules: _arriving(rules, from_within=False)), "people become susceptible again"
    ),
    _approximate(
        _in_concurrency(
            lambda rules: any(
                (each.target != np.arange(len(each.target))).any() for each in _notifications(rules)
            )
        ),
        "partners are notified",
    ),
)
"""Of two reasons against one reader, the earlier is given."""
