"""The cost-effectiveness plane, and the acceptability curves."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from compare.studies.base import AGENTS, ODE
from stimix.results import figures
from stimix.results.figures import literal


def draw(
    title: str, table: pd.DataFrame, samples: pd.DataFrame, acceptability: pd.DataFrame, cost: str, harm: str
) -> Figure:
    """From the tables of `Strategies`, and the labels of its two outcomes."""
    drawn, names = not acceptability.empty, list(table["strategy"].unique())
    colours = dict(zip(names, figures.colours(len(names)), strict=True))
    figure, axes = figures.panels(1 + drawn, title=title, size=(5.4, 4.2) if drawn else None)
    _plane(axes[0], table, samples[samples["model"] == ODE] if drawn else samples.head(0), colours)
    axes[0].set(xlabel=literal(f"{harm} averted"), ylabel=literal(f"Extra {cost}"))
    if drawn:
        for name, rows in acceptability[acceptability["model"] == ODE].groupby("strategy", observed=True):
            axes[1].plot(rows["willingness_to_pay"], 100 * rows["probability"], color=colours[name])
        willingness = acceptability["willingness_to_pay"].unique()
        if willingness[-1] - willingness[-2] > 2 * willingness[1]:
            axes[1].set(xscale="log", xlim=willingness[[1, -1]])
        axes[1].set(ylabel="Draws in which it is the best buy (%)", ylim=(-2, 102))
        axes[1].set_xlabel(literal(f"{harm}: willingness to pay for each one averted"))
    for axis in (axes[0].xaxis, axes[0].yaxis, axes[-1].xaxis):
        if max(abs(end) for end in axis.get_view_interval()) >= 1e4:
            axis.set_major_formatter(EngFormatter(sep=""))
    handles = [Line2D([], [], color=colour, lw=4, label=literal(name)) for name, colour in colours.items()]
    handles.append(Line2D([], [], color="black", lw=1, marker="o", label="frontier"))
    handles.append(Line2D([], [], color="black", ls="", marker="X", label="dominated"))
    if (table["model"] == AGENTS).any():
        handles.append(Line2D([], [], color="black", ls="", marker="+", ms=11, label="agents, 95% interval"))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=int(figure.get_figwidth() / 1.9), frameon=False
    )
    return figure


def _plane(axes: Axes, table: pd.DataFrame, cloud: pd.DataFrame, colours: dict[str, str]) -> None:
    axes.axhline(0, color="grey", lw=0.6)
    axes.axvline(0, color="grey", lw=0.6)
    shades = [colours[name] for name in cloud["strategy"]]
    axes.scatter(cloud["harm_averted"], cloud["extra_cost"], s=7, c=shades, alpha=0.3, lw=0)
    efficient = table[(table["model"] == ODE) & ~table["dominated"]].sort_values("cost")
    axes.plot(efficient["harm_averted"], efficient["extra_cost"], color="black", lw=1)
    for row in table.itertuples():
        x, y, colour = row.harm_averted, row.extra_cost, colours[row.strategy]
        if row.model == ODE:
            axes.plot(x, y, "X" if row.dominated else "o", color=colour, ms=8, mec="black", mew=0.6, zorder=4)
        else:
            axes.hlines(y, row.harm_averted_low, row.harm_averted_high, color=colour, lw=1.2, zorder=3)
            axes.vlines(x, row.extra_cost_low, row.extra_cost_high, color=colour, lw=1.2, zorder=3)
