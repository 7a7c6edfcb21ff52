"""What is refused in a wait, and the cure that is given."""

import pytest

import stimix
from tests.support import call, sis
from tests.waiting import cohort

END = "disease.transitions.end"
GAMMA = {"distribution": "gamma", "mean": 1, "sd": 1}
BACK = {"disease.transitions.back": {"from": "B", "to": "A", "wait": 0}}
TOLD = {
    "partnerships.main": {"activity": 1, "duration": 1, "transmission": 0},
    f"{END}.notify": {"chance": 1, "to": {"B": "A"}},
}


@pytest.mark.parametrize(
    ("overrides", "key", "words"),
    [
        ({f"{END}.rate": 1}, "rate", "does not go with wait; remove one of the two"),
        ({f"{END}.wait": None}, "rate", "is missing; add it, or a wait"),
        ({f"{END}.stages": 3}, "stages", 'as in wait = { distribution = "gamma"'),
        ({f"{END}.wait": None, f"{END}.rate": 1, f"{END}.underway": True}, "underway", "belongs to a wait"),
        ({f"{END}.wait": -1}, "wait", "cannot be negative; use 0 or more"),
        ({f"{END}.wait": "1 - 2"}, "wait", "is -1 in group 'all', but must lie between 0"),
        ({f"{END}.wait": 0, f"{END}.to": None}, "wait", "is 0 and restarts itself, .*; give it a length"),
        ({f"{END}.wait": 0} | BACK, "wait", "back.wait it leads round in a circle; give a wait among them"),
        ({f"{END}.wait": 0} | TOLD, "wait", "with a notification it leads round in a circle"),
        ({f"{END}.restart_on": "entry"}, "restart_on", "unknown event 'entry'"),
        ({f"{END}.wait": GAMMA | {"distribution": "normal"}}, "wait", "reaches below 0.*give low = 0"),
        ({f"{END}.wait": GAMMA | {"sd": 0}}, "wait", "sd must be greater than 0"),
        ({f"{END}.wait": {"mean": 1, "sd": 1}}, "wait", "needs the name of its distribution"),
        ({f"{END}.wait": GAMMA | {"shape": 2}}, "wait", "takes mean and sd, or else interval"),
        ({f"{END}.wait": GAMMA | {"mean": "1 + t", "high": 3}}, "wait", "mean cannot depend on time"),
        ({f"{END}.wait": {"distribution": "pareto", "shape": 1, "scale": 1}}, "wait", "cut it off with high"),
        ({f"{END}.restart_on": "infektion"}, "restart_on", "did you mean 'infection'"),
    ],
)
def test_a_faulty_wait_is_refused_with_its_cure(overrides, key, words):
    with pytest.raises(stimix.ScenarioError, match=rf"{END}\.{key}: .*{words}"):
        cohort(1).with_overrides(overrides)


def test_the_keys_of_a_wait_need_be_valid_only_where_it_applies():
    model = sis({"disease.transitions.test": {"where": {"group": "b"}, "wait": GAMMA | {"mean": {"b": 2}}}})
    assert model.value("disease.transitions.test.wait.mean") == [0, 2]


def test_a_table_of_waits_that_leaves_a_level_out_is_refused():
    with pytest.raises(stimix.ScenarioError, match="leaves out 'b', who would not wait at all; give 0"):
        sis({"disease.transitions.quick": {"from": "I", "to": "S", "wait": {"group": {"a": 3}}}})


def test_an_infection_cannot_set_a_count_of_partners():
    with pytest.raises(stimix.ScenarioError, match=r"disease\.becomes: cannot set main"):
        stimix.load("mpox-network", {"disease.becomes": {"main": "1"}})


def test_check_gives_the_mean_duration_of_a_fixed_wait_beside_an_exit(tmp_path):
    """That is (1 − e⁻¹) / 0.5 = 1.264, which 40 stages give as 1.255. A rate of 1/2 would give 1."""
    path = tmp_path / "model.toml"
    path.write_text(stimix.to_toml(cohort(2).with_overrides({"demography.exit_rate": 0.5})))
    output = call("check", path).output
    assert "mean duration 1.255" in output and "from A to B after a wait of exactly 2." in output


def test_check_gives_the_duration_of_a_new_case_though_the_first_are_part_way(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(stimix.to_toml(cohort(2, underway=True)))
    assert "mean duration 2." in call("check", path).output
