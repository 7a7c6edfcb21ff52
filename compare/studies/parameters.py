"""A dotted key as one number that can be turned up and down."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from compare.studies.base import as_change
from stimix import Scenario, ScenarioError
from stimix.errors import bad_key
from stimix.schema.keys import all_in_full, flattened, in_full, inside, of_a_number, overlap, value_at
from stimix.values.context import Value
from stimix.values.forms import multiplied
from stimix.values.frozen import checked_values
from stimix.values.kinds import moment

_NOT_SMOOTH = (
    "format",
    "time.",
    "groups.",
    "disease.initial",
    "demography.census",
    "trait.cells",
    "trait.population",
)


@dataclass(frozen=True, eq=False)
class Parameter:
    """If the key holds different numbers, or reads other values, ``value`` is 1: a factor on it all."""

    key: str
    value: float
    pattern: Any  # as a file would give it, for a value of 1
    is_factor: bool
    mirror: str | None  # the other half of an entry of a symmetric matrix

    @property
    def label(self) -> str:
        """The key, marked if the number is a factor."""
        return f"{self.key} (factor)" if self.is_factor else self.key

    def settings(self, value: float) -> dict[str, Any]:
        """The overrides that give it a value."""
        return dict.fromkeys(filter(None, (self.key, self.mirror)), multiplied(self.pattern, value))

    def set_in(self, scenario: Scenario, value: float) -> Scenario | None:
        """The scenario with this value, or None if that is not a valid one."""
        settings = self.settings(value)
        try:
            # An override would solve a counted layer's activity anew, which the change did not.
            if scenario.rules.space.dimensions.counting and _is_changed_at_the_start(scenario, self.key):
                settings = as_change(scenario, scenario.time.start, settings)
            return scenario.with_overrides(settings)
        except ScenarioError:
            return None

    def limit(self, scenario: Scenario, far: float) -> float:
        """The valid value nearest to ``far``, found by bisection from the present one."""
        if self.set_in(scenario, far):
            return far
        good = self.value
        for _ in range(50):
            middle = (good * far) ** 0.5 or (good + far) / 2
            good, far = (middle, far) if self.set_in(scenario, middle) else (good, middle)
            if abs(far - good) <= 1e-9 * good:
                break
        return good


def _is_changed_at_the_start(scenario: Scenario, key: str) -> bool:
    parameters = scenario.internals.document.parameters
    changes = (change for change in scenario.changes if change.at == scenario.time.start)
    keys = (each for change in changes for each in all_in_full(flattened(change.set), parameters))
    return any(overlap(in_full(key, parameters), each) for each in keys)


def is_smooth(key: str, value: Any) -> bool:
    """Whether a key holds numbers that can take any value within a range."""
    entries = np.array(value, dtype=object).flat
    numeric = len(entries) > 0 and all(type(each) in (int, float) for each in entries)
    return numeric and not key.startswith(_NOT_SMOOTH) and not key.endswith((".stages", ".times"))


def starting_value(scenario: Scenario, key: str) -> Any:
    """A key's value when the run begins, which a change at that very time may have set."""
    if scenario.trait or not any(change.at == scenario.time.start for change in scenario.changes):
        return scenario.value(key)
    return value_at(scenario.internals.version_at(scenario.time.start), key)


def parameter(scenario: Scenario, key: str) -> Parameter:
    """Read a key that holds a real number, one for each group or pair of groups, or a formula."""
    key = of_a_number(key, scenario.internals.document.parameters)
    given = _as_numbers(scenario, key, starting_value(scenario, key))
    if not is_smooth(key, given):
        if _is_value(scenario, key):
            return Parameter(key, 1.0, given, True, None)
        if isinstance(given, dict) and given:
            raise bad_key(key, f"is a table; name one of its entries, such as {key}.{next(iter(given))}")
        raise bad_key(key, "is not a rate, probability or weight, so it cannot vary smoothly; use a sweep")
    numbers = np.array(given, dtype=float)
    distinct = np.unique(numbers[numbers != 0])
    value = float(distinct[0]) if len(distinct) == 1 else 1.0 if len(distinct) else 0.0
    pattern = numbers / value if value else np.ones(numbers.shape)
    return Parameter(key, value, pattern.tolist(), len(distinct) > 1, _mirror(scenario, key, value))


def can_vary(scenario: Scenario, key: str, value: Any) -> bool:
    """Whether a key holds a formula, or real numbers that are not all 0."""
    value = _as_numbers(scenario, key, value)
    return bool(np.any(value)) if is_smooth(key, value) else _has_text(value) and _is_value(scenario, key)


def _has_text(value: Any) -> bool:
    return any(isinstance(each, str) for each in np.array(value, dtype=object).flat)


def _as_numbers(scenario: Scenario, key: str, value: Any) -> Any:
    """A value with the number in place of each formula that names nothing, such as "1 / 12"."""

    def worked_out(each: Any) -> Any:
        if isinstance(each, list):
            return list(map(worked_out, each))
        with suppress(ValueError):
            if isinstance(each, str) and not (number := moment(each, context)).reads:
                return float(number)
        return each

    context = scenario.internals.version_at(scenario.time.start).context
    return worked_out(value) if _has_text(value) and _is_value(scenario, key) else value


def _is_value(scenario: Scenario, key: str) -> bool:
    """Whether a key lies in a rate, probability or weight, in any of its forms."""
    document = scenario.internals.version_at(scenario.time.start)
    key = in_full(key, document.parameters)
    values = (
        ".".join(map(str, place))
        for place, each in checked_values(document)
        if isinstance(each, Value) or not scenario.trait  # the cells' numbers stand for functions
    )
    return (
        not key.startswith((*_NOT_SMOOTH, "outputs"))
        and not key.endswith((".times", ".between"))
        and any(inside(key, each) for each in values)
    )


def _mirror(scenario: Scenario, key: str, value: float) -> str | None:
    """The transposed entry, if the scenario takes a new value only when both change."""

    def takes(*keys: str) -> bool:
        try:
            return bool(scenario.with_overrides(dict.fromkeys(keys, value * 0.999 or 1e-3)))
        except ScenarioError:
            return False

    names = scenario.groups.names
    for column in (name for name in names if key.endswith(f".{name}")):
        rest = key.removesuffix(f".{column}")
        for row in (name for name in names if name != column and rest.endswith(f".{name}")):
            if not takes(key) and takes(key, mirror := f"{rest.removesuffix(row)}{column}.{row}"):
                return mirror
    return None


def by_group(scenario: Scenario, key: str) -> list[str]:
    """The keys of the entries that are not 0, of a list by group or level, or of a matrix."""
    key = of_a_number(key, scenario.internals.document.parameters)
    given, dimension = starting_value(scenario, key), key.rpartition(".")[2]
    if scenario.trait or key.endswith(".values"):
        return []
    if (numbers := _as_numbers(scenario, key, given)) != given:
        numbers = starting_value(scenario.with_overrides({key: numbers}), key)  # spelt out, as numbers are
    values, names = np.array(numbers, dtype=object), scenario.dimensions.get(dimension, scenario.groups.names)
    if (
        values.size == 1
        or set(values.shape) != {len(names)}
        or (values.ndim > 1 and dimension in scenario.dimensions)
    ):
        return []
    return [".".join([key, *(names[index] for index in place)]) for place in np.argwhere(values != 0)]
