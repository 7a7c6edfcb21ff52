"""The two figures of the live page."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abm.live.show import Show
from abm.networks import drawing
from abm.networks.scene import INK, group_colours
from stimix.results import figures, measures

_SIZE = (5.6, 5.0)


def network_picture(show: Show) -> Figure:
    """People in their groups, each in the same seat from step to step."""
    figure, (axes,) = figures.panels(size=_SIZE)
    drawing.draw_groups(axes, show.scene, drawing.sample_share(show.scene), show.seats)
    drawing.add_legend(figure, show.scene, columns=3)
    return figure


def prevalence_picture(show: Show) -> Figure:
    """The agents' prevalence so far, over the whole course of the ODE's."""
    scenario, counts = show.scene.scenario, np.array(show.counts)
    figure, (axes,) = figures.panels(size=_SIZE)
    margins = show.scene.margins
    colours, everyone = group_colours(margins), ("everyone", INK, margins.members.any(axis=0), 2.2)
    curves = [(margins.names[each], colours[each], margins.members[each], 1.3) for each in margins.shown]
    curves = [*(curves if len(margins) > 1 else []), everyone]
    handles = []
    for _, colour, groups, width in curves:
        ode, agents = (
            100 * measures.prevalence(scenario, each[:, groups].sum(axis=1))
            for each in (show.expected, counts)
        )
        axes.plot(scenario.times, ode, "--", color=colour, lw=1, alpha=0.8)
        handles += axes.plot(
            scenario.times[: len(agents)], agents, color=colour, lw=width, marker="o", ms=4, markevery=[-1]
        )
    handles.append(Line2D([], [], color="#5b6675", ls="--", lw=1))
    labels = map(figures.literal, [*(name for name, *_ in curves), show.setup.ode_label])
    axes.set(ylabel="Prevalence (%)", ylim=(0, None))
    figures.time_axis(axes, scenario)
    axes.set_title("Agents (solid) over the ODE (dashed)", fontsize=10, color="#5b6675")
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure
