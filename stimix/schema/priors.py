"""``[priors]``: what is believed of some keys before the data are seen."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from stimix.basics.calendar import is_date
from stimix.values import scalars as s
from stimix.values.context import Context
from stimix.values.distributions import check_keys, known_distribution, two_ends
from stimix.values.frozen import FrozenDict, Section, plain, thawed
from stimix.values.kinds import moment, reading


def _number_or_date(value: Any, context: Context) -> float:
    return moment(value, context) if is_date(plain(value)) else s.real(value)


def _interval(value: Any, context: Context) -> tuple[float, float]:
    return two_ends(value, lambda each: _number_or_date(each, context))


_Real = Annotated[float, reading(_number_or_date)] | None
_Positive = Annotated[float, PlainValidator(s.positive)] | None


class Prior(Section):
    """A distribution whose keys are plain numbers, or dates for a parameter that is a time."""

    distribution: Annotated[str, PlainValidator(known_distribution)]
    low: _Real = None
    high: _Real = None
    mean: _Real = None
    sd: _Positive = None
    a: _Positive = None
    b: _Positive = None
    shape: _Positive = None
    scale: _Positive = None
    interval: Annotated[tuple[float, float], reading(_interval)] | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        check_keys(thawed(self))
        return self


def by_dotted_key(priors: Any) -> Any:
    """Read ``a.b = { distribution = ... }``, which TOML turns into nested tables, as ``"a.b"``."""
    if not isinstance(priors, Mapping):
        return priors
    flat: dict[str, Any] = {}
    for key, value in priors.items():
        if isinstance(value, Mapping) and value and all(isinstance(x, Mapping) for x in value.values()):
            entries = {f"{key}.{rest}": prior for rest, prior in by_dotted_key(value).items()}
        else:
            entries = {key: value}
        if twice := entries.keys() & flat.keys():
            raise ValueError(f"has two priors for {twice.pop()}; remove one")
        flat |= entries
    return flat


Priors = Annotated[Mapping[str, Prior], BeforeValidator(by_dotted_key), AfterValidator(FrozenDict)]
