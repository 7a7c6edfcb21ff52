"""Infections by their layer and their giver, as far as the outputs and the data ask for them."""

import numpy as np

from stimix.formulas import trees
from stimix.model.space import Space
from stimix.plumbing.arrays import Bools, Ints
from stimix.schema.document import Document


def splits_of(document: Document, space: Space, events: tuple[str, ...]) -> tuple[tuple[str, ...], Bools]:
    """The splits' names, in alphabetical order, and `Rules.splits`."""
    formulas = list((document.outputs or {}).values())
    formulas += [each for data in (document.data or {}).values() for each in (data.measure, data.variance)]
    nodes = (node for each in formulas if each is not None for node in trees.nodes(each.tree))
    asked = {
        node.split.event(infection): (infection, node.split)
        for node in nodes
        if isinstance(node, trees.Count) and node.split
        for infection in node.names
    }
    names = tuple(sorted(asked))
    table = np.zeros((len(events), len(document.partnerships), space.cells, len(names)), bool)
    for index, name in enumerate(names):
        infection, split = asked[name]
        layers = [not split.layers or layer in split.layers for layer in document.partnerships]
        givers = np.outer(space.dimensions.select(dict(split.levels)), space.counted(split.states))
        table[events.index(infection), :, :, index] = np.outer(layers, givers)
    table.flags.writeable = False
    return names, table


def counted_alike(splits: Bools) -> Ints:
    """Number the rows of a part of `Rules.splits` from 0, so that equal rows have one number."""
    if not splits.size:
        return np.zeros(len(splits), np.int64)
    return np.unique(splits.reshape(len(splits), -1), axis=0, return_inverse=True)[1].ravel()
