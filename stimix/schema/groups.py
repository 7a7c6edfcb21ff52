"""The ``[dimensions]`` and ``[groups]`` tables."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from stimix import tables
from stimix.basics.dimensions import GROUP, NEXT, Dimensions, DrawnLevels, band_of
from stimix.errors import shown
from stimix.formulas.parsing import is_name
from stimix.plumbing.arrays import frozen
from stimix.plumbing.limits import MAX_GROUPS, MAX_LAYERS, MAX_PEOPLE
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import ByGroup, Context
from stimix.values.frozen import Checked, FrozenDict, Section, deep_frozen, plain

Levels = Mapping[str, tuple[str, ...]]

_COLUMNS = (GROUP, "time", "replicate", "state", "event", "count", "value", "prevalence", "layer")
_KEYS = ("same", "file", "times", "values", "between")
RESERVED = (*_COLUMNS, *_KEYS)
"""The names that no dimension may have."""


def level(value: Any) -> Any:
    """A level's name. A whole number, such as an age, need not stand in quotes."""
    return str(value) if type(value) is int else value


class Counting(Checked, tuple[str, ...]):
    """The levels of a dimension that counts a person's partners in some ``layers``."""

    layers: tuple[str, ...]


class Drawn(Checked, tuple[str, ...]):
    """The levels of a dimension that is drawn from a distribution. See `drawn`."""

    plain: tuple[str, ...]  # the dimensions by which its keys may differ
    values: tuple[tuple[str, tuple[float, ...]], ...]  # for each group of those: its name, and its levels'
    shares: tuple[float, ...]


def _counting(table: Mapping[str, Any]) -> Counting:
    for key in table:
        s.one_of("key", key, ("partners", "most"))
    layers, most = table.get("partners"), table.get("most")
    if not layers or most is None:
        raise ValueError(
            'needs a layer and a limit to count partners, as in { partners = "casual", most = 2 }'
        )
    if type(most) is not int or not 1 <= most < MAX_GROUPS:
        raise ValueError(f"needs a whole number from 1 to {MAX_GROUPS - 1:,} for most; got {shown(most)}")
    found = Counting(map(str, range(most + 1)))
    found.layers = s.distinct_names([layers] if isinstance(layers, str) else layers, MAX_LAYERS)
    found.written = deep_frozen(table)
    return found


def _levels(value: Any) -> tuple[str, ...]:
    if isinstance(value, Drawn):
        return value
    if isinstance(value := plain(value), Mapping):
        return _counting(value)
    return s.distinct_names(list(map(level, value)) if isinstance(value, list) else value, MAX_GROUPS)


def read_dimensions(value: Any) -> Levels:
    """Read ``[dimensions]``."""
    if not isinstance(value, Mapping) or not value:
        raise ValueError(
            f'must give each dimension its levels, such as risk = ["low", "high"]; got {shown(value)}'
        )
    found = {}
    for name, levels in value.items():
        if not is_name(str(name)) or name in RESERVED:
            raise ValueError(
                f"cannot have one named {name!r}; use letters, digits and _, "
                f"and none of {', '.join(RESERVED)}"
            )
        found[name] = s.located(name, _levels, levels)
        if isinstance(levels, Drawn) and band_of(name) in value:
            raise ValueError(
                f"cannot have one named {band_of(name)!r}, as the bands of {name} are; rename it"
            )
        if NEXT in found[name]:
            raise ValueError(
                f"cannot have a level named {NEXT!r}, which in becomes is the following one; rename it"
            )
    if (count := math.prod(map(len, found.values()))) > 10 * MAX_GROUPS:
        raise ValueError(f"give {count:,} groups; the limit is {MAX_GROUPS:,}, so merge some levels")
    return FrozenDict(found)


def read_selection(value: Any, levels: Levels) -> FrozenDict[str | tuple[str, ...]]:
    """Some levels of some dimensions, each one or a list."""
    if not isinstance(value, Mapping) or not value:
        name, known = next(iter(levels.items()))
        raise ValueError(
            f'must be a table of levels, such as {{ {name} = "{known[0]}" }}; got {shown(value)}'
        )
    found: dict[str, str | tuple[str, ...]] = {}
    for name, given in value.items():
        known = levels[s.one_of("dimension", name, tuple(levels))]
        one = functools.partial(s.one_of, GROUP if name == GROUP else f"level of {name}", valid=known)
        found[name] = (
            tuple(one(level(each)) for each in given)
            if given and isinstance(given, list)
            else one(level(given))
        )
    return FrozenDict(found)


def as_lists(selection: Mapping[str, Any] | None) -> dict[str, tuple[str, ...]]:
    """A selection, with a single level as a list of one."""
    return {name: (each,) if isinstance(each, str) else each for name, each in (selection or {}).items()}


def read_without(value: Any, levels: Levels) -> tuple[Mapping[str, Any], ...]:
    """Read ``groups.without``."""
    if not levels:
        raise ValueError("drops combinations of levels; add [dimensions], or remove it")
    if not isinstance(value, list):
        raise ValueError(f'must be a list, such as [{{ sex = "m", risk = "high" }}]; got {shown(value)}')
    return tuple(read_selection(each, levels) for each in value)


def crossed(levels: Levels, without: tuple[Mapping[str, Any], ...]) -> Dimensions:
    """The groups of a scenario with dimensions. Equal ones are the same object."""
    counting = tuple((name, each.layers) for name, each in levels.items() if isinstance(each, Counting))
    dropped = tuple(tuple(as_lists(each).items()) for each in without)
    drawn = tuple(
        (name, each.plain, each.values, each.shares)
        for name, each in levels.items()
        if isinstance(each, Drawn)
    )
    found = _crossed(tuple(levels.items()), dropped, counting, drawn)
    if not 0 < len(found.groups) <= MAX_GROUPS:
        raise ValueError(f"give {len(found.groups):,} groups; there must be from 1 to {MAX_GROUPS:,}")
    if len(set(found.groups)) < len(found.groups):
        raise ValueError("give two groups one name; take the / out of the levels' names")
    return found


@functools.lru_cache(maxsize=16)
def _crossed(levels: Any, without: Any, counting: Any, drawn: Any) -> Dimensions:
    found = replace(Dimensions.crossed(dict(levels), map(dict, without)), counting=dict(counting))
    for name, plain_ones, values, shares in drawn:
        (stratum, labels), level = found.strata(plain_ones), found.level_of[name]
        rows = [dict(values)["/".join(label)] if label else values[0][1] for label in labels]
        by_group = np.reshape(rows, (-1, len(shares)))[stratum, level]
        found = found.with_drawn(name, DrawnLevels(frozen(by_group), frozen(np.array(shares)[level])))
    return found


listed = functools.lru_cache(maxsize=16)(Dimensions.listed)
"""The groups of a scenario without dimensions. Equal ones are the same object."""


def group_names(value: Any, context: Context) -> tuple[str, ...]:
    """Read ``groups.names``."""
    if context.dimensions.declared:
        return _from_dimensions(value, context.groups)
    if isinstance(value, ByGroup):
        return value
    return ByGroup(
        s.distinct_names(
            tables.read_names(value, context) if tables.names_a_file(value) else value, MAX_GROUPS
        )
    )


def sexes(value: Any, context: Context) -> tuple[str, ...]:
    """Read ``groups.sex``."""
    if "sex" in context.dimensions.declared:
        return _from_dimensions(value, context.dimensions.labels("sex"))
    value = plain(value)
    if isinstance(value, Mapping) and not tables.names_a_file(value) and set(value) < set(context.groups):
        raise ValueError(f"needs a sex for every group: {', '.join(context.groups)}")
    return v.numbers_by_group(value, context, s.text)


def _from_dimensions(value: Any, names: tuple[str, ...]) -> ByGroup:
    if plain(value) is not None:
        raise ValueError("follows from [dimensions]; remove it")
    return ByGroup.of(names, None)


def _without(value: Any, context: Context) -> tuple[Mapping[str, Any], ...]:
    return read_without(
        value, {name: context.dimensions.levels[name] for name in context.dimensions.declared}
    )


def _population(value: Any) -> int:
    if not 1 <= s.people(value) <= MAX_PEOPLE:
        raise ValueError(f"must be between 1 and {MAX_PEOPLE:g} people; got {value}")
    return int(value)


class Groups(Section):
    """The risk groups. ``size`` is as written; `Scenario.starting_counts` applies ``scale_to``."""

    names: Annotated[tuple[str, ...], v.reading(group_names)]
    size: Annotated[tuple[float, ...], v.reading(v.per_group, s.some_people)]
    sex: Annotated[tuple[str, ...], v.reading(sexes)] | None = None
    without: Annotated[tuple[Mapping[str, Any], ...], v.reading(_without)] | None = None
    scale_to: Annotated[int, PlainValidator(_population)] | None = None
    drawn: v.Flag | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale_to is not None and not any(self.size):
            raise ValueError("a population of nobody cannot be scaled; give some group a size")
        return self
