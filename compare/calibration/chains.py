"""Metropolis–Hastings chains, run in rounds. Between rounds the proposal is fitted to the draws so far.

Each chain has its own random stream in each round, so no draw depends on the workers or on resuming.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import emcee
import numpy as np

from compare.calibration.mixtures import Mixture, fitted
from compare.calibration.posterior import Posterior
from compare.calibration.workers import Workers
from stimix.plumbing.arrays import Floats, Ints

CHAINS = 16
STRIDES = np.array([1.0, 0.5, 0.15, 0.03])
"""A stride of 1 proposes a fresh draw, which is best where the proposal fits. The others creep."""

_LEAST_CHANCE = np.array([0.15, 0.04, 0.03, 0.02])
_SHORTEST, _LONGEST = 20, 250  # rounds, in steps
_FIRST_TRIES = 3  # for a valid start, before a chain starts on the heaviest peak
FIRST_SOLVES = CHAINS * (_FIRST_TRIES + 1 + _SHORTEST)
"""The most that it takes to start the chains and run their first round."""

_WARM_UP = 0.25
_MOST_FITTED = 800  # steps of each chain
_WORTH = 0.1  # of a point that a chain has visited, in independent draws
_EMPHASIS = 1.25  # a power of the importance weights, which widens the proposal where it has been too thin


class Steps(NamedTuple):
    """Each array is by chain and step."""

    points: Floats
    log_densities: Floats
    strides: Ints  # indices
    proposed: Floats
    log_weights: Floats  # of a fresh draw, the posterior's density over the proposal's; otherwise -inf


@dataclass(frozen=True, eq=False)
class Chains:
    seed: int
    peaks: Mixture
    taken: Steps

    @classmethod
    def begun(cls, seed: int, peaks: Mixture, workers: Workers) -> Chains:
        """Each starts at its own draw from around the peaks, and runs its first round."""
        tasks = [(peaks, _key(seed, 0, chain)) for chain in range(CHAINS)]
        starts = zip(*workers.each(_start, tasks, "Starting the chains"), strict=True)
        points, heights = (np.array(each)[:, None] for each in starts)
        strides = np.zeros(heights.shape, np.int64)
        taken = Steps(points, heights, strides, points, np.full(heights.shape, -np.inf))
        return cls(seed, peaks, taken).extended(workers, "Sampling")

    @property
    def points(self) -> Floats:
        return self.taken.points

    @property
    def steps(self) -> int:
        return self.points.shape[1]

    @property
    def next_round(self) -> int:
        """How many steps it has."""
        return min(max(_SHORTEST, self.steps // 5), _LONGEST)

    def kept(self, most: int) -> slice:
        """The steps after the warm-up, evenly thinned to at most this many."""
        first = int(self.steps * _WARM_UP)
        return slice(first, None, -(-(self.steps - first) // most))

    def extended(self, workers: Workers, label: str) -> Chains:
        """With one more round."""
        proposal, chances = self._proposal(), self._chances()
        ends = zip(self.points[:, -1], self.taken.log_densities[:, -1], strict=True)
        tasks = [
            (proposal, chances, point, height, self.next_round, _key(self.seed, self.steps, chain))
            for chain, (point, height) in enumerate(ends)
        ]
        new = zip(*workers.each(_walk, tasks, label), strict=True)
        taken = Steps(*(np.concatenate(pair, axis=1) for pair in zip(self.taken, new, strict=True)))
        return Chains(self.seed, self.peaks, taken)

    def _proposal(self) -> Mixture:
        """It is fitted to the chains' points, and to all fresh draws by their importance weights.

        The second tell most where the proposal is good already, and show tails that no chain has seen.
        """
        if self.steps == 1:
            return self.peaks
        visited = np.concatenate(self.points[:, self.kept(_MOST_FITTED // 4)])
        points, repeats = np.unique(visited, axis=0, return_counts=True)
        weights = repeats * _WORTH * len(points) / len(visited)
        log_weights = self.taken.log_weights[:, -_MOST_FITTED:]
        if (fresh := np.isfinite(log_weights)).any():
            logs = log_weights[fresh]
            cap = np.sort(logs)[-1 - int(np.sqrt(len(logs)) / 4)]
            ratios = np.exp(_EMPHASIS * np.minimum(logs - cap, 0))
            points = np.concatenate([points, self.taken.proposed[:, -_MOST_FITTED:][fresh]])
            weights = np.concatenate([weights, ratios * ratios.sum() / (ratios @ ratios)])
        rng = np.random.default_rng(_key(self.seed, self.steps, CHAINS))
        likeness = fitted(points, weights, self.peaks, rng)
        # The wide copy costs solves. Without it, chains may seem converged before they find a long tail.
        # Draws from the priors find mass that is spread too thinly to have a peak.
        priors = Mixture.around(np.zeros(points.shape[1]), 1.0)
        return Mixture.joined(
            [
                (0.69, likeness.widened(1.07)),
                (0.25, likeness.widened(1.6)),
                (0.05, self.peaks),
                (0.01, priors),
            ]
        )

    def _chances(self) -> Floats:
        """Those of the strides. Most go to the one that has lately moved the chains furthest."""
        if self.steps == 1:
            return np.array([0.5, 0.3, 0.1, 0.1])
        points, strides = (
            self.points[:, self.steps // 2 :],
            self.taken.strides[:, self.steps // 2 + 1 :].ravel(),
        )
        jumps = (np.diff(points, axis=1) ** 2 / (points.var(axis=(0, 1)) + 1e-300)).sum(axis=-1).ravel()
        gains = np.bincount(strides, jumps, len(STRIDES)) / (np.bincount(strides, None, len(STRIDES)) + 1)
        shares = (gains / gains.max()) ** 4 if gains.any() else STRIDES[::-1]
        return _LEAST_CHANCE + (1 - _LEAST_CHANCE.sum()) * shares / shares.sum()


def _key(seed: int, step: int, chain: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(step, chain))


def _random(key: np.random.SeedSequence) -> np.random.RandomState:
    return np.random.RandomState(np.random.MT19937(key))  # the kind that emcee takes


def _start(posterior: Posterior, peaks: Mixture, key: np.random.SeedSequence) -> tuple[Floats, float]:
    random = _random(key)
    for _ in range(_FIRST_TRIES):
        point = peaks.draw(random)
        if (height := posterior.log_density(point)) > -np.inf:
            return point, height
    return peaks.centres[0], posterior.log_density(peaks.centres[0])


def _walk(
    posterior: Posterior,
    proposal: Mixture,
    chances: Floats,
    point: Floats,
    height: float,
    steps: int,
    key: np.random.SeedSequence,
) -> tuple[Any, ...]:
    """One chain's part of `Steps`."""
    strides, proposed, heights = [], [], []

    def propose(here: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        strides.append(random.choice(len(STRIDES), p=chances))
        proposed.append(proposal.step(here[0], STRIDES[strides[-1]], random))
        return proposed[-1][None], -np.diff(proposal.log_density(np.array([here[0], proposed[-1]])))

    def log_density(z: Floats) -> float:
        heights.append(posterior.log_density(z))
        return heights[-1]

    sampler = emcee.EnsembleSampler(1, len(point), log_density, moves=emcee.moves.MHMove(propose))
    state = emcee.State(point[None], log_prob=np.array([height]), random_state=_random(key).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    log_weights = np.where(STRIDES[strides] == 1, heights - proposal.log_density(np.array(proposed)), -np.inf)
    return sampler.get_chain()[:, 0], sampler.get_log_prob()[:, 0], strides, proposed, log_weights
