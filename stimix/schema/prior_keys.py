"""Which keys may have a prior."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from stimix.errors import Problem, ScenarioError, bad_key
from stimix.schema.document import Document
from stimix.schema.keys import in_full, inside, of_a_number, overlap, value_in
from stimix.values.frozen import thawed

_FIXED = (
    *("format", "time", "priors", "data", "strategies", "outputs"),
    *("groups.scale_to", "trait.cells", "trait.population"),
)


def check_priors(document: Document, written: Mapping[str, Any] | None) -> None:
    """Raise unless each prior is on a key that the scenario has, and that has no other."""
    problems, keys, data = [], {}, thawed(written or document) if document.priors else {}
    for key in document.priors or ():
        try:
            meant = of_a_number(key, document.parameters)
            value_in(data, document, meant)
            keys[key] = in_full(meant, document.parameters)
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
