"""Progress bars on stderr, and a record of what the main thread is doing, for a command to show."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_Said = str | Callable[[], str] | None
_activities: list[_Said] = []


@contextmanager
def doing(what: _Said) -> Iterator[None]:
    """Mark a block or a function. ``what`` may be worked out when it is asked for; None shows itself."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _activities.append(what)
    try:
        yield
    finally:
        _activities.pop()


def activity() -> str | None:
    """The outermost and the innermost of them. None if something on the screen says it already."""
    if None in (marked := list(_activities)):
        return None
    ends = (each() if callable(each) else str(each) for each in (*marked[:1], *marked[-1:]))
    return "; ".join(dict.fromkeys(ends))


def in_words(seconds: float) -> str:
    """How long some work will take, to the precision that a guess has."""
    return f"{seconds / 3600:.0f} hours" if seconds > 7200 else f"{max(round(seconds / 60), 2)} minutes"


@contextmanager
def progress_bar(label: str, total: int, *, shown: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of steps just done. By default, only a terminal gets a bar."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal if shown is None else shown):
        done = 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps

        with doing(lambda: f"{label}, {done:,} of {total:,}"):
            yield advance
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    with doing(None), Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        yield lambda steps: progress.advance(task, steps)
