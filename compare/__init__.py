"""Agents against the ODE, and scenario against scenario."""

from typing import TYPE_CHECKING

from stimix.plumbing.lazy import exports

if TYPE_CHECKING:
    from compare.calibration.comparison import log_likelihood
    from compare.calibration.result import Calibration
    from compare.calibration.study import calibrate
    from compare.convergence.result import Convergence
    from compare.convergence.study import converge
    from compare.papers.catalogue import reproduce
    from compare.papers.page import Reproduction
    from compare.studies.averted import Averted, averted
    from compare.studies.fit import Fit, fit
    from compare.studies.risk import Risk, risk
    from compare.studies.sensitivity import Sensitivity, sensitivity
    from compare.studies.strategies import Strategies, strategies
    from compare.studies.sweep import Sweep, sweep
    from compare.studies.threshold import Threshold, threshold
    from compare.studies.tpaf import Tpaf, tpaf

__all__ = [
    "Averted",
    "Calibration",
    "Convergence",
    "Fit",
    "Reproduction",
    "Risk",
    "Sensitivity",
    "Strategies",
    "Sweep",
    "Threshold",
    "Tpaf",
    "averted",
    "calibrate",
    "converge",
    "fit",
    "log_likelihood",
    "reproduce",
    "risk",
    "sensitivity",
    "strategies",
    "sweep",
    "threshold",
    "tpaf",
]

__getattr__ = exports(
    __name__,
    {name: f"compare.studies.{name.lower()}" for name in __all__}
    | {
        "Calibration": "compare.calibration.result",
        "calibrate": "compare.calibration.study",
        "log_likelihood": "compare.calibration.comparison",
        "Convergence": "compare.convergence.result",
        "converge": "compare.convergence.study",
        "Reproduction": "compare.papers.page",
        "reproduce": "compare.papers.catalogue",
    },
)
