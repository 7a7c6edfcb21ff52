"""Tables written for spreadsheets."""

from pathlib import Path

import pandas as pd

from stimix.tables.cells import FORMULA_STARTS


def _as_text(value: object) -> object:
    risky = isinstance(value, str) and value.lstrip("'").startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def write_csv(table: pd.DataFrame, path: Path, *, index: bool = False) -> None:
    """Write ``table`` as UTF-8, with an apostrophe before any text that would be taken for a formula.

    Excel reads UTF-8 only after a byte-order mark. Some other programs stumble on that mark, so a file
    that is all ASCII has none.
    """
    table = (table.reset_index(allow_duplicates=True) if index else table).rename(columns=_as_text)
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(place, table.iloc[:, place].map(_as_text))
    text = table.to_csv(index=False, lineterminator="\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
