"""`stimix risk`."""

from typing import Annotated

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    exposed: Annotated[
        list[str], typer.Option(metavar="GROUP", help="A group or a level. Repeat it to pool.")
    ],
    unexposed: Annotated[list[str], typer.Option(metavar="GROUP", help="The group to compare with.")],
    follow_up: Annotated[
        float | None, typer.Option(metavar="TIME", help="Its length. By default, the reporting interval.")
    ] = None,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    replicates: Annotated[int, typer.Option(min=0, help="How many runs to pool; 0 for the ODE alone.")] = 20,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Follow risk measures between two groups over time."""
    from compare.studies.risk import MEASURES, risk

    found = risk(
        options.load(scenario, settings, population, burn_in, strategy=strategy),
        exposed=exposed,
        unexposed=unexposed,
        follow_up=follow_up,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
    )
    if json:
        output.print_json({"summary": found.summary, "seed": found.seed, "table": found.table})
    else:
        times = found.table["time"].drop_duplicates().sort_values()
        shown = times.iloc[:: len(times) // 12 + 1]
        rows = found.table[found.table["time"].isin(shown)].copy()
        rows["text"] = [
            output.number(row.value) + ("" if row.model == "ode" else f" ({row.low:.3g} to {row.high:.3g})")
            for row in rows.itertuples()
        ]
        wide = rows.pivot(index=["model", "time"], columns="measure", values="text")
        output.print_table(wide.reindex(columns=list(MEASURES)).fillna("-").reset_index(), found.summary)
        if len(shown) < len(times):
            output.note(f"This is {len(shown)} of {len(times)} times; --out and --json give them all.")
    if out:
        output.save(out, {"risk.csv": found.table, "risk.png": found.plot()})
