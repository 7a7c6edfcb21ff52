"""The one reader of users' tables: CSV, TSV and xlsx. docs/files.md describes what it accepts.

A file's bytes become a grid of cells (`decoding`, `grid`), a grid becomes a table with a header
(`margins`, `headers`, `table`) in long form (`wide`, `joined`), and a table becomes what a key needs
(`by_group`, `by_level`, `series`, `matrices`, `links`, `data`, `columns`). These readers share the rules for
`numbers`, `percent`, `times`, `totals`, `repeats` and `pooling`. `files_read` tells which files were read,
and how.
"""

from stimix.tables.by_group import read_by_group, read_names
from stimix.tables.by_level import read_by_level
from stimix.tables.columns import read_columns
from stimix.tables.data import Observations, read_data
from stimix.tables.links import read_links
from stimix.tables.matrices import read_matrix
from stimix.tables.recording import files_read
from stimix.tables.series import read_series
from stimix.tables.source import names_a_file

__all__ = [
    "Observations",
    "files_read",
    "names_a_file",
    "read_by_group",
    "read_by_level",
    "read_columns",
    "read_data",
    "read_links",
    "read_matrix",
    "read_names",
    "read_series",
]
