"""The pairs of classes that may meet in a layer, laid out as `Meetings`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.compiled.blocks import scaled_cover
from abm.compiled.meetings import LAYER, LINK, TERM, Meetings
from abm.compiled.varying import HIGH, LOW
from stimix.formulas.program import CONSTANT
from stimix.mixing.closed import ClosedMixer, Cover
from stimix.mixing.scaling import Scaled, ScaledMixer
from stimix.mixing.totals import Totals
from stimix.model.rules import Layer, Period
from stimix.plumbing.arrays import Bools, Ints, compact


class Links:
    """A layer's links: one for each of its ``pairs``, which are rows of two classes and ``apart``."""

    pooled = False

    def __init__(self, period: Period, layer: Layer) -> None:
        self.layer = layer
        mixer, slots = layer.mixer, layer.transmission_slot
        varies = (period.values.follows[layer.activity_slot] != CONSTANT).any()
        self.moving = bool(varies) and isinstance(mixer, ClosedMixer) and not mixer.quadratic
        self.transmission = compact(slots)
        """The slots, without their repeats along an axis of no effect."""

        self.pairs, self.leader, self.close = _cover(layer)
        self.links = links_between(*self.pairs.T)


def _cover(layer: Layer) -> tuple[Ints, Ints, Bools]:
    """`ClosedMixer.pairs` and its cover. Other frameworks get the like."""
    mixer, framework = layer.mixer, layer.framework
    if isinstance(mixer, ClosedMixer):
        return mixer.pairs, *mixer.cover
    classes, count = mixer.merged.classes, mixer.merged.mixer.class_count
    every = np.ones((count, count), bool)
    q, cover = framework.weights(layer.start) if isinstance(framework, Scaled) else every, None
    if isinstance(mixer, ScaledMixer):
        q = mixer.merged.mixer.parameters.reshape(count, count)
        cover = scaled_cover(q, np.bincount(classes, mixer.activity * layer.start.sizes).astype(float))
    cover = cover or Cover(np.arange(count), every)
    return cover.entries(q > 0), *cover


def links_between(k: Ints, m: Ints, apart: Ints | int) -> NDArray[np.void]:
    """LINK rows with these columns."""
    links = np.zeros(len(k), LINK)
    links["k"], links["m"], links["apart"] = k, m, apart
    return links


def joined(arrays: Any, dtype: Any = np.int64) -> NDArray[Any]:
    """The arrays, flat and end to end."""
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(array) for array in arrays)], dtype=dtype)


def padded(arrays: list[NDArray[Any]], axes: int, dtype: Any, fill: int = 0) -> NDArray[Any]:
    """The arrays as the rows of one."""
    shape = np.max([(1,) * axes, *(array.shape for array in arrays)], axis=0)
    rows = np.full((len(arrays), *shape), fill, dtype)
    for row, array in zip(rows, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return rows


def _terms(n: int, linked: Sequence[Links]) -> tuple[NDArray[np.void], Ints, Ints]:
    """All that a group counts towards, side by side: `Meetings.terms`, ``terms_from`` and ``quadratic``."""
    found, groups, quadratic = [], [], []
    for index, each in enumerate(linked):
        mixer = each.layer.mixer
        if isinstance(mixer, ClosedMixer) and mixer.quadratic:
            quadratic.append(index)
        elif isinstance(mixer, ClosedMixer):
            totals = Totals.unpacked(mixer.parameters)
            group, own = np.nonzero(mixer.classes[:, None] == totals.classes)
            for side in (LOW, HIGH) if each.moving else (HIGH,):
                terms = np.zeros(len(own), TERM)
                terms["layer"], terms["side"] = index, side
                terms["total"], terms["weight"] = totals.totals[own], totals.weights[own]
                found.append(terms)
                groups.append(group)
    order = np.argsort(joined(groups), kind="stable")
    first = np.searchsorted(joined(groups)[order], np.arange(n + 1))
    return joined(found, TERM)[order], first, np.array(quadratic, np.int64)


def lay_out(n: int, linked: Sequence[Links]) -> Meetings:
    """The arrays of mixing for these layers, over ``n`` groups."""
    count = len(linked)
    own = [each.layer.mixer for each in linked]
    mixers = [mixer.merged.mixer if isinstance(mixer, ScaledMixer) else mixer for mixer in own]
    closed = [mixer for mixer in mixers if isinstance(mixer, ClosedMixer)]
    filled = [mixer for mixer in mixers if not isinstance(mixer, ClosedMixer)]
    layers = np.zeros(count, LAYER)
    links, slots = 0, 0
    for layer, mixer, each in zip(layers, mixers, linked, strict=True):
        layer["address"] = mixer.entry_address if isinstance(mixer, ClosedMixer) else mixer.address
        layer["closed"], layer["moving"] = isinstance(mixer, ClosedMixer), each.moving
        layer["scaled"], layer["classes"] = isinstance(mixer, ScaledMixer), mixer.class_count
        layer["pooled"], layer["blocks"] = each.pooled, layer["scaled"] and each.links["apart"].any()
        layer["first"], layer["last"] = links, links + len(each.links)
        rows, columns = each.transmission.shape
        layer["transmission"] = slots, columns * (rows > 1), columns > 1
        links, slots = layer["last"], slots + rows * columns
    return Meetings(
        layers,
        joined((each.links for each in linked), LINK),
        np.zeros((3, n)),
        joined(each.layer.activity_slot for each in linked).reshape(count, n),
        np.zeros((count, 3, n)),
        joined(each.transmission for each in linked),
        joined(mixer.merged.classes for mixer in own).reshape(count, n),
        padded([each.close for each in linked], 2, bool),
        padded([mixer.parameters for mixer in mixers], 1, float),
        np.zeros((count, 3, 3, max((mixer.total_count for mixer in closed), default=0))),
        *_terms(n, linked),
        np.zeros(max((mixer.class_count for mixer in mixers), default=0)),
        np.zeros((count, max((mixer.work_size for mixer in filled), default=0))),
        np.zeros((count, n * n if filled else 0)),
        np.zeros((count, n)),
        np.ones(n),
        padded([each.leader for each in linked], 1, np.int64),
        np.zeros((n * layers["blocks"].any(), n)),
    )
