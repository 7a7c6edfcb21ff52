"""Running a convergence study."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace

from abm.streams import chosen_seed, whole_number
from compare.convergence.evidence import Evidence, Simulator
from compare.convergence.outside import Source, outside_samples, require_same_layout
from compare.convergence.plan import Planner
from compare.convergence.result import Convergence, check_tolerance
from compare.convergence.samples import Sample, Twin
from ode import is_exact
from stimix import Scenario
from stimix.errors import bad_key, unknown
from stimix.scenario import check_scenario

ENGINES = ("both", "compiled", "mesa")
TOLERANCE = 0.02
_CONTROLS_PER_MESA_RUN = 8


def converge(
    scenario: Scenario,
    *,
    seed: int | None = None,
    reference: Scenario | None = None,
    runs: Source | Sequence[Source] | None = None,
    sizes: Sequence[int] | None = None,
    replicates: int | None = None,
    tolerance: float = TOLERANCE,
    engine: str = "both",
    workers: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Judge whether the agents converge to the ODE as the population grows.

    >>> import stimix
    >>> model = stimix.load("tiny")
    >>> converge(model, seed=1, sizes=[500, 2000, 8000], replicates=60, engine="compiled").verdict
    'converges'

    Args:
        seed: Without it, one is drawn and kept as ``.seed``.
        reference: Take the ODE from this scenario, which has the same groups, states and times.
        runs: Judge these instead of our own agents: files or DataFrames with the columns of
            ``runs.counts``, or `stimix.Runs`, at one size or several.
        sizes: The population sizes. By default they follow from the scenario and the tolerance.
        replicates: How many runs at each of the sizes. By default, more at the smaller ones.
        tolerance: "converges" must rule out any larger bias, as a share of the population.
        engine: "compiled" or "mesa" runs the sizes alone. With "both", the compiled engine runs them,
            and some Mesa runs are held against it.
        workers: How many cores to use. By default, all. The result does not depend on it.
        progress: Whether to show bars. By default, only in a terminal.
    """
    _check_scalable("scenario", scenario)
    if reference is not None:
        _check_scalable("reference", reference)
        require_same_layout(scenario, reference, "reference")
    check_tolerance(tolerance)
    if engine not in ENGINES:
        raise bad_key("engine", unknown("engine", engine, ENGINES))
    twin, simulator = Twin(scenario), Simulator(chosen_seed(seed), workers, progress)
    target = twin if reference is None else Twin(reference)
    if runs is not None:
        if sizes is not None or replicates is not None or engine != "both":
            raise bad_key("runs", "are judged as they are; leave out sizes, replicates and engine")
        sources = runs if isinstance(runs, list | tuple) else [runs]
        if not sources:
            raise bad_key("runs", "is empty; give at least one table")
        evidence = Evidence(twin, simulator, outside_samples(scenario, sources), outside=True)
        return Convergence(evidence, target, tolerance)

    count = None if replicates is None else whole_number("replicates", replicates, least=1)
    # Without an exact ODE there is no limit to pin down, only a gap to show.
    planner = Planner(twin, tolerance if is_exact(scenario) else 1.0)
    climber = "mesa" if engine == "mesa" else "compiled"
    rungs = planner.ladder(climber, _checked_sizes(sizes), count)
    evidence = Evidence(
        twin,
        simulator,
        simulator.samples(scenario, climber, rungs),
        simulator.samples(scenario, climber, planner.below(rungs, climber, explore=sizes is None)),
        _both_engines(scenario, simulator, *planner.mesa_share(rungs)) if engine == "both" else None,
    )
    study = Convergence(evidence, target, tolerance)
    # Three times the replicates narrow a band by the root of three.
    narrowly = study.verdict == "inconclusive" and (study.largest_bias or math.inf) < 3**0.5 * tolerance
    if narrowly and count is None and (more := planner.enlarged(rungs, climber)):
        return Convergence(
            replace(evidence, ladder=simulator.samples(scenario, climber, more)), target, tolerance
        )
    return study


def _check_scalable(key: str, scenario: Scenario) -> None:
    check_scenario(key, scenario)
    if not sum(scenario.groups.size):
        raise bad_key(
            "groups.size", "is 0 in all, so there is no population to scale; start with some people"
        )


def _checked_sizes(sizes: Sequence[int] | None) -> list[int] | None:
    if sizes is None:
        return None
    if isinstance(sizes, str | numbers.Number) or not len(sizes):
        raise bad_key("sizes", f"must list numbers of people, such as [1000, 4000, 16000]; got {sizes!r}")
    return sorted({whole_number("sizes", size, least=1) for size in sizes})


def _both_engines(scenario: Scenario, simulator: Simulator, size: int, count: int) -> tuple[Sample, Sample]:
    return (
        simulator.sample(scenario, "mesa", size, count),
        simulator.sample(scenario, "compiled", size, _CONTROLS_PER_MESA_RUN * count),
    )
