"""Tables that compiled code reaches by address.

The engine has some thirty arrays. Handing them from function to function costs more than the events
do, so one record holds their addresses, and only that record is handed on. Nothing checks an index.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import DTypeLike, NDArray

F = TypeVar("F", bound=Callable[..., Any])
Record = Any  # one row of a structured array, whose fields are attributes in compiled code


def helper(function: F) -> F:
    """Let compiled code call a function."""
    return register_jitable(error_model="numpy", _nrt=False)(function)


def small_helper(function: F) -> F:
    """Like `helper`, for a few lines that are pasted into their callers."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    """A structured type laid out as C would."""
    return np.dtype(list(fields.items()), align=True)


def _address(builder: Any, kind: Any, owner: Any, field: str) -> Any:
    word = ir.IntType(64)
    place = builder.add(builder.ptrtoint(owner, word), word(kind.offset(field)))
    return builder.load(builder.inttoptr(place, word.as_pointer()))


def rows(field: str, dtype: np.dtype[np.void]) -> Callable[[Record, int], Record]:
    """``table(owner, index)``: a row of the structured array whose address is in the owner's field."""
    row = numba.from_dtype(dtype)

    def table(_: Any, owner: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            offset = builder.mul(values[1], values[1].type(dtype.itemsize))
            address = builder.add(_address(builder, owner, values[0], field), offset)
            return builder.inttoptr(address, context.get_value_type(row))

        return row(owner, types.int64), generate

    return intrinsic(table)


def numbers(field: str, dtype: DTypeLike) -> Callable[[Record], Any]:
    """``table(owner)[index]``: a number in the flattened array whose address is in the owner's field."""
    pointer = types.CPointer(numba.from_dtype(np.dtype(dtype)))

    def table(_: Any, owner: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(
                _address(builder, owner, values[0], field), context.get_value_type(pointer)
            )

        return pointer(owner), generate

    return intrinsic(table)


@intrinsic
def as_array(_: Any, pointer: Any) -> Any:
    """Dress a pointer as an array of length 0, for `call_fill`, which only takes its address."""
    kind = types.Array(pointer.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        array.data = values[0]
        return array._getvalue()

    return kind(pointer), generate


class Owner:
    """A record, with the arrays that it points to, which this object keeps alive."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._arrays: dict[str, NDArray[Any]] = {}

    def __getitem__(self, field: str) -> NDArray[Any]:
        return self._arrays[field]

    def __setitem__(self, field: str, array: NDArray[Any]) -> None:
        self._arrays[field] = array = np.ascontiguousarray(array)
        self.record[field] = array.ctypes.data

    def lengthen(self, field: str, length: int) -> None:
        """Move a table to a longer array."""
        old = self[field]
        self[field] = np.zeros((length, *old.shape[1:]), old.dtype)
        self[field][: len(old)] = old
