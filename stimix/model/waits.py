"""From a transition's ``wait`` to its `Wait`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stimix.basics.distributions import Continuous, continuous
from stimix.errors import Problem, bad_key
from stimix.formulas import operations as op
from stimix.formulas.program import CONSTANT, ONE, ZERO
from stimix.model.rules import FIXED, GAMMA, LOG_NORMAL, NONE, SHAPED, Moves, Notification, Wait
from stimix.model.slotting import Range, Slotting
from stimix.plumbing.arrays import Bools, Ints
from stimix.plumbing.limits import MAX_NUMBER, MAX_WAITS
from stimix.schema.disease import Transition
from stimix.schema.document import Document
from stimix.schema.groups import as_lists
from stimix.values.by_group import distinct
from stimix.values.frozen import plain

SHORTEST = 1e-6
"""As a rate, no wait is shorter than this."""

_LEAST = 1 / MAX_NUMBER
_POSITIVE = Range(_LEAST, MAX_NUMBER, "is {}%s, but must be greater than 0; change its formula")
_AGAIN = "the transition would happen again and again at one moment"
_RESTARTING = Range(_LEAST, MAX_NUMBER, f"is {{}}%s, so {_AGAIN}; keep its formula above 0")


def wait_of(slotting: Slotting, document: Document, key: str, transition: Transition, event: int) -> Wait:
    """Faults are added to the slotting's problems."""
    space, workings, key = slotting.space, slotting.workings, f"{key}.wait"
    applies = space.dimensions.select(as_lists(transition.where))
    origins = space.counted(transition.origins(space.states))
    like = np.where(applies, np.arange(space.groups), applies.argmax())

    def slots(place: str, value: Any) -> Ints:
        found = slotting.rate(place, value, origins, applies)[like]
        if place != key:
            slotting.check(place, found[:, None], _POSITIVE, applies)
        return found

    keys, kind, shapes = transition.wait, FIXED, list[Continuous]()
    sd, shape_of = np.full(space.groups, ZERO), np.zeros(space.groups, np.int64)
    if not isinstance(keys, Mapping):
        mean = slots(key, keys)
        if (left_out := applies & (mean == ZERO)).any() and _has_no_zero(plain(keys)):
            group = space.dimensions.groups[left_out.argmax()]
            message = f"leaves out {group!r}, who would not wait at all; give 0 for that, or keep them out"
            slotting.problems.append(Problem(key, f"{message} with where"))
    else:
        try:
            numbers, shape_of = distinct(keys, document.context, applies)
            kind, stretched_by = _kind(keys)
            if kind == SHAPED:
                shapes, shape_of = _shapes(numbers, shape_of[like], stretched_by)
        except ValueError as error:
            slotting.problems.append(Problem(key, str(error)))
            kind, stretched_by = FIXED, None
        mean = slots(f"{key}.{stretched_by}", keys[stretched_by]) if stretched_by else np.full(len(sd), ONE)
        if kind == SHAPED:
            means = [slotting.slots.constant(each.mean()) for each in shapes]
            mean = slotting.product(mean, np.array(means)[shape_of])
        elif kind != FIXED:
            sd = slots(f"{key}.sd", keys["sd"]) if "sd" in keys else mean
    if event not in workings.clocks:
        if len(workings.clocks) == MAX_WAITS:
            raise bad_key(
                key, f"is one more than the limit of {MAX_WAITS} waits; merge some, with values by level"
            )
        workings.clocks.append(event)
    least = slotting.slots.apply(op.MAX, mean, slotting.slots.constant(SHORTEST))
    return Wait(
        key=key,
        clock=workings.clocks.index(event),
        event=event,
        runs=np.outer(applies, origins).ravel(),
        restarts=np.isin(workings.events, [workings.events[event], *(transition.restart_on or ())]),
        underway=bool(transition.underway),
        kind=kind,
        mean_slot=mean,
        sd_slot=sd,
        rate_slot=slotting.slots.apply(op.DIVIDE, ONE, least),
        shapes=tuple(shapes),
        shape_of=shape_of,
    )


def _has_no_zero(written: Any) -> bool:
    """Whether it is a table by level in which every number is above 0."""
    return isinstance(written, dict) and all(
        _has_no_zero(each) if isinstance(each, dict) else isinstance(each, int | float) and each > 0
        for each in written.values()
    )


def _kind(keys: Mapping[str, Any]) -> tuple[int, str | None]:
    """With the key to which the mean is proportional, if there is one."""
    if keys.keys() & {"low", "high", "interval"}:
        return SHAPED, None
    if "scale" in keys:
        return SHAPED, "scale"
    kinds = {"gamma": GAMMA, "exponential": GAMMA, "log-normal": LOG_NORMAL}
    return (kinds[keys["distribution"]], "mean") if keys["distribution"] in kinds else (SHAPED, None)


def _shapes(numbers: list[dict[str, Any]], which: Ints, free: str | None) -> tuple[list[Continuous], Ints]:
    """The different distributions, with 1 for the key that is ``free``; and which each group has."""
    found = [continuous(each | ({free: 1.0} if free else {})) for each in numbers]
    shapes = list(dict.fromkeys(found))
    for shape in shapes:
        if shape.support()[0] < 0:
            raise ValueError("reaches below 0, which a length of time cannot; give low = 0, or more")
        with np.errstate(all="ignore"):
            if not _LEAST <= shape.mean() <= MAX_NUMBER or math.isnan(shape.std()):
                raise ValueError(
                    f"has a mean of {shape.mean():.3g}, which cannot be followed; "
                    "change its keys, or cut it off with high"
                )
    return shapes, np.array([shapes.index(each) for each in found])[which]


def check_endless(
    slotting: Slotting, waits: list[Wait], moves: Moves, notifications: Sequence[Notification]
) -> None:
    """Refuse waits of 0 that restart themselves or each other. Those that vary are watched in the run."""
    space, slots = slotting.space, slotting.slots
    instant: dict[Wait, Bools] = {}
    for wait in (each for each in waits if each.kind == FIXED):
        rows = (moves.event == wait.event) & (moves.target >= 0)
        again = np.zeros(space.groups, bool)
        again[moves.target[rows][wait.runs[moves.target[rows]]] // space.stages] = True
        varies = slots.follows[wait.mean_slot] != CONSTANT
        slotting.check(wait.key, wait.mean_slot[:, None], _RESTARTING, again & varies)
        zero = (wait.mean_slot == ZERO) & wait.runs.reshape(space.groups, -1).any(axis=1)
        if (again & zero).any() and zero[moves.group[rows]].any():
            cure = "give it a length, or let `to` or `becomes` lead out of `from` and `where`"
            slotting.problems.append(Problem(wait.key, f"is 0 and restarts itself, so {_AGAIN}; {cure}"))
        elif zero.any():
            instant[wait] = rows & zero[moves.group]
    rows = np.any(list(instant.values()), axis=0) & (moves.target >= 0)
    told = [notifications[each] for each in np.unique(moves.notification[rows]) if each != NONE]
    if len(instant) + len(told) > 1:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        origins = np.concatenate([moves.origin[rows], *[np.arange(space.cells)] * len(told)])
        targets = np.concatenate([moves.target[rows], *(each.target for each in told)])
        steps = sparse.csr_array((np.ones(len(origins)), (origins, targets)), (space.cells,) * 2)
        label = connected_components(steps, connection="strong")[1]
        circling = [
            w for w, own in instant.items() if (label[moves.origin[own]] == label[moves.target[own]]).any()
        ]
        if circling:
            others = " and ".join(each.key for each in circling[1:]) or "a notification"
            message = f"is 0, and with {others} it leads round in a circle; give a wait among them a length"
            slotting.problems.append(Problem(circling[0].key, message))
