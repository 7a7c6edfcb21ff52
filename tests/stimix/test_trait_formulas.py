"""With a trait, formulas count the file's own people."""

import numpy as np
import pytest

import ode
import stimix
from tests.support import FAULTS


@pytest.fixture(scope="module")
def model():
    return stimix.load(FAULTS / "long-tail.toml", {"trait.cells": 20, "demography.recruitment": 30})


@pytest.mark.parametrize("altered", [lambda m: m, lambda m: m.scaled(50), lambda m: m.as_cells()])
def test_people_events_and_sizes(model, altered):
    solution = ode.solve(altered(model))
    assert solution.measure("people()")["value"].tolist() == pytest.approx(2000 + 30 * np.arange(6))
    assert solution.measure("people('I') + events('entry')")["value"][0] == pytest.approx(100)
    assert solution.measure("sum(size)")["value"][0] == pytest.approx(2000)


def test_a_burn_in_that_version_0_2_wrote_in_parts_still_opens(model):
    burnt = ode.burn_in(model, 1)
    old = {"people": (np.array(burnt.value("burn_in.people")) * 1e11 / 2000).tolist()}
    assert ode.solve(model.with_overrides({"burn_in": old})).count_array == pytest.approx(
        ode.solve(burnt).count_array
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("demography.exit_rate", "g"),
        ("demography.recruitment", "2 * g"),
        ("demography.exit_rate", {"shape": "linear", "from": "g", "to": 1}),
    ],
)
def test_a_formula_is_refused_for_the_traits_sake(model, key, value):
    with pytest.raises(stimix.ScenarioError, match=rf"{key}: .* with \[trait\] it takes no formula"):
        model.with_overrides({"parameters.g": 1, key: value})
