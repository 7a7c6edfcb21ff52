"""Mixing on a graph of the groups that may meet (Blythe 1990)."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import model_validator

from stimix.errors import ScenarioError, bad_key
from stimix.mixing import blythe
from stimix.mixing.base import C_FILL, FALLBACK, Mixer, Start
from stimix.mixing.links import Links, Phi, read_links, read_phi
from stimix.mixing.scaling import Scaled, listed
from stimix.plumbing.arrays import Floats, frozen
from stimix.values.kinds import reading

if TYPE_CHECKING:
    import networkx as nx

_MOST_OFFERED = 40


@dataclass(frozen=True)
class FreeConstants:
    """How many of Blythe's φ can be held constant on a graph."""

    count: int
    """The number that ``phi`` must have, by the rank of the balance conditions."""

    paper_count: int
    """The paper's K, which differs on some graphs."""

    example: Phi | None
    """A ``phi`` that is valid at these sizes, and gives nearly the M of scaling. None if none is found."""


class Graph(Scaled):
    """``kind = "graph"``."""

    links: Annotated[Links, reading(read_links)]
    phi: Annotated[Phi, reading(read_phi)] | None = None

    @model_validator(mode="after")
    def _phi_is_on_links(self) -> Self:
        links = set(self.links)
        for a, b, _ in self.phi or ():
            if (a, b) not in links and (b, a) not in links:
                raise ValueError(
                    f"phi has {a!r} with {b!r}, which are not linked; add the link, or remove it"
                )
        return self

    def graph(self, names: Sequence[str]) -> "nx.Graph":
        """The groups and their links, as a networkx graph."""
        import networkx as nx

        graph = nx.empty_graph(names)
        graph.add_edges_from(self.links)
        return graph

    def weights(self, start: Start) -> Floats:
        place = {name: index for index, name in enumerate(start.names)}
        x = np.zeros((len(place), len(place)))
        for a, b in self.links:
            x[place[a], place[b]] = x[place[b], place[a]] = 1
        return x

    def mixer(self, start: Start, activity: Floats) -> Mixer:
        if self.phi is None:
            return super().mixer(start, activity)
        system, constants = self._system(start), self._constants(start)
        dependents = system.dependents((i, j) for i, j, _ in constants)
        free = len(system.links) - len(dependents)
        if len(constants) != free:
            given = f"{len(constants)} constant{'' if len(constants) == 1 else 's'}"
            paper = f" (the paper's K is {system.paper_count})" if system.paper_count != free else ""
            problem = f"has {given}, but {free} {'is' if free == 1 else 'are'} free on this graph{paper}"
            raise self._refusal(start, activity, problem)
        if any((min(i, j), max(i, j)) in dependents for i, j, _ in constants):
            problem = f"{free} constants are free, but the links left out here cannot balance the others"
            raise self._refusal(start, activity, problem)
        return _blythe_mixer(start, activity, system.parameters(constants, dependents))

    def check(self, start: Start, mixer: Mixer) -> None:
        super().check(start, mixer)
        if self.phi is not None and mixer.evaluator()(start.sizes)[1] == FALLBACK:
            problem = f"has no solution at the starting sizes: {self.fault(start, mixer, start.sizes)}"
            raise self._refusal(start, mixer.activity, problem)

    def fault(self, start: Start, mixer: Mixer, sizes: Floats) -> str:
        n = len(sizes)
        buffers = frozen(sizes), mixer.activity, mixer.parameters, np.zeros(mixer.work_size), np.zeros(n * n)
        C_FILL(mixer.address)(n, *(buffer.ctypes.data for buffer in buffers))
        names = np.array(start.names)[blythe.blamed(buffers[3], n) > 0]
        unmet = self.unmet(start, mixer.activity, sizes)
        return f"{listed(names)} would need a negative R or dependent phi" + (
            f", and {unmet}" if unmet else ""
        )

    def free_constants(self, start: Start, activity: Floats, sizes: Floats) -> FreeConstants:
        """Count the free constants, and find values that work for as many of the given links as can stay."""
        system = self._system(start)
        given = [(i, j) for i, j, _ in self._constants(start)]
        dependents = system.dependents(given)
        as_given = {(min(pair), max(pair)): pair for pair in given}
        pairs = [as_given.get(link, link) for link in sorted(set(system.links) - set(dependents))]
        example = None
        if not system.hopeless():
            exact = system.constants_for(self.scaled_rates(start, activity, sizes), pairs)
            for digits in (2, 3, 4, 6, 9, 17):
                rounded = [(i, j, float(f"{value:.{digits}g}")) for i, j, value in exact]
                mixer = _blythe_mixer(start, activity, system.parameters(rounded, dependents))
                if mixer.evaluator()(sizes)[1] != FALLBACK:
                    example = tuple((start.names[i], start.names[j], value) for i, j, value in rounded)
                    break
        return FreeConstants(len(pairs), system.paper_count, example)

    def _system(self, start: Start) -> blythe.System:
        import networkx as nx

        return blythe.System(nx.convert_node_labels_to_integers(self.graph(start.names)))

    def _constants(self, start: Start) -> list[blythe.Constant]:
        place = {name: index for index, name in enumerate(start.names)}
        return [(place[a], place[b], value) for a, b, value in self.phi or ()]

    def _refusal(self, start: Start, activity: Floats, problem: str) -> ScenarioError:
        """The error for a phi that will not do, with one that will."""
        key = f"{start.key}.phi"
        if hopeless := self._system(start).hopeless():
            return bad_key(
                key,
                f"on the links among {listed(start.names[i] for i in hopeless)}, Blythe's balance conditions "
                f"hold only if every R is 0, so no choice of constants works. The mixing problem is still "
                f"solvable by scaling: remove phi",
            )
        example = self.free_constants(start, activity, start.sizes).example
        if example is None:
            return bad_key(key, f"{problem}. Remove phi to mix by scaling")
        offer = f"phi = {json.dumps(example, ensure_ascii=False)}"
        if len(example) > _MOST_OFFERED:
            offer = "what `stimix mixing --json` gives under free_constants for the graph without phi"
        return bad_key(
            key, f"{problem}. Remove phi to mix by scaling, or use a valid choice, such as {offer}"
        )


def _blythe_mixer(start: Start, activity: Floats, parameters: Floats) -> Mixer:
    return Mixer(start.key, blythe.fill, activity, frozen(parameters), blythe.space(len(activity)))
