"""The columns of a table that hold the levels of a scenario's dimensions, and their labels."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Protocol

import numpy as np

from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import GROUP, Dimensions
from stimix.errors import Problem, ScenarioError
from stimix.plumbing.arrays import Bools
from stimix.tables.dates import time_in
from stimix.tables.grid import Cell
from stimix.tables.joined import split
from stimix.tables.labels import NAME_HEADINGS, is_date, meaning, year_in
from stimix.tables.levels import Levels, span
from stimix.tables.source import Source
from stimix.tables.table import Table


class WithDimensions(Protocol):
    """What a reader by level needs to know of the scenario that names a file."""

    @property
    def folder(self) -> Path: ...

    @property
    def dimensions(self) -> Dimensions: ...

    @property
    def calendar(self) -> Calendar: ...


def levels_of(dimensions: Dimensions) -> dict[str, Levels]:
    """Each dimension's levels, to look labels up in."""
    return {name: Levels(name, each) for name, each in dimensions.levels.items()}


def level_columns(
    table: Table, levels: Mapping[str, Levels], taken: Collection[int | None]
) -> dict[str, int]:
    """Each dimension's column, if it has one: given by a key, headed with its name, or holding its levels."""
    source = table.source
    found = {name: table.find(given) for name in levels if (given := source.column(name))}
    for name in levels.keys() - found.keys() - {GROUP}:
        if (index := table.position(name)) is not None and index not in (*taken, *found.values()):
            found[name] = index
    free = table.others(*taken, *found.values())
    claims = [
        (claim, name, index)
        for name in levels
        for index in free
        if name not in found and (claim := _claim(table, levels[name], index))
    ]
    for claim, name, index in sorted(claims, key=lambda each: each[0], reverse=True):
        if name in found or index in found.values():
            continue
        for other_claim, other, place in claims:
            open_ = (other == name and place not in found.values()) or (place == index and other not in found)
            same = table.texts(place) == table.texts(index) and (other == name or GROUP in (name, other))
            if open_ and other_claim == claim and not same:
                raise source.error(
                    f"cannot tell whether {table.place(index)} holds the {name}, or {table.place(place)} "
                    f"the {other}; head each column with the name of its dimension"
                )
        found[name] = index
    # A column that is headed as the groups' is theirs, so that labels which fit nothing are reported.
    index = table.headed([GROUP] if found else NAME_HEADINGS)
    if GROUP not in found and index is not None and index in free and index not in found.values():
        # Unless all rows are of one age band, or of one label that where asks for: that is the population.
        first, *others = set(table.texts(index))
        if others or not (index in table.chosen_by() or (span(first) and not levels[GROUP].banded)):
            found[GROUP] = index
    return {name: found[name] for name in levels if name in found}


def _claim(table: Table, levels: Levels, index: int) -> tuple[bool, bool] | None:
    """Whether a column's heading suits the dimension and all its labels fit, or None if most do not."""
    heading = meaning(table.headings[index])
    suits = heading in NAME_HEADINGS if levels.what == GROUP else meaning(levels.what) in heading.split()
    if not (suits or table.holds_text(index)):
        return None
    texts = [text for text in set(table.texts(index)) if not levels.is_total(text)]
    fitting = sum(map(levels.fits, texts))
    return (suits, fitting == len(texts)) if fitting else None


def refuse_unread_levels(
    table: Table, levels: Mapping[str, Levels], labels: Mapping[str, int], read: Collection[int]
) -> None:
    """Raise if a spare column holds codes that may be a dimension's levels."""
    unread = [name for name in levels if name not in labels and GROUP not in labels]
    for index, name in product(table.others(*read), unread):
        if not table.is_row_names(index) and all(map(levels[name].find, table.texts(index))):
            raise table.source.error(
                f'{table.place(index)} may hold the {name}; head it "{name}", '
                'or add a column "group" that says whom each row covers'
            )


def warn_of_the_heading(
    table: Table, levels: Mapping[str, Levels], labels: Mapping[str, int], index: int, key: str
) -> None:
    """Warn if the heading of the values names a part of the year, or levels that no column gives."""
    if table.source.get(key) is not None:
        return
    cure = f"or give {key} = {table.called(index)} to read it as it is"
    if parts := [piece for piece in time_in(table.headings[index])[0] if not year_in(piece)]:
        table.source.warn(f"{parts[0]!r} in {table.called(index)} is not read; put it in the times, {cure}")
    unread = [each for name, each in levels.items() if name not in (*labels, GROUP) and GROUP not in labels]
    for name, label in split(table.headings[index], unread).labels.items():
        with suppress(ScenarioError):  # a band that cuts through a level
            if len(levels[name].covered(label)) == len(levels[name].names):
                continue
        table.source.warn(
            f"{label!r} is in {table.called(index)}, whose rows cover every {name}; add that column, {cure}"
        )


def members(table: Table, index: int, levels: Levels, own: Collection[str], *, exactly: bool) -> Bools:
    """For each row, which of the ``own`` levels its label covers. Every faulty label is reported at once."""
    masks: dict[str, Bools] = {}
    problems: list[Problem] = []
    for cell in table.columns[index]:
        if cell.text not in masks:
            covered: tuple[str, ...] = ()
            try:
                covered = _covered(table.source, levels, cell, exactly)
            except ScenarioError as error:
                problems += table.source.error(str(error), cell.place).problems
            masks[cell.text] = np.isin(list(own), covered)
    if problems:
        raise ScenarioError(problems[:10])
    return np.array([masks[text] for text in table.texts(index)])


def _covered(source: Source, levels: Levels, cell: Cell, exactly: bool) -> tuple[str, ...]:
    if not cell.text:
        raise ScenarioError(f"the cell is empty; give the {levels.what}, or all")
    try:
        covered = levels.covered(cell.text, exactly=exactly)
    except ScenarioError:
        if exactly and source.get("subset"):  # data on other people than the scenario's
            return ()
        raise
    if not covered and (is_date(cell.text) or not source.get("subset")):
        cure = ". If the scenario has no use for such rows, give subset = true"
        offered = "subset" in source.accepted and not is_date(cell.text)
        raise ScenarioError(levels.complaint(cell.text) + cure * offered)
    if len(covered) > 1 and not levels.is_total(cell.text):
        source.note(
            f"{levels.what} {cell.text!r} {'pools' if exactly else 'serves each of'} {', '.join(covered)}"
        )
    return covered
