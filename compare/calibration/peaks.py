"""Where the chains begin: the peaks of the posterior, and its curvature at each.

Chains seldom cross from one peak to another by themselves, and R-hat cannot show one that all have missed.
A narrow peak may stand on low ground, so climbs start from all over the priors, and not only from good draws.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from compare.calibration.climbing import MARGIN, Surface
from compare.calibration.comparison import Prediction
from compare.calibration.mixtures import Mixture
from compare.calibration.posterior import TOLERANCE, Posterior
from compare.calibration.workers import Workers
from stimix.errors import bad_key
from stimix.inference.priors import present_values
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import doing

_TASKS = 16  # in a batch of tries or of climbs
_MOST_BATCHES = 4  # of climbs from all over the priors
_WIDER = 1.5  # than the priors, so that their tails are searched too
_NEGLIGIBLE = 20.0  # a peak whose mass is smaller by e to this power is left out
_MINOR = 7.0  # and one that is smaller by this is no reason to search on


class Search(NamedTuple):
    peaks: Mixture  # the heaviest is first
    complete: bool  # the budget did not cut it short
    exhaustive: bool  # its last climbs found nothing new


class _Peak(NamedTuple):
    point: Floats
    information: Floats
    log_mass: float  # by Laplace's approximation
    height: float

    def holds(self, point: Floats) -> bool:
        """Whether a point is no further from the top than a typical draw."""
        gap = point - self.point
        return bool(gap @ self.information @ gap <= len(point))


class _OutOfSolvesError(Exception):
    """A climb has spent its share of the budget."""


def first_tries(unknowns: int) -> int:
    """The solves that a search takes at the least."""
    return _TASKS * (unknowns + 3)


@doing("searching for the peaks of the posterior")
def search(posterior: Posterior, workers: Workers, rng: np.random.Generator, limit: int) -> Search:
    """Climb in batches until one finds no new peak, while the workers' solves stay within ``limit``."""
    tries, heights = _tried(posterior, workers, rng, limit)
    workers.say_how_long(len(posterior.priors), limit)
    best = tries[heights.argmax()]
    starts = np.concatenate([tries[:1], _hilltops(tries[1:], heights[1:])])
    peaks: list[_Peak] = []
    for batch in range(1 + _MOST_BATCHES):
        allowance = (limit - workers.tally.solves) // len(starts)
        climbs = workers.each(_climb, [(z, best, peaks, allowance) for z in starts], "Climbing to the peaks")
        complete = all(finished for _, finished in climbs)
        earlier, peaks = peaks, _distinct([*peaks, *(peak for peak, _ in climbs if peak)])
        weighty = [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _MINOR]
        exhaustive = batch > 0 and all(any(_same(peak, old) for old in earlier) for peak in weighty)
        if exhaustive or not complete:
            break
        starts = _all_over(_TASKS, len(best), rng)
    if peaks:
        return Search(_mixture(peaks), complete, exhaustive)
    if workers.tally.invalid.total() == workers.tally.solves:
        raise workers.tally.all_invalid()
    if not complete and np.isfinite(heights).any():
        return Search(Mixture.around(best, 0.1), complete, exhaustive)
    raise bad_key(
        "data",
        "some row is impossible under every draw tried, such as cases where the model expects none; "
        "see which with --prior-only, and correct the row, its measure or the priors",
    )


def _all_over(count: int, size: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube: each prior, widened, is cut into ``count`` equal parts, and each has a point."""
    return np.asarray(_WIDER * special.ndtri(stats.qmc.LatinHypercube(size, rng=rng).random(count)))


def _tried(
    posterior: Posterior, workers: Workers, rng: np.random.Generator, limit: int
) -> tuple[Floats, Floats]:
    """Points and their heights. The first is the scenario's own."""
    size = len(posterior.priors)
    for _ in range(3):
        tries = _all_over(first_tries(size), size, rng)
        tries[0] = posterior.point(present_values(posterior.scenario))
        tasks = [(each,) for each in np.split(tries, _TASKS)]
        heights = np.concatenate(workers.each(_heights, tasks, "Trying the priors"))
        if np.isfinite(heights).any() or workers.tally.solves + len(tries) > limit:
            break
    return tries, heights


def _heights(posterior: Posterior, points: Floats) -> list[float]:
    return [posterior.log_density(z, MARGIN) for z in points]


def _hilltops(points: Floats, heights: Floats) -> Floats:
    """The highest of the points that no near neighbour overtops (Törn and Viitanen 1992)."""
    near = distance.cdist(points, points).argsort(axis=1)[:, : 2 * points.shape[1] + 1]
    tops = np.flatnonzero((heights >= heights[near].max(axis=1)) & np.isfinite(heights))
    return points[tops[np.argsort(-heights[tops], kind="stable")][: _TASKS - 1]]


def _climb(
    posterior: Posterior, start: Floats, valid: Floats, known: list[_Peak], allowance: int
) -> tuple[_Peak | None, bool]:
    """The peak above a start unless it is ``known``, and whether the ``allowance`` of solves was enough.

    A start that is not valid moves towards a point that is.
    """

    def predict(z: Floats) -> Prediction | None:
        if posterior.tally.solves + 2 > allowance:  # one more is for the height of the top
            raise _OutOfSolvesError
        return posterior.predicted(z, TOLERANCE / 10, MARGIN)

    def is_known(z: Floats) -> bool:
        """A point that is higher than a peak's top is on another, however near it is."""
        prediction = surface.predicted(z)
        assert prediction is not None
        height = posterior.comparison.log_likelihood(prediction) - z @ z / 2
        return any(peak.holds(z) and height <= peak.height + 0.1 for peak in known)

    surface = Surface(posterior.comparison, predict, step=1e-3, with_prior=True)
    nearer = (valid + share * (start - valid) for share in (1, 0.75, 0.5, 0.25))
    try:
        point = next((z for z in nearer if np.isfinite(surface.residuals(z)).all()), None)
        if point is None:
            return None, True
        point = surface.climbed(point, gain=0.02, steps=40, until=is_known).x
        if is_known(point):
            return None, True
        strengths, directions = np.linalg.eigh(surface.information(point, sides=1))
    except _OutOfSolvesError:
        return None, False
    if (height := posterior.log_density(point)) == -np.inf:
        return None, True
    strengths = np.clip(strengths, 1, 1e12)  # within what can be inverted
    return _Peak(
        point, directions * strengths @ directions.T, height - np.log(strengths).sum() / 2, height
    ), True


def _same(one: _Peak, other: _Peak) -> bool:
    """Each must hold the other's top, as a narrow peak may stand on the flank of a broad one."""
    return one.holds(other.point) and other.holds(one.point)


def _distinct(peaks: list[_Peak]) -> list[_Peak]:
    """Without repeats and those of no weight, from the heaviest down."""
    found: list[_Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.log_mass):
        if not any(_same(peak, other) for other in found):
            found.append(peak)
    return [peak for peak in found if peak.log_mass > found[0].log_mass - _NEGLIGIBLE]


def _mixture(peaks: list[_Peak]) -> Mixture:
    points, information, log_masses, _ = map(np.array, zip(*peaks, strict=True))
    weights = np.exp((log_masses - log_masses[0]) / 4)  # flattened, as the masses are rough
    scales = np.linalg.inv(information)
    return Mixture(weights / weights.sum(), points, (scales + scales.swapaxes(1, 2)) / 2)
