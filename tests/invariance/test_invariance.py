"""Each answer, under each rewriting. A failure names a recipe, from which `case_of` makes the case again."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, seed, settings

from tests.invariance.answers import ANSWERS, answer, assert_same, runs
from tests.invariance.rewritings import (
    OWN_NAMES,
    REWRITINGS,
    as_a_change_at_the_start,
    as_a_draw,
    combinations,
    renamed,
    rewritten,
)
from tests.invariance.scenarios import FEATURES, case_of, cases

pytestmark = [
    pytest.mark.filterwarnings("ignore:the model does not fit the data"),  # they are made up
    pytest.mark.filterwarnings("ignore:the alternative has its own"),
]

CHEAP = [name for name, each in ANSWERS.items() if not each.costly]
LASTING = "a lasting layer"
WITH_PAIRS = [name for name in CHEAP if name not in ("averted cost", "tpaf", "strategies", "risk")]
"""Those others solve many times, which is slow for pairs. They get a lasting layer in one small case."""

PLAIN = case_of()
FULL = case_of([name for name in FEATURES if name != LASTING], "preferred", seed=1)
CHANGING = case_of(["demography", "a price that steps", "a change at a date that is a parameter"])


@cache
def as_written(name, recipe):
    return answer(name, case_of(*recipe))


def check(name, case, other):
    assert_same(name, answer(name, other), as_written(name, case.recipe))


def at_random(name, examples):
    """The first example is always the plain case as it is written, so there is one more."""

    @settings(max_examples=examples + 1)
    @given(cases(), combinations(ANSWERS[name].left_out))
    def holds(case, names):
        if name not in WITH_PAIRS:
            features, *rest = case.recipe
            case = case_of([each for each in features if each != LASTING], *rest)
        if names:
            check(name, case, rewritten(case, names))

    # Hypothesis seeds itself from the function's source, which is the same for every answer.
    seed(f"{name} {examples}")(holds)()


@pytest.mark.parametrize("name", CHEAP)
def test_an_answer_under_many_rewritings_at_once(name):
    at_random(name, 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_an_answer_in_more_scenarios(name):
    at_random(name, 3 if name in CHEAP else 2)


@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_each_rewriting_alone_in_a_full_scenario(rewriting):
    for name in ("solution", "log likelihood"):
        if rewriting not in ANSWERS[name].left_out:
            check(name, FULL, rewritten(FULL, [rewriting]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rewriting"),
    [(name, each) for name in CHEAP for each in REWRITINGS if each not in ANSWERS[name].left_out],
)
def test_every_pair(name, rewriting):
    check(name, CHANGING, rewritten(CHANGING, [rewriting]))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHEAP if name not in WITH_PAIRS])
def test_a_lasting_layer_in_the_studies_that_solve_many_times(name):
    case = case_of([LASTING])
    check(name, case, rewritten(case, ["more reports", "in months", "another order", "scaled down"]))


COUNTED = case_of(["counted partners", "demography", "moves between levels"])
TOGETHER = [
    "more reports",
    "in months",
    "another order",
    "a change at the start",
    "through TOML",
    "scaled down",
]


def test_counted_partners_under_several_rewritings_at_once():
    check("solution", COUNTED, rewritten(COUNTED, TOGETHER))


@pytest.mark.slow
@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_counted_partners_under_each_rewriting(rewriting):
    check("solution", COUNTED, rewritten(COUNTED, [rewriting]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the ODE is a pair closure")
@pytest.mark.parametrize("name", [name for name in WITH_PAIRS if name not in ("threshold", "sweep")])
def test_counted_partners_in_each_answer(name):
    check(
        name, COUNTED, rewritten(COUNTED, [each for each in TOGETHER if each not in ANSWERS[name].left_out])
    )


@pytest.mark.parametrize("rewriting", ["overrides", "through TOML", "renamed"])
def test_the_agents_of_an_equal_scenario_with_counted_partners_are_the_same(rewriting):
    np.testing.assert_array_equal(runs(rewritten(COUNTED, [rewriting]), 2), runs(COUNTED, 2))


INDIVIDUAL = {name: case_of([name, "demography"]) for name in ("waits", "a drawn dimension")}
each_individual = pytest.mark.parametrize("case", INDIVIDUAL.values(), ids=INDIVIDUAL)


@each_individual
def test_individuals_under_several_rewritings_at_once(case):
    check("solution", case, rewritten(case, TOGETHER))


@pytest.mark.slow
@each_individual
@pytest.mark.parametrize("rewriting", REWRITINGS)
def test_individuals_under_each_rewriting(case, rewriting):
    check("solution", case, rewritten(case, [rewriting]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the ODE only approximates")
@each_individual
@pytest.mark.parametrize("name", [name for name in WITH_PAIRS if name != "threshold"])
def test_individuals_in_each_answer(case, name):
    check(name, case, rewritten(case, [each for each in TOGETHER if each not in ANSWERS[name].left_out]))


@each_individual
@pytest.mark.parametrize("rewriting", ["overrides", "through TOML", "renamed"])
def test_the_agents_of_an_equal_scenario_of_individuals_are_the_same(case, rewriting):
    np.testing.assert_array_equal(runs(rewritten(case, [rewriting]), 2), runs(case, 2))


def named(own):
    """``beta`` is the one that is studied. ``price`` is read by a variance, which has its own "expected"."""
    return renamed(price=own) if own == "expected" else renamed(beta=own)


@pytest.mark.parametrize("own", OWN_NAMES)
def test_a_parameter_of_any_name_in_changes_priors_and_data(own):
    check("log likelihood", PLAIN, named(own)(as_a_change_at_the_start(PLAIN)))


@pytest.mark.slow
@pytest.mark.parametrize("own", OWN_NAMES)
def test_a_parameter_of_any_name_in_studies(own):
    for name in ("sweep", "tpaf at equilibrium"):
        check(name, PLAIN, named(own)(as_a_draw(PLAIN)))


@pytest.mark.parametrize("rewriting", ["overrides", "a draw", "through TOML", "renamed"])
def test_the_agents_of_an_equal_scenario_are_the_same_for_a_seed(rewriting):
    other = rewritten(CHANGING, [rewriting])
    np.testing.assert_array_equal(runs(other, 2), runs(CHANGING, 2))


@cache
def many_runs():
    return runs(CHANGING, 40)


@pytest.mark.slow
@pytest.mark.parametrize("rewriting", [each for each in REWRITINGS if not each.startswith("scaled")])
def test_the_agents_agree_within_their_errors(rewriting):
    """A population of another size has other agents, so scaling is left out."""
    one, other = many_runs(), runs(rewritten(CHANGING, [rewriting]), 10)
    error = one.std(axis=0, ddof=1) * np.sqrt(1 / len(one) + 1 / len(other))
    assert (np.abs(one.mean(axis=0) - other.mean(axis=0)) < 4.5 * error).all()
