"""Where work is done: in threads, in processes or on a Dask cluster.

None of them needs a ``__main__`` guard in the user's script. The compiled engine releases the GIL, so
threads serve it, with nothing to start or copy. Mesa needs processes, which loky starts afresh.
"""

import functools
import logging
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import stimix
from abm.job import Job
from abm.streams import whole_number
from stimix.errors import bad_key, listing
from stimix.results.batch import Batch

PATIENCE = 60.0
"""For how many seconds a cluster may be without workers."""

_CONNECT_SECONDS = 10

Task = TypeVar("Task")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Pool(Generic[Task, Answer]):
    """``submit`` starts a task, and returns a function that waits for its answer."""

    submit: Callable[[Task], Callable[[], Answer]]
    workers: Callable[[], int]

    def map(self, tasks: Iterable[Task]) -> Iterator[Answer]:
        """Start them all, and give their answers in order."""
        return (wait() for wait in [self.submit(task) for task in tasks])


Replicates = Pool[range, tuple[Batch, float]]
"""Its work is `Job.run`."""


def core_count(workers: int | None) -> int:
    """As asked, or else all that this process may use, with container quotas and affinity respected."""
    if workers is not None:
        return whole_number("workers", workers, least=1)
    from loky import cpu_count

    return cpu_count()


def for_job(job: Job, workers: int, client: Any = None) -> AbstractContextManager[Replicates]:
    """A cluster if there is a ``client``, and else this machine's cores."""
    if client is None and job.engine != "mesa":
        return _threads(job, workers)
    return shared(job.run, workers, client)


def shared(
    work: Callable[[Task], Answer], workers: int, client: Any = None
) -> AbstractContextManager[Pool[Task, Answer]]:
    """For work that holds Python's lock: a cluster, or processes, or with one worker this process."""
    if client is not None:
        return _cluster(work, client)
    if workers == 1:
        return nullcontext(Pool(lambda task: lambda: work(task), lambda: 1))
    return _processes(work, workers)


@contextmanager
def _threads(job: Job, workers: int) -> Iterator[Replicates]:
    """Even one worker gets a thread: compiled code is deaf to Ctrl-C, so the main thread must listen.

    They are daemons, which a ThreadPoolExecutor's are not, so that Python can exit while one compiles.
    """
    tasks: SimpleQueue[tuple[range, futures.Future[tuple[Batch, float]]] | None] = SimpleQueue()

    def work() -> None:
        while (task := tasks.get()) and not job.guard.stop[0]:
            try:
                task[1].set_result(job.run(task[0]))
            except BaseException as error:
                task[1].set_exception(error)

    def submit(indices: range) -> Callable[[], tuple[Batch, float]]:
        future: futures.Future[tuple[Batch, float]] = futures.Future()
        tasks.put((indices, future))
        return future.result

    threads = [threading.Thread(target=work, name="stimix", daemon=True) for _ in range(workers)]
    try:
        for thread in threads:
            thread.start()
        yield Pool(submit, lambda: workers)
    finally:
        job.guard.stop[0] = 1
        for _ in threads:
            tasks.put(None)
        if not isinstance(sys.exception(), KeyboardInterrupt):
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()


@functools.cache
def _lifeline(process: int) -> tuple[Connection, Connection]:
    """A pipe that is never written to. The system closes it when this process ends, however it ends."""
    return Pipe(duplex=False)


def _follow_parent(lifeline: Connection) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent does."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _processes(work: Callable[[Task], Answer], workers: int) -> Iterator[Pool[Task, Answer]]:
    """Worker processes, kept for half a minute so that the next run need not start them again."""
    import loky

    lifeline, _ = _lifeline(os.getpid())
    executor = loky.get_reusable_executor(
        workers, timeout=30, initializer=_follow_parent, initargs=[lifeline]
    )
    try:
        yield Pool(lambda task: executor.submit(work, task).result, lambda: workers)
    except loky.BrokenProcessPool as error:
        raise ChildProcessError(
            "a worker process died, perhaps for lack of memory; try fewer workers or fewer people"
        ) from error
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise


@contextmanager
def _cluster(work: Callable[[Task], Answer], client: Any) -> Iterator[Pool[Task, Answer]]:
    """A Dask cluster, given by a client or by its scheduler's address. Dask repeats a dead worker's tasks."""
    try:
        import distributed
    except ImportError:
        raise bad_key("scheduler", 'needs Dask: in the stimix folder, run pip install ".[cluster]"') from None
    if isinstance(client, str):
        try:
            connected = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise bad_key("scheduler", f"cannot reach {client}; check the address ({error})") from None
        with connected, _cluster(work, connected) as pool:
            yield pool
        return
    if not isinstance(client, distributed.Client):
        raise bad_key("client", f"must be a Dask client, or its scheduler's address; got {client!r}")
    pending, machines = set(), _Machines(client, stimix.__version__)
    machines.check()

    def submit(task: Task) -> Callable[[], Answer]:
        future = client.submit(work, task, pure=False)
        pending.add(future)

        def wait() -> Answer:
            answer = _answer(machines, future)
            pending.remove(future)
            return answer

        return wait

    try:
        yield Pool(submit, lambda: max(1, machines.threads()))
    except (distributed.KilledWorker, futures.CancelledError) as error:
        raise ChildProcessError(f"the cluster could not finish a task: {error}") from error
    finally:
        for future in pending:
            future.release()


class _Machines:
    """A cluster's processes, each checked once for the right stimix. The scheduler unpacks tasks too."""

    # Asked through the standard library, since a machine without stimix could not load a function of ours.
    _QUESTION = pkgutil.resolve_name, "stimix:__version__"

    def __init__(self, client: Any, version: str) -> None:
        self.client, self.version = client, version
        self._checked: set[str] = set()

    def check(self) -> None:
        try:
            answer = self.client.run_on_scheduler(*self._QUESTION)
        except (ImportError, AttributeError) as error:
            answer = error
        self._judge({f"the scheduler {self.client.scheduler.address}": answer} | self._new_workers()[1])

    def threads(self) -> int:
        """How many tasks can run at once. Workers may join at any time, and are checked as they do."""
        count, answers = self._new_workers()
        self._judge(answers)
        return count

    def _new_workers(self) -> tuple[int, dict[str, object]]:
        threads = self.client.nthreads()
        new = sorted(set(threads) - self._checked)
        self._checked.update(new)
        answers = self.client.run(*self._QUESTION, workers=new, on_error="return") if new else {}
        return sum(threads.values()), {f"the worker {name}": answer for name, answer in answers.items()}

    def _judge(self, answers: dict[str, object]) -> None:
        faults = [
            f"{who} has stimix {answer}" if isinstance(answer, str) else f"{who} lacks stimix ({answer})"
            for who, answer in answers.items()
            # Any other answer is from a worker that has just left.
            if isinstance(answer, str | ImportError | AttributeError) and answer != self.version
        ]
        if faults:
            raise bad_key(
                "scheduler",
                f"{listing(faults)}. Install stimix {self.version} with its cluster extra there, "
                f"in the Python that runs Dask, and restart Dask",
            )


def _answer(machines: _Machines, future: Any) -> Any:
    deserted_at = None
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if machines.threads():
                deserted_at = None
            elif deserted_at is None:
                deserted_at = time.monotonic()
                logging.getLogger("stimix").info("The cluster has no workers. Waiting for one.")
            elif time.monotonic() - deserted_at > PATIENCE:
                raise ChildProcessError(
                    f"the cluster had no workers for {PATIENCE:g} s; "
                    f"start some, with stimix {machines.version} installed"
                ) from None
        except Exception:
            machines.threads()  # a worker that has just joined may be the cause
            raise
