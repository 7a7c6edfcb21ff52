"""What every mixing framework is: a table of keys, and one compiled function of the group sizes.

There are three ways to M, of which the first two serve every framework.

- All of it: `Mixer.rates`, or from compiled code `native.call_fill` with `Mixer.address`.
- By class, where several groups mix alike: `Mixer.merged`.
- One entry, or a bound on it, if the mixer is a `closed.ClosedMixer`.
"""

import ctypes
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import types

from stimix.basics.dimensions import Dimensions
from stimix.errors import ScenarioError, bad_key
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.plumbing.jit import c_function
from stimix.values.frozen import Section

# What a fill function returns.
MET = 0  # M is what the framework promises
COMPROMISE = 1  # the wishes cannot all be met, and M is the geometric compromise
FALLBACK = 2  # the phi solution does not exist, and M comes from scaling
FAILED = 3  # M is unusable; `Mixer.failure` says why

Fill = Callable[[int, Floats, Floats, Floats, Floats, Floats], int]
"""``fill(n, sizes, activity, parameters, work, out) -> status``, written for Numba.

The last five arguments are bare pointers: index them, or wrap them with ``numba.carray``. The
function writes every M_ij to ``out[i * n + j]``. ``work`` starts as zeros and is kept between
the calls of one run, so an iteration can start from its last answer. Sizes may be fractional or 0.
"""

_SIGNATURE = types.int64(types.int64, *[types.CPointer(types.float64)] * 5)
C_FILL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 5)


@functools.cache
def _machine_code(fill: Fill) -> Any:
    return c_function(fill, _SIGNATURE, FAILED)


@dataclass(frozen=True)
class Start:
    """What a framework may know of its layer and of the population as the scenario writes it."""

    key: str  # such as "partnerships.all.mixing"
    names: tuple[str, ...]
    sexes: tuple[str, ...] | None
    sizes: Floats
    unit: str
    dimensions: Dimensions | None = None


class Merged(NamedTuple):
    """The groups that mix alike, as classes, and a mixer whose groups are those. See `Mixer.merged`."""

    classes: Ints
    mixer: "Mixer"


@dataclass(frozen=True, eq=False)
class Mixer:
    """A framework with its numbers filled in. The ODE and both engines evaluate this one object."""

    key: str
    fill: Fill
    activity: Floats
    parameters: Floats
    work_size: int = 0
    takes_a_tolerance: ClassVar[bool] = False
    """Whether the first number of the work space is a relative error that will do, which a caller may set."""

    @property
    def address(self) -> int:
        """Where compiled code finds the fill function, in this process."""
        return _machine_code(self.fill).address

    @property
    def class_count(self) -> int:
        """How many classes of groups the engines tell apart."""
        return len(self.activity)

    @functools.cached_property
    def classes(self) -> Ints:
        """Each group's class. If there are as many classes as groups, group i is class i."""
        return np.arange(len(self.activity))

    @functools.cached_property
    def merged(self) -> Merged:
        """Its mixer is this one, unless there are fewer classes than groups.

        In that case give it each class's A_k = Σ activity × size as the size, with an activity of 1. From
        its M_kl, that of two groups is M_kl (a_i / A_k)(a_j / A_l).
        """
        return Merged(self.classes, self)

    def failure(self) -> ScenarioError:
        """The error to raise once the fill function has returned FAILED."""
        return bad_key(self.key, "could not be evaluated at these group sizes; check its values")

    def evaluator(self) -> Callable[[Floats], tuple[Floats, int]]:
        """A function from group sizes to M and its status, with a work space of its own."""
        n = len(self.activity)
        buffers = np.zeros(n), self.activity, self.parameters, np.zeros(self.work_size), np.zeros((n, n))
        call = functools.partial(C_FILL(self.address), n, *(buffer.ctypes.data for buffer in buffers))

        def evaluate(sizes: Floats) -> tuple[Floats, int]:
            buffers[0][:] = sizes
            status = call()
            if status == FAILED:
                raise self.failure()
            return buffers[-1].copy(), status

        return evaluate

    def rates(self, sizes: Floats) -> Floats:
        """M at these group sizes."""
        return self.evaluator()(sizes)[0]


class Framework(Section):
    """The ``mixing`` table of a layer. A subclass declares its keys as fields, and a `Fill`."""

    kind: str
    fill: ClassVar[Fill]

    def parameters(self, start: Start) -> Floats:
        """The flat array that the fill function reads. Raises if the keys do not suit the groups."""
        return np.zeros(0)

    def work_size(self, groups: int) -> int:
        """How many numbers of work space the fill function needs."""
        return 0

    def default_activity(self, start: Start) -> Floats | None:
        """The activity of a layer that gives none, if the framework implies one."""
        return None

    def mixer(self, start: Start, activity: Floats) -> Mixer:
        """Fill in the numbers."""
        parameters = frozen(self.parameters(start))
        return Mixer(start.key, type(self).fill, activity, parameters, self.work_size(len(activity)))

    def check(self, start: Start, mixer: Mixer) -> None:
        """Raise if there is no solution at the starting sizes. Most frameworks always have one."""

    def fault(self, start: Start, mixer: Mixer, sizes: Floats) -> str:
        """At sizes where the fill function returns FALLBACK: the groups at fault, in words."""
        return "no valid solution exists for " + ", ".join(start.names)
