"""Agents against the ODE, and scenario against scenario."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compare.convergence.result import Convergence
    from compare.convergence.study import converge
    from compare.papers.catalogue import reproduce
    from compare.papers.page import Reproduction
    from compare.studies.averted import Averted, averted
    from compare.studies.fit import Fit, fit
    from compare.studies.risk import Risk, risk
    from compare.studies.sweep import Sweep, sweep
    from compare.studies.threshold import Threshold, threshold
    from compare.studies.tpaf import Tpaf, tpaf

__all__ = [
    "Averted",
    "Convergence",
    "Fit",
    "Reproduction",
    "Risk",
    "Sweep",
    "Threshold",
    "Tpaf",
    "averted",
    "converge",
    "fit",
    "reproduce",
    "risk",
    "sweep",
    "threshold",
    "tpaf",
]

_HOMES = {
    "Convergence": "convergence.result",
    "converge": "convergence.study",
    "Reproduction": "papers.page",
    "reproduce": "papers.catalogue",
}


def __getattr__(name: str) -> Any:
    """Import each analysis when it is first used, so that none pays for the others' libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'compare' has no attribute {name!r}")
    home = _HOMES.get(name, f"studies.{name.lower()}")
    return getattr(importlib.import_module(f"compare.{home}"), name)


def __dir__() -> list[str]:
    return __all__
