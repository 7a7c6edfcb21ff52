"""What the network turned out to be, beside what the scenario asks for."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from abm.history import GONE
from abm.networks.break_ups import BreakUps
from abm.networks.reach import forward_reach
from abm.networks.timeline import Timeline, latest, rates_by_state
from stimix.model.rules import EXIT, NONE
from stimix.plumbing.arrays import Floats, Ints, ratio
from stimix.results.margins import Margins
from stimix.results.tidy import long_table

ALL = "(all)"
_STEPS = 2000
_SNAPSHOTS = 10

_Row = tuple[str, str, str, float, float, float]


def components(people: pd.Index, links: pd.DataFrame) -> Ints:
    """The number of each person's connected component."""
    ends = people.get_indexer(links["person"]), people.get_indexer(links["partner"])
    return connected_components(coo_array((np.ones(len(links)), ends), (len(people),) * 2), directed=False)[1]


class _Layer:
    """One layer through the window. Targets are integrals over the run's own group sizes."""

    def __init__(self, timeline: Timeline, index: int, margins: Margins) -> None:
        self.timeline, self.index, self.margins = timeline, index, margins
        self.rates = timeline.scenario.rules.periods[0].layers[index]
        self.groups = timeline.scenario.groups.names
        self.links = timeline.links[timeline.links["layer"] == index]
        self.spells = timeline.spells_with_partners([index] if index in timeline.lasting else [])
        self.lived = self.by_group(1)

        new = self.links[self.links["start"] > timeline.start]
        formed = np.zeros((len(self.groups),) * 2)
        np.add.at(formed, (new["person_group"], new["partner_group"]), 1)
        expected, self.together, self.together_error = self._integrals(len(self.links) - len(new))
        self.formed, self.expected = (
            margins.pooled(margins.pooled(m, 0), 1) for m in (formed + formed.T, expected)
        )

    def by_group(self, weights: object) -> Floats:
        """Person-time by group, weighted."""
        time = self.timeline.lengths(self.spells) * np.asarray(weights)
        return np.bincount(self.spells["group"], time, len(self.groups)).astype(float)

    @cached_property
    def _break_ups(self) -> BreakUps:
        return BreakUps(self.timeline, self.index, self.links)

    def _with_periods(self, times: Floats) -> Floats:
        """These times, and those at which the window and the periods within it begin and end."""
        start, end, periods = self.timeline.start, self.timeline.end, self.timeline.scenario.rules.periods
        return np.unique(
            np.append(times, [start, *(period.start for period in periods), end]).clip(start, end)
        )

    def _integrals(self, standing: float) -> tuple[Floats, float, float]:
        """∫ M dt, and ∫ P dt for the partnerships P with its standard error.

        dP/dt = Σ M / 2 − (the mean rate of break-up + 2μ) P.
        Each chance forming or ending adds to the integral for
        as long as a partnership would still last within the window.
        """
        timeline, scenario, partners = self.timeline, self.timeline.scenario, self.spells["partners"]
        rules, space = scenario.rules, scenario.rules.space
        steps = int(np.clip(4e6 / scenario.starting_counts.size, 100, _STEPS))
        cuts = np.unique(self.spells[["start", "end"]])
        if len(cuts) > steps:
            cuts = np.linspace(timeline.start, timeline.end, steps)
        cuts = self._with_periods(cuts)
        middles = (cuts[1:] + cuts[:-1]) / 2
        may_pair = self.rates.formed[:: space.stages] != NONE
        free = partners == 0 if self.rates.monogamous else may_pair[self.spells["group"]]
        weights = 1, free, partners, partners**2
        counts = (timeline.counts(middles, self.spells, each) for each in weights)
        evaluator = lru_cache(4)(lambda mixer: mixer.evaluator())
        expected, together, jumps = np.zeros((space.groups,) * 2), 0.0, []
        partings = self._break_ups.mean_rates(cuts) if self.rates.lasts else np.zeros(len(middles))
        moments = zip(middles, np.diff(cuts), partings, *counts, strict=True)
        for time, step, parting, people, seeking, held, squares in moments:
            period, sizes = rules.period_at(time), seeking @ space.active[space.first_stage]
            layer, values = period.layers[self.index], period.values.at(time, space.in_first_stages(people))
            rates = evaluator(layer.mixer_at(values))(sizes)[0]
            rates[np.diag_indices(len(sizes))] *= sizes >= 2
            expected += rates * step
            if layer.lasts:
                exits = rates_by_state(period, values, period.moves.flow == EXIT)
                ending = parting + 2 * float(ratio((held * exits).sum(), held.sum()))
                level = rates.sum() / 2 / ending
                closed = (level - standing) * -np.expm1(-ending * step)
                together += level * step - closed / ending
                standing += closed
                jumps.append(
                    (step, ending, rates.sum() / 2 + held.sum() / 2 * parting + (squares * exits).sum())
                )
        variance = lasts = 0.0
        for step, ending, rate in reversed(jumps):
            middle = 1 / ending + (lasts - 1 / ending) * np.exp(-ending * step / 2)
            variance += rate * step * middle**2
            lasts = 1 / ending + (lasts - 1 / ending) * np.exp(-ending * step)
        return expected, together, variance**0.5

    @property
    def variance(self) -> Floats:
        """Of `formed`, which is Poisson, but counts a partnership within a group twice."""
        return self.expected * (1 + np.eye(len(self.margins)))

    def rows(self) -> Iterator[_Row]:
        """This layer's lines of the table."""
        name = self.rates.name
        figures = self.formed.sum(axis=1), self.expected.sum(axis=1), np.sqrt(self.variance.sum(axis=1))
        for group, lived, made, target, error in zip(
            self.margins.names, self.margins.pooled(self.lived, 0), *figures, strict=True
        ):
            if lived > 0:
                yield "new partners", name, group, made / lived, target / lived, error / lived
        if self.rates.lasts and (lived := self.lived.sum()) > 0:
            held = self.timeline.lengths(self.links).sum()
            yield (
                "current partners",
                name,
                ALL,
                2 * held / lived,
                2 * self.together / lived,
                2 * self.together_error / lived,
            )
            yield from self._duration(held)

    def _duration(self, held: float) -> Iterator[_Row]:
        """Time spent together per break-up. Those cut short by an exit or the window do not bias it."""
        timeline, links = self.timeline, self.links
        statuses = pd.DataFrame(timeline.history.statuses)
        exits = statuses[statuses["state"] == GONE]
        broke = np.isfinite(links["end"].to_numpy())
        for who in ("person", "partner"):
            broke &= (
                latest(exits, {"person": links[who]}, links["end"].clip(upper=timeline.end), since="time") < 0
            )
        due = self._break_ups.due(self._with_periods(np.zeros(0)))[1].sum()
        if broke.any():
            yield "duration", self.rates.name, ALL, held / broke.sum(), held / due, held / due**1.5


class Diagnostics:
    """The tables that docs/networks.md describes."""

    def __init__(self, timeline: Timeline, margins: Margins) -> None:
        self._timeline, self._margins = timeline, margins
        self._layers = [
            _Layer(timeline, index, margins) for index in range(len(timeline.scenario.partnerships))
        ]

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """Realised mixing against M."""
        scenario, span = self._timeline.scenario, self._timeline.end - self._timeline.start
        names = self._margins.names
        return long_table(
            {"layer": tuple(scenario.partnerships), "group": names, "partner_group": names},
            realised=np.array([layer.formed for layer in self._layers]) / span,
            target=np.array([layer.expected for layer in self._layers]) / span,
            standard_error=np.sqrt([layer.variance for layer in self._layers]) / span,
        )

    @cached_property
    def reach(self) -> pd.DataFrame:
        """See `forward_reach`."""
        return forward_reach(self._timeline)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Partners, duration, concurrency and the largest component."""
        rows = [row for layer in self._layers for row in layer.rows()]
        lasting = [self._layers[index] for index in self._timeline.lasting]
        rows += [self._concurrency(layer.rates.name, [layer]) for layer in lasting]
        if len(lasting) > 1:
            rows.append(self._concurrency(ALL, lasting))
        rows.append(self._largest_component())
        return pd.DataFrame(
            rows, columns=["measure", "layer", "group", "realised", "target", "standard_error"]
        )

    def _concurrency(self, name: str, layers: list[_Layer]) -> _Row:
        """The share with two partners or more. If a layer is counted, the target's people are the table's."""
        timeline, lived = self._timeline, layers[0].lived
        spells = timeline.spells_with_partners([layer.index for layer in layers])
        realised = ratio(timeline.lengths(spells) @ (spells["partners"] > 1), lived.sum())
        none, one = np.ones(len(lived)), np.zeros(len(lived))
        for p0, p1 in self._chances(layers):
            none, one = none * p0, one * p0 + none * p1
        counted = any(layer.rates.counted_by for layer in layers)
        people = np.array(timeline.scenario.groups.size) if counted else lived
        target = ratio(people @ (1 - none - one), people.sum())
        return "concurrency", name, ALL, float(realised), float(target), np.nan

    def _chances(self, layers: list[_Layer]) -> Iterator[tuple[Floats, Floats]]:
        """By group, the chances of no partner and of one, for each independent part of these layers.

        A level gives the number itself, of which a layer that shares its dimension has a binomial part.
        Any other layer's number is Poisson, or under monogamy 0 or 1.
        """
        dimensions, lived = self._timeline.scenario.rules.space.dimensions, layers[0].lived
        for name, counted in dimensions.counting.items():
            level = dimensions.level_of[name]
            own = [layer for layer in layers if layer.rates.name in counted]
            held = sum((layer.by_group(layer.spells["partners"]) for layer in own), np.zeros(len(lived)))
            others: Floats = (1 - ratio(held, level * lived)).clip(0, 1) * (len(own) < len(counted))
            yield others**level, level * (1 - others) * others ** np.maximum(level - 1, 0)
        for layer in layers:
            if not layer.rates.counted_by:
                mean = ratio(layer.by_group(layer.spells["partners"]), lived)
                yield (1 - mean, mean) if layer.rates.monogamous else (np.exp(-mean), mean * np.exp(-mean))

    def _largest_component(self) -> _Row:
        """Its share of the people. The target is that of the same partnerships, dealt out anew at random."""
        timeline, shares = self._timeline, []
        rng = np.random.default_rng(timeline.history.seed)
        plain = timeline.scenario.rules.space.dimensions.unpartnered
        for time in np.linspace(timeline.start + timeline.trail, timeline.end, _SNAPSHOTS):
            people, links = timeline.people_at(time).index, timeline.links_at(time, timeline.trail)
            kind = links["layer"], plain[links["person_group"]], plain[links["partner_group"]]
            dealt = links.iloc[np.lexsort(kind)].assign(
                partner=links["partner"].to_numpy()[np.lexsort((rng.random(len(links)), *kind))]
            )
            sizes = [np.bincount(components(people, each)).max(initial=0) for each in (links, dealt)]
            shares.append(ratio(sizes, len(people)))
        realised, target = np.mean(shares, axis=0)
        return "largest component", ALL, ALL, realised, target, np.nan
