"""Code that is written for Numba, run as plain Python: what NUMBA_DISABLE_JIT=1 asks for.

It is for a debugger, a tool for coverage, or a test of every index. The values that come in are made to
behave as they do in Numba.
"""

import array
import ctypes
import functools
import itertools
import math
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.np.numpy_support import as_dtype


class Row:
    """A record whose fields are attributes, and whose numbers are widened, as in Numba's sums."""

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getattr__(self, field: str) -> Any:
        value = self._record[field]
        return value.item() if isinstance(value, np.integer | np.bool_) else _as_in_numba(value)

    def __setattr__(self, field: str, value: Any) -> None:
        self._record[field] = value


class Rows(np.ndarray[Any, Any]):
    """A structured array of such records."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Row(found) if isinstance(found, np.void) else found


class Table(Rows):
    """What compiled code reaches by its address, where a negative index would lie before the start."""

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_not_negative(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(_not_negative(index), value)


def _not_negative(index: Any) -> Any:
    if isinstance(index, int | np.integer) and index < 0:
        raise IndexError(f"index {index} is before the start of a table")
    return index


def table(array: Any) -> Table:
    """A contiguous array, flattened."""
    return array.reshape(-1).view(Table)


class Pointer:
    """To floats, which give infinity where Python's own would raise an error. `numba.carray` takes it."""

    def __init__(self, address: int) -> None:
        self._as_parameter_ = ctypes.cast(address, ctypes.POINTER(ctypes.c_double))

    def __getitem__(self, index: int) -> np.float64:
        return np.float64(self._as_parameter_[index])

    def __setitem__(self, index: int, value: float) -> None:
        self._as_parameter_[index] = value


def _as_in_numba(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return np.float64(value)
    if isinstance(value, np.void):
        return Row(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(Rows)
    if isinstance(value, array.array):
        return np.asarray(value)
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_as_in_numba, value))
    return value


def function(original: Callable[..., Any]) -> Any:
    """In place of a compiled function."""

    @functools.wraps(original)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return original(*map(_as_in_numba, arguments))

    vars(run)["compile"] = lambda _: run
    return run


_C_TYPES: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double}


class CFunction:
    """In place of a C function. No error can pass through C, so one is printed, and ``failed`` returned."""

    def __init__(self, original: Callable[..., Any], signature: Any, failed: float) -> None:
        run, kinds = function(original), signature.args

        def callback(*values: Any) -> Any:
            try:
                return run(*(v if k in _C_TYPES else Pointer(v) for k, v in zip(kinds, values, strict=True)))
            except BaseException:
                traceback.print_exc()
                return failed

        c_kinds = [_C_TYPES.get(kind, ctypes.c_void_p) for kind in (signature.return_type, *kinds)]
        self._callback = ctypes.CFUNCTYPE(*c_kinds)(callback)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value


def call(address: int, result: Any, *arguments: Any) -> Any:
    """Call a C function of integers and arrays, whose result has this type of ctypes."""
    kinds = [ctypes.c_void_p if isinstance(each, np.ndarray) else ctypes.c_int64 for each in arguments]
    values = [each.ctypes.data if isinstance(each, np.ndarray) else int(each) for each in arguments]
    return _as_in_numba(ctypes.CFUNCTYPE(result, *kinds)(int(address))(*values))


def array_at(address: int, dtype: np.dtype[Any], count: int) -> Any:
    """So many items in the memory from an address on."""
    memory = (ctypes.c_char * (int(count) * dtype.itemsize)).from_address(int(address))
    return _as_in_numba(np.frombuffer(memoryview(memory), dtype))


def stretch(first: Any, count: int) -> Any:
    """So many rows from this one on, or numbers from the start of a table."""
    start = np.asarray(first._record) if isinstance(first, Row) else first
    whole = first._record.base if isinstance(first, Row) else first
    if not 0 <= count * start.itemsize <= whole.ctypes.data + whole.nbytes - start.ctypes.data:
        raise IndexError(f"{count} rows reach beyond the end of a table")
    return array_at(start.ctypes.data, start.dtype, count)


def arrays_at(address: int, kind: Any) -> Any:
    """A named tuple of this type of Numba's, from a list of each array's address and shape."""
    words = iter(array_at(address, np.dtype(np.int64), sum(1 + each.ndim for each in kind)))
    arrays = []
    for each in kind:
        start, *shape = itertools.islice(words, 1 + each.ndim)
        arrays.append(array_at(start, as_dtype(each.dtype), math.prod(shape)).reshape(shape))
    return kind.instance_class(*arrays)
