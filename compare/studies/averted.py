"""One scenario against another."""

import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from compare.studies import drawing
from compare.studies.base import (
    AGENTS,
    EVERYONE,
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
from compare.studies.outcome import INFECTIONS, Outcome
from compare.studies.parameters import starting_value
from compare.studies.questions import Question
from ode.arguments import Source
from stimix import Scenario, StimixWarning
from stimix.basics.calendar import When
from stimix.errors import bad_key
from stimix.formulas.timing import edges_within
from stimix.inference.draws import MAX_DRAWS, Draws, DrawSource
from stimix.loading.files import as_scenario
from stimix.plumbing.arrays import Floats, ratio
from stimix.results import figures
from stimix.results.margins import By, Margins
from stimix.results.tidy import long_table
from stimix.results.totals import Windows
from stimix.scenario import as_time, check_time
from stimix.schema.keys import flattened, in_full, overlap


@dataclass(frozen=True, eq=False, repr=False)
class Averted(Result):
    """``table``: model, group, baseline, alternative, averted, low, high, share, share_low, share_high.

    The group "(all)" is the whole population, and others may be strata. A share is 0 where the baseline is.
    ``curves`` has the same columns for the whole population, from ``since`` to each time.
    ``identical_until`` is the last reporting time up to which each pair of runs has the same counts.
    """

    baseline: Scenario
    curves: pd.DataFrame
    since: float
    seed: int | None
    identical_until: float | None
    label: str
    _in_total: bool

    def plot(self) -> Figure:
        """The running totals, or the values, in both scenarios, and their difference."""
        figure, (both, gap) = figures.panels(2, title=self.baseline.title, size=(4.6, 3.3))
        colours = dict(zip(("baseline", "alternative"), figures.PALETTE, strict=False))
        for name, colour in colours.items():
            means = self.curves.assign(low=self.curves[name], high=self.curves[name])
            drawing.agents_over_ode(both, means, "time", name, colour)
        drawing.agents_over_ode(gap, self.curves, "time", "averted", "black")
        since = self.baseline.time.calendar.shown(self.since)
        both.set_ylabel(figures.literal(f"{self.label} since {since}" if self._in_total else self.label))
        gap.set_ylabel(figures.literal(f"{self.label} averted"))
        for panel in (both, gap):
            figures.time_axis(panel, self.baseline)
        drawing.legend(figure, set(self.curves["model"]), colours)
        return figure


def averted(
    baseline: Source,
    alternative: Source,
    *,
    outcome: str = INFECTIONS,
    by: By = None,
    discount: float = 0.0,
    since: When | None = None,
    when: When | None = None,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    replicates: int = 100,
    seed: int | None = None,
    engine: str = "compiled",
    workers: int | None = None,
) -> Averted:
    """The infections that ``alternative`` averts, from ``since`` to the end. ``replicates=0`` runs no agents.

    Another ``outcome`` is an event, an output or a formula. Its events are added up, and the rest is
    integrated over time. With ``when``, it is taken at that time instead, as for the fall in prevalence by
    year 5. ``discount`` is a rate such as 0.03. ``by`` names dimensions.

    With ``draws``, both scenarios get each draw, but for a key that the alternative sets from the
    start: there it keeps its own value.

    Both scenarios get the same seed, so each pair of runs is identical up to the first change that
    differs. By default, counting starts at that change.

    >>> import stimix
    >>> model = stimix.load("closed-sis")
    >>> stop = model.with_overrides({"changes": [{"at": 5, "set": {"partnerships.all.transmission": 0}}]})
    >>> averted(model, stop, replicates=0).table["share"].round(6).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    baseline, alternative = as_scenario(baseline, "baseline"), as_scenario(alternative, "alternative")
    discount = discount_rate(discount)
    if not np.array_equal(baseline.times, alternative.times):
        raise bad_key("time", "the two scenarios report at different times; give them the same time table")
    agents = agents_for(replicates, seed, engine, workers)
    pair = baseline, alternative
    if when is not None and discount:
        raise bad_key("discount", "is for a total, and when asks for the value at one time; leave one out")
    warn_if_inexact(*pair)
    alike = baseline.groups.names == alternative.groups.names
    if by is not None and not alike:
        raise bad_key("by", "needs the same groups in both scenarios; leave it out")
    margins = Margins.readable(baseline, by if alike and (by is not None or outcome == INFECTIONS) else ())
    counted, chosen = Outcome(baseline, outcome), draws_for(baseline, draws, max_draws, seed, agents)
    variants = [None, None] if chosen is None else [chosen, paired(chosen, alternative)]
    times = _times(baseline, alternative, variants[1], since, when)
    question = Question({"outcome": outcome}, times, margins.by, discount, in_total=when is None)

    sides = list(zip(pair, variants, strict=True))
    solved = question.all_on_ode(sides, chosen.distinct if chosen else 1, workers)
    found = {ODE: np.array(list(solved))[:, 0]}
    identical_until = None
    if agents:
        values, (one, other) = question.all_on_agents(agents, sides)
        found[AGENTS] = values[:, 0]
        same = np.logical_and.accumulate((one == other).all(axis=0))
        identical_until = float(baseline.times[same][-1]) if same[0] else None

    def tabled(axis: dict[str, Floats | tuple[str, ...]], parts: list[Floats]) -> pd.DataFrame:
        columns = [impact(part, drawn=chosen is not None) for part in parts]
        stacked = {name: np.array([each[name] for each in columns]) for name in columns[0]}
        return long_table({"model": tuple(found), **axis}, **stacked)

    table = tabled(
        {"group": (EVERYONE, *(margins.names if margins.by else ()))},
        [each[:, -1] for each in found.values()],
    )
    curves = tabled({"time": times}, [each[:, :, 0] for each in found.values()])
    shown, in_total = baseline.time.calendar.shown, when is None or counted.of_the_run
    if in_total:
        span = f"from {shown(times[0])} to {shown(times[-1])}"
        text = f"{counted.label} averted {span}{discounted(baseline, discount)}."
    elif counted.measures[0].counts_events:
        start = Windows.since_reports(baseline, times[-1:]).starts[0]
        text = f"The fall in {outcome} in the reporting interval from {shown(start)} to {shown(times[-1])}."
    else:
        text = f"The fall in {outcome} at {shown(times[-1])}."
    seed = agents.seed if agents else None
    return Averted(
        summarised(baseline, text + counted.caveat, agents, chosen),
        table,
        baseline,
        curves,
        float(times[0]),
        seed,
        identical_until,
        counted.label if in_total else outcome,
        in_total,
    )


def _times(
    baseline: Scenario, alternative: Scenario, draws: Draws | None, since: When | None, when: When | None
) -> Floats:
    """The first and the last time of the count, and the reporting times between."""
    span = baseline.time
    first = (
        first_difference(baseline, alternative, draws) if since is None else as_time(baseline, "since", since)
    )
    last = span.end if when is None else as_time(baseline, "when", when)
    check_time("since", first, baseline)
    check_time("when", last, baseline)
    if not first < last:
        key = "since" if when is None else "when"
        shown = span.calendar.shown
        raise bad_key(key, f"leaves no time to count, from {shown(first)} to {shown(last)}; move it")
    return edges_within(baseline.times, first, last)


def paired(draws: Draws, alternative: Scenario, name: str = "the alternative") -> Draws:
    """The alternative under each draw. A draw must not undo what makes it the alternative."""
    baseline, parameters = draws.scenario, alternative.internals.document.parameters
    its_own = Counter(_set_at_the_start(alternative)) - Counter(_set_at_the_start(baseline))
    own = [
        key
        for key in draws.table
        if starting_value(alternative, key) != starting_value(baseline, key)
        or any(overlap(in_full(key, parameters), each) for each in its_own)
    ]
    if own:
        warnings.warn(
            f"{name} has its own {', '.join(own)}, which it keeps in every draw; for an effect in "
            "proportion to the drawn value, change a parameter that multiplies it",
            StimixWarning,
            stacklevel=3,
        )
    return Draws(alternative, draws.table.drop(columns=own), draws.distinct)


def _set_at_the_start(scenario: Scenario) -> list[str]:
    """The keys that overrides or a change at the start have set, be it to the value that they had."""
    early = (flattened(change.set) for change in scenario.changes if change.at == scenario.time.start)
    keys = [*scenario.internals.origin.overridden, *(key for settings in early for key in settings)]
    return [in_full(key, scenario.internals.document.parameters) for key in keys]


def impact(infections: Floats, *, drawn: bool = False) -> dict[str, Floats]:
    """The columns of `Averted`, from infections whose first axis is the run and whose last is the scenario.

    A single run is the ODE, which has no interval. That of ``drawn`` runs is their own spread.
    """

    def difference(pair: Floats) -> Floats:
        return pair[..., 0] - pair[..., 1]

    def share(pair: Floats) -> Floats:
        return ratio(difference(pair), pair[..., 0])

    columns = [*np.moveaxis(infections.mean(axis=0), -1, 0)]
    for statistic in (difference, share):
        of_mean = not drawn and len(infections) > 1
        columns += [*(pooled(statistic, infections) if of_mean else central(statistic(infections)))]
    if (infections >= 0).all():
        columns[-1] = np.minimum(columns[-1], 1.0)  # no more than all can be averted
    names = ("baseline", "alternative", "averted", "low", "high", "share", "share_low", "share_high")
    return dict(zip(names, columns, strict=True))


def first_difference(one: Scenario, other: Scenario, draws: Draws | None = None) -> float:
    """When the first change that differs takes effect. The start, if more than changes differ or none do.

    With the other's ``draws``, it is the earliest time that any of them gives such a change.
    """
    ignored = {"title": "", "changes": [], "strategies": {}}
    if one.to_dict() | ignored != other.to_dict() | ignored:
        return one.time.start
    times = [change.at for change in one.changes + other.changes if change.at < one.time.end]
    differing = [
        at
        for at in times
        if [c.set for c in one.changes if c.at == at] != [c.set for c in other.changes if c.at == at]
    ]
    moving = [
        index for index, c in enumerate(other.changes) if c.at in differing and getattr(c.at, "reads", None)
    ]
    if draws and moving:
        differing += [draws(row).changes[index].at for row in range(len(draws.table)) for index in moving]
    return float(min(differing, default=one.time.start))
