"""From plain values to a checked `Document`, with every problem gathered."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from stimix.basics.calendar import Calendar
from stimix.errors import Problem, ScenarioError, nearest, shown, unknown
from stimix.formulas import trees
from stimix.schema import groups, sections
from stimix.schema.clashes import clashes
from stimix.schema.data import read_data_sets
from stimix.schema.disease import Disease, state_names
from stimix.schema.document import Document
from stimix.schema.drawn import with_levels_cut
from stimix.schema.events import event_names
from stimix.schema.named import read_named
from stimix.tables import names_a_file
from stimix.values import kinds as v
from stimix.values import scalars
from stimix.values.context import UNREADABLE, ByGroup, Context
from stimix.values.frozen import Section, plain

_NAMING_KEYS = (("dimensions",), ("groups", "without"), ("groups", "names"), ("disease", "states"))


def validate(data: Mapping[str, Any], folder: Path) -> Document:
    """Check ``data``, in which file paths are relative to ``folder``.

    Names come first, then parameters and sizes, since all other values are read against those.
    """
    if not isinstance(data, Mapping):
        raise ScenarioError(f"a scenario must be a table of keys; got {shown(data)}")
    data = {
        key: dict(table) if key == "groups" and isinstance(table, Mapping) else table
        for key, table in data.items()
    }
    context, problems = _names(data, folder)
    context = replace(context, calendar=_calendar(data.get("time")))
    parameters, faults = read_named("parameters", data.get("parameters", {}), context)
    context = replace(context, parameters=parameters)
    size = _size(data, context, faults)
    with_size = replace(context, parameters={**parameters, trees.SIZE: size.as_parameter if size else None})
    infections, events = event_names(data)
    layers = _tried(lambda: tuple(map(str, data["partnerships"]))) or ()
    counting = replace(with_size, events=events, infections=infections, layers=layers)
    outputs, output_faults = read_named("outputs", data.get("outputs", {}), counting)
    measuring = replace(counting, parameters={**counting.parameters, **outputs})
    data_sets, data_faults = read_data_sets(data.get("data", {}), measuring)
    data |= {"parameters": parameters or None, "outputs": outputs or None, "data": data_sets or None}
    problems += faults + output_faults + data_faults
    unnamed = UNREADABLE in (*context.groups, *context.states)
    try:
        document = Document.model_validate(data, context=with_size)
    except ValidationError as error:
        problems += _problems(error, unnamed)
    if any(problem.key.startswith("dimensions") for problem in problems):  # any value may be by level
        problems = [p for p in problems if p.key.startswith(("dimensions", "time")) or p.meant is not None]
    if problems:
        raise ScenarioError([p for p in problems if not _for_want_of_another(p.message)] or problems)
    if problems := list(clashes(document.read_against(measuring))):
        raise ScenarioError(problems)
    return document


def _tried(read: Callable[[], Any]) -> Any:
    """What could be read, or None. Pydantic reports the fault later."""
    try:
        return read()
    except (KeyError, TypeError, ValueError):
        return None


def _calendar(time: Any) -> Calendar:
    """If ``[time]`` is faulty, any calendar will do, so that the fault is not blamed on every date."""
    found = _tried(lambda: Calendar.of(plain(time))) if isinstance(time, Mapping) else None
    return found or Calendar(dt.date(2000, 1, 1), "day")


def _names(data: dict[str, Any], folder: Path) -> tuple[Context, list[Problem]]:
    """The groups, their levels and the states. The keys that follow from dimensions are added to ``data``."""
    context, problems = Context(folder=folder), list[Problem]()
    states = _tried(lambda: state_names(data["disease"]["states"], context)) or (UNREADABLE,)
    table = data["groups"] if isinstance(data.get("groups"), dict) else {}
    dimensions = None
    if "dimensions" in data:
        early = Context(states=states, folder=folder, calendar=_calendar(data.get("time")))
        data["dimensions"], problems = with_levels_cut(data, early)
        levels = _tried(lambda: groups.read_dimensions(data["dimensions"]))
        without = _tried(lambda: groups.read_without(table.get("without", []), levels))
        try:
            dimensions = levels and groups.crossed(levels, without or ())
        except ValueError as error:
            problems.append(Problem("dimensions", str(error)))
        for key in ("names", "sex")[: 1 + ("sex" in (levels or ()))]:
            table.setdefault(key, ByGroup.of((), None))
    elif names := _tried(lambda: groups.group_names(table["names"], context)):
        table["names"] = names
        sexes = _tried(lambda: groups.sexes(table["sex"], replace(context, groups=names)))
        dimensions = groups.listed(tuple(names), sexes and tuple(sexes))
    dimensions = dimensions or groups.listed((UNREADABLE,))
    context = Context(dimensions.groups, states, folder, dimensions)
    along = _tried(lambda: sections.turnover_dimension(data["turnover"]["along"], context))
    return replace(context, along=along), problems


def _size(data: dict[str, Any], context: Context, problems: list[Problem]) -> ByGroup | None:
    """Read ``groups.size``, which cannot use ``size`` as all other values can."""
    if UNREADABLE in context.groups or _tried(lambda: data["groups"]["size"]) is None:
        return None
    try:
        data["groups"]["size"] = v.per_group(data["groups"]["size"], context, scalars.some_people)
    except ValueError as error:
        problems.append(Problem("groups.size", str(error)))
        data["groups"]["size"] = 1
        return None
    return data["groups"]["size"]


def _for_want_of_another(message: str) -> bool:
    """Whether a value failed only because something that it is read against is faulty."""
    return UNREADABLE in message or repr(UNREADABLE) in message


def _problems(error: ValidationError, unnamed: bool) -> list[Problem]:
    faults = [fault for fault in error.errors() if not (unnamed and _for_want_of_names(fault))]
    problems = [_problem(fault) for fault in faults]
    # A misspelt key is one problem, although the right key is also missing.
    meant = {(*fault["loc"][:-1], p.meant) for fault, p in zip(faults, problems, strict=True)}
    return [
        problem
        for fault, problem in zip(faults, problems, strict=True)
        if fault["type"] != "missing" or fault["loc"] not in meant
    ]


def _for_want_of_names(fault: ErrorDetails) -> bool:
    """Whether a value may have failed only because the names to read it against are faulty."""
    if fault["type"] != "value_error" or fault["loc"] in _NAMING_KEYS:
        return False
    return names_a_file(fault["input"]) or "unknown" in fault["msg"]


def _problem(fault: ErrorDetails) -> Problem:
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    match fault["type"]:
        case "extra_forbidden":
            given, valid = str(fault["loc"][-1]), fault["input"]
            if len(fault["loc"]) == 1:
                valid = [*valid, "trait"]  # it is turned into groups before a document is checked
            if given == "duration" and "stages" in valid:
                return Problem(
                    key, 'is no key of a transition; for a mean of 2, write rate = "1 / 2"', meant="rate"
                )
            if given not in valid and (home := _home_of(given)):
                return Problem(key, f"does not belong here; move it {home}", meant="")
            return Problem(key, unknown("key", given, valid), meant=nearest(given, valid))
        case "missing":
            return Problem(key, "is missing; add it")
        case "dict_type" | "mapping_type":
            return Problem(key, f"must be a table of named entries; got {shown(fault['input'])}")
        case "tuple_type":
            return Problem(key, f"must be a list of tables; write each as [[{key}]]")
        case "too_long":
            return Problem(key, f"has more than the limit of {fault['ctx']['max_length']:,}; merge some")
        case "value_error":
            return Problem(key, str(fault["ctx"]["error"]))
    return Problem(key, fault["msg"])


_HOMES: dict[str, type[Section]] = {
    "above the first [table]": Document,
    "to [time]": sections.Time,
    "to [groups]": groups.Groups,
    "to [disease]": Disease,
    "to [demography]": sections.Demography,
    "to [turnover]": sections.Turnover,
    "to a layer, [partnerships.NAME]": sections.Partnerships,
}


def _home_of(key: str) -> str:
    """Where a key that stands in the wrong table belongs."""
    return " or ".join(home for home, section in _HOMES.items() if key in section.file_keys())
