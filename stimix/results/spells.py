"""How long clocks ran, for the audit of waits."""

import math

import numpy as np
from numpy.typing import NDArray

SPELL = np.dtype(
    [
        ("began", "f8"),
        ("aged", "f8"),  # by then, if it was underway. NaN if nobody knows
        ("ended", "f8"),
        ("clock", "i4"),
        ("group", "i4"),  # when it began
        ("happened", "?"),  # whether it ended in its transition
        ("ran_out", "?"),  # it may have, and a subclass have prevented that
    ],
    align=True,
)
"""One clock, from when it was set until it ran out, was dropped or was restarted, or the run ended."""

MOST_SPELLS = 4096
"""Of one wait, that a run keeps."""

_GOLDEN = (math.sqrt(5) - 1) / 2


class Spells:
    """A run's spells, or of too many a sample that is blind to how they ended."""

    def __init__(self) -> None:
        self.rows = np.zeros(0, SPELL)
        self._marks = np.zeros(0)
        self._seen = 0

    def add(self, rows: NDArray[np.void]) -> None:
        """Each gets a mark from a sequence with no period, and those with the lowest marks stay."""
        marks = np.append(self._marks, (self._seen + np.arange(len(rows))) * _GOLDEN % 1)
        self._seen += len(rows)
        rows, kept = np.concatenate([self.rows, rows]), np.ones(len(marks), bool)
        for clock in np.flatnonzero(np.bincount(rows["clock"]) > MOST_SPELLS):
            own = rows["clock"] == clock
            kept[own] = marks[own] < np.partition(marks[own], MOST_SPELLS)[MOST_SPELLS]
        self.rows, self._marks = rows[kept], marks[kept]
