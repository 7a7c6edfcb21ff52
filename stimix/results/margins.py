"""Pooling the groups by some of their dimensions, for tables and figures."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stimix.basics.dimensions import GROUP, Dimensions, band_of
from stimix.plumbing.arrays import Bools
from stimix.scenario import Scenario

By = str | Iterable[str] | None
"""Dimensions as a user names them: ``["sex", "age"]``, or ``"sex,age"``."""

READABLE = 12
"""The most panels of a figure, or curves of a panel."""


class Margins:
    """The strata that ``by`` gives. With no dimension there is one, which holds everyone."""

    def __init__(self, scenario: Scenario, by: By) -> None:
        self._dimensions = scenario.rules.space.dimensions
        self.by = self._dimensions.checked(by)
        self.stratum, self.labels = self._dimensions.strata(self.by)

    @classmethod
    def readable(cls, scenario: Scenario, by: By = None, most: int = READABLE) -> Margins:
        """As asked; or else by group if there are few, and by those of the dimensions that fit if not.

        Dimensions that count partners are then taken only if no plain one fits, and a drawn one by its bands.
        """
        dimensions = scenario.rules.space.dimensions
        if by is not None:
            return cls(scenario, by)
        if len(dimensions.groups) <= most or not dimensions.declared:
            return cls(scenario, [GROUP])
        plain = _fitting(dimensions, _plain(dimensions), most)
        return cls(scenario, plain or _fitting(dimensions, dimensions.counting, most))

    @classmethod
    def of_network(cls, scenario: Scenario, by: By = None) -> Margins:
        """`readable`, but unless it is asked for, nobody changes stratum by gaining or losing a partner."""
        dimensions = scenario.rules.space.dimensions
        if by is None and dimensions.counting:
            by = _fitting(dimensions, _plain(dimensions), READABLE)
        return cls.readable(scenario, by)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Such as "f/15-19". A band goes by the values that it holds, as in "risk 1.2 to 4.5"."""
        labels = [list(label) for label in self.labels]
        for name, drawn in self._dimensions.drawn.items():
            if band_of(name) in self.by:
                for label, members in zip(labels, self.members, strict=True):
                    ends = dict.fromkeys(map(_short, np.sort(drawn.values[members])[[0, -1]]))
                    label[self.by.index(band_of(name))] = f"{name} {' to '.join(ends)}"
        if len(set(map(tuple, labels))) < len(labels):
            labels = [list(label) for label in self.labels]
        return tuple("/".join(label) or "everyone" for label in labels)

    @cached_property
    def sexes(self) -> tuple[str, ...] | None:
        """Each stratum's, if none holds two."""
        if "sex" not in self._dimensions.levels:
            return None
        found = set(zip(self.stratum.tolist(), self._dimensions.labels("sex"), strict=True))
        return tuple(sex for _, sex in sorted(found)) if len(found) == len(self) else None

    @cached_property
    def members(self) -> Bools:
        """By stratum and group."""
        return self.stratum == np.arange(len(self))[:, None]

    @property
    def shown(self) -> list[int]:
        """The strata that get a panel or a curve: all, or of too many an even selection."""
        return np.linspace(0, len(self) - 1, min(len(self), READABLE)).round().astype(int).tolist()

    def pooled(self, by_group: NDArray[Any], axis: int) -> NDArray[Any]:
        """Sum an array's axis of groups within each stratum."""
        if self.by == (GROUP,):
            return by_group
        return np.stack([by_group.compress(each, axis).sum(axis) for each in self.members], axis)

    @property
    def axis(self) -> dict[str, Any]:
        """For `long_table`, whose result `labelled` then finishes."""
        return {_STRATUM: np.arange(len(self))}

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Replace a table's column of strata by one for each dimension."""
        place, stratum = list(table).index(_STRATUM), table.pop(_STRATUM).to_numpy()
        for offset, name in enumerate(self.by):
            code = {level: index for index, level in enumerate(self._dimensions.levels[name])}
            codes = np.array([code[label[offset]] for label in self.labels], np.int16)[stratum]
            table.insert(place + offset, name, pd.Categorical.from_codes(codes, list(code), ordered=True))
        return table

    def __len__(self) -> int:
        return len(self.labels)


def _plain(dimensions: Dimensions) -> list[str]:
    names = (name for name in dimensions.declared if name not in dimensions.counting)
    return [band_of(name) if name in dimensions.drawn else name for name in names]


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _fitting(dimensions: Dimensions, names: Iterable[str], most: int) -> list[str]:
    """Each of these dimensions in turn, unless it would give more strata than ``most``."""
    chosen: list[str] = []
    for name in names:
        if len(dimensions.strata([*chosen, name])[1]) <= most:
            chosen.append(name)
    return chosen


_STRATUM = "the stratum"  # no dimension can have this name
