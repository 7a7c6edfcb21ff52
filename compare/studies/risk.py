"""Risk measures between two groups, as a cohort study would find them (Koopman et al. 1991)."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import ode
from compare.studies import drawing
from compare.studies.base import (
    AGENTS,
    ODE,
    Result,
    agents_for,
    listed,
    members,
    number,
    pooled,
    summarised,
    warn_if_inexact,
)
from ode.arguments import Source
from stimix import Scenario, StimixWarning
from stimix.errors import bad_key
from stimix.formulas.program import ZERO
from stimix.loading.files import as_scenario
from stimix.mixing.selective import REBUILT
from stimix.plumbing.arrays import Floats, ratio
from stimix.plumbing.limits import MAX_REPORTS
from stimix.results import figures, measures
from stimix.results.tidy import long_table

MEASURES = {
    "rate_ratio": "Incidence rate ratio",
    "rate_difference": "Rate difference (per person-{unit})",
    "risk_ratio": "Risk ratio",
    "incidence_odds_ratio": "Incidence odds ratio",
    "prevalence_odds_ratio": "Prevalence odds ratio",
}
_RATIOS = np.array([name != "rate_difference" for name in MEASURES])
_FEWEST_VISITS = 8  # in each period of follow-up
_MOST_VISITS = 8192  # in all, beyond which they are not doubled
_SETTLED = 1e-4  # the share by which half as many visits may move person-time or a cumulative hazard
_ROUGH = 1e-2


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Result):
    """``table``: model, time, measure, value, low, high. ``time`` is when a period of follow-up begins."""

    scenario: Scenario
    seed: int | None

    def plot(self) -> Figure:
        """A panel for each measure over time."""
        return risk_figure({"": self}, self.scenario.title + f". {REBUILT}" * (REBUILT in self.summary))


def risk_figure(results: dict[str, Risk], title: str) -> Figure:
    """The measures of several studies, a colour for each."""
    figure, axes = figures.panels(len(MEASURES), title=title)
    colours = dict(zip(results, figures.PALETTE, strict=False))
    for name, result in results.items():
        for panel, (measure, label) in zip(axes, MEASURES.items(), strict=True):
            rows = result.table[result.table["measure"] == measure]
            drawing.agents_over_ode(panel, rows, "time", "value", colours[name])
            figures.time_axis(panel, result.scenario)
            panel.set_title(figures.literal(label.format(unit=result.scenario.time.unit)), fontsize="medium")
    models = {model for result in results.values() for model in result.table["model"]}
    drawing.legend(figure, models, colours if len(results) > 1 else None)
    return figure


def risk(
    scenario: Source,
    *,
    exposed: str | Sequence[str],
    unexposed: str | Sequence[str],
    follow_up: float | None = None,
    replicates: int = 20,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
) -> Risk:
    """Five measures of the exposed groups against the unexposed, in successive periods of ``follow_up``.

    The cohort is open and holds everyone. A person adds time at risk to the group that they are in at
    the moment, while they are in a susceptible state. A rate is new infections over that time; a risk is
    1 − exp(−cumulative hazard), so that those who leave or change group are censored. The runs are
    pooled. ``follow_up`` is by default the reporting interval, and ``replicates=0`` runs no agents.
    A level, such as "high", stands for its groups.

    >>> import stimix
    >>> found = risk(stimix.load("closed-sis"), exposed="core", unexposed="low", replicates=0)
    >>> found.table.columns.tolist()
    ['model', 'time', 'measure', 'value', 'low', 'high']
    """
    scenario = as_scenario(scenario)
    arms = [members(scenario, arm) for arm in (exposed, unexposed)]
    if not all(arms) or set(arms[0]) & set(arms[1]):
        raise bad_key("exposed", "name one or more groups as exposed, and others as unexposed")
    agents = agents_for(replicates, seed, engine, workers)
    length = scenario.time.end - scenario.time.start
    span = min(scenario.time.report_every, length) if follow_up is None else number("follow_up", follow_up)
    if not length / MAX_REPORTS <= span <= length:
        raise bad_key("follow_up", f"must be between {length / MAX_REPORTS:g} and {length:g}; got {span:g}")
    warn_if_inexact(scenario)
    watched, seen = _watched(scenario, arms, span)
    visits = seen.shape[1]
    with np.errstate(all="ignore"):
        found = {ODE: np.array([_measures(_without_noise(seen))] * 3)}
    if agents:
        arrays = agents.run(watched).arrays
        found[AGENTS] = pooled(_measures, _tallies(watched, arms, visits, arrays.counts, arrays.infections))
    with np.errstate(over="ignore"):
        value, low, high = np.stack(
            [np.where(_RATIOS, np.exp(each), each) for each in found.values()], axis=1
        )
    times = watched.times[:-1:visits]
    table = long_table(
        {"model": tuple(found), "time": times, "measure": tuple(MEASURES)}, value=value, low=low, high=high
    )
    defined = np.isfinite(table[["value", "low", "high"]]).all(axis=1)
    defined &= (table["value"] > 0) | (table["measure"] == "rate_difference")
    if not defined.all():
        warnings.warn(
            f"{(~defined).sum()} of {len(table)} values are left out, because one side had no cases or "
            f"nobody at risk; a longer follow-up, more runs or more people may give them",
            StimixWarning,
            stacklevel=2,
        )
    sides = " against ".join(" + ".join(listed(arm)) for arm in (exposed, unexposed))
    text = f"Risk in {sides}, followed for {span:g} ({scenario.time.unit}) from each time."
    table = table[defined].reset_index(drop=True)
    return Risk(summarised(scenario, text, agents), table, scenario, agents.seed if agents else None)


def _watched(scenario: Scenario, arms: list[list[int]], span: float) -> tuple[Scenario, Floats]:
    """The scenario that reports at each visit, and its ODE's tallies. Visits double until those settle."""
    start, error = scenario.time.start, 0.0
    periods = math.floor((scenario.time.end - start) / span + 1e-9)
    visits = max(1, min(_FEWEST_VISITS, (MAX_REPORTS - 1) // periods))
    before = None
    while True:
        watched = scenario.with_overrides(
            {"time.end": start + periods * span, "time.report_every": span / visits}
        )
        solution = ode.solve(watched)
        seen = _tallies(watched, arms, visits, solution.count_array[None], solution.infection_array[None])[0]
        cases, exposure, gaps = np.moveaxis(_without_noise(seen), -1, 0)[:3]
        time_at_risk, hazard = exposure.sum(axis=1), (ratio(cases, exposure) * gaps).sum(axis=1)
        if before is not None:
            moved = np.abs([time_at_risk, hazard] - before)
            error = max(ratio(moved[0], time_at_risk).max(), ratio(moved[1], hazard + _SETTLED).max())
        if 2 * visits * periods > _MOST_VISITS or (before is not None and error <= _SETTLED):
            break
        before, visits = np.array([time_at_risk, hazard]), 2 * visits
    if error > _ROUGH:
        warnings.warn(
            f"people at risk change too quickly for {visits:,} counts in a period, so the measures may be "
            f"off by {error:.0%}; study a shorter run",
            StimixWarning,
            stacklevel=3,
        )
    return watched, seen


def _tallies(
    scenario: Scenario, arms: list[list[int]], visits: int, counts: NDArray[Any], new: NDArray[Any]
) -> Floats:
    """By run, period, visit and arm: cases, person-time at risk, length of time, the infected and the rest.

    People at risk are counted at each visit, and their time between visits by the trapezoid rule.
    """
    people = np.stack([counts[:, :, arm].sum(axis=2) for arm in arms], axis=2)
    cases = np.stack([new[:, 1:, arm].sum(axis=2) for arm in arms], axis=2)
    space = scenario.rules.space
    weights = np.any(
        [each.infections.susceptible_slot != ZERO for each in scenario.rules.periods], axis=(0, 1)
    )
    susceptible = space.by_state(weights).any(axis=0)
    at_risk, infected = people[..., susceptible].sum(axis=-1), measures.infected(scenario, people)
    gaps = np.broadcast_to(np.diff(scenario.times)[:, None], cases.shape)
    exposure = (at_risk[:, :-1] + at_risk[:, 1:]) / 2 * gaps
    tallies = np.stack(
        [cases, exposure, gaps, infected[:, :-1], (people.sum(axis=-1) - infected)[:, :-1]], -1
    )
    return tallies.reshape(len(counts), -1, visits, *tallies.shape[2:])


def _without_noise(tallies: Floats) -> Floats:
    """Set to 0 what the ODE solver cannot tell from 0, so that no ratio is taken of rounding errors."""
    floor = np.full(tallies[:, 0].shape, 1e-9)
    floor[..., 0] += 1e-8 * tallies[..., 0].sum(axis=1).cumsum(axis=0)  # cases come from a running total
    return tallies * (tallies.sum(axis=1) > floor)[:, None]


def _measures(tallies: Floats) -> Floats:
    """By period and measure. Ratios are logarithms, the scale on which their intervals are taken."""
    cases, exposure, gaps, infected, others = np.moveaxis(tallies, -1, 0)
    rate = cases.sum(axis=-2) / exposure.sum(axis=-2)
    hazard = (cases / exposure * gaps).sum(axis=-2)
    log_risk = np.log(-np.expm1(-hazard))
    log_odds = np.log(infected[..., 0, :] / others[..., 0, :])
    by_arm = np.stack([np.log(rate), rate, log_risk, log_risk + hazard, log_odds], axis=-1)
    return by_arm[..., 0, :] - by_arm[..., 1, :]
