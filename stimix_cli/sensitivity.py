"""`stimix sensitivity`."""

from typing import Annotated, Any

import typer

from stimix_cli import options, output


def command(
    scenario: options.Source,
    outcome: Annotated[
        str, typer.Option(metavar="NAME", help="An output, an event, a formula, infections or r0.")
    ] = "prevalence()",
    at: Annotated[Any, options.time_option("When. By default, at the end.")] = None,
    samples: Annotated[int, typer.Option(help="A power of 2. More give narrower intervals.")] = 256,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Rank the priors by their effect on an outcome."""
    import pandas as pd

    from compare.studies.sensitivity import sensitivity

    model = options.load(scenario, settings, strategy=strategy)
    found = sensitivity(model, outcome, at=at, samples=samples, seed=seed, workers=workers)
    if json:
        output.print_json({"summary": found.summary, "seed": found.seed, "table": found.table})
    else:
        headings = {
            "total": "share of variance",
            "first_order": "of which alone",
            "prcc": "partial rank correlation",
        }
        rows = found.table.to_dict("records")
        columns = {
            heading: [
                f"{row[name]:z.2f} ({row[f'{name}_low']:z.2f} to {row[f'{name}_high']:z.2f})" for row in rows
            ]
            for name, heading in headings.items()
        }
        output.print_table(pd.DataFrame({"key": found.table["key"]} | columns), found.summary)
    if out:
        output.save(out, {"sensitivity.csv": found.table, "sensitivity.png": found.plot()})
