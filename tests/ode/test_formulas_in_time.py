"""Pulses, steps, thresholds and rates without a bound, against closed forms."""

import math

import pytest
from scipy import special

import abm
import compare
import ode
import stimix
from stimix import ScenarioError
from tests.support import FAULTS, case, expected, sis

RATE = "disease.transitions.dose.rate"
ANGLE = math.acos(0.99)
PULSES = {  # each with its integral from 2000 to 2030
    "50 * max(0, cos(2*pi*t) - 0.99)": 30 * 50 * (math.sin(ANGLE) - 0.99 * ANGLE) / math.pi,
    "0.3 * exp(-100 * sin(pi * t)^2)": 30 * 0.3 * special.i0e(50),
    "1e4 * exp(-1e8 * (t - 2011.3)^2)": math.sqrt(math.pi),
    "1000 * max(0, 1 - 1000 * abs(t - 2020.77))": 1,
    "100 * (2010 < t <= 2010.001)": 0.1,
    "10 * (sin(2*pi*t) > 0.9999)": 300 * math.acos(0.9999) / math.pi,
    "0.01 * (t > 2000) * (t <= 2030) + (t - t)": 0.3,
}


def dosing(rate, **more):
    return stimix.load(FAULTS / "seasonal.toml", {RATE: rate} | more)


def vaccinated(model, **options):
    return ode.solve(model, **options).measure("vaccinated")["value"].iloc[-1]


@pytest.mark.parametrize("tolerance", [1e-10, 1e-5])
@pytest.mark.parametrize("rate", PULSES)
def test_the_solver_steps_over_no_pulse(rate, tolerance):
    exact = 1000 * (1 - math.exp(-PULSES[rate]))
    assert vaccinated(dosing(rate), tolerance=tolerance) == pytest.approx(exact, rel=1e-7 + 100 * tolerance)


def test_the_yearly_campaign_reaches_363_people_with_the_noise_of_a_binomial():
    model = stimix.load(FAULTS / "seasonal.toml")
    assert vaccinated(model) == pytest.approx(362.6, abs=0.05)
    assert ode.predict_noise(model).counts["sd"].iloc[-1] == pytest.approx(
        math.sqrt(362.6 * 0.6374), rel=1e-3
    )


def test_a_step_moves_with_its_parameter():
    model = dosing("0.1 * (t >= intro)", parameters={"intro": 2010})
    for intro in (2010, 2029.99):
        exact = 1000 * (1 - math.exp(-0.1 * (2030 - intro)))
        assert vaccinated(model.with_overrides({"intro": intro})) == pytest.approx(exact, rel=1e-8)


def test_the_ode_slides_along_a_threshold_of_people():
    waning = {"disease.transitions.wane": {"from": "V", "to": "S", "rate": 0.5}}
    solution = ode.solve(dosing("100 * (people('S') > 400)", **waning))
    assert solution.measure("people('S')")["value"].iloc[-1] == pytest.approx(400, rel=1e-5)
    assert solution.measure("events('dose')")["value"].iloc[-1] == pytest.approx(0.5 * 600, rel=1e-5)


def test_the_ode_ends_cleanly_when_the_doses_outlast_the_people():
    found = ode.solve(dosing("80 / people('S')")).measure("vaccinated")["value"]
    assert found.tolist() == pytest.approx([min(80 * year, 1000) for year in range(31)], abs=1e-6)


def test_doses_that_only_just_outlast_the_entrants_are_followed():
    """S' = 100 - 101 - S / 10, so that nobody is left from 10 ln 101 years on."""
    demography = {"exit_rate": 0.1, "recruitment": 100}
    solution = ode.solve(dosing("101 / people('S')", demography=demography, **{"time.end": 2060}))
    left = [max(1010 * math.exp(-year / 10) - 10, 0) for year in range(61)]
    assert solution.measure("people('S')")["value"].tolist() == pytest.approx(left, abs=1e-4)


@pytest.mark.parametrize(
    "care",
    [
        "min(2, slots / people('I'))",
        "min(2 * people('I'), slots) / people('I')",
        "slots * (1 - exp(-2 * people('I') / slots)) / people('I')",
        "2 * (people('I') > 0)",
    ],
)
@pytest.mark.parametrize("pairs", [{}, {"partnerships.all.duration": 1e-4}])
def test_r0_has_a_rates_limit_as_the_infected_vanish(care, pairs):
    slots = {"times": [0, 9], "values": [500, 600]}
    model = sis(
        {"parameters.slots": slots, "disease.transitions.recovery.rate": f"0 * slots + 1 + {care}"} | pairs
    )
    assert ode.r0(model) == pytest.approx(2 / 3, rel=2e-3 if pairs else 1e-4)
    if not pairs:
        fall = math.exp(-5)  # of a birth and death process with the rates 2 and 3, from 20 cases
        assert ode.extinction_probability(model) == pytest.approx(
            (3 * (1 - fall) / (3 - 2 * fall)) ** 20, rel=1e-3
        )


def test_spare_doses_go_to_whoever_comes():
    solution = ode.solve(dosing("800 / people('S')", **{"demography.recruitment": 30}))
    assert solution.measure("events('dose')")["value"].iloc[[1, -1]].tolist() == pytest.approx([800, 30])


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 100), ("mesa", 20)])
def test_nobody_is_tested_where_nobody_is(engine, runs):
    model = stimix.load(FAULTS / "empties.toml", {"groups.size.risk": [100, 1]})
    found = abm.run(model, replicates=runs, seed=1, engine=engine, workers=1)
    assert (found.measure("people(risk='high')")["value"] == 0).any()
    assert found.measure("events('test')")["value"].sum() > runs


def test_a_group_that_starts_empty_may_divide_by_its_size():
    model = stimix.load(FAULTS / "empties.toml", {"turnover": None, "groups.size.risk": [10, 0]})
    found = ode.solve(model.with_overrides({"disease.transitions.test": {"rate": "3 / size"}}))
    assert found.measure("events('test')")["value"].iloc[-1] == pytest.approx(3)


@pytest.mark.parametrize("solve", [ode.solve, lambda model: abm.run(model, replicates=1, seed=1)])
def test_a_value_that_breaks_down_is_traced_to_its_parameter(solve):
    parameters = {"supply": "sqrt(2005 - t)", "each": "supply / 1000", "alias": "supply"}
    with pytest.raises(ScenarioError, match=r"dose\.rate: at time 2005.*It began in parameters\.supply"):
        solve(dosing("each + 0 * alias", parameters=parameters))


def test_mpox_in_montreal():
    model, known = case("mpox-city"), expected("mpox-city")
    assert ode.solve(model).infections["count"].sum() == pytest.approx(known["ode_infections"], rel=1e-5)
    assert compare.log_likelihood(model) == pytest.approx(known["log_likelihood"], rel=1e-5)


@pytest.mark.parametrize("comparison", ["prevalence() > 0.2", "share > 0.2", "1 - (people('I') <= 400)"])
def test_totals_agree_with_the_rates_along_a_threshold(comparison):
    """Prevalence reaches 0.2 at ln(8/3). It then stays there, with recovery at 1.6 = 1 + 3 × 0.2."""
    overrides = {"parameters.share": "prevalence()", "outputs.percent": "100 * share"}
    solution = ode.solve(stimix.load(FAULTS / "sticky.toml", overrides))
    cures, cost, above = (
        solution.measure(each)["value"].iloc[-1] for each in ("cures", "cost", f"cumulative({comparison})")
    )
    assert cost == pytest.approx(cures, rel=1e-4)
    assert above == pytest.approx(0.2 * (20 - math.log(8 / 3)), rel=2e-4)


def test_a_total_warns_of_a_comparison_on_the_other_side_of_the_threshold():
    with pytest.warns(stimix.StimixWarning, match="write the comparison as the rate does"):
        ode.solve(FAULTS / "sticky.toml").measure("cumulative(prevalence() >= 0.2)")


CLOCK = "t * people() / 2000"
IN_PAIRS = {
    "partnerships.a": {"activity": 1, "transmission": 0, "duration": 1},
    "disease.states": ["S", "V", "I"],
    "disease.susceptible": {"S": 1},
    "disease.infectious": {"I": 1},
    "disease.on_infection": "I",
}
STIFF = {"disease.states": ["S", "V", "W"], "disease.transitions.on": {"from": "V", "to": "W", "rate": 1e7}}


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"w": 0.001},
        IN_PAIRS | {"w": 0.001},
        STIFF | {"w": 0.001, "disease.transitions.back": {"from": "W", "to": "V", "rate": 1e7}},
        {"k": f"max(0, 1 - abs({CLOCK} - a) / w) / w", "w": 0.005},
        {"k": f"exp(-(({CLOCK} - a) / w)^2) / w / sqrt(pi)", "w": 0.001},
    ],
)
def test_a_pulse_whose_time_depends_on_the_people(overrides):
    model = stimix.load(FAULTS / "window.toml", overrides)
    found = ode.solve(model).measure("cumulative(events('dose'))")["value"].iloc[-1]
    assert found == pytest.approx(2000 * (1 - math.exp(-1)), rel=1e-4)


def test_a_total_sees_such_a_pulse_in_a_parameter():
    model = stimix.load(FAULTS / "window.toml", {"disease.transitions.dose.rate": "0 * k", "w": 0.001})
    assert ode.solve(model).measure("cumulative(k)")["value"].iloc[-1] == pytest.approx(1, rel=1e-3)


def test_a_pulse_of_the_people_alone():
    """Entrants come at 100 a year, so that the pulse lasts 0.01 years."""
    entry = {"demography": {"recruitment": 100, "exit_rate": 0}, "k": "100 * (2330 <= people() < 2331)"}
    found = ode.solve(stimix.load(FAULTS / "window.toml").with_overrides(entry)).measure("people('V')")
    assert found["value"].iloc[-1] == pytest.approx(2331 - (2329 * math.exp(-1) + 1), rel=1e-4)
