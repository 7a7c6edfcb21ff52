"""The warning that other events restart the stages of a wait."""

import pytest

import stimix
from stimix import StimixWarning
from tests.support import FAULTS, sis

AGEING = FAULTS / "staged-ageing.toml"
KEY = "demography.transitions.ageing"


def test_events_that_restart_a_wait_are_named():
    with pytest.warns(StimixWarning, match=f"{KEY}.stages: infection and recovery restart these stages"):
        stimix.load(AGEING)


@pytest.mark.parametrize(
    "overrides",
    [
        {f"{KEY}.stages": 1},
        {f"{KEY}.from": "I"},  # recovery ends the wait
        {"disease.imported": 0, "disease.transitions.recovery.rate": 0},
        {"disease.imported": {"age": {"old": 1}}, "disease.transitions.recovery.where": {"age": "old"}},
        {"disease.imported": 0, "disease.transitions.recovery.becomes": {"age": "old"}},
        {"disease.imported": 0, "disease.transitions.recovery.to": "I"},
    ],
)
def test_a_wait_that_nothing_restarts_gets_no_warning(overrides):
    stimix.load(AGEING, overrides)


def test_partners_and_later_changes_restart_stages_too():
    calm = stimix.load(AGEING, {"disease.imported": 0, "disease.transitions.recovery.rate": 0})
    with pytest.warns(StimixWarning, match="stages: infection restarts"):
        calm.with_overrides({"partnerships.all": {"activity": 1, "transmission": 0.5}})
    with pytest.warns(StimixWarning, match="stages: recovery restarts"):
        calm.with_overrides({"changes": [{"at": 5, "set": {"disease.transitions.recovery.rate": 1}}]})


def test_notification_restarts_stages():
    notify = {"chance": 1, "to": {"I": "N"}, "look_back": 1}
    care = {"from": ["I", "N"], "to": "S", "rate": 1, "stages": 2, "notify": notify}
    with pytest.warns(StimixWarning, match="care_notified restarts"):
        sis({"disease.states": ["S", "I", "N"], "disease.transitions.care": care})
