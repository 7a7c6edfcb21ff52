"""Observations to compare a model with: each row has a time, some groups and some numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimix.plumbing.arrays import Bools, Floats
from stimix.tables.cells import is_missing, is_number, is_percentage
from stimix.tables.grid import Cell, frame_grid, read_grid
from stimix.tables.labels import LABEL_HEADINGS, TIME_HEADINGS, Names, meaning
from stimix.tables.level_columns import (
    WithDimensions,
    level_columns,
    levels_of,
    members,
    refuse_unread_labels,
)
from stimix.tables.levels import Levels
from stimix.tables.source import Source
from stimix.tables.table import Table, read_table
from stimix.tables.wide import with_levels_down, with_years_down

if TYPE_CHECKING:
    import pandas as pd

EQUILIBRIUM = "equilibrium"

_HEADINGS = {
    "time": TIME_HEADINGS,
    "value": ("value", "estimate", "obs value"),
    "low": ("low", "lower", "lower bound", "lower estimate"),
    "high": ("high", "upper", "upper bound", "upper estimate"),
    "positive": ("positive", "positives"),
    "tested": ("tested", "sample size"),
}
_SHARE_HEADINGS = ("prevalence", "positivity", "share", "proportion", "percent", "percentage")
_PERCENT = re.compile(r"[(\[]?(in )?(%|\bper ?cent(age)?\b|\bpct\b)[)\]]?")
_INTERVAL = re.compile(r"(.+?) ?[\[(] ?(.+?) ?(?:[-–—;]|, | to ) ?(.+?) ?[\])]")


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry for each observation. The time of one at equilibrium is infinite."""

    times: Floats
    members: Bools
    """By observation and group: whether it covers the group."""
    labels: Mapping[str, tuple[str, ...]]
    """For each dimension that the table has, each observation's label."""
    columns: Mapping[str, Floats]
    """An optional column may be absent, and is NaN where it has a gap."""
    rows: tuple[int, ...]
    """The number of each observation's row in the file."""
    skipped: tuple[int, ...]
    """The rows in which a required value is missing."""
    in_percent: tuple[str, ...] = ()
    """Those of value, low and high that are bare numbers, if the values' heading says percent."""


def read_data(
    spec: Mapping[str, Any],
    context: WithDimensions,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    whole: Collection[str] = (),
    frame: pd.DataFrame | None = None,
    at: float | None = None,
) -> Observations:
    """Read the ``required`` and ``optional`` columns of numbers. Those in ``whole`` count people.

    ``spec`` may have a key for any column or dimension, to give its heading. If "positive" and "tested"
    are required, a share of those tested will do for the first. ``frame`` takes the place of the file.
    """
    levels, names = levels_of(context.dimensions), list(dict.fromkeys(["time", *required, *optional]))
    binomial = {"positive", "tested"} <= set(required)
    keyed = list(dict.fromkeys([*names, *["value"] * binomial, *levels]))
    source = Source.of(spec, context.folder, "where", "subset", "column", *keyed)
    if source.get("column") is not None:
        source = replace(source, keys={"value": source.get("column"), **source.keys})
    known = [word for name in keyed for word in _headings(name)]
    grid = read_grid(source) if frame is None else frame_grid(source, frame)
    table = read_table(grid, [source.column(name) for name in keyed], [*known, *LABEL_HEADINGS], Names(()))
    if not any(table.headings) and source.get("time") is None:
        raise source.error(
            f"has no header; add a first row that names the columns time, {', '.join(required)}"
        )
    table = _long(table, levels, known)
    found = {name: index for name in names if (index := _column(table, name)) is not None}
    labels = level_columns(table, levels, found.values())
    if at is not None and "time" in found:
        raise source.error(f"has its times in {table.place(found['time'])}, so at has no effect; remove it")
    needed = [*required, *["time"] * (at is None)]
    table = _completed(table, found, needed, labels.values())

    table, skipped = _without_gaps(table, {name: found[name] for name in needed})
    refuse_unread_labels(table, levels, labels, found.get("time"), found.values())
    covered = np.ones((len(table.columns[0]), len(context.dimensions.groups)), bool)
    for name, index in labels.items():
        covered &= members(table, index, levels[name], context.dimensions.labels(name), exactly=True)
    table, covered = _within_the_scenario(table, covered, found[required[0]])
    counted = {*whole, "positive", "tested"}
    columns = {
        name: _numbers(table, index, name in counted) for name, index in found.items() if name != "time"
    }
    if binomial:
        columns["positive"] = _positives(table, found["positive"], columns["positive"], columns["tested"])
    table.describe(", ".join(f"{name} from {table.place(index)}" for name, index in (found | labels).items()))
    return Observations(
        _times(table, table.columns[found["time"]]) if at is None else np.full(len(covered), at),
        covered,
        {name: tuple(levels[name].called(text) for text in table.texts(i)) for name, i in labels.items()},
        columns,
        tuple(cell.row for cell in table.columns[found[required[0]]]),
        skipped,
        _in_percent(table, found),
    )


def _in_percent(table: Table, found: Mapping[str, int]) -> tuple[str, ...]:
    if "value" not in found or not _PERCENT.search(meaning(table.headings[found["value"]])):
        return ()
    ends = (name for name in ("value", "low", "high") if name in found)
    return tuple(name for name in ends if not any(map(is_percentage, table.texts(found[name]))))


def _headings(name: str) -> tuple[str, ...]:
    return _HEADINGS.get(name, (meaning(name),))


def _long(table: Table, levels: Mapping[str, Levels], known: Sequence[str]) -> Table:
    """The table with a row for each observation, if it has years or levels along the top."""
    if long := with_years_down(table, known):
        table.grid.source.without("with years along the top", "column", "value")
        return long
    if all(_column(table, name) is None for name in ("value", "positive")):
        return with_levels_down(table, levels.values()) or table
    return table


def _column(table: Table, name: str) -> int | None:
    """The column that a key gives, or that has one of the usual headings, perhaps with a sign for percent."""
    given = table.grid.source.column(name)
    if given is not None and not (
        name == "time" and table.along_the_top is not None and table.position(given) is None
    ):
        return table.find(given)
    bare = [_PERCENT.sub("", meaning(heading)).strip() or "percent" for heading in table.headings]
    for word in _headings(name):
        if table.headed([word]) is not None:
            return table.find(word)
        if word in bare:
            return bare.index(word)
    return None


def _completed(
    table: Table, found: dict[str, int], required: Sequence[str], labels: Collection[int]
) -> Table:
    """Add to ``found`` the columns that go by other headings, or share a cell. Raise if one is absent."""
    spare = [
        i for i in range(len(table.columns)) if i not in (*found.values(), *labels) and table.headings[i]
    ]
    if "value" in required and "value" not in found:
        numeric = [i for i in spare if any(is_number(_parts(text)[0]) for text in table.texts(i))]
        if len(numeric) == 1 and meaning(table.headings[numeric[0]]) not in LABEL_HEADINGS:
            found["value"] = numeric[0]
    if "positive" in required and "positive" not in found:
        shares = [
            i for i in spare if any(word in meaning(table.headings[i]) for word in (*_SHARE_HEADINGS, "%"))
        ]
        share = _column(table, "value")
        if share is not None or len(shares) == 1:
            found["positive"] = shares[0] if share is None else share
    if absent := [name for name in required if name not in found]:
        raise table.lacks(absent)
    cells = table.columns[found["value"]] if "value" in found else []
    if any(_parts(cell.text)[1] for cell in cells):
        columns = [[cell._replace(text=_parts(cell.text)[part]) for cell in cells] for part in range(3)]
        ends = {name: len(table.columns) + part for part, name in enumerate(("value", "low", "high"))}
        headings = [*table.headings, *[table.headings[found["value"]]] * 3]
        found.update(ends | {name: found[name] for name in ("low", "high") if name in found})
        return replace(table, headings=headings, columns=[*table.columns, *columns])
    return table


def _parts(text: str) -> tuple[str, ...]:
    """The estimate and the ends of its interval, from a cell such as ``1200 [900 - 1500]``."""
    match = _INTERVAL.fullmatch(text)
    return match.groups() if match else (text, "", "")


def _without_gaps(table: Table, needed: Mapping[str, int]) -> tuple[Table, tuple[int, ...]]:
    """The table less the rows that lack something ``needed``, and their numbers in the file."""
    gaps = {name: [is_missing(text) for text in table.texts(index)] for name, index in needed.items()}
    lacking = np.any(list(gaps.values()), axis=0)
    if lacking.all():
        name = next(name for name in gaps if gaps[name][0])
        raise table.grid.source.error(f"every row has a gap, and is skipped; {name} must be a number")
    cells = table.columns[next(iter(needed.values()))]
    skipped = sorted({cells[row].row for row in np.flatnonzero(lacking).tolist()})
    return table.keeping(np.flatnonzero(~lacking).tolist()), tuple(skipped)


def _within_the_scenario(table: Table, covered: Bools, values: int) -> tuple[Table, Bools]:
    source, kept = table.grid.source, covered.any(axis=1)
    if not kept.any() or not (kept.all() or source.get("subset")):
        row = table.columns[values][int(kept.argmin())].row
        raise source.error(
            "no group of the scenario has these levels; correct or remove the row", f"row {row}"
        )
    return table.keeping(np.flatnonzero(kept).tolist()), covered[kept]


def _numbers(table: Table, index: int, whole: bool) -> Floats:
    cells = table.columns[index]
    filled = [row for row, cell in enumerate(cells) if not is_missing(cell.text)]
    values = np.full(len(cells), np.nan)
    values[filled] = table.grid.numbers(
        [cells[row] for row in filled], whole=whole and not _is_share(table, index)
    )
    if np.isinf(values).any():
        raise table.grid.source.error(
            "the number is too large; correct it", cells[int(np.isinf(values).argmax())].place
        )
    return values


def _is_share(table: Table, index: int) -> bool:
    """Whether a column's heading, or the key that named it, says that it holds no counts."""
    heading = meaning(table.headings[index])
    words = any(word in heading for word in _SHARE_HEADINGS) or _PERCENT.search(heading) is not None
    return words or ("positive" in table.grid.source.accepted and index == _column(table, "value"))


def _positives(table: Table, index: int, values: Floats, tested: Floats) -> Floats:
    """Counts of positives, from counts, percentages or shares."""
    source, cells = table.grid.source, table.columns[index]
    marked = np.array([is_percentage(cell.text) for cell in cells])
    if _PERCENT.search(meaning(table.headings[index])):
        values = np.where(marked, values, values / 100)
    elif not _is_share(table, index) and not marked.any():
        if values.max() <= 1 and (values % 1).any():
            raise source.error(
                f'{table.place(index)} holds shares; give numbers of people, or head the column "value"'
            )
        return values
    elif marked.any() and (bare := ~marked & (values != 0)).any():
        cell = cells[int(bare.argmax())]
        raise source.error(f"{cell.text} stands among percentages; add its % sign", cell.place)
    if (wrong := (values < 0) | (values > 1)).any():
        cell = cells[int(wrong.argmax())]
        cure = "correct it" if marked.any() else "if these are percentages, add (%) to the heading"
        raise source.error(f"{cell.text} is no share of those tested; {cure}", cell.place)
    source.note(f"{table.place(index)} holds shares of those tested, rounded to whole people")
    return np.round(values * tested)


def _times(table: Table, cells: Sequence[Cell]) -> Floats:
    for cell in cells:
        if not is_number(cell.text) and meaning(cell.text) != EQUILIBRIUM:
            raise table.grid.source.error(
                f"time must be a number or {EQUILIBRIUM!r}; got {cell.text!r}", cell.place
            )
    numbers = iter(table.grid.numbers([cell for cell in cells if is_number(cell.text)]))
    return np.array([next(numbers) if is_number(cell.text) else math.inf for cell in cells])
