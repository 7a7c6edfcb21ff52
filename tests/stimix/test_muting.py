"""Warnings that one thread holds back. The tests turn any other StimixWarning into an error."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from compare.studies.spreading import spread
from stimix import StimixWarning
from stimix.plumbing.muting import muted


def warn(text="doubt"):
    warnings.warn(text, StimixWarning, stacklevel=1)


def test_threads_that_leave_out_of_turn_mute_only_themselves():
    before = list(warnings.filters)
    entered, may_leave = threading.Semaphore(0), [threading.Event(), threading.Event()]

    def work(leave):
        with muted():
            entered.release()
            assert leave.wait(60)
            warn()

    with ThreadPoolExecutor(2) as pool:
        tasks = []
        for leave in may_leave:
            tasks.append(pool.submit(work, leave))
            entered.acquire()
        elsewhere = pytest.raises(StimixWarning)
        try:
            with elsewhere:
                warn()
        finally:
            for leave, task in zip(may_leave, tasks, strict=True):
                leave.set()
                task.result()
    assert warnings.filters == before


def test_only_the_chosen_warnings_are_muted():
    with pytest.warns(Warning) as caught, muted(when=lambda text: text == "chosen"):
        warn("chosen")
        warn("other")
        warnings.warn("chosen", FutureWarning, stacklevel=1)
    assert [(str(each.message), each.category) for each in caught] == [
        ("other", StimixWarning),
        ("chosen", FutureWarning),
    ]


def test_many_jobs_give_each_warning_once():
    with pytest.warns(StimixWarning) as caught:
        list(spread(warn, ["a", "b", "a", "b"], 1))
    assert [str(each.message) for each in caught] == ["a", "b"]
