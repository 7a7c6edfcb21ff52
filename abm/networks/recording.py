"""Running a scenario once, with its partnerships written down."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from abm.budget import guard_for
from abm.networks.result import Network
from abm.networks.window import DEFAULT_MAX_ROWS, chosen_window, until
from abm.running import check_arguments, warn_of_lost_phi
from abm.streams import chosen_seed, whole_number
from stimix import Scenario
from stimix.basics.calendar import When
from stimix.loading.files import as_scenario
from stimix.results.margins import By, Margins
from stimix.scenario import warn_of_rounding

if TYPE_CHECKING:
    from abm.mesa_engine.person import Person


def network(
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
    start: When | None = None,
    end: When | None = None,
    engine: str = "compiled",
    person: type[Person] | None = None,
    max_rows: int | None = None,
    max_people: int | None = None,
    max_events: int | None = None,
    by: By = None,
) -> Network:
    """Run a scenario once, and record who partnered and who infected whom.

    >>> import stimix
    >>> net = network(stimix.load("tiny"), seed=1)
    >>> net.transmissions.columns.tolist()
    ['time', 'source', 'target', 'layer']
    >>> net.snapshot(0).number_of_nodes()
    7

    Args:
        seed: Without it, one is drawn and kept as ``net.seed``.
        start, end: The window to record. An end left open lies as far off as the run allows, or as gives
            about 300,000 rows. With both open, the window begins with the run.
        engine: "compiled" for speed, or "mesa" to read and extend.
        person: A subclass of `abm.Person`, for the Mesa engine.
        max_rows: A window that is forecast to hold more rows is refused. By default, 5 million.
        max_people: The largest population that the run may reach.
        max_events: The most events that the run may take.
        by: The dimensions whose strata the pictures and diagnostics show. By default, as many as can be read,
            and none that counts partners.
    """
    scenario = as_scenario(scenario)
    margins = Margins.of_network(scenario, by)
    check_arguments(engine, person)
    seed = chosen_seed(seed)
    max_rows = DEFAULT_MAX_ROWS if max_rows is None else whole_number("max_rows", max_rows, least=1)
    start, end = chosen_window(scenario, start, end, max_rows, max_people, max_events)
    warn_of_rounding(scenario)
    needed = until(scenario, end)
    guard = guard_for(needed, engine, max_people, max_events)
    if engine == "mesa":
        from abm.mesa_engine import driver

        history = driver.record(needed, seed, start, end, guard, person)
    else:
        from abm.compiled import partnered

        history = partnered.record(needed, seed, start, end, guard)
    warn_of_lost_phi(needed, history.arrays.mixing_time[..., 1])
    return Network(replace(history, scenario=scenario), margins)
