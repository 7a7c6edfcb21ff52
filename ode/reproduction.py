"""R0, from the next-generation matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ode.instantaneous import InstantaneousFlows
from stimix import Scenario
from stimix.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linearised:
    """The infected compartments y near the infection-free state: dy/dt = (births − losses) y."""

    births: Floats  # F: new infections
    losses: Floats  # V: every other flow
    groups: Ints  # the group of the infected person in each compartment

    def next_generation(self) -> Floats:
        """F V⁻¹: by compartment, the infections that one new infection causes in all.

        An entry is infinite where people who never stop being infected go on transmitting.
        """
        moves = self.losses < 0
        count, label = connected_components(moves, connection="strong")
        scale = np.abs(self.losses).max(initial=0.0)
        stuck = np.zeros(len(label), dtype=bool)
        for members in label == np.arange(count)[:, None]:
            stuck[members] = np.all(self.losses[np.ix_(members, members)].sum(axis=0) <= 1e-13 * scale)
        matrix = np.zeros_like(self.births)
        matrix[:, ~stuck] = self.births[:, ~stuck] @ np.linalg.inv(self.losses[np.ix_(~stuck, ~stuck)])
        if stuck.any():
            reaches = moves | np.eye(len(label), dtype=bool)
            for _ in range(len(label).bit_length()):
                reaches = reaches @ reaches
            matrix[(self.births[:, stuck] > 0) @ reaches[stuck]] = np.inf
        return matrix

    def r0(self) -> float:
        """The spectral radius of the next-generation matrix."""
        matrix = self.next_generation()
        label = connected_components(matrix > 0, connection="strong")[1]
        matrix[label[:, None] != label] = 0.0  # entries on no cycle have no bearing on the radius
        if np.isinf(matrix).any():
            return float("inf")
        return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def linearised(scenario: Scenario, sizes: Floats | None = None) -> Linearised:
    """Linearise with everyone in the first state, at the starting sizes unless others are given."""
    period, infected = scenario.periods[0], list(scenario.infected_states)
    sizes = scenario.starting_counts.sum(axis=1).astype(float) if sizes is None else sizes
    groups, states = period.exits.shape
    births = np.zeros((groups, states, groups, states))
    if period.susceptibility[0] > 0:
        caught = InstantaneousFlows(period).pair_rates(sizes)[:, 0] * sizes[:, None, None]
        births[:, period.on_infection][..., period.infectiousness > 0] = caught
    moves = np.einsum("ij,ist->itjs", np.eye(groups), period.transitions)
    moves += np.einsum("ji,st->itjs", period.turnover.rates, np.eye(states))
    moves = moves.reshape(groups * states, -1)
    losses = np.diag(moves.sum(axis=0) + period.exits.ravel()) - moves
    cells = np.arange(groups * states).reshape(groups, states)[:, infected].ravel()
    kept = np.ix_(cells, cells)
    return Linearised(births.reshape(losses.shape)[kept], losses[kept], cells // states)


def r0(scenario: Scenario) -> float:
    """The basic reproduction number at the starting group sizes, before any change.

    It is infinite if some infectious people neither recover nor leave.

    >>> import stimix
    >>> round(r0(stimix.load("closed-sis")), 3)
    2.552
    """
    return linearised(scenario).r0()
