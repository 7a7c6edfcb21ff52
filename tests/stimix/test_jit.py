"""The cache of compiled code, the other ways to run it, and what importing stimix leaves alone."""

import importlib
import json
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import stimix
from stimix.plumbing import caching

ROOT = Path(stimix.__file__).parents[1]


def python(script, *arguments, folder=ROOT, **variables):
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)} | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_the_cache_is_used_until_the_fields_of_a_tuple_in_another_file_are_swapped(tmp_path):
    package = shutil.copytree(
        ROOT / "stimix", tmp_path / "stimix", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "caller.py").write_text(
        "from stimix.plumbing.jit import compiled\n@compiled\ndef call(pair):\n    return pair.a - pair.b\n"
    )
    script = (
        "import logging; from stimix import caller, pair; logging.basicConfig(level='INFO');"
        "print(caller.call(pair.Pair(a=5, b=3)))"
    )

    def run(fields):
        (package / "pair.py").write_text(
            f"import collections\nPair = collections.namedtuple('Pair', {fields!r})"
        )
        done = python(script, folder=tmp_path, PYTHONDONTWRITEBYTECODE="1")
        return int(done.stdout), "Compiling" in done.stderr

    assert [run("a b"), run("a b"), run("b a")] == [(2, True), (2, False), (2, True)]


@pytest.fixture
def call(tmp_path, monkeypatch, caplog):
    """Calls a function as a new process would. Gives its result, and what was said."""
    (tmp_path / "scaling.py").write_text("FACTOR = 2\ndef scaled(x):\n    return FACTOR * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(caching.AppDirs, "user_cache_dir", str(tmp_path / "user"))
    monkeypatch.setattr(logging.getLogger("stimix"), "propagate", True)
    caplog.set_level(logging.INFO, "stimix")
    module = importlib.import_module("scaling")

    def anew(factor=2):
        module.FACTOR = factor
        caching._announce.cache_clear()
        caplog.clear()
        return caching.function_with_cache(module.scaled, {})(10), caplog.text

    yield anew
    del sys.modules["scaling"]


def kept(folder):
    return list(folder.rglob("*.machine"))


def refuse_writing(monkeypatch):
    """Permissions would not stop root."""

    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    for owner, name in [(caching.tempfile, "TemporaryFile"), (Path, "write_bytes"), (os, "utime")]:
        monkeypatch.setattr(owner, name, refuse)


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole.replace(b"\x7fELF", b"\0ELF")[:-1] + b"?",
    ],
    ids=["empty", "cut short", "altered"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(call, tmp_path, damage):
    call()
    [file] = kept(tmp_path)
    file.write_bytes(damage(file.read_bytes()))
    result, said = call()
    assert result == 20 and "is kept" in said
    assert call() == (20, "")


def test_a_warm_cache_is_used_where_nothing_can_be_written(call, monkeypatch):
    call()
    refuse_writing(monkeypatch)
    assert call() == (20, "")


def test_the_notice_says_if_nothing_can_be_kept(call, tmp_path, monkeypatch):
    refuse_writing(monkeypatch)
    result, said = call()
    assert result == 20 and "cannot be kept" in said and "NUMBA_CACHE_DIR" in said
    assert kept(tmp_path) == []


def test_the_users_folder_serves_if_the_packages_does_not(call, tmp_path):
    shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
    (tmp_path / "__pycache__").touch()
    call()
    assert len(kept(tmp_path / "user")) == 1
    assert call() == (20, "")


def test_a_chosen_folder_serves_first(call, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    call()
    assert kept(tmp_path) == kept(tmp_path / "chosen") != []


def test_only_the_files_used_last_are_kept(call, tmp_path, monkeypatch):
    monkeypatch.setattr(caching, "MOST_KEPT", 2)
    for factor in (2, 3, 2, 4):
        for file in kept(tmp_path):  # a file system may keep only whole seconds
            os.utime(file, (file.stat().st_mtime - 10,) * 2)
        assert call(factor)[0] == 10 * factor
    assert len(kept(tmp_path)) == 2
    assert call(2) == (20, "")


EVERY_KERNEL = """
import json, abm, ode, stimix
from stimix.plumbing import jit
found = {"private": [bool(jit._caching), bool(jit._linking)]}
for name in ("turnover", "gonorrhoea-vaccine", "steady-and-casual"):
    model = stimix.load(name, {"time.end": stimix.load(name).time.start + 2}).scaled(300)
    found[name] = [round(ode.solve(model).infections["count"].sum(), 6)]
    for engine in ("compiled", "mesa"):
        found[name] += abm.run(model, 1, seed=1, engine=engine, workers=1).events["count"].tolist()
print(json.dumps(found))
"""


@pytest.mark.slow
def test_numbas_public_way_gives_the_same_runs_where_its_private_names_are_missing(tmp_path):
    without = (
        "import numba.core.compiler, numba.core.serialize; from unittest import mock\n"
        "with mock.patch.dict(vars(numba.core.compiler)), mock.patch.dict(vars(numba.core.serialize)):\n"
        "    del numba.core.compiler.compile_extra, numba.core.serialize.dumps\n"
        "    import stimix.plumbing.jit\n"
    )
    usual = json.loads(python(EVERY_KERNEL).stdout)
    public = json.loads(python(without + EVERY_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)).stdout)
    assert (usual.pop("private"), public.pop("private")) == ([True, True], [False, False])
    assert public == usual
    assert list(tmp_path.rglob("*advance*.nbi"))


@pytest.mark.slow
def test_importing_leaves_the_process_as_it_was():
    script = """
import gc, logging, os, random, signal, sys, threading, warnings
import matplotlib, numba, numpy as np, pandas, scipy.integrate, scipy.optimize, scipy.stats, mesa

def state():
    return (
        dict(os.environ), list(sys.path), list(warnings.filters), sys.getrecursionlimit(), gc.get_threshold(),
        signal.getsignal(signal.SIGINT), threading.active_count(), list(logging.root.handlers), np.geterr(),
        random.getstate(), np.random.get_state()[1].tolist(), dict(dict.items(matplotlib.rcParams)),
        {kind: list(listeners) for kind, listeners in numba.core.event._registered.items() if listeners},
    )

before = state()
import abm, compare, ode, stimix, stimix.plumbing.jit
abm.Person, compare.converge
assert [(a, b) for a, b in zip(before, state()) if a != b] == []
exec("def double(x): return 2 * x", space := {})
assert space["double"].__module__ is None and numba.njit(space["double"])(2) == 4
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
