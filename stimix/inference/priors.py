"""A scenario's priors, as distributions.

Each goes by its key as the file names it. One on a table by level goes by the key of each entry.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from stimix.basics.calendar import is_date
from stimix.basics.distributions import Continuous, continuous
from stimix.errors import bad_key
from stimix.scenario import Scenario
from stimix.schema.keys import in_full, of_a_number
from stimix.schema.priors import Prior
from stimix.values.frozen import thawed
from stimix.values.kinds import moment


def distributions(scenario: Scenario) -> dict[str, Continuous]:
    """The distribution of each prior, in the order of the file. Raises if there are none.

    A draw is a set of overrides: ``scenario.with_overrides(dict(zip(keys, numbers)))``.

    >>> import stimix
    >>> distributions(stimix.load("chlamydia-screening"))["beta"].mean()
    0.6
    """
    if not present_values(scenario):
        example = 'beta = { distribution = "uniform", low = 0, high = 1 }'
        raise bad_key("priors", f"the scenario has none; add a table [priors], with lines such as {example}")
    return {key: continuous(thawed(prior)) for key, prior in by_unknown(scenario).items()}


def present_values(scenario: Scenario) -> dict[str, float]:
    """The number that each key with a prior has now. Raises if a draw would replace more than a number."""
    return {key: _one_number(scenario, key) for key in by_unknown(scenario)}


def is_a_date(scenario: Scenario, key: str) -> bool:
    """Whether an uncertain number is written as a date, and so is to be shown as one."""
    return is_date(scenario.value(of_a_number(key, scenario.internals.document.parameters)))


def by_unknown(scenario: Scenario) -> dict[str, Prior]:
    """The priors, by the dotted key of each number that they leave open."""
    priors, parameters = scenario.internals.document.priors or {}, scenario.internals.document.parameters
    return {
        entry: prior
        for key, prior in priors.items()
        for entry in _entries(scenario, of_a_number(key, parameters))
    }


def _entries(scenario: Scenario, key: str) -> list[str]:
    """The key of each entry that a table by level has, at any depth. Of any other value, its own."""
    names = () if scenario.trait else _parts(scenario, key)
    return [entry for name in names for entry in _entries(scenario, f"{key}.{name}")] or [key]


def _parts(scenario: Scenario, key: str) -> Iterable[str]:
    """The dimension or the levels by which a value is written."""
    value, levels = scenario.value(key), scenario.internals.document.context.dimensions.levels
    if isinstance(value, Mapping):
        known = {name for dimension, its in levels.items() for name in (dimension, *its)}
        return value if value.keys() <= known else ()
    outer, _, last = in_full(key, scenario.internals.document.parameters).rpartition(".")
    if isinstance(value, list) and last in levels and "." in outer and scenario.value(outer) == {last: value}:
        return levels[last]  # as in { sex = [1, 2] }
    return ()


def _one_number(scenario: Scenario, key: str) -> float:
    value = scenario.value(key)
    if isinstance(value, str):
        try:
            if not getattr(value := moment(value, scenario.internals.document.context), "reads", None):
                return float(value)
        except ValueError:
            pass
    elif isinstance(value, int | float | list):
        entries = np.array(value, dtype=object).ravel().tolist()
        if all(type(entry) in (int, float) for entry in entries) and len(set(entries)) == 1:
            return float(entries[0])
    raise bad_key(
        f"priors.{key}",
        "is on more than one plain number, and a draw would replace it all; put the prior on one entry, "
        "or on a parameter that a formula there reads. To free each entry, write the value as a table by "
        "level, such as { group = [1, 2] }",
    )
