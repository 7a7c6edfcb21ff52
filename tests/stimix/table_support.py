"""Calling the readers of tables without a scenario."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from stimix import tables
from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import Dimensions


def file(text, **keys):
    Path("table.csv").write_text(text, encoding="utf-8")
    return {"file": "table.csv", **keys}


def context(*groups):
    return SimpleNamespace(folder=Path(), groups=groups, calendar=Calendar(unit="year"))


def values(spec, groups, holds="numbers"):
    found = tables.read_by_group(spec, context(*groups), holds)
    return [found[group][0] for group in groups]


LEVELS = {"sex": ["f", "m"], "age": ["15-24", "25+"]}
YEARS = Calendar(unit="year")


def crossed(levels=LEVELS, calendar=YEARS):
    return SimpleNamespace(folder=Path(), dimensions=Dimensions.crossed(levels), calendar=calendar)


def by_level(text, holds="numbers", levels=LEVELS, calendar=YEARS, **keys):
    return tables.read_by_level(file(text, **keys), crossed(levels, calendar), holds)


def data(text, required=("value",), optional=(), calendar=YEARS, **keys):
    return tables.read_data(
        file(text, **keys), crossed(calendar=calendar), required, optional, whole=["value"]
    )


def rows(found):
    """Each observation's time, groups and value."""
    groups = np.array(crossed().dimensions.groups)
    covered = (" ".join(groups[members]) for members in found.members)
    return list(zip(found.times.tolist(), covered, found.columns["value"].tolist(), strict=True))
