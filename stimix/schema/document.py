"""A whole scenario file, checked."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr

from stimix.plumbing.limits import MAX_CHANGES, MAX_LAYERS
from stimix.schema import sections as s
from stimix.schema.data import DataSet
from stimix.schema.disease import Disease, Transition
from stimix.schema.groups import Groups, Levels, read_dimensions
from stimix.schema.priors import Priors
from stimix.values.context import Context, Value
from stimix.values.frozen import FrozenDict, Section
from stimix.values.kinds import Text, default

FORMAT = 1


def _format(value: Any) -> int:
    if value is True or value != FORMAT:
        raise ValueError(f"this stimix reads format {FORMAT}, not {value!r}; upgrade it, or fix the number")
    return FORMAT


_Named = Annotated[Mapping[str, Value], PlainValidator(FrozenDict)]  # `validate` has read them


class Document(Section):
    """Its keys stand in the order in which a file is written."""

    format: Annotated[int, PlainValidator(_format)] = FORMAT
    title: Text = "Untitled scenario"
    time: s.Time
    dimensions: Annotated[Levels, PlainValidator(read_dimensions)] | None = None
    parameters: _Named | None = None
    groups: Groups
    disease: Disease
    demography: s.Demography = default({})
    turnover: s.Turnover = default({})
    partnerships: Annotated[
        Mapping[str, s.Partnerships], Field(max_length=MAX_LAYERS), AfterValidator(FrozenDict)
    ] = default({})
    changes: Annotated[tuple[s.Change, ...], Field(max_length=MAX_CHANGES)] = ()
    strategies: s.Strategies | None = None
    outputs: _Named | None = None
    priors: Priors | None = None
    data: Annotated[Mapping[str, DataSet], PlainValidator(FrozenDict)] | None = None  # read by `validate`
    burn_in: s.BurnIn | None = None

    _context: Context = PrivateAttr()

    @property
    def context(self) -> Context:
        """What its values were read against, with the outputs and the names of the events."""
        return self._context

    def read_against(self, context: Context) -> Self:
        """Give a new document its context."""
        self._context = context
        return self

    def every_transition(self) -> dict[str, tuple[str, Transition]]:
        """By name: the key of its table, and the table."""
        tables = {"disease": self.disease.transitions, "demography": self.demography.transitions or {}}
        return {
            name: (f"{table}.transitions.{name}", each)
            for table, transitions in tables.items()
            for name, each in transitions.items()
        }

    def every_becomes(self) -> Iterator[tuple[str, Mapping[str, str], Mapping[str, Any] | None]]:
        """Each key that sets levels, with those. A transition's comes with its ``where``, if only {}."""
        for key, infection in self.disease.every_infection().values():
            if infection.becomes:
                yield f"{key}.becomes", infection.becomes, None
        for key, transition in self.every_transition().values():
            if transition.becomes:
                yield f"{key}.becomes", transition.becomes, transition.where or {}
            if transition.notify and transition.notify.becomes:
                yield f"{key}.notify.becomes", transition.notify.becomes, None

    def stages(self) -> dict[str, int]:
        """How many each state has."""
        found = dict.fromkeys(self.disease.states, 1)
        for _, transition in self.every_transition().values():
            if transition.staged:
                found |= dict.fromkeys(transition.origins(self.disease.states), transition.stages or 1)
        return found
