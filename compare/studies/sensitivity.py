"""Which of the uncertain values matter to an outcome: Sobol indices and partial rank correlations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special, stats

import ode
from abm.streams import chosen_seed, whole_number
from compare.studies.base import Result, summarised, warn_if_inexact
from compare.studies.outcome import INFECTIONS
from compare.studies.questions import Question
from compare.studies.spreading import spread
from ode.arguments import Source
from ode.burning_in import undone
from stimix import Scenario
from stimix.basics.calendar import When
from stimix.errors import bad_key
from stimix.inference.draws import applied
from stimix.inference.priors import distributions
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import progress_bar
from stimix.results import figures
from stimix.scenario import as_time, check_time

_TOLERANCE = 1e-7
_RESAMPLES = 300


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """``table``: key, then first_order, total and prcc, each with its ``_low`` and ``_high`` (95%).

    The keys stand in order of their total index.
    """

    scenario: Scenario
    outcome: str
    seed: int

    def plot(self) -> Figure:
        """The Sobol indices beside the partial rank correlations."""
        size = 4.6, 1.3 + 0.34 * len(self.table)
        figure, (left, right) = figures.panels(2, title=f"{self.scenario.title}: {self.outcome}", size=size)
        rows = -np.arange(len(self.table))
        for panel, name, label, shift, colour in (
            (left, "total", "with all its interactions", 0.18, figures.PALETTE[0]),
            (left, "first_order", "alone", -0.18, figures.PALETTE[4]),
            (right, "prcc", None, 0, figures.PALETTE[1]),
        ):
            panel.barh(rows + shift, self.table[name], 0.36 if shift else 0.6, color=colour, label=label)
            panel.hlines(rows + shift, self.table[f"{name}_low"], self.table[f"{name}_high"], "black", lw=1)
            panel.axvline(0, color="black", lw=0.6)
        left.set_yticks(rows, list(map(figures.literal, self.table["key"])))
        left.set(xlabel="Share of the variance (Sobol index)")
        right.set(xlabel="Partial rank correlation", xlim=(-1.02, 1.02), ylim=left.get_ylim(), yticks=[])
        right.spines["left"].set_visible(False)
        figures.legend_below(figure)
        return figure


def sensitivity(
    scenario: Source,
    outcome: str = "prevalence()",
    *,
    at: When | None = None,
    samples: int = 256,
    seed: int | None = None,
    workers: int | None = None,
) -> Sensitivity:
    """Rank the keys that have priors by their effect on an outcome of the ODE.

    ``outcome`` is an output, an event or a formula at the reporting time ``at``, by default the end; or
    "infections", all of them up to then; or "r0". ``samples`` is a power of 2. With k priors, the ODE is
    solved samples × (k + 2) times.
    """
    scenario, seed = as_scenario(scenario), chosen_seed(seed)
    priors = distributions(scenario)
    if whole_number("samples", samples, least=16) & (samples - 1) or 2 * samples < len(priors) + 8:
        raise bad_key(
            "samples", f"must be a power of 2, such as 256, and well above the priors; got {samples}"
        )
    time = scenario.time.end if at is None else as_time(scenario, "at", at)
    check_time("at", time, scenario)
    warn_if_inexact(scenario)
    count = len(priors)
    uniform = (
        stats.qmc.Sobol(2 * count, rng=np.random.default_rng(seed)).random(samples).reshape(samples, 2, count)
    )
    a, b = np.stack(
        [prior.ppf(uniform[..., k]) for k, prior in enumerate(priors.values())], axis=-1
    ).swapaxes(0, 1)
    points = np.concatenate([a, b, *(np.where(np.arange(count) == k, b, a) for k in range(count))])
    jobs = [dict(zip(priors, point, strict=True)) for point in points.tolist()]
    values = np.empty(len(jobs))
    with progress_bar("Sensitivity", len(jobs)) as advance:
        for index, value in enumerate(spread(_Response(scenario, outcome, time), jobs, workers)):
            values[index] = value
            advance(1)
    if not np.isfinite(values).all() or np.ptp(values) <= 10 * _TOLERANCE * np.abs(values).max():
        fault = (
            "does not depend on the priors" if np.isfinite(values).all() else "is not finite for some draws"
        )
        raise bad_key("outcome", f"{outcome!r} {fault}; choose another, or another time")
    table = pd.DataFrame(
        {"key": list(priors)}
        | _sobol(values.reshape(count + 2, samples), np.random.default_rng(seed))
        | _partial_rank_correlations(points[: 2 * samples], values[: 2 * samples])
    )
    what = (
        outcome
        if outcome == "r0"
        else f"{outcome} {'up to' if outcome == INFECTIONS else 'at'} {scenario.time.calendar.named(time)}"
    )
    text = (
        f"The effect of each prior on {what}, from {len(jobs):,} solutions (seed {seed}), with 95% intervals."
    )
    table = table.sort_values("total", ascending=False, kind="stable", ignore_index=True)
    return Sensitivity(summarised(scenario, text), table, scenario, what, seed)


@dataclass(frozen=True)
class _Response:
    """From a draw to the outcome."""

    scenario: Scenario
    outcome: str
    time: float

    def __call__(self, values: dict[str, float]) -> float:
        unsettled, duration = undone(self.scenario)
        model = ode.burn_in(applied(unsettled, values), duration)
        if self.outcome == "r0":
            return ode.r0(model, at="as-is")
        question = Question(
            {"outcome": self.outcome}, np.unique([model.time.start, self.time]), in_total=False
        )
        return float(question.on_ode(model, _TOLERANCE)[0, -1, 0])


def _sobol(values: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """From the outcomes at A, at B, and at A with each column from B (Saltelli et al. 2010)."""

    def indices(chosen: Floats) -> Floats:
        if len(chosen) == 3:  # a lone prior explains all
            return np.ones((2, 1))
        given = {"f_A": chosen[:1], "f_B": chosen[1:2], "f_AB": chosen[2:, None]}
        found = stats.sobol_indices(
            func={name: each.copy() for name, each in given.items()}, n=chosen.shape[1]
        )
        return np.reshape([found.first_order, found.total_order], (2, -1))

    again = [
        indices(values[:, rng.integers(values.shape[1], size=values.shape[1])]) for _ in range(_RESAMPLES)
    ]
    found = np.array([indices(values), *np.quantile(again, [0.025, 0.975], axis=0)])
    return {
        name + end: found[row, column]
        for column, name in enumerate(("first_order", "total"))
        for row, end in enumerate(("", "_low", "_high"))
    }


def _partial_rank_correlations(points: Floats, values: Floats) -> dict[str, Floats]:
    """Of the ranks of each key and the outcome, less what the other keys explain, with Fisher's interval."""
    ranks = stats.rankdata(np.column_stack([points, values]), axis=0)
    ranks -= ranks.mean(axis=0)
    found = np.zeros(points.shape[1])
    for key in range(len(found)):
        others, pair = np.delete(ranks[:, :-1], key, axis=1), ranks[:, [key, -1]]
        x, y = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        if y @ y > 1e-12 * (
            pair[:, 1] @ pair[:, 1]
        ):  # otherwise the others explain all, and this has no part
            found[key] = x @ y / np.sqrt((x @ x) * (y @ y))
    z = np.arctanh(found.clip(-1 + 1e-15, 1 - 1e-15))
    reach = special.ndtri(0.975) / np.sqrt(len(values) - len(found) - 2)
    return {"prcc": found, "prcc_low": np.tanh(z - reach), "prcc_high": np.tanh(z + reach)}
