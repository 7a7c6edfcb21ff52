"""`stimix mixing`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimix_cli import options, output

if TYPE_CHECKING:
    from stimix import Scenario
    from stimix.plumbing.arrays import Floats
    from stimix.results.mixing import MixingSummary

_MOST_PRINTED = 24
_WIDEST_HEADER = 100  # characters; beyond it, the columns of p_ij are numbered


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    layer: Annotated[str | None, typer.Option(help="Show only this layer. By default, all.")] = None,
    time: Annotated[
        Any, options.time_option("Show mixing then, at the ODE's group sizes. By default, the start.")
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Show who mixes with whom, and wanted against realised activity. With --out, draw it."""
    from stimix.results.margins import Margins
    from stimix.results.mixing import describe_mixing
    from stimix.scenario import as_time

    model = options.load(scenario, settings, population, burn_in, strategy=strategy)
    if not json:
        by = ",".join(Margins.readable(model, by, _MOST_PRINTED).by or ["group"])
    time = None if time is None else as_time(model, "--time", time)
    sizes = None if time is None else _sizes_at(model, time)
    layers = [layer] if layer is not None or not model.partnerships else list(model.partnerships)
    summaries = [describe_mixing(model, layer=name, time=time, sizes=sizes, by=by) for name in layers]
    if json:
        facts = {"title": model.title, "time": summaries[0].time, "groups": list(summaries[0].rates)}
        output.print_json(facts | {"layers": {summary.layer: _facts(summary) for summary in summaries}})
    else:
        print(model.title)
        for summary in summaries:
            _print(summary)
    if out is not None:
        _save(out, model, summaries, by)


def _sizes_at(model: "Scenario", time: float) -> "Floats | None":
    import ode
    from stimix.scenario import check_time

    check_time("--time", time, model)
    if time == model.time.start:
        return None
    return ode.solve(model.with_overrides({"time.end": time})).count_array[-1]


def _facts(summary: "MixingSummary") -> dict[str, Any]:
    from dataclasses import asdict

    return {
        "kind": summary.kind,
        "rates": summary.rates.to_numpy(),
        "shares": summary.shares.to_numpy(),
        "activity": summary.activity,
        "assortativity": summary.assortativity,
        "links": list(summary.graph.edges(data="partnerships")),
        "free_constants": summary.free_constants and asdict(summary.free_constants),
        "encounters": summary.encounters,
        "reciprocity_gap": summary.reciprocity_gap,
        "notes": summary.notes,
    }


def _print(summary: "MixingSummary") -> None:
    import pandas as pd

    unit, activity = summary.scenario.time.unit, summary.activity
    when = summary.scenario.time.calendar.named(summary.time)
    print(f"\nLayer {summary.layer}: {summary.kind} mixing, at {when}\n")
    if len(activity) <= _MOST_PRINTED:
        shares = summary.shares
        if sum(len(name) + 2 for name in shares) > _WIDEST_HEADER:
            shares = shares.set_axis([f"{k} {name}" for k, name in enumerate(shares, 1)])
            shares.columns = range(1, len(shares) + 1)
        output.print_table(shares, "Share of the row's partners who are in the column (p_ij)", index=True)
    else:
        print("There are too many groups to print p_ij: use --out or --json.\n")
    if summary.encounters is not None:
        activity = activity.assign(encounters=summary.encounters.to_numpy())
    output.print_table(activity, f"Partners per person and {unit}")
    links = pd.DataFrame(summary.graph.edges(data="partnerships"), columns=["group", "with", "partnerships"])
    if 0 < len(links) <= _MOST_PRINTED:
        output.print_table(links, f"The group graph: partnerships a {unit}, each counted once")
    if summary.assortativity is not None:
        print(f"Assortativity: {summary.assortativity:.3g} (0 is proportionate, and 1 within groups only)")
    if free := summary.free_constants:
        none = " No choice of them is valid here, so only scaling applies." if free.example is None else ""
        print(f"Free phi constants: {free.count} (Blythe's K is {free.paper_count}).{none}")
    for note in summary.notes:
        print(note)


def _save(out: Path, model: "Scenario", summaries: "list[MixingSummary]", by: str | None) -> None:
    import re

    import ode
    from stimix.results.mixing import mixing_over_time

    stems = [re.sub(r"[^\w-]", "_", summary.layer)[:80] for summary in summaries]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    files: dict[str, Any] = {}
    for stem, summary in zip(stems, summaries, strict=True):
        corner = "group \\ partner"
        files |= {
            f"{stem}-mixing.png": summary.plot(),
            f"{stem}-shares.csv": summary.shares.reset_index(names=corner),
            f"{stem}-rates.csv": summary.rates.reset_index(names=corner),
        }
    output.save(out, files)  # first, in case the ODE stops on the way
    solution = ode.solve(model)
    activity = solution.activity
    files = {"activity.csv": activity[activity["layer"].isin([summary.layer for summary in summaries])]}
    for stem, summary in zip(stems, summaries, strict=True):
        course = mixing_over_time(solution, layer=summary.layer, by=by)
        files |= {f"{stem}-over-time.png": course.plot(), f"{stem}-over-time.csv": course.shares}
    output.save(out, files)
