"""Saying what a long command is doing."""

import logging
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
    """While the block runs, write a line to stderr now and then, unless a bar or a note shows progress."""
    ended, noted, began = threading.Event(), threading.Event(), time.monotonic()

    def listen(_: logging.LogRecord) -> bool:
        noted.set()
        return True

    def beat() -> None:
        pause = FIRST
        while not ended.wait(pause):
            # The main thread may still be importing stimix, which this one must not begin as well.
            ask = getattr(sys.modules.get("stimix.plumbing.progress"), "activity", lambda: "starting")
            spent = time.monotonic() - began
            if (what := ask()) is not None and not noted.is_set():
                output.note(f"[{spent:.0f} s] {what[:1].upper() + what[1:] or 'Working'}")
            noted.clear()
            pause = FIRST if what is None else min(spent, LONGEST)

    logging.getLogger("stimix").addFilter(listen)
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        logging.getLogger("stimix").removeFilter(listen)
