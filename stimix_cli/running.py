"""`stimix run`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimix_cli import measuring, options, output

if TYPE_CHECKING:
    import pandas as pd

    from stimix import Runs
    from stimix.results.margins import Margins

_SPREADSHEET_ROWS = 1_000_000


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    draws: options.Draws = None,
    replicates: options.Replicates = 100,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    max_people: options.MaxPeople = None,
    max_events: options.MaxEvents = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", file_okay=False, help="Save replicates as they finish. Repeat to resume."
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Run the agents many times, and summarise."""
    import abm
    from stimix.results.margins import Margins

    model = options.load(scenario, settings, population, burn_in, strategy=strategy)
    margins = Margins.readable(model, by)
    runs = abm.run(
        model,
        replicates,
        seed=seed,
        engine=engine,
        workers=workers,
        out=out,
        client=scheduler,
        max_people=max_people,
        max_events=max_events,
        draws=draws,
    )
    if seed is None:
        output.note(f"Seed: {runs.seed}. Add --seed {runs.seed} to repeat this run.")
    tables = measuring.summaries(runs, by)
    unmet = runs.mixing_time.groupby("layer", observed=True)[["compromise", "without_phi"]].mean()
    if json:
        facts = {"title": model.title, "population": model.population, "replicates": replicates}
        facts |= {"seed": runs.seed, "engine": engine}
        output.print_json(facts | tables | {"mixing_time": unmet.reset_index()})
    else:
        _print(runs, tables, margins, unmet)
    if out is not None:
        _save(out, runs, tables, by)
    elif _many_die_out(runs, tables) and not json:
        output.note("The infection dies out in many runs. With --out, the outbreaks' sizes are drawn.")


def _print(
    runs: "Runs", tables: "dict[str, pd.DataFrame]", margins: "Margins", unmet: "pd.DataFrame"
) -> None:
    model = runs.scenario
    print(model.title)
    count = f"{runs.replicates:,} run" + "s" * (runs.replicates > 1)
    print(f"{count} of {model.population:,} people, {runs.engine} engine, seed {runs.seed}\n")
    measuring.print_summaries(runs, tables, margins)
    for layer, spent in unmet["compromise"][unmet["compromise"] > 0].items():
        share = spent / (model.time.end - model.time.start)
        print(f"In layer {layer}, wishes could not all be met for {share:.1%} of the time.")
    if unmet["compromise"].any() and len(runs.draws.columns) == 1 and len(runs.activity):
        table = runs.activity.groupby(["layer", "group"], observed=True)[["wanted", "realised"]].mean()
        output.print_table(table.reset_index(), f"Partners per person and {model.time.unit}, on average")


def _many_die_out(runs: "Runs", tables: "dict[str, pd.DataFrame]") -> bool:
    from stimix.results.summaries import MANY_DIE_OUT

    means = tables["outcomes"].set_index("outcome")["mean"]
    return bool(runs.replicates > 1 and means["extinction"] >= MANY_DIE_OUT and means["infections"] > 0)


def _save(out: Path, runs: "Runs", tables: "dict[str, pd.DataFrame]", by: str | None) -> None:
    from stimix import ScenarioError
    from stimix.results.saved.writing import SUMMARY

    output.note(f"Saved {runs.replicates:,} replicates as Parquet in {out}")
    model = runs.scenario
    files: dict[str, Any] = {f"{name}.csv": table for name, table in tables.items()}
    files["prevalence.png"] = runs.plot(by=by)
    if model.outputs:
        files["outputs.png"] = runs.plot("outputs", by=by)
    if _many_die_out(runs, tables) and "outbreaks" not in (*model.outputs, *model.parameters):
        files["outbreaks.png"] = runs.plot("outbreaks")
    with suppress(ScenarioError):  # a run saved in format 1 has none
        files["events.csv"] = runs.summary("events", by=by)
    files["draws.csv"] = runs.draws if len(runs.draws.columns) > 1 else None
    rows = runs.replicates * len(model.times) * model.starting_counts.size
    for name in ("counts", "infections"):
        files[f"{name}.csv"] = getattr(runs, name) if rows <= _SPREADSHEET_ROWS else None
    output.save(out / SUMMARY, files)
