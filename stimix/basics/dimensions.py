"""The groups of a scenario, and the level that each has in every dimension."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from stimix.errors import bad_key, unknown
from stimix.plumbing.arrays import Bools, Floats, Ints

GROUP = "group"
"""The dimension that every scenario has, whose levels are the groups' names."""

NEXT = "next"
"""In ``becomes``: the following level."""

BEYOND_THE_LAST, NO_SUCH_GROUP = -1, -2
"""What `Dimensions.moved` gives in place of a group."""

BANDS = ("bottom", "lower", "upper", "top")
"""They pool the levels of a drawn dimension, as evenly as can be."""


def band_of(name: str) -> str:
    """The name of the dimension that has the BANDS of a drawn one."""
    return f"{name}_band"


class DrawnLevels(NamedTuple):
    """By group: its level's value, and that level's share of the people."""

    values: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Dimensions:
    """``levels`` has those of ``[dimensions]``, `GROUP`, any bands, and "sex" if ``groups.sex`` gives it.

    >>> both = Dimensions.crossed({"sex": ["f", "m"], "risk": ["low", "high"]})
    >>> both.groups
    ('f/low', 'f/high', 'm/low', 'm/high')
    >>> both.select({"risk": ["high"]}).tolist()
    [False, True, False, True]
    """

    declared: tuple[str, ...]
    """The dimensions of ``[dimensions]``, in order. Empty if the groups are listed by name."""
    levels: Mapping[str, tuple[str, ...]]
    level_of: Mapping[str, Ints]
    """For each dimension, the index of each group's level."""
    counting: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The dimensions whose level is a person's number of partners, with the layers that each counts."""
    drawn: Mapping[str, DrawnLevels] = field(default_factory=dict)
    """The dimensions that are drawn from a distribution."""

    @classmethod
    def listed(cls, names: Sequence[str], sexes: Sequence[str] | None = None) -> Dimensions:
        """Groups given by name."""
        plain = cls((), {GROUP: tuple(names)}, {GROUP: np.arange(len(names))})
        return plain.with_sexes(sexes) if sexes else plain

    @classmethod
    def crossed(
        cls, levels: Mapping[str, Sequence[str]], without: Iterable[Mapping[str, Sequence[str]]] = ()
    ) -> Dimensions:
        """Every combination of the levels, the first dimension varying slowest, less those ``without``."""
        combinations = np.array(list(product(*(range(len(each)) for each in levels.values()))))
        level_of = dict(zip(levels, combinations.T, strict=True))
        kept = np.ones(len(combinations), bool)
        for dropped in without:
            kept &= ~np.all(
                [np.isin(np.array(levels[d])[level_of[d]], list(dropped[d])) for d in dropped], axis=0
            )
        names = [
            name for name, keep in zip(map("/".join, product(*levels.values())), kept, strict=True) if keep
        ]
        return cls(
            tuple(levels),
            {**{name: tuple(each) for name, each in levels.items()}, GROUP: tuple(names)},
            {**{name: index[kept] for name, index in level_of.items()}, GROUP: np.arange(len(names))},
        )

    def with_sexes(self, sexes: Sequence[str]) -> Dimensions:
        """The same groups, with each one's sex as a further dimension to select by."""
        levels = tuple(dict.fromkeys(sexes))
        index = np.array([levels.index(sex) for sex in sexes])
        return replace(self, levels={**self.levels, "sex": levels}, level_of={**self.level_of, "sex": index})

    def with_drawn(self, name: str, drawn: DrawnLevels) -> Dimensions:
        """The same groups, with the numbers of a drawn dimension, and its bands as one more to select by."""
        count = len(self.levels[name])
        used, band = np.unique(np.linspace(0, len(BANDS) - 1e-9, count).astype(int), return_inverse=True)
        return replace(
            self,
            levels={**self.levels, band_of(name): tuple(BANDS[index] for index in used)},
            level_of={**self.level_of, band_of(name): band[self.level_of[name]]},
            drawn={**self.drawn, name: drawn},
        )

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' names."""
        return self.levels[GROUP]

    def labels(self, dimension: str) -> tuple[str, ...]:
        """Each group's level in a dimension."""
        levels = self.levels[dimension]
        return tuple(levels[index] for index in self.level_of[dimension].tolist())

    def select(self, chosen: Mapping[str, Iterable[str]]) -> Bools:
        """The groups that have one of the chosen levels in each dimension named."""
        selected = np.ones(len(self.groups), bool)
        for dimension, names in chosen.items():
            wanted = set(names)
            selected &= np.array([level in wanted for level in self.levels[dimension]])[
                self.level_of[dimension]
            ]
        return selected

    def named(self, key: str, names: str | Iterable[str]) -> Bools:
        """The groups that any of these covers: a group, a level such as "high", or "sex=f/risk=high"."""
        found = np.zeros(len(self.groups), bool)
        for name in [names] if isinstance(names, str) or not isinstance(names, Iterable) else names:
            parts = [name] if name in self.groups or not isinstance(name, str) else name.split("/")
            found |= np.all([self._of_level(key, part, name) for part in parts], axis=0)
        return found

    def _of_level(self, key: str, part: str, whole: str) -> Bools:
        if part in self.groups:
            return self.select({GROUP: [part]})
        fits = [
            (d, level)
            for d, levels in self.levels.items()
            for level in levels
            if part in (level, f"{d}={level}")
        ]
        if len(fits) > 1:
            raise bad_key(key, f"{part!r} is a level of two dimensions; say which, as in {fits[0][0]}={part}")
        if not fits:
            levels = [level for name in self.declared for level in self.levels[name]]
            raise bad_key(
                key, unknown("level", part, levels) if levels else unknown(GROUP, whole, self.groups)
            )
        return self.select({fits[0][0]: [fits[0][1]]})

    def strata(self, by: Sequence[str]) -> tuple[Ints, list[tuple[str, ...]]]:
        """Pool the groups with the same levels in ``by``: each one's stratum, and the strata's levels."""
        code = np.zeros(len(self.groups), np.int64)
        for dimension in by:
            code = code * len(self.levels[dimension]) + self.level_of[dimension]
        _, first, stratum = np.unique(code, return_index=True, return_inverse=True)
        return stratum, [tuple(self.levels[d][self.level_of[d][group]] for d in by) for group in first]

    def checked(self, by: str | Iterable[str] | None, key: str = "by") -> tuple[str, ...]:
        """The dimensions that an argument names: none, a list, or text such as "sex,age"."""
        if by is not None and not isinstance(by, Iterable):
            raise bad_key(key, f"must name dimensions, such as [{next(iter(self.levels))!r}]; got {by!r}")
        if isinstance(by, str):
            by = [by] if by in self.levels else [name.strip() for name in by.split(",")]
        names = tuple(() if by is None else by)
        for name in names:
            if not isinstance(name, str) or name not in self.levels:
                raise bad_key(key, unknown("dimension", name, self.levels))
        return tuple(dict.fromkeys(names))

    def moved(self, becomes: Mapping[str, str]) -> Ints:
        """For each group, the one that its people join when they take these levels."""
        wanted, beyond = {}, np.zeros(len(self.groups), bool)
        for dimension, level in becomes.items():
            levels = self.levels[dimension]
            wanted[dimension] = levels.index(level) if level in levels else self.level_of[dimension] + 1
            beyond |= wanted[dimension] == len(levels)
        return np.where(beyond, BEYOND_THE_LAST, self.with_levels(wanted))

    def moved_within(self, becomes: Mapping[str, str] | None) -> Ints:
        """Like `moved`, for an event that makes nobody leave: after the last level, the next is the same."""
        wanted: dict[str, Ints | int] = {}
        for dimension, level in (becomes or {}).items():
            levels = self.levels[dimension]
            following = np.minimum(self.level_of[dimension] + 1, len(levels) - 1)
            wanted[dimension] = levels.index(level) if level in levels else following
        return self.with_levels(wanted) if wanted else np.arange(len(self.groups))

    def with_levels(self, levels: Mapping[str, Ints | int]) -> Ints:
        """For each group, the one that has the levels of these indices instead, or NO_SUCH_GROUP."""
        axes = (GROUP,) if GROUP in levels or not self.declared else self.declared
        own = np.array([self.level_of[dimension] for dimension in axes])
        wanted, counts = own.copy(), np.array([len(self.levels[dimension]) for dimension in axes])
        for dimension, level in levels.items():
            wanted[axes.index(dimension)] = level
        strides = np.cumprod([1, *counts[:0:-1]])[::-1]
        codes, sought = strides @ own, strides @ wanted  # the groups are in the order of their codes
        found = np.minimum(np.searchsorted(codes, sought), len(codes) - 1)
        return np.where((own[:, found] == wanted).all(axis=0), found, NO_SUCH_GROUP)

    @cached_property
    def unpartnered(self) -> Ints:
        """For each group, the one that has 0 in every counting dimension, and is otherwise the same."""
        return self.with_levels(dict.fromkeys(self.counting, 0))

    @cached_property
    def counts(self) -> Ints:
        """For each group, a number that is the same in those that have the same counts of partners."""
        return self.strata(list(self.counting))[0]

    @cached_property
    def steps(self) -> dict[str, tuple[Ints, Ints]]:
        """By counting dimension: `with_levels` for one partner more, and for one fewer."""
        return {
            name: (
                self.with_levels({name: self.level_of[name] + 1}),
                self.with_levels({name: self.level_of[name] - 1}),
            )
            for name in self.counting
        }

    def counted_by(self, layer: str) -> str | None:
        """The dimension that counts the partners in a layer."""
        return next((name for name, layers in self.counting.items() if layer in layers), None)
