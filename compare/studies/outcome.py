"""What a study adds up over time: new infections, or any event, output or formula."""

from collections.abc import Iterable

import numpy as np

from stimix import Scenario
from stimix.errors import bad_key
from stimix.plumbing.arrays import Floats
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.totals import Windows

INFECTIONS = "infections"


def as_formula(scenario: Scenario, name: str) -> str:
    """An outcome as a formula. An output's name comes before an event's, and that before a parameter's."""
    is_event = isinstance(name, str) and name in scenario.event_names and name not in scenario.outputs
    return f"events({name!r})" if is_event else name


class Outcome:
    """Its values are by stratum: everyone first, and then those of ``by``.

    A formula counts at the scenario's own size. Infections are those of the run, unless ``own_size``.
    """

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        by: tuple[str, ...] = (),
        *,
        key: str = "outcome",
        own_size: bool = False,
    ) -> None:
        self.name, self.key, self._own_size = name, key, own_size
        self.of_the_run = name == INFECTIONS and name not in scenario.outputs
        strata = [(), by] if by else [()]
        if self.of_the_run:
            self.measures = [Measure.of_infections(scenario, each) for each in strata]
        else:
            self.measures = [Measure(scenario, as_formula(scenario, name), each, key=key) for each in strata]

    @property
    def scenario(self) -> Scenario:
        return self.measures[0].scenario

    @property
    def label(self) -> str:
        """Of its total, for the beginning of a sentence."""
        if self.of_the_run:
            return "Infections"
        adds_up = self.measures[0].counts_events or self.measures[0].is_running_total
        return self.name if adds_up else f"{self.name} × {self.scenario.time.unit}s"

    @property
    def caveat(self) -> str:
        """A sentence, if the numbers are not those of the run's own size."""
        if self.of_the_run or self.scenario.rules.scale == 1:
            return ""
        people = self.scenario.population / self.scenario.rules.scale
        return f" Formulas count at the scenario's own size of {people:,.0f} people."

    def so_far(self, course: Course, times: Floats, discount: float = 0.0) -> Floats:
        """The total from the first time to each, by time and stratum."""
        totals = self._checked([measure.total(course, times, discount) for measure in self.measures])
        return totals * self.scenario.rules.scale if self.of_the_run and not self._own_size else totals

    def at(self, course: Course, times: Floats) -> Floats:
        """The value at each time, by stratum. Infections are all since the first time."""
        if self.of_the_run:
            return self.so_far(course, times)
        windows = Windows.since_reports(self.scenario, times)
        return self._checked([measure.at(course, windows) for measure in self.measures])

    def _checked(self, parts: list[Floats]) -> Floats:
        if not np.isfinite(values := np.concatenate(parts, axis=-1)).all():
            raise bad_key(
                self.key, f"{self.name!r} is not always a finite number; look for a divisor that is 0"
            )
        return values


def counting(scenario: Scenario, outcomes: Iterable[tuple[str, str]]) -> Scenario:
    """The scenario, or a copy that also counts the infections by source which some outcomes need.

    Each comes after the name of the argument that gave it.
    """
    for key, name in outcomes:
        scenario = Outcome(scenario, name, key=key).measures[0].counting_splits()
    return scenario
