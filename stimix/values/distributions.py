"""The keys of a distribution, which are the same wherever a scenario has one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from stimix.basics.distributions import Continuous, CutOff, PointMass, continuous
from stimix.errors import shown, unknown
from stimix.values import scalars as s
from stimix.values.context import Context
from stimix.values.forms import Check
from stimix.values.frozen import Checked, deep_frozen, plain
from stimix.values.kinds import reusing, scalar

_ENDS = ("low", "high")
_INTERVAL = ("interval",)
_CHOICES: dict[str, list[tuple[str, ...]]] = {
    "uniform": [_ENDS],
    "log-uniform": [_ENDS],
    "normal": [("mean", "sd"), _INTERVAL],
    "beta": [("a", "b"), _INTERVAL],
    "gamma": [("mean", "sd"), _INTERVAL],
    "log-normal": [("mean", "sd"), _INTERVAL],
    "exponential": [("mean",)],
    "weibull": [("shape", "scale")],
    "pareto": [("shape", "scale")],
    "logit-normal": [_INTERVAL],
}
"""The keys that describe each distribution. Any may have ``low`` and ``high`` besides."""

_ABOVE_0 = ("log-uniform", "gamma", "log-normal", "exponential")
_SIGNED = ("uniform", "normal", "logit-normal")
CHECKS: dict[str, Check] = {
    **dict.fromkeys(("low", "high", "mean"), s.real),
    **dict.fromkeys(("sd", "a", "b", "shape", "scale"), s.positive),
}
_LEAST_KEPT = 1e-12


class Distribution(Checked):
    """A distribution whose keys may be formulas, or else one exact value."""

    def __init__(self, written: Any, numbers: float | Mapping[str, Any], reads: Mapping[str, object]) -> None:
        self.written = deep_frozen(written)
        self.reads = reads
        self.numbers = numbers

    def at(self, context: Context) -> Continuous | PointMass:
        """Its numbers, for the parameters of a context. Raises ValueError if they make it impossible."""
        if all(context.parameters.get(name) is then for name, then in self.reads.items()):
            return self.worked_out
        reader = self.checked_by[0]
        again: Distribution = reader(plain(self), context)
        return again.worked_out

    @cached_property
    def worked_out(self) -> Continuous | PointMass:
        numbers = self.numbers
        return continuous(numbers) if isinstance(numbers, Mapping) else PointMass(float(numbers))

    def __eq__(self, other: object) -> bool:
        return plain(self) == plain(other)

    def __hash__(self) -> int:
        return hash(frozenset(self.reads))

    def __repr__(self) -> str:
        return repr(plain(self))


def _read(value: Any, context: Context) -> Distribution:
    reads: dict[str, object] = {}

    def number(check: Check, written: Any) -> float:
        found = scalar(written, context, check)
        reads.update(getattr(found, "reads", {}))
        return float(found)

    if isinstance(value, list) or (isinstance(value, Mapping) and "distribution" not in value):
        example = '{ distribution = "exponential", mean = 2 }'
        raise ValueError(f"must be a number, a formula, or a table such as {example}; got {shown(value)}")
    if not isinstance(value, Mapping):
        return Distribution(value, number(s.real, value), reads)
    numbers: dict[str, Any] = {}
    for key, written in value.items():
        if key == "distribution":
            numbers[key] = s.located(key, known_distribution, written)
        elif key == "interval":
            numbers[key] = s.located(key, partial(two_ends, number=partial(number, s.real)), written)
        elif key in CHECKS:
            numbers[key] = s.located(key, partial(number, CHECKS[key]), written)
        else:
            raise ValueError(f"has an {unknown('key', key, ['distribution', *CHECKS, 'interval'])}")
    check_keys(numbers)
    return Distribution(value, numbers, reads)


@reusing
def read_distribution(value: Any, context: Context) -> Distribution:
    """A table such as ``{ distribution = "gamma", mean = "delay", sd = 2 }``, a number, or a formula."""
    return _read(value, context)


@reusing
def read_duration(value: Any, context: Context) -> Distribution:
    """The distribution of a length of time, which cannot be negative."""
    found = _read(value, context)
    numbers = found.numbers
    if not isinstance(numbers, Mapping):
        s.non_negative(numbers)
    elif numbers["distribution"] in _SIGNED and found.worked_out.support()[0] < 0:
        raise ValueError("reaches below 0, which a length of time cannot; give low = 0, or more")
    return found


def known_distribution(name: Any) -> str:
    """The name of a distribution."""
    return s.one_of("distribution", name, tuple(_CHOICES))


def two_ends(value: Any, number: Callable[[Any], float] = s.real) -> tuple[float, float]:
    """The value of ``interval``."""
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be the two ends of a 95% interval, such as [0.1, 0.4]; got {shown(value)}")
    return number(value[0]), number(value[1])


def check_keys(keys: Mapping[str, Any]) -> None:
    """Raise ValueError unless these keys, each valid by itself, make a distribution together."""
    name, choices = keys["distribution"], _CHOICES[keys["distribution"]]
    may_be_cut = _ENDS not in choices
    given = [key for key in keys if key != "distribution" and not (may_be_cut and key in _ENDS)]
    if set(given) not in map(set, choices):
        wanted = ", or else ".join(" and ".join(choice) for choice in choices)
        raise ValueError(
            f"the {name} distribution takes {wanted}; got {' and '.join(given) or 'none of them'}"
        )
    low, high = keys.get("low", -math.inf), keys.get("high", math.inf)
    if name == "logit-normal":
        low, high = keys.get("low", 0), keys.get("high", 1)
    for lower, upper in ((low, high), keys.get("interval", (0, 1))):
        if math.isfinite(lower) and upper - lower <= 1e-6 * abs(lower):
            raise ValueError(
                f"runs from {lower:g} to {upper:g}; give the lower end first, and a higher one "
                "after it. A value that is known needs no distribution"
            )
    _check_place(
        name, keys.get("interval") or [keys[key] for key in given if key in ("mean", *_ENDS)], low, high
    )
    if may_be_cut and keys.keys() & set(_ENDS):
        found = continuous(keys)
        if isinstance(found, CutOff) and not found.kept >= _LEAST_KEPT:
            lower, upper = found.whole.ppf([0.025, 0.975])
            raise ValueError(
                f"is cut so that next to nothing is left: 95% of it lies from {lower:.3g} to {upper:.3g}; "
                "move low or high, or change the other keys, which describe it before the cut"
            )


def _check_place(name: str, numbers: list[float], low: float, high: float) -> None:
    """Raise unless the numbers that say where a distribution lies are values that it can take."""
    ranges = {"beta": (0, 1), "logit-normal": (low, high), **dict.fromkeys(_ABOVE_0, (0, math.inf))}
    least, most = ranges.get(name, (-math.inf, math.inf))
    if outside := [x for x in numbers if not least < x < most]:
        where = f"between {least:g} and {most:g}" if most < math.inf else f"above {least:g}"
        other = "give low and high beyond it" if name == "logit-normal" else "use a uniform or normal one"
        raise ValueError(
            f"the {name} distribution lies {where}, and {outside[0]:g} does not; change that, or {other}"
        )
