"""How many hidden stages the ODE gives each wait, and where that leaves it approximate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stimix.basics.lengths import Length
from stimix.formulas.program import CONSTANT
from stimix.model.restarts import ways
from stimix.model.rules import NONE, Period, Rules, Wait
from stimix.plumbing.arrays import Bools, Floats, Ints

MOST_STAGES = 40
"""Of a wait that no number of stages would give exactly."""

_MOST_CHAINS = 12  # of one wait
_FEWEST_STAGES = 4  # to which the budget alone brings a wait
_BUDGET, _LIMIT = 4_000, 50_000  # cells. Exact waits give way to the limit alone
_PAIRED_BUDGET, _PAIRED_LIMIT = 100, 310  # with one lasting layer, at which the ODE of pairs still has an R0


@dataclass(eq=False)
class Clock:
    """One wait, through all periods.

    A clock that is running keeps its time. So each new *version* of the lengths gets a chain of its own,
    and the clocks that were set before run out in theirs. A later version reuses an empty chain.
    """

    waits: list[Wait | None]  # by period
    holds: Bools  # by cell: whether people there have its stages, be it running or not
    versions: list[tuple[Length, ...]]  # in order, from any of a burn-in on; by group
    version_of: list[int]  # by period
    overlapping: int  # the most versions with which clocks may be running at once
    most: int = 1  # stages in one chain

    @property
    def first(self) -> Wait:
        return next(filter(None, self.waits))

    @property
    def chains(self) -> int:
        return min(self.overlapping, _MOST_CHAINS)

    @cached_property
    def wanted(self) -> list[float]:
        """By chain: how many stages would give its variances."""
        chains = (self.versions[index :: self.chains] for index in range(self.chains))
        return [max(each.stages_wanted for each in set().union(*versions)) for versions in chains]

    @cached_property
    def is_erlang(self) -> bool:
        return all(each.is_erlang for each in set().union(*self.versions))

    @property
    def stages(self) -> int:
        """In all its chains."""
        return int(sum(min(each, self.most) for each in self.wanted))

    def chain_of(self, version: int) -> range:
        """The stages that a version has."""
        sizes = [int(min(each, self.most)) for each in self.wanted[: version % self.chains + 1]]
        return range(sum(sizes[:-1]), sum(sizes))

    def in_use(self, period: int) -> range:
        """The versions that have the chains during a period."""
        first = max(self.version_of[period] + 1 - self.chains, 0)
        return range(len(self.versions))[first : first + self.chains]


def _clock(rules: Rules, number: int) -> Clock:
    space, values = rules.space, rules.periods[0].values.start
    waits = [next((w for w in period.waits if w.clock == number), None) for period in rules.periods]
    # A count of partners must be able to go up and down again with the stage kept.
    holds = space.at_any_count(np.asarray(np.any([each.runs for each in waits if each], axis=0)))
    first = next(filter(None, waits))
    versions, version_of = [first.by_group(values)], []
    if waits[0] and rules.underway and (running := rules.underway.clocks.get(first.event)):
        versions = [running.lengths(versions[0])]
    for wait in waits:
        if wait and (lengths := wait.by_group(values)) != versions[-1]:
            versions.append(lengths)
        version_of.append(len(versions) - 1)
    clock = Clock(waits, holds, versions, version_of, _overlapping(rules, versions, version_of))
    clock.most = int(min(max(clock.wanted), _LIMIT if clock.is_erlang else MOST_STAGES))
    return clock


def _overlapping(rules: Rules, versions: list[tuple[Length, ...]], version_of: list[int]) -> int:
    """A clock is taken to have run out five standard deviations after its mean."""
    starts = [rules.periods[np.searchsorted(version_of, each)].start for each in range(len(versions))]
    most = 1
    for version, ended in enumerate(starts[1:]):
        longest = max(
            each.mean * (1 + 5 * max(math.sqrt(each.spread), 0.2)) for each in set(versions[version])
        )
        most = max(most, int(np.searchsorted(starts, ended + longest, "right")) - version)
    return most


def clocks_of(rules: Rules) -> list[Clock]:
    """With their stages. Those that cannot be exact give way first, and the longest chains first of all."""
    space, found = rules.space, [_clock(rules, number) for number in rules.clocks]
    budget, limit = _BUDGET, _LIMIT
    if rules.lasting:
        budget, limit = _PAIRED_BUDGET, int(_PAIRED_LIMIT / math.sqrt(len(rules.lasting)))
    rough = [each for each in found if not each.is_erlang]
    for some, fewest, most in ((rough, _FEWEST_STAGES, budget), (found, 1, limit)):
        while some and space.groups * widths(found, space.stages).sum() > most:
            longest = max(some, key=lambda each: each.most)
            if longest.most <= fewest:
                break
            longest.most -= 1 + longest.most // 100
    return found


def radices(clocks: list[Clock]) -> Ints:
    """By clock and cell: how many stages it has there."""
    return np.array([np.where(each.holds, each.stages, 1) for each in clocks])


def widths(clocks: list[Clock], stages: int) -> Floats:
    """For each of the scenario's own stages, into how many the ODE splits it."""
    return np.asarray(radices(clocks).prod(axis=0, dtype=float).reshape(-1, stages).max(axis=0))


def approximation(rules: Rules, clocks: list[Clock]) -> str:
    """How the ODE falls short of the waits, as a sentence without its full stop. Empty if it does not."""
    found = [f"of {rules.events[each.first.event]}, {how}" for each in clocks if (how := _how(rules, each))]
    return f"the ODE only approximates the wait {'; and that '.join(found)}" if found else ""


def _how(rules: Rules, clock: Clock) -> str | None:
    if why := _why_no_chain(rules, clock):
        return f"which {why}"
    if (stages := clock.most) >= max(clock.wanted):
        return None if clock.is_erlang else "by its mean and its variance"
    fewer = " (all that the model's size allows)" * (stages < MOST_STAGES or clock.is_erlang)
    if stages == 1:
        return f"as an exponential one{fewer}"
    return f"by {stages} hidden stages{fewer}, which give it a standard deviation of {stages**-0.5:.0%}"


def _why_no_chain(rules: Rules, clock: Clock) -> str | None:
    """What no number of stages would mend."""
    first, values = clock.first, rules.periods[0].values
    if (values.follows[first.mean_slot] | values.follows[first.sd_slot] != CONSTANT).any():
        return "varies during the run"
    if clock.overlapping > clock.chains:
        return "changes alter too often for it, so that it may be far off"
    alike = all(each and np.array_equal(each.runs, first.runs) for each in clock.waits)
    if not alike or len(set(clock.version_of)) > 1:
        return "a change alters"
    if clock.stages > 1 and (clock.holds != first.runs).any():
        return "a count of partners starts and stops"
    if any(_outlasts_its_group(period, first) for period in rules.periods):
        return "differs between groups that people pass through while they wait"
    return None


def _outlasts_its_group(period: Period, wait: Wait) -> bool:
    lengths, which = wait.lengths(period.values.start)
    if len(lengths) == 1:
        return False
    cells, which = np.arange(period.space.cells), which.repeat(period.space.stages)
    counting = [(NONE, cells, np.where(each.formed == NONE, cells, each.formed)) for each in period.layers]
    for event, origin, target in (*ways(period), *counting):
        goes_on = wait.runs[origin] & wait.runs[target] & ~np.append(wait.restarts, False)[event]
        if (goes_on & (which[origin] != which[target])).any():
            return True
    return False
