"""A formula's value for windows of time, and its total, neither of which depends on when a run reports."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from stimix.basics.distributions import Continuous, PointMass
from stimix.errors import StimixWarning
from stimix.formulas import operations as op
from stimix.formulas import terms, trees
from stimix.formulas.evaluation import Array
from stimix.formulas.moments import moments
from stimix.formulas.timing import inside, with_edges
from stimix.formulas.trees import Apply, Name, Tree
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.results import quadrature
from stimix.results.points import Course, Part, Points, Reading, behind, compares_people, parameters_by_time
from stimix.scenario import Scenario

_DURATION, _REPORTED = Name("the duration"), Name("the share reported")  # no parameter has such a name
_UNREPORTED = 1e-10  # the share of events whose delay is taken as never ending
_LAGS = 4000  # quantiles that stand for a delay


@dataclass(frozen=True, eq=False)
class Windows:
    """Each counts the events from its start to its end, and the people at its end, which may be infinite."""

    starts: Floats
    ends: Floats
    within: Bools | None = None  # by window and group: whom it counts
    columns: Mapping[str, Floats] = field(default_factory=dict)  # its values of further names
    delay: Continuous | PointMass | None = None  # an event counts that much later

    @classmethod
    def between(cls, times: Floats) -> Windows:
        """Those that end at rising times. The first is empty."""
        return cls(np.append(times[0], times[:-1]), times)

    @classmethod
    def since_reports(cls, scenario: Scenario, times: Floats, within: Bools | None = None) -> Windows:
        """Those from the reporting time before each of these, for all groups or some."""
        starts = scenario.times[(np.searchsorted(scenario.times, times) - 1).clip(min=0)]
        return cls(starts, times, None if within is None else np.tile(within, (len(times), 1)))

    def chosen(self, index: Ints, starts: Floats, ends: Floats) -> Windows:
        """Other times for some of these."""
        within = None if self.within is None else self.within[index]
        columns = {name: values[index] for name, values in self.columns.items()}
        return Windows(starts, ends, within, columns, self.delay)

    @cached_property
    def kinds(self) -> tuple[Bools | None, Ints]:
        """The different rows of ``within``, and which of them each window has."""
        if self.within is None:
            return None, np.zeros(len(self.ends), np.int64)
        index: dict[bytes, int] = {}
        kinds = np.array([index.setdefault(row.tobytes(), len(index)) for row in self.within], np.int64)
        return self.within[np.unique(kinds, return_index=True)[1]], kinds


class Reckoning:
    """Formulas that are written out, on one course. Results are by window and group, or one for all."""

    def __init__(self, scenario: Scenario, course: Course, by: tuple[str, ...], formula: str) -> None:
        self.scenario, self.course, self.by, self.formula = scenario, course, by, formula

    def value(self, tree: Tree, windows: Windows) -> Array:
        """A value that multiplies events is that of their time. Its own people are those at the end."""
        known: dict[Tree | str, Array] = {}

        @cache
        def weighed(tree: Tree) -> Tree:
            if (found := terms.multiplied_out(tree)) is None:
                return terms.with_branches(tree, weighed)
            if found.events is None or not (windows.delay or _changes(self.scenario, found.events)):
                return tree
            known[found.events] = self._integral(terms.Terms(found.events, None), windows, at_ends=True)[
                ..., None
            ]
            return terms.plus(*found) or tree

        span = self.scenario.time
        times = np.where(np.isfinite(windows.ends), windows.ends, span.end)
        if terms.multiplied_out(tree) is None:  # a value that steps at the end has no part in these events
            times = np.maximum(inside(times, times, (span.start, span.end))[1], span.start)
        tree, every = weighed(tree), np.arange(len(times))
        people, events = self._at_the_ends(windows, every)
        return self._at(tree, Points(times, people, people, events, known=known), windows, every)

    def total(self, tree: Tree, since: float, windows: Windows, discount: float = 0.0) -> Array:
        """From ``since`` to each window's end: events are added up, and the rest is integrated over time.

        ``discount`` is compounded once a unit of time.
        """
        if windows.within is not None or windows.columns or windows.delay:
            return self._in_each(
                tree, replace(windows, starts=np.full(len(windows.ends), since)), since, discount
            )
        times, index = np.unique(np.append(since, windows.ends), return_inverse=True)
        return self._in_each(tree, Windows.between(times), since, discount).cumsum(axis=-2)[..., index[1:], :]

    def _in_each(self, tree: Tree, windows: Windows, since: float, discount: float) -> Array:
        if (found := terms.multiplied_out(tree)) is None:
            return self._by_reports(tree, windows, since, discount)
        if discount or not _is_plain_count(self.scenario, tree):
            return self._integral(found, windows, discount=(since, discount))
        return self.value(tree, windows)

    def _by_reports(self, tree: Tree, windows: Windows, since: float, discount: float) -> Array:
        """The sum of its values in the reporting intervals. One that is partly within counts partly."""
        warnings.warn(
            f"{self.formula!r} is no sum of events and people, so its total is that of its values in the "
            "reporting intervals, and depends on time.report_every; for a ratio, divide two totals",
            StimixWarning,
            stacklevel=2,
        )
        reports, every = np.asarray(self.scenario.times), self.scenario.time.report_every
        if (beyond := windows.ends.max() - reports[-1]) > 0:
            reports = np.append(reports, reports[-1] + every * np.arange(1, 1 + np.ceil(beyond / every)))
        window, interval = quadrature.overlapping(reports, windows.starts, windows.ends)
        starts, ends = reports[interval], reports[interval + 1]
        overlap = np.minimum(ends, windows.ends[window]) - np.maximum(starts, windows.starts[window])
        weights = overlap / (ends - starts) * (1 + discount) ** (since - (starts + ends) / 2)
        values = self.value(tree, windows.chosen(window, starts, ends))
        return quadrature.by_window(values * weights[:, None], window, len(windows.ends))

    def _integral(
        self,
        found: terms.Terms,
        windows: Windows,
        *,
        at_ends: bool = False,
        discount: tuple[float, float] = (0.0, 0.0),
    ) -> Array:
        """With ``at_ends``, the formula's own people are those at a window's end.

        ``discount`` is from when, and how much.
        """
        delay, (since, rate) = windows.delay, discount
        events = found.events and (Apply(op.MULTIPLY, (found.events, _REPORTED)) if delay else found.events)
        tree = terms.plus(events, found.rest and Apply(op.MULTIPLY, (found.rest, _DURATION)))
        assert tree is not None
        # The time for which each comparison holds is added up too, so that nodes fall between its steps.
        steps = _steps(self.scenario, tree) if self.course.solve else []

        def at_nodes(nodes: quadrature.Nodes) -> Array:
            known: dict[Tree | str, Array] = {_DURATION.name: nodes.durations[:, None, None]}
            if delay:
                early, late = (each[nodes.window] - nodes.times for each in (windows.starts, windows.ends))
                known[_REPORTED.name] = (delay.sf(early) - delay.sf(late))[:, None, None]
            stated = self._at_the_ends(windows, nodes.window)[0] if at_ends else nodes.people
            points = Points(nodes.times, nodes.people, stated, nodes.events, known=known)
            values = self._at(tree, points, windows, nodes.window)
            values = values * (1 + rate) ** (since - nodes.times[:, None]) if rate else values
            holding = (self._holds(each, points, windows, nodes) for each in steps)
            return np.concatenate([values, *(each * nodes.durations[:, None] for each in holding)], axis=-1)

        starts, kinks = windows.starts, np.zeros(0)
        if delay:
            starts = np.maximum(starts - float(delay.ppf(1 - _UNREPORTED)), self.scenario.time.start)
            kinks = _kinks(delay, windows)
        if not (windows.ends > starts).any():
            return np.zeros((*self.course.counts.shape[:-3], len(starts), 1))
        earlier = self._from_the_burn_in(found.events, windows, at_ends=at_ends)
        edges = np.unique([starts.min(), *windows.starts, *windows.ends])
        edges = with_edges(edges, np.append(kinks, self.moments(tree, edges[0], edges[-1])))
        sums = quadrature.integrals(at_nodes, self.course, starts, windows.ends, edges)
        return earlier + sums[..., : sums.shape[-1] - len(steps)]

    def _holds(self, step: Apply, points: Points, windows: Windows, nodes: quadrature.Nodes) -> Array:
        """By node, how far a comparison holds. It warns if the ODE slides on the threshold's other side."""
        twin = replace(step, operation=op.ABOVE if step.operation == op.AT_LEAST else op.AT_LEAST)
        own, other = (self._at(each, points, windows, nodes.window) for each in (step, twin))
        if nodes.durations @ (np.abs(other - 0.5) < 0.499).any(axis=-1) > 0.01 * nodes.durations.sum():
            warnings.warn(
                f"{self.formula!r} compares people with a threshold on which the ODE stays, and its total "
                "turns on whether equal counts; write the comparison as the rate does, with or without =",
                StimixWarning,
                stacklevel=2,
            )
        return own.mean(axis=-1, keepdims=True)

    def _from_the_burn_in(self, events: Tree | None, windows: Windows, *, at_ends: bool) -> Array | float:
        """Late reports of events before the start, which came as often as at the end of a burn-in."""
        if not (events and windows.delay and self.course.before):
            return 0.0
        span, every = self.scenario.time, np.arange(len(windows.ends))
        earlier = Reckoning(*self.course.before(), self.by, self.formula)
        first = windows.chosen(every, *(np.full(len(every), time) for time in earlier.course.times))
        people, happened = earlier._at_the_ends(first, every)
        stated = self._at_the_ends(windows, every)[0] if at_ends else people
        counted = earlier._at(events, Points(first.starts, people, stated, happened), windows, every)
        lags = windows.delay.ppf((np.arange(_LAGS) + 0.5) / _LAGS)
        since, until = (
            np.minimum.outer(each - span.start, lags).mean(axis=1) for each in (windows.starts, windows.ends)
        )
        return counted * ((until - since) / (first.ends - first.starts))[:, None]

    def moments(self, tree: Tree, start: float, end: float) -> Floats:
        """The times at which the formula, or the course, may jump, bend or turn."""
        parameters = parameters_by_time(self.scenario)
        of_course: Iterable[Any] = [self.course.times]
        if self.course.solve:
            of_course = ([period.start, *period.values.stops] for period in self.scenario.rules.periods)
        own = moments(tree, self.scenario.rules.space.dimensions, parameters, start, end)
        return np.concatenate([own, *of_course])

    def _at_the_ends(self, windows: Windows, window: Ints) -> tuple[Reading, Reading]:
        """The people and the events of the windows, for points that belong to these."""
        times = np.concatenate([windows.ends, windows.starts])
        course = self.course = self.course.covering(times) if self.course.solve else self.course
        events = Reading(course, times, [Part(window, len(windows.ends) + window)])
        return Reading(course, windows.ends, [Part(window)]), events

    def _at(self, tree: Tree, points: Points, windows: Windows, window: Ints) -> Array:
        """By point and group. Each point has the members and the columns of its window."""
        known = {name: values[window, None, None] for name, values in windows.columns.items()} | {
            **points.known
        }
        for node in terms.parts_of(tree):
            if isinstance(node, trees.Cumulative):
                ends = points.people.times[points.people.parts[0].at]
                so_far = self.total(
                    node.operand, self.scenario.time.start, windows.chosen(window, ends, ends)
                )
                known[node] = so_far[..., None]
        members, kinds = windows.kinds
        points = replace(
            points, members=members, kinds=None if members is None else kinds[window], known=known
        )
        return points.value(self.scenario, tree, self.by)[..., 0]


def _changes(scenario: Scenario, tree: Tree) -> bool:
    """Whether a formula reads anything that changes with time, besides its own people and events."""
    nodes = list(terms.parts_of(tree))
    if any(isinstance(node, trees.Time | trees.Cumulative) for node in nodes):
        return True
    first, *later = (each.context for each in scenario.internals.versions.values())
    read = first.behind(node.name for node in nodes if isinstance(node, Name))
    return bool(read & {trees.TIME, trees.PEOPLE}) or any(
        [each.parameters.get(name)] != [first.parameters.get(name)] for each in later for name in read
    )


def _steps(scenario: Scenario, tree: Tree) -> list[Apply]:
    """The comparisons of people in a formula and its parameters, of those that every version can work out."""
    first, *_ = versions = list(parameters_by_time(scenario).values())
    later = {name for each in versions for name in each} - set(first)
    found = {node: None for each in versions for node in behind(tree, each) if compares_people(node, each)}
    return [node for node in found if isinstance(node, Apply) and not trees.reads(node) & later]


def accruing(scenario: Scenario, tree: Tree) -> Tree | None:
    """If a formula adds up running totals, each times a constant: the formula by which it grows."""

    def is_constant(factor: Tree) -> bool:
        counts = any(isinstance(node, trees.Count) for node in terms.parts_of(factor))
        return not (counts or _changes(scenario, factor))

    match tree:
        case trees.Cumulative():
            return tree.operand
        case trees.Sum() | Apply(op.ADD | op.SUBTRACT | op.NEGATE):
            totals = trees.branches(tree)
        case Apply(op.MULTIPLY | op.DIVIDE, (total, factor)) if is_constant(factor):
            totals = (total,)
        case Apply(op.MULTIPLY, (factor, total)) if is_constant(factor):
            totals = (total,)
        case _:
            return None
    found = {each: accruing(scenario, each) for each in totals}
    return terms.with_branches(tree, lambda each: found.get(each) or each) if all(found.values()) else None


def _is_plain_count(scenario: Scenario, tree: Tree) -> bool:
    """Whether a formula's total is a sum of events, each at a constant value."""
    found = terms.multiplied_out(tree)
    people = any(isinstance(node, trees.Count) and not node.of_events for node in terms.parts_of(tree))
    return found is not None and not (found.rest or people or _changes(scenario, tree))


def _kinks(delay: Continuous | PointMass, windows: Windows) -> Floats:
    """The times at which the share of an event that is reported in some window changes abruptly."""
    lags = [lag for lag in delay.support() if 0 < lag < np.inf]
    low, middle, high = delay.ppf([0.1, 0.5, 0.9])
    if high - low < middle / 2:
        lags.append(middle)
    return np.subtract.outer(np.union1d(windows.starts, windows.ends), lags).ravel()
