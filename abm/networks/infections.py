"""The transmission tree. Its nodes are infections, so a person who is infected again is a new node."""

import numpy as np
import pandas as pd

from abm.networks.timeline import Timeline, latest


def infections(timeline: Timeline) -> pd.DataFrame:
    """One row for each infection, in order of time: person, group, start, end, parent, layer, chain.

    An infection without a recorded source, as one from before the window, has parent and layer −1.
    ``chain`` is the row of the first ancestor.
    """
    spells, sent = timeline.spells, pd.DataFrame(timeline.history.transmissions)
    ill = spells["state"].isin(timeline.scenario.infected_states)
    begins = ill & ~(ill.shift(fill_value=False) & (spells["person"] == spells["person"].shift()))
    episodes = (
        spells[ill].groupby(begins.cumsum()[ill]).agg({"person": "first", "start": "first", "end": "last"})
    )

    caught = sent.rename(columns={"target": "person", "time": "start"})
    table = pd.concat([caught, episodes[["person", "start"]].assign(source=-1, layer=-1)])
    table = table[(table["source"] >= 0) | ~table.duplicated(["person", "start"])]
    table = table.sort_values("start", kind="stable", ignore_index=True)
    person, start = {"person": table["person"]}, table["start"]

    table["group"] = spells["group"].to_numpy()[latest(spells, person, start)]
    ends = episodes["end"].reindex(latest(episodes, person, start)).to_numpy()
    table["end"] = np.fmax(ends, start)
    parent = latest(table, {"person": table["source"]}, start)
    chain = np.where(parent < 0, table.index, parent)
    while (chain[chain] != chain).any():
        chain = chain[chain]
    return table.drop(columns="source").assign(parent=parent, chain=chain)


def who_infects_whom(timeline: Timeline) -> pd.DataFrame:
    """Transmissions from the row's group to the column's, with the groups as they were at the time."""
    spells, sent, names = timeline.spells, timeline.history.transmissions, timeline.scenario.groups.names
    groups = spells["group"].to_numpy()
    cells = tuple(groups[latest(spells, {"person": sent[who]}, sent["time"])] for who in ("source", "target"))
    counts = np.zeros((len(names), len(names)), np.int64)
    np.add.at(counts, cells, 1)
    return pd.DataFrame(counts, pd.Index(names, name="source"), pd.Index(names, name="target"))
