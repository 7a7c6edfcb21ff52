"""The ODE's solution, as tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
import pandas as pd

from ode.arguments import Source, checked
from ode.ensemble import Solutions
from ode.integration import TOLERANCE, trajectory
from ode.models import at_once, flows_of, starting_state
from stimix import Scenario
from stimix.errors import bad_key
from stimix.inference.draws import MAX_DRAWS, DrawSource, for_the_ode
from stimix.loading.files import as_scenario
from stimix.model.staging import staged
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.progress import progress_bar
from stimix.results import measures
from stimix.results.margins import By, Margins
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.tidy import long_table
from stimix.values.scalars import real

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PAIRS_REPORTED = 200_000_000
_FINEST, _COARSEST = 1e-13, 0.01


class Method(NamedTuple):
    """How the ODE is solved. ``people`` are by cell, in place of the scenario's own."""

    tolerance: float = TOLERANCE
    people: Floats | Ints | None = None
    acts_at_once: bool = False

    def course(self, scenario: Scenario, times: Floats) -> Course:
        """The ODE at rising times, and the way to any others."""
        solved = at_once(scenario, self.acts_at_once)
        counts, events = course(solved, times, people=self.people, tolerance=self.tolerance)
        events[1:] -= events[:-1].copy()
        # The running total is interpolated, so it can step back by the solver's tolerance.
        return Course(times, counts, np.maximum(events, 0.0, out=events), partial(self.course, scenario))

    def solution(self, scenario: Scenario) -> Solution:
        """The ODE at the reporting times."""
        found = self.course(scenario, scenario.times)
        return Solution(scenario, found.counts, found.events, self)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The deterministic course of a scenario at its reporting times."""

    scenario: Scenario
    count_array: Floats  # by time, group, state
    event_array: Floats  # by time, event, group
    method: Method = field(default_factory=Method)

    @property
    def course(self) -> Course:
        """For a `Measure`, which may ask for other times too."""
        solve = partial(self.method.course, self.scenario)
        return Course(self.scenario.times, self.count_array, self.event_array, solve)

    def measured(self, measure: Measure) -> Floats:
        """By time and stratum. The ODE is solved again for infections by a source that it has not counted."""
        if (counting := measure.of(self.scenario).counting_splits()) is self.scenario:
            return measure.of(self.scenario).at(self.course)
        return measure.of(counting).at(self.method.course(counting, counting.times))

    @cached_property
    def infection_array(self) -> Floats:
        """By time and group."""
        return self.event_array[:, self.scenario.rules.infection_events].sum(axis=1)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """People: time, group, state, count."""
        return long_table(self._axes | {"state": self.scenario.disease.states}, count=self.count_array)

    @cached_property
    def infections(self) -> pd.DataFrame:
        """New infections in the interval that ends at each time: time, group, count."""
        return long_table(self._axes, count=self.infection_array)

    @cached_property
    def events(self) -> pd.DataFrame:
        """What happened in the interval that ends at each time: time, group, event, count."""
        axes = self._axes | {"event": self.scenario.event_names}
        return long_table(axes, count=self.event_array.swapaxes(1, 2))

    def measure(self, what: str, *, by: By = None) -> pd.DataFrame:
        """An output's name or a formula: time, the dimensions of ``by``, value.

        People and events are counted at the scenario's own size, as in all formulas.
        """
        measure = Measure(self.scenario, what, by)
        return measure.table(self.measured(measure))

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """The infected share: time, group, prevalence."""
        return long_table(self._axes, prevalence=measures.prevalence(self.scenario, self.count_array))

    @cached_property
    def activity(self) -> pd.DataFrame:
        """Partners per person and unit of time: time, layer, group, wanted, realised."""
        return measures.activity_table(self.scenario, [self.count_array])

    def plot(self, what: str = "prevalence", *, by: By = None) -> Figure:
        """Prevalence; or "outputs" for all of them; or an output's name or a formula.

        Without ``by``, prevalence is by group, or of many groups by as many dimensions as can be read.
        """
        from stimix.results import courses

        if what != "prevalence":
            return courses.outputs_figure(self.scenario, what, by, self.measured, "ODE")
        margins = Margins.readable(self.scenario, by)
        shares = measures.prevalence(self.scenario, margins.pooled(self.count_array, 1))
        return courses.prevalence_figure(self.scenario, lines={"ODE": shares}, margins=margins)

    @property
    def _axes(self) -> dict[str, Floats | tuple[str, ...]]:
        return {"time": self.scenario.times, "group": self.scenario.groups.names}

    def __repr__(self) -> str:
        final = measures.prevalence(self.scenario, self.count_array[-1].sum(axis=0))
        end = self.scenario.time.calendar.shown(self.scenario.time.end)
        return f"<ODE solution of {self.scenario.title!r}: prevalence {final:.2%} at {end}>"

    def _repr_html_(self) -> str:
        return self.counts.pivot(index="time", columns=["group", "state"], values="count").to_html(
            max_rows=10
        )


@overload
def solve(scenario: Source, *, tolerance: float = ..., acts_at_once: bool = ...) -> Solution: ...
@overload
def solve(
    scenario: Source,
    *,
    tolerance: float = ...,
    acts_at_once: bool = ...,
    draws: DrawSource,
    max_draws: int = ...,
    seed: int | None = ...,
) -> Solutions: ...
def solve(
    scenario: Source,
    *,
    tolerance: float = TOLERANCE,
    acts_at_once: bool = False,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    seed: int | None = None,
) -> Solution | Solutions:
    """Solve the scenario's ODE. ``tolerance`` is the relative error wanted.

    With ``acts_at_once`` it follows no pairs: a lasting partnership has all its acts when it forms.
    With ``draws`` (a file, a table, a calibration or "prior") it gives `Solutions` for up to ``max_draws`` of
    them. ``seed`` is for those from the priors, and is 0 if not given.

    >>> solve("closed-sis").counts.columns.tolist()
    ['time', 'group', 'state', 'count']
    """
    if not _FINEST <= checked("tolerance", real, tolerance) <= _COARSEST:
        raise bad_key(
            "tolerance", f"must be from {_FINEST:g} to {_COARSEST:g}, such as 1e-6; got {tolerance}"
        )
    scenario = as_scenario(scenario)
    if draws is not None:
        chosen, solved = for_the_ode(scenario, draws, max_draws, seed), []
        with progress_bar("Draws", chosen.distinct) as advance:
            for index in range(chosen.distinct):
                solved.append(solve(chosen(index), tolerance=tolerance, acts_at_once=acts_at_once))
                advance(1)
        return Solutions(chosen, solved)
    return Method(tolerance, None, acts_at_once).solution(scenario)


def solve_from(scenario: Scenario, people: Floats | Ints | None, tolerance: float = TOLERANCE) -> Solution:
    """`solve`, from these people by cell in place of the scenario's own."""
    return Method(tolerance, people).solution(scenario)


def course(
    scenario: Scenario, times: Floats, *, people: Floats | Ints | None = None, tolerance: float = TOLERANCE
) -> tuple[Floats, Floats]:
    """People by time, group and state, and the events since the start by time, event and group.

    The ``times`` rise from the start on, and the solver stops at the last. ``people`` is by cell.
    """
    rules = staged(scenario.rules)
    flows = flows_of(rules, rules.periods[0])
    x = starting_state(
        rules, flows, None if people is None else rules.space.spread(np.array(people, dtype=float))
    )
    if len(times) * (len(x) - scenario.rules.space.cells) > _MOST_PAIRS_REPORTED:
        raise bad_key(
            "time.report_every",
            f"gives {len(times):,} reports of an ODE with {len(x):,} compartments, which would not fit in "
            f"memory; make it {_MOST_PAIRS_REPORTED // len(x):,} reports or fewer",
        )
    states, events = trajectory(rules, flows, x, times, tolerance)
    cells = states if len(x) == rules.space.cells else (flows.people @ states.T).T
    return rules.space.by_state(cells), events.reshape(len(times), len(rules.events), rules.space.groups)
