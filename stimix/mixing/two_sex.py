"""Two-sex mixing, in which the sexes' wishes meet at a weighted geometric mean."""

import numpy as np

from stimix.errors import bad_key
from stimix.mixing.base import Start
from stimix.mixing.closed import Form
from stimix.mixing.stages import InStages, Strata
from stimix.values.kinds import Probability


class TwoSex(InStages):
    """``kind = "two-sex"``: group i wants w_ij = a_i (ε [same level] + (1 − ε) a_j / Σ_other sex a)."""

    assortativity: Probability = 0
    compromise: Probability = 0.5

    def form(self, start: Start) -> Form:
        if start.sexes is None or len(set(start.sexes)) != 2:
            raise bad_key("groups.sex", 'two-sex mixing needs exactly two sexes, such as sex = ["f", "m"]')
        second, n = np.array(start.sexes) != start.sexes[0], len(start.names)
        side = second.astype(np.int64)
        if self.assortativity == 0:
            return Strata(side, [], n).form([], self.compromise)
        if 2 * second.sum() != n:
            raise bad_key(
                f"{start.key}.assortativity",
                "pairs up the levels of the two sexes; give both as many groups, or make it 0",
            )
        level = np.where(second, second.cumsum(), (~second).cumsum()) - 1
        return Strata(side, [level], n).form([np.full(n, self.assortativity)], self.compromise)
