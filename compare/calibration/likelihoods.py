"""The four ways in which data may scatter around what the model expects.

A row's log density is that of a perfect prediction, less half its deviance. The search for a maximum needs
the two apart. Every array has the rows on its last axis.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from stimix.basics.distributions import Z_95
from stimix.plumbing.arrays import Bools, Floats


class Likelihood:
    """``expected`` and ``variance`` are on the scale of `observed`: a share for a binomial sample."""

    lowest, highest = 0.0, np.inf
    """The range of what can be expected."""
    least_variance = ""
    """What a formula for the variance must give."""

    def __init__(self, columns: Mapping[str, Floats]) -> None:
        self.columns = columns

    @property
    def observed(self) -> Floats:
        return self.columns["value"]

    def variance(self, expected: Floats, given: Floats) -> Floats:
        """Each row's, from the formula's value where the likelihood takes one."""
        return given

    def allows(self, expected: Floats, variance: Floats) -> Bools:
        """Whether each row's variance is possible."""
        return np.isfinite(variance)

    def half_deviance(self, expected: Floats, variance: Floats) -> Floats:
        raise NotImplementedError

    def if_perfect(self, expected: Floats, variance: Floats) -> Floats:
        """The log density if the expected value were the observed one, at the same `dispersion`."""
        raise NotImplementedError

    def dispersion(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the distribution's second parameter, and Fisher's information on it."""
        return np.zeros(expected.shape), np.zeros(expected.shape)

    def simulated(self, expected: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        """New data."""
        raise NotImplementedError


class Binomial(Likelihood):
    highest = 1.0

    @property
    def observed(self) -> Floats:
        return self.columns["positive"] / self.columns["tested"]

    def variance(self, expected: Floats, given: Floats) -> Floats:
        return expected * (1 - expected) / self.columns["tested"]

    def half_deviance(self, expected: Floats, variance: Floats) -> Floats:
        k, n = self.columns["positive"], self.columns["tested"]
        return special.kl_div(k, n * expected) + special.kl_div(n - k, n * (1 - expected))

    def if_perfect(self, expected: Floats, variance: Floats) -> Floats:
        k, n = self.columns["positive"], self.columns["tested"]
        ways = -np.log1p(n) - special.betaln(k + 1, n - k + 1)
        return ways + special.xlogy(k, k / n) + special.xlog1py(n - k, -k / n)

    def simulated(self, expected: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        tested = np.round(self.columns["tested"]).astype(np.int64)
        return rng.binomial(tested, expected) / tested


class Poisson(Likelihood):
    def variance(self, expected: Floats, given: Floats) -> Floats:
        return expected

    def half_deviance(self, expected: Floats, variance: Floats) -> Floats:
        return special.kl_div(self.observed, expected)

    def if_perfect(self, expected: Floats, variance: Floats) -> Floats:
        y = self.observed
        return special.xlogy(y, y) - y - special.gammaln(y + 1)

    def simulated(self, expected: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(expected, 1e18)).astype(float)  # NumPy's limit


class NegativeBinomial(Poisson):
    """With mean μ and size k, the variance is μ + μ²/k. A variance of μ is the limit of Poisson's."""

    least_variance = "at least the expected value, as in expected + expected^2 / 10"

    def variance(self, expected: Floats, given: Floats) -> Floats:
        return given

    def allows(self, expected: Floats, variance: Floats) -> Bools:
        return np.isfinite(variance) & (variance >= expected * (1 - 1e-12))

    def _size(self, expected: Floats, variance: Floats) -> Floats:
        mean = np.maximum(expected, 1e-100)
        return mean**2 / np.maximum(variance - mean, 1e-14 * mean**2)

    def half_deviance(self, expected: Floats, variance: Floats) -> Floats:
        y, k = self.observed, self._size(expected, variance)
        return special.rel_entr(y, expected) - (y + k) * np.log1p(
            np.maximum((y - expected) / (expected + k), -1 + 1e-16)
        )

    def if_perfect(self, expected: Floats, variance: Floats) -> Floats:
        y, k = self.observed, self._size(expected, variance)
        ways = -np.log(y + k) - special.betaln(k, y + 1)
        return ways - k * np.log1p(y / k) + special.xlogy(y, y / (y + k))

    def dispersion(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The information is the gamma distribution's, times the squared share of the variance due to k."""
        k = self._size(expected, variance)
        bounded = np.clip(k, 1e-6, 1e6)
        of_gamma = bounded**2 * special.polygamma(1, bounded) - bounded
        return np.log(k), of_gamma * (expected / (expected + k)) ** 2

    def simulated(self, expected: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        k = self._size(expected, variance)
        return super().simulated(rng.gamma(k, expected / k), variance, rng)


class Normal(Likelihood):
    lowest = -np.inf
    least_variance = "above 0; add a small number to it"

    def variance(self, expected: Floats, given: Floats) -> Floats:
        width = self.columns.get("high", np.nan) - self.columns.get("low", np.nan)
        return np.where(np.isnan(width), given, (width / (2 * Z_95)) ** 2)

    def allows(self, expected: Floats, variance: Floats) -> Bools:
        return np.isfinite(variance) & (variance > 0)

    def half_deviance(self, expected: Floats, variance: Floats) -> Floats:
        return (self.observed - expected) ** 2 / (2 * variance)

    def if_perfect(self, expected: Floats, variance: Floats) -> Floats:
        return -np.log(2 * np.pi * variance) / 2

    def dispersion(self, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return np.log(variance), np.full(variance.shape, 0.5)

    def simulated(self, expected: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(expected, np.sqrt(variance))


LIKELIHOODS = {
    "binomial": Binomial,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "normal": Normal,
}
