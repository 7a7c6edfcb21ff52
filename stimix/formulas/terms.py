"""Multiplying a formula out, into the terms that count events and those that do not."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

from stimix.basics.dimensions import GROUP
from stimix.formulas import operations as op
from stimix.formulas import trees
from stimix.formulas.trees import Apply, Count, Cumulative, Name, Partner, Sum, Tree, counts_events


class Terms(NamedTuple):
    """A formula is the sum of these two, either of which may be absent."""

    events: Tree | None  # each of its terms is one count of events, times values that count none
    rest: Tree | None


def with_branches(tree: Tree, changed: Callable[[Tree], Tree]) -> Tree:
    """A parsed formula, with each tree directly below it changed."""
    match tree:
        case Apply():
            return replace(tree, operands=tuple(map(changed, tree.operands)))
        case Partner() | Sum() | Cumulative():
            return replace(tree, operand=changed(tree.operand))
    return tree


def written_out(tree: Tree, outputs: Mapping[str, Tree]) -> Tree:
    """With each output's formula in place of its name. Within a sum, its counts are each group's own."""

    @cache
    def whole(tree: Tree, in_sum: bool) -> Tree:
        match tree:
            case Name() if tree.name in outputs:
                return whole(outputs[tree.name], in_sum)
            case Count() if in_sum and not tree.same:
                return replace(tree, same=(GROUP,))
        return with_branches(tree, lambda branch: whole(branch, in_sum or isinstance(tree, Sum)))

    return whole(tree, False)


def parts_of(tree: Tree, *, within_totals: bool = False) -> Iterator[Tree]:
    """Each node once. Those within a ``cumulative`` are left out, unless they are asked for."""
    waiting, seen = [tree], {tree}
    while waiting:
        yield (node := waiting.pop())
        for branch in () if isinstance(node, Cumulative) and not within_totals else trees.branches(node):
            if branch not in seen:
                seen.add(branch)
                waiting.append(branch)


@lru_cache(maxsize=4096)
@lru_cache(maxsize=4096)
def multiplied_out(tree: Tree) -> Terms | None:
    """The terms of a formula that is written out. None if it has none such, as a ratio of events."""
    if not counts_events(tree):
        return Terms(None, tree)
    match tree:
        case Count():
            return Terms(tree, None)
        case Sum():
            return _each(tree.operand, lambda term: replace(tree, operand=term))
        case Apply(op.NEGATE, (x,)):
            return _each(x, _negated)
        case Apply(op.MULTIPLY | op.DIVIDE, (x, factor)) if not counts_events(factor):
            return _each(x, lambda term: Apply(tree.operation, (term, factor)))
        case Apply(op.MULTIPLY, (factor, y)) if not counts_events(factor):
            return _each(y, lambda term: Apply(op.MULTIPLY, (factor, term)))
        case Apply(op.ADD | op.SUBTRACT, (x, y)):
            first = multiplied_out(x)
            second = multiplied_out(y) if tree.operation == op.ADD else _each(y, _negated)
            return first and second and Terms(*map(plus, first, second))
    return None


def _each(tree: Tree, changed: Callable[[Tree], Tree]) -> Terms | None:
    found = multiplied_out(tree)
    return found and Terms(*(term and changed(term) for term in found))


def _negated(tree: Tree) -> Tree:
    return Apply(op.NEGATE, (tree,))


def plus(x: Tree | None, y: Tree | None) -> Tree | None:
    """The sum of those that are there."""
    return Apply(op.ADD, (x, y)) if x and y else x or y
