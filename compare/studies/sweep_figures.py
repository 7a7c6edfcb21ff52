"""The figure of a sweep: lines for one key, and heat maps for two."""

import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from compare.studies import drawing
from compare.studies.base import AGENTS, EVERYONE, ODE
from compare.studies.grid import shown
from stimix.basics.calendar import Calendar
from stimix.plumbing.arrays import Floats
from stimix.results import figures
from stimix.results.date_ticks import show_dates

_MOST_BANDS = 6  # in one panel
_MOST_COLUMNS = 6
_LABEL_WIDTH = 20
_SIZE = (4.2, 3.2)  # of one among several panels of lines
STRATUM = "the stratum"
"""The column that says whose a row's value is. No key has this name."""


@dataclass(frozen=True, eq=False)
class SweepFigure:
    """``labels`` name the outcomes, in order."""

    table: pd.DataFrame
    keys: tuple[str, ...]
    by: tuple[str, ...]
    title: str
    labels: dict[str, tuple[str, float]]  # each with the factor that suits it
    drawn: bool
    calendar: Calendar | None = None

    def draw(self) -> Figure:
        """A heat map has no room for intervals, so with draws a few values of a second key get lines."""
        if len(self.keys) == 1:
            return self._lines_by_stratum()
        if self.drawn and len(self._ticks[1]) <= _MOST_BANDS:
            return self._lines_by_second_key()
        return self._heat_maps()

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """For each key, each row's place among its values."""
        return [pd.factorize(self.table[key].map(lambda value: shown(value, 10)))[0] for key in self.keys]

    @cached_property
    def _ticks(self) -> list[list[str]]:
        """Each key's values, with as many digits as tell them apart."""
        short, long = (
            [list(dict.fromkeys(shown(value, digits) for value in self.table[key])) for key in self.keys]
            for digits in (4, 10)
        )
        return [one if len(one) == len(other) else other for one, other in zip(short, long, strict=True)]

    def _strata(self, most: int) -> list[str]:
        """Everyone, and of too many others an even selection."""
        names = list(self.table[STRATUM].unique())
        chosen = np.linspace(0, len(names) - 1, min(len(names), most)).round().astype(int)
        return [names[index] for index in chosen]

    def _dates(self, outcome: str) -> Calendar | None:
        """The calendar, if an outcome is to be shown as dates."""
        return self.calendar if outcome == "peak_time" and self.calendar and self.calendar.dated else None

    def _heading(self, strata: list[str]) -> str:
        every = self.table[STRATUM].nunique()
        return self.title + f" ({len(strata) - 1} of {every - 1} strata)" * (len(strata) < every)

    def _lines_by_stratum(self) -> Figure:
        strata = self._strata(13)
        others = [name for name in strata if name != EVERYONE]
        colours = {EVERYONE: "black" if others else figures.PALETTE[0]}
        colours |= dict(zip(others, figures.colours(len(others)), strict=True))
        figure, axes = figures.panels(
            len(self.labels), title=self._heading(strata), size=_SIZE if len(self.labels) > 1 else None
        )
        for panel, outcome in zip(axes, self.labels, strict=True):
            rows = self.table["outcome"] == outcome
            curves = {colours[name]: rows & (self.table[STRATUM] == name) for name in strata}
            self._lines(panel, outcome, curves)
        named = {"everyone" if name == EVERYONE else name: colours[name] for name in strata if others}
        self._legends(figure, named, ", ".join(self.by))
        return figure

    def _lines_by_second_key(self) -> Figure:
        colours = figures.colours(len(self._ticks[1]))
        figure, panels = self._panels([(outcome, None) for outcome in self.labels], _SIZE)
        for panel, outcome, rows, whose in panels:
            self._lines(panel, outcome, {c: rows & (self._places[1] == i) for i, c in enumerate(colours)})
            panel.set_title(figures.literal(whose), fontsize="medium")
        named = dict(zip(self._ticks[1], colours, strict=True))
        self._legends(figure, named, self.keys[1])
        return figure

    def _legends(self, figure: Figure, colours: dict[str, str], title: str) -> None:
        """The colours to the right of the panels, and the models below them."""
        if colours:
            handles = [Line2D([], [], color=colour, lw=4) for colour in colours.values()]
            title = title.replace(".", ".\n") if len(title) > _LABEL_WIDTH else title
            figure.set_figwidth(figure.get_figwidth() + 1.5)
            figure.legend(
                handles,
                list(map(_label, colours)),
                loc="outside right center",
                frameon=False,
                title=figures.literal(title),
            )
        drawing.legend(figure, set(self.table["model"]), drawn=self.drawn)

    def _panels(
        self,
        parts: list[tuple[str, str | None]],
        size: tuple[float, float],
        columns: int | None = None,
    ) -> tuple[Figure, list[tuple[Axes, str, pd.Series, str]]]:
        """A panel for each outcome and model, and a column for each stratum: its rows, and whose they are."""
        table, strata = self.table, self._strata(_MOST_COLUMNS)
        several = len(strata) > 1
        figure, axes = figures.panels(
            len(parts) * len(strata),
            title=self._heading(strata),
            columns=len(strata) if several else columns,
            size=size,
        )
        found = []
        for index, panel in enumerate(axes):
            (outcome, model), name = parts[index // len(strata)], strata[index % len(strata)]
            rows = (table["outcome"] == outcome) & (table[STRATUM] == name)
            rows &= model is None or table["model"] == model
            whose = ["everyone" if name == EVERYONE else name] * several
            whose += ["ODE" if model == ODE else model] if model else []
            if rows.any():
                found.append((panel, outcome, rows, ", ".join(whose)))
            else:
                panel.set_axis_off()
        return figure, found

    def _lines(self, panel: Axes, outcome: str, curves: dict[str, pd.Series]) -> None:
        """``curves`` has the rows for each colour."""
        key, (label, scale) = self.keys[0], self.labels[outcome]
        numeric = self.table[key].dtype.kind in "iuf" and len(self._ticks[0]) > 1
        x = (self.table[key].to_numpy() if numeric else self._places[0]).astype(float)
        logarithmic = numeric and _is_geometric(np.unique(x))
        along = np.log(x) if logarithmic else x
        curves = {colour: rows for colour, rows in curves.items() if rows.any()}
        step = min(0.012 * np.ptp(along), np.diff(np.unique(along)).min() / 2 / len(curves)) if numeric else 0
        step = step or 0.6 / len(curves)
        for place, (colour, rows) in enumerate(curves.items()):
            # Bars stand side by side, so that none hides another.
            shift = step * (place - (len(curves) - 1) / 2)
            aside = np.exp(along + shift) if logarithmic else along + shift
            on_line = numeric & (self.table["model"] == ODE)
            part = self.table[["model", "value", "low", "high"]].assign(x=np.where(on_line, x, aside))[rows]
            if numeric:
                drawing.agents_over_ode(panel, part.sort_values("x"), "x", "value", colour, scale)
            else:
                drawing.agents_over_bars(panel, part, "x", "value", colour, scale, 0.8 * step)
        if logarithmic:
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            panel.xaxis.set_minor_formatter(NullFormatter())
        if not numeric:
            names = list(map(_label, self._ticks[0]))
            panel.set_xticks(range(len(names)), names)
            panel.set_xlim(-0.5, len(names) - 0.5)
        show_dates(panel.yaxis, self._dates(outcome))
        if outcome == "r0":
            panel.axhline(1, color="grey", lw=0.8, ls=":")
        panel.set(xlabel=figures.literal(key), ylabel=figures.literal(textwrap.fill(label, 32)))

    def _heat_maps(self) -> Figure:
        table = self.table
        present = set(zip(table["outcome"], table["model"], strict=True))
        outcomes = sorted(self.labels, key=lambda outcome: outcome == "r0")
        parts: list[tuple[str, str | None]] = [
            (outcome, model) for outcome in outcomes for model in (ODE, AGENTS) if (outcome, model) in present
        ]
        paired = table["model"].nunique() == 2 and len(parts) > 1
        figure, panels = self._panels(parts, (5.2, 3.6), 2 if paired else None)
        for panel, outcome, rows, whose in panels:
            label, scale = self.labels[outcome]
            grid = np.full([len(ticks) for ticks in self._ticks[::-1]], np.nan)
            grid[self._places[1][rows], self._places[0][rows]] = np.round(scale * table["value"][rows], 6)
            if not np.isfinite(grid).all():
                fault = "undefined" if np.isnan(grid).any() else "infinite"
                panel.set_title(figures.literal(f"{label} is {fault} at some points"))
                continue
            figures.heat_map(panel, grid, self._ticks[1], self._ticks[0], "mean of the draws" * self.drawn)
            if (calendar := self._dates(outcome)) and (bar := panel.images[0].colorbar):
                show_dates(bar.ax.yaxis, calendar)
                for text, time in zip(panel.texts, grid.flat, strict=False):
                    text.set_text(calendar.shown(time).replace("-", "-\n", 1))
            panel.invert_yaxis()
            panel.set_title(figures.literal(f"{label}: {whose}"), fontsize="medium")
            panel.set(xlabel=figures.literal(self.keys[0]), ylabel=figures.literal(self.keys[1]))
        return figure


def _label(name: str) -> str:
    return figures.literal(textwrap.fill(name, _LABEL_WIDTH))


def _is_geometric(values: Floats) -> bool:
    """Whether some ordered values rise by a steady factor, and by a hundredfold or more in all."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 99.9 * values[0]:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < 2 * steps.min())
