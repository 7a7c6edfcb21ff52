"""The master equation of a handful of individuals and their partnerships, solved without sampling.

A world is each person's cell, and a set of links (layer, person, person, whether it still goes on).
"""

import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.exact.rules import GONE, Move, Now, reported, share

STEPS = 100
"""Of the Runge-Kutta method. A rate may jump only between two steps."""


class Exact(NamedTuple):
    """One entry for each reporting time after the start."""

    counts: list  # {the reported cells of everyone, sorted: probability}
    events: list  # {(name, group): the mean number in the interval}


def _around(links, person):
    return frozenset((layer, i + j - person, lasts) for layer, i, j, lasts in links if person in (i, j))


def _world(cells, links):
    """Without those who have left, and in an order that makes most equivalent worlds equal."""
    links = [link for link in links if cells[link[1]] is not GONE and cells[link[2]] is not GONE]
    if not links:
        return tuple(sorted(filter(None, cells))), frozenset()

    def rank(person):
        return cells[person], sorted(
            (layer, cells[other], lasts) for layer, other, lasts in _around(links, person)
        )

    order = sorted((person for person, cell in enumerate(cells) if cell is not GONE), key=rank)
    renumbered = ((layer, *sorted(map(order.index, pair)), lasts) for layer, *pair, lasts in links)
    return tuple(cells[person] for person in order), frozenset(renumbered)


def _with(cells, changes):
    return [changes.get(person, cell) for person, cell in enumerate(cells)]


def _stepped(layer, cells, people, change):
    return _with(cells, {each: (layer.step(cells[each][0], change), cells[each][1]) for each in people})


def _act(case, layer_name, cells, i, j, now):
    """Each outcome of an act: its chance, who moves where, and the events. Directions are independent."""
    layer = case.layers[layer_name]

    def counted(name, giver, group):
        return [(each, group) for each in (name, *case.splits(name, layer_name, *cells[giver]))]

    def one_way(catcher, giver):
        group, chance = cells[catcher][0], layer.transmission(cells[catcher][0], cells[giver][0], now)
        risks = case.risks(*cells[catcher], cells[giver], now)
        ways = [
            (chance * weight, {catcher: target}, counted(name, giver, group))
            for name, weight, target in risks
        ]
        return [*ways, (1 - sum(way[0] for way in ways), {}, [])]

    for (p, moved, events), (q, also_moved, more) in itertools.product(one_way(i, j), one_way(j, i)):
        yield p * q, moved | also_moved, events + more


def _notifying(case, move, cells, links, person):
    """Each set of partners that a move may reach, with its chance, their moves and the events."""
    if move.notify is None:
        yield 1, {}, []
        return
    chance, to, layers, former = move.notify
    partners = defaultdict(bool)
    for layer, other, lasts in _around(links, person):
        if layer in layers:
            partners[other] |= lasts
    for choice in itertools.product([False, True], repeat=len(partners)):
        likelihood, moved, events = 1, {}, []
        for (other, current), reached in zip(partners.items(), choice, strict=True):
            p, (group, state) = chance if current else chance * former, cells[other]
            likelihood = likelihood * (p if reached else 1 - p)
            if reached:
                onward = to.get(reported(state), state)
                moved[other] = onward(group, state) if callable(onward) else (group, onward)
                events.append((f"{move.name}_notified", group))
                events += [(f"{move.name}_notified_infected", group)] * (reported(state) in case.infected)
        yield likelihood, moved, events


def _partnering(case, name, layer, cells, links, now, kinds):
    """Meetings, acts and partings in one layer."""
    pairs = {(i, j) for each, i, j, lasts in links if each == name and lasts}
    for i, j in pairs:
        pair, after = (
            (cells[i][0], cells[j][0], now),
            links - {(name, i, j, True)} | _memory(case, name, i, j),
        )
        yield 1 / (layer.duration(now) * layer.longer(*pair)), _stepped(layer, cells, (i, j), -1), after, []
        for chance, moved, events in _act(case, name, cells, i, j, now):
            yield layer.acts(now) * layer.oftener(*pair) * chance, _with(cells, moved), links, events

    taken = set() if layer.concurrent else set(itertools.chain(*pairs))
    free = [
        k for k, (_, state) in enumerate(cells) if k not in taken and reported(state) not in case.inactive
    ]
    sizes = Counter(cells[k][0] for k in free)
    mixing = layer.mixing({group: layer.activity(group, now) * size for group, size in sizes.items()}, now)
    alike = defaultdict(list)
    for i, j in itertools.combinations(free, 2):
        if (i, j) not in pairs:
            alike[kinds[i], kinds[j]].append((i, j))
    for (i, j), *others in alike.values():
        g, h = cells[i][0], cells[j][0]
        rate = (1 + len(others)) * share(mixing(g, h), sizes[g] * (sizes[h] - (g == h)))
        after = links - {(name, i, j, False)} | (
            {(name, i, j, True)} if layer.duration else _memory(case, name, i, j)
        )
        if np.count_nonzero(rate):
            paired = _stepped(layer, cells, (i, j), 1)
            for chance, moved, events in (
                _act(case, name, paired, i, j, now) if layer.first_act else [(1, {}, [])]
            ):
                yield rate * chance, _with(paired, moved), after, events


def _memory(case, layer, i, j):
    return {(layer, i, j, False)} if case.remembers else set()


def _jumps(case, world, t):
    """Everything that can happen next: its rate, the cells and links after it, and the events counted."""
    (cells, links), now = world, Now(t, world[0])
    kinds = [(cell, _around(links, person)) for person, cell in enumerate(cells)]
    for kind, number in Counter(kinds).items():  # people of one kind are interchangeable
        person, (group, state) = kinds.index(kind), kind[0]
        for move in itertools.starmap(Move, case.moves(group, state, now)):
            for chance, moved, events in _notifying(case, move, cells, links, person):
                after = _with(cells, moved | {person: move.target})
                for name, partner, lasts in kind[1] if move.target is GONE else ():
                    after = _stepped(case.layers[name], after, [partner] * lasts, -1)
                yield (
                    number * move.rate * chance,
                    after,
                    links,
                    events + [(move.name, group)] * bool(move.name),
                )
    for rate, cell in case.entries(now):
        yield rate, [*cells, cell], links, [("entry", cell[0])]
    for name, layer in case.layers.items():
        yield from _partnering(case, name, layer, cells, links, now, kinds)


def _explore(case, t):
    """The worlds within reach, the events, and the jumps as columns: origin, target, events and rate."""
    worlds = [_world(list(Counter(case.start).elements()), [])]
    places, names, jumps = {worlds[0]: 0}, {}, []
    for origin, world in enumerate(worlds):
        if len(world[0]) > case.most:
            continue
        for rate, cells, links, events in _jumps(case, world, t):
            target = _world(cells, links)
            if (target != world or events) and np.count_nonzero(rate):
                if places.setdefault(target, len(worlds)) == len(worlds):
                    worlds.append(target)
                jumps.append(
                    (origin, places[target], [names.setdefault(e, len(names)) for e in events], rate)
                )
    return worlds, list(names), list(zip(*jumps, strict=True))


def solve(case, reports):
    """The distribution of counts and the mean of events, at so many evenly spaced times after the start."""
    h = case.end / STEPS
    t = (h * (np.arange(STEPS)[:, None] + [1e-9, 0.5, 1 - 1e-9])).ravel()
    worlds, names, (origins, targets, events, rates) = _explore(case, t)
    rates, origins, n = (
        np.array([np.broadcast_to(rate, t.shape) for rate in rates]).T.copy(),
        np.array(origins),
        len(worlds),
    )
    assert rates.min() > -1e-12
    # The unknowns are each world's probability, and then each event's mean count so far.
    entries = [(row, jump, 1) for jump, row in enumerate(targets)]
    entries += [(row, jump, -1) for jump, row in enumerate(origins)]
    entries += [(n + event, jump, 1) for jump, counted in enumerate(events) for event in counted]
    rows, columns, signs = zip(*entries, strict=True)
    effect = sparse.csr_array((np.array(signs, float), (rows, columns)), shape=(n + len(names), len(origins)))

    def slope(node, y):
        return effect @ (rates[node] * y[origins])

    y, exact = np.eye(1, n + len(names))[0], Exact([], [])
    for step in range(STEPS):
        a = slope(3 * step, y)
        b = slope(3 * step + 1, y + h / 2 * a)
        c = slope(3 * step + 1, y + h / 2 * b)
        y = y + h / 6 * (a + 2 * b + 2 * c + slope(3 * step + 2, y + h * c))
        if (step + 1) * reports % STEPS == 0:
            chances = defaultdict(float)
            for (cells, _), chance in zip(worlds, y[:n], strict=True):
                chances[tuple(sorted((group, reported(state)) for group, state in cells))] += chance
            assert sum(chance for cells, chance in chances.items() if len(cells) > case.most) < 1e-4
            assert y.min() > -1e-7
            exact.counts.append(dict(chances))
            exact.events.append(dict(zip(names, y[n:], strict=True)))
            y[n:] = 0
    assert len(exact.counts) == reports
    return exact
