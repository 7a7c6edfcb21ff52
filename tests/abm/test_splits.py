"""Infections by layer and giver, on the ODE and on both engines."""

import numpy as np
import pytest

import abm
import ode
import stimix
from ode.noise import margin_covariances
from tests.compare.test_audit import Runs, off
from tests.lasting import everything

RISKS, STATES, LAYERS = ("high", "low"), ("acute", "chronic"), ("casual", "steady")
SIZE, ACUTE, CHRONIC = np.array([[2000, 8000], [600, 400], [200, 2400]])
ACTIVITY = {"casual": np.array([9, 1]), "steady": np.array([1, 2])}
TRANSMISSION = {"casual": np.array([[1, 0.5], [0.95, 0.7]]), "steady": np.full((2, 2), 0.9)}
WEIGHT, GIVERS = {"acute": 1, "chronic": 0.3}, {"acute": ACUTE, "chronic": CHRONIC}
PARTS = [(layer, state, risk) for layer in LAYERS for state in STATES for risk in RISKS]
BOTH = "first", "second"
NAMES = [["{}(layer={}, source={}, source_risk={})".format(name, *part) for name in BOTH] for part in PARTS]
LASTING = {"partnerships.steady.duration": 0.5, "partnerships.steady.acts": 6}
CONCURRENT = LASTING | {"partnerships.steady.concurrent": True}
each_engine = pytest.mark.parametrize("engine", ["compiled", "mesa"])


def unchanging(overrides=None):
    """People catch two infections by turns and pass neither on, so that the sum has a constant rate."""
    formula = "events('first', 'second', layer='{}', source='{}', source_risk='{}')"
    model = stimix.Scenario(
        time={"end": 1, "report_every": 0.5},
        dimensions={"risk": RISKS},
        groups={"size": SIZE.tolist()},
        disease={
            "states": ["S", *STATES, "odd", "even"],
            "infections": {
                "first": {"susceptible": {"S": 1, "even": 1}, "infectious": WEIGHT, "on_infection": "odd"},
                "second": {"susceptible": {"odd": 1}, "infectious": WEIGHT, "on_infection": "even"},
            },
            "initial": {state: people.tolist() for state, people in GIVERS.items()},
        },
        partnerships={
            layer: {"activity": ACTIVITY[layer].tolist(), "transmission": TRANSMISSION[layer].tolist()}
            for layer in LAYERS
        },
        outputs={"_".join(part): formula.format(*part) for part in PARTS},
    )
    return model.with_overrides(overrides) if overrides else model


def due(steady=lambda chance: chance):
    """In a year, by split and the catcher's group. ``steady`` takes a chance per act to that per partner."""
    found = []
    for layer, state, risk in PARTS:
        activity, giver = ACTIVITY[layer], RISKS.index(risk)
        chance = TRANSMISSION[layer][:, giver] * WEIGHT[state]
        partners = activity * activity[giver] * GIVERS[state][giver] / (activity @ SIZE)
        found.append((SIZE - ACUTE - CHRONIC) * partners * (steady(chance) if layer == "steady" else chance))
    return np.array(found)


def counted(model, events):
    places = [[model.event_names.index(name) for name in names] for names in NAMES]
    return events[..., places, :].sum(axis=(-4, -2))


@pytest.mark.parametrize(
    ("overrides", "at_once", "steady"),
    [
        ({}, False, lambda chance: chance),
        (CONCURRENT, False, lambda chance: chance * (1 + 3)),
        (LASTING, True, lambda chance: chance * (1 + 3) / (1 + 3 * chance)),
    ],
    ids=["people", "pairs", "acts at once"],
)
def test_the_ode_gives_each_split(overrides, at_once, steady):
    model = unchanging(overrides)
    found = counted(model, ode.solve(model, acts_at_once=at_once).event_array)
    np.testing.assert_allclose(found, due(steady), rtol=1e-7)


@each_engine
@pytest.mark.parametrize("lasting", [False, True])
def test_the_agents_give_each_split(engine, lasting):
    """A partnership's infections come together, at most 1 + 2 × 3 at a time on average."""
    model, replicates = unchanging(CONCURRENT if lasting else {}), 20 if engine == "compiled" else 1
    runs = abm.run(model, replicates, seed=1, engine=engine, workers=1)
    expected = replicates * due(lambda chance: chance * (1 + 3 * lasting))
    errors = (counted(model, runs.arrays.events).sum(axis=0) - expected) / np.sqrt(
        expected * (1 + 6 * lasting)
    )
    assert np.abs(errors).max() < 4


def test_the_noise_of_a_split_is_that_of_a_poisson_count_and_adds_up():
    model = unchanging()
    found = margin_covariances(model, np.eye(2, dtype=bool), events=[NAMES[0], BOTH])[0][-1]
    np.testing.assert_allclose(found[:, -2, -2], due()[0] / 2, rtol=1e-5)
    np.testing.assert_allclose(found[:, -2, -1], due()[0] / 2, rtol=1e-5)
    np.testing.assert_allclose(found[:, -1, -1], due().sum(axis=0) / 2, rtol=1e-5)


WAYS = {
    "layer": ("casual", "steady", "paid"),
    "source": ("mild", "severe"),
    "source_group": ("a", "b"),
}
OUTPUTS = {
    "outputs": {f"{key}_{name}": f"events('infection', {key}='{name}')" for key in WAYS for name in WAYS[key]}
}
AT_ONCE = {"partnerships.steady": {"activity": [4, 1.5], "transmission": 0.95}, "changes": []}
each_kind = pytest.mark.parametrize("overrides", [{}, AT_ONCE], ids=["lasting", "instantaneous"])


def assert_only_adds_splits(model, events, without, **tolerance):
    np.testing.assert_allclose(events[..., : without.shape[-2], :], without, **tolerance)
    for key, names in WAYS.items():
        parts = [model.event_names.index(f"infection({key}={name})") for name in names]
        assert events[..., parts, :].any(axis=-3).all()
        np.testing.assert_allclose(events[..., parts, :].sum(axis=-2), events[..., 0, :], **tolerance)


@each_engine
@each_kind
def test_splits_add_up_in_every_run_and_leave_it_as_it_is(engine, overrides):
    split, plain = (
        abm.run(everything(each), 2, seed=1, engine=engine, workers=1)
        for each in (overrides | OUTPUTS, overrides)
    )
    assert_only_adds_splits(split.scenario, split.arrays.events, plain.arrays.events, rtol=0)
    assert split.infections.equals(plain.infections)


@each_kind
def test_splits_add_up_in_the_ode_and_change_nothing_else(overrides):
    split, plain = everything(overrides | OUTPUTS), everything(overrides)
    assert_only_adds_splits(split, ode.solve(split).event_array, ode.solve(plain).event_array, rtol=1e-7)
    assert ode.r0(split) == pytest.approx(ode.r0(plain), rel=1e-9)
    noise = [margin_covariances(each, np.eye(2, dtype=bool))[0] for each in (split, plain)]
    np.testing.assert_allclose(*noise, rtol=1e-4, atol=1e-4)


def test_a_stiff_ode_counts_them_too():
    brief = {"away": {"from": "S", "to": "gone", "rate": 1}, "back": {"from": "gone", "to": "S", "rate": 1e9}}
    model = unchanging(
        {"disease.states": ["S", *STATES, "odd", "even", "gone"], "disease.transitions": brief}
    )
    np.testing.assert_allclose(counted(model, ode.solve(model).event_array), due(), rtol=1e-6)


def test_they_add_up_where_the_compiled_engine_pools_many_groups():
    outputs = {sex: f"events('infection', source_sex='{sex}')" for sex in ("f", "m")}
    model = stimix.load("hiv-national", {"outputs": outputs, "data": None}).scaled(20_000)
    runs = abm.run(model, 1, seed=1, workers=1).arrays
    women = model.rules.space.dimensions.select({"sex": ["f"]})
    from_women, from_men = (runs.events[:, :, each] for each in model.rules.split_events)
    assert runs.infections.sum() > 1000
    assert (from_women == runs.infections * ~women).all()
    assert (from_men == runs.infections * women).all()


def test_a_subclass_sees_the_same_givers():
    class Asked(abm.Person):
        pass

    model = everything(OUTPUTS)
    plain, asked = (
        abm.run(model, 1, seed=1, engine="mesa", workers=1, person=each) for each in (None, Asked)
    )
    assert plain.events.equals(asked.events)


def test_they_are_saved_and_resumed(tmp_path):
    model = everything(OUTPUTS)
    for replicates in (2, 4):
        abm.run(model, replicates, seed=1, workers=1, out=tmp_path / "runs")
    saved = stimix.open_results(tmp_path / "runs").events
    assert saved.equals(abm.run(model, 4, seed=1, workers=1).events)
    assert saved.query("event == 'infection(layer=paid)'")["count"].any()


@each_kind
def test_the_audit_holds_each_to_its_rate_and_counts_each_infection_once(overrides):
    runs = Runs(everything(overrides | OUTPUTS), replicates=20)
    audit = runs.audit()
    assert not off(audit)
    assert not audit.unknown
    plain = Runs(everything(overrides), replicates=20).audit()
    assert audit.row()[2].split(" events in")[0] == plain.row()[2].split(" events in")[0]
    broken = off(runs.audit({"partnerships.paid.transmission": 0.2}))
    assert "infection(layer=paid)" in broken
    assert "infection(layer=casual)" not in broken
