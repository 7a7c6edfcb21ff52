"""`stimix ode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimix_cli import measuring, options, output

if TYPE_CHECKING:
    import pandas as pd

    from ode import Equilibrium, Solution, Solutions
    from stimix.results.margins import Margins


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = 200,
    seed: options.Seed = None,
    acts_at_once: Annotated[
        bool, typer.Option("--acts-at-once", help="Give a lasting partnership all its acts when it forms.")
    ] = False,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Solve the ODE: prevalence, outputs, R0 and the equilibrium."""
    import warnings

    import ode
    from stimix import ScenarioError
    from stimix.model.capabilities import Reader, why_not
    from stimix.results.margins import Margins

    model = options.load(scenario, settings, population, burn_in, strategy=strategy)
    margins = Margins.readable(model, by)
    if not acts_at_once and (reason := why_not(Reader.LIMIT, model.rules)):
        output.note(f"The agents need not converge to this: {reason}.")
    if draws is not None:
        solutions = ode.solve(model, acts_at_once=acts_at_once, draws=draws, max_draws=max_draws, seed=seed)
        return _report_draws(solutions, margins, by, out, json)
    solution = ode.solve(model, acts_at_once=acts_at_once)
    result: dict[str, Any] = {
        "title": model.title,
        "r0": None,
        "r0_at_equilibrium": None,
        "equilibrium": None,
    }
    settled = None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "R0 at the starting sizes")  # that at the equilibrium follows
            result["r0"] = ode.r0(model, acts_at_once=acts_at_once)
        result["r0_at_equilibrium"] = ode.r0(model, at="equilibrium", acts_at_once=acts_at_once)
        settled = ode.equilibrium(model, acts_at_once=acts_at_once)
        result["equilibrium"] = settled.prevalence
    except ScenarioError as error:
        output.note(f"No {'R0' if result['r0'] is None else 'equilibrium'}: {error}")
    tables = _tables(solution, None if by is None else margins) if json or out else {}
    if json:
        output.print_json(result | tables)
    else:
        _print(solution, result, settled, margins, by)
    if out is not None:
        figures = {"prevalence.png": solution.plot(by=by)}
        figures |= {"outputs.png": solution.plot("outputs", by=by)} if model.outputs else {}
        output.save(out, {f"{name}.csv": table for name, table in tables.items()} | figures)


def _report_draws(
    solutions: "Solutions", margins: "Margins", by: str | None, out: Path | None, json: bool
) -> None:
    model, tables = solutions.scenario, measuring.summaries(solutions, by)
    if json:
        output.print_json({"title": model.title, "draws": len(solutions.draws)} | tables)
    else:
        print(f"{model.title}\nThe ODE for {len(solutions.draws):,} draws\n")
        measuring.print_summaries(solutions, tables, margins)
    if out is not None:
        files = {f"{name}_over_draws.csv": table for name, table in tables.items()}
        files |= {"draws_used.csv": solutions.draws, "prevalence.png": solutions.plot(by=by)}
        output.save(out, files | ({"outputs.png": solutions.plot("outputs", by=by)} if model.outputs else {}))


def _tables(solution: "Solution", margins: "Margins | None") -> "dict[str, pd.DataFrame]":
    """By group, unless ``margins`` pool them."""
    tables = {
        name: getattr(solution, name) for name in ("counts", "infections", "prevalence", "activity", "events")
    }
    by = None if margins is None else margins.by
    if margins is not None:
        tables |= {
            name: measuring.pooled(tables[name], margins) for name in ("counts", "infections", "events")
        }
        tables["prevalence"] = solution.measure("prevalence()", by=by).rename(columns={"value": "prevalence"})
    if solution.scenario.outputs:
        tables["outputs"] = measuring.every_output(
            solution.scenario, lambda each: solution.measure(each, by=by)
        )
    return tables


def _print(
    solution: "Solution",
    result: dict[str, Any],
    settled: "Equilibrium | None",
    margins: "Margins",
    by: str | None,
) -> None:
    import math

    import pandas as pd

    from stimix.results import measures

    model, r0, later = solution.scenario, result["r0"], result["r0_at_equilibrium"]
    print(model.title)
    if r0 is not None:
        differs = later is not None and not math.isclose(later, r0, rel_tol=1e-4)
        print(
            f"R0 = {r0:.4g}"
            + (f" at the start, and {later:.4g} at the infection-free equilibrium" if differs else "")
        )
    print(f"New infections in all: {solution.infection_array.sum():,.1f}\n")
    shares = 100 * measures.prevalence(model, margins.pooled(solution.count_array, 1))
    columns = pd.Index(margins.names, name="/".join(margins.by))
    table = measuring.some_times(pd.DataFrame(shares, pd.Index(model.times, name="time"), columns))
    if settled is not None:
        table.loc["equilibrium"] = 100 * measures.prevalence(model, margins.pooled(settled.count_array, 0))
    table = table.round(3)
    output.print_table(table.T if table.shape[1] > measuring.ROWS else table, "Prevalence (%)", index=True)
    if model.outputs and by is None:
        values = {name: solution.measure(name).set_index("time")["value"] for name in model.outputs}
        output.print_table(
            measuring.some_times(pd.DataFrame(values)), measuring.outputs_title(model), index=True
        )
    elif model.outputs:
        values = {
            name: solution.measure(name, by=by)["value"].to_numpy()[-len(margins) :] for name in model.outputs
        }
        title = measuring.outputs_title(model, measuring.at_the_end(model))
        output.print_table(pd.DataFrame(values, columns), title, index=True)
