"""The activity that keeps a survey's table of partners, and why some tables cannot be kept.

With n(k) people who have the counts k, of whom F(k) lose a partner of a layer in a unit of time,

    activity(k) = F(k + 1) exp(u(k + 1) − u(k)) / n(k).

In a closed population u is 0, which is detailed balance. Otherwise u makes up for entry, exit and turnover.
A layer that shares its dimension with others gets what brings their `Mixture` to the table instead.
"""

from collections.abc import Sequence

import numpy as np

from stimix.errors import ScenarioError, bad_key
from stimix.model.counting import CountedNetwork
from stimix.model.current_partners import ROUNDING, unequal_sexes
from stimix.model.rules import NONE, Layer
from stimix.plumbing.arrays import Floats, ratio

_MOST_ROUNDS = 300


def solve_counted(network: CountedNetwork, unknown: Sequence[Layer]) -> None:
    """Settle the network, with the activity that keeps its table in the ``unknown`` layers, or raise."""
    alone = [layer for layer in unknown if len(network.siblings(layer)) == 1]
    needed = {layer: np.zeros(network.space.groups) for layer in unknown}
    gain, excess = np.zeros(network.space.groups), {}
    for _ in range(_MOST_ROUNDS):
        if alone:
            gain = _balance(network, alone)
        excess = {layer: _fill_up(network, layer) for layer in unknown if layer not in alone}
        for layer in unknown:
            needed[layer] = network.forming[layer]
            network.activity[layer] = _seeking(network, layer, needed[layer])
        if network.follow():
            break
    for layer in network.one_of_each:
        _check_ends(network, layer)
    _check_shares(network, alone, gain)
    for layer in unknown:
        _check_room(network, layer, excess.get(layer, np.zeros(1)))
        _check_mixing(network, layer, needed[layer])
        for group, weights in network.stand_ins.items():
            seeks = network.groups(layer.formed)[group] != NONE
            network.activity[layer][group] = seeks * (weights @ network.activity[layer])


def _seeking(network: CountedNetwork, layer: Layer, needed: Floats) -> Floats:
    """The activity at which so many partnerships form. Most mixing meets all wishes, and needs no search."""
    activity, before = ratio(needed, network.sizes), np.zeros(len(needed))
    for _ in range(_MOST_ROUNDS):
        formed = network.meeting(layer, activity).sum(axis=1)
        if any(np.allclose(formed, each, 1e-10, 0) for each in (needed, before)):
            break
        activity, before = activity * np.where(formed > 0, ratio(needed, formed).clip(0.5, 1.1), 1.0), formed
    return activity


def _fill_up(network: CountedNetwork, layer: Layer) -> Floats:
    """Set `forming` in a layer that has siblings. Returns each group's excess in the steady state."""
    sizes, parted = network.sizes, network.groups(layer.parted)
    above = np.flatnonzero((parted != NONE) & (sizes > 0) & (sizes[parted] > 0))
    below, excess = parted[above], np.zeros(len(sizes))
    pace = (network.ends(layer) * network.losing(layer))[above]
    for _ in range(_MOST_ROUNDS):
        steady = ratio(network.steady_sizes(layer), sizes)
        excess[above] = np.minimum(ratio(steady[above], steady[below]), 2) - 1
        forming = network.forming[layer].copy()
        forming[below] = np.maximum(forming[below] - 0.6 * pace * excess[above], forming[below] / 4)
        change, network.forming[layer] = forming - network.forming[layer], forming
        if (np.abs(change[below]) <= 1e-9 * pace).all():
            break
    return np.where((sizes > 0) & (parted != NONE) & (sizes[parted] == 0), -1.0, excess)


def _balance(network: CountedNetwork, unknown: Sequence[Layer]) -> Floats:
    """Set `forming` in the unknown layers. Returns the share of its traffic that each group still gains."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    sizes, groups = network.sizes, network.space.groups
    for layer in unknown:
        network.forming[layer] = np.zeros(groups)
    flows = network.flows + np.pad(network.stepping(), (0, 1))
    gain = (flows.sum(axis=0) - flows.sum(axis=1))[:-1]
    traffic = (flows.sum(axis=0) + flows.sum(axis=1))[:-1]
    dimensions, counting = network.space.dimensions, [layer.counted_by for layer in unknown]
    alike = dimensions.strata([name for name in dimensions.declared if name not in counting])[0]
    people = np.bincount(alike, sizes)[alike]
    gain = (gain - ratio(sizes * np.bincount(alike, gain)[alike], people)) * (people > 0)

    # A row for each way up. u minimises the convex Σ F exp(Δu) + gain · u.
    formed = np.concatenate([network.groups(layer.formed) for layer in unknown])
    origin, ways = np.tile(np.arange(groups), len(unknown)), np.flatnonzero(formed != NONE)
    down = np.concatenate([network.parting[layer][network.groups(layer.formed)] for layer in unknown])
    down = (down * (sizes[origin] > 0))[ways]
    step = (
        sparse.eye_array(groups, format="csr")[formed[ways]]
        - sparse.eye_array(groups, format="csr")[origin[ways]]
    )
    u, up = np.zeros(groups), down
    for _ in range(60):
        up = down * np.exp(step @ u)
        if (np.abs(gain + step.T @ up) <= 1e-12 * traffic).all():
            break
        curvature = step.T @ sparse.diags_array(up) @ step + sparse.diags_array(
            1e-10 * traffic + (traffic == 0)
        )
        u -= spsolve(curvature.tocsc(), gain + step.T @ up).clip(-1, 1)
    rising = np.zeros(len(formed))
    rising[ways] = up
    for layer, each in zip(unknown, rising.reshape(-1, groups), strict=True):
        network.forming[layer] = each
    return ratio(gain + step.T @ up, traffic)


def _cannot_be_kept(layer: Layer, reason: str) -> ScenarioError:
    return bad_key(
        "groups.size", f"is a table of partners that cannot be kept in {layer.counted_by}: {reason}"
    )


def _check_ends(network: CountedNetwork, layer: Layer) -> None:
    siblings, wanted = network.siblings(layer), network.ends(layer)
    partners = np.sum([network.partners[each] for each in siblings], axis=0)
    miss = ratio(partners.sum(axis=1) - wanted, wanted)
    if np.abs(miss).max() <= ROUNDING:
        return
    worst = int(np.abs(miss).argmax())
    group = layer.start.names[worst]
    if totals := unequal_sexes(layer.start, partners, wanted):
        reason = f"every partnership joins the two sexes, but they have {totals}. Make the two totals equal"
    else:
        reason = (
            f"under this mixing, the groups that {group!r} can meet have partners for only "
            f"{1 + miss[worst]:.1%} of those that it should have. Change their numbers, or the mixing"
        )
    raise _cannot_be_kept(layer, reason)


def _check_shares(network: CountedNetwork, unknown: Sequence[Layer], gain: Floats) -> None:
    if np.abs(gain).max() <= ROUNDING:
        return
    empty = np.where(network.sizes == 0, gain, 0.0)
    worst = int((empty if empty.max() > ROUNDING else gain).argmax())
    group = unknown[0].start.names[worst]
    if network.sizes[worst] == 0:
        reason = (
            f"group {group!r} is empty, but people come into it as they enter, move or part; give it a share"
        )
    else:
        reason = (
            f"more people enter or move into group {group!r} than can leave it, whatever the activity. "
            "Raise its share, or shorten the duration"
        )
    raise _cannot_be_kept(unknown[0], reason)


def _check_room(network: CountedNetwork, layer: Layer, excess: Floats) -> None:
    if np.abs(excess).max() <= ROUNDING:
        return
    group = layer.start.names[int(np.abs(excess).argmax())]
    if excess.max() < -excess.min():
        raise _cannot_be_kept(
            layer, f"too few can come to group {group!r} from the level below; raise that share"
        )
    given = " and ".join(
        f"partnerships.{each.name}.activity" for each in network.siblings(layer) if each is not layer
    )
    raise _cannot_be_kept(
        layer, f"group {group!r} overfills at any activity, given {given}; lower that activity"
    )


def _check_mixing(network: CountedNetwork, layer: Layer, needed: Floats) -> None:
    met = np.where(needed > 0, ratio(network.forming[layer], needed), 1.0)
    if np.abs(met - 1).max() > ROUNDING:
        worst = int(np.abs(met - 1).argmax())
        raise _cannot_be_kept(
            layer,
            f"partnerships.{layer.name}.mixing gives group {layer.start.names[worst]!r} {met[worst]:.1%} "
            "of the new partners that it needs, whatever the activity. Let those who can meet enter and "
            "leave alike, change the mixing, or give the layer an activity",
        )
