"""A distribution whose keys may differ between groups, as those of a wait or a drawn dimension do."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from stimix.errors import shown, unknown
from stimix.plumbing.arrays import Bools, Ints
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import Context, Value, tree_of
from stimix.values.distributions import CHECKS, check_keys, known_distribution
from stimix.values.frozen import FrozenDict, plain

_STRETCHING = ("mean", "sd", "scale")


def read_keys(table: Mapping[str, Any], context: Context, *, may_vary: bool = False) -> FrozenDict[Any]:
    """Each key as a value by group. With ``may_vary``, those that only stretch it may follow the run."""
    if "distribution" not in table:
        raise ValueError('needs the name of its distribution, as in distribution = "gamma"')
    found: dict[str, Any] = {}
    may_vary = may_vary and not table.keys() & {"low", "high", "interval"}
    for key, written in table.items():
        if key == "distribution":
            found[key] = s.located(key, known_distribution, written)
        elif key == "interval":
            found[key] = s.located(key, partial(_two_ends, context=context), plain(written))
        elif key in CHECKS:
            reader = v.varying if may_vary and key in _STRETCHING else v.per_group
            found[key] = s.located(key, partial(_one_key, reader, context), written)
        else:
            raise ValueError(f"has an {unknown('key', key, ['distribution', *CHECKS, 'interval'])}")
    return FrozenDict(found)


def _one_key(reader: Any, context: Context, written: Any) -> Any:
    return reader(written, context, s.real)


def _two_ends(value: Any, context: Context) -> tuple[Any, ...]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be the two ends of a 95% interval, such as [0.1, 0.4]; got {shown(value)}")
    return tuple(v.per_group(end, context, s.real) for end in value)


def distinct(keys: Mapping[str, Any], context: Context, used: Bools) -> tuple[list[dict[str, Any]], Ints]:
    """The different sets of numbers among the groups that use them, checked, and which each group has.

    A key that follows the run counts as 1. A group that uses none has the first set.
    """
    names = [key for key in keys if key not in ("distribution", "interval")]
    values = [*(keys[key] for key in names), *keys.get("interval", ())]
    table = np.ones((len(context.groups), len(values)))
    for column, value in enumerate(values):
        if not isinstance(value, Value) or context.is_constant(value.tree):
            table[:, column] = context.constant(tree_of(value))[:, 0]
    rows, first, index = np.unique(table[used], axis=0, return_index=True, return_inverse=True)
    found = []
    for row, group in zip(rows.tolist(), np.flatnonzero(used)[first], strict=True):
        numbers: dict[str, Any] = {"distribution": keys["distribution"]}
        try:
            numbers |= {key: s.located(key, CHECKS[key], x) for key, x in zip(names, row, strict=False)}
            numbers |= {"interval": tuple(row[-2:])} if "interval" in keys else {}
            check_keys(numbers)
        except ValueError as error:
            raise ValueError(f"in group {context.groups[group]!r}, " * (len(rows) > 1) + str(error)) from None
        found.append(numbers)
    which = np.zeros(len(used), np.int64)
    which[used] = index.ravel()
    return found, which


def read_wait(value: Any, context: Context) -> Any:
    """A length of time in any form that a rate may have, or the keys of a distribution."""
    is_table = isinstance(value, Mapping) and not value.keys() & {*context.dimensions.levels, *context.groups}
    if is_table and value.keys() & {"distribution", "interval", *CHECKS}:
        return read_keys(value, context, may_vary=True)
    return v.varying(value, context, s.non_negative)
