"""``sum`` and ``level``, in rates, first infections and outputs."""

import math

import pytest

import ode
import stimix
from stimix import ScenarioError


def model(**more):
    """Those of f/1, f/3, m/1 and m/3 are tested at the rates 1, 3, 1 and 3."""
    return stimix.Scenario(
        time={"end": 2, "report_every": 1},
        dimensions={"sex": ["f", "m"], "risk": ["1", "3"]},
        groups={"size": [100, 300, 200, 400]},
        disease={"states": ["S", "I"], "infected": ["I"], "transitions": {"care": {"rate": "level('risk')"}}},
    ).with_overrides({key.replace("__", "."): value for key, value in more.items()})


def last(scenario, formula, by=None):
    table = ode.solve(scenario).measure(formula, by=by)
    return table["value"][table["time"] == 2].tolist()


@pytest.mark.parametrize(
    ("formula", "by", "values"),
    [
        ("sum(size)", None, [1000]),
        ("sum(1)", "sex", [2, 2]),
        ("sum(level('risk') * people(), sex='f')", None, [100 + 900]),
        ("sum(people()^2)", "risk", [100**2 + 200**2, 300**2 + 400**2]),
        ("sum(size, same=['risk'])", "group", [100, 300, 200, 400]),
        ("sum(people() / people(same=['sex']), risk='3')", None, [3 / 4 + 4 / 6]),
        ("sum(weight * events('care') / people())", None, [0.4 * 2 + 0.1 * 6]),
        ("sum(weight * rate)", "sex", [0.7, 0.7]),
        ("sum(weight * t * rate)", None, [1.5 * 1.4]),
        ("cumulative(sum(weight * rate))", None, [2 * 1.4]),
        ("sum(everyone)", None, [4000]),
    ],
)
def test_within_a_sum_each_group_counts_its_own(formula, by, values):
    named = model(
        parameters={"weight": {"risk": [0.4, 0.1]}, "everyone": "people()"},
        outputs={"rate": "events('care') / people()"},
    )
    assert last(named, formula, by) == pytest.approx(values)


def test_first_infections_are_shared_out_by_a_sum():
    seeded = model(
        disease__initial={"I": "12 * level('risk') * size / sum(level('risk') * size, same=['sex'])"}
    )
    assert ode.solve(seeded).count_array[0, :, 1] == pytest.approx([1.2, 10.8, 12 / 7, 72 / 7])


def test_a_rate_may_add_up_the_people_of_the_moment():
    leaving = {"from": "S", "to": "I", "where": {"sex": "f"}, "rate": "1e-3 * sum(people('S'), sex='f')"}
    assert last(model(disease__transitions__leave=leaving), "people('S', sex='f')") == pytest.approx(
        [400 / 1.8]
    )


def test_the_new_words_take_no_name_away():
    old = stimix.Scenario(
        time={"end": 2, "report_every": 1},
        dimensions={"source": ["a", "b"], "source_source": ["x"]},
        parameters={"sum": 2, "level": 3, "cumulative": 0.5},
        groups={"size": [10, 1]},
        disease={
            "states": ["S", "I"],
            "susceptible": {"S": 1},
            "on_infection": "I",
            "imported": "sum * cumulative * (level > 0)",
        },
    ).with_overrides({"level": 4})
    found = last(old, "level * events('infection', source='a', source_source='x') * sum(sum)")
    assert found == pytest.approx([4 * 10 * (math.exp(-1) - math.exp(-2)) * 4])


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("level('sex')", "'f' is none; give the numbers in"),
        ("sum(size, 2)", "sum adds one value over the groups"),
        ("cumulative(people())", r"only \[outputs\] and \[data\] can"),
        ("t == 1", "compares with <, <=, > or >="),
    ],
)
def test_mistakes_get_their_cure(rate, words):
    with pytest.raises(ScenarioError, match=words):
        model(disease__transitions__care__rate=rate)
