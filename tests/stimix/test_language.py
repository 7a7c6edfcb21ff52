"""What the keys for real models mean, where neither the ODE nor an engine is needed to tell."""

import pickle
import re
import tomllib

import numpy as np
import pytest

import stimix
from stimix import ScenarioError
from stimix.results.outputs import Measure
from stimix.results.points import Course
from stimix.results.totals import Windows
from tests.support import FAULTS, sis

RATE = "disease.transitions.recovery.rate"


def crossed(overrides=None):
    """SIS by sex and risk, with a parameter of each form."""
    data = sis().to_dict() | {
        "dimensions": {"sex": ["f", "m"], "risk": ["low", "high"]},
        "parameters": {"cure": 2, "share": {"risk": [0.9, 0.1]}, "beta": {"sex": {"f": 0.2, "m": 0.1}}},
        "groups": {"size": "1000 * share"},
        "demography": {},
        "partnerships": {"all": {"activity": 8, "transmission": "beta"}},
    }
    data["disease"] |= {
        "initial": {"I": 10},
        "transitions": {"recovery": {"from": "I", "to": "S", "rate": "cure"}},
    }
    return stimix.Scenario(**data).with_overrides(overrides or {})


def numbers(model):
    """All that the ODE and the engines read, with each slot's value in its place."""
    found = [model.rules.people, model.rules.whole_people, model.rules.space.infected]
    for period in model.rules.periods:
        values = period.values.at(period.end, model.rules.people)
        found += [period.moves.origin, period.moves.target, values[period.moves.rate_slot]]
        found += [values[slots] for slots in period.infections[1:4]]
        for layer in period.layers:
            found += [values[layer.transmission_slot], layer.mixer.activity, layer.mixer.parameters]
    return found


@pytest.mark.parametrize(
    ("name", "overrides", "in_place"),
    [
        (
            "chlamydia-screening",
            {"beta": 0.5, "symptomatic.sex.men": 0.3, "assortativity": 0.1, "fading": 4},
            True,
        ),
        ("chlamydia-screening", {"parameters.roll_out.values": [0, 0.5]}, True),
        ("chlamydia-screening", {"immunity": 1}, False),
        ("chlamydia-screening", {"cohort": 500}, False),
        ("gonorrhoea-resistance", {"cases.risk.low": 7, "fit_a": 0.5}, True),
        ("gonorrhoea-vaccine", {"at_entry": 0.2}, False),
        ("gonorrhoea-vaccine", {"at_screen": 0.2}, False),
    ],
)
def test_new_parameters_give_what_loading_with_them_gives(name, overrides, in_place):
    model = stimix.load(name)
    bound, loaded = model.with_overrides(overrides), stimix.load(name, overrides)
    assert (bound.internals.binding.lowering is model.internals.binding.lowering) == in_place
    assert bound == loaded == pickle.loads(pickle.dumps(bound)) != model
    for ours, theirs in zip(numbers(bound), numbers(loaded), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)


@pytest.mark.parametrize(
    "overrides", [{"cure": -1}, {"beta.sex.f": 1.5}, {"cure": True}, {"cur": 1}, {"parameters.cur": 1}]
)
def test_new_parameters_are_checked(overrides):
    model = crossed()
    with pytest.raises(ScenarioError, match=r"cur|beta|recovery|transmission"):
        model.with_overrides(overrides)


def recoveries(model, time=0):
    period = model.rules.period_at(time)
    return period.values.start[period.moves.rate_slot].tolist()


def test_a_change_of_a_parameter_reaches_its_formulas_but_not_the_start():
    model = crossed({RATE: "cure * share", "changes": [{"at": 2, "set": {"share.risk.high": 0.5}}]})
    assert recoveries(model) == [1.8, 0.2, 1.8, 0.2]
    assert recoveries(model, 3) == [1.8, 1, 1.8, 1]
    assert model.population == 2000
    assert recoveries(model.with_overrides({"cure": 4}), 3) == [3.6, 2, 3.6, 2]
    assert recoveries(model.with_overrides({"share.risk.high": 0.3}), 3) == [1.8, 1, 1.8, 1]


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (f"{RATE}.sex.m", [2, 2, 7, 7]),
        (f"{RATE}.m/low", [2, 2, 7, 2]),
        ("cure.risk.high.sex.f", [2, 7, 2, 2]),
    ],
)
def test_a_dotted_key_goes_on_into_a_formula(key, expected):
    model = crossed({key: 7})
    assert recoveries(model) == expected
    assert model.value(key) == 7
    assert recoveries(model.with_overrides({"cure.sex.m": 2})) == expected


@pytest.mark.parametrize("changed", [RATE, f"{RATE}.a"])
@pytest.mark.parametrize("key", [RATE, f"{RATE}.a"])
def test_an_override_holds_although_a_change_at_the_start_sets_its_key(changed, key):
    model = sis({"changes": [{"at": 0, "set": {changed: 3}}, {"at": 2, "set": {RATE: 5}}]}).with_overrides(
        {key: 4}
    )
    assert recoveries(model) == [4, 4 if key == RATE else 3 if changed == RATE else 1]
    assert recoveries(model, 2) == [5, 5]


def test_a_matrix_formula_has_the_catcher_in_the_row():
    period = crossed({"partnerships.all.transmission": "beta * partner(share)"}).rules.periods[0]
    expected = np.outer([0.2, 0.2, 0.1, 0.1], [0.9, 0.1, 0.9, 0.1])
    np.testing.assert_allclose(period.values.start[period.layers[0].transmission_slot], expected)


def test_a_matrix_may_be_between_levels():
    period = crossed({"partnerships.all.transmission": {"sex": [[0, "beta"], [0.3, 0]]}}).rules.periods[0]
    expected = np.kron([[0, 0.2], [0.3, 0]], np.ones((2, 2)))
    np.testing.assert_allclose(period.values.start[period.layers[0].transmission_slot], expected)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"partnerships.all.transmission": {"sex": {"f": {"sex": {"m": "beta"}}}}}, "sex within sex"),
        ({"demography": {"recruitment": 1, "entry_states": {"S": 0.5, "I": 0.1}}}, "add up to 0.6"),
        ({"dimensions.risk": ["low", "next"]}, "level named 'next'"),
        ({"outputs.x": "partner(beta)"}, "outputs.x: holds a matrix"),
        ({"disease.infected": []}, "disease.infected"),
        ({RATE: {"risk": {}}}, "table by level under risk"),
        ({RATE: {"time": [1], "value": [2]}}, "did you mean 'times'"),
        ({"disease.transitions.recovery.to": "high"}, "becomes.risk = 'high'"),
        ({"disease.initial.I": {"sex": {"f": 0.05}}}, "the value for 'I', 'f' must be a number of people"),
    ],
)
def test_what_could_be_misread_is_refused(overrides, words):
    model = crossed()
    with pytest.raises(ScenarioError, match=words):
        model.with_overrides(overrides)


def test_a_faulty_transition_is_not_also_an_unknown_event(tmp_path):
    text = stimix.to_toml(crossed({"outputs.cures": "events('recovery') * cure"}))
    (path := tmp_path / "model.toml").write_text(
        text.replace('rate = "cure"', 'rate = "cur"'), encoding="utf-8"
    )
    with pytest.raises(ScenarioError) as caught:
        stimix.load(path)
    assert [problem.key for problem in caught.value.problems] == [RATE]


def test_turnover_along_a_dimension_is_solved_by_sex_and_applied_within_the_rest():
    """Balanced flows with a stay of 5 years in the high level, whose share is 0.1 of women and 0.2 of men."""
    model = stimix.Scenario(
        time={"end": 1, "report_every": 1},
        dimensions={"sex": ["f", "m"], "age": ["young", "old"], "risk": ["low", "high"]},
        groups={"size": [500, 90, 400, 10, 400, 100, 400, 100]},
        disease={"states": ["S"]},
        turnover={"along": "risk", "duration": {"high": 5}, "balanced": True},
    )
    blocks = [[[0, up], [0.2, 0]] for up in (0.2 / 9, 0.2 / 9, 0.2 / 4, 0.2 / 4)]
    expected = np.einsum("ij,iab->iajb", np.eye(4), blocks).reshape(8, 8)
    np.testing.assert_allclose(model.rules.periods[0].turnover.rates, expected, atol=1e-12)
    given = model.with_overrides({"turnover": {"along": "risk", "rates": [[0, "0.2 / 4"], [0.2, 0]]}})
    np.testing.assert_allclose(given.rules.periods[0].turnover.rates, np.kron(np.eye(4), blocks[-1]))


def test_the_ode_takes_fractions_of_people_and_the_agents_round_them():
    rules = sis({"groups.size": [10.6, 20.7], "disease.initial.I": ["0.4", 1.3]}).rules
    np.testing.assert_allclose(rules.people, [10.2, 0.4, 19.4, 1.3])
    assert rules.whole_people.tolist() == [10, 0, 19, 2]
    with pytest.raises(ScenarioError, match="not a share"):
        sis({"disease.initial.I": 0.4})


@pytest.mark.parametrize(
    ("name", "overrides", "infected"),
    [
        ("from-outside", {}, ["I"]),
        ("late-relapse", {}, ["I", "T"]),
        ("late-relapse", {"time.end": 10}, ["I", "T"]),
    ],
)
def test_the_states_that_prevalence_counts(name, overrides, infected):
    model = stimix.load(FAULTS / f"{name}.toml", overrides)
    assert [model.disease.states[state] for state in model.infected_states] == infected


@pytest.mark.parametrize(
    ("every", "reports"), [(0.083333, 361), (0.0833, 361), ("1 / 12", 361), (7, 6), (40, 2)]
)
def test_a_rounded_report_every_leaves_no_sliver(every, reports):
    assert len(sis({"time.end": 30, "time.report_every": every}).times) == reports


def test_a_transition_named_like_a_built_in_event_is_counted_apart():
    model = sis(
        {
            "disease.transitions": {
                name: {"from": "I", "to": "S", "rate": 1} for name in ("entry", "infection")
            }
        }
    )
    assert model.event_names == ("infection", "entry_transition", "infection_transition", "entry", "exit")


@pytest.mark.parametrize("name", stimix.built_in_scenarios())
def test_a_written_scenario_is_equal_with_no_lone_numbers_and_no_long_lines(name):
    model, text = stimix.load(name), stimix.to_toml(name)
    assert stimix.Scenario.from_dict(tomllib.loads(text)) == model
    assert not re.search(r"^ *[-\d.e]+,$", text, re.MULTILINE)
    assert [line for line in text.splitlines() if len(line) > 110 and not line.endswith(('"', "],"))] == []


def test_a_measure_keeps_to_its_stratum_at_the_scenarios_own_size():
    model = crossed(
        {
            "outputs": {"cures": "events('recovery', risk='high')"},
            "changes": [{"at": 1, "set": {"cure": 3}}],
        }
    )
    model = model.scaled(4000)
    counts = np.tile([[10.0, 1], [20, 2], [30, 3], [40, 14]], (3, 1, 1))
    events = np.zeros((3, len(model.event_names), 4))
    events[:, model.event_names.index("recovery")] = [1, 2, 4, 8]
    course = Course(np.array([0.0, 1.0, 5.0]), counts, events)
    windows = Windows(course.times[:-1], course.times[1:])

    def measured(formula, by=None):
        return Measure(model, formula, by).at(course, windows).tolist()

    assert np.ravel(measured("cure * cures")) == pytest.approx([2 * 10 / 2, 3 * 10 / 2])
    assert measured("beta * cures", "sex")[0] == pytest.approx([0.2 * 2 / 2, 0.1 * 8 / 2])
    assert measured("prevalence()", ["risk"])[0] == pytest.approx([4 / 44, 16 / 76])
    rows = Measure(model, "people('I') * n", columns=["n"]).at(
        course,
        Windows(
            windows.starts,
            windows.ends,
            np.array([[1, 1, 0, 0], [0, 1, 0, 1]], bool),
            {"n": np.array([10.0, 100])},
        ),
    )
    assert rows.tolist() == [[10 * 3 / 2], [100 * 16 / 2]]
    with pytest.raises(ScenarioError, match="another value in 'm/low'"):
        measured("beta * cures")
