"""From functions of the trait to an ordinary scenario, whose groups are cells of equal width h.

A cell gets the mean of each function over it, with an error of order h². Ageing at speed v becomes
turnover to the next cell at rate v / h (the upwind scheme), with an error of order h.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import count, pairwise
from typing import Any

import numpy as np

from stimix.errors import bad_key
from stimix.plumbing.arrays import Floats, apportion
from stimix.trait.curves import Curve
from stimix.trait.profile import Axis, Profile, checked, table_at
from stimix.trait.sampling import without_underflow
from stimix.trait.surfaces import Surface
from stimix.values import scalars
from stimix.values.frozen import plain

_PARTS = 10**11
"""The cells share the people in this many parts, so that the sizes add up and none is next to nothing."""


def cells_of(data: Mapping[str, Any], axis: Axis, profile: Profile) -> dict[str, Any]:
    """The scenario of cells, without changes."""
    cells = plain({key: value for key, value in data.items() if key not in ("trait", "changes")})
    population = int(data["trait"]["population"])
    sizes = apportion(_shares(profile.density, axis, "trait.density"), _PARTS)
    groups = {"names": _names(axis), "size": _as_people(sizes, population), "scale_to": population}
    cells["groups"] = groups | cells.get("groups", {})
    _burn_in_as_people(table_at(cells, "burn_in"), population)
    _spread_initial(table_at(cells, "disease", "initial"), sizes, population)
    for (section, name), rate in profile.transitions.items():
        cells[section]["transitions"][name]["rate"] = _means(rate, axis)
    for name, layer in profile.layers.items():
        table = cells["partnerships"][name]
        table["activity"] = _means(layer.activity, axis)
        table["transmission"] = _pair_means(layer.transmission, axis)
        if layer.desire:
            table["mixing"]["desire"] = _pair_means(layer.desire, axis)

    demography, first = cells["demography"], np.eye(axis.cells)[0]
    entering = _shares(profile.entry_density, axis, "trait.entry_density") if profile.entry_density else first
    recruitment = checked("demography.recruitment", _total, demography["recruitment"])
    demography["recruitment"] = without_underflow(recruitment * entering)
    if "entry_rate" in demography or "census" in demography:
        demography["entry_share"] = entering
    onward = axis.ageing * axis.cells / (axis.span[1] - axis.span[0])
    demography["exit_rate"] = _means(profile.exit_rate, axis) + onward * first[::-1]
    if onward:
        cells["turnover"] = {"rates": onward * np.eye(axis.cells, k=1)}
    return plain(cells)


def _total(value: Any, check: Any = scalars.non_negative) -> float:
    if isinstance(value, list | dict) or callable(value):
        raise ValueError("with [trait] this is one number, the total over all traits")
    return check(value)


def _spread_initial(initial: dict[str, Any], sizes: Any, population: int) -> None:
    """Those who start in another state have the same density as everybody."""
    left, people_left = sizes, population
    for state, given in initial.items():
        people = checked(f"disease.initial.{state}", partial(_total, check=scalars.people), given)
        if people > people_left:
            raise bad_key(
                "disease.initial", f"has more than {population} people; lower it or raise trait.population"
            )
        parts = np.minimum(left, np.round(sizes * (people / population)).astype(np.int64))
        initial[state] = _as_people(parts, population)
        left, people_left = left - parts, people_left - int(people)


def _as_people(parts: Any, population: int) -> list[float | str]:
    """Less than one person is written as a formula, since such a number would be taken for a share."""
    return [repr(each) if 0 < each < 1 else each for each in (parts / _PARTS * population).tolist()]


def _burn_in_as_people(burn_in: dict[str, Any], population: int) -> None:
    """Version 0.2 wrote a trait's burn-in in parts, and without its duration."""
    with suppress(KeyError, TypeError, ValueError):  # a faulty table is refused later
        if "duration" not in burn_in and np.sum(burn_in["people"]) > (population * _PARTS) ** 0.5:
            burn_in["people"] = np.multiply(burn_in["people"], population / _PARTS)
            for layer, rows in burn_in.get("partners", {}).items():
                burn_in["partners"][layer] = np.multiply(rows, population / _PARTS)


def _names(axis: Axis) -> list[str]:
    """Such as "age 15 to 20", with the digits that it takes to place each edge well."""
    width = axis.edges[1] - axis.edges[0]
    digits = next(d for d in count() if np.abs(axis.edges.round(d) - axis.edges).max() < width / 50)
    edges = [f"{edge + 0.0:.12g}" for edge in axis.edges.round(digits)]
    return [f"{axis.name} {low} to {high}" for low, high in pairwise(edges)]


def _points(axis: Axis, at_least: int) -> Floats:
    """Evenly spread points, the same number in each cell."""
    total = axis.cells * max(2, -(-at_least // axis.cells))
    return axis.span[0] + (np.arange(total) + 0.5) * (axis.span[1] - axis.span[0]) / total


def _means(curve: Curve, axis: Axis) -> Floats:
    return without_underflow(curve.at(_points(axis, 8192)).reshape(axis.cells, -1).mean(axis=1))


def _pair_means(surface: Surface, axis: Axis) -> Floats:
    x = _points(axis, 512)
    each = len(x) // axis.cells
    values = surface.at(x[:, None], x[None, :]).reshape(axis.cells, each, axis.cells, each)
    return without_underflow(np.minimum(values.mean(axis=(1, 3)), surface.bound))  # a mean may round up


def _shares(density: Curve, axis: Axis, key: str) -> Floats:
    means = _means(density, axis)
    if not means.any():
        raise bad_key(key, "is 0 over the whole of trait.range; make it positive somewhere")
    return without_underflow(means / means.sum())
