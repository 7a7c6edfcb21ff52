"""Labels that join the levels of several dimensions, such as ``population.male.15-19``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stimix.basics.dimensions import GROUP
from stimix.tables.dates import is_dated
from stimix.tables.labels import PERCENTAGE, REMARKS, meaning
from stimix.tables.levels import Levels, span
from stimix.tables.table import Table

_TOKEN = re.compile(rf"\[\d+, ?\w+[)\]]|[<>≥]=? ?\d+|{PERCENTAGE}|\d+%|\d+\+?|[^\W\d_]+\+?|%")
_IDLE = ("all", "total", "both", "sexes", "adults", "age", "ages", "aged", "years", "yrs")
_OLDEST = 120  # a higher number is a year, or as in "per 1000"
_LONGEST = 6  # tokens in one level


class Split(NamedTuple):
    """A label for each dimension that a text names, and its other words."""

    labels: Mapping[str, str]
    rest: str


def split(text: str, dimensions: Sequence[Levels]) -> Split:
    """Take a text apart. A lone word such as "low" or "2" is a level only beside its dimension's name.

    >>> split("population.male.15-19", [Levels("sex", ["f", "m"]), Levels("age", ["15-24", "25+"])])
    Split(labels={'sex': 'male', 'age': '15-19'}, rest='population')
    """
    tokens, labels, words = list(_TOKEN.finditer(text)), dict[str, str](), []
    while tokens:
        pieces = [text[tokens[0].start() : last.end()].replace(".", " ") for last in tokens[:_LONGEST]]
        owners = [_owner(piece, dimensions) for piece in pieces]
        last = max((n for n, owner in enumerate(owners) if owner and owner not in labels), default=None)
        if last is None:
            words.append(meaning(pieces[0]))
        else:
            labels[owners[last]] = pieces[last]
        del tokens[: (last or 0) + 1]
    if len(labels) == 1:
        ((name, label),) = labels.items()
        if not (name == "sex" or meaning(name) in words or (span(label) and not label.isdigit())):
            return Split({}, meaning(text))
    return Split(labels, " ".join(word for word in words if word not in (*_IDLE, *map(meaning, labels))))


def _owner(piece: str, dimensions: Sequence[Levels]) -> str:
    """The one dimension that has this level, or else that has bands if it is one. Empty if there is none."""
    owners = [each for each in dimensions if each.find(piece)]
    if not owners and (band := span(piece)) and band[0] <= _OLDEST:
        owners = [each for each in dimensions if each.banded]
    return owners[0].what if len(owners) == 1 else ""


def without_a_column(table: Table, levels: Mapping[str, Levels]) -> list[Levels]:
    """The dimensions that neither a key nor a heading gives a column."""
    source = table.source
    return [
        each
        for name, each in levels.items()
        if name != GROUP and table.position(name) is None and table.position(source.column(name)) is None
    ]


def with_labels_apart(table: Table, levels: Mapping[str, Levels], fewest: int) -> Table:
    """The table with a column for each dimension in place of one with ``fewest`` joined labels or more."""
    source, dimensions = table.source, without_a_column(table, levels)
    given = [table.position(source.column(name)) for name in levels]
    for index in range(len(table.columns) if len(dimensions) > 1 else 0):
        texts = dict.fromkeys(table.texts(index))
        if index in given or len(texts) < fewest or not table.holds_text(index):
            continue
        if REMARKS.search(meaning(table.headings[index])):
            continue
        if any(all(map(each.fits, texts)) for each in levels.values()):
            continue
        parts = {text: split(text, dimensions) for text in texts}
        model = max(parts, key=lambda text: len(parts[text].labels))
        if len(parts[model].labels) < 2 or is_dated(model):
            continue
        cells = table.columns[index]
        for cell in cells:
            if parts[cell.text].rest != parts[model].rest or not cell.text:
                raise source.error(
                    f"{cell.text!r} differs from {model!r} in more than its levels; "
                    f'correct it, or choose rows, as in where = {{ {table.called(index)} = ["{model}"] }}',
                    cell.place,
                )
        names = list(dict.fromkeys(name for part in parts.values() for name in part.labels))
        columns = [[c._replace(text=parts[c.text].labels.get(name, "all")) for c in cells] for name in names]
        source.note(f"{table.place(index)} gives the {' and '.join(names)}")
        return replace(
            table,
            headings=[*table.headings[:index], *names, *table.headings[index + 1 :]],
            columns=[*table.columns[:index], *columns, *table.columns[index + 1 :]],
        )
    return table
