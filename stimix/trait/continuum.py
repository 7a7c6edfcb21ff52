"""A scenario with a trait: as written, as functions for the Mesa agents, and as cells for the rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stimix.errors import ScenarioError
from stimix.schema.changes import after_change, check_changeable
from stimix.schema.document import Document
from stimix.schema.keys import TRAIT_FUNCTIONS, flattened, overridden
from stimix.schema.validation import validate
from stimix.trait.cells import cells_of
from stimix.trait.clashes import check_chances, check_keys
from stimix.trait.curves import Curve
from stimix.trait.profile import TRAIT_KEYS, Profile, read_axis, read_profile, table_at
from stimix.trait.sampling import tabulated
from stimix.values.frozen import plain

_CONSTANT = tuple(f"trait.{key}" for key in TRAIT_KEYS)


class Continuum:
    """``written`` is the scenario as plain values; ``cells`` is the ordinary one that approximates it."""

    def __init__(self, data: Mapping[str, Any], folder: Path) -> None:
        self.axis = read_axis(data)
        self.written: dict[str, Any] = tabulated(data, self.axis.span)
        self.written["trait"] = TRAIT_KEYS | self.written["trait"]
        self.written["demography"] = {"exit_rate": 0, "recruitment": 0} | table_at(self.written, "demography")
        self._profiles: list[Profile] = []
        self._highest: dict[Curve, list[float]] = {}
        first = self._version(self.written, self.written.get("changes", []), folder)
        self._times = [first.time.start]

        # These are kept in their checked form, with defaults and the content of files.
        before = plain(first)
        self.written |= {key: before[key] for key in ("format", "title", "time", "changes")}
        if "census" in before["demography"]:
            self.written["demography"]["census"] = before["demography"]["census"]

        self.cells: dict[str, Any] = before | {"changes": []}
        current = self.written
        for change in sorted(first.changes, key=lambda change: change.at):
            try:
                settings = flattened(change.set, TRAIT_FUNCTIONS)
                check_changeable(settings, _CONSTANT)
                current = overridden(current, settings, folder)
                after = plain(self._version(current, [], folder))
            except ScenarioError as error:
                raise after_change(error, change.at, first.context.calendar) from None
            self._times.append(change.at)
            self.cells["changes"].append({"at": change.at, "set": _differences(before, after)})
            before = after

    def profile_at(self, time: float) -> Profile:
        """The functions in force at a time."""
        return next(p for at, p in zip(self._times[::-1], self._profiles[::-1], strict=True) if at <= time)

    def highest_by_cell(self, curve: Curve) -> list[float]:
        """The maximum of one of the functions in each cell."""
        if curve not in self._highest:
            self._highest[curve] = [curve.highest(*span) for span in self.axis.spans]
        return self._highest[curve]

    def _version(self, data: Mapping[str, Any], changes: Any, folder: Path) -> Document:
        check_keys(data)
        profile = read_profile(data, self.axis)
        document = validate(cells_of(data, self.axis, profile) | {"changes": changes}, folder)
        check_chances(data, profile)
        self._profiles.append(profile)
        return document


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    return {
        f"{section}.{key}": value
        for section in ("parameters", "disease", "demography", "partnerships")
        for key, value in after.get(section, {}).items()
        if value != before.get(section, {}).get(key)
    }
