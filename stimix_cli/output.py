"""Printing and saving. Results go to stdout, and everything else to stderr."""

import json
import math
import numbers
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from stimix_cli import streams

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from stimix.basics.calendar import Calendar

    Content: TypeAlias = pd.DataFrame | Figure | str | None


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    streams.send(f"{text}\n", sys.stderr)


def number(value: Any) -> str:
    """Four significant digits, with thousands written out."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    size = abs(float(value))
    if 10_000 <= size < 1e12:
        return f"{value:,.0f}"
    return f"{value:.5g}" if size >= 1000 else f"{value:.4g}"  # no comma in what may be a year


def times(values: Iterable[Any]) -> list[str]:
    """A column of times, as dates if the command's scenario has an origin. A word among them stays."""
    values = list(values)
    shown = iter(_calendar().each_shown(each for each in values if not isinstance(each, str)))
    return [each if isinstance(each, str) else next(shown) for each in values]


def as_dates(
    table: "pd.DataFrame", rows: Any, columns: Iterable[str], *, estimates: bool = False
) -> "pd.DataFrame":
    """With an origin, a table with dates for the times in some cells. ``rows`` is true or false for each."""
    calendar = _calendar()
    if not calendar.dated:
        return table
    shown = calendar.nearest if estimates else calendar.shown
    return table.assign(
        **{
            name: [shown(x) if chosen else x for x, chosen in zip(table[name], rows, strict=True)]
            for name in columns
            if name in table
        }
    )


def print_table(table: "pd.DataFrame", title: str = "", *, index: bool = False) -> None:
    """Print a table in full, followed by an empty line. With ``index``, its row labels come first."""
    from rich.cells import cell_len

    table = table.reset_index(names=table.index.name or "", allow_duplicates=True) if index else table
    columns = []
    for name, column in table.items():
        right = column.dtype.kind in "iuf" or any(isinstance(x, float) and math.isfinite(x) for x in column)
        heading = "date" if name == "time" and _calendar().dated else str(name)
        cells = [heading, *(times(column) if name == "time" else map(number, column))]
        width = max(map(cell_len, cells))
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([pad + cell if right else cell + pad for cell, pad in zip(cells, pads, strict=True)])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    print("\n".join([*([title] if title else []), *lines, ""]))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    """Print strict JSON. A table becomes a list of records, and a number that is not finite, null."""
    print(json.dumps(_jsonable(result), indent=1, allow_nan=False))


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written to, before any work is done."""
    from stimix.errors import ScenarioError
    from stimix.results import folders

    try:
        folders.check_writable(out)
    except OSError as error:
        raise ScenarioError(
            f"cannot be written to ({error.strerror}); give another folder with --out", str(out)
        ) from None


@dataclass
class Saving:
    """The files that a command has read so far, its scenario's calendar, and what `save` could not do."""

    read: Collection[Path]
    failures: list[Exception] = field(default_factory=list)
    calendar: "Calendar | None" = None


_saving: ContextVar[Saving] = ContextVar("saving")


@contextmanager
def saving() -> Iterator[Saving]:
    """Surround a command that may call `save`."""
    from stimix.tables import files_read

    with files_read() as read:
        token = _saving.set(state := Saving(read))
        try:
            yield state
        finally:
            _saving.reset(token)


def show_times_by(calendar: "Calendar") -> None:
    """Let the command's tables show their times by this calendar."""
    if state := _saving.get(None):
        state.calendar = calendar


def _calendar() -> "Calendar":
    from stimix.basics.calendar import Calendar

    state = _saving.get(None)
    return (state and state.calendar) or Calendar()


def save(out: Path, files: "Mapping[str, Content] | Callable[[Path], object]") -> Path:
    """Write a command's files, say where, and return that folder. No command writes in any other way.

    Tables become CSV, figures what their name ends in, and text stays as it is. None removes what an
    earlier run wrote under that name. ``files`` may also be a function that fills an empty folder.

    If a user's file is in the way, all go to a subfolder. Then, and if writing fails, the command goes on
    to print its results, and ends with an error.
    """
    from stimix.errors import ScenarioError
    from stimix.plumbing.progress import doing
    from stimix.results import folders

    state = _saving.get()
    stale = [] if callable(files) else [name for name, content in files.items() if content is None]
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".stimix-", dir=out) as stage, doing("saving the results"):
            (files if callable(files) else partial(_write, files))(Path(stage))
            drafts = sorted(Path(stage).iterdir())
            target, reasons = folders.place(drafts, out, read=state.read, stale=stale)
    except OSError as error:
        state.failures.append(OSError(f"the results could not be saved in {out}: {error.strerror or error}"))
        return out
    note(f"Wrote {', '.join(draft.name for draft in drafts)} to {target}")
    if reasons:
        why = "; ".join(f"{name} {reason}" for name, reason in reasons.items())
        cure = f"Nothing was replaced, and the results are in {target}. Next time, give --out another folder"
        state.failures.append(ScenarioError(f"{why}. {cure}", str(out)))
    return target


def _with_dates(table: "pd.DataFrame") -> "pd.DataFrame":
    """With an origin, a column of dates goes beside that of times."""
    if not _calendar().dated or list(table).count("time") != 1 or "date" in table:
        return table
    rows, distinct = table["time"].factorize(use_na_sentinel=False)
    dates = times(distinct)
    table = table.copy()
    table.insert(list(table).index("time") + 1, "date", [dates[row] for row in rows])
    return table


def _write(files: "Mapping[str, Content]", folder: Path) -> None:
    import pandas as pd

    from stimix.results.export import write_csv

    for name, content in files.items():
        if isinstance(content, str):
            (folder / name).write_text(content, encoding="utf-8")
        elif isinstance(content, pd.DataFrame):
            write_csv(_with_dates(content), folder / name)
        elif content is not None:
            content.savefig(folder / name)
