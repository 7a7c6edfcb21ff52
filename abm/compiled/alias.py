"""Drawing from many weights at a fixed cost: the alias method (Walker 1977; Vose 1991)."""

import numpy as np
from numpy.typing import NDArray

from stimix.plumbing.arrays import Ints
from stimix.plumbing.jit import compiled_bare, inlined

ALIAS = np.dtype([("keep", "f8"), ("choice", "u4", 2)], align=True)
"""A column gives its first choice with the chance ``keep``, and else its second."""


@compiled_bare
def build(table: NDArray[np.void], stack: Ints) -> float:
    """Turn the weights, which stand in ``keep``, into a table to `draw` from. Returns their sum."""
    count = len(table)
    total = 0.0
    for index in range(count):
        total += table[index].keep
    if total == 0:
        return total
    # Columns under the mean pile up from the bottom of the stack, and the others from its top.
    low = 0
    high = count
    scale = count / total
    for index in range(count):
        table[index].keep *= scale
        table[index].choice[0] = table[index].choice[1] = index
        short = table[index].keep < 1
        stack[np.uint64(low if short else high - 1)] = index
        low += short
        high -= not short
    donor = high
    for place in range(count):
        if place >= donor or donor == count:
            break
        chosen = np.uint64(stack[np.uint64(donor)])
        column, giver = table[np.uint64(stack[place])], table[chosen]
        column.choice[1] = chosen
        giver.keep -= 1 - column.keep
        donor += giver.keep < 1
    return total


@inlined
def draw(table: NDArray[np.void], first: int, count: int, u: float) -> np.uint64:
    """A place in the stretch of ``count`` from ``first`` on, which was built as one table."""
    whole = np.int64(u * count)
    column = table[np.uint64(first + whole)]
    # Indexing by the comparison keeps it from being compiled to a branch, which no CPU could predict.
    return np.uint64(first) + column.choice[np.uint64(u * count - whole >= column.keep)]
