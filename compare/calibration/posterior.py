"""The posterior density, on a scale where every prior is standard normal.

A point z stands for the values at the quantiles Φ(z) of the priors. No point is then out of bounds, and no
tail is heavier than a normal one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from compare.calibration.comparison import Comparison, Prediction
from ode.burning_in import burn_in, undone
from stimix import Scenario, ScenarioError
from stimix.errors import bad_key
from stimix.inference.priors import distributions
from stimix.plumbing.arrays import Floats
from stimix.scenario import varied

TOLERANCE = 1e-6
"""The ODE's relative error while sampling."""


@dataclass
class Tally:
    """How many draws were tried, how many were not valid by the key at fault, and an example of each."""

    solves: int = 0
    invalid: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def refuse(self, error: ScenarioError) -> None:
        problem = error.problems[0]
        self.invalid[problem.key] += 1
        self.examples.setdefault(problem.key, str(problem))

    def add(self, other: Tally) -> None:
        self.solves += other.solves
        self.invalid.update(other.invalid)
        for key, example in other.examples.items():
            self.examples.setdefault(key, example)

    def all_invalid(self) -> ScenarioError:
        """The error for priors that leave nothing."""
        return bad_key("priors", f"none of {self.solves:,} draws is valid. For example, {self.commonest}")

    @property
    def commonest(self) -> str:
        """An example of the fault that most draws had."""
        return self.examples[self.invalid.most_common(1)[0][0]]


class Posterior:
    """``tally`` counts its work."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.priors, self.comparison = scenario, distributions(scenario), Comparison(scenario)
        self.tally = Tally()
        self._unsettled, self._burn_in = undone(scenario)

    def values(self, z: Floats) -> Floats:
        """The parameters at points, which are on the last axis."""
        return np.stack([prior.at_scores(z[..., k]) for k, prior in enumerate(self.priors.values())], axis=-1)

    def point(self, values: Mapping[str, float]) -> Floats:
        """The point of these values. One that its prior all but rules out gives way to the median."""
        z = special.ndtri([prior.cdf(values[key]) for key, prior in self.priors.items()])
        return np.where(np.abs(z) < 6, z, 0.0)

    def scenario_at(self, z: Floats) -> Scenario:
        values = dict(zip(self.priors, self.values(z).tolist(), strict=True))
        return burn_in(varied(self._unsettled, values), self._burn_in)

    def predicted(self, z: Floats, tolerance: float = TOLERANCE, margin: float = 0.0) -> Prediction | None:
        """None if the point makes the scenario invalid."""
        self.tally.solves += 1
        try:
            return self.comparison.predicted(self.scenario_at(z), tolerance, margin)
        except ScenarioError as error:
            self.tally.refuse(error)
            return None

    def log_density(self, z: Floats, margin: float = 0.0) -> float:
        """Up to a constant."""
        prediction = self.predicted(z, margin=margin)
        if prediction is None:
            return -np.inf
        found = self.comparison.log_likelihood(prediction) - z @ z / 2
        return float(found) if np.isfinite(found) else -np.inf  # a number that overflows is that unlikely
