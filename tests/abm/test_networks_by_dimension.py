"""Networks of real models: strata, strains, notified partners and the forward-reachable set."""

import numpy as np
import pytest
from scipy import stats

import abm
import stimix
from abm.live.pictures import network_picture, prevalence_picture
from abm.live.show import Setup, Show
from abm.live.sliders import Sliders
from stimix.scenario import varied
from tests.browser import needs_browser, visit
from tests.lasting import one_group
from tests.support import sis

TWO_STRAINS = {
    "disease": {
        "states": ["S", "A", "B"],
        "initial": {"A": 20, "B": 20},
        "infections": {
            "a": {"susceptible": {"S": 1}, "infectious": {"A": 1}, "on_infection": "A", "imported": 0.01},
            "b": {"susceptible": {"S": 1}, "infectious": {"B": 1}, "on_infection": "B"},
        },
        "transitions": {
            "cure": {
                "from": ["A", "B"],
                "to": "S",
                "rate": 1,
                "notify": {"chance": 0.5, "to": {"A": "S"}, "look_back": 0.1},
            }
        },
    },
    "time.end": 2,
}


@pytest.fixture(scope="module")
def strains():
    return abm.network(sis(TWO_STRAINS), seed=1)


def test_many_groups_are_pooled_and_still_meet_their_targets():
    net = abm.network(stimix.load("hiv-national", {"time.end": 1981}), seed=1)
    assert net.who_infects_whom.index.tolist() == [
        f"{s}/{r}" for s in "fm" for r in ("low", "medium", "high")
    ]
    assert net.people["group"].cat.categories.size == 180
    pairs = net.mixing.query("group < partner_group and target > 0")
    assert len(pairs) == 2 * 9
    assert (
        stats.chi2.sf((((pairs["realised"] - pairs["target"]) / pairs["standard_error"]) ** 2).sum(), 18)
        > 1e-3
    )
    assert net.who_infects_whom.to_numpy().sum() == len(net.transmissions)


def test_the_tree_keeps_strains_apart_and_imported_infections_start_chains(strains):
    tree, sent = strains.infections, strains.transmissions
    caused = tree.dropna(subset="parent")
    assert set(caused["strain"]) == {"a", "b"}
    assert (tree["strain"][caused["parent"]].to_numpy() == caused["strain"].to_numpy()).all()
    imported = sent[sent["source"] == -1]
    assert set(imported["infection"]) == {"a"}
    assert tree["parent"].isna().sum() == 80 + len(imported)
    assert strains.who_infects_whom.to_numpy().sum() == len(caused)


def test_notified_partners_are_listed(strains):
    table = strains.notifications
    assert (table["infected"] == (table["before"] != "S")).all()
    assert set(zip(table["before"], table["after"], strict=True)) == {("S", "S"), ("A", "S"), ("B", "B")}


@needs_browser
def test_the_page_opens_seated_and_shows_strains_and_notifications(strains, tmp_path):
    (path := tmp_path / "network.html").write_text(strains.to_html(), encoding="utf-8")
    length = "moment.lines.reduce((sum, { from, to }) => sum + Math.hypot(from.x - to.x, from.y - to.y), 0)"
    frames = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
    with visit(path.as_uri()) as page:
        page.evaluate(frames)
        seated = page.evaluate(length)
        assert all(
            words in page.inner_text("#legend") for words in ("passed on a", "passed on b", "notified")
        )
        page.uncheck("#untangle")
        page.evaluate(frames)
        assert seated < 0.9 * page.evaluate(length)
        page.locator("#time").fill("1000")
        page.evaluate(frames)
        table = strains.notifications
        assert f"notified so far: {len(table):,}, of whom {table['infected'].mean():.0%}" in page.inner_text(
            "#summary"
        )
        assert page.evaluate("moment.notices.length") == (table["time"] > 2 - strains.trail).sum()


def test_the_reachable_set_starts_as_a_component_and_grows_as_a_yule_process():
    """A random graph of mean degree 1/2 has components of mean size 2. At activity 1, e^t are reached."""
    overlapping = one_group(
        {"partnerships.all.concurrent": True, "partnerships.all.activity": 1, "time.end": 1}, size=20_000
    )
    brief = sis({"partnerships.all.activity": 1, "time.end": 1}, size=(10_000, 10_000))
    for model, row, expected, sd in ((overlapping, 0, 2, 2), (brief, -1, np.e, np.sqrt(np.e**2 - np.e))):
        reach = abm.network(model, seed=1).forward_reach.iloc[row]
        assert reach["people"] == pytest.approx(expected, abs=4 * sd / 16)
        assert 0.5 < reach["standard_error"] / (sd / 16) < 2


@pytest.mark.slow
@pytest.mark.parametrize("concurrent", [False, True])
def test_the_standard_error_of_current_partners_is_that_of_its_gap(concurrent):
    settings = {"partnerships.all.concurrent": concurrent, "demography": {"exit_rate": 1, "entry_rate": 1}}
    model, scores = one_group(settings | {"time.end": 1}, size=300), []
    for seed in range(60):
        row = abm.network(model, seed=seed).diagnostics.set_index("measure").loc["current partners"]
        scores.append((row["realised"] - row["target"]) / row["standard_error"])
    assert 1e-3 < stats.chi2.sf(np.sum(np.square(scores)), 60) < 1 - 1e-3


def test_the_live_page_takes_dimensions_formulas_and_strains():
    model = varied(
        stimix.load("gonorrhoea-resistance", {"time.end": 20, "time.report_every": 10}),
        {"groups.scale_to": 500},
    )
    moved = Sliders(model).applied({"transmission": 2, "assortativity": 0.5}).rules.periods[0]
    assert moved.values.start[moved.layers[0].transmission_slot].max() == pytest.approx(2 * 0.4566313)
    assert moved.layers[0].framework.within == {"risk": (0.5,) * 3}
    show = Show(Setup(Sliders(model), 1, lambda each: np.ones((3, 3, 9)), "ODE", "risk"))
    show.step()
    assert "passed on resists_a" in [text.get_text() for text in network_picture(show).legends[0].texts]
    assert len(prevalence_picture(show).axes[0].lines) == 8
