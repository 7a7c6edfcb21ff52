"""The ways in which a function is compiled.

`caching` and `linking` use names that Numba does not publish. Where one is missing, Numba's public way
serves, which compiles more slowly and to the same results.
"""

import functools
import hashlib
import importlib
import math
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic, register_jitable

from stimix.plumbing import interpreting

F = TypeVar("F", bound=Callable[..., Any])
_OURS = ("stimix", "abm", "ode")


def _if_numba_allows(name: str) -> Any:
    try:
        return importlib.import_module(f"stimix.plumbing.{name}")
    except (ImportError, AttributeError):
        return None


_caching, _linking = _if_numba_allows("caching"), _if_numba_allows("linking")


@functools.cache
def _all_source() -> str:
    digest, home = hashlib.sha256(), Path(__file__).parents[2]
    for file in sorted(file for package in _OURS for file in (home / package).rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _with_numbas_cache(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """That cache watches only the function's own file, so the function's name answers for all the others."""
    renamed = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    renamed.__qualname__ = f"{function.__name__}_{_all_source()}"
    try:
        return decorator(cache=True)(renamed)
    except RuntimeError as error:  # no folder can be written to
        if "cannot cache" not in str(error):
            raise
        return decorator()(function)


def _is_ours(function: Callable[..., Any]) -> bool:
    """A user's code is not kept: two versions of it, from two processes, could get one name in a third."""
    return (function.__module__ or "").partition(".")[0] in _OURS


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return interpreting.function(function)
    options |= {"nogil": True, "error_model": "numpy"}
    if not _is_ours(function):
        return numba.njit(**options)(function)
    if _caching:
        return _caching.function_with_cache(function, options)
    return _with_numbas_cache(functools.partial(numba.njit, **options), function)


def _internal(function: F, *, inline: bool) -> F:
    if _linking:
        _linking.link(function, inline=inline)
        return function
    return register_jitable(error_model="numpy", forceinline=inline)(function)


def compiled(function: F) -> F:
    """Compile on first use. The code releases the GIL, and does not check for division by zero."""
    return _compiled(function)


def compiled_bare(function: F) -> F:
    """Like `compiled`, for a hot loop that makes no arrays and so needs no reference counting."""
    return _compiled(function, _nrt=False)


def internal(function: F) -> F:
    """Like `compiled_bare`, for a function that only compiled code calls, which is quicker to compile."""
    return _internal(function, inline=False)


def internal_inlined(function: F) -> F:
    """Like `internal`, and pasted into its callers late: a long one compiles sooner than if `inlined`."""
    return _internal(function, inline=True)


def inlined(function: F) -> F:
    """Like `compiled`, for a helper that is pasted into its callers."""
    if numba.config.DISABLE_JIT:
        vars(function)["py_func"] = function
    return numba.njit(inline="always", error_model="numpy")(function)


def intrinsic_or(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Numba's `intrinsic`, with what does the same where nothing is compiled."""
    return lambda definition: in_python if numba.config.DISABLE_JIT else intrinsic(definition)


def c_function(function: Callable[..., Any], signature: Any, failed: float = math.nan) -> Any:
    """Compile now, to a C function that other compiled code can call by its address.

    ``failed`` is its result if it is run as Python, and raises an error.
    """
    if numba.config.DISABLE_JIT:
        return interpreting.CFunction(function, signature, failed)
    options = {"error_model": "numpy"}
    if not _is_ours(function):
        return numba.cfunc(signature, **options)(function)
    if _caching:
        return _caching.c_function_with_cache(function, signature, options)
    return _with_numbas_cache(functools.partial(numba.cfunc, signature, **options), function)
