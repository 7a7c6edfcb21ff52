"""A user's own framework: a Python function from group sizes to M, checked at every call."""

import ctypes
import inspect
import threading
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from stimix.errors import ScenarioError, bad_key
from stimix.mixing.base import C_FILL, FAILED, MET, Framework, Mixer, Start
from stimix.plumbing.arrays import Floats, frozen, ratio

_ROUNDING = 1e-9
_ONE_AT_A_TIME = threading.RLock()  # so that a function need not be safe for threads


def _arguments(function: Callable[..., Any]) -> int:
    """2 if the function needs the activities as well as the sizes, and otherwise 1."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # written in C
        return 1
    for count in (1, 2):
        try:
            signature.bind(*[None] * count)
        except TypeError:
            continue
        return count
    raise ValueError(f"must take (sizes) or (sizes, activity); this one takes {signature}")


def _callable(value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise ValueError(
            f"must be a Python function of the group sizes, which no file can hold; got {value!r}"
        )
    _arguments(value)
    return value


def _fault(rates: Floats, names: tuple[str, ...], sizes: Floats) -> str:
    """Why ``rates`` is no mixing matrix; empty if it is one."""
    if rates.shape != (len(names), len(names)):
        return (
            f"an array of shape {rates.shape}; return a row and a column for each of the {len(names)} groups"
        )
    with np.errstate(invalid="ignore"):
        rules = (
            (~np.isfinite(rates), "it must be finite, also where a group is empty"),
            (rates < 0, "it cannot be negative"),
            (
                np.abs(rates - rates.T) > _ROUNDING * np.abs(rates),
                "M must be symmetric, but the reverse is {}",
            ),
            ((rates > 0) & (sizes == 0)[:, None], "the row of an empty group must be 0"),
        )
    for broken, rule in rules:
        if broken.any():
            i, j = np.argwhere(broken)[0]
            return (
                f"{rates[i, j]:.10g} for {names[i]!r} with {names[j]!r}; {rule.format(f'{rates[j, i]:.10g}')}"
            )
    return ""


class FunctionMixer(Mixer):
    """Serves a Python function to compiled code, through a C callback that lives as long as this object."""

    def __init__(self, start: Start, activity: Floats, function: Callable[..., Any]) -> None:
        super().__init__(start.key, self._fill, activity, frozen([]))
        self._start, self._function = start, function
        self._arguments = _arguments(function)
        self._callback = C_FILL(self._fill)
        self._error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionMixer, (self._start, self.activity, self._function)

    @property
    def address(self) -> int:
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def failure(self) -> ScenarioError:
        if isinstance(self._error, ScenarioError):
            return self._error
        if self._error is not None:  # such as Ctrl-C, which could not pass through compiled code
            raise self._error
        return super().failure()

    def evaluator(self) -> Callable[[Floats], tuple[Floats, int]]:
        return lambda sizes: (self._checked(sizes, self.activity), MET)

    def _fill(self, n: int, sizes: Any, activity: Any, parameters: Any, work: Any, out: Any) -> int:
        try:
            rates = self._checked(
                *(np.frombuffer(ctypes.string_at(each, 8 * n)) for each in (sizes, activity))
            )
            ctypes.memmove(out, rates.tobytes(), rates.nbytes)
        except BaseException as error:
            self._error = error
            return FAILED
        return MET

    def _checked(self, sizes: Floats, activity: Floats) -> Floats:
        copies = [np.array(each, dtype=float) for each in (sizes, activity)[: self._arguments]]
        try:
            with _ONE_AT_A_TIME:
                rates = np.array(self._function(*copies), dtype=float)
        except Exception as error:
            raise self._refusal(sizes, f"failed with {type(error).__name__}: {error}") from error
        if fault := _fault(rates, self._start.names, np.asarray(sizes)):
            raise self._refusal(sizes, f"returned {fault}")
        return (rates + rates.T) / 2

    def _refusal(self, sizes: Floats, what: str) -> ScenarioError:
        shown = ", ".join(f"{size:.10g}" for size in sizes[:12]) + (", …" if len(sizes) > 12 else "")
        return bad_key(self.key, f"at the group sizes [{shown}], the function {what}")


class Function(Framework):
    """``mixing = f``, where ``f(sizes)`` or ``f(sizes, activity)`` returns M."""

    function: Annotated[Callable[..., Any], PlainValidator(_callable)]

    def default_activity(self, start: Start) -> Floats | None:
        """What the function gives at the start, unless it needs the activity itself."""
        if _arguments(self.function) == 2:
            return None
        rates = self.mixer(start, np.zeros(len(start.names))).rates(start.sizes)
        return ratio(rates.sum(axis=1), start.sizes)

    def mixer(self, start: Start, activity: Floats) -> Mixer:
        return FunctionMixer(start, activity, self.function)

    def check(self, start: Start, mixer: Mixer) -> None:
        mixer.rates(start.sizes)
