"""The linear noise approximation: how far single runs stray from the ODE (van Kampen; Kurtz).

With stoichiometry S and rates r, the covariance C of the state obeys

    dC/dt = J C + C Jᵀ + D,    J = S · dr/dx,    D = S (diag(r) + `Flows.together`) Sᵀ,

along the ODE's solution. Sums of events are extra compartments, emptied at each report.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ode.flows import Coupling, Jacobian
from ode.models import jumps_of, starting_state, with_jumps
from ode.tangent import Piece, pieces
from stimix import Scenario
from stimix.errors import bad_key
from stimix.model.staging import staged
from stimix.plumbing.arrays import Bools, Floats, Ints

MOST_COMPARTMENTS = 4000  # that anyone is ever in. The covariance then takes 1 GB to follow
_MOST_IF_STIFF = 1200  # the work grows as the cube, and is some minutes here
_FEW = 200
_STEPS_IN_A_REPORT = 5

# The commutator-free Magnus method of order 4 (Blanes and Moan 2006): two half steps with constant
# coefficients, each a blend of those at the two Gauss points.
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_BLENDS = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3

Advance = Callable[[float, float, Floats, Floats], tuple[Floats, Floats]]
"""Takes C, and columns that follow the mean of a small disturbance, from one time to another."""


def margin_covariances(
    scenario: Scenario,
    strata: Bools,
    people: Floats | Ints | None = None,
    events: Sequence[Sequence[str]] | None = None,
) -> tuple[Floats, Floats]:
    """The predicted covariance within each of some sets of groups, of runs that all start from ``people``.

    ``strata`` is by margin and group, and ``people`` by cell. The covariance is by time, margin, and twice by
    state and then the interval's sums of ``events``, by default the one of all infections. With it comes the
    variance of each of these numbers' change since the report before.
    """
    rules = staged(with_jumps(scenario, "the noise").rules)
    space = rules.space
    sums = [np.isin(rules.events, names) for names in events or ()]
    if events is None:
        sums = [np.isin(np.arange(len(rules.events)), rules.infection_events)]
    members = sparse.csr_array(np.asarray(strata, dtype=float))
    margins, states, width = members.shape[0], len(space.states), len(space.states) + len(sums)
    counted = sparse.kron(
        np.reshape(sums, (len(sums), len(rules.events))).astype(float), members, format="csr"
    )

    by_period = [jumps_of(rules, period) for period in rules.periods]
    x = starting_state(
        rules, by_period[0], None if people is None else space.spread(np.array(people, dtype=float))
    )
    path = list(pieces(by_period, x, scenario.time.end))
    used = np.flatnonzero(sum(piece.states.sum(axis=0) for piece in path))
    if len(used) > MOST_COMPARTMENTS:
        raise _too_many(len(used), MOST_COMPARTMENTS, "")
    by_state = sparse.kron(members, np.eye(states)[:, space.state_of], format="csr") @ by_period[0].people
    places = np.arange(margins * width)
    order = np.hstack(
        [places[: margins * states].reshape(margins, -1), places[margins * states :].reshape(-1, margins).T]
    )
    read = sparse.block_diag([by_state[:, used], sparse.eye_array(counted.shape[0])], format="csr")[
        order.ravel()
    ]

    found, lagged = (
        np.zeros((len(scenario.times), margins, width, width)),
        np.zeros((len(scenario.times), margins, width)),
    )
    for step, (now, before) in enumerate(_at_reports(scenario.times, path, used, counted, read), start=1):
        found[step] = np.einsum("msmu->msu", now.reshape(margins, width, margins, width))
        lagged[step] = before.reshape(margins, width)
    variances = np.einsum("tmss->tms", found)
    changes = variances - 2 * lagged
    changes[1:] += variances[:-1]
    return found, changes


def _too_many(size: int, most: int, when: str) -> Exception:
    return bad_key(
        "groups",
        f"give an ODE with people in {size:,} compartments, and{when} noise can be predicted for at most "
        f"{most:,}; use fewer groups or states (pairs of partners count too)",
    )


def _at_reports(
    times: Floats, path: list[Piece], used: Ints, counted: sparse.csr_array, read: sparse.csr_array
) -> Iterator[tuple[Floats, Floats]]:
    """At each later report, the covariances of what is ``read``, and that of each with itself at the last."""
    size, reports = len(used), set(times)
    covariance, lagged = np.zeros((read.shape[1],) * 2), np.zeros(read.shape[::-1])
    for piece in path:
        terms = _Terms(piece, used, counted)
        advance = _method(terms, float(times[1] - times[0]))
        for start, end in pairwise(
            np.union1d(piece.nodes, times[(times > piece.nodes[0]) & (times < piece.nodes[-1])])
        ):
            covariance, lagged = advance(start, end, covariance, lagged)
            if end in reports:
                before, lagged = (
                    read.multiply(lagged.T).sum(axis=1),
                    np.ascontiguousarray((read @ covariance).T),
                )
                yield read @ lagged, before
                lagged[size:] = covariance[size:] = covariance[:, size:] = 0.0


class _Terms:
    """J and D in one piece, over the compartments that are used and then the sums of events."""

    def __init__(self, piece: Piece, used: Ints, counted: sparse.csr_array) -> None:
        self.piece, flows = piece, piece.flows
        self.jumps = sparse.vstack([flows.stoichiometry[used], counted @ flows.events], format="csr")
        self.size = self.jumps.shape[0]
        shape = flows.stoichiometry.shape[0], self.size
        self._placed = sparse.csr_array((np.ones(len(used)), (used, np.arange(len(used)))), shape=shape)

    def at(self, time: float, x: Floats) -> tuple[Jacobian, sparse.csr_array]:
        flows, jumps = self.piece.flows, self.jumps
        direct, couplings = flows.jacobian(time, x).of(jumps)
        rates: sparse.csr_array = sparse.diags_array(flows.rates(time, x), format="csr")
        if (together := flows.together(time, x)) is not None:
            rates = rates + together
        drift = Jacobian(direct @ self._placed, [_trimmed(each, self._placed) for each in couplings])
        return drift, jumps @ rates @ jumps.T


def _trimmed(coupling: Coupling, placed: sparse.csr_array) -> Coupling:
    """Without the quantities that move nobody, and the totals that count nobody."""
    through, totals = coupling.through, coupling.totals @ placed
    rows, columns = np.unique(through.indices[through.data != 0]), np.flatnonzero(np.diff(totals.indptr))
    return Coupling(through[:, rows], coupling.matrix[np.ix_(rows, columns)], totals[columns])


def _method(terms: _Terms, report_every: float) -> Advance:
    """Exponentials of dense matrices for a small or stiff model, and explicit steps for a large one."""
    piece = terms.piece
    if terms.size > _FEW:
        ends = [
            terms.at(piece.reading(piece.nodes[k]), piece.states[k])[0]
            for k in (0, len(piece.nodes) // 2, -1)
        ]
        longest = 1 / max(*map(_fastest_rate, ends), _STEPS_IN_A_REPORT / report_every)
        interval = min(report_every, float(np.diff(piece.nodes).mean()))
        # As measured, one interval of exponentials costs what size / 20 explicit steps do.
        if interval / longest < terms.size / 20:
            return _explicitly(terms, longest)
        if terms.size > _MOST_IF_STIFF:
            raise _too_many(terms.size, _MOST_IF_STIFF, f", with rates as high as {1 / longest:.3g},")
    return _by_exponentials(terms)


def _fastest_rate(drift: Jacobian) -> float:
    """About the spectral radius, by the power method."""
    vector, growth = np.sin(np.arange(1.0, drift.direct.shape[0] + 1)), []
    for _ in range(30):
        vector = drift.times(vector)
        growth.append(max(float(np.linalg.norm(vector)), 1e-300))
        vector /= growth[-1]
    return max(float(np.exp(np.log(growth[-10:]).mean())), float(np.abs(drift.direct.diagonal()).max()))


def _explicitly(terms: _Terms, longest: float) -> Advance:
    """By the classical Runge-Kutta method, with J kept in its sparse factors."""
    piece, known = terms.piece, dict[float, tuple[Jacobian, sparse.coo_array]]()
    states = piece.spline(piece.states)

    def slope(time: float, both: Floats) -> Floats:
        if time not in known:
            known.clear()
            drift, diffusion = terms.at(piece.reading(time), np.maximum(states(time), 0.0))
            known[time] = drift, diffusion.tocoo()
        drift, diffusion = known[time]
        change = drift.times(both)
        change[:, : terms.size] += change[:, : terms.size].T
        change[diffusion.row, diffusion.col] += diffusion.data
        return change

    def advance(start: float, end: float, covariance: Floats, lagged: Floats) -> tuple[Floats, Floats]:
        both = np.hstack([covariance, lagged])
        for before, after in pairwise(np.linspace(start, end, 1 + math.ceil((end - start) / longest))):
            h, middle, trial, total = after - before, (before + after) / 2, both, both.copy()
            for time, weight, ahead in ((before, 1, 3), (middle, 2, 1.5), (middle, 2, 3), (after, 1, 0)):
                trial = slope(time, trial)
                trial *= h * weight / 6
                total += trial
                if ahead:
                    trial *= ahead
                    trial += both
            both = total
        return both[:, : terms.size], both[:, terms.size :]

    return advance


def _by_exponentials(terms: _Terms) -> Advance:
    at_nodes = (terms.at(time, x) for time, x in terms.piece.each())
    dense = (
        np.array([drift.times(np.eye(terms.size)), diffusion.toarray()]) for drift, diffusion in at_nodes
    )
    coefficients = terms.piece.spline(dense)

    def advance(start: float, end: float, covariance: Floats, lagged: Floats) -> tuple[Floats, Floats]:
        for drift, diffusion in np.tensordot(_BLENDS, coefficients(start + _GAUSS * (end - start)), 1):
            propagator, added = _step(drift, diffusion, (end - start) / 2)
            covariance, lagged = propagator @ covariance @ propagator.T + added, propagator @ lagged
        return covariance, lagged

    return advance


def _step(drift: Floats, diffusion: Floats, duration: float) -> tuple[Floats, Floats]:
    """Φ and Q such that dC/dt = J C + C Jᵀ + D takes C to Φ C Φᵀ + Q, for constant J and D however stiff.

    Taylor series give both for a short step, which is then doubled.
    """
    doublings = math.ceil(math.log2(max(4 * duration * np.abs(drift).sum(axis=0).max(), 1.0)))
    step = duration / 2**doublings
    scaled, identity = drift * step, np.eye(len(drift))
    propagator, added = identity + scaled / 5, diffusion
    for order in range(4, 0, -1):
        propagator = identity + scaled @ propagator / order
        product = scaled @ added
        added = diffusion + (product + product.T) / (order + 1)
    added = added * step
    for _ in range(doublings):
        propagator, added = propagator @ propagator, propagator @ added @ propagator.T + added
    return propagator, added
