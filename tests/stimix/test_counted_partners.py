"""A dimension that counts partners: its keys, the activity that keeps its table, and the start."""

import numpy as np
import pytest
from scipy.linalg import null_space

import compare
import ode
import stimix
from stimix import ScenarioError
from stimix.model.opening import opening
from tests.counted import TABLE, activity, counted, open_population
from tests.support import call, case, expected


def test_in_a_closed_population_the_activity_is_that_of_detailed_balance():
    assert activity(counted()) == pytest.approx([1 * 0.3 / (0.5 * 0.5), 2 * 0.2 / (0.3 * 0.5), 0])


@pytest.mark.parametrize("name", ["one-sided", "mpox-network"])
def test_the_activity_is_that_of_a_separate_implementation(name):
    known = expected(name)["solved_activity"]
    for layer in case(name).rules.periods[0].layers[: len(known)]:
        np.testing.assert_allclose(layer.mixer.activity, known[layer.name], rtol=1e-5)


def test_with_exit_the_activity_replaces_the_partners_and_the_people_who_leave():
    """Across each step the flow up is that of break-ups and partners' exits, and of the exits from above."""
    model = counted({"demography": {"exit_rate": 0.3, "recruitment": "0.3 * size"}})
    n, loss = TABLE, 2 + 0.3
    up = [loss * n[1] + 0.3 * (n[1] + n[2]), 2 * loss * n[2] + 0.3 * n[2]]
    assert activity(model) == pytest.approx([up[0] / n[0], up[1] / n[1], 0])


@pytest.mark.parametrize(("long", "seeking", "exit_rate"), [(0.5, 2, 0), (10, 2, 0), (2, 3, 0.3)])
def test_a_layer_takes_what_its_sibling_leaves_of_the_table(long, seeking, exit_rate):
    """The table is the steady state of one person's numbers of long and of short partnerships."""
    model = counted(
        {
            "partnerships.short": {"activity": seeking, "duration": 0.1, "transmission": 0.1},
            "partnerships.all.duration": long,
            "dimensions.n.partners": ["all", "short"],
            "demography": {"exit_rate": exit_rate, "entry_rate": exit_rate},
        }
    )
    states, chain = [(x, y) for x in range(3) for y in range(3 - x)], np.zeros((6, 6))
    for row, (x, y) in enumerate(states):
        ways = [((x + 1, y), activity(model)[x + y]), ((x, y + 1), seeking), ((0, 0), exit_rate)]
        ways += [((x - 1, y), x * (1 / long + exit_rate)), ((x, y - 1), y * (10 + exit_rate))]
        for target, rate in ways:
            if target in states:
                chain[row, states.index(target)] += rate
                chain[row, row] -= rate
    steady = null_space(chain.T)[:, 0]
    assert np.bincount(np.sum(states, axis=1), steady / steady.sum()) == pytest.approx(TABLE, rel=1e-5)


def test_nobody_at_the_top_seeks_more_whatever_the_activity():
    assert activity(counted({"partnerships.all.activity": 3})).tolist() == [3, 3, 0]
    without = {"groups.without": [{"sex": "f", "n": 2}], "partnerships.all.activity": 3}
    assert activity(counted(without, sex=["f", "m"])).tolist() == [3, 0, 3, 3, 0]


def test_people_who_start_with_nobody_like_them_get_the_activity_of_those_most_alike():
    survey = {"sex": {"f": {"n": [0.3, 0.7, 0]}, "m": {"n": TABLE}}}
    settings = {"parameters.survey": survey, "groups.size": {"prep": {"no": "1000 * survey"}}}
    by_level = activity(counted(settings, sex=["f", "m"], prep=["no", "yes"])).reshape(2, 2, 3)
    np.testing.assert_allclose(by_level[:, 1], [[0.7 / 0.15, 0, 0], [1.2, 8 / 3, 0]])


@pytest.mark.parametrize(
    "programme",
    [
        {
            "demography.transitions": {
                "dose": {"where": {"dosed": "no", "n": 2}, "becomes": {"dosed": "yes"}, "rate": 3}
            }
        },
        {"demography.entry_share": {"dosed": {"no": {"n": [0.2, 0, 0]}, "yes": {"n": [0.8, 0, 0]}}}},
    ],
    ids=["for those with two partners", "for entrants"],
)
def test_a_placebo_that_nobody_has_had_yet_leaves_the_network_alone(programme):
    turning = {"demography": {"exit_rate": 0.3, "entry_rate": 0.3}}
    nobody = {"groups.size": {"dosed": {"no": "1000 * survey"}}}
    model = counted(turning | nobody, dosed=["no", "yes"]).with_overrides(programme)
    assert activity(model) == pytest.approx(np.tile(activity(counted(turning)), 2))
    people = ode.solve(model, tolerance=1e-8).measure("people()", by="n").query("time == 4")
    assert people["value"].tolist() == pytest.approx([500, 300, 200], rel=1e-5)


def test_entrants_are_shown_without_partners():
    model = counted({"demography": {"exit_rate": 0.3, "entry_rate": 0.3}}, sex=["f", "m"])
    assert model.rules.periods[0].turnover.entry_share.tolist() == pytest.approx([0.5, 0, 0] * 2)


@pytest.mark.parametrize("counting", [True, False])
def test_solved_turnover_keeps_the_totals_although_some_have_no_group_to_move_to(counting):
    settings = {
        "groups.without": [{"risk": "low", "n": 2}],
        "groups.size": {"risk": {"low": {"n": [400, 200, 0]}, "high": {"n": [100, 120, 130]}}},
        "turnover": {"along": "risk", "duration": {"high": 3}, "balanced": True},
        "partnerships.all.transmission": "beta * min(1, 10 * survey)",
    }
    if not counting:
        settings |= {"dimensions.n": ["0", "1", "2"], "partnerships.all.activity": 1}
    solution = ode.solve(counted(settings, risk=["low", "high"]), tolerance=1e-8)
    assert solution.measure("people(risk='high')")["value"].tolist() == pytest.approx([350] * 5)
    assert solution.measure("events('turnover', risk='high')")["value"].iloc[-1] == pytest.approx(350 / 3)


def test_two_layers_that_share_a_limit_of_one_have_an_exact_ode():
    settings = {"partnerships.short": SHORT | {"activity": 1}, "dimensions.n.partners": ["all", "short"]}
    assert ode.is_exact(counted(settings, table=[0.5, 0.5]))
    assert not ode.is_exact(counted(settings))


def test_a_threshold_varies_a_change_at_the_start_as_a_change():
    """With one partner at a time and no recovery before exit, R0 has the closed form of the manual."""

    def r0(duration):
        ending, seeking = 1 / duration, (2 + 0.3) * 1 + 0.3
        new_partner = (ending + 0.3) / (ending + 0.6) * seeking / (seeking + 0.3)
        return new_partner / (1 - new_partner) * (0.1 + 0.9 * 2 / (2 + ending + 0.6))

    key = "partnerships.all.duration"
    settings = {
        "demography": {"exit_rate": 0.3, "entry_rate": 0.3},
        "disease.transitions": {},
        "changes": [{"at": 0, "set": {key: 2}}],
    }
    found = compare.threshold(counted(settings, table=[0.5, 0.5]), keys=key, at="equilibrium")
    assert found.r0 == pytest.approx(r0(2), rel=1e-4)
    assert found.table["elasticity"][0] == pytest.approx(np.log(r0(2.002) / r0(2)) / np.log(1.001), abs=2e-3)


@pytest.mark.parametrize("at", [0, 2])
def test_a_change_keeps_the_activity_and_an_override_solves_it_anew(at):
    shorter = {"partnerships.all.duration": 0.25}
    changed = counted({"changes": [{"at": at, "set": shorter}]})
    assert changed.rules.periods[-1].layers[0].mixer.activity == pytest.approx(activity(counted()))
    assert activity(counted().with_overrides(shorter)) == pytest.approx(2 * activity(counted()))


def test_a_parameter_is_bound_anew_unless_the_activity_rests_on_it():
    model = counted({"parameters.d": 0.5, "partnerships.all.duration": "d"})
    assert model.with_overrides({"beta": 0.2}).internals.binding.lowering is model.internals.binding.lowering
    assert activity(model.with_overrides({"d": 1})) == pytest.approx(activity(model) / 2)


def test_the_dimension_survives_a_file_and_an_override(tmp_path):
    model = open_population()
    (path := tmp_path / "model.toml").write_text(stimix.to_toml(model))
    assert stimix.load(path) == model
    assert model.to_dict()["dimensions"]["n"] == {"partners": "all", "most": 2}
    more = counted().with_overrides({"dimensions.n.most": 3, "survey": {"n": [0.4, 0.3, 0.2, 0.1]}})
    assert more.dimensions["n"] == ("0", "1", "2", "3")


TWO_SEXES = {"partnerships.all.mixing": {"kind": "by-dimension", "opposite": "sex"}}
SHORT = {"duration": 0.1, "transmission": 0.1}
MISTAKES = [
    ({"dimensions.n": {"partners": "all"}}, "dimensions", "most = 2"),
    ({"dimensions.n.most": 0}, "dimensions", "a whole number from 1"),
    ({"dimensions.n.max": 2}, "dimensions", "unknown key 'max'"),
    ({"dimensions.n.partners": "al"}, "dimensions.n", "did you mean 'all'"),
    (
        {"partnerships.all": {"activity": 1, "transmission": 0.1}},
        "dimensions.n",
        "give that layer a duration",
    ),
    ({"dimensions.again": {"partners": "all", "most": 1}}, "dimensions.again", "keep one of the two"),
    ({"partnerships.all.concurrent": True}, "partnerships.all.concurrent", "remove it"),
    (
        {"partnerships.all.current_partners": 0.5},
        "partnerships.all.current_partners",
        "groups.size is the table",
    ),
    ({"disease.transitions.care.becomes": {"n": 0}}, "disease.transitions.care.becomes", "cannot set n"),
    ({"turnover": {"along": "n", "rates": [[0, 1, 0]] + [[0] * 3] * 2}}, "turnover.along", "name another"),
    ({"turnover.rates": np.eye(6, k=1) * [0, 1, 0, 0, 0, 0]}, "turnover", "another number of partners"),
    ({"groups.without": [{"n": 1}]}, "groups.without", "drop only the highest"),
    ({"partnerships.all.duration": {"sex": [[1, 2], [3, 1]]}}, "partnerships.all.duration", "symmetric"),
    ({"partnerships.all.acts": {"sex": [[1, 2], [3, 1]]}}, "partnerships.all.acts", "symmetric"),
    ({"partnerships.all.activity.sex.f": 1}, "partnerships.all.activity.sex.f", "give it whole"),
    (
        {"partnerships.short": SHORT, "dimensions.n.partners": ["all", "short"]},
        "partnerships.short.activity",
        "give all but one of them an activity",
    ),
    (
        {"partnerships.short": SHORT | {"activity": 20}, "dimensions.n.partners": ["all", "short"]},
        "groups.size",
        "lower that activity",
    ),
    (
        TWO_SEXES | {"parameters.survey": {"sex": {"f": {"n": [0.5, 0.5, 0]}, "m": {"n": TABLE}}}},
        "groups.size",
        "250 for 'f' and 350 for 'm'. Make the two totals equal",
    ),
    ({"parameters.survey": {"n": [0.5, 0, 0.5]}}, "groups.size", "/1' is empty, but people come into it"),
    (
        TWO_SEXES | {"demography": {"exit_rate": 0.3, "recruitment": {"sex": ["0.3 * size", "size"]}}},
        "groups.size",
        "enter and leave alike",
    ),
]


@pytest.mark.parametrize(("overrides", "key", "cure"), MISTAKES, ids=[key for _, key, _ in MISTAKES])
def test_a_mistake_gets_its_key_and_cure(overrides, key, cure):
    with pytest.raises(ScenarioError) as caught:
        counted(sex=["f", "m"]).with_overrides(overrides)
    assert [(each.key, cure in each.message) for each in caught.value.problems] == [(key, True)], caught.value


def test_a_table_that_turnover_overfills_is_refused():
    survey = {"risk": {"low": {"n": [0.9, 0.099, 0.001]}, "high": {"n": [0.1, 0.1, 0.8]}}}
    settings = {"parameters.survey": survey, "turnover": {"along": "risk", "rates": [[0, 1], [1, 0]]}}
    with pytest.raises(ScenarioError, match=r"more people enter or move into group 'low/.' than can leave"):
        counted(settings, risk=["low", "high"])


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("[0.2, 0.8, 0, 0]", "[0.3, 0.7, 0, 0]", "size ="),
        ('partners = "all"', 'partners = "none"', "partners = {"),
    ],
)
def test_a_mistake_in_a_file_gets_its_line(old, new, line, tmp_path):
    text = stimix.built_in_scenarios()["one-sided"].read_text().replace(old, new)
    (path := tmp_path / "model.toml").write_text(text)
    with pytest.raises(ScenarioError) as caught:
        stimix.load(path)
    assert text.splitlines()[caught.value.problems[0].line - 1].startswith(line)


def test_acts_that_come_apart_during_the_run_end_it():
    model = counted({"partnerships.all.acts": {"sex": [[1, 2], ["2 + (t > 1)", 1]]}}, sex=["f", "m"])
    with pytest.raises(ScenarioError, match=r"partnerships\.all\.acts: at time 1.*symmetric"):
        ode.solve(model)


def first_partnerships(model, seed):
    """Each person's group, and the pairs."""
    start = opening(model.rules, np.random.default_rng(seed))
    return np.arange(len(start.people)).repeat(start.people) // model.rules.space.stages, start.pairs[0]


@pytest.mark.parametrize("people", [7, 40, 3000])
def test_everyone_starts_with_as_many_different_partners_as_their_level_says(people):
    model = open_population({"groups.drawn": True}, people)
    levels = model.rules.space.dimensions.level_of
    for seed in range(20):
        groups, pairs = first_partnerships(model, seed)
        assert len(groups) == people
        assert np.bincount(pairs.ravel(), minlength=people).tolist() == levels["n"][groups].tolist()
        assert len({frozenset(pair) for pair in pairs.tolist() if pair[0] != pair[1]}) == len(pairs)


def test_the_first_pairs_are_as_many_as_form_times_their_duration():
    model = counted(
        {"partnerships.all.duration": {"risk": [[2, 0.5], [0.5, 0.1]]}}, people=20_000, risk=["a", "b"]
    )
    formed = model.partnership_rates()["all"].to_numpy().reshape(2, 3, 2, 3)
    due = np.roll(formed, 1, (1, 3)) * np.array([[2, 0.5], [0.5, 0.1]])[:, None, :, None]
    groups, pairs = first_partnerships(model, 1)
    found = np.zeros((6, 6))
    np.add.at(found, tuple(groups[pairs].T), 1)
    # The margins are fixed, so a count varies less than a Poisson one. A pair within a group counts twice.
    assert (np.abs(found + found.T - due.reshape(6, 6)) <= 4 * np.sqrt(2 * due.reshape(6, 6))).all()
    assert 0.7 * 20_000 - 2 * len(pairs) <= 4


def test_check_describes_the_network():
    said = " ".join(call("check", "mpox-network").stdout.split())
    assert "0.692 counted partners on average (0.288 in main, 0.404 in casual)" in said
    assert "47.1% have none, 38.7% one, and 14.2% several" in said
    assert "0/1 0.167 0.0006915 0.005339" in said
    assert "no act at the start" in said and "activity is solved" in said
