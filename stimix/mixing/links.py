"""Reading a mixing graph in any of its forms, as pairs of group names."""

import numbers
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from stimix import tables
from stimix.plumbing.limits import MAX_SCENARIO_BYTES
from stimix.values import kinds as v
from stimix.values import scalars
from stimix.values.context import Context

Links = tuple[tuple[str, str], ...]
Phi = tuple[tuple[str, str, float], ...]


def read_links(value: Any, context: Context) -> Links:
    """Pairs of names, an adjacency matrix, a file or a networkx graph. Each link is kept once, in order."""
    place = {name: index for index, name in enumerate(context.groups)}
    found = set()
    for pair in _pairs(value, context):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f'each link must be a pair of groups, such as ["a", "b"]; got {pair!r}')
        found.add(tuple(sorted(place[scalars.one_of("group", name, context.groups)] for name in pair)))
    return tuple((context.groups[i], context.groups[j]) for i, j in sorted(found))


def _pairs(value: Any, context: Context) -> Any:
    if tables.names_a_file(value):
        if value["file"].lower().endswith((".graphml", ".xml")):
            return _edges(_read_graphml(value, context), context)
        return tables.read_links(value, context)
    if hasattr(value, "is_directed"):
        return _edges(value, context)
    if hasattr(value, "columns"):  # a labelled adjacency matrix
        table = value.rename(index=str, columns=str)
        if not sorted(table.index) == sorted(table.columns) == sorted(context.groups):
            raise ValueError(f"as a table, needs a row and a column for each of {', '.join(context.groups)}")
        value = table.loc[list(context.groups), list(context.groups)].to_numpy().tolist()
    if not isinstance(value, list):
        raise ValueError(
            'must be a list of pairs, such as [["a", "b"], ["a", "a"]], an adjacency matrix of 0 and 1, '
            f'{{ file = "links.graphml" }} or a networkx graph; got {value!r}'
        )
    if value and all(isinstance(row, list) and row and isinstance(row[0], numbers.Real) for row in value):
        return [[context.groups[k] for k in pair] for pair in np.argwhere(v.symmetric(value, context, _bit))]
    return value


def _bit(value: Any) -> float:
    if not isinstance(value, numbers.Real) or value not in (0, 1):
        raise ValueError(f'must be 0 or 1; got {value!r}. For weights, use kind = "selective"')
    return float(value)


def _read_graphml(spec: Mapping[str, Any], context: Context) -> Any:
    import networkx as nx

    path = context.folder / spec["file"]
    if extra := set(spec) - {"file"}:
        raise ValueError(f"a GraphML file takes no other key; remove {', '.join(sorted(extra))}")
    if not path.is_file():
        raise ValueError(f"there is no file {path}; paths are relative to the scenario file")
    if path.stat().st_size > MAX_SCENARIO_BYTES:
        raise ValueError(f"{path} is over the limit of {MAX_SCENARIO_BYTES:,} bytes; save only the links")
    try:
        return nx.read_graphml(path)
    except (OSError, ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as GraphML ({error}); save it again as GraphML") from None


def _edges(graph: Any, context: Context) -> list[tuple[str, str]]:
    """Nodes are groups by their ids or, as igraph, Gephi and yEd save them, by their names or labels."""
    names = {node: str(node) for node in graph}
    for attribute in ("name", "label"):
        if not set(names.values()) <= set(context.groups):
            names = {node: str(data.get(attribute, names[node])) for node, data in graph.nodes(data=True)}
    for name in names.values():
        scalars.one_of("group", name, context.groups)
    for a, b in graph.edges():
        if not graph.has_edge(b, a):
            raise ValueError(
                f"has an arrow from {names[a]!r} to {names[b]!r} and none back; "
                f"a partnership goes both ways, so make the graph undirected"
            )
    return [(names[a], names[b]) for a, b in graph.edges()]


def read_phi(value: Any, context: Context) -> Phi:
    """Blythe's constants. The order within a pair matters: φ_ij is relative to the neighbours of i."""
    if not isinstance(value, list) or any(not isinstance(row, list) or len(row) != 3 for row in value):
        raise ValueError('must be a list of [group, group, value], such as [["core", "north", 0.8]]')
    found: dict[frozenset[str], tuple[str, str, float]] = {}
    for a, b, constant in value:
        pair = frozenset(scalars.one_of("group", name, context.groups) for name in (a, b))
        if pair in found:
            raise ValueError(f"has {a!r} with {b!r} twice; one direction fixes the other, so keep one")
        found[pair] = a, b, scalars.located(f"the value for {a!r} with {b!r}", scalars.non_negative, constant)
    return tuple(found.values())
