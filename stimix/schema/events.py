"""The names under which events are counted."""

from collections.abc import Iterator, Mapping
from typing import Any

from stimix.schema.disease import PLAIN_INFECTION, Infection, Transition

ENTRY_EVENT, EXIT_EVENT, TURNOVER_EVENT = "entry", "exit", "turnover"
_BUILT_IN = (PLAIN_INFECTION, ENTRY_EVENT, EXIT_EVENT, TURNOVER_EVENT)
_INNER_KEYS = {*Transition.file_keys(), *Infection.file_keys()}
_TRANSITIONS = ("disease.transitions", "demography.transitions")


def transition_event(name: str) -> str:
    """A transition's own name, unless a built-in event has it."""
    return f"{name}_transition" if name in _BUILT_IN else name


def notification_events(transition: str) -> tuple[str, str]:
    """For the partners whom a transition reaches, and for the infected among them."""
    return f"{transition}_notified", f"{transition}_notified_infected"


def event_names(data: Mapping[str, Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The infections and all events of a scenario in plain values, with those of changes and strategies.

    Faults are found elsewhere.
    """
    keys = list(_keys([], {key: data.get(key) for key in ("disease", "demography", "turnover")}))
    changes, strategies = data.get("changes"), data.get("strategies")
    changes = changes if isinstance(changes, list) else []
    for change in (*changes, *(strategies.values() if isinstance(strategies, Mapping) else ())):
        keys += _keys([], change.get("set") if isinstance(change, Mapping) else None)

    def below(*tables: str) -> list[list[str]]:
        return [key[2:] for key in keys if ".".join(key[:2]) in tables and len(key) > 2]

    infections = [key[0] for key in below("disease.infections")] or [PLAIN_INFECTION]
    transitions = [
        event
        for name, *rest in below(*_TRANSITIONS)
        for event in (transition_event(name), *(notification_events(name) if rest[:1] == ["notify"] else ()))
    ]
    turnover = [TURNOVER_EVENT] * any(key[0] == "turnover" and len(key) > 1 for key in keys)
    events = [*infections, *transitions, ENTRY_EVENT, EXIT_EVENT, *turnover]
    return tuple(dict.fromkeys(infections)), tuple(dict.fromkeys(events))


def _keys(above: list[str], table: Any) -> Iterator[list[str]]:
    """The paths of the keys that are set, down to those of a transition. The outermost may be dotted."""
    if not isinstance(table, Mapping) or len(above) > 3:
        if table is not None and table is not False and above:
            yield above
        return
    for key, value in table.items():
        yield from _keys([*above, str(key)] if above else _split(str(key)), value)


def _split(key: str) -> list[str]:
    """A dotted key's parts. A transition's name may hold dots, so the key that follows it ends it."""
    parts = key.split(".")
    ends = [i for i, part in enumerate(parts) if i > 2 and part in _INNER_KEYS] or [len(parts)]
    return [*parts[:2], ".".join(parts[2 : ends[0]]), *parts[ends[0] :]] if len(parts) > 2 else parts
