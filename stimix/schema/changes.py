"""``[[changes]]``: the versions of a scenario that hold one after the other."""

import copy
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

from stimix.basics.calendar import Calendar
from stimix.errors import Problem, ScenarioError, bad_key
from stimix.schema.document import Document
from stimix.schema.keys import all_in_full, flattened, overlap, overridden, value_at
from stimix.schema.validation import validate
from stimix.values.frozen import Checked, plain, thawed

_OF_THE_WHOLE_RUN = ("changes", "strategies", "outputs", "priors", "data", "burn_in")
_CONSTANT = (
    *("format", "title", "time", "dimensions", "groups", *_OF_THE_WHOLE_RUN),
    *("disease.states", "disease.initial", "disease.infected", "disease.inactive"),
)


def after_change(error: ScenarioError, at: float, calendar: Calendar | None = None) -> ScenarioError:
    """The same error, saying which change brought it about."""
    when = (calendar or Calendar()).shown(at)
    return ScenarioError(Problem(p.key, f"{p.message} (in the change at {when})") for p in error.problems)


def check_changeable(keys: Iterable[str], also_constant: tuple[str, ...] = ()) -> None:
    """Raise for a key that a change must not set."""
    for key in keys:
        if any(overlap(key, constant) for constant in _CONSTANT + also_constant):
            raise bad_key(key, "cannot change during a run; set it in the scenario itself")


def versions(document: Document) -> dict[float, Document]:
    """By the time from which each holds, in order. Those from the end of the run on are there too."""
    calendar = document.context.calendar
    found = {float(document.time.start): document}
    settled = (*(change.at for change in document.changes), *(document.dimensions or {}).values())
    read_once = {name for each in settled for name in getattr(each, "reads", ())}
    current: Any = _with_the_start_fixed(document) if document.changes else None
    for change in sorted(document.changes, key=lambda change: change.at):
        if change.at < document.time.start:
            when = calendar.shown(change.at)
            raise bad_key("changes", f"at = {when} is before time.start; move the change or the start")
        try:
            settings = flattened(change.set)
            keys = all_in_full(settings, document.parameters)
            check_changeable(keys, tuple(f"parameters.{name}" for name in read_once))
            _check_delays(keys, document)
            current = found[float(change.at)] = validate(overridden(current, settings, Path()), Path())
            for problem in _layout_problems(document, current):
                raise ScenarioError(problem)
        except ScenarioError as error:
            raise after_change(error, change.at, calendar) from None
    return found


def _check_delays(keys: Iterable[str], document: Document) -> None:
    for key, (name, data) in product(keys, (document.data or {}).items()):
        if any(overlap(key, f"parameters.{read}") for read in getattr(data.delay, "reads", ())):
            cure = "give the delay a parameter of its own"
            raise bad_key(key, f"cannot change during a run, as data.{name}.delay reads it; {cure}")


def _with_the_start_fixed(document: Document) -> dict[str, Any]:
    """What changes build on. The start is past, so it keeps its numbers when a parameter changes."""

    def fixed(value: Any) -> Any:
        if isinstance(value, Checked) and value.reads:
            value = copy.copy(value)
            value.reads = {}
        return value

    data = {key: table for key, table in thawed(document).items() if key not in _OF_THE_WHOLE_RUN}
    for table in (data["time"], data["groups"], data["disease"]["initial"]):
        table.update({key: fixed(value) for key, value in table.items()})
    return data


def _layout_problems(first: Document, later: Document) -> Iterator[Problem]:
    def layers(document: Document) -> list[tuple[str, bool, bool]]:
        return [
            (n, each.duration is None, bool(each.concurrent)) for n, each in document.partnerships.items()
        ]

    if layers(later) != layers(first):
        yield Problem(
            "partnerships",
            "a change cannot add or remove a layer, make one last, or switch concurrent; "
            "give the layer from the start, with activity = 0",
        )
    if later.stages() != first.stages():
        yield Problem(
            "disease.transitions", "a change cannot alter the stages of a state; give them from the start"
        )
    if not set(later.context.events or ()) <= set(first.context.events or ()):
        yield Problem("disease.infections", "a change cannot remove them all; set their weights to 0")


def with_files_read(document: Document, folder: Path) -> Document:
    """Put the content of the files that changes and strategies name in their place."""
    every = (*document.changes, *(document.strategies or {}).values())
    if not any(_names_a_file(plain(change.set)) for change in every):
        return document
    data = thawed(document)
    for change in (*data["changes"], *data.get("strategies", {}).values()):
        change["set"] = flattened(change["set"])
        for key, value in change["set"].items():
            if _names_a_file(value):
                changed = overridden(data | {"changes": []}, change["set"], folder)
                change["set"][key] = value_at(validate(changed, folder), key)
    return validate(data, folder)


def _names_a_file(value: Any) -> bool:
    return isinstance(value, dict) and (
        isinstance(value.get("file"), str) or any(map(_names_a_file, value.values()))
    )
