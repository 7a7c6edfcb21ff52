"""A scenario's priors, as distributions.

Each goes by its key as the file names it. One on a table by level goes by the key of each entry.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from stimix.distributions import Continuous, continuous
from stimix.errors import Problem, ScenarioError, bad_key
from stimix.schema.frozen import thawed
from stimix.schema.keys import in_full, inside, of_a_number, overlap
from stimix.schema.priors import Prior
from stimix.schema.values import moment

if TYPE_CHECKING:
    from stimix.scenario import Scenario

_FIXED = (
    "format",
    "time",
    "groups.scale_to",
    "priors",
    "data",
    "strategies",
    "outputs",
    "trait.cells",
    "trait.population",
)


def check_priors(scenario: Scenario) -> None:
    """Raise unless each prior is on a key that the scenario has, and that has no other."""
    problems, keys = [], {}
    for key in scenario._document.priors or ():
        try:
            meant = of_a_number(key, scenario._document.parameters)
            scenario.value(meant)
            keys[key] = in_full(meant, scenario._document.parameters)
            if any(inside(keys[key], fixed) for fixed in _FIXED):
                raise bad_key(
                    key, "cannot have a prior; remove it, or put it on a parameter that a formula reads"
                )
        except ScenarioError as error:
            problems += [Problem(f"priors.{key}", problem.message) for problem in error.problems]
    problems += [
        Problem(f"priors.{other}", f"sets what the prior on {one} sets too; remove one")
        for one, other in combinations(keys, 2)
        if overlap(keys[one], keys[other])
    ]
    if problems:
        raise ScenarioError(problems)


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


def by_unknown(scenario: Scenario) -> dict[str, Prior]:
    """The priors, by the dotted key of each number that they leave open."""
    priors, parameters = scenario._document.priors or {}, scenario._document.parameters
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
    value, levels = scenario.value(key), scenario._document.context.dimensions.levels
    if isinstance(value, Mapping):
        known = {name for dimension, its in levels.items() for name in (dimension, *its)}
        return value if value.keys() <= known else ()
    outer, _, last = in_full(key, scenario._document.parameters).rpartition(".")
    if isinstance(value, list) and last in levels and "." in outer and scenario.value(outer) == {last: value}:
        return levels[last]  # as in { sex = [1, 2] }
    return ()


def _one_number(scenario: Scenario, key: str) -> float:
    value = scenario.value(key)
    if isinstance(value, str):
        try:
            if not getattr(value := moment(value, scenario._document.context), "reads", None):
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
