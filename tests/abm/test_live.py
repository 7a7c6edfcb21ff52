"""`stimix live`: its sliders, and its page in a browser."""

import socket
from importlib import metadata

import numpy as np
import pytest

import ode
import stimix
from abm.live.pictures import network_picture, prevalence_picture
from abm.live.show import Setup, Show
from abm.live.sliders import Sliders
from tests.browser import needs_browser, visit
from tests.processes import STIMIX, started
from tests.support import call, sis


def show_of(model, **values):
    return Show(
        Setup(Sliders(model.as_cells()), 1, lambda each: ode.solve(each).count_array, "ODE"), **values
    )


def test_sliders_scale_transmission_and_people_and_outlast_changes():
    model = sis({"changes": [{"at": 2, "set": {"partnerships.all.transmission": 0.1}}]})
    moved = Sliders(model).applied({"transmission": 2, "assortativity": 1, "population": 200})
    assert ode.r0(moved) == pytest.approx(2 * 8 * 0.25)
    assert (
        moved.rules.periods[0].values.start[moved.rules.period_at(3).layers[0].transmission_slot] == 0.2
    ).all()
    assert moved.partnership_rates()["all"].to_numpy() == pytest.approx(np.diag([8 * 60, 8 * 140]))


def test_assortativity_keeps_activities_and_missing_links():
    model = stimix.load("core-satellites")
    before, after = (
        m.partnership_rates()["all"].to_numpy()
        for m in (model, Sliders(model).applied({"assortativity": 0.5}))
    )
    assert after.sum(axis=1) == pytest.approx(before.sum(axis=1))
    assert (after - np.diag(np.diag(after))) == pytest.approx((before - np.diag(np.diag(before))) / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*less than one person:stimix.StimixWarning")
@pytest.mark.filterwarnings("ignore:.*the first cases scale to:stimix.StimixWarning")
@pytest.mark.parametrize("name", stimix.built_in_scenarios())
def test_every_built_in_scenario_steps_with_its_sliders_moved(name):
    model = stimix.load(name)
    model = model.with_overrides({"changes": [], "time.end": float(model.times[:3][-1])}).scaled(100)
    show = show_of(model, transmission=0.5, assortativity=0.4, population=200)
    show.step()
    assert (show.problem, show.counts[0].sum(), show.scene.time) == ("", 200, model.times[1])


@pytest.mark.slow
@pytest.mark.parametrize("assortativity", [0, 1])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mpox-network", {"time.end": 20}),
        ("one-sided", {"time.end": 2, "partnerships.all.mixing.within": {"risk": 0}}),
        ("tiny-partners", {}),
    ],
)
def test_people_keep_their_seats_as_their_partners_change(name, settings, assortativity):
    show = show_of(stimix.load(name, settings).scaled(1000), transmission=0.5, assortativity=assortativity)
    network_picture(show)
    seats, groups = dict(show.seats.held), {each.number: each.group for each in show.people.agents}
    show.step()
    network_picture(show)
    prevalence_picture(show)
    assert show.problem == ""
    assert groups != {each.number: each.group for each in show.people.agents}
    assert show.seats.held == seats


def test_assortativity_is_by_plain_dimensions_and_keeps_the_solved_activity():
    """Main partners: those with none form 0.22 / 0.471 / 407 a day, if they have no casual one."""
    moved = Sliders(stimix.load("mpox-network")).applied({"assortativity": 1})
    rates = moved.partnership_rates()["main"].loc["1/0/0"]
    assert rates.sum() == pytest.approx(10_000 * 0.19 * 0.22 / 407)
    assert rates.index[rates > 0].tolist() == ["1/0/0", "1/0/1", "1/0/2"]


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    version = metadata.version

    def without_solara(name):
        if name == "solara":
            raise metadata.PackageNotFoundError(name)
        return version(name)

    monkeypatch.setattr(metadata, "version", without_solara)
    assert 'pip install ".[live]"' in " ".join(call("live", "tiny", status=2).stderr.split())


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "give another" in " ".join(
            call("live", "tiny", "--port", taken.getsockname()[1], status=2).stderr.split()
        )


@pytest.mark.slow
@needs_browser
def test_the_page_steps_and_follows_its_sliders(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(stimix.to_toml(sis({"title": "<b>x</b>"}, names=["<b>x</b>", "$y$"], size=(60, 140))))
    with started(*STIMIX, "live", path, "--port", 0, "--seed", 1, "--no-browser") as server:
        address = server.stdout.readline().strip()
        assert address.startswith("http://127.0.0.1:")
        with visit(address) as page:

            def pictures():
                return [page.get_attribute(f"img.{name}", "src") for name in ("network", "prevalence")]

            def wait_for_new(old):
                for name, source in zip(("network", "prevalence"), old, strict=True):
                    page.wait_for_function(
                        "([name, old]) => (document.querySelector(name)?.src ?? old) !== old",
                        arg=[f"img.{name}", source],
                    )

            page.get_by_text("year 0: 200 people").wait_for()
            assert page.get_by_text("<b>x</b>").count()
            assert page.locator("b").count() == 0
            first = pictures()
            page.get_by_role("button", name="Step").click()
            page.get_by_text("year 1: 200 people").wait_for()
            wait_for_new(first)

            for label in ("Transmission ×", "Assortativity", "Population"):
                page.locator(".v-input", has_text=label).locator(".v-slider").click()
            page.get_by_role("button", name="Reset").click()
            page.get_by_text("year 0:").wait_for()
            wait_for_new(first)
            values = page.inner_text(".values")
            assert not any(old in values for old in ("× 1,", "assortativity 0,", "population 200,")), values
