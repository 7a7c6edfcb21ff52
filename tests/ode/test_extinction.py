"""An infection that nobody ever leaves cannot die out."""

import pytest

import compare
import ode
import stimix
from tests.support import sis

CONCURRENT = "partnerships.steady.concurrent"


@pytest.mark.parametrize("by", [0.1, 1, 5])
def test_without_recovery_the_chance_of_extinction_is_0(by):
    assert ode.extinction_probability(stimix.load("morris-kretzschmar", {CONCURRENT: False}), by=by) == 0
    assert ode.extinction_probability(sis({"disease.transitions.recovery.rate": 0}), by=by) == 0


def test_a_sweep_gives_it():
    found = compare.sweep("morris-kretzschmar", {CONCURRENT: [False]}, outcomes=["extinction"], workers=1)
    assert found.table["value"].tolist() == [0]
