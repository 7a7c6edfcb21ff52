"""Which row of a table is which group's. Whatever could be labels is matched, or the user is asked."""

from collections.abc import Sequence

from stimix.errors import nearest
from stimix.tables.cells import readings
from stimix.tables.grid import Cell
from stimix.tables.labels import (
    ACTIVITY_HEADINGS,
    LABEL_HEADINGS,
    NAME_HEADINGS,
    SIZE_HEADINGS,
    Names,
    is_date,
    is_total,
    meaning,
)
from stimix.tables.levels import span
from stimix.tables.repeats import one_row_each
from stimix.tables.source import Source
from stimix.tables.table import Table
from stimix.tables.totals import is_total_row

_AGES = 120
"""Whole numbers in a first column that lie no further apart could be ages or codes."""


def label_column(table: Table, names: Names, values: int | None) -> int | None:
    """The column to match to the groups, or None if the rows are to be taken in order."""
    source = table.source
    if source.get("by_position"):
        source.without("with by_position", "group", "subset")
        return None
    if source.get("group") is not None:
        return table.find(source.get("group"))
    others = table.others(values)
    if len(table.columns) == 1:
        return None
    ranks = {index: rank for index in others if (rank := _rank(table, names, index))}
    best = [index for index in ranks if ranks[index] == max(ranks.values())]
    rival = next((i for i in best if _groups(table, names, i) != _groups(table, names, best[0])), None)
    if rival is not None and (len(table.columns) > 2 or any(table.headings)):
        first, second = table.called(best[0]), table.called(rival)
        raise source.error(
            f"the columns {first} and {second} could each name the groups; choose one, as in group = {first}"
        )
    if not best:
        _refuse_crossed_codes(table, others)
    return best[0] if best else None


def _refuse_crossed_codes(table: Table, others: Sequence[int]) -> None:
    """Raise if columns of codes that repeat, as for age and for sex, together tell the rows apart."""
    count = table.height
    codes = [
        index
        for index in others
        if 1 < len(texts := set(table.texts(index))) < count
        and _could_be_codes(list(texts), True)
        and meaning(table.headings[index]) not in (*SIZE_HEADINGS, *ACTIVITY_HEADINGS)
    ]
    if codes and len(set(zip(*map(table.texts, codes), strict=True))) == count:
        raise table.source.error(
            f"the columns {' and '.join(map(table.called, codes))} may be codes for the groups; add a column "
            "of their names, or, to ignore the codes and take the groups in order, give by_position = true"
        )


def _groups(table: Table, names: Names, index: int) -> list[str | None]:
    return [names.find(text) for text in table.texts(index)]


def _rank(table: Table, names: Names, index: int) -> tuple[int, ...] | None:
    """How good a column's claim is to hold the labels, or None if it has none."""
    texts = [text for text in table.texts(index) if not names.is_total(text)]
    matches, words = names.count(texts), table.holds_text(index)
    complete = matches >= min(len(names.names), len(texts))
    heading = meaning(table.headings[index])
    named, quantity = heading in NAME_HEADINGS, heading in (*SIZE_HEADINGS, *ACTIVITY_HEADINGS)
    if table.is_row_numbers(index):
        return (matches, False, False, False) if complete else None
    leads = index == 0 or (index == 1 and table.is_row_names(0))
    if not (
        words
        or named
        or (heading in LABEL_HEADINGS and len(set(texts)) > 1 and all(map(span, texts)))
        or (not quantity and (complete or (leads and matches) or _could_be_codes(texts, leads)))
    ):
        return None
    # Rows that were picked from a data frame keep their old numbers, some of which may be names by chance.
    picked = table.is_row_names(index) and not words and matches < len(texts)
    return matches, named, not picked, words and not matches


def _could_be_codes(texts: Sequence[str], leads: bool) -> bool:
    """Whether the cells are different whole numbers: consecutive ones, or close ones in a first column."""
    numbers = {readings(text).get(".", 0.5) for text in texts}
    if len(numbers) < len(texts) or not texts or not all(number.is_integer() for number in numbers):
        return False
    return max(numbers) - min(numbers) <= (_AGES if leads else len(texts) - 1)


def rows_of_groups(table: Table, names: Names, labels: int | None, values: int) -> dict[str, int]:
    """Each group's row: by the column of ``labels``, or else in order. Rows of totals are passed over."""
    source = table.source
    if labels is None:
        words = next(filter(table.holds_text, table.others(values)), None)
        every = list(range(table.height))
        if words is not None and len(every) > len(names.names):
            every = [row for row in every if not is_total(table.columns[words][row].text)]
        if len(every) != len(names.names):
            raise source.error(
                f"has {len(every)} rows for {len(names.names)} groups; "
                "give one for each, or a column of their names"
            )
        return dict(zip(names.names, every, strict=True))
    texts = [text for text in table.texts(labels) if not names.is_total(text)]
    cells = table.columns[labels]

    def group(row: int) -> str | None:
        if names.find(cells[row].text) is None and texts and is_total_row(table, row, labels):
            return None
        return group_of(source, names, cells[row], texts)

    return one_row_each(table, map(group, range(table.height)), (labels, values), repr)


def group_of(source: Source, names: Names, cell: Cell, labels: Sequence[str]) -> str | None:
    """The group that one of the ``labels`` names, or None if the ``subset`` key leaves it out."""
    name = names.find(cell.text)
    if name is not None:
        return name
    if not cell.text:
        raise source.error("the cell is empty; name the group", cell.place)
    refuse_a_date(source, cell)
    if source.get("subset"):
        return None
    cure = ""
    if names.count(labels) == len(names.names) and "subset" in source.accepted:
        unless = "If it is no misspelling, leave" if nearest(cell.text, names.names) else "Leave"
        cure = f". {unless} out the file's other groups with subset = true"
    elif len(labels) == len(names.names) and "by_position" in source.accepted:
        cure = ". To ignore the labels and take the groups in order, give by_position = true"
    raise source.error(names.complaint(cell.text) + cure, cell.place)


def refuse_a_date(source: Source, cell: Cell) -> None:
    """Raise if a spreadsheet has turned a group's label into a date."""
    if is_date(cell.text):
        raise source.error(Names(()).complaint(cell.text), cell.place)
