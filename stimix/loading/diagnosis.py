"""Finding all of a scenario's problems at once.

Checks run in stages, and each needs what the last has passed: values, then clashes between keys, then
turnover and mixing, then the changes. So after a failure each faulty value gives way to a harmless
stand-in, and the checks run again on the rest.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stimix.errors import Problem, ScenarioError
from stimix.plumbing.limits import MAX_CHANGES
from stimix.plumbing.muting import muted
from stimix.scenario import Scenario
from stimix.schema.keys import flattened, inside, overlap
from stimix.schema.named import mentions
from stimix.values.frozen import plain
from stimix.values.kinds import moment

_MOST_ROUNDS = 20

# A key of None is removed. On the left, * is any name. On the right, it is the same name, or else every name.
_NO_MIXING = {"partnerships.*.mixing": None, "partnerships.*.activity": 0}
_NO_INFECTION = {"disease.infectious": None, "disease.susceptible": None, "disease.on_infection": None}
_NO_ENTRY = {"demography.census": None, "demography.entry_rate": 0, "turnover": None}
_STAND_INS: dict[str, dict[str, Any]] = {
    "format": {"format": None},
    "title": {"title": None},
    "time": {"time": {"start": -1e9, "end": 1e9, "report_every": 1e9, "unit": "day", "origin": "2000-01-01"}},
    "parameters.*": {"parameters.*": 1},
    "outputs": {"outputs": None},
    "outputs.*": {"outputs.*": "0"},
    **{key: {key: None} for key in ("priors", "data", "burn_in", "strategies")},
    **{key: {key: None} for key in ("priors.*", "data.*", "strategies.*")},
    **{f"disease.{key}": {f"disease.{key}": None} for key in ("imported", "infected", "inactive")},
    "disease.infections.*": {"disease.infections.*": {}},
    "demography.transitions": {"demography.transitions": None},
    "demography.transitions.*": {"demography.transitions.*": None},
    "demography.entry_states": {"demography.entry_states": None},
    "partnerships.*.current_partners": {"partnerships.*.current_partners": None, **_NO_MIXING},
    "groups.size": {"groups.size": 1, "disease.initial": None, **_NO_ENTRY, **_NO_MIXING},
    "groups.sex": {"groups.sex": None, "turnover": None, **_NO_MIXING},
    "groups.scale_to": {"groups.scale_to": None},
    "disease.initial": {"disease.initial": None},
    "disease.transitions": {"disease.transitions": None},
    "disease.transitions.*": {"disease.transitions.*": None},
    **{key: {**_NO_INFECTION, "partnerships.*.transmission": 0} for key in _NO_INFECTION},
    "demography": {"demography": None, "turnover": None},
    "demography.exit_rate": {"demography.exit_rate": 1e6, "turnover": None},
    "demography.recruitment": {"demography.recruitment": None, "turnover": None},
    "demography.entry_rate": _NO_ENTRY,
    "demography.census": _NO_ENTRY,
    "demography.entry_share": {"demography.entry_share": None, "turnover": None},
    "turnover": {"turnover": None},
    "partnerships": {"partnerships": None},
    "partnerships.*": {"partnerships.*": None},
    "partnerships.*.activity": _NO_MIXING,
    "partnerships.*.mixing": _NO_MIXING,
    "partnerships.*.transmission": {"partnerships.*.transmission": 0},
    "partnerships.*.duration": {"partnerships.*.duration": 1},
    "partnerships.*.first_act": {"partnerships.*.first_act": None},
    "groups.drawn": {"groups.drawn": None},
    "partnerships.*.acts": {"partnerships.*.acts": None},
    "partnerships.*.concurrent": {"partnerships.*.concurrent": None},
}
_NAMED = ("parameters.", "outputs.", "disease.transitions.", "demography.transitions.")
"""The tables whose entries formulas name."""


def all_problems(data: Mapping[str, Any], folder: Path) -> list[Problem]:
    """Every problem of a document. That of a change has a key that starts ``changes.NUMBER``."""
    draft = _Draft(plain(data), folder)
    changes = draft.data.get("changes")
    with muted(Warning):  # they would be about the stand-ins
        malformed = _malformed(draft, changes)
        found: list[Problem] = []
        for _ in range(_MOST_ROUNDS):
            problems = draft.problems(None)
            if not problems:
                return [*found, *(_malformed(draft, changes) or _in_changes(draft, changes or []))]
            new = [p for p in problems if p not in found and not draft.stands_in(p.key)]
            found += [p for p in new if not draft.reads_a_stand_in(p.key)]
            if not new or not all(map(draft.mend, new)):
                break
    return [*found, *malformed]


class _Draft:
    """A document in which faulty values are being replaced."""

    def __init__(self, data: dict[str, Any], folder: Path) -> None:
        self.data, self.folder = data, folder
        self.replaced: set[str] = set()

    def scenario(self, changes: Any) -> Scenario:
        """The draft with these changes."""
        data = self.data | {"changes": changes}
        if any(key.startswith(("disease.infectious", "disease.infections.")) for key in self.replaced):
            disease = data["disease"]
            harmless = _harmless_infection(disease.get("states"))
            if isinstance(named := disease.get("infections"), dict):
                harmless = {"infections": {name: each or harmless for name, each in named.items()}}
            data["disease"] = disease | harmless
        return Scenario.from_dict(data, folder=self.folder)

    def problems(self, changes: Any) -> tuple[Problem, ...]:
        """What stops the draft from loading with these changes."""
        try:
            self.scenario(changes)
        except ScenarioError as error:
            return error.problems
        return ()

    def stands_in(self, key: str) -> bool:
        """Whether a key's value is no longer the user's."""
        return any(inside(key, replaced) for replaced in self.replaced)

    def stand_in_names(self) -> set[str]:
        """The names that were replaced, and those that read them."""
        names = {
            each.removeprefix(table) for each in self.replaced for table in _NAMED if each.startswith(table)
        }
        tables = (self.data.get(table) for table in ("parameters", "outputs"))
        named = {name: value for table in tables if isinstance(table, dict) for name, value in table.items()}
        while more := {name for name in named.keys() - names if mentions(named[name], names)}:
            names |= more
        return names

    def reads_a_stand_in(self, key: str) -> bool:
        """Whether a key's formulas name something that was replaced, so that its fault may not be real."""
        value: Any = self.data
        for part in self._path(key):
            value = value.get(part, value) if isinstance(value, dict) else value
        return mentions(value, self.stand_in_names())

    def mend(self, problem: Problem) -> bool:
        """Put stand-ins in place of a faulty value and of all that depends on it, if there are any."""
        path = self._path(problem.key)
        if problem.meant is not None:
            self._set(self.data, path, None, [])
            if not problem.meant:
                return True
            path[-1] = problem.meant
        for length in range(len(path), 0, -1):
            for pattern, settings in _STAND_INS.items():
                parts = pattern.split(".")
                if len(parts) == length and all(p in ("*", q) for p, q in zip(parts, path, strict=False)):
                    name = path[parts.index("*")] if "*" in parts else None
                    for key, value in settings.items():
                        self._set(self.data, [name if p == "*" else p for p in key.split(".")], value, [])
                    return True
        return False

    def _path(self, key: str) -> list[str]:
        """Split a key at those dots that are not part of a name."""
        path: list[str] = []
        table: Any = self.data
        while key:
            names = [n for n in table if inside(key, n)] if isinstance(table, dict) else []
            path.append(max(names, key=len, default=key.split(".")[0]))
            table, key = table[path[-1]] if names else None, key[len(path[-1]) + 1 :]
        return path

    def _set(self, table: Any, path: list[str | None] | list[str], value: Any, above: list[str]) -> None:
        if not isinstance(table, dict):
            return
        for name in list(table) if path[0] is None else [path[0]]:
            if len(path) > 1:
                self._set(table.get(name), path[1:], value, [*above, name])
            else:
                table[name] = value
                self.replaced.add(".".join([*above, name]))


def _harmless_infection(states: Any) -> dict[str, Any]:
    if not isinstance(states, list) or not all(isinstance(state, str) for state in states) or not states:
        return {}
    return {"susceptible": {states[0]: 0}, "infectious": {states[-1]: 0}, "on_infection": states[-1]}


def _malformed(draft: _Draft, changes: Any) -> list[Problem]:
    """The faults in the form of the changes, as opposed to what they do."""
    if changes is None:
        return []
    listed = isinstance(changes, list) and len(changes) <= MAX_CHANGES
    found = draft.problems(changes)
    return [p for p in found if p.key.startswith("changes.") or (p.key == "changes" and not listed)]


def _in_changes(draft: _Draft, changes: list[Any]) -> Iterator[Problem]:
    """Find each faulty change by bisection, since one builds on those before it."""
    context = draft.scenario(None).internals.document.context
    numbered = [
        (number, change)
        for number, change in sorted(
            enumerate(changes, start=1), key=lambda pair: moment(pair[1]["at"], context)
        )
        if not any(overlap(key, other) for key in flattened(change["set"]) for other in draft.replaced)
        and not mentions(change["at"], draft.stand_in_names())
    ]

    def problems(count: int) -> tuple[Problem, ...]:
        return draft.problems([change for _, change in numbered[:count]])

    for _ in range(_MOST_ROUNDS):
        index = bisect_left(range(len(numbered)), True, key=lambda last: bool(problems(last + 1)))
        if index == len(numbered):
            return
        for problem in problems(index + 1):
            inner = "at" if problem.key == "changes" else f"set.{problem.key}"
            yield replace(problem, key=f"changes.{numbered[index][0]}.{inner}".rstrip("."))
        del numbered[index]


def idle_changes(scenario: Scenario) -> Iterator[Problem]:
    """The changes and strategies that are valid but have no effect."""
    shown = scenario.time.calendar.shown
    seen: dict[tuple[float, str], int] = {}
    every = {f"changes.{number}": change for number, change in enumerate(scenario.changes, start=1)}
    for key, change in (every | {f"strategies.{n}": each for n, each in scenario.strategies.items()}).items():
        if change.at >= scenario.time.end:
            yield Problem(
                f"{key}.at",
                f"{shown(change.at)} is not before time.end ({shown(scenario.time.end)}), "
                "so the change has no effect; move one of them",
            )
    for number, change in enumerate(scenario.changes, start=1):
        for key in flattened(change.set):
            if seen.setdefault((change.at, key), number) != number:
                yield Problem(
                    f"changes.{seen[change.at, key]}.set.{key}",
                    f"has no effect, as change {number} sets it at the same time; remove one",
                )
