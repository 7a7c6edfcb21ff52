"""How often things happen in lasting layers, in a finite population whose partners are known."""

from typing import NamedTuple

import numpy as np

from ode.pairs.couples import Couples
from stimix import Scenario
from stimix.model.rules import NONE, Period
from stimix.plumbing.arrays import Bools, Floats, Ints, ratio
from stimix.results.ledger import ACTS, ENDING, FORMING, PARTNERSHIP_EVENTS

_AT_ONCE = 2_000_000  # entries of P


class PartnershipRates(NamedTuple):
    """Events per unit of time, for each of some states of a run. They are counted as in a `Ledger`."""

    partnerships: Floats  # by state, lasting layer, kind (PARTNERSHIP_EVENTS) and group
    events: Floats  # by state, event and group: infections through lasting layers, and notified partners
    known: Bools
    """By event. Those notified are not known with a look-back, nor if one can be a partner in two layers."""


def partnership_rates(
    scenario: Scenario, times: Floats, people: Ints | Floats, partners: Ints | Floats
) -> PartnershipRates:
    """The exact rates, given people by time and cell, and P by time, lasting layer and two cells.

    Two available people meet at M_ij / (T_i T_j), or M_ii / (T_i (T_i − 1)), unless they are partners.
    """
    rules, space = scenario.rules, scenario.rules.space
    lasting = rules.lasting
    found = PartnershipRates(
        np.zeros((len(times), len(lasting), len(PARTNERSHIP_EVENTS), space.groups)),
        np.zeros((len(times), len(rules.events), space.groups)),
        np.ones(len(rules.events), bool),
    )
    for each in (each for period in rules.periods for each in period.notifications):
        if each.look_back or each.layers[lasting].sum() > 1:
            found.known[[each.event, each.infected_event]] = False
    in_force = np.searchsorted([period.end for period in rules.periods[:-1]], times, "right")
    for number in np.unique(in_force):
        period, states = rules.periods[number], np.flatnonzero(in_force == number)
        layers = [Couples(period, index, rules) for index in lasting]
        for some in np.array_split(states, min(len(states), 1 + len(states) * space.cells**2 // _AT_ONCE)):
            values = [period.values.at(times[state], people[state]) for state in some]
            for place, couples in enumerate(layers):
                kinds, events = _in_layer(period, couples, values, people[some], partners[some, place])
                found.partnerships[some, place] = kinds
                found.events[some] += events
    return found


def _in_layer(
    period: Period, couples: Couples, values: list[Floats], people: Ints | Floats, partners: Ints | Floats
) -> tuple[Floats, Floats]:
    """By state: the rates by kind and group, and by event and group."""
    space, layer, acts, notices = period.space, couples.layer, couples.acts, couples.notices
    active, group = space.by_cell(space.active), np.arange(space.cells) // space.stages
    available = layer.free(people, partners.sum(axis=2)) * active
    sizes = space.active_sizes(available).astype(float)
    mixing = np.array([couples.meetings(*each)[0] for each in zip(values, sizes, strict=True)])
    per_pair = ratio(mixing, sizes[:, :, None] * (sizes[:, None] - np.eye(space.groups)))
    strangers = available[:, :, None] * (available[:, None] - np.eye(space.cells))
    if not layer.monogamous:
        seeking = active & (layer.formed != NONE)
        strangers -= partners * np.outer(seeking, seeking)
    forming = per_pair[:, group][:, :, group] * strangers

    distinct = values if period.values.vary else values[:1]
    chances, reaching = (np.array([rows.weights(each) for each in distinct]) for rows in (acts, notices))
    frequency = np.array([each[acts.rate_slot] for each in distinct])
    one, other = layer.parted[acts.moves.one], layer.parted[acts.moves.other]
    first = chances * forming[:, one, other] * ((one != NONE) & (other != NONE) & layer.first_act)
    later = chances * frequency * partners[:, acts.moves.one, acts.moves.other].astype(float)
    reached = reaching * partners[:, notices.moves.one, notices.moves.other]

    def counted(in_acts: Floats, in_notices: Floats) -> Floats:
        effects = couples.effects @ np.hstack([in_acts, in_notices]).T
        return (couples.events @ effects).T.reshape(len(people), -1, space.groups)

    kinds = np.zeros((len(people), len(PARTNERSHIP_EVENTS), space.groups))
    kinds[:, FORMING] = space.by_state(forming.sum(axis=2)).sum(axis=2)
    kinds[:, ENDING] = space.by_state((partners * couples.ending).sum(axis=2)).sum(axis=2)
    kinds[:, ACTS] = counted(later, 0 * reached)[:, period.infections.event].sum(axis=1)
    return kinds, counted(first + later, reached)
