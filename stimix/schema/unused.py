"""Parameters that nothing reads."""

from collections.abc import Iterable, Iterator

from stimix.errors import Problem
from stimix.schema.document import Document
from stimix.values.context import Value
from stimix.values.frozen import checked_values


def unused_parameters(document: Document, versions: Iterable[Document]) -> Iterator[Problem]:
    """Those that no value reads, directly or through another parameter, before or after any change."""
    if not document.parameters:
        return
    used = set[str]()
    for version in (document, *versions):
        for place, value in checked_values(version):
            if place[0] != "parameters":
                used |= version.context.behind(value.reads if not isinstance(value, Value) else value.names)
    for name in document.parameters:
        if name not in used:
            yield Problem(f"parameters.{name}", "is used by nothing; use it in a formula, or remove it")
