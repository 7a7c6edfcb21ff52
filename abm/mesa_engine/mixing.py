"""The rate at which two given people meet: M_ij / (T_i T_j), or within a group M_ii / (T_i (T_i − 1)).

T counts those who are available in the layer. People of groups i and j meet at no more than
``seeking[i] × highest[classes[i], classes[j]] × offering[j]``, as `Mixing.bound` sets them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from abm.mesa_engine.registry import Registry
from abm.mesa_engine.rosters import margin
from abm.refresh import drift_allowed
from stimix.formulas.program import FOLLOWS_PEOPLE, FOLLOWS_TIME
from stimix.mixing import closed, totals
from stimix.mixing.base import MET
from stimix.model.rules import Layer
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.plumbing.jit import compiled

_HEADROOM = 1.1


class Mixing(ABC):
    """One layer's mixing in one period. ``sizes`` is T, which `add` keeps up."""

    classes: Ints
    highest: Floats
    seeking: Floats
    offering: Floats

    def __init__(self, registry: Registry, layer: Layer, sizes: Any) -> None:
        self.registry, self.layer, self.sizes = registry, layer, sizes
        self._low, self._high = [-np.inf] * len(sizes), [np.inf] * len(sizes)
        self.known: dict[object, float] = {}
        """For others to keep what they have worked out from `pair_rate`. A change in M empties it."""
        self._activity_varies = registry.values.follow(layer.activity_slot, FOLLOWS_TIME | FOLLOWS_PEOPLE)

    @abstractmethod
    def add(self, group: int, people: int) -> None:
        """Follow a change in who is available."""

    @abstractmethod
    def bound(self) -> None:
        """Set the bounds, from those of the values."""

    @abstractmethod
    def pair_rate(self, i: int, j: int) -> float:
        """For a person of group i and another of group j, now."""


class ExactMixing(Mixing):
    """For a closed form, which has a bound over a range of sizes, and one entry that is quick to work out."""

    def __init__(self, registry: Registry, layer: Layer, sizes: Any, mixer: closed.ClosedMixer) -> None:
        super().__init__(registry, layer, sizes)
        self._mixer, self.classes = mixer, mixer.classes
        (k, m, apart), (leader, close) = mixer.pairs.T, mixer.cover
        rows = np.full((2, *close.shape), len(k))
        rows[apart, k, m] = rows[apart, m, k] = np.arange(len(k))
        self._row_of = np.where(close, rows[0], rows[1][leader[:, None], leader])

    def add(self, group: int, people: int) -> None:
        size = self.sizes[group] = self.sizes[group] + people
        if self.known:
            self.known.clear()
        if not self._low[group] <= size <= self._high[group]:
            self.registry.rosters.stale = True

    def bound(self) -> None:
        mixer, values, sizes = self._mixer, self.registry.values, np.frombuffer(self.sizes)
        room = margin(sizes)
        fewest, most = np.maximum(sizes - room, sizes > 0), sizes + room
        self._low, self._high = fewest.tolist(), most.tolist()
        self.offering = values.highest(self.layer.activity_slot)
        self.seeking = self.offering * (1 + 1 / np.maximum(fewest - 1, 1))
        least = np.maximum(values.lowest(self.layer.activity_slot), 1e-12 * self.offering)
        low, high = mixer.box(fewest, least, 0)[1], mixer.box(most, self.offering, 0)[2]
        bounds = np.zeros(len(mixer.pairs) + 1)
        closed.bound_each(mixer.entry_address, mixer.parameters, mixer.pairs, low, high, bounds)
        self.highest = bounds[self._row_of]

    def pair_rate(self, i: int, j: int) -> float:
        mixer, values = self._mixer, self.registry.values.at(self.registry.now)
        return _pair_rate(
            mixer.entry_address, mixer.parameters, self.sizes, values, self.layer.activity_slot, i, j
        )


@compiled
def _pair_rate(address: int, form: Floats, sizes: Any, values: Any, activity: Ints, i: int, j: int) -> float:
    """c_i c_j g, times T / (T − 1) within a group."""
    both = values[activity[i]] * values[activity[j]]
    if both <= 0:
        return 0.0
    wanted, now = np.zeros(int(form[totals.CLASS_COUNT])), np.empty(int(form[totals.TOTAL_COUNT]))
    for group in range(len(activity)):
        wanted[totals.class_of(form, group)] += max(values[activity[group]], 0.0) * sizes[group]
    totals.add_up(form, wanted, now)
    g = closed.bound(address, form, totals.class_of(form, i), totals.class_of(form, j), False, now, now)
    return both * g * (sizes[i] / (sizes[i] - 1) if i == j else 1.0)


class HeldMixing(Mixing):
    """For any framework: all of M is evaluated, and held until a group has drifted by `drift_allowed`.

    ``mixing_time`` adds up the time spent under each status of the mixer other than MET.
    """

    def __init__(self, registry: Registry, layer: Layer, sizes: Any, mixing_time: list[float]) -> None:
        super().__init__(registry, layer, sizes)
        self.classes, self.seeking = np.arange(len(sizes)), np.ones(len(sizes))
        self.offering, self.highest = self.seeking, np.zeros((len(sizes),) * 2)
        self._mixer, self._mixing_time = layer.mixer, mixing_time
        self._status, self._since = MET, registry.now
        self._drifted = True

    def add(self, group: int, people: int) -> None:
        size = self.sizes[group] = self.sizes[group] + people
        if not self._drifted and not self._low[group] <= size <= self._high[group]:
            self._drifted = True
            self.registry.due.append(self._follow_drift)

    def bound(self) -> None:
        if self._activity_varies:
            values, slots = self.registry.values, self.layer.activity_slot
            activity = (values.lowest(slots) + values.highest(slots)) / 2
            if not np.isfinite(activity).all():
                self.highest = np.full_like(self.highest, np.inf)
                return
            self._mixer = self.layer.framework.mixer(self.layer.start, activity)
            self._drifted = True
            self.__dict__.pop("_evaluator", None)
        if self._drifted:
            self._evaluate()
        self.highest = _HEADROOM * self._rates

    def pair_rate(self, i: int, j: int) -> float:
        return self._rates.item(i, j)

    def settle(self) -> None:
        """Bring ``mixing_time`` up to date."""
        if self._status != MET:
            self._mixing_time[self._status - 1] += self.registry.now - self._since
        self._since = self.registry.now

    def steady_span(self, span: float, shortest: float) -> float:
        """For how much of ``span`` activity may be held at its midpoint.

        It may move by the share N^(−1/3) / 50 of its highest value. The error goes with the square of that.
        """
        values, slots, now = self.registry.values, self.layer.activity_slot, self.registry.now
        allowed = max(self.registry.size, 1) ** (-1 / 3) / 50
        while values.follow(slots, FOLLOWS_TIME) and span > shortest:
            values.enclose(now, min(now + span, np.nextafter(values.next_break(now), now)), None)
            low, high = values.lowest(slots), values.highest(slots)
            if (high - low).max() <= allowed * max(low.max(), 1e-3 / span):
                break
            span /= 2
        return span

    @property
    def follows_people(self) -> bool:
        """Whether activity reads tallies of people, which may then drift no further than a group."""
        return self.registry.values.follow(self.layer.activity_slot, FOLLOWS_PEOPLE)

    def _follow_drift(self) -> None:
        if self._drifted and not self.registry.rosters.stale:
            self._evaluate()
            self.registry.rosters.stale = bool((self._rates > self.highest).any())

    def _evaluate(self) -> None:
        self.settle()
        self.known.clear()
        sizes = np.array(self.sizes)
        m, self._status = self._evaluator(sizes)
        pairs = np.outer(sizes, sizes)
        pairs.flat[:: len(sizes) + 1] -= sizes
        self._rates = ratio(m, pairs)
        drift = drifts_allowed(sizes)
        self._low, self._high = (sizes - drift).tolist(), (sizes + drift).tolist()
        self._drifted = False

    @cached_property
    def _evaluator(self) -> Callable[[Floats], tuple[Floats, int]]:
        return self._mixer.evaluator()

    def __getstate__(self) -> dict[str, Any]:
        # The evaluator points into machine code, and is made anew when it is needed.
        return {name: each for name, each in self.__dict__.items() if name != "_evaluator"}


def drifts_allowed(counts: Floats) -> Floats:
    """`drift_allowed` for each."""
    return np.array([drift_allowed(count) for count in counts.tolist()], dtype=float)


def mixing_of(registry: Registry, layer: Layer, sizes: Any, mixing_time: list[float]) -> Mixing:
    """The exact kind needs totals that rise with every group's size, so that two corners bound them."""
    if isinstance(layer.mixer, closed.ClosedMixer) and not layer.mixer.quadratic:
        return ExactMixing(registry, layer, sizes, layer.mixer)
    return HeldMixing(registry, layer, sizes, mixing_time)
