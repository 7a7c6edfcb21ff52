"""Cutting replicates into tasks. No result depends on where the cuts fall."""

import math
from collections import deque
from collections.abc import Callable, Iterator

from abm.pools import Replicates
from stimix.results.batch import Batch

_TASK_SECONDS = 0.5
_TASK_BYTES = 16_000_000


def finished_batches(pool: Replicates, wanted: list[range], bytes_each: int) -> Iterator[tuple[range, Batch]]:
    """Run the wanted replicates and yield them in order, with only a few tasks in memory at a time.

    Tasks start at one replicate, grow to about half a second, and shrink at the end so that the
    workers finish together.
    """
    waiting = deque(wanted)
    running: deque[tuple[range, Callable[[], tuple[Batch, float]]]] = deque()
    size = 1
    while waiting or running:
        workers = pool.workers()
        while waiting and len(running) < 3 * workers:
            take = min(size, math.ceil(sum(map(len, waiting)) / (3 * workers)))
            stretch = waiting.popleft()
            if stretch[take:]:
                waiting.appendleft(stretch[take:])
            running.append((stretch[:take], pool.submit(stretch[:take])))
        indices, wait = running.popleft()
        batch, seconds = wait()
        size = max(1, min(int(_TASK_SECONDS * len(indices) / max(seconds, 1e-6)), _TASK_BYTES // bytes_each))
        yield indices, batch
