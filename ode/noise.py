"""The predicted spread of single runs around the ODE's solution. `covariance` has the mathematics."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ode.arguments import Source
from ode.covariance import margin_covariances
from ode.integration import trajectory
from ode.kernel import FEW
from ode.models import flows_of, jumps_of, starting_state, why_no_noise, with_jumps
from ode.solution import Solution, solve
from stimix import Scenario, StimixWarning
from stimix.basics.dimensions import GROUP
from stimix.loading.files import as_scenario
from stimix.model.staging import staged
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.plumbing.progress import doing
from stimix.results import measures
from stimix.results.margins import By
from stimix.results.tidy import long_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Noise", "covariances", "margin_covariances", "on_a_kink", "predict_noise"]

_NUDGE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Noise:
    """The predicted spread of single runs around the ODE's solution."""

    solution: Solution
    covariance_array: Floats
    """By time, group (then everyone), and twice by state (then the interval's infections)."""

    @cached_property
    def counts(self) -> pd.DataFrame:
        """People: time, group, state, count, sd."""
        return self.solution.counts.assign(sd=self._sd[:, :-1, :-1].ravel())

    @cached_property
    def infections(self) -> pd.DataFrame:
        """New infections in the interval that ends at each time: time, group, count, sd."""
        return self.solution.infections.assign(sd=self._sd[:, :-1, -1].ravel())

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """The infected share: time, group, prevalence, sd."""
        scenario = self.solution.scenario
        shares, sd = _prevalence(scenario, self.solution.count_array, self.covariance_array[:, :-1])
        axes: dict[str, Floats | tuple[str, ...]] = {"time": scenario.times, "group": scenario.groups.names}
        return long_table(axes, prevalence=shares, sd=sd)

    def plot(self, *, by: By = None) -> Figure:
        """Prevalence: the ODE, and the band predicted to hold 95% of runs."""
        figure = self.solution.plot(by=by)
        self.draw(figure)
        return figure

    def draw(self, figure: Figure) -> None:
        """Add the predicted band to a figure of prevalence, such as ``runs.plot()``."""
        from stimix.results import courses

        scenario, margins = self.solution.scenario, courses.margins_of(figure)
        by_group = margins.by == (GROUP,)
        covariance = (
            self.covariance_array[:, :-1] if by_group else margin_covariances(scenario, margins.members)[0]
        )
        draw_predicted(figure, self.solution, covariance)

    @property
    def _sd(self) -> Floats:
        return np.sqrt(np.maximum(np.einsum("tgss->tgs", self.covariance_array), 0.0))

    def __repr__(self) -> str:
        scenario = self.solution.scenario
        return (
            f"<Predicted noise of {scenario.title!r} at {scenario.population:,} people: "
            f"the sd of a group's prevalence reaches {self.prevalence['sd'].max():.2%}>"
        )


def draw_predicted(figure: Figure, solution: Solution, covariance: Floats) -> None:
    """`Noise.draw`, given the covariance in each of the figure's strata."""
    from stimix.results import courses, figures

    scenario, margins = solution.scenario, courses.margins_of(figure)
    mean, sd = _prevalence(scenario, margins.pooled(solution.count_array, 1), covariance)
    for panel, stratum in zip(figure.axes, margins.shown, strict=True):
        for sign, label in ((1, "Predicted: 95% of runs"), (-1, None)):
            edge = 100 * (mean[:, stratum] + sign * 1.96 * sd[:, stratum])
            panel.plot(scenario.times, edge, ":", color="black", lw=1, label=label)
        panel.autoscale(axis="y")
        panel.set_ylim(0, min(panel.get_ylim()[1], 102))
    figures.legend_below(figure)


def _prevalence(scenario: Scenario, counts: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """By time and stratum: the infected share, and its standard deviation by the delta method."""
    shares = measures.prevalence(scenario, counts)
    infected = np.isin(np.arange(counts.shape[-1]), scenario.infected_states)
    sizes = counts.sum(axis=-1, keepdims=True)
    gradient = ratio(infected - shares[..., None], sizes * (sizes > FEW))
    variance = np.einsum("tgs,tgsu,tgu->tg", gradient, covariance[..., :-1, :-1], gradient)
    return shares, np.sqrt(np.maximum(variance, 0.0))


def predict_noise(scenario: Source) -> Noise:
    """The standard deviations of single runs, by the linear noise approximation.

    They are exact as the population grows, and fail where the infection may die out by chance.

    >>> predict_noise("closed-sis").counts.columns.tolist()
    ['time', 'group', 'state', 'count', 'sd']
    """
    scenario = as_scenario(scenario)
    twin = with_jumps(scenario, "the noise")
    if scenario.rules.drawn or (scenario.rules.clocks and twin is scenario and why_no_noise(scenario)):
        warnings.warn(str(why_no_noise(scenario)), StimixWarning, stacklevel=2)
    if on_a_kink(twin):
        warnings.warn(
            "the mixing stays on the border of what is feasible, or a formula on the bend of its min, max or "
            "abs. It has no derivative there, so the predicted noise is only a rough guide",
            StimixWarning,
            stacklevel=2,
        )
    return Noise(solve(scenario, acts_at_once=twin is not scenario), covariances(twin)[0])


def on_a_kink(scenario: Scenario) -> bool:
    """Whether the solution runs along a kink of the rates, where noise is not linear however small."""
    if why_no_noise(scenario):
        return False
    rules = staged(scenario.rules)
    middles = np.array([(period.start + period.end) / 2 for period in rules.periods])
    first = flows_of(rules, rules.periods[0])
    states = trajectory(rules, first, starting_state(rules, first), middles, 1e-8)[0]
    for period, time, x in zip(rules.periods, middles, states, strict=True):
        rates = partial(jumps_of(rules, period).rates, time)
        base = rates(x)
        for frequency in (1, 2, 3):  # three directions that no scenario singles out
            nudge = _NUDGE * x * np.sin(frequency * np.arange(1, len(x) + 1))
            bend = np.abs(rates(x + nudge) + rates(x - nudge) - 2 * base)
            if (bend > 0.02 * _NUDGE * (base + 1e-4 * base.sum() + 1e-6)).any():
                return True
    return False


@doing("predicting the noise")
def covariances(scenario: Scenario, people: Floats | Ints | None = None) -> tuple[Floats, Floats]:
    """`margin_covariances` for each group, and then everyone."""
    groups = scenario.rules.space.groups
    return margin_covariances(
        scenario, np.vstack([np.eye(groups, dtype=bool), np.ones(groups, bool)]), people
    )
