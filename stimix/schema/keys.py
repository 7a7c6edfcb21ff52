"""Dotted keys, as used by overrides, ``--set``, ``[[changes]]``, sweeps and priors.

A key names a table entry (``demography.exit_rate``) and may go on into a value: by group
(``partnerships.all.activity.high``), by level (``parameters.share.risk.high``) or into a matrix
(``partnerships.all.transmission.high.low``). A parameter's name alone stands for ``parameters.NAME``.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from stimix.basics.dimensions import GROUP, Dimensions
from stimix.errors import bad_key, nearest, unknown
from stimix.mixing.kinds import KINDS
from stimix.schema.document import Document
from stimix.schema.groups import Counting, Drawn
from stimix.schema.named import mentions
from stimix.schema.priors import by_dotted_key
from stimix.schema.validation import validate
from stimix.values.distributions import Distribution
from stimix.values.forms import SERIES_KEYS, is_series
from stimix.values.frozen import Checked, Section, plain, thawed
from stimix.values.times import is_at_the_start

TRAIT_FUNCTIONS = ("shape", "values", "own", "partner", "gap")
"""The keys that mark a table as one function of a trait."""

_OPTIONAL_TABLES = (
    *("demography", "turnover", "partnerships", "transitions", "initial", "mixing"),
    *("parameters", "outputs", "infections", "entry_states", "priors", "data", "strategies"),
)

_GIVE_WAY = ("strategies",)
"""Tables of the file whose name, as a key, means a parameter of that name if there is one."""

_THE_START = ("groups.size", "disease.initial", "trait.population", "trait.density")
PAST_THE_BURN_IN = "began with other sizes or first infections; set those first, and burn in afterwards"


def overlap(one: str, other: str) -> bool:
    """Whether two keys are the same, or one lies inside the other."""
    return inside(one, other) or inside(other, one)


def inside(key: str, outer: str) -> bool:
    """Whether a key is ``outer``, or a part of it."""
    return f"{key}.".startswith(f"{outer}.")


def of_a_number(key: str, parameters: Any) -> str:
    """A key that is to hold a number. If it names both a table and a parameter, the parameter is meant."""
    both = key in (*Document.file_keys(), "trait") and isinstance(parameters, Mapping) and key in parameters
    return f"parameters.{key}" if both else key


def in_full(key: str, parameters: Any, value: Any = None) -> str:
    """The key, with ``parameters.`` before a parameter's bare name. ``value`` is what it is set to."""
    if not isinstance(key, str) or not all(key.split(".")):
        raise bad_key(str(key), "is not a dotted key, such as demography.exit_rate")
    if isinstance(value, numbers.Real) or (isinstance(value, str) and key != "title"):
        key = of_a_number(key, parameters)
    first = key.split(".")[0]
    if first in _GIVE_WAY and isinstance(parameters, Mapping) and first in parameters:
        return f"parameters.{key}"
    if first in (*Document.file_keys(), "trait") or not isinstance(parameters, Mapping):
        return key
    if first not in parameters and nearest(first, [*parameters, *Document.file_keys()]) in ("", *parameters):
        raise bad_key(key, unknown("parameter", first, parameters))
    return f"parameters.{key}" if first in parameters else key


def all_in_full(settings: Mapping[str, Any], parameters: Any) -> dict[str, Any]:
    """The same values, under their keys in full."""
    return {in_full(key, parameters, value): value for key, value in settings.items()}


def check_overrides(overrides: object) -> None:
    """Raise unless an argument is a table of dotted keys."""
    if not isinstance(overrides, Mapping):
        raise bad_key(
            "overrides", f'must give dotted keys their values, as in {{"time.end": 5}}; got {overrides!r}'
        )


def overridden(
    data: Mapping[str, Any] | Document, overrides: Mapping[str, Any], folder: Path
) -> dict[str, Any]:
    """A copy of ``data`` with the overrides applied. A value of None removes its key."""
    result: dict[str, Any] = thawed(data)
    check_overrides(overrides)
    overrides = {key: plain(each) for key, each in all_in_full(overrides, result.get("parameters")).items()}
    _refuse_unread_parameters(result, overrides)
    _refuse_another_start(result, overrides)
    _prevail_at_the_start(result, overrides)
    if "trait" in result:
        for key, value in overrides.items():
            _set_with_trait(result, key, value)
        return result
    elements = {key: value for key, value in overrides.items() if not _set_entry(result, key, value)}
    if elements:
        # One element can be set only once the value has been spelt out for every group.
        document = validate(result, folder)
        result = thawed(document)
        dimensions = document.context.dimensions
        # All are found before any is set, since a value that has been spelt out looks like a table.
        entries = {key: _entry_of(result, key, dimensions, create=True) for key in elements}
        for key, value in elements.items():
            holder, index = _find_in_value(*entries[key], key, dimensions)
            holder[index] = value
    return result


def value_at(document: Document, key: str, written: Mapping[str, Any] | None = None) -> Any:
    """The value that a dotted key names: in the document, or in the scenario as ``written`` with a trait."""
    return value_in(thawed(written or document), document, key)


def value_in(data: dict[str, Any], document: Document, key: str) -> Any:
    """`value_at`, in a scenario that has been `thawed`."""
    key = in_full(key, document.parameters)
    holder, index = place_of(data, key, document.context.dimensions, create=False)
    if isinstance(holder, dict) and index not in holder:
        raise bad_key(key, "is not set")
    return plain(holder[index])


def flattened(settings: Mapping[str, Any], whole: Sequence[str] = ()) -> dict[str, Any]:
    """Read ``{ a.b = 1 }``, which TOML turns into nested tables, as ``{ "a.b" = 1 }``.

    A table is one value if it names a file, a kind or a distribution, is a series, or has a key of ``whole``.
    """
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat.update(
            _leaves(key, value, {"file", "kind", "times", "distribution", *whole})
            if "." not in key
            else {key: value}
        )
    return flat


def _leaves(key: str, value: Any, whole: set[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value or whole & set(value):
        return {key: value}
    return {
        k: leaf for name, item in value.items() for k, leaf in _leaves(f"{key}.{name}", item, whole).items()
    }


def _refuse_unread_parameters(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """A new parameter that no formula names is a misspelt one."""
    known = data["parameters"] if isinstance(data.get("parameters"), Mapping) else {}
    for key in overrides:
        table, name, *_ = *key.split("."), ""
        new = table == "parameters" and name and name not in known
        if new and not mentions([plain(data), overrides], [name]):
            raise bad_key(key, unknown("parameter", name, known))


def _refuse_another_start(data: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    if data.get("burn_in") and "burn_in" not in overrides:
        for key in overrides:
            if any(inside(key, each) for each in _THE_START):
                raise bad_key(key, f"would have no effect, as [burn_in] {PAST_THE_BURN_IN}")


def _prevail_at_the_start(data: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """A change at the very start would undo an override before it ever held, so the change gives way."""
    changes, time = data.get("changes"), data.get("time")
    if not isinstance(changes, list) or not isinstance(time, Mapping):
        return
    for change in list(changes):
        if not isinstance(change, dict) or not is_at_the_start(change.get("at"), time):
            continue
        given = change.get("set")
        flat = (
            flattened(given, TRAIT_FUNCTIONS if "trait" in data else ()) if isinstance(given, Mapping) else {}
        )
        settings = all_in_full(flat, data.get("parameters"))
        for key, value in overrides.items():
            if any(overlap(key, other) for other in settings):
                settings = {other: each for other, each in settings.items() if not inside(other, key)}
                settings |= {key: value} if any(inside(key, other) for other in settings) else {}
                change["set"] = settings
        if flat and not settings:
            changes.remove(change)


def _set_entry(data: dict[str, Any], key: str, value: Any) -> bool:
    """Set a whole entry of a table. False, with nothing set, if the key goes on into a value."""
    *path, last = key.split(".")
    if path[:1] == ["priors"]:
        path, last = _in_priors(data, key.removeprefix("priors."))
    table = data
    for part in path:
        inner = table.setdefault(part, {}) if part in _OPTIONAL_TABLES else table.get(part)
        if isinstance(
            inner, Distribution | Counting | Drawn
        ):  # its keys are set one by one, as a table's are
            inner = table[part] = plain(inner)
        if not isinstance(inner, dict):
            return False
        # A table of the file is never a value, even if it has a parameter called file.
        if table is not data and (("file" in inner and path[0] != "data") or is_series(inner)):
            return False
        table = inner
    if len(path) == 2 and path[0] == "data" and last in ("file", "table") and value is not None:
        table.pop("table" if last == "file" else "file", None)
    if len(path) > 1 and last not in table and set(table) & set(data.get("dimensions") or ()):
        return False
    if path[-1:] == ["mixing"] and last == "kind" and isinstance(value, str) and value in KINDS:
        # The old kind's keys go with it.
        old = KINDS.get(str(table.get("kind")))
        for stale in set(old.file_keys() if old else ()) - set(KINDS[value].file_keys()):
            table.pop(stale, None)
    if value is None:
        if last not in table and last not in _all_keys(Section):
            raise bad_key(key, unknown("key", last, list(table)))
        table.pop(last, None)
    else:
        table[last] = value
    return True


def _in_priors(data: dict[str, Any], rest: str) -> tuple[list[str], str]:
    """The path to a prior, whose name is itself a dotted key, or to one of its keys."""
    try:
        priors = data["priors"] = by_dotted_key(data.get("priors", {}))
    except ValueError as error:
        raise bad_key("priors", str(error)) from None
    name, _, last = rest.rpartition(".")
    return (["priors", name], last) if isinstance(priors, dict) and name in priors else (["priors"], rest)


def _all_keys(section: type[Section]) -> set[str]:
    """The keys of every kind of table. To remove one that is already unset is no mistake."""
    return set(section.file_keys()).union(*map(_all_keys, section.__subclasses__()))


def _set_with_trait(data: dict[str, Any], key: str, value: Any) -> None:
    """With a trait there are no values by group: a key names an entry of a table, or of a function."""
    if key == "groups.scale_to":
        data.setdefault("groups", {})
    if not _set_entry(data, key, value):
        place_of(data, key, Dimensions.listed(()), create=False)  # says which part of the key is unknown
        raise bad_key(key, "cannot be set in part; set the whole function of the trait")


def _first(rest: str, names: Iterable[str]) -> str | None:
    """The name with which the rest of a key begins. Names may hold dots, so it is the longest that fits."""
    return max((name for name in names if inside(rest, name)), key=len, default=None)


def place_of(data: dict[str, Any], key: str, dimensions: Dimensions, *, create: bool) -> tuple[Any, Any]:
    """The table or list that holds the key's value, and its index there."""
    return _find_in_value(*_entry_of(data, key, dimensions, create=create), key, dimensions)


def _entry_of(
    data: dict[str, Any], key: str, dimensions: Dimensions, *, create: bool
) -> tuple[dict[str, Any], str, str]:
    """The table and the name of the entry in which a key lies, and the rest of the key."""
    holder, rest = data, key
    while True:
        if (name := _first(rest, holder)) is None:
            name = rest.split(".")[0]
            if name == "activity" and "transmission" in holder:
                raise bad_key(key, "is not in the file, as the layer's activity is worked out; give it whole")
            if not create or _first(rest[len(name) + 1 :], (*dimensions.groups, *dimensions.levels)) is None:
                raise bad_key(key, unknown("key", name, holder))
            holder[name] = 0
        rest = rest[len(name) + 1 :]
        if rest and isinstance(holder[name], Drawn):
            holder[name] = plain(holder[name])
        if not rest or not isinstance(holder[name], dict) or holder is data.get("parameters"):
            return holder, name, rest
        holder = holder[name]


def _find_in_value(holder: Any, index: Any, rest: str, key: str, dimensions: Dimensions) -> tuple[Any, Any]:
    """Go on into ``holder[index]``, and spell it out wherever it does not tell apart what the key does."""
    groups, used = dimensions.groups, set[str]()
    if rest and isinstance(holder[index], Checked):
        holder[index] = plain(holder[index])
    while rest:
        value = holder[index]
        dimension = None if _first(rest, groups) else _first(rest, set(dimensions.levels) - used)
        if dimension:
            if not (isinstance(value, dict) and list(value) == [dimension]):
                value = holder[index] = {
                    dimension: {
                        level: _at_level(value, dimension, level, dimensions)
                        for level in dimensions.levels[dimension]
                    }
                }
            holder, index, value, rest = value, dimension, value[dimension], rest[len(dimension) + 1 :]
            used.add(dimension)
            if not rest:
                break
        elif is_series(value) and rest in SERIES_KEYS:
            return value, rest
        elif GROUP in used and not isinstance(value, list):
            raise bad_key(key, f"goes too far; end the key before {rest!r}")
        names = dimensions.levels[dimension or GROUP]
        if (name := _first(rest, names)) is None:
            if not dimension and not isinstance(value, list | dict):
                raise bad_key(key, f"goes too far; end the key before {rest!r}")
            what = f"level of {dimension}" if dimension else "dimension" if dimensions.declared else GROUP
            valid = names if dimension else dimensions.declared or groups
            raise bad_key(key, unknown(what, rest.split(".")[0], valid))
        rest = rest[len(name) + 1 :]
        if isinstance(value, dict) and set(value) <= set(names):
            value.setdefault(name, 0)
            holder, index = value, name
        else:
            if not isinstance(value, list):
                row = [value] * len(names) if _first(rest, groups) else value
                value = holder[index] = [plain(row) for _ in names]
            elif len(value) != len(names):
                raise bad_key(key, f"goes too far; end the key before {name!r}")
            holder, index = value, names.index(name)
        used.add(dimension or GROUP)
    return holder, index


def _at_level(value: Any, dimension: str, level: str, dimensions: Dimensions) -> Any:
    """A copy of a value, as it is for the groups of one level."""
    if not isinstance(value, dict):
        return plain(value)
    if list(value) != [dimension]:
        return {key: _at_level(item, dimension, level, dimensions) for key, item in value.items()}
    inner = value[dimension]
    return plain(
        inner.get(level, 0) if isinstance(inner, dict) else inner[dimensions.levels[dimension].index(level)]
    )
