"""Running a convergence study."""

from __future__ import annotations

import logging
import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.pools import core_count
from abm.streams import chosen_seed, whole_number
from compare.convergence.assessment import Assessment, quietly
from compare.convergence.evidence import Evidence, Simulator
from compare.convergence.outside import Source, Table, outside_samples, require_same_layout
from compare.convergence.plan import FEWEST_REPLICATES, Planner, Rung
from compare.convergence.quadrature import Grid
from compare.convergence.result import Convergence, check_tolerance
from compare.convergence.samples import Sample
from compare.convergence.twin import Twin
from ode import is_exact
from ode.solution import Solution
from stimix import Scenario, ScenarioError
from stimix.errors import bad_key, unknown
from stimix.loading.files import as_scenario
from stimix.model.staging import staged
from stimix.plumbing.progress import in_words
from stimix.results.margins import By, Margins
from stimix.results.outputs import Measure
from stimix.scenario import warn_of_rounding

if TYPE_CHECKING:
    from abm import Person

ENGINES = ("both", "compiled", "mesa")
TOLERANCE = 0.02
_CONTROLS_PER_MESA_RUN, _MOST_CONTROLS = 8, 800
_LONG = 75  # seconds


@quietly()
def converge(
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
    reference: Scenario | str | Path | None = None,
    runs: Source | Sequence[Source] | None = None,
    events: Table | Sequence[Table] | None = None,
    sizes: Sequence[int] | None = None,
    replicates: int | None = None,
    tolerance: float = TOLERANCE,
    engine: str = "both",
    person: type[Person] | None = None,
    by: By = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Judge whether the agents converge to the ODE as the population grows, and audit their events.

    >>> import stimix
    >>> model = stimix.load("tiny")
    >>> converge(model, seed=1, sizes=[500, 2000, 8000], replicates=60, engine="compiled").verdict
    'converges'

    Args:
        seed: Without it, one is drawn and kept as ``.seed``.
        reference: Take the ODE from this scenario, which has the same groups, states and times.
        runs: Judge these instead of our own agents: files or DataFrames with the columns of
            ``runs.counts``, or `stimix.Runs`, at one size or several.
        events: For each table of ``runs``, in the same order, one with the columns of ``runs.events``.
        sizes: The population sizes. By default they follow from the scenario and the tolerance.
        replicates: How many runs at each of the sizes. By default, more at the smaller ones.
        tolerance: "converges" must rule out any larger bias, as a share of the population.
        engine: "compiled" or "mesa" runs the sizes alone. With "both", the compiled engine runs them,
            and some Mesa runs are audited and held against it.
        person: A subclass of `abm.Person`, for the Mesa runs.
        by: The dimensions by which groups are pooled. By default, none are if they are few.
        workers: How many cores to use. By default, all. The result does not depend on it.
        progress: Whether to show bars. By default, only in a terminal.
    """
    scenario = _scalable("scenario", scenario)
    if reference is not None:
        reference = _scalable("reference", reference)
        require_same_layout(scenario, reference, "reference")
    check_tolerance(tolerance)
    if engine not in ENGINES:
        raise bad_key("engine", unknown("engine", engine, ENGINES))
    if person is not None:
        _check_person(person, engine)
    if runs is not None and (sizes is not None or replicates is not None or engine != "both" or person):
        raise bad_key("runs", "are judged as they are; leave out sizes, replicates, engine and person")
    if runs is None and events is not None:
        raise bad_key("events", "are those of another program's runs; give these too")
    count = None if replicates is None else whole_number("replicates", replicates, least=1)
    given, cores = _checked_sizes(sizes), core_count(workers)
    simulator = Simulator(chosen_seed(seed), workers, progress, Margins.readable(scenario, by), person)
    twin = simulator.twin(scenario)
    target = twin if reference is None else simulator.twin(reference)
    if runs is not None:
        samples, grid = outside_samples(scenario, twin.margins, *_paired_up(runs, events))
        return Convergence(
            Assessment(Evidence(twin, simulator, grid, samples, outside=True), target, tolerance)
        )

    warn_of_rounding(scenario)
    log, slow = logging.getLogger("stimix"), twin.large
    if slow:
        cells = staged(scenario.rules).space.cells
        log.info(f"This study will take some minutes: it has {cells:,} compartments.")
    # Without an exact ODE there is no limit to pin down, only a gap to show.
    planner = Planner(twin, tolerance if is_exact(scenario) else 1.0)
    climber = "mesa" if engine == "mesa" else "compiled"
    rungs = planner.ladder(climber, given, count)
    below = planner.below(rungs, climber, explore=sizes is None)
    on_mesa = [planner.mesa_share(rungs)] if engine == "both" else []
    seconds = (planner.seconds(climber, rungs + below) + planner.seconds("mesa", on_mesa)) / cores
    if seconds > _LONG and not slow:
        log.info(
            f"This study will take about {in_words(seconds)}. Smaller sizes or a wider tolerance take less."
        )

    simulator = replace(simulator, outputs=_for_everyone(twin.written.solution))
    grid, sample = Grid.fitted(twin.written.solution, twin.margins), simulator.sample
    # Mesa comes first, so that a fault in the user's agent shows at once.
    engines = _both_engines(simulator, twin, grid, on_mesa[0], rungs[0][0]) if on_mesa else None
    ladder, others, failed = [sample(scenario, climber, *rung, grid) for rung in rungs], [], []
    for size, each in below:
        try:
            others.append(sample(scenario, climber, size, each))
        except ScenarioError as error:  # such as a formula that divides by a group which has emptied
            failed.append((size, str(error)))
    evidence = Evidence(twin, simulator, grid, ladder, others, engines, failed=failed)
    study = Convergence(Assessment(evidence, target, tolerance))
    # Three times the replicates narrow a band by the root of three.
    narrowly = study.verdict == "inconclusive" and (study.largest_bias or math.inf) < 3**0.5 * tolerance
    if narrowly and count is None and (more := planner.enlarged(rungs, climber)):
        if (seconds := planner.seconds(climber, more) / cores) > _LONG:
            log.info(f"That was narrowly too few runs. More will take about {in_words(seconds)}.")
        ladder = [sample(scenario, climber, *rung, grid) for rung in more]
        return Convergence(Assessment(replace(evidence, ladder=ladder), target, tolerance))
    return study


def _both_engines(
    simulator: Simulator, twin: Twin, grid: Grid, rung: Rung, foot: int
) -> tuple[Sample, Sample]:
    """If the model breaks down among so few people, runs are fewer and larger, up to the ladder's foot."""
    size, count = rung
    while True:
        controls = count if twin.large else min(_CONTROLS_PER_MESA_RUN * count, _MOST_CONTROLS)
        try:
            compiled = simulator.sample(twin.scenario, "compiled", size, controls)
            return simulator.sample(twin.scenario, "mesa", size, count, grid), compiled
        except ScenarioError:
            if size >= foot:
                raise
            size, count = min(2 * size, foot), max(count // 2, FEWEST_REPLICATES)


def _check_person(person: object, engine: str) -> None:
    from abm import Person

    if not (isinstance(person, type) and issubclass(person, Person)):
        raise bad_key("person", f"must be a subclass of abm.Person; got {person!r}")
    if engine == "compiled":
        raise bad_key("person", 'is a Mesa agent, so the engine must be "both" or "mesa"')


def _paired_up(runs: Any, events: Any) -> tuple[Sequence[Source], Sequence[Table | None]]:
    sources, tables = (each if isinstance(each, list | tuple) else [each] for each in (runs, events))
    if not sources:
        raise bad_key("runs", "is empty; give at least one table")
    if events is not None and len(tables) != len(sources):
        raise bad_key(
            "events", f"must be one table for each of the {len(sources)} of runs; got {len(tables)}"
        )
    return sources, [None] * len(sources) if events is None else tables


def _for_everyone(solution: Solution) -> list[str]:
    """The outputs that have one value for the whole population."""
    scenario, names = solution.scenario, []
    for name in scenario.outputs:
        with suppress(ScenarioError):
            solution.measured(Measure(scenario, name))
            names.append(name)
    return names


def _scalable(key: str, given: Scenario | str | Path) -> Scenario:
    scenario = as_scenario(given, key)
    if not sum(scenario.groups.size):
        raise bad_key(
            "groups.size", "is 0 in all, so there is no population to scale; start with some people"
        )
    return scenario


def _checked_sizes(sizes: Sequence[int] | None) -> list[int] | None:
    if sizes is None:
        return None
    if isinstance(sizes, str | numbers.Number) or not len(sizes):
        raise bad_key("sizes", f"must list numbers of people, such as [1000, 4000, 16000]; got {sizes!r}")
    return sorted({whole_number("sizes", size, least=1) for size in sizes})
