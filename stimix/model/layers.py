"""The layers of one version of a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stimix.errors import ScenarioError, bad_key
from stimix.formulas import operations as op
from stimix.formulas.program import ZERO
from stimix.mixing.base import Mixer, Start
from stimix.model.counted_activity import solve_counted
from stimix.model.counting import CountedNetwork
from stimix.model.current_partners import available, solve_activity, uninfected
from stimix.model.rules import Infections, Layer, Moves
from stimix.model.slotting import AMOUNT, SHARE, Range, Slotting
from stimix.model.space import Space
from stimix.model.transmission import chance_problems, check_varying_chances
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.schema.document import Document

_SYMMETRIC = Range(
    -1e-9,
    1e-9,
    "differs by {}%s from the other way round, but both partners have the same acts; "
    "give one value for the layer, or a symmetric matrix",
)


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
    ending = np.inf if duration is None else 1 / np.array(duration)
    return np.broadcast_to(ending, (len(document.groups.names),) * 2)


def layer_slots(
    slotting: Slotting, document: Document, infections: Infections, moves: Moves
) -> dict[str, LayerSlots]:
    """Give the layers' values their slots. The counted layers' own activity is solved the first time."""
    given = {name: _given(slotting, document, name, infections) for name in document.partnerships}
    if slotting.dimensions.counting and not slotting.workings.counted and not slotting.problems:
        slotting.workings.counted = _counted_network(slotting, document, given, moves)
    for name, layer in document.partnerships.items():
        if layer.activity is None:
            implied = slotting.numbers(_implied_activity(slotting, document, name, moves)[:, None])
            given[name] = given[name]._replace(activity=np.broadcast_to(implied[:, 0], slotting.space.groups))
    return given


def _given(slotting: Slotting, document: Document, name: str, infections: Infections) -> LayerSlots:
    """An activity that is not given is ZERO."""
    key, layer, space = f"partnerships.{name}", document.partnerships[name], slotting.space
    activity = np.full(space.groups, ZERO)
    if layer.activity is not None:
        seeking = _steps(space, name)[0] >= 0
        activity = slotting.rate(
            f"{key}.activity", layer.activity, space.active, None if seeking.all() else seeking
        )
        activity = np.where(seeking, activity, ZERO)
    before = len(slotting.problems)
    transmission = slotting.value(f"{key}.transmission", layer.transmission, SHARE)
    if len(slotting.problems) == before:
        check_varying_chances(slotting, f"{key}.transmission", infections, transmission)
    acts = slotting.value(f"{key}.acts", layer.acts or 0.0, AMOUNT)
    return LayerSlots(activity, transmission, _symmetric(slotting, f"{key}.acts", acts))


def _symmetric(slotting: Slotting, key: str, slots: Ints) -> Ints:
    """One slot for both orders of each two groups. Their values must agree, now and through the run."""
    if (slots == slots.flat[0]).all():
        return slots[:1, :1]
    one, other = np.broadcast_arrays(slots, slots.T)
    if (one != other).any():
        gap = slotting.slots.apply(op.SUBTRACT, one, other)
        slotting.check(key, np.where(one == other, ZERO, gap), _SYMMETRIC)
    return np.minimum(one, other)


def _steps(space: Space, name: str) -> tuple[Ints, Ints]:
    """By group: where forming a partnership in a layer leads, and ending one. Below 0 if it cannot be."""
    own, counted_by = np.arange(space.groups), space.dimensions.counted_by(name)
    return space.dimensions.steps[counted_by] if counted_by else (own, own)


def _counted_network(
    slotting: Slotting, document: Document, given: Mapping[str, LayerSlots], moves: Moves
) -> CountedNetwork:
    space, values, layers = slotting.space, slotting.slots.values, []
    for name in filter(space.dimensions.counted_by, given):
        start = _start(document, name)
        mixer = document.partnerships[name].mixing.mixer(start, frozen(np.ones(space.groups)))
        layers.append(_layer(space, document, name, given[name], start, mixer))
    people = uninfected(space, np.array(document.groups.size) * slotting.workings.scale)
    network = CountedNetwork(space, moves, layers, people, values)
    solve_counted(network, [each for each in layers if document.partnerships[each.name].activity is None])
    return network


def _implied_activity(slotting: Slotting, document: Document, name: str, moves: Moves) -> Floats:
    layer, start, counted = document.partnerships[name], _start(document, name), slotting.workings.counted
    solved = slotting.dimensions.counted_by(name) or layer.current_partners is not None
    if (
        solved and slotting.problems
    ):  # the rates are not to be trusted, and the scenario is about to be refused
        return np.zeros(len(start.sizes))
    if counted and slotting.dimensions.counted_by(name):
        return next(activity for each, activity in counted.activity.items() if each.name == name)
    if solved:
        return solve_activity(slotting, moves, document, name, start, _ending(document, name))
    if (implied := layer.mixing.default_activity(start)) is None:
        cure = "give the partners wanted per person and unit of time"
        raise bad_key(f"partnerships.{name}.activity", f"is missing; {cure}")
    return implied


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
    return _layer(space, document, name, slots, start, mixer)


def _layer(
    space: Space, document: Document, name: str, slots: LayerSlots, start: Start, mixer: Mixer
) -> Layer:
    layer, counted_by = document.partnerships[name], space.dimensions.counted_by(name)
    partners = space.dimensions.level_of[counted_by] if counted_by else np.zeros(space.groups, np.int64)
    several = layer.duration is None or layer.concurrent
    formed, parted = map(space.in_groups, _steps(space, name))
    return Layer(
        name=name,
        framework=layer.mixing,
        start=start,
        mixer=mixer,
        activity_slot=slots.activity,
        transmission_slot=np.broadcast_to(slots.transmission, (space.groups,) * 2),
        acts_slot=np.broadcast_to(slots.acts, (space.groups,) * 2),
        ending=_ending(document, name),
        first_act=layer.first_act is not False,
        most_partners=int(partners.max()) if counted_by else np.inf if several else 1,
        counted_by=counted_by,
        partners=partners.repeat(space.stages),
        formed=formed,
        parted=parted,
    )
