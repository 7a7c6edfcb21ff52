"""Strains that the ODE breeds from fractions of a person, and agents only by chance."""

import numpy as np

from compare.convergence.twin import Paired
from ode import strains
from stimix.formulas.program import ZERO
from stimix.plumbing.arrays import Floats

_MATTERS = 0.05  # of the commonest strain's peak


def cases(each: Paired) -> dict[str, tuple[Floats, Floats]]:
    """By strain, if there are several: those who pass it on, by replicate and time, and in the ODE."""
    scenario = each.prediction.scenario
    rules, space, found = scenario.rules, scenario.rules.space, {}
    infections, states = rules.periods[0].infections, len(space.states)
    if len(infections.event) < 2 or len(by_strain := strains(scenario)) < 2:
        return {}
    for strain, names in by_strain.items():
        its = np.isin(np.array(rules.events)[infections.event], names)
        giving = space.by_state((infections.infectious_slot[its] != ZERO).sum(axis=0)).any(axis=0)
        found[strain] = each.sample.counts[:, :, -1] @ giving, each.mean[:, -1, :states] @ giving
    return found


def bred_from_fractions(each: Paired) -> list[str]:
    """A note on each strain that comes to matter in the ODE after a time with less than one case.

    None is made if nine runs in ten keep up with it.
    """
    found, times, notes = cases(each), each.sample.times, []
    named = each.sample.scenario.time.calendar.named
    for strain, (runs, ode) in found.items():
        half = int((ode >= ode.max() / 2).argmax())
        fractions = np.flatnonzero((ode[:half] > 1e-6) & (ode[:half] < 1))
        behind, never = ((runs[:, step] < ode[step] / 10).sum() for step in (half, int(ode.argmax())))
        if (
            behind > len(runs) / 10
            and len(fractions)
            and ode.max() >= max(_MATTERS * max(x.max() for _, x in found.values()), 10)
        ):
            notes.append(
                f'The ODE breeds the strain "{strain}" from fractions of a person: among '
                f"{each.sample.size:,} people it has under one case at {named(times[fractions[-1]])}, and "
                f"{ode[half]:,.0f} by {named(times[half])}. Agents come whole, so it takes hold in them by "
                f"chance or not at all. By then {behind} of {len(runs)} runs have under a tenth of the "
                f"ODE's cases, and {never} do at its peak, at {named(times[ode.argmax()])}."
            )
    return notes
