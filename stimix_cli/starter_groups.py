"""The groups of a first scenario, from the user's table or from examples."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stimix.errors import ScenarioError, bad_key
from stimix.plumbing.arrays import apportion
from stimix.schema.groups import RESERVED
from stimix.tables.by_group import names_in
from stimix.tables.labels import are_serial, meaning
from stimix.tables.numbers import read_numbers
from stimix.tables.population import Population, read_population
from stimix.tables.source import KEYS, Source

EXAMPLE_NAMES = ["high", "medium", "low"]
_READING_KEYS = ("column", "group", "where", "missing")


@dataclass(frozen=True)
class Given:
    """A table named on the command line, with the keys that say how to read it."""

    option: str
    path: Path
    keys: Mapping[str, Any]

    def spec(self, folder: Path = Path(), **keys: Any) -> dict[str, Any]:
        """Its ``{ file = ... }`` value in a scenario that stands in ``folder``."""
        try:
            file = Path(os.path.relpath(self.path.parent.resolve(), folder.resolve()), self.path.name)
        except ValueError:  # on another drive
            file = self.path.absolute()
        keys = {**self.keys, **keys}
        file = self.path if self.path.is_absolute() and file.parts[0] == ".." else file
        return {"file": file.as_posix()} | {name: value for name, value in keys.items() if value is not None}

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say how to give, on the command line, the key that a reader's message asks for."""
        try:
            yield
        except ScenarioError as error:
            asked = re.search(r"""(\w+) = ("[^"]*"|\{.*\}|\w+)""", str(error))
            how = f". Here, that is {self.option}-key '{asked[1]}={asked[2]}'" if asked else ""
            raise bad_key(self.option, f"{error}{how}") from None


@dataclass
class Groups:
    """The groups, and the scenario's lines about them."""

    names: list[str]
    sizes: list[int]
    lines: list[str]
    dimensions: dict[str, list[str]] = field(default_factory=dict)
    activity: Mapping[str, Any] | None = None
    two_sexes: bool = False

    @property
    def initial(self) -> str:
        """One in a hundred of each group."""
        return '"0.01 * size"' if self.dimensions else str([math.ceil(size / 100) for size in self.sizes])


def inline(value: Any) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, Mapping):
        pairs = (f"{key(name)} = {inline(item)}" for name, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return json.dumps(value, ensure_ascii=False)


def key(name: str) -> str:
    """A name as a key of TOML."""
    return name if name.isidentifier() and name.isascii() else inline(name)


def example_groups(labels: list[str] | int | None) -> Groups:
    """Groups with made-up sizes, for a matrix's ``labels`` if there is one."""
    if labels is None:
        return Groups(EXAMPLE_NAMES, [500, 2000, 7500], ["size = [500, 2000, 7500]  # example"])
    names = labels if isinstance(labels, list) else [f"group {n + 1}" for n in range(labels)]
    return Groups(
        names, [1000] * len(names), ["size = 1000  # example: the matrix is balanced at these sizes"]
    )


def read_groups(given: Given, folder: Path, labels: list[str] | int | None) -> Groups:
    """The groups in a table, for a scenario in ``folder``. Unnamed ones take a matrix's ``labels``."""
    found = read_population(Source.of(given.spec(), Path(), *_READING_KEYS))
    table, crossed = found.table, len(found.labels) > 1
    groups, rows, keys = _crossed(found) if crossed else _listed(found, labels)

    def spec(index: int) -> dict[str, Any]:
        return given.spec(folder, column=_column(found, index), **keys)

    groups.sizes, line = _sizes(found, rows, spec(found.size))
    groups.lines.append(line)
    if found.sex is not None:
        groups.two_sexes = len(set(map(meaning, table.texts(found.sex)))) == 2
        if crossed:
            groups.two_sexes &= found.sex in found.labels
        elif found.sex in found.labels:
            groups.two_sexes = False
        else:
            groups.lines.append(
                f"sex = {inline({k: v for k, v in spec(found.sex).items() if k != 'missing'})}"
            )
    groups.activity = None if found.activity is None else spec(found.activity)
    return groups


def _column(found: Population, index: int) -> str | int | None:
    """A column as a key gives it, or None if it was made of several."""
    table = found.table
    if table.beneath and index >= len(table.columns) - 2:  # the sexes and their sizes
        return None
    return table.headings[index] or int(table.called(index))


def _listed(found: Population, labels: list[str] | int | None) -> tuple[Groups, list[int], dict[str, Any]]:
    """Groups by name, each one's row, and the keys that make a reader find the same rows."""
    table = found.table
    rows = list(range(len(table.columns[0])))
    names = names_in(table, found.labels[0]) if found.labels else [str(row + 1) for row in rows]
    keys: dict[str, Any] = {"by_position": True} if not found.labels and len(table.columns) > 1 else {}
    if found.labels and not table.holds_text(found.labels[0]) and not table.turned:
        keys = {"group": _column(found, found.labels[0])}
    if (
        are_serial(names)
        and isinstance(labels, list)
        and len(labels) == len(names)
        and set(labels) != set(names)
    ):
        names, keys = labels, {"by_position": True, "group": None}
    return Groups(names, [], []), rows, keys


def _crossed(found: Population) -> tuple[Groups, list[int], dict[str, Any]]:
    """The same for groups that are combinations of levels."""
    columns, every = found.dimensions((*RESERVED, *KEYS, "column")), found.rows()
    rows = {"/".join(levels): row for levels, row in every.items() if row is not None}
    absent = [dict(zip(columns, levels, strict=True)) for levels, row in every.items() if row is None]
    lines = [
        "without = [  # the combinations that the table lacks",
        *(f"  {inline(each)}," for each in absent),
        "]",
    ]
    levels = {name: found.levels(index) for name, index in columns.items()}
    keys = {
        name: _column(found, i)
        for name, i in columns.items()
        if meaning(found.table.headings[i]) != meaning(name)
    }
    return Groups(list(rows), [], lines if absent else [], levels), list(rows.values()), keys


def _sizes(found: Population, rows: list[int], spec: Mapping[str, Any]) -> tuple[list[int], str]:
    """Whole people, and the line that gives them."""
    table = found.table.keeping(rows)
    cells = table.columns[found.size]
    sizes = np.array(read_numbers(table.grid, cells, whole=True))
    for size, cell in zip(sizes, cells, strict=True):
        if not 0 <= size < 1e12:
            raise table.grid.source.error(f"{cell.text} is not a number of people; correct it", cell.place)
    if (sizes == sizes.round()).all():
        return sizes.astype(int).tolist(), f"size = {inline(spec)}"
    labels = " and ".join(map(table.place, found.labels))
    table.describe(f"sizes from {table.place(found.size)}" + (labels and f", by the labels in {labels}"))
    shares = sizes.sum() < 101
    whole = apportion(sizes, 10_000 if shares else round(sizes.sum())).tolist()
    how = "as shares of 10,000 people (example)" if shares else "rounded to whole people"
    return whole, f"size = {whole}  # the table's values, {how}"
