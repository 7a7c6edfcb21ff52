"""Figures of prevalence and of outputs over time, for the ODE and the agents alike."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from pandas import DataFrame

from stimix.basics.dimensions import GROUP
from stimix.errors import bad_key
from stimix.plumbing.arrays import Floats
from stimix.results.figures import PALETTE, Band, colours, legend_below, literal, panels, time_axis
from stimix.results.margins import By, Margins
from stimix.results.outputs import Measure
from stimix.scenario import Scenario


def prevalence_figure(
    scenario: Scenario,
    *,
    bands: Mapping[str, Floats | Band] | None = None,
    lines: Mapping[str, Floats] | None = None,
    margins: Margins | None = None,
) -> Figure:
    """Prevalence over time, in a panel for each stratum that ``margins`` shows; without them, for groups.

    ``bands`` hold shares by replicate, time and stratum, NaN where it is empty, or their `Band`.
    ``lines`` hold shares by time and stratum. `margins_of` gives the margins back.
    """
    margins = Margins(scenario, [GROUP]) if margins is None else margins
    figure, axes = panels(len(margins.shown), title=scenario.title + _selection(margins))
    vars(figure)["margins"] = margins
    drawn = {label: Band.of(shares) for label, shares in (bands or {}).items()}
    for panel, stratum in zip(axes, margins.shown, strict=True):
        for colour, (label, band) in zip(PALETTE, drawn.items(), strict=False):
            edges = Band(*(100 * edge[:, stratum] for edge in band))
            _draw(
                panel,
                scenario.times,
                edges,
                colour,
                label if ":" in label else f"{label}: mean and 95% of runs",
            )
        for dashes, (label, shares) in zip(("--", ":", "-."), (lines or {}).items(), strict=False):
            style = dashes if bands or len(lines or {}) > 1 else "-"
            panel.plot(
                scenario.times, 100 * shares[:, stratum], style, color="black", lw=1.2, label=literal(label)
            )
        panel.set(title=literal(margins.names[stratum]), ylabel="Prevalence (%)")
        time_axis(panel, scenario)
        panel.set_ylim(bottom=0)
    legend_below(figure)
    return figure


def margins_of(figure: Figure) -> Margins:
    """Those of a `prevalence_figure`."""
    if not isinstance(margins := getattr(figure, "margins", None), Margins):
        raise bad_key("figure", "must be a figure of prevalence, such as runs.plot() gives")
    return margins


def outputs_figure(
    scenario: Scenario, what: str, by: By, values: Callable[[Measure], Floats | Band], source: str
) -> Figure:
    """A panel for each output, if ``what`` is "outputs", or else for that one output or formula.

    Each has a curve for each stratum. ``values`` gives them by time and stratum, and ``source`` says whose.
    """
    names = list(scenario.outputs) if what == "outputs" else [what]
    if not names:
        raise bad_key("what", 'the scenario has no [outputs]; add some, or give a formula such as "people()"')
    measures = [Measure(scenario, name, by, key="what") for name in names]
    margins, every, unit = measures[0].margins, scenario.time.report_every, scenario.time.unit
    figure, axes = panels(len(names), title=scenario.title + _selection(margins))
    for panel, measure in zip(axes, measures, strict=True):
        found, first = values(measure), int(measure.counts_events)  # no interval ends at the start
        for colour, stratum in zip(colours(len(margins.shown)), margins.shown, strict=True):
            curve = (
                Band(*(e[first:, stratum] for e in found))
                if isinstance(found, Band)
                else found[first:, stratum]
            )
            _draw(
                panel, scenario.times[first:], curve, colour, margins.names[stratum] if margins.by else source
            )
        per = f"Per {every:g} {unit}s" if every != 1 else f"Per {unit}"
        panel.set(title=literal(measure.formula), ylabel=literal(per) * first)
        time_axis(panel, scenario)
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        panel.set_ylim(bottom=min(0.0, panel.dataLim.y0) if np.isfinite(panel.dataLim.y0) else 0)
    legend_below(figure, literal(source) if margins.by else None)
    return figure


def bands_figure(
    scenario: Scenario, what: str, by: By, summary: Callable[..., DataFrame], label: str
) -> Figure:
    """Either of those figures, from a function like `Runs.summary`: the mean, and the central 95%."""

    def band(of: str, margins: Margins) -> Band:
        table = summary(of, quantiles=(0.025, 0.975), by=margins.by)
        return Band(*(table[name].to_numpy().reshape(-1, len(margins)) for name in ("q2.5", "mean", "q97.5")))

    def of_measure(measure: Measure) -> Band:
        return band(scenario.outputs.get(measure.formula, measure.formula), measure.margins)

    if what != "prevalence":
        return outputs_figure(scenario, what, by, of_measure, label)
    margins = Margins.readable(scenario, by)
    return prevalence_figure(scenario, bands={label: band(what, margins)}, margins=margins)


def _selection(margins: Margins) -> str:
    what = "groups" if margins.by == (GROUP,) else "strata"
    return f" ({len(margins.shown)} of {len(margins)} {what})" if len(margins.shown) < len(margins) else ""


def _draw(panel: Axes, times: Floats, curve: Floats | Band, colour: str, label: str) -> None:
    if isinstance(curve, Band):
        panel.fill_between(times, curve.low, curve.high, color=colour, alpha=0.25, linewidth=0)
    panel.plot(times, curve.mean if isinstance(curve, Band) else curve, color=colour, label=literal(label))
