"""Sharing the work of a calibration among processes, or the workers of a Dask cluster."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import cloudpickle
import numpy as np

import stimix
from abm import pools
from compare.calibration.posterior import Posterior, Tally
from stimix.plumbing.muting import muted
from stimix.plumbing.progress import progress_bar

Answer = TypeVar("Answer")
_Task = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class _Job:
    """The scenario travels as bytes, so that a worker can tell that it has lowered it before."""

    scenario: bytes
    version: str = stimix.__version__

    def run(self, task: _Task) -> tuple[Any, Tally]:
        function, arguments = task
        # The caller has had the scenario's warnings once, and a draw that overflows has no density.
        with muted(), np.errstate(all="ignore"):
            posterior = _posterior(self.scenario, threading.get_ident())
            posterior.tally = Tally()
            return function(posterior, *arguments), posterior.tally


@functools.lru_cache(maxsize=32)
def _posterior(scenario: bytes, thread: int) -> Posterior:
    return Posterior(cloudpickle.loads(scenario))


@dataclass
class Workers:
    """``submit`` starts a task, and returns a function that waits for its answer."""

    submit: Callable[[Any], Callable[[], Any]]
    progress: bool | None
    tally: Tally = field(default_factory=Tally)

    def each(
        self, function: Callable[..., Answer], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Answer]:
        """``function(posterior, *task)`` for every task, in order."""
        answers = []
        with progress_bar(label, len(tasks), shown=self.progress) as advance:
            for wait in [self.submit((function, task)) for task in tasks]:
                answer, tally = wait()
                answers.append(answer)
                self.tally.add(tally)
                advance(1)
        return answers


@contextmanager
def workers_for(
    scenario: stimix.Scenario, cores: int, client: Any, progress: bool | None
) -> Iterator[Workers]:
    """Processes and not threads, as much of a small model's solve holds Python's lock."""
    job: Any = _Job(cloudpickle.dumps(scenario))
    if client is not None:
        with pools.cluster(job, client) as pool:
            yield Workers(pool.submit, progress)
    elif cores == 1:
        yield Workers(lambda task: lambda: job.run(task), progress)
    else:
        with pools.processes(cores) as executor:
            yield Workers(lambda task: executor.submit(job.run, task).result, progress)
