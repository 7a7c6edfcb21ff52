"""The tasks of a calibration, each done on its worker's own posterior."""

from __future__ import annotations

import functools
import logging
import statistics
import threading
import time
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
from stimix.plumbing.progress import in_words, progress_bar

_LEAST_SOLVES, _SOLVES_PER_PAIR = 3000, 200  # a rule of thumb from the built-in scenarios
_MOST_CORES = 16  # the tasks in a batch
_A_MOMENT = 60.0  # seconds

Answer = TypeVar("Answer")
_Task = tuple[Callable[..., Any], tuple[Any, ...]]


def _run(scenario: bytes, task: _Task) -> tuple[Any, Tally, float]:
    """The scenario travels as bytes, so that a worker can tell that it has lowered it before."""
    function, arguments = task
    # The caller has had the scenario's warnings once, and a draw that overflows has no density.
    with muted(), np.errstate(all="ignore"):
        posterior = _posterior(scenario, threading.get_ident())
        posterior.tally, began = Tally(), time.perf_counter()
        return function(posterior, *arguments), posterior.tally, time.perf_counter() - began


@functools.lru_cache(maxsize=32)
def _posterior(scenario: bytes, thread: int) -> Posterior:
    return Posterior(cloudpickle.loads(scenario))


@dataclass
class Workers:
    """``tally`` adds up those of all the tasks so far."""

    pool: pools.Pool[_Task, tuple[Any, Tally, float]]
    progress: bool | None
    tally: Tally = field(default_factory=Tally)
    _paces: list[float] = field(default_factory=list, init=False)

    def each(
        self, function: Callable[..., Answer], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Answer]:
        """``function(posterior, *task)`` for every task, in order."""
        answers = []
        with progress_bar(label, len(tasks), shown=self.progress) as advance:
            for answer, tally, seconds in self.pool.map((function, task) for task in tasks):
                answers.append(answer)
                self.tally.add(tally)
                self._paces.append(seconds / max(tally.solves, 1))
                advance(1)
        return answers

    def say_how_long(self, unknowns: int, budget: int) -> None:
        """From the pace so far, unless it is a matter of moments."""
        solves, cores = _LEAST_SOLVES + _SOLVES_PER_PAIR * unknowns**2, min(self.pool.workers(), _MOST_CORES)
        pace = statistics.median(self._paces)
        if min(solves, budget) * pace / cores < _A_MOMENT:
            return
        logging.getLogger("stimix").info(
            f"A solve takes {1000 * pace:.0f} ms. If the posterior is simple, {unknowns} parameters need "
            f"some {round(solves, -3):,} solves, or about {in_words(solves * pace / cores)} here. The whole "
            f"budget would take {in_words(budget * pace / cores)}."
            + " More cores would help."
            * (cores < _MOST_CORES)
        )


@contextmanager
def workers_for(scenario: Scenario, cores: int, client: Any, progress: bool | None) -> Iterator[Workers]:
    with pools.shared(functools.partial(_run, cloudpickle.dumps(scenario)), cores, client) as pool:
        yield Workers(pool, progress)
