"""Events counted, against the ODE's rates integrated along each run's own path.

The difference is a martingale, with mean 0 and about the variance of a Poisson count, at any population
size. So n events show a relative error of a few times 1/√n, and the event that is off is the rule at fault.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from compare.convergence.bands import ALPHA
from compare.convergence.expected import Expectation, audited_events
from compare.convergence.quadrature import Grid, fastest_rates
from compare.convergence.samples import Sample, who, with_total
from compare.convergence.twin import Twin, scaled
from compare.convergence.waits import Timed
from compare.convergence.words import decimals, joined, percent
from stimix import Scenario
from stimix.plumbing.arrays import Bools, Floats, ratio

COLUMNS = ["engine", "event", "group", "counted", "expected", "ratio", "low", "high"]

_SHARES = np.array([[0.1, 0.15], [0.15, 0.6]])
"""Of an engine's chance of a false alarm: by stretch or in the whole run, and by stratum or for everyone."""

_UNSEEN = 3.0  # a few people may come and go between two nodes, so this many clumps are always in doubt
_TOO_COARSE = 0.1  # a relative doubt at which an event is as good as untested
_ON = {"compiled": "on the compiled engine", "mesa": "on Mesa", "outside": "in these runs"}


@dataclass(frozen=True, eq=False)
class Audit:
    """One engine's events. Arrays are by stretch and then the whole run, event, and stratum then everyone.

    ``low`` and ``high`` bound the ratio of the agents' rate to the ODE's, in all of these at once.
    """

    engine: str
    scenario: Scenario
    grid: Grid
    runs: int
    unknown: dict[str, str]
    counted: Floats
    expected: Floats
    doubt: Floats  # how far the expected number may be off, by the quadrature and the engines' drift
    dispersion: Floats  # the variance over that of a Poisson count
    low: Floats
    high: Floats
    timed: dict[int, Timed]  # by event, in the largest sample

    @classmethod
    def of(cls, samples: Sequence[Sample], reference: Twin, grid: Grid) -> Audit:
        """Pool samples of one engine, whatever their sizes."""
        scenario, events = samples[0].scenario, []
        sums: Floats = np.zeros(())
        unknown: dict[str, str] = {}
        timed: dict[int, Timed] = {}
        for sample in samples:
            expectation = Expectation(sample, scaled(reference.scenario, sample.size), grid)
            unknown |= expectation.unknown
            timed |= expectation.timed
            for chunk in expectation.chunks():
                n, e, doubt = (with_total(with_total(each, 1), 3) for each in chunk)
                sums = sums + np.array([each.sum(axis=0) for each in (n, e, doubt, n * n, n * e, e * e)])
                events.append(np.full(len(n), sample.size))
        names, sizes = audited_events(scenario), np.concatenate(events).astype(float)
        known = ~np.isin(names, list(unknown))[:, None]
        counted, expected, doubt, nn, ne, ee = np.where(known, sums, 0.0)

        # Large runs weigh the most, so they set the degrees of freedom (Satterthwaite).
        freedom, fitted = max(sizes.sum() ** 2 / (sizes @ sizes) - 1, 1.0), ratio(counted, expected)
        seen = ratio(nn - 2 * fitted * ne + fitted**2 * ee, counted) * (expected > 0) * (1 + 1 / freedom)
        tail = _levels((counted > 0) | (expected > 0)) / 2
        widening = (special.stdtrit(freedom, tail) / special.ndtri(tail)) ** 2
        dispersion = np.maximum(seen * widening, _clumps(scenario, reference, grid)[:, None])
        # Garwood's exact limits for a Poisson count, of clumps of events.
        clumps, slack = counted / dispersion, doubt + _UNSEEN * dispersion
        least = np.where(counted > 0, special.gammaincinv(np.maximum(clumps, 1e-9), tail), 0.0) * dispersion
        most = special.gammainccinv(clumps + 1, tail) * dispersion
        high = np.where(expected > slack, ratio(most, np.maximum(expected - slack, 0.0)), np.inf)
        found = counted, expected, doubt, dispersion, least / (expected + slack), high
        return cls(samples[0].engine, scenario, grid, len(sizes), unknown, *found, timed)

    @property
    def events(self) -> list[str]:
        return audited_events(self.scenario)

    @property
    def ratio(self) -> Floats:
        """Infinite where events were counted and none expected."""
        return np.where(self.expected > 0, ratio(self.counted, self.expected), np.inf)

    @property
    def failing(self) -> Bools:
        return (self.low > 1) | (self.high < 1)

    @property
    def seen(self) -> Bools:
        """Where there is anything to compare. A lone stratum or stretch is the same as the total."""
        return _distinct((self.counted > 0) | (self.expected > 0))

    def table(self) -> pd.DataFrame:
        """A row for each of the `seen`, with `COLUMNS`, start, end, and whether that is the whole run."""
        names, edges = self.grid.margins.names, self.grid.stretches
        groups = np.array([*names, "everyone" + "'" * (len(names) > 1 and "everyone" in names)], dtype=object)
        event, stratum, stretch = np.nonzero(self.seen.transpose(1, 2, 0))
        numbers = {name: getattr(self, name)[stretch, event, stratum] for name in COLUMNS[3:]}
        return pd.DataFrame(
            {
                "engine": self.engine,
                "event": np.array(self.events, dtype=object)[event],
                "group": groups[stratum],
            }
            | numbers
            | {
                "start": np.append(edges[:-1], edges[0])[stretch],
                "end": np.append(edges[1:], edges[-1])[stretch],
            }
            | {"whole": stretch == len(edges) - 1}
        ).astype({"counted": int})

    def row(self) -> tuple[str, str, str]:
        """The check's name, its result, and what it found."""
        totals, expected, doubt = (each[-1, :, -1] for each in (self.counted, self.expected, self.doubt))
        tested = (expected > 0) & (doubt <= _TOO_COARSE * expected)
        if self.failing.any():
            result, finding = "fails", self.fault()
        elif tested.any():
            rules = self.scenario.rules
            infections = np.isin(np.arange(len(totals)), rules.infection_events)
            shown = np.lexsort([totals, infections, tested])[-1]
            result, events = "passes", np.delete(totals, rules.split_events).sum()
            finding = (
                f"{events:,.0f} events in {self.runs:,} runs agree with the ODE's rates; "
                f"{self._in_words(-1, shown, -1)}"
            )
        else:
            result, finding = "not tested", "there are no events to hold against a rate"
        reasons = [
            f"{joined([name for name in self.events if self.unknown.get(name) == why])}, as {why}"
            for why in sorted(set(self.unknown.values()))
        ]
        parts = [finding, self._too_far_apart(), reasons and f"Not audited: {'; '.join(reasons)}"]
        return f"audit: {self.engine}", result, ". ".join(part for part in parts if part)

    def fault(self) -> str:
        """The event that is most surely off, in the widest place that shows it, and any others."""
        excess = np.maximum(np.abs(self.counted - self.expected) - self.doubt, 0.0)
        squares = ratio(excess**2, self.dispersion * (self.counted + self.expected) / 2)
        # Of many parts, one stands out by chance. It is named only if it does so by more.
        for axis in (0, 2):
            parts = squares.swapaxes(0, axis)[:-1]
            parts -= 2 * math.log(len(parts)) + 6
        place = np.unravel_index(np.where(self.failing, squares, -np.inf).argmax(), squares.shape)
        stretch, event, stratum = map(int, place)
        failing = np.flatnonzero(self.failing.any(axis=(0, 2)))
        others = [f'"{self.events[each]}"' for each in failing if each != event]
        rest = (
            f"{joined(others)} {'are' if others[1:] else 'is'} off too"
            if others
            else "every other event agrees"
        )
        return (
            f"{_ON[self.engine]}, {self._mistimed(event) or self._in_words(stretch, event, stratum)}; {rest}"
        )

    def _mistimed(self, event: int) -> str | None:
        """For a wait that is too long or too short throughout."""
        factor = self.timed[event].factor() if event in self.timed and self.failing[-1, event, -1] else None
        if factor is None or abs(factor - 1) < 1e-6:
            return None
        digits = max(2, 1 - math.floor(math.log10(abs(factor - 1))))
        return f'the wait of "{self.events[event]}" is {factor:.{digits}f} times as long as it should be'

    def _in_words(self, stretch: int, event: int, stratum: int) -> str:
        """Such as: "infection" in group core happens 1.021 times as often as the ODE's rate (…)."""
        place, margins, edges = (stretch, event, stratum), self.grid.margins, self.grid.stretches
        where = f" in {who(margins, stratum)}" if 0 <= stratum < len(margins) else ""
        calendar = self.scenario.time.calendar
        when = (
            f" from {calendar.named(edges[stretch])} to {calendar.shown(edges[stretch + 1])}"
            if 0 <= stretch < len(edges) - 1
            else ""
        )
        subject, low, high = f'"{self.events[event]}"{where}{when}', self.low[place], self.high[place]
        if math.isinf(high):
            return (
                f"{subject} happens {self.counted[place]:,.0f} times where the ODE's rate gives "
                f"{self.expected[place]:,.1f}"
            )
        digits = decimals(low, high)
        return (
            f"{subject} happens {self.ratio[place]:.{digits}f} times as often as the ODE's rate "
            f"({low:.{digits}f} to {high:.{digits}f})"
        )

    def _too_far_apart(self) -> str | None:
        """Whether the spacing of another program's reports hides more than their noise does."""
        expected, doubt, dispersion = (
            each[-1, :, -1] for each in (self.expected, self.doubt, self.dispersion)
        )
        excess = ratio(doubt, 4 * np.sqrt(dispersion * expected)) + (dispersion > 10) * np.sqrt(dispersion)
        excess[expected == 0] = np.where(self.counted[-1, expected == 0, -1] > 0, np.inf, 0.0)
        if self.engine != "outside" or excess.max() <= 1:
            return None
        event, every = int(excess.argmax()), float(np.diff(self.grid.edges).max())
        hidden = (
            max(self.high[-1, event, -1] - self.ratio[-1, event, -1], 0.0) if expected[event] else math.inf
        )
        error = f"an error below {percent(hidden)}" if hidden < 1 else "any error"
        return (
            f'Reports {every:g} apart are too far apart to show {error} in "{self.events[event]}"; '
            f"report every {float(f'{every / math.sqrt(min(2 * excess[event], 1e4)):.1g}'):g} or more often"
        )


def _distinct(chosen: Bools) -> Bools:
    chosen = chosen.copy()
    chosen[:-1] &= len(chosen) > 2
    chosen[..., :-1] &= chosen.shape[2] > 2
    return chosen


def _levels(seen: Bools) -> Floats:
    """Each interval's chance of missing the truth. They add up to at most ALPHA (Bonferroni)."""
    levels, parts = np.empty(seen.shape), (slice(-1), slice(-1, None))
    for (first, last), share in np.ndenumerate(_SHARES):
        family = parts[first], slice(None), parts[last]
        levels[family] = ALPHA * share / max(seen[family].sum(), 1)
    return levels


def _clumps(scenario: Scenario, reference: Twin, grid: Grid) -> Floats:
    """By event, the least dispersion, which rare events cannot show: some come together, and some are fast.

    Sampling every h a state that is left at the rate r adds (rh)²/6 to it if rh is small, and rh if large.
    """
    names, rules = audited_events(scenario), scenario.rules
    *named, in_pairs, _ = fastest_rates(reference.written.solution)
    fastest = dict(zip(reference.scenario.event_names, named, strict=True))
    sampled = np.array([fastest.get(name, in_pairs) for name in names]) * np.diff(grid.nodes).max()
    together = np.where(np.arange(len(names)) < len(rules.events), 1.0, 2.0)
    for each in (each for period in rules.periods for each in period.notifications):
        together[[each.event, each.infected_event]] = 3.0
    return together * (1 + sampled**2 / (6 + sampled))
