"""Every event that befalls one person without a partner, as rows of `Moves`.

A new kind of event is one more function here that adds its rows. The ODE and the engines then have it.
"""

from collections.abc import Mapping

import numpy as np

from stimix.basics.dimensions import BEYOND_THE_LAST
from stimix.errors import bad_key
from stimix.formulas import operations as op
from stimix.formulas.program import ONE, ZERO
from stimix.model.rules import (
    ENTRY,
    EVERYONE,
    EXIT,
    INFECTION,
    NONE,
    OUTSIDE,
    TRANSITION,
    TURNOVER,
    Infections,
    Moves,
    Notification,
    Wait,
)
from stimix.model.slotting import ALL_SHARES, SHARE, Range, Slotting
from stimix.model.waits import wait_of
from stimix.plumbing.arrays import Ints
from stimix.plumbing.limits import MAX_MOVES
from stimix.schema.disease import TO_EXIT, Notify, Transition, shares
from stimix.schema.document import Document
from stimix.schema.events import (
    ENTRY_EVENT,
    EXIT_EVENT,
    TURNOVER_EVENT,
    notification_events,
    transition_event,
)
from stimix.schema.groups import as_lists

_SOME_ENTRANTS = Range(SHARE.lowest, SHARE.highest, "has shares that add up to {}%s; keep that within 1")


class Rows:
    """Gathers the rows of `Moves`, the waits behind them, and the notifications that they set off."""

    def __init__(self, slotting: Slotting) -> None:
        self.slotting, self.space = slotting, slotting.space
        self.cell = np.arange(self.space.cells).reshape(self.space.groups, self.space.stages)
        self.notifications: list[Notification] = []
        self.waits: list[Wait] = []
        self._blocks = [np.zeros((len(Moves._fields), 0), np.int64)]
        self._count = 0

    def index(self, event: str) -> int:
        return self.slotting.workings.events.index(event)

    def first_stage(self, state: str) -> int:
        return int(self.space.first_stage[self.space.states.index(state)])

    def add(
        self,
        key: str,
        event: int,
        origin: Ints | int,
        target: Ints | int,
        rate_slot: Ints,
        *,
        flow: int | None = None,
        notification: int = NONE,
    ) -> None:
        """Add a row for each element whose rate is not ZERO. Its flow follows from what it does."""
        origin, target, rate_slot = np.broadcast_arrays(origin, target, rate_slot)
        kept = rate_slot != ZERO
        self._count += int(kept.sum())
        if self._count > MAX_MOVES:
            raise bad_key(
                key,
                f"brings the ways to move between groups and states to {self._count:,}, and the limit is "
                f"{MAX_MOVES:,}; use fewer groups or states, or make most of its rates 0",
            )
        origin, target, stages = origin[kept], target[kept], self.space.stages
        self._check_counts(key, origin, target)
        block = np.empty((len(Moves._fields), len(origin)), np.int64)
        row = Moves(*block)
        row.origin[:], row.target[:], row.rate_slot[:] = origin, target, rate_slot[kept]
        row.event[:], row.notification[:] = event, notification
        row.group[:] = np.where(origin < 0, target, origin) // stages
        row.flow[:] = TRANSITION
        row.flow[(origin != target) & (origin % stages == target % stages)] = TURNOVER
        row.flow[target == OUTSIDE], row.flow[origin < 0] = EXIT, ENTRY
        if flow is not None:
            row.flow[:] = flow
        self._blocks.append(block)

    def _check_counts(self, key: str, origin: Ints, target: Ints) -> None:
        dimensions, within = self.space.dimensions, (origin >= 0) & (target >= 0)
        if dimensions.counting:
            groups = np.array([origin[within], target[within]]) // self.space.stages
            for one, other in groups.T[np.ptp(dimensions.counts[groups], axis=0) > 0][:1]:
                raise bad_key(
                    key,
                    f"moves people from {dimensions.groups[one]!r} to {dimensions.groups[other]!r}, who have "
                    "another number of partners; name a dimension that counts none in turnover.along",
                )

    def moves(self) -> Moves:
        table = np.concatenate(self._blocks, axis=1)
        table.flags.writeable = False
        return Moves(*table)


def add_transitions(rows: Rows, document: Document) -> None:
    """Those of the disease and of the demography."""
    for name, (key, transition) in document.every_transition().items():
        notification = NONE
        if transition.notify:
            notification = len(rows.notifications)
            rows.notifications.append(_notification(rows, document, name, key, transition.notify))
        _add_transition(rows, document, rows.index(transition_event(name)), key, transition, notification)


def _add_transition(
    rows: Rows, document: Document, event: int, key: str, transition: Transition, notification: int
) -> None:
    slotting, space = rows.slotting, rows.space
    applies = space.dimensions.select(as_lists(transition.where))
    origins = space.counted(transition.origins(space.states))
    if transition.wait is None:
        rate = slotting.rate(f"{key}.rate", transition.rate, origins, applies)
    else:
        rows.waits.append(wait_of(slotting, document, key, transition, event))
        rate = rows.waits[-1].rate_slot
    rate = np.where(applies, rate, ZERO)
    stages = np.flatnonzero(origins)
    staying = stages
    if transition.staged:
        # k stages, each left at k times the rate, give an Erlang wait of the same mean.
        rate = slotting.product(rate, slotting.slots.constant(transition.stages or 1))
        last = np.diff(space.state_of[stages], append=-1) != 0
        early = rows.cell[:, stages[~last]]
        rows.add(key, NONE, early, early + 1, rate[:, None], flow=NONE)
        stages = stages[last]
        staying = space.first_stage[space.state_of[stages]]
    groups = space.dimensions.moved(transition.becomes) if transition.becomes else np.arange(space.groups)
    outcomes: Mapping[str, Ints | int] = {"": ONE}
    if transition.to is not None:
        outcomes = slotting.shares(f"{key}.to", shares(transition.to), rate != ZERO)
    for state, share in outcomes.items():
        targets = staying
        if state and state != TO_EXIT:
            first = rows.first_stage(state)
            targets = np.where(space.state_of[stages] == space.state_of[first], staying, first)
        leaves = (groups == BEYOND_THE_LAST) | (state == TO_EXIT)
        cells = np.where(leaves[:, None], OUTSIDE, groups[:, None] * space.stages + targets)
        each = slotting.product(rate, share)[:, None]
        rows.add(key, event, rows.cell[:, stages], cells, each, notification=notification)


def _notification(rows: Rows, document: Document, name: str, key: str, notify: Notify) -> Notification:
    stages = np.arange(rows.space.stages)
    for origin, target in (notify.to or {}).items():
        if origin != target:
            stages[rows.space.counted([origin])] = rows.first_stage(target)
    layers = list(document.partnerships)
    event, infected_event = map(rows.index, notification_events(name))
    return Notification(
        event,
        infected_event,
        rows.slotting.by_group(f"{key}.notify.chance", notify.chance, SHARE),
        rows.cell[rows.space.dimensions.moved_within(notify.becomes)][:, stages].ravel(),
        np.isin(layers, notify.layers or layers),
        float(notify.look_back or 0),
    )


def add_importation(rows: Rows, document: Document, infections: Infections) -> None:
    """Infection from outside: its rate times the susceptible weight."""
    slotting = rows.slotting
    for index, (key, infection) in enumerate(document.disease.every_infection().values()):
        if infection.imported is not None:
            at_risk = (infections.susceptible_slot[index].reshape(rows.cell.shape) != ZERO).any(axis=0)
            rate = slotting.rate(f"{key}.imported", infection.imported, at_risk).repeat(rows.space.stages)
            caught = slotting.product(rate, infections.susceptible_slot[index])
            each = slotting.product(caught[:, None], infections.share_slot[index])
            event = int(infections.event[index])
            rows.add(key, event, rows.cell.reshape(-1, 1), infections.target[index], each, flow=INFECTION)


def add_turnover(rows: Rows, origins: Ints, targets: Ints, rate_slot: Ints) -> None:
    """Moves between these pairs of groups, which keep the state and the stage."""
    if len(origins):
        rows.add(
            "turnover", rows.index(TURNOVER_EVENT), rows.cell[origins], rows.cell[targets], rate_slot[:, None]
        )


def add_exit(rows: Rows, rate_slot: Ints) -> None:
    """Leaving at the group's ``exit_rate``, from any state."""
    rows.add("demography.exit_rate", rows.index(EXIT_EVENT), rows.cell, OUTSIDE, rate_slot[:, None])


def add_entry(rows: Rows, document: Document, recruitment: Ints, per_person: Ints) -> None:
    """Entrants by group, so many in a unit of time and so many for each person alive. None has a partner."""
    slotting, key = rows.slotting, "demography.entry_states"
    enters = (recruitment != ZERO) | (per_person != ZERO)
    given = [
        (rows.first_stage(state), slotting.by_group(f"{key}.{state}", share, SHARE, enters))
        for state, share in (document.demography.entry_states or {}).items()
    ]
    listed = np.broadcast_to(slotting.slots.total(share for _, share in given), len(enters))
    first_is_given = any(stage == 0 for stage, _ in given)
    slotting.check(key, listed[:, None], ALL_SHARES if first_is_given else _SOME_ENTRANTS, enters)
    rest = [] if first_is_given else [(0, slotting.slots.apply(op.SUBTRACT, ONE, listed))]
    for stage, share in [*rest, *given]:
        for origin, rate in ((OUTSIDE, recruitment), (EVERYONE, per_person)):
            cells = rows.cell[rows.space.dimensions.unpartnered, stage]
            rows.add(key, rows.index(ENTRY_EVENT), origin, cells, slotting.product(rate, share))
