"""What lasting partnerships cost, and stimix beside STIsim. Part of `make bench`; it also runs alone."""

import sys
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import starsim as ss
import stisim

import stimix
from abm.budget import guard_for
from abm.compiled import partnered
from benchmarks.agents import PEOPLE, closed_forms, one_run, small_groups
from benchmarks.peers import PlainSIS
from benchmarks.timing import report, seconds, side_by_side
from stimix import Scenario
from stimix.results.ledger import ENDING, FORMING, Ledger

YEARS, STEP = 15, 1 / 12
ACTS, TRANSMISSION, RECOVERY, FIRST = 80, 0.1, 0.5, 0.02  # the acts a year are STIsim's mean


class Partnerships(NamedTuple):
    """How many a run has had."""

    formed: float
    at_a_time: float  # on average


class _CountedNetwork(stisim.StructuredSexual):
    """STIsim's structured network with its defaults, which notes after each step what it holds."""

    def __init__(self) -> None:
        super().__init__()
        self.formed: list[int] = []
        self.held: list[int] = []

    def add_pairs(self) -> None:
        before = len(self.edges.p1)
        super().add_pairs()
        self.formed.append(len(self.edges.p1) - before)
        self.held.append(len(self.edges.p1))


def in_stisim(people: int, seed: int) -> Partnerships:
    """A plain SIS infection in a closed population, at STIsim's usual monthly steps."""
    disease: Any = PlainSIS(RECOVERY * STEP, FIRST)
    disease.define_pars(eff_condom=0.0)
    disease.pars.beta = TRANSMISSION
    options = {"start": 2000, "dur": YEARS, "dt": STEP, "rand_seed": seed, "verbose": 0}
    simulation = ss.Sim(n_agents=people, diseases=disease, networks=_CountedNetwork(), **options).run()
    network = simulation.networks[0]
    return Partnerships(sum(network.formed), float(np.mean(network.held)))


def matched(people: int, wanted: Partnerships) -> Scenario:
    """Women and men whose partnerships overlap, and are as many in all and at a time."""
    layer = {
        "activity": 2 * wanted.formed / (people * YEARS),
        "duration": wanted.at_a_time * YEARS / wanted.formed,
        "concurrent": True,
        "acts": ACTS,
        "transmission": TRANSMISSION,
        "mixing": {"kind": "two-sex"},
    }
    overrides = {
        "time": {"end": YEARS, "report_every": STEP},
        "groups": {"names": ["women", "men"], "sex": ["f", "m"], "size": people // 2},
        "disease.initial.I": round(FIRST * people / 2),
        "disease.transitions.recovery.rate": RECOVERY,
        "partnerships.steady": layer,
    }
    return stimix.load("concurrent", overrides)


def ledger_of(model: Scenario, *, partners: bool = False) -> Ledger:
    ledger = Ledger.zeros(model.rules, model.times, 1, partners=partners)
    partnered.simulate(model, 1, range(1), guard_for(model, "compiled"), ledger)
    return ledger


def against_stisim(people: int = PEOPLE) -> None:
    in_stisim(1000, 0)  # to warm up
    found: list[Partnerships] = []
    theirs = seconds(lambda: found.append(in_stisim(people, 1)))
    model = matched(people, found[0])
    ledger = ledger_of(model, partners=True)
    own = Partnerships(
        ledger.partnerships[..., FORMING, :].sum() / 2, ledger.partners.sum() / 2 / len(model.times)
    )
    if not np.allclose(own, found[0], rtol=0.05):
        sys.exit(f"stimix has {own} and STIsim {found[0]}, so their times cannot be compared")
    ours = side_by_side({"stimix": lambda seed: one_run(model, seed)}, 5)["stimix"]
    detail = f"{ours:.3g} s and {theirs:.3g} s; {own.formed:,.0f} formed, {own.at_a_time:,.0f} at a time"
    report(f"compiled engine / STIsim {version('stisim')}", ours / theirs, "≤ 1", detail)


def against_closed_sis() -> None:
    targets = {"steady-and-casual": "≤ 6.5", "concurrent": "≤ 12"}
    models = {name: stimix.load(name).scaled(PEOPLE) for name in ("closed-sis", *targets)}
    times = side_by_side(
        {name: lambda seed, each=each: one_run(each, seed) for name, each in models.items()}, 9
    )
    for name, target in targets.items():
        detail = f"{times[name]:.3g} s and {times['closed-sis']:.3g} s"
        report(f"{name} / closed-sis, per run", times[name] / times["closed-sis"], target, detail)


def with_counted_partners() -> None:
    network = stimix.load("mpox-network")
    models = {
        "closed-sis": stimix.load("closed-sis"),
        "network": network,
        "larger": network.scaled(10 * network.population),
    }
    times = side_by_side(
        {name: lambda seed, each=each: one_run(each, seed) for name, each in models.items()}, 15
    )
    for what, one, other, target in (
        ("mpox-network / closed-sis, per run", "network", "closed-sis", "≤ 2"),
        ("mpox-network with ten times the people / as it is", "larger", "network", "≤ 12"),
    ):
        report(what, times[one] / times[other], target, f"{times[one]:.3g} s and {times[other]:.3g} s")
    loading = side_by_side({"load": lambda _: stimix.load("mpox-network")}, 5)["load"]
    report("loading mpox-network and solving its activity, seconds", loading, "≤ 1")


def with_many_groups() -> None:
    """Monogamous partnerships among 500 groups of 20 people, against `steady-and-casual` at that size."""
    lasting = {"partnerships.all.duration": 0.1, "partnerships.all.acts": 20, "time.end": 10}
    models = {"steady-and-casual": stimix.load("steady-and-casual")}
    models |= {kind: small_groups(mixing).with_overrides(lasting) for kind, mixing in closed_forms().items()}
    times = side_by_side(
        {name: lambda seed, each=each: one_run(each, seed) for name, each in models.items()}, 3
    )
    cost = {}
    for name, model in models.items():
        ledger = ledger_of(model)
        events = ledger.events.sum() + ledger.partnerships[..., (FORMING, ENDING), :].sum() / 2
        cost[name] = times[name] / events
    few = cost.pop("steady-and-casual")
    for kind, each in cost.items():
        detail = f"{1e9 * each:.0f} ns and {1e9 * few:.0f} ns"
        report(f"500 groups in pairs, {kind} / 2 groups, per event", each / few, "", detail)


def main() -> None:
    against_closed_sis()
    with_counted_partners()
    with_many_groups()
    against_stisim()


if __name__ == "__main__":
    main()
