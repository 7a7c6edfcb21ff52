"""The picture of a network: everyone in their group, and the largest components laid out flat."""

import math
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from abm.networks import layout
from abm.networks import scene as style
from abm.networks.diagnostics import components
from abm.networks.layout import Points, Seats
from abm.networks.scene import INK, Scene
from stimix.plumbing.arrays import Floats, Ints
from stimix.results import figures
from stimix.results.figures import literal

MOST_PEOPLE_DRAWN = 3000
MOST_LINES_DRAWN = 2000
MOST_LAID_FLAT = 420
MOST_LABELS = 16
_SHAPE = 0.9  # a panel's height over its width


def network_figure(scene: Scene) -> Figure:
    """Both views of one moment, side by side."""
    figure, (left, right) = figures.panels(2, size=(6.2, 6.3))
    infected = scene.people["state"].isin(scene.scenario.infected_states).sum()
    time = scene.scenario.time
    moment = (
        f"{time.calendar.named(scene.time, time.unit)}: {len(scene.people):,} people, {infected:,} infected"
    )
    heading = "\n".join(filter(None, [scene.scenario.title, moment[0].upper() + moment[1:]]))
    figure.suptitle(literal(heading), color=INK, fontsize=13, linespacing=1.5, wrap=True)
    draw_groups(left, scene, sample_share(scene))
    _draw_components(right, scene)
    add_legend(figure, scene, columns=7)
    return figure


def sample_share(scene: Scene) -> float:
    """The share of people that a picture has room for."""
    if len(scene.people) <= MOST_PEOPLE_DRAWN and len(scene.links) <= MOST_LINES_DRAWN:
        return 1.0
    return min(MOST_PEOPLE_DRAWN / 3 / len(scene.people), MOST_LINES_DRAWN / 6 / max(len(scene.links), 1))


def add_legend(figure: Figure, scene: Scene, *, columns: int) -> None:
    """Name the states and the lines, below the figure."""
    scenario = scene.scenario
    handles = [
        Line2D([], [], ls="", marker="o", ms=8, mfc=colour, mec=INK, mew=0.6)
        for colour in style.state_colours(scenario)
    ]
    handles += [Line2D([], [], color=colour, lw=1.4) for colour in style.layer_colours(scenario)]
    strains = style.strain_colours(scenario)
    handles += [Line2D([], [], color=colour, lw=2.2) for colour in strains.values()]
    labels = [*scenario.disease.states, *style.layer_labels(scenario, scene.trail), *strains]
    figure.legend(handles, map(literal, labels), loc="outside lower center", ncols=columns, frameon=False)


def draw_groups(axes: Axes, scene: Scene, share: float, seats: Seats | None = None) -> None:
    """Each group in a disc. With ``seats``, people stay where they were; without, partners sit together."""
    margins, links = scene.margins, scene.links
    links = links[style.sampled(links["person"], share) | style.sampled(links["partner"], share)]
    people = scene.people
    people = people[
        style.sampled(people.index, share) | people.index.isin(links[["person", "partner"]].stack())
    ]
    own, groups, ends = style.sampled(people.index, share), people["group"].to_numpy(), _ends(people, links)

    seating = seats or Seats(len(margins))
    for person in seating.held.keys() - set(people.index[own]):
        seating.leave(person)
    taken = np.array([seating.take(*each) for each in people["group"][own].items()], np.int64)
    discs = layout.discs(seating.capacity, margins.sexes)
    places = np.zeros(len(people), complex)
    places[own] = discs.places(groups[own], taken)
    if seats is None:
        places[own] = layout.untangled(
            places[own], groups[own], (own.cumsum() - 1)[ends[own[ends].all(axis=1)]]
        )

    # A partner from outside the sample stands beside one of the same group, and else on their own disc's rim.
    guest, host = np.concatenate([ends[~own[ends[:, 0]]], ends[~own[ends[:, 1]], ::-1]]).T
    turn = people.index.to_numpy()[guest] * math.sqrt(2) % 1 - 0.5
    centre = discs.centres[groups[guest]]
    rim = centre + discs.radii[groups[guest]] * np.exp(1j * (np.angle(places[host] - centre) + 1.2 * turn))
    places[guest] = np.where(
        groups[guest] == groups[host], places[host] + 0.6 * np.exp(2j * np.pi * turn), rim
    )

    sizes = np.bincount(scene.people["group"], minlength=len(discs.radii))
    for group, colour in enumerate(style.group_colours(margins)):
        at, radius, side = discs.centres[group], discs.radii[group], 1 if discs.label_above[group] else -1
        axes.add_patch(Circle((at.real, at.imag), radius, fc=(colour, 0.2), ec=(colour, 0.8), lw=1))
        if group % math.ceil(len(sizes) / MOST_LABELS) == 0:
            axes.annotate(
                literal(f"{margins.names[group]} ({sizes[group]:,})"),
                (at.real, at.imag + side * radius),
                (0, 5 * side),
                textcoords="offset points",
                ha="center",
                va="bottom" if side > 0 else "top",
                color=INK,
                fontsize=10 if len(sizes) <= 8 else 7,
                bbox={"fc": "white", "ec": "none", "alpha": 0.7, "pad": 1},
            )
    paths = _bundled(places[ends], discs.centres[groups[ends]])
    long = np.count_nonzero(abs(paths[:, 0] - paths[:, -1]) > 3)
    faint = float(np.clip(6 / math.sqrt(long + 1), 0.14, 0.8))
    _lines(axes, scene, links, paths, np.where(abs(paths[:, 0] - paths[:, -1]) > 3, faint, 0.85), 0.7)
    _dots(axes, scene, people, places, np.where(own, 0.62, 0.34))
    corners = discs.radii * (1 + 1j)
    _frame(
        axes,
        np.concatenate([discs.centres - corners, discs.centres + corners]),
        0.1 * (abs(discs.centres) + 1.3 * discs.radii).max(),
    )
    _caption(
        axes,
        f"Everyone{style.by_words(margins)}" if share == 1 else style.sample_note(share).replace(" (", "\n("),
    )


def _draw_components(axes: Axes, scene: Scene) -> None:
    members, caption = _largest_components(scene)
    _caption(axes, caption)
    if not members:
        axes.set_axis_off()
        return
    people = scene.people.loc[np.concatenate(members)]
    links = _among(scene.links, people.index)
    shapes = [layout.spread(len(each), _ends(people.loc[each], _among(links, each))) for each in members]
    places, ends = np.concatenate(layout.packed(shapes)), _ends(people, links)
    widths = 0.34 + 0.06 * np.sqrt(np.bincount(ends.ravel(), minlength=len(people)).clip(max=16))
    tints = to_rgba_array(style.group_colours(scene.margins))[people["group"]]
    tints[:, :3] = 1 - 0.5 * (1 - tints[:, :3])
    _circles(axes, places, widths + 0.4, {"facecolors": tints, "linewidths": 0, "zorder": 1})
    _lines(axes, scene, links, places[ends], np.full(len(links), 0.85), 0.9)
    _dots(axes, scene, people, places, widths)
    _frame(axes, places, max(1, 4 - np.ptp(places.imag) / 2))


def _largest_components(scene: Scene) -> tuple[list[Ints], str]:
    """Their people, and a caption that says what is left out."""
    if scene.links.empty:
        return [], "No partnerships at this time"
    labels = components(scene.people.index, scene.links)
    sizes = np.bincount(labels)
    lines = np.bincount(labels[scene.people.index.get_indexer(scene.links["person"])], minlength=len(sizes))
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
    # A line beyond those of a tree must cross others, so it uses up the room of two people.
    room = np.cumsum((sizes + 2 * (lines - sizes + 1))[order])
    shown = order[: min(np.count_nonzero(room <= MOST_LAID_FLAT), 90)]
    if len(shown):
        which = "All" if len(shown) == len(order) else f"The {len(shown)} largest of"
        caption = f"{which} {len(order):,} connected components" if len(order) > 1 else "All partners"
        return [scene.people.index[labels == label].to_numpy() for label in shown], caption
    giant = _among(scene.links, scene.people.index[labels == order[0]])
    graph = nx.from_pandas_edgelist(giant, "person", "partner")
    part, used = {int(giant["person"].iloc[0]): None}, 1
    for _, person in nx.bfs_edges(graph, next(iter(part))):
        used += 2 * sum(partner in part for partner in graph[person]) - 1
        if used > 0.6 * MOST_LAID_FLAT:
            break
        part[person] = None
    caption = f"One person's nearest {len(part) - 1}, in the largest component ({sizes.max():,} people)"
    return [np.array(list(part))], caption


def _among(links: pd.DataFrame, people: Any) -> pd.DataFrame:
    return links[links["person"].isin(people) & links["partner"].isin(people)]


def _ends(people: pd.DataFrame, links: pd.DataFrame) -> Ints:
    return np.column_stack([people.index.get_indexer(links[who]) for who in ("person", "partner")])


def _bundled(ends: Points, centres: Points) -> Points:
    """Curves that draw together between two discs, and are straight within one."""
    thirds = np.array([[2, 1], [1, 2]]) / 3
    pull = np.where(centres[:, :1] == centres[:, 1:], 0, 0.7)
    inner = (1 - pull) * (ends @ thirds) + pull * (centres @ thirds)
    t = np.linspace(0, 1, 17)
    weights = np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.column_stack([ends[:, 0], inner, ends[:, 1]]) @ weights


def _lines(axes: Axes, scene: Scene, links: pd.DataFrame, paths: Points, alpha: Floats, width: float) -> None:
    passed = (links["passed"] <= scene.time).to_numpy()
    layers, strains = style.layer_colours(scene.scenario), style.strain_colours(scene.scenario).values()
    colours = to_rgba_array([*layers, *strains])[
        np.where(passed, len(layers) + links["strain"], links["layer"])
    ]
    colours[:, 3] = np.where(passed, alpha**0.6, alpha)
    for chosen, scale in ((~passed, 1), (passed, 1.7)):
        segments = list(np.stack([paths.real, paths.imag], axis=-1)[chosen])
        axes.add_collection(
            LineCollection(segments, colors=colours[chosen], linewidths=scale * width, zorder=2)
        )


def _dots(axes: Axes, scene: Scene, people: pd.DataFrame, places: Points, widths: Floats) -> None:
    fills = to_rgba_array(style.state_colours(scene.scenario))[people["state"]]
    edge = 0.3 if len(people) > 500 else 0.6
    _circles(
        axes, places, widths, {"facecolors": fills, "edgecolors": "#5b6675", "linewidths": edge, "zorder": 3}
    )


def _circles(axes: Axes, places: Points, widths: Floats, look: dict[str, Any]) -> None:
    at = np.column_stack([places.real, places.imag])
    axes.add_collection(
        EllipseCollection(widths, widths, 0, units="xy", offsets=at, offset_transform=axes.transData, **look)
    )


def _frame(axes: Axes, places: Points, margin: float) -> None:
    axes.set_axis_off()
    x, y = ((values.min() + values.max()) / 2 for values in (places.real, places.imag))
    half = max(np.ptp(places.real) / 2 + 0.6 * margin, (np.ptp(places.imag) / 2 + margin) / _SHAPE)
    axes.set(xlim=(x - half, x + half), ylim=(y - _SHAPE * half, y + _SHAPE * half), aspect="equal")


def _caption(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=10, color="#5b6675")
