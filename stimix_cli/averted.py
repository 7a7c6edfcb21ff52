"""`stimix averted`."""

from typing import Annotated, Any

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    other: Annotated[
        str | None, typer.Argument(metavar="[OTHER]", help="The alternative. By default, the same scenario.")
    ] = None,
    change: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="What the alternative changes. Repeatable.")
    ] = None,
    at: Annotated[Any, options.time_option("When --change applies. By default, from the start.")] = None,
    since: Annotated[Any, options.time_option("Count from here. By default, from where they differ.")] = None,
    when: Annotated[Any, options.time_option("Give the outcome at this time, and not its total.")] = None,
    outcome: Annotated[
        str, typer.Option(metavar="NAME", help="What to count: an event, an output or a formula.")
    ] = "infections",
    discount: options.Discount = 0.0,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    replicates: Annotated[
        int, typer.Option(min=0, help="How many pairs of runs; 0 for the ODE alone.")
    ] = 100,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Count the infections or other outcomes that a change averts.

    --set and --population apply to both scenarios, and --strategy to the alternative alone.
    """
    from compare.studies.averted import averted
    from compare.studies.base import as_change
    from stimix.errors import bad_key

    if not change and (not (other or strategy) or at is not None):
        raise bad_key(
            "--change", "is missing; give KEY=VALUE, or without --at a strategy or a second scenario"
        )
    baseline = options.load(scenario, settings, population, burn_in)
    alternative = options.load(other, settings, population, burn_in) if other else baseline
    if strategy is not None:
        alternative = alternative.with_strategy(strategy)
    changed = options.overrides(change)
    found = averted(
        baseline,
        alternative.with_overrides(changed if at is None else as_change(alternative, at, changed)),
        outcome=outcome,
        by=by,
        draws=draws,
        max_draws=max_draws,
        discount=discount,
        since=since,
        when=when,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
    )
    if json:
        names = ("summary", "since", "seed", "identical_until", "table")
        output.print_json({name: getattr(found, name) for name in names})
    else:
        output.print_table(found.table, found.summary)
        if found.identical_until is not None:
            until = baseline.time.calendar.named(found.identical_until)
            print(f"Each pair of runs is identical up to {until}.")
    if out:
        files = {"averted.csv": found.table, "averted_by_time.csv": found.curves, "averted.png": found.plot()}
        output.save(out, files)
