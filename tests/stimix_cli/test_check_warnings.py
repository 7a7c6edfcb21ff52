"""`stimix check` does not call a scenario free of problems after it has warned of one."""

import json

import pytest

from tests.support import FAULTS, call


@pytest.mark.filterwarnings("always::stimix.StimixWarning")
@pytest.mark.parametrize(
    ("name", "words"), [("staged-ageing", "infection and recovery restart"), ("long-tail", "lose the tail")]
)
def test_a_warning_takes_the_place_of_no_problems(name, words):
    result = call("check", FAULTS / f"{name}.toml")
    assert words in result.stdout
    assert "No problems found" not in result.stdout
    (warning,) = json.loads(call("check", FAULTS / f"{name}.toml", "--json").stdout)["warnings"]
    assert words in warning
