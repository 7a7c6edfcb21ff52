"""Where a person can be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimix.basics.dimensions import Dimensions
from stimix.plumbing.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


class Hidden(NamedTuple):
    """How a space in which waits have become stages stands to the ``plain`` one. See `staging`."""

    plain: Space
    cell: Ints  # by cell: the plain one
    share: Floats  # by cell: its part of the people with whom that starts
    entering: Floats  # likewise, of the people who enter its state
    clearing: sparse.csr_array  # by two cells: where people are if they are put back into the first state
    approximation: str  # how the stages fall short of the waits, if they do
    scattered: bool  # whether the agents start in stages that are drawn


@dataclass(frozen=True, eq=False)
class Space:
    """A state has one stage, or several hidden ones if a transition from it has ``stages``.

    A cell is a group and a stage, with the number group × stages + stage. People are numbered, and
    arrays laid out, in that order. The space is the same throughout a run.
    """

    dimensions: Dimensions
    states: tuple[str, ...]
    state_of: Ints
    """By stage. A state's stages stand together, in order, and stage 0 begins the first state."""

    infected: Bools
    """By stage: whether prevalence counts it."""

    carrying: Bools
    """By stage: whether it is infectious, or leads there without a new infection. R0 is over these."""

    active: Bools
    """By stage: whether people form partnerships, and count in the sizes from which M is made.

    The inactive keep the lasting partnerships that they have, in which acts go on.
    """
    hidden: Hidden | None = None

    @property
    def groups(self) -> int:
        """How many there are."""
        return len(self.dimensions.groups)

    @property
    def stages(self) -> int:
        """How many there are, over all states."""
        return len(self.state_of)

    @property
    def cells(self) -> int:
        """How many there are."""
        return self.groups * self.stages

    @cached_property
    def first_stage(self) -> Ints:
        """By state: the stage in which people enter it."""
        return np.searchsorted(self.state_of, np.arange(len(self.states)))

    def counted(self, states: Sequence[str], *, infected: bool = False) -> Bools:
        """The stages of some states. None given means all, or all the infected."""
        if not states:
            return self.infected if infected else np.ones(self.stages, bool)
        return np.array([state in states for state in self.states])[self.state_of]

    def by_cell(self, by_stage: NDArray[Any]) -> NDArray[Any]:
        """Repeat a value by stage, such as `active`, for every group."""
        return np.tile(by_stage, self.groups)

    def in_groups(self, groups: Ints) -> Ints:
        """By cell: the cell of the same stage in the group that this gives for its own, or −1 for none."""
        cells = groups[:, None] * self.stages + np.arange(self.stages)
        return np.where(groups[:, None] < 0, -1, cells).ravel()

    def by_two_cells(self, by_two_groups: NDArray[Any]) -> NDArray[Any]:
        """Repeat a table by two groups for all their stages."""
        return by_two_groups.repeat(self.stages, 0).repeat(self.stages, 1)

    def by_state(self, people: NDArray[Any]) -> NDArray[Any]:
        """Turn the last axis, the cells, into two: the groups, and the states with their stages summed."""
        by_stage = people.reshape(*people.shape[:-1], self.groups, self.stages)
        return (
            by_stage if self.stages == len(self.states) else np.add.reduceat(by_stage, self.first_stage, -1)
        )

    def in_first_stages(self, counts: NDArray[Any]) -> NDArray[Any]:
        """People by cell, from counts by group and state. That will do for formulas, which see no stages."""
        people = np.zeros((self.groups, self.stages), counts.dtype)
        people[:, self.first_stage] = counts
        return people.ravel()

    def at_any_count(self, cells: Bools) -> Bools:
        """These cells, and those that differ from one of them only in the counts of partners."""
        alike, found = self.dimensions.unpartnered, np.zeros((self.groups, self.stages), bool)
        np.logical_or.at(found, alike, cells.reshape(found.shape))
        return found[alike].ravel()

    def spread(self, plain: NDArray[Any]) -> NDArray[Any]:
        """People by cell, from those by plain cell, with their waits as far on as at the start."""
        return plain[self.hidden.cell] * self.hidden.share if self.hidden else plain

    def gathered(self, people: Floats) -> Floats:
        """The reverse of `spread`."""
        return np.bincount(self.hidden.cell, people).astype(float) if self.hidden else people

    def active_sizes(self, people: NDArray[Any]) -> NDArray[Any]:
        """Turn the last axis, the cells, into the groups' active people."""
        return people.reshape(*people.shape[:-1], self.groups, self.stages) @ self.active
