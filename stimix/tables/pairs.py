"""A matrix in long form, with a row for each pair of groups."""

from itertools import combinations

from stimix.plumbing.limits import MAX_GROUPS
from stimix.tables.cells import is_text
from stimix.tables.grid import Cell, Grid
from stimix.tables.group_rows import group_of
from stimix.tables.labels import TIME_HEADINGS, Names, is_total, meaning
from stimix.tables.margins import without_notes, without_titles
from stimix.tables.percent import warn_of_percent
from stimix.tables.repeats import one_row_each
from stimix.tables.table import Table, read_table

LONG_KEYS = ("from", "to", "value", "where")
FROM_HEADINGS = ("from", "source", "origin", "row", "respondent", "participant", "ego", "age contactor")
TO_HEADINGS = ("to", "target", "destination", "column", "col", "partner", "contact", "alter")

Pairs = dict[tuple[str, str], Cell]


def is_long(grid: Grid) -> bool:
    """Whether the keys, the headings or the shape say that a matrix is in long form."""
    if any(grid.source.get(key) is not None for key in LONG_KEYS):
        return True
    rows = [row.filled for row in without_notes(without_titles(grid.rows))[:50]]
    top = {meaning(cell) for cell in rows[0]}
    if {"from", "to"} <= top:
        return True
    body = rows[1:] or rows
    side = [meaning(row[0]) for row in rows[1:] if not is_total(row[0])]
    if len(side) == len(set(side)) > 2 and set(side) <= top:
        return False
    if sum(sum(map(is_text, row)) >= 2 for row in body) > len(body) / 2:
        return True
    # With numbers for labels, only the shape tells.
    width = max(map(len, rows))
    return width >= 3 and len(rows) > width + (len({row[0] for row in rows}) == len(rows) or width > 3)


def long_table(grid: Grid, names: Names | None) -> tuple[Table, int, int]:
    """The table, and its columns of row labels and of column labels."""
    source = grid.source
    table = read_table(grid, [source.get(key) for key in ("from", "to", "value")], ("from", "to"), names)
    samples = [
        list(dict.fromkeys(table.texts(index)))[: 2 * MAX_GROUPS] for index in range(len(table.columns))
    ]
    labels = [set(map(meaning, sample)) for sample in samples]
    given = [table.given(key) for key in ("from", "to", "value")]
    free = [index for index in table.others(given[2]) if not table.is_row_numbers(index)]
    headed = {table.headed(FROM_HEADINGS), table.headed(TO_HEADINGS)}

    def fit(pair: tuple[int, int]) -> tuple[int, ...]:
        known = min(names.count(samples[index]) for index in pair) if names else 0
        shared, words = len(labels[pair[0]] & labels[pair[1]]), sum(map(table.holds_text, pair))
        return known, shared, len(headed & set(pair)), words, not table.is_row_names(pair[0])

    pairs = [pair for pair in combinations(free, 2) if set(given[:2]) - {None} <= set(pair)]
    if not pairs:
        raise source.error('needs two different columns of groups; name them, as in from = "a", to = "b"')
    fits = {pair: fit(pair) for pair in pairs}
    best = [pair for pair in pairs if fits[pair] == max(fits.values())]
    if len(best) > 1 and fits[best[0]][1]:
        # Columns of codes can hold the same numbers; those of the groups tell all the rows apart.
        counts = {pair: len(set(zip(*map(table.texts, pair), strict=True))) for pair in best}
        best = [pair for pair in best if counts[pair] == max(counts.values())]
        if len(best) > 1 and (any(table.headings) or len(free) > 3):
            first, second = map(table.called, best[0])
            raise source.error(
                f"more than two columns could name the groups; choose, as in from = {first}, to = {second}"
            )
    origin, target = best[0]
    if given[:2] == [None, None]:
        given = [table.headed(FROM_HEADINGS), table.headed(TO_HEADINGS)]
    return (table, target, origin) if given[0] == target or given[1] == origin else (table, origin, target)


def long_form(grid: Grid, names: Names) -> Pairs:
    """The value's cell for each pair of groups that has a row."""
    source = grid.source.without("on a table with a row for each pair", "by_position")
    table, origin, target = long_table(grid, names)
    spare = [index for index in table.others(origin, target) if not table.is_row_numbers(index)]
    # Under a header, a column with no heading holds the row names that R or pandas wrote.
    spare = [index for index in spare if table.headings[index]] or spare
    numeric = [index for index in spare if not table.holds_text(index)]
    numeric = [index for index in numeric if index != table.headed(TIME_HEADINGS)] or numeric
    headed = table.headed(("value",))
    value = table.choose("value", [headed] if headed in spare else numeric or spare)
    labels = list(dict.fromkeys([*table.texts(origin), *table.texts(target)]))

    def groups(row: int) -> tuple[str, str] | None:
        ends = table.columns[origin][row], table.columns[target][row]
        if any(names.is_total(cell.text) for cell in ends):
            return None
        a, b = (group_of(source, names, cell, labels) for cell in ends)
        return None if a is None or b is None else (a, b)

    pairs = map(groups, range(table.height))
    rows = one_row_each(table, pairs, (origin, target, value), lambda pair: " to ".join(map(repr, pair)))
    used = table.keeping(list(rows.values()))
    if "percent" in source.accepted:
        warn_of_percent(used, value)
    used.describe(table.reading({"values": value, "rows": origin, "columns": target}))
    return {pair: table.columns[value][row] for pair, row in rows.items()}
