"""The former partners that people have at the start, so that a look-back does not begin empty.

The time before the start is taken to have been like the start. Each person's past is drawn backwards, from
the flows that lead to where they are, and partnerships end between those who were then in two classes at the
rate of the start. A class is a cell after a burn-in, and otherwise the active people of a group.
"""

import math
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stimix.errors import StimixWarning, bad_key
from stimix.model import acts, movement, pairing
from stimix.model.rules import Layer, Period, Rules
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.plumbing.limits import MAX_PARTNERSHIPS

MAX_FORMERS = MAX_PARTNERSHIPS // 2
"""The most former partnerships that one run may hold at a time."""

FORMER = np.dtype([("time", "f8"), ("layer", "i8"), ("person", "i8", 2)])
"""A partnership, and when it ended. People are numbered by cell."""

_STEPS = 10  # in the shortest mean stay; and of one length, after which they double
_MOST_CELLS = 2000  # that are classes of their own. The tables are by two classes


class _Past(NamedTuple):
    """The rates before the start. After the classes comes one more, for those who were in none."""

    class_of: Ints  # by cell
    steps: Floats  # their lengths, going back. People's classes are drawn at the middle of each
    half_steps: list[Floats]  # for each length, as `_earlier` takes it
    growth: float  # of the whole population
    endings: dict[int, Floats]  # by layer and two classes: the rate for two given people


def starting_formers(rules: Rules, people: Ints, rng: np.random.Generator) -> NDArray[np.void]:
    """The partnerships that ended before the start and that some look-back reaches, the oldest first."""
    found = [np.zeros(0, FORMER)]
    if (past := _past(rules)) is None:
        return found[0]
    classes, start, count = past.class_of.repeat(people), rules.periods[0].start, 0.0
    for index, (step, age) in enumerate(zip(past.steps, past.steps.cumsum(), strict=True)):
        half_step = past.half_steps[index // _STEPS]
        classes = _earlier(classes, half_step, rng)
        sizes = np.bincount(classes, minlength=len(half_step))[:-1]
        if sizes.sum() < 2:
            break
        members = np.argsort(classes, kind="stable")
        # Among fewer people, two given ones meet more often. Each two come up in both orders.
        exposure = step * math.exp(past.growth * (age - step / 2)) / 2
        for layer, rates in past.endings.items():
            expected = exposure * (sizes @ rates @ sizes)
            count += expected
            check_formers(count, start)
            pairs = members[_pairs(rng.poisson(expected), rates, sizes, rng)]
            rows = np.zeros(len(pairs), FORMER)
            rows["time"] = start - age + step * rng.random(len(rows))
            rows["layer"], rows["person"] = layer, pairs
            found.append(rows)
        classes = _earlier(classes, half_step, rng)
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


def _earlier(classes: Ints, ends: Floats, rng: np.random.Generator) -> Ints:
    """Draw each person's earlier class. Row k of ``ends`` is k plus the cumulative chances for class k."""
    found = np.searchsorted(ends.ravel(), classes + rng.random(len(classes)), "right")
    return np.minimum(found - classes * len(ends), len(ends) - 1)


def _pairs(count: int, rates: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
    """Rows of two places among the people in order of class. Those who draw themselves are left out."""
    ends = (rates * sizes * sizes[:, None]).cumsum()
    drawn = np.searchsorted(ends, ends[-1] * rng.random(count), "right")
    classes = np.column_stack(np.divmod(drawn, len(sizes)))
    places = (sizes.cumsum() - sizes)[classes] + rng.integers(sizes[classes])
    return places[places[:, 0] != places[:, 1]]


@lru_cache(maxsize=2)
def _past(rules: Rules) -> _Past | None:
    """None if no look-back reaches beyond the start."""
    period, space = rules.periods[0], rules.space
    reaches = [
        (each.look_back - (later.start - period.start), each.layers)
        for later in rules.periods
        for each in later.notifications
    ]
    if (span := max((reach for reach, _ in reaches), default=0.0)) <= 0:
        return None
    if _follows_cells(rules):
        class_of, (moving, ending) = np.arange(space.cells), _by_cell(rules)
    else:
        class_of = np.where(space.by_cell(space.active), np.arange(space.cells) // space.stages, space.groups)
        moving, ending = _by_group(rules)
    sizes = np.bincount(class_of, rules.mean_people, len(moving))[:-1]
    backwards = np.zeros(moving.shape)
    backwards[:-1] = ratio(moving.T[:-1], sizes[:, None])
    growth = float(ratio(moving[-1].sum() - moving[:, -1].sum(), sizes.sum()))
    steps, half_steps = _steps(backwards, growth, span)
    layers = np.flatnonzero(np.any([layers for reach, layers in reaches if reach > 0], axis=0))
    pairs = np.outer(sizes, sizes) - np.diag(sizes) * (not rules.drawn)
    endings = {layer: ratio(ending[layer], pairs) for layer in layers.tolist()}
    return _Past(class_of, steps, half_steps, growth, endings)


def _follows_cells(rules: Rules) -> bool:
    if rules.burnt_in and rules.space.cells > _MOST_CELLS:
        warnings.warn(
            f"notify.look_back: groups × states is over {_MOST_CELLS:,}, so former partners' health starts "
            "independent of one's own, in spite of the burn-in. Start the run one look-back earlier",
            StimixWarning,
            stacklevel=2,
        )
        return False
    return rules.burnt_in


def _steps(backwards: Floats, growth: float, span: float) -> tuple[Floats, list[Floats]]:
    """Those of `_Past` that fill ``span``, given the rates per person from each class to an earlier one."""
    from scipy.linalg import expm

    arriving, lengths = backwards.sum(axis=1), [1.0]
    while sum(lengths) < _STEPS * span * max(arriving.max(), abs(growth)):
        lengths.append(2.0 ** (len(lengths) // _STEPS))
    steps, half_steps = np.array(lengths) * span / sum(lengths), []
    chances = np.maximum(expm((backwards - np.diag(arriving)) * steps[0] / 2), 0.0)
    for _ in steps[::_STEPS]:
        half_steps.append(np.arange(len(chances))[:, None] + np.minimum(chances.cumsum(axis=1), 1.0))
        chances = chances @ chances
    return steps, half_steps


def _by_group(rules: Rules) -> tuple[Floats, list[Floats]]:
    """People who move in a unit of time, as in `movement.moving`; and by layer, partnerships that end."""
    period, space, people = rules.periods[0], rules.space, rules.mean_people
    lasting = pairing.starting_pairings(rules)
    ending = [
        _moved(lasting[index].partners * layer.ending, layer.parted[:: space.stages] // space.stages)
        if layer.lasts
        else layer.mixer.rates(space.active_sizes(people))
        for index, layer in enumerate(period.layers)
    ]
    if lasting:
        return lasting[rules.lasting[0]].flows, ending
    return movement.moving_between_groups(space, period.moves, people, period.values.start, 0.0), ending


def _by_cell(rules: Rules) -> tuple[Floats, list[Floats]]:
    """Like `_by_group`. Infections move people too, and an instantaneous partnership ends after its act."""
    period, space, people = rules.periods[0], rules.space, rules.mean_people
    values, lasting, ending = period.values.start, pairing.starting_pairings(rules), []
    moving = movement.moving(period.moves, people, people.sum(), values, 1)
    exits, cells = ratio(moving[:-1, -1], people), np.arange(space.cells)
    for index, layer in enumerate(period.layers):
        if not layer.lasts:
            meeting = pairing.by_cell(space, layer.mixer.rates(space.active_sizes(people)), people)
            ending.append(_after_acts(period, layer, meeting, moving))
            continue
        if index in rules.partners:
            partners = pairing.partners_among(rules, index, people)
        else:
            partners = pairing.by_cell(space, lasting[index].partners, people, of_all=bool(layer.counted_by))
        free = np.maximum(layer.free(people, partners.sum(axis=1)), 0.0)
        meeting = pairing.by_cell(space, layer.mixer.rates(space.active_sizes(free)), free)
        later = space.by_two_cells(values[layer.acts_slot]) * partners
        _after_acts(period, layer, _moved(meeting, layer.formed) * layer.first_act + later, moving)
        parting = partners * space.by_two_cells(layer.ending)
        ending.append(_moved(parting, layer.parted))
        if layer.counted_by:
            moving[cells, layer.formed] += meeting.sum(axis=1)
            moving[cells, layer.parted] += parting.sum(axis=1) + partners @ exits
    return moving, ending


def _moved(pairs: Floats, targets: Ints) -> Floats:
    """A table by two classes, after both people have gone where ``targets`` lead."""
    found = np.zeros((len(pairs) + 1,) * 2)
    found[np.ix_(targets, targets)] = pairs
    return found[:-1, :-1]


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
