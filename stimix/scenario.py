"""The scenario: one description of a model, for the ODE and the agents alike."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stimix.errors import Problem, StimixWarning, as_path, bad_key
from stimix.model.binding import Binding
from stimix.model.restarts import restarted_stages
from stimix.model.rounding import lost_by_rounding
from stimix.model.rules import ENTRY, Rules
from stimix.plumbing.arrays import Floats, Ints, frozen
from stimix.priors import check_priors
from stimix.schema import sections
from stimix.schema.changes import with_files_read
from stimix.schema.disease import Disease
from stimix.schema.document import Document
from stimix.schema.frozen import FrozenDict, deep_frozen, plain, thawed
from stimix.schema.groups import Groups
from stimix.schema.keys import all_in_full, check_overrides, overridden, value_at
from stimix.schema.unused import unused_parameters
from stimix.schema.validation import validate
from stimix.strategies import every_strategy, in_force
from stimix.trait.continuum import Continuum

if TYPE_CHECKING:
    import pandas as pd


class Origin(NamedTuple):
    """The keys that were set on purpose since the file was read, be it to the values that they had."""

    overridden: tuple[str, ...] = ()
    held: tuple[str, ...] = ()  # in full: those that a strategy sets from the start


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

    _document: Document
    _binding: Binding
    _origin = Origin()
    trait: Continuum | None
    """With a ``[trait]`` table: its functions. The groups and other tables are then those of the cells."""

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
        self._build(plain({key: value for key, value in locals().items() if key != "self"}), Path())
        warn_of_doubts(self, every_strategy(self).values())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], *, folder: str | Path = ".") -> Scenario:
        """Build from a scenario file's content. Paths in it are relative to ``folder``."""
        return cls.__new__(cls)._build(plain(data), as_path("folder", folder))

    def _build(self, data: Mapping[str, Any], folder: Path) -> Scenario:
        trait = Continuum(data, folder) if isinstance(data, dict) and "trait" in data else None
        document = with_files_read(validate(trait.cells if trait else data, folder), folder)
        check_priors(self._hold(Binding.of(document), trait))
        return self

    def _hold(self, binding: Binding, trait: Continuum | None) -> Scenario:
        self.__dict__.update(_document=binding.document, _binding=binding, trait=trait)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain values, with the content of its files inline."""
        return plain(self.trait.written if self.trait else self._document)

    def as_cells(self) -> Scenario:
        """The ordinary scenario whose groups are the cells of the trait. Without a trait, this one."""
        return Scenario.from_dict(self.trait.cells) if self.trait else self

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """A copy with dotted keys set, such as ``{"partnerships.all.activity.high": 30}``.

        New values for parameters are quick, as they go into the tables that the scenario has already.
        """
        changed = self._with(overrides)
        changed._after(self._origin, *all_in_full(overrides, self._document.parameters))
        if changed.strategies != self.strategies:
            every_strategy(changed)
        if changed._binding.lowering is not self._binding.lowering:
            _warn(doubt for doubt in changed._restarted if doubt not in self._restarted)
        return changed

    def _after(self, origin: Origin, *overridden: str) -> Scenario:
        self.__dict__["_origin"] = origin._replace(overridden=(*origin.overridden, *overridden))
        return self

    def _with(self, overrides: Mapping[str, Any]) -> Scenario:
        """`with_overrides`, without its warnings."""
        check_overrides(overrides)
        in_full_keys = all_in_full(overrides, self._document.parameters)
        if not self.trait and (binding := self._binding.with_parameters(in_full_keys)):
            return Scenario.__new__(Scenario)._hold(binding, None)
        data = overridden(self.trait.written if self.trait else self._document, overrides, Path())
        return Scenario.__new__(Scenario)._build(data, Path())

    def _with_tables(self, **tables: Any) -> Scenario:
        """A copy with whole tables of the file replaced, or removed by None."""
        data = thawed(self.trait.written if self.trait else self._document) | tables
        data = {key: table for key, table in data.items() if table is not None}
        return Scenario.__new__(Scenario)._build(data, Path())

    def with_strategy(self, name: str) -> Scenario:
        """A copy in which one of the ``[strategies]`` is in force, as a change. "baseline" is none."""
        return in_force(self, name)

    def value(self, key: str) -> Any:
        """The value of a dotted key, before any change."""
        return value_at(self._document, key, self.trait.written if self.trait else None)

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
        return self._binding.rules

    def _version_at(self, time: float) -> Document:
        """The scenario with the changes up to this time applied."""
        return next(version for at, version in reversed(list(self._binding.versions.items())) if at <= time)

    @cached_property
    def _restarted(self) -> list[Problem]:
        return list(restarted_stages(self._document, self.rules))

    @property
    def title(self) -> str:
        return self._document.title

    @property
    def time(self) -> sections.Time:
        return self._document.time

    @property
    def groups(self) -> Groups:
        return self._document.groups

    @property
    def disease(self) -> Disease:
        return self._document.disease

    @property
    def demography(self) -> sections.Demography:
        return self._document.demography

    @property
    def turnover(self) -> sections.Turnover:
        return self._document.turnover

    @property
    def partnerships(self) -> Mapping[str, sections.Partnerships]:
        return self._document.partnerships

    @property
    def changes(self) -> tuple[sections.Change, ...]:
        return self._document.changes

    @property
    def strategies(self) -> Mapping[str, sections.Change]:
        return self._document.strategies or FrozenDict()

    @property
    def dimensions(self) -> Mapping[str, tuple[str, ...]]:
        return self._document.dimensions or FrozenDict()

    @property
    def parameters(self) -> Mapping[str, Any]:
        return deep_frozen(plain(self._document.parameters or {}))

    @property
    def outputs(self) -> Mapping[str, str]:
        return deep_frozen(plain(self._document.outputs or {}))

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
        steps = max(1, math.ceil(intervals - min(max(0.01, 0.0005 * intervals), 0.5)))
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


def warn_of_doubts(scenario: Scenario, strategies: Iterable[Scenario]) -> None:
    """Warn of what is valid, but unlikely to be meant. ``strategies`` are its own, each in force."""
    document = scenario._document
    versions = [version for each in (scenario, *strategies) for version in each._binding.versions.values()]
    doubts = [*unused_parameters(document, versions), *scenario._restarted]
    enters = any((period.moves.flow == ENTRY).any() for period in scenario.rules.periods)
    if document.demography.entry_states and not enters:
        doubts.append(Problem("demography.entry_states", "has no effect, as nobody enters; add recruitment"))
    _warn(doubts)


def warn_of_rounding(scenario: Scenario, said: set[Problem] | None = None) -> None:
    """Warn of what the agents lose by being whole people. ``said`` keeps a study from repeating itself."""
    said = set() if said is None else said
    losses = lost_by_rounding(scenario._document, scenario.rules, cells_of_a_trait=bool(scenario.trait))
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
    start, end, shown = scenario.time.start, scenario.time.end, scenario.time.calendar.shown
    if not start <= time <= end:
        raise bad_key(key, f"must lie between {shown(start)} and {shown(end)}; got {shown(time)}")
