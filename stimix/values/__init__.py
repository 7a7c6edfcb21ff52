"""The forms that a value may take. The kinds named here are for your own mixing framework's keys."""

from stimix.values.kinds import (
    Flag,
    GroupRates,
    GroupShares,
    Probability,
    ProbabilityMatrix,
    Rate,
    RateMatrix,
    SymmetricMatrix,
)

__all__ = [
    "Flag",
    "GroupRates",
    "GroupShares",
    "Probability",
    "ProbabilityMatrix",
    "Rate",
    "RateMatrix",
    "SymmetricMatrix",
]
