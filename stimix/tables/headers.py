"""Telling which row of a grid is the header."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from stimix.tables.cells import is_missing, is_number, is_text, is_withheld, mostly_text, with_interval
from stimix.tables.dates import is_dated
from stimix.tables.grid import Grid, Row
from stimix.tables.labels import Names, are_serial, meaning, year_in
from stimix.tables.margins import TOP

_UNITS = ("unit", "units")


def is_header(
    rows: Sequence[Sequence[str]], asked: Sequence[str], known: Sequence[str], names: Names | None
) -> bool:
    """Whether the first of the rows is a header. ``names`` is None where any word could name a group."""
    top, below = rows[0], rows[1] if len(rows) > 1 else [""] * len(rows[0])
    numbers = [text for text in top if is_number(text)]
    named = [text for text in top if names and is_text(text) and names.find(text)]
    captions = [text for text, under in zip(top, below, strict=True) if _is_caption(text, under)]
    if any(meaning(text.removeprefix("# ")) in known for text in top if text not in named):
        return True
    if asked and (not numbers or Names(asked).count(top) == len(set(asked))):
        return True
    if set(named) & set(top[:2]):
        return len(set(named) & set(captions)) > 1  # levels along the top, and no group's own row
    return (
        (bool(captions) and (not is_number(top[-1]) or not any(map(is_number, top[1:]))))
        or (not top[0] and are_serial(top[1:]))
        or _is_of_years(top, below, names)
    )


def _is_caption(text: str, under: str) -> bool:
    """Whether words stand above a number, or above a date or an interval without being one."""
    above, below = (is_dated(each) or is_number(with_interval(each)[0]) for each in (text, under))
    return is_text(text) and (is_number(under) or (below and not above))


def _is_of_years(top: Sequence[str], below: Sequence[str], names: Names | None) -> bool:
    """Whether a row's numbers are years. A group's sizes, or a year and its people, can look like that."""
    numbers = [text for text in top if is_number(text)]
    years = [float(year) for text in numbers if (year := year_in(text))]
    if not years or len(years) < len(numbers) or (names and any(map(names.find, top))):
        return False
    if len(years) > 2 and years[0] != years[1] and len({b - a for a, b in pairwise(years)}) == 1:
        return True
    no_group = names is not None or not top[0]
    return (
        no_group and not year_in(below[top.index(numbers[0])]) and (len(years) > 1 or not is_number(top[0]))
    )


def with_one_header(grid: Grid) -> Grid:
    """The grid with two rows of headings joined, where captions such as years each span the same headings."""
    for at, (upper, lower) in enumerate(pairwise(grid.rows[:TOP])):
        if any(is_number(text) and not year_in(text) for text in (*upper.cells, *lower.cells)):
            break
        repeated = {text for text, count in Counter(lower.filled).items() if count > 1}
        captions, headings, caption = [], [], ""
        for above, below in zip_longest(upper.cells, lower.cells, fillvalue=""):
            caption = above or (caption if below in repeated else "")
            captions += [caption] * (below in repeated)
            headings.append(f"{caption} {below}".strip() if caption != below else below)
        filled = list(filter(None, headings))
        if all(captions) and 1 < len(set(captions)) < len(captions) and len(set(filled)) == len(filled):
            grid.source.note(f"rows {upper.number} and {lower.number} make one header")
            return grid.keeping([*grid.rows[:at], Row(lower.number, headings), *grid.rows[at + 2 :]])
    return grid


def is_units(headings: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Whether the first cells of the columns are units: words above numbers, and nothing above labels."""
    if len(columns) < 2 or len(columns[0]) < 2 or not any(is_text(column[0]) for column in columns):
        return False
    for heading, (first, *rest) in zip(headings, columns, strict=True):
        unit = is_text(first) and not (
            is_withheld(first) or first[0].isdigit() or meaning(first) == "equilibrium"
        )
        above_numbers = any(map(is_number, rest)) and not mostly_text(rest)
        if not (
            is_missing(first) or first == heading or meaning(first) in _UNITS or (unit and above_numbers)
        ):
            return False
    return True


def header_row(grid: Grid, headings: Sequence[str], known: Sequence[str]) -> int | None:
    """The index of a row near the top that holds all these headings, or else several known ones."""
    wanted = Names(list({meaning(heading): heading for heading in headings}.values()))
    rows = [[cell.removeprefix("# ") for cell in row.filled] for row in grid.rows[:TOP]]
    found = [index for index, row in enumerate(rows) if headings and wanted.count(row) == len(wanted.names)]
    found = found or [index for index, row in enumerate(rows) if _known_headings(row, known) > 1]
    found = [index for index in found if not (index and _continues(grid.rows[index], grid.rows[index - 1]))]
    if found and _is_caption_of_years(rows[found[0] :], known):
        return found[0] + 1
    # A title may be the very word that heads a column.
    return next((index for index in found[:2] if len(rows[index]) > 1), found[0] if found else None)


def _is_caption_of_years(rows: Sequence[Sequence[str]], known: Sequence[str]) -> bool:
    """Whether the first row only has a word such as "Year" above the real header."""
    if len(rows) < 2 or any(map(is_number, rows[0])):
        return False
    return meaning(rows[1][0]) in known and sum(year_in(text) is not None for text in rows[1]) > 1


def _known_headings(row: Sequence[str], known: Sequence[str]) -> int:
    """How many a row has. Its years count as one."""
    return len(set(map(meaning, row)) & set(known)) + (sum(year_in(text) is not None for text in row) > 1)


def _continues(row: Row, above: Row) -> bool:
    """Whether a row with numbers belongs to the table that the row above is in, and so is no header."""
    if not any(map(is_number, row.filled)) or len(above.filled) < max(2, len(row.filled) - 1):
        return False
    dated = all(year_in(text) for text in row.filled if is_number(text)) and not is_number(row.cells[0])
    return any(map(is_number, above.filled)) or not dated
