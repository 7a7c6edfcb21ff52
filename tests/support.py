"""Scenarios and reference values that many tests share."""

import json
from pathlib import Path

from typer.testing import CliRunner

import stimix
from stimix_cli.app import app

CASES = Path(__file__).with_name("cases")
FAULTS = Path(__file__).with_name("faults")
CASE_NAMES = sorted(path.stem for path in CASES.glob("*.toml"))


def call(*arguments, status=0):
    """Run the command in this process."""
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def case(name, overrides=None):
    return stimix.load(CASES / f"{name}.toml", overrides)


def expected(name):
    """Values from a separate implementation of the model, good to 1e-7. Some cases have none."""
    path = CASES / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def sis(overrides=None, *, names=("a", "b"), size=(300, 700), initial=10):
    """A small SIS scenario to vary."""
    model = stimix.Scenario(
        time={"end": 5, "report_every": 1, "unit": "year"},
        groups={"names": names, "size": size},
        disease={
            "states": ["S", "I"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": initial},
            "transitions": {"recovery": {"from": "I", "to": "S", "rate": 1}},
        },
        partnerships={"all": {"activity": 8, "transmission": 0.25}},
    )
    return model.with_overrides(overrides) if overrides else model


def rates_of(period, flow):
    """Those of a period's moves of one kind, by origin."""
    return period.values.start[period.moves.rate_slot[period.moves.flow == flow]].tolist()
