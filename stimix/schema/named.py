"""The values that have names, and may read each other in any order: ``[parameters]`` and ``[outputs]``."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from stimix import tables
from stimix.basics.dimensions import GROUP
from stimix.errors import Problem, shown
from stimix.formulas import trees
from stimix.formulas.parsing import RESERVED, is_name
from stimix.plumbing.limits import MAX_NESTING
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import Context, Value
from stimix.values.forms import read_value
from stimix.values.frozen import plain
from stimix.values.times import check_moving_series

Named = dict[str, Value | None]
"""One that could not be read is None."""


def read_named(table: str, given: Any, context: Context) -> tuple[Named, list[Problem]]:
    """Read one of the two tables. The context has the names that are known before it."""
    if not isinstance(given, Mapping):
        return {}, [Problem(table, f"must be a table of named entries; got {shown(given)}")]
    found: Named = dict.fromkeys(map(str, given))
    inner, problems = replace(context, parameters={**context.parameters, **found}), []
    for name, value in zip(list(found), given.values(), strict=True):
        try:
            _check_name(table, name, context)
            stale = isinstance(value, Value) and any(
                each not in inner.parameters for each in value.names if is_name(each) and each not in RESERVED
            )
            found[name] = _read(plain(value) if stale else value, inner)
        except ValueError as error:
            problems.append(Problem(f"{table}.{name}", str(error)))
    problems += _tangles(table, found, context)
    whole = replace(context, parameters={**context.parameters, **found})
    for name, tree in whole.trees.items() if table == "parameters" else ():
        try:
            check_moving_series(tree, whole)
        except ValueError as error:
            problems.append(Problem(f"{table}.{name}", str(error)))
            found[name] = None
    if table == "outputs":
        for name in (name for name in found if trees.PAIRS in whole.behind([name])):
            problems.append(Problem(f"{table}.{name}", "holds a matrix or partner(); give a value by group"))
    return found, problems


def _check_name(table: str, name: str, context: Context) -> None:
    if name in RESERVED or name in context.parameters:
        taken = "a parameter has that name" if name not in RESERVED else f"formulas use {name} already"
        raise ValueError(f"needs another name, as {taken}")
    if table == "parameters" and not is_name(name):
        raise ValueError(
            "needs a name of letters, digits and _ that begins with a letter, for use in formulas"
        )
    s.text(name)


@v.reusing
def _read(value: Any, context: Context) -> Value:
    if context.events is not None and not isinstance(value, str):
        raise ValueError(f'must be a formula in quotes, such as "prevalence()"; got {shown(value)}')
    is_matrix = tables.names_a_file(value) and value.keys() & {"from", "to", "transpose"}
    return read_value(value, context, s.real, given=True, axis=GROUP if is_matrix else None)


def _tangles(table: str, found: Named, context: Context) -> list[Problem]:
    """Find the circles and the chains that are too long, and set their members aside."""
    problems = []
    while True:
        graph = {
            name: sorted(value.names & found.keys()) for name, value in found.items() if value is not None
        }
        try:
            order = list(TopologicalSorter(graph).static_order())
            break
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"depends on itself, in the circle {' → '.join(circle)}; give one of them a number"
            problems.append(Problem(f"{table}.{circle[0]}", message))
            found.update(dict.fromkeys(circle))
    depths = dict.fromkeys(context.parameters, MAX_NESTING // 2)
    for name in order:
        if (value := found[name]) is not None:
            depths[name] = trees.depth(value.tree, depths)
            if depths[name] > MAX_NESTING:
                message = f"is more than {MAX_NESTING} operations deep, with all that it reads; simplify it"
                problems.append(Problem(f"{table}.{name}", message))
                found[name] = None
                del depths[name]
    return problems


def mentions(value: Any, names: Iterable[str]) -> bool:
    """Whether any text in a plain value has one of these names as a word."""
    if isinstance(value, str):
        return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", value) for name in names)
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    return any(mentions(item, names) for item in items)
