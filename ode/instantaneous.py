"""The flows of a model whose partnerships take no time."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ode import kernel
from ode.flows import Coupling, Jacobian, Linearised, no_phi_solution
from ode.kernel import inverse
from ode.routes import routes_of
from ode.tables import tables_of
from stimix.formulas.program import UNLESS_EMPTY
from stimix.mixing.base import FAILED, FALLBACK
from stimix.model.acts import chance
from stimix.model.rules import EVERYONE, Period, Rules
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio

__all__ = ["InstantaneousFlows", "inverse"]

_NUDGE = 1e-7  # relative, in the differences of M and of formulas


class InstantaneousFlows:
    """`Flows` over people by cell: the period's moves row by row, then infections by exposure and outcome.

    ``layers`` are the indices of those that count. A lasting one counts as if its acts all happened at once.
    """

    def __init__(self, rules: Rules, period: Period, layers: Sequence[int] | None = None) -> None:
        self.period, self.space = period, rules.space
        self.layers = period.layers if layers is None else tuple(period.layers[index] for index in layers)
        self._routes = routes_of(rules, period)
        self.tables, (self.origin, self.target, self._counter) = tables_of(
            rules, period, self.layers, self._routes
        )
        self.counters = len(rules.events) * self.space.groups
        self._slope = np.empty(self.space.cells + self.counters + 1)

    @cached_property
    def people(self) -> sparse.csr_array:
        return sparse.eye_array(self.space.cells, format="csr")

    @cached_property
    def stoichiometry(self) -> sparse.csr_array:
        return (_placed(self.target, self.space.cells) - _placed(self.origin, self.space.cells)).T.tocsr()

    @cached_property
    def events(self) -> sparse.csr_array:
        flow, place = self.tables.split_flows.T.astype(np.int64)
        in_splits = _placed(place - self.space.cells, self.counters).T @ _placed(flow, len(self._counter))
        return (_placed(self._counter, self.counters).T + in_splits).tocsr()

    def start(self, people: Floats, partners: Mapping[int, Floats] | None = None) -> Floats:
        return np.array(people, dtype=float)

    def rates(self, time: float, x: Floats) -> Floats:
        self._refresh(time, x)
        return self._values() * self.tables.amounts[self.tables.flows[:, 1]]

    def slope(self, time: float, x: Floats) -> Floats:
        """dx/dt, then the rates of events."""
        self._refresh(time, x)
        return self._slope[:-1].copy()

    def per_person(self, time: float, x: Floats) -> Floats:
        """Each flow's rate for one person in its origin. For an entry it is the whole rate."""
        self._refresh(time, x)
        return self._per_person()

    def jacobian(self, time: float, x: Floats) -> Jacobian:
        direct = _placed(self.origin, self.space.cells, self.per_person(time, x))
        amounts = sparse.diags_array(np.where(self.origin < 0, 1.0, x[np.maximum(self.origin, 0)]))
        couplings = self.per_person_couplings(time, x)
        return Jacobian(
            direct, [each._replace(through=(amounts @ each.through).tocsr()) for each in couplings]
        )

    def per_person_couplings(self, time: float, x: Floats) -> list[Coupling]:
        """The derivatives of `per_person`. Those of M and of formulas, which may be any, are differences."""
        self._refresh(time, x)
        tables, space, found = self.tables, self.space, []
        if self.layers and len(tables.exposures):
            through = _placed(self._exposure, len(tables.exposures), self._values())
            givers = np.unique(tables.sources[:, 2]).astype(np.int64)
            by_sizes, sizes = self._by_sizes()
            totals = sparse.vstack([_placed(givers, space.cells), sizes], format="csr")
            found.append(
                Coupling(through, np.hstack([self._pair_rates(slice(None), givers), by_sizes]), totals)
            )
        if (entries := self.origin == EVERYONE).any():
            through = _placed(np.where(entries, 0, -1), 1, self._values())
            found.append(Coupling(through, np.ones((1, 1)), sparse.csr_array(np.ones((1, space.cells)))))
        if len(tables.tallies.slots):
            found.append(self._by_tallies())
        return found

    def together(self, time: float, x: Floats) -> sparse.csr_array | None:
        cell = self.tables.exposures[:, 2].astype(np.int64)
        both = np.flatnonzero(np.isin(cell, self.tables.sources[:, 2]))
        if not len(both) or not self.layers:
            return None
        self._refresh(time, x)
        people = self.tables.people[cell[both]]
        rates = np.zeros((len(both), len(both)))
        for meetings, chances in self._layer_by_layer(both, cell[both]):
            rates += meetings * chances * chances.T * people * people[:, None]
        through = _placed(self._exposure, len(cell), self._values())[:, both]
        return (through @ sparse.csr_array(rates) @ through.T).tocsr()

    def linearised(self, time: float, x: Floats, carrying: Bools, infections: Ints) -> Linearised:
        per_person, space = self.per_person(time, x), self.space
        cells, (route, _, catcher, _) = np.flatnonzero(space.by_cell(carrying)), self.tables.exposures.T
        moving = _placed(np.where(self._exposure < 0, self.origin, -1), space.cells, per_person)[:, cells]
        exposed = np.flatnonzero(np.isin(self._routes.infection[route], infections) & (x[catcher] > 0))
        caught = self._pair_rates(exposed, cells) * x[catcher[exposed], None]
        outcomes = _placed(self._exposure, len(catcher), self._values())[:, exposed]
        jumps = self.stoichiometry[cells]
        births = (jumps @ outcomes) @ sparse.csr_array(caught)
        return Linearised(births.tocsr(), -(jumps @ moving).tocsr(), cells // space.stages)

    def check(self, time: float, x: Floats) -> None:
        if self._refresh(time, x):
            return
        self.period.values.at(time, self.tables.people)
        for index, layer in enumerate(self.layers):
            if (status := kernel.compiled_mix(self.tables, index, 0.0)) == FAILED:
                raise layer.mixer.failure()
            if status == FALLBACK:
                activity = np.maximum(self.tables.values[layer.activity_slot], 0.0)
                mixer = layer.framework.mixer(layer.start, activity)
                fault = layer.framework.fault(layer.start, mixer, self.tables.sizes.copy())
                raise no_phi_solution(layer.start.key, fault, time)

    @cached_property
    def _exposure(self) -> Ints:
        """By flow; below 0 for a move."""
        exposure = self.tables.flows[:, 1].astype(np.int64) - self.space.cells
        return np.where(self.origin < 0, -1, exposure)

    def _refresh(self, time: float, x: Floats) -> bool:
        return kernel.compiled_slope(
            self.tables, float(time), np.array(x, dtype=float), self._slope, False, 0.0
        )

    def _values(self) -> Floats:
        return self.tables.values[self.tables.flows[:, 0]]

    def _per_person(self) -> Floats:
        amounts = np.concatenate([np.ones(self.space.cells), self.tables.hazards, self.tables.amounts[-2:]])
        return self._values() * amounts[self.tables.flows[:, 1]]

    def _layer_by_layer(self, exposures: Ints | slice, givers: Ints) -> Iterator[tuple[Floats, Floats]]:
        """By exposure and giver's cell: the rate at which two people meet, and the chance of infection."""
        tables, infections, stages = self.tables, self.tables.infections, self.space.stages
        route, i, catchers, _ = tables.exposures[exposures].T.astype(np.int64)[:, :, None]
        infection, on_route = self._routes.infection[route], self._routes.givers[route[:, 0]][:, givers]
        j, values = givers // stages, tables.values
        for index, layer in enumerate(self.layers):
            meetings = self._meetings(index)[i[:, 0]][:, j] * self.space.active[givers % stages]
            transmission = values[layer.transmission_slot[i[:, 0]]][:, j]
            one, of_any = np.zeros((2, *meetings.shape))
            for k in range(len(infections.event)):
                each = chance(infections, values, transmission, k, catchers, givers)
                one += each * (infection == k)
                of_any += each
            one *= on_route & tables.in_layer[index, route]
            if layer.lasts:
                later_acts = values[layer.acts_slot[i, j]] / layer.ending[i, j]
                one = kernel.per_partnership(one, of_any, layer.first_act, later_acts)
            yield meetings, one

    def _meetings(self, index: int) -> Floats:
        """By the catcher's group and the giver's: the rate at which two people meet in a layer.

        M is 0 for a class of groups that has nobody, so a giver there counts as alone in their group.
        """
        tables, (classes, mixer) = self.tables, self.layers[index].mixer.merged

        def at_sizes() -> Floats:
            kernel.compiled_mix(tables, index, 0.0)
            mixing = tables.mixing[index, : mixer.class_count**2].reshape(mixer.class_count, -1)
            return mixing[classes][:, classes] * tables.weights * tables.weights[:, None]

        found = at_sizes()
        if (empty := (tables.sizes == 0) & (tables.weights == 0)).any():
            tables.sizes[empty] = 1.0
            found[np.ix_(~empty, empty)] = at_sizes()[np.ix_(~empty, empty)]
            tables.sizes[empty] = 0.0
        return found

    def _pair_rates(self, exposures: Ints | slice, givers: Ints) -> Floats:
        """By exposure and giver's cell: the hazard from one person, over all layers."""
        total = np.zeros((len(self.tables.exposures[exposures]), len(givers)))
        for meetings, chances in self._layer_by_layer(exposures, givers):
            total += meetings * chances
        return total

    def _by_sizes(self) -> tuple[Floats, sparse.csr_array]:
        """The derivatives of the hazards by the size of each class in each layer, and those sizes by cell."""
        tables, space = self.tables, self.space
        sizes, columns, totals = tables.sizes.copy(), [], []
        for index, layer in enumerate(self.layers if tables.shedding.any() else ()):
            by_layer = (
                "layers",
                "acts_slot",
                "ending",
                "classes",
                "kinds",
                "activity_slot",
                "in_layer",
                "mixing",
                "mixed",
            )
            alone = tables._replace(**{name: getattr(tables, name)[index : index + 1] for name in by_layer})
            classes, count = layer.mixer.merged.classes, layer.mixer.merged.mixer.class_count
            weights = tables.values[layer.activity_slot] if count < space.groups else np.ones(count)
            per_step = ratio(1, _NUDGE * np.bincount(classes, weights * sizes, count))
            kernel.compiled_reread(alone, False, 0.0)
            base = tables.hazards.copy()
            for k in range(count):
                tables.sizes[:] = sizes * (1 + _NUDGE * (classes == k))
                kernel.compiled_reread(alone, False, 0.0)
                columns.append((tables.hazards - base) * per_step[k])
            tables.sizes[:] = sizes
            by_cell = np.outer(weights, space.active).ravel()
            totals.append(_placed(classes.repeat(space.stages), count, by_cell).T)
        kernel.compiled_reread(tables, False, 0.0)
        matrix = np.reshape(columns, (len(columns), len(tables.hazards))).T
        return matrix, sparse.vstack([sparse.csr_array((0, space.cells)), *totals], format="csr")

    def _by_tallies(self) -> Coupling:
        """How the rates per person answer to the counts that formulas read."""
        tables, tallies = self.tables, self.tables.tallies
        base, floor, columns = self._per_person(), 1e-4 * max(tables.people.sum(), 1.0), []
        instructions = tables.code[1 : tables.code[0]].reshape(-1, 4)
        emptying = instructions[instructions[:, 0] == UNLESS_EMPTY, 3]  # a rate may grow as 1 / these
        for slot in tallies.slots:
            count = tables.values[slot]
            step = _NUDGE * (count if slot in emptying and count > kernel.FEW else max(count, floor))
            tables.values[slot] = count + step
            kernel.compiled_reread(tables, False, 0.0)
            tables.values[slot] = count
            columns.append(sparse.csr_array((self._per_person() - base)[None] / step))
        kernel.compiled_reread(tables, False, 0.0)
        shape = len(columns), self.space.cells
        totals = sparse.csr_array((np.ones(len(tallies.cells)), tallies.cells, tallies.first), shape=shape)
        return Coupling(sparse.vstack(columns).T.tocsr(), np.eye(len(columns)), totals)


def _placed(columns: Ints, width: int, values: Floats | None = None) -> sparse.csr_array:
    """A matrix with one value in each row, 1 unless given. A row whose column is below 0 is empty."""
    kept = columns >= 0
    data = np.ones(kept.sum()) if values is None else values[kept]
    return sparse.csr_array((data, columns[kept], np.append(0, kept.cumsum())), shape=(len(columns), width))
