"""Tables that compiled code reaches by address.

The engine has some fifty arrays. Handing them from function to function costs more than the events
do, so one record holds their addresses, and only that record is handed on. Compiled code checks no index.
With NUMBA_DISABLE_JIT=1 the same code runs as Python, and tests each against the table that it is meant for.
"""

import itertools
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike, NDArray

from stimix.plumbing import interpreting
from stimix.plumbing.jit import intrinsic_or

Record = Any  # one row of a structured array, whose fields are attributes in compiled code

_WORD = ir.IntType(64)
_CACHE_LINE = 64
_TYPES: dict[str, np.dtype[Any]] = {}  # by field: what compiled code takes the array for
_ARRAYS: WeakValueDictionary[tuple[str, int], NDArray[Any]] = WeakValueDictionary()  # by field and address


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    """A structured type laid out as C would."""
    return np.dtype(list(fields.items()), align=True)


def with_length(dtype: np.dtype[Any], length: int) -> np.dtype[np.void]:
    """The same type, with so many items in the array that is its last field."""
    *fields, last = dtype.names or ()
    return record_type(**{field: dtype[field] for field in fields}, **{last: (dtype[last].base, (length,))})


def _checked(owner: Record, field: str) -> Any:
    return interpreting.table(_ARRAYS[field, getattr(owner, field)])


def _word(builder: Any, kind: Any, owner: Any, field: str) -> Any:
    place = builder.add(builder.ptrtoint(owner, _WORD), _WORD(kind.offset(field)))
    return builder.load(builder.inttoptr(place, _WORD.as_pointer()))


def rows(field: str, dtype: np.dtype[np.void], size: str = "") -> Callable[[Record, int], Record]:
    """``table(owner, index)``: a row of the structured array whose address is in the owner's field.

    For a type that is made `with_length`, the owner's field ``size`` has the bytes in a row.
    """
    row = numba.from_dtype(dtype)
    _TYPES[field] = dtype

    @intrinsic_or(lambda owner, index: _checked(owner, field)[index])
    def table(_: Any, owner: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            step = _word(builder, owner, values[0], size) if size else _WORD(dtype.itemsize)
            address = builder.add(_word(builder, owner, values[0], field), builder.mul(values[1], step))
            return builder.inttoptr(address, context.get_value_type(row))

        return row(owner, types.int64), generate

    return table


def numbers(field: str, dtype: DTypeLike) -> Callable[[Record], Any]:
    """``table(owner)[index]``: a number in the flattened array whose address is in the owner's field."""
    _TYPES[field] = np.dtype(dtype)
    pointer = types.CPointer(numba.from_dtype(_TYPES[field]))

    @intrinsic_or(lambda owner: _checked(owner, field))
    def table(_: Any, owner: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(_word(builder, owner, values[0], field), context.get_value_type(pointer))

        return pointer(owner), generate

    return table


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [address.type(context.get_abi_sizeof(array.data.type.pointee))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()  # noqa: SLF001


@intrinsic_or(interpreting.stretch)
def stretch(_: Any, first: Any, count: Any) -> Any:
    """``stretch(row, count)``: so many rows from this one on, or numbers of a table, as an array."""
    kind = types.Array(first.dtype if isinstance(first, types.CPointer) else first, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _array(context, builder, kind, builder.ptrtoint(values[0], _WORD), [values[1]])

    return kind(first, types.int64), generate


class Bundle:
    """A named tuple of arrays, such as `Infections`, which compiled code gets by ``of(owner)``.

    The owner's field points to a list of the arrays' addresses and shapes, which `pack` makes. The types
    are those of the first tuple packed, so one must be before anything is compiled.
    """

    def __init__(self, field: str) -> None:
        self._kind: Any = None

        @intrinsic_or(lambda owner: interpreting.arrays_at(getattr(owner, field), self._kind))
        def of(_: Any, owner: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                listed = builder.inttoptr(_word(builder, owner, values[0], field), _WORD.as_pointer())
                words = (builder.load(builder.gep(listed, [_WORD(place)])) for place in itertools.count())
                arrays = [
                    _array(context, builder, kind, next(words), list(itertools.islice(words, kind.ndim)))
                    for kind in self._kind
                ]
                return context.make_tuple(builder, self._kind, arrays)

            return self._kind(owner), generate

        self.of = of

    def pack(self, arrays: tuple[NDArray[Any], ...]) -> NDArray[np.int64]:
        """What the owner's field must point to. The arrays are contiguous, and the caller keeps them."""
        if self._kind is None:
            self._kind = numba.typeof(arrays)
        return np.array([word for array in arrays for word in (array.ctypes.data, *array.shape)], np.int64)


@intrinsic_or(lambda row: None)
def prefetch(_: Any, row: Any) -> Any:
    """Start to bring a row into the CPU's cache, without waiting for it. Any address will do."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.bitcast(values[0], pointer), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(row), generate


class Owner:
    """A record, with the arrays that it points to, which this object keeps alive."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._arrays: dict[str, NDArray[Any]] = {}

    def __getitem__(self, field: str) -> NDArray[Any]:
        return self._arrays[field]

    def __setitem__(self, field: str, array: NDArray[Any]) -> None:
        given = np.dtype("u1") if array.dtype == bool else array.dtype
        wanted = _TYPES.get(field, given)
        if given != wanted and not (given.names and with_length(given, 1) == wanted):
            raise TypeError(f"the kernel reads {field!r} as {wanted}, and was given {given}")
        self._arrays[field] = array = np.ascontiguousarray(array)
        self.record[field] = address = array.ctypes.data
        if numba.config.DISABLE_JIT:
            _ARRAYS[field, address] = array

    def update(self, fields: dict[str, Any]) -> None:
        """Set some of the record's numbers, and point it to some arrays."""
        for field, value in fields.items():
            (self if isinstance(value, np.ndarray) else self.record)[field] = value

    def lengthen(self, field: str, length: int) -> None:
        """Move a table to a longer array, which begins where a line of the CPU's cache does."""
        old = self[field]
        if length > len(old):
            space = np.zeros(length * old.itemsize + _CACHE_LINE, np.uint8)
            space = space[-space.ctypes.data % _CACHE_LINE :][: length * old.itemsize]
            space[: old.nbytes] = old.view(np.uint8)
            self[field] = space.view(old.dtype)
