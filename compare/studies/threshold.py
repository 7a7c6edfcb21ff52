"""R0 taken apart: what it depends on, who contributes to it, and where it is 1."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ode
from compare.studies.base import Result, central, draws_for, listed, summarised, warn_if_inexact
from compare.studies.elasticities import Crossing, all_keys, crossings, elasticity, holding
from compare.studies.parameters import parameter
from compare.studies.spreading import spread
from ode import attribution
from ode.arguments import Source
from ode.reproduction import At, linearised
from stimix import Scenario, ScenarioError
from stimix.basics.dimensions import GROUP
from stimix.errors import bad_key
from stimix.inference.draws import MAX_DRAWS, Draws, DrawSource
from stimix.loading.files import as_scenario
from stimix.plumbing.muting import muted
from stimix.plumbing.progress import progress_bar
from stimix.results import figures
from stimix.results.margins import By, Margins
from stimix.values.frozen import plain
from stimix.values.kinds import moment

_MOST_BARS = 16
_WHERE = {
    "start": "with everyone in the first state",
    "as-is": "with people as they are",
    "equilibrium": "with the uninfected at their equilibrium",
}


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(Result):
    """All under the rules of the start, before any change.

    ``table`` has key, elasticity: the % by which R0 rises when the key rises by 1%.
    ``groups`` has group, contribution, share_of_infections and, where they apply, secondary_cases and
    hyman_li. ``critical`` has key, now, critical: a row for each value at which R0 is 1.
    With draws, its column ``draws`` says in how many of them R0 crosses 1 in that way.
    ``strains`` has strain, r0, growth_rate.
    ``two_group`` is Hyman and Li's formula, where it applies. ``notes`` say what was left out, and why.
    """

    scenario: Scenario
    r0: float
    growth_rate: float
    groups: pd.DataFrame
    critical: pd.DataFrame
    two_group: float | None
    notes: tuple[str, ...]
    strains: pd.DataFrame

    def plot(self) -> Figure:
        """The largest elasticities, and the groups' contributions."""
        if self.groups.empty:
            raise bad_key("", f"there is nothing to draw: {self.notes[0]}")
        figure, axes = figures.panels(2, title=f"{self.scenario.title}: R0 = {self.r0:.4g}", size=(5.6, 4.2))
        parts = (self.table, "key", "Elasticity of R0"), (self.groups, "group", "Contribution to R0 (share)")
        for panel, (table, name, label) in zip(axes, parts, strict=True):
            values = table.iloc[:, 1]
            largest = values.abs().nlargest(_MOST_BARS).index[::-1]
            colours = [figures.PALETTE[0 if value >= 0 else 5] for value in values[largest]]
            names = [figures.literal(each) for each in table[name][largest]]
            panel.barh(range(len(names)), values[largest], color=colours, tick_label=names)
            panel.set_xlabel(label)
        return figure


def threshold(
    scenario: Source,
    *,
    keys: str | Sequence[str] | None = None,
    critical: str | Sequence[str] = (),
    at: At = "as-is",
    by: By = None,
    draws: DrawSource = None,
    max_draws: int = MAX_DRAWS,
    seed: int | None = None,
    workers: int | None = None,
) -> Threshold:
    """R0, the early growth rate, the elasticity to ``keys`` (by default all) and each group's contribution.

    For each key in ``critical``, it also finds the values at which R0 = 1. A key whose numbers differ
    between groups is scaled as a whole. ``at`` says where the uninfected are, as in `ode.r0`: a coverage of
    entrants needs "equilibrium". ``by`` pools the contributions by dimensions. With ``draws``, values
    are means, the tables gain low and high, and ``keys`` are by default the drawn ones.

    >>> import stimix
    >>> found = threshold(stimix.load("closed-sis"), critical="disease.transitions.recovery.rate")
    >>> round(found.r0, 3), found.critical["critical"].round(3).tolist()
    (2.552, [5.103])
    """
    scenario = as_scenario(scenario)
    if chosen := draws_for(scenario, draws, max_draws, seed, None):
        drawn = list(chosen.table) if keys is None else keys
        parts = spread(
            lambda i: _parts(chosen(i), drawn, critical, at, by, progress=False),
            range(chosen.distinct),
            workers,
        )
        return _over_draws(chosen, list(parts), at)
    found = _parts(scenario, keys, critical, at, by)
    return Threshold(
        summarised(scenario, _in_words(scenario, found, at)),
        found.table,
        scenario,
        found.r0,
        found.growth_rate,
        found.groups,
        _critical_table(found.critical),
        found.two_group,
        (*found.notes, *_of_the_equilibrium(scenario, found.r0, at)),
        found.strains,
    )


class _Critical(NamedTuple):
    """A key, its present value, and the search for R0 = 1."""

    label: str
    now: float
    low: float
    high: float
    crossings: list[Crossing]


class _Parts(NamedTuple):
    """What is found for one scenario."""

    r0: float
    growth_rate: float
    table: pd.DataFrame
    groups: pd.DataFrame
    critical: list[_Critical]
    two_group: float | None
    notes: list[str]
    strains: pd.DataFrame


def _parts(
    scenario: Scenario,
    keys: str | Sequence[str] | None,
    critical: str | Sequence[str],
    at: At,
    by: By,
    progress: bool | None = None,
) -> _Parts:
    margins = Margins.readable(scenario, by)
    warn_if_inexact(scenario)
    linear = linearised(scenario, at=at)
    if not len(linear.groups):
        raise bad_key("disease.infectious", "names no state, so there is no threshold; give one a weight")
    start, r0 = _without_later_changes(scenario), linear.r0()
    notes: list[str] = []
    if len(start.changes) < len(scenario.changes):
        notes.append("These are the rules of the start. A later change or strategy has no part in them.")
    ranked: list[tuple[str, float]] = []
    groups = pd.DataFrame(columns=["group", "contribution", "share_of_infections"])
    if 0 < r0 < math.inf:
        ranked, tied = _elasticities(start, keys, at, progress)
        if tied:
            notes.append(f"No elasticity for what cannot change while the rest stays: {', '.join(tied)}.")
        columns = attribution.by_group(scenario, linear)
        if margins.by != (GROUP,):
            columns = {name: margins.pooled(columns[name], 0) for name in groups.columns[1:]}
        elif "hyman_li" not in columns:
            notes.append(
                "No per-group numbers: with lasting partnerships, or several ways for an infection to begin, "
                "a group has several kinds of case."
            )
        groups = pd.DataFrame({"group": margins.names} | columns)
    else:
        notes.append(f"R0 is {r0:g}, so it has no elasticities, and no group has a share of it.")
    searches = [_search(holding(start, key), key, at) for key in listed(critical)]
    notes += [
        f"R0 does not cross 1 for {each.label} from {each.low:.4g} to {each.high:.4g}."
        for each in searches
        if not each.crossings
    ]
    names = list(ode.strains(scenario))
    invasions = [linearised(scenario, at=at, infection=name) for name in names] if names[1:] else [linear]
    strains = [(name, each.r0(), each.growth_rate()) for name, each in zip(names, invasions, strict=True)]
    return _Parts(
        r0,
        linear.growth_rate(),
        pd.DataFrame(ranked, columns=["key", "elasticity"]),
        groups,
        searches,
        attribution.two_group_number(linear),
        notes,
        pd.DataFrame(strains, columns=["strain", "r0", "growth_rate"]),
    )


def _without_later_changes(scenario: Scenario) -> Scenario:
    """They have no bearing on R0, and might not suit the values that are tried."""
    early = [
        change
        for change in plain(scenario.trait.written["changes"] if scenario.trait else scenario.changes)
        if moment(change["at"], scenario.internals.document.context) <= scenario.time.start
    ]
    return scenario.with_overrides({"changes": early}) if len(early) < len(scenario.changes) else scenario


def _elasticities(
    scenario: Scenario, keys: str | Sequence[str] | None, at: At, progress: bool | None
) -> tuple[list[tuple[str, float]], list[str]]:
    """The keys with their elasticities, the largest first, and the keys that have none."""
    chosen = list(all_keys(scenario.as_cells(), at)) if keys is None else listed(keys)
    found, tied = [], []
    with progress_bar("Elasticities", len(chosen), shown=progress) as advance:
        for key in chosen:
            if (value := elasticity(holding(scenario, key), key, at)) is None:
                tied.append(key)
            elif value or keys is not None or not key.endswith(".values"):
                found.append((key, value))
            advance(1)
    return sorted(found, key=lambda item: -round(abs(item[1]), 6)), tied


def _search(scenario: Scenario, key: str, at: At) -> _Critical:
    varied = parameter(scenario, key)
    return _Critical(varied.label, varied.value, *crossings(scenario, varied, at))


def _critical_table(searches: list[_Critical]) -> pd.DataFrame:
    rows = [(each.label, each.now, crossing.value) for each in searches for crossing in each.crossings]
    return pd.DataFrame(rows, columns=["key", "now", "critical"])


def _in_words(scenario: Scenario, found: _Parts, at: At) -> str:
    growth = found.growth_rate
    text = f"R0 = {found.r0:.4g}; early growth rate {growth:.4g} per {scenario.time.unit}"
    if abs(growth) > 1e-12:
        text += f" ({'doubling' if growth > 0 else 'halving'} time {math.log(2) / abs(growth):.4g})"
    with muted(when=lambda text: text.startswith("R0 at the starting sizes")):
        naive = ode.r0(scenario)
    if not math.isclose(naive, found.r0, rel_tol=1e-4):
        return f"{text}. That is {_WHERE[at]}; {_WHERE['start']}, R0 = {naive:.4g}."
    return f"{text}. That is {_WHERE[at]}." if at == "equilibrium" else f"{text}."


def _of_the_equilibrium(scenario: Scenario, r0: float, at: At) -> Iterator[str]:
    """A note if R0 is another once the uninfected have settled, as when entrants are vaccinated."""
    if at != "equilibrium":
        with suppress(ScenarioError):  # they need never settle
            if not math.isclose(settled := ode.r0(scenario, at="equilibrium"), r0, rel_tol=0.01):
                yield (
                    f"Once the uninfected have settled, R0 = {settled:.4g}. For its elasticities and "
                    'critical values, add --at equilibrium (at="equilibrium" in Python).'
                )


def _over_draws(draws: Draws, found: list[_Parts], at: At) -> Threshold:
    """Each table's means, with the interval of one of its columns."""

    def joined(tables: list[pd.DataFrame], column: str) -> pd.DataFrame:
        rows = pd.concat([each for each in tables if len(each)] or tables[:1])
        by_label = rows.groupby(rows.columns[0], sort=False)
        edges = [central(values.to_numpy(dtype=float))[1:] for _, values in by_label[column]]
        return by_label.mean().reset_index().join(pd.DataFrame(edges, columns=["low", "high"]))

    r0 = np.array([each.r0 for each in found])
    mean, low, high = central(r0)
    text = f"R0 = {mean:.4g} ({low:.4g} to {high:.4g}), and above 1 in {(r0 > 1).mean():.0%} of the draws."
    text += f" That is {_WHERE[at]}." * (at != "as-is")
    notes = Counter(
        note if "does not cross" not in note else note.split(" from ")[0] + "."
        for each in found
        for note in each.notes
    )
    table = joined([each.table for each in found], "elasticity")
    return Threshold(
        summarised(draws.scenario, text, None, draws),
        table.sort_values("elasticity", key=lambda each: -each.abs(), kind="stable", ignore_index=True),
        draws.scenario,
        float(mean),
        float(np.mean([each.growth_rate for each in found])),
        joined([each.groups for each in found], "contribution"),
        _critical_over_draws(found),
        None,
        tuple(f"In {count} of {len(found)} draws: {note}" for note, count in notes.items()),
        joined([each.strains for each in found], "r0"),
    )


def _critical_over_draws(found: list[_Parts]) -> pd.DataFrame:
    """A row for each crossing. Only draws in which R0 rises and falls through 1 alike are pooled."""
    rows = []
    for searches in zip(*(each.critical for each in found), strict=True):
        alike = defaultdict(list)
        for search in searches:
            alike[tuple(each.rising for each in search.crossings)].append(search)
        for same in sorted(alike.values(), key=len, reverse=True):
            now = np.mean([search.now for search in same])
            for crossing in zip(*(search.crossings for search in same), strict=True):
                rows.append((same[0].label, now, *central(np.array([c.value for c in crossing])), len(same)))
    return pd.DataFrame(rows, columns=["key", "now", "critical", "low", "high", "draws"])
