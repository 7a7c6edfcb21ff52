"""A trajectory, with the few times at which it is worth linearising the flows along it."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ode.flows import Flows
from ode.integration import Solver, stops
from ode.kernel import FEW
from stimix.formulas.timing import inside
from stimix.plumbing.arrays import Floats

_RELATIVE_ERROR = 3e-4
_NEGLIGIBLE = 1e-5  # of the people at the start, or of the most that a value reaches
_FEWEST_STEPS = 32
_MOST_NODES = 12


class Piece(NamedTuple):
    """A stretch of the solution in which no rule jumps. A cubic spline through its nodes follows it closely.

    A Jacobian costs many evaluations of M, and is as smooth in time as the state and the values. So it is
    evaluated at the nodes alone, and interpolated.
    """

    flows: Flows
    nodes: Floats
    states: Floats

    def reading(self, time: float) -> float:
        """The time at which to read the rules."""
        earliest, latest = inside(self.nodes[0], self.nodes[-1], self.flows.period.values.span)
        return float(min(max(time, earliest), latest))

    def each(self) -> Iterator[tuple[float, Floats]]:
        """The time to read and the state, at each node."""
        return zip(map(self.reading, self.nodes), self.states, strict=True)

    def spline(self, at_nodes: Iterable[Floats]) -> Callable[[float | Floats], Floats]:
        """The function of time that has these values at the nodes."""
        return _spline(self.nodes, np.array(list(at_nodes)))


def pieces(by_period: Iterable[Flows], x: Floats, end: float) -> Iterator[Piece]:
    """The solution from the start of the first period to ``end``."""
    for flows in by_period:
        solver = Solver(flows, x, flows.period.start, tolerance=1e-8)
        span = min(flows.period.end, end) - solver.time
        for stop in stops(flows.period, solver.time, min(flows.period.end, end)):
            times, states = [solver.time], [solver.x]
            parts = 4 * int(np.ceil(_FEWEST_STEPS / 4 * (stop - solver.time) / span)) + 4
            for until in np.linspace(solver.time, stop, parts + 1)[1:]:
                for _ in solver.steps(until):
                    if solver.time > times[-1]:
                        times.append(solver.time)
                        states.append(solver.x)
            yield from _thinned(Piece(flows, np.array(times), np.array(states)))
        x = solver.x


def _thinned(whole: Piece) -> Iterator[Piece]:
    """Keep only as many of the solver's steps as a spline needs, in pieces small enough to hold in memory."""
    flows, times, states = whole
    exact, floor = states, np.full(states.shape[1], max(float(states[0].sum()), 1.0))
    if (values := flows.period.values).vary:
        slots = np.unique(values.code[2 : values.code[0] : 4])
        varying = np.array([values.at(time, flows.people @ x)[slots] for time, x in whole.each()])
        varying = varying[:, np.isfinite(varying).all(axis=0)]
        exact, floor = np.hstack([states, varying]), np.append(floor, 1e3 * np.abs(varying).max(axis=0))
    # The last people of a group that vanishes may have ever more partners, so its size is followed far down.
    sizes = flows.period.space.active_sizes((flows.people @ states.T).T)
    vanishing = sizes[:, sizes[-1] < 1e-3 * sizes.max(axis=0)]
    exact, floor = np.hstack([exact, vanishing]), np.append(floor, [FEW / _NEGLIGIBLE] * vanishing.shape[1])
    allowed = _RELATIVE_ERROR * (np.abs(exact) + _NEGLIGIBLE * floor)
    kept = np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))
    while True:
        missed = (np.abs(_spline(times[kept], exact[kept])(times) - exact) > allowed).any(axis=1)
        after = np.searchsorted(kept, np.flatnonzero(missed)).clip(1)
        if not len(more := np.setdiff1d((kept[after - 1] + kept[after]) // 2, kept)):
            break
        kept = np.union1d(kept, more)
    for part in np.array_split(np.arange(1, len(kept)), -(-len(kept) // _MOST_NODES)):
        chosen = kept[part[0] - 1 : part[-1] + 1]
        yield Piece(flows, times[chosen], states[chosen])


def _spline(times: Floats, values: Floats) -> BSpline:
    return make_interp_spline(times, values, k=min(3, len(times) - 1))
