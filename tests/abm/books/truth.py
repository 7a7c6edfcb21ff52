"""What a period's rules say of these people at this moment, worked out from nothing."""

import numpy as np

from abm.compiled.varying import evaluate
from stimix.formulas import program
from stimix.plumbing.arrays import ratio


def running_clocks(period, cells):
    """Each person who should have one, with its number."""
    return {(who, wait.clock) for who, cell in cells.items() for wait in period.waits if wait.runs[cell]}


def at_most(low, high):
    """But for rounding."""
    return bool(np.all(low <= high + 1e-9 * np.abs(high) + 1e-12))


def values(period, counts, time):
    """By slot, with ``counts`` people by cell."""
    found = np.array(period.values.start)
    slots, first, cells = period.values.tallies
    for slot, start, end in zip(slots, first, first[1:], strict=False):
        found[slot] = counts[cells[start:end]].sum()
    assert evaluate(np.array(period.values.code), found, time) == program.SOUND
    return found


def chances(period, layer, now):
    """By the catcher's cell and the giver's: the probability that one act infects."""
    infections = period.infections
    group = np.arange(period.space.cells) // period.space.stages
    weights = now[infections.susceptible_slot].T @ now[infections.infectious_slot]
    return weights * now[layer.transmission_slot][np.ix_(group, group)]


def can_infect(period, catcher, giver):
    """Whether people in the stages of these cells could, in some groups."""
    stages, infections = period.space.stages, period.infections
    catching = (infections.susceptible_slot[:, catcher % stages :: stages] != program.ZERO).any(axis=1)
    giving = (infections.infectious_slot[:, giver % stages :: stages] != program.ZERO).any(axis=1)
    return bool((catching & giving).any())


def available(space, layer, cells):
    """For each group, its people who are active and not at the top level. ``cells`` has each person's."""
    found = [set() for _ in range(space.groups)]
    for person, cell in cells.items():
        full = layer.counted_by and layer.partners[cell] == layer.most_partners
        if space.active[cell % space.stages] and not full:
            found[cell // space.stages].add(person)
    return found


def check_levels(space, cells, partners):
    """``partners(person, layer's name)`` counts them."""
    for name, layers in space.dimensions.counting.items():
        for person, cell in cells.items():
            level = space.dimensions.labels(name)[cell // space.stages]
            assert int(level) == sum(partners(person, layer) for layer in layers), "the levels"


def meeting_rates(layer, sizes, activity):
    """M_ij / (T_i T_j)."""
    return ratio(layer.framework.mixer(layer.start, activity).rates(sizes), np.outer(sizes, sizes))
