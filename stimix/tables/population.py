"""Making out a population from a table alone: its groups or dimensions, and their sizes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

from stimix.basics.dimensions import GROUP
from stimix.tables.by_group import group_table, name_column, names_in
from stimix.tables.cells import is_number
from stimix.tables.labels import ACTIVITY_HEADINGS, LABEL_HEADINGS, SIZE_HEADINGS, TIME_HEADINGS, meaning
from stimix.tables.levels import Levels, span
from stimix.tables.repeats import one_row_each, repeats
from stimix.tables.source import Source
from stimix.tables.table import Table
from stimix.tables.totals import adds_up, without_totals
from stimix.tables.wide import with_levels_down

_SEX_HEADINGS = ("sex", "gender")
_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Population:
    """A table with a row for each group, and what its columns hold."""

    table: Table
    labels: Sequence[int]
    """The column of names, or one for each dimension, or none."""
    size: int
    sex: int | None
    activity: int | None

    def levels(self, index: int) -> list[str]:
        """The different labels in a column, in their order there. Bands come in rising order."""
        found = list({meaning(name): name for name in reversed(names_in(self.table, index))}.values())
        order = list(map(meaning, names_in(self.table, index)))
        found.sort(key=lambda name: order.index(meaning(name)))
        return sorted(found, key=lambda name: span(name) or ()) if all(map(span, found)) else found

    def rows(self) -> dict[tuple[str, ...], int | None]:
        """Every combination of the levels, the first column varying slowest, and its row if it has one."""
        labels = zip(*(map(meaning, names_in(self.table, index)) for index in self.labels), strict=True)
        row_of = {each: row for row, each in enumerate(labels)}
        every = product(*map(self.levels, self.labels))
        return {levels: row_of.get(tuple(map(meaning, levels))) for levels in every}

    def dimensions(self, reserved: Sequence[str]) -> Mapping[str, int]:
        """A name for each column of labels, after its heading, that a formula can use."""
        names: dict[str, int] = {}
        for number, index in enumerate(self.labels, start=1):
            name = re.sub(r"\W+", "_", meaning(self.table.headings[index])).strip("_")
            name = "sex" if index == self.sex else name.removesuffix("_group").removesuffix("_band")
            name = "subgroup" if name == GROUP else name
            usable = name.isidentifier() and name not in (*names, *reserved)
            names[name if usable else f"dimension_{number}"] = index
        return names


def read_population(source: Source) -> Population:
    """Find the columns by their headings, and by which of them tell the rows apart."""
    table = group_table(source)
    if source.get("column") is None and table.headed(SIZE_HEADINGS) is None:
        longer = with_levels_down(table, {"sex": Levels("sex", ["women", "men"])})
        table = longer if longer.beneath == ("value",) else table
    sex, activity, size = map(table.headed, (_SEX_HEADINGS, ACTIVITY_HEADINGS, SIZE_HEADINGS))
    if source.get("column") is not None:
        size = table.find(source.get("column"))
    elif table.beneath:
        size = len(table.columns) - 1
    labels = _label_columns(table, (activity, size))
    table = without_totals(table, labels)
    spare = table.others(*labels, sex, activity)
    numeric = [index for index in spare if not (table.holds_text(index) or table.is_row_names(index))]
    size = table.choose("column", numeric) if size is None else size
    if labels:
        keys, names = table.meanings(labels), table.texts(labels[0])
        one_row_each(table, keys, (*labels, size), lambda key: repr(names[keys.index(key)]))
    for row in (0, -1):
        if len(labels) == 1 and table.height > 2 and adds_up(table, row, size):
            name = table.columns[labels[0]][row].text
            source.note(
                f"{name!r} is as large as the other groups together; if it is their total, remove its row"
            )
    return Population(table, labels, size, sex, activity)


def _label_columns(table: Table, values: Sequence[int | None]) -> list[int]:
    source = table.source
    if source.get("group") is not None:
        return [table.find(source.get("group"))]
    name = name_column(table)
    if len(table.columns) == 1:
        return [0] if table.holds_text(0) else []
    distinct = name not in values and _tell_apart(without_totals(table, [name]), [name])
    if not (distinct and table.holds_text(name)):
        by_codes = not distinct or table.is_row_names(name)
        if crossed := next(_crossings(table, values, by_codes), None):
            return crossed
    return [] if name in values else [name]


def _crossings(table: Table, values: Sequence[int | None], by_codes: bool) -> Iterator[list[int]]:
    """Columns that together tell the rows apart: words before codes, and the fewest first.

    If only times do, the columns that do so beside them, so that the user is asked to choose a time.
    """
    times = [index for index in [table.headed(TIME_HEADINGS)] if index is not None]
    sizes = {index: len(set(table.texts(index))) for index in range(len(table.columns))}
    varying = [i for i, size in sizes.items() if 1 < size < table.height and i not in (*values, *times)]
    words = [i for i in varying if table.holds_text(i) or meaning(table.headings[i]) in LABEL_HEADINGS]
    codes = [i for i in varying if i in words or all(is_number(t) and span(t) for t in table.texts(i))]
    for beside, candidates in product(([], times), [words, codes][: 1 + by_codes]):
        for count in range(2 - len(beside), 6):
            for chosen in combinations(candidates[:_MOST_CANDIDATES], count):
                columns = [*chosen, *beside]
                complete = math.prod(sizes[index] for index in columns) == table.height
                if (complete or set(chosen) <= set(words)) and _tell_apart(table, columns):
                    yield list(chosen)


def _tell_apart(table: Table, labels: Sequence[int]) -> bool:
    """Whether no two rows have the same labels."""
    return not any(repeats(table.meanings(labels)))
