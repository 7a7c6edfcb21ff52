"""Holding warnings back in one thread, while the others go on warning.

`warnings.catch_warnings` swaps the filters of the whole process. So it mutes every thread, and threads that
leave it out of turn leave its filters on for good. Here the filter asks which thread is warning.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from stimix.errors import StimixWarning

_lock = threading.Lock()
_in_force: list[tuple[int, type[Warning], Callable[[str], bool]]] = []  # thread, category, test of the text


@dataclass(frozen=True)
class _Asking:
    """It takes the place of a filter's regular expression."""

    category: type[Warning]
    pattern = "(?!)"  # so that a copy of the filter matches nothing

    def match(self, text: str) -> bool:
        here = threading.get_ident(), self.category
        return any(when(text) for *whose, when in reversed(_in_force.copy()) if tuple(whose) == here)


def _is_ours(entry: tuple[Any, ...]) -> bool:
    return isinstance(entry[1], _Asking)


@contextmanager
def muted(category: type[Warning] = StimixWarning, when: Callable[[str], bool] = bool) -> Iterator[None]:
    """Ignore this thread's warnings of a category, or only those for whose text ``when`` is true.

    >>> with muted(when=lambda text: text.startswith("R0")):
    ...     warnings.warn("R0 is below 1", StimixWarning)
    """
    rule = threading.get_ident(), category, when
    asking = "ignore", _Asking(category), category, None, 0
    filters: Any = warnings.filters
    with _lock:
        _in_force.append(rule)
        if asking not in takewhile(_is_ours, filters):
            filters.insert(0, asking)
    try:
        yield
    finally:
        with _lock:
            _in_force.remove(rule)
            if not _in_force:
                filters[:] = [entry for entry in filters if not _is_ours(entry)]


@contextmanager
def noted() -> Iterator[list[str]]:
    """The different texts of this thread's warnings from stimix, which are shown all the same."""
    texts: list[str] = []

    def note(text: str) -> bool:
        texts.extend({text} - set(texts))
        return False

    with muted(when=note):
        yield texts
