"""Partner notification on both engines, held against a replay of the recorded network."""

from collections import Counter, defaultdict

import numpy as np
import pytest

import stimix
from abm.compiled import partnered
from abm.compiled.partnered import world
from abm.guard import Guard
from abm.history import GONE
from abm.mesa_engine import driver
from stimix.model import formers
from stimix.results.ledger import Ledger
from tests.lasting import simulated

GUARD = Guard(10**7, 10**9)
RECORDERS = {"compiled": partnered.record, "mesa": driver.record}
S, I, TREATED, WARNED = range(4)  # noqa: E741
STEADY, CASUAL, PAID = range(3)
CHANCE, LOOK_BACK = (0.9, 0.4), 0.3
NOTIFY = "disease.transitions.care.notify"


def model(overrides=None):
    """Only `care` leads to "treated", so the statuses show who notifies. People come and go quickly."""
    notify = {"chance": list(CHANCE), "to": {"I": "warned"}, "layers": ["steady", "casual"]}
    written = stimix.Scenario(
        time={"end": 3, "report_every": 1},
        groups={"names": ["a", "b"], "size": [150, 350]},
        disease={
            "states": ["S", "I", "treated", "warned"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": [60, 100]},
            "transitions": {
                "care": {
                    "from": "I",
                    "to": "treated",
                    "rate": 2,
                    "notify": notify | {"look_back": LOOK_BACK},
                },
                "cure": {"from": ["treated", "warned"], "to": "S", "rate": 6},
            },
        },
        demography={"exit_rate": 0.5, "recruitment": [75, 175]},
        turnover={"rates": [[0, 0.7], [0.3, 0]]},
        partnerships={
            "steady": {
                "activity": [4, 3],
                "duration": 0.3,
                "concurrent": True,
                "acts": 5,
                "transmission": 0.4,
            },
            "casual": {"activity": [8, 2], "transmission": 0.3},
            "paid": {"activity": [6, 2], "transmission": 0.4},
        },
    )
    return written.with_overrides(overrides) if overrides else written


def replay(history):
    """For each who enters care: the time, their number and group, and everyone's status just before."""
    status = {}
    for time, person, group, state in history.statuses.tolist():
        if state == TREATED and status[person][1] == I:
            yield time, person, group, status
        status[person] = group, state


def eligible(spells, time, status):
    """By partner, the closest tie that makes them eligible."""
    found = {}
    for partner, layer, start, end in sorted(spells, key=lambda spell: spell[3]):
        if layer != PAID and start <= time and end >= time - LOOK_BACK and status[partner][1] != GONE:
            found[partner] = "current" if end > time else "former" if layer == STEADY else "casual"
    return found


@pytest.mark.parametrize("engine", RECORDERS)
def test_every_partner_reached_is_eligible_and_they_are_reached_at_the_right_rate(engine):
    scenario = model().scaled(3000 if engine == "compiled" else 500)
    history = RECORDERS[engine](scenario, 1, 0.0, 3.0, GUARD)
    spells, reached = defaultdict(list), defaultdict(list)
    for a, b, _, _, layer, start, end in history.partnerships.tolist():
        spells[a].append((b, layer, start, end))
        spells[b].append((a, layer, start, end))
    for time, person, partner, _, infected, before, after in history.notifications.tolist():
        reached[time, person].append((partner, infected, before, after))

    tried, found = Counter(), Counter()
    for time, person, group, status in replay(history):
        ties, rows = eligible(spells[person], time, status), reached.pop((time, person), [])
        if time < LOOK_BACK:  # the record lacks the partnerships that ended before the start
            continue
        assert len({row[0] for row in rows}) == len(rows)
        tried.update((group, tie) for tie in ties.values())
        for partner, infected, before, after in rows:
            assert partner in ties
            assert (before, infected) == (status[partner][1], before == I)
            assert after == (WARNED if before == I else before)
            found[group, ties[partner]] += 1
    assert not reached  # nobody else has notified anyone

    assert len(tried) == 6
    assert min(tried.values()) > 100
    for (group, tie), count in tried.items():
        chance = CHANCE[group]
        assert abs(found[group, tie] - chance * count) < 4 * np.sqrt(count * chance * (1 - chance))
    counted = dict(zip(scenario.rules.events, history.arrays.events.sum(axis=(0, 1, 3)), strict=True))
    assert counted["care_notified"] == len(history.notifications)
    assert counted["care_notified_infected"] == history.notifications["infected"].sum()


@pytest.mark.parametrize("window", [(0, 0), (0.4, 1.7), (0, 3)])
def test_a_run_that_looks_back_is_the_same_whatever_is_recorded(window):
    recorded = partnered.record(model(), 2, *window, GUARD).arrays
    assert (recorded.events == simulated(model(), 2, range(1), GUARD).events).all()


def test_a_look_back_that_begins_later_leaves_the_run_as_it_is_until_then():
    brief = {f"{NOTIFY}.look_back": None}
    base, changed = (
        simulated(model(brief | {"changes": [{"at": 2, "set": change}]}), 1, range(1), GUARD).counts[0]
        for change in ({f"{NOTIFY}.chance": 0.5}, {f"{NOTIFY}.look_back": 1})
    )
    assert (base[:3] == changed[:3]).all()
    assert (base[3] != changed[3]).any()


def test_the_memory_for_former_partners_is_bounded_by_the_look_back():
    scenario = model({"time.end": 60}).scaled(2000)
    run = world.World(scenario, 1, 0, GUARD, Ledger.zeros(scenario.rules, scenario.times, 1), 0, [])
    run.run_to(60)
    within = run.record["n_formers"] * LOOK_BACK / 60
    assert within < len(run["formers"]) < 3 * within  # the ring doubles when it is full


@pytest.mark.parametrize("at", [0, 2])
def test_a_look_back_that_would_not_fit_is_stopped(at, monkeypatch):
    monkeypatch.setattr(formers, "MAX_FORMERS", 1000)
    longer = {"changes": [{"at": at, "set": {f"{NOTIFY}.look_back": 2}}]}
    with pytest.raises(stimix.ScenarioError, match=r"notify\.look_back: .* shorten it"):
        simulated(model(longer), 1, range(1), GUARD)


def test_one_person_reaches_thousands_at_once():
    hub = {
        "groups.size": [1, 5000],
        "disease.initial": {"I": [1, 0]},
        "demography": {},
        "turnover": {},
        "partnerships": {
            "steady": {
                "activity": [1e7, 1e4],
                "duration": 1e6,
                "concurrent": True,
                "transmission": 0,
                "mixing": {"kind": "biased", "desire": [[0, 0.001], [0.001, 0]]},
            }
        },
        NOTIFY: {"chance": 1, "to": {"S": "warned"}},
        "disease.transitions.care.rate": 20,
        "disease.transitions.cure.rate": 0,
    }
    history = partnered.record(model(hub), 1, 0.0, 3.0, GUARD)
    partners = (history.partnerships["start"] < history.notifications["time"][0]).sum()
    assert history.arrays.counts[0, -1, 1, WARNED] == len(history.notifications) == partners > 4000
