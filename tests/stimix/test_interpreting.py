"""NUMBA_DISABLE_JIT=1 runs everything as plain Python, to the same results."""

import json

import pytest

from tests.stimix.test_jit import EVERY_KERNEL, python


@pytest.mark.slow
def test_the_ode_and_both_engines_run_uncompiled_as_they_do_compiled():
    plain = python(EVERY_KERNEL, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="error::RuntimeWarning")
    assert json.loads(plain.stdout) == json.loads(python(EVERY_KERNEL).stdout)


@pytest.mark.slow
def test_an_error_in_an_uncompiled_framework_is_shown_and_ends_the_work():
    script = """
import ode, pytest, stimix
from stimix.mixing.proportionate import Proportionate
Proportionate.fill = lambda *_: {}["mistake"]
with pytest.raises(stimix.ScenarioError, match="could not be evaluated"):
    ode.solve(stimix.load("closed-sis", {"partnerships.all.mixing.kind": "proportionate"}))
"""
    assert "KeyError: 'mistake'" in python(script, NUMBA_DISABLE_JIT="1").stderr
