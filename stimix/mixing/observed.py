"""Mixing as a survey reported it, made reciprocal."""

import warnings

import numpy as np

from stimix.errors import StimixWarning
from stimix.mixing.base import Mixer, Start
from stimix.mixing.scaling import Scaled
from stimix.plumbing.arrays import Floats, ratio
from stimix.values.kinds import Flag, RateMatrix

# The transposed matrix is clearly the better one if it at least halves a gap that matters.
_GAP_THAT_MATTERS = 0.05


def reciprocity_gap(reported: Floats) -> float:
    """Σ |C_ij − C_ji| / Σ (C_ij + C_ji) over pairs of different groups: 0 if they agree, at most 1."""
    between = reported - np.diag(reported.diagonal())
    return float(ratio(np.abs(between - between.T).sum(), 2 * between.sum()))


class Observed(Scaled):
    """``kind = "observed"``. Row i of ``matrix`` is the partners that one person of group i reports."""

    matrix: RateMatrix
    transpose: Flag | None = None

    def _per_person(self) -> Floats:
        return np.array(self.matrix).T if self.transpose else np.array(self.matrix)

    def reported(self, start: Start) -> Floats:
        """C_ij = T_i m_ij: the partnerships with j that all of group i report, at the starting sizes."""
        return start.sizes[:, None] * self._per_person()

    def weights(self, start: Start) -> Floats:
        reported = self.reported(start)
        return (reported + reported.T) / 2

    def default_activity(self, start: Start) -> Floats:
        balanced = ratio(self.weights(start).sum(axis=1), start.sizes)
        return np.where(start.sizes > 0, balanced, self._per_person().sum(axis=1))

    def check(self, start: Start, mixer: Mixer) -> None:
        super().check(start, mixer)
        if self.transpose is not None:
            return
        gap = reciprocity_gap(self.reported(start))
        turned = reciprocity_gap(start.sizes[:, None] * self._per_person().T)
        if gap > max(_GAP_THAT_MATTERS, 2 * turned):
            warnings.warn(
                f"{start.key}.matrix: given the group sizes, the reports are {gap:.0%} from reciprocal, but "
                f"only {turned:.0%} if respondents are in the columns. If they are, set transpose = true "
                f"in {start.key}; if they are in the rows, set transpose = false",
                StimixWarning,
                stacklevel=2,
            )
            # Copies of the scenario are built from its keys: record the reading, so that they stay quiet.
            self.__dict__["transpose"] = False
