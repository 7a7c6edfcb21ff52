"""Outcomes over a grid of values."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ode
from abm import pools
from abm.streams import whole_number
from compare.studies.base import (
    AGENTS,
    EVERYONE,
    ODE,
    Agents,
    Result,
    agents_for,
    central,
    draws_for,
    indices,
    listed,
    members,
    pooled,
    share_interval,
    summarised,
    warn_if_inexact,
)
from compare.studies.grid import Point, apart_from, grid, naming
from compare.studies.outcome import Outcome, as_formula, counting
from compare.studies.questions import close_times, read_runs
from compare.studies.spreading import spread
from compare.studies.sweep_figures import STRATUM, SweepFigure
from ode.arguments import Source
from stimix import Scenario, ScenarioError, StimixWarning
from stimix.errors import bad_key, listing, unknown
from stimix.formulas.parsing import is_name
from stimix.inference.draws import MAX_DRAWS, Draws, DrawSource
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Bools, Floats
from stimix.plumbing.progress import progress_bar
from stimix.results import measures
from stimix.results.margins import By, Margins
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.totals import Windows

OUTCOMES = {
    "r0": "R0",
    "prevalence": "Prevalence at the end (%)",
    "peak": "Peak prevalence (%)",
    "peak_time": "Time of the peak ({unit})",
    "infections": "Cumulative infections",
    "extinction": "Extinct by the end (%)",
}
_OF_EVERYONE = ("r0", "extinction")

Row = tuple[str, str, str, float, float, float]
"""The model, the stratum, the outcome, and its value, low and high."""

Found = dict[tuple[str, str], Floats]
"""By stratum and outcome, a value for each run."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """``table`` has a column for each key, then model, outcome, value, low, high.

    With ``by``, the column group follows model: "(all)", or a stratum. ``value`` is the mean over the runs or
    the ``draws``. Without draws, the ODE's low and high equal its value.
    """

    scenario: Scenario
    keys: tuple[str, ...]
    seed: int | None
    by: tuple[str, ...] = ()
    draws: pd.DataFrame | None = None

    def plot(self) -> Figure:
        """A panel for each outcome: lines for one key, and heat maps for two."""
        if len(self.keys) > 2:
            raise bad_key("values", "a figure shows one or two keys; draw more from the table")
        table = self.table.assign(**{STRATUM: self.table["group"] if self.by else EVERYONE})
        labels = {outcome: self._label(outcome) for outcome in table["outcome"].unique()}
        drawn, calendar = self.draws is not None, self.scenario.time.calendar
        return SweepFigure(table, self.keys, self.by, self.scenario.title, labels, drawn, calendar).draw()

    def _label(self, outcome: str) -> tuple[str, float]:
        if outcome not in OUTCOMES:
            return f"{outcome} at the end", 1
        label = OUTCOMES[outcome]
        unit = "date" if self.scenario.time.calendar.dated else self.scenario.time.unit
        return label.format(unit=unit), 100 if "%" in label else 1


def sweep(
    scenario: Source,
    values: Mapping[str, Iterable[Any]],
    *,
    on: str = "ode",
    outcomes: Sequence[str] = tuple(OUTCOMES),
    group: str | None = None,
    by: By = None,
    derive: Callable[[dict[str, Any]], Mapping[str, Any]] | None = None,
    burn_in: float | None = None,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    replicates: int = 100,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
) -> Sweep:
    """Run every combination of ``values``, by dotted key, ``on`` the "ode", the "agents" or "both".

    The outcomes are those of the whole population, or of one ``group``, and ``by`` adds those of each
    stratum. R0 and extinction are always the whole population's, and R0 comes from the ODE. The ODE's
    extinction is the branching-process chance, or 1 minus the number infected at the end if that is greater.
    Any other outcome is an event, an output or a formula, at the end. ``burn_in`` is done anew at each point.
    To move several keys together, sweep a name of your own, and let ``derive`` turn a point of the
    grid into dotted keys.

    With ``draws``, every point gets the same ones, and a swept key prevails over a drawn one.

    >>> import stimix
    >>> model = stimix.load("closed-sis")
    >>> found = sweep(model, {"partnerships.all.transmission": [0.1, 0.2]}, outcomes=["r0"])
    >>> found.table["value"].round(2).tolist()
    [1.02, 2.04]
    """
    if on not in (ODE, AGENTS, "both"):
        raise bad_key("on", unknown("model", on, (ODE, AGENTS, "both")))
    scenario, wanted = as_scenario(scenario), listed(outcomes)
    if derive is not None and not callable(derive):
        raise bad_key("derive", f"must be a function from a point of the grid to dotted keys; got {derive!r}")
    for name in wanted:
        if is_name(name) and name not in (*OUTCOMES, *scenario.event_names, *scenario.parameters):
            indices("outcome", name, [*OUTCOMES, *scenario.outputs])
    if not wanted:
        raise bad_key("outcomes", f"name at least one of {', '.join(OUTCOMES)}")
    agents = None
    if on != ODE and wanted != ["r0"]:
        agents = agents_for(whole_number("replicates", replicates, least=2), seed, engine, workers)
    pools.core_count(workers)
    dimensions = Margins(scenario, by).by
    columns = ["model", *["group"] * bool(dimensions), "outcome", "value", "low", "high"]
    if derive is None:
        values = apart_from(columns, values, scenario)
    asked, points = _Asked(wanted, group, dimensions), []
    every, chosen = grid(values, columns), draws_for(scenario, draws, max_draws, seed, agents)
    for each in every:
        with naming(each):
            points.append(Point.of(scenario, each, derive(dict(each)) if derive else each, burn_in, chosen))
            asked.strata(points[-1].scenario)
    deterministic = replace(asked, outcomes=[name for name in wanted if on != AGENTS or name == "r0"])
    solved: Iterable[list[Row]] = ([] for _ in points)
    if deterministic.outcomes:
        warn_if_inexact(*(point.scenario for point in points))
        solved = _on_ode(deterministic, points, chosen.distinct if chosen else 1, workers)
    elif chosen and agents:
        chosen = replace(chosen, distinct=len(chosen.table.head(agents.replicates).drop_duplicates()))

    records = []
    with progress_bar("Sweep", len(points)) as advance:
        # The ODE's processes finish first, so that the agents' threads have the cores to themselves.
        for point, rows in zip(points, list(solved) if agents else solved, strict=True):
            if agents:
                with naming(point.values):
                    rows += _on_agents(replace(agents, progress=False), asked, point)
            records += [(*point.values.values(), *row) for row in rows]
            advance(1)
    table = pd.DataFrame(records, columns=[*values, "model", STRATUM, *columns[-4:]])
    table = table.rename(columns={STRATUM: "group"} if dimensions else {})[[*values, *columns]]
    if undefined := sorted(set(table["outcome"][~np.isfinite(table["value"])]) - {"r0"}):
        message = f"{listing(map(repr, undefined))}: not finite at some points; look for a divisor that is 0"
        warnings.warn(message, StimixWarning, stacklevel=2)
    return Sweep(
        summarised(scenario, _in_words(asked, points, chosen), agents, chosen),
        table,
        scenario,
        tuple(values),
        agents.seed if agents else None,
        dimensions,
        None if chosen is None else chosen.table.head(chosen.distinct),
    )


@dataclass(frozen=True)
class _Asked:
    """The outcomes, and whose they are."""

    outcomes: list[str]
    group: str | None
    by: tuple[str, ...]

    @property
    def formulas(self) -> list[str]:
        """The outcomes that are events, outputs or formulas."""
        return [name for name in self.outcomes if name not in OUTCOMES]

    def counting(self, scenario: Scenario) -> Scenario:
        """The scenario that counts all that the outcomes need."""
        return counting(scenario, (("outcome", name) for name in self.formulas))

    def strata(self, scenario: Scenario) -> dict[str, Bools]:
        """The groups of each stratum that has any, after those of them all."""
        every = np.arange(len(scenario.groups.names))
        chosen = np.isin(every, every if self.group is None else members(scenario, [self.group]))
        margins = Margins(scenario, self.by)
        strata = zip(margins.names, margins.members & chosen, strict=True) if self.by else ()
        return {EVERYONE: chosen} | {name: groups for name, groups in strata if groups.any()}

    def measured(self, scenario: Scenario, course: Course) -> Found:
        """All but R0. A run in which a stratum is empty has a prevalence of NaN there."""
        found = {}
        for stratum, groups in self.strata(scenario).items():
            usual = _usual_outcomes(scenario, course, groups)
            for name in self.outcomes:
                if name in usual and (stratum == EVERYONE or name not in _OF_EVERYONE):
                    found[stratum, name] = usual[name]
                elif name not in OUTCOMES:
                    try:
                        found[stratum, name] = _at_the_end(scenario, name, course, groups)
                    except ScenarioError:  # it may have a value in each stratum, and none for them all
                        if stratum != EVERYONE or not self.by:
                            raise
        return found


def _in_words(asked: _Asked, points: list[Point], draws: Draws | None) -> str:
    whose = f"group {asked.group!r}" if asked.group else "the whole population"
    strata = f" and by {', '.join(asked.by)}" if asked.by else ""
    text = f"Outcomes for {whose}{strata} at {len(points)} points."
    if draws and (own := points[0].draws) and (swept := [key for key in draws.table if key not in own.table]):
        text += f" The sweep's values take the place of the draws of {', '.join(swept)}."
    scenario = points[0].scenario
    if asked.formulas and scenario.rules.scale != 1:
        text += Outcome(scenario, asked.formulas[0]).caveat
    return text


def _at_the_end(scenario: Scenario, name: str, course: Course, groups: Bools) -> Floats:
    """By run: an event, an output or a formula, within some groups."""
    last = Windows.since_reports(scenario, scenario.times[-1:], groups)
    return Measure(scenario, as_formula(scenario, name), key="outcome").at(course, last).ravel()


def _usual_outcomes(scenario: Scenario, course: Course, groups: Bools) -> dict[str, Floats]:
    """By run, those of `OUTCOMES` but R0."""
    counts = course.counts[..., np.searchsorted(course.times, scenario.times), :, :]
    counts, events = (each.reshape(-1, *each.shape[-3:]) for each in (counts, course.events))
    people = counts[:, :, groups].sum(axis=2)
    shares = measures.prevalence(scenario, people)
    peak = shares.max(axis=1)
    return {
        "prevalence": measures.prevalence_if_any(scenario, people[:, -1]),
        "peak": peak,
        # On a plateau, the ODE's very highest value is a matter of rounding.
        "peak_time": scenario.times[(shares >= peak[:, None] * (1 - 1e-7)).argmax(axis=1)],
        "infections": events[:, :, scenario.rules.infection_events][..., groups].sum(axis=(1, 2, 3)),
        "extinction": 1.0 * (measures.infected(scenario, counts[:, -1]).sum(axis=1) == 0),
    }


def _joined(runs: Iterable[Found]) -> Found:
    parts = list(runs)
    return {
        key: np.concatenate([part[key] for part in parts]) for key in parts[0] if all(key in p for p in parts)
    }


def _on_ode(asked: _Asked, points: list[Point], draws: int, workers: int | None) -> Iterator[list[Row]]:
    """The rows of each point."""
    solved = spread(functools.partial(_solved, asked), list(itertools.product(points, range(draws))), workers)
    while found := list(itertools.islice(solved, draws)):
        summaries = {key: central(values) for key, values in _joined(found).items()}
        yield [(ODE, *key, value, low, high) for key, (value, low, high) in summaries.items()]


def _solved(asked: _Asked, job: tuple[Point, int]) -> Found:
    """The ODE's outcomes at one point, for one draw."""
    (point, draw), found = job, Found()
    with naming(point.values):
        scenario = point(draw)
        if set(asked.outcomes) - {"r0"}:
            solution = ode.solve(asked.counting(scenario))
            found = asked.measured(solution.scenario, solution.course)
            found |= {key: np.nan_to_num(each) for key, each in found.items() if key[1] == "prevalence"}
        if "extinction" in asked.outcomes:
            # Branching sees early extinction alone. Markov's bound sees an epidemic that has burnt out.
            left = float(measures.infected(scenario, solution.count_array[-1]).sum())
            found[EVERYONE, "extinction"] = np.array([max(ode.extinction_probability(scenario), 1 - left)])
        if "r0" in asked.outcomes:
            found[EVERYONE, "r0"] = np.array([ode.r0(scenario)])
    ordered = itertools.product(asked.strata(scenario), asked.outcomes)
    return {key: found[key] for key in ordered if key in found}


def _on_agents(agents: Agents, asked: _Asked, point: Point) -> Iterator[Row]:
    scenario, drawn = point.scenario, point.draws is not None
    first = asked.counting(point(0))
    times = close_times(first, first.times, asked.measured) if asked.formulas else first.times
    variant = (lambda run: asked.counting(point(run))) if drawn else None
    found = _joined(part.answer for part in read_runs(agents, first, variant, times, asked.measured))
    ranges: dict[str, tuple[float, float]] = {
        "prevalence": (0, 1),
        "peak": (0, 1),
        "peak_time": (scenario.time.start, scenario.time.end),
        "infections": (0, np.inf),
    }
    for (stratum, name), values in found.items():
        if name == "prevalence":
            values = values[~np.isnan(values)]
        if name == "extinction":
            value, low, high = share_interval(values.sum(), len(values))
        elif len(values) < 2:
            value, low, high = values.sum(), 0.0, float(len(values))
        elif drawn:
            value, low, high = central(values)
        else:
            value, low, high = np.clip(
                pooled(lambda mean: mean, values), *ranges.get(name, (-np.inf, np.inf))
            )
        yield AGENTS, stratum, name, value, low, high
