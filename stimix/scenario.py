"""The scenario: one description of a model, for the ODE and the agents alike."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stimix.basics.calendar import is_date, is_time
from stimix.errors import Problem, StimixWarning, as_path, bad_key, shown
from stimix.internals import Internals
from stimix.model.rounding import lost_by_rounding
from stimix.model.rules import ENTRY, Rules
from stimix.model.tails import sizes_off_the_shares
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.schema import sections
from stimix.schema.disease import Disease
from stimix.schema.groups import Groups
from stimix.schema.keys import all_in_full, value_at
from stimix.schema.unused import unused_parameters
from stimix.trait.continuum import Continuum
from stimix.values.frozen import FrozenDict, deep_frozen, plain

if TYPE_CHECKING:
    import pandas as pd


class Scenario:
    """A frozen, validated model. Its arguments are the keys of a scenario file.

    >>> model = Scenario(
    ...     time={"end": 10, "report_every": 1, "unit": "year"},
    ...     groups={"names": ["high", "low"], "size": [100, 900]},
    ...     disease={"states": ["S", "I"], "susceptible": {"S": 1}, "infectious": {"I": 1},
    ...              "on_infection": "I", "initial": {"I": [5, 0]}},
    ...     partnerships={"all": {"activity": [10, 1], "transmission": 0.1}},
    ... )
    >>> model.scaled(5000).starting_counts.tolist()
    [[475, 25], [4500, 0]]

    Assigning to it is an error: make a copy with `with_overrides`.
    """

    internals: Internals
    """For stimix's own use. Unlike the rest, it may change from one release to the next."""

    def __init__(
        self,
        *,
        time: Any = None,
        groups: Any = None,
        disease: Any = None,
        partnerships: Any = None,
        demography: Any = None,
        turnover: Any = None,
        trait: Any = None,
        changes: Sequence[Any] | None = None,
        title: str | None = None,
        format: int | None = None,
        dimensions: Any = None,
        parameters: Any = None,
        outputs: Any = None,
        priors: Any = None,
        data: Any = None,
        burn_in: Any = None,
        strategies: Any = None,
    ) -> None:
        data = plain({key: value for key, value in locals().items() if key != "self"})
        object.__setattr__(self, "internals", Internals.of(data, Path()))
        warn_of_doubts(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], *, folder: str | Path = ".") -> Scenario:
        """Build from a scenario file's content. Paths in it are relative to ``folder``."""
        return scenario_of(Internals.of(plain(data), as_path("folder", folder)), cls)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain values, with the content of its files inline."""
        return plain(self.internals.written)

    def as_cells(self) -> Scenario:
        """The ordinary scenario whose groups are the cells of the trait. Without a trait, this one."""
        return Scenario.from_dict(self.trait.cells) if self.trait else self

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """A copy with dotted keys set, such as ``{"partnerships.all.activity.high": 30}``.

        New values for parameters are quick, as they go into the tables that the scenario has already.
        """
        own, changed = self.internals, self.internals.with_overrides(overrides)
        overridden = *own.origin.overridden, *all_in_full(overrides, own.document.parameters)
        changed = replace(changed, origin=own.origin._replace(overridden=overridden))
        if changed.document.strategies != own.document.strategies:
            changed.every_strategy()
        if changed.binding.lowering is not own.binding.lowering:
            _warn(doubt for doubt in changed.restarted if doubt not in own.restarted)
        return scenario_of(changed)

    def with_strategy(self, name: str) -> Scenario:
        """A copy in which one of the ``[strategies]`` is in force, as a change. "baseline" is none."""
        found = self.internals.with_strategy(name)
        return self if found is self.internals else scenario_of(found)

    def value(self, key: str) -> Any:
        """The value of a dotted key, before any change."""
        return value_at(self.internals.document, key, self.trait.written if self.trait else None)

    def scaled(self, population: int) -> Scenario:
        """The same proportions with ``population`` people: sizes, first infections and recruitment."""
        return self.with_overrides({"groups.scale_to": population})

    def partnership_rates(self) -> dict[str, pd.DataFrame]:
        """M at the starting sizes, for each layer: partnerships per unit of time between two groups."""
        import pandas as pd

        rules, names = self.rules, list(self.groups.names)
        sizes = rules.space.active_sizes(rules.people)
        return {
            layer.name: pd.DataFrame(layer.mixer.rates(sizes), index=names, columns=names)
            for layer in rules.periods[0].layers
        }

    @property
    def rules(self) -> Rules:
        """The tables that the ODE and the engines read. They are internal, and may change."""
        return self.internals.binding.rules

    @property
    def trait(self) -> Continuum | None:
        """With a ``[trait]`` table: its functions. The groups and other tables are then the cells'."""
        return self.internals.trait

    @property
    def title(self) -> str:
        return self.internals.document.title

    @property
    def time(self) -> sections.Time:
        return self.internals.document.time

    @property
    def groups(self) -> Groups:
        return self.internals.document.groups

    @property
    def disease(self) -> Disease:
        return self.internals.document.disease

    @property
    def demography(self) -> sections.Demography:
        return self.internals.document.demography

    @property
    def turnover(self) -> sections.Turnover:
        return self.internals.document.turnover

    @property
    def partnerships(self) -> Mapping[str, sections.Partnerships]:
        return self.internals.document.partnerships

    @property
    def changes(self) -> tuple[sections.Change, ...]:
        return self.internals.document.changes

    @property
    def strategies(self) -> Mapping[str, sections.Change]:
        return self.internals.document.strategies or FrozenDict()

    @property
    def dimensions(self) -> Mapping[str, tuple[str, ...]]:
        return self.internals.document.dimensions or FrozenDict()

    @property
    def parameters(self) -> Mapping[str, Any]:
        return deep_frozen(plain(self.internals.document.parameters or {}))

    @property
    def outputs(self) -> Mapping[str, str]:
        return deep_frozen(plain(self.internals.document.outputs or {}))

    @property
    def event_names(self) -> tuple[str, ...]:
        """The names under which events are counted."""
        return self.rules.events

    @property
    def population(self) -> int:
        """The number of people at the start."""
        return int(self.rules.whole_people.sum())

    @cached_property
    def times(self) -> Floats:
        """The reporting times, from the start to the end inclusive.

        A last interval that is only the rounding of ``report_every`` is joined to the one before.
        """
        time = self.time
        intervals = (time.end - time.start) / time.report_every
        rounding = 1e-9 if self.internals.keeps_last_interval else min(max(0.01, 0.0005 * intervals), 0.5)
        steps = max(1, math.ceil(intervals - rounding))
        # Rounding makes the fourth report of 0.1 be 0.3, as a user would look it up.
        digits = 14 - math.ceil(math.log10(max(abs(time.start), abs(time.end))))
        inner = [round(time.start + step * time.report_every, digits) for step in range(1, steps)]
        return frozen([time.start, *inner, time.end])

    @cached_property
    def starting_counts(self) -> Ints:
        """The whole people with whom the agents start, by group and state.

        They are rounded by largest remainder, and scaling keeps at least one person in each initial state.
        """
        counts = self.rules.space.by_state(self.rules.whole_people)
        counts.flags.writeable = False
        return counts

    @cached_property
    def infected_states(self) -> tuple[int, ...]:
        """The indices of the states that prevalence counts."""
        space = self.rules.space
        return tuple(np.flatnonzero(space.infected[space.first_stage]).tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.title, self.groups.names, self.population))

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError("a scenario is frozen: make a changed copy with with_overrides")

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.title!r}: {self.population:,} people in {len(self.groups.names)} groups, "
            f"states {', '.join(self.disease.states)}, "
            f"time {self.time.calendar.span(self.time.start, self.time.end)}>"
        )


def scenario_of(internals: Internals, kind: type[Scenario] = Scenario) -> Scenario:
    """The scenario that has these."""
    scenario = kind.__new__(kind)
    object.__setattr__(scenario, "internals", internals)
    return scenario


def varied(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """`Scenario.with_overrides`, for a copy that is stimix's own idea, and so warns of nothing."""
    return scenario_of(scenario.internals.with_overrides(overrides))


def warn_of_doubts(scenario: Scenario) -> None:
    """Warn of what is valid, but unlikely to be meant. Raises if a strategy is faulty."""
    own, document = scenario.internals, scenario.internals.document
    versions = [version for each in (own, *own.every_strategy()) for version in each.versions.values()]
    doubts = [*unused_parameters(document, versions), *own.restarted, *sizes_off_the_shares(scenario.rules)]
    enters = any((period.moves.flow == ENTRY).any() for period in scenario.rules.periods)
    if document.demography.entry_states and not enters:
        doubts.append(Problem("demography.entry_states", "has no effect, as nobody enters; add recruitment"))
    _warn(doubts)


def warn_of_rounding(scenario: Scenario, said: set[Problem] | None = None) -> None:
    """Warn of what the agents lose by being whole people. ``said`` keeps a study from repeating itself."""
    said = set() if said is None else said
    losses = lost_by_rounding(
        scenario.internals.document, scenario.rules, cells_of_a_trait=bool(scenario.trait)
    )
    new = [loss for loss in losses if loss not in said]
    said.update(new)
    _warn(new)


def _warn(doubts: Iterable[Problem]) -> None:
    for doubt in doubts:
        warnings.warn(str(doubt), StimixWarning, stacklevel=4)


def check_scenario(key: str, value: object) -> None:
    """Raise unless an argument is a scenario."""
    if not isinstance(value, Scenario):
        raise bad_key(key, f"must be a Scenario, such as stimix.load('turnover'); got {value!r}")


def check_time(key: str, time: float, scenario: Scenario) -> None:
    """Raise unless an argument is a time within the run."""
    if not scenario.time.start <= time <= scenario.time.end:
        start, end, given = map(scenario.time.calendar.shown, (scenario.time.start, scenario.time.end, time))
        raise bad_key(key, f"must lie between {start} and {end}; got {given}")


def as_time(scenario: Scenario, key: str, value: Any, *, or_else: str = "") -> float:
    """An argument that is a time, be it a number or a date. ``or_else`` is a word that it could have been."""
    if is_time(value):
        return float(value)
    if not is_date(value):
        wanted = f'"{or_else}" or a time' if or_else else "a time"
        raise bad_key(key, f"must be {wanted}: a number, or a date such as 2022-05-21; got {shown(value)}")
    try:
        return scenario.time.calendar.time(str(value))
    except ValueError as error:
        raise bad_key(key, str(error)) from None
