"""The list of mixing kinds."""

from collections.abc import Mapping
from typing import Any

from stimix.mixing.affinity import Affinity
from stimix.mixing.base import Framework
from stimix.mixing.biased import Biased
from stimix.mixing.by_dimension import ByDimension
from stimix.mixing.function import Function
from stimix.mixing.graph import Graph
from stimix.mixing.observed import Observed
from stimix.mixing.preferred import Preferred
from stimix.mixing.proportionate import Proportionate
from stimix.mixing.selective import Selective
from stimix.mixing.two_sex import TwoSex
from stimix.values.context import Context
from stimix.values.scalars import one_of

KINDS: dict[str, type[Framework]] = {
    "proportionate": Proportionate,
    "preferred": Preferred,
    "affinity": Affinity,
    "two-sex": TwoSex,
    "by-dimension": ByDimension,
    "biased": Biased,
    "selective": Selective,
    "graph": Graph,
    "observed": Observed,
    "function": Function,
}


def read_framework(value: Any, context: Context) -> Framework:
    """Read a layer's ``mixing``."""
    if callable(value):
        value = {"kind": "function", "function": value}
    if not isinstance(value, Mapping):
        raise ValueError(f'must be a table, such as {{ kind = "proportionate" }}; got {value!r}')
    kind = one_of("mixing kind", value.get("kind", "proportionate"), tuple(KINDS))
    return KINDS[kind].model_validate({**value, "kind": kind}, context=context)
