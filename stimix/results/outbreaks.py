"""The distribution of the runs' total infections, which no mean shows where many runs die out."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from stimix.plumbing.arrays import Floats
from stimix.results.figures import PALETTE, legend_below, panels

_BARS_IN_A_DECADE = 8


def outbreaks_figure(title: str, infections: Floats, in_ode: float | None = None) -> Figure:
    """Bars on a log scale, of whole numbers of infections. The runs that have none stand to the left."""
    top = max(infections.max(), in_ode or 0, 10)
    powers = np.arange(np.log10(top) * _BARS_IN_A_DECADE + 2) / _BARS_IN_A_DECADE
    firsts = np.unique(np.append(0, np.ceil(10**powers - 1e-9)))
    shares = 100 * np.histogram(infections, firsts - 0.5)[0] / len(infections)
    edges = firsts - 0.5
    figure, (axes,) = panels(title=title, size=(6.4, 3.0))
    label = f"{len(infections):,} runs"
    axes.bar(
        edges[:-1], shares, np.diff(edges), align="edge", color=PALETTE[0], ec="white", lw=0.5, label=label
    )
    if in_ode is not None:
        axes.axvline(in_ode, color="black", ls="--", lw=1.2, label="ODE")
    axes.set_xscale("symlog", linthresh=2, linscale=0.4)
    ticks = [0, *10 ** np.arange(int(np.log10(edges[-1])) + 1)]
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=(edges[0], edges[-1]), xlabel="New infections in a run", ylabel="Runs (%)")
    legend_below(figure)
    return figure
