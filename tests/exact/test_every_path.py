"""Tiny scenarios against their master equations, on every way of running them.

One case on one path is ``pytest tests/exact -k "Stages and mesa" -m "not slow"``.
"""

import functools
from pathlib import Path

import numpy as np
import pytest

import abm
import stimix
from tests.exact import (
    counted,
    formulas,
    language,
    master,
    notification,
    paths,
    plain,
    splits,
    varying,
    waits,
)
from tests.exact.judging import disagreements
from tests.support import expected

CASES = [
    case
    for part in (plain, language, varying, notification, splits, formulas, counted, waits)
    for case in part.CASES
]
QUICK = {"compiled": 120, "idle": 60, "recorded": 30, "mesa": 100, "journal": 30}
THOROUGH = 1000
"""Replicates. The kernel for instantaneous partnerships is fast enough for 25 times as many."""

each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)


def scenario(case, fault=None):
    model = stimix.load(Path(__file__).parents[1] / case.source, case.overrides)
    return model.with_overrides(fault) if fault else model


@functools.cache
def exact(case):
    return master.solve(case(), reports=4 if case is plain.Tiny else 2)


def judged(case, runs):
    return disagreements(case, exact(case), runs)


@pytest.mark.parametrize("effort", ["quick", pytest.param("thorough", marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", paths.PATHS)
@each_case
def test_runs_are_exact(case, path, effort):
    replicates = QUICK[path] if effort == "quick" else THOROUGH
    fast = path == "compiled" and not case.remembers and not any(x.duration for x in case.layers.values())
    fast = fast and case not in waits.CASES
    found = judged(case, paths.PATHS[path](scenario(case), replicates * (25 if fast else 1)))
    assert not found, "\n".join(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "fault"),
    [
        pytest.param(case, fault, id=f"{case.__name__}-{name}")
        for case in CASES
        for name, fault in case.faults.items()
    ],
)
def test_a_broken_rule_is_seen(case, fault):
    """With as few runs as any path has in the thorough test."""
    assert judged(case, abm.run(scenario(case, fault), THOROUGH, seed=1, workers=1))


class Shielded(abm.Person):
    """Cannot infect a partner in the act that has just infected them."""

    caught = None

    def catch_infection(self, source, layer):
        if source.caught != self.model.now:
            self.caught = self.model.now
            super().catch_infection(source, layer)


@pytest.mark.parametrize("case", [plain.AtOnce, plain.BothWays], ids=lambda case: case.__name__)
def test_an_act_that_infects_one_partner_at_most_is_seen(case):
    assert judged(case, paths.mesa(scenario(case), QUICK["mesa"], Shielded))


def chances_of(case, state, most):
    worlds = exact(case).counts[-1]
    people = [sum(each == state for _, each in world) for world in worlds]
    return np.bincount(people, list(worlds.values()), most + 1)


def test_the_equation_gives_what_a_separate_implementation_found():
    known = expected("tiny")["exact_probability_of_k_infectious_at_end"]
    np.testing.assert_allclose(chances_of(plain.Tiny, "I", 7), known, atol=1e-6)
    for state, known in expected("tiny-strains")["exact_probability_of_k_in_state_at_end"].items():
        np.testing.assert_allclose(chances_of(language.TinyStrains, state, 5), known, atol=1e-6)
    known = expected("tiny-partners")
    for state, chances in known["exact_probability_of_k_in_state_at_end"].items():
        np.testing.assert_allclose(chances_of(counted.TinyPartners, state, 4), chances, atol=1e-6)
    worlds = exact(counted.TinyPartners).counts[-1]
    means = [
        [sum(chance * world.count((group, state)) for world, chance in worlds.items()) for state in "SI"]
        for group in known["groups"]
    ]
    np.testing.assert_allclose(means, known["exact_mean_counts_at_end"], atol=1e-6)
