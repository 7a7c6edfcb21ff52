"""A stamp of all that a function's machine code is built from.

Numba starts from a function and the types of its arguments, and freezes every value that it finds by name.
The stamp goes the same way. A value of a kind that is not named here counts with all that would be pickled of
it, so nothing is passed over, and a file that compiled code does not draw on has no part in the stamp.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
"""What is in these is known by its name and their versions."""

_IDLE_SETTING = re.compile("^_|CACHE|CUDA|THREAD")  # those of Numba that have no bearing on the code


def stamp(*values: object) -> str:
    """It is the same in every process. Raises what pickling would, if a value cannot be looked into."""
    walk = Walk()
    walk.add((_toolchain(), values))
    walk.add_attributes()
    return walk.digest.hexdigest()[:24]


def _toolchain() -> tuple[str, ...]:
    settings = [
        f"{name}={value!r}"
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not _IDLE_SETTING.search(name)
    ]
    return sys.version, llvmlite.__version__, numba.__version__, np.__version__, *settings


@functools.cache
def _source(file: str) -> bytes:
    """A function's file has its decorators' options, which the function does not. Generated code has none."""
    try:
        return hashlib.sha256(Path(file).read_bytes()).digest()
    except OSError:
        return b""


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    """What code may look up, among the globals or as an attribute."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class Walk:
    """A digest of values, and of all that they lead to. ``files`` has the source files that were read."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.files: set[str] = set()
        self._names: set[str] = set()
        self._modules: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, object]] = {}  # holds each value, so that no other takes its id

    def add(self, value: Any) -> None:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            self.digest.update(f"{value!r},".encode())
        elif type(value) in (tuple, list):
            self.digest.update(b"(")
            for each in value:
                self.add(each)
            self.digest.update(b")")
        elif id(value) in self._seen:
            self.digest.update(f"#{self._seen[id(value)][0]},".encode())
        else:
            if callable(value) or hasattr(value, "__dict__"):  # it may lead back to itself
                self._seen[id(value)] = len(self._seen), value
            self.add((type(value).__name__, self._parts(value)))

    def add_attributes(self) -> None:
        """Add whatever any of the code names in any of the modules, since a module can be handed on."""
        done: set[tuple[str, str]] = set()
        while left := sorted(
            {(key, name) for key, each in self._modules.items() for name in self._names & set(vars(each))}
            - done
        ):
            done.update(left)
            self.add([(key, name, vars(self._modules[key])[name]) for key, name in left])

    def _parts(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            if not _in_library(value.__name__):
                self._modules[value.__name__] = value
            return value.__name__
        if isinstance(value, FunctionType | BuiltinFunctionType | type):
            name = value.__module__, value.__qualname__
            return name if _in_library(value.__module__) else (name, self._definition(value))
        if isinstance(value, CodeType):
            bytecode = value.co_code, value.co_exceptiontable
            return bytecode, value.co_consts, value.co_names, value.co_varnames, value.co_argcount
        if isinstance(value, numba.types.Type):
            return value.name, value.key
        if hasattr(value, "__wrapped__"):  # by Numba, as a compiled function or an intrinsic
            return value.__wrapped__, getattr(value, "targetoptions", None)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(stamp, value))
        if isinstance(value, np.ufunc):
            return value.__name__
        reduced = value.__reduce_ex__(4)
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _definition(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            code = value.__code__
            names = sorted(set(_names(code)))
            self._names.update(names)
            self.files.add(code.co_filename)
            found = [(name, value.__globals__[name]) for name in names if name in value.__globals__]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            return _source(code.co_filename), code, found, enclosed, value.__defaults__, value.__kwdefaults__
        if hasattr(value, "_fields"):  # of a named tuple, compiled code sees nothing else
            return value._fields, value._field_defaults
        return value.__bases__, [(key, each) for key, each in vars(value).items() if not key.startswith("__")]
