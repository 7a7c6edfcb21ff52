"""Sharing many solutions of the ODE among the cores."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from abm import pools
from stimix.plumbing.muting import muted

Task = TypeVar("Task")
Result = TypeVar("Result")

_WORTH_PROCESSES = 4.0  # seconds of work: starting them takes about two


def spread(work: Callable[[Task], Result], jobs: Sequence[Task], workers: int | None) -> Iterator[Result]:
    """Do the jobs here, in order, until it is plain that the rest are worth other processes.

    Each warning is given once.
    """
    cores = pools.core_count(workers)
    said: set[str] = set()

    def is_repeat(text: str) -> bool:
        repeat = text in said
        said.add(text)
        return repeat

    for done, job in enumerate(jobs, 1):
        began = time.process_time()
        with muted(Warning, is_repeat):
            answer = work(job)
        # The first job also pays for compiling.
        worth = done > 1 and (time.process_time() - began) * (len(jobs) - done) > _WORTH_PROCESSES
        yield answer
        if cores > 1 and worth:
            for answer, messages in _elsewhere(work, jobs[done:], cores):
                with muted(Warning, is_repeat):
                    for message in messages:
                        warnings.warn(message, stacklevel=3)
                yield answer
            return


def _elsewhere(
    work: Callable[[Task], Result], jobs: Sequence[Task], cores: int
) -> Iterator[tuple[Result, list[Warning | str]]]:
    size = 1 + len(jobs) // (20 * cores)
    with pools.shared(functools.partial(_with_warnings, work), cores) as pool:
        for answers in pool.map(jobs[first : first + size] for first in range(0, len(jobs), size)):
            yield from answers


def _with_warnings(
    work: Callable[[Task], Result], jobs: Sequence[Task]
) -> list[tuple[Result, list[Warning | str]]]:
    """Warnings would be lost in another process. It has one thread at work, so it may swap its filters."""
    answers = []
    for job in jobs:
        with warnings.catch_warnings(record=True, action="always") as caught:
            answers.append((work(job), [each.message for each in caught]))
    return answers
