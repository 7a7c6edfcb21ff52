"""Mesa's SolaraViz page. Solara imports this module and shows `Page`."""

import io
import threading
from collections.abc import Callable
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from abm.live import pictures
from abm.live.show import Setup, Show

served: dict[str, Setup] = {}
"""`serve` leaves the set-up here, since Solara gives a page no arguments."""

_drawing = threading.Lock()  # Matplotlib is not safe in threads, and each visitor has their own


def _image(draw: Callable[[Show], Figure], show: Show, name: str) -> None:
    def png() -> bytes:
        image = io.BytesIO()
        with _drawing:
            draw(show).savefig(image, format="png")
        return image.getvalue()

    solara.Image(solara.use_memo(png, [show, len(show.counts)]), width="100%", classes=[name])


@solara.component
def _Network(show: Show) -> None:
    update_counter.get()
    scene = show.scene
    time = scene.scenario.time
    with solara.Column(gap="4px"):
        solara.Text(
            f"{time.calendar.named(scene.time, time.unit)}: {len(scene.people):,} people", classes=["clock"]
        )
        _image(pictures.network_picture, show, "network")


@solara.component
def _Prevalence(show: Show) -> None:
    update_counter.get()
    ranges = show.setup.sliders.ranges
    values = [f"{ranges[name]['label'].lower()} {value:g}" for name, value in show.values.items()]
    with solara.Column(gap="4px"):
        solara.Text(", ".join([*values, f"seed {show.setup.seed}"]), classes=["values"])
        if show.problem:
            solara.Text(show.problem, style={"color": "#D5400B", "font-weight": "bold"})
        _image(pictures.prevalence_picture, show, "prevalence")
        solara.Text("Move the sliders, then press Reset to start a run with their values.")
        if "assortativity" not in ranges:
            solara.Text("This scenario's groups and mixing leave no room for an assortativity slider.")


@solara.component
def Page() -> Any:
    """Each visitor gets a run of their own."""
    setup = served["setup"]
    show = solara.use_memo(lambda: Show(setup), [])
    title = setup.sliders.scenario.title or "stimix"
    solara.Title(title)
    SolaraViz(
        show,
        components=[(_Network, 0), (_Prevalence, 0)],
        model_params={"setup": setup, **setup.sliders.ranges},
        name=title,
    )
