"""Functions of one trait: a number, a table to interpolate, or a named shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from stimix.errors import unknown
from stimix.plumbing.arrays import Floats
from stimix.values import scalars

Span = tuple[float, float]
Check = Callable[[Any], float]


@dataclass(frozen=True, eq=False)
class Curve:
    """``at`` takes a trait or an array of them. It is monotone between neighbouring ``knots``."""

    at: Callable[[Any], Any]
    knots: Sequence[float] | Floats = ()

    def highest(self, low: float, high: float) -> float:
        """The exact maximum from ``low`` to ``high``."""
        return float(self.at(np.append(self.knots, (low, high)).clip(low, high)).max())


def _constant(value: float, x: Any) -> Any:
    return value + 0 * x


def _table(at: Floats, values: Floats, x: Any) -> Any:
    return np.interp(x, at, values)


def _exponential(low: float, log_first: float, slope: float, x: Any) -> Any:
    return np.exp(log_first + slope * (x - low))


def _bell(centre: float, width: float, peak: float, base: float, x: Any) -> Any:
    return base + (peak - base) * np.exp(-0.5 * ((x - centre) / width) ** 2)


def _logistic(centre: float, width: float, first: float, last: float, x: Any) -> Any:
    return first + (last - first) * (1 + np.tanh((x - centre) / (2 * width))) / 2


_SHAPES: dict[str, dict[str, float | None]] = {  # the keys of each shape, with their defaults
    "linear": {"from": None, "to": None},
    "exponential": {"from": None, "to": None},
    "logistic": {"from": None, "to": None, "centre": None, "width": None},
    "bell": {"centre": 0, "width": None, "peak": 1, "base": 0},
}


def read_curve(value: Any, span: Span, check: Check) -> Curve:
    """Read a function over ``span``, all of whose values pass ``check``."""
    if isinstance(value, list):
        raise ValueError(
            "is a list, but with [trait] it is a function of the trait: give a number, a shape, "
            "or a table such as { at = [0, 1], values = [2, 5] }"
        )
    if not isinstance(value, Mapping):
        return Curve(partial(_constant, check(value)))
    if "shape" in value:
        return _read_shape(value, span, check)
    given = with_keys(value, {"at": None, "values": None}, "shape")
    at = read_knots(given["at"], span)
    return Curve(partial(_table, at, read_row(given["values"], len(at), check)), at)


def _read_shape(value: Mapping[str, Any], span: Span, check: Check) -> Curve:
    shape = scalars.one_of("shape", value["shape"], tuple(_SHAPES))
    checks = {"centre": scalars.real, "width": scalars.positive}
    given = with_keys(value, _SHAPES[shape], "shape")
    p = {key: scalars.located(repr(key), checks.get(key, check), given[key]) for key in _SHAPES[shape]}
    if shape == "bell":
        return Curve(partial(_bell, p["centre"], p["width"], p["peak"], p["base"]), [p["centre"]])
    if shape == "logistic":
        return Curve(partial(_logistic, p["centre"], p["width"], p["from"], p["to"]))
    if shape == "linear":
        return Curve(partial(_table, np.array(span), np.array([p["from"], p["to"]])))
    first, last = np.log(
        [scalars.located(repr(key), scalars.positive, p[key]) for key in ("from", "to")]
    ).tolist()
    return Curve(partial(_exponential, span[0], first, (last - first) / (span[1] - span[0])))


def with_keys(table: Mapping[str, Any], defaults: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """The table with its defaults filled in. A key whose default is None is required."""
    valid = [*defaults, *others]
    if extra := [key for key in table if key not in valid]:
        raise ValueError(unknown("key", extra[0], valid))
    full = {**defaults, **table}
    if missing := [key for key, value in full.items() if value is None]:
        raise ValueError(f"lacks {' and '.join(map(repr, missing))}; add what is missing")
    return full


def read_knots(value: Any, span: Span) -> Floats:
    """Read a table's ``at``."""
    if not isinstance(value, list) or len(value) < 2:
        raise ValueError(f"'at' must be a list of two or more values of the trait; got {value!r}")
    at = [scalars.located("'at'", scalars.real, each) for each in value]
    if any(later <= earlier for earlier, later in pairwise(at)):
        raise ValueError("'at' must be in rising order, each value once")
    if at[0] > span[0] or at[-1] < span[1]:
        raise ValueError(
            f"'at' runs from {at[0]:g} to {at[-1]:g}; extend the table to cover {span[0]:g} to {span[1]:g}"
        )
    return np.array(at)


def read_row(value: Any, length: int, check: Check) -> Floats:
    """Read a table's ``values``, or one row of them."""
    if not isinstance(value, list) or len(value) != length:
        raise ValueError(f"'values' must have {length} numbers in a row, one for each entry of 'at'")
    return np.array([scalars.located("'values'", check, each) for each in value])
