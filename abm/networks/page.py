"""network.html: the data that its script plays, and the page around them."""

from functools import cache
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from abm.networks import layout
from abm.networks import scene as style
from abm.networks.timeline import Timeline, span_text
from stimix.basics.dimensions import GROUP
from stimix.results import measures

MOST_PEOPLE_ON_PAGE = 3000  # alive at once; of more, a sample of half as many is shown
MOST_LINES_ON_PAGE = 2500  # at once
MOST_PARTNERSHIPS = 300_000
MOST_SPELLS = 300_000
TICKS = 10**7  # the page counts time in whole ticks of the window


def page(timeline: Timeline) -> str:
    """The whole page."""
    scenario, history, share = timeline.scenario, timeline.history, _sample_share(timeline)
    links, margins, notices = timeline.links, timeline.margins, pd.DataFrame(history.notifications)
    links = links[style.sampled(links["person"], share) | style.sampled(links["partner"], share)]
    spells, seats = _seated_spells(timeline, links, share)
    discs = layout.discs(seats.capacity, margins.sexes)
    times, counts = timeline.course
    calendar = scenario.time.calendar
    curves = margins.shown if len(margins) > 1 else []

    def ticks(times: Any) -> Any:
        """What lies outside the window goes just outside."""
        scaled = (np.asarray(times) - timeline.start) / (timeline.end - timeline.start) * TICKS
        return scaled.clip(-1, TICKS + 1).round().astype(int).tolist()

    def columns(table: pd.DataFrame, plain: list[str], timed: list[str]) -> dict[str, Any]:
        return {name: table[name].tolist() for name in plain} | {name: ticks(table[name]) for name in timed}

    groups = zip(margins.names, style.group_colours(margins), strict=True)
    states = zip(scenario.disease.states, style.state_colours(scenario), strict=True)
    layers = zip(style.layer_labels(scenario), style.layer_colours(scenario), strict=True)
    data = {
        "start": timeline.start,
        "end": timeline.end,
        "ticks": TICKS,
        "opening": ticks(timeline.peak),
        "unit": scenario.time.unit,
        "dates": [calendar.date(time).isoformat() for time in times] if calendar.dated else None,
        "trail": timeline.trail,
        "strains": [
            {"label": label, "colour": colour} for label, colour in style.strain_colours(scenario).items()
        ],
        "notified": {
            "colour": style.NOTIFIED if style.notifies(scenario) else None,
            "all": np.searchsorted(notices["time"], times, "right").tolist(),
            "infected": np.searchsorted(notices["time"][notices["infected"]], times, "right").tolist(),
        },
        "notices": columns(
            notices[style.sampled(notices["person"], share) | style.sampled(notices["partner"], share)],
            ["person", "partner", "infected"],
            ["time"],
        ),
        "groups": [
            {
                "name": name,
                "colour": colour,
                "x": discs.centres[index].real,
                "y": -discs.centres[index].imag,
                "radius": discs.radii[index],
                "spacing": discs.spacing[index],
                "seats": int(seats.capacity[index]),
                "above": bool(discs.label_above[index]),
            }
            for index, (name, colour) in enumerate(groups)
        ],
        "states": [{"name": name, "colour": colour} for name, colour in states],
        "layers": [
            {"name": layer.name, "label": label, "colour": colour, "lasting": layer.lasts}
            for layer, (label, colour) in zip(scenario.rules.periods[0].layers, layers, strict=True)
        ],
        "counts": [
            {"name": name, "layers": list(counted)}
            for name, counted in scenario.rules.space.dimensions.counting.items()
        ],
        "spells": columns(spells, ["person", "group", "state", "seat"], ["start", "end"]),
        "links": columns(links, ["person", "partner", "layer", "strain"], ["start", "end", "passed"]),
        "people": counts.sum(axis=(1, 2)).astype(int).tolist(),
        "prevalence": measures.prevalence(scenario, counts.sum(axis=1)).round(5).tolist(),
        "curves": [
            {"group": group, "values": measures.prevalence(scenario, counts[:, group]).round(5).tolist()}
            for group in curves
        ],
    }
    trails = {
        f"{t:.6g}": span_text(t, scenario.time.unit) for t in timeline.trail * np.array([0.2, 0.5, 1, 2, 5])
    }
    return _template().render(
        data=data,
        title=scenario.title or "Partnership network",
        about=f"One run on the {history.engine} engine, seed {history.seed}, "
        f"from {calendar.span(times[0], times[-1])}",
        shown="Everyone is shown" if share == 1 else style.sample_note(share),
        sampled=share < 1,
        by="" if margins.by == (GROUP,) else style.by_words(margins),
        trails=trails if len(timeline.lasting) < len(scenario.partnerships) else {},
    )


def _sample_share(timeline: Timeline) -> float:
    """The share of people that keeps the page light and the picture clear."""
    people = timeline.course[1].sum(axis=(1, 2)).max()
    lines = max(len(timeline.links_at(time, timeline.trail)) for time in (timeline.peak, timeline.end))
    # A partnership is kept if either partner is in the sample, hence the half.
    load = max(
        people / MOST_PEOPLE_ON_PAGE,
        lines / MOST_LINES_ON_PAGE,
        len(timeline.links) / MOST_PARTNERSHIPS,
        len(timeline.spells) / MOST_SPELLS,
    )
    return 1.0 if load <= 1 else float(f"{0.5 / load:.2g}")


def _seated_spells(
    timeline: Timeline, links: pd.DataFrame, share: float
) -> tuple[pd.DataFrame, layout.Seats]:
    """The spells of the sample, each with its seat, and those of their other partners, with seat −1."""
    spells = timeline.spells
    met = (
        links.melt(["start", "end"], ["person", "partner"])
        .groupby("value")
        .agg({"start": "min", "end": "max"})
    )
    met = met.reindex(spells["person"]).set_axis(spells.index)
    own = style.sampled(spells["person"], share)
    needed = (spells["end"] >= met["start"]) & (spells["start"] <= met["end"] + 5 * timeline.trail)
    spells, own = spells[own | needed].assign(seat=-1), own[own | needed]

    mine = spells[own]
    last = mine[mine["person"] != mine["person"].shift(-1)]
    leaving = last.assign(start=last["end"], group=-1)[np.isfinite(last["end"])]
    seats, taken = layout.Seats(len(timeline.margins)), {}
    moves = pd.concat([leaving, mine]).sort_values("start", kind="stable")
    for row, person, group in moves[["person", "group"]].itertuples():
        if group < 0:
            seats.leave(person)
        else:
            taken[row] = seats.take(person, group)
    spells.loc[list(taken), "seat"] = np.array(list(taken.values()), np.int64)
    return spells, seats


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("abm.networks")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("network.html")
