"""Who mixes with whom in one layer: at one moment, and along the ODE's solution."""

from __future__ import annotations

import html
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stimix.basics.calendar import When
from stimix.basics.dimensions import GROUP
from stimix.errors import bad_key, unknown
from stimix.formulas.program import FOLLOWS_PEOPLE
from stimix.loading.files import as_scenario
from stimix.mixing.base import COMPROMISE, FALLBACK, Mixer
from stimix.mixing.graph import FreeConstants, Graph
from stimix.mixing.observed import Observed, reciprocity_gap
from stimix.mixing.scaling import Scaled
from stimix.mixing.selective import REBUILT, Selective
from stimix.plumbing.arrays import Floats, frozen, ratio
from stimix.results.margins import By, Margins
from stimix.results.tidy import long_table
from stimix.scenario import Scenario, as_time, check_time

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure


class Solved(Protocol):
    """The result of ``ode.solve``."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def count_array(self) -> Floats: ...


def _shares(rates: Floats) -> Floats:
    return ratio(rates, rates.sum(axis=-1, keepdims=True))


def _mixer_and_sizes(scenario: Scenario, layer: int, time: float, counts: Floats) -> tuple[Mixer, Floats]:
    """With the activity of the moment, and the groups' active people, from counts by group and state."""
    period, space = scenario.rules.period_at(time), scenario.rules.space
    people = space.in_first_stages(counts)
    return period.layers[layer].mixer_at(period.values.at(time, people)), space.active_sizes(people)


def _pooled(margins: Margins, rates: Floats, sizes: Floats, mixer: Mixer) -> tuple[Floats, Floats, Floats]:
    """M, the people and the mean activity wanted, by stratum."""
    people = margins.pooled(sizes, 0)
    wanted = (
        mixer.activity if margins.by == (GROUP,) else ratio(margins.pooled(mixer.activity * sizes, 0), people)
    )
    return margins.pooled(margins.pooled(rates, 0), 1), people, wanted


class MixingSummary:
    """One layer's mixing at one time. `describe_mixing` makes it."""

    def __init__(self, scenario: Scenario, layer: int, time: float, counts: Floats, margins: Margins) -> None:
        self._layer = scenario.rules.period_at(time).layers[layer]
        self._framework, self._start, self._margins = self._layer.framework, self._layer.start, margins
        self._mixer, self._sizes = _mixer_and_sizes(scenario, layer, time, counts)
        self._by_group, self._status = self._mixer.evaluator()(self._sizes)
        self._rates, self._people, self._wanted = _pooled(margins, self._by_group, self._sizes, self._mixer)
        self._counts = counts
        self.scenario = scenario
        self.layer = self._layer.name
        self.kind = self._framework.kind
        self.time = time

    def _square(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            values, index=list(self._margins.names), columns=list(self._margins.names), copy=True
        )

    @cached_property
    def rates(self) -> pd.DataFrame:
        """M: the partnerships per unit of time that the row's people have with the column's."""
        return self._square(self._rates)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """p_ij: the share of the row's partners who are in the column. 0 for a group that has none."""
        return self._square(_shares(self._rates))

    @cached_property
    def activity(self) -> pd.DataFrame:
        """Partners per person and unit of time: group, people, wanted, realised."""
        realised = ratio(self._rates.sum(axis=1), self._people)
        columns = {"people": self._people, "wanted": self._wanted, "realised": realised}
        return long_table({"group": self._margins.names}, **columns)

    @property
    def assortativity(self) -> float | None:
        """Newman's (2003) coefficient: 0 for proportionate mixing, and 1 if nobody mixes outside their group.

        With e = M / Σ M and row sums s, it is (Σ e_ii − Σ s_i²) / (1 − Σ s_i²). None unless two groups mix.
        """
        e = ratio(self._rates, self._rates.sum())
        between = ~np.eye(len(e), dtype=bool)
        by_chance = np.outer(e.sum(axis=1), e.sum(axis=1))[between].sum()
        return round(float(1 - e[between].sum() / by_chance), 12) + 0.0 if by_chance > 0 else None

    @cached_property
    def graph(self) -> nx.Graph:
        """The groups, with their ``people``, and the pairs that may meet, with their ``partnerships``.

        A partnership within a group counts once, so a self-link has M_ii / 2 per unit of time.
        """
        import networkx as nx

        names, graph = self._margins.names, nx.Graph()
        for name, size in zip(names, self._people.tolist(), strict=True):
            graph.add_node(name, people=size)
        allowed = (
            self._framework.weights(self._start) if isinstance(self._framework, Scaled) else self._by_group
        )
        allowed = self._margins.pooled(self._margins.pooled(allowed, 0), 1)
        for i, j in np.argwhere(np.triu(allowed)):
            graph.add_edge(names[i], names[j], partnerships=float(self._rates[i, j] / (1 + (i == j))))
        return graph

    @cached_property
    def free_constants(self) -> FreeConstants | None:
        """For a ``graph``: how many φ are free, the paper's K, and a valid choice."""
        if not isinstance(self._framework, Graph):
            return None
        return self._framework.free_constants(self._start, self._mixer.activity, self._sizes)

    @cached_property
    def encounters(self) -> pd.Series | None:
        """For ``selective``: the social encounters per person and unit of time that give this activity.

        None also if no finite rates would give it, as at the border of feasibility and beyond.
        """
        if not isinstance(self._framework, Selective) or self._margins.by != (GROUP,):
            return None
        found = self._framework.encounters(self._sizes, self._rates)
        return None if found is None else pd.Series(found, index=list(self._start.names), name="encounters")

    @property
    def reciprocity_gap(self) -> float | None:
        """For ``observed``: how far the survey was from reciprocal, from 0 (it was) to 1."""
        if not isinstance(self._framework, Observed):
            return None
        return reciprocity_gap(self._framework.reported(self._start))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of these figures, in sentences."""
        framework, start, layer, notes = self._framework, self._start, self._layer, []
        if self._status == COMPROMISE and isinstance(framework, Scaled):
            unmet = framework.unmet(start, self._mixer.activity, self._sizes)
            notes.append(f"Both sides give way, to the geometric compromise: {unmet}.")
        if self._status == FALLBACK:
            fault = framework.fault(start, self._mixer, self._sizes)
            notes.append(f"There is no phi solution at these sizes, so this is scaling: {fault}.")
        if layer.monogamous:
            notes.append(
                "Only singles form partnerships in this layer. These figures take everyone as single."
            )
        if self.kind == "biased":
            notes.append("Wanted activity counts social contacts, of which only some become partnerships.")
        if isinstance(framework, Observed):
            notes.append(_survey_note(framework.reported(start), start.names))
        if isinstance(framework, Selective):
            if framework.encounters(self._sizes, self._by_group) is None:
                notes.append("No finite rates of social encounters give these partnerships.")
            notes.append(REBUILT)
        return tuple(notes)

    def plot(self) -> Figure:
        """p_ij as a heat map, and the group graph: area is people, and width is partnerships."""
        from stimix.results import mixing_figures

        title, shown = f"{self._heading}, at {self.scenario.time.calendar.named(self.time)}", self
        if self._margins.by == (GROUP,):
            layer = list(self.scenario.partnerships).index(self.layer)
            shown = MixingSummary(
                self.scenario, layer, self.time, self._counts, Margins.readable(self.scenario, most=24)
            )
        return mixing_figures.moment(title, shown.shares, shown.graph, self._start.unit, _footnote(self.kind))

    @property
    def _heading(self) -> str:
        return f"Layer {self.layer}: {self.kind} mixing"

    def __repr__(self) -> str:
        coefficient = "" if self.assortativity is None else f", assortativity {self.assortativity:.3g}"
        return f"<{self._heading} at {self.scenario.time.calendar.named(self.time)}{coefficient}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (repr(self)[1:-1], *self.notes))
        return f"{lines}{self.shares.to_html(max_rows=20, max_cols=20)}{self.activity.to_html(max_rows=20)}"


def _footnote(kind: str) -> str:
    return REBUILT if kind == "selective" else ""


def _survey_note(reported: Floats, names: tuple[str, ...]) -> str:
    gap = reciprocity_gap(reported)
    if gap < 1e-12:
        return "The survey was reciprocal at the starting sizes."
    i, j = divmod(int((reported - reported.T).argmax()), len(names))
    return (
        f"The survey was {gap:.1%} from reciprocal, and each pair's two reports were averaged. "
        f"The widest gap: {names[i]} report {reported[i, j].round(1):,.12g} partnerships with {names[j]}, "
        f"who report {reported[j, i].round(1):,.12g}."
    )


class MixingCourse:
    """One layer's mixing at each reporting time. `mixing_over_time` makes it."""

    def __init__(self, scenario: Scenario, layer: int, counts: Floats, margins: Margins) -> None:
        layers = [period.layers[layer] for period in scenario.rules.periods]
        evaluator, moments = lru_cache(4)(lambda mixer: mixer.evaluator()), []
        for time, now in zip(scenario.times, counts, strict=True):
            mixer, sizes = _mixer_and_sizes(scenario, layer, time, now)
            moments.append(_pooled(margins, evaluator(mixer)(sizes)[0], sizes, mixer))
        self._rates, self._sizes, self._wanted = map(np.array, zip(*moments, strict=True))
        self._footnote, self._margins = max(_footnote(each.framework.kind) for each in layers), margins
        self.scenario = scenario
        self.layer = layers[0].name

    @cached_property
    def shares(self) -> pd.DataFrame:
        """p_ij and M_ij: time, group, partner, share, rate."""
        names = self._margins.names
        return long_table(
            {"time": self.scenario.times, "group": names, "partner": names},
            share=_shares(self._rates),
            rate=self._rates,
        )

    def plot(self) -> Figure:
        """How p_ij evolves, in a panel for each group, and realised against wanted activity."""
        from stimix.results import mixing_figures

        realised = ratio(self._rates.sum(axis=-1), self._sizes)
        title = f"Layer {self.layer}: mixing over time"
        return mixing_figures.course(
            self.scenario, self._margins, title, _shares(self._rates), self._wanted, realised, self._footnote
        )

    def __repr__(self) -> str:
        return f"<Mixing in layer {self.layer} of {self.scenario.title!r} at {len(self._rates):,} times>"

    def _repr_html_(self) -> str:
        table = self.shares.pivot(index="time", columns=["group", "partner"], values="share")
        return table.to_html(max_rows=10, max_cols=20)


def _layer_index(scenario: Scenario, layer: str | None) -> int:
    names = list(scenario.partnerships)
    if not names:
        raise bad_key("partnerships", "has no layer, so nobody mixes; add one")
    if layer is None and len(names) > 1:
        raise bad_key("layer", f"is needed, since there are several; use one of: {', '.join(names)}")
    if layer is not None and layer not in names:
        raise bad_key("layer", unknown("layer", layer, names))
    return names.index(layer or names[0])


def describe_mixing(
    scenario: Scenario | str | Path,
    *,
    layer: str | None = None,
    time: When | None = None,
    sizes: ArrayLike | None = None,
    by: By = None,
) -> MixingSummary:
    """A layer's mixing with the parameters in force at ``time``, and ``sizes`` people in the groups.

    Both default to the start. For a later time give the sizes too, such as those of the ODE. They may be
    by group and state, as they must be if activity depends on people. ``by`` pools the groups by dimensions.

    >>> import stimix
    >>> describe_mixing(stimix.load("core-satellites")).shares.loc["north"].round(2).tolist()
    [0.2, 0.8, 0.0, 0.0]
    """
    scenario = as_scenario(scenario)
    index, start = _layer_index(scenario, layer), scenario.time.start
    time = start if time is None else as_time(scenario, "time", time)
    check_time("time", time, scenario)
    if sizes is None and time != start:
        raise bad_key("sizes", "are needed after the start; take them from ode.solve(scenario).counts")
    names = list(scenario.groups.names)
    if isinstance(sizes, pd.Series) and set(sizes.index) == set(names):
        sizes = sizes[names]
    rules = scenario.rules
    try:
        people = frozen(rules.space.by_state(rules.people) if sizes is None else sizes)
    except (TypeError, ValueError):
        people = frozen([])
    if (
        people.shape not in ((len(names),), scenario.starting_counts.shape)
        or not (np.isfinite(people) & (people >= 0)).all()
    ):
        raise bad_key("sizes", f"must be {len(names)} numbers, 0 or more, in the order of the groups")
    if people.ndim == 1:
        period = rules.period_at(time)
        if (period.values.follows[period.layers[index].activity_slot] & FOLLOWS_PEOPLE).any():
            raise bad_key("sizes", "must be by group and state, since activity depends on people")
        people = np.outer(
            people, np.arange(len(rules.space.states)) == rules.space.state_of[rules.space.active.argmax()]
        )
    return MixingSummary(
        scenario, index, float(time), people, Margins(scenario, [GROUP] if by is None else by)
    )


def mixing_over_time(solution: Solved, *, layer: str | None = None, by: By = None) -> MixingCourse:
    """A layer's mixing along the result of ``ode.solve``. Many groups are pooled, unless ``by`` says how."""
    if not hasattr(solution, "count_array") or solution.count_array.ndim != 3:
        raise bad_key("solution", "must be solved first: use mixing_over_time(ode.solve(scenario))")
    index = _layer_index(solution.scenario, layer)
    return MixingCourse(
        solution.scenario, index, solution.count_array, Margins.readable(solution.scenario, by)
    )
