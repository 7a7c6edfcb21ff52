"""`stimix fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimix_cli import options, output

if TYPE_CHECKING:
    import pandas as pd

    from stimix import Scenario


def command(
    scenario: options.Source,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA]",
            help="A table with the columns time, group, positive, tested. By default, the scenario's data.",
        ),
    ] = None,
    key: Annotated[
        list[str] | None,
        typer.Option(
            "--key", metavar="KEY", help="A dotted key to fit. Repeatable. By default, those with priors."
        ),
    ] = None,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Fit keys to data by maximum likelihood. With --out, write the fitted scenario and a figure."""
    from compare.studies.fit import fit
    from stimix.loading.files import to_toml

    model = options.load(scenario, settings, population, strategy=strategy)
    found = fit(model, data, keys=key or None)
    if json:
        names = ("summary", "deviance", "log_likelihood", "identifiable", "notes", "data")
        output.print_json({"estimates": found.table} | {name: getattr(found, name) for name in names})
    else:
        print_estimates(model, found.table, found.summary)
        if data:
            print_rows(found.data)
        else:
            print_worst_rows(found.data)
    if out:
        tables = {
            "estimates.csv": found.table,
            "fitted_prevalence.csv" if data else "fitted_data.csv": found.data,
        }
        output.save(out, {"fitted.toml": to_toml(found.scenario)} | tables | {"fit.png": found.plot()})
    elif not json:
        output.note("Add --out DIR to write the fitted scenario and a figure.")


def print_estimates(model: "Scenario", table: "pd.DataFrame", title: str) -> None:
    """Print estimates. Those of a parameter that the scenario gives as a date are dates."""
    from stimix.inference.priors import is_a_date

    dates = [is_a_date(model, key) for key in table["key"]]
    values = ["start", "estimate", "median", "low", "high", "prior_low", "prior_high"]
    output.print_table(output.as_dates(table, dates, values, estimates=True), title)


def print_rows(rows: "pd.DataFrame", title: str = "") -> None:
    """Print rows of data, whose time may be a word."""
    output.print_table(rows.assign(time=output.times(rows["time"])).rename(columns={"time": "when"}), title)


def print_worst_rows(rows: "pd.DataFrame") -> None:
    """Print the rows that lie furthest from the model."""
    from compare.calibration.comparison import worst_rows

    print_rows(worst_rows(rows, 5), "The rows that fit worst. 95% of new data would lie from low to high.")
