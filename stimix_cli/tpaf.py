"""`stimix tpaf`."""

from typing import Annotated

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A group or level that stops transmitting. Repeat it to pool."),
    ] = None,
    layer: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="In which partnerships. Repeatable.")
    ] = None,
    horizon: Annotated[
        list[float] | None, typer.Option(metavar="TIME", help="How long to count for. Repeatable.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME|equilibrium", help="When they stop. By default, at the start.")
    ] = None,
    outcome: Annotated[
        str, typer.Option(metavar="NAME", help="What to count: an event, an output or a formula.")
    ] = "infections",
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    replicates: Annotated[int, typer.Option(min=0, help="How many pairs of runs; 0 for the ODE alone.")] = 0,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Find the share of infections that trace to a group or layer. By default, to each in turn."""
    from compare.studies.tpaf import tpaf

    found = tpaf(
        options.load(scenario, settings, population, burn_in, strategy=strategy),
        groups=group or (),
        layers=layer or (),
        horizons=horizon or (),
        start=None if start is None else options.parse_value(start),
        outcome=outcome,
        by=by,
        draws=draws,
        max_draws=max_draws,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
    )
    if json:
        output.print_json({"summary": found.summary, "seed": found.seed, "table": found.table})
    else:
        output.print_table(
            found.table if replicates or draws else found.table.drop(columns=["low", "high"]), found.summary
        )
    if out:
        output.save(
            out, {"tpaf.csv": found.table, "tpaf_by_horizon.csv": found.curves, "tpaf.png": found.plot()}
        )
