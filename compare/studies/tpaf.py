"""The transmission population attributable fraction (tPAF)."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ode
from compare.studies import drawing
from compare.studies.averted import impact
from compare.studies.base import (
    AGENTS,
    EQUILIBRIUM,
    ODE,
    Agents,
    Result,
    agents_for,
    draws_for,
    indices,
    listed,
    members,
    summarised,
    warn_if_inexact,
)
from compare.studies.outcome import INFECTIONS, Outcome
from compare.studies.questions import Question
from compare.studies.spreading import spread
from ode.arguments import Source
from ode.equilibria import events_from
from stimix import Scenario
from stimix.basics.calendar import When
from stimix.errors import bad_key
from stimix.formulas.timing import with_edges
from stimix.inference.draws import MAX_DRAWS, Draws, DrawSource
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats
from stimix.results import figures
from stimix.results.margins import By, Margins
from stimix.results.points import Course
from stimix.scenario import as_time
from stimix.values.frozen import plain

_CURVE_POINTS = 50

Counter = Callable[[Callable[[Scenario], Scenario]], Floats]
"""From a way to alter the scenario to its outcome since the start, by run or draw and horizon."""


@dataclass(frozen=True, eq=False, repr=False)
class Tpaf(Result):
    """``table``: source, model, horizon, tpaf, low, high. ``curves`` has more horizons, for drawing."""

    scenario: Scenario
    curves: pd.DataFrame
    seed: int | None

    def plot(self) -> Figure:
        """The tPAF against the horizon. Of many sources, the eight largest are shown."""
        figure, (axes,) = figures.panels(title=self.scenario.title)
        last = self.table[self.table["model"] == ODE].groupby("source", sort=False)["tpaf"].last()
        colours = dict(zip(last.nlargest(len(figures.PALETTE)).index, figures.PALETTE, strict=False))
        for source, colour in colours.items():
            rows = self.curves[self.curves["source"] == source]
            drawing.agents_over_ode(axes, rows, "horizon", "tpaf", colour, 100)
        axes.set(xlabel=figures.literal(f"Horizon ({self.scenario.time.unit})"), ylabel="tPAF (%)")
        drawing.legend(figure, set(self.curves["model"]), colours)
        return figure


def tpaf(
    scenario: Source,
    *,
    groups: str | Sequence[str] = (),
    layers: str | Sequence[str] = (),
    horizons: float | Sequence[float] = (),
    start: When | None = None,
    outcome: str = INFECTIONS,
    by: By = None,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    replicates: int = 0,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
) -> Tpaf:
    """The share of infections within each horizon that would not happen if a source stopped transmitting.

    The source is the ``groups`` together, in the ``layers``; either left out means all. With neither,
    each group and each layer is taken in turn. It stops at ``start``, a time or "equilibrium", and goes
    on forming partnerships and catching the infection. Chains of onward infection count, so the shares
    of several sources add up to more than 1. A level, such as "high", stands for its groups, and ``by`` takes
    strata in turn. ``outcome`` and ``draws`` are as in `averted`.

    >>> import stimix
    >>> found = tpaf(stimix.load("turnover-2020"), groups="high", horizons=10, start="equilibrium")
    >>> found.table["tpaf"].round(2).tolist()
    [0.78]
    """
    agents = agents_for(replicates, seed, engine, workers)
    scenario = as_scenario(scenario).as_cells()
    sources = _sources(scenario, listed(groups), listed(layers), by)
    counted = Outcome(scenario, outcome)
    settled = start == EQUILIBRIUM
    if settled and any(measure.counts_people for measure in counted.measures):
        raise bad_key("outcome", "must count events alone to start from the equilibrium; or give a late time")
    if settled and agents:
        raise bad_key("start", "agents have no equilibrium to start from; give a late time, or no replicates")
    begin = scenario.rules.periods[-1].start if settled else scenario.time.start if start is None else start
    begin, shown = as_time(scenario, "start", begin, or_else=EQUILIBRIUM), scenario.time.calendar.shown
    if not scenario.time.start <= begin < scenario.time.end:
        raise bad_key(
            "start",
            f'must be "{EQUILIBRIUM}" or a time from {shown(scenario.time.start)} to before '
            f"{shown(scenario.time.end)}; got {start}",
        )
    asked = _horizons(horizons, scenario.time.end - (scenario.time.start if settled else begin))
    warn_if_inexact(scenario)
    drawn = with_edges(np.append(0.0, asked), np.linspace(0, asked[-1], _CURVE_POINTS + 1))
    if not settled:
        scenario = scenario.with_overrides({"time.end": begin + asked[-1]})
    chosen = draws_for(scenario, draws, max_draws, seed, agents)
    question = Question({"outcome": outcome}, (scenario.time.end if settled else begin) + drawn)
    counters = {ODE: _on_ode(scenario, chosen, question, workers, settled=settled)}
    if agents:
        counters[AGENTS] = _on_agents(agents, scenario, chosen, question)

    parts = []
    for model, count in counters.items():
        baseline = count(lambda each: each)
        if not baseline[:, -1].any() or (model == ODE and baseline[:, -1].max() < 1e-9):
            raise bad_key("start", f"there are no {outcome} to share out in the {model}; raise transmission")
        for source, (givers, within) in sources.items():
            silenced = count(partial(_silenced, begin=begin, givers=givers, layers=within))
            found = impact(np.stack([baseline, silenced], axis=-1), drawn=chosen is not None)
            columns = {"tpaf": found["share"], "low": found["share_low"], "high": found["share_high"]}
            parts.append(pd.DataFrame({"source": source, "model": model, "horizon": drawn[1:]} | columns))
    curves = pd.concat(parts, ignore_index=True)
    table = curves[curves["horizon"].isin(asked)].drop_duplicates(["source", "model", "horizon"])
    since = EQUILIBRIUM if settled else shown(begin)
    summary = summarised(
        scenario, f"The share of {outcome} from {since} on that trace to each source.", agents, chosen
    )
    return Tpaf(summary, table.reset_index(drop=True), scenario, curves, agents.seed if agents else None)


def _horizons(given: float | Sequence[float], default: float) -> Floats:
    spans = np.atleast_1d(np.array(given, dtype=object)).tolist() or [default]
    if not all(isinstance(span, numbers.Real) and 0 < float(span) < np.inf for span in spans):
        raise bad_key("horizons", f"must be lengths of time greater than 0, such as 10; got {given!r}")
    return np.unique(np.array(spans, dtype=float))


def _sources(
    scenario: Scenario, groups: list[str], layers: list[str], by: By
) -> dict[str, tuple[list[int], list[int]]]:
    """By label: the groups that stop transmitting, and the layers in which they do."""
    names, kinds = scenario.groups.names, list(scenario.partnerships)
    choices = [(groups, layers)]
    if by is not None and groups:
        raise bad_key("by", "takes each stratum in turn, so it does not go with groups; leave one out")
    margins, strata = Margins.readable(scenario, by), {}
    if not groups and (by is not None or not layers):
        strata = {
            name: np.flatnonzero(each).tolist()
            for name, each in zip(margins.names, margins.members, strict=True)
        }
        choices = [([name], layers) for name in strata]
        choices += [([], [kind]) for kind in kinds if len(kinds) > 1 and not layers]

    def label(who: list[str], where: list[str]) -> str:
        parts = (("group", who), ("layer", where))
        return " in ".join(f"{what} {' + '.join(chosen)}" for what, chosen in parts if chosen)

    return {
        label(who, where): (
            strata[who[0]] if who and strata else members(scenario, who or names),
            indices("layer", where or kinds, kinds),
        )
        for who, where in choices
    }


def _silenced(scenario: Scenario, begin: float, givers: list[int], layers: list[int]) -> Scenario:
    """The scenario in which the source transmits nothing from ``begin``, whatever later changes say."""
    changes, passes_on = plain(scenario.changes), np.ones(len(scenario.groups.names))
    passes_on[givers] = 0
    versions = [begin, *(at for at in scenario.internals.versions if begin < at < scenario.time.end)]
    taken = {name for each in scenario.internals.versions.values() for name in each.context.parameters}
    own = "tpaf" + "_" * (1 + max(len(name) for name in taken))  # too long to be one of the scenario's names
    for at in versions:
        settings: dict[str, Any] = {f"parameters.{own}passes_on": passes_on}
        for index, (name, layer) in enumerate(scenario.internals.version_at(at).partnerships.items()):
            if index in layers:
                settings[f"parameters.{own}layer_{index}"] = plain(layer.transmission)
                settings[f"partnerships.{name}.transmission"] = (
                    f"{own}layer_{index} * partner({own}passes_on)"
                )
        changes.append({"at": at, "set": settings})
    return scenario.with_overrides({"changes": changes})


def _on_ode(
    scenario: Scenario, draws: Draws | None, question: Question, workers: int | None, *, settled: bool
) -> Counter:
    """From a time; or if ``settled``, from the equilibrium of the scenario as it is."""
    jobs = range(draws.distinct if draws else 1)
    states = [ode.equilibrium(draws(i) if draws else scenario).state for i in jobs if settled]

    def one(alter: Callable[[Scenario], Scenario], index: int) -> Floats:
        each = question.counting(alter(draws(index) if draws else scenario))
        if not settled:
            return question.on_ode(each)
        return question.answer(each, _from_equilibrium(each, states[index], question.times))

    return lambda alter: np.array(list(spread(partial(one, alter), jobs, workers)))[:, 0, 1:, 0]


def _from_equilibrium(scenario: Scenario, state: Floats, times: Floats) -> Course:
    """Its clock goes on from the scenario's end. It holds events alone."""
    running = events_from(scenario, state, times - scenario.time.end)
    unread = np.zeros((len(times), *scenario.starting_counts.shape))
    events = np.diff(running, axis=0, prepend=running[:1])
    return Course(times, unread, events, partial(_from_equilibrium, scenario, state))


def _on_agents(agents: Agents, scenario: Scenario, draws: Draws | None, question: Question) -> Counter:
    def count(alter: Callable[[Scenario], Scenario]) -> Floats:
        variant = draws and (lambda index: alter(draws(index)))
        return question.on_agents(agents, alter(scenario), variant)[0][:, 0, 1:, 0]

    return count
