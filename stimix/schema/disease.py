"""The ``[disease]`` table: states, infections and transitions."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator, model_validator

from stimix.basics.dimensions import GROUP, NEXT
from stimix.errors import shown
from stimix.plumbing.limits import MAX_STAGES, MAX_STATES
from stimix.schema.groups import level, read_selection
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.by_group import read_wait
from stimix.values.context import Context
from stimix.values.frozen import FrozenDict, Section

TO_EXIT = "exit"
"""In place of a state: leaving the population."""

PLAIN_INFECTION = "infection"
"""The name of the one infection of a scenario that names none."""


_BESIDE_A_WAIT = {
    "rate": "remove one of the two. A rate of 2 is a wait of 0.5 on average",
    "stages": 'remove it, and write a spread as in wait = { distribution = "gamma", mean = 2, sd = 1 }',
}


def state_names(value: Any, context: Context) -> tuple[str, ...]:
    """Read ``disease.states``."""
    names = s.distinct_names(value, MAX_STATES)
    if TO_EXIT in names:
        raise ValueError(f"{TO_EXIT!r} means leaving the population; give the state another name")
    return names


def _state(value: Any, context: Context, for_levels: str, *others: str) -> str:
    """A state. ``for_levels`` is the key that does for levels what this one does for states."""
    for dimension in context.dimensions.declared:
        if value in context.dimensions.levels[dimension] and value not in (*context.states, *others):
            raise ValueError(
                f"needs a state, but {value!r} is a level; "
                f"a transition takes {for_levels}.{dimension} = {value!r}"
            )
    return s.one_of("state", value, (*context.states, *others))


def _states(value: Any, context: Context) -> str | tuple[str, ...]:
    """A state, or a list of different ones."""
    if not isinstance(value, list):
        return _state(value, context, "where")
    return tuple(s.one_of("state", each, context.states) for each in s.distinct_names(value, MAX_STATES))


def _state_list(value: Any, context: Context) -> tuple[str, ...]:
    return listed(_states(value, context))


def listed(states: str | tuple[str, ...]) -> tuple[str, ...]:
    """One state, as a list of one."""
    return (states,) if isinstance(states, str) else states


def by_state(value: Any, context: Context, check: Any, *others: str) -> FrozenDict[Any]:
    """A table from some of the states to values that may vary."""
    valid = *others, *context.states
    return s.by_name("state", value, valid, lambda each: v.varying_or_number(each, context, check))


def _outcome(value: Any, context: Context, *others: str) -> str | FrozenDict[Any]:
    """A state, or the shares of several."""
    if isinstance(value, Mapping) and value:
        return by_state(value, context, s.probability, *others)
    return _state(value, context, "becomes", *others)


def shares(outcome: str | Mapping[str, Any]) -> Mapping[str, Any]:
    """One state, as a share of 1."""
    return {outcome: 1.0} if isinstance(outcome, str) else outcome


def _initial(value: Any, context: Context) -> FrozenDict[tuple[float, ...]]:
    initial = s.by_name(
        "state", value, context.states, lambda each: v.per_group(each, context, s.some_people)
    )
    if context.states[0] in initial:
        raise ValueError(f"everyone not listed starts in {context.states[0]!r}; leave that state out")
    return initial


def _where(value: Any, context: Context) -> Mapping[str, Any]:
    return read_selection(value, context.dimensions.levels)


def _becomes(value: Any, context: Context) -> FrozenDict[str]:
    dimensions = context.dimensions
    axes = dimensions.declared or (GROUP,)
    found = read_selection(value, {name: (*dimensions.levels[name], NEXT) for name in axes})
    for name, each in found.items():
        if not isinstance(each, str):
            raise ValueError(
                f"has several levels of {name}; give one, and each of the others its own transition"
            )
    return FrozenDict({name: str(level(each)) for name, each in found.items()})


def _stages(value: Any) -> int:
    if type(value) is not int or not 1 <= value <= MAX_STAGES:
        raise ValueError(f"must be a whole number from 1 to {MAX_STAGES}; got {shown(value)}")
    return value


def _event_list(value: Any) -> tuple[str, ...]:
    """They are held against the scenario's events later."""
    return s.distinct_names([value] if isinstance(value, str) else value, 1000)


def _notified_moves(value: Any, context: Context) -> FrozenDict[str]:
    if not isinstance(value, Mapping):
        example = f'{{ {context.states[-1]} = "{context.states[0]}" }}'
        raise ValueError(f"must say where partners go from each state, such as {example}; got {shown(value)}")
    return s.by_name("state", value, context.states, lambda each: s.one_of("state", each, context.states))


Weights = Annotated[Mapping[str, Any], v.reading(by_state, s.non_negative)]
Becomes = Annotated[Mapping[str, str], v.reading(_becomes)]
Outcome = Annotated[str | Mapping[str, Any], v.reading(_outcome)]
States = Annotated[tuple[str, ...], v.reading(_state_list)]


class Notify(Section):
    """Partner notification."""

    chance: v.VaryingShare
    to: Annotated[Mapping[str, str], v.reading(_notified_moves)] | None = None
    becomes: Becomes | None = None
    layers: Annotated[tuple[str, ...], PlainValidator(lambda names: s.distinct_names(names, 1000))] | None = (
        None
    )
    look_back: v.Rate | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to is None and self.becomes is None:
            raise ValueError('does nothing to the partners; add to, as in to = { I = "S" }, or becomes')
        return self


class Transition(Section):
    """A change of state, of levels or of both, at a rate per person or after a wait."""

    origin: Annotated[str | tuple[str, ...], v.reading(_states)] | None = Field(None, alias="from")
    to: Annotated[str | Mapping[str, Any], v.reading(_outcome, TO_EXIT)] | None = None
    where: Annotated[Mapping[str, Any], v.reading(_where)] | None = None
    becomes: Becomes | None = None
    wait: Annotated[Any, v.reading(read_wait)] | None = None
    rate: v.VaryingRates | None = None
    stages: Annotated[int, PlainValidator(_stages)] | None = None
    restart_on: Annotated[tuple[str, ...], PlainValidator(_event_list)] | None = None
    underway: v.Flag | None = None
    notify: Notify | None = None

    @property
    def staged(self) -> bool:
        """Whether its wait has hidden stages."""
        return (self.stages or 1) > 1

    def origins(self, states: tuple[str, ...]) -> tuple[str, ...]:
        """The states to which it applies."""
        return states if self.origin is None else listed(self.origin)

    @field_validator("rate", "stages", "restart_on", "underway")
    @classmethod
    def _fits_the_wait(cls, value: Any, info: ValidationInfo) -> Any:
        if "wait" not in info.data:  # it is faulty
            return value
        waits, key = info.data["wait"] is not None, info.field_name
        if key == "rate" and value is None and not waits:
            raise ValueError("is missing; add it, or a wait")
        if value is not None and waits and key in _BESIDE_A_WAIT:
            raise ValueError(f"does not go with wait; {_BESIDE_A_WAIT[key]}")
        if value is not None and not waits and key not in _BESIDE_A_WAIT:
            raise ValueError(
                "belongs to a wait, and this transition has none; give it one in place of its rate"
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to == TO_EXIT and self.becomes:
            raise ValueError("leads to exit, so nobody is left to take the levels of becomes; remove one")
        return self


Transitions = Annotated[Mapping[str, Transition], AfterValidator(FrozenDict)]


class Infection(Section):
    """Who can catch an infection, who can give it, and where it leads."""

    susceptible: Weights
    infectious: Weights = v.default({})
    on_infection: Outcome
    becomes: Becomes | None = None
    imported: v.VaryingRate | None = None


class Disease(Section):
    """The health states and the ways between them."""

    states: Annotated[tuple[str, ...], v.reading(state_names)]
    susceptible: Weights = v.default({})
    infectious: Weights = v.default({})
    on_infection: Outcome | None = None
    becomes: Becomes | None = None
    imported: v.VaryingRate | None = None
    infections: Annotated[Mapping[str, Infection], AfterValidator(FrozenDict)] | None = None
    infected: States | None = None
    inactive: States | None = None
    initial: Annotated[Mapping[str, tuple[float, ...]], v.reading(_initial)] = v.default({})
    transitions: Transitions = v.default({})

    def every_infection(self) -> dict[str, tuple[str, "Infection | Disease"]]:
        """By name: the key of its table, and the table."""
        if self.infections:
            return {name: (f"disease.infections.{name}", each) for name, each in self.infections.items()}
        return {PLAIN_INFECTION: ("disease", self)}
