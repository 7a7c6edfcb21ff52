"""What a dimension that counts partners asks of the other keys."""

from collections.abc import Iterator

import numpy as np

from stimix.basics.dimensions import NO_SUCH_GROUP
from stimix.errors import Problem, unknown
from stimix.schema.document import Document


def counting_clashes(document: Document) -> Iterator[Problem]:
    """All of them. Turnover between groups of different counts is found when it is lowered."""
    dimensions = document.context.dimensions
    for name, layers in dimensions.counting.items():
        for layer in layers:
            yield from _of_a_layer(document, name, layer)
        own = {layer: each for layer, each in document.partnerships.items() if layer in layers}
        if len(open_ones := [layer for layer, each in own.items() if each.activity is None]) > 1:
            yield Problem(
                f"partnerships.{open_ones[1]}.activity",
                f"is missing, and the table of {name} does not say how its partners divide between "
                f"{' and '.join(open_ones)}; give all but one of them an activity",
            )
        stranded = (dimensions.steps[name][1] == NO_SUCH_GROUP) & (dimensions.level_of[name] > 0)
        for group in np.flatnonzero(stranded)[:1]:
            yield Problem(
                "groups.without",
                f"drops the group that those of {dimensions.groups[group]!r} join when they lose a partner; "
                f"drop only the highest levels of {name}",
            )
        by_partners = f"only forming and ending a partnership change the level of {name}"
        if document.turnover.along == name:
            yield Problem("turnover.along", f"cannot be that, as {by_partners}; name another dimension")
        for key, becomes, _ in document.every_becomes():
            if name in becomes:
                yield Problem(key, f"cannot set {name}, as {by_partners}; remove it")


def _of_a_layer(document: Document, name: str, layer: str) -> Iterator[Problem]:
    key, first = f"dimensions.{name}", document.context.dimensions.counted_by(layer)
    if (table := document.partnerships.get(layer)) is None:
        yield Problem(key, f"counts the partners in an {unknown('layer', layer, document.partnerships)}")
    elif first != name:
        yield Problem(key, f"counts the partners in {layer!r}, as {first} does; keep one of the two")
    elif table.duration is None:
        yield Problem(key, f"counts the partners in {layer!r}, which do not last; give that layer a duration")
    else:
        cures = {
            "concurrent": "most says how many one may have",
            "current_partners": "groups.size is the table",
        }
        for option, cure in cures.items():
            if getattr(table, option) is not None:
                yield Problem(
                    f"partnerships.{layer}.{option}",
                    f"does not go with the dimension {name}; remove it: {cure}",
                )
