"""The widths of the bounds follow the run, so that a small population takes little work."""

import pytest

import stimix
from abm.budget import guard_for
from abm.compiled import instantaneous, partnered, widths
from abm.compiled.partnered import kernel
from stimix.results.ledger import Ledger


class Clock:
    time = sound_at = waste = 0


@pytest.mark.parametrize("first_width", [2, 30])
@pytest.mark.parametrize("waste", [0.5, 1, 1.5, 3, 5.9])
def test_a_short_horizon_recovers_whatever_the_waste(first_width, waste):
    """In a toy run, nothing outgrows its bounds, and waste goes with the width and the time."""
    clock, cost = Clock(), 100
    clock.width, clock.horizon = first_width, 1e-5
    pace = waste * cost / (clock.width * clock.horizon)
    for _ in range(200):
        clock.waste = pace * clock.width * clock.horizon
        widths.adapt.py_func(clock, widths.TIME_IS_UP, cost, 1.0)
    assert clock.horizon == 1 / widths.FEWEST_TABLES


def simulate(engine):
    """Many cells with hardly anyone in them, and rates that follow time."""
    model = stimix.load("hiv-national").scaled(100)
    ledger = Ledger.zeros(model.rules, model.times, 10)
    engine.simulate(model, 2, range(10), guard_for(model, "compiled"), ledger)


@pytest.mark.slow
def test_a_table_serves_several_events_in_a_small_population(monkeypatch):
    def counting(runner, *arguments):
        run_period(runner, *arguments)
        assert runner.clock[0]["tables"] < runner.clock[0]["events"] / 2

    run_period = instantaneous._Runner._run_period
    monkeypatch.setattr(instantaneous._Runner, "_run_period", counting)
    simulate(instantaneous)


@pytest.mark.slow
def test_an_event_wastes_less_than_a_table_costs_where_partnerships_are_held(monkeypatch):
    candidates = 0

    def counting(world):
        nonlocal candidates
        steps = int(world["steps"])
        outcome = advance(world)
        candidates += steps - int(world["steps"])
        if world["time"] == world["end"]:
            assert candidates < world["cost"] * world["events"] / 2
            candidates = 0
        return outcome

    advance = kernel.advance
    monkeypatch.setattr(kernel, "advance", counting)
    simulate(partnered)
