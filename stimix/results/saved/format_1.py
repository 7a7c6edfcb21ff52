"""How runs saved in format 1 differ: they have no events, and may have one more reporting time."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

from stimix.errors import ScenarioError
from stimix.results.batch import Batch
from stimix.scenario import Scenario, scenario_of


def with_its_times(scenario: Scenario) -> Scenario:
    """The scenario with the times of format 1, which kept a last interval however short."""
    return scenario_of(replace(scenario.internals, keeps_last_interval=True))


def no_events(folder: Path) -> ScenarioError:
    """The error for anything that needs them."""
    return ScenarioError(
        "has no events, since it was begun in format 1; to count them, run its scenario again "
        "into another folder, as in abm.run(runs.scenario, runs.replicates, out=...)",
        str(folder),
    )


class _Unrecorded:
    """Stands for an array of events. It may be passed around, and raises as soon as it is read."""

    nbytes = 0

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def swapaxes(self, *_: int) -> Self:
        return self

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise no_events(self._folder)

    __array__ = __getitem__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else no_events(self._folder)


def without_events(batch: Batch, folder: Path) -> Batch:
    """The batch, with an error in place of zeros for its events."""
    unrecorded: Any = _Unrecorded(folder)
    return replace(batch, events=unrecorded)
