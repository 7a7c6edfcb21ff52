"""The figures of a calibration."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from compare.studies.base import EVERYONE
from stimix import Scenario
from stimix.basics.calendar import Calendar
from stimix.basics.distributions import Continuous
from stimix.plumbing.arrays import Floats
from stimix.results import figures
from stimix.results.date_ticks import show_dates
from stimix.results.figures import literal
from stimix.tables.data import EQUILIBRIUM

_BLUE, _ORANGE, _GREY = figures.PALETTE[0], figures.PALETTE[5], "#c8c8c8"
_MOST_PANELS = 24
_SMALL = (2.9, 2.2)
_FEWEST_FOR_A_BAND = 5

Dates = Mapping[str, Calendar]
"""The calendar of each parameter that is a date."""
_NONE: Dates = {}


def _panels(count: int, title: str = "") -> tuple[Figure, list[Axes]]:
    return figures.panels(
        count, title=title, size=_SMALL if count > 3 else (5.6, 3.0) if count == 1 else None
    )


def _named(panel: Axes, name: str) -> None:
    panel.set_title(literal(textwrap.fill(name, 32, max_lines=3)), fontsize=10)


def _over_time(panel: Axes, times: Floats, scenario: Scenario) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=not (times % 1).any()))
    figures.time_axis(panel, scenario)


def _label(value: str | float, scenario: Scenario) -> str:
    """A group, a time, or the word for the equilibrium."""
    return value if isinstance(value, str) else scenario.time.calendar.shown(value)


def _legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    columns = min(len(entries), int(figure.get_figwidth() / 2.6))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


def data_figure(scenario: Scenario, table: pd.DataFrame, title: str = "") -> Figure:
    """The rows of `Comparison.table` over their bands: by time, or by group if they share one time."""
    parts: list[tuple[str, pd.DataFrame, str]] = []
    for name, rows in table.groupby("data", sort=False):
        if rows["time"].nunique() == 1:
            when = rows["time"].iloc[0]
            parts.append((f"{name}, at {_label(when, scenario)}", rows, "group"))
        else:
            parts += [
                (f"{name}: {group}".removesuffix(f": {EVERYONE}"), each, "time")
                for group, each in rows.groupby("group", sort=False)
            ]
    shown = np.linspace(0, len(parts) - 1, min(len(parts), _MOST_PANELS)).round().astype(int)
    note = f" ({len(shown)} of {len(parts)} panels)" * (len(shown) < len(parts))
    figure, axes = _panels(len(shown), (title + note).strip())
    for panel, (name, rows, along) in zip(axes, (parts[index] for index in shown), strict=True):
        _named(panel, name)
        _rows(panel, rows, along, scenario)
        if (scenario.internals.document.data or {})[rows["data"].iloc[0]].likelihood == "binomial":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    entries = {
        "data": Line2D([], [], color="black", marker="o", ms=4, ls=""),
        "data outside the band": Line2D([], [], color=_ORANGE, marker="D", ms=4, ls=""),
        "model": Line2D([], [], color=_BLUE),
        "95% of new data": Patch(color=_BLUE, alpha=0.25, lw=0),
    }
    if table["observed"].between(table["low"], table["high"]).all():
        del entries["data outside the band"]
    _legend(figure, entries)
    return figure


def _rows(panel: Axes, rows: pd.DataFrame, along: str, scenario: Scenario) -> None:
    if rows["time"].nunique() == 1 or (rows["time"] == EQUILIBRIUM).any():
        x, labels = pd.factorize(rows[along])
        step = -(-len(labels) // 12)
        names = [literal(_label(each, scenario)) for each in labels[::step]]
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        panel.set_xticks(range(0, len(labels), step), names, **slanted if len("".join(names)) > 20 else {})
        panel.set_xlabel(figures.time_label(scenario) if along == "time" else "")
        joined = False
    else:
        rows = rows.sort_values("time")
        x = rows["time"].to_numpy(float)
        joined = len(set(x)) == len(x) >= _FEWEST_FOR_A_BAND
        _over_time(panel, x, scenario)
    observed, fitted, low, high = rows[["observed", "fitted", "low", "high"]].to_numpy().T
    if joined:
        panel.fill_between(x, low, high, color=_BLUE, alpha=0.25, lw=0)
        panel.plot(x, fitted, color=_BLUE)
    else:
        panel.vlines(x, low, high, color=_BLUE, alpha=0.25, lw=10)
        panel.plot(x, fitted, "_", color=_BLUE, ms=10, mew=1.5)
        panel.margins(x=0.15)
    outside = (observed < low) | (observed > high)
    panel.plot(x[~outside], observed[~outside], "o", color="black", ms=4)
    panel.plot(x[outside], observed[outside], "D", color=_ORANGE, ms=4)
    if min(observed.min(), low.min()) >= 0:
        panel.update_datalim([(x[0], 0)])
        panel.autoscale_view()
        panel.set_ylim(bottom=0)


def priors_figure(
    priors: Mapping[str, Continuous], draws: pd.DataFrame, label: str, title: str = "", dates: Dates = _NONE
) -> Figure:
    """Each prior's density beside a histogram of its draws. One that spans decades is on a log scale."""
    figure, axes = _panels(len(priors), title)
    for panel, (key, prior) in zip(axes, priors.items(), strict=True):
        values = draws[key].to_numpy()
        low, high = prior.ppf([0.002, 0.998])
        low, high = min(low, values.min()), max(high, values.max())
        logarithmic = low > 0 and _spans_decades(prior) and key not in dates
        forth, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
        edges = np.linspace(forth(low), forth(high), 200)
        density = np.diff(prior.cdf(back(edges))) / np.diff(edges)
        panel.stairs(density, back(edges), fill=True, color=_GREY)
        density, edges = np.histogram(forth(values), 25, density=True)
        panel.stairs(density, back(edges), fill=True, facecolor=(_BLUE, 0.55), edgecolor=_BLUE, lw=0.6)
        panel.set(xscale="log" if logarithmic else "linear", yticks=[])
        show_dates(panel.xaxis, dates.get(key))
        panel.spines["left"].set_visible(False)
        _named(panel, key)
    _legend(figure, {"prior": Patch(color=_GREY), label: Patch(color=_BLUE, alpha=0.55)})
    return figure


def _spans_decades(prior: Continuous) -> bool:
    """Whether a plain scale would squeeze half of a prior into its first tenth."""
    return prior.median() < float(prior.ppf(0.998)) / 10


def pairs_figure(draws: pd.DataFrame, count: int = 6, dates: Dates = _NONE) -> Figure:
    """The draws of the pairs of parameters with the strongest rank correlations."""
    correlation = draws.corr("spearman").fillna(0).to_numpy()
    pairs = sorted(
        zip(*np.triu_indices(len(correlation), 1), strict=True), key=lambda at: -abs(correlation[at])
    )
    figure, axes = figures.panels(len(pairs[:count]))
    for panel, (i, j) in zip(axes, pairs, strict=False):
        panel.plot(draws.iloc[:, i], draws.iloc[:, j], ".", color=_BLUE, ms=3, alpha=0.3, mew=0)
        across, up = (literal(textwrap.fill(draws.columns[k], 32)) for k in (i, j))
        panel.set(xlabel=across, ylabel=up)
        show_dates(panel.xaxis, dates.get(draws.columns[i]))
        show_dates(panel.yaxis, dates.get(draws.columns[j]))
        _named(panel, f"rank correlation {correlation[i, j]:.2f}")
    return figure


def chains_figure(chains: Mapping[str, Any], dates: Dates = _NONE) -> Figure:
    """Each parameter's draws in order, in a colour for each chain."""
    figure, axes = _panels(len(chains))
    for panel, (key, values) in zip(axes, chains.items(), strict=True):
        panel.set_prop_cycle(color=figures.colours(len(values)))
        panel.plot(values.T, lw=0.4, alpha=0.7)
        panel.set_xlabel("Draw")
        show_dates(panel.yaxis, dates.get(key))
        _named(panel, key)
    return figure


def course_figure(scenario: Scenario, course: pd.DataFrame) -> Figure:
    """Measures over the whole run, with their bands."""
    parts = list(course.groupby("measure", sort=False))
    figure, axes = _panels(len(parts))
    for panel, (name, rows) in zip(axes, parts, strict=True):
        panel.fill_between(rows["time"], rows["low"], rows["high"], color=_BLUE, alpha=0.25, lw=0)
        panel.plot(rows["time"], rows["median"], color=_BLUE)
        _named(panel, str(name))
        _over_time(panel, rows["time"].to_numpy(), scenario)
        if rows["low"].min() >= 0:
            panel.set_ylim(bottom=0)
    _legend(
        figure, {"median": Line2D([], [], color=_BLUE), "95% of draws": Patch(color=_BLUE, alpha=0.25, lw=0)}
    )
    return figure
