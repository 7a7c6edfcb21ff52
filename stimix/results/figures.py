"""The house style for figures.

Figures are made without pyplot, so they need no display and are freed like any other object.
"""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from stimix.plumbing.arrays import Floats
from stimix.results.date_ticks import show_dates
from stimix.results.summaries import statistics
from stimix.scenario import Scenario

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555")
"""Safe for colour-blind readers (after Okabe and Ito)."""


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Band(NamedTuple):
    """The mean of replicates, and the bounds of their central 95%."""

    low: Floats
    mean: Floats
    high: Floats

    @classmethod
    def of(cls, values: "Floats | Band") -> "Band":
        """From values whose first axis is the replicate. NaNs are left out."""
        if isinstance(values, Band):
            return values
        found = statistics(np.array(values.reshape(len(values), -1).T, dtype=float), (0.025, 0.975))
        return cls(*(found[name].reshape(values.shape[1:]) for name in ("q2.5", "mean", "q97.5")))


def literal(text: str) -> str:
    """A user's text, made to show as typed: `$` starts no formula, and `_` hides no legend entry."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def colours(count: int) -> list[str]:
    """One colour for each of ``count`` things."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count))]


def time_label(scenario: Scenario) -> str:
    """The label of a time axis."""
    return "Date" if scenario.time.calendar.dated else literal(f"Time ({scenario.time.unit})")


def time_axis(axes: Axes, scenario: Scenario) -> None:
    """Make the x axis one of time: of dates if the scenario has an origin, and else of plain numbers."""
    calendar = scenario.time.calendar
    axes.set_xlabel(time_label(scenario))
    if calendar.dated:
        show_dates(axes.xaxis, calendar, max(6, round(axes.bbox.width / axes.figure.dpi / 0.6)))
    else:
        axes.xaxis.set_major_formatter(plain := ScalarFormatter(useOffset=False))
        plain.set_scientific(False)


def panels(
    count: int = 1, *, title: str = "", columns: int | None = None, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` axes in a grid, each of ``size`` inches."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    width, height = size or ((6.4, 4.0) if count == 1 else (3.7, 2.7))
    figure = _Figure(figsize=(width * columns, height * rows + 0.6), dpi=120, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.locator_params("x", nbins=max(round(1.6 * width), 3), steps=[1, 2, 5, 10])  # years fit unrotated
    if title:
        figure.suptitle(literal(textwrap.fill(title, int(10 * width * columns))))
    return figure, axes


def heat_map(axes: Axes, values: Floats, rows: Sequence[str], columns: Sequence[str], label: str) -> None:
    """Draw a labelled matrix, with its numbers if they fit."""
    flat = np.ptp(values) == 0  # Matplotlib would make up a scale around the one value
    low, high = (0, values.max()) if flat and values.max() > 0 else (None, None)
    image = axes.imshow(values, cmap="cividis", aspect="auto", vmin=low, vmax=high)
    axes.figure.colorbar(image, ax=axes, label=literal(label))
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    for axis, names, style in ((axes.xaxis, columns, slanted), (axes.yaxis, rows, {})):
        step = math.ceil(len(names) / 20)
        axis.set_ticks(range(0, len(names), step), [literal(name) for name in names[::step]], **style)
    if max(values.shape) <= 10:
        bright = np.interp(0.55, [0, 1], image.get_clim())
        for (i, j), value in np.ndenumerate(values):
            comma = "," * int(abs(value) >= 10_000)  # none in what may be a year
            shown = f"{value:{comma}.0f}" if abs(value) >= 100 else f"{value:.3g}"
            colour = "black" if value > bright else "white"
            axes.text(j, i, shown, ha="center", va="center", fontsize=8, color=colour)


def legend_below(figure: Figure, title: str | None = None) -> None:
    """The first panel's legend, in place of any other, with as many columns as the width allows."""
    figure.legends.clear()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    columns = int(figure.get_figwidth() / min(3.6, 0.9 + 0.09 * max(map(len, labels), default=0)))
    figure.legend(
        handles, labels, loc="outside lower center", ncols=max(columns, 1), frameon=False, title=title
    )
