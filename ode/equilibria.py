"""Where a scenario settles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ode.arguments import Source
from ode.flows import Flows
from ode.infection_free import cleared, without_importation
from ode.integration import Solver, follows_time, trajectory
from ode.models import at_once, flows_of, starting_state
from stimix import Scenario, ScenarioError
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.rules import OUTSIDE
from stimix.model.staging import staged
from stimix.plumbing.arrays import Floats, ratio
from stimix.plumbing.progress import doing
from stimix.results import measures
from stimix.results.tidy import long_table

_SETTLED = 1e-9
_STRETCHES = 100
_MOST_STIFF_STEPS = 5000  # in one stretch, which only a model that goes round in cycles needs


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """A steady state. Where the population grows or shrinks for ever, it is the shares that are steady.

    ``growth`` is then the population's rate of growth, and the counts add up to the starting population.
    """

    scenario: Scenario
    state: Floats  # the compartments of the ODE
    count_array: Floats  # by group and state
    growth: float

    @cached_property
    def counts(self) -> pd.DataFrame:
        """People: group, state, count."""
        axes = {"group": self.scenario.groups.names, "state": self.scenario.disease.states}
        return long_table(axes, count=self.count_array)

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """The infected share: group, prevalence."""
        shares = measures.prevalence(self.scenario, self.count_array)
        return long_table({"group": self.scenario.groups.names}, prevalence=shares)

    def __repr__(self) -> str:
        shares = ", ".join(f"{group} {share:.2%}" for group, share in self.prevalence.itertuples(index=False))
        return f"<Equilibrium of {self.scenario.title!r}: prevalence {shares}>"


def equilibrium(scenario: Source, *, acts_at_once: bool = False) -> Equilibrium:
    """The state that the ODE approaches if the rules in force at the scenario's end stay for ever.

    ``acts_at_once`` is as in `solve`.

    >>> equilibrium("turnover-2020").prevalence["prevalence"].round(3).tolist()
    [0.216, 0.103, 0.032]
    """
    scenario = as_scenario(scenario)
    rules = staged(at_once(scenario, acts_at_once).rules)
    first, last = flows_of(rules, rules.periods[0]), rules.periods[-1]
    since = last.end if follows_time(last) else last.start
    x = trajectory(rules, first, starting_state(rules, first), np.array([since]))[0][-1]
    flows = first if last is first.period else flows_of(rules, last)
    x, growth = _settled(scenario, flows, x, _last_moment(scenario))
    return Equilibrium(scenario, x, rules.space.by_state(flows.people @ x), growth)


def events_from(scenario: Scenario, state: Floats, horizons: Floats) -> Floats:
    """By horizon, event and group: what happens from an `Equilibrium.state` on, under the last rules."""
    rules = staged(scenario.rules)
    solver = Solver(flows_of(rules, rules.periods[-1]), state, 0.0, held=_last_moment(scenario))
    return solver.advance(horizons)[:, len(state) :].reshape(len(horizons), -1, rules.space.groups)


def _last_moment(scenario: Scenario) -> float:
    """The time whose rules hold at the equilibrium. Like a change, a step at the very end has no part."""
    return math.nextafter(scenario.time.end, -math.inf)


def infection_free_state(scenario: Scenario, people: Floats | None = None) -> Floats:
    """The state that the rules at the start lead to with nobody infected, from outside either.

    ``people`` by cell replace those with whom the scenario starts.
    """
    rules = staged(scenario.rules)
    flows = flows_of(rules, without_importation(rules.periods[0]))
    people = rules.people if people is None else rules.space.spread(people)
    x = starting_state(rules, flows, cleared(rules.space, people))
    return _settled(scenario, flows, x, scenario.time.start)[0]


@doing("finding an equilibrium")
def _settled(scenario: Scenario, flows: Flows, x: Floats, time: float) -> tuple[Floats, float]:
    """Integrate with the rules of one time, over ever longer stretches until one changes nothing.

    If the flows are proportional to the population, its growth is taken out, and returned too.
    """
    heads, by_shares = flows.people.sum(axis=0), _proportional(flows, x, time)
    if by_shares:
        x = x * ratio(scenario.rules.people.sum(), heads @ x)
    solver = Solver(flows, x, 0.0, held=time, by_shares=by_shares)
    solver.most_stiff_steps = _MOST_STIFF_STEPS
    span = scenario.time.end - scenario.time.start
    for _ in range(_STRETCHES):
        try:
            solver.advance(np.array([solver.time + span]))
        except ScenarioError as error:
            if (problem := error.problems[0]).key in (
                "demography",
                "time",
            ):  # it grew out of bounds, or cycles
                break
            raise bad_key(problem.key, f"on the way to equilibrium, {problem.message}") from None
        before, x = x, solver.x
        # A few infected people who are still multiplying are no equilibrium, however few.
        rising = (x > 1e-9) & (x > before * (1 + 1e-6))
        if np.abs(x - before).max() <= _SETTLED * x.sum() and not rising.any():
            change = heads @ (flows.stoichiometry @ flows.rates(time, x))
            growth = float(ratio(change, heads @ x)) if by_shares else 0.0
            return x, growth if abs(growth) > 1e-12 else 0.0
        span = max(span, solver.time / 4)
    raise bad_key(
        "demography",
        "the population never settles, but grows without end or goes round in cycles; "
        "balance its entry with an exit_rate, or look at the solution over time",
    )


def _proportional(flows: Flows, x: Floats, time: float) -> bool:
    """Whether twice the people have twice the flows."""
    moves, values = flows.period.moves, flows.period.values
    if not len(values.tallies.slots):
        return not values.at(time, flows.people @ x)[moves.rate_slot[moves.origin == OUTSIDE]].any()
    mixed = x + x.mean()  # so that no count that a formula reads is 0
    rates = flows.rates(time, mixed)
    return all(np.allclose(flows.rates(time, k * mixed), k * rates, rtol=1e-8, atol=0) for k in (0.01, 100))
