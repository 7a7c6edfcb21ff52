"""Mixing by dimension: the usual mixing by sex, age and activity (Garnett and Anderson 1994)."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from stimix.basics.dimensions import Dimensions
from stimix.errors import bad_key, listing
from stimix.mixing.base import Start
from stimix.mixing.closed import Form
from stimix.mixing.stages import InStages, Strata
from stimix.values import kinds as v
from stimix.values.context import ByGroup, Context
from stimix.values.frozen import FrozenDict
from stimix.values.kinds import Probability, Rows, default, per_group, reading
from stimix.values.scalars import by_name, located, one_of, probability

_ROUNDING = 0.02  # how far from 1 a row of published shares may add up to


def _read_opposite(value: Any, context: Context) -> str:
    levels = context.dimensions.levels
    name = one_of("dimension", value, tuple(levels))
    if len(levels[name]) != 2:
        raise ValueError(
            f"needs a dimension with two levels, but {name!r} has {listing(levels[name])}; "
            f"say who picks whom under shares.{name}"
        )
    return name


def _read_within(value: Any, context: Context) -> FrozenDict[tuple[float, ...]]:
    names = tuple(context.dimensions.levels)
    return by_name("dimension", value, names, lambda each: per_group(each, context, probability))


def _read_shares(value: Any, context: Context) -> FrozenDict[Rows]:
    given = by_name("dimension", value, tuple(context.dimensions.levels), lambda each: each)
    read = {}
    for name, shares in given.items():
        read[name] = located(f"of {name!r}", lambda each, name=name: _rows(each, context, name), shares)  # type: ignore[misc]
    return FrozenDict(read)


@v.reusing
def _rows(value: Any, context: Context, name: str) -> ByGroup:
    """Each group's chances over the levels of ``name``, from a matrix, or matrices by another dimension."""
    dimensions, read = context.dimensions, v.bound_value(value, context, probability, axis=name)
    present, partners = np.unique(dimensions.level_of[name], return_index=True)
    rows = np.zeros((len(dimensions.groups), len(dimensions.levels[name])))
    rows[:, present] = np.broadcast_to(v.constant(read, context), (len(rows),) * 2)[:, partners]
    for group, level, row in zip(dimensions.groups, dimensions.labels(name), rows, strict=True):
        if not (abs(row.sum() - 1) <= _ROUNDING and row.min() >= -v.ROUNDING):
            whose = "" if group == level else f" (for {group!r})"
            fault = f"has the share {row.min():.6g}" if row.min() < 0 else f"adds up to {row.sum():.6g}"
            raise ValueError(
                f"must add up to 1 in each row, which is one's own level; row {level!r}{whose} {fault}"
            )
    return v.worked_out(map(tuple, np.maximum(rows, 0.0).tolist()), read)


@functools.lru_cache(maxsize=16)
def _strata(dimensions: Dimensions, opposite: str | None, stages: tuple[str, ...]) -> Strata:
    side = None if opposite is None else dimensions.level_of[opposite]
    return Strata(side, [dimensions.level_of[name] for name in stages], len(dimensions.groups))


class ByDimension(InStages):
    """``kind = "by-dimension"``."""

    opposite: Annotated[str, reading(_read_opposite)] | None = None
    compromise: Probability = 0.5
    within: Annotated[Mapping[str, tuple[float, ...]], reading(_read_within)] = default({})
    shares: Annotated[Mapping[str, Rows], reading(_read_shares)] = default({})

    @model_validator(mode="after")
    def _one_rule_for_each(self) -> Self:
        named = [self.opposite, *self.within, *self.shares]
        if twice := [name for name in named if named.count(name) > 1]:
            raise ValueError(f"has {twice[0]!r} under two of opposite, within and shares; keep one of them")
        return self

    def form(self, start: Start) -> Form:
        if self.opposite is None and self.compromise != 0.5:
            raise bad_key(
                f"{start.key}.compromise",
                'says which side gives way; name the sides, such as with opposite = "sex", or remove it',
            )
        dimensions = start.dimensions or Dimensions.listed(start.names, start.sexes)
        stages = tuple(name for name in dimensions.levels if name in self.within or name in self.shares)
        chances = [np.array(self.within.get(name) or self.shares[name]) for name in stages]
        chances = [each / each.sum(axis=1, keepdims=True) if each.ndim == 2 else each for each in chances]
        return _strata(dimensions, self.opposite, stages).form(chances, self.compromise)
