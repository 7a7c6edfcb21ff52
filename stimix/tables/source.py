"""A ``{ file = ... }`` value: which file, and the keys that say how to read it."""

import datetime as dt
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from stimix.errors import ScenarioError, StimixWarning, unknown
from stimix.tables.cells import is_missing, is_withheld
from stimix.tables.recording import note

_Check = tuple[Callable[[Any], bool], str]
_TEXT: _Check = (lambda v: isinstance(v, str) and v.strip() != "" and "\0" not in v, "a name in quotes")
_COLUMN: _Check = (
    lambda v: _TEXT[0](v) or (type(v) is int and v > 0),
    "a name in quotes, or a number from 1",
)
_FLAG: _Check = (lambda v: isinstance(v, bool), "true or false")
_NUMBER: _Check = (lambda v: type(v) in (int, float) and abs(v) < math.inf, "a number")


def _picks_rows(wanted: Any) -> bool:
    """Whether this is a value, a list of values, or a range."""
    if isinstance(wanted, Mapping):
        wanted = list(wanted.values()) if set(wanted) <= {"from", "to"} else []
    values = wanted if isinstance(wanted, list | tuple) else [wanted]
    return bool(values) and all(type(x) in (str, int, float, dt.date) for x in values)


KEYS: dict[str, _Check] = {
    "file": _TEXT,
    "sheet": _COLUMN,
    "encoding": _TEXT,
    "separator": (lambda v: v in (",", ";", "\t", "|", " "), r'",", ";", "\t", "|" or " "'),
    "decimal": (lambda v: v in (".", ","), '"." or ","'),
    "between": (lambda v: v in ("steps", "linear"), '"steps" or "linear"'),
    "where": (
        lambda v: isinstance(v, Mapping) and all(isinstance(k, str) and _picks_rows(x) for k, x in v.items()),
        'a table such as { setting = "urban", sex = ["f", "m"], year = { from = 2010, to = 2019 } }',
    ),
    "missing": _NUMBER,
    "suppressed": (lambda v: v == "skip" or _NUMBER[0](v), 'a number, or "skip"'),
    "percent": _FLAG,
    "day_first": _FLAG,
    "week_starts": (lambda v: v in ("monday", "sunday"), '"monday" or "sunday"'),
    "transpose": _FLAG,
    "subset": _FLAG,
    "by_position": _FLAG,
}
"""Every other key gives a column."""
_ALWAYS = ("file", "sheet", "encoding", "separator", "decimal")
NUMBER_KEYS = ("percent", "suppressed")
DATE_KEYS = ("day_first", "week_starts")


class Surroundings(Protocol):
    """What a reader needs to know of the scenario that names a file."""

    @property
    def groups(self) -> tuple[str, ...]: ...

    @property
    def folder(self) -> Path: ...


def names_a_file(value: Any) -> bool:
    """Whether a scenario's value is of the form ``{ file = "..." }``."""
    return isinstance(value, Mapping) and isinstance(value.get("file"), str)


@dataclass(frozen=True)
class Source:
    """A file and its checked keys. ``accepted`` lists the keys that a message may offer as a cure."""

    path: Path
    keys: Mapping[str, Any]
    accepted: tuple[str, ...]
    headings: Mapping[str, Any] = field(default_factory=dict)
    """The columns of dimensions, or of formulas, that are called as one of the keys for numbers or dates."""

    @classmethod
    def of(cls, spec: Mapping[str, Any], folder: Path, *extra: str) -> "Source":
        """Check ``spec``, which may hold the ``extra`` keys besides those of every file."""
        accepted = (*_ALWAYS, *extra)
        shared = [
            key for key in (*NUMBER_KEYS, *DATE_KEYS) if extra.count(key) > 1 and _COLUMN[0](spec.get(key))
        ]
        headings = {key: spec[key] for key in shared}
        spec = {key: value for key, value in spec.items() if key not in shared}
        for key, value in {"file": None, **spec}.items():
            if key not in accepted:
                raise ScenarioError(unknown("key", key, accepted))
            is_valid, valid = KEYS.get(key, _COLUMN)
            if not is_valid(value):
                raise ScenarioError(f"{key} must be {valid}; got {value!r}")
        file = spec["file"].replace("\\", "/")  # a scenario written on Windows should load elsewhere too
        path = Path(file).expanduser() if file.startswith("~/") else folder / file
        return cls(path, spec, accepted, headings)

    def get(self, key: str) -> Any:
        """A key's value, or None."""
        return self.keys.get(key)

    def column(self, name: str) -> str | int | None:
        """The column that the key ``name`` gives, unless a key of that name has another use."""
        return self.headings.get(name) if name in KEYS else self.keys.get(name)

    def is_skipped(self, text: str) -> bool:
        """Whether a cell withholds its number, and the ``suppressed`` key says to do without."""
        return self.get("suppressed") == "skip" and is_withheld(text)

    def is_gap(self, text: str) -> bool:
        """Whether a cell gives no number, and no key gives one for it."""
        return self.is_skipped(text) or (is_missing(text) and self.get("missing") is None)

    def error(self, message: str, place: str = "") -> ScenarioError:
        """The error for a fault in this file."""
        sheet = f", sheet {self.get('sheet')!r}" if self.get("sheet") else ""
        return ScenarioError(f"{self.get('file')}{sheet}{', ' if place else ''}{place}: {message}")

    def warn(self, message: str, place: str = "") -> None:
        """Warn of something in this file."""
        warnings.warn(str(self.error(message, place)), StimixWarning, stacklevel=2)

    def note(self, text: str) -> None:
        """Record something about how the file was read."""
        note(self.path, text)

    def without(self, reason: str, *keys: str) -> "Source":
        """The same file, where ``keys`` would be ignored: raise if one is given, and offer none as a cure."""
        for key in keys:
            if key in self.keys:
                raise self.error(f"{key} has no effect {reason}; remove it")
        return replace(self, accepted=tuple(key for key in self.accepted if key not in keys))
