"""`stimix threshold`."""

from typing import TYPE_CHECKING, Annotated, cast

import typer

from stimix_cli import options, output

if TYPE_CHECKING:
    from ode.reproduction import At

_MOST_ROWS = 30


def command(
    scenario: options.Source,
    key: Annotated[
        list[str] | None,
        typer.Option(
            "--key", metavar="KEY", help="Give the elasticity to this. Repeatable. By default, all."
        ),
    ] = None,
    critical: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Find where this key makes R0 = 1. Repeatable.")
    ] = None,
    at: Annotated[
        str,
        typer.Option(
            metavar="as-is|equilibrium|start",
            help="Where the uninfected are: as they start, where they settle, or all in the first state.",
        ),
    ] = "as-is",
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    by: options.By = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Show what R0 depends on, and where it is 1."""
    from compare.studies.threshold import threshold

    found = threshold(
        options.load(scenario, settings, population, strategy=strategy),
        keys=key or None,
        critical=critical or (),
        at=cast("At", at),
        by=by,
        draws=draws,
        max_draws=max_draws,
        seed=seed,
        workers=workers,
    )
    tables = {
        "elasticities": found.table,
        "groups": found.groups,
        "critical": found.critical,
        "strains": found.strains,
    }
    if json:
        numbers = {"r0": found.r0, "growth_rate": found.growth_rate, "two_group": found.two_group}
        output.print_json({"summary": found.summary} | numbers | tables | {"notes": found.notes})
    else:
        print(found.summary, end="\n\n")
        titles = ("% change in R0 for 1% more", "By group", "Where R0 = 1", "By strain")
        for title, table in zip(titles, tables.values(), strict=True):
            if len(table) > (table is found.strains):
                output.print_table(table.head(_MOST_ROWS) if table is found.table else table, title)
        if len(found.table) > _MOST_ROWS:
            output.note(f"These are the {_MOST_ROWS} largest elasticities; --out and --json give them all.")
        if found.two_group is not None:
            print(f"Hyman and Li's two-group formula gives {found.two_group:.4g}.")
        for note in found.notes:
            output.note(note)
    if out:
        files = {f"{name}.csv": table for name, table in tables.items()}
        for name, wanted in (("critical", critical), ("strains", len(found.strains) > 1)):
            if not wanted:
                del files[f"{name}.csv"]
        output.save(out, files | ({} if found.groups.empty else {"threshold.png": found.plot()}))
