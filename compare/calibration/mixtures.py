"""Mixtures of Student's t distributions: a likeness of the posterior, from which steps are proposed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stimix.plumbing.arrays import Floats

FREEDOM = 10.0
"""The tails are heavier than any that the posterior can have, so that no chain is stranded in one."""

_MOST_COMPONENTS = 12
_ITERATIONS = 15


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array has the components on its first axis."""

    weights: Floats
    centres: Floats
    scales: Floats  # as a covariance matrix is to a normal distribution

    @classmethod
    def joined(cls, parts: Sequence[tuple[float, Mixture]]) -> Mixture:
        """Several, each with its share."""
        arrays = ((share * each.weights, each.centres, each.scales) for share, each in parts)
        return cls(*map(np.concatenate, zip(*arrays, strict=True)))

    @classmethod
    def around(cls, centre: Floats, width: float) -> Mixture:
        """One round component."""
        return cls(np.ones(1), centre[None], width**2 * np.eye(len(centre))[None])

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.weights, self.centres, factor**2 * self.scales)

    @cached_property
    def _roots(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.scales), float)

    @cached_property
    def _inverse_roots(self) -> Floats:
        return np.asarray(np.linalg.inv(self._roots), float).swapaxes(1, 2)

    @cached_property
    def _heights(self) -> Floats:
        return np.log(self.weights) - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    def terms(self, points: Floats) -> tuple[Floats, Floats]:
        """By component and point: the log of the weighted density, and the squared distance."""
        distances = np.square((points - self.centres[:, None]) @ self._inverse_roots).sum(axis=-1)
        falls = (FREEDOM + points.shape[-1]) / 2 * np.log1p(distances / FREEDOM)
        return self._heights[:, None] - falls, distances

    def is_covered_by(self, other: Mixture) -> bool:
        """Whether each centre lies where some component of the other often draws."""
        distances = other.terms(self.centres)[1].min(axis=0)
        return bool((distances <= 4 * self.centres.shape[1]).all())

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        return np.logaddexp.reduce(self.terms(points)[0], axis=0)

    def draw(self, random: np.random.RandomState) -> Floats:
        component = random.choice(len(self.weights), p=self.weights)
        return self.centres[component] + self._noise(component, FREEDOM / random.chisquare(FREEDOM), random)

    def step(self, point: Floats, stride: float, random: np.random.RandomState) -> Floats:
        """A step that leaves the mixture as it is (Tran, Pitt and Kohn 2016). A stride of 1 is a new draw.

        A t distribution is a normal one of random variance. The step draws the component and that variance
        given the point, and goes to ρ × point + stride × noise about the centre, with ρ² + stride² = 1.
        """
        if stride == 1:
            return self.draw(random)
        terms, distances = (each[:, 0] for each in self.terms(point[None]))
        component = int(np.argmax(terms + random.gumbel(size=len(terms))))
        variance = (FREEDOM + distances[component]) / random.chisquare(FREEDOM + len(point))
        centre = self.centres[component]
        return (
            centre
            + np.sqrt(1 - stride**2) * (point - centre)
            + stride * self._noise(component, variance, random)
        )

    def _noise(self, component: int, variance: float, random: np.random.RandomState) -> Floats:
        return np.sqrt(variance) * self._roots[component] @ random.standard_normal(self.centres.shape[1])


def fitted(points: Floats, weights: Floats, peaks: Mixture, rng: np.random.Generator) -> Mixture:
    """Fit the points around each peak by themselves, as one peak's width says nothing of another's.

    The ``weights`` add up to the number of independent draws that the points are worth.
    """
    nearest = peaks.terms(points)[0].argmax(axis=0)
    parts = []
    for index, scale in enumerate(peaks.scales):
        own = nearest == index
        if (worth := weights[own].sum()) >= min(1, weights.sum() / (2 * len(peaks.scales))):
            parts.append((worth / weights.sum(), _fitted(points[own], weights[own], scale, rng)))
    return Mixture.joined(parts)


def _fitted(points: Floats, weights: Floats, guess: Floats, rng: np.random.Generator) -> Mixture:
    """Fit points by expectation and maximisation (Peel and McLachlan 2000).

    More weight gets more components. Each component's scale leans on that of all, and that on a ``guess``,
    as if on a few draws.
    """
    total, size = weights.sum(), points.shape[1]
    count = int(np.clip(total / ((size + 1) * (size + 2)), 1, _MOST_COMPONENTS))
    centres = points[rng.choice(len(points), count, p=weights / total)]
    gaps = points - weights @ points / total
    spread = (gaps.T * weights @ gaps + guess) / total
    mixture = Mixture(np.full(count, 1 / count), centres, np.array([spread] * count))
    for _ in range(_ITERATIONS):
        terms, distances = mixture.terms(points)
        shares = weights * np.exp(terms - np.logaddexp.reduce(terms, axis=0)) + 1e-100
        pulls = shares * (FREEDOM + size) / (FREEDOM + distances)
        centres, counts = pulls @ points / pulls.sum(axis=1, keepdims=True), shares.sum(axis=1)
        gaps = points - centres[:, None]
        scatter = (gaps * pulls[..., None]).swapaxes(1, 2) @ gaps
        pooled, lean = (scatter.sum(axis=0) + size * guess) / (total + size), 2 * size
        scales = (scatter + lean * pooled) / (counts + lean)[:, None, None]
        mixture = Mixture((counts + 1) / (total + count), centres, scales)
    return mixture
