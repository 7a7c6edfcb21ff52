"""How the studies draw the agents over the ODE."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from compare.studies.base import AGENTS, ODE
from stimix.results.figures import literal


def agents_over_ode(axes: Axes, table: pd.DataFrame, x: str, y: str, colour: str, scale: float = 1.0) -> None:
    """The rows of the ODE as a line, and those of the agents as points, from ``low`` to ``high``."""
    line, points = table[table["model"] == ODE], table[table["model"] == AGENTS]
    axes.plot(line[x], scale * line[y], color=colour, marker="_" if len(line) == 1 else "", ms=14)
    axes.fill_between(line[x], scale * line["low"], scale * line["high"], color=colour, alpha=0.2, lw=0)
    points = points.iloc[:: len(points) // 30 + 1]
    axes.vlines(points[x], scale * points["low"], scale * points["high"], color=colour, lw=1)
    axes.plot(points[x], scale * points[y], "o", color=colour, ms=3.5, mfc="white")


def agents_over_bars(
    axes: Axes, table: pd.DataFrame, x: str, y: str, colour: str, scale: float, width: float
) -> None:
    """The same where x has no order: each row of the ODE is a level line in a band of its own."""
    bars = table[table["model"] == ODE]
    axes.hlines(scale * bars[y], bars[x] - width / 2, bars[x] + width / 2, color=colour)
    for place, low, high in zip(bars[x], scale * bars["low"], scale * bars["high"], strict=True):
        axes.fill_between([place - width / 2, place + width / 2], low, high, color=colour, alpha=0.2, lw=0)
    agents_over_ode(axes, table[table["model"] == AGENTS], x, y, colour, scale)


def legend(
    figure: Figure, models: set[str], colours: dict[str, str] | None = None, *, drawn: bool = False
) -> None:
    """Name the colours and the two models, below the panels. Intervals may be those of ``drawn`` values."""
    handles: list[Any] = [Line2D([], [], color=colour, lw=4) for colour in (colours or {}).values()]
    labels = list(map(literal, colours or ()))
    if ODE in models:
        line = Line2D([], [], color="black")
        handles.append((Patch(color="black", alpha=0.2, lw=0), line) if drawn else line)
        labels.append("ODE: mean, 95% of draws" if drawn else "ODE")
    if AGENTS in models:
        handles.append(Line2D([], [], color="black", marker="o", ms=3.5, mfc="white", ls=""))
        labels.append("agents: mean, 95% of runs" if drawn else "agents, 95% interval")
    columns = int(figure.get_figwidth() / 1.8)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
