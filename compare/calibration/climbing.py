"""Finding a maximum of the likelihood, and its curvature there."""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy import optimize

from compare.calibration.comparison import Comparison, Prediction
from stimix.plumbing.arrays import Floats

MARGIN = 1e-15
"""For `Comparison.predicted`. It keeps the likelihood finite where the model has no infection."""

_MOST_PER_ROW = 50.0  # no row's log density is higher, short of a standard deviation below 1e-22


class Surface:
    """The log-likelihood as a function of a point x, at which ``predict`` gives None if x is not valid.

    ``with_prior`` adds a standard normal prior on x. ``step`` is that of the differences.
    """

    def __init__(
        self,
        comparison: Comparison,
        predict: Callable[[Floats], Prediction | None],
        *,
        step: float = 1e-4,
        with_prior: bool = False,
    ) -> None:
        self.comparison, self._predict, self._step, self._with_prior = comparison, predict, step, with_prior
        self._known: dict[bytes, Prediction | None] = {}
        self.free_dispersion = any(data.keys.variance for data in comparison.data)

    def predicted(self, x: Floats) -> Prediction | None:
        if (point := x.tobytes()) not in self._known:
            self._known[point] = self._predict(x)
        return self._known[point]

    def deviance(self, x: Floats) -> float:
        return float(np.square(self.residuals(x)[: self.comparison.size]).sum())

    def residuals(self, x: Floats) -> Floats:
        """Numbers whose least sum of squares is the maximum. They are NaN at a point that is not valid.

        Each row gives its deviance residual. If the dispersion can change, one more holds what that costs.
        """
        comparison, prediction = self.comparison, self.predicted(x)
        halves = np.full(comparison.size + self.free_dispersion, np.nan)
        signs = np.ones(len(halves))
        if prediction is not None:
            halves[: comparison.size] = comparison.half_deviances(prediction)
            signs[: comparison.size] = np.sign(comparison.observed - prediction.expected)
            if self.free_dispersion:
                halves[-1] = _MOST_PER_ROW * comparison.size - comparison.if_perfect(prediction)
        found = signs * np.sqrt(2 * np.maximum(halves, 0.0))
        return np.concatenate([found, x]) if self._with_prior else found

    def _slopes(self, of: Callable[[Floats], Floats], x: Floats, sides: int) -> Floats:
        """A function's derivatives, by differences to one or two valid sides."""
        here, columns = of(x), []
        for step in self._step * np.eye(len(x)):
            ways = (sign for sign in (1, -1) if self.predicted(x + sign * step) is not None)
            valid = [(of(x + sign * step) - here) / (sign * self._step) for sign in islice(ways, sides)]
            columns.append(np.mean(valid, axis=0) if valid else np.zeros(len(here)))
        return np.nan_to_num(np.array(columns).T, posinf=0, neginf=0)

    def climbed(
        self,
        x: Floats,
        bounds: Floats | None = None,
        *,
        gain: float = 0.0,
        steps: int = 80,
        until: Callable[[Floats], bool] = lambda _: False,
    ) -> optimize.OptimizeResult:
        """The nearest maximum, whose ``cost`` is the lower the higher it is.

        ``bounds`` are the lower ones, then the upper. The climb ends with a step that gains under ``gain``,
        or at a point for which ``until`` is true.
        """
        # The solver sizes its first step by the starting point, so it is given one of length 1 or so.
        shift, costs = x - 1, [np.inf]

        def stop_if_level(intermediate_result: optimize.OptimizeResult) -> None:
            costs.append(intermediate_result.cost)
            if costs[-2] - costs[-1] < gain or until(intermediate_result.x + shift):
                raise StopIteration

        found = optimize.least_squares(
            lambda y: self.residuals(y + shift),
            x - shift,
            lambda y: self._slopes(self.residuals, y + shift, 1),
            bounds=(-np.inf, np.inf) if bounds is None else bounds - shift,
            ftol=1e-8,
            xtol=1e-7,
            gtol=1e-3,
            max_nfev=steps,
            callback=stop_if_level,
        )
        found.x = found.x + shift
        return found

    def information(self, x: Floats, sides: int = 2) -> Floats:
        """Fisher's information: Σ ∇μ ∇μᵀ / variance, and the like term for the dispersion."""

        def parameters(point: Floats) -> Floats:
            prediction = self.predicted(point)
            assert prediction is not None
            return np.concatenate([prediction.expected, self.comparison.dispersion(prediction)[0]])

        here, slopes = self.predicted(x), self._slopes(parameters, x, sides)
        assert here is not None
        weights = np.concatenate([1 / here.variance, self.comparison.dispersion(here)[1]])
        return slopes.T * weights @ slopes + self._with_prior * np.eye(len(x))
