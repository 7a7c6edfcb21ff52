"""network.html, driven in a browser."""

import math
import re

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree

import abm
import stimix
from tests.browser import needs_browser, visit
from tests.support import sis

pytestmark = needs_browser
NAMES = ["<b>x</b>", "</script>"]


def opened(net, folder):
    path = folder / "network.html"
    path.write_text(net.to_html(), encoding="utf-8")
    return visit(path.as_uri())


def drawn(page, canvas="network"):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate(f"document.getElementById('{canvas}').toDataURL()")


def slide(page, share):
    page.locator("#time").fill(f"{1000 * share:g}")
    return drawn(page)


@pytest.fixture(scope="module")
def net():
    return abm.network(sis({"title": "<i>t</i>"}, names=NAMES, size=(600, 1400)), seed=1)


def test_the_slider_moves_the_picture_and_the_curve_in_step(net, tmp_path):
    with opened(net, tmp_path) as page:
        early, curve = slide(page, 0.2), drawn(page, "curve")
        assert slide(page, 0.8) != early
        assert drawn(page, "curve") != curve
        assert float(page.inner_text("#clock").removeprefix("year ")) == 4
        infected = sum(state == "I" for _, state in net.snapshot(4).nodes(data="state"))
        assert f"{infected / 2000:.1%} of 2,000 people" in page.inner_text("#summary")
        assert page.inner_text("#shown") == "Everyone is shown."
        assert slide(page, 0.2) == early  # so the layout is stable


@pytest.mark.slow
def test_play_and_zoom(net, tmp_path):
    with opened(net, tmp_path) as page:
        first = slide(page, 0)
        page.click("#play")
        page.wait_for_function("document.getElementById('time').value > 10")
        page.click("#play")
        paused = drawn(page)
        assert drawn(page) == paused != first
        page.click("#zoom-in")
        assert drawn(page) != paused
        page.click("#fit")
        assert drawn(page) == paused


def test_hovering_gives_a_persons_details_and_names_show_as_typed(net, tmp_path):
    with opened(net, tmp_path) as page:
        slide(page, 0.8)
        x, y = page.evaluate("[view.x + view.scale * groups[0].x, view.y + view.scale * groups[0].y]")
        page.hover("#network", position={"x": x, "y": y})
        drawn(page)
        number, group, state = re.match(r"Person (\d+)\n(.*), (\w)", page.inner_text("#details")).groups()
        assert net.snapshot(4).nodes[int(number)] == {"group": "<b>x</b>", "state": state}
        assert group == "<b>x</b>"
        assert all(name in page.inner_text("#legend") for name in NAMES)
        assert page.inner_text("h1") == "<i>t</i>"
        assert page.locator("b").count() == 0


@pytest.mark.slow
def test_a_large_population_shows_a_stated_sample(tmp_path):
    with opened(abm.network(stimix.load("closed-sis"), seed=1, start=10, end=10.2), tmp_path) as page:
        drawn(page)
        stated = float(re.search(r"([\d.]+)%", page.inner_text("#shown"))[1]) / 100
        seated = page.evaluate("moment.people.filter((person) => person.seat >= 0).length")
        assert seated == pytest.approx(100_000 * stated, rel=0.05)
        assert seated <= 3000
        assert "of 100,000 people" in page.inner_text("#summary")


@pytest.fixture(scope="module")
def counted():
    return abm.network(stimix.load("mpox-network").scaled(1000), seed=1, end=100)


def places(page):
    return dict(page.evaluate("moment.people.map((person) => [person.number, [person.x, person.y]])"))


def test_components_stand_apart_and_those_that_do_not_change_stay(counted, tmp_path):
    with opened(counted, tmp_path) as page:
        discs = slide(page, 0.5)
        page.check("#by-component")
        assert drawn(page) != discs
        before, graph = places(page), counted.snapshot(50)
        slide(page, 0.505)
        after = places(page)
        page.check("#by-group")
        assert slide(page, 0.5) == discs
    components = list(nx.connected_components(graph))
    label = {person: number for number, each in enumerate(components) for person in each}
    assert before.keys() == label.keys()
    people = [person for person in before if graph.degree[person]]
    close = KDTree([before[person] for person in people]).query_pairs(1.5)
    assert all(label[people[one]] == label[people[other]] for one, other in close)
    assert np.median([math.dist(before[one], before[other]) for one, other in graph.edges()]) < 1.5
    same = [each for each in nx.connected_components(counted.snapshot(50.5)) if each in components]
    stayed = [all(before[person] == after[person] for person in each) for each in same if len(each) > 1]
    assert np.mean(stayed) > 0.8


@pytest.mark.slow
def test_by_component_a_person_is_followed_with_their_counts_through_zoom_and_play(counted, tmp_path):
    graph = counted.snapshot(50)
    number = next(person for person, group in graph.nodes(data="group") if group.endswith("/1/2"))
    with opened(counted, tmp_path) as page:
        page.check("#by-component")
        whole = slide(page, 0.5)
        page.click("#zoom-in")
        assert drawn(page) != whole
        page.click("#fit")
        assert drawn(page) == whole
        x, y = page.evaluate(
            "([x, y]) => [view.x + view.scale * x, view.y + view.scale * y]", places(page)[number]
        )
        page.click("#network", position={"x": x, "y": y})
        drawn(page)
        assert re.match(rf"Person {number}\n.*\nCounts: main = 1, casual = 2\n", page.inner_text("#details"))
        page.click("#zoom-in")
        scale = page.evaluate("view.scale")
        page.click("#play")
        page.wait_for_function("document.getElementById('time').value > 520")
        page.click("#play")
        slide(page, 1)
        _, main, casual = counted.snapshot(100).nodes[number]["group"].split("/")
        assert page.inner_text("#details").startswith(f"Person {number}\n")
        assert f"main = {main}, casual = {casual}" in page.inner_text("#details")
        assert page.evaluate("view.scale") == scale


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        sis({"partnerships": None}),
        sis({"demography.exit_rate": 9}),
        stimix.load("tiny"),
        sis(size=(3000, 7000)),
    ],
    ids=["no partnerships", "everyone leaves", "tiny", "a sample"],
)
def test_awkward_scenarios_have_a_view_by_component(model, tmp_path):
    with opened(abm.network(model, seed=1, end=1), tmp_path) as page:
        page.check("#by-component")
        for share in (0, 0.5, 1):
            slide(page, share)
            points = [tuple(each) for each in places(page).values()]
            assert np.isfinite([*np.ravel(points), page.evaluate("view.scale + view.x + view.y")]).all()
            assert len(set(points)) == len(points)
        assert page.locator("#cut").is_visible() == (model.population > 3000)
