"""Monte Carlo runs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm import pools
from abm.budget import guard_for
from abm.job import ENGINES, Job
from abm.scheduling import finished_batches
from abm.streams import chosen_seed, stream, whole_number
from stimix import Runs, Scenario, StimixWarning
from stimix.errors import Problem, bad_key, unknown
from stimix.inference.draws import Draws, DrawSource, drawn
from stimix.loading.files import as_scenario
from stimix.model.capabilities import Reader, why_not
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import progress_bar
from stimix.results.batch import Batch
from stimix.results.saved.manifest import NAME, Manifest, read_manifest
from stimix.results.saved.reading import REPEATS
from stimix.scenario import warn_of_rounding

if TYPE_CHECKING:
    from abm.mesa_engine.person import Person
    from stimix.results.saved.writing import Folder

MAX_BYTES_IN_MEMORY = 4_000_000_000


def run(
    scenario: Scenario | str | Path,
    replicates: int = 100,
    *,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
    person: type[Person] | None = None,
    out: str | Path | None = None,
    client: Any = None,
    max_people: int | None = None,
    max_events: int | None = None,
    progress: bool | None = None,
    draws: DrawSource = None,
) -> Runs:
    """Simulate a scenario as agents, ``replicates`` times.

    >>> import stimix
    >>> runs = run(stimix.load("tiny"), replicates=20, seed=1)
    >>> runs.counts.columns.tolist()
    ['replicate', 'time', 'group', 'state', 'count']

    Args:
        seed: Without it, one is drawn and kept as ``runs.seed``. A replicate depends on the seed and
            its own index alone.
        engine: "compiled" for speed, or "mesa" to read and extend.
        workers: How many cores to use. By default, all.
        person: A subclass of `abm.Person`, for the Mesa engine.
        out: A folder to save replicates in as they finish. The same call again resumes or extends it.
        client: A Dask client, or its scheduler's address, to run on a cluster.
        max_people: The largest population that one replicate may reach.
        max_events: The most events that one replicate may take.
        progress: Whether to show a bar. By default, only in a terminal.
        draws: A file or table of draws, a calibration, or "prior". Each replicate takes one. A quarter of
            them, and at least 25, are run twice, so that the summary can tell the draws' part from chance.
    """
    scenario = as_scenario(scenario)
    check_arguments(engine, person)
    replicates = whole_number("replicates", replicates, least=1)
    if client is not None and workers is not None:
        raise bad_key("workers", "has no effect on a cluster; leave it out")
    if not isinstance(out, str | os.PathLike | None):
        raise bad_key("out", f"must be a folder's path; got {out!r}")
    job = Job(
        scenario, chosen_seed(seed), engine, guard_for(scenario, engine, max_people, max_events), person
    )
    place, folder = Place(pools.core_count(workers), client, progress), None if out is None else Path(out)
    if seed is None and draws is not None and folder is not None and (folder / NAME).exists():
        job = replace(job, seed=read_manifest(folder).seed)
    if draws is not None:
        return _with_draws(job, replicates, drawn(scenario, draws, replicates, job.seed), place, folder)
    with _held(folder, job, replicates, any_seed=seed is None) as held:
        return replicated(job, replicates, place, held)


def _with_draws(job: Job, replicates: int, draws: Draws, place: Place, out: Path | None) -> Runs:
    """Replicates that each have their own draw, and the repeats of some under another seed."""
    job, table = replace(job, variant=draws), draws.table
    other_seed = int(stream(job.seed, 0).spawn(4)[-1].generate_state(1)[0])
    again = replace(job, seed=other_seed, guard=replace(job.guard, stop=0 * job.guard.stop))
    count = max(min(replicates, 25), replicates // 4)
    with _held(out, job, replicates, table) as held:
        if held is not None and held.resumes:
            _check(held.path / REPEATS, again, count, table)
            for index in range(draws.distinct):
                draws(index)  # a faulty one is refused before the folder changes
        runs = replicated(job, replicates, place, held, table)
        if replicates > 1:
            with _held(out and out / REPEATS, again, count, table) as repeats:
                runs.repeats = replicated(again, count, place, repeats, table)
    return runs


def _check(
    out: Path, job: Job, replicates: int, draws: pd.DataFrame | None, *, any_seed: bool = False
) -> Manifest:
    """The request for a job's replicates, which is refused now if the folder cannot take it."""
    from stimix.results.saved.writing import saved_run

    name = None if job.person is None else f"{job.person.__module__}.{job.person.__qualname__}"
    request = Manifest(
        job.scenario, job.seed, job.engine, replicates, name, draws=[] if draws is None else list(draws)
    )
    saved_run(out, request, any_seed=any_seed, draws=None if draws is None else draws.head(replicates))
    return request


def _held(
    out: Path | None, job: Job, replicates: int, draws: pd.DataFrame | None = None, *, any_seed: bool = False
) -> AbstractContextManager[Folder | None]:
    """The folder for a job's replicates, if they are saved. With ``any_seed``, its own seed stands."""
    if out is None:
        return nullcontext()
    from stimix.results.saved.writing import claimed

    return claimed(out, _check(out, job, replicates, draws, any_seed=any_seed), any_seed=any_seed)


@dataclass(frozen=True)
class Place:
    """Where replicates run, whether a bar shows it, and what has been said of rounding."""

    cores: int
    client: Any = None
    progress: bool | None = None
    said: set[Problem] = field(default_factory=set)

    def simulate(self, job: Job, wanted: list[range], keep: Callable[[range, Batch], None]) -> None:
        """Run the wanted replicates, and hand them to ``keep`` in order."""
        count, label = sum(map(len, wanted)), f"{job.scenario.population:,} people"
        cores = min(self.cores, max(count, 1))
        opened = pools.for_job(job, cores, self.client)
        with opened as pool, progress_bar(label, count, shown=self.progress) as advance:
            for indices, batch in finished_batches(pool, wanted, Batch.zeros(job.scenario, 1).nbytes):
                keep(indices, batch)
                advance(len(indices))


def replicated(
    job: Job, replicates: int, place: Place, folder: Folder | None = None, draws: pd.DataFrame | None = None
) -> Runs:
    """A job's replicates, in memory or in a folder."""
    scenario = job.scenario
    warn_of_rounding(scenario, place.said)
    runs: Runs
    if folder is None:
        if (size := replicates * Batch.zeros(scenario, 1).nbytes) > MAX_BYTES_IN_MEMORY:
            raise bad_key(
                "replicates",
                f"would take {size / 1e9:,.0f} GB of memory; "
                f"save them with --out (out= in Python), or report less often",
            )
        runs = Runs(scenario, job.seed, job.engine, Batch.zeros(scenario, replicates), draws)
        place.simulate(job, [range(replicates)], runs.arrays.put)
        without_phi = runs.arrays.mixing_time[..., 1]
    else:
        if draws is not None:
            folder.keep_draws(draws.head(replicates))
        place.simulate(replace(job, seed=folder.manifest.seed), folder.missing(replicates), folder.add)
        runs = folder.runs(replicates)
        without_phi = runs.mixing_time["without_phi"].to_numpy().reshape(runs.replicates, -1)
    warn_of_lost_phi(scenario, without_phi)
    return runs


def who_infected_whom(
    scenario: Scenario | str | Path,
    *,
    seed: int,
    replicate: int = 0,
    max_people: int | None = None,
    max_events: int | None = None,
) -> pd.DataFrame:
    """Every infection in one replicate of ``run(scenario, seed=seed)``, on the compiled engine.

    The columns are time, source, target, source_group and target_group. People are numbered from 0: first
    those present at the start, by group and state, then entrants as they arrive. An imported infection has
    the source -1 and no source_group. If there are several infections, the column ``infection`` names each.
    """
    from abm.compiled.instantaneous import transmissions

    scenario = as_scenario(scenario)
    if reason := why_not(Reader.KERNEL, scenario.rules):
        raise bad_key("partnerships", f"{reason}, so use abm.network, which lists transmissions as well")
    guard = guard_for(scenario, "compiled", max_people, max_events)
    warn_of_rounding(scenario)
    return transmissions(
        scenario, whole_number("seed", seed, least=0), whole_number("replicate", replicate, least=0), guard
    )


def check_arguments(engine: str, person: object) -> None:
    if engine not in ENGINES:
        raise bad_key("engine", unknown("engine", engine, ENGINES))
    if person is not None and engine != "mesa":
        raise bad_key("person", 'is a Mesa agent; add engine="mesa"')


def warn_of_lost_phi(scenario: Scenario, without_phi: Floats) -> None:
    """``without_phi`` is that time by replicate and layer."""
    time = scenario.time
    for layer, spent in zip(scenario.partnerships, without_phi.mean(axis=0), strict=True):
        if spent > 0:
            warnings.warn(
                f"partnerships.{layer}.mixing had no phi solution for {spent / (time.end - time.start):.3%} "
                f"of the time, and mixed by scaling meanwhile; mixing_time has each replicate's figure",
                StimixWarning,
                stacklevel=4,
            )
