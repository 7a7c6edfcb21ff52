"""Numba compilation with a disk cache, and a notice when there is compiling to wait for."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def _cached(decorator: Callable[..., Any], function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    try:
        return decorator(*args, cache=True, error_model="numpy", **options)(function)
    except RuntimeError as error:  # neither the install folder nor the user's cache folder is writable
        if "cannot cache" not in str(error):
            raise
        return decorator(*args, error_model="numpy", **options)(function)


def compiled(function: F) -> F:
    """Compile on first use. The code releases the GIL, and does not check for division by zero."""
    return _cached(numba.njit, function, nogil=True)


def compiled_bare(function: F) -> F:
    """Like `compiled`, for a hot loop that makes no arrays and so needs no reference counting."""
    return _cached(numba.njit, function, nogil=True, _nrt=False)


def inlined(function: F) -> F:
    """Like `compiled`, for a helper that is pasted into its callers.

    Numba's cache watches only the caller's file: after editing a helper, delete ``__pycache__``.
    """
    return numba.njit(inline="always", error_model="numpy")(function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, to a C function that other compiled code can call by its address."""
    return _cached(numba.cfunc, function, signature)


class _Notice(event.Listener):
    """Logs once per process, when Numba starts on a function of ours that its cache lacks."""

    said = threading.Event()

    def on_start(self, occasion: Any) -> None:
        ours = occasion.data["dispatcher"].py_func.__module__.startswith(("stimix.", "abm."))
        if ours and not self.said.is_set():
            self.said.set()
            logging.getLogger("stimix").info(
                "Compiling to machine code. This takes a few seconds, and is kept for later runs."
            )

    def on_end(self, occasion: Any) -> None:
        """Nothing to say: the work simply goes on."""


event.register("numba:compile", _Notice())
