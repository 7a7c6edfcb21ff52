"""Networks in which a dimension counts partners, or the duration differs by pair."""

import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import stimix
from stimix.results.margins import Margins
from tests.support import call

SURVEY = [0.471, 0.167, 0.074, 0.22, 0.047, 0.021]  # Spicknall et al. (2022), by main and casual partners
COUNTS_ALONE = {
    "time": {"end": 4, "report_every": 1},
    "dimensions": {"partners": {"partners": ["short", "long"], "most": 2}},
    "groups": {"size": [300, 400, 300]},
    "disease": {
        "states": ["S", "I"],
        "susceptible": {"S": 1},
        "infectious": {"I": 1},
        "on_infection": "I",
        "initial": {"I": 10},
    },
    "partnerships": {
        "short": {"duration": 0.25, "acts": 1, "transmission": 0.1, "activity": [4 / 3, 3 / 2, 0]},
        "long": {"duration": 1, "acts": 1, "transmission": 0.1},
    },
}


def one_sided(people, **settings):
    return stimix.load("one-sided", {"time.end": 3} | settings).scaled(people)


def scores(table):
    table = table[table["standard_error"] > 0]
    return (table["realised"] - table["target"]) / table["standard_error"]


def target(net, measure):
    return net.diagnostics.query("measure == @measure").set_index("layer")["target"].to_dict()


@pytest.fixture(scope="module")
def mpox():
    return abm.network(stimix.load("mpox-network").scaled(3000), seed=1, end=200)


def test_the_table_is_the_surveys_and_is_given_once_if_all_strata_share_it(mpox):
    table = mpox.partner_table
    assert list(table) == ["main", "casual", "target_share", "realised_share"]
    assert table["target_share"].tolist() == pytest.approx(SURVEY)
    # That of one moment is more than that of a mean over time. Partners come in twos.
    errors = np.sqrt(2 * table["target_share"] * (1 - table["target_share"]) / 3000)
    assert (abs(table["realised_share"] - SURVEY) < 4 * errors).all()


def test_the_realised_table_is_the_time_spent_with_each_number_of_partners():
    net = abm.network(stimix.load("tiny-partners"), seed=1, start=0.25)
    cuts = np.unique(np.append(net.partnerships[["start", "end"]].fillna(1.5), [0.25, 1.5]).clip(0.25))
    degrees = [[degree for _, degree in net.snapshot(time).degree] for time in cuts[:-1]]
    spent = np.diff(cuts) @ [np.bincount(each, minlength=3) for each in degrees]
    assert net.partner_table["realised_share"].tolist() == pytest.approx(spent / 5)


@pytest.mark.parametrize(
    ("by", "columns", "last"),
    [
        (None, ["sex", "risk"], [0.25, 0.4, 0.25, 0.1]),
        ("group", ["sex", "risk"], [0.25, 0.4, 0.25, 0.1]),
        ("sex,partners", ["sex"], [0.33, 0.56, 0.09, 0.02]),
        ("partners", [], [0.265, 0.68, 0.045, 0.01]),
    ],
)
def test_a_table_that_differs_follows_by(by, columns, last):
    table = abm.network(one_sided(1000), seed=1, end=0.1, by=by).partner_table
    assert list(table)[:-2] == [*columns, "partners"]
    assert table["target_share"].tolist()[-4:] == pytest.approx(last)


def test_the_command_gives_the_table_only_if_partners_are_counted(tmp_path):
    arguments = "--population", 500, "--seed", 1, "--end", 1
    found = json.loads(call("network", "one-sided", *arguments, "--out", tmp_path, "--json").stdout)
    written = pd.read_csv(tmp_path / "partner_table.csv", dtype={"partners": str})
    pd.testing.assert_frame_equal(written, pd.DataFrame(found["partner_table"]), check_dtype=False)
    assert "asked for" in (tmp_path / "degrees.svg").read_text(encoding="utf-8")
    assert "target_share" in call("network", "one-sided", *arguments).stdout
    assert "partner_table" not in json.loads(call("network", "concurrent", *arguments, "--json").stdout)


def test_stimix_picks_plain_dimensions_first():
    model = stimix.load("mpox-network")
    assert Margins.readable(model).by == ("risk",)
    assert Margins.readable(model, most=5).by == ("main",)
    assert Margins.readable(stimix.load("tiny-partners")).by == ("group",)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_change_of_level_alone_adds_nothing_to_the_page(engine):
    net = abm.network(stimix.Scenario.from_dict(COUNTS_ALONE), seed=1, engine=engine, end=1)
    data = json.loads(re.search(r'application/json">(.*?)</script>', net.to_html())[1])
    assert [group["name"] for group in data["groups"]] == ["everyone"]
    spells = pd.DataFrame(data["spells"])
    assert len(spells) == 1000 + len(net.transmissions) < len(net.people) / 2
    assert (spells.groupby("person")["seat"].nunique() == 1).all()


def test_concurrency_is_held_against_the_table(mpox):
    expected = {"main": 0, "casual": 0.074 + 0.021, "(all)": 0.074 + 0.047 + 0.021}
    assert target(mpox, "concurrency") == pytest.approx(expected)


def test_layers_that_share_a_dimension_share_its_count():
    """Activity × duration is alike in the two layers, so each partner is in either with the chance 1/2.

    Those with two partners have both in a given layer with the chance 1/4.
    """
    model = stimix.Scenario.from_dict(COUNTS_ALONE).with_overrides(
        {"partnerships.short.activity": [8 / 3, 3, 0]}
    )
    net = abm.network(model.scaled(5000), seed=1)
    error = np.sqrt(0.5 * 0.5 / 1500) * 0.3  # of one moment's share of partners in a layer, carried over
    expected = {"short": 0.3 / 4, "long": 0.3 / 4, "(all)": 0.3}
    assert target(net, "concurrency") == pytest.approx(expected, abs=4 * error)
    assert (abs(scores(net.diagnostics)) < 4).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "engine"),
    [
        (one_sided(500), "compiled"),
        (one_sided(500, **{"time.end": 1}), "mesa"),
        (stimix.load("mpox-network", {"time.end": 300}).scaled(1000), "compiled"),
    ],
    ids=["one-sided", "one-sided on Mesa", "mpox-network"],
)
def test_the_gaps_are_as_large_as_their_standard_errors(model, engine):
    nets = [abm.network(model, seed=seed, engine=engine, by=()) for seed in range(30)]
    gaps = pd.DataFrame([scores(net.diagnostics.set_index(["measure", "layer"])) for net in nets])
    assert {measure for measure, _ in gaps} == {"new partners", "current partners", "duration"}
    assert (abs(gaps.mean()) < 4 / np.sqrt(30)).all()
    assert (abs(stats.chi2.sf((gaps**2).sum(), 30) - 0.5) < 0.5 - 2e-4).all()


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_mixing_the_tree_and_the_reachable_set_hold_with_counts(engine):
    net = abm.network(one_sided(1000), seed=1, engine=engine)
    gaps = scores(net.mixing.query("group < partner_group"))
    assert stats.chi2.sf((gaps**2).sum(), 4) > 1e-3
    assert nx.is_branching(net.tree())
    flows = net.who_infects_whom.to_numpy()
    assert flows[:2, 2:].sum() + flows[2:, :2].sum() == net.tree().number_of_edges() == len(net.transmissions)
    reach = net.forward_reach
    sizes = np.array([len(each) for each in nx.connected_components(net.snapshot(0))])
    assert reach["people"][0] == pytest.approx(sizes @ sizes / 1000, abs=4 * reach["standard_error"][0])
    assert reach["people"].is_monotonic_increasing


def test_the_duration_follows_the_groups_of_the_moment():
    """Each partnership's rate of ending is read from the two people's counts, between each two events."""
    durations = np.array([[9, 9, 9], [9, 2, 0.5], [9, 0.5, 0.1]])
    model = stimix.load(
        "tiny-partners", {"partnerships.all.duration": {"partners": durations.tolist()}, "time.end": 20}
    )
    net = abm.network(model, seed=1)
    cuts, together, due = np.unique(net.partnerships[["start", "end"]].fillna(20)), 0, 0
    for start, length in zip(cuts[:-1], np.diff(cuts), strict=True):
        graph = net.snapshot(start)
        together += length * graph.number_of_edges()
        due += length * sum(1 / durations[graph.degree[a], graph.degree[b]] for a, b in graph.edges())
    assert target(net, "duration")["all"] == pytest.approx(together / due)


def test_the_trail_goes_by_peoples_pace_over_all_their_counts():
    """A tenth of people are single, for a hundredth of a year. All find 10 partners a year."""
    model = stimix.Scenario.from_dict(
        COUNTS_ALONE
        | {
            "dimensions": {"partners": {"partners": "all", "most": 1}},
            "groups": {"size": [100, 900]},
            "partnerships": {"all": {"duration": 0.09, "acts": 1, "transmission": 0.1}},
        }
    )
    assert abm.network(model, seed=1, end=1).trail == 0.2


def test_the_forecast_of_rows_counts_changes_of_level():
    net = abm.network(one_sided(2000, **{"time.end": 12}), seed=1, max_rows=30_000)
    assert 15_000 < len(net.people) + len(net.partnerships) + len(net.transmissions) < 33_000
