"""The flow diagram of a model's states."""

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from stimix.formulas.program import ZERO
from stimix.model.rules import INFECTION, NONE, OUTSIDE
from stimix.results.figures import PALETTE, literal, panels
from stimix.scenario import Scenario

_INFECTED, _OTHER, _CATCHING, _MOVING = "#FBE0C3", "#DCEBF5", PALETTE[5], "#444444"
_BEND = 0.16

Arrows = dict[tuple[int, int, bool], dict[str, None]]
"""The events' names, in order, by the state of origin and of target, or OUTSIDE, and whether they infect."""


def _arrows(scenario: Scenario) -> Arrows:
    rules, space = scenario.rules, scenario.rules.space
    found: Arrows = defaultdict(dict)

    def add(
        origins: np.ndarray, targets: np.ndarray, events: np.ndarray | int, infects: np.ndarray | bool
    ) -> None:
        states = (
            np.where(cells < 0, OUTSIDE, space.state_of[cells % space.stages]) for cells in (origins, targets)
        )
        rows = np.column_stack(np.broadcast_arrays(events, *states, infects))
        for event, origin, target, infection in np.unique(rows[rows[:, 0] != NONE], axis=0).tolist():
            found[origin, target, bool(infection)][rules.events[event]] = None

    for period in rules.periods:
        moves, infections = period.moves, period.infections
        add(moves.origin, moves.target, moves.event, moves.flow == INFECTION)
        index, cell, way = np.nonzero(
            (infections.susceptible_slot != ZERO)[..., None] & (infections.share_slot != ZERO)
        )
        add(cell, infections.target[index, cell, way], infections.event[index], True)
        for each in period.notifications:
            moved = np.flatnonzero(each.target != np.arange(space.cells))
            add(moved, each.target[moved], each.event, False)
    return found


def flow_diagram(scenario: Scenario) -> Figure:
    """The states round a circle, with an arrow for each way between them. The rest is said below."""
    states, arrows = scenario.disease.states, _arrows(scenario)
    side = 4.2 + 0.5 * len(states)
    figure, (axes,) = panels(title=scenario.title, size=(side + 1.5, side))
    places, beyond = _layout(len(states))
    boxes = []
    for index, (name, stages) in enumerate(scenario.internals.document.stages().items()):
        style = {
            "boxstyle": "round,pad=0.6",
            "fc": _INFECTED if index in scenario.infected_states else _OTHER,
        }
        text = literal(name) + f"\n{stages} stages" * (stages > 1)
        x, y = places[index]
        boxes.append(axes.text(x, y, text, ha="center", va="center", bbox=style, zorder=4).get_bbox_patch())
    everywhere = _in_every_state(arrows, len(states))
    within: dict[str, list[str]] = defaultdict(list)
    for (origin, target, infects), names in arrows.items():
        own = [name for name in names if (name, target == OUTSIDE) not in everywhere or 0 <= target != origin]
        if origin == target:
            for name in own:
                within[name].append(states[origin])
        elif own:
            ends = [places[each] if each >= 0 else beyond[max(origin, target)] for each in (origin, target)]
            bend = _BEND * (2.2 if infects and (origin, target, False) in arrows else 1)
            patches = [boxes[each] if each >= 0 else None for each in (origin, target)]
            _draw(
                axes,
                ends,
                patches,
                own,
                _CATCHING if infects else _MOVING,
                bend * (2 - min(origin, target, 0) * 3) / 2,
            )
    notes = [name for name, leaves in everywhere if not leaves]
    notes += [f"{name} (only in {', '.join(where)})" for name, where in within.items()]
    lines = [f"These keep the state: {'; '.join(notes)}."] * bool(notes)
    if exits := [name for name, leaves in everywhere if leaves]:
        lines.append(f"People leave from every state by: {', '.join(exits)}.")
    axes.set_xlabel(literal("\n".join(textwrap.fill(line, int(14 * side)) for line in lines)), fontsize=9)
    axes.set(xlim=(-1.75, 1.75), ylim=(-1.6, 1.6), aspect="equal", xticks=[], yticks=[], frame_on=False)
    key = [
        Patch(fc=_INFECTED, ec="black", label="counted in prevalence"),
        Line2D([], [], c=_CATCHING, label="infection"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _layout(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each state stands, and where its entries and exits end. Of many, the first is in the middle."""
    hub = int(count > 6)
    angles = np.pi - 2 * np.pi * (np.arange(count) - hub / 2) / (count - hub)
    beyond = 1.55 * np.column_stack([np.cos(angles), np.sin(angles)])
    places = beyond / 1.55 * (1.2 if hub else 1)
    if hub:
        places[0], beyond[0] = 0, (-1.55, 0)
    return places, beyond


def _in_every_state(arrows: Arrows, states: int) -> list[tuple[str, bool]]:
    """The events that all states have alike, each with whether it is an exit or keeps the state."""
    return [
        (name, leaves)
        for leaves in (False, True)
        for name in arrows.get((0, OUTSIDE if leaves else 0, False), ())
        if all(name in arrows.get((each, OUTSIDE if leaves else each, False), ()) for each in range(states))
    ]


def _draw(
    axes: Axes, ends: list[np.ndarray], patches: list[Any], names: list[str], colour: str, bend: float
) -> None:
    start, end = ends
    axes.add_patch(
        FancyArrowPatch(
            tuple(start),
            tuple(end),
            patchA=patches[0],
            patchB=patches[1],
            connectionstyle=f"arc3,rad={-bend}",
            arrowstyle="-|>",
            mutation_scale=14,
            color=colour,
        )
    )
    # The label stands on the curve, short of its middle, where arrows across the circle would meet.
    control, along = (start + end) / 2 + bend * np.array([start[1] - end[1], end[0] - start[0]]), 0.45
    x, y = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
    style = {"fc": "white", "ec": "none", "pad": 1, "alpha": 0.9}
    axes.text(x, y, literal("\n".join(names)), ha="center", va="center", fontsize=8, color=colour, bbox=style)
