"""`stimix sweep`."""

import math
from typing import Annotated, Any

import typer

from stimix_cli import options, output

_FORMS = "KEY=0.1,0.2,0.5 (a list), KEY=0.1:0.5:9 (9 values from 0.1 to 0.5) or KEY=0.01:1:9:log"


def command(
    scenario: options.Source,
    vary: Annotated[list[str], typer.Option(metavar="KEY=VALUES", help=f"{_FORMS}. Repeatable.")],
    on: Annotated[str, typer.Option(metavar="ode|agents|both", help="Which model to run.")] = "ode",
    outcome: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="r0, prevalence, peak, peak_time, infections, extinction, an output or a formula. "
            "Repeatable. By default, all.",
        ),
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take the outcomes in one group or level.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="sex,age", help="Give the outcomes by these dimensions too.")
    ] = None,
    at: Annotated[Any, options.time_option("Apply the values as a change at this time.")] = None,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    replicates: options.Replicates = 100,
    seed: options.Seed = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Vary keys over lists or ranges, and tabulate the outcomes."""
    from compare.studies.base import as_change
    from compare.studies.sweep import OUTCOMES, sweep
    from stimix.errors import bad_key

    model, values = options.load(scenario, settings, population, strategy=strategy), dict(map(_axis, vary))
    if len(values) < len(vary):
        raise bad_key("--vary", "names a key twice; give all its values in one list")
    found = sweep(
        model,
        values,
        on=on,
        outcomes=outcome or (*OUTCOMES, *model.outputs),
        group=group,
        by=by,
        derive=None if at is None else lambda point: as_change(model, at, point),
        burn_in=burn_in,
        draws=draws,
        max_draws=max_draws,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
    )
    if json:
        facts = {"seed": found.seed, "by": found.by, "draws": 0 if found.draws is None else len(found.draws)}
        output.print_json({"summary": found.summary} | facts | {"table": found.table})
    else:
        has_intervals = found.seed is not None or found.draws is not None
        table = output.as_dates(found.table, found.table["outcome"] == "peak_time", ["value", "low", "high"])
        output.print_table(table if has_intervals else _wide(table), found.summary)
    if out:
        output.save(
            out, {"sweep.csv": found.table} | ({"sweep.png": found.plot()} if len(values) < 3 else {})
        )
        if len(values) > 2:
            output.note("There is no figure for more than two keys.")


def _wide(table: Any) -> Any:
    """Without intervals, a row for each point and stratum reads better. R0 is in no stratum's row."""
    labels = table.iloc[:, : table.columns.get_loc("outcome")].drop(columns="model")
    row = labels.astype(str).groupby(list(labels), sort=False).ngroup()
    wide = labels[~row.duplicated()].reset_index(drop=True)
    for name, rows in table.groupby("outcome", sort=False):
        values = rows["value"].set_axis(row[rows.index])
        if len(values) < len(wide):
            texts = values.map(output.number)
            values = texts.str.rjust(max(len(name), texts.str.len().max())).reindex(wide.index, fill_value="")
        wide.insert(wide.shape[1], name, values, allow_duplicates=True)
    return wide


def _axis(text: str) -> tuple[str, list[Any]]:
    import numpy as np

    from compare.studies.grid import MOST_POINTS
    from stimix.errors import bad_key

    key, given = options.split_setting(text) or (text, "")
    wrong = bad_key("--vary", f"needs {_FORMS}; got {text!r}")
    if not given:
        raise wrong
    if isinstance(values := options.parse_value(f"[{given}]"), list) and ":" not in given.split('"')[0]:
        return key, values
    if ":" not in given:
        return key, [options.parse_value(part) for part in given.split(",")]
    try:
        first, last, count = given.removesuffix(":log").split(":")
        ends, steps = (float(first), float(last)), int(count)
    except ValueError:
        raise wrong from None
    logarithmic = given.endswith(":log")
    if not 2 <= steps <= MOST_POINTS or not all(map(math.isfinite, ends)) or (logarithmic and min(ends) <= 0):
        raise wrong
    spaced = np.geomspace(*ends, steps) if logarithmic else np.linspace(*ends, steps)
    return key, [float(f"{value:.12g}") for value in spaced]
