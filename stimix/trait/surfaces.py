"""Functions of a person's own trait and a partner's, with values from 0 to 1."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stimix.plumbing.arrays import Floats
from stimix.trait.curves import Curve, Span, read_curve, read_knots, read_row, with_keys
from stimix.values import scalars


@dataclass(frozen=True, eq=False)
class Surface:
    """``at(own, partner)`` takes traits or arrays of them, and never exceeds ``bound``."""

    at: Callable[[Any, Any], Any]
    bound: float


def gaps(span: Span) -> Span:
    """The range of the partner's trait minus one's own."""
    return span[0] - span[1], span[1] - span[0]


def _product(own: Curve, partner: Curve, gap: Curve, x: Any, y: Any) -> Any:
    return own.at(x) * partner.at(y) * gap.at(y - x)


def _bilinear(at: Floats, values: Floats, x: Any, y: Any) -> Any:
    inner = at[1:-1]
    i, j = inner.searchsorted(x), inner.searchsorted(y)
    s, t = (x - at[i]) / (at[i + 1] - at[i]), (y - at[j]) / (at[j + 1] - at[j])
    below = values[i, j] * (1 - t) + values[i, j + 1] * t
    above = values[i + 1, j] * (1 - t) + values[i + 1, j + 1] * t
    return below * (1 - s) + above * s


def read_surface(value: Any, span: Span) -> Surface:
    """Read a number, a table of rows, or a product of curves of ``own``, ``partner`` and ``gap``."""
    if isinstance(value, list) or (isinstance(value, Mapping) and "shape" in value):
        raise ValueError(
            "is a function of two traits: give a number, a table with 'at' and 'values', or curves of "
            "'own', 'partner' and 'gap', such as { gap = { shape = \"bell\", width = 5 } }"
        )
    if not isinstance(value, Mapping):
        value = {"own": scalars.probability(value)}
    if "at" in value or "values" in value:
        given = with_keys(value, {"at": None, "values": None})
        at, rows = read_knots(given["at"], span), given["values"]
        if not isinstance(rows, list) or len(rows) != len(at):
            raise ValueError(f"'values' must have {len(at)} rows, one for each entry of 'at'")
        values = np.array([read_row(row, len(at), scalars.probability) for row in rows])
        return Surface(partial(_bilinear, at, values), float(values.max()))
    spans = {"own": span, "partner": span, "gap": gaps(span)}
    given = with_keys(value, dict.fromkeys(spans, 1))
    factors = {
        key: scalars.located(f"{key}:", partial(read_curve, span=over, check=scalars.probability), given[key])
        for key, over in spans.items()
    }
    bound = np.prod([factors[key].highest(*over) for key, over in spans.items()])
    return Surface(partial(_product, *factors.values()), float(bound))
