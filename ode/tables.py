"""Laying a period's rules out for the `kernel`. Every array has one type, so nothing is compiled anew."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ode.kernel import STATUS, Tables
from ode.routes import Routes
from stimix.formulas.program import ZERO
from stimix.model.rules import Infections, Layer, Period, Rules
from stimix.model.values import Tallies
from stimix.plumbing.arrays import Floats, Ints, alike_rows, compact


def tables_of(rules: Rules, period: Period, layers: Sequence[Layer], routes: Routes) -> tuple[Tables, Ints]:
    """The tables, and the flows in three rows: origin, target, and event × groups + group (or below 0)."""
    space, moves, infections = rules.space, period.moves, period.infections
    cells, groups, count = space.cells, space.groups, len(routes.infection)
    exposures, sources = (
        _weighted(period, infections.susceptible_slot[routes.infection]),
        _weighted(period, np.where(routes.givers, infections.infectious_slot[routes.infection], ZERO)),
    )
    shares = infections.share_slot[routes.infection[exposures[0]], exposures[2]]
    exposure, outcome = np.nonzero(shares != ZERO)
    route, group, catcher, _ = exposures[:, exposure]
    infection = routes.infection[route]
    slot, amount, origin, target, counter = np.concatenate(
        [
            [moves.rate_slot, moves.origin, moves.origin, moves.target, moves.event * groups + moves.group],
            [
                shares[exposure, outcome],
                cells + exposure,
                catcher,
                infections.target[infection, catcher, outcome],
                infections.event[infection] * groups + group,
            ],
        ],
        axis=1,
    )
    amounts, spare = cells + exposures.shape[1] + 2, cells + len(rules.events) * groups
    flows = np.empty((len(slot), 5), np.uint32)
    flows[:, 0], flows[:, 1] = slot, amount % amounts  # OUTSIDE and EVERYONE count from the end
    flows[:, 2] = np.where((origin < 0) | (origin == target), spare, origin)
    flows[:, 3] = np.where((target < 0) | (origin == target), spare, target)
    flows[:, 4] = np.where(counter < 0, spare, cells + counter)
    counted, split = np.nonzero(routes.splits[route])
    split_flows = len(moves.origin) + counted, cells + rules.split_events[split] * groups + group[counted]

    mixers = [layer.mixer.merged.mixer for layer in layers]
    transmission = [compact(layer.transmission_slot) for layer in layers]
    columns = zip(
        layers,
        mixers,
        pairwise(accumulate((len(mixer.parameters) for mixer in mixers), initial=0)),
        pairwise(accumulate((mixer.work_size for mixer in mixers), initial=0)),
        accumulate((slots.size for slots in transmission), initial=0),
        ((columns * (rows > 1), columns > 1) for rows, columns in map(np.shape, transmission)),
        strict=False,
    )
    rows = [
        (
            mixer.address,
            mixer.class_count,
            *keys,
            *work,
            first,
            *strides,
            layer.first_act,
            compact(layer.acts_slot).any(),
            mixer.takes_a_tolerance,
            0,
        )
        for layer, mixer, keys, work, first, strides in columns
    ]
    tables = Tables(
        code=np.array(period.values.code),
        tallies=Tallies(*map(np.array, period.values.tallies)),
        infections=Infections(*(np.array(each, order="C") for each in infections)),
        flows=flows,
        split_flows=np.column_stack(split_flows).astype(np.uint32),
        routes=routes.infection.astype(np.uint32),
        in_layer=np.array(routes.layers.T[[period.layers.index(layer) for layer in layers]], order="C"),
        exposures=np.array(exposures.T, np.uint32, order="C"),
        sources=np.array(sources.T, np.uint32, order="C"),
        first_source=np.searchsorted(sources[0] * groups + sources[1], np.arange(count * groups + 1)).astype(
            np.uint32
        ),
        active=space.active.astype(float),
        layers=np.array(rows, np.int64).reshape(len(layers), STATUS + 1),
        acts_slot=_by_two_groups([layer.acts_slot for layer in layers], np.uint32),
        ending=_by_two_groups([layer.ending for layer in layers], float),
        classes=np.array([layer.mixer.merged.classes for layer in layers], np.uint32).reshape(-1, groups),
        kinds=np.array([_kinds(layer) for layer in layers], np.uint32).reshape(-1, 2, 2, groups + 1),
        activity_slot=np.array([layer.activity_slot for layer in layers], np.uint32).reshape(-1, groups),
        transmission_slot=_joined([slots.ravel() for slots in transmission]).astype(np.uint32),
        mixer_keys=_joined([mixer.parameters for mixer in mixers]),
        mixer_work=np.zeros(sum(mixer.work_size for mixer in mixers)),
        values=np.array(period.values.start),
        people=np.zeros(cells),
        amounts=np.zeros(amounts),
        hazards=np.zeros(exposures.shape[1]),
        sizes=np.zeros(groups),
        shedding=np.zeros((count, groups)),
        force=np.zeros((count, groups)),
        weights=np.zeros(groups),
        by_class=np.zeros((2, groups)),
        mixing=np.zeros((len(layers), max((mixer.class_count for mixer in mixers), default=0) ** 2)),
        mixed=np.full((len(layers), 2, groups), np.nan),
    )
    return tables, np.array([origin, target, counter])


def _weighted(period: Period, slots: Ints) -> Ints:
    """The active cells with a weight, in four rows: route, group, cell, slot."""
    route, cell = np.nonzero((slots != ZERO) & period.space.by_cell(period.space.active))
    return np.array([route, cell // period.space.stages, cell, slots[route, cell]])


def _kinds(layer: Layer) -> Ints:
    """`Tables.kinds`."""
    slots, classes = compact(layer.transmission_slot), layer.mixer.merged.classes
    found = np.zeros((2, 2, len(classes) + 1), np.int64)
    for side in found if min(slots.shape) > 1 else ():
        first, side[0, :-1] = alike_rows(np.column_stack([classes, slots]))
        side[1, : len(first)], side[1, -1] = first, len(first)
        slots = slots[first].T
    return found


def _by_two_groups(tables: list[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    """The layers' symmetric tables as one array, with one entry for each if that will do."""
    shape = np.broadcast_shapes((1, 1), *(compact(table).shape for table in tables))
    return np.array([table[: shape[0], : shape[1]] for table in tables], dtype).reshape(-1, *shape)


def _joined(parts: Sequence[Floats | Ints]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
