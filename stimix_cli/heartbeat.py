"""Saying what a long command is doing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from stimix_cli import output

FIRST, LONGEST = 4.0, 60.0
"""The seconds before the first line, and between two. In between, each comes twice as late as the last."""


@contextmanager
def beating() -> Iterator[None]:
    """While the block runs, write a line to stderr now and then, unless a progress bar is showing."""
    ended, began = threading.Event(), time.monotonic()

    def beat() -> None:
        pause = FIRST
        while not ended.wait(pause):
            # The main thread may still be importing stimix, which this one must not begin as well.
            ask = getattr(sys.modules.get("stimix.plumbing.progress"), "activity", lambda: "starting")
            spent = time.monotonic() - began
            if (what := ask()) is not None:
                output.note(f"[{spent:.0f} s] {what[:1].upper() + what[1:] or 'Working'}")
            pause = FIRST if what is None else min(spent, LONGEST)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
