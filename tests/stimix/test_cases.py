"""Every reference case, as a file and as a built-in scenario, against its recorded and published values."""

import functools

import numpy as np
import pytest

import ode
import stimix
from ode.solution import course
from tests.support import CASE_NAMES, case, expected


def having(key):
    return pytest.mark.parametrize("name", [name for name in CASE_NAMES if key in expected(name)])


@functools.cache
def solved(name):
    return ode.solve(case(name))


def assert_matches(found, known, name):
    """The newer cases are good to 1e-6 of a value, or 1e-12 of the population."""
    floor = 1e-12 * case(name).population if "ode_outputs_at_end" in expected(name) else 0
    np.testing.assert_allclose(found, known, rtol=1e-6, atol=floor)


@pytest.mark.parametrize("name", CASE_NAMES)
def test_the_built_in_scenario_is_the_case(name):
    model = stimix.load(name)
    if name == "chlamydia-screening":  # ours guards a division against empty groups, which the ODE never has
        exact = ode.solve(case(name)).count_array
        assert ode.solve(model).count_array == pytest.approx(exact, rel=1e-9)
        model = model.with_overrides({"parameters.screening": case(name).value("parameters.screening")})
    if name == "gonorrhoea-vaccine":  # ours has prices, strategies and priors besides
        added = ["strategies", "priors", "outputs.cost", "dose_price", "care_price"]
        model = model.with_overrides(dict.fromkeys(added))
    assert model == case(name)


@having("partnership_rates")
def test_partnership_rates(name):
    found = case(name).partnership_rates()
    assert list(found) == list(expected(name)["partnership_rates"])
    for layer, rates in expected(name)["partnership_rates"].items():
        np.testing.assert_allclose(found[layer], rates, rtol=1e-6)


@having("r0")
def test_r0(name):
    assert ode.r0(case(name)) == pytest.approx(expected(name)["r0"], rel=1e-6)


@having("partnership_rates")
def test_turnover(name):
    turnover, known = case(name).rules.periods[0].turnover, expected(name)
    np.testing.assert_allclose(turnover.rates, known.get("turnover_rates", 0.0), rtol=1e-6)
    if "entry_share" in known:
        np.testing.assert_allclose(turnover.entry_share, known["entry_share"], rtol=1e-6)


@having("ode_counts")
def test_ode_counts(name):
    known = expected(name)["ode_counts"]
    assert_matches(course(case(name), np.array(list(known), float))[0], list(known.values()), name)
    if (end := f"{case(name).time.end:g}") in known:
        counts = solved(name).counts
        assert_matches(counts[counts.time == float(end)]["count"], np.ravel(known[end]), name)


@having("ode_events_in_the_whole_run")
def test_ode_events(name):
    found = solved(name).events.groupby(["event", "group"], observed=True, sort=False)["count"].sum()
    known = expected(name)["ode_events_in_the_whole_run"]
    for event in case(name).event_names:
        assert_matches(found[event], known.get(event, 0.0), name)
    assert set(known) <= set(case(name).event_names)


@having("ode_outputs_at_end")
def test_ode_outputs(name):
    found = {output: solved(name).measure(output)["value"].iloc[-1] for output in case(name).outputs}
    assert found == pytest.approx(expected(name)["ode_outputs_at_end"], rel=1e-6)


def test_the_stored_run_of_gonovax():
    solution = ode.solve(case("gonorrhoea-vaccine", {"parameters.at_screen": 0}))
    for formula, published in (
        ("people('A')", [2857.4124, 12400.7817]),
        ("events('infection')", [304478.35, 1336269.43]),
        ("events('found')", [31851.840, 136985.829]),
    ):
        found = solution.measure(formula, by="risk").pivot(index="time", columns="risk", values="value")
        found = found.cumsum() if formula.startswith("events") else found
        np.testing.assert_allclose(found.loc[30], published, rtol=1e-6)


def test_resistance_spreads_as_in_reichert_2023():
    model = case("gonorrhoea-resistance", {"time.report_every": 3.65})
    solution = ode.solve(model)
    for drug, years in (("a", 6.5), ("b", 13.9)):
        share = solution.measure(f"share_resisting_{drug}")
        assert round(share["time"][share["value"] >= 0.05].iloc[0] / 365, 1) == years
    assert round(100 * solution.measure("prevalence()")["value"].iloc[-1], 2) == 9.56
