"""Frameworks with a closed form, of which one entry can be had without the rest of M.

Groups that mix alike make a **class**. With a = activity × size, M_ij = a_i a_j g, where g depends on
the two classes and on a few **totals** of a. So two given people meet at the rate c_i c_j g, times
T_i / (T_i − 1) within a group. Such a framework writes g as an `Entry`, and its fill function follows.

An engine keeps a layer's totals with `totals.enclose` and `totals.shift`, bounds g over their box, and
evaluates one entry when it has drawn two people. Activity is never part of ``form``, so it may vary.

>>> from stimix.mixing.base import Start
>>> from stimix.mixing.proportionate import Proportionate
>>> start = Start("mixing", ("a", "b"), None, np.array([100.0, 300.0]), "year")
>>> mixer = Proportionate(kind="proportionate").mixer(start, np.array([4.0, 2.0]))
>>> now, low, high = mixer.box(start.sizes, mixer.activity, width=2)
>>> mixer.g(0, 0, now, now)
0.001
>>> mixer.g(0, 0, high, low) < 0.001 < mixer.g(0, 0, low, high)
True
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import carray, types

from stimix.mixing.base import FALLBACK, MET, Framework, Merged, Mixer, Start
from stimix.mixing.native import call_entry
from stimix.mixing.totals import (
    CLASS_COUNT,
    CLASSES_AT,
    IS_QUADRATIC,
    KEYS_AT,
    TOTAL_COUNT,
    Totals,
    add_up,
    enclose,
)
from stimix.plumbing.arrays import Bools, Floats, Ints, frozen
from stimix.plumbing.jit import c_function, compiled_bare, inlined

Entry = Callable[[int, int, bool, Floats, Floats, Floats], float]
"""``entry(k, l, apart, low, high, keys)``: a bound on g for the classes k and l, written for Numba.

It is no less than g at any totals from ``low`` to ``high``, and is g itself where the two are the same.
With the two swapped it is no more than g. It is symmetric in k and l, matters only where both classes
have some activity, and reads only totals that they count towards. It is infinite if the formula may not
hold in the box; M is then proportionate wherever it does not. For ``apart``, see `Cover`.
"""

_SIGNATURE = types.float64(types.int64, types.int64, types.int64, *[types.CPointer(types.float64)] * 3)
U = np.uint64  # an unsigned index spares the check for a negative one
_FEW_CLASSES = 12
_NOBODY = 1e-150  # a smaller a counts as 0, so that a product of two reciprocals stays finite


class Cover(NamedTuple):
    """How to bound g for all pairs of classes with few entries.

    Pairs that are ``close``, as a class is to itself, have a bound each. Any other pair k, l has that of
    its two blocks, ``entry(leader[k], leader[l], True, low, high, keys)``.
    """

    leader: Ints
    """For each class, the one that stands for its block."""
    close: Bools

    @classmethod
    def each_pair(cls, classes: int) -> "Cover":
        """No blocks: every pair has its own bound."""
        return cls(np.zeros(classes, np.int64), np.ones((classes, classes), bool))

    def entries(self, meeting: Bools | bool = True) -> Ints:
        """Those that bound the pairs of classes that are ``meeting``: rows of k, l and ``apart``."""
        blocks = np.zeros(self.close.shape, bool)
        blocks[tuple(self.leader[each] for each in np.nonzero(~self.close & meeting))] = True
        apart, k, m = np.nonzero([np.triu(self.close & meeting), np.triu(blocks)])
        return np.column_stack([k, m, apart])


class Form(NamedTuple):
    """What a closed framework makes of its keys."""

    classes: Ints
    totals: Totals
    keys: Floats
    cover: Callable[[], Cover] | None = None
    """Called only by the engines, and only with many classes. It must be possible to pickle."""


@functools.cache
def _machine_code(entry: Any) -> Any:
    return c_function(entry.py_func, _SIGNATURE)


@compiled_bare
def bound(address: int, form: Floats, k: int, m: int, apart: bool, low: Floats, high: Floats) -> float:
    """The `Entry` at ``mixer.entry_address``, whose ``form`` is ``mixer.parameters``."""
    return call_entry(address, k, m, apart, low, high, form[int(form[KEYS_AT]) :])


@compiled_bare
def bound_each(address: int, form: Floats, pairs: Ints, low: Floats, high: Floats, out: Floats) -> None:
    """`bound` for each row of ``pairs``, which has k, l and ``apart``."""
    keys = form[int(form[KEYS_AT]) :]
    for row in range(len(pairs)):
        out[row] = call_entry(address, pairs[row, 0], pairs[row, 1], pairs[row, 2] == 1, low, high, keys)


@inlined
def fill_from(
    entry: Entry, n: int, sizes: Floats, activity: Floats, parameters: Floats, work: Floats, out: Floats
) -> int:
    """The body of a closed framework's fill function."""
    count, classes_at = int(parameters[CLASS_COUNT]), int(parameters[CLASSES_AT])
    form = carray(parameters, classes_at + n)
    keys, classes = form[int(form[KEYS_AT]) :], form[classes_at:]
    space = carray(work, n + count * (count + 1) + int(form[TOTAL_COUNT]))
    a, wanted, now = space[:n], space[n : n + count], space[n + count * (count + 1) :]
    g = space[n + count :] if count < n else carray(out, n * n)  # with a class each, M is written at once
    for k in range(count):
        wanted[k] = 0.0
    for i in range(n):
        a[i] = activity[i] * sizes[i] if activity[i] * sizes[i] > _NOBODY else 0.0
        wanted[np.uint32(classes[i])] += a[i]
    add_up(form, wanted, now)
    highest, alone = 0.0, count == n
    for k in range(count):
        own = wanted[U(k)]
        for m in range(k + 1):
            pairs = own * wanted[U(m)]
            value = entry(k, m, False, now, now, keys) if pairs > 0 else 0.0
            g[U(k * count + m)] = g[U(m * count + k)] = value * pairs if alone else value
            highest = max(highest, value)
    if highest == np.inf:
        everyone = 0.0
        for k in range(count):
            everyone += wanted[k]
        for i in range(n):
            for j in range(n):
                out[i * n + j] = a[i] * a[j] / everyone
        return FALLBACK
    for i in range(0 if alone else n):
        row = np.uint32(classes[i]) * count
        for j in range(n):
            out[U(i * n + j)] = a[i] * a[j] * g[U(row + int(classes[j]))]
    return MET


@dataclass(frozen=True, eq=False, kw_only=True)
class ClosedMixer(Mixer):
    """The mixer of a closed framework."""

    entry: Entry
    make_cover: Callable[[], Cover] | None

    @property
    def entry_address(self) -> int:
        """Where compiled code finds the `Entry`, in this process. Pass it to `bound`."""
        return _machine_code(self.entry).address

    @property
    def class_count(self) -> int:
        return int(self.parameters[CLASS_COUNT])

    @property
    def total_count(self) -> int:
        """How many totals the form reads."""
        return int(self.parameters[TOTAL_COUNT])

    @property
    def quadratic(self) -> bool:
        """Whether one total is a quadratic form, which need not grow with every group's activity."""
        return bool(self.parameters[IS_QUADRATIC])

    @functools.cached_property
    def classes(self) -> Ints:
        return self.parameters[int(self.parameters[CLASSES_AT]) :].astype(np.int64)

    @functools.cached_property
    def merged(self) -> Merged:
        count = self.class_count
        if count == len(self.activity):
            return Merged(self.classes, self)
        form = frozen(np.append(self.parameters[: int(self.parameters[CLASSES_AT])], np.arange(count)))
        return Merged(self.classes, replace(self, activity=np.ones(count), parameters=form))

    @functools.cached_property
    def cover(self) -> Cover:
        """Which pairs of classes share a bound."""
        few = self.class_count <= _FEW_CLASSES
        return Cover.each_pair(self.class_count) if few or self.make_cover is None else self.make_cover()

    @functools.cached_property
    def pairs(self) -> Ints:
        """The entries of the `cover` that can be positive: rows of k, l and ``apart``, with k ≤ l."""
        pairs = self.cover.entries()
        highest = np.zeros(len(pairs))
        anywhere = np.full(self.total_count, 1e-30), np.full(self.total_count, 1e30)
        bound_each(self.entry_address, self.parameters, pairs, *anywhere, highest)
        return pairs[highest > 0]

    def box(self, sizes: Floats, activity: Floats, width: float) -> tuple[Floats, Floats, Floats]:
        """The totals for these whole people, and the two corners of a box round them: see `enclose`."""
        now, low, high = np.zeros((3, self.total_count))
        enclose(self.parameters, sizes, activity, float(width), np.zeros(self.class_count), now, low, high)
        return now, low, high

    def g(self, k: int, m: int, low: Floats, high: Floats, apart: bool = False) -> float:
        """The `Entry`, from Python."""
        return bound(self.entry_address, self.parameters, k, m, apart, low, high)


class Closed(Framework):
    """A framework with a closed form. It declares its keys, an `Entry`, and a fill made by `fill_from`."""

    entry: ClassVar[Entry]

    def form(self, start: Start) -> Form:
        """The classes, totals and keys. Raises if the keys do not suit the groups."""
        raise NotImplementedError

    def parameters(self, start: Start) -> Floats:
        return self.mixer(start, start.sizes).parameters

    def mixer(self, start: Start, activity: Floats) -> ClosedMixer:
        classes, totals, keys, cover = self.form(start)
        form, own = totals.packed(classes, keys), type(self)
        form.flags.writeable = False
        count, n = int(form[CLASS_COUNT]), len(classes)
        work_size = n + count * (count + 1) + int(form[TOTAL_COUNT])
        return ClosedMixer(start.key, own.fill, activity, form, work_size, entry=own.entry, make_cover=cover)


def all_but_the_highest(matrix: Floats) -> float:
    """A bound on a matrix, but for a few entries in each row on average, which stand well above the rest."""
    rank = matrix.size - 1 - 8 * len(matrix)
    usual = np.partition(matrix, rank, axis=None)[rank] if rank >= 0 else 0.0
    return float(matrix.max(where=matrix <= 1.5 * usual, initial=0.0))


def one_block(matrix: Floats, rest: float) -> Cover:
    """The cover in which a class is close to itself, and to those with whom it has more than ``rest``."""
    return Cover(np.zeros(len(matrix), np.int64), (matrix > rest) | np.eye(len(matrix), dtype=bool))
