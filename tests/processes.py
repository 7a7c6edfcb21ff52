"""Running the command in a process of its own."""

import subprocess
import sys
import time
from contextlib import contextmanager

STIMIX = [sys.executable, "-m", "stimix_cli"]


@contextmanager
def started(*command, **options):
    """A process that is gone when the block ends."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([*map(str, command)], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process=None):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.01)
