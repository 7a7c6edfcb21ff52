"""Small runs of random scenarios, which are verified after each event."""

import random

import numba
import numpy as np
import pytest

import abm
import stimix
from abm.compiled import partnered
from abm.compiled.partnered import kernel, notifying, planning, world
from abm.compiled.partnered.tables import MARGIN
from abm.guard import Guard
from abm.mesa_engine import gillespie
from stimix.results.ledger import Ledger
from tests.abm.books import compiled, on_mesa
from tests.exact.drawn import Drawn

GUARD = Guard(10**6, 10**6)


def scenario(seed, people=12):
    """One of `Drawn`, with a second layer and with notification that looks back."""
    case, rng = Drawn(seed), random.Random(seed)
    document, groups = case.document, len(case.groups)
    acceptance = (0.3 + 0.6 * np.eye(groups)).tolist()
    mixings = [
        {"kind": "preferred", "assortativity": 0.4},
        {"kind": "selective", "acceptance": acceptance, "accept_compromise": True},
    ]
    layer = {"activity": 2, "transmission": 0.3, "mixing": mixings[seed // 3 % 2]}
    lasting = {"duration": 0.3, "acts": 4}
    document["partnerships"]["second"] = layer | rng.choice([{}, lasting, lasting | {"concurrent": True}])
    notify = {"chance": 0.7, "to": {"I": "S", "S": "J"}, "look_back": 0.2}
    document["disease"].setdefault("transitions", {})["care"] = {"from": "I", "rate": 1, "notify": notify}
    document["demography"]["exit_rate"] = 0.8
    return stimix.Scenario.from_dict(document).scaled(people)


def with_counted_partners(seed):
    """Drawn people, most of whom start with partners in two counts, and who come, move and leave."""
    lasting = {
        "transmission": 0.4,
        "acts": {"kind": [[1, 4], [4, "2 + t"]]},
        "duration": {"kind": [[1, 0.3], [0.3, 2]]},
    }
    notify = {"chance": 0.7, "to": {"I": "T"}, "look_back": 0.2}
    mixing = {"kind": "selective", "acceptance": {"kind": [[1, 0.5], [0.5, 1]]}, "accept_compromise": True}
    return stimix.Scenario(
        time={"end": 1, "report_every": 0.5},
        dimensions={
            "kind": ["a", "b"],
            "main": {"partners": "main", "most": 1},
            "others": {"partners": ["long", "short"], "most": 3},
        },
        groups={"size": 1, "drawn": True},
        disease={
            "states": ["S", "I", "T"],
            "inactive": ["T"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": "0.3 * size", "T": "0.1 * size"},
            "transitions": {
                "care": {"from": "I", "to": {"T": 0.5, "exit": 0.5}, "rate": 2, "notify": notify}
            },
        },
        demography={"exit_rate": 0.3, "entry_rate": 0.5},
        turnover={"along": "kind", "rates": [[0, 1], [1, 0]]},
        partnerships={
            "main": lasting | {"activity": 3, "first_act": False},
            "long": lasting | {"activity": 2},
            "short": {"activity": 5, "duration": 0.1, "transmission": 0.5}
            | ({"mixing": mixing} if seed > 1 else {}),
            "steady": lasting | {"activity": 2},
        },
    )


def with_waits(seed):
    """The same people with clocks of every kind, which moves, partners, notices and a change set."""
    notify = {"chance": 0.9, "becomes": {"kind": "b"}}
    transitions = {
        "test": {"wait": 0.25, "underway": True, "restart_on": ["infection", "single_notified"]},
        "single": {
            "where": {"main": "0"},
            "wait": {"distribution": "uniform", "low": 0, "high": 0.4},
            "notify": notify,
        },
        "cure": {
            "from": "I",
            "to": {"S": 0.8, "exit": 0.2},
            "wait": {"distribution": "gamma", "mean": "0.3 + t", "sd": 0.4},
        },
        "back": {"from": "T", "to": "S", "wait": 0},
    }
    added = {"where": {"kind": "a"}, "wait": {"distribution": "log-normal", "mean": 0.1, "sd": 0.1}}
    change = {"disease.transitions.added": added, "disease.transitions.test.from": "S"}
    return with_counted_partners(seed).with_overrides(
        {f"disease.transitions.{name}": each for name, each in transitions.items()}
        | {"disease.becomes": {"kind": "next"}, "changes": [{"at": 0.5, "set": change}]}
    )


def run_compiled(model, seed, verify=compiled.verify):
    """Returns how often it was verified. An odd seed's run is recorded, and an even one's counts partners."""
    worlds, verified = [], set()

    def verify_if_changed():
        state = worlds[0].record[["events", "n_reached", "n_formers", "sound_at"]].item()
        if state not in verified:  # most candidates come to nothing
            verified.add(state)
            verify(worlds[0])

    def prepare(self, original=world.World.prepare):
        worlds[:] = [self]
        original(self)

    def one_candidate(w, original=kernel.advance):
        w["steps"] = 1
        outcome = original(w)
        verify_if_changed()
        return outcome

    def one_notification(w, original=notifying.notify_next):
        original(w)
        verify_if_changed()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(world, "room_for", lambda count: count + MARGIN)  # so that small tables fill up too
        patch.setattr(planning, "_LEAST_ROOM", 0)
        patch.setattr(world.World, "prepare", prepare)
        patch.setattr(kernel, "advance", one_candidate)
        if numba.config.DISABLE_JIT:  # compiled code goes through those reached without a break
            patch.setattr(notifying, "notify_next", one_notification)
        if seed % 2:
            partnered.record(model, seed, 0.05, 0.9, GUARD)
        else:
            ledger = Ledger.zeros(model.rules, model.times, 1, partners=True, spells=True)
            partnered.simulate(model, seed, range(1), GUARD, ledger)
    return len(verified)


def run_mesa(model, seed, verify=on_mesa.verify):
    """As `run_compiled`."""
    verified = []
    ledger = Ledger.zeros(model.rules, model.times, 1, partners=True)
    options = {"record": True} if seed % 2 else {"_ledger": (ledger, 0)}
    population = abm.Population(model, rng=seed, _guard=GUARD, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gillespie, "_CHECK_EVERY", 1)
        patch.setattr(population._gillespie, "_check", lambda _: verified.append(verify(population)))
        population.run_model()
    return len(verified)
