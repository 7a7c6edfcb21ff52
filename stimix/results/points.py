"""Working a formula out at some points of a run, be it the ODE's or the agents'."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stimix.formulas import operations as op
from stimix.formulas import terms, trees
from stimix.formulas.evaluation import Array, Evaluation
from stimix.formulas.trees import Tree
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Course:
    """A run at some rising times. Axes before that of time, such as the replicates, are kept in results.

    The ODE's has a ``solve``, which gives it at any other times. Without one, people change evenly between
    two times, and events are spread evenly. After a burn-in, delays need ``before``. It gives the scenario of
    the burn-in, and how that would go on for a moment from the start.
    """

    times: Floats
    counts: Array  # by time, group and state
    events: Array  # by time, event and group: those since the time before
    solve: Callable[[Floats], Course] | None = None
    before: Callable[[], tuple[Scenario, Course]] | None = None

    def covering(self, times: Floats) -> Course:
        """One that holds these times, if it can be solved for them."""
        if (
            self.solve is None
            or (self.times.take(self.times.searchsorted(times), mode="clip") == times).all()
        ):
            return self
        return self.solve(np.unique(times))


class Part(NamedTuple):
    """For each point: the value at one of a `Reading`'s times, less that at another, times a weight."""

    at: Ints
    since: Ints | None = None
    weight: Floats | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """How each point reads the people, or the running count of events, from a course: as a sum of parts."""

    course: Course
    times: Floats
    parts: Sequence[Part]

    @cached_property
    def _between(self) -> tuple[Ints, Floats]:
        """For each time, the one before it in the course, and the share of the way to the next."""
        known = self.course.times
        before = known.searchsorted(self.times, "right") - 1
        within = (known[before] != self.times) & (before < len(known) - 1)
        share = np.zeros(len(before))
        share[within] = (self.times[within] - known[before[within]]) / np.diff(known)[before[within]]
        return before, share

    def at_its_times(self, values: Array) -> Array:
        """From values by the course's time, and two more axes."""
        before, share = self._between
        found = values[..., before, :, :]
        if share.any():
            found = found + share[:, None, None] * (values.take(before + 1, -3, mode="clip") - found)
        return found

    def of_points(self, values: Array, chosen: Any, kinds: Ints | int) -> Array:
        """By point and stratum, from values by its own time, by kind of point, and by stratum."""
        found: Any = 0.0
        for at, since, weight in self.parts:
            part = values[..., at[chosen], kinds, :]
            if since is not None:  # a solver's running count can step back by its tolerance
                part = np.maximum(part - values[..., since[chosen], kinds, :], 0.0)
            found = found + (part if weight is None else weight[chosen, None] * part)
        return found


@dataclass(frozen=True, eq=False)
class Points:
    """Where a formula is worked out. Its own ``people()`` are the ``stated`` ones, and a parameter's not."""

    times: Floats
    people: Reading
    stated: Reading
    events: Reading
    members: Bools | None = None  # by kind of point and group: those whom the formula counts
    kinds: Ints | None = None
    known: Mapping[Tree | str, Array] = field(default_factory=dict)
    """Values that are given, of names or of parts of the formula: by point, and the axes of any value."""

    _pooled: dict[object, Array] = field(default_factory=dict, init=False)

    def value(self, scenario: Scenario, tree: Tree, by: tuple[str, ...] = ()) -> Array:
        """By point, group and partner's group, of which the last two may have length 1."""
        runs, parts = self.people.course.counts.shape[:-3], []
        for chosen, parameters in _by_version(scenario, self.times):
            found = _InStrata(scenario, parameters, self, chosen, by).of(tree)
            parts.append((chosen, found))
        whole = np.empty((*runs, len(self.times), *np.broadcast_shapes(*(f.shape[-2:] for _, f in parts))))
        for chosen, found in parts:
            whole[..., chosen, :, :] = found
        return whole

    def pooled(self, scenario: Scenario, reading: Reading, tree: trees.Count, pools: Bools) -> Array:
        """People, or events so far, by the reading's time and the two axes of ``pools`` before the groups."""
        key = reading, tree, pools.tobytes()
        if key not in self._pooled:
            rules, course = scenario.rules, reading.course
            if tree.of_events:
                named = [index for index, name in enumerate(rules.events) if name in tree.events]
                by_group = course.events[..., named, :].sum(axis=-2)
            else:
                states = rules.space.counted(tree.names, infected=tree.infected)[rules.space.first_stage]
                by_group = course.counts[..., states].sum(axis=-1)
            found = by_group.astype(float) @ pools.reshape(-1, pools.shape[-1]).T
            found = found.reshape(*found.shape[:-1], *pools.shape[:2])
            self._pooled[key] = reading.at_its_times(found.cumsum(axis=-3) if tree.of_events else found)
        return self._pooled[key]


def parameters_by_time(scenario: Scenario) -> dict[float, Mapping[str, Tree]]:
    """The parameters' trees from the start, and from each change within the run."""
    versions = scenario.internals.versions
    return {at: version.context.trees for at, version in versions.items() if at < scenario.time.end}


def behind(tree: Tree, parameters: Mapping[str, Tree]) -> list[Tree]:
    """The parts of a formula and of the parameters that it reads, but for those within a total."""
    found, waiting = dict[Tree, None](), [tree]
    while waiting:
        new = [node for node in terms.parts_of(waiting.pop()) if node not in found]
        found |= dict.fromkeys(new)
        waiting += [parameters[n.name] for n in new if isinstance(n, trees.Name) and n.name in parameters]
    return list(found)


def compares_people(tree: Tree, parameters: Mapping[str, Tree]) -> bool:
    """Whether it is a comparison that counts people, by itself or through parameters."""
    if not (isinstance(tree, trees.Apply) and tree.operation in op.COMPARISONS):
        return False
    return any(isinstance(node, trees.Count) and not node.of_events for node in behind(tree, parameters))


def _by_version(scenario: Scenario, times: Floats) -> list[tuple[Any, Mapping[str, Tree]]]:
    """The points that share the values of the parameters, which changes may set."""
    since, parameters = zip(*parameters_by_time(scenario).items(), strict=True)
    if len(since) == 1 or not scenario.internals.document.parameters:
        return [(slice(None), parameters[0])]
    index = np.maximum(np.searchsorted(since, times, "right") - 1, 0)
    return [(np.flatnonzero(index == each), parameters[each]) for each in np.unique(index)]


def at_the_start(scenario: Scenario, tree: Tree) -> Floats:
    """A value with the starting people, before any change: a column by group, a matrix, or one number."""
    rules, times = scenario.rules, scenario.times[:1]
    course = Course(times, rules.space.by_state(rules.people)[None], np.zeros(0))
    start = Reading(course, times, [Part(np.zeros(1, np.int64))])
    points = Points(times, start, start, start)
    found = _InModel(scenario, scenario.internals.document.context.trees, points, slice(None)).of(tree)
    return found.reshape(found.shape[-2:])


class _InModel(Evaluation):
    """Values as the model has them. People count at the scenario's own size."""

    def __init__(
        self, scenario: Scenario, parameters: Mapping[str, Tree], points: Points, chosen: Any
    ) -> None:
        super().__init__(scenario.rules.space.dimensions, parameters, points.times[chosen, None, None])
        self.scenario, self.points, self.chosen = scenario, points, chosen
        self._ramps = any(period.values.has_ramps for period in scenario.rules.periods)

    def of(self, tree: Tree) -> Array:
        """If the rates have ramps, so have the comparisons here, which then agree along a threshold."""
        if self._ramps and isinstance(tree, trees.Apply) and compares_people(tree, self.parameters):
            return np.asarray(op.ramped(self.apply, tree.operation, *map(self.of, tree.operands)))
        return super().of(tree)

    def count(self, tree: trees.Count, members: Bools) -> Array:
        return self.read(self.points.people, tree, members[None], 0)

    def read(self, reading: Reading, tree: trees.Count, pools: Bools, kinds: Ints | int) -> Array:
        pooled = self.points.pooled(self.scenario, reading, tree, pools)
        return reading.of_points(pooled, self.chosen, kinds) / self.scenario.rules.scale


class _InStrata(_InModel):
    """Keeps each count and sum to its stratum. A parameter keeps the value that it has in the model."""

    def __init__(
        self,
        scenario: Scenario,
        parameters: Mapping[str, Tree],
        points: Points,
        chosen: Any,
        by: Sequence[str],
    ) -> None:
        super().__init__(scenario, parameters, points, chosen)
        self._model = _InModel(scenario, parameters, points, chosen)
        self._by = by
        self._kinds = 0 if points.kinds is None else points.kinds[chosen]
        self._found: dict[Tree, Array] = {}  # an output that is used twice is one tree

    def of(self, tree: Tree) -> Array:
        if tree not in self._found:
            given = self.points.known.get(tree.name if isinstance(tree, trees.Name) else tree)
            self._found[tree] = super().of(tree) if given is None else given[..., self.chosen, :, :]
        return self._found[tree]

    def named(self, name: str) -> Array:
        return self._model.named(name)

    def count(self, tree: trees.Count, members: Bools) -> Array:
        points = self.points
        pools = members[None] if points.members is None else points.members[:, None] & members
        return self.read(points.events if tree.of_events else points.stated, tree, pools, self._kinds)

    def counted(self, tree: trees.Count, same: Sequence[str]) -> Array:
        return super().counted(tree, tuple(dict.fromkeys([*same, *self._by])))

    def summed(self, tree: trees.Sum, same: Sequence[str]) -> Array:
        return super().summed(tree, tuple(dict.fromkeys([*same, *self._by])))

    def term(self, tree: Tree) -> Array:
        members = self.points.members
        return self.of(tree) if members is None else np.where(members[self._kinds, :, None], self.of(tree), 0)
