"""The network of one run, as users see it."""

from __future__ import annotations

import math
import numbers
import tempfile
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.history import History
from abm.networks import graphs, infections
from abm.networks.diagnostics import Diagnostics
from abm.networks.partner_table import partner_table
from abm.networks.scene import notifies
from abm.networks.timeline import Timeline
from abm.networks.window import time_within
from stimix.basics.calendar import When
from stimix.basics.dimensions import GROUP
from stimix.errors import StimixWarning, as_path, bad_key
from stimix.results import folders
from stimix.results.export import write_csv
from stimix.results.margins import Margins
from stimix.schema.disease import TO_EXIT

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure


class Network:
    """Partnerships and transmissions from ``start`` to ``end``, as `abm.network` records them."""

    def __init__(self, history: History, margins: Margins | None = None) -> None:
        self.scenario = history.scenario
        self.seed = history.seed
        self.engine = history.engine
        self.start = history.start
        self.end = history.end
        self._timeline = Timeline(history, Margins(self.scenario, [GROUP]))
        # Tables of people keep their groups. Pictures and diagnostics pool them.
        self._pooled = (
            self._timeline if margins is None or margins.by == (GROUP,) else Timeline(history, margins)
        )

    @property
    def trail(self) -> float:
        """For how long snapshots and pictures keep an instantaneous partnership."""
        return self._timeline.trail

    @cached_property
    def partnerships(self) -> pd.DataFrame:
        """person, partner, person_group, partner_group, layer, start, end (empty if still going)."""
        return self._named(self._timeline.links.drop(columns=["passed", "strain", "lasting"]))

    @cached_property
    def transmissions(self) -> pd.DataFrame:
        """time, source, target, layer, and of several, infection. From outside, the source is −1."""
        table, rules = pd.DataFrame(self._timeline.history.transmissions), self.scenario.rules
        names = pd.Categorical.from_codes(
            table.pop("infection"), list(rules.events)
        ).remove_unused_categories()
        return self._named(table.assign(infection=names) if len(rules.infection_events) > 1 else table)

    @cached_property
    def notifications(self) -> pd.DataFrame:
        """The partners whom people reached: time, person, partner, event, infected, before, after."""
        table, states = pd.DataFrame(self._timeline.history.notifications), self.scenario.disease.states
        for column, names in (("event", self.scenario.event_names), ("before", states), ("after", states)):
            table[column] = pd.Categorical.from_codes(table[column], list(names))
        return table

    @cached_property
    def people(self) -> pd.DataFrame:
        """time, person, group, state: everyone at ``start``, then each change. State "exit" is leaving."""
        return self._named(pd.DataFrame(self._timeline.history.statuses))

    @cached_property
    def infections(self) -> pd.DataFrame:
        """The tree as a table: infection, person, group, time, end, parent, layer, and of several, strain."""
        table = (
            infections.infections(self._timeline)
            .rename(columns={"start": "time"})
            .reset_index(names="infection")
        )
        table["parent"] = table["parent"].astype("Int64").mask(table["parent"] < 0)
        table["strain"] = pd.Categorical.from_codes(
            table["strain"], list(strains := self._timeline.strains.names)
        )
        columns = ["infection", "person", "group", "time", "end", "parent", "layer", "strain"]
        return self._named(table[columns if len(strains) > 1 else columns[:-1]])

    @cached_property
    def who_infects_whom(self) -> pd.DataFrame:
        """Transmissions from the row's group to the column's."""
        return infections.who_infects_whom(self._pooled)

    @property
    def mixing(self) -> pd.DataFrame:
        """Rates of new partnerships: layer, group, partner_group, realised, target, standard_error."""
        return self._diagnostics.mixing

    @property
    def diagnostics(self) -> pd.DataFrame:
        """measure, layer, group, realised, target, standard_error."""
        return self._diagnostics.summary

    @property
    def forward_reach(self) -> pd.DataFrame:
        """How many people one person could have reached by each time: time, people, standard_error."""
        return self._diagnostics.reach

    @cached_property
    def partner_table(self) -> pd.DataFrame:
        """Shares of people by their counts of partners: the dimensions, target_share, realised_share.

        It has no rows unless a dimension counts partners.
        """
        return partner_table(self._timeline, self._pooled.margins)

    def snapshot(self, time: When, *, trail: float | None = None) -> nx.MultiGraph:
        """Everyone alive at ``time``, their lasting partnerships, and their instantaneous ones of late.

        "Of late" is the last ``trail``, by default `Network.trail`. With 0, only lasting ones are kept.
        """
        time, trail = self._time("time", time), self._trail(trail)
        links = self.partnerships.loc[self._timeline.links_at(time, trail).index]
        people = self._named(self._timeline.people_at(time))
        return graphs.partnership_graph(people, links, {"time": time, "trail": trail})

    def graph(self, *, start: When | None = None, end: When | None = None) -> nx.MultiGraph:
        """All people and partnerships from ``start`` to ``end``. People have their last group and state."""
        start = self.start if start is None else self._time("start", start)
        end = self.end if end is None else end
        end = time_within(self.scenario, "end", end, start, self.end, "the rest of the record")
        links = self.partnerships.loc[self._timeline.links_between(start, end).index]
        return graphs.partnership_graph(self._last_seen(start, end), links, {"start": start, "end": end})

    def tree(self) -> nx.DiGraph:
        """The transmission tree: a forest whose nodes are the rows of `infections`."""
        return graphs.tree_graph(self.infections)

    def plot(self, *, time: When | None = None, trail: float | None = None) -> Figure:
        """The network at one time: by default, when prevalence is highest."""
        from abm.networks.drawing import network_figure
        from abm.networks.scene import Scene

        time, trail, timeline = self._moment(time), self._trail(trail), self._pooled
        people, links = timeline.people_at(time), timeline.links_at(time, trail)
        return network_figure(Scene(self.scenario, timeline.margins, time, trail, people, links))

    def plot_tree(self) -> Figure:
        """Chains of infection through time, and who infects whom."""
        from abm.networks.charts import tree_figure

        return tree_figure(self._pooled, infections.infections(self._pooled), self.who_infects_whom)

    def plot_degrees(self, *, time: When | None = None) -> Figure:
        """The distribution of the number of partners in each group, by default at the window's end.

        Above it is `partner_table`, if there is one.
        """
        from abm.networks.charts import degree_figure

        time = self.end if time is None else self._time("time", time)
        return degree_figure(self._pooled, time, self.partner_table)

    def plot_diagnostics(self) -> Figure:
        """`mixing` and `diagnostics` against their targets, and `forward_reach`."""
        from abm.networks.charts import diagnostics_figure

        return diagnostics_figure(self._pooled, self.mixing, self.diagnostics, self.forward_reach)

    def to_html(self) -> str:
        """A page that plays the network through time, and needs no other file."""
        from abm.networks.page import page

        return page(self._pooled)

    def save(self, folder: str | Path, *, time: When | None = None) -> list[Path]:
        """Write the tables, the graph, the figures and the page. ``time`` is that of the network's figure.

        If a file of yours is in the way, it stays, and they go to a subfolder with a warning.
        """
        folder = as_path("folder", folder)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".stimix-", dir=folder) as stage:
            drafts = write_files(self, Path(stage), time)
            target, reasons = folders.place(drafts, folder, read=())
        if reasons:
            why = "; ".join(f"{name} {reason}" for name, reason in reasons.items())
            warnings.warn(f"{why}, so the network is in {target}", StimixWarning, stacklevel=2)
        return [target / draft.name for draft in drafts]

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(self._timeline, self._pooled.margins)

    def _last_seen(self, start: When, end: When) -> pd.DataFrame:
        spells = self._timeline.spells
        seen = spells[(spells["start"] <= end) & (spells["end"] >= start)]
        return self._named(
            seen.drop_duplicates("person", keep="last").set_index("person")[["group", "state"]]
        )

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put names in place of indices, and leave an end that has not come empty."""
        scenario, table = self.scenario, table.copy()
        names: dict[str, Sequence[str]] = {"layer": list(scenario.partnerships)}
        names |= dict.fromkeys(("group", "person_group", "partner_group"), scenario.groups.names)
        if "state" in table:
            names["state"] = [*scenario.disease.states, TO_EXIT]
            table["state"] %= len(names["state"])
        for column in names.keys() & set(table):
            table[column] = pd.Categorical.from_codes(table[column], list(names[column]), ordered=True)
        if "end" in table:
            table["end"] = table["end"].replace(np.inf, np.nan)
        return table

    def _time(self, key: str, time: When) -> float:
        return time_within(self.scenario, key, time, self.start, self.end, "the recorded window")

    def _moment(self, time: When | None) -> float:
        return self._timeline.peak if time is None else self._time("time", time)

    def _trail(self, trail: float | None) -> float:
        if trail is not None and not (isinstance(trail, numbers.Real) and 0 <= trail < math.inf):
            raise bad_key("trail", f"must be a length of time, 0 or more; got {trail!r}")
        return self.trail if trail is None else float(trail)

    def __repr__(self) -> str:
        history, calendar = self._timeline.history, self.scenario.time.calendar
        return (
            f"<Network of {self.scenario.title!r} from {calendar.span(self.start, self.end)}: "
            f"{len(history.partnerships):,} partnerships, {len(history.transmissions):,} transmissions, "
            f"{self.engine}, seed {self.seed}>"
        )


def write_files(network: Network, folder: Path, time: When | None) -> list[Path]:
    """Write what `Network.save` does, into an empty folder."""
    pictures = {
        "network": network.plot(time=time),
        "tree": network.plot_tree(),
        "degrees": network.plot_degrees(),
        "diagnostics": network.plot_diagnostics(),
    }
    written = []

    def path(name: str) -> Path:
        written.append(folder / name)
        return folder / name

    tables = [
        "partnerships",
        "transmissions",
        "people",
        "infections",
        "mixing",
        "diagnostics",
        "forward_reach",
    ]
    tables += ["notifications"] * notifies(network.scenario)
    tables += ["partner_table"] * (not network.partner_table.empty)
    for name in tables:
        write_csv(getattr(network, name), path(f"{name}.csv"))
    # The corner is left blank, since a group may have any name.
    write_csv(network.who_infects_whom.rename_axis(index=""), path("who_infects_whom.csv"), index=True)
    people = network._last_seen(network.start, network.end)  # noqa: SLF001
    graphs.write_graphml(people, network.partnerships, path("network.graphml"))
    for name, figure in pictures.items():
        figure.savefig(path(f"{name}.png"), dpi=150)
        figure.savefig(path(f"{name}.svg"))
    path("network.html").write_text(network.to_html(), encoding="utf-8")
    return written
