"""Rows for the same people and time, and labels that nothing reads but that tell such rows apart."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

from stimix.errors import listing
from stimix.tables.cells import is_number, is_text, is_withheld, readings
from stimix.tables.dates import is_dated
from stimix.tables.grid import Cell
from stimix.tables.labels import LABEL_HEADINGS, REMARKS, meaning
from stimix.tables.levels import span
from stimix.tables.table import Table

Key = TypeVar("Key", bound=Hashable)


def repeats(keys: Iterable[Hashable]) -> Iterator[tuple[int, int]]:
    """For each row whose key an earlier one has: the first row with that key, and itself."""
    first: dict[Hashable, int] = {}
    for row, key in enumerate(keys):
        if first.setdefault(key, row) != row:
            yield first[key], row


def repeat_cure(table: Table, first: int, second: int, read: Iterable[int]) -> str:
    """What to do about two rows that give the same thing in the columns that are ``read``."""
    for index in sorted(table.others(*read), key=lambda i: not table.holds_text(i)):
        cells = table.columns[index]
        if not table.is_row_numbers(index) and cells[first].text != cells[second].text:
            example = f'{table.called(index)} = "{cells[first].text}"'
            return f"remove one, or choose rows, as in where = {{ {example} }}"
    return "remove one"


def one_row_each(
    table: Table, keys: Iterable[Key | None], read: Sequence[int], called: Callable[[Key], str]
) -> dict[Key, int]:
    """The row of each key, such as a group or a time. A row whose key is None is passed over.

    A repeat is an error, which points at the first column that is ``read``. ``called`` names its key.
    """
    rows: dict[Key, int] = {}
    cells = table.columns[read[0]]
    for row, key in enumerate(keys):
        if key is not None and (first := rows.setdefault(key, row)) != row:
            fault = f"{called(key)} is also in row {cells[first].row}"
            raise table.source.error(f"{fault}; {repeat_cure(table, first, row, read)}", cells[row].place)
    return rows


def _differing(table: Table, index: int, keys: Sequence[Hashable]) -> tuple[Cell, Cell] | None:
    """The first two cells of a column that differ, although their rows have the same key."""
    cells = table.columns[index]
    pairs = ((cells[first], cells[row]) for first, row in repeats(keys))
    return next(((a, b) for a, b in pairs if meaning(a.text) != meaning(b.text)), None)


def refuse_false_repeats(table: Table, telling: Sequence[int], read: Collection[int]) -> None:
    """Raise if rows that are alike in the ``telling`` columns differ in a label. Data may truly repeat.

    Whole numbers may be codes or amounts, and so get a warning. So do labels that ``where`` lists.
    """
    source, keys, listed = table.source, table.meanings(telling), table.chosen_by()
    spare = [index for index in table.others(*read) if not table.is_row_numbers(index)]
    for index in sorted(spare, key=lambda i: (i not in listed, not table.holds_text(i))):
        if not (pair := _differing(table, index, keys)):
            continue
        first, other = pair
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
    source, listed = table.source, table.chosen_by()
    keys = list(zip(keys, table.meanings([i for i in listed if table.holds_text(i)]), strict=True))
    for index, heading in enumerate(table.headings):
        texts = list(dict.fromkeys(table.texts(index)))
        words = [
            text
            for text in texts
            if is_text(text) and not (span(text) or is_dated(text) or is_withheld(text))
        ]
        if index in (*read, *listed) or len(words) < 2 or any(map(is_number, texts)):
            continue
        if (pair := _differing(table, index, keys)) and not REMARKS.search(meaning(heading)):
            first, other = pair
            source.warn(
                f"rows with {first.text!r} and {other.text!r} are taken together, as nothing reads "
                f"{table.place(index)}; list those that belong together, as in "
                f'where = {{ {table.called(index)} = ["{first.text}", "{other.text}"] }}',
                other.place,
            )
            keys = list(zip(keys, table.texts(index), strict=True))
        else:
            source.note(f"nothing reads {table.place(index)}, which holds {listing(words)}")
