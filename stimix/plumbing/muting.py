"""Holding warnings back in one thread, while the others go on warning.

`warnings.catch_warnings` swaps the filters of the whole process. So it mutes every thread, and threads that
leave it out of turn leave its filters on for good. Here the filter asks which thread is warning.
"""

import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

from stimix.errors import StimixWarning

_lock = threading.Lock()
_in_force: list[tuple[int, type[Warning], Callable[[str], bool]]] = []  # thread, category, test of the text


class _Asking:
    """It takes the place of a filter's regular expression."""

    pattern = "(?!)"  # so that a copy of the filter matches nothing

    def __init__(self, category: type[Warning]) -> None:
        self.category = category

    def match(self, text: str) -> bool:
        here = threading.get_ident(), self.category
        return any(when(text) for *whose, when in reversed(_in_force.copy()) if tuple(whose) == here)


@functools.cache
def _filter(category: type[Warning]) -> tuple[Any, ...]:
    return "ignore", _Asking(category), category, None, 0


def _is_ours(entry: tuple[Any, ...]) -> bool:
    return isinstance(entry[1], _Asking)


@contextmanager
def muted(category: type[Warning] = StimixWarning, when: Callable[[str], bool] = bool) -> Iterator[None]:
    """Ignore this thread's warnings of a category, or only those for whose text ``when`` is true.

    >>> with muted(when=lambda text: text.startswith("R0")):
    ...     warnings.warn("R0 is below 1", StimixWarning)
    """
    rule = threading.get_ident(), category, when
    filters: Any = warnings.filters
    with _lock:
        _in_force.append(rule)
        if _filter(category) not in takewhile(_is_ours, filters):
            filters.insert(0, _filter(category))
    try:
        yield
    finally:
        with _lock:
            _in_force.remove(rule)
            if not _in_force:
                for each in (filters, warnings.filters):
                    each[:] = [entry for entry in each if not _is_ours(entry)]
