"""Dimensions that are drawn from a distribution. They are cut first, as all else is read against them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stimix.basics.cutting import TOLERANCE, cut
from stimix.basics.distributions import continuous
from stimix.errors import Problem, shown
from stimix.plumbing.limits import MAX_LEVELS, MAX_NUMBER
from stimix.schema import groups
from stimix.schema.groups import Drawn
from stimix.schema.named import mentions, read_named
from stimix.values.by_group import distinct, read_keys
from stimix.values.context import UNREADABLE, Context
from stimix.values.frozen import checked_values, deep_frozen, plain

_EVERYONE = "everyone"


def with_levels_cut(data: Mapping[str, Any], context: Context) -> tuple[Any, list[Problem]]:
    """``[dimensions]``, with its levels in place of each distribution. A faulty one gets any two."""
    if not isinstance(given := data["dimensions"], Mapping):
        return given, []
    tables = {name: each for name, each in plain(given).items() if isinstance(each, Mapping)}
    found, problems = dict(given), []
    for name, table in tables.items():
        if "partners" not in table and "most" not in table:
            try:
                found[name] = _drawn(table, _among_plain(data, set(tables), context), data.get("parameters"))
            except ValueError as error:
                found[name] = ["1", "2"]
                problems.append(Problem(f"dimensions.{name}", str(error)))
    return found, problems


def _among_plain(data: Mapping[str, Any], others: set[str], context: Context) -> Context:
    """The context whose groups are those of the plain dimensions alone."""
    dimensions = groups.listed((_EVERYONE,))
    if listed := {name: each for name, each in data["dimensions"].items() if name not in others}:
        try:
            levels = groups.read_dimensions(listed)
            table = data["groups"] if isinstance(data.get("groups"), Mapping) else {}
            without = table["without"] if isinstance(table.get("without"), list) else []
            own = [each for each in without if isinstance(each, Mapping) and each.keys() <= levels.keys()]
            dimensions = groups.crossed(levels, groups.read_without(own, levels))
        except ValueError:
            raise ValueError(UNREADABLE) from None
    return replace(context, groups=dimensions.groups, crossed=dimensions)


def _drawn(table: Mapping[str, Any], context: Context, parameters: Any) -> Drawn:
    keys = {key: each for key, each in table.items() if key != "levels"}
    if "distribution" not in keys:
        raise ValueError(
            'is a table, so it needs distribution = "gamma" or the like; or partners and most, to count those'
        )
    if (count := table.get("levels")) is not None and (
        type(count) is not int or not 2 <= count <= MAX_LEVELS
    ):
        raise ValueError(f"needs a whole number from 2 to {MAX_LEVELS} for levels; got {shown(count)}")
    context = replace(context, parameters=_parameters_of(keys, parameters, context))
    read = read_keys(keys, context)
    numbers, which = distinct(read, context, np.ones(len(context.groups), bool))
    distributions = tuple(map(continuous, numbers))
    with np.errstate(all="ignore"):
        if not all(math.hypot(each.mean(), each.std()) < MAX_NUMBER for each in distributions):
            raise ValueError(
                "has an infinite or vast mean square, which no levels can keep; cut it off with high"
            )
        levels = cut(distributions, count)
    if not levels.error <= TOLERANCE or np.abs(levels.values).max() > MAX_NUMBER:
        raise ValueError(
            f"cannot keep its mean and its mean square in {len(levels.shares)} levels; "
            "give it more with levels, or cut its tail shorter with high"
        )
    found = Drawn(str(rank) for rank in range(1, len(levels.shares) + 1))
    found.written = deep_frozen({**table, "levels": len(found)})  # so that other values of its keys keep them
    found.reads = {name: each for _, value in checked_values(read) for name, each in value.reads.items()}
    found.plain = context.dimensions.declared
    found.values = tuple(zip(context.groups, map(tuple, levels.values[which].tolist()), strict=True))
    found.shares = tuple(levels.shares.tolist())
    return found


def _parameters_of(keys: Mapping[str, Any], parameters: Any, context: Context) -> dict[str, Any]:
    """Those that the keys read, directly or not."""
    waiting, needed = dict(parameters) if isinstance(parameters, Mapping) else {}, dict[str, Any]()
    formulas = {key: each for key, each in keys.items() if key != "distribution"}
    while names := [name for name in waiting if mentions([formulas, needed], [str(name)])]:
        needed |= {name: plain(waiting.pop(name)) for name in names}
    found, problems = read_named("parameters", needed, context)
    for problem in problems[:1]:
        raise ValueError(
            f"may differ by plain dimensions only, and reads {problem.key}, which then {problem.message}"
        )
    return found
