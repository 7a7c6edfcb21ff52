"""What `stimix network --out` writes, read back as another program would."""

import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import abm
import stimix
from tests.support import call, sis

NAMES = ["core", "<b>x</b>", "$far$"]
CHAIN = {"kind": "graph", "links": [NAMES[:2], NAMES[1:], *([name, name] for name in NAMES)]}
MODEL = sis(
    {
        "demography": {"exit_rate": 0.3, "entry_rate": 0.3},
        "turnover": {"rates": [[0, 0.3, 0.1], [0.1, 0, 0.1], [0.1, 0.1, 0]]},
        "partnerships": {
            "casual": {"activity": [12, 3, 2], "transmission": 0.3, "mixing": CHAIN},
            "steady": {"activity": 2, "duration": 1, "acts": 3, "transmission": 0.2, "mixing": CHAIN},
            "side": {
                "activity": 1,
                "duration": 1,
                "acts": 1,
                "concurrent": True,
                "transmission": 0.2,
                "mixing": CHAIN,
            },
        },
    },
    names=NAMES,
    size=(40, 60, 60),
)
START, END = 1, 5


@pytest.fixture(scope="module", params=["compiled", "mesa"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    (folder / "model.toml").write_text(stimix.to_toml(MODEL), encoding="utf-8")
    call(
        "network",
        folder / "model.toml",
        "--out",
        folder,
        "--seed",
        1,
        "--engine",
        request.param,
        "--start",
        START,
    )
    return folder


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


@pytest.fixture
def links(folder):
    table = read(folder, "partnerships")
    pair = np.sort(table[["person", "partner"]], axis=1)
    return table.assign(until=table["end"].fillna(np.inf), low=pair[:, 0], high=pair[:, 1])


def from_both_sides(links):
    return pd.concat([links, links.assign(person=links["partner"], person_group=links["partner_group"])])


def linked_groups(links):
    return set(map(frozenset, links[["person_group", "partner_group"]].to_numpy()))


def overlaps(links, holders):
    ordered = links.sort_values([*holders, "start"], ignore_index=True)
    return (ordered["start"] < ordered.groupby(holders)["until"].shift()).sum()


def status(folder, person, time):
    """The last row of people.csv that each person has by that time."""
    asked = pd.DataFrame({"person": person, "time": time}).reset_index(drop=True).sort_values("time")
    return (
        pd.merge_asof(asked, read(folder, "people"), on="time", by="person")
        .set_axis(asked.index)
        .sort_index()
    )


def test_the_tables_have_their_columns(folder, links):
    assert (
        ",".join(read(folder, "partnerships")) == "person,partner,person_group,partner_group,layer,start,end"
    )
    assert ",".join(read(folder, "transmissions")) == "time,source,target,layer"
    assert ((links["start"] == links["end"]) == (links["layer"] == "casual")).all()
    assert set(links["layer"][links["end"].isna()]) == {"steady", "side"}
    assert links["end"].dropna().between(START, END).all()


def test_no_self_partnership_and_none_across_a_missing_link(links):
    assert (links["person"] != links["partner"]).all()
    formed = links[links["start"] > 0]  # the others are older than the run, and partners have changed group
    assert linked_groups(formed) == set(map(frozenset, CHAIN["links"]))


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_without_turnover_the_first_partnerships_keep_to_the_links_too(engine):
    net = abm.network(MODEL.with_overrides({"turnover": None}).scaled(3000), seed=1, engine=engine, end=0.01)
    assert linked_groups(net.partnerships.query("start == 0")) == set(map(frozenset, CHAIN["links"]))


def test_groups_are_those_at_the_start(folder, links):
    new = from_both_sides(links[links["start"] >= START])
    assert status(folder, new["person"], new["start"])["group"].tolist() == new["person_group"].tolist()


def test_no_overlap_under_monogamy_and_no_pair_twice_at_once(links):
    steady, side = (links[links["layer"] == layer] for layer in ("steady", "side"))
    assert overlaps(from_both_sides(steady), ["person"]) == 0
    assert overlaps(from_both_sides(side), ["person"]) > 0
    assert overlaps(side, ["low", "high"]) == 0


def test_no_partner_has_left(folder, links):
    left = read(folder, "people").query("state == 'exit'")
    ends = from_both_sides(links).merge(left, on="person")
    assert (ends["until"] <= ends["time"]).all()
    assert (ends["until"] == ends["time"]).any()


def test_every_transmission_lies_on_a_partnership_and_comes_from_someone_infected(folder, links):
    sent = read(folder, "transmissions").reset_index()
    sent[["low", "high"]] = np.sort(sent[["source", "target"]], axis=1)
    found = sent.merge(links, on=["low", "high", "layer"]).query("start <= time <= until")
    assert set(found["index"]) == set(sent["index"])
    assert set(sent["layer"]) == set(MODEL.partnerships)
    before = np.nextafter(sent["time"], 0)
    assert set(status(folder, sent["source"], before)["state"]) == {"I"}
    assert set(status(folder, sent["target"], before)["state"]) == {"S"}


def test_the_tree_has_no_cycle_though_people_are_infected_again(folder):
    infections, sent = read(folder, "infections"), read(folder, "transmissions")
    assert not nx.is_directed_acyclic_graph(nx.from_pandas_edgelist(sent, create_using=nx.DiGraph))
    caused = infections.merge(infections, left_on="parent", right_on="infection", suffixes=("", "_parent"))
    assert nx.is_branching(nx.from_pandas_edgelist(caused, "parent", "infection", create_using=nx.DiGraph))
    assert (
        caused[["time", "person_parent", "person"]].to_numpy().tolist()
        == sent.iloc[:, :3].to_numpy().tolist()
    )
    assert caused["time"].between(caused["time_parent"], caused["end_parent"].fillna(END)).all()


def test_who_infects_whom_goes_from_the_row_to_the_column(folder):
    sent = read(folder, "transmissions")
    counted = pd.crosstab(*(status(folder, sent[who], sent["time"])["group"] for who in ("source", "target")))
    written = pd.read_csv(folder / "who_infects_whom.csv", index_col=0)
    assert (written.to_numpy() == counted.loc[NAMES, NAMES].to_numpy()).all()
    assert (written != written.T).any(axis=None)


def test_graphml_keeps_repeated_partnerships(folder, links):
    graph = nx.read_graphml(folder / "network.graphml", node_type=int)
    repeats = links.groupby(["low", "high"]).size()
    assert graph.number_of_edges() == len(links)
    assert graph.number_of_edges(*repeats.idxmax()) == repeats.max() > 1
    assert set(nx.get_node_attributes(graph, "group").values()) == set(NAMES)


@pytest.mark.parametrize("name", ["network", "tree", "degrees", "diagnostics"])
def test_figures_come_as_png_and_svg(folder, name):
    assert imread(folder / f"{name}.png").std() > 0.05
    assert ElementTree.parse(folder / f"{name}.svg").getroot().tag.endswith("svg")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*less than one person:stimix.StimixWarning")
@pytest.mark.filterwarnings("ignore:.*the first cases scale to:stimix.StimixWarning")
@pytest.mark.parametrize("name", stimix.built_in_scenarios())
def test_every_built_in_scenario_has_a_network(name):
    found = json.loads(
        call("network", name, "--population", 200, "--seed", 1, "--max-rows", 20000, "--json").stdout
    )
    partnered = bool(stimix.load(name).partnerships)  # without layers, every infection is from outside
    assert (found["partnerships"] > 0) == partnered
    assert found["transmissions"] * partnered == sum(row["count"] for row in found["who_infects_whom"])


def test_a_window_that_would_exhaust_memory_is_refused_with_one_that_fits():
    message = call("network", "closed-sis", "--start", 0, "--end", 20, "--max-rows", 200_000, status=2).stderr
    advice = " ".join(message.split()).split("such as ")[1].split(",")[0].split()
    found = json.loads(
        call("network", "closed-sis", *advice, "--max-rows", 200_000, "--json", "--seed", 1).stdout
    )
    assert 0 < found["partnerships"] < 100_000
