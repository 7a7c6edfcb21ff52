"""The figures of a convergence study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from compare.convergence import forest, strains
from compare.convergence.assessment import Assessment
from compare.convergence.samples import Sample
from compare.convergence.twin import Paired
from compare.convergence.words import ENGINES
from ode.noise import draw_predicted
from stimix.model.tails import heavy_tails
from stimix.plumbing.arrays import Floats
from stimix.results import figures, measures
from stimix.results.courses import prevalence_figure
from stimix.results.figures import PALETTE, Band, literal
from stimix.results.outbreaks import outbreaks_figure
from stimix.results.outputs import Measure
from stimix.results.summaries import MANY_DIE_OUT

_MOST_LAYERS = 6
_MOST_RUNS = 30


def all_figures(study: Assessment) -> dict[str, Figure]:
    """Those that the study has the data for."""
    # At the largest size the bands are too thin to see, and at the smallest the bias still shows.
    own, engines = study.own.runs, study.evidence.engines
    tested, predicts = study.tested, study.reference.predicts
    shown = own if study.exact else study.ladder[-1]
    if tested:
        shown = tested[-1 if study.reference.large else len(tested) // 2]
    found = {"prevalence": _prevalence(shown, [shown.sample], predicted=predicts(shown.prediction))}
    if shown.sample.outputs:
        found["outputs"] = _outputs(study, shown)
    if by_strain := strains.cases(own):
        found["strains"] = _strains(own.sample, by_strain)
    if audits := [audit for audit in study.audits if audit.seen.any()]:
        found["audit"] = forest.forest(audits)
        if any(audit.seen[:-1].any() for audit in audits):
            found["audit_over_time"] = forest.over_time(audits)
    if engines:
        found["engines"] = _prevalence(study.paired(engines[0]), [engines[1], engines[0]], predicted=False)
    found["error"] = error(study)
    if study.findings:
        found["bias"] = _bias(study)
    if study.exact and shown.mean[..., list(study.scenario.infected_states)].any():
        found["extinction"] = _extinction(study)
    sizes, lost = own.sample.infections, study.own.died.mean() >= MANY_DIE_OUT
    if sizes is not None and sizes.any() and (lost or any(heavy_tails(study.scenario.rules))):
        title, in_ode = (
            f"Outbreaks among {own.sample.size:,} people",
            own.prediction.solution.infection_array.sum(),
        )
        found["outbreaks"] = outbreaks_figure(title, sizes, float(in_ode))
    if study.scenario.partnerships:
        found["mixing"] = _mixing(study)
    return found


def _prevalence(each: Paired, samples: list[Sample], *, predicted: bool) -> Figure:
    prediction, scenario = each.prediction, each.prediction.scenario
    bands = {}
    for sample in samples:
        band = Band.of(measures.prevalence_if_any(scenario, sample.counts[:, :, :-1]))
        # Runs may lack some reporting times. Straight lines bridge those, as they bridge any two reports.
        edges = (np.transpose([np.interp(scenario.times, sample.times, y) for y in edge.T]) for edge in band)
        bands[ENGINES[sample.engine]] = Band(*edges)
    line = measures.prevalence(scenario, prediction.mean[:, :-1, :-1])
    figure = prevalence_figure(scenario, bands=bands, lines={"ODE": line}, margins=each.sample.margins)
    figure.suptitle(f"{figure.get_suptitle()}\n{each.sample.size:,} people")
    if predicted:
        draw_predicted(figure, prediction.solution, prediction.covariance[:, :-1])
    return figure


def _outputs(study: Assessment, each: Paired) -> Figure:
    """The ODE's are those of the reference, where it has outputs of the same names."""
    sample, solution, scenario = each.sample, each.prediction.solution, each.prediction.scenario
    figure, axes = figures.panels(
        len(sample.outputs), title=f"Outputs at {sample.size:,} people", size=(3.9, 2.7)
    )
    for panel, (name, values) in zip(axes, sample.outputs.items(), strict=True):
        first = int(Measure(study.scenario, name).counts_events)  # no interval ends at the start
        times, band = sample.times[first:], Band.of(np.where(np.isfinite(values), values, np.nan)[:, first:])
        panel.fill_between(times, band.low, band.high, color=PALETTE[0], alpha=0.25, lw=0)
        panel.plot(
            times, band.mean, color=PALETTE[0], label=f"{ENGINES[sample.engine]}: mean and 95% of runs"
        )
        if scenario.outputs.get(name) == study.scenario.outputs[name]:
            line = solution.measured(Measure(scenario, name))[sample.steps[first:], 0]
            panel.plot(times, line, "--", color="black", lw=1.2, label="ODE")
        panel.set(title=literal(name))
        figures.time_axis(panel, scenario)
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    figures.legend_below(figure)
    return figure


def _strains(sample: Sample, cases: dict[str, tuple[Floats, Floats]]) -> Figure:
    """A log scale shows the ODE's fractions of a person. A run without a case lies at its foot."""
    figure, axes = figures.panels(len(cases), title=f"Strains at {sample.size:,} people", size=(4.2, 2.6))
    foot, top = 0.003, 3 * max(1.0, *(max(runs.max(), ode.max()) for runs, ode in cases.values()))
    for panel, (strain, (runs, ode)) in zip(axes, cases.items(), strict=True):
        panel.axhspan(foot / 2, 1, color="#eeeeee", label="Less than one person")
        lines = panel.plot(
            sample.times, np.maximum(runs[:_MOST_RUNS].T, foot), color=PALETTE[0], lw=0.7, alpha=0.5
        )
        lines[0].set_label(f"{len(lines)} runs")
        panel.plot(sample.times, np.maximum(ode, foot), "--", color="black", lw=1.5, label="ODE")
        panel.set(title=literal(strain), ylabel="Infectious people")
        figures.time_axis(panel, sample.scenario)
        panel.set(yscale="log", ylim=(foot / 2, top))
        ticks = [foot, *10.0 ** np.arange(-1, np.log10(top))]
        panel.set_yticks(ticks, ["0", *(f"{tick:,.10g}" for tick in ticks[1:])])
        panel.minorticks_off()
        panel.locator_params("x", nbins=5)
    figures.legend_below(figure)
    return figure


def _size_axis(axes: Axes, sizes: np.ndarray) -> None:
    axes.set(xscale="log", xlabel="Population at the start, N (people)")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda size, _: f"{size:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if sizes.max() < 20 * sizes.min():
        axes.set_xticks(sizes)


def error(study: Assessment) -> Figure:
    """A single run's distance from the ODE, and the mean's, against the size."""
    table, (figure, (axes,)) = study.sizes, figures.panels(title="Distance from the ODE", size=(5.2, 2.9))
    shown = table[table["run_error"] > 1e-9]
    _size_axis(axes, table["population"].to_numpy())
    axes.set_ylabel("Error (% of the population)")
    if shown.empty:
        axes.text(0.5, 0.5, "Every run equals the ODE", ha="center", transform=axes.transAxes)
        return figure
    sizes = shown["population"]
    axes.plot(sizes, 100 * shown["run_error"], "o", color=PALETTE[0], label="A single run")
    label = "The mean of the runs"
    axes.plot(sizes, 100 * shown["mean_error"], "s:", color=PALETTE[1], label=label)
    fitted = shown[shown["extrapolated"]]
    if study.slope is not None and len(fitted) > 1:
        centre, level = np.exp(np.log(fitted[["population", "run_error"]]).mean())
        for span, slope, style, colour, label in (
            (fitted["population"], study.slope, "-", PALETTE[0], f"Fitted slope {study.slope:.2f}"),
            (sizes, -0.5, "--", PALETTE[-1], "Theory: slope -0.5"),
        ):
            line = 100 * level * (span / centre) ** slope
            axes.plot(span, line, style, color=colour, lw=1.2, label=label.replace("-", "−"))
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(
        min(low, high / 12), high * (1.3 if high < 12 * low else 1)
    )  # so that a flat line looks flat
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _bias(study: Assessment) -> Figure:
    """Of each group's states, the one that fails most clearly, or else the first infected one."""
    scenario, table = study.scenario, study.bias
    groups, names = study.margins.shown, study.margins.names
    figure, axes = figures.panels(
        len(groups), title="The agents' mean less the ODE, in the limit of many people"
    )
    usual = scenario.disease.states[(*scenario.infected_states, 0)[0]]
    for panel, group in zip(axes, groups, strict=True):
        rows = table[table["group"] == names[group]]
        clear = np.maximum(rows["low"], -rows["high"])
        failing = rows["state"][clear > 0]
        state = usual if failing.empty or (failing == usual).any() else rows["state"][clear.idxmax()]
        rows = rows[rows["state"] == state]
        low, high = 100 * rows["low"], 100 * rows["high"]
        panel.fill_between(
            rows["time"], low, high, color=PALETTE[0], alpha=0.25, lw=0, label="Simultaneous band"
        )
        panel.plot(rows["time"], 100 * rows["bias"], color=PALETTE[0], label="Estimate")
        panel.axhline(0, color="black", lw=1, ls="--", label="No bias")
        title = literal(f"{names[group]}: {state}")
        panel.set(title=title, ylabel="Bias (% of the population)")
        figures.time_axis(panel, scenario)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _extinction(study: Assessment) -> Figure:
    figure, (left, right) = figures.panels(2, size=(4.4, 2.8))
    table, curves, own = study.sizes, study.own.prevalence, study.own.runs.sample
    left.plot(table["population"], 100 * table["died_out"], "o", color=PALETTE[0], label="Observed")
    predicted = 100 * table["died_out_predicted"]
    if predicted.notna().any():
        left.plot(table["population"], predicted, "x--", color="black", lw=1, label="Branching process")
    _size_axis(left, table["population"].to_numpy())
    top = max(5.0, 100 * table["died_out"].max(), predicted.max())
    left.set(title="Early extinction", ylabel="Runs that died out (%)", ylim=(-0.04 * top, 1.08 * top))
    for name, label, style, colour in (
        ("all", "Mean of all runs", "-", PALETTE[0]),
        ("survivors", "Mean given survival", "-.", PALETTE[1]),
        ("ode", "ODE", "--", "black"),
    ):
        if name in curves:
            right.plot(own.times, 100 * curves[name], style, color=colour, label=label)
    title = f"At {own.size:,} people"
    right.set(title=title, ylabel="Prevalence (%)", ylim=(0, None))
    figures.time_axis(right, study.scenario)
    for panel in (left, right):
        panel.legend(frameon=False)
    return figure


def _mixing(study: Assessment) -> Figure:
    scenario = study.scenario
    names, members = study.margins.names, study.margins.members
    layers = list(scenario.partnership_rates().items())[:_MOST_LAYERS]
    figure, axes = figures.panels(
        len(layers), columns=min(len(layers), 2), size=(4.2, 2.7) if len(names) < 7 else (4.8, 3.6)
    )
    for panel, (layer, rates) in zip(axes, layers, strict=True):
        figures.heat_map(
            panel,
            members @ rates.to_numpy() @ members.T,
            names,
            names,
            f"Partnerships per {scenario.time.unit}",
        )
        panel.set(title=literal(f"Layer: {layer}"), xlabel="Partner's group", ylabel="Group")
    return figure
