"""The former partners that people have at the start, so that a look-back does not begin empty.

The time before the start is taken to have been like the start. Each person's past is drawn backwards, from
the flows that lead to where they are, and partnerships end between those who were then in two classes at the
rate of the start. A class is a cell after a burn-in, and otherwise the active people of a group.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimix.errors import bad_key
from stimix.model import acts, pairing
from stimix.model.rules import Layer, Period, Rules
from stimix.plumbing.arrays import Floats, Ints, ratio

MAX_FORMERS = pairing.MAX_PARTNERSHIPS // 2
"""The most former partnerships that one run may hold at a time."""

FORMER = np.dtype([("time", "f8"), ("layer", "i8"), ("person", "i8", 2)])
"""A partnership, and when it ended. People are numbered by cell."""

_STEPS_IN_A_STAY, _MOST_STEPS = 10, 100


class _Past(NamedTuple):
    """The rates before the start. After the classes comes one more, for those who were in none."""

    class_of: Ints  # by cell
    step: float  # people's classes are drawn at the middle of each step of time
    steps: int
    half_step: Floats  # by two classes: the chance that someone in the first was in the second that long ago
    growth: float  # of the whole population
    endings: dict[int, Floats]  # by layer and two classes: the rate for two given people


def starting_formers(rules: Rules, rng: np.random.Generator) -> NDArray[np.void]:
    """The partnerships that ended before the start and that some look-back reaches, the oldest first."""
    found, count = [np.zeros(0, FORMER)], 0.0
    if (past := _past(rules)) is None:
        return found[0]
    classes = _earlier(past.class_of.repeat(rules.whole_people), past.half_step, rng)
    whole_step = past.half_step @ past.half_step
    for step in range(past.steps):
        sizes = np.bincount(classes, minlength=len(whole_step))[:-1]
        if sizes.sum() < 2:
            break
        members, first = np.argsort(classes, kind="stable"), np.cumsum(sizes) - sizes
        pairs = np.triu(np.outer(sizes, sizes), 1) + np.diag(sizes * (sizes - 1) // 2)
        # Among fewer people, two given ones meet more often.
        exposure = past.step * math.exp(past.growth * (step + 0.5) * past.step) * pairs
        for layer, rates in past.endings.items():
            count += (rates * exposure).sum()
            check_formers(count, rules.periods[0].start)
            one, other = _pairs(rng.poisson(rates * exposure), sizes, first, rng)
            rows = np.zeros(len(one), FORMER)
            rows["time"] = rules.periods[0].start - (step + rng.random(len(rows))) * past.step
            rows["layer"], rows["person"] = layer, np.column_stack([members[one], members[other]])
            found.append(rows)
        classes = _earlier(classes, whole_step, rng)
    formers = np.concatenate(found)
    return formers[np.argsort(formers["time"])]


def check_formers(count: float, time: float) -> None:
    """Refuse to hold more former partnerships than memory is likely to."""
    if count > MAX_FORMERS:
        raise bad_key(
            "notify.look_back",
            f"by time {time:.6g}, {count:,.0f} partnerships have ended within it, which are "
            f"too many to hold; shorten it, name fewer layers, or lower the population",
        )


def _earlier(classes: Ints, chances: Floats, rng: np.random.Generator) -> Ints:
    """Draw each person's class from their row of ``chances``. The rows lie end to end, each of length 1."""
    rows = np.arange(len(chances))[:, None]
    ends = rows + np.minimum(chances.cumsum(axis=1), 1.0)
    found = np.searchsorted(ends.ravel(), classes + rng.random(len(classes)), "right")
    return np.minimum(found - classes * len(chances), len(chances) - 1)


def _pairs(counts: Ints, sizes: Ints, first: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """So many pairs between each two classes, as the places of two different people in order of class."""
    k, m = (each.repeat(counts[counts > 0]) for each in np.nonzero(counts))
    one, other = rng.integers(sizes[k]), rng.integers(sizes[m] - (k == m))
    return first[k] + one, first[m] + other + ((k == m) & (other >= one))


@lru_cache(maxsize=8)
def _past(rules: Rules) -> _Past | None:
    """None if no look-back reaches beyond the start."""
    from scipy.linalg import expm

    period, space = rules.periods[0], rules.space
    reaches = [
        (each.look_back - (later.start - period.start), each.layers)
        for later in rules.periods
        for each in later.notifications
    ]
    if (span := max((reach for reach, _ in reaches), default=0.0)) <= 0:
        return None
    if rules.burnt_in:
        class_of, (moving, ending) = np.arange(space.cells), _by_cell(rules)
    else:
        class_of = np.where(space.by_cell(space.active), np.arange(space.cells) // space.stages, space.groups)
        moving, ending = _by_group(rules)
    sizes = np.bincount(class_of, rules.whole_people, len(moving))[:-1]
    backwards = np.zeros(moving.shape)
    backwards[:-1] = ratio(moving.T[:-1], sizes[:, None])
    arriving = backwards.sum(axis=1)
    growth = float(ratio(moving[-1].sum() - moving[:, -1].sum(), sizes.sum()))
    fastest = max(arriving.max(), abs(growth))
    steps = int(np.clip(np.ceil(_STEPS_IN_A_STAY * span * fastest), 1, _MOST_STEPS))
    half_step = np.maximum(expm((backwards - np.diag(arriving)) * span / steps / 2), 0.0)
    layers = np.flatnonzero(np.any([layers for reach, layers in reaches if reach > 0], axis=0))
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    endings = {layer: ratio(ending[layer], pairs) for layer in layers.tolist()}
    return _Past(class_of, span / steps, steps, half_step, growth, endings)


def _by_group(rules: Rules) -> tuple[Floats, list[Floats]]:
    """People who move in a unit of time, as in `pairing.moving`; and by layer, partnerships that end."""
    period, space, people = rules.periods[0], rules.space, rules.whole_people.astype(float)
    lasting = pairing.pairings_of(rules)
    ending = [
        lasting[index].partners / layer.duration
        if layer.duration
        else layer.mixer.rates(space.active_sizes(people))
        for index, layer in enumerate(period.layers)
    ]
    return pairing.moving_between_groups(space, period.moves, people, period.values.start), ending


def _by_cell(rules: Rules) -> tuple[Floats, list[Floats]]:
    """Like `_by_group`. Infections move people too, and an instantaneous partnership ends after its act."""
    period, space, people = rules.periods[0], rules.space, rules.whole_people.astype(float)
    values, lasting, ending = period.values.start, pairing.pairings_of(rules), []
    moving = pairing.moving(period.moves, people, people.sum(), values, 1)
    for index, layer in enumerate(period.layers):
        if layer.duration is None:
            meeting = pairing.by_cell(space, layer.mixer.rates(space.active_sizes(people)), people)
            ending.append(_after_acts(period, layer, meeting, moving))
            continue
        if index in rules.partners:
            partners = pairing.whole_partners(rules, index)
        else:
            partners = pairing.by_cell(space, lasting[index].partners, people)
        free = np.maximum(people - layer.monogamous * partners.sum(axis=1), 0.0)
        meeting = pairing.by_cell(space, layer.mixer.rates(space.active_sizes(free)), free)
        _after_acts(period, layer, meeting + values[layer.acts_slot] * partners, moving)
        ending.append(partners / layer.duration)
    return moving, ending


def _after_acts(period: Period, layer: Layer, acting: Floats, moving: Floats) -> Floats:
    """Acts by the two cells that they lead to, from those before. Adds the infected to ``moving``."""
    (one, other), stages, values = np.nonzero(acting), period.space.stages, period.values.start
    mine, yours = (
        acts.outcomes(
            period.infections, values, values[layer.transmission_slot[a // stages, b // stages]], a, b
        )
        for a, b in ((one, other), (other, one))
    )
    after = np.zeros(acting.shape)
    for target, rate in zip(mine.target, mine.probability * acting[one, other], strict=True):
        np.add.at(moving, (one, target), rate * (one != target))
        np.add.at(after, (target, yours.target), rate * yours.probability)
    return np.maximum(after, 0.0)
