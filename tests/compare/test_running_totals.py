"""A running total as an outcome counts by what it gains."""

import math

import pytest

import compare
import ode
import stimix
from stimix import ScenarioError
from tests.support import FAULTS


@pytest.fixture(scope="module")
def steady():
    """It costs 110,000 a year."""
    model = ode.burn_in(stimix.load(FAULTS / "spending.toml"), 100)
    return model.with_overrides({"strategies": {"b": {"at": 4, "set": {"g": 2}}}})


@pytest.mark.parametrize("cost", ["spent", "(3 * spent - cumulative(cost)) / 2", "sum(spent)"])
@pytest.mark.parametrize(("discount", "years"), [(0, 6), (0.05, (1 - 1.05**-6) / math.log(1.05))])
def test_it_is_not_added_up_again(steady, cost, discount, years):
    found = compare.strategies(steady, cost=cost, discount=discount, workers=1)
    assert found.table["cost"][0] == pytest.approx(110_000 * years, rel=1e-6)
    assert f"Cost: {cost}. " in found.summary


@pytest.mark.parametrize("cost", ["spent / people()", "1e6 - spent", "g * spent", "spent + cost"])
def test_a_formula_of_it_is_refused(steady, cost):
    with pytest.raises(ScenarioError, match=r"cost: .* has a running total within it"):
        compare.strategies(steady, cost=cost, workers=1)


@pytest.mark.parametrize(("cost", "total"), [("cumulative(spent)", 110_000 * 42), ("spent < 550000", 1)])
def test_it_can_still_be_integrated_or_compared(steady, cost, total):
    assert compare.strategies(steady, cost=cost, workers=1).table["cost"][0] == pytest.approx(total, rel=1e-3)
