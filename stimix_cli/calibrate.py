"""`stimix calibrate`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimix_cli import options, output
from stimix_cli.fit import print_estimates, print_worst_rows

if TYPE_CHECKING:
    from compare.calibration.result import Calibration
    from stimix import Scenario

NOT_CONVERGED = 1


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    seed: options.Seed = None,
    effective_draws: Annotated[
        int, typer.Option(min=50, help="Run until each parameter has so many, and the chains agree.")
    ] = 400,
    max_r_hat: Annotated[float, typer.Option(help="The chains agree when no R-hat is larger.")] = 1.01,
    max_solves: Annotated[int, typer.Option(min=1, help="The budget, in solves of the ODE.")] = 200_000,
    prior_only: Annotated[
        bool, typer.Option("--prior-only", help="Show what the priors alone predict.")
    ] = False,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", file_okay=False, help="Write the draws and a report. Repeat to resume."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Sample the posterior of the scenario's priors, given its data."""
    from compare.calibration.study import calibrate
    from stimix.loading.files import to_toml
    from stimix.plumbing.muting import muted

    model = options.load(scenario, settings, strategy=strategy)
    if out is None and not json:
        output.note("Add --out DIR to keep the draws, get a report and be able to resume.")
    with muted(when=lambda text: "budget of" in text):  # the summary says it
        found = calibrate(
            model,
            seed=seed,
            effective_draws=effective_draws,
            max_r_hat=max_r_hat,
            max_solves=max_solves,
            prior_only=prior_only,
            workers=workers,
            client=scheduler,
            out=out,
        )
    if seed is None:
        output.note(f"Seed: {found.seed}. Add --seed {found.seed} to repeat this run.")
    if json:
        names = ("summary", "converged", "seed", "solves", "invalid", "notes", "data")
        output.print_json({"estimates": found.table} | {name: getattr(found, name) for name in names})
    else:
        _print(model, found)
    if out:
        files = {"draws.csv": found.draws, "estimates.csv": found.table, "predicted.csv": found.data}
        files["report.html"] = found.report()
        if prior_only:  # under other names, so that nobody takes these for the posterior
            output.save(out, {f"prior-{name}": content for name, content in files.items()})
        else:
            output.save(out, files | {"calibrated.toml": to_toml(found.scenario)})
    if not found.converged:
        raise typer.Exit(NOT_CONVERGED)


def _print(model: "Scenario", found: "Calibration") -> None:
    print(*(textwrap.fill(line, 100) for line in found.summary.splitlines()), "", sep="\n")
    print_estimates(model, found.table.drop(columns="prior_median"), "Medians and 95% intervals")
    if len(found.data):
        print_worst_rows(found.data)
    for note in found.notes:
        print(textwrap.fill(note, 100))
