"""The pair closure: the ODE of concurrent layers, and of several lasting layers side by side."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import abm
import ode
import stimix
from ode.attribution import by_group
from ode.integration import Solver
from ode.models import why_no_noise
from ode.reproduction import linearised
from stimix.model.capabilities import Reader, why_not
from tests.lasting import everything, one_group, standard_scores, whole_language

FRACTIONAL = pytest.mark.filterwarnings("ignore:.*no agent starts infected")
CONCURRENT = {"partnerships.all.concurrent": True}
OPEN = {"demography": {"exit_rate": 0.03, "entry_rate": 0.03}}
SIS = {"disease.transitions.recovery.to": "S"}
SIRS = {"disease.transitions.waning": {"from": "R", "to": "S", "rate": 0.5}, "disease.susceptible.R": 0.6}
NOTIFIED = {"disease.transitions.recovery.notify": {"chance": 0.6, "to": {"I": "R"}}}
TREATED = SIS | {"disease.transitions.recovery.notify": {"chance": 0.9, "to": {"I": "S"}}}
BESIDE = {"partnerships.main": {"activity": 1, "duration": 3, "acts": 20, "transmission": 0.05}}


def sir(overrides=None, *, size=200_000, infected=0.01, names=("all",)):
    layer = {"activity": 0.75, "duration": 2, "acts": 50, "transmission": 0.02, "concurrent": True}
    return stimix.Scenario(
        time={"end": 20, "report_every": 1},
        groups={"names": names, "size": size},
        disease={
            "states": ["S", "I", "R"],
            "susceptible": {"S": 1},
            "infectious": {"I": 1},
            "on_infection": "I",
            "initial": {"I": f"{infected} * size"},
            "transitions": {"recovery": {"from": "I", "to": "R", "rate": 0.25}},
        },
        partnerships={"all": layer},
    ).with_overrides(overrides or {})


def two_groups_in_two_layers(size):
    brief = {"activity": [4, 0.5], "duration": 0.3, "acts": 10, "transmission": [[0.1, 0.2], [0.05, 0.1]]}
    groups = {"groups.size": [size // 4, 3 * size // 4], "time.end": 8}
    mixing = {"concurrent": True, "mixing": {"kind": "preferred", "assortativity": 0.4}}
    return sir(groups | {"partnerships.brief": brief | mixing}, size=size, names=["a", "b"])


def test_sis_with_notification_follows_the_closure_written_out_by_hand():
    c, sigma, acts, p, gamma, q = 3, 2, 4, 0.25, 1, 0.7

    def slope(_, y):
        s, i, ss, si, ii = y  # the last three are entries of P
        meet = c / (s + i)
        caught, cured = (p * meet * i * s + acts * p * si) / s, gamma + gamma * q * ii / i
        within = acts * p * si + p * meet * s * i
        return [
            cured * i - caught * s,
            caught * s - cured * i,
            meet * s * s - (sigma + 2 * caught) * ss + 2 * cured * si + 2 * gamma * q * ii,
            meet * s * i - within + caught * (ss - si) + cured * (ii - si) - sigma * si - gamma * q * ii,
            meet * i * i + 2 * within + 2 * caught * si - (sigma + 2 * cured) * ii,
        ]

    start = [900, 100, *1500 * np.array([0.81, 0.09, 0.01])]
    wanted = solve_ivp(slope, (0, 5), start, t_eval=range(6), rtol=1e-11, atol=1e-11).y[1]
    model = one_group(CONCURRENT | {"disease.transitions.recovery.notify": {"chance": q, "to": {"I": "S"}}})
    assert ode.solve(model).count_array[:, 0, 1] == pytest.approx(wanted, rel=1e-7)


def test_r0_of_sir_counts_the_partners_of_the_moment_and_the_later_ones():
    c, sigma, p, gamma, rate = 0.75, 0.5, 0.02, 0.25, 50 * 0.02
    in_time = rate / (rate + sigma + gamma)
    assert ode.r0(sir()) == pytest.approx(c / sigma * in_time + c / gamma * (p + (1 - p) * in_time))


def test_all_acts_at_once():
    model, k = sir(SIS | {"time.end": 3}), 100
    force = 0.75 * 0.02 * (1 + k) / (1 + 0.02 * k)
    assert ode.r0(model, acts_at_once=True) == pytest.approx(force / 0.25)
    assert ode.growth_rate(model, acts_at_once=True) == pytest.approx(force - 0.25)
    level = 1 - 0.25 / force
    assert ode.equilibrium(model, acts_at_once=True).prevalence["prevalence"].item() == pytest.approx(level)
    solution = ode.solve(model, acts_at_once=True)
    logistic = level / (1 + (level / 0.01 - 1) * np.exp(-(force - 0.25) * model.times))
    assert solution.prevalence["prevalence"].to_numpy() == pytest.approx(logistic)
    assert ode.r0(solution.scenario) == ode.r0(model) > 1.5 * force / 0.25
    with pytest.warns(stimix.StimixWarning, match="notifies nobody"):
        ode.r0(sir(NOTIFIED), acts_at_once=True)


def test_noise_and_extinction_say_that_they_are_not_the_agents():
    model = sir({"time.end": 2}, size=100)
    assert "more than pairs" in why_no_noise(model)
    assert why_no_noise(one_group()) is None
    for function in (ode.predict_noise, ode.extinction_probability):
        with pytest.warns(stimix.StimixWarning, match="if all acts happened at once"):
            function(model)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        SIS | OPEN,
        SIRS,
        NOTIFIED,
        TREATED,
        TREATED | BESIDE,
        SIRS | BESIDE | {"partnerships.all.concurrent": False},
    ],
    ids=["SIR", "SIS", "SIRS", "notified", "treated", "beside monogamy", "two monogamous"],
)
@FRACTIONAL
def test_the_growth_rate_is_that_of_the_solution(settings):
    """With R susceptible, or with notification, the equations stay nonlinear however rare the infection."""
    rate = ode.growth_rate(sir(settings))
    model = sir(settings | {"time": {"end": 14 / rate, "report_every": 1 / rate}}, size=10**8, infected=1e-12)
    infected = ode.solve(model, tolerance=1e-9).count_array[-2:, 0, 1]
    assert np.log(infected[1] / infected[0]) == pytest.approx(1, abs=1e-4)


@FRACTIONAL
def test_r0_is_the_threshold_of_the_closure_with_notification():
    def recovering_at(rate):
        return sir(TREATED | {"disease.transitions.recovery.rate": rate, "time.end": 40}, infected=1e-7)

    critical = brentq(lambda rate: ode.r0(recovering_at(rate)) - 1, 0.2, 3, xtol=1e-7)
    infected = ode.solve(recovering_at(critical), tolerance=1e-8).count_array[-2:, 0, 1]
    assert infected[1] == pytest.approx(infected[0], rel=1e-5)


def test_the_equilibrium_is_where_the_solution_ends():
    model = sir(SIS | OPEN | {"time.end": 80})
    assert ode.equilibrium(model).count_array == pytest.approx(ode.solve(model).count_array[-1], rel=1e-6)


@FRACTIONAL
def test_the_share_of_infections_counts_people_and_not_their_partners():
    """Close to the threshold, the generations' shares are those of the solution."""
    model = two_groups_in_two_layers(1000).with_overrides({"disease.initial.I": "1e-4", "time.end": 20})
    model = model.with_overrides(SIS)

    def recovering_at(rate):
        return model.with_overrides({"disease.transitions.recovery.rate": rate})

    model = recovering_at(brentq(lambda rate: ode.r0(recovering_at(rate)) - 1, 0.2, 9))
    last = ode.solve(model, tolerance=1e-8).infection_array[-1]
    assert by_group(model, linearised(model))["share_of_infections"] == pytest.approx(
        last / last.sum(), rel=1e-3
    )


@pytest.mark.parametrize("layer", [{"concurrent": True}, {}])
def test_a_burn_in_keeps_the_partners(layer):
    model = one_group({f"partnerships.all.{key}": value for key, value in layer.items()})
    later = ode.solve(ode.burn_in(model, 2)).count_array
    assert later[:4] == pytest.approx(ode.solve(model).count_array[2:], rel=1e-7)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (sir(), None),
        (two_groups_in_two_layers(1000), None),
        (sir({"demography.exit_rate": 0.1}), None),
        (sir(SIS | {"partnerships.all.acts": 0}), None),
        (sir(SIS | BESIDE | {"partnerships.all.transmission": 0}), None),
        (sir(SIS), "susceptible again"),
        (sir({"changes": [{"at": 5, "set": SIS}]}), "susceptible again"),
        (sir(OPEN), "people enter"),
        (sir({"disease.susceptible.R": 0.1}), "more than one state"),
        (two_groups_in_two_layers(1000).with_overrides({"turnover.rates": [[0, 1], [0, 0]]}), "change group"),
        (sir(NOTIFIED), "notified"),
        (sir(BESIDE), "monogamous layer"),
    ],
)
def test_the_exact_class(model, why):
    assert ode.is_exact(model) == (why is None)
    assert why is None or why in why_not(Reader.LIMIT, model.rules)


def counts_and_events(model, replicates, seed):
    batch = abm.run(model, replicates=replicates, seed=seed, workers=1).arrays
    return batch.counts, batch.events


def prevalence(counts):
    return counts[..., 1].sum(axis=-1) / counts.sum(axis=(-1, -2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "at_once", "closure"),
    [({}, 0.245, 0.001), (OPEN, 0.194, 0.008), (SIS, 0.583, 0.037), (SIS | OPEN, 0.508, 0.026)],
    ids=["SIR", "open SIR", "SIS", "open SIS"],
)
def test_the_gaps_to_the_agents_are_those_in_the_manual(settings, at_once, closure):
    """The figures come from another implementation, with a standard error of up to 0.002."""
    model = sir(settings, size=50_000)
    runs = prevalence(counts_and_events(model, 16, seed=1)[0])
    allowed = 3.5 * np.hypot(0.002, runs.std(axis=0, ddof=1).max() / np.sqrt(len(runs)))
    for acts_at_once, gap in [(True, at_once), (False, closure)]:
        found = prevalence(ode.solve(model, acts_at_once=acts_at_once).count_array)
        assert np.abs(found - runs.mean(axis=0)).max() == pytest.approx(gap, abs=allowed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [two_groups_in_two_layers(20_000), whole_language().scaled(20_000), everything().scaled(20_000)],
    ids=["two groups and two layers", "whole language", "everything"],
)
def test_where_it_is_exact_the_agents_agree(model):
    assert ode.is_exact(model)
    solution = ode.solve(model)
    limits = solution.count_array, solution.event_array
    for found, wanted in zip(counts_and_events(model, 40, seed=2), limits, strict=True):
        some = wanted[1:] > 20
        assert np.abs(standard_scores(found[:, 1:][:, some], wanted[1:][some])).max() < 4.5


def test_the_stiff_solver_copes_where_next_to_nobody_is_single(monkeypatch):
    monkeypatch.setattr(Solver, "most_stiff_steps", 2000)
    seeking = {"partnerships.steady.activity": [9, 1e6], "partnerships.other.activity": [2, 3]}
    source = Path(__file__).parents[1] / "exact/scenarios/two-lasting.toml"
    solution = ode.solve(stimix.load(source, {"changes": [{"at": 0.1, "set": seeking}]}))
    assert solution.measure("people()")["value"].tolist() == pytest.approx([3] * 3)
