"""The break-ups that are due in a run, whose rate follows the two partners' groups of the moment."""

import numpy as np
import pandas as pd

from abm.networks.timeline import Timeline, latest
from stimix.plumbing.arrays import Floats, compact, ratio


class BreakUps:
    """Of one lasting layer, whose partnerships are ``links``. ``timeline`` has the groups themselves."""

    def __init__(self, timeline: Timeline, index: int, links: pd.DataFrame) -> None:
        self._rules, self._index = timeline.scenario.rules, index
        links = links.assign(
            start=links["start"].clip(lower=timeline.start), end=links["end"].clip(upper=timeline.end)
        )
        self._stretches = _stretches(timeline.spells, links[links["end"] > links["start"]])

    def due(self, cuts: Floats) -> tuple[Floats, Floats]:
        """Between each two times: the time that partners spent together, and the break-ups expected of it.

        The times must include those at which a period begins.
        """
        start, end, one, other = self._stretches.to_numpy().T
        together, due = _totals(start, end, np.ones(len(start)), cuts), np.zeros(len(cuts) - 1)
        for period in self._rules.periods:
            rates = period.layers[self._index].ending[one.astype(int), other.astype(int)]
            due = np.where(cuts[:-1] >= period.start, _totals(start, end, rates, cuts), due)
        return together, due

    def mean_rates(self, cuts: Floats) -> Floats:
        """Between each two times, per partnership. While there is none, it is the mean over all groups."""
        together, due = self.due(cuts)
        rates = ratio(due, together)
        for period in self._rules.periods:
            ending = compact(period.layers[self._index].ending)
            own = (period.start <= cuts[:-1]) & (cuts[:-1] < period.end)
            # Over a very short step, rounding could take the quotient out of its range.
            rates[own] = np.where(together > 0, rates.clip(ending.min(), ending.max()), ending.mean())[own]
        return rates


def _stretches(spells: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Partnerships, cut wherever either person begins a new spell: start, end, and the two groups."""
    for who in ("person", "partner"):
        first = latest(spells, {"person": links[who]}, links["start"])
        counts = latest(spells, {"person": links[who]}, links["end"], earlier=True) - first + 1
        rows = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
        own, links = spells.iloc[rows], links.iloc[np.arange(len(links)).repeat(counts)]
        links = links.assign(
            start=np.maximum(links["start"].to_numpy(), own["start"].to_numpy()),
            end=np.minimum(links["end"].to_numpy(), own["end"].to_numpy()),
            **{f"{who}_group": own["group"].to_numpy()},
        )
    return links[["start", "end", "person_group", "partner_group"]]


def _totals(start: Floats, end: Floats, rates: Floats, cuts: Floats) -> Floats:
    """Between each two cuts, the integral of the rates, each of which holds from its start to its end."""
    times, changes = np.concatenate([start, end]), np.concatenate([rates, -rates])
    step = (np.searchsorted(cuts, times, "right") - 1).clip(0, len(cuts) - 2)
    change = np.bincount(step, changes, len(cuts) - 1)
    within = np.bincount(step, changes * (cuts[step + 1] - times), len(cuts) - 1)
    return (change.cumsum() - change) * np.diff(cuts) + within
