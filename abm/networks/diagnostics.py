"""What the network turned out to be, beside what the scenario asks for."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from abm.history import GONE
from abm.networks.reach import forward_reach
from abm.networks.timeline import Timeline, latest, rates_by_state
from stimix.model.rules import EXIT
from stimix.plumbing.arrays import Floats, Ints, compact, ratio
from stimix.results.margins import Margins
from stimix.results.tidy import long_table

ALL = "(all)"
_STEPS = 2000
_SAMPLES = 200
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

    def _integrals(self, standing: float) -> tuple[Floats, float, float]:
        """∫ M dt, and ∫ P dt for the partnerships P with its standard error.

        dP/dt = Σ M / 2 − (`_ending` + 2μ) P. Each chance forming or ending adds to the integral for
        as long as a partnership would still last within the window.
        """
        timeline, scenario, partners = self.timeline, self.timeline.scenario, self.spells["partners"]
        rules, space = scenario.rules, scenario.rules.space
        steps = int(np.clip(4e6 / scenario.starting_counts.size, 100, _STEPS))
        cuts = np.unique(self.spells[["start", "end"]])
        if len(cuts) > steps:
            cuts = np.linspace(timeline.start, timeline.end, steps)
        cuts = np.append(cuts, [*(period.start for period in rules.periods), timeline.end])
        cuts = np.unique(cuts.clip(timeline.start, timeline.end))
        middles = (cuts[1:] + cuts[:-1]) / 2
        weights = 1, partners < self.rates.most_partners, partners, partners**2
        counts = (timeline.counts(middles, self.spells, each) for each in weights)
        evaluator = lru_cache(4)(lambda mixer: mixer.evaluator())
        expected, together, jumps = np.zeros((space.groups,) * 2), 0.0, []
        moments = zip(middles, np.diff(cuts), self._ending(middles), *counts, strict=True)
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

    def _ending(self, times: Floats) -> Floats:
        """The mean rate at which the partnerships of each moment end. If pairs differ, it is sampled."""
        timeline, rules = self.timeline, self.timeline.scenario.rules
        if not any(compact(period.layers[self.index].ending).size > 1 for period in rules.periods):
            return np.array([rules.period_at(time).layers[self.index].ending[0, 0] for time in times])
        moments, means = np.linspace(timeline.start, timeline.end, _SAMPLES), []
        for time in moments:
            links, groups = self.links.query("start <= @time < end"), timeline.people_at(time)["group"]
            ending = rules.period_at(time).layers[self.index].ending
            standing = ending[groups[links["person"]], groups[links["partner"]]]
            means.append(standing.mean() if len(links) else ending.mean())
        return np.interp(times, moments, means)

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
        cuts = np.linspace(timeline.start, timeline.end, _SAMPLES)
        cuts = np.union1d(
            cuts, np.clip([each.start for each in timeline.scenario.rules.periods], *cuts[[0, -1]])
        )
        starts, ends = links["start"].to_numpy(), links["end"].to_numpy()
        together = [(ends.clip(*stretch) - starts.clip(*stretch)).sum() for stretch in pairwise(cuts)]
        due = self._ending((cuts[1:] + cuts[:-1]) / 2) @ together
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
        """The share with two partners or more. The target takes each layer's count as Poisson, or 0 or 1."""
        spells = self._timeline.spells_with_partners([layer.index for layer in layers])
        lived = layers[0].lived
        none, one = np.ones(len(lived)), np.zeros(len(lived))
        for layer in layers:
            mean = ratio(layer.by_group(layer.spells["partners"]), lived)
            p0, p1 = (1 - mean, mean) if layer.rates.monogamous else (np.exp(-mean), mean * np.exp(-mean))
            none, one = none * p0, one * p0 + none * p1
        realised = ratio(self._timeline.lengths(spells) @ (spells["partners"] > 1), lived.sum())
        return (
            "concurrency",
            name,
            ALL,
            float(realised),
            float(ratio(lived @ (1 - none - one), lived.sum())),
            np.nan,
        )

    def _largest_component(self) -> _Row:
        """Its share of the people. The target is that of the same partnerships, dealt out anew at random."""
        timeline, shares = self._timeline, []
        rng = np.random.default_rng(timeline.history.seed)
        for time in np.linspace(timeline.start + timeline.trail, timeline.end, _SNAPSHOTS):
            people, links = timeline.people_at(time).index, timeline.links_at(time, timeline.trail)
            kind = links["layer"], links["person_group"], links["partner_group"]
            dealt = links.iloc[np.lexsort(kind)].assign(
                partner=links["partner"].to_numpy()[np.lexsort((rng.random(len(links)), *kind))]
            )
            sizes = [np.bincount(components(people, each)).max(initial=0) for each in (links, dealt)]
            shares.append(ratio(sizes, len(people)))
        realised, target = np.mean(shares, axis=0)
        return "largest component", ALL, ALL, realised, target, np.nan
