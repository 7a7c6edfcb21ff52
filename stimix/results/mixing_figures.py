"""Pictures of mixing."""

import textwrap

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from stimix.plumbing.arrays import Floats, ratio
from stimix.results import figures
from stimix.results.figures import literal
from stimix.results.margins import Margins
from stimix.scenario import Scenario

_WIDEST = 6  # points
_MOST_LABELS = 24
_LINK = "#777777"


def group_graph(axes: Axes, graph: nx.Graph) -> None:
    """Draw the groups round a circle. A link that is allowed but carries no partnerships is dotted."""
    count = len(graph)
    angles = np.pi / 2 + np.pi / count * (count % 2 == 0) - 2 * np.pi * np.arange(count) / count
    place = dict(zip(graph, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    largest = min(0.24, 2.2 / count)
    people = np.array([size for _, size in graph.nodes(data="people")])
    radius = dict(zip(graph, largest * np.sqrt(ratio(people, people.max())), strict=True))
    busiest = max((rate for *_, rate in graph.edges(data="partnerships")), default=0)
    lines, widths, styles = [], [], []
    for a, b, rate in graph.edges(data="partnerships"):
        if a == b:
            turn = np.linspace(0, 2 * np.pi, 40)
            centre = place[a] * (1 + radius[a] + 0.45 * largest)
            lines.append(centre + 0.7 * largest * np.column_stack([np.cos(turn), np.sin(turn)]))
        else:
            lines.append(np.array([place[a], place[b]]))
        widths.append(max(0.2, _WIDEST * min(1, 10 / count) * rate / busiest) if rate > 0 else 0.8)
        styles.append("solid" if rate > 0 else "dotted")
    if lines:
        axes.add_collection(
            LineCollection(lines, linewidths=widths, linestyles=styles, colors=_LINK, capstyle="round")
        )
    labelled = np.arange(_MOST_LABELS) * count // _MOST_LABELS
    for index, (name, colour) in enumerate(zip(graph, figures.colours(count), strict=True)):
        axes.add_patch(Circle(tuple(place[name]), radius[name], color=colour, zorder=3))
        if index in labelled:
            x, y = place[name] * (1.08 + radius[name] + 1.2 * largest * graph.has_edge(name, name))
            across = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
            up = "center" if abs(y) < 0.2 else "bottom" if y > 0 else "top"
            axes.text(x, y, literal(name), ha=across, va=up, fontsize=9 if count <= 12 else 7)
    axes.set(xlim=(-1.9, 1.9), ylim=(-1.75, 1.75), aspect="equal")
    axes.set_axis_off()


def _add_footnote(figure: Figure, footnote: str) -> None:
    if footnote:
        figure.supxlabel(
            textwrap.fill(footnote, int(17 * figure.get_figwidth())), fontsize=7, color="#555555"
        )


def moment(title: str, shares: pd.DataFrame, graph: nx.Graph, unit: str, footnote: str) -> Figure:
    """p_ij beside the group graph."""
    figure, (left, right) = figures.panels(2, title=title, size=(4.4, 3.2))
    figures.heat_map(
        left, shares.to_numpy().round(3 + len(shares) // 10), list(graph), list(graph), "Share of partners"
    )
    left.set(xlabel="Partner's group", ylabel="Group")
    group_graph(right, graph)
    most = max(size for _, size in graph.nodes(data="people"))
    busiest = max((rate for *_, rate in graph.edges(data="partnerships")), default=0)
    rate = f"{busiest:,.0f}" if busiest >= 100 else f"{busiest:.3g}"
    key = f"Area: people (up to {most:,.0f})\nWidth: partnerships a {unit} (up to {rate})"
    right.set_title(literal(key), fontsize=9)
    _add_footnote(figure, footnote)
    return figure


def course(
    scenario: Scenario,
    margins: Margins,
    title: str,
    shares: Floats,
    wanted: Floats,
    realised: Floats,
    footnote: str,
) -> Figure:
    """p_ij by time, group and partner, then the activities by time and group."""
    names, times, shown = margins.names, scenario.times, margins.shown
    note = f" ({len(shown)} of {len(names)} groups)" if len(shown) < len(names) else ""
    figure, (*panels, last) = figures.panels(len(shown) + 1, title=title + note)
    colours = figures.colours(len(names))
    for panel, group in zip(panels, shown, strict=True):
        mixes = shares[:, group].any(axis=1)
        for partner in np.flatnonzero(shares[:, group].any(axis=0)):
            percent = np.ma.array(100 * shares[:, group, partner], mask=~mixes)
            panel.plot(times, percent, color=colours[partner])
        if not mixes.any():
            panel.text(0.5, 0.5, "No partnerships", ha="center", transform=panel.transAxes)
        panel.set(title=literal(f"Partners of {names[group]}"), ylabel="Share of partners (%)")
        last.plot(times, realised[:, group], color=colours[group], label=literal(names[group]))
        last.plot(times, wanted[:, group], color=colours[group], linestyle=":")
    last.set(title="Activity (dotted: wanted)", ylabel=literal(f"Partners a {scenario.time.unit}"))
    for panel in (*panels, last):
        figures.time_axis(panel, scenario)
        panel.set_xlim(times[0], times[-1])
        panel.set_ylim(0, 1.08 * max(panel.dataLim.y1, 0) or 1)
    figure.legend(*last.get_legend_handles_labels(), loc="outside right center", frameon=False)
    _add_footnote(figure, footnote)
    return figure
