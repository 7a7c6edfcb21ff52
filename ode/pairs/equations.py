"""The ODE of people n by cell, and in each lasting layer of P_ab, the partners in b of the people in a.

    n′ = Qᵀ n + entry
    P′ = Qᵀ P + P Q − ending ∘ P + new partnerships + what befalls two partners together

Q holds every rate per person from cell to cell. In the second line it has what a person's *other* partners
bring, as they do to anyone in that cell: that is the pair closure. In a monogamous layer the paired have no
other partner, so with that layer alone nothing is closed, and this is the pair-formation model. Where a
dimension counts partners, Q has the changes of level too, and `Layer.beside` says how many others there are.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from ode.flows import Jacobian, Linearised, no_phi_solution
from ode.instantaneous import InstantaneousFlows
from ode.pairs import kernel
from ode.pairs.couples import Couples, marks
from ode.pairs.differences import differences
from ode.pairs.invasion import linearised
from ode.pairs.ways import Ways
from stimix.errors import bad_key
from stimix.mixing.base import FALLBACK
from stimix.model import pairing
from stimix.model.capabilities import Reader, why_not
from stimix.model.counting import without_loose_ends
from stimix.model.rules import OUTSIDE, Period, Rules
from stimix.model.values import update
from stimix.plumbing.arrays import Bools, Floats, Ints

MAX_PAIRS = 2_000_000
"""The most kinds of pair, over all layers. The solver needs about 500 bytes for each."""

_MOST_DIFFERENCES = 600  # compartments
_FEW = 100  # compartments, up to which a dense matrix is quicker
_ONE = np.ones(1)


class PairEquations:
    """`Flows` over people by cell, and then for each lasting layer over the pairs of cells a ≤ b.

    If a monogamous layer is the only one that lasts, the first compartments hold just its singles.
    The flows are those of `alone`, each layer's `Ways`, and the net change of each kind of pair. They are
    no jumps of a random process, for which see `PairJumps`.
    """

    def __init__(self, rules: Rules, period: Period) -> None:
        self.period, self.space, cells = period, rules.space, rules.space.cells
        self.lasting = rules.lasting
        self.kinds = cells * (cells + 1) // 2
        if (pairs := self.kinds * len(self.lasting)) > MAX_PAIRS:
            at_once = "take all acts at once (acts_at_once), " * (not why_not(Reader.AT_ONCE, rules))
            raise bad_key(
                f"partnerships.{period.layers[self.lasting[0]].name}.duration",
                f"groups × states is {cells:,}, so the ODE would follow {pairs:,} kinds of pair, and the "
                f"limit is {MAX_PAIRS:,}. Merge groups or states, {at_once}or run the agents alone",
            )
        others = [index for index in range(len(period.layers)) if index not in self.lasting]
        self.alone = InstantaneousFlows(rules, period, others)
        self.layers = [Couples(period, index, rules) for index in self.lasting]
        self._ways = [Ways(each) for each in self.layers]
        self._seen = {end: [ways.seen_from(end.layer) for ways in self._ways] for end in self.layers}
        self.singles_apart = len(self.layers) == 1 and self.layers[0].layer.monogamous
        self.size = cells + pairs
        self.sides = a, b = np.triu_indices(cells)
        self.kind = np.full((cells + 1, cells + 1), -1)
        """Of pair, by two cells. It is −1 if one of them is OUTSIDE."""

        self.kind[a, b] = self.kind[b, a] = np.arange(self.kinds)
        self._cells, self._active = cells, self.space.by_cell(self.space.active).astype(float)
        self._origin = np.maximum(self.alone.origin, -1)
        self._exits = np.flatnonzero(self.alone.target == OUTSIDE)

    @cached_property
    def people(self) -> sparse.csr_array:
        cells = self.space.cells
        if not self.singles_apart:
            return sparse.eye_array(cells, self.size, format="csr")
        paired = marks(self.sides[0], cells) + marks(self.sides[1], cells)
        return sparse.hstack([sparse.eye_array(cells, format="csr"), paired], format="csr")

    @cached_property
    def stoichiometry(self) -> sparse.csr_array:
        cells = self.space.cells
        effects = (marks(each.target, cells) - marks(each.origin, cells) for each in self._ways)
        of_people = sparse.hstack([self.alone.stoichiometry, *effects], format="csr")
        of_pairs = sparse.eye_array(self.size - cells, format="csr")
        return sparse.block_array([[of_people, -self.people[:, cells:]], [None, of_pairs]], format="csr")

    @cached_property
    def events(self) -> sparse.csr_array:
        of_pairs = sparse.csr_array((self.alone.events.shape[0], self.size - self.space.cells))
        return sparse.hstack(
            [self.alone.events, *(each.events for each in self._ways), of_pairs], format="csr"
        )

    def start(self, people: Floats, partners: Mapping[int, Floats] | None = None) -> Floats:
        people, layers, found = np.array(people, dtype=float), self.period.layers, dict(partners or {})
        if lacking := [index for index in self.lasting if index not in found]:
            by_group = pairing.equilibria(self.period, people, self.values(self.period.start, people))
            for index in lacking:
                counted = bool(layers[index].counted_by)
                found[index] = pairing.by_cell(self.space, by_group[index].partners, people, of_all=counted)
        people, found = without_loose_ends(layers, people, found)
        a, b = self.sides
        parts = [people, *(found[index][a, b] * np.where(a == b, 0.5, 1.0) for index in self.lasting)]
        if self.singles_apart:
            parts[0] = np.maximum(parts[0] - self.people[:, self.space.cells :] @ parts[1], 0.0)
        return np.concatenate(parts)

    def partners(self, x: Floats) -> list[Floats]:
        """P, by lasting layer."""
        return [kernel.unpacked(pairs, self._cells) for pairs in x[self._cells :].reshape(-1, self.kinds)]

    def values(self, time: float, people: Floats) -> Floats:
        """Every slot. One that is out of its range is left for `check` to report."""
        values = self.period.values
        if not values.vary:
            return values.start
        found = values.start.copy()
        update(values.code, values.tallies, float(time), np.maximum(people, 0.0), found)
        return found

    def state(self, x: Floats) -> tuple[Floats, list[Floats], list[Floats]]:
        """People by cell; and by lasting layer, P and the people by cell who can form a partnership."""
        first, partners = x[: self._cells], self.partners(x)
        if self.singles_apart:
            return first + partners[0].sum(axis=1), partners, [first * self._active]
        available = [
            each.layer.free(first, pairs.sum(axis=1)) * self._active
            for each, pairs in zip(self.layers, partners, strict=True)
        ]
        return first, partners, available

    def rates(self, time: float, x: Floats) -> Floats:
        people, partners, available = self.state(x)
        values, per_person = self.values(time, people), self.alone.per_person(time, people)
        effects, halves = [], []
        for ways, pairs, free in zip(self._ways, partners, available, strict=True):
            each, effect = ways.couples, np.zeros((2, len(ways.couples.origin)))
            sizes = np.maximum(free.reshape(-1, self.space.stages).sum(axis=1), 0.0)
            mixing, rules = each.meetings(values, sizes)[0], (each.layer.parted, each.ending, each.table)
            halves.append(kernel.as_couples(pairs, mixing, free, sizes, *rules, each.weights(values), effect))
            leaving = self.unnoticed(each, values, per_person)[self._exits]
            exits = np.bincount(self.alone.origin[self._exits], leaving, self._cells).astype(float)
            effects.append(ways.rates(effect, pairs, free, mixing, exits))
        for each, pairs, half in zip(self.layers, partners, halves, strict=True):
            for part in self._ends(each, values, people, per_person, effects):
                kernel.move_ends(half, pairs, *part)
        alone = per_person * np.concatenate((people, _ONE))[self._origin]
        if not self.singles_apart:  # as the last of a cell fade out of the hazards, so must the effects
            effects = [
                kernel.hazards(effect, each.origin, people) * people[each.origin]
                for each, effect in zip(self._ways, effects, strict=True)
            ]
        return np.concatenate([alone, *effects, *map(kernel.packed, halves)])

    def slope(self, time: float, x: Floats) -> Floats:
        """dx/dt, then the rates of events."""
        return np.asarray(self._changes @ self.rates(time, x))

    @cached_property
    def _changes(self) -> sparse.csr_array | Floats:
        both = sparse.vstack([self.stoichiometry, self.events], format="csr")
        return both.toarray() if self.size <= _FEW else both

    def _ends(
        self, couples: Couples, values: Floats, people: Floats, per_person: Floats, effects: list[Floats]
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Q for one end of a partnership in a layer, in parts: origins, targets and rates per person."""
        yield self.alone.origin, self.alone.target, self.unnoticed(couples, values, per_person)
        for ways, effect, seen in zip(self._ways, effects, self._seen[couples], strict=True):
            if seen.any():
                yield ways.origin, ways.target, kernel.hazards(effect, ways.origin, people) * seen

    def unnoticed(self, couples: Couples, values: Floats, per_person: Floats) -> Floats:
        """The part of `alone`'s rates per person in which a partner in this layer is not notified."""
        if not len(couples.notices.move):
            return per_person
        found, slots = per_person.copy(), couples.notices.chance_slot
        found[: len(slots)] *= 1 - values[slots]
        return found

    def jacobian(self, time: float, x: Floats) -> Jacobian:
        """Beyond a few hundred compartments it holds the rates per person fixed, as a stiff solver may."""
        if self.size <= _MOST_DIFFERENCES:
            # Singles that are people less their partners may be very few, and a step must be fewer still.
            hidden = not self.singles_apart and any(each.layer.monogamous for each in self.layers)
            found = differences(lambda y: self.rates(time, y), x, 1e-9 if hidden else 1e-5)
            return Jacobian(sparse.csr_array(found), [])
        cells, people = self.space.cells, self.people @ np.maximum(x, 0.0)
        values, per_person = self.values(time, people), self.alone.per_person(time, people)
        bounds = np.cumsum([len(per_person), *(len(each.origin) for each in self._ways)])
        now = np.split(self.rates(time, x), bounds)[1:-1]
        pack, identity = marks(self.kind[:cells, :cells].ravel(), self.kinds), sparse.eye_array(cells)
        effects, changes = [], []
        for place, each in enumerate(self.layers):
            own = sparse.eye_array(self.kinds, self.size, k=cells + place * self.kinds, format="csr")
            unpack = (sparse.diags_array(1 + np.eye(cells).ravel()) @ pack.T @ own).tocsr()
            one, other, one_to, other_to = each.moves
            joint = sparse.diags_array(each.weights(values)[1]) @ unpack[one * cells + other]
            moving = sparse.csr_array((cells, cells))
            for origin, target, rate in self._ends(each, values, people, per_person, now):
                leaving = marks(origin, cells)
                moving += (marks(target, cells) - leaving) @ sparse.diags_array(rate) @ leaving.T
            jumps = marks(self.kind[one_to, other_to], self.kinds) - marks(self.kind[one, other], self.kinds)
            effects.append(each.effects @ joint)
            if each.layer.counted_by:
                parting = marks(np.arange(cells).repeat(cells), cells) @ sparse.diags_array(
                    each.ending.ravel()
                )
                effects += [parting @ unpack, sparse.csr_array((len(each.origin) + cells, self.size))]
            half = sparse.kron(moving, identity, format="csr") - sparse.diags_array(each.ending.ravel() / 2)
            changes.append(pack @ half @ unpack + jumps @ joint)
        alone = self.alone.jacobian(time, people).direct @ self.people
        return Jacobian(sparse.vstack([alone, *effects, *changes], format="csr"), [])

    def together(self, time: float, x: Floats) -> sparse.csr_array | None:
        raise NotImplementedError("these flows are net changes; noise needs those of PairJumps")

    def linearised(self, time: float, x: Floats, carrying: Bools, infections: Ints) -> Linearised:
        people, partners, _ = self.state(x)
        return linearised(self.period, self.values(time, people), people, partners, carrying, infections)

    def check(self, time: float, x: Floats) -> None:
        people, _, available = self.state(x)
        self.alone.check(time, people)
        values = self.values(time, people)
        for each, free in zip(self.layers, available, strict=True):
            layer, sizes = each.layer, np.maximum(self.space.active_sizes(free), 0.0)
            if each.meetings(values, sizes)[1] == FALLBACK:
                fault = layer.framework.fault(layer.start, each.meetings.mixer, sizes)
                raise no_phi_solution(layer.start.key, "among singles, " * layer.monogamous + fault, time)
