"""`stimix check`."""

from stimix_cli import options, output


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    population: options.Population = None,
    json: options.Json = False,
) -> None:
    """Report all of a scenario's problems, or describe it in words."""
    from stimix.errors import ScenarioError
    from stimix.loading import load_with_idle_keys
    from stimix_cli import describing

    try:
        model, idle = load_with_idle_keys(scenario, options.overrides(settings))
        if idle:
            raise ScenarioError(idle)
        model = model if population is None else model.scaled(population)
        facts = describing.facts(model)
    except ScenarioError as error:
        if json:
            problems = [{"line": p.line, "key": p.key, "message": p.message} for p in error.problems]
            output.print_json({"problems": problems})
        raise
    if json:
        output.print_json(
            {"problems": [], "title": model.title, "population": model.population} | vars(facts)
        )
    else:
        describing.print_model(model, facts)
        print("No problems found.")
