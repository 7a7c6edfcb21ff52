"""Gillespie's direct method, with thinning.

Events are proposed at rates that are bounds, and each is kept in proportion to its true rate at that
moment. That is exact for any bounds that hold, so they need only be set anew now and then.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import log, nextafter
from typing import Protocol

import numpy as np

from abm.mesa_engine.mixing import HeldMixing, Mixing, drifts_allowed
from abm.mesa_engine.registry import Registry
from abm.mesa_engine.rosters import draw, margin
from stimix.plumbing.arrays import Floats, Ints

_CHECK_EVERY = 256  # proposals between two looks at the guard
_LEAST_PROPOSALS = 2000  # for which bounds are set. More would loosen them, and fewer would cost more to set
_COST_OF_BOUNDS = 100  # roughly, in proposals


class Process(Protocol):
    """Some channels. Each proposes one kind of event to every member of one roster."""

    @property
    def rosters(self) -> Ints:
        """By channel."""

    def bounds(self) -> Floats:
        """By channel: the rate per member at which it proposes."""

    def propose(self, channel: int, place: int, point: float) -> None:
        """To the member at this place. ``point`` is uniform from 0 to the channel's bound."""


class Gillespie:
    """Takes a population from event to event. ``check`` is told now and then how many have been proposed."""

    def __init__(self, registry: Registry, check: Callable[[int], None]) -> None:
        self._registry, self._check = registry, check
        self._proposals = 0
        self._hazard, self._ticket = registry.random.expovariate(1), registry.random.random()
        self._start = self._expiry = registry.now
        self._span = 1.0
        self._overdue = 0

    def enter(self, processes: Sequence[Process], mixings: Sequence[Mixing]) -> None:
        """Take up the processes of a new period."""
        self._processes, self._mixings = processes, mixings
        rosters = np.concatenate([process.rosters for process in processes])
        self._order = np.argsort(rosters, kind="stable")
        self._rosters = rosters[self._order]
        self._first = np.searchsorted(self._rosters, np.arange(len(self._registry.rosters.sizes) + 1))
        channels = [(each.propose, channel) for each in processes for channel in range(len(each.rosters))]
        self._channels = [channels[index] for index in self._order.tolist()]
        self._channels.append((_nothing, 0))  # at the index MISSED
        self._budget = _LEAST_PROPOSALS + len(channels) // 4
        self._registry.rosters.stale = True

    def advance(self, until: float) -> None:
        """Go on to a time, through the events and through what is planned up to and at it."""
        registry, agenda = self._registry, self._registry.agenda
        while True:
            while registry.due:
                registry.due.pop()()
            if registry.rosters.stale or self._proposals >= self._overdue:
                self._set_bounds()
            pause = min(until, self._expiry, agenda.next)
            if self._propose_until(pause):
                if pause == agenda.next:
                    agenda.carry_out_first()
                elif pause == until:
                    return
                else:
                    registry.rosters.stale = True
            self._check(self._proposals)

    def _propose_until(self, pause: float) -> bool:
        """False if it stops early: for the guard, or because an event has upset the bounds or the plans.

        The next proposal comes when the total rate has used up ``hazard``, an exponential variate. What is
        left of it is carried over every pause, so pausing changes nothing.
        """
        registry, channels = self._registry, self._channels
        weights, first, rates = self._table
        rosters, agenda, due = registry.rosters, registry.agenda, registry.due
        uniform = registry.random.random
        sizes = rosters.sizes
        now = registry.now
        hazard, ticket = self._hazard, self._ticket
        try:
            for made in range(1, min(_CHECK_EVERY, self._overdue - self._proposals) + 1):
                total, channel, place, point = draw(sizes, weights, first, rates, ticket)
                if hazard >= total * (pause - now):
                    hazard -= total * (pause - now)
                    registry.now = pause
                    made -= 1
                    return True
                registry.now = now = now + hazard / total
                hazard, ticket = -log(1.0 - uniform()), uniform()
                propose, channel = channels[channel]
                propose(channel, place, point)
                if rosters.stale or due or agenda.next < pause:
                    break
            return False
        finally:
            self._hazard, self._ticket = hazard, ticket
            self._proposals += made

    def _set_bounds(self) -> None:
        """Bound every rate for about as long as ``_budget`` proposals take.

        Where a rate is about to soar, the span is shortened. Tallies of people are then given room to move,
        unless that makes far more proposals than it saves in setting bounds.
        """
        registry, values, now = self._registry, self._registry.values, self._registry.now
        held = [mixing for mixing in self._mixings if isinstance(mixing, HeldMixing)]
        span, shortest = self._span, 1e-13 * max(abs(now), 1.0)
        for mixing in held:
            span = mixing.steady_span(span, shortest)
        while True:
            expiry = min(now + max(span, shortest), values.next_break(now))
            last = now if span <= shortest else nextafter(expiry, now)  # a step counts from its own time
            total = self._total_rate(last, None)
            if last == now or total * (expiry - now) <= 4 * self._budget or not values.vary:
                break
            span = (expiry - now) / 8
        if values.follow_people:
            room = drifts_allowed if any(mixing.follows_people for mixing in held) else margin
            if not self._total_rate(last, room) <= _COST_OF_BOUNDS * total:
                self._total_rate(last, None)
        self._span = min(self._budget / max(total, 1e-300), max(now - self._start, 1.0))
        self._expiry = expiry if values.vary else now + max(self._span, shortest)
        # A soaring bound goes unseen while its roster is empty, and shows only once someone joins.
        registry.rosters.stale = False
        self._overdue = self._proposals + 8 * self._budget

    def _total_rate(self, until: float, room: Callable[[Floats], Floats] | None) -> float:
        """Set the bounds, as `CurrentValues.enclose` says, and add them up over all members."""
        sizes = np.frombuffer(self._registry.rosters.sizes)
        self._registry.values.enclose(self._registry.now, until, room)
        with np.errstate(invalid="ignore", over="ignore"):  # a bound may be infinite
            for mixing in self._mixings:
                mixing.bound()
            rates = np.concatenate([process.bounds() for process in self._processes])[self._order]
            weights = np.bincount(self._rosters, rates, len(sizes)).astype(float, copy=False)
            self._table = weights, self._first, rates
            return float((weights * sizes).sum())


def _nothing(channel: int, place: int, point: float) -> None:
    """For a draw that rounding has taken beyond the last channel."""
