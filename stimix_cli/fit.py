"""`stimix fit`."""

from pathlib import Path
from typing import Annotated

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A table with the columns time, group, positive, tested.")
    ],
    key: Annotated[list[str], typer.Option("--key", metavar="KEY", help="A dotted key to fit. Repeatable.")],
    settings: options.Settings = None,
    population: options.Population = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Fit keys to prevalence data. With --out, write the fitted scenario and a figure."""
    from compare.studies.fit import fit
    from stimix.loading import to_toml

    found = fit(options.load(scenario, settings, population), data, keys=key)
    if json:
        names = ("summary", "deviance", "identifiable", "notes", "data")
        output.print_json({"estimates": found.table} | {name: getattr(found, name) for name in names})
    else:
        output.print_table(found.table, found.summary)
        when = [time if isinstance(time, str) else f"{time:.10g}" for time in found.data["time"]]
        output.print_table(found.data.assign(time=when).rename(columns={"time": "when"}))
    if out:
        tables = {"estimates.csv": found.table, "fitted_prevalence.csv": found.data}
        output.save(out, {"fitted.toml": to_toml(found.scenario)} | tables | {"fit.png": found.plot()})
    elif not json:
        output.note("Add --out DIR to write the fitted scenario and a figure.")
