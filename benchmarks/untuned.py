"""Scenarios drawn at random across the keys, and the dearest of them. Part of `make bench`.

``python -m benchmarks.untuned 17`` prints the file of the scenario with that number.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import ode
import stimix
from abm.budget import guard_for
from abm.compiled import instantaneous, partnered
from benchmarks.timing import report, seconds
from ode.models import flows_of
from stimix import Scenario
from stimix.model.capabilities import Reader, why_not
from stimix.model.staging import staged
from stimix.results.ledger import Ledger

COUNT, PEOPLE, YEARS = 60, 50_000, 10
_CHANCE = 0.22  # that a scenario has any one feature
Table = dict[str, Any]
Feature = Callable[[Table, np.random.Generator], None]


def _base() -> Table:
    return {
        "time": {"end": YEARS, "report_every": 0.5, "unit": "year"},
        "dimensions": {"risk": ["low", "mid", "high"]},
        "parameters": {"share": {"risk": [0.7, 0.25, 0.05]}, "partners": {"risk": [2, 8, 30]}},
        "groups": {"size": f"{PEOPLE} * share / sum(share)"},
        "disease": {
            "states": ["S", "I", "J", "R"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1, "J": 0.5},
            "on_infection": "I",
            "initial": {"I": "0.05 * size"},
            "transitions": {
                "onset": {"from": "I", "to": "J", "rate": 3},
                "recovery": {"from": "J", "to": "R", "rate": 1.5},
                "waning": {"from": "R", "to": "S", "rate": 2},
            },
        },
        "partnerships": {"main": {"activity": "partners", "transmission": 0.4}},
    }


def _setting(key: str, value: Any) -> Feature:
    """``value`` may be a function of the random generator."""

    def feature(data: Table, rng: np.random.Generator) -> None:
        *above, last = key.split(".")
        for name in above:
            data = data.setdefault(name, {})
        data[last] = value(rng) if callable(value) else value

    return feature


def _both(*features: Feature) -> Feature:
    def feature(data: Table, rng: np.random.Generator) -> None:
        for each in features:
            each(data, rng)

    return feature


def _drawn(data: Table, _: np.random.Generator) -> None:
    data["dimensions"]["risk"] = {"distribution": "gamma", "mean": 5, "sd": 7}
    data["parameters"] |= {"share": "level_share('risk')", "partners": "level('risk')"}


def _counted(data: Table, _: np.random.Generator) -> None:
    data["dimensions"]["steady"] = {"partners": "steady", "most": 2}
    data["parameters"]["single"] = {"steady": [1, 0, 0]}
    data["groups"]["size"] = f"{PEOPLE} * single * share / sum(single * share)"
    data["partnerships"]["steady"] = {"activity": 1, "duration": 1, "acts": 30, "transmission": 0.05}


def _two_strains(data: Table, _: np.random.Generator) -> None:
    disease = data["disease"]
    first = {key: disease.pop(key) for key in ("susceptible", "infectious", "on_infection")}
    second = {"susceptible": {"S": 1, "R": 0.5}, "infectious": {"K": 0.7}, "on_infection": "K"}
    disease |= {"infections": {"a": first, "b": second}, "states": [*disease["states"], "K"]}
    disease["initial"]["K"] = "0.02 * size"
    disease["transitions"]["cleared"] = {"from": "K", "to": "S", "rate": 1}


def _mixing(data: Table, rng: np.random.Generator) -> None:
    kinds: list[Table] = [
        {"kind": "preferred", "assortativity": 0.4},
        {"kind": "affinity", "within": 0.7, "between": 0.2},
        {"kind": "by-dimension", "within": {"risk": 0.3}},
        {"kind": "biased", "desire": "1 / (1 + 0.01 * abs(partners - partner(partners)))"},
        {"kind": "selective", "acceptance": "1 / (1 + abs(partners - partner(partners)))"},
        {"kind": "observed", "matrix": "1 + min(partners, partner(partners))"},
    ]
    if "sex" in data["dimensions"]:
        kinds += [{"kind": "two-sex", "assortativity": 0.2}] * 2
    data["partnerships"]["main"]["mixing"] = kinds[rng.integers(len(kinds))]


def _ages(rng: np.random.Generator) -> list[str]:
    return [f"a{index}" for index in range(rng.integers(2, 12))]


_EVENT = "disease.transitions"
_LASTING = {"activity": 1, "duration": 1, "acts": 30, "transmission": 0.05}
FEATURES: dict[str, Feature] = {
    "sexes": _setting("dimensions.sex", ["f", "m"]),
    "ageing": _both(
        _setting("dimensions.age", _ages),
        _setting("demography.transitions.ageing", {"becomes": {"age": "next"}, "rate": 0.05}),
    ),
    "places": _setting("dimensions.place", ["north", "south", "east", "west"]),
    "drawn": _drawn,
    "strains": _two_strains,
    "stages": _setting(f"{_EVENT}.recovery.stages", lambda rng: int(rng.integers(2, 8))),
    "inactive": _setting("disease.inactive", ["R"]),
    "imported": _setting(f"{_EVENT}.travel", {"from": "S", "to": "I", "rate": 0.01}),
    "demography": _both(
        _setting("demography.exit_rate", 0.1), _setting("demography.recruitment", "0.1 * size")
    ),
    "moves": _setting("demography.transitions.calming", {"becomes": {"risk": "next"}, "rate": 0.01}),
    "seasons": _setting("partnerships.main.activity", "partners * (1 + 0.3 * sin(2 * pi * t))"),
    "caution": _setting("partnerships.main.activity", "partners / (1 + 2 * prevalence())"),
    "series": _setting(
        f"{_EVENT}.onset.rate",
        lambda rng: {"times": list(range(YEARS)), "values": rng.uniform(2, 4, YEARS).tolist()},
    ),
    "capacity": _setting(f"{_EVENT}.care", {"from": "J", "to": "S", "rate": "min(2, 3000 / people('J'))"}),
    "by pair": _setting(
        "partnerships.main.transmission", "0.9 / (1 + 0.1 * max(partners, partner(partners)))"
    ),
    "wait": _setting(f"{_EVENT}.waning", {"from": "R", "to": "S", "wait": 0.5}),
    "screening": _setting(
        f"{_EVENT}.screen",
        {"to": "S", "wait": {"distribution": "gamma", "mean": 2, "sd": 1}, "underway": True},
    ),
    "monogamous": _setting("partnerships.steady", _LASTING),
    "concurrent": _setting("partnerships.steady", _LASTING | {"concurrent": True}),
    "counted": _counted,
    "notification": _setting(
        f"{_EVENT}.onset.notify", {"chance": 0.3, "look_back": 0.2, "to": {"I": "R", "J": "R"}}
    ),
    "change": _setting("changes", [{"at": 5, "set": {f"{_EVENT}.recovery.rate": 2}}]),
}
_RIVALS = ({"seasons", "caution"}, {"monogamous", "concurrent", "counted"})


def drawn(number: int) -> tuple[str, Scenario]:
    """A scenario with some of the features, and its description. One that is refused is drawn again."""
    rng = np.random.default_rng(number)
    while True:
        data, names = _base(), [name for name in FEATURES if rng.random() < _CHANCE]
        for name in names:
            FEATURES[name](data, rng)
        _mixing(data, rng)
        try:
            model = Scenario.from_dict(data)
        except stimix.ScenarioError:
            continue
        if all(len(each.intersection(names)) < 2 for each in _RIVALS):
            kind = data["partnerships"]["main"]["mixing"]["kind"]
            return f"{number}: {model.rules.space.groups} groups, {', '.join([kind, *names])}", model


def per_event(model: Scenario) -> float:
    """The seconds for each event, a lasting partnership's start and end included."""
    engine = partnered if why_not(Reader.KERNEL, model.rules) else instantaneous
    ledger = Ledger.zeros(model.rules, model.times, 1)
    time = seconds(partial(engine.simulate, model, 1, range(1), guard_for(model, "compiled"), ledger))
    return time / (ledger.events.sum() + ledger.partnerships.sum() / 2)


def per_flow(model: Scenario) -> float:
    """The seconds of a solve for each of the ODE's flows."""
    rules = staged(model.rules)
    time = seconds(partial(ode.solve, model, tolerance=1e-6))
    return time / flows_of(rules, rules.periods[0]).stoichiometry.shape[1]


def _warm(cost: Callable[[Scenario], float], model: Scenario) -> float:
    """The first use of a kind of mixing compiles it."""
    cost(model.with_overrides({"time": {"end": 0.01, "report_every": 0.01}, "changes": None}))
    return cost(model)


def main() -> None:
    plain = stimix.load("closed-sis")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stimix.StimixWarning)
        models = dict(map(drawn, range(COUNT)))
        for unit, cost in (("event", per_event), ("flow", per_flow)):
            usual = float(np.median([cost(plain) for _ in range(9)]))
            ratios = {name: _warm(cost, model) / usual for name, model in models.items()}
            report(
                f"{COUNT} random scenarios / closed-sis, per {unit}: median", np.median([*ratios.values()])
            )
            for name in sorted(ratios, key=ratios.__getitem__, reverse=True)[:5]:
                report("  among the five dearest", ratios[name], "≤ 30", name)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(stimix.to_toml(drawn(int(sys.argv[1]))[1]))
    else:
        main()
