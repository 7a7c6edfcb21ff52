"""Functions that only compiled code calls, made so that a kernel of many compiles soon.

Numba optimises a function, and makes its machine code, together with all that it calls. So the innermost are
worked on again at every level above them, and once more for each width of integer that they are given. Here
a function is only translated, once, and the outermost `jit.compiled` function does the rest.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.base import BaseContext
from numba.core.codegen import CodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_FLAGS = {
    "no_compile": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "nrt": False,
}

# A name that Numba lacks fails here, while `jit` can still take the public way.
operator.attrgetter(*_FLAGS, "forceinline")(Flags)
operator.attrgetter("add_linking_libs", "call_internal")(BaseContext)
operator.attrgetter("_finalized")(CodeLibrary)


def link(function: Callable[..., Any], *, inline: bool) -> None:
    """Let compiled code call a function, with its arguments by position. It may not make arrays."""

    @functools.cache
    def translated(*kinds: Any) -> Any:
        return _translate(function, kinds, inline)

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return None if keywords else translated(*map(_widened, kinds)).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = translated(*signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, values)


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind


def _translate(function: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Any:
    flags = Flags()
    for name, value in (_FLAGS | {"forceinline": inline}).items():
        setattr(flags, name, value)
    library = cpu_target.target_context.codegen().create_library(function.__qualname__)
    # Were Numba to rename these steps, they would be carried out, which would cost time and nothing else.
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compile_extra(*contexts, function, kinds, None, flags, {}, library=library)
