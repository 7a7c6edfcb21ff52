"""What the studies share: the shape of a result, checks of their arguments, and intervals."""

import html
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from abm.budget import guard_for
from abm.job import Job
from abm.pools import core_count
from abm.running import Place, check_arguments, replicated
from abm.streams import chosen_seed, whole_number
from stimix import Runs, Scenario, StimixWarning
from stimix.basics.calendar import When
from stimix.errors import Problem, bad_key, unknown
from stimix.inference.draws import Draws, DrawSource, for_the_ode
from stimix.mixing.selective import REBUILT
from stimix.model.capabilities import Reader, why_not
from stimix.plumbing.arrays import Floats
from stimix.scenario import as_time
from stimix.values.frozen import plain
from stimix.values.scalars import real

ODE, AGENTS = "ode", "agents"
EVERYONE = "(all)"
EQUILIBRIUM = "equilibrium"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A tidy table, and a few lines that say what it holds."""

    summary: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.summary}\n{self.table.to_string(index=False, max_rows=30)}"

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, self.summary.splitlines()))
        return f"<p>{lines}</p>{self.table.to_html(index=False, max_rows=30)}"


@dataclass(frozen=True)
class Agents:
    """How to run the agents. Every scenario of a study gets the same seed."""

    replicates: int
    seed: int
    engine: str
    workers: int | None
    progress: bool | None = None
    said: set[Problem] = field(default_factory=set)  # of rounding, so that a study says it once

    def run(self, scenario: Scenario) -> Runs:
        """The replicates of one scenario."""
        check_arguments(self.engine, None)
        job = Job(scenario, self.seed, self.engine, guard_for(scenario, self.engine))
        place = Place(core_count(self.workers), None, self.progress, self.said)
        return replicated(job, self.replicates, place)

    def __str__(self) -> str:
        return f"The agents' values are from {self.replicates} runs (seed {self.seed}), with 95% intervals."


def agents_for(replicates: int, seed: int | None, engine: str, workers: int | None) -> Agents | None:
    """The checked options, or None if ``replicates`` is 0."""
    if whole_number("replicates", replicates, least=0) == 1:
        raise bad_key("replicates", "one run gives no interval; use 2 or more")
    return Agents(replicates, chosen_seed(seed), engine, workers) if replicates else None


def warn_if_inexact(*scenarios: Scenario) -> None:
    """Say so where the ODE is not the agents' limit."""
    if reason := next(filter(None, (why_not(Reader.LIMIT, each.rules) for each in scenarios)), None):
        warnings.warn(f"{reason}, so its values need not be the agents'", StimixWarning, stacklevel=3)


def summarised(
    scenario: Scenario, text: str, agents: Agents | None = None, draws: Draws | None = None
) -> str:
    """A result's summary: the scenario, what was computed, and what a reader must know of how."""
    rebuilt = any(
        layer.framework.kind == "selective" for period in scenario.rules.periods for layer in period.layers
    )
    return "\n".join(
        filter(
            None, [scenario.title, text, _over_draws(draws, agents) or str(agents or ""), REBUILT * rebuilt]
        )
    )


def as_change(scenario: Scenario, at: When, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The override that adds a change to those that the scenario has."""
    if not as_time(scenario, "at", at) < scenario.time.end:
        raise bad_key("at", f"must come before the end, {scenario.time.calendar.shown(scenario.time.end)}")
    return {"changes": [*plain(scenario.changes), {"at": at, "set": settings}]}


def listed(names: str | Sequence[str]) -> list[str]:
    """One name or several, as a list without repeats."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return list(dict.fromkeys(map(str, names))) if several else [str(names)]


def number(key: str, value: Any) -> float:
    """Check an argument that must be a number."""
    try:
        return real(value)
    except ValueError as error:
        raise bad_key(key, str(error)) from None


def discount_rate(value: Any) -> float:
    """Check the argument ``discount``."""
    if (rate := number("discount", value)) < 0:
        raise bad_key("discount", f"must be 0 or more, such as 0.03; got {value}")
    return rate


def discounted(scenario: Scenario, discount: float) -> str:
    """The words that follow a total, if it has a discount."""
    return f", discounted at {discount:.4g} a {scenario.time.unit}" * (discount > 0)


def members(scenario: Scenario, names: str | Sequence[str]) -> list[int]:
    """The groups that some names of groups or of levels cover."""
    return np.flatnonzero(scenario.rules.space.dimensions.named("group", listed(names))).tolist()


def indices(what: str, names: str | Sequence[str], valid: Sequence[str]) -> list[int]:
    """Where some layers or outcomes stand among all."""
    for name in listed(names):
        if name not in valid:
            raise bad_key(what, unknown(what, name, valid))
    return [valid.index(name) for name in listed(names)]


def pooled(statistic: Callable[[Floats], Floats], values: Floats) -> Floats:
    """A statistic of the mean over runs (the first axis), and its 95% interval: value, low, high.

    The standard error is the jackknife's, which for the mean itself gives Student's interval. The
    statistic must accept a further leading axis. Where it is undefined, the result is not finite.
    """
    runs, total = len(values), values.sum(axis=0)
    with np.errstate(all="ignore"):
        value = statistic(total / runs)
        error = np.sqrt((runs - 1) * statistic((total - values) / (runs - 1)).var(axis=0))
        reach = special.stdtrit(runs - 1, 0.975) * error
        return np.array([value, value - reach, value + reach])


def central(values: Floats) -> Floats:
    """The mean over draws (the first axis), and the interval that holds 95% of them: value, low, high."""
    return np.array(
        [
            values.mean(axis=0),
            *np.quantile(
                values, [0.025, 0.975], axis=0, method="nearest" if np.isinf(values).any() else "linear"
            ),
        ]
    )


def draws_for(
    scenario: Scenario, source: DrawSource, max_draws: int, seed: int | None, agents: Agents | None
) -> Draws | None:
    """Those of a study: enough for the ODE, and one for each replicate. The ODE's are the first."""
    if source is None:
        return None
    return for_the_ode(
        scenario, source, max_draws, agents.seed if agents else seed, least=agents.replicates if agents else 0
    )


def _over_draws(draws: Draws | None, agents: Agents | None = None) -> str:
    """What a study's values are, if it has draws."""
    if draws is None:
        return ""
    text = f"Values are means over {draws.distinct} draws, and low to high holds 95% of them."
    if agents:
        text += f"\nEach of {agents.replicates} runs (seed {agents.seed}) has its own draw, and adds chance."
    return text


def share_interval(count: Floats | float, total: Floats | float) -> Floats:
    """A share and Wilson's 95% interval: value, low, high."""
    z = special.ndtri(0.975)
    middle = (count + z**2 / 2) / (total + z**2)
    reach = z * np.sqrt(count * (total - count) / total + z**2 / 4) / (total + z**2)
    share = count / total
    return np.array([share, np.clip(middle - reach, 0, share), np.clip(middle + reach, share, 1)])
