"""The people with whom a run starts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stimix.errors import bad_key, unknown
from stimix.model.rules import Rules, Running, Underway
from stimix.model.space import Space
from stimix.plumbing.arrays import Floats, Ints, apportion, frozen
from stimix.schema.document import Document
from stimix.schema.keys import PAST_THE_BURN_IN


class StartingPeople(NamedTuple):
    """As in `Rules`."""

    people: Floats
    whole_people: Ints
    partners: dict[int, Floats]
    scale: float
    underway: Underway | None


def starting_people(document: Document, space: Space) -> StartingPeople:
    """The ODE takes fractions of people as they are, so that its shares are the same at any size."""
    written = _as_written(document, space)
    total = written.sum() if document.burn_in else sum(document.groups.size)
    population = document.groups.scale_to or round(total)
    scale = population / total if document.groups.scale_to and abs(population - total) > 1e-9 * total else 1.0
    if document.burn_in:
        whole = np.column_stack(list(map(apportion, written.T, apportion(written.sum(axis=0), population))))
    else:
        whole = _rounded(np.array(document.groups.size, dtype=float), written, population, scale)
    people = written * population / total if document.groups.scale_to else written
    whole = whole.ravel()
    whole.flags.writeable = False
    partners = document.burn_in.partners if document.burn_in else None
    found = _partners(document, "burn_in.partners", partners, space.cells, scale)
    return StartingPeople(frozen(people.ravel()), whole, found, scale, _underway(document, space, scale))


def _as_written(document: Document, space: Space) -> Floats:
    """By group and stage."""
    given, shape = people_as_given(document, space), (space.groups, space.stages)
    if not (burn_in := document.burn_in):
        return given
    people = _fitting("burn_in.people", burn_in.people, shape)
    if burn_in.began and not np.allclose(_fitting("burn_in.began", burn_in.began, shape), given, 1e-12, 0):
        raise bad_key("burn_in", PAST_THE_BURN_IN)
    return people


def people_as_given(document: Document, space: Space) -> Floats:
    """By group and stage, from ``groups.size`` and ``disease.initial``."""
    people = np.zeros((space.groups, space.stages))
    for state, given in document.disease.initial.items():
        people[:, space.first_stage[space.states.index(state)]] = given
    people[:, 0] = np.maximum(document.groups.size - people.sum(axis=1), 0.0)
    return people


def _fitting(key: str, rows: tuple[tuple[float, ...], ...], shape: tuple[int, int]) -> Floats:
    if (found := np.array(rows)).shape != shape:
        raise bad_key(
            key, "is for other groups, states or stages than these; remove [burn_in], and burn in anew"
        )
    return found


def _underway(document: Document, space: Space, scale: float) -> Underway | None:
    """A wait that the scenario no longer has is passed over."""
    if not document.burn_in or not (table := document.burn_in.clocks):
        return None
    key, events = "burn_in.clocks", document.context.events or ()
    rows = _fitting(f"{key}.people", table.people, (len(table.people), 2 + len(table.stages)))
    places = rows[:, :-1].astype(np.int64)
    if (places > [space.cells - 1, *table.stages.values()]).any() or not (rows[:, -1] > 0).all():
        raise bad_key(
            f"{key}.people", "names cells or stages that there are not; remove [burn_in], and burn in anew"
        )
    clocks = {}
    for (name, count), stage in zip(table.stages.items(), places.T[1:] - 1, strict=True):
        moments = _fitting(f"{key}.lengths.{name}", table.lengths.get(name, ()), (space.groups, 2))
        if name in events:
            clocks[events.index(name)] = Running(moments, count, stage)
    partners = _partners(document, f"{key}.partners", table.partners, len(rows), scale)
    return Underway(places[:, 0], clocks, rows[:, -1], partners)


def _partners(
    document: Document, table: str, given: Mapping[str, Any] | None, size: int, scale: float
) -> dict[int, Floats]:
    names, found = list(document.partnerships), {}
    for name, rows in (given or {}).items():
        key = f"{table}.{name}"
        if name not in (lasting := [each for each in names if document.partnerships[each].duration]):
            raise bad_key(key, unknown("lasting layer", name, lasting))
        found[names.index(name)] = frozen(scale * _fitting(key, rows, (size, size)))
    return found


def _rounded(sizes: Floats, written: Floats, population: int, scale: float) -> Ints:
    """Round by largest remainder. A state that holds a person as written keeps at least one."""
    counts = np.zeros(written.shape, np.int64)
    counts[:, 0] = apportion(sizes, population)
    for stage in 1 + np.flatnonzero(written[:, 1:].any(axis=0)):
        given = written[:, stage]
        wanted = apportion(given, max(int(given.sum() > 1 - 1e-6), round(given.sum() * scale)))
        moved = np.minimum(wanted, counts[:, 0])
        if wanted.any() and not moved.any() and counts[:, 0].any():  # their group has rounded to nobody
            counts[counts[:, 0].argmax(), 0] -= 1
            counts[wanted.argmax(), stage] = 1
        else:
            counts[:, stage] = moved
            counts[:, 0] -= moved
    return counts


def drawn_people(rules: Rules, rng: np.random.Generator) -> Ints:
    """By cell, the people with whom one replicate starts. Unless they are `Rules.drawn`, all have the same.

    The total of each later stage is rounded up or down without bias, and the first stage has the rest.
    Within a stage, the groups are multinomial. So every cell has the ODE's number on average.
    """
    if not rules.drawn:
        return rules.whole_people
    expected, population = rules.people.reshape(rules.space.groups, -1), rules.whole_people.sum()
    later = expected[:, 1:].sum(axis=0).cumsum().round(9)
    ends = np.minimum((later + rng.random()).astype(np.int64), population)
    totals = np.roll(np.diff(ends, prepend=0, append=population), 1)
    found = np.zeros(expected.shape, np.int64)
    for stage in np.flatnonzero(totals):
        weights = expected[:, stage] if expected[:, stage].any() else expected.sum(axis=1)
        found[:, stage] = rng.multinomial(totals[stage], weights / weights.sum())
    return found.ravel()
