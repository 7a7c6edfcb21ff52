"""Calling a mixing framework from compiled code.

Going by address keeps the callers' cached code independent of the framework, a user's Python function
included. All arrays are contiguous and of floats.
"""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types

from stimix.plumbing import interpreting
from stimix.plumbing.jit import intrinsic_or


def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    arguments = [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else context.get_value_as_argument(builder, kind, value)
        for kind, value in zip(signature.args[1:], values[1:], strict=True)
    ]
    function = ir.FunctionType(context.get_value_type(signature.return_type), [a.type for a in arguments])
    return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)


@intrinsic_or(lambda address, *arguments: interpreting.call(address, ctypes.c_int64, *arguments))
def call_fill(
    _: Any, address: Any, n: Any, sizes: Any, activity: Any, parameters: Any, work: Any, out: Any
) -> Any:
    """``call_fill(mixer.address, n, sizes, activity, parameters, work, out) -> status``."""
    return types.int64(types.int64, types.int64, sizes, activity, parameters, work, out), _call


@intrinsic_or(lambda address, *arguments: interpreting.call(address, ctypes.c_double, *arguments))
def call_entry(_: Any, address: Any, k: Any, m: Any, apart: Any, low: Any, high: Any, keys: Any) -> Any:
    """``call_entry(mixer.entry_address, k, m, apart, low, high, keys) -> g``."""
    return types.float64(types.int64, types.int64, types.int64, types.int64, low, high, keys), _call
