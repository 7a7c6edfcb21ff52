"""``[strategies]``: changes that are not in force."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from stimix.errors import Problem, ScenarioError, bad_key, unknown
from stimix.schema.frozen import plain
from stimix.schema.keys import flattened, in_full, overlap
from stimix.schema.sections import BASELINE

if TYPE_CHECKING:
    from stimix.scenario import Scenario


def in_force(scenario: Scenario, name: str) -> Scenario:
    """The scenario with one of its strategies among its changes. A fault is put down to the strategy."""
    if not isinstance(name, str) or name not in (BASELINE, *scenario.strategies):
        raise bad_key("strategy", unknown("strategy", name, [BASELINE, *scenario.strategies]))
    if name == BASELINE:
        return scenario
    others = plain(scenario.strategies)
    change = others.pop(name)
    changes = plain(scenario.trait.written["changes"] if scenario.trait else scenario.changes)
    try:
        found = scenario._with_tables(changes=[*changes, change], strategies=others or None)
    except ScenarioError as error:
        raise ScenarioError(_of_the_strategy(each, name, scenario) for each in error.problems) from None
    strategy, origin = scenario.strategies[name], scenario._origin
    early = flattened(strategy.set) if strategy.at == scenario.time.start else {}
    held = (in_full(key, scenario._document.parameters) for key in early)
    return found._after(origin._replace(held=(*origin.held, *held)))


def _of_the_strategy(problem: Problem, name: str, scenario: Scenario) -> Problem:
    key = f"strategies.{name}"
    if problem.key == "changes":
        return replace(problem, key=f"{key}.at")
    for written in flattened(scenario.strategies[name].set):
        if any(overlap(problem.key, each) for each in (written, f"parameters.{written}")):
            return replace(problem, key=f"{key}.set.{written}")
    return replace(problem, key=f"{key}.set", message=f"{problem.key}: {problem.message}")


def every_strategy(scenario: Scenario) -> dict[str, Scenario]:
    """Each of them in force. Raises with the faults of them all."""
    found, problems = {}, list[Problem]()
    for name in scenario.strategies:
        try:
            found[name] = in_force(scenario, name)
        except ScenarioError as error:
            problems += error.problems
    if problems:
        raise ScenarioError(problems)
    return found
