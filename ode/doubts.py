"""Where the linear picture of a rare infection does not hold, and a warning must say so."""

import warnings

import numpy as np
from scipy import sparse

from ode.infection_free import cleared, touched
from ode.invasion import Invasion, reached
from ode.models import flows_of, starting_state
from stimix import StimixWarning
from stimix.formulas.program import ZERO
from stimix.model.chains import clocks_of
from stimix.model.restarts import ways
from stimix.model.rules import Period, Rules
from stimix.plumbing.arrays import Floats, Ints

_TRACE = 1e-9  # of the population


def warn_of_groups_that_fill(rules: Rules, period: Period, people: Floats, passed_on: Ints) -> None:
    """Warn if it matters that a carrier in a group with nobody is taken to be alone there.

    If the outbreak itself fills that group, with the recovered say, and its people mix among themselves, the
    share of a carrier's partners who are susceptible depends on the outbreak, however small that is.
    """
    space = rules.space
    empty = (space.active_sizes(people) == 0).repeat(space.stages)
    carrying = space.by_cell(space.carrying)
    if not (empty & carrying).any():
        return
    moves = np.concatenate([np.array(ends) for _, *ends in ways(period)], axis=1)
    steps = sparse.csr_array((np.ones(moves.shape[1], bool), moves[::-1]), (space.cells,) * 2)
    filled = reached(people > 0, steps) & empty
    recovered = reached(filled & carrying, steps) & empty & ~space.by_cell(touched(space))
    if not (recovered := recovered & (period.infections.susceptible_slot != ZERO).any(axis=0)).any():
        return
    flows = flows_of(rules, period)
    alone, among_others = (
        Invasion(
            *flows.linearised(period.start, starting_state(rules, flows, each), space.carrying, passed_on)
        ).r0()
        for each in (people, people + _TRACE * people.sum() * recovered)
    )
    if among_others > 1.01 * alone:
        group = space.dimensions.groups[recovered.argmax() // space.stages]
        warnings.warn(
            f"groups.size: R0, growth and extinction take a carrier in an empty group, such as {group!r}, to "
            "be alone there, but the outbreak fills it with susceptible people who mix among themselves. R0 "
            f"is then from {alone:.3g} to {among_others:.3g}; start with some people in such groups, or run "
            "the model",
            StimixWarning,
            stacklevel=4,
        )


def clocks_in_step(rules: Rules) -> str | None:
    """The key of a wait that ends for many at once, which stages blur and a branching process cannot have."""
    infected, people = rules.space.by_cell(touched(rules.space)), cleared(rules.space, rules.people)
    for clock in clocks_of(rules):
        wait, blurred = clock.first, clock.most < max(clock.wanted)
        if blurred and not wait.underway and people[wait.runs].any() and infected[wait.runs].any():
            return wait.key
    return None
