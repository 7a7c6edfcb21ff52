"""One moment of a network, and the colours and sample that every picture of it shares."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex, to_rgb
from numpy.typing import NDArray

from abm.networks.layout import GOLDEN
from abm.networks.timeline import span_text
from stimix import Scenario
from stimix.model.strains import strains_of
from stimix.results.figures import PALETTE, colours
from stimix.results.margins import Margins

INK = "#2b3440"
INFECTED = "#D5400B"
NOTIFIED = "#008A5A"
_STRAINS = (INFECTED, "#7B2FBE", "#C99700", "#D81B8A", "#6B3E1E", "#00838F")
_SHARED = "#3A1020"  # a state of several strains, or of none


@dataclass(frozen=True, eq=False)
class Scene:
    """``people`` holds group and state by person. ``links`` holds person, partner, layer, passed, strain."""

    scenario: Scenario
    margins: Margins  # whose strata are the groups here
    time: float
    trail: float
    people: pd.DataFrame
    links: pd.DataFrame


def sampled(people: Any, share: float) -> NDArray[np.bool_]:
    """Who is in a sample of this share. It goes by number alone, so a person is in or out for good."""
    return np.asarray(people) * GOLDEN % 1 < share


def sample_note(share: float) -> str:
    """What a picture of a sample shows."""
    return (
        f"A {100 * share:.2g}% sample of people, with all their partners (small dots are outside the sample)"
    )


def by_words(margins: Margins) -> str:
    """What follows a heading to say how people are divided, such as ", by sex and risk"."""
    return f", by {' and '.join(margins.by)}" if margins.by else ""


def group_colours(margins: Margins) -> list[str]:
    """The house colours, without the one that could be taken for infection, and with yellow darkened."""
    count = len(margins)
    few = [*PALETTE[:5], "#A39A1C", PALETTE[7], "#332288"]
    return few[:count] if count <= len(few) else colours(count)


def strain_colours(scenario: Scenario) -> dict[str, str]:
    """By what a legend says of the lines that passed each on."""
    names = strains_of(scenario.rules).names
    if len(names) == 1:
        return {"passed on the infection": INFECTED}
    return dict(zip((f"passed on {name}" for name in names), cycle(_STRAINS)))


def state_colours(scenario: Scenario) -> list[str]:
    """White for the first state, warm colours for the infected, and cold or grey ones for the rest.

    Of several strains, each has shades of its own colour.
    """
    warm = cycle([INFECTED, "#F5B93E", "#7A1F0B", "#F29E9E", "#B0267A"])
    cold = cycle(["#27496D", "#8FC1E3", "#0B7A6B", "#9AA3AD", "#111111"])
    rules, period = scenario.rules, scenario.rules.periods[0]
    weights = period.values.start[period.infections.infectious_slot].max(axis=0)
    infectiousness = weights.reshape(rules.space.groups, -1).max(axis=0)[rules.space.first_stage]
    states, strains = (
        sorted(scenario.infected_states, key=lambda s: -infectiousness[s]),
        strains_of(rules).states,
    )
    infected = {state: next(warm) if len(strains) == 1 else _SHARED for state in states}
    for own, colour in zip(strains & (strains.sum(axis=0) == 1) & (len(strains) > 1), cycle(_STRAINS)):
        for shade, state in enumerate(state for state in states if own[state]):
            infected[state] = to_hex(tuple(1 - 0.55**shade * (1 - np.array(to_rgb(colour)))))
    return [
        infected.get(state) or (next(cold) if state else "#FFFFFF") for state in range(len(infectiousness))
    ]


def notifies(scenario: Scenario) -> bool:
    """Whether partners can be notified."""
    return any(period.notifications for period in scenario.rules.periods)


def layer_colours(scenario: Scenario) -> list[str]:
    """One for each layer's lines."""
    shades = cycle(["#3D4A5C", "#2E9BD6", "#1B9E77", "#9467BD", "#B8A200"])
    return [next(shades) for _ in scenario.partnerships]


def layer_labels(scenario: Scenario, trail: float | None = None) -> list[str]:
    """What each layer's lines stand for."""
    recent = "recent" if trail is None else f"last {span_text(trail, scenario.time.unit)}"
    several = len(scenario.partnerships) > 1
    return [
        f"{layer.name if several else 'partnership'} ({'ongoing' if layer.lasts else recent})"
        for layer in scenario.rules.periods[0].layers
    ]
