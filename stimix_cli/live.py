"""`stimix live`."""

import threading
import webbrowser
from typing import Annotated

import typer

from stimix_cli import options, output

_USUAL_PEOPLE = 1000


def command(
    scenario: options.Source,
    settings: options.Settings = None,
    strategy: options.Strategy = None,
    population: options.Population = None,
    burn_in: options.BurnIn = None,
    by: options.By = None,
    seed: options.Seed = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch the Mesa agents in a browser, with sliders, over the ODE. Needs the `live` extra."""
    import ode
    from abm.budget import guard_for
    from abm.live.server import check_installed, serve
    from abm.live.show import Setup
    from abm.live.sliders import MOST_PEOPLE_LIVE, Sliders
    from abm.streams import chosen_seed
    from stimix.plumbing.progress import doing

    check_installed()
    model = options.load(scenario, settings, population, burn_in, strategy=strategy)
    if population is None and model.population > MOST_PEOPLE_LIVE:
        output.note(f"Scaled from {model.population:,} to {_USUAL_PEOPLE:,} people; see --population")
        model = model.scaled(_USUAL_PEOPLE)
    guard_for(model, "mesa")
    model.rules.space.dimensions.checked(by)
    label = "ODE" if ode.is_exact(model) else "ODE (approximate)"
    setup = Setup(
        Sliders(model.as_cells()), chosen_seed(seed), lambda each: ode.solve(each).count_array, label, by
    )

    def ready(address: str) -> None:
        print(address, flush=True)
        output.note(f"Seed {setup.seed}. Serving to this computer only; Ctrl-C stops")
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with doing(None):
        serve(setup, port, ready)
