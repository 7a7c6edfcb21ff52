"""`stimix check`."""

from stimix_cli import options, output


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    by: options.By = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Report all of a scenario's problems, or describe it in words. With --out, draw its states."""
    from stimix.errors import ScenarioError
    from stimix.inference import observations
    from stimix.loading.files import load_with_idle_keys
    from stimix.plumbing.muting import noted
    from stimix.results.margins import Margins
    from stimix.scenario import warn_of_rounding
    from stimix.tables import files_read
    from stimix_cli import describing, reading
    from stimix_cli.facts import facts

    try:
        with files_read() as read, noted() as doubts:
            model, idle = load_with_idle_keys(scenario, options.overrides(settings))
            if idle:
                raise ScenarioError(idle)
            model = model if strategy is None else model.with_strategy(strategy)
            model = model if population is None else model.scaled(population)
            warn_of_rounding(model)
            faults = {f"data.{data.name}": data.outside(model) for data in observations.observed(model)}
        margins, found = Margins.readable(model, by), facts(model)
        on_data = observations.in_words(model)
        unfit = {key: fault for key, fault in faults.items() if fault}
    except ScenarioError as error:
        if json:
            problems = [{"line": p.line, "key": p.key, "message": p.message} for p in error.problems]
            output.print_json({"problems": problems})
        raise
    if json:
        output.print_json(
            {"problems": [], "title": model.title, "population": model.population}
            | vars(found)
            | {"files": reading.by_file(read), "cannot_be_fitted": unfit, "warnings": doubts}
        )
    else:
        describing.print_model(model, found, margins, on_data)
        print(reading.in_words(read), end="")
        if unfit:
            print(f"It runs, but {' and '.join(unfit)} cannot be fitted: see above.")
        if doubts:
            print("It runs, but may not do what you mean:", *doubts, sep="\n  ")
        if not unfit and not doubts:
            print("No problems found.")
    if out is not None:
        from stimix.results.diagram import flow_diagram

        output.save(out, {"states.png": flow_diagram(model)})
