"""What a long command says while it works, and how many cores it takes."""

import os
import subprocess
import sys
import threading

import pytest

import ode
from ode.integration import Solver
from stimix.plumbing import progress
from stimix_cli import heartbeat, output


@pytest.fixture
def lines(monkeypatch):
    """A function that waits for the next line."""
    said, heard = [], threading.Event()
    monkeypatch.setattr(heartbeat, "FIRST", 0.01)
    monkeypatch.setattr(output, "note", lambda text: (said.append(text), heard.set()))

    def line(patience=30):
        for _ in range(2):  # the first may have been worked out before
            heard.clear()
            if not heard.wait(patience):
                return None
        return said[-1].partition("] ")[2]

    return line


def test_a_line_names_the_work_and_how_far_it_has_come(lines):
    with heartbeat.beating(), progress.progress_bar("Draws", 2000, shown=False) as advance:
        advance(1200)
        with progress.doing("not this"), progress.doing("burning in"):
            assert lines() == "Draws, 1,200 of 2,000; burning in"


def test_nothing_is_written_across_a_progress_bar(lines):
    with progress.progress_bar("Draws", 2, shown=True), heartbeat.beating():
        assert lines(patience=0.3) is None


def test_the_solver_says_where_it_is(monkeypatch):
    seen, advance = [], Solver.advance
    monkeypatch.setattr(
        Solver, "advance", lambda *given: (advance(*given), seen.append(progress.activity()))[0]
    )
    ode.solve("closed-sis")
    assert seen == ["solving the ODE, at time 20 of 20"]


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_linear_algebra_starts_no_threads_of_its_own():
    script = (
        "import atexit, os, sys, time; from stimix_cli.app import main;"
        "atexit.register(lambda: time.sleep(1) or print(len(os.listdir('/proc/self/task'))));"
        "sys.argv[1:] = ['threshold', 'closed-sis', '--workers', '1']; main()"
    )

    def threads(**limits):
        environment = {key: value for key, value in os.environ.items() if "_THREADS" not in key} | limits
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
        return int(done.stdout.split()[-1])

    assert threads() == threads(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
