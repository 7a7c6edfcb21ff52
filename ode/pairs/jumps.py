"""The pair-formation model as the jumps of singles and pairs, from which noise and extinction follow."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ode.flows import Coupling, Jacobian
from ode.kernel import inverse
from ode.pairs.couples import marks
from ode.pairs.differences import differences
from ode.pairs.equations import PairEquations
from stimix.model.rules import OUTSIDE, Period, Rules
from stimix.plumbing.arrays import Floats, Ints, ratio

MAX_CELLS = 100
"""There are about as many jumps as cells², and each has a derivative by every cell."""


class PairJumps(PairEquations):
    """`Flows` for one monogamous layer, over the same compartments as `PairEquations`.

    The flows are: those of `alone`, for a single and with a partner of each cell; joint moves; parting;
    and pairing, with each outcome of the first act. A flow's rate is a factor times the compartment
    from which it takes people. For entry and pairing the factor is the whole rate.
    """

    def __init__(self, rules: Rules, period: Period) -> None:
        super().__init__(rules, period)
        (self._couples,), cells = self.layers, self.space.cells
        self._place = np.where(self.kind < 0, -1, cells + self.kind)  # OUTSIDE stands for a single's partner
        self._place[:cells, OUTSIDE] = self._place[OUTSIDE, :cells] = np.arange(cells)
        origin, partner = np.maximum(self.alone.origin, OUTSIDE), np.arange(OUTSIDE, cells)
        self._flow, columns = np.nonzero((origin[:, None] >= 0) | (partner == OUTSIDE))
        self._partner, joint = partner[columns], self._couples.moves
        one, other = np.append(origin[self._flow], joint.one), np.append(self._partner, joint.other)
        pairing = np.full(len(self._couples.acts.moves.one) + self.kinds, -1)
        self._home = np.concatenate([self._place[one, other], cells + np.arange(self.kinds), pairing])
        self._heads = np.where((one == other) & (one >= 0), 2.0, 1.0)

    def _at(self, one: Ints, other: Ints | int = OUTSIDE) -> sparse.csr_array:
        return marks(self._place[one, other], self.size)

    @cached_property
    def stoichiometry(self) -> sparse.csr_array:
        joint, acts, (a, b) = self._couples.moves, self._couples.acts.moves, self.sides
        arriving = [
            self._at(self.alone.target[self._flow], self._partner),
            self._at(joint.one_to, joint.other_to),
            self._at(a) + self._at(b),
            self._at(acts.one_to, acts.other_to) - self._at(acts.one) - self._at(acts.other),
            self._at(a, b) - self._at(a) - self._at(b),
        ]
        return sparse.hstack(arriving, format="csr") - marks(self._home, self.size)

    @cached_property
    def events(self) -> sparse.csr_array:
        couples, own = self._couples, self.alone.events
        joint, acts = couples.events @ couples.effects, len(couples.acts.moves.one)
        none = sparse.csr_array((own.shape[0], self.kinds))
        notices = joint[:, acts:] + own[:, couples.notices.move]
        return sparse.hstack(
            [own[:, self._flow], joint[:, :acts], notices, none, joint[:, :acts], none], format="csr"
        )

    def _factors(self, time: float, totals: Floats) -> Floats:
        """From the people and then the singles, by cell."""
        couples, space, (a, b) = self._couples, self.space, self.sides
        people, singles = totals.reshape(2, -1)
        values, per_person = self.values(time, people), self.alone.per_person(time, people)
        own = np.where(
            self._partner == OUTSIDE,
            per_person[self._flow],
            self.unnoticed(couples, values, per_person)[self._flow],
        )
        joint = couples.weights(values)[1]
        sizes = space.active_sizes(singles)
        mixing = couples.meetings(values, sizes)[0]
        shares = singles * self._active * inverse(sizes).repeat(space.stages)
        meeting = mixing[a // space.stages, b // space.stages] * shares[a] * shares[b]
        kind = self.kind[couples.acts.moves.one, couples.acts.moves.other]
        infecting = couples.acts.weights(values) * meeting[kind] * couples.layer.first_act
        harmless = np.where(a == b, meeting / 2, meeting) - np.bincount(kind, infecting, self.kinds)
        return np.concatenate(
            [np.append(own, joint) * self._heads, couples.ending[a, b], infecting, harmless]
        )

    @cached_property
    def _totals(self) -> sparse.csr_array:
        return sparse.vstack([self.people, sparse.eye_array(self.space.cells, self.size)], format="csr")

    def rates(self, time: float, x: Floats) -> Floats:
        return self._factors(time, self._totals @ np.maximum(x, 0.0)) * np.append(x, 1.0)[self._home]

    def jacobian(self, time: float, x: Floats) -> Jacobian:
        totals = self._totals @ np.maximum(x, 0.0)
        direct = sparse.diags_array(self._factors(time, totals)) @ marks(self._home, self.size).T
        through = sparse.diags_array(np.append(x, 1.0)[self._home], format="csr")
        factors = differences(lambda each: self._factors(time, each), totals)
        return Jacobian(direct.tocsr(), [Coupling(through, factors, self._totals)])

    def together(self, time: float, x: Floats) -> sparse.csr_array | None:
        """Two people who meet in another layer are each single or paired like anyone of their cell."""
        people, own = self.people @ x, len(self._flow)
        if (both := self.alone.together(time, people)) is None:
            return None
        shares = ratio(self._heads[:own] * x[self._home[:own]], people[self.alone.origin[self._flow]])
        split = sparse.csr_array(
            (shares, (np.arange(own), self._flow)), shape=(len(self._home), both.shape[0])
        )
        return (split @ both @ split.T).tocsr()
