"""The chance that an infection dies out while it is rare, from a multi-type branching process.

While nearly everyone is susceptible, each infected compartment k sets off flow f at the constant rate
a_fk = dr_f/dx_k per member, and is replaced by the offspring o = e_k + S_f. The chance q_k(t) that one
member at time t has no descendants at the horizon obeys the backward equation

    −dq_k/dt = Σ_f a_fk (Π_j q_j^o_j − q_k),    q(horizon) = 0.

Infections from outside are a Poisson process, which leaves nobody with the chance
exp(−∫ Σ_f r_f (1 − Π_j q_j^S_jf) dt). The rates follow the infection-free solution, so demography and
changes count.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import ODEintWarning, odeint

from ode.arguments import Source
from ode.doubts import clocks_in_step, warn_of_groups_that_fill
from ode.flows import Flows
from ode.infection_free import cleared, touched, without_importation
from ode.limits import while_rare
from ode.models import jumps_of, starting_state, with_jumps
from ode.tangent import Piece, pieces
from stimix import StimixWarning
from stimix.basics.calendar import When
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.rules import Rules
from stimix.model.staging import Staging, staged
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.plumbing.muting import muted
from stimix.plumbing.progress import doing
from stimix.scenario import as_time

_NEGLIGIBLE = 1e-100
"""A smaller slope is 0. LSODA scales its differences by the slopes, and near 1e-300 that overflows."""


@doing("working out the chance of extinction")
def extinction_probability(scenario: Source, *, by: When | None = None) -> float:
    """The chance that nobody is infected at time ``by`` (the end), were susceptibles never to run short.

    It predicts early extinction. An epidemic that takes off and then burns out is not counted. Being a
    chance for the agents, it starts from their whole people.

    >>> import stimix
    >>> model = stimix.load("turnover-2020")
    >>> extinction_probability(model) > 10 * extinction_probability(model.scaled(10_000))
    True
    """
    scenario = with_jumps(as_scenario(scenario), "the chance of extinction")
    rules, time = staged(scenario.rules), scenario.time
    horizon = time.end if by is None else as_time(scenario, "by", by)
    if not time.start <= horizon <= time.end:
        raise bad_key("by", f"must be a time from {time.calendar.span(time.start, time.end)}; got {by}")
    chance = _extinction(rules, horizon, warns=True)
    if key := clocks_in_step(scenario.rules):
        warnings.warn(
            f"{key}: ends for many people at one moment, which the ODE's stages spread out. So the chance of "
            "extinction may be far off; run the agents for it, or give underway = true",
            StimixWarning,
            stacklevel=2,
        )
    if rules.space.hidden and rules.space.hidden.approximation and chance > 0:
        # Extrapolate to stages that add no variance, from those that add twice and four times as much.
        twice, fourfold = (_extinction(Staging(scenario.rules, each).rules(), horizon) for each in (2, 4))
        if twice and fourfold:
            chance = min(chance * (chance / twice) ** (5 / 3) * (fourfold / twice) ** (1 / 3), 1.0)
    return chance


def _extinction(rules: Rules, horizon: float, *, warns: bool = False) -> float:
    space, people = rules.space, rules.mean_people
    rare, keys = zip(
        *(while_rare(rules, each, cleared(space, people)) for each in rules.periods), strict=True
    )
    if warns and (key := next(filter(None, keys), None)):
        warnings.warn(
            f"{key}: reads a share among the infected, which is left to chance while they are few. "
            "The chance of extinction takes the ODE's share, and so is rough; run the agents for it",
            StimixWarning,
            stacklevel=3,
        )
    rules = replace(rules, periods=rare)
    flows = jumps_of(rules, rules.periods[0])
    cells = np.flatnonzero(space.by_cell(touched(space)))
    heads = flows.people[cells].sum(axis=0)
    infected = np.flatnonzero(heads)
    if not len(infected):
        return 1.0

    free = [jumps_of(rules, without_importation(each)) for each in rules.periods if each.start < horizon]
    path = list(pieces(free, starting_state(rules, flows, cleared(space, people)), horizon))
    if warns and path:
        last = rules.period_at(path[-1].flows.period.start)
        everyone = np.maximum(flows.people @ list(path[-1].each())[-1][1], 0.0)
        warn_of_groups_that_fill(rules, last, everyone, np.arange(len(last.infections.event)))
    # The last number is the expected count of imported infections that leave descendants.
    chances = np.append((space.by_cell(space.infected) @ flows.people)[infected] == 0, 0.0)
    for piece in reversed(path):
        if flows.period.start != piece.flows.period.start:
            flows = jumps_of(rules, rules.period_at(piece.flows.period.start))
        chances = _backwards(flows, piece, infected, chances)

    # Which compartment a first case is in, such as single or paired, is left to chance.
    x = starting_state(rules, flows, None if rules.partners else people)[infected]
    whereabouts = flows.people[cells][:, infected]
    each = ratio(whereabouts @ (x * chances[:-1] ** (1 / heads[infected])), whereabouts @ x)
    # So is the stage of their waits.
    dying = np.zeros(space.cells)
    dying[cells] = np.minimum(each, 1.0) * people[cells]
    dying, people = space.gathered(dying), space.gathered(people * space.by_cell(touched(space)))
    by_stage = (found.reshape(space.groups, -1).T for found in (ratio(dying, people), people))
    return float(np.prod([*map(partial(_all_die_out, rules.drawn), *by_stage)]) * np.exp(-chances[-1]))


def _all_die_out(drawn: bool, chances: Floats, people: Floats) -> float:
    """For the first cases of one stage, by group. If they are drawn, so are their number and their groups."""
    if not drawn:
        return float(np.prod(chances**people))
    whole, part = divmod(people.sum(), 1)
    mean = ratio(chances @ people, people.sum())
    return float(mean**whole * (1 - part + part * mean))


def _backwards(flows: Flows, piece: Piece, infected: Ints, chances: Floats) -> Floats:
    """q at the start of a piece, from q at its end."""
    count, jumps = len(infected), flows.stoichiometry[infected].T.tocsr()
    relevant = np.flatnonzero(abs(jumps).sum(axis=1))
    picked = sparse.eye_array(jumps.shape[0], format="csr")[relevant]
    # The outside world is one more parent, which stays as it is.
    by_node = [
        sparse.hstack(
            [flows.jacobian(time, x).of(picked).whole()[:, infected], flows.rates(time, x)[relevant, None]],
            format="csr",
        )
        for time, x in piece.each()
    ]
    flow, parent = sum(each > 0 for each in by_node).nonzero()  # type: ignore[union-attr]
    offspring = jumps[relevant[flow]] + sparse.eye_array(count + 1, count, format="csr")[parent]
    # A flow that uses up a second infected member is of second order: its rate here is rounding error.
    linear = np.flatnonzero(offspring.minimum(0).sum(axis=1) == 0)
    if not len(linear):
        return chances
    # Most flows only add to their parent, and are the same for many parents. Those come first, by parent.
    adds = jumps[relevant[flow]].minimum(0).sum(axis=1) == 0
    linear = linear[np.lexsort([parent[linear], ~adds[linear]])]
    flow, parent, births = flow[linear], parent[linear], int(adds[linear].sum())
    kinds, kind = np.unique(relevant[flow[:births]], return_inverse=True)
    factors = sparse.vstack([jumps[kinds], offspring[linear[births:]]], format="csr")
    first = np.searchsorted(parent[:births], np.arange(count + 2))
    bearing = sparse.csr_array((np.zeros(births), kind, first), shape=(count + 1, len(kinds)))
    at_nodes, end = np.array([each[flow, parent] for each in by_node]), piece.nodes[-1]
    constant = np.allclose(at_nodes, at_nodes[0], rtol=1e-12, atol=0)
    spline, fixed = piece.spline(at_nodes), np.maximum(at_nodes[0], 0.0)

    def slope(q: Floats, before: float) -> Floats:
        rates, own = fixed if constant else np.maximum(spline(end - before), 0.0), np.append(q[:-1], 1.0)
        all_die = np.exp(factors @ np.log(np.clip(q[:-1], 1e-300, 2.0)))
        bearing.data, others = rates[:births], parent[births:]
        change = own * (bearing @ (all_die[: len(kinds)] - 1))
        change += np.bincount(others, rates[births:] * (all_die[len(kinds) :] - own[others]), len(q))
        change[np.abs(change) < _NEGLIGIBLE] = 0.0
        return np.append(change[:-1], -change[-1])

    span = end - piece.nodes[0]
    with muted(ODEintWarning):
        found, report = odeint(
            slope, chances, [0, span], rtol=1e-8, atol=1e-12, tcrit=[span], mxstep=200_000, full_output=True
        )
    if not (report["tcur"][-1] >= span * (1 - 1e-9) and np.isfinite(found).all()):
        raise bad_key(
            "time", f"the chance of extinction cannot be followed near {end:.6g}; lower the largest rates"
        )
    # To within the solver's tolerance, q is from 0 to 1 already.
    return np.append(np.clip(found[-1, :-1], 0.0, 1.0), max(found[-1, -1], 0.0))
