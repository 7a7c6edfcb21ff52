"""A stamp changes with all that machine code is built from, and with little else."""

import sys
import threading
from pathlib import Path
from types import ModuleType

import numba
import pytest

import abm
import ode
import stimix
from abm.compiled import kernel
from abm.compiled.partnered import kernel as partnered_kernel
from ode import stepping
from stimix.plumbing import stamps

PRELUDE = """
import collections, numba, numpy as np
from abm.compiled.partnered.memory import Bundle, rows
def pair(fields):
    return collections.namedtuple("Pair", fields)(np.zeros(1), np.zeros(1))
def bundle(fields):
    made = Bundle("field")
    made.pack(pair(fields))
    return made.of
def adding(number):
    return lambda x: x + number
"""

CHANGES = {
    "a number": ("x = {}", "1", "1.0"),
    "a text": ("x = {!r}", "a", "b"),
    "a tuple": ("x = (1, (2, {}))", "3", "4"),
    "the middle of a long array": ("x = np.zeros(5000); x[2500] = {}", "0", "1e-300"),
    "an array's shape": ("x = np.zeros({})", "(2, 3)", "(3, 2)"),
    "a record's fields": ("x = np.dtype([(name, 'f8') for name in {!r}])", "ab", "ba"),
    "a named tuple's fields": ("x = pair({!r})", "a b", "b a"),
    "its class": ("x = type(pair({!r}))", "a b", "b a"),
    "its type for Numba": ("x = numba.typeof((1, pair({!r})))", "a b", "b a"),
    "a bundle of such tuples": ("x = bundle({!r})", "a b", "b a"),
    "a table's rows": ("x = rows('field', np.dtype([('a', {!r})]))", "i4", "f4"),
    "a function's code": ("x = lambda a, b: a {} b", "+", "-"),
    "its default": ("x = lambda a={}: a", "1", "2"),
    "what it encloses": ("x = adding({})", "1", "2"),
    "what its inner function names": ("y = {}; x = lambda: (lambda: y)()", "1", "2"),
    "its options": ("x = numba.njit(fastmath={})(adding(1))", "True", "False"),
    "a library's function": ("x = np.{}", "sin", "cos"),
    "an object of some other kind": ("x = collections.deque([{}])", "1", "2"),
}

USERS = {
    "by name": "from helper import x\ndef f(): return x",
    "as an attribute": "import helper\ndef f(): return helper.x",
    "in a module that is handed on": "import helper\ndef g(m): return m.x\ndef f(): return g(helper)",
}


@pytest.fixture
def stamp_with(monkeypatch):
    def stamp(helper, user):
        monkeypatch.setitem(sys.modules, "helper", ModuleType("helper"))
        exec(PRELUDE + helper, vars(sys.modules["helper"]))
        exec(user, space := {"__name__": "user"})
        return stamps.stamp(space["f"])

    return stamp


@pytest.mark.parametrize("user", USERS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_stamp_follows_what_a_function_draws_on_and_nothing_beside_it(stamp_with, change, user):
    text, before, after = CHANGES[change]
    first = stamp_with(text.format(before), USERS[user])
    assert stamp_with(text.format(after), USERS[user]) != first
    assert stamp_with(text.format(before) + "\nunused = 1", USERS[user]) == first


def test_a_stamp_follows_numbas_settings(monkeypatch):
    before = stamps.stamp(1)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 99)
    assert stamps.stamp(1) == before
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert stamps.stamp(1) != before


def test_what_cannot_be_looked_into_is_not_passed_over():
    with pytest.raises(TypeError):
        stamps.stamp(threading.Lock())


@pytest.mark.parametrize(
    ("function", "helper"),
    [
        (stepping.step, "stimix/formulas/program.py"),
        (kernel.run_period, "abm/compiled/widths.py"),
        (partnered_kernel.advance, "abm/compiled/partnered/memory.py"),
    ],
)
def test_a_kernels_stamp_leaves_out_the_files_of_other_work(function, helper):
    ode.solve(stimix.load("tiny"))
    abm.run(stimix.load("tiny"), 1, seed=1, workers=1)
    walk = stamps.Walk()
    walk.add((function, function.signatures))
    walk.add_attributes()
    files = {Path(file).as_posix() for file in walk.files}
    assert any(file.endswith(helper) for file in files)
    others = ("/stimix/tables/", "/stimix/schema/", "/stimix/results/", "/compare/studies/")
    assert [file for file in files if any(folder in file for folder in others)] == []
