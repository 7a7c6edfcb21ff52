"""Prevalence and outputs as the commands `ode` and `run` print and save them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from stimix_cli import output

if TYPE_CHECKING:
    import pandas as pd

    from ode import Solutions
    from stimix import Runs, Scenario
    from stimix.results.margins import Margins

ROWS = 11
_OUTCOMES = {
    "extinction": "Share of runs that died out",
    "peak_prevalence": "Peak prevalence (share)",
    "peak_time": "Time of the peak",
    "final_prevalence": "Prevalence at the end (share)",
    "infections": "New infections in all",
}
_HEADINGS = {
    **{"mean": "mean", "mean_error": "± error", "q2.5": "2.5%", "q50": "median", "q97.5": "97.5%"},
    **{"sd_parameters": "sd by parameters", "sd_chance": "sd by chance"},
}


def every_output(model: "Scenario", table_of: "Callable[[str], pd.DataFrame]") -> "pd.DataFrame":
    """The tables of the outputs' formulas, one below the other, with a first column that names each."""
    import pandas as pd

    tables = {name: table_of(formula) for name, formula in model.outputs.items()}
    return pd.concat(tables, names=["output", None]).reset_index("output").reset_index(drop=True)


def pooled(table: "pd.DataFrame", margins: "Margins") -> "pd.DataFrame":
    """A table of counts by group, with the groups of each stratum added up."""
    table = table.assign(group=margins.stratum[table["group"].cat.codes])
    sums = table.groupby([name for name in table if name != "count"], observed=True).sum().reset_index()
    return margins.labelled(sums.rename(columns={"group": next(iter(margins.axis))}))


def some_times(table: "pd.DataFrame") -> "pd.DataFrame":
    """A few evenly spread rows of a table by time, with the first and the last."""
    step = math.ceil((len(table) - 1) / (ROWS - 1))
    some = table.iloc[[*range(0, len(table) - 1, step), -1]]
    return some.rename(index=dict(zip(some.index, output.times(some.index), strict=True)))


def at_the_end(model: "Scenario") -> str:
    """For a title: " at time 20"."""
    return f" at {model.time.calendar.named(model.time.end)}"


def outputs_title(model: "Scenario", when: str = "") -> str:
    """Says what the outputs count."""
    own = model.population / model.rules.scale
    size = f", for the file's own {own:,.0f} people" * (model.rules.scale != 1)
    return f"Outputs{when}{size}. Events are those since the report before"


def summaries(many: "Runs | Solutions", by: str | None) -> "dict[str, pd.DataFrame]":
    """Over the replicates or the draws: the outcomes, prevalence and any outputs."""
    tables = {"outcomes": many.summary(), "prevalence": many.summary("prevalence", by=by)}
    if many.scenario.outputs:
        tables["outputs"] = every_output(many.scenario, lambda each: many.summary(each, by=by))
    return tables


def print_summaries(many: "Runs | Solutions", tables: "dict[str, pd.DataFrame]", margins: "Margins") -> None:
    """The outcomes, and the rest at the end of the run."""
    model, outcomes = many.scenario, tables["outcomes"]
    columns = {name: heading for name, heading in _HEADINGS.items() if name in outcomes}
    if len(many.draws) == 1:
        columns = {"mean": "value"}
    outcomes = outcomes.set_index(outcomes["outcome"].astype(str).map(_OUTCOMES))[list(columns)]
    peak = outcomes.index == _OUTCOMES["peak_time"]
    outcomes = output.as_dates(
        outcomes, peak, ["mean", "q2.5", "q50", "q97.5"]
    )  # the rest are lengths of time
    output.print_table(outcomes.rename(columns=columns), index=True)
    last = many.summary("prevalence", by=margins.by).tail(len(margins))
    last = last.set_axis(margins.names).rename_axis("/".join(margins.by))
    title = f"Prevalence (%){at_the_end(model)}"
    output.print_table(100 * last[list(columns)].rename(columns=columns), title, index=True)
    if "outputs" in tables:
        last = tables["outputs"][tables["outputs"]["time"] == model.time.end]
        labels = ["output", *(name for name in margins.by if name in last)]
        title = outputs_title(model, at_the_end(model))
        output.print_table(last[[*labels, *columns]].rename(columns=columns), title)
