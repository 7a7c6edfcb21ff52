"""Finding the table in a grid: its header and its columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from stimix.errors import ScenarioError, listing, nearest, shown, unknown
from stimix.tables.cells import mostly_text
from stimix.tables.grid import Cell, Grid
from stimix.tables.headers import header_row, is_header, is_units, with_one_header
from stimix.tables.labels import TIME_HEADINGS, Names, are_serial, has_percent, meaning
from stimix.tables.margins import TOP, rectangle, without_titles
from stimix.tables.source import Source
from stimix.tables.where import in_words, rows_where

_IN_PERCENT = " (%)"
_ROW_NAME_HEADINGS = ("", "unnamed: 0", "...1", "index", "row", "#")


@dataclass(frozen=True)
class Table:
    """Columns of equal length under their headings, which are empty if the file has no header."""

    grid: Grid
    headings: Sequence[str]
    columns: Sequence[Sequence[Cell]]
    top: int = 0
    """The number of the header's row."""
    turned: bool = False
    """Whether the columns are rows of the file."""
    beneath: tuple[str, ...] = ()
    """The headings of the columns whose cells stood beneath times or levels along the top."""
    times: tuple[int, ...] = ()
    """The column of times, once it is known, and then any others that say when."""
    waiting: tuple[str, ...] = ()
    """The keys of ``where`` that name a column which is yet to be made."""
    merged: frozenset[int] = frozenset()
    """The numbers of the file's rows that went into others."""

    @property
    def source(self) -> Source:
        """The file and its keys."""
        return self.grid.source

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    def others(self, *taken: int | None) -> list[int]:
        """The columns besides these."""
        return [index for index in range(len(self.columns)) if index not in taken]

    def meanings(self, columns: Collection[int]) -> list[tuple[str, ...]]:
        """For each row, the `meaning` of its cells in these columns."""
        return [tuple(meaning(self.columns[i][row].text) for i in columns) for row in range(self.height)]

    def texts(self, index: int) -> list[str]:
        """What a column holds."""
        return [cell.text for cell in self.columns[index]]

    def lengthened(self) -> list[int]:
        """The columns of values that stood beneath the top row. If one is plainly the value, only that."""
        found = [index for index, heading in enumerate(self.headings) if heading in self.beneath]
        return [index for index in found if self.headings[index] == "value"] or found

    def holds_text(self, index: int) -> bool:
        """Whether a column holds words and not numbers."""
        return mostly_text(cell.text for cell in self.columns[index][:TOP])

    def is_row_names(self, index: int) -> bool:
        """Whether a column is where R and pandas write the names of rows: the first, with no heading."""
        leads = index == 0 and len(self.columns) > 1 and not self.turned
        unnamed = any(self.headings) and meaning(self.headings[0]) in _ROW_NAME_HEADINGS
        return leads and (unnamed or (not self.headings[0] and are_serial(self.texts(0)[:TOP])))

    def is_row_numbers(self, index: int) -> bool:
        """Whether such a column only numbers the rows."""
        return self.is_row_names(index) and are_serial(self.texts(0)[:TOP])

    def headed(self, words: Iterable[str]) -> int | None:
        """The column whose heading is the earliest of ``words``, if any."""
        meanings = [meaning(heading) for heading in self.headings]
        return next((meanings.index(word) for word in words if word in meanings), None)

    def find(self, column: str | int) -> int:
        """The index of a column that is given by its heading, or by its number in the file."""
        places = [cells[0].column for cells in self.columns]
        if self.turned:
            places = [cells[0].row for cells in self.columns]
        if isinstance(column, int) and column in places:
            return places.index(column)
        source = self.source
        if not any(self.headings):
            raise source.error(
                f"has no column {column!r} and no header; add a header, or give the column's number "
                f"({places[0]} to {places[-1]})"
            )
        alike = [i for i, heading in enumerate(self.headings) if meaning(heading) == meaning(str(column))]
        found = [i for i in alike if self.headings[i] == column] or alike
        found = found or [i for i, heading in enumerate(self.headings) if heading == f"{column}{_IN_PERCENT}"]
        if len(found) > 1:
            raise source.error(f"has {len(found)} columns headed {column!r}; rename all but one")
        if not found:
            raise source.error(unknown("column", column, filter(None, self.headings)))
        return found[0]

    def given(self, key: str) -> int | None:
        """The column that a key gives, or None without that key."""
        column = self.source.column(key)
        return None if column is None else self.find(column)

    def position(self, column: str | int | None) -> int | None:
        """As `find`, or None if the table has no such column."""
        there = column in [cells[0].column for cells in self.columns]
        if column is None or not (there or self.headed([meaning(str(column))]) is not None):
            return None
        return self.find(column)

    def lacks(self, columns: Sequence[str]) -> ScenarioError:
        """The error for columns that a table must have."""
        headings = [heading for heading in self.headings if heading]
        near = [f"{like!r} meant to be {name!r}" for name in columns if (like := nearest(name, headings))]
        keyed = columns[0] in self.source.accepted and "where" in self.source.accepted
        return self.source.error(
            f"has no column {' or '.join(map(repr, columns))}, only {listing(headings)}"
            + (f" (is {near[0]}?)" if near else "")
            + f"; add {', '.join(columns)}"
            + (f', or say which column that is, as in {columns[0]} = "..."' if keyed else "")
            + (", or give the time of all rows, as in at = 2020" if keyed and "time" in columns else "")
        )

    def place(self, index: int) -> str:
        """A column, in words."""
        if self.beneath and self.columns[index][0].row == self.top:
            return "the top row"
        if self.headings[index] in self.beneath:
            return "the cells beneath " + (
                "the top row" if self.beneath == ("value",) else self.called(index)
            )
        return f"{'row' if self.turned else 'column'} {self.called(index)}"

    def reading(self, columns: Mapping[str, int]) -> str:
        """In words, what each of these columns gives."""
        return ", ".join(f"{what} from {self.place(index)}" for what, index in columns.items())

    def describe(self, reading: str) -> None:
        """Note how the table was read, and which of the file's rows are no part of it."""
        where = self.source.get("where") or {}
        chosen = " and ".join(f"{column} is {in_words(value)}" for column, value in where.items())
        self.source.note(reading + (f", where {chosen}" if where else ""))
        used = {self.top, *self.merged, *(cell.row for cells in self.columns for cell in cells)}
        note_rows_passed_over(self.grid, used)

    def choose(self, key: str, candidates: Sequence[int]) -> int:
        """The column that ``key`` gives, or else the only one of the candidates."""
        if (given := self.given(key)) is not None:
            return given
        if len(candidates) == 1:
            return candidates[0]
        options = [self.called(index) for index in candidates or range(len(self.columns))]
        raise self.source.error(
            f"say which column to read, as in {key} = {options[-1]}; it has {', '.join(options)}"
        )

    def called(self, index: int) -> str:
        """A column as a scenario would give it."""
        first = self.columns[index][0]
        return (
            f'"{self.headings[index]}"'
            if self.headings[index]
            else str(first.row if self.turned else first.column)
        )

    def keeping(self, rows: Sequence[int]) -> "Table":
        """Only some of the rows."""
        return replace(self, columns=[[cells[row] for row in rows] for cells in self.columns])

    def _named_by_where(self, key: str) -> int | None:
        """The column with this heading or else this number. "time" and "year" also name that of times."""
        index = self.position(key)
        if index is None and key.isdecimal():
            return self.position(int(key))
        return self.times[0] if index is None and self.times and meaning(key) in TIME_HEADINGS else index

    def chosen_by(self) -> list[int]:
        """The columns that ``where`` names."""
        named = map(self._named_by_where, self.source.get("where") or ())
        return [index for index in named if index is not None]

    def chosen(self, later: Collection[str] = ()) -> "Table":
        """The rows that ``where`` keeps. A key in ``later`` may wait for its column."""
        table, waiting = self, []
        for key in self.waiting:
            index = self._named_by_where(key)
            if index is None and meaning(key) in later:
                waiting.append(key)
                continue
            index = self.find(key) if index is None else index
            wanted = self.source.get("where")[key]
            table = table.keeping(
                rows_where(self.grid, key, self.headings[index], table.columns[index], wanted)
            )
        return replace(table, waiting=tuple(waiting))


def note_rows_passed_over(grid: Grid, used: set[int]) -> None:
    """Note the rows that are not ``used``, each of a few with its first words."""
    runs = [list(run) for kept, run in groupby(grid.rows, lambda row: row.number in used) if not kept]
    said = [
        f"{run[0].number} to {run[-1].number}"
        if len(run) > 1
        else f"{run[0].number} ({shown(run[0].filled[0][:40])})"
        for run in runs[:6]
    ]
    if runs:
        rows = "row" if len(runs) == len(runs[0]) == 1 else "rows"
        grid.source.note(f"passed over {rows} {', '.join(said)}{' and more' * (len(runs) > 6)}")


def read_table(
    grid: Grid,
    wanted: Sequence[str | int | None],
    known: Sequence[str] = (),
    names: Names | None = None,
    *,
    later: Collection[str] = (),
) -> Table:
    """The table in a grid, less the rows that the ``where`` key leaves out, now or ``later``.

    A row that holds the ``wanted`` headings, or several ``known`` ones, is the header. Failing that, the
    first row is, unless it looks like the others or starts with one of the ``names``.
    """
    grid, where = with_one_header(grid), grid.source.get("where") or {}
    width = max(len(row.cells) for row in grid.rows)
    on_top = {meaning(text) for row in grid.rows[:TOP] for text in row.cells}
    keys = [
        int(key) if key.isdecimal() else key
        for key in where
        if meaning(key) in on_top or meaning(key) not in later
    ]
    asked = [str(w) for w in (*wanted, *keys) if isinstance(w, str) or (w or 0) > width]
    at = header_row(grid, asked, known)
    cells = rectangle(grid, without_titles(grid.rows) if at is None else grid.rows[at:])
    headed = at is not None or is_header([[cell.text for cell in row] for row in cells], asked, known, names)
    if headed and len(cells) == 1:
        raise grid.source.error("has a header but no rows; add them")
    headings = [cell.text.removeprefix("# ") if headed else "" for cell in cells[0]]
    columns = [column[headed:] for column in zip(*cells, strict=True)]
    if headed and is_units(headings, [[cell.text for cell in column[:TOP]] for column in columns]):
        units = [meaning(column[0].text) for column in columns]
        grid.source.note(f"row {columns[0][0].row} gives the units: {listing(filter(None, units))}")
        headings = [h + _IN_PERCENT * has_percent(unit) for h, unit in zip(headings, units, strict=True)]
        columns = [column[1:] for column in columns]
    return Table(grid, headings, columns, cells[0][0].row if headed else 0, waiting=tuple(where)).chosen(
        later
    )
