"""The columns of numbers in a table of data: their usual headings, intervals, shares and percentages."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stimix.plumbing.arrays import Floats
from stimix.tables.cells import Stored, is_missing, is_number, is_percentage, percentages, with_interval
from stimix.tables.labels import LABEL_HEADINGS, TIME_HEADINGS, has_percent, meaning, without_percent
from stimix.tables.numbers import mixed_signs, read_numbers
from stimix.tables.percent import percent_sign, says_percent, sign_in_doubt
from stimix.tables.table import Table

_HEADINGS = {
    "time": TIME_HEADINGS,
    "value": ("value", "estimate", "obs value", "data value", "numvalue", "metric value"),
    "low": ("low", "lo", "lower", "lower bound", "lower estimate"),
    "high": ("high", "hi", "upper", "upper bound", "upper estimate"),
    "positive": ("positive", "positives"),
    "tested": ("tested", "sample size"),
}
_SHARES = re.compile(r"prevalence|positivity|proportion|\bshares?\b")
_OF_A_LIMIT = {"95", "95.0", "ci", "confidence", "interval", "limit", "bound"}


def headings_of(name: str) -> tuple[str, ...]:
    """Those under which a column is found without a key."""
    return _HEADINGS.get(name, (meaning(name),))


def column_of(table: Table, name: str) -> int | None:
    """The column that a key gives, or that has one of the usual headings, perhaps with a sign for percent."""
    if (given := table.given(name)) is not None:
        return given
    bare = [without_percent(heading) or "percent" for heading in table.headings]
    for word in headings_of(name):
        if table.headed([word]) is not None:
            return table.find(word)
        if word in bare:
            return bare.index(word)
    return None


def limits(table: Table) -> dict[str, int]:
    """The columns low and high, under a pair of headings such as ``Lower CI 95.0 limit``."""
    words = [set(re.findall(r"[a-z]+|[\d.]+", meaning(heading))) - _OF_A_LIMIT for heading in table.headings]
    if words.count({"lower"}) == words.count({"upper"}) == 1:
        return {"low": words.index({"lower"}), "high": words.index({"upper"})}
    return {}


def completed(table: Table, found: dict[str, int], required: Sequence[str], labels: Collection[int]) -> Table:
    """Add to ``found`` the columns that go by other headings, or share a cell. Raise if one is absent."""
    spare = [i for i in table.others(*found.values(), *labels, *table.times) if table.headings[i]]
    if "value" in required and "value" not in found:
        numeric = [i for i in spare if any(is_number(with_interval(text)[0]) for text in table.texts(i))]
        numeric = [index for index in numeric if index not in table.chosen_by()] or numeric
        if len(numeric) == 1 and meaning(table.headings[numeric[0]]) not in LABEL_HEADINGS:
            found["value"] = numeric[0]
    if "positive" in required and "positive" not in found:
        shares = [index for index in spare if _names_a_share(table.headings[index])]
        share = column_of(table, "value")
        if share is not None or len(shares) == 1:
            found["positive"] = shares[0] if share is None else share
    if absent := [name for name in required if name not in found]:
        raise table.lacks(absent)
    cells = table.columns[found["value"]] if "value" in found else []
    if any(with_interval(cell.text)[1] for cell in cells):
        columns = [
            [cell._replace(text=with_interval(cell.text)[part]) for cell in cells] for part in range(3)
        ]
        ends = {name: len(table.columns) + part for part, name in enumerate(("value", "low", "high"))}
        headings = [*table.headings, *[table.headings[found["value"]]] * 3]
        found.update(ends | {name: found[name] for name in ("low", "high") if name in found})
        return replace(table, headings=headings, columns=[*table.columns, *columns])
    return table


def in_percent(table: Table, found: Mapping[str, int]) -> tuple[tuple[str, ...], bool]:
    """Those of value, low and high that are bare percentages, and whether only a column of units says so."""
    if "value" not in found or not says_percent(table, found["value"]):
        return (), False
    by_unit = table.source.get("percent") is None and percent_sign(table, found["value"]) != found["value"]
    ends = [name for name in ("value", "low", "high") if name in found]
    return tuple(name for name in ends if not any(map(is_percentage, table.texts(found[name])))), by_unit


def numbers_in(table: Table, index: int, whole: bool) -> Floats:
    """A column's numbers, with NaN in its gaps."""
    cells = table.columns[index]
    if (fault := mixed_signs(cells)) and table.source.get("percent") is not False:
        if says_percent(table, index) or (whole and "positive" in table.source.accepted):
            raise table.source.error(*fault)
        table.source.warn(*fault)
    filled = [row for row, cell in enumerate(cells) if not is_missing(cell.text)]
    values = np.full(len(cells), np.nan)
    values[filled] = read_numbers(
        table.grid, [cells[row] for row in filled], whole=whole and not _is_share(table, index)
    )
    if np.isinf(values).any():
        raise table.source.error(
            "the number is too large; correct it", cells[int(np.isinf(values).argmax())].place
        )
    return values


def _names_a_share(heading: str) -> bool:
    return has_percent(heading) or _SHARES.search(meaning(heading)) is not None


def _is_share(table: Table, index: int) -> bool:
    """Whether a column's heading, or the key that named it, says that it holds no counts."""
    as_value = "positive" in table.source.accepted and index == column_of(table, "value")
    denied = table.source.get("percent") is False and sign_in_doubt(table.headings[index])
    return as_value or (_names_a_share(table.headings[index]) and not denied)


def holds_shares(table: Table, index: int) -> bool:
    """Whether anything says that a column holds no counts."""
    return (
        _is_share(table, index) or says_percent(table, index) or any(map(is_percentage, table.texts(index)))
    )


def positives(table: Table, index: int, values: Floats, tested: Floats) -> Floats:
    """Counts of positives, from counts, percentages or shares."""
    source, cells = table.source, table.columns[index]
    marked = np.array(percentages(table.texts(index)))
    share = _is_share(table, index)
    if says_percent(table, index) and (source.get("percent") or share):
        values = np.where(marked, values, values / 100)
    elif not share and not marked.any():
        if values.max() <= 1 and (values % 1).any():
            raise source.error(
                f'{table.place(index)} holds shares; give numbers of people, or head the column "value"'
            )
        return values
    if (wrong := (values < 0) | (values > 1)).any():
        cell = cells[int(wrong.argmax())]
        cure = (
            "correct it"
            if marked.any()
            else "if these are percentages, add (%) to the heading, or give percent = true"
        )
        raise source.error(f"{cell.text} is no share of those tested; {cure}", cell.place)
    source.note(f"{table.place(index)} holds shares of those tested, rounded to whole people")
    return np.round(values * tested)


def with_positives_counted(table: Table, index: int, tested: int, rows: Sequence[int]) -> Table:
    """The table with people in place of the shares in these rows, and with no number in the others."""
    filled = table.keeping(rows)
    counts = positives(filled, index, numbers_in(filled, index, True), numbers_in(filled, tested, True))
    texts = dict(zip(rows, map(Stored, counts), strict=True))
    columns = list(table.columns)
    columns[index] = [
        cell._replace(text=texts.get(row, "" if is_number(cell.text) else cell.text))
        for row, cell in enumerate(columns[index])
    ]
    source = replace(table.source, keys={**table.source.keys, "percent": False})
    return replace(table, grid=replace(table.grid, source=source), columns=columns)
