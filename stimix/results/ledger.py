"""What an engine writes as it runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from stimix.model.rules import FLOWS, Rules
from stimix.plumbing.arrays import Floats, Ints
from stimix.results.batch import Batch
from stimix.results.spells import Spells

PARTNERSHIP_EVENTS = ("forming", "ending", "acts")
FORMING, ENDING, ACTS = range(len(PARTNERSHIP_EVENTS))
"""In a lasting layer. FORMING and ENDING count both people, each in their group; a partnership that an exit
ends is not counted. ACTS counts the infections in acts after the first, in the catcher's group."""


@dataclass(frozen=True, eq=False)
class Ledger:
    """Some replicates in full detail, hidden stages included. The first axis of each array is the replicate.

    ``times`` are the scenario's reporting times, or closer ones among which those are. A run is the same
    whatever they are. Events stand at the end of the interval in which they happen, so time 0 has none.
    """

    rules: Rules
    times: Floats
    counts: Ints  # by time and cell
    events: Ints  # by time, event and group
    flows: Ints  # by INFLOW or OUTFLOW, kind (FLOWS) and cell: people moved in the whole run
    mixing_time: Floats  # by layer: the time spent under a compromise, and with no phi solution
    partnerships: Ints  # by time, lasting layer, kind (PARTNERSHIP_EVENTS) and group
    partners: Ints  # by time, lasting layer and two cells: the partners in b of the people in a. See `zeros`
    spells: list[Spells]  # by replicate, if they are asked for

    @classmethod
    def zeros(
        cls, rules: Rules, times: Floats, replicates: int, *, partners: bool = False, spells: bool = False
    ) -> Self:
        """Room for an engine to fill. Unless ``partners`` are asked for, that array has no layers."""
        space, layers, each = rules.space, rules.periods[0].layers, (replicates, len(times))
        lasting = len(rules.lasting)
        return cls(
            rules,
            times,
            np.zeros((*each, space.cells), np.int64),
            np.zeros((*each, len(rules.events), space.groups), np.int64),
            np.zeros((replicates, 2, len(FLOWS), space.cells), np.int64),
            np.zeros((replicates, len(layers), 2)),
            np.zeros((*each, lasting, len(PARTNERSHIP_EVENTS), space.groups), np.int64),
            np.zeros((*each, lasting * partners, space.cells, space.cells), np.int32),
            [Spells() for _ in range(replicates)] if spells and rules.clocks else [],
        )

    def batch(self) -> Batch:
        """What the results keep."""
        by_state = self.rules.space.by_state
        return Batch(
            counts=by_state(self.counts),
            infections=self.events[:, :, self.rules.infection_events].sum(axis=2),
            flows=by_state(self.flows),
            mixing_time=self.mixing_time,
            events=self.events,
        )
