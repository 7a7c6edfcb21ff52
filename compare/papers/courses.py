"""A scenario run both ways, for the papers' figures."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ode
from compare.papers.page import Claim
from compare.studies import drawing
from compare.studies.base import AGENTS, ODE, Agents, pooled
from stimix import Runs, Scenario
from stimix.plumbing.arrays import Floats
from stimix.results import figures, measures
from stimix.results.tidy import long_table

Reading = Callable[[Floats], Floats]
"""From counts whose last axes are the groups and the states, to one number for each."""

OUR_CHECK = "our check"
_BIAS = 0.02


@dataclass(frozen=True, eq=False)
class Course:
    """The ODE's solution and the agents' runs."""

    scenario: Scenario
    solution: ode.Solution
    runs: Runs

    @classmethod
    def of(cls, scenario: Scenario, agents: Agents) -> "Course":
        """Run both."""
        return cls(scenario, ode.solve(scenario), agents.run(scenario))

    def prevalence(self, groups: Iterable[int] | None = None) -> Reading:
        """The percentage infected in some groups together, or in all."""
        chosen = slice(None) if groups is None else list(groups)
        return lambda counts: 100 * measures.prevalence(self.scenario, counts[..., chosen, :].sum(axis=-2))

    def prevalence_in(self, group: int) -> Reading:
        """The percentage infected in one group."""
        return self.prevalence([group])

    def read(self, reading: Reading) -> tuple[Floats, Floats]:
        """By time: the ODE's value, and the agents' value, low and high."""
        return reading(self.solution.count_array), pooled(reading, self.runs.arrays.counts.astype(float))

    def draw(self, axes: Axes, reading: Reading, colour: str) -> None:
        """The agents over the ODE."""
        line, points = self.read(reading)
        value, low, high = np.stack([[line] * 3, points], axis=1)
        table = long_table({"model": (ODE, AGENTS), "time": self.scenario.times}, y=value, low=low, high=high)
        drawing.agents_over_ode(axes, table, "time", "y", colour)
        figures.time_axis(axes, self.scenario)


def size_of(group: int) -> Reading:
    """A group's size, in thousands."""
    return lambda counts: counts[..., group, :].sum(axis=-1) / 1000


def prevalence_panels(
    title: str, courses: Mapping[str, Course], panels: Mapping[str, list[int] | None]
) -> Figure:
    """A panel for each set of groups, and a colour for each course."""
    figure, axes = figures.panels(len(panels), title=title)
    colours = dict(
        zip(courses, (c for c in figures.PALETTE if c != "#F0E442"), strict=False)
    )  # yellow is faint
    for panel, (name, groups) in zip(axes, panels.items(), strict=True):
        for label, course in courses.items():
            course.draw(panel, course.prevalence(groups), colours[label])
        panel.set(title=name, ylabel="Prevalence (%)", ylim=(0, None))
    drawing.legend(figure, {ODE, AGENTS}, colours)
    return figure


def group_panels(title: str, panels: Mapping[str, tuple[Course, Callable[[int], Reading], str]]) -> Figure:
    """A colour for each group, and a panel for each course, reading by group, and label of the axis."""
    figure, axes = figures.panels(len(panels), title=title, size=(5.2, 3.2))
    for panel, (name, (course, reading, label)) in zip(axes, panels.items(), strict=True):
        names = course.scenario.groups.names
        for group, colour in enumerate(figures.colours(len(names))):
            course.draw(panel, reading(group), colour)
            panel.plot([], [], color=colour, label=names[group])
        panel.set(title=name, ylabel=label)
        panel.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    drawing.legend(figure, {ODE, AGENTS})
    return figure


def follows(statement: str, readings: Iterable[tuple[Course, Reading]], unit: str) -> Claim:
    """The agents' mean must be within twice its interval of the ODE, plus 2% of the ODE's highest value.

    Twice the interval allows for looking at many times, and the 2% for the bias of a finite population.
    """
    gaps, excess = [], []
    for course, reading in readings:
        line, (value, _, high) = course.read(reading)
        gaps.append(np.abs(value - line).max())
        excess.append((np.abs(value - line) - 2 * (high - value) - _BIAS * line.max()).max())
    return Claim(statement, OUR_CHECK, f"largest gap {max(gaps):.2g} {unit}", max(excess) <= 0)


def agreement(courses: Iterable[Course]) -> Claim:
    """That the agents' prevalence follows the ODE's."""
    readings = [(course, course.prevalence()) for course in courses]
    return follows("The agents' mean prevalence follows the ODE's.", readings, "percentage points")


def numbers(values: Iterable[float] | pd.Series, form: str = ".3g") -> str:
    """Numbers in a row."""
    return ", ".join(format(value, form) for value in values)
