"""The rules of a model: all that the ODE and the engines read. `lowering` makes them from a scenario.

The tables hold structure: cells (see `Space`), events, and the slots of numbers (see `Values`).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimix.basics.distributions import Continuous, continuous
from stimix.basics.lengths import Length
from stimix.mixing.base import Framework, Mixer, Start
from stimix.model.space import Space
from stimix.model.turnover import TurnoverSolution
from stimix.model.values import Values
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio

FLOWS = ("entry", "infection", "transition", "turnover", "exit")
ENTRY, INFECTION, TRANSITION, TURNOVER, EXIT = range(len(FLOWS))
"""The kinds of event, by what they do. TURNOVER changes the group alone."""

NONE = -1
"""In place of an event and its flow: a step between hidden stages, never counted. Also: no notification."""

OUTSIDE = -1
"""In place of a cell. As a target it is exit. As an origin, the rate is in people per unit of time."""

EVERYONE = -2
"""In place of an origin: entry from outside, at a rate per person alive."""


class Moves(NamedTuple):
    """What happens to one person without a partner, as columns with a row for each way that it can.

    Each person in the cell ``origin`` goes to ``target`` at the rate in ``rate_slot``. If the two are one
    cell, the event is counted all the same. A row whose rate can only be 0 is left out. Infections from
    outside stand here too, with the flow INFECTION. So do the transitions that have a `Wait`, at the rate of
    1 over its mean. That is good enough to draw a start, or to estimate the work.
    """

    origin: Ints  # a cell, OUTSIDE or EVERYONE
    target: Ints  # a cell, or OUTSIDE
    rate_slot: Ints
    event: Ints  # an index into `Rules.events`, or NONE
    group: Ints  # in which it is counted: the origin's, or an entrant's own
    flow: Ints  # one of FLOWS, or NONE
    notification: Ints  # an index into `Period.notifications`, or NONE


class Infections(NamedTuple):
    """What partners can give each other. `acts` says what one act does with these."""

    event: Ints  # by infection; it is counted in the catcher's group
    susceptible_slot: Ints  # by infection and cell
    infectious_slot: Ints  # by infection and cell
    share_slot: Ints  # by infection, the catcher's cell, and outcome
    target: Ints  # likewise: the cell to which that outcome leads


@dataclass(frozen=True, eq=False)
class Layer:
    """One kind of partnership. A table by two groups has the stride 0 along an axis of no effect."""

    name: str
    framework: Framework
    start: Start
    mixer: Mixer  # its activity is that of `Values.start`
    activity_slot: Ints  # by group
    transmission_slot: Ints  # by the catcher's group and the giver's
    acts_slot: Ints  # by two groups: acts per unit of time after the first
    ending: Floats  # by two groups: the rate at which a partnership ends. Infinite if it takes no time
    first_act: bool  # whether a partnership begins with an act, which comes after both have changed cell
    most_partners: float  # that one person may have at a time
    counted_by: str | None  # the dimension whose level is a person's number of partners, if one is
    partners: Ints  # by cell: that level, or 0
    formed: Ints  # by cell: where a new partnership leads, which may be the same cell. NONE if it has none
    parted: Ints  # likewise, the end of one

    @property
    def lasts(self) -> bool:
        """Whether its partnerships take time."""
        return bool(self.ending[0, 0] < np.inf)

    def mixer_at(self, values: Floats) -> Mixer:
        """The mixer with the activity that these values give."""
        activity = values[self.activity_slot].clip(min=0)
        return (
            self.mixer
            if (activity == self.mixer.activity).all()
            else self.framework.mixer(self.start, activity)
        )

    @property
    def monogamous(self) -> bool:
        """Whether only singles form partnerships, and no level tells who they are."""
        return self.most_partners == 1 and not self.counted_by

    def free(self, people: NDArray[Any], partners: NDArray[Any]) -> NDArray[Any]:
        """Those of some people by cell who may pair, given how many partners they have in this layer."""
        return (people - partners if self.monogamous else people) * (self.formed != NONE)

    def beside(self, layer: Layer) -> Floats:
        """By cell: the other partners in a layer that a partner in this one has, over those that anyone has.

        That is the pair closure. Where a level counts both, one of its k partners is known already.
        """
        if self.counted_by and self.counted_by == layer.counted_by:
            return ratio(np.maximum(self.partners - 1, 0), self.partners)
        return np.full(len(self.partners), 0.0 if layer is self and self.monogamous else 1.0)

    def roughly_free(self, activity: Floats) -> Floats:
        """By group, the share who may pair, if all wishes are met and nobody moves or leaves."""
        return 1 / (1 + self.monogamous * activity / self.ending.mean(axis=1))


@dataclass(frozen=True, eq=False)
class Notification:
    """Partner notification, which a move sets off. A partner's own move notifies nobody.

    Each partner in the layers is reached once at most, however many partnerships the two have had, and
    before an exit ends the partnerships. One who has left the population is not reached.
    """

    event: int  # counts every partner reached, in the partner's group
    infected_event: int  # counts those of them whom prevalence counted when they were reached
    chance_slot: Ints  # by the group that the notifying person was in
    target: Ints  # by the partner's cell: where they go, as a TRANSITION flow. Most stay, with no flow
    layers: Bools  # by layer
    look_back: float  # partnerships that ended within this time count too, instantaneous ones included


FIXED, GAMMA, LOG_NORMAL, SHAPED = range(4)
"""The kinds of wait. The last has any other distribution, of which only the mean can vary."""


@dataclass(frozen=True, eq=False)
class Wait:
    """A transition that a clock sets off. It takes one of its rows of `Moves`, in proportion to their rates.

    A person's clock is set when they come to a cell in which it ``runs``, and is dropped when they go to one
    in which it does not. Of two that run out at one moment, that with the lower number goes first.
    """

    key: str
    clock: int  # its number, which is the same in every period
    event: int
    runs: Bools  # by cell
    restarts: Bools  # by event, its own included: whether that sets the clock anew
    underway: bool  # whether the people are part way through it when it comes into force
    kind: int
    mean_slot: Ints  # by group, like those that follow
    sd_slot: Ints  # for GAMMA and LOG_NORMAL
    rate_slot: Ints  # 1 over the mean
    shapes: tuple[Continuous, ...]  # for SHAPED
    shape_of: Ints

    def lengths(self, values: Floats) -> tuple[list[Length], Ints]:
        """The different ones at these values, and which each group has."""
        keys = np.column_stack([values[self.mean_slot], values[self.sd_slot], self.shape_of])
        rows, which = np.unique(keys, axis=0, return_inverse=True)
        found = [self._length(max(mean, 0.0), sd, int(shape)) for mean, sd, shape in rows.tolist()]
        return found, which.ravel()

    def by_group(self, values: Floats) -> tuple[Length, ...]:
        """Each group's length at these values."""
        lengths, which = self.lengths(values)
        return tuple(lengths[index] for index in which.tolist())

    def _length(self, mean: float, sd: float, shape: int) -> Length:
        if self.kind == SHAPED:
            return Length(mean, self.shapes[shape])
        if self.kind == FIXED or not sd > 1e-6 * mean > 0:
            return Length(mean)
        name = "gamma" if self.kind == GAMMA else "log-normal"
        return Length(mean, continuous({"distribution": name, "mean": 1.0, "sd": sd / mean}))


class Running(NamedTuple):
    """One wait's clocks at the end of a burn-in."""

    moments: Floats  # by group: the mean and the spread of the lengths with which they were set
    stages: int  # how many the ODE gave the wait
    stage: Ints  # by row of `Underway`; NONE where the clock was not running

    def lengths(self, now: tuple[Length, ...]) -> tuple[Length, ...]:
        """By group, as like the wait's present ones as can be."""
        return tuple(own.having(*each) for own, each in zip(now, self.moments.tolist(), strict=True))


class Underway(NamedTuple):
    """How far the waits had come at the end of a burn-in. A row is some people of one cell."""

    cell: Ints
    clocks: Mapping[int, Running]  # by a wait's event
    people: Floats
    partners: Mapping[int, Floats]  # as `Rules.partners`, by two rows


@dataclass(frozen=True, eq=False)
class Period:
    """The rules from ``start`` to ``end``. A change begins a new period, whose rows may differ."""

    start: float
    end: float
    space: Space
    values: Values
    moves: Moves
    infections: Infections
    layers: tuple[Layer, ...]
    notifications: tuple[Notification, ...]
    turnover: TurnoverSolution  # for reports; it is among the moves
    waits: tuple[Wait, ...] = ()
    plain: Period | None = None  # the period from which this was made, if its waits have become stages

    @property
    def by_clock(self) -> Bools:
        """By row of the moves: whether a wait sets it off."""
        return np.isin(self.moves.event, [each.event for each in self.waits])


@dataclass(frozen=True, eq=False)
class Rules:
    """A scenario, lowered. Its layers, and whether each lasts or is monogamous, never change."""

    space: Space
    events: tuple[str, ...]
    """The names under which events are counted. Those of the splits come last."""

    infection_events: Ints
    """Those of them that are infections. Each infection is counted under just one."""

    splits: Bools
    """By event, layer, the giver's cell before the act, and split: whether that counts an infection too.

    A split is a part of an infection's event that the outputs or the data name, such as that in one layer.
    The first axis ends before the splits' own events. None counts an infection from outside.
    """

    periods: tuple[Period, ...]
    people: Floats
    """By cell, those with whom the ODE starts."""

    whole_people: Ints
    """By cell, those with whom the agents start, unless they are `drawn`."""

    partners: Mapping[int, Floats]
    """After a burn-in, by the index of a lasting layer: the partners in cell b of the people in cell a.

    They go with `people`. A lasting layer that is not here starts from its pairing equilibrium.
    """

    scale: float
    """The run's people for each one of the scenario as written."""

    burnt_in: bool
    """Whether the start is the end of a burn-in, so that people's health goes with their partners'."""

    drawn: bool
    """Whether each replicate draws its own people."""
    underway: Underway | None = None

    acts_at_once: bool = False
    """Whether the ODE is to read each lasting partnership as having all its acts when it forms."""

    @property
    def mean_people(self) -> Floats:
        """By cell, the mean of those with whom the agents start."""
        return self.people if self.drawn else self.whole_people.astype(float)

    @cached_property
    def lasting(self) -> list[int]:
        """The indices of the layers whose partnerships take time."""
        return [index for index, layer in enumerate(self.periods[0].layers) if layer.lasts]

    @cached_property
    def clocks(self) -> list[int]:
        """The numbers of the waits, over all periods."""
        return sorted({wait.clock for period in self.periods for wait in period.waits})

    @property
    def split_events(self) -> Ints:
        """By split: the event under which it is counted, in the catcher's group."""
        return np.arange(len(self.splits), len(self.events))

    def events_within(self, events: Ints) -> Ints:
        """These events, and those of their splits."""
        return np.append(events, self.split_events[self.splits[events].any(axis=(0, 1, 2))])

    def period_at(self, time: float) -> Period:
        """The period in force at a time. A change counts from its own time on."""
        return next((period for period in self.periods if time < period.end), self.periods[-1])
