"""A scenario's strategies side by side: what each costs, and what harm it averts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from compare.studies import strategy_figures
from compare.studies.averted import first_difference, paired
from compare.studies.base import (
    AGENTS,
    ODE,
    Result,
    agents_for,
    central,
    discount_rate,
    discounted,
    draws_for,
    pooled,
    summarised,
    warn_if_inexact,
)
from compare.studies.frontier import Frontier, acceptability, frontier
from compare.studies.outcome import INFECTIONS, Outcome
from compare.studies.questions import Question
from ode.arguments import Source
from stimix import Scenario
from stimix.errors import bad_key, listing
from stimix.inference.draws import MAX_DRAWS, DrawSource
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats
from stimix.plumbing.progress import progress_bar
from stimix.results.tidy import long_table
from stimix.schema.sections import BASELINE

_AMOUNTS = ("cost", "harm", "extra_cost", "harm_averted")
_POINTS = 101  # of an acceptability curve
_FAR_APART = 20
_SOLVERS_ERROR = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Strategies(Result):
    """``table``: model, strategy, cost, harm, extra_cost, harm_averted, icer, dominated.

    With draws or agents, each number has an interval too, as in cost_low and cost_high. ``samples`` has the
    four amounts in each draw or run. ``acceptability`` has model, willingness_to_pay, strategy, probability,
    and is empty without draws.
    """

    scenario: Scenario
    samples: pd.DataFrame
    acceptability: pd.DataFrame
    since: float
    seed: int | None
    _labels: tuple[str, str]

    def plot(self) -> Figure:
        """The cost-effectiveness plane and, with draws, the acceptability curves."""
        return strategy_figures.draw(
            self.scenario.title, self.table, self.samples, self.acceptability, *self._labels
        )


def strategies(
    scenario: Source,
    *,
    cost: str = "cost",
    harm: str = INFECTIONS,
    discount: float = 0.0,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    replicates: int = 0,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
) -> Strategies:
    """The scenario as written, "baseline", beside each of its ``[strategies]``.

    ``cost`` and ``harm`` are outcomes as for `averted`, and harm is what one wants less of. Their totals run
    from the earliest strategy to the end. All strategies get the same draws and seeds.

    The extras are against the baseline. ``icer`` is the extra cost of a unit of harm averted, against the
    next cheaper strategy on the efficient frontier. With draws or agents it is a ratio of means.

    >>> found = strategies("gonorrhoea-vaccine", discount=0.035)
    >>> found.table.columns.tolist()
    ['model', 'strategy', 'cost', 'harm', 'extra_cost', 'harm_averted', 'icer', 'dominated']
    """
    scenario, discount = as_scenario(scenario), discount_rate(discount)
    every = {BASELINE: scenario, **_to_compare(scenario)}
    agents = agents_for(replicates, seed, engine, workers)
    outcomes = {"cost": cost, "harm": harm}
    counted = [Outcome(scenario, name, key=key) for key, name in outcomes.items()]
    warn_if_inexact(*every.values())
    chosen = draws_for(scenario, draws, max_draws, seed, agents)
    variants = {name: chosen and paired(chosen, each, f"strategy {name!r}") for name, each in every.items()}
    since = min(first_difference(scenario, every[name], variants[name]) for name in scenario.strategies)
    question = Question(outcomes, np.array([since, scenario.time.end]), discount=discount, own_size=True)

    sides = [(each, variants[name]) for name, each in every.items()]
    solved, count = [], chosen.distinct if chosen else 1
    with progress_bar("Draws", count) as advance:
        for each in question.all_on_ode(sides, count, workers):
            solved.append(each[:, -1, 0])
            advance(1)
    totals = {ODE: np.array(solved)}
    if agents:
        totals[AGENTS] = question.all_on_agents(agents, sides)[0][:, :, -1, 0]

    names = tuple(every)
    frontiers = {model: frontier(*each.mean(axis=0)) for model, each in totals.items()}
    table = pd.concat(
        [_table(model, names, each, frontiers[model], drawn=bool(chosen)) for model, each in totals.items()],
        ignore_index=True,
    )
    if not chosen and not agents:
        table = table.drop(columns=[name for name in table if name.endswith(("_low", "_high"))])
    shown, labels = scenario.time.calendar.shown, (counted[0].label, counted[1].label)
    text = (
        f"Totals from {shown(since)} to {shown(scenario.time.end)}{discounted(scenario, discount)}. "
        f"Cost: {labels[0]}. Harm: {labels[1]}.{_size(scenario)}\n{_in_words(names, frontiers[ODE])}"
    )
    return Strategies(
        summarised(scenario, text, agents, chosen),
        table,
        scenario,
        pd.concat([_samples(model, names, each) for model, each in totals.items()], ignore_index=True),
        _acceptability(names, totals, table["icer"]).head(None if chosen else 0),
        since,
        agents.seed if agents else None,
        labels,
    )


def _to_compare(scenario: Scenario) -> dict[str, Scenario]:
    if not scenario.strategies:
        example = "[strategies.screen], with at = 2025 and set = { screening = 0.5 }"
        raise bad_key("strategies", f"the scenario has none; add a table such as {example}")
    for name, each in scenario.strategies.items():
        if each.at >= scenario.time.end:
            raise bad_key(f"strategies.{name}.at", "is not before time.end, so it has no effect; move one")
    return {name: scenario.with_strategy(name) for name in scenario.strategies}


def _size(scenario: Scenario) -> str:
    scale = scenario.rules.scale
    return f" Both are for the scenario's own size of {scenario.population / scale:,.0f} people." * (
        scale != 1
    )


def _amounts(totals: Floats) -> Floats:
    """From totals whose last axes are the outcome and the strategy, to `_AMOUNTS` in place of the outcome."""
    extras = (totals - totals[..., :1]) * np.array([[1], [-1]])
    extras[np.abs(extras) <= _SOLVERS_ERROR * np.abs(totals)] = 0.0
    return np.concatenate([totals, extras], axis=-2)


def _table(
    model: str, names: tuple[str, ...], totals: Floats, found: Frontier, *, drawn: bool
) -> pd.DataFrame:
    """``totals`` are by run or draw, outcome and strategy. The interval of runs is that of their mean."""

    def steps(totals: Floats) -> tuple[Floats, Floats]:
        """The cost and the harm averted, against the next cheaper strategy."""
        gaps = totals - totals[..., found.against]
        return gaps[..., 0, :], -gaps[..., 1, :]

    @np.errstate(all="ignore")
    def icer(totals: Floats) -> Floats:
        extra, averted = steps(totals)
        return np.where(found.against < 0, np.nan, extra / averted)

    if drawn or len(totals) == 1:
        amounts, averted = central(_amounts(totals)), central(steps(totals)[1])
        ratios = central(np.where(steps(totals)[1] > 0, icer(totals), np.inf))
    else:
        amounts, averted = pooled(_amounts, totals), pooled(lambda each: steps(each)[1], totals)
        ratios = pooled(icer, totals)
    # A ratio has no interval if its divisor may be 0.
    low, high = np.where((found.against >= 0) & (averted[1] > 0), ratios[1:], np.nan)
    table = pd.DataFrame({"model": model, "strategy": names} | dict(zip(_AMOUNTS, amounts[0], strict=True)))
    table = table.assign(icer=icer(totals.mean(axis=0)), dominated=found.dominated)
    for name, ends in zip(_AMOUNTS, amounts[1:].swapaxes(0, 1), strict=True):
        table[[f"{name}_low", f"{name}_high"]] = ends.T
    return table.assign(icer_low=low, icer_high=high)


def _samples(model: str, names: tuple[str, ...], totals: Floats) -> pd.DataFrame:
    amounts = dict(zip(_AMOUNTS, _amounts(totals).swapaxes(0, 1), strict=True))
    return long_table({"model": [model], "draw": np.arange(len(totals)), "strategy": names}, **amounts)


def _acceptability(names: tuple[str, ...], totals: Mapping[str, Floats], icers: pd.Series) -> pd.DataFrame:
    """From 0 to three times the highest ICER, in equal steps, or in equal ratios if the ICERs lie far apart.

    Without any, the ratio of how much cost and harm differ stands for one.
    """
    costs, harms = np.ptp(totals[ODE], axis=-1).mean(axis=0)
    typical = icers.max() if icers.notna().any() else costs / harms if costs and harms else 1.0
    willingness = np.linspace(0, float(f"{3 * typical:.1e}"), _POINTS)
    if icers.max() > _FAR_APART * icers.min():
        ratios = np.geomspace(icers.min() / 10, willingness[-1], _POINTS - 1)
        willingness[1:] = [float(f"{each:.2e}") for each in ratios]
    shares = np.array([acceptability(each[:, 0], each[:, 1], willingness) for each in totals.values()])
    return long_table(
        {"model": list(totals), "willingness_to_pay": willingness, "strategy": names}, probability=shares
    )


def _in_words(names: tuple[str, ...], found: Frontier) -> str:
    order = [int(np.flatnonzero(~found.dominated & (found.against < 0))[0])]
    while order[-1] in found.against:
        order.append(found.against.tolist().index(order[-1]))
    text = f"The ODE's frontier, from the cheapest: {' → '.join(names[index] for index in order)}."
    for how, which in (("outright", found.outright), ("by a mix of two others", found.by_a_mix)):
        if which.any():
            text += f" Dominated {how}: {listing(np.array(names)[which])}."
    return text
