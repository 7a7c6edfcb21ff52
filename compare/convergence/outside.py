"""Runs from other programs, read from tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from compare.convergence.quadrature import Grid
from compare.convergence.samples import Paths, Sample, by_stretch, cells, thinned
from compare.convergence.twin import scaled
from stimix import Runs, Scenario, ScenarioError
from stimix.basics.calendar import plain_time
from stimix.errors import Problem, unknown
from stimix.plumbing.arrays import Bools, Floats, Ints
from stimix.results.margins import Margins

Table: TypeAlias = str | Path | pd.DataFrame
Source: TypeAlias = Table | Runs

_ENGINE = "outside"


@dataclass(frozen=True, eq=False)
class _Given:
    """Runs of one size, from one source."""

    size: int
    engine: str
    steps: Ints
    counts: Floats  # by replicate, step, group and state
    infections: Floats | None = None
    events: Floats | None = None  # by replicate, each of the scenario's times, event and group
    counted: Bools | None = None  # by event

    def at(self, steps: Ints) -> Self:
        kept = np.isin(self.steps, steps)
        infections = None if self.infections is None else self.infections[:, kept]
        return replace(self, steps=steps, counts=self.counts[:, kept], infections=infections)


def outside_samples(
    scenario: Scenario, margins: Margins, sources: Sequence[Source], events: Sequence[Table | None]
) -> tuple[list[Sample], Grid]:
    """One sample for each size, in rising order, cut to the times and measures that all of them have."""
    found = [part for pair in zip(sources, events, strict=True) for part in _read(scenario, *pair)]
    shared = found[0].steps
    for part in found:
        shared = np.intersect1d(shared, part.steps)
    if len(shared) < 2:
        raise _bad("share no time after the start; report at the same times in all of them")
    grid, steps = Grid.of_reports(scenario, margins, scenario.times[shared]), thinned(shared)
    infections, merged = all(part.infections is not None for part in found), []
    for size in sorted({part.size for part in found}):
        parts, resized = [part.at(shared) for part in found if part.size == size], scaled(scenario, size)
        start = _start(resized, np.concatenate([part.counts[:, 0] for part in parts]))
        if any(np.array_equal(part.counts, parts[0].counts) for part in parts[1:]):
            raise _bad(f"the same runs of {size:,} people are given twice; give each table once")
        few = [part.at(steps) for part in parts]
        values = np.concatenate([cells(margins, p.counts, p.infections if infections else None) for p in few])
        paths = [_paths(part, part.events, grid) for part in parts if part.events is not None]
        sample = Sample(resized, margins, parts[0].engine, steps, values, start=start)
        merged.append(replace(sample, paths=Paths.joined(paths)) if paths else sample)
    return merged, grid


def _paths(part: _Given, events: Floats, grid: Grid) -> Paths:
    """Each interval's two nodes are the reports at its ends."""
    people = np.repeat(part.counts.reshape(*part.counts.shape[:2], -1), 2, axis=1)[:, 1:-1]
    until = part.steps[-1] + 1
    summed = by_stretch(events[:, :until], grid.scenario.times[:until], grid.stretches)
    return Paths(people, grid.margins.pooled(summed, -1), counted=part.counted)


def _bad(message: str) -> ScenarioError:
    return ScenarioError(Problem("runs", message))


def _read(scenario: Scenario, source: Source, events: Table | None) -> list[_Given]:
    if isinstance(source, Runs):
        if events is not None:
            raise ScenarioError(
                Problem("events", "has no use beside Runs, which have their own; leave it out")
            )
        return [_from_runs(scenario, source)]
    with _blaming("runs", source):
        table = _table(source, "state")
        run, labels = _run_numbers(table)
        steps, counts = _counts(scenario, table, run)
    found = _Given(0, _ENGINE, steps, counts)
    if events is not None:
        with _blaming("events", events):
            found = _with_events(scenario, found, labels, _table(events, "event"))
    sizes = counts[:, 0].sum(axis=(1, 2)).round().astype(int)
    return [
        replace(
            found,
            size=int(size),
            counts=counts[sizes == size],
            events=None if found.events is None else found.events[sizes == size],
        )
        for size in np.unique(sizes)
    ]


@contextmanager
def _blaming(key: str, table: Table) -> Iterator[None]:
    """Put the argument's name, and that of any file, to what goes wrong."""
    try:
        yield
    except ScenarioError as error:
        problems = [Problem(key, each.message) if each.key == "runs" else each for each in error.problems]
        raise ScenarioError(
            problems, error.source or (str(table) if isinstance(table, str | Path) else None)
        ) from None


def _from_runs(scenario: Scenario, runs: Runs) -> _Given:
    require_same_layout(scenario, runs.scenario, "runs")
    arrays, theirs = runs.arrays, runs.scenario.event_names
    steps = np.arange(len(scenario.times))
    counts, infections = arrays.counts.astype(float), arrays.infections.astype(float)
    found = _Given(runs.scenario.population, runs.engine, steps, counts, infections)
    try:
        events = arrays.events[:, :, [theirs.index(n) if n in theirs else 0 for n in scenario.event_names]]
    except ScenarioError:  # saved in format 1, which has none
        return found
    return replace(found, events=events.astype(float), counted=np.isin(scenario.event_names, theirs))


def require_same_layout(scenario: Scenario, other: Scenario, key: str) -> None:
    """Raise unless two scenarios have the same cells."""
    for what, mine, theirs in (
        ("groups", scenario.groups.names, other.groups.names),
        ("states", scenario.disease.states, other.disease.states),
        ("reporting times", scenario.times, other.times),
    ):
        if not np.array_equal(mine, theirs):
            raise ScenarioError(Problem(key, f"must have the scenario's {what}, in the same order"))


def _table(source: Table, what: str) -> pd.DataFrame:
    """A table that counts by ``what``: "state" or "event"."""
    from stimix.tables import read_columns

    columns = {"replicate": str, "time": float, "group": str, what: str, "count": float}
    if isinstance(source, pd.DataFrame):
        table = source
    elif not isinstance(source, str | Path):
        kinds = "a file, a DataFrame, Runs," if what == "state" else "a file, a DataFrame,"
        raise _bad(f"must be {kinds} or a list of these; got {type(source).__name__}")
    elif Path(source).suffix.lower() != ".parquet":
        table = read_columns(source, columns | {"population": float}, optional=("population",))
    else:
        try:
            table = pd.read_parquet(source)
        except (OSError, ValueError) as error:
            raise _bad(f"cannot be read as Parquet: {error}") from None
    if (missing := [name for name in columns if name not in table]) or table.empty:
        lack = f"has no column {', '.join(missing)}" if missing else "has no rows"
        raise _bad(f"{lack}; it needs rows of replicate, time, group, {what} and count")
    return table


def _run_numbers(table: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each row's run, and each run's replicate and any population."""
    keys = [name for name in ("population", "replicate") if name in table]
    run = table.groupby(keys, sort=False, observed=True, dropna=False).ngroup().to_numpy()
    labels = table[keys].iloc[np.unique(run, return_index=True)[1]].astype({"replicate": str})
    return run, labels.assign(population=_numbers(labels["population"])) if keys[1:] else labels


def _places(table: pd.DataFrame, what: str, cell: tuple[Ints, ...], shape: tuple[int, ...]) -> Ints:
    flat = np.ravel_multi_index(cell, shape)
    if (repeated := pd.Index(flat).duplicated()).any():
        raise _bad(
            f"row {table.index[repeated.argmax()]} repeats a replicate, time, group and {what}. If the "
            f"runs are of several sizes, number the replicates through, or add a column named population"
        )
    return np.asarray(flat)


def _counts(scenario: Scenario, table: pd.DataFrame, run: Ints) -> tuple[Ints, Floats]:
    counts, groups, states = _numbers(table["count"]), scenario.groups.names, scenario.disease.states
    steps, step = np.unique(_steps(scenario, _numbers(table["time"], signed=True)), return_inverse=True)
    if steps[0] != 0 or len(steps) < 2:
        raise _bad(
            f"must have the start, time {plain_time(scenario.time.start)}, and at least one later time"
        )
    cell = run, step, _indices(table["group"], groups), _indices(table["state"], states)
    shape = (int(run.max()) + 1, len(steps), len(groups), len(states))
    flat = _places(table, "state", cell, shape)
    if len(flat) < np.prod(shape):
        present = np.sort(flat)
        r, t, g, s = np.unravel_index(np.searchsorted(present - np.arange(len(flat)), 1), shape)
        raise _bad(
            f"replicate {table['replicate'].to_numpy()[run == r][0]} has no row for time "
            f"{plain_time(scenario.times[steps[t]])}, group {groups[g]}, state {states[s]}; "
            "give every count, zeros too"
        )
    values = counts[np.argsort(flat)].reshape(shape)
    if values[:, 0].sum(axis=(1, 2)).round().min() == 0:
        raise _bad("a replicate starts with nobody; the count must be a number of people")
    return steps, values


def _with_events(scenario: Scenario, runs: _Given, labels: pd.DataFrame, table: pd.DataFrame) -> _Given:
    """Rows that would hold 0 may be left out. An event that has none at all is not audited."""
    run, theirs = _run_numbers(table)
    if list(theirs) != list(labels):
        raise _bad("must have a column named population if its table of runs has one, and only then")
    matched = pd.MultiIndex.from_frame(labels).get_indexer(pd.MultiIndex.from_frame(theirs))
    if matched.min() < 0:
        raise _bad(f"replicate {theirs['replicate'].iloc[matched.argmin()]} is not in its table of runs")
    counts, step = _numbers(table["count"]), _steps(scenario, _numbers(table["time"], signed=True))
    for wrong, cure in (
        (counts % 1 != 0, "count must be a whole number of events"),
        ((step == 0) & (counts > 0), "events stand at the end of their interval, so the start has none"),
    ):
        if wrong.any():
            raise _bad(f"row {table.index[wrong.argmax()]}: {cure}")
    names, groups = scenario.event_names, scenario.groups.names
    cell = matched[run], step, _indices(table["event"], names), _indices(table["group"], groups)
    events = np.zeros((len(labels), len(scenario.times), len(names), len(groups)))
    events.flat[_places(table, "event", cell, events.shape)] = counts
    return replace(runs, events=events, counted=np.isin(np.arange(len(names)), cell[2]))


def _numbers(column: pd.Series, *, signed: bool = False) -> Floats:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(values) | ((values < 0) & (not signed))).any():
        row = wrong.argmax()
        least = "" if signed else ", 0 or more"
        raise _bad(f"row {column.index[row]}: {column.name} must be a number{least}; got {column.iloc[row]}")
    return values


def _steps(scenario: Scenario, times: Floats) -> Ints:
    reports = scenario.times
    nearest = np.searchsorted((reports[1:] + reports[:-1]) / 2, times)
    if (off := np.abs(reports[nearest] - times) > 1e-3 * scenario.time.report_every).any():
        raise _bad(
            f"time {plain_time(times[off][0])} is not one that the scenario reports "
            f"({plain_time(reports[0])} to {plain_time(reports[-1])}, every {scenario.time.report_every:g}); "
            f"leave it out, or change time.report_every or time.end"
        )
    return nearest


def _indices(column: pd.Series, names: Sequence[str]) -> Ints:
    from stimix.tables.labels import Names

    codes, labels = pd.factorize(column, use_na_sentinel=False)
    known, found = Names(names), []
    for label in map(str, labels):
        if (name := known.find(label)) is None:
            raise _bad(unknown(str(column.name), label, names))
        found.append(names.index(name))
    return np.array(found)[codes]


def _start(scenario: Scenario, starts: Floats) -> Floats | None:
    """The ODE will start from the runs' own counts, so they may be rounded in another way than ours.

    None if the scenario leaves the start to chance, by drawing its people or by matching their partners.
    """
    ours, rules = scenario.starting_counts, scenario.rules
    by_chance = rules.drawn or bool(rules.space.dimensions.counting)
    for wrong, cure in (
        (
            (np.ptp(starts, axis=0) > 0) & (not by_chance),
            "start all replicates of one size from the same counts",
        ),
        (
            np.abs(starts.mean(axis=0) - ours) > 2 + by_chance * 6 * np.sqrt(ours + 1),
            "make groups.size and disease.initial say what was run",
        ),
    ):
        if wrong.any():
            g, s = np.argwhere(wrong)[0]
            given = " to ".join(
                f"{count:g}" for count in sorted({starts[:, g, s].min(), starts[:, g, s].max()})
            )
            raise _bad(
                f"at {scenario.population:,} people, state {scenario.disease.states[s]} in group "
                f"{scenario.groups.names[g]} starts with {given}, and the scenario with "
                f"{ours[g, s]}; {cure}"
            )
    return None if by_chance else starts[0]
