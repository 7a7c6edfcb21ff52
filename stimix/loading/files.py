"""Scenario files: finding, reading and writing them."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stimix.errors import Problem, ScenarioError, StimixWarning, bad_key, shown, suggestion, unknown
from stimix.internals import Origin
from stimix.loading.diagnosis import all_problems, idle_changes
from stimix.plumbing.limits import MAX_SCENARIO_BYTES
from stimix.plumbing.progress import doing
from stimix.scenario import Scenario, check_scenario, scenario_of, warn_of_doubts
from stimix.schema import toml_text
from stimix.schema.keys import check_overrides, inside, overridden
from stimix.schema.writing import toml_of
from stimix.tables.decoding import decode, read_bytes

_BUILT_IN = Path(__file__).parents[1] / "scenarios"


def built_in_scenarios() -> dict[str, Path]:
    """The scenarios that come with stimix: their names and files."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"), key=lambda path: path.stem)}


def load(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a file, or by its built-in name, with dotted keys overridden.

    A faulty one raises a `ScenarioError` that lists all its problems, each with its line.

    >>> load("closed-sis", overrides={"partnerships.all.transmission": 0.2}).population
    100000
    """
    scenario, idle = load_with_idle_keys(source, overrides or {})
    for problem in idle:
        warnings.warn(f"{source}: {problem}", StimixWarning, stacklevel=2)
    return scenario


def as_scenario(scenario: Scenario | str | Path, key: str = "scenario") -> Scenario:
    """An argument that is a scenario, a built-in one's name, or a file's path."""
    if isinstance(scenario, str | os.PathLike):
        return load(scenario)
    check_scenario(key, scenario)
    return scenario


@doing("reading the scenario")
def load_with_idle_keys(source: str | Path, overrides: Mapping[str, Any]) -> tuple[Scenario, list[Problem]]:
    """A scenario, and those of its changes that have no effect, unless an override cuts the run short."""
    path = _find(source)
    check_overrides(overrides)
    try:
        text = decode(read_bytes(path, MAX_SCENARIO_BYTES))
        data = toml_text.parse(text)
        try:
            data = overridden(data, overrides, path.parent)
            scenario = Scenario.from_dict(data, folder=path.parent)
            scenario = scenario_of(replace(scenario.internals, origin=Origin(tuple(overrides))))
            scenario.internals.every_strategy()
        except ScenarioError as error:
            problems = _placed(_gathered(error, data, overrides, path.parent), text, overrides)
            raise ScenarioError(sorted(problems, key=lambda problem: problem.line or 0)) from None
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(source)) from None
    except RecursionError:
        raise ScenarioError("has values nested too deeply; remove the extra brackets", str(source)) from None
    warn_of_doubts(scenario)
    idle = [] if {"time", "time.end"} & set(overrides) else list(idle_changes(scenario))
    return scenario, list(_placed(idle, text, overrides)) if idle else []


def _find(source: str | Path) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise bad_key(
            "source", f"must be a file's path, or a built-in name such as 'turnover'; got {shown(source)}"
        )
    # Unlike Path.is_file, these take a name that no file could have for an absent file.
    is_file, is_folder = os.path.isfile, os.path.isdir
    path, built_in = Path(source), built_in_scenarios()
    if is_file(path):
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise ScenarioError(
                f"is a table; make a scenario with: stimix init --groups {source}", str(source)
            )
        return path
    if str(source) in built_in:
        return built_in[str(source)]
    if is_folder(path):
        raise ScenarioError("is a folder; name a scenario file in it", str(source))
    beside = [other.name for other in path.parent.glob("*.toml*")] if is_folder(path.parent) else []
    if near := suggestion(path.name, beside):
        raise ScenarioError(f"no such file{near}", str(source))
    raise ScenarioError("no such file, and " + unknown("scenario", str(source), built_in), str(source))


def _gathered(
    error: ScenarioError, data: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path
) -> Iterable[Problem]:
    """All problems, given the first. ``data`` lacks the overrides if they could not be applied."""
    found = all_problems(data, folder)
    about_overrides = [p for p in error.problems if _is_overridden(p.key, overrides) and p not in found]
    return [*found, *about_overrides] if found else error.problems


def _is_overridden(key: str, overrides: Mapping[str, Any]) -> bool:
    return any(inside(key, other) or inside(key, f"parameters.{other}") for other in overrides)


def _placed(problems: Iterable[Problem], text: str, overrides: Mapping[str, Any]) -> Iterator[Problem]:
    """Give each problem the line of its key, or else of the nearest table that holds it."""
    lines = toml_text.key_lines(text)
    for problem in problems:
        if _is_overridden(problem.key, overrides):
            yield replace(problem, message=f"{problem.message} (as overridden)")
            continue
        key = problem.key
        while key and key not in lines:
            key = key.rpartition(".")[0]
        hint = toml_text.comma_hint(text, lines[key]) if key and key == problem.key else ""
        yield replace(problem, message=problem.message + hint, line=lines.get(key))


def to_toml(scenario: Scenario | str | Path) -> str:
    """The text of a scenario file that loads as an equal scenario, with its tables' content inline."""
    scenario = as_scenario(scenario)
    try:
        return toml_of(scenario.to_dict() if scenario.trait else scenario.internals.document)
    except TypeError:
        raise ScenarioError("a scenario that holds a Python function cannot be written as a file") from None
