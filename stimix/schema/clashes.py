"""Faults that show only when two keys are read together."""

from collections.abc import Iterator

import numpy as np

from stimix.basics.dimensions import NO_SUCH_GROUP
from stimix.errors import Problem, unknown
from stimix.plumbing.limits import MAX_PEOPLE, MAX_STAGES
from stimix.schema.counting import counting_clashes
from stimix.schema.disease import Infection, Transition, shares
from stimix.schema.document import Document
from stimix.schema.events import (
    ENTRY_EVENT,
    EXIT_EVENT,
    TURNOVER_EVENT,
    notification_events,
    transition_event,
)
from stimix.schema.groups import as_lists
from stimix.values.context import Value

_EXAMPLES = {"susceptible": "{ S = 1 }", "infectious": "{ I = 1 }", "on_infection": '"I"'}


def clashes(document: Document) -> Iterator[Problem]:
    """All of them."""
    if sum(document.groups.size) > MAX_PEOPLE:
        yield Problem("groups.size", f"adds up to more than the limit of {MAX_PEOPLE:g} people")
    for find in (
        too_many_at_the_start,
        _infections,
        _event_names,
        _stages,
        _becoming,
        _demography,
        _turnover,
        _layers,
        counting_clashes,
    ):
        yield from find(document)
    for key, transition in document.every_transition().values():
        yield from _transition(document, key, transition)


def too_many_at_the_start(document: Document) -> Iterator[Problem]:
    """The groups that have fewer people than ``disease.initial`` puts in them."""
    groups = document.groups
    listed = sum(map(np.array, document.disease.initial.values()), np.zeros(len(groups.names)))
    for index in np.flatnonzero(listed > np.multiply(groups.size, 1 + 1e-14))[:5]:
        yield Problem(
            "disease.initial",
            f"puts {listed[index]:.12g} people in group {groups.names[index]!r}, which has "
            f"{groups.size[index]:.12g}; lower it or raise groups.size",
        )


def _infections(document: Document) -> Iterator[Problem]:
    disease = document.disease
    if disease.infections:
        for key in Infection.file_keys():
            if getattr(disease, key):
                yield Problem(
                    f"disease.{key}", "does not go with [disease.infections]; move it into one of them"
                )
    elif document.partnerships or disease.imported is not None:
        for key, example in _EXAMPLES.items():
            if not getattr(disease, key) and (document.partnerships or key != "infectious"):
                yield Problem(f"disease.{key}", f"is missing; add it, such as {key} = {example}")
    first = disease.states[0]
    uninfected_first = f"people start and enter in {first!r}; put an uninfected state first"
    if first in (disease.infected or ()):
        yield Problem("disease.infected", uninfected_first)
    for key, infection in disease.every_infection().values():
        if infection.infectious.get(first) or first in shares(infection.on_infection or {}):
            yield Problem("disease.states", uninfected_first)
        elif (
            key == "disease"
            and isinstance(state := disease.on_infection, str)
            and disease.susceptible.get(state)
        ):
            yield Problem("disease.susceptible", f"infection leads to {state!r}; remove that state")


def _event_names(document: Document) -> Iterator[Problem]:
    named = [(name, key) for name, (key, _) in document.disease.every_infection().items()]
    for table in ("disease", "demography"):
        for name, transition in (getattr(document, table).transitions or {}).items():
            events = transition_event(name), *(notification_events(name) if transition.notify else ())
            named += [(event, f"{table}.transitions.{name}") for event in events]
    taken = {ENTRY_EVENT, EXIT_EVENT, TURNOVER_EVENT}
    for name, key in named:
        if name in taken:
            yield Problem(key, f"would be counted as {name!r}, as another event is; rename one of them")
        taken.add(name)


def _stages(document: Document) -> Iterator[Problem]:
    staged: dict[str, str] = {}
    for name, (key, transition) in document.every_transition().items():
        if transition.staged:
            for state in transition.origins(document.disease.states):
                if staged.setdefault(state, name) != name:
                    yield Problem(
                        f"{key}.stages",
                        f"{state!r} has stages already, from {staged[state]!r}; keep one of the two, and "
                        "give it shares in `to` if the wait can end in several ways",
                    )
    if (stages := sum(document.stages().values())) > MAX_STAGES:
        yield Problem("disease.states", f"have {stages} stages in all; the limit is {MAX_STAGES}")


def _becoming(document: Document) -> Iterator[Problem]:
    """The keys ``becomes`` that lead to no group."""
    dimensions = document.context.dimensions
    for key, becomes, where in document.every_becomes():
        moved = dimensions.moved_within(becomes) if where is None else dimensions.moved(becomes)
        lost = dimensions.select(as_lists(where)) & (moved == NO_SUCH_GROUP)
        for group in np.flatnonzero(lost)[:1]:
            cure = (
                "keep such groups out with where"
                if where is not None
                else "keep that group, with a size of 0"
            )
            message = (
                f"leads from {dimensions.groups[group]!r} to no group, as groups.without drops it; {cure}"
            )
            yield Problem(key, message)


def _transition(document: Document, key: str, transition: Transition) -> Iterator[Problem]:
    dimensions = document.context.dimensions
    applies = dimensions.select(as_lists(transition.where))
    if not applies.any():
        yield Problem(
            f"{key}.where", "selects no group, as groups.without drops them all; change one of them"
        )
    events = [name for name in document.context.events or () if name not in (ENTRY_EVENT, EXIT_EVENT)]
    for name in transition.restart_on or ():
        if name not in events:
            yield Problem(f"{key}.restart_on", unknown("event", name, events))
        elif name.removesuffix("_notified_infected") in document.every_transition().keys() - {name}:
            cure = f"name {name.removesuffix('_infected')!r}, and keep the others out with from"
            yield Problem(f"{key}.restart_on", f"has {name!r}, which only counts some partners; {cure}")
    if notify := transition.notify:
        layers = document.partnerships
        for name in notify.layers or ():
            if name not in layers:
                yield Problem(f"{key}.notify.layers", unknown("layer", name, layers))
        chosen = [layers[name] for name in notify.layers or layers if name in layers]
        if not notify.look_back and not any(layer.duration for layer in chosen):
            yield Problem(
                f"{key}.notify",
                "would reach nobody, as no partnership in its layers lasts; add look_back, or a duration",
            )


def _demography(document: Document) -> Iterator[Problem]:
    demography = document.demography
    enters = demography.entry_rate is not None or demography.census is not None
    recruits = isinstance(demography.recruitment, Value) or any(demography.recruitment)
    if demography.census is not None and (demography.entry_rate is not None or recruits):
        yield Problem("demography.census", "sets all entry; remove it, or remove entry_rate and recruitment")
    if demography.entry_share is None:
        if enters and not any(document.groups.size):
            yield Problem("demography.entry_share", "is needed when the population starts empty; add it")
    elif not enters:
        yield Problem("demography.entry_share", "has no effect without entry_rate or census; add one")


def _turnover(document: Document) -> Iterator[Problem]:
    if document.turnover.constrained and not any(document.groups.size):
        yield Problem("turnover", "constraints need starting shares; give groups.size, or turnover.rates")
    if document.groups.sex and not document.turnover.along:
        sex = dict(zip(document.groups.names, document.groups.sex, strict=True))
        for origin, target, rate in document.turnover.fixed or ():
            if rate and sex[origin] != sex[target]:
                yield Problem("turnover.fixed", across_the_sexes(origin, target))


def across_the_sexes(origin: str, target: str) -> str:
    """The complaint about turnover between two groups of different sex."""
    return f"moves people from {origin!r} to {target!r}, of another sex; make it 0"


def _layers(document: Document) -> Iterator[Problem]:
    for name, layer in document.partnerships.items():
        key = f"partnerships.{name}"
        if not name.strip() or "." in name or not name.isprintable():
            yield Problem(key, "give the layer a name on one line, without dots")
        for option in ("acts", "concurrent", "current_partners", "first_act"):
            if layer.duration is None and getattr(layer, option) is not None:
                yield Problem(
                    f"{key}.{option}", "applies to lasting partnerships; add duration, or remove it"
                )
        if layer.current_partners is not None and layer.activity is not None:
            yield Problem(f"{key}.current_partners", "takes the place of activity; remove one of the two")
