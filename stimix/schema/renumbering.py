"""A checked scenario with other values of its parameters, without checking all of it again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stimix.schema.document import Document
from stimix.schema.keys import place_of
from stimix.values import scalars
from stimix.values.context import Context, Value
from stimix.values.forms import read_value
from stimix.values.frozen import Checked, FrozenDict, Place, Section, plain


def new_parameters(document: Document, overrides: Mapping[str, Any]) -> dict[str, Value]:
    """The parameters that these keys set, all of which begin with ``parameters.`` and the name of one."""
    context, given = document.context, document.parameters or {}
    written = {name: plain(given[name]) for name in {key.split(".")[1] for key in overrides}}
    for key, value in overrides.items():
        holder, index = place_of({"parameters": written}, key, context.dimensions, create=True)
        holder[index] = plain(value)
    context = replace(context, events=None)
    return {name: read_value(value, context, scalars.real, given=True) for name, value in written.items()}


def renumbered(
    document: Document, parameters: Mapping[str, Value], stale: list[tuple[Place, Checked]]
) -> Document:
    """The document with these parameters, and its ``stale`` constants worked out again."""
    context = replace(document.context, parameters={**document.context.parameters, **parameters})
    found = document.model_copy(
        update={"parameters": FrozenDict({**(document.parameters or {}), **parameters})}
    )
    for place, value in stale:
        found = _with(found, place, _read_again(value, replace(context, events=None)))
    return found.read_against(context)


def _read_again(value: Checked, context: Context) -> Any:
    reader, arguments, *_ = value.checked_by
    return reader(plain(value), context, *arguments)


def _with(holder: Any, place: Place, value: Any) -> Any:
    """A copy of a section or a table, with one value deep inside it replaced."""
    if not place:
        return value
    key = str(place[0])
    if isinstance(holder, Section):
        return holder.model_copy(update={key: _with(getattr(holder, key), place[1:], value)})
    return FrozenDict({**holder, key: _with(holder[key], place[1:], value)})
