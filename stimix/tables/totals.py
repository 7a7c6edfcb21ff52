"""Rows that are totals of other rows, and would count their people twice."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from stimix.plumbing.arrays import Bools
from stimix.tables.cells import readings
from stimix.tables.labels import is_total, meaning
from stimix.tables.levels import Levels, span
from stimix.tables.table import Table
from stimix.tables.times import Time


def is_total_row(table: Table, row: int, labels: int) -> bool:
    """Whether a row's label says that it is a total, or hints at it and its numbers bear that out."""
    label = table.columns[labels][row].text
    if is_total(label) or not meaning(label).startswith(("total", "all ", "both")):
        return is_total(label)
    return any(adds_up(table, row, index) for index in table.others(labels))


def adds_up(table: Table, row: int, index: int) -> bool:
    """Whether a cell is the sum of two or more others, which are the rest of its column."""
    for mark in ".,":
        numbers = [readings(text).get(mark, math.nan) for text in table.texts(index)]
        if len(numbers) > 2 and numbers[row] and math.isclose(2 * numbers[row], sum(numbers), rel_tol=1e-4):
            return True
    return False


def without_totals(table: Table, labels: Sequence[int]) -> Table:
    """The table less its rows of totals, where the groups are not yet known."""
    rows = range(table.height)
    kept = [row for row in rows if not any(is_total_row(table, row, index) for index in labels)] or list(rows)
    for cell in (table.columns[index][row] for index in labels for row in kept):
        if len(kept) > 1 and {"total", "subtotal"} & set(meaning(cell.text).replace(",", " ").split()):
            raise table.source.error(
                f"{cell.text!r} could be a total or a group; remove the row, or rename the group", cell.place
            )
    for index in labels:
        _refuse_a_band_of_bands(table.keeping(kept), index)
    return table.keeping(kept)


def _refuse_a_band_of_bands(table: Table, index: int) -> None:
    bands = {band: cell for cell in table.columns[index] if (band := span(cell.text))}
    for (first, last), cell in bands.items():
        if sum(first <= a and b <= last for a, b in bands) > 2:
            raise table.source.error(
                f"{cell.text!r} covers other rows, whose people would count twice; remove it or them",
                cell.place,
            )


def with_totals_filled(table: Table, labels: Collection[int]) -> Table:
    """The table with "all" in the empty labels that follow a total, as in the row ``Total,,600``."""
    columns = list(table.columns)
    for left, index in pairwise(sorted(labels)):
        columns[index] = [
            cell._replace(text="all") if not cell.text and is_total(before.text) else cell
            for before, cell in zip(columns[left], columns[index], strict=True)
        ]
    return replace(table, columns=columns)


def spare_totals(
    table: Table,
    labels: Mapping[Levels, int],
    covered: Bools,
    when: Mapping[str, Sequence[Time]],
    dated: bool,
) -> set[int]:
    """The rows to pass over, as totals whose parts are all there for the same time.

    Unless the rows are ``dated``, by the calendar or by covers, such totals stay and get a warning.
    """
    cells = {
        row: cell
        for levels, index in labels.items()
        for row, cell in enumerate(table.columns[index])
        if levels.is_total(cell.text)
    }
    times = [tuple(column[row].written for column in when.values()) for row in range(len(covered))]
    alike: dict[Hashable, list[int]] = {}
    for row, time in enumerate(times):
        alike.setdefault(time, []).append(row)
    spare = set()
    for row in cells:
        others, whole = covered[alike[times[row]]], covered[row]
        parts = others[(others <= whole).all(axis=1) & (others != whole).any(axis=1)]
        if (parts.any(axis=0) == whole).all():
            spare.add(row)
    if spare:
        source, first = table.source, cells[min(spare)]
        if not dated:
            source.warn(
                f"{first.text!r} stands beside all its parts, so the same people count twice; remove such "
                "totals, leave them out with where, or give them a data set of their own",
                first.place,
            )
            return set()
        source.note(f"passed over each total whose parts are all there, such as that of {first.place}")
    return spare
