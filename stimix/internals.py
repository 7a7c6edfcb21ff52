"""A scenario as stimix itself works with it. `Scenario` is the part of it that users may rely on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from stimix.errors import Problem, ScenarioError, bad_key, unknown
from stimix.model.binding import Binding
from stimix.model.restarts import restarted_stages
from stimix.schema.changes import with_files_read
from stimix.schema.document import Document
from stimix.schema.keys import all_in_full, check_overrides, flattened, in_full, overlap, overridden
from stimix.schema.prior_keys import check_priors
from stimix.schema.sections import BASELINE
from stimix.schema.validation import validate
from stimix.trait.continuum import Continuum
from stimix.values.frozen import plain, thawed


class Origin(NamedTuple):
    """The keys that were set on purpose since the file was read, be it to the values that they had."""

    overridden: tuple[str, ...] = ()
    held: tuple[str, ...] = ()  # in full: those that a strategy sets from the start


@dataclass(frozen=True, eq=False)
class Internals:
    """With a ``trait``, the binding is that of its cells."""

    binding: Binding
    trait: Continuum | None = None
    origin: Origin = field(default_factory=Origin)
    keeps_last_interval: bool = False  # however short it is, as runs saved in format 1 do
    _in_force: dict[str, Internals] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, data: Mapping[str, Any], folder: Path) -> Internals:
        """Check and lower a scenario file's content. Paths in it are relative to ``folder``."""
        trait = Continuum(data, folder) if isinstance(data, dict) and "trait" in data else None
        document = with_files_read(validate(trait.cells if trait else data, folder), folder)
        binding = Binding.of(document)
        check_priors(document, trait.written if trait else None)
        return cls(binding, trait)

    @property
    def document(self) -> Document:
        return self.binding.document

    @property
    def written(self) -> Document | Mapping[str, Any]:
        """What the user wrote, which is the document unless that holds the cells of a trait."""
        return self.trait.written if self.trait else self.document

    @property
    def versions(self) -> Mapping[float, Document]:
        """The document after each change, by its time."""
        return self.binding.versions

    def version_at(self, time: float) -> Document:
        """The document with the changes up to this time applied."""
        return next(version for at, version in reversed(list(self.versions.items())) if at <= time)

    @cached_property
    def restarted(self) -> list[Problem]:
        """See `restarted_stages`."""
        return list(restarted_stages(self.document, self.binding.rules))

    def with_overrides(self, overrides: Mapping[str, Any]) -> Internals:
        """A copy with dotted keys set, and no `Origin`."""
        check_overrides(overrides)
        in_full_keys = all_in_full(overrides, self.document.parameters)
        if not self.trait and (binding := self.binding.with_parameters(in_full_keys)):
            return Internals(binding)
        return Internals.of(overridden(self.written, overrides, Path()), Path())

    def with_strategy(self, name: str) -> Internals:
        """A copy with one of the strategies among its changes. A fault is put down to the strategy."""
        names = [BASELINE, *(self.document.strategies or ())]
        if not isinstance(name, str) or name not in names:
            raise bad_key("strategy", unknown("strategy", name, names))
        if name != BASELINE and name not in self._in_force:
            self._in_force[name] = self._with_strategy(name)
        return self._in_force.get(name, self)

    def _with_strategy(self, name: str) -> Internals:
        document, strategies = self.document, self.document.strategies or {}
        others, settings = plain(strategies), flattened(strategies[name].set)
        data = thawed(self.written)
        data["changes"] = [*plain(data["changes"]), others.pop(name)]
        del data["strategies"]
        data |= {"strategies": others} if others else {}
        try:
            found = Internals.of(data, Path())
        except ScenarioError as error:
            raise ScenarioError(_of_the_strategy(each, name, settings) for each in error.problems) from None
        early = settings if strategies[name].at == document.time.start else {}
        held = *self.origin.held, *(in_full(key, document.parameters) for key in early)
        return replace(found, origin=self.origin._replace(held=held))

    def every_strategy(self) -> list[Internals]:
        """Each of them in force. Raises with the faults of them all."""
        found, problems = [], list[Problem]()
        for name in self.document.strategies or ():
            try:
                found.append(self.with_strategy(name))
            except ScenarioError as error:
                problems += error.problems
        if problems:
            raise ScenarioError(problems)
        return found


def _of_the_strategy(problem: Problem, name: str, settings: Mapping[str, Any]) -> Problem:
    key = f"strategies.{name}"
    if problem.key == "changes":
        return replace(problem, key=f"{key}.at")
    for written in settings:
        if any(overlap(problem.key, each) for each in (written, f"parameters.{written}")):
            return replace(problem, key=f"{key}.set.{written}")
    return replace(problem, key=f"{key}.set", message=f"{problem.key}: {problem.message}")
