"""The points of a sweep, and the scenario that each gives under a draw."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import ode
from stimix import Scenario, ScenarioError
from stimix.errors import Problem, bad_key
from stimix.inference.draws import Draws, applied
from stimix.schema.keys import all_in_full, flattened, in_full, inside, overlap
from stimix.values.frozen import plain

MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Point:
    """``values`` are those of the grid, and ``scenario`` has them. Called with a draw, it gives what runs."""

    values: dict[str, Any]
    scenario: Scenario
    burn_in: float | None
    draws: Draws | None = None  # without the keys that are swept
    within_draws: Mapping[str, Any] | None = None  # swept entries of a value that is drawn as a whole

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        values: dict[str, Any],
        settings: Mapping[str, Any],
        burn_in: float | None,
        draws: Draws | None,
    ) -> "Point":
        """The point at which ``settings`` hold. They prevail over the draws."""
        for key in settings:
            if any(
                overlap(in_full(key, scenario.internals.document.parameters), each)
                for each in scenario.internals.origin.held
            ):
                raise bad_key(key, "is set by the strategy from the start, so it cannot vary; leave one out")
        variant = scenario.with_overrides(settings)
        if draws is None:
            return cls(values, variant if burn_in is None else ode.burn_in(variant, burn_in), None)
        swept = _from_the_start(scenario, variant, settings)
        drawn = {name: in_full(name, scenario.internals.document.parameters) for name in draws.table}
        kept = {name: key for name, key in drawn.items() if not any(inside(key, each) for each in swept)}
        within = {key: each for key, each in swept.items() if any(inside(key, k) for k in kept.values())}
        return cls(values, variant, burn_in, Draws(variant, draws.table[list(kept)], draws.distinct), within)

    def __call__(self, draw: int) -> Scenario:
        if self.draws is None:
            return self.scenario
        variant = applied(self.scenario, {**self.draws.values(draw), **(self.within_draws or {})})
        return variant if self.burn_in is None else ode.burn_in(variant, self.burn_in)


def _from_the_start(scenario: Scenario, variant: Scenario, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings by full key, with those of a change that they add at the very start."""
    found = dict(settings)
    for change in variant.changes if "changes" in settings else ():
        if change.at == variant.time.start and change not in scenario.changes:
            found |= flattened(plain(change.set))
    return all_in_full(found, variant.internals.document.parameters)


def apart_from(
    columns: list[str], values: Mapping[str, Iterable[Any]], scenario: Scenario
) -> Mapping[str, Iterable[Any]]:
    """A parameter that is named like a column of the result goes by its full key."""
    if not isinstance(values, Mapping):
        return values
    alike = {name for name in columns if name in scenario.parameters and f"parameters.{name}" not in values}
    return {f"parameters.{key}" if key in alike else key: each for key, each in values.items()}


def grid(values: Mapping[str, Iterable[Any]], taken: Iterable[str]) -> list[dict[str, Any]]:
    """Every combination of the values. The names that are ``taken`` cannot be keys."""
    if not isinstance(values, Mapping) or not values:
        raise bad_key("values", 'give a key and its values, such as {"demography.exit_rate": [0.02, 0.04]}')
    axes = []
    for key, given in values.items():
        if key in taken:
            raise bad_key(key, "is a column of the result; sweep a dotted key, or choose another name")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise bad_key(key, f"needs a list of values, such as [0.1, 0.2]; got {given!r}")
        axes.append(plain(list(itertools.islice(given, MOST_POINTS + 1))))
        if not axes[-1] or len({shown(value, 10) for value in axes[-1]}) < len(axes[-1]):
            raise bad_key(key, "needs one or more values, each of them once")
    if math.prod(map(len, axes)) > MOST_POINTS:
        raise bad_key("values", f"make more than {MOST_POINTS:,} points; use fewer")
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*axes)]


def shown(value: Any, digits: int = 4) -> str:
    """A swept value, for a label or a message."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={shown(each, digits)}" for key, each in value.items()).join("{}")
    return f"{value:.{digits}g}" if isinstance(value, numbers.Real) else str(value)


@contextmanager
def naming(point: Mapping[str, Any]) -> Iterator[None]:
    """Say at which point of the grid an error arose."""
    try:
        yield
    except ScenarioError as error:
        where = ", ".join(f"{key} = {shown(value, 10)}" for key, value in point.items())
        raise ScenarioError(Problem(p.key, f"{p.message} (at {where})") for p in error.problems) from None
