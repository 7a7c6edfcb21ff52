"""Machine code on disk: one file for each stamp, which begins with a checksum of the rest.

Numba's own cache watches only the file of the outermost function, trusts whatever it reads, and passes over a
folder that it cannot write to. This one takes its place, by names that Numba does not publish.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from stimix.plumbing.stamps import stamp

MOST_KEPT = 12
"""Files for one function in one folder. Each type of argument, CPU and version of Python needs its own."""

_SUFFIX = ".machine"
_CHECKSUM = hashlib.sha256().digest_size
_reduce, _rebuild = CompileResult._reduce, CompileResult._rebuild


class Cache(NullCache):
    """What Numba asks before it compiles a function, and tells afterwards. It holds its lock meanwhile."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        self._prefix = f"{function.__module__}.{function.__name__}-"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        folders = self._folders() if name else []
        for folder in folders:
            if content := _read(folder / name):
                return _rebuild(context, *pickle.loads(content))
        _announce(kept=any(map(_writable, folders)))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._file_name(signature, result.codegen)
        if not name or result.lifted or result.library.has_dynamic_globals:  # addresses in this process
            return
        folder = next(filter(_writable, self._folders()), None)
        if folder is None:
            return
        try:
            _write(folder / name, dumps(_reduce(result)))
        except OSError as error:
            logging.getLogger("stimix").info("The machine code could not be kept in %s: %s", folder, error)
        with contextlib.suppress(OSError):  # another process may be clearing up too
            files = sorted(folder.glob(f"{self._prefix}*{_SUFFIX}"), key=lambda file: file.stat().st_mtime)
            for file in files[:-MOST_KEPT]:
                file.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """Empty if the function draws on something that cannot be stamped."""
        try:
            found = stamp(_plumbing(), self._function, self._options, signature, codegen.magic_tuple())
        except (AttributeError, TypeError, ValueError, pickle.PicklingError):
            return ""
        return f"{self._prefix}{found}{_SUFFIX}"

    def _folders(self) -> list[Path]:
        """All are read, and the first that allows it is written to."""
        users = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir) / "stimix"
        if numba.config.CACHE_DIR:
            return [Path(numba.config.CACHE_DIR) / "stimix", users]
        return [Path(self._function.__code__.co_filename).parent / "__pycache__", users]


def function_with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """As `numba.njit` gives."""
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = Cache(function, options)
    return dispatcher


def c_function_with_cache(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """As `numba.cfunc` gives."""
    made: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=dict(options))
    made._cache = Cache(function, options)
    made.compile()
    return made


@functools.cache
def _plumbing() -> list[str]:
    """How functions are compiled and linked, which none of them names."""
    files = (Path(__file__).with_name(f"{name}.py") for name in ("caching", "jit", "linking"))
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]


@functools.cache
def _announce(*, kept: bool) -> None:
    later = (
        "is kept for later runs."
        if kept
        else "cannot be kept for later runs. NUMBA_CACHE_DIR can name a folder that may be written to."
    )
    logging.getLogger("stimix").info("Compiling to machine code. This takes a few seconds, and %s", later)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _read(file: Path) -> bytes:
    """Empty if the file is missing or damaged."""
    try:
        whole = file.read_bytes()
    except OSError:
        return b""
    if hashlib.sha256(whole[_CHECKSUM:]).digest() != whole[:_CHECKSUM]:
        return b""
    with contextlib.suppress(OSError):
        os.utime(file)  # those used last are kept longest
    return whole[_CHECKSUM:]


def _write(file: Path, content: bytes) -> None:
    partial = file.with_stem(f"{file.stem}-{uuid.uuid4().hex[:8]}")
    try:
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
