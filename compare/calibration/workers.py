"""The tasks of a calibration, each done on its worker's own posterior."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from abm import pools
from compare.calibration.posterior import Posterior, Tally
from stimix import Scenario
from stimix.plumbing.muting import muted
from stimix.plumbing.progress import progress_bar

Answer = TypeVar("Answer")
_Task = tuple[Callable[..., Any], tuple[Any, ...]]


def _run(scenario: bytes, task: _Task) -> tuple[Any, Tally]:
    """The scenario travels as bytes, so that a worker can tell that it has lowered it before."""
    function, arguments = task
    # The caller has had the scenario's warnings once, and a draw that overflows has no density.
    with muted(), np.errstate(all="ignore"):
        posterior = _posterior(scenario, threading.get_ident())
        posterior.tally = Tally()
        return function(posterior, *arguments), posterior.tally


@functools.lru_cache(maxsize=32)
def _posterior(scenario: bytes, thread: int) -> Posterior:
    return Posterior(cloudpickle.loads(scenario))


@dataclass
class Workers:
    """``tally`` adds up those of all the tasks so far."""

    pool: pools.Pool[_Task, tuple[Any, Tally]]
    progress: bool | None
    tally: Tally = field(default_factory=Tally)

    def each(
        self, function: Callable[..., Answer], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Answer]:
        """``function(posterior, *task)`` for every task, in order."""
        answers = []
        with progress_bar(label, len(tasks), shown=self.progress) as advance:
            for answer, tally in self.pool.map((function, task) for task in tasks):
                answers.append(answer)
                self.tally.add(tally)
                advance(1)
        return answers


@contextmanager
def workers_for(scenario: Scenario, cores: int, client: Any, progress: bool | None) -> Iterator[Workers]:
    with pools.shared(functools.partial(_run, cloudpickle.dumps(scenario)), cores, client) as pool:
        yield Workers(pool, progress)
