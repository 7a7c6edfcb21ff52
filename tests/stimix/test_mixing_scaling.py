"""Scaling, on graphs that can meet their wishes, on those that only just can, and on those that cannot."""

import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ode
import stimix
from stimix import ScenarioError, StimixWarning
from stimix.mixing.base import COMPROMISE, MET, Mixer
from stimix.mixing.scaling import scale, scaling_space
from stimix.results.mixing import describe_mixing
from tests.mixing_support import KEY, assert_is_mixing, graph, mixed, mixer, rates

SIZES = st.integers(0, 3) | st.integers(1, 10**7) | st.just(10**7)


def scaler(q, activity=1):
    return Mixer("test", scale, np.ones(len(q)) * activity, np.ravel(q).astype(float), scaling_space(len(q)))


@st.composite
def problems(draw):
    """Q, whole activities, and several sets of sizes that each differ from the last in one group."""
    n = draw(st.integers(1, 9))
    q, group = np.zeros((n, n)), st.integers(0, n - 1)
    for i, j in draw(st.lists(st.tuples(group, group), max_size=2 * n)):
        q[i, j] = q[j, i] = draw(st.sampled_from([1, 1, 0.2, 1e-6]))
    activity = np.array([draw(st.sampled_from([1, 1, 1, 0, 2, 50])) for _ in range(n)])
    history = [np.array([draw(SIZES) for _ in range(n)])]
    for _ in range(4):
        sizes, i = history[-1].copy(), draw(group)
        sizes[i] = draw(SIZES | st.sampled_from([sizes[i] + 1, max(sizes[i] - 1, 0)]))
        history.append(sizes)
    return q, activity, history


def shortfall_by_networkx(q, wanted):
    network = nx.DiGraph((("from", i), ("to", j)) for i, j in np.argwhere(q).tolist())
    for i, wish in enumerate(wanted.tolist()):
        network.add_edge("source", ("from", i), capacity=wish)
        network.add_edge(("to", i), "sink", capacity=wish)
    return wanted.sum() - nx.maximum_flow_value(network, "source", "sink")


@settings(max_examples=250)
@given(problems())
def test_wishes_are_met_exactly_when_a_flow_exists(problem):
    q, activity, history = problem
    evaluate = scaler(q, activity).evaluator()
    for sizes in history:
        (m, status), wanted = evaluate(sizes), activity * sizes
        realised, missing = m.sum(axis=1), shortfall_by_networkx(q, wanted)
        assert_is_mixing(m, wanted, q > 0)
        assert status == (COMPROMISE if missing else MET)
        if not missing:
            np.testing.assert_allclose(realised, wanted, rtol=1e-13)
        # The iteration's limit: a link in use neither grows nor fades, and no other would grow.
        have, want = np.outer(realised, realised), np.outer(wanted, wanted)
        np.testing.assert_allclose(have[m > 0], want[m > 0], rtol=1e-12)
        assert (have >= want * (1 - 1e-12))[q > 0].all()
        # The groups left short are those of the minimum cut.
        short = realised < wanted * (1 - 1e-11)
        assert wanted[short].sum() - wanted[q[short].any(axis=0)].sum() == missing
        # Where the last call left off makes no difference.
        afresh = scaler(q, activity).rates(sizes)
        assert (np.abs(m - afresh) <= 1e-12 * np.maximum.outer(realised, realised)).all()


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_limit_of_the_plain_iteration(seed):
    rng = np.random.default_rng(seed)
    q = np.triu(rng.random((8, 8)) * (rng.random((8, 8)) < 0.3), seed % 2) + np.eye(8, k=1)
    q, wanted = q + q.T, rng.uniform(1, 10, 8)
    m = q * np.outer(wanted, wanted)
    for _ in range(100_000):
        factor, last = np.sqrt(wanted / m.sum(axis=1)), m
        m = m * np.outer(factor, factor)
        if np.abs(m - last).max() < 1e-12:
            break
    np.testing.assert_allclose(scaler(q).rates(wanted), m, atol=1e-7)


def test_on_the_border_the_middle_link_is_exactly_zero():
    model = mixed(graph("ab bc cd"), [100, 100, 200, 200])
    found = rates(model)
    assert found[1, 2] == 0
    np.testing.assert_allclose([found[0, 1], found[2, 3]], [100, 200], rtol=1e-14)


def test_crossing_the_border_back_and_forth():
    evaluate = mixer(mixed(graph("ab bc cd"), [100, 100, 200, 200])).evaluator()
    for gap in (1, 1e-3, 1e-9, 0, -1e-9, -1, 1e-6, -30, 30, 0):
        m, _ = evaluate([100, 100 + gap, 200 + gap, 200])
        expected = (
            [100, gap, 200] if gap >= 0 else [(100 * (100 + gap)) ** 0.5, 0, (200 * (200 + gap)) ** 0.5]
        )
        np.testing.assert_allclose(m.diagonal(1), expected, rtol=0, atol=1e-11)


def test_a_diagonal_acceptance_does_not_cycle():
    found = rates(mixed({"kind": "selective", "acceptance": [[0.3, 0], [0, 1]]}, [100, 7], [2, 3]))
    np.testing.assert_allclose(found, [[200, 0], [0, 21]])


def test_a_group_that_has_all_but_died_out_keeps_its_activity():
    evaluate = mixer(stimix.load("costly-search")).evaluator()
    for tiny in 10.0 ** np.arange(0, -60, -5):
        sizes = np.array([1e7, 1e6, tiny, 1e3, 1, tiny])
        np.testing.assert_allclose(evaluate(sizes)[0].sum(axis=1) / sizes, [0.5, 1, 2, 4, 8, 16], rtol=1e-13)


def test_a_long_chain_whose_factors_would_overflow():
    links = np.tile([1, 1e-5], 100)[:-1]
    expected = np.diag(links, 1) + np.diag(links, -1)  # on a path, the row sums allow no other M
    np.testing.assert_allclose(scaler(expected > 0).rates(expected.sum(axis=1)), expected, rtol=1e-7)


def test_unmet_wishes_name_the_groups_and_the_way_out():
    with pytest.raises(ScenarioError) as caught:
        mixed(graph("ac bc cd dd"), [500, 400, 400, 5000])
    assert "a and b want 900 partnerships a year; their only neighbour offers 400 (c)" in str(caught.value)
    assert "accept_compromise = true" in str(caught.value)
    found = rates(mixed(graph("ac bc cd dd", accept_compromise=True), [500, 400, 400, 5000]))
    np.testing.assert_allclose(found[2], np.array([500, 400, 0, 0]) * (400 / 900) ** 0.5)


def test_a_group_without_links_is_reported():
    with pytest.raises(ScenarioError, match="b wants 20 partnerships a year; none of its neighbours"):
        mixed(graph("aa"), [10, 20])


def test_the_compromise_on_a_bipartite_graph_is_two_sex_mixing():
    size, activity = [100, 300, 200, 900], [8, 2, 5, 1]
    np.testing.assert_allclose(
        rates(mixed(graph("ac ad bc bd", accept_compromise=True), size, activity)),
        rates(mixed({"kind": "two-sex"}, size, activity, {"groups.sex": list("ffmm")})),
        rtol=1e-13,
    )


def test_sizes_that_drift_apart_are_reported_as_realised_activity():
    table = ode.solve(mixed(graph("ab"), [500, 500], 8, {"demography.exit_rate": [0.2, 0]})).activity
    sign = np.where(table["group"] == "a", 1, -1)
    np.testing.assert_allclose(table["realised"], 8 * np.exp(sign * 0.1 * table["time"]), rtol=1e-8)
    assert set(table["wanted"]) == {8}


@pytest.mark.parametrize(
    "q", [[[1, 0.2, 0], [0.2, 0.5, 0.1], [0, 0.1, 1]], [[0, 0.5, 0.2], [0.5, 0, 0], [0.2, 0, 0]]]
)
def test_the_social_encounters_give_back_the_partnerships(q):
    size = np.array([300, 100, 50])
    summary = describe_mixing(mixed({"kind": "selective", "acceptance": q}, size, [1, 2, 2]))
    meetings = summary.encounters.to_numpy() * size
    np.testing.assert_allclose(q * np.outer(meetings, meetings) / meetings.sum(), summary.rates)


def test_two_sides_share_the_encounters_evenly_and_the_border_has_none():
    # Half of all encounters are with the other side, and a fifth of those are accepted.
    pair = describe_mixing(mixed({"kind": "selective", "acceptance": [[0, 0.2], [0.2, 0]]}, [10, 40], [4, 1]))
    np.testing.assert_allclose(pair.encounters, [40, 10])
    border = describe_mixing(mixed({"kind": "selective", "acceptance": [[0, 1], [1, 1]]}, [10, 10]))
    assert border.encounters is None
    assert "No finite rates" in border.notes[0]


@pytest.mark.parametrize(
    "name", ["koopman-random", "koopman-structured", "koopman-selective", "structured-selective"]
)
def test_koopmans_people_have_twenty_encounters_a_month(name):
    layers = stimix.load(name).partnership_rates()
    per_person = {act: sum(m.sum(axis=1) for n, m in layers.items() if act in n) for act in ("low", "high")}
    np.testing.assert_allclose(per_person["low"] / [120_000, 60_000], [20, 10])
    np.testing.assert_allclose(per_person["high"] / [120_000, 60_000], [0, 10])
    within = sum(m.loc["exposed", "exposed"] for n, m in layers.items() if "low" in n) / 600_000
    assert within == pytest.approx(0.2) if name == "koopman-random" else within > 0.4


SURVEY = np.array([[2, 3], [0.5, 1]])


def test_a_survey_is_averaged_and_its_gap_reported():
    model = mixed({"kind": "observed", "matrix": SURVEY}, [100, 400], None)
    np.testing.assert_allclose(rates(model), [[200, 250], [250, 400]])
    summary = describe_mixing(model)
    assert summary.reciprocity_gap == pytest.approx((300 - 200) / (300 + 200))
    assert "a report 300 partnerships with b, who report 200" in summary.notes[0]
    np.testing.assert_allclose(summary.activity["wanted"], [4.5, 1.625])


def test_a_survey_with_other_activities_keeps_its_odds_ratio():
    (aa, ab), (_, bb) = rates(mixed({"kind": "observed", "matrix": SURVEY}, [100, 400], [1, 7]))
    assert (aa + ab, ab + bb, aa * bb / ab**2) == pytest.approx((100, 2800, 200 * 400 / 250**2))


def test_a_survey_on_its_side_warns_once():
    sideways = {"kind": "observed", "matrix": SURVEY.T}
    changes = {"changes": [{"at": 2, "set": {"partnerships.all.transmission": 0.1}}]}
    with warnings.catch_warnings(record=True, action="always", category=StimixWarning) as caught:
        model = mixed(sideways, [100, 400], None, changes)
        ode.solve(model.scaled(5000).with_overrides({"partnerships.all.activity": 3}))
    assert ["transpose = true" in str(warning.message) for warning in caught] == [True]
    turned = model.with_overrides({f"{KEY}.transpose": True})
    np.testing.assert_allclose(rates(turned), [[200, 250], [250, 400]])
    assert mixed(sideways | {"transpose": False}, [100, 400], None, changes) == model
