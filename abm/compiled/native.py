"""Calling a mixing framework from compiled code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def call_fill(
    _: Any, address: Any, n: Any, sizes: Any, activity: Any, parameters: Any, work: Any, out: Any
) -> Any:
    """``call_fill(mixer.address, n, sizes, activity, parameters, work, out) -> status``.

    The last five are contiguous float arrays. Going by address keeps the engines' cached code
    independent of the framework, a user's Python function included.
    """
    signature = types.int64(types.int64, types.int64, sizes, activity, parameters, work, out)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[2:], values[2:], strict=True)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        function = ir.FunctionType(ir.IntType(64), [ir.IntType(64), *(pointer.type for pointer in pointers)])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), [values[1], *pointers])

    return signature, generate
