"""`stimix compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimix_cli import options, output

if TYPE_CHECKING:
    from collections.abc import Callable

    from compare import Convergence

_DEFAULT_OUT = Path("stimix-out")


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `stimix list`.")
    ] = None,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: Annotated[
        int | None, typer.Option(min=1, help="The scenario's own size, at which the gap is explained.")
    ] = None,
    sizes: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="The population sizes. By default, chosen to suit.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="Runs at each size. By default, chosen to suit.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The largest bias to leave in doubt, as a share of the population.")
    ] = 0.02,
    reference: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO", help="Take the ODE from this one. --set leaves it alone."),
    ] = None,
    runs: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Judge this table of another program's runs. Repeatable."),
    ] = None,
    events: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="That program's table of events, one for each --runs."),
    ] = None,
    person: Annotated[
        str | None, typer.Option(metavar="FILE.py:CLASS", help="Judge your own subclass of abm.Person.")
    ] = None,
    by: options.By = None,
    burn_in: options.BurnIn = None,
    everything: Annotated[bool, typer.Option("--all", help="Judge every built-in scenario.")] = False,
    seed: options.Seed = None,
    engine: Annotated[str, typer.Option(metavar="both|compiled|mesa", help="Which agents to run.")] = "both",
    workers: options.Workers = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Judge whether the agents converge to the ODE, and audit their events.

    Writes an HTML report. The exit status is 1 for "diverges", and for "inconclusive" with an exact ODE.
    """
    import compare
    from abm.streams import chosen_seed
    from stimix.errors import bad_key

    if everything and (scenario or settings or strategy or reference or runs or by or burn_in):
        raise bad_key(
            "--all",
            "takes the built-in scenarios as they are; leave out SCENARIO, --set, --strategy, --reference, "
            "--runs, --by and --burn-in",
        )
    if not everything and scenario is None:
        raise bad_key("SCENARIO", "is missing; try `stimix compare turnover`, or --all")
    model = (
        None if scenario is None else options.load(scenario, settings, population, burn_in, strategy=strategy)
    )
    ladder, used_seed, agent = _sizes(sizes), chosen_seed(seed), None if person is None else _person(person)
    if seed is None:
        output.note(f"Seed: {used_seed}")
    if out is None:
        output.check_folder(_DEFAULT_OUT)

    def judge(name: str) -> "Convergence":
        return compare.converge(
            model or options.load(name, population=population),
            seed=used_seed,
            reference=None if reference is None else options.load(reference, burn_in=burn_in),
            runs=runs or None,
            events=events or None,
            person=agent,
            by=by,
            sizes=ladder,
            replicates=replicates,
            tolerance=tolerance,
            engine=engine,
            workers=workers,
        )

    if scenario is None:
        passed = _all(judge, used_seed, out or _DEFAULT_OUT, as_json, planned=not sizes and not replicates)
    else:
        passed = _one(judge(scenario), Path(scenario).stem, out, as_json)
    if not passed:
        raise typer.Exit(1)


def _sizes(text: str | None) -> list[int] | None:
    from stimix.errors import bad_key

    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and int(part) > 0 and part[0] != "0" for part in parts):
        raise bad_key(
            "--sizes", f"must be whole numbers between commas, such as 1000,4000,16000; got {text!r}"
        )
    return [int(part) for part in parts]


def _person(text: str) -> Any:
    """Run the user's file, as Python would but for its name, and take the class from it."""
    import runpy
    import sys

    from stimix.errors import bad_key, unknown
    from stimix.tables.recording import record

    file, _, name = text.rpartition(":")
    if not file or not name.isidentifier():
        raise bad_key(
            "--person", f"must be a file and a class in it, such as agents.py:Careful; got {text!r}"
        )
    if not (path := Path(file)).is_file():
        raise bad_key("--person", f"there is no file {file}")
    record(path)
    sys.path.append(str(path.resolve().parent))
    try:
        found = runpy.run_path(file, run_name=f"<{path.stem}>")
    except Exception as error:
        raise bad_key("--person", f"{file} cannot be run: {type(error).__name__}: {error}") from error
    if name not in found:
        raise bad_key(
            "--person", unknown("class", name, [k for k, v in found.items() if isinstance(v, type)])
        )
    return found[name]


def _passes(study: "Convergence") -> bool:
    return study.verdict == ("converges" if study.exact else "inconclusive")


def _headline(study: "Convergence") -> dict[str, Any]:
    return {
        "verdict": study.verdict,
        "exact_ode": study.exact,
        "largest_bias": study.largest_bias,
        "slope": study.slope,
        "trusted_population": study.trusted_population(),
        "summary": study.summary,
    }


def _one(study: "Convergence", name: str, out: Path | None, as_json: bool) -> bool:
    if out is None:
        report = output.save(_DEFAULT_OUT, {f"{name}.html": study.report()}) / f"{name}.html"
    else:
        tables = {
            f"{table}.csv": getattr(study, table)
            for table in ("checks", "sizes", "bias", "extinction", "audit", "audit_over_time")
        }
        figures = {f"{title}.png": figure for title, figure in study.figures().items()}
        report = output.save(out, {"report.html": study.report(), **tables, **figures}) / "report.html"
    if as_json:
        settings = {"scenario": study.scenario.title, "seed": study.seed, "tolerance": study.tolerance}
        details = {
            "checks": study.checks,
            "sizes": study.sizes,
            "notes": study.notes,
            "report": str(report),
            "audit": study.audit,
        }
        output.print_json(settings | _headline(study) | details)
    else:
        _print(study)
        print(f"\nReport: {report}")
    return _passes(study)


def _print(study: "Convergence") -> None:
    from textwrap import fill

    from compare.convergence.words import readable_sizes

    for text in (f"Verdict: {study.verdict}. {study.summary}", *study.notes):
        print(f"{fill(text, 100)}\n")
    print(f"{study.scenario.title}\n\n{'Check':<17}{'Result':<12}Finding")
    for check, result, finding in study.checks.itertuples(index=False):
        print(fill(f"{check:<17}{result:<12}{finding}", 100, subsequent_indent=" " * 29))
    print(
        f"\n{readable_sizes(study.sizes).to_string(index=False)}\nErrors are shares of the whole population."
    )


def _all(judge: "Callable[[str], Convergence]", seed: int, out: Path, as_json: bool, planned: bool) -> bool:
    import pandas as pd

    import stimix
    from compare.convergence.words import percent

    rows, names, passed = [], stimix.built_in_scenarios(), True
    for number, name in enumerate(names, start=1):
        study = judge(name)
        beyond_reach = planned and study.verdict == "inconclusive" and study.largest_bias is None
        passed &= _passes(study) or beyond_reach
        output.save(out, {f"{name}.html": study.report()})
        results = dict(zip(study.checks["check"], study.checks["result"], strict=True))
        rows.append({"scenario": name, "engines": results.get("engines", "not tested")} | _headline(study))
        output.note(f"{number}/{len(names)} {name}: {study.verdict}")
    table = pd.DataFrame(rows).astype({"trusted_population": "Int64"})
    table.insert(len(table.columns) - 2, "engines", table.pop("engines"))
    output.save(out, {"verdicts.csv": table})
    if as_json:
        output.print_json({"seed": seed, "scenarios": rows})
    else:
        shown = {
            "Scenario": table["scenario"],
            "Verdict": table["verdict"],
            "Exact ODE": table["exact_ode"].map({True: "yes", False: "no"}),
            "Bias ruled out": table["largest_bias"].map(percent, na_action="ignore"),
            "Slope": table["slope"].map("{:.2f}".format, na_action="ignore"),
            "Trusted above": table["trusted_population"].map("{:,.0f}".format, na_action="ignore"),
            "Engines": table["engines"],
        }
        output.print_table(pd.DataFrame(shown).astype(object).fillna("-"))
        for row in rows:
            if row["verdict"] != "converges":
                print(f"{row['scenario']}: {row['summary']}")
    return passed
