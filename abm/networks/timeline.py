"""Questions put to a `History`: who was where at a time, and with whom."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.history import GONE, IMPORTED, History
from stimix import Scenario
from stimix.basics.dimensions import GROUP
from stimix.model.rules import Period
from stimix.model.strains import strains_of
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio
from stimix.results import measures
from stimix.results.margins import Margins


def round_down(value: float) -> float:
    """The largest of …, 0.5, 1, 2, 5, 10, … that is at most ``value``."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(x for lead in (1, 2, 5) if (x := float(f"{lead}e{power}")) <= value * (1 + 1e-8))


def span_text(span: float, unit: str) -> str:
    """A length of time in words, such as "0.5 years"."""
    return f"{span:g} {unit}" + ("" if span == 1 or unit.endswith("s") else "s")


def default_trail(scenario: Scenario, time: float) -> float:
    """For how long a picture shows an instantaneous partnership.

    In that time a typical partner finds one or two others, so chains are visible but do not yet tangle.
    Without instantaneous partnerships it is the like figure for the lasting ones.
    """
    rules = scenario.rules
    layers, sizes = rules.period_at(time).layers, rules.space.active_sizes(rules.mean_people)
    made = np.zeros(len(sizes))
    for layer in [layer for layer in layers if not layer.lasts] or layers:
        made += layer.mixer.rates(sizes).sum(axis=1)
    # People pass through the counts of partners, so their pace is the mean over those.
    plain = rules.space.dimensions.unpartnered
    per_person = ratio(np.bincount(plain, made), np.bincount(plain, sizes))[plain]
    pace = float(ratio(made @ per_person, made.sum()))
    return round_down(2.1 / pace) if pace > 0 else scenario.time.report_every


def rates_by_state(period: Period, values: Floats, chosen: Bools) -> Floats:
    """By group and state, the rate per person of the chosen moves, as a mean over the state's stages."""
    moves, space = period.moves, period.space
    chosen = chosen & (moves.origin >= 0)
    by_cell = np.bincount(moves.origin[chosen], values[moves.rate_slot[chosen]], space.cells)
    return space.by_state(by_cell) / np.bincount(space.state_of)


def latest(
    rows: pd.DataFrame, keys: dict[str, Any], times: Any, *, since: str = "start", earlier: bool = False
) -> Ints:
    """For each time, the label of the last row with those keys that began by then (or ``earlier``), or −1."""
    asked = pd.DataFrame({name: np.asarray(key, np.int64) for name, key in keys.items()})
    asked[since] = np.asarray(times, float)
    asked = asked.sort_values(since, kind="stable")
    known = rows[[*keys, since]].astype(dict.fromkeys(keys, np.int64)).assign(row=rows.index)
    found = pd.merge_asof(
        asked,
        known.sort_values(since, kind="stable"),
        on=since,
        by=list(keys),
        allow_exact_matches=not earlier,
    )
    labels = np.empty(len(asked), np.int64)
    labels[asked.index] = found["row"].fillna(-1)
    return labels


class Timeline:
    """A history as stretches of time. One that has not ended by the end of the window has end == inf.

    Its "groups" are the strata of ``margins``.
    """

    def __init__(self, history: History, margins: Margins) -> None:
        statuses, partnerships = history.statuses, history.partnerships
        if margins.by != (GROUP,):
            statuses, partnerships = statuses.copy(), partnerships.copy()
            for table, column in (
                (statuses, "group"),
                (partnerships, "person_group"),
                (partnerships, "partner_group"),
            ):
                table[column] = margins.stratum[table[column]]
            statuses = _changes(statuses)
        self.history = replace(history, statuses=statuses, partnerships=partnerships)
        self.scenario, self.margins = history.scenario, margins
        self.start, self.end = history.start, history.end
        self.strains = strains_of(self.scenario.rules)
        self.lasting = self.scenario.rules.lasting
        self.trail = min(default_trail(self.scenario, self.end), self.end - self.start)

    @cached_property
    def spells(self) -> pd.DataFrame:
        """Stretches in one group and state, by person and time: person, group, state, start, end."""
        return self.spells_with_partners([]).drop(columns="partners")

    def spells_with_partners(self, layers: Sequence[int]) -> pd.DataFrame:
        """`spells`, cut further wherever the number of ``partners`` in these lasting layers changes."""
        statuses, links = self.history.statuses, self.history.partnerships
        links = links[np.isin(links["layer"], layers)]
        both = np.concatenate([links["person"], links["partner"]])
        formed = np.tile(np.maximum(links["start"], self.start), 2)
        person = np.concatenate([statuses["person"], both, both])
        time = np.concatenate([statuses["time"], formed, np.tile(links["end"], 2)])
        change = np.repeat([0, 1, -1], [len(statuses), len(both), len(both)])
        order = np.lexsort((time, person))
        person, time = person[order], time[order]
        # The sort is stable, so each person's rows begin with a status.
        last_status = np.maximum.accumulate(np.where(order < len(statuses), np.arange(len(order)), 0))
        status = statuses[order[last_status]]
        end = np.full(len(time), np.inf)
        end[:-1] = np.where(person[1:] == person[:-1], time[1:], np.inf)
        columns = {"person": person, "group": status["group"], "state": status["state"]}
        spells = pd.DataFrame(columns | {"start": time, "end": end, "partners": np.cumsum(change[order])})
        return spells[(status["state"] != GONE) & (end > time)].reset_index(drop=True)

    @cached_property
    def links(self) -> pd.DataFrame:
        """Partnerships in order of start. ``passed`` is when one first passed on a ``strain``, or inf."""
        links = pd.DataFrame(self.history.partnerships).sort_values("start", kind="stable", ignore_index=True)
        sent = self.history.transmissions[self.history.transmissions["source"] != IMPORTED]
        pairs = pd.DataFrame(
            _pair(links["person"], links["partner"], links["layer"]) | {"start": links["start"]}
        )
        on = latest(pairs, _pair(sent["source"], sent["target"], sent["layer"]), sent["time"])
        passed, strain = np.full(len(links), np.inf), np.zeros(len(links), np.int64)
        on, first = np.unique(on, return_index=True)
        passed[on], strain[on] = sent["time"][first], self.strains.of_event[sent["infection"][first]]
        return links.assign(passed=passed, strain=strain, lasting=links["layer"].isin(self.lasting))

    def people_at(self, time: float) -> pd.DataFrame:
        """The group and state of everyone alive, indexed by person."""
        spells = self.spells
        alive = spells[(spells["start"] <= time) & (time < spells["end"])]
        return alive.set_index("person")[["group", "state"]]

    def links_at(self, time: float, trail: float) -> pd.DataFrame:
        """The lasting partnerships of the moment, and the instantaneous ones of the last ``trail``.

        Both partners are still alive.
        """
        links = self.links.iloc[: self.links["start"].searchsorted(time, side="right")]
        links = links[np.where(links["lasting"], links["end"] > time, links["start"] > time - trail)]
        alive = self.people_at(time).index
        return links[links["person"].isin(alive) & links["partner"].isin(alive)]

    def links_between(self, start: float, end: float) -> pd.DataFrame:
        """The partnerships that exist at some time from ``start`` to ``end``."""
        return self.links[(self.links["start"] <= end) & (self.links["end"] >= start)]

    def counts(self, times: Floats, spells: pd.DataFrame | None = None, weights: Any = 1) -> Floats:
        """People by time, group and state, or the sum of their ``weights``. The times must ascend."""
        spells = self.spells if spells is None else spells
        change = np.zeros((len(times) + 1, len(self.margins), len(self.scenario.disease.states)))
        cell, weights = (spells["group"].to_numpy(), spells["state"].to_numpy()), np.asarray(weights, float)
        np.add.at(change, (np.searchsorted(times, spells["start"]), *cell), weights)
        np.subtract.at(change, (np.searchsorted(times, spells["end"]), *cell), weights)
        return change.cumsum(axis=0)[:-1]

    def lengths(self, rows: pd.DataFrame) -> Floats:
        """How much of each spell or partnership lies within the window."""
        return (np.minimum(rows["end"], self.end) - np.maximum(rows["start"], self.start)).to_numpy()

    @cached_property
    def course(self) -> tuple[Floats, NDArray[Any]]:
        """Evenly spaced times through the window, and the counts of people at them."""
        times = np.linspace(self.start, self.end, 401)
        return times, self.counts(times)

    @cached_property
    def peak(self) -> float:
        """When prevalence is highest, once a whole trail has been recorded."""
        times, counts = self.course
        shares = measures.prevalence(self.scenario, counts.sum(axis=1))
        shares[:-1][times[:-1] < self.start + self.trail] = -1
        best = float(times[::-1][shares[::-1].argmax()])
        digits = 2 - math.floor(math.log10(self.end - self.start))
        return min(max(round(best, digits), self.start), self.end)


def _changes(statuses: NDArray[np.void]) -> NDArray[np.void]:
    """Without the rows that repeat a person's last, as a move within a stratum does."""
    order = np.argsort(statuses["person"], kind="stable")
    own = statuses[["person", "group", "state"]][order]
    return np.delete(statuses, order[1:][own[1:] == own[:-1]])


def _pair(one: Any, other: Any, layer: Any) -> dict[str, Any]:
    return {"low": np.minimum(one, other), "high": np.maximum(one, other), "layer": layer}
