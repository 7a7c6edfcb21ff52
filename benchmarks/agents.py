"""What an event costs the agents as models grow. Part of `make bench`; it also runs alone."""

import tracemalloc
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import abm
import stimix
from benchmarks.timing import report, seconds, side_by_side
from stimix import Scenario

PEOPLE = 100_000


def fifty_groups() -> Scenario:
    """`closed-sis` cut into 50 groups of 2,000 people."""
    data = stimix.load("closed-sis").to_dict()
    layer = data["partnerships"]["all"]
    activity = np.repeat(layer["activity"], np.array(data["groups"]["size"]) // 2000)
    return stimix.load(
        "closed-sis",
        {
            "groups": {"names": [f"g{index}" for index in range(50)], "size": 2000},
            "disease.initial.I": 20,
            "partnerships.all.activity": activity,
        },
    )


def small_groups(mixing: Mapping[str, Any]) -> Scenario:
    """`closed-sis` with entry and exit, as 500 groups of 20 people at an endemic level, for 40 years."""
    levels = {"sex": ["f", "m"], "age": [f"a{k}" for k in range(25)], "place": [f"p{k}" for k in range(10)]}
    overrides = {
        "time": {"end": 40, "report_every": 1},
        "dimensions": levels,
        "groups": {"size": 20},
        "disease.initial.I": 5,
        "demography": {"exit_rate": 0.1, "recruitment": 2},
        "partnerships.all.activity": {"age": np.linspace(6, 16, 25).tolist()},
        "partnerships.all.mixing": mixing,
    }
    return stimix.load("closed-sis", overrides)


def closed_forms() -> dict[str, Mapping[str, Any]]:
    """A mixing table of each kind with a closed form, for `small_groups`."""
    return {
        "proportionate": {"kind": "proportionate"},
        "preferred": {"kind": "preferred", "assortativity": 0.3},
        "affinity": {"kind": "affinity", "within": 0.8, "between": 0.2},
        "two-sex": {"kind": "two-sex", "assortativity": 0.3},
        "biased": {"kind": "biased", "desire": np.random.default_rng(1).uniform(0.8, 1, (500, 500))},
        "by-dimension": {"kind": "by-dimension", "opposite": "sex", "within": {"age": 0.3, "place": 0.3}},
    }


def in_single_years() -> Scenario:
    """`hiv-national` with each band of age cut into five: 900 groups."""
    data = stimix.load("hiv-national").to_dict()
    parameters, demography = data["parameters"], data["demography"]
    data["dimensions"]["age"] = [str(age) for age in range(15, 65)]
    for value, share in (
        (parameters["pyramid"], 0.2),
        (parameters["by_age"], 1),
        (demography["exit_rate"], 1),
    ):
        value["age"] = (share * np.repeat(value["age"], 5)).tolist()
    demography["entry_share"]["age"] = {"15": demography["entry_share"]["age"]["15-19"]}
    demography["transitions"]["ageing"]["rate"] = 1
    shares = data["partnerships"]["regular"]["mixing"]["shares"]["age"]["sex"]
    for sex, rows in shares.items():
        shares[sex] = np.kron(rows, np.full((5, 5), 0.2)).tolist()
    return Scenario.from_dict(data)


def one_run(model: Scenario, seed: int, engine: str = "compiled") -> stimix.Runs:
    return abm.run(model, 1, seed=seed, engine=engine, workers=1, progress=False)


def per_event(models: Mapping[str, Scenario], repeats: int, engine: str = "compiled") -> dict[str, float]:
    """The seconds that a whole run takes for each counted event. Hidden stages count for none."""
    events: dict[str, list[int]] = {name: [] for name in models}

    def run(name: str, seed: int) -> None:
        events[name].append(int(one_run(models[name], seed, engine).arrays.events.sum()))

    times = side_by_side({name: partial(run, name) for name in models}, repeats)
    return {name: times[name] / float(np.median(events[name][1:])) for name in models}


def peak_megabytes(model: Scenario) -> float:
    """The most memory that a run's arrays take at once."""
    tracemalloc.start()
    one_run(model, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _compare(cost: Mapping[str, float], name: str, other: str, target: str) -> None:
    detail = f"{1e9 * cost[name]:.0f} ns and {1e9 * cost[other]:.0f} ns"
    report(f"{name} / {other}, per event", cost[name] / cost[other], target, detail)


def against_four_groups() -> None:
    simple = {"turnover": stimix.load("turnover").scaled(PEOPLE), "50 groups": fifty_groups()}
    large = {"hiv-national": stimix.load("hiv-national")}
    large |= {f"500 groups, {kind}": small_groups(mixing) for kind, mixing in closed_forms().items()}
    search = stimix.load("costly-search").scaled(PEOPLE)
    plain = search.with_overrides({"partnerships.all.mixing": {"kind": "proportionate"}})
    others = {"closed-sis": stimix.load("closed-sis"), "costly-search": search, "proportionate": plain}
    cost = per_event(simple | large | others | {"mpox-city": stimix.load("mpox-city")}, 7)
    _compare(cost, "mpox-city", "closed-sis", "≤ 15")
    for name in simple | large:
        _compare(cost, name, "closed-sis", "≤ 3" if name in simple else "≤ 4")
    _compare(cost, "costly-search", "proportionate", "≤ 3")


def ten_times_the_size() -> None:
    national = stimix.load("hiv-national")
    models = {
        "hiv-national": national,
        "900 groups": in_single_years(),
        "a million": national.scaled(10 * PEOPLE),
    }
    cost, memory = per_event(models, 3), {name: peak_megabytes(model) for name, model in models.items()}
    for name, growth in (("900 groups", 5), ("a million", 10)):
        _compare(cost, name, "hiv-national", "≤ 1.5")
        detail = f"{memory[name]:.0f} MB and {memory['hiv-national']:.0f} MB"
        report(f"{name} / hiv-national, memory", memory[name] / memory["hiv-national"], f"≤ {growth}", detail)


def with_clocks() -> None:
    """`clocks` with little infection, so that nearly all of its events come from a wait."""
    timed = {"disease.imported": 0.01, "disease.transitions.treated.rate": 0.2}
    cost = per_event({"closed-sis": stimix.load("closed-sis"), "clocks": stimix.load("clocks", timed)}, 15)
    _compare(cost, "clocks", "closed-sis", "≤ 5")
    heavy, plain = (
        seconds(partial(abm.run, name, 1000, seed=1, workers=1, progress=False))
        for name in ("heavy-tail", "closed-sis")
    )
    report(
        "1,000 runs of heavy-tail / of closed-sis", heavy / plain, "≤ 1", f"{heavy:.3g} s and {plain:.3g} s"
    )


def on_mesa() -> None:
    models = {f"{name} on Mesa": stimix.load(name) for name in ("hiv-national", "closed-sis")}
    _compare(per_event(models, 1, "mesa"), "hiv-national on Mesa", "closed-sis on Mesa", "≤ 3")


def main() -> None:
    against_four_groups()
    ten_times_the_size()
    with_clocks()
    on_mesa()


if __name__ == "__main__":
    main()
