"""The rates of entry, exit and turnover: as given, from a census, or solved from constraints."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stimix.basics.calendar import Calendar
from stimix.basics.dimensions import GROUP, Dimensions
from stimix.errors import Problem, bad_key
from stimix.formulas import operations as op
from stimix.formulas.program import ZERO
from stimix.model import moves
from stimix.model.slotting import AMOUNT, SHARE, Range, Slotting
from stimix.model.turnover import SteadyShares, TurnoverSolution, solve_turnover
from stimix.plumbing.arrays import Floats, Ints, frozen, ratio
from stimix.schema.clashes import across_the_sexes
from stimix.schema.document import Document

_ENTRY_SHARES = Range(0.998, 1.002, "sums to {}; make it sum to 1")  # shares are rounded in real life


def add_demography(rows: moves.Rows, document: Document, time: float) -> TurnoverSolution:
    """Add the rows of entry, exit and turnover for the period that begins at ``time``.

    A census and constraints are met with the values that the other keys have at the start of the run.
    """
    slotting, slots, demography = rows.slotting, rows.slotting.slots, document.demography
    shares = ratio(document.groups.size, sum(document.groups.size))

    def numbers(values: Floats) -> Ints:
        return np.broadcast_to(slots.constants(values[:, None])[:, 0], len(shares))

    exit_rate = slotting.rate("demography.exit_rate", demography.exit_rate, rows.space.counted(()))
    recruitment = slotting.by_group("demography.recruitment", demography.recruitment)
    entry_rate = demography.entry_rate or 0.0
    if demography.census and not slotting.problems:
        entry_rate = _census_entry_rate(
            demography.census, float(shares @ slots.values[exit_rate]), time, slotting.calendar
        )
    entry_rate = slotting.by_group("demography.entry_rate", entry_rate)
    entry_share = numbers(shares) if demography.entry_share is None else _entry_share(slotting, document)

    if document.turnover.constrained and not slotting.problems:
        for key, each in (("entry_share", entry_share), ("entry_rate", entry_rate)):
            if (key == "entry_share" and slots.follows[each].any()) or (key == "entry_rate" and np.ptp(each)):
                raise bad_key(
                    f"demography.{key}",
                    f"must be {'constant' if key == 'entry_share' else 'the same for all groups'} "
                    "for turnover to be solved; make it so, or give turnover.rates",
                )
        now = slots.values[np.array([exit_rate, recruitment, entry_share, entry_rate])]
        solution = _solved(document, now[0], now[1], now[2], float(now[3, 0]))
        origins, targets = np.nonzero(solution.rates)
        entry_share, rate_slot = numbers(solution.entry_share), np.zeros(0, np.int64)
        if len(origins):
            rate_slot = np.broadcast_to(
                slots.constants(solution.rates[origins, targets][None])[0], len(origins)
            )
    else:
        origins, targets, rate_slot = _given_turnover(slotting, document)
        rates = np.zeros((len(shares),) * 2) if len(origins) else np.broadcast_to(0.0, (len(shares),) * 2)
        if len(origins):
            rates[origins, targets] = slots.values[rate_slot]
        solution = TurnoverSolution.of(rates, slots.values[entry_share], slots.values[exit_rate])

    moves.add_turnover(rows, origins, targets, rate_slot)
    moves.add_exit(rows, exit_rate)
    scaled = slotting.product(recruitment, slots.constant(slotting.workings.scale))
    moves.add_entry(rows, document, scaled, slotting.product(entry_rate, entry_share))
    entering = np.bincount(slotting.dimensions.unpartnered, solution.entry_share, len(shares))
    return replace(solution, entry_share=frozen(entering))


def _entry_share(slotting: Slotting, document: Document) -> Ints:
    key, slots = "demography.entry_share", slotting.slots
    given = slotting.by_group(key, document.demography.entry_share, SHARE)
    distinct, repeats = np.unique(given, return_counts=True)
    total = slots.total(map(slotting.product, distinct, map(slots.constant, repeats)))
    slotting.check(key, total.reshape(1, 1), _ENTRY_SHARES)
    return np.where(given == ZERO, ZERO, slots.apply(op.DIVIDE, given, total))


def _census_entry_rate(
    census: tuple[tuple[float, float], ...], exit_rate: float, time: float, calendar: Calendar
) -> float:
    """ν = μ + ln(N₂/N₁)/Δt. Outside the series, its nearest interval's growth goes on."""
    intervals = list(pairwise(census))
    (t1, n1), (t2, n2) = next((pair for pair in intervals if time < pair[1][0]), intervals[-1])
    rate = exit_rate + math.log(n2 / n1) / (t2 - t1)
    if rate < 0:
        raise bad_key(
            "demography.census",
            f"falls from {calendar.span(t1, t2)} faster than people leave; "
            f"raise exit_rate by {-rate:.3g} or more",
        )
    return rate


def _pairs(dimensions: Dimensions, along: str | None) -> np.ndarray:
    """By two groups: whether they differ in nothing but the dimension along which people move."""
    others, _ = dimensions.strata([name for name in dimensions.declared if along and name != along])
    return others[:, None] == others


def _given_turnover(slotting: Slotting, document: Document) -> tuple[Ints, Ints, Ints]:
    """The groups of origin and target, and the slots of the rates, from ``turnover.rates``."""
    key, turnover, dimensions = "turnover.rates", document.turnover, slotting.dimensions
    if turnover.rates is None:
        nothing = np.zeros(0, np.int64)
        return nothing, nothing, nothing
    given = slotting.value(key, turnover.rates, AMOUNT, stages=slotting.space.counted(()))
    rates = np.where(_pairs(dimensions, turnover.along), given, ZERO)
    origins, targets = np.nonzero(rates)
    names = dimensions.labels(turnover.along or GROUP)
    sex = dimensions.level_of.get("sex", np.zeros(len(names)))
    for name in dict.fromkeys(names[group] for group in origins[origins == targets]):
        slotting.problems.append(Problem(key, f"has a rate from {name!r} to itself; put 0 on the diagonal"))
    for pair in np.flatnonzero(sex[origins] != sex[targets])[:10]:
        slotting.problems.append(Problem(key, across_the_sexes(names[origins[pair]], names[targets[pair]])))
    return origins, targets, rates[origins, targets]


def _solved(
    document: Document, exit_rate: Floats, recruitment: Floats, entry_share: Floats, entry_rate: float
) -> TurnoverSolution:
    """Solve on the totals by sex and level, and apply the rates within every other level."""
    turnover, dimensions, sizes = (
        document.turnover,
        document.context.dimensions,
        np.array(document.groups.size),
    )
    sexed = ["sex"] if "sex" in dimensions.levels else []
    pool, labels = dimensions.strata([*sexed, turnover.along] if turnover.along else [GROUP, *sexed])
    sexes = [label[0 if turnover.along else -1] if sexed else "" for label in labels]
    levels = [label[-1 if turnover.along else 0] for label in labels]
    names = ["/".join(label) for label in labels] if turnover.along else levels

    def totals(values: Floats) -> Floats:
        return np.bincount(pool, values).astype(float)

    def spread(weights: Floats) -> Floats:
        """Each group's part of its pool: by the weights, or else by size, or else evenly."""
        parts = (ratio(each, totals(each)[pool]) for each in (weights, sizes, np.ones(len(pool))))
        found = np.zeros(len(pool))
        for part in parts:
            found = np.where(totals(found)[pool] > 0, found, part)
        return found

    pools, durations = list(enumerate(levels)), turnover.duration or {}
    solution = solve_turnover(
        SteadyShares(
            names,
            sexes,
            shares=totals(sizes) / sizes.sum(),
            exit_rate=totals(exit_rate * spread(sizes)),
            recruitment=totals(recruitment) / sizes.sum(),
            entry_rate=entry_rate,
            entry_share=None if document.demography.entry_share is None else totals(entry_share),
            durations={i: durations[level] for i, level in pools if level in durations},
            fixed={
                (i, j): rate
                for origin, target, rate in turnover.fixed or ()
                for i, one in pools
                for j, other in pools
                if (one, other) == (origin, target) and (sexes[i] == sexes[j] or not turnover.along)
            },
            balanced=turnover.balanced,
        )
    )
    # Where a level lacks the group to move to, the rest of the pool makes up its moves.
    pairs = _pairs(dimensions, turnover.along)
    able = np.zeros(solution.rates.shape)
    origins, targets = np.nonzero(pairs)
    np.add.at(able, (pool[origins], pool[targets]), spread(sizes)[origins])
    able = np.where((able > 0) & (able < 1 - 1e-12), able, 1.0)
    rates = (solution.rates / able)[np.ix_(pool, pool)] * pairs
    entry = frozen(solution.entry_share[pool] * spread(entry_share))
    return TurnoverSolution.of(rates, entry, exit_rate, solution)
