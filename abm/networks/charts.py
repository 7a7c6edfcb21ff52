"""Figures of the transmission tree, the degree distribution and the diagnostics."""

import math

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from abm.networks.diagnostics import ALL
from abm.networks.partner_table import REALISED, TARGET
from abm.networks.scene import INK, group_colours, strain_colours
from abm.networks.timeline import Timeline, round_down
from stimix.basics.dimensions import GROUP
from stimix.results import figures
from stimix.results.figures import literal
from stimix.results.margins import READABLE

MOST_INFECTIONS = 220
MOST_CHAINS = 6
_MOST_BARS = 60


def tree_figure(timeline: Timeline, infections: pd.DataFrame, by_group: pd.DataFrame) -> Figure:
    """Chains of infection through time, and who infects whom."""
    scenario = timeline.scenario
    figure, (tree, matrix) = figures.panels(2, title=scenario.title, size=(6.2, 6.2))
    grid = figure.add_gridspec(3, 2, width_ratios=[2.1, 1], height_ratios=[1, 5, 1])
    tree.set_subplotspec(grid[:, 0])
    matrix.set_subplotspec(grid[1, 1])
    _draw_tree(tree, timeline, infections)
    names = timeline.margins.names
    figures.heat_map(matrix, by_group.to_numpy(float), names, names, "Transmissions")
    matrix.set(title="Who infects whom", ylabel="From", xlabel="To")
    column, colours = _tree_colours(timeline)
    _legend(figure, colours, timeline.margins.by if column == "group" else ())
    return figure


def _tree_colours(timeline: Timeline) -> tuple[str, dict[str, str]]:
    """The column that colours the tree, and its colours by name. The last of the strains' is for −1."""
    if len(names := timeline.strains.names) == 1:
        return "group", dict(zip(timeline.margins.names, group_colours(timeline.margins), strict=True))
    colours = dict(zip(names, strain_colours(timeline.scenario).values(), strict=True))
    return "strain", colours | {"(several, or not known)": "#9AA3AD"}


def _draw_tree(axes: Axes, timeline: Timeline, infections: pd.DataFrame) -> None:
    """Each infection is a bar for as long as it lasts, joined to its source's bar."""
    shown, until, title = infections, timeline.end, f"All {len(infections):,} infections"
    if len(infections) > MOST_INFECTIONS:
        sizes = infections["chain"].value_counts()
        chains = sizes.index[: max(MOST_CHAINS, np.count_nonzero(sizes.cumsum() <= MOST_INFECTIONS))]
        # So that no strain goes unseen, the chain in which it is commonest comes too.
        of_strains = (
            infections[infections["strain"] >= 0].groupby("strain")["chain"].agg(lambda c: c.mode().iloc[0])
        )
        chains = chains.union(of_strains.tolist()) if len(timeline.strains.names) > 1 else chains
        shown = infections[infections["chain"].isin(chains)]
        which = "the largest chain" if len(chains) == 1 else f"the {len(chains)} largest chains"
        title = f"Of {len(infections):,} infections, those in {which}"
        if len(shown) > MOST_INFECTIONS:
            until, shown = shown["start"].iloc[MOST_INFECTIONS], shown.iloc[:MOST_INFECTIONS]
            title = f"Of {len(infections):,} infections, the first {len(shown)} in {which}"
    axes.set(title=title, yticks=[])
    figures.time_axis(axes, timeline.scenario)
    axes.spines["left"].set_visible(False)
    if shown.empty:
        axes.set(title="No infections in this window", xlim=(timeline.start, timeline.end))
        return
    # With the latest child first, no line crosses a bar.
    forest = nx.DiGraph(list(zip(shown["parent"][::-1], shown.index[::-1], strict=True)))
    rows = pd.Series({node: -row for row, node in enumerate(nx.dfs_preorder_nodes(forest, -1))})
    column, named = _tree_colours(timeline)
    colours = np.array(list(named.values()))[shown[column]]
    width, caused = min(4.0, 280 / len(shown)), shown[shown["parent"] >= 0]
    axes.vlines(caused["start"], rows[caused.index], rows[caused["parent"]], color="#5b6675", lw=0.5)
    axes.hlines(
        rows[shown.index], shown["start"], shown["end"].clip(upper=until), colors=colours, lw=width, alpha=0.6
    )
    axes.scatter(shown["start"], rows[shown.index], (2.2 + 1.3 * width) ** 2, colours, lw=0, zorder=3)
    axes.margins(0.015, 0.01 + 0.5 / len(shown))


def degree_figure(timeline: Timeline, time: float, table: pd.DataFrame) -> Figure:
    """How many partners people have: at one moment if partnerships last, and over a stretch up to it."""
    scenario = timeline.scenario
    people = timeline.people_at(time)
    span = round_down(8 * timeline.trail)
    span = span if span <= time - timeline.start else float(f"{time - timeline.start:.3g}")
    unit, calendar = scenario.time.unit, scenario.time.calendar
    stretch = f"{calendar.named(time - span, unit)} to {calendar.shown(time)}"
    views = {f"Partners from {stretch}": timeline.links_between(time - span, time)}
    if timeline.lasting:
        views = {f"Partners at {calendar.named(time, unit)}": timeline.links_at(time, 0)} | views
    count = len(views) + (not table.empty)
    figure, panels = figures.panels(count, title=scenario.title, columns=len(views), size=(6.4, 4.0))
    if not table.empty:
        grid = figure.add_gridspec(2, 2)
        for axes, spec in zip(panels, (grid[1, 0], grid[1, 1], grid[0, :]), strict=True):
            axes.set_subplotspec(spec)
        _draw_table(panels.pop(), table, list(scenario.rules.space.dimensions.counting))
    colours = group_colours(timeline.margins)
    for axes, (label, links) in zip(panels, views.items(), strict=True):
        pairs = np.unique(np.sort(links[["person", "partner"]].to_numpy(), axis=1), axis=0)
        degrees = pd.Series(pairs.ravel()).value_counts().reindex(people.index, fill_value=0).to_numpy()
        most = int(degrees.max(initial=1))
        shown = timeline.margins.shown
        for place, group in enumerate(shown):
            if not len(own := degrees[people["group"] == group]):
                continue
            shares = 100 * np.bincount(own, minlength=min(own.max() + 2, most + 1)) / len(own)
            if most <= 30 and len(shown) * most <= _MOST_BARS:
                width = 0.8 / len(shown)
                left = np.arange(len(shares)) - 0.4 + place * width
                axes.bar(left, shares, width, align="edge", color=colours[group])
            else:
                axes.plot(shares, "o-", color=colours[group], ms=4 if most < 40 else 2, lw=1.4, clip_on=False)
                axes.fill_between(range(len(shares)), shares, color=colours[group], alpha=0.12, lw=0)
        axes.set(xlabel=literal(label), ylabel="Share of the group (%)", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if most > 30:
            axes.set_xscale("symlog", linthresh=5, linscale=0.8)
            ticks = [lead * 10**power for power in range(int(math.log10(most)) + 1) for lead in (1, 2, 5)]
            axes.set_xticks([0, *(tick for tick in ticks if tick <= most)])
            axes.xaxis.set_major_formatter(ScalarFormatter())
    _legend(figure, dict(zip(timeline.margins.names, colours, strict=True)), timeline.margins.by)
    return figure


def _draw_table(axes: Axes, table: pd.DataFrame, counting: list[str]) -> None:
    """A pair of bars for each count of partners, stratum after stratum."""
    table = table[(table[[TARGET, REALISED]] > 0).any(axis=1)]
    by = [name for name in table if name not in (*counting, TARGET, REALISED)]
    strata, counts = (
        pd.Series(["/".join(row) for row in table[names].to_numpy()]) for names in (by, counting)
    )
    places = np.arange(len(table)) + 0.7 * pd.factorize(strata)[0]
    for column, label, colour, width in (
        (TARGET, "asked for (groups.size)", "#B8C0CA", -0.4),
        (REALISED, "realised (mean over the window)", INK, 0.4),
    ):
        axes.bar(places, 100 * table[column], width, align="edge", color=colour, label=label)
    small = len(table) * len(counting) > 60
    axes.set_xticks(places, counts, fontsize=6 if small else 10, rotation=90 * small)
    axes.set(xlabel=literal(f"Count of {'/'.join(counting)}"), ylabel="Share of people (%)")
    axes.margins(x=0.02, y=0.2)
    axes.legend(frameon=False, ncols=2, loc="upper right")
    if by:
        middles = pd.Series(places).groupby(strata).mean()
        above = axes.secondary_xaxis("top")
        above.set_xticks(middles, list(map(literal, middles.index)))
        above.tick_params(length=0)
        above.spines["top"].set_visible(False)
        axes.set_ylabel("Share of the group (%)")


def diagnostics_figure(
    timeline: Timeline, mixing: pd.DataFrame, summary: pd.DataFrame, reach: pd.DataFrame
) -> Figure:
    """Realised values against their targets, and the forward-reachable set."""
    scenario, margins = timeline.scenario, timeline.margins
    figure, (left, right, last) = figures.panels(3, title=scenario.title, size=(5.0, 4.4))
    edges = (reach["people"] + sign * 2 * reach["standard_error"] for sign in (-1, 1))
    last.fill_between(reach["time"], *edges, color=figures.PALETTE[0], alpha=0.25, lw=0)
    last.plot(reach["time"], reach["people"], color=figures.PALETTE[0])
    last.set(title="Forward-reachable set", ylim=(0, None))
    figures.time_axis(last, scenario)
    last.set_ylabel("People whom one person could have reached")
    unit, handles = literal(scenario.time.unit), []
    for colour, layer in zip(figures.colours(len(scenario.partnerships)), scenario.partnerships, strict=True):
        rows = mixing[(mixing["layer"] == layer) & (mixing["group"] <= mixing["partner_group"])]
        errors = 2 * rows["standard_error"]
        handles.append(left.errorbar(rows["target"], rows["realised"], errors, fmt="o", ms=4, color=colour))
    left.axline((0, 0), (1, 1), color="#9aa3ad", lw=0.8, zorder=0)
    highest = mixing[mixing["target"] > 0].groupby("layer", observed=True)["target"].max()
    if highest.max() > 10 * highest.min():  # or a slow layer would be lost in the corner
        linear = 10.0 ** math.floor(math.log10(highest.min()))
        left.set_xscale("symlog", linthresh=linear)
        left.set_yscale("symlog", linthresh=linear)
        left.set(xlim=(0, 2 * highest.max()), ylim=(0, 2 * max(highest.max(), mixing["realised"].max())))
    left.set(title="Mixing: each pair of groups, ± 2 standard errors")
    left.set(xlabel=f"M (partnerships per {unit})", ylabel=f"Realised (partnerships per {unit})")
    if handles:
        left.legend(handles, map(literal, scenario.partnerships), title="Layer", frameon=False)

    rows = summary[summary["target"] > 1e-9]
    rows = rows[rows["group"].isin([ALL, *(margins.names[each] for each in margins.shown)])]
    labels = [", ".join(part for part in row if part != ALL) for row in rows.iloc[:, :3].to_numpy()]
    errors = 2 * rows["standard_error"] / rows["target"]
    right.errorbar(
        rows["realised"] / rows["target"], range(len(rows)), xerr=errors, fmt="o", color=figures.PALETTE[0]
    )
    right.axvline(1, color="#9aa3ad", lw=0.8, zorder=0)
    right.set_yticks(range(len(rows)), list(map(literal, labels)), fontsize=9 if len(rows) < 20 else 6)
    right.invert_yaxis()
    right.set(xlabel="Realised / target", title="Partners, duration and components")
    return figure


def _legend(figure: Figure, colours: dict[str, str], by: tuple[str, ...]) -> None:
    """Of too many, the even selection that `Margins.shown` makes."""
    chosen = np.linspace(0, len(colours) - 1, min(len(colours), READABLE)).round().astype(int)
    entries = [list(colours.items())[index] for index in chosen]
    handles = [Line2D([], [], color=colour, marker="o") for _, colour in entries]
    labels = [literal(name) for name, _ in entries]
    title = None if by == (GROUP,) else "/".join(by)
    columns = int(figure.get_figwidth() / 1.6)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, title=title)
