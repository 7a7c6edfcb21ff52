"""The tree of a value: a parsed formula, a table by level, a series, or any nesting of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from stimix.plumbing.arrays import Floats


@dataclass(frozen=True, eq=False)
class Number:
    """A number. One that is ``given`` as a parameter's value can be replaced without lowering anew."""

    value: float
    given: bool = False


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column by group, or a matrix by pair of groups."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Level:
    """``level(...)`` or ``level_share(...)`` of a drawn dimension, whose numbers may differ by draw."""

    dimension: str
    share: bool


@dataclass(frozen=True, eq=False)
class Name:
    """A parameter, an output, or ``size``."""

    name: str


@dataclass(frozen=True, eq=False)
class Time:
    """``t``."""


@dataclass(frozen=True, eq=False)
class Apply:
    """One of the `operations`, on one or two operands."""

    operation: int
    operands: tuple[Tree, ...]


@dataclass(frozen=True, eq=False)
class Partner:
    """``partner(x)``."""

    operand: Tree


@dataclass(frozen=True)
class Split:
    """The infections in some layers, from givers in some states and levels. An empty part allows any."""

    layers: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def event(self, infection: str) -> str:
        """The name under which these are counted, such as "infection(layer=casual, source=A|B)"."""
        parts = [("layer", self.layers), ("source", self.states)]
        parts += [(f"source_{dimension}", levels) for dimension, levels in self.levels]
        return f"{infection}({', '.join(key + '=' + '|'.join(names) for key, names in parts if names)})"


@dataclass(frozen=True, eq=False)
class Count:
    """``people(...)`` or ``events(...)``. No ``names`` means every state, or every infected one."""

    of_events: bool
    names: tuple[str, ...]
    levels: Mapping[str, tuple[str, ...]]
    same: tuple[str, ...]
    infected: bool = False
    split: Split | None = None

    @property
    def events(self) -> tuple[str, ...]:
        """The names under which its events are counted."""
        return tuple(map(self.split.event, self.names)) if self.split else self.names


@dataclass(frozen=True, eq=False)
class Sum:
    """``sum(x, ...)``, over the groups that a `Count` with these keywords would cover."""

    operand: Tree
    levels: Mapping[str, tuple[str, ...]]
    same: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cumulative:
    """``cumulative(x)``."""

    operand: Tree


@dataclass(frozen=True, eq=False)
class ByLevel:
    """A value for some levels of a dimension, and 0 for the rest. In a matrix, those of row or column."""

    dimension: str
    entries: Mapping[str, Tree]
    of_partner: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """Values at rising times. A time may read parameters, but neither the time nor the people."""

    times: tuple[Tree, ...]
    values: tuple[Tree, ...]
    steps: bool


Tree = Number | Numbers | Level | Name | Time | Apply | Partner | Count | Sum | Cumulative | ByLevel | Series

TIME, SIZE, PEOPLE, EVENTS, TOTALS, PAIRS = "t", "size", "people()", "events()", "cumulative()", "partner()"
"""What a value may read, besides parameters."""


def branches(tree: Tree) -> tuple[Tree, ...]:
    """The trees directly below this one."""
    match tree:
        case Apply():
            return tree.operands
        case Partner() | Sum() | Cumulative():
            return (tree.operand,)
        case ByLevel():
            return tuple(tree.entries.values())
        case Series():
            return (*tree.times, *tree.values)
    return ()


def nodes(tree: Tree) -> Iterator[Tree]:
    """The tree and all below it."""
    yield tree
    for branch in branches(tree):
        yield from nodes(branch)


def reads(tree: Tree) -> frozenset[str]:
    """The names in a tree, and which of TIME, PEOPLE, EVENTS, TOTALS and PAIRS it reads by itself."""
    found = set()
    for node in nodes(tree):
        match node:
            case Name():
                found.add(node.name)
            case Time() | Series():
                found.add(TIME)
            case Count():
                found.add(EVENTS if node.of_events else PEOPLE)
            case Cumulative():
                found.add(TOTALS)
            case Partner() | ByLevel(of_partner=True):
                found.add(PAIRS)
            case Numbers() if node.values.shape[1] > 1:
                found.add(PAIRS)
    return frozenset(found)


def counts_events(tree: Tree, named: Mapping[str, Tree] = MappingProxyType({})) -> bool:
    """Whether a tree needs an interval in which to count events. Within ``cumulative`` they need none."""
    waiting, seen = [tree], set[str]()
    while waiting:
        match node := waiting.pop():
            case Count(of_events=True):
                return True
            case Name() if node.name in named and node.name not in seen:
                seen.add(node.name)
                waiting.append(named[node.name])
            case Cumulative():
                pass
            case _:
                waiting += branches(node)
    return False


def depth(tree: Tree, of_names: Mapping[str, int]) -> int:
    """How deeply the tree nests, given the depths of the parameters."""
    if isinstance(tree, Name):
        return 1 + of_names.get(tree.name, 0)
    return 1 + max((depth(branch, of_names) for branch in branches(tree)), default=0)
