"""`stimix strategies`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stimix_cli import options, output

if TYPE_CHECKING:
    import pandas as pd


def command(
    scenario: options.Source,
    cost: Annotated[
        str, typer.Option(metavar="NAME", help="What is spent: an output or a formula.")
    ] = "cost",
    harm: Annotated[
        str, typer.Option(metavar="NAME", help="What one wants less of: an event, an output or a formula.")
    ] = "infections",
    discount: options.Discount = 0.0,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    replicates: Annotated[int, typer.Option(min=0, help="How many runs of each; 0 for the ODE alone.")] = 0,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Set the scenario's strategies side by side, with their costs, effects and efficient frontier."""
    from compare.studies.strategies import strategies

    found = strategies(
        options.load(scenario, settings, population, burn_in, strategy=strategy),
        cost=cost,
        harm=harm,
        discount=discount,
        draws=draws,
        max_draws=max_draws,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
    )
    if json:
        names = ("summary", "since", "seed", "table", "acceptability")
        output.print_json({name: getattr(found, name) for name in names})
    else:
        _print(found.summary, found.table, found.acceptability)
    if out:
        files = {"strategies.csv": found.table, "strategies.png": found.plot()}
        files["strategies_by_draw.csv"] = found.samples if "cost_low" in found.table else None
        files["acceptability.csv"] = None if found.acceptability.empty else found.acceptability
        output.save(out, files)


def _print(summary: str, table: "pd.DataFrame", acceptability: "pd.DataFrame") -> None:
    import pandas as pd

    def shown(value: float) -> str:
        return "" if pd.isna(value) else output.number(value)

    means = table.loc[:, :"dominated"]
    words = {"icer": means["icer"].map(shown), "dominated": means["dominated"].map({True: "yes", False: ""})}
    output.print_table(means.assign(**words), summary)
    if "cost_low" in table:
        intervals = table[["model", "strategy"]].copy()
        for name in ("extra_cost", "harm_averted", "icer"):
            ends = zip(table[f"{name}_low"], table[f"{name}_high"], strict=True)
            intervals[name] = ["" if pd.isna(low) else f"{shown(low)} to {shown(high)}" for low, high in ends]
        output.print_table(intervals, "95% intervals")
    if not acceptability.empty:
        rows = acceptability[acceptability["model"] == "ode"]
        curves = rows.pivot(index="willingness_to_pay", columns="strategy", values="probability")
        output.print_table(
            curves.iloc[::10], "The share of the ODE's draws in which each is the best buy", index=True
        )
