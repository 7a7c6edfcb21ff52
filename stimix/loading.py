"""Scenario files: finding, reading and writing them."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from stimix.errors import ScenarioError, unknown
from stimix.keys import overridden
from stimix.scenario import Scenario

_BUILT_IN = Path(__file__).with_name("scenarios")


def built_in_scenarios() -> dict[str, Path]:
    """The scenarios that come with stimix: their names and files."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"), key=lambda path: path.stem)}


def load(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a file, or by its built-in name, with dotted keys overridden.

    >>> load("closed-sis", overrides={"partnerships.all.transmission": 0.2}).population
    100000
    """
    path = Path(source)
    if not path.is_file():
        if str(source) not in built_in_scenarios():
            raise ScenarioError("no such file, and " + unknown("scenario", str(source), built_in_scenarios()))
        path = built_in_scenarios()[str(source)]
    try:
        data = tomllib.loads(path.read_text(encoding="utf-8"))
        return Scenario.from_dict(overridden(data, overrides or {}, path.parent), folder=path.parent)
    except tomllib.TOMLDecodeError as error:
        raise ScenarioError(f"is not valid TOML: {error}", str(source)) from None
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(source)) from None


def to_toml(scenario: Scenario) -> str:
    """The text of a scenario file that loads as an equal scenario."""
    return tomli_w.dumps(scenario.to_dict())
