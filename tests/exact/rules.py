"""How a tiny case states its model by hand, beside the scenario that should mean the same.

Nothing here or in master.py imports stimix, so a fault in reading or lowering a scenario cannot hide in both.
A *cell* is a group and a state. A hidden stage is a state such as "I.2", and is reported as "I".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

GONE = None
"""The target of a move that leaves the population."""


def reported(state):
    return state.partition(".")[0]


def share(part, whole):
    """A quotient in which 0/0 is 0."""
    return part / (whole + (whole == 0))


class Now(NamedTuple):
    """What a rule may read. `t` is an array of times, so a rate that uses it is an array too."""

    t: np.ndarray
    cells: tuple

    def people(self, *states, group=""):
        """Those in these states (by default all) whose group's name holds this text."""
        return sum(group in g and (not states or reported(s) in states) for g, s in self.cells)


class Notify(NamedTuple):
    """Each partner in these layers is reached with a chance, and moves as `to` says."""

    chance: float
    to: dict  # by state: the next, or a function from the partner's cell to the next
    layers: tuple
    former: object = False  # whether former partners are reached too: a flag, or one for each time


class Move(NamedTuple):
    """Something that happens to one person. A name of None is not counted."""

    name: str | None
    rate: object
    target: tuple | None
    notify: Notify | None = None


def proportionate(wanted, now):
    total = sum(wanted.values())
    return lambda i, j: share(wanted[i] * wanted[j], total)


def preferred(assortativity):
    def mixing(wanted, now):
        rest = proportionate({g: (1 - assortativity[g]) * a for g, a in wanted.items()}, now)
        return lambda i, j: (i == j) * assortativity[i] * wanted[i] + rest(i, j)

    return mixing


@dataclass
class Layer:
    activity: Callable  # (group, now)
    transmission: Callable  # (catcher's group, giver's group, now)
    mixing: Callable = proportionate  # (activity × size by group, now) -> M as a function of two groups
    duration: Callable | None = None  # (now)
    acts: Callable = lambda now: 0
    concurrent: bool = False
    longer: Callable = lambda *_: 1  # (two groups, now) -> a factor on the duration
    oftener: Callable = lambda *_: 1  # and on the acts
    first_act: bool = True
    step: Callable = lambda group, change: group  # where one partner more, or with -1 fewer, leads


class Case:
    """A scenario, its rules, and ways to get them wrong."""

    source: str
    """The scenario's file, from the tests' folder."""

    overrides: dict | None = None

    faults: dict
    """A rule -> overrides that break it. The test must tell each from the truth."""

    start: dict
    """Cell -> people. Nobody has a partner at first."""

    layers: dict
    end = 1
    infected = ("I",)
    infections = ("infection",)
    inactive = ()
    remembers = False
    """Whether former partners matter."""

    most = np.inf
    """The population beyond which the equation is cut off."""

    def moves(self, group, state, now):
        """Each `Move` that is open to one person, as a tuple."""
        yield from ()

    def entries(self, now):
        """The rate and the cell of each kind of entrant."""
        yield from ()

    def risks(self, group, state, giver, now):
        """For one act with a giver in some cell: the name, weight and target of each way to be infected."""
        if state == "S" and reported(giver[1]) == "I":
            yield "infection", 1, (group, "I")

    def splits(self, infection, layer, group, state):
        """The further names under which an infection counts, by its layer and its giver before the act."""
        yield from ()
