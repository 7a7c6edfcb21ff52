"""What a saved run says about itself."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, NonNegativeInt, PositiveInt, ValidationError

from stimix.errors import ScenarioError, bad_key
from stimix.results.batch import TABLES
from stimix.results.saved import format_1
from stimix.results.versions import versions
from stimix.scenario import Scenario

NAME = "manifest.json"
DRAWS = "draws.parquet"
FORMAT = 2


@dataclass(frozen=True)
class Manifest:
    """``replicates`` is the most that were asked for. ``person`` names a subclass of the Mesa agent.

    ``versions`` are those that began the run, and ``resumed_with`` any others that added to it. ``draws``
    names the dotted keys that differ from replicate to replicate.
    """

    scenario: Scenario
    seed: int
    engine: str
    replicates: int
    person: str | None = None
    versions: dict[str, str] = field(default_factory=versions)
    resumed_with: list[dict[str, str]] = field(default_factory=list)
    draws: list[str] = field(default_factory=list)
    format: int = FORMAT

    @property
    def tables(self) -> list[str]:
        """The tables that the folder holds."""
        return [name for name in TABLES if name != "events" or self.format > 1]

    def to_json(self) -> str:
        content = {"format": self.format} | vars(self) | {"scenario": self.scenario.to_dict()}
        try:
            return json.dumps(content, indent=1, ensure_ascii=False)
        except TypeError:
            raise bad_key(
                "out",
                "a scenario that holds Python functions cannot be saved, since it could not be opened "
                "without them; run without out=, and write runs.counts yourself",
            ) from None


class _Entries(BaseModel, strict=True, defer_build=True):
    """What the file must hold."""

    format: PositiveInt
    scenario: dict[str, Any]
    seed: NonNegativeInt
    engine: str
    replicates: PositiveInt
    person: str | None
    versions: dict[str, str]
    resumed_with: list[dict[str, str]] = []
    draws: list[str] = []


def read_manifest(folder: Path) -> Manifest:
    """Read and check a folder's manifest."""
    path = folder / NAME
    if not path.is_file():
        raise ScenarioError(f"has no {NAME}; give a folder that `stimix run --out` wrote", str(folder))
    try:
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and type(version := content.get("format")) is int and version > FORMAT:
            raise ScenarioError(f"has format {version}, and this stimix reads up to {FORMAT}; upgrade stimix")
        entries = dict(_Entries.model_validate(content))
        scenario = Scenario.from_dict(entries.pop("scenario"))
        if entries["format"] == 1:
            scenario = format_1.with_its_times(scenario)
        return Manifest(scenario, **entries)
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(path)) from None
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}" if first["loc"] else "it has no keys"
    except (ValueError, RecursionError) as error:
        fault = str(error)
    raise ScenarioError(f"is damaged ({fault}); restore it from a copy", str(path))
