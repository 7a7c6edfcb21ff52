"""The ``[trait]`` table, and the functions of the trait that hold between two changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from stimix.errors import bad_key
from stimix.plumbing.arrays import Floats, frozen
from stimix.plumbing.limits import MAX_GROUPS, MAX_PEOPLE
from stimix.schema.events import EXIT_EVENT, transition_event
from stimix.trait.curves import Curve, Span, read_curve, with_keys
from stimix.trait.surfaces import Surface, read_surface
from stimix.values import scalars

V = TypeVar("V")

SECTIONS_WITH_TRANSITIONS = ("disease", "demography")

TRAIT_KEYS = {"name": "trait", "range": None, "cells": None, "population": None, "density": 1, "ageing": 0}


@dataclass(frozen=True)
class Axis:
    """The trait's range, its cells, and the speed at which everybody's trait rises."""

    name: str
    span: Span
    cells: int
    ageing: float

    @cached_property
    def edges(self) -> Floats:
        """Cell k runs from ``edges[k]`` to ``edges[k + 1]``."""
        return frozen(np.linspace(*self.span, self.cells + 1))

    @cached_property
    def spans(self) -> list[Span]:
        """The two ends of each cell."""
        return list(pairwise(self.edges.tolist()))


@dataclass(frozen=True, eq=False)
class LayerProfile:
    """A layer's c(x), q(x, y) and β(x, y), where x catches from y. No ``desire`` means proportionate."""

    activity: Curve
    desire: Surface | None
    transmission: Surface


@dataclass(frozen=True, eq=False)
class Profile:
    """The functions of the trait. With no ``entry_density``, people enter at the start of the range."""

    density: Curve
    entry_density: Curve | None
    exit_rate: Curve
    transitions: Mapping[tuple[str, str], Curve]  # the rates, by section and name
    layers: Mapping[str, LayerProfile]

    @property
    def rates(self) -> dict[str, Curve]:
        """By the name of the event, those that a person undergoes at a rate of their own."""
        named = {transition_event(name): rate for (_, name), rate in self.transitions.items()}
        return named | {EXIT_EVENT: self.exit_rate}


def checked(key: str, reader: Callable[[Any], V], value: Any) -> V:
    """Read a value, and name its key if it is bad."""
    if value is None:
        raise bad_key(key, "is missing; add it")
    try:
        return reader(value)
    except ValueError as error:
        if key.partition(".")[0] != "trait" and _has_formula(value):
            raise bad_key(
                key,
                "must be a number, or a shape or table of numbers: with [trait] it takes no formula or "
                "parameter. Write the numbers themselves, and let [[changes]] vary them in time",
            ) from None
        raise bad_key(key, str(error)) from None


def _has_formula(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(_has_formula(each) for key, each in value.items() if key != "shape")
    return any(map(_has_formula, value)) if isinstance(value, list) else isinstance(value, str)


def table_at(data: Mapping[str, Any], *path: str) -> dict[str, Any]:
    """The table at this path, or an empty one if it is left out."""
    table: Any = data
    for depth, part in enumerate(path, 1):
        table = table.get(part, {})
        if not isinstance(table, dict):
            raise bad_key(".".join(path[:depth]), f"must be a table of named entries; got {table!r}")
    return table


def _span(value: Any) -> Span:
    if not isinstance(value, list) or len(value) != 2 or not scalars.real(value[0]) < scalars.real(value[1]):
        raise ValueError(f"must be the lowest and the highest trait, such as [15, 50]; got {value!r}")
    if value[1] - value[0] < 1e-6 * max(map(abs, value)):
        raise ValueError("is too narrow to cut into cells; measure the trait from nearer its range")
    return float(value[0]), float(value[1])


def whole(most: int, value: Any) -> int:
    """A count from 1 to ``most``."""
    if not 1 <= scalars.real(value) <= most or value != int(value):
        raise ValueError(f"must be a whole number from 1 to {most:,}; got {value}")
    return int(value)


def read_axis(data: Mapping[str, Any]) -> Axis:
    """Check the ``[trait]`` table, but for its densities."""
    trait = checked("trait", lambda t: with_keys(t, TRAIT_KEYS, "entry_density"), table_at(data, "trait"))
    checked("trait.population", partial(whole, MAX_PEOPLE), trait["population"])
    return Axis(
        checked("trait.name", scalars.text, trait["name"]),
        checked("trait.range", _span, trait["range"]),
        checked("trait.cells", partial(whole, MAX_GROUPS), trait["cells"]),
        checked("trait.ageing", scalars.non_negative, trait["ageing"]),
    )


def read_profile(data: Mapping[str, Any], axis: Axis) -> Profile:
    """Read every function of the trait. The other keys are checked with the scenario of cells."""

    def read(reader: Callable[[Any], V], *path: str) -> V:
        return checked(".".join(path), reader, table_at(data, *path[:-1]).get(path[-1]))

    curve = partial(read_curve, span=axis.span, check=scalars.non_negative)
    surface = partial(read_surface, span=axis.span)

    def layer(*path: str) -> LayerProfile:
        kind = table_at(data, *path, "mixing").get("kind", "proportionate")
        if kind not in ("proportionate", "biased"):
            raise bad_key(
                ".".join([*path, "mixing.kind"]),
                f'{kind!r} needs groups; with [trait] use "proportionate", or "biased" with a desire',
            )
        desire = read(surface, *path, "mixing", "desire") if kind == "biased" else None
        return LayerProfile(read(curve, *path, "activity"), desire, read(surface, *path, "transmission"))

    density = read(curve, "trait", "density")
    entry_density = None if axis.ageing else density
    if "entry_density" in data["trait"]:
        entry_density = read(curve, "trait", "entry_density")
    return Profile(
        density,
        entry_density,
        read(curve, "demography", "exit_rate"),
        {
            (section, name): read(curve, section, "transitions", name, "rate")
            for section in SECTIONS_WITH_TRANSITIONS
            for name in table_at(data, section, "transitions")
            if table_at(data, section, "transitions", name).get("wait") is None
        },
        {name: layer("partnerships", name) for name in table_at(data, "partnerships")},
    )
