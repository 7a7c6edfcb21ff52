"""Rows that are taken together: narrow bands that add up to a level, and rows whose labels nothing reads."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

from stimix.errors import listing
from stimix.plumbing.arrays import Bools
from stimix.tables.cells import Stored, is_number, is_text, is_withheld, readings
from stimix.tables.dates import is_dated
from stimix.tables.labels import LABEL_HEADINGS, REMARKS, meaning
from stimix.tables.levels import Levels, span
from stimix.tables.table import Table
from stimix.tables.times import Time

_OLDEST = 100
"""Bands that leave out only people this old fill a level that has no upper end."""


def keys_of(table: Table, columns: Sequence[int]) -> list[tuple[str, ...]]:
    """For each row, what it holds in these columns."""
    return [
        tuple(meaning(table.columns[i][row].text) for i in columns) for row in range(len(table.columns[0]))
    ]


def _differing(table: Table, index: int, keys: Sequence[Hashable]) -> tuple[int, int] | None:
    """The first two rows that have the same key but differ in a column, if any."""
    first: dict[Hashable, int] = {}
    texts = list(map(meaning, table.texts(index)))
    for row, key in enumerate(keys):
        if texts[first.setdefault(key, row)] != texts[row]:
            return first[key], row
    return None


def refuse_false_repeats(table: Table, telling: Sequence[int], read: Collection[int]) -> None:
    """Raise if rows that are alike in the ``telling`` columns differ in a label. Data may truly repeat.

    Whole numbers may be codes or amounts, and so get a warning. So do labels that ``where`` lists.
    """
    source, keys, listed = table.grid.source, keys_of(table, telling), table.chosen_by()
    spare = [i for i in range(len(table.columns)) if i not in read and not table.is_row_numbers(i)]
    for index in sorted(spare, key=lambda i: (i not in listed, not table.holds_text(i))):
        if not (rows := _differing(table, index, keys)):
            continue
        first, other = (table.columns[index][row] for row in rows)
        fault = f"the scenario does not tell {first.text!r} from {other.text!r}"
        cure = f'choose rows, as in where = {{ {table.called(index)} = "{first.text}" }}'
        labels = table.holds_text(index) or meaning(table.headings[index]) in LABEL_HEADINGS
        if labels and index not in listed:
            raise source.error(
                f'{fault}; {cure}, or add a column "group" that says whom each covers', other.place
            )
        if labels or all(readings(cell.text).get(".", 0.0).is_integer() for cell in (first, other)):
            source.warn(
                f"{fault}, and takes the rows as repeats, which are not added up; {cure}", other.place
            )
            keys = [(*key, text) for key, text in zip(keys, table.texts(index), strict=True)]


def mention_unread_labels(table: Table, keys: Sequence[Hashable], read: Collection[int | None]) -> None:
    """Warn if rows with the same key, which make one series or one sum, differ in a column of labels."""
    source, listed = table.grid.source, table.chosen_by()
    keys = list(zip(keys, keys_of(table, [i for i in listed if table.holds_text(i)]), strict=True))
    for index, heading in enumerate(table.headings):
        texts = list(dict.fromkeys(table.texts(index)))
        words = [
            text
            for text in texts
            if is_text(text) and not (span(text) or is_dated(text) or is_withheld(text))
        ]
        if index in (*read, *listed) or len(words) < 2 or any(map(is_number, texts)):
            continue
        if (rows := _differing(table, index, keys)) and not REMARKS.search(meaning(heading)):
            first, other = (table.columns[index][row] for row in rows)
            source.warn(
                f"rows with {first.text!r} and {other.text!r} are taken together, as nothing reads "
                f"{table.place(index)}; list those that belong together, as in "
                f'where = {{ {table.called(index)} = ["{first.text}", "{other.text}"] }}',
                other.place,
            )
            keys = list(zip(keys, table.texts(index), strict=True))
        else:
            source.note(f"nothing reads {table.place(index)}, which holds {listing(words)}")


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
        source, first = table.grid.source, cells[min(spare)]
        if not dated:
            source.warn(
                f"{first.text!r} stands beside all its parts, so the same people count twice; remove such "
                "totals, leave them out with where, or give them a data set of their own",
                first.place,
            )
            return set()
        source.note(f"passed over each total whose parts are all there, such as that of {first.place}")
    return spare


def added_up(
    table: Table, levels: Levels, index: int, counts: Sequence[int], telling: Sequence[int]
) -> Table:
    """The table with one row in place of those whose bands, in a column, are parts of one of the levels.

    ``counts`` are the columns to add. Rows that differ in the other ``telling`` columns stay apart.
    """
    cells, others = table.columns[index], keys_of(table, [i for i in telling if i != index])
    around = {text: levels.around(text) for text in set(table.texts(index))}
    if not any(around.values()):
        return table
    wholes = {(levels.find(cell.text), other) for cell, other in zip(cells, others, strict=True)}
    keys = [(around[cell.text], other) for cell, other in zip(cells, others, strict=True)]
    parts: dict[tuple[str, Hashable], list[int]] = {}
    for row, key in enumerate(keys):
        if key[0] and key not in wholes:
            parts.setdefault(key, []).append(row)
    columns = [list(column) for column in table.columns]
    for (level, _), rows in parts.items():
        _refuse_gaps_and_overlaps(table, levels, level, index, rows, (*telling, *counts))
        columns[index][rows[0]] = cells[rows[0]]._replace(text=level)
        for column in counts:
            terms = [table.columns[column][row] for row in rows]
            gaps = [cell for cell in terms if table.grid.is_gap(cell.text)]
            total = [] if gaps else table.grid.numbers(terms, whole=True)
            columns[column][rows[0]] = (
                gaps[0] if gaps else terms[0]._replace(text=Stored(repr(math.fsum(total))))
            )
        table.grid.source.note(f"the rows within {levels.what} {level!r} are added up")
    summed = [row for rows in parts.values() for row in rows]
    if summed:
        mention_unread_labels(
            table.keeping(summed), [keys[row] for row in summed], (index, *telling, *counts)
        )
    firsts = {rows[0] for rows in parts.values()}
    longer = replace(table, columns=columns, merged=table.merged | {cells[row].row for row in summed})
    return longer.keeping([row for row, key in enumerate(keys) if not key[0] or row in firsts])


def _refuse_gaps_and_overlaps(
    table: Table, levels: Levels, level: str, index: int, rows: Sequence[int], read: Sequence[int]
) -> None:
    source, cells = table.grid.source, table.columns[index]
    rows = sorted(rows, key=lambda row: levels.edges(cells[row].text))
    reached, end = levels.edges(level)
    for before, row in zip([rows[0], *rows], rows, strict=False):
        start, stop = levels.edges(cells[row].text)
        if start < reached:
            cure = table.repeat_cure(before, row, (index, *read))
            raise source.error(f"counts the same people as row {cells[before].row}; {cure}", cells[row].place)
        if start > reached:
            break
        reached = stop
    if reached < end and not (reached == stop >= _OLDEST):
        raise source.error(
            f"{cells[rows[0]].text!r} covers only part of the {levels.what} {level!r}, and no row has "
            f"{reached:g}; add the rest, or use bands that end where these do: {listing(levels.names)}",
            cells[rows[0]].place,
        )
