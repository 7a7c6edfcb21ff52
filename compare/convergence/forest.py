"""The figures of the audit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from compare.convergence.audit import Audit
from compare.convergence.words import ENGINES
from stimix.plumbing.arrays import Bools, Floats
from stimix.results import figures
from stimix.results.figures import PALETTE, literal

_MOST_ROWS, _MOST_PANELS = 44, 12
_AGREES, _OFF = PALETTE[0], PALETTE[5]
_LABEL = "Counted over expected"


def forest(audits: Sequence[Audit]) -> Figure:
    """A row for each event and, as far as there is room, for each stratum below it."""
    rows, names = _rows(audits), audits[0].grid.margins.names
    figure, axes = figures.panels(
        len(audits),
        title="Events against the ODE's rates",
        size=(4.6 if audits[1:] else 6, 1.1 + 0.19 * len(rows)),
    )
    events, strata = np.transpose(rows)
    places = np.cumsum(1 + 0.5 * (strata == len(names)))
    for panel, audit in zip(axes, audits, strict=True):
        three = np.array([each[-1, events, strata] for each in (audit.low, audit.ratio, audit.high)])
        shown = (audit.counted + audit.expected)[-1, events, strata] > 0
        _intervals(panel, places[shown], three[:, shown], strata[shown] == len(names), across=True)
        panel.set(title=ENGINES[audit.engine], xlabel=_LABEL, ylim=(places[-1] + 1, 0.5))
        panel.set_yticks(places, [""] * len(rows))
    labels = [literal(names[s] if s < len(names) else audits[0].events[e]) for e, s in rows]
    for text, stratum in zip(axes[0].set_yticklabels(labels, fontsize=9), strata, strict=True):
        text.set(**{"fontweight": "bold"} if stratum == len(names) else {"color": "#555555"})
    _legend(figure)
    return figure


def over_time(audits: Sequence[Audit]) -> Figure:
    """A panel for each event, with each stretch of the run and each engine side by side."""
    edges, names = audits[0].grid.stretches, audits[0].events
    events = sorted(_by_interest(audits)[:_MOST_PANELS])
    figure, axes = figures.panels(len(events), title="Events over time, in all groups", size=(3.2, 2.1))
    for panel, event in zip(axes, events, strict=True):
        parts = []
        for number, audit in enumerate(audits, start=1):
            times = edges[:-1] + np.diff(edges) * (0.5 + (number - (len(audits) + 1) / 2) / 4)
            columns = [times, np.full(len(times), number == 1)]
            columns += [each[:-1, event, -1] for each in (audit.low, audit.ratio, audit.high)]
            parts.append(np.array(columns)[:, audit.seen[:-1, event, -1]])
        found = np.hstack(parts)
        _intervals(panel, found[0], found[2:], found[1] > 0, across=False)
        panel.set(title=literal(names[event]), xlim=edges[[0, -1]])
        figures.time_axis(panel, audits[0].scenario)
        panel.locator_params("x", nbins=4)
    figure.supylabel(_LABEL, fontsize=10)
    _legend(figure, [ENGINES[audit.engine] for audit in audits] if audits[1:] else [])
    return figure


def _by_interest(audits: Sequence[Audit]) -> list[int]:
    """The events that were seen: any that are off, then infections, then the commonest."""
    counted = sum((audit.counted + audit.expected)[-1, :, -1] for audit in audits) + np.zeros(1)
    off = np.any([audit.failing.any(axis=(0, 2)) for audit in audits], axis=0)
    infections = np.isin(np.arange(len(off)), audits[0].scenario.rules.infection_events)
    return [int(event) for event in np.lexsort([counted, infections, off])[::-1] if counted[event] > 0]


def _rows(audits: Sequence[Audit]) -> list[tuple[int, int]]:
    """Events and strata."""
    events, everyone = _by_interest(audits)[:_MOST_ROWS], len(audits[0].grid.margins)
    seen, off = (
        np.any([getattr(a, name)[-1, :, :-1] for a in audits], axis=0) for name in ("seen", "failing")
    )
    rows = [(event, everyone) for event in events]
    for event in events:
        strata = np.flatnonzero(seen[event])
        if len(rows) + len(strata) > _MOST_ROWS:
            strata = np.flatnonzero(seen[event] & off[event])[:_MOST_PANELS]
        if seen[event].sum() > 1:
            rows += [(event, int(stratum)) for stratum in strata]
    return sorted(rows, key=lambda row: (row[0], row[1] < everyone, row[1]))


def _intervals(panel: Axes, places: Floats, three: Floats, filled: Bools, *, across: bool) -> None:
    """Draw low, ratio and high. The scale suits the narrower intervals and all that are off."""
    off = (three[0] > 1) | (three[2] < 1)
    reach = np.minimum(np.abs(three - 1).max(axis=0, initial=0.0), 1.5)
    half = (
        1.15 * max(min(3 * np.median(reach), reach.max()), reach[off].max(initial=0.0)) if len(reach) else 1
    )
    ends = max(1 - half, -0.05), 1 + half
    low, middle, high = np.clip(three, *ends)
    colours = np.where(off, _OFF, _AGREES)
    (panel.hlines if across else panel.vlines)(places, low, high, colors=list(colours), lw=1.3)
    (panel.axvline if across else panel.axhline)(1, color="black", lw=0.8, ls="--")
    inside = middle == three[1]
    points = (middle[inside], places[inside])[:: 1 if across else -1]
    faces = np.where(filled, colours, "white")
    panel.scatter(
        points[0], points[1], s=18, edgecolors=list(colours[inside]), facecolors=faces[inside], zorder=3
    )
    panel.set(**{"xlim" if across else "ylim": ends})
    axis = panel.xaxis if across else panel.yaxis
    axis.set_major_locator(MaxNLocator(6 if across else 5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))


def _legend(figure: Figure, engines: Sequence[str] = ()) -> None:
    handles = [Line2D([], [], color=_AGREES, label="Agrees"), Line2D([], [], color=_OFF, label="Off")]
    for engine, face in zip(engines, ("black", "white"), strict=False):
        handles.append(Line2D([], [], ls="", marker="o", ms=5, color="black", mfc=face, label=engine))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
