"""What the sliders do to a scenario, whatever its layers, mixing kinds and changes."""

from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from stimix import Scenario
from stimix.mixing.by_dimension import ByDimension
from stimix.model.rules import Layer, Period
from stimix.plumbing.arrays import Floats
from stimix.scenario import varied
from stimix.values.forms import multiplied
from stimix.values.frozen import plain

MOST_PEOPLE_LIVE = 3000


@dataclass(frozen=True)
class Sliders:
    """The sliders of one scenario. Where they start, it is as written."""

    scenario: Scenario

    @cached_property
    def ranges(self) -> dict[str, dict[str, Any]]:
        """Each slider that can have an effect, as Mesa takes it."""

        def slider(label: str, value: float, least: float, most: float, step: float) -> dict[str, Any]:
            kind = "SliderInt" if isinstance(step, int) else "SliderFloat"
            return {"type": kind, "label": label, "value": value, "min": least, "max": most, "step": step}

        periods, people, ranges = self.scenario.rules.periods, self.scenario.population, {}
        if (highest := max(map(_highest_chance, periods))) > 0:
            most = min(3.0, float(np.floor(20 / highest + 1e-9)) / 20)
            ranges["transmission"] = slider("Transmission ×", 1.0, 0.0, most, 0.05)
        if any(_assorted(period, layer, 1.0) for period in periods for layer in period.layers):
            own = [_assortativity(layer) for layer in periods[0].layers]
            ranges["assortativity"] = slider("Assortativity", round(float(max(own)), 2), 0.0, 1.0, 0.01)
        if people:
            step = 10 if people % 10 == 0 else 1
            ranges["population"] = slider(
                "Population", people, min(people, 10), max(people, MOST_PEOPLE_LIVE), step
            )
        return ranges

    def applied(self, values: dict[str, float]) -> Scenario:
        """The scenario with the sliders at these values."""
        moved = {name: value for name, value in values.items() if value != self.ranges[name]["value"]}
        scenario = (
            varied(self.scenario, {"groups.scale_to": int(moved.pop("population"))})
            if "population" in moved
            else self.scenario
        )
        if not moved:
            return scenario
        # A change of our own follows each of the scenario's, so that none of those undoes a slider.
        changes = scenario.to_dict()["changes"]
        for period in scenario.rules.periods:
            settings, version = {}, scenario.internals.version_at(period.start)
            for layer in period.layers:
                key, written = f"partnerships.{layer.name}", version.partnerships[layer.name]
                if "transmission" in moved:
                    settings[f"{key}.transmission"] = multiplied(
                        plain(written.transmission), moved["transmission"]
                    )
                if "assortativity" in moved and (mixing := _assorted(period, layer, moved["assortativity"])):
                    settings[f"{key}.mixing"] = mixing
                    # The old mixing may have implied the activity. A counted layer keeps its own.
                    if written.activity is None and written.current_partners is None and not layer.counted_by:
                        settings[f"{key}.activity"] = layer.mixer.activity.tolist()
            changes += [{"at": period.start, "set": settings}] * bool(settings)
        return scenario.with_overrides({"changes": changes})


def _highest_chance(period: Period) -> float:
    """Of transmission, or of infection in one act if that is higher, with the values of the start."""
    values, infections = period.values.start, period.infections
    weight = (
        values[infections.susceptible_slot].max(axis=1) * values[infections.infectious_slot].max(axis=1)
    ).max()
    return max((values[layer.transmission_slot].max() for layer in period.layers), default=0) * (
        weight and max(weight, 1)
    )


def _assortativity(layer: Layer) -> float:
    if isinstance(layer.framework, ByDimension):
        return fmean([fmean(each) for each in layer.framework.within.values()] or [0.0])
    return float(np.mean(getattr(layer.framework, "assortativity", 0)))


def _assorted(period: Period, layer: Layer, share: float) -> dict[str, Any] | None:
    """The layer's ``mixing`` at this assortativity, or None if the layer leaves no room for any."""
    framework, sizes = layer.framework, layer.start.sizes
    if len(sizes) == 1:
        return None
    dimensions = period.space.dimensions
    if framework.kind == "proportionate" and dimensions.counting:
        # Like is to meet like in what people are, and not in how many partners they have just now.
        within = {name: share for name in dimensions.declared if name not in dimensions.counting}
        return {"kind": "by-dimension", "within": within} if within else None
    if framework.kind in ("proportionate", "preferred"):
        return {"kind": "preferred", "assortativity": share}
    if framework.kind == "two-sex":
        sexes = layer.start.sexes or ()
        levels_pair_up = 2 < len(sexes) == 2 * sexes.count(sexes[0])
        return plain(framework) | {"assortativity": share} if levels_pair_up else None
    if isinstance(framework, ByDimension):
        return (
            plain(framework) | {"within": dict.fromkeys(framework.within, share)}
            if framework.within
            else None
        )
    if period.values.follows[layer.activity_slot].any():
        return None

    # Other kinds have no such key. Of the partnerships between two groups that both mix within themselves,
    # this share is kept within instead, so activities stay as they are and no missing link appears.
    evaluate = layer.mixer.evaluator()
    at_start = evaluate(sizes)[0]
    inward = np.diag(at_start) > 0
    movable = np.outer(inward, inward) & ~np.eye(len(sizes), dtype=bool)

    def mixing(sizes: Floats) -> Floats:
        rates = evaluate(sizes)[0]
        moved = share * rates * movable
        return rates - moved + np.diag(moved.sum(axis=1))

    return {"kind": "function", "function": mixing} if at_start[movable].any() else None
