"""Labels that stand for several levels of a dimension: bands, sums and ``all``."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from stimix.errors import ScenarioError, listing
from stimix.tables.cells import is_number
from stimix.tables.labels import Names, is_total, meaning, without_age_words, year_in

_SEXES = ({"f", "female", "females", "woman", "women"}, {"m", "male", "males", "man", "men"})


def same_sex(label: str) -> set[str]:
    """The usual words for the sex that a label names, if it names one."""
    return next((words for words in _SEXES if meaning(label) in words), set())


def span(label: str) -> tuple[float, float] | None:
    """The first and last whole number of a band, or None if the label is no band.

    >>> span("15-19"), span("50+"), span("<5"), span("17"), span("high")
    ((15, 19), (50, inf), (0, 4), (17, 17), None)
    """
    text = without_age_words(meaning(label))
    if match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9})|(\+))?", text):
        return int(match[1]), math.inf if match[3] else int(match[2] or match[1])
    if match := re.fullmatch(r"(?:<|under|less than|lt) ?(\d{1,9})", text):
        return 0, int(match[1]) - 1
    return None


class Levels(Names):
    """The levels of one dimension, or the groups' names, to look labels up in.

    >>> ages = Levels("age", ["15-17", "18-19", "20-49", "50+"])
    >>> ages.covered("15 to 19"), ages.covered("15-17 + 50+"), len(ages.covered("all"))
    (('15-17', '18-19'), ('15-17', '50+'), 4)
    """

    def __init__(self, dimension: str, levels: Sequence[str]) -> None:
        super().__init__(levels, dimension)
        self._spans = {level: band for level in levels if (band := span(level))}
        # Bands such as 15-20 and 20-25 leave out their last number, and so do the labels for them.
        edges = sorted(self._spans.values())
        self._open = any(a < b == c for (a, b), (c, _) in pairwise(edges))
        self.banded = any(first < last for first, last in edges)

    def find(self, label: str) -> str | None:
        """The one level that a label stands for, if any. A sex may go by any of its usual words."""
        found = super().find(label)
        if found is None and self.what == "sex":
            alike = [level for level in self.names if meaning(level) in same_sex(label)]
            return alike[0] if len(alike) == 1 else None
        return found

    def is_total(self, label: str) -> bool:
        """Whether a label is no level, but stands for them all. The sexes have words of their own."""
        both_sexes = self.what == "sex" and meaning(label) in ("t", "persons")
        return self.find(label) is None and (both_sexes or is_total(label))

    def heads(self, heading: str) -> bool:
        """Whether a column with this heading is for some of the levels."""
        if self.find(heading):
            return True
        number = is_number(heading) and not (self.banded and not year_in(heading))
        return self.fits(heading) and not number and not self.is_total(heading)

    def edges(self, label: str) -> tuple[float, float]:
        """Where a band starts, and where the next would."""
        first, last = span(label) or (math.nan, math.nan)
        return first, last + (first == last or not self._open)

    def around(self, label: str) -> str:
        """The level that a narrower band lies within. Empty if there is none."""
        start, end = self.edges(label)
        spans = {level: self.edges(level) for level in self._spans if self.find(label) is None}
        return next(
            (n for n, (a, b) in spans.items() if a <= start < end <= b and (a, b) != (start, end)), ""
        )

    def covered(self, label: str, *, exactly: bool = True) -> tuple[str, ...]:
        """The levels that a label stands for: one, a band of several, a sum such as ``a + b``, or all.

        Empty if it stands for none, and `complaint` then says why. A band that cuts through a level is
        an error. So, ``exactly``, is one that reaches beyond the levels, as its data count other people.
        """
        if (level := self.find(label)) is not None:
            return (level,)
        if self.is_total(label) or (meaning(label) == "both" and len(self.names) == 2):
            return self.names
        if span(label):
            return self._inside(label, exactly)
        parts = self._parts(label)
        each = [self.covered(part, exactly=exactly) for part in parts] if len(parts) > 1 else [()]
        return tuple(dict.fromkeys(level for levels in each for level in levels)) if all(each) else ()

    def _parts(self, label: str) -> list[str]:
        """The terms of a sum. A plus in a name, as in ``50+`` or ``HIV+ men``, splits nothing."""
        pieces, parts = label.split("+"), []
        while pieces:
            joined = ("+".join(pieces[:count]).strip() for count in range(min(len(pieces), 4), 0, -1))
            part = next((text for text in joined if self.find(text) or span(text)), pieces[0].strip())
            parts.append(part)
            del pieces[: part.count("+") + 1]
        return parts

    def called(self, label: str) -> str:
        """A label in the scenario's own spelling."""
        pooled = self.find(label) is None and not self.is_total(label) and span(label) is None
        return " + ".join(self.covered(label, exactly=False)) if pooled else self.find(label) or str(label)

    def fits(self, label: str) -> bool:
        """Whether a label is about these levels, even as a band that cuts through one."""
        try:
            return bool(self.covered(label, exactly=False))
        except ScenarioError:
            return True

    def _inside(self, label: str, exactly: bool) -> tuple[str, ...]:
        start, end = self.edges(label)
        spans = {level: self.edges(level) for level in self._spans}
        inside = {level: (a, b) for level, (a, b) in spans.items() if a < end and start < b}
        for level, (a, b) in inside.items():
            if a < start or end < b:
                raise ScenarioError(
                    f"{label!r} covers only part of the {self.what} {level!r}; "
                    f"use bands that end where these do: {listing(self.names)}"
                )
        ends = [start, *(edge for each in sorted(set(inside.values())) for edge in each), end]
        if exactly and inside and ends[::2] != ends[1::2]:
            raise ScenarioError(
                f"{label!r} covers more than the scenario's {listing(inside)}; "
                f"to compare it with those all the same, label it {' + '.join(inside)!r}"
            )
        return tuple(inside)

    def complaint(self, label: str) -> str:
        """Why a label stands for no level."""
        unknown = (part for part in self._parts(label) if part and not self.fits(part))
        return super().complaint(next(unknown, label))
