"""What the ODE predicts for a `Sample`, in the same cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compare.convergence.samples import Sample, cells
from ode.doubts import clocks_in_step
from ode.extinction import extinction_probability
from ode.models import why_no_extinction, why_no_noise
from ode.noise import margin_covariances
from ode.solution import Solution, solve_from
from stimix import Scenario, ScenarioError
from stimix.model.staging import staged
from stimix.plumbing.arrays import Floats, ratio
from stimix.results import measures
from stimix.results.margins import Margins
from stimix.scenario import varied

_MATTERS = 0.05  # the share of the epidemic's peak at which a group's own noise counts
_MANY_CELLS = 600  # predicting their noise takes some tens of seconds
_ALIKE = 0.03  # two starts whose epidemics differ by no more than this share have the same noise


def scaled(scenario: Scenario, size: int) -> Scenario:
    """`Scenario.scaled` without its warnings, as the ODE starts from the same rounded people."""
    return varied(scenario, {"groups.scale_to": size})


@dataclass(frozen=True, eq=False)
class Paired:
    """A sample beside the ODE that starts from the same people."""

    sample: Sample
    prediction: Prediction

    @property
    def mean(self) -> Floats:
        return self._cut(self.prediction.mean)

    @property
    def variance(self) -> Floats:
        return self._cut(np.maximum(np.einsum("tgss->tgs", self.prediction.covariance), 0.0))

    @property
    def change_variance(self) -> Floats:
        """It is 0 where the sample lacks the report before."""
        follows = np.diff(self.sample.steps, prepend=0) == 1
        return self._cut(self.prediction.noise[1]) * follows[:, None, None]

    @property
    def people(self) -> Floats:
        """What a gap is a share of: the ODE's population at the time, or at the start if that is more."""
        alive = self.prediction.mean[self.sample.steps, -1, :-1].sum(axis=-1)
        return np.maximum(alive, alive[0])[:, None, None]

    @property
    def gaps(self) -> Floats:
        """Each run less the ODE, as a share of the population."""
        return (self.sample.values - self.mean) / self.people

    def _cut(self, predicted: Floats) -> Floats:
        return predicted[self.sample.steps, :, : self.sample.values.shape[-1]]


@dataclass(frozen=True, eq=False)
class Prediction:
    """The ODE and its noise from one start."""

    twin: Twin
    scenario: Scenario
    people: Floats  # by cell
    at_any_cost: bool = False  # whether its noise is predicted even in a `Twin.large` model

    @cached_property
    def solution(self) -> Solution:
        return solve_from(self.scenario, self.people)

    @cached_property
    def mean(self) -> Floats:
        return cells(self.twin.margins, self.solution.count_array, self.solution.infection_array)

    @property
    def covariance(self) -> Floats:
        return self.noise[0]

    @cached_property
    def noise(self) -> tuple[Floats, Floats]:
        """The covariance within each time and stratum, and the variance of a cell's change since the last."""
        covariance, changes = self.twin.noise_per_person(self)
        return covariance * self.people.sum(), changes * self.people.sum()

    def is_like(self, other: Prediction) -> bool:
        """Whether the two are nearly in proportion, in the number infected and in everyone's counts."""
        mine, theirs = (each.mean / each.people.sum() for each in (self, other))
        ours, others = (measures.infected(self.scenario, each) for each in (mine, theirs))
        infected = np.allclose(ours, others, rtol=_ALIKE, atol=_ALIKE * 1e-3 * ours.max())
        return infected and np.allclose(mine[:, -1], theirs[:, -1], rtol=_ALIKE, atol=1e-9)


class Twin:
    """A scenario's ODE at any size.

    Where no theory gives the noise, it is measured in a ``pilot`` of the agents. That serves to plan the
    study and to set the least width of its bands, but is no prediction to test the agents against. A
    ``large`` model has a pilot too, and its noise is predicted at one size only.
    """

    def __init__(self, scenario: Scenario, margins: Margins, pilot: Callable[[Twin], Sample]) -> None:
        self.scenario, self.margins, self._pilot = scenario, margins, pilot
        self.large = staged(scenario.rules).space.cells > _MANY_CELLS
        self._known: dict[bytes, Prediction] = {}
        self._noises: dict[Prediction, tuple[Floats, Floats]] = {}
        self.written = self.at(round(sum(scenario.groups.size)))

    def at(self, size: int, people: Floats | None = None) -> Prediction:
        """The prediction for ``size`` people, who start as the agents do unless given by cell."""
        resized = scaled(self.scenario, size)
        people = resized.rules.mean_people if people is None else people
        return self._known.setdefault(people.tobytes(), Prediction(self, resized, people))

    @cached_property
    def why_no_noise(self) -> str | None:
        """Why the noise is measured, and not predicted. None if it is."""
        return why_no_noise(self.scenario) or (None if self.large else self.refusal(self.written))

    def refusal(self, prediction: Prediction) -> str | None:
        """Predict the noise, or say why that cannot be done."""
        try:
            self._predicted_noise(prediction)
        except ScenarioError as error:
            if error.problems[0].key != "groups":
                raise
            return "the model has too many compartments for its noise to be predicted"
        return None

    def predicts(self, prediction: Prediction) -> bool:
        """Whether its noise comes from theory."""
        return not self.why_no_noise and (prediction.at_any_cost or not self.large)

    def noise_per_person(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """`Prediction.noise`, which is proportional to the size."""
        return self._predicted_noise(prediction) if self.predicts(prediction) else self._measured_noise

    def _predicted_noise(self, prediction: Prediction) -> tuple[Floats, Floats]:
        like = next(filter(prediction.is_like, self._noises), prediction)
        if like not in self._noises:
            members, size = self.margins.members, like.people.sum()
            found = margin_covariances(like.scenario, np.vstack([members, members.any(axis=0)]), like.people)
            self._noises[like] = found[0] / size, found[1] / size
        return self._noises[like]

    @cached_property
    def _measured_noise(self) -> tuple[Floats, Floats]:
        pilot = self._pilot(self)
        values = pilot.values[:, np.searchsorted(pilot.steps, np.arange(len(self.scenario.times)))]
        gaps, mean = values - values.mean(axis=0), self.at(pilot.size).mean
        covariance = np.einsum("rtgs,rtgu->tgsu", gaps, gaps) / (pilot.replicates - 1)
        # A pilot may see nobody in a rare cell, whose noise is at least that of a Poisson count.
        variance = np.einsum("tgss->tgs", covariance)
        np.maximum(variance, np.minimum(mean, np.abs(mean - mean[0])), out=variance)
        return covariance / pilot.size, np.zeros_like(variance)

    def extinction(self, size: int, by: float | None = None) -> float:
        """The predicted chance that the infection dies out early, or NaN if there is no prediction."""
        known = not (
            self.why_no_noise and (why_no_extinction(self.scenario) or clocks_in_step(self.scenario.rules))
        )
        return extinction_probability(scaled(self.scenario, size), by=by) if known else np.nan

    def size_for_noise(self, relative: float) -> float:
        """The size at which the predicted noise is this share of the number infected.

        Noise counts for less once the epidemic is past, unless it will come back. A branching process
        with relative noise ε dies out with a chance of about exp(−2/ε²), so this bounds extinction too.
        Each group that matters is held to half the share, of its peak, in case its epidemic is its own.
        """
        states = list(self.scenario.infected_states)
        infected = measures.infected(self.scenario, self.written.mean)
        variance = self.written.covariance[..., states, :][..., states].sum(axis=(-2, -1))
        peaks, total = infected.max(axis=0), infected[:, -1]
        if peaks[-1] == 0:
            return 0.0
        ahead = np.maximum.accumulate(total[::-1])[::-1]
        rebound = (1 - ratio(total, ahead)) * (ahead >= _MATTERS * peaks[-1])
        seen = ahead > 1e-6 * peaks[-1]  # below, the solver's own error would show
        overall = ratio(variance[:, -1] * np.maximum(ahead / peaks[-1], rebound), total**2)[seen].max()
        by_group = 4 * ratio(variance.max(axis=0), peaks**2)[peaks >= _MATTERS * peaks[-1]].max()
        return float(self.written.people.sum() * max(overall, by_group) / relative**2)
