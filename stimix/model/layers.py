"""The layers of one version of a scenario."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stimix.errors import Problem, ScenarioError, bad_key
from stimix.mixing.base import Start
from stimix.model.current_partners import available, solve_activity
from stimix.model.rules import Infections, Layer, Moves
from stimix.model.slotting import AMOUNT, SHARE, Slotting
from stimix.model.space import Space
from stimix.model.transmission import chance_problems, check_varying_chances
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.schema.document import Document


class LayerSlots(NamedTuple):
    """What is left of a layer without its numbers."""

    activity: Ints
    transmission: Ints  # without the axes along which it does not differ
    acts: Ints  # likewise


def _start(document: Document, name: str) -> Start:
    groups, key = document.groups, f"partnerships.{name}.mixing"
    return Start(
        key, groups.names, groups.sex, frozen(groups.size), document.time.unit, document.context.dimensions
    )


def _ending(document: Document, name: str) -> Floats:
    """`Layer.ending`."""
    duration = document.partnerships[name].duration
    return np.broadcast_to(np.inf if duration is None else 1 / duration, (len(document.groups.names),) * 2)


def _implied_activity(slotting: Slotting, document: Document, name: str, moves: Moves) -> Floats | None:
    layer, start = document.partnerships[name], _start(document, name)
    if layer.current_partners is None:
        return layer.mixing.default_activity(start)
    if slotting.problems:  # the rates are not to be trusted, and the scenario is about to be refused
        return np.zeros(len(start.sizes))
    return solve_activity(slotting, moves, document, name, start, _ending(document, name))


def layer_slots(
    slotting: Slotting, document: Document, name: str, infections: Infections, moves: Moves
) -> LayerSlots:
    """Give a layer's values their slots."""
    key, layer = f"partnerships.{name}", document.partnerships[name]
    if layer.activity is not None:
        activity = slotting.rate(f"{key}.activity", layer.activity, slotting.space.active)
    elif (implied := _implied_activity(slotting, document, name, moves)) is not None:
        activity = np.broadcast_to(slotting.numbers(np.reshape(implied, (-1, 1)))[:, 0], len(implied))
    else:
        raise bad_key(f"{key}.activity", "is missing; give the partners wanted per person and unit of time")
    before = len(slotting.problems)
    transmission = slotting.value(f"{key}.transmission", layer.transmission, SHARE)
    if len(slotting.problems) == before:
        check_varying_chances(slotting, f"{key}.transmission", infections, transmission)
    acts = slotting.value(f"{key}.acts", layer.acts or 0.0, AMOUNT)
    distinct = len(np.unique(slotting.slots.values[acts]))
    if distinct > 1 or (np.ptp(acts) and slotting.slots.follows[acts].any()):
        slotting.problems.append(
            Problem(f"{key}.acts", "differs between groups; give one value for the layer")
        )
    return LayerSlots(activity, transmission, acts[:1, :1])


def filled_layer(
    space: Space,
    document: Document,
    name: str,
    slots: LayerSlots,
    infections: Infections,
    values: Floats,
    earlier: Layer | None,
) -> Layer:
    """The layer at these values. ``earlier`` is the same layer in the period before, if there is one."""
    key, layer, activity = f"partnerships.{name}", document.partnerships[name], values[slots.activity]
    if problems := chance_problems(space, f"{key}.transmission", infections, slots.transmission, values):
        raise ScenarioError(problems)
    if earlier and earlier.framework == layer.mixing and (earlier.mixer.activity == activity).all():
        start, mixer = earlier.start, earlier.mixer
    else:
        start = _start(document, name)
        mixer = layer.mixing.mixer(start, frozen(np.maximum(activity, 0.0)))
    if not earlier:
        free = 1.0 if layer.current_partners is None else available(document, name)
        layer.mixing.check(replace(start, sizes=start.sizes * free), mixer)
    return Layer(
        name,
        layer.mixing,
        start,
        mixer,
        slots.activity,
        np.broadcast_to(slots.transmission, (space.groups,) * 2),
        np.broadcast_to(slots.acts, (space.groups,) * 2),
        _ending(document, name),
        1 if layer.duration is not None and not layer.concurrent else np.inf,
    )
