"""Runs at one population size, as a study keeps them.

They are laid out in cells: by time, by stratum and then everyone, and by state and then the infections of
the interval. A stratum is a group, or of many groups some that are pooled (`Margins`).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimix import Scenario
from stimix.basics.dimensions import GROUP
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.results.ledger import Ledger
from stimix.results.margins import Margins
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.totals import Windows

_MOST_TIMES = 401


def with_total(values: NDArray[Any], axis: int) -> Floats:
    """Add the sum along an axis as its last entry."""
    return np.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis, dtype=float)


def cells(margins: Margins, counts: NDArray[Any], infections: NDArray[Any] | None) -> Floats:
    """Join counts (…, group, state) and infections (…, group), pool the groups, and add everyone."""
    joined = counts if infections is None else np.concatenate([counts, infections[..., None]], axis=-1)
    return with_total(margins.pooled(joined, -2), -2)


def thinned(steps: Ints, most: int = _MOST_TIMES) -> Ints:
    """Of very many reporting times, an even selection with the first and the last."""
    return steps[np.linspace(0, len(steps) - 1, min(len(steps), most)).round().astype(int)]


def who(margins: Margins, stratum: int) -> str:
    """A stratum in words. The one after the last is everyone."""
    if stratum == len(margins) or not margins.by:
        return "all groups together"
    return f"group{'s' * (margins.by != (GROUP,))} {margins.names[stratum]}"


def by_stretch(values: NDArray[Any], times: Floats, edges: Floats) -> NDArray[Any]:
    """Sum the second axis, which is by interval, within the stretches between some of the times."""
    return np.add.reduceat(values[:, 1:], np.searchsorted(times, edges[:-1]), axis=1)


@dataclass(frozen=True, eq=False)
class Paths:
    """What an audit needs of some runs. The first axis of each array is the replicate.

    Nodes and stretches are those of a `Grid`.
    """

    people: NDArray[Any]  # by node and cell
    events: NDArray[Any]  # by stretch, event and stratum
    partners: NDArray[Any] | None = None  # by node, and then as in a `Ledger`
    partnerships: NDArray[Any] | None = None  # by stretch, lasting layer, kind and stratum
    spells: Sequence[NDArray[np.void]] = ()  # if there are waits
    counted: Bools | None = None
    """Only for another program's runs, by event: whether they count it. Their people are by state."""

    @classmethod
    def joined(cls, parts: Sequence[Paths]) -> Paths:
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("people", "events", "partners", "partnerships")
            if getattr(parts[0], name) is not None
        }
        masks = [part.counted for part in parts if part.counted is not None]
        spells = [rows for part in parts for rows in part.spells]
        return replace(parts[0], spells=spells, counted=np.all(masks, axis=0) if masks else None, **arrays)


@dataclass(frozen=True, eq=False)
class Sample:
    """Replicates at one size. Runs from elsewhere may lack infections, and some of the times."""

    scenario: Scenario
    margins: Margins
    engine: str
    steps: Ints  # indices into the scenario's times
    values: Floats  # by replicate, then cell
    without_phi: float = 0.0  # the share of the time in which a layer had no phi solution
    outputs: Mapping[str, Floats] = field(default_factory=dict)  # by replicate and time, for everyone
    paths: Paths | None = None  # of the first replicates, as many as there is room for
    start: Floats | None = None  # by group and state, of another program's runs
    infections: Floats | None = None  # by replicate, in all

    @property
    def size(self) -> int:
        return self.scenario.population

    @property
    def replicates(self) -> int:
        return len(self.values)

    @property
    def times(self) -> Floats:
        return self.scenario.times[self.steps]

    @property
    def counts(self) -> Floats:
        """By replicate, time, stratum and then everyone, and state."""
        return self.values[..., : len(self.scenario.disease.states)]


@dataclass(frozen=True, eq=False)
class Reading:
    """What is kept of a few replicates: the parts of a `Sample`."""

    values: Floats
    without_phi: Floats  # by replicate and layer
    outputs: Mapping[str, Floats]
    paths: Paths | None
    infections: Floats

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Reader:
    """Cuts ledgers down in the workers. It keeps the paths of the first ``audited`` replicates."""

    margins: Margins
    steps: Ints
    outputs: Sequence[str]
    nodes: Floats
    stretches: Floats
    audited: int

    def __call__(self, scenario: Scenario, ledger: Ledger, indices: range) -> Reading:
        rules, times = scenario.rules, scenario.times
        counts = rules.space.by_state(ledger.counts[:, np.searchsorted(ledger.times, times[self.steps])])
        events = by_stretch(ledger.events, ledger.times, times)
        events = np.concatenate([np.zeros_like(events[:, :1]), events], axis=1)[:, self.steps]
        course = Course(ledger.times, rules.space.by_state(ledger.counts), ledger.events)
        windows = Windows.since_reports(scenario, times[self.steps])
        return Reading(
            cells(self.margins, counts, events[:, :, rules.infection_events].sum(axis=2)),
            ledger.mixing_time[..., 1] / np.ptp(times),
            {name: Measure(scenario, name).at(course, windows)[..., 0] for name in self.outputs},
            self._paths(ledger, slice(self.audited - indices[0])) if indices[0] < self.audited else None,
            ledger.events[:, :, rules.infection_events].sum(axis=(1, 2, 3), dtype=float),
        )

    def _paths(self, ledger: Ledger, rows: slice) -> Paths:
        nodes = np.searchsorted(ledger.times, self.nodes)
        events, partnerships = (
            self.margins.pooled(by_stretch(each[rows], ledger.times, self.stretches), -1)
            for each in (ledger.events, ledger.partnerships)
        )
        pairs = (ledger.partners[rows, nodes], partnerships) if ledger.partners.size else ()
        found = Paths(ledger.counts[rows, nodes].astype(np.int32), events, *pairs)
        return replace(found, spells=[each.rows for each in ledger.spells[rows]])
