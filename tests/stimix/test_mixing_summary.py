"""Describing mixing, from Python and as `stimix mixing`."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ode
import stimix
from stimix import ScenarioError
from stimix.results.mixing import describe_mixing, mixing_over_time
from stimix_cli.app import app
from tests.mixing_support import graph, mixed
from tests.support import expected, sis


def command(*arguments):
    return CliRunner().invoke(app, ["mixing", *map(str, arguments)])


def test_the_assortativity_coefficient():
    preferred = mixed({"kind": "preferred", "assortativity": 0.35}, [10, 50, 200], [9, 3, 1])
    assert describe_mixing(preferred).assortativity == pytest.approx(0.35)
    assert describe_mixing(mixed({}, [10, 50, 200])).assortativity == 0
    assert describe_mixing(mixed(graph("ab"), [10, 10])).assortativity == -1
    assert describe_mixing(mixed({}, [10, 0])).assortativity is None


def test_the_graph_counts_each_partnership_once():
    found = describe_mixing(mixed({}, [100, 300], 4)).graph
    assert dict(found.nodes(data="people")) == {"a": 100, "b": 300}
    assert list(found.edges(data="partnerships")) == [("a", "a", 50), ("a", "b", 300), ("b", "b", 450)]


def test_a_later_time_has_its_own_parameters_and_sizes():
    model = sis({"changes": [{"at": 2, "set": {"partnerships.all.mixing": graph("ab")}}]})
    summary = describe_mixing(model, time=3, sizes=pd.Series({"b": 400, "a": 100}))
    np.testing.assert_allclose(summary.activity["realised"], [16, 4])
    assert "b wants 3,200 partnerships a year; its only neighbour offers 800" in summary.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 3}, "sizes: are needed"),
        ({"time": 99, "sizes": [1, 1]}, "between 0 and 5"),
        ({"sizes": [1, -1]}, "2 numbers"),
        ({"sizes": ["many", "few"]}, "2 numbers"),
        ({"layer": "al"}, "did you mean 'all'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ScenarioError, match=message):
        describe_mixing(sis(), **options)


def test_figures_cope_with_empty_groups_and_odd_names():
    model = sis({"groups.size": [0, 700]}, names=("$a_$", "_<b>"), initial=0)
    summary, course = describe_mixing(model), mixing_over_time(ode.solve(model))
    for result in (summary, course):
        result.plot().savefig(io.BytesIO())
        assert "&lt;b&gt;" in result._repr_html_()
    assert summary.shares.to_numpy().tolist() == [[0, 0], [0, 1]]


def test_the_command_gives_every_layer():
    layers = json.loads(command("structured-selective", "--json").stdout)["layers"]
    for name, known in expected("structured-selective")["partnership_rates"].items():
        np.testing.assert_allclose(layers[name]["rates"], known, rtol=1e-6)
    text = command("structured-selective", "--layer", "low_risk_in_a2").stdout
    assert all(word in text for word in ("0.8333", "encounters", "Assortativity: 0.667", "rebuilt"))
    assert "low_risk_in_a1" not in text


def test_the_test_bed_evolves_by_the_closed_form_of_its_sizes(tmp_path):
    result = command("test-bed", "--time", 7.1, "--json", "--out", tmp_path)

    def shares(time):
        final = np.array([300, 800, 3000, 5900])
        a = (final + ([100, 1000, 3000, 5900] - final) * np.exp(-0.1 * time)) * [40, 12, 3, 1]
        phi, share = 0.2 + 0.6 * np.eye(4), a / a.sum()
        r = 1 - phi @ share
        return share * (np.outer(r, r) / (r @ share) + phi)

    np.testing.assert_allclose(json.loads(result.stdout)["layers"]["all"]["shares"], shares(7.1), rtol=1e-7)
    table = pd.read_csv(tmp_path / "all-over-time.csv")
    known = [shares(time) for time in stimix.load("test-bed").times]
    np.testing.assert_allclose(table["share"], np.ravel(known), rtol=1e-7)
    assert {path.name for path in tmp_path.glob("*.png")} == {"all-mixing.png", "all-over-time.png"}


@pytest.mark.parametrize(("option", "value"), [("--time", 41), ("--time", "nan"), ("--layer", "casual")])
def test_the_command_refuses_bad_input(option, value):
    result = command("test-bed", option, value)
    assert result.exit_code == 2
    assert option.lstrip("-") in result.stderr
