"""What a value is read against, and what it is once read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions
from stimix.formulas import trees
from stimix.formulas.evaluation import Evaluation
from stimix.formulas.parsing import Vocabulary
from stimix.formulas.trees import Tree
from stimix.plumbing.arrays import Floats
from stimix.values.frozen import SPELT_OUT, Checked, deep_frozen, plain

UNREADABLE = "\0"
"""Stands for something that could not be read. No real name holds it, and a message that does is dropped."""


class Value(Checked):
    """A value that is more than numbers: a formula, a table by level, or a series."""

    def __init__(self, written: Any, tree: Tree) -> None:
        self.written, self.tree, self.names = deep_frozen(written), tree, trees.reads(tree)

    def __eq__(self, other: object) -> bool:
        return plain(self) == plain(other)

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        return repr(plain(self))


class ByGroup(Checked, tuple[Any, ...]):
    """An item for each group: a number, a name, or a matrix's row."""

    @classmethod
    def of(cls, items: Iterable[Any], written: Any = SPELT_OUT) -> ByGroup:
        found = cls(items)
        found.written = deep_frozen(written)
        return found

    @cached_property
    def tree(self) -> Tree:
        rows = self[:1] if all(row is self[0] for row in self) else self
        return trees.Numbers(np.array(rows, dtype=float).reshape(len(rows), -1))

    @cached_property
    def as_parameter(self) -> Value:
        """For ``size``."""
        return Value(None, self.tree)


class Scalar(Checked, float):
    """One number that a formula gave."""


def tree_of(value: Value | ByGroup | float) -> Tree:
    """The tree of any checked value."""
    return value.tree if isinstance(value, Value | ByGroup) else trees.Number(float(value))


@dataclass(frozen=True)
class Context:
    """Validators get it as ``info.context``."""

    groups: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    folder: Path = Path()
    crossed: Dimensions | None = None  # if the groups are more than a list of names
    parameters: Mapping[str, Value | None] = field(default_factory=dict)
    """With ``size``, and in outputs and data the outputs. One that could not be read is None."""
    events: tuple[str, ...] | None = None  # only where they can be counted
    along: str | None = None  # of turnover
    calendar: Calendar = field(default_factory=Calendar)
    infections: tuple[str, ...] = ()  # those of the events that are infections
    layers: tuple[str, ...] = ()  # with the events

    @cached_property
    def dimensions(self) -> Dimensions:
        return self.crossed or Dimensions.listed(self.groups)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        levels, drawn = self.dimensions.levels, tuple(self.dimensions.drawn)
        return Vocabulary(
            self.parameters, self.states, levels, self.events, self.infections, self.layers, drawn
        )

    @cached_property
    def trees(self) -> dict[str, Tree]:
        """Those of the parameters."""
        return {name: value.tree for name, value in self.parameters.items() if value is not None}

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they read in turn."""
        waiting, found = list(names), set[str]()
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                if (value := self.parameters.get(name)) is not None:
                    waiting += value.names
        return found

    def is_constant(self, tree: Tree) -> bool:
        """Whether a value reads neither the time nor the people."""
        return not self.behind(trees.reads(tree)) & {trees.TIME, trees.PEOPLE, trees.EVENTS, trees.TOTALS}

    def constant(self, tree: Tree) -> Floats:
        """The numbers of a constant value: a column by group, a matrix, or a single one."""
        return self._evaluation.of(tree)

    @cached_property
    def _evaluation(self) -> Evaluation:
        return Evaluation(self.dimensions, self.trees)
