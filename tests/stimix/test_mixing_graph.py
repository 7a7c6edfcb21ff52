"""Graphs: the forms they come in, and Blythe's solution on them."""

import json
import pickle
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import ode
import stimix
from stimix import ScenarioError, StimixWarning
from stimix.mixing.base import COMPROMISE, FALLBACK, MET
from stimix.results.mixing import describe_mixing
from tests.mixing_support import KEY, assert_is_mixing, graph, mixed, mixer, rates

SIZE, ACTIVITY = np.array([100, 300, 200, 400]), np.array([8, 2, 5, 1])
STAR = "aa ab ac ad bb cc dd"
ADJACENCY = [[1, 1, 0], [1, 0, 1], [0, 1, 1]]


def constants(**values):
    return [[*pair, value] for pair, value in values.items()]


def offered(error):
    return json.loads(re.search(r"phi = (\[.*\])", str(error.value))[1])


def test_every_form_of_a_graph_gives_the_same_scenario(tmp_path):
    network = nx.Graph([("b", "a"), ("c", "b"), ("a", "a"), ("c", "c")])
    nx.write_graphml(network, tmp_path / "ids.graphml")
    nx.write_graphml(
        nx.convert_node_labels_to_integers(network, label_attribute="name"), tmp_path / "names.graphml"
    )
    (tmp_path / "links.csv").write_text("from,to\na,a\na,b\nb,c\nc,c\n")
    files = [{"file": str(path)} for path in tmp_path.iterdir()]
    table = pd.DataFrame(ADJACENCY, index=list("abc"), columns=list("abc")).loc[list("bca"), list("cab")]
    expected = mixed(graph("aa ab ba bc cc"), [50, 60, 70])
    for links in (network, network.to_directed(), ADJACENCY, np.array(ADJACENCY) > 0, table, *files):
        model = mixed({"kind": "graph", "links": links}, [50, 60, 70])
        assert model == expected == pickle.loads(pickle.dumps(model))
    (tmp_path / "saved.toml").write_text(stimix.to_toml(model))
    assert stimix.load(tmp_path / "saved.toml") == expected
    assert nx.utils.edges_equal(describe_mixing(model).graph.edges, network.edges)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links": [["a", "z"]]}, "links: unknown group 'z'"),
        ({"links": ["a", "b"]}, "must be a pair"),
        ({"links": "a-b"}, "must be a list of pairs"),
        ({"links": [[1, 0.5], [0.5, 1]]}, "0 or 1.*selective"),
        ({"links": [[1, 1], [0, 1]]}, "must be symmetric"),
        ({"links": nx.DiGraph([("a", "b")])}, "undirected"),
        ({"links": nx.path_graph(2)}, "unknown group '0'"),
        ({"links": {"file": "absent.graphml"}}, "absent.graphml"),
        (graph("aa bb", phi=constants(ab=1)), "not linked"),
        (graph("ab", phi=constants(ab=1, ba=1)), "twice"),
        (graph("ab", phi=constants(ab=-1)), "negative"),
        (graph("ab", phi=0.5), r"\[group, group, value\]"),
    ],
)
def test_bad_graphs(keys, message):
    with pytest.raises(ScenarioError, match=message):
        mixed({"kind": "graph", **keys}, [50, 50])


def test_a_damaged_graphml_file(tmp_path):
    (tmp_path / "cut.graphml").write_text("<graphml><graph>")
    with pytest.raises(ScenarioError, match="cannot be read as GraphML"):
        mixed({"kind": "graph", "links": {"file": str(tmp_path / "cut.graphml")}}, [50, 50])


def test_a_complete_graph_is_affinity_and_without_phi_proportionate():
    phi = np.array([[1.5, 0.2, 0], [0.2, 0.7, 0.4], [0, 0.4, 1]])
    links, size = "aa ab ac bb bc cc", [100, 250, 300]
    given = [["abc"[i], "abc"[j], phi[i, j]] for i in range(3) for j in range(i + 1)]
    affinity = rates(mixed({"kind": "affinity", "phi": phi}, size))
    np.testing.assert_allclose(rates(mixed(graph(links, phi=given), size)), affinity, rtol=1e-13)
    np.testing.assert_allclose(rates(mixed(graph(links), size)), rates(mixed({}, size)), rtol=1e-13)


def test_satellites_meet_the_core_through_phi_alone():
    """Every satellite has R = 0, so p_core,j = φ_core,j a_j / A, also once another satellite is empty."""
    evaluate = mixer(
        mixed(graph(STAR, phi=constants(aa=0.5, ab=0.8, ac=0.4, ad=0.2)), SIZE, ACTIVITY)
    ).evaluator()
    for sizes in (SIZE, [100, 0, 200, 400], [0, 300, 200, 400], [100, 300, 0, 0], [1e7, 1, 1e7, 1], SIZE):
        (m, status), a = evaluate(sizes), ACTIVITY * sizes
        assert status == MET
        np.testing.assert_allclose(m[0, 1:], a[0] * a[1:] / a.sum() * [0.8, 0.4, 0.2], rtol=1e-13)
        np.testing.assert_allclose(m.sum(axis=1), a, rtol=1e-13)


def test_separate_populations_each_follow_affinity():
    phi = constants(aa=0.9, ab=0.1, bb=0.9, cc=0.3, cd=0.6, dd=0.3)
    found = rates(mixed(graph("aa ab bb cc cd dd", phi=phi), SIZE, ACTIVITY))
    for part, within, between in ((slice(2), 0.9, 0.1), (slice(2, 4), 0.3, 0.6)):
        alone = mixed({"kind": "affinity", "within": within, "between": between}, SIZE[part], ACTIVITY[part])
        np.testing.assert_allclose(found[part, part], rates(alone), rtol=1e-13)


@pytest.mark.parametrize(("growth", "status"), [(1, MET), (4, COMPROMISE)])
def test_a_bipartite_graph_is_the_general_two_sex_solution(growth, status):
    """Blythe's equation 44. If a side grows, the shares stay and the totals meet at their geometric mean."""
    model = mixed(graph("ac ad bc bd", phi=constants(ac=0.9, ad=0.1, bc=0, bd=1.2)), SIZE, ACTIVITY)
    phi, women, men = np.array([[0.9, 0.1], [0, 1.2]]), np.array([8, 6]) / 14, np.array([10, 4]) / 14
    r_women, r_men = 1 - phi @ men, 1 - women @ phi
    p = men * (np.outer(r_women, r_men) / (men @ r_men) + phi)
    m, found = mixer(model).evaluator()(SIZE * [1, 1, growth, growth])
    np.testing.assert_allclose(m[:2, 2:], 1400 * growth**0.5 * women[:, None] * p, rtol=1e-13)
    assert found == status


def test_structured_mixing_as_a_graph_of_people_in_settings_equals_layers():
    """Blythe's example 4: a and b are the two kinds of people in one setting, c and d in the other."""
    found = rates(mixed(graph("aa ab bb cc cd dd"), [96_000, 12_000, 24_000, 48_000], [20, 10, 20, 10]))
    layers = stimix.load("koopman-structured").partnership_rates()
    np.testing.assert_allclose(found[:2, :2], layers["low_risk_in_a1"])
    np.testing.assert_allclose(found[2:, 2:], layers["low_risk_in_a2"])


def band(n, k):
    return np.abs(np.subtract.outer(range(n), range(n))) <= k


@pytest.mark.parametrize(
    ("links", "groups", "count", "paper"),
    [
        (np.ones((4, 4)), 4, 10, 10),
        (graph(STAR)["links"], 4, 4, 4),
        (graph("aa ab bb cc cd dd")["links"], 4, 6, 3),
        (graph("ac ad bc bd")["links"], 4, 4, 1),
        (band(6, 1), 6, 6, 6),
        (band(9, 5), 9, 33, 33),
    ],
)
def test_free_constants(links, groups, count, paper):
    free = describe_mixing(mixed({"kind": "graph", "links": links}, [100] * groups)).free_constants
    assert (free.count, len(free.example), free.paper_count) == (count, count, paper)


@st.composite
def feasible_graphs(draw):
    """A graph, and sizes that are the row sums of a matrix that is positive on it."""
    n = draw(st.integers(1, 7))
    m, group = np.zeros((n, n)), st.integers(0, n - 1)
    for i, j in draw(st.lists(st.tuples(group, group), min_size=1, max_size=3 * n)):
        m[i, j] = m[j, i] = draw(st.integers(1, 1000) | st.integers(1, 10**6))
    return m > 0, m.sum(axis=1), np.array([draw(st.sampled_from([1, 1, 1.01, 0.5, 0, 10])) for _ in m])


@settings(max_examples=120)
@given(feasible_graphs())
def test_the_offered_phi_solves_blythes_equations(problem):
    x, a, drift = problem
    plain = mixed({"kind": "graph", "links": x}, a, (a > 0) * 1)
    example = describe_mixing(plain).free_constants.example
    if example is None:
        with pytest.raises(ScenarioError, match="only if every R is 0"):
            plain.with_overrides({f"{KEY}.phi": []})
        return
    model = plain.with_overrides({f"{KEY}.phi": example})
    m = rates(model)
    assert_is_mixing(m, a, x)
    np.testing.assert_allclose(m.sum(axis=1), a, rtol=1e-8)
    for i, j, phi in example:
        i, j = ord(i) - ord("a"), ord(j) - ord("a")
        assert m[i, j] >= a[i] * a[j] * phi / (x[i] @ a) * (1 - 1e-12)
    m, status = mixer(model).evaluator()(a * drift)
    assert_is_mixing(m, a * drift, x)
    np.testing.assert_allclose(m.sum(axis=1), mixer(plain).rates(a * drift).sum(axis=1), rtol=1e-8)
    if status == FALLBACK:
        np.testing.assert_allclose(m, mixer(plain).rates(a * drift))


def test_a_banded_graph_against_the_equations_solved_directly():
    x, a, solved = band(6, 1), np.array([300.0, 400, 500, 450, 550, 350]), [0, 2, 3, 4, 5]
    links = {(0, 1): 0.3, (1, 1): 1, (2, 1): 0.5, (2, 3): 0.6, (3, 4): 0.2, (5, 4): 0.4}
    psi = np.zeros((6, 6))
    for (i, j), phi in links.items():
        psi[i, j] = psi[j, i] = phi / (x[i] @ a)
    # Unknown in x (a − a ψ a) = U: the other self-links' ψ, and U.
    solution = np.linalg.solve(np.column_stack([(x * a**2)[:, solved], np.ones(6)]), x @ (a * (1 - psi @ a)))
    psi[solved, solved], common = solution[:5], solution[5]
    u = a * (1 - psi @ a)
    given = [["abcdef"[i], "abcdef"[j], phi] for (i, j), phi in links.items()]
    found = rates(mixed({"kind": "graph", "links": x, "phi": given}, a))
    np.testing.assert_allclose(found, x * (np.outer(u, u) / common + np.outer(a, a) * psi), rtol=1e-12)


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (constants(aa=0.5), "has 1 constant, but 4 are free"),
        (constants(aa=0.5, ab=0.1, ac=0.1, ad=0.1, bb=0.1), "has 5 constants, but 4 are free"),
        (constants(aa=0.5, ab=0.1, bb=0.1, ac=0.1), "links left out here cannot balance"),
        (constants(aa=0.5, ab=4, ac=0.1, ad=0.1), "no solution at the starting sizes: a and b would need"),
    ],
)
def test_a_phi_that_will_not_do_comes_with_one_that_will(phi, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        mixed(graph(STAR, phi=phi), SIZE, ACTIVITY)
    found = rates(mixed(graph(STAR, phi=offered(caught)), SIZE, ACTIVITY))
    np.testing.assert_allclose(found.sum(axis=1), SIZE * ACTIVITY)


@pytest.mark.parametrize("phi", [[], constants(aa=0.5, ae=0.1, de=0.1, bd=0.1, cd=0.1)])
def test_self_links_do_not_guarantee_a_solution(phi):
    links, size = "ae de bd cd aa bb cc dd ee", [100, 200, 300, 400, 500]
    with pytest.raises(ScenarioError, match=r"only if every R is 0.*still solvable by scaling"):
        mixed(graph(links, phi=phi), size)
    np.testing.assert_allclose(rates(mixed(graph(links), size)).sum(axis=1), size)


def test_a_valid_phi_is_offered_although_a_group_is_empty():
    with pytest.raises(ScenarioError, match="6 are free") as caught:
        mixed(graph("aa ab ac bb bc cc", phi=[]), [100, 0, 200])
    found = rates(mixed(graph("aa ab ac bb bc cc", phi=offered(caught)), [100, 0, 200]))
    np.testing.assert_allclose(found.sum(axis=1), [100, 0, 200])


def test_a_change_can_make_a_satellite_inactive():
    phi = constants(aa=0.5, ab=0.8, ac=0.4, ad=0.2)
    changes = {"changes": [{"at": 2, "set": {"partnerships.all.activity": [8, 2, 0, 0]}}]}
    table = ode.solve(mixed(graph(STAR, phi=phi), SIZE, ACTIVITY, changes)).activity
    np.testing.assert_allclose(table["realised"], table["wanted"])


@pytest.mark.parametrize(
    "mixing",
    [graph("aa ab bb", phi=constants(aa=1.6, ab=0, bb=0)), {"kind": "affinity", "phi": [[1.6, 0], [0, 0]]}],
)
def test_when_phi_is_lost_the_ode_stops_and_the_agents_go_on(mixing):
    """R_a = 1 − 1.6 / (1 + e^(−t/4)) reaches 0 at t = 4 ln(1/0.6) = 2.0433."""
    model = mixed(mixing, [4000, 4000], 8, {"demography.exit_rate": [0, 0.25]})
    with pytest.raises(ScenarioError, match=r"stops existing at time 2\.0433.*\ba\b"):
        ode.solve(model)
    with pytest.warns(StimixWarning, match="phi"):
        without = abm.run(model, replicates=20, seed=1, workers=1).mixing_time["without_phi"]
    assert abs(without.mean() - (5 - 2.0433)) < 4 * without.sem()
