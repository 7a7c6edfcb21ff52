"""`stimix ode`."""

from typing import TYPE_CHECKING, Any

from stimix_cli import options, output

if TYPE_CHECKING:
    from ode import Solution

_ROWS = 11


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    population: options.Population = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Solve the ODE: prevalence, R0 and the equilibrium."""
    import ode
    from stimix import ScenarioError

    model = options.load(scenario, settings, population)
    if not ode.is_exact(model):
        output.note("These lasting partnerships have no exact ODE. This one treats them as instantaneous.")
    solution = ode.solve(model)
    result: dict[str, Any] = {
        "title": model.title,
        "r0": ode.r0(model),
        "r0_at_equilibrium": None,
        "equilibrium": None,
    }
    try:
        result["r0_at_equilibrium"] = ode.r0(model, at="equilibrium")
        result["equilibrium"] = ode.equilibrium(model).prevalence
    except ScenarioError as error:
        output.note(f"No equilibrium: {error}")
    tables = {name: getattr(solution, name) for name in ("counts", "infections", "prevalence", "activity")}
    if json:
        output.print_json(result | tables)
    else:
        _print(solution, result)
    if out is not None:
        output.save(
            out, {f"{name}.csv": t for name, t in tables.items()} | {"prevalence.png": solution.plot()}
        )


def _print(solution: "Solution", result: dict[str, Any]) -> None:
    import math

    model, r0, later = solution.scenario, result["r0"], result["r0_at_equilibrium"]
    print(model.title)
    differs = later is not None and not math.isclose(later, r0, rel_tol=1e-4)
    print(
        f"R0 = {r0:.4g}"
        + (f" at the start, and {later:.4g} at the infection-free equilibrium" if differs else "")
    )
    print(f"New infections in all: {solution.infection_array.sum():,.1f}\n")
    table = 100 * solution.prevalence.pivot(index="time", columns="group", values="prevalence")
    step = math.ceil((len(table) - 1) / (_ROWS - 1))
    table = table.iloc[[*range(0, len(table) - 1, step), -1]].rename(index=lambda time: f"{time:.10g}")
    if result["equilibrium"] is not None:
        table.loc["equilibrium"] = 100 * result["equilibrium"]["prevalence"].to_numpy()
    table = table.round(3)
    output.print_table(table.T if table.shape[1] > _ROWS else table, "Prevalence (%)", index=True)
