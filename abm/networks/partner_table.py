"""The table of partners that ``groups.size`` asks for, beside the one that a run kept."""

import numpy as np
import pandas as pd

from abm.networks.timeline import Timeline
from stimix import Scenario
from stimix.basics.dimensions import GROUP
from stimix.plumbing.arrays import Floats
from stimix.results.margins import Margins
from stimix.results.tidy import long_table

TARGET, REALISED = "target_share", "realised_share"


def partner_table(timeline: Timeline, margins: Margins) -> pd.DataFrame:
    """The shares of each stratum that have each count of partners. ``timeline`` has the groups themselves.

    A stratum with nobody at the start has no target. Without a counting dimension there are no rows.
    """
    scenario, spells = timeline.scenario, timeline.spells
    dimensions, sizes = scenario.rules.space.dimensions, np.array(scenario.groups.size, float)
    if not dimensions.counting:
        return pd.DataFrame(columns=[TARGET, REALISED], dtype=float)
    by = [name for name in dimensions.declared if name in margins.by or GROUP in margins.by]
    by = [name for name in by if name not in dimensions.counting]
    if not _differs(scenario, by, sizes):
        by = []
    cells = Margins(scenario, [*by, *dimensions.counting])
    lived = np.bincount(spells["group"], timeline.lengths(spells), len(sizes)).astype(float)
    shares = {name: _shares(scenario, by, people) for name, people in ((TARGET, sizes), (REALISED, lived))}
    table = cells.labelled(long_table(cells.axis, **{k: cells.pooled(v, 0) for k, v in shares.items()}))
    return table.dropna(how="all", subset=list(shares), ignore_index=True)


def _shares(scenario: Scenario, by: list[str], people: Floats) -> Floats:
    """Each group's share of its stratum, or NaN if that is empty."""
    stratum = Margins(scenario, by).stratum
    totals = np.bincount(stratum, people)[stratum]
    return people / np.where(totals > 0, totals, np.nan)


def _differs(scenario: Scenario, by: list[str], sizes: Floats) -> bool:
    """Whether the strata that have people are asked for different tables."""
    strata, counts = Margins(scenario, by), scenario.rules.space.dimensions.counts
    tables = np.zeros((len(strata), counts.max() + 1))
    np.add.at(tables, (strata.stratum, counts), _shares(scenario, by, sizes))
    tables = tables[~np.isnan(tables).any(axis=1)]
    return not np.allclose(tables, tables[:1], rtol=0, atol=1e-9)
