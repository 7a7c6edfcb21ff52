"""A period's rules, laid out in the arrays that the kernel works on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.compiled import links, varying
from abm.compiled.alias import ALIAS
from abm.compiled.cells import EXTRA_CELLS, ONE, POPULATION
from abm.compiled.meetings import Meetings
from abm.compiled.partnered import tables as t
from stimix.basics.lengths import SCORES, log_quantiles
from stimix.formulas.program import CONSTANT
from stimix.model import acts, rules
from stimix.model.rules import NONE, Infections, Layer, Period
from stimix.model.space import Space
from stimix.plumbing.arrays import compact

Fields = dict[str, Any]
"""For a WORLD or a LAYER record: its numbers, and the arrays that it points to."""


def roster_count(space: Space, layers: int) -> int:
    """Each cell has a roster, and each layer one by group and two of partnerships."""
    return rosters_of(space, layers)[0] + EXTRA_CELLS


def rosters_of(space: Space, layer: int) -> tuple[int, int, int]:
    """A layer's ``available``, ``ongoing`` and ``risky``."""
    first = space.cells + layer * (space.groups + 2)
    return first, first + space.groups, first + space.groups + 1


def cells_of(space: Space) -> NDArray[np.void]:
    """The table of cells, and after them the outside."""
    cells = np.zeros(space.cells + 1, t.CELL)
    cells["group"], cells["stage"] = np.divmod(np.arange(len(cells)), space.stages)
    cells["state"], cells["infected"] = space.state_of[cells["stage"]], space.infected[cells["stage"]]
    cells["mixes_in"] = np.where(space.active[cells["stage"]], cells["group"], NONE)
    cells["mixes_in"][-1] = NONE
    return cells


class Layout:
    """The kernel's arrays for one period. Replicates use them one after the other."""

    def __init__(self, model: rules.Rules, period: Period) -> None:
        self.period, space = period, period.space
        self._infections = Infections(*(np.array(each, np.int64, order="C") for each in period.infections))
        linked = [links.Links(period, layer) for layer in period.layers]
        self.meetings = [links.lay_out(space.groups, [each]) for each in linked]
        if not linked:
            t.MEETINGS.pack(links.lay_out(space.groups, []))
        self.layers = [self._layer(*each) for each in zip(period.layers, linked, self.meetings, strict=True)]

        used = [period.moves.rate_slot, *(slots.ravel() for slots in self._infections[1:3])]
        held = [np.zeros(0, np.int64)]
        for layer, each in zip(period.layers, linked, strict=True):
            used += [layer.activity_slot, each.transmission.ravel(), compact(layer.acts_slot).ravel()]
            held += [] if each.moving else [layer.activity_slot]
        self.varying = varying.lay_out(period, space.cells + 1, np.concatenate(used), np.concatenate(held))

        channels, timed = _channels(period), np.append(period.by_clock, np.zeros(3 * len(linked), bool))
        channels, after_waits = channels[~timed], channels[timed]
        can_infect = acts.can_infect(period.infections, space.stages)
        pooled, linking = (sum(len(each[name]) for each in self.layers) for name in ("pool_groups", "links"))
        columns = max(len(channels), space.cells, pooled, linking)
        code = int(self.varying.code[0])
        rosters = roster_count(space, len(linked))
        self.world: Fields = {
            "varying": t.VARYING.pack(self.varying),
            "infections": t.INFECTIONS.pack(self._infections),
            "risky": can_infect | can_infect.T,
            "both_ways": (can_infect & can_infect.T).any(),
            "tallied": len(self.varying.tallies) > 0,
            "n_channels": len(channels),
            "columns": np.zeros(columns, ALIAS),
            "stack": np.zeros(columns, np.int64),
            "n_columns": columns,
            # In units of one rejected candidate.
            "cost": t.BATCH + (len(channels) + pooled) // 2 + rosters // 4 + 3 * linking + code // 4,
            "evaluation": 2 + code // 12,
            **_notifications(period),
            **_waits(model, period, channels, after_waits),
        }

    def _layer(self, layer: Layer, linked: links.Links, meetings: Meetings) -> Fields:
        slots, follows = linked.transmission, self.period.values.follows
        return {
            "meetings": t.MEETINGS.pack(meetings),
            "links": meetings.links,
            "n_links": len(meetings.links),
            "link_columns": np.zeros(max(len(meetings.links), 1), ALIAS),  # `stretch` needs a first row
            "acts_vary": any((follows[each] != CONSTANT).any() for each in (slots, *self._infections[1:4])),
            "first_act": layer.first_act,
            **_kinds(layer),
            **_pools(layer, linked),
        }

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        parts = [self.world.values(), *(each.values() for each in self.layers), self.varying, *self.meetings]
        return sum(getattr(each, "nbytes", 0) for part in parts for each in part)


def _kinds(layer: Layer) -> Fields:
    """How the partnerships end and how often they have acts."""
    ending, acts_slot = np.broadcast_arrays(
        compact(layer.ending) if layer.lasts else 0.0, compact(layer.acts_slot)
    )
    kinds, distinct = np.zeros(ending.size, t.KIND), np.unique(acts_slot).astype(np.int64)
    kinds["ending"], kinds["acts_slot"] = ending.ravel(), acts_slot.ravel()
    return {
        "kinds": kinds,
        "n_kinds": len(kinds),
        "least_ending": ending.min(),
        "most_ending": ending.max(),
        "acts_slots": distinct,
        "n_acts_slots": len(distinct),
    }


def _pools(layer: Layer, linked: links.Links) -> Fields:
    """A pool for each class, and each block of classes, that some link joins."""
    classes, count = layer.mixer.merged.classes, len(linked.leader)
    ends = np.column_stack([linked.links["k"], linked.links["m"]]) + count * linked.links["apart"][:, None]
    joined = np.unique(ends)
    sets = np.concatenate([classes, count + linked.leader[classes]])
    order = np.argsort(sets, kind="stable")
    order = order[np.isin(sets[order], joined)]
    pools, routes = np.zeros(len(joined), t.POOL), np.zeros(len(ends), t.ROUTE)
    pools["first"] = np.searchsorted(sets[order], joined)
    pools["count"] = np.diff(pools["first"], append=len(order))
    routes["pools"] = np.searchsorted(joined, ends)
    return {
        "pools": pools,
        "n_pools": len(pools),
        "pool_groups": order % len(classes),
        "pool_columns": np.zeros(len(order), ALIAS),
        "routes": routes,
    }


def _channels(period: Period) -> NDArray[np.void]:
    """One for each row of the moves, and then three for each layer."""
    moves, space = period.moves, period.space
    end, count = roster_count(space, len(period.layers)), len(moves.origin)
    channels = np.zeros(count + 3 * len(period.layers), t.CHANNEL)
    own = channels[:count]
    outside = end + np.where(moves.origin == rules.EVERYONE, POPULATION, ONE)
    own["kind"], own["roster"] = t.MOVING, np.where(moves.origin >= 0, moves.origin, outside)
    own["target"], own["slot"] = np.where(moves.target >= 0, moves.target, space.cells), moves.rate_slot
    own["event"], own["group"] = moves.event, moves.group
    own["flow"], own["notifies"] = moves.flow, moves.notification
    for index in range(len(period.layers)):
        own = channels[count + 3 * index :][:3]
        own["kind"] = t.MEETING, t.PARTING, t.ACTING
        own["roster"] = end + ONE, *rosters_of(space, index)[1:]
        own["layer"] = index
    return channels


def _waits(model: rules.Rules, period: Period, channels: NDArray[np.void], timed: NDArray[np.void]) -> Fields:
    """The channels that waits set off stand behind those from which candidates are drawn."""
    space, count, follows = period.space, max(model.clocks, default=-1) + 1, period.values.follows
    running, restarts = np.zeros(space.cells + 1, np.int64), np.zeros(len(model.splits), np.int64)
    lengths, quantiles = np.zeros((count, space.groups), t.LENGTH), [np.zeros(0)]
    places = np.zeros(len(timed), np.int64)
    for wait in period.waits:
        running[:-1] |= wait.runs.astype(np.int64) << wait.clock
        restarts |= wait.restarts.astype(np.int64) << wait.clock
        own = lengths[wait.clock]
        own["kind"], own["mean_slot"], own["sd_slot"] = wait.kind, wait.mean_slot, wait.sd_slot
        own["varies"] = follows[wait.mean_slot] | follows[wait.sd_slot] != CONSTANT
        own["quantiles"] = (len(quantiles) - 1 + wait.shape_of) * len(SCORES)
        quantiles += map(log_quantiles, wait.shapes)
        places[timed["event"] == wait.event] = wait.clock * space.cells
    places += timed["roster"]
    order = np.argsort(places, kind="stable")
    return {
        "channels": np.concatenate([channels, timed[order]]),
        "outcomes": len(channels) + np.searchsorted(places[order], np.arange(count * space.cells + 1)),
        "running": running,
        "restarts": restarts,
        "lengths": lengths.ravel(),
        "quantiles": np.concatenate(quantiles),
    }


def _notifications(period: Period) -> Fields:
    listed = period.notifications
    return {
        "rules": np.array([(each.look_back, each.event, each.infected_event) for each in listed], t.RULE),
        "chance_slots": np.array([each.chance_slot for each in listed], np.int64),
        "notified_targets": np.array([each.target for each in listed], np.int64),
        "notified_layers": np.array([each.layers for each in listed], bool),
    }
