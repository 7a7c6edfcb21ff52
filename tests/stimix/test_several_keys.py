"""Several keys that go into one value."""

import pytest

import stimix
from tests.support import FAULTS

THREE = FAULTS / "three-types.toml"
RATE = "disease.transitions.cure.rate"


@pytest.mark.parametrize("value", ["beta", RATE])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"type.a": 0.1, "type.c": 0.2}, [0.1, 0.1, 0.6, 0.6, 0.2, 0.2]),
        ({"type.a": 0.1, "sex.m": 0.2}, [0.1, 0.2, 0.6, 0.2, 0.7, 0.2]),
        ({"type.a.sex.f": 0.1, "type.b.sex.m": 0.2}, [0.1, 0.5, 0.6, 0.2, 0.7, 0.7]),
    ],
)
def test_each_of_them_is_set(value, settings, expected):
    overrides = {f"{value}.{key}": number for key, number in settings.items()}
    model = stimix.load(THREE, {RATE: {"type": [0.5, 0.6, 0.7]}})
    written = stimix.load(THREE, {RATE: {"type": [0.5, 0.6, 0.7]}} | overrides)
    for found in (written, model.with_overrides(overrides)):
        by_group = [f"{value}.type.{kind}.sex.{sex}" for kind in "abc" for sex in "fm"]
        assert [found.value(key) for key in by_group] == expected


def test_a_change_sets_each_of_them():
    model = stimix.load(THREE, {"changes": [{"at": 1, "set": {"beta.type.a": 0.1, "beta.type.c": 0.2}}]})
    period = model.rules.periods[1]
    assert period.values.start[period.layers[0].transmission_slot][::2, 0].tolist() == [0.1, 0.6, 0.2]


@pytest.mark.slow
def test_a_fit_finds_two_of_them():
    import compare
    import ode

    truth = stimix.load(THREE, {"beta": {"type": [0.3, 0.6, 0.9]}})
    shares = ode.solve(truth).measure("prevalence()", by="type").query("time == 10")["value"]
    table = {"time": [10] * 3, "type": list("abc"), "tested": [10**6] * 3}
    table["positive"] = [round(10**6 * share) for share in shares]
    data = {"table": table, "measure": "prevalence()", "likelihood": "binomial"}
    found = compare.fit(stimix.load(THREE, {"data.d": data}), keys=["beta.type.a", "beta.type.c"])
    assert found.scenario.value("beta.type") == pytest.approx([0.3, 0.6, 0.9], rel=1e-3)
