"""R0 taken apart, against formulas."""

import json

import numpy as np
import pandas as pd
import pytest

import compare
import ode
import stimix
from stimix import ScenarioError
from tests.support import FAULTS, call, sis

BETA = "partnerships.all.transmission"
ACTIVITY = "partnerships.all.activity"
RECOVERY = "disease.transitions.recovery.rate"


def test_proportionate_mixing_has_closed_forms():
    """R0 = β Σ c² T / (Σ c T (γ + μ))."""
    c, sizes = np.array([10, 2]), np.array([300, 700])
    model = sis({ACTIVITY: c, "demography.exit_rate": 0.25})
    found = compare.threshold(model, critical=[BETA, RECOVERY, ACTIVITY])
    squares, wanted = c**2 * sizes / (c**2 @ sizes), c * sizes / (c @ sizes)
    r0 = 0.25 * (c**2 @ sizes) / (c @ sizes) / 1.25
    assert (found.r0, found.growth_rate) == pytest.approx((r0, 1.25 * (r0 - 1)))
    elasticities = {
        BETA: 1,
        ACTIVITY: 1,
        RECOVERY: -0.8,
        "demography.exit_rate": -0.2,
        f"{ACTIVITY}.b": 2 * squares[1] - wanted[1],
        f"{BETA}.a.b": squares.prod(),
        "groups.size.a": squares[0] - wanted[0],
    }
    table = found.table.set_index("key")["elasticity"]
    assert table[list(elasticities)].to_dict() == pytest.approx(elasticities, abs=1e-6)
    assert found.groups["contribution"].tolist() == pytest.approx(squares)
    assert found.groups["share_of_infections"].tolist() == pytest.approx(wanted)
    assert found.groups["secondary_cases"].tolist() == pytest.approx(0.2 * c)
    assert found.critical["critical"].tolist() == pytest.approx([0.25 / r0, 1.25 * r0 - 0.25, 1 / r0])
    assert found.critical["key"].iloc[2] == f"{ACTIVITY} (factor)"
    assert found.plot().axes[0].get_xlabel() == "Elasticity of R0"


def test_hyman_and_lis_numbers_follow_their_formulas():
    c, sizes, leaving = np.array([5.0, 7]), np.array([100, 200]), np.array([0.065, 0.315])
    beta, desire = np.array([[0.1, 0.2], [0.15, 0.3]]), np.array([[0.1, 0.9], [0.5, 0.3]])
    changes = {ACTIVITY: c, BETA: beta, "disease.transitions.aids.rate": leaving - 0.015}
    found = compare.threshold(stimix.load("biased-preference", changes), keys=[])
    chance = beta * desire * desire.T
    own = c**2 * sizes / (leaving * (c @ sizes)) * chance.sum(axis=0)
    jacobian = chance * np.outer(c * sizes, c) / (c @ sizes) - np.diag(leaving)
    assert found.groups["hyman_li"].tolist() == pytest.approx(own)
    assert own.min() < found.r0 < own.max()
    assert found.two_group == pytest.approx(1 + 2 * np.linalg.eigvals(jacobian).max() / leaving.sum())


@pytest.mark.parametrize("name", ["turnover-2020", "steady-and-casual"])
def test_a_contribution_is_the_elasticity_to_what_the_group_transmits(name):
    model = stimix.load(name)
    found = compare.threshold(model, keys=[])
    assert found.two_group is None
    assert found.groups["contribution"].sum() == pytest.approx(1)
    if name == "steady-and-casual":
        assert "hyman_li" not in found.groups
        assert "lasting" in found.notes[0]
    else:
        nudged = ode.r0(model.with_overrides({BETA: [[0.03 * (1 + 1e-6), 0.03, 0.03]] * 3}))
        assert found.groups["contribution"][0] == pytest.approx((nudged / found.r0 - 1) * 1e6, rel=1e-4)


def test_the_growth_rate_with_lasting_partnerships_is_the_odes():
    model = stimix.load("monogamous", {"groups.size": 10**11, "disease.initial.I": 1, "time.end": 12})
    share = ode.solve(model).prevalence["prevalence"].to_numpy()
    assert compare.threshold(model, keys=[]).growth_rate == pytest.approx(
        np.log(share[-1] / share[-5]), rel=1e-3
    )


def test_groups_that_tie_contribute_alike():
    model = sis({"partnerships.all.mixing": {"kind": "preferred", "assortativity": 1}})
    assert compare.threshold(model, keys=[]).groups["contribution"].tolist() == pytest.approx(
        [0.5, 0.5], abs=1e-5
    )


def test_every_crossing_is_found():
    """R0 = (300 c² + 700 × 36) / (300 c + 700 × 6) × 0.18 dips below 1 and rises again."""
    found = compare.threshold(sis({ACTIVITY: [8, 6], BETA: 0.18}), keys=[], critical=f"{ACTIVITY}.a")
    assert found.critical["critical"].tolist() == pytest.approx(sorted(np.roots([54, -300, 336])))


def test_a_value_at_its_limit_and_a_symmetric_entry_have_elasticities():
    model = sis({BETA: 1, "partnerships.all.mixing": {"kind": "affinity", "phi": [[0.5, 0.2], [0.2, 0.5]]}})
    found = compare.threshold(model, keys=[BETA, "partnerships.all.mixing.phi.a.b"])
    assert found.table["elasticity"].tolist() == pytest.approx([1, 0])


def test_a_trait_has_thresholds_by_its_cells_and_by_its_functions():
    model = stimix.load("continuum")
    found = compare.threshold(model, keys=[BETA], critical=f"{ACTIVITY}.to")
    assert found.table["elasticity"].item() == pytest.approx(1)
    assert ode.r0(
        model.with_overrides({f"{ACTIVITY}.to": found.critical["critical"].item()})
    ) == pytest.approx(1)


def test_what_cannot_be_given_is_explained():
    endless = compare.threshold(sis({RECOVERY: 0}), critical=BETA)
    assert endless.growth_rate == pytest.approx(2)
    assert "R0 is inf" in endless.notes[0]
    tied = compare.threshold(stimix.load("turnover-2020"), keys="demography.entry_share.high")
    assert "cannot change" in tied.notes[0]
    assert "does not cross 1" in compare.threshold(sis(), keys=[], critical="demography.recruitment").notes[0]
    with pytest.raises(ScenarioError, match="cannot vary smoothly"):
        compare.threshold(sis(), critical="disease.initial.I")


def test_a_value_written_as_a_formula_has_its_elasticity():
    """R0 = 4.4 × 0.5 / (γ + 0.1), with γ written "1 / 1"."""
    found = compare.threshold(FAULTS / "entry-vaccine.toml")
    table = found.table.set_index("key")["elasticity"]
    assert table[RECOVERY] == pytest.approx(-1 / 1.1)
    assert table["parameters.coverage"] == 0
    assert "R0 = 1.6" in found.notes[-1]
    assert "--at equilibrium" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "number", "formula"),
    [
        (RECOVERY, 0.5, "1 / 2"),
        (BETA, 0.25, "1 / 4"),
        (ACTIVITY, [10, 2], ["2 * 5", 2]),
        ("partnerships.all.mixing.assortativity", 0.25, "1 / 4"),
    ],
)
def test_numbers_and_formulas_give_the_same_threshold(key, number, formula):
    model = sis({ACTIVITY: [9, 3], "partnerships.all.mixing": {"kind": "preferred", "assortativity": 0.1}})
    plain, written = (
        compare.threshold(model.with_overrides({key: value}), critical=key) for value in (number, formula)
    )
    assert key in written.table["key"].tolist()
    pd.testing.assert_frame_equal(written.table, plain.table)
    pd.testing.assert_frame_equal(written.critical, plain.critical)


def test_a_formula_of_parameters_is_scaled_as_a_whole():
    model = sis({"parameters.lasts": 2, RECOVERY: ["1 / lasts", "1 / lasts"]})
    found = compare.threshold(model, critical=RECOVERY)
    table = found.table.set_index("key")["elasticity"]
    assert table[["parameters.lasts", RECOVERY, f"{RECOVERY}.a"]].tolist() == pytest.approx([1, -1, -0.3])
    assert found.critical.iloc[0].tolist() == [f"{RECOVERY} (factor)", 1, pytest.approx(4)]


def test_the_critical_coverage_is_found_at_equilibrium():
    """R0 = 2 (1 − coverage)."""
    found = compare.threshold(FAULTS / "entry-vaccine.toml", critical="coverage", at="equilibrium")
    table = found.table.set_index("key")["elasticity"]
    assert (found.r0, found.growth_rate) == pytest.approx((1.6, 0.66))
    expected = {"parameters.coverage": -0.25, RECOVERY: -1 / 1.1, "demography.recruitment": 0, BETA: 1}
    assert table[list(expected)].to_dict() == pytest.approx(expected, abs=2e-5)
    assert found.critical["critical"].tolist() == pytest.approx([0.5])
    assert "equilibrium" in found.summary


def test_at_equilibrium_the_sizes_follow_from_recruitment():
    """The groups settle at 100 and 900 people, so R0 = β Σ c² T / (Σ c T (γ + μ))."""
    c, sizes = np.array([10, 2]), np.array([100, 900])
    model = sis({ACTIVITY: c, "demography.exit_rate": 0.25, "demography.recruitment": sizes / 4})
    found = compare.threshold(model, at="equilibrium", keys=["demography.recruitment.a", "groups.size.a"])
    squares, wanted = c**2 * sizes / (c**2 @ sizes), c * sizes / (c @ sizes)
    assert found.r0 == pytest.approx(0.2 * (c**2 @ sizes) / (c @ sizes))
    assert found.table["elasticity"].tolist() == pytest.approx([squares[0] - wanted[0], 0], abs=2e-5)
    assert found.groups["hyman_li"].tolist() == pytest.approx(0.4 * c * wanted)


def test_the_command_takes_the_equilibrium():
    command = ("threshold", FAULTS / "entry-vaccine.toml", "--key", "coverage", "--json", "--at")
    assert json.loads(call(*command, "equilibrium").stdout)["r0"] == pytest.approx(1.6)
    assert "did you mean 'equilibrium'" in call(*command, "equilibrum", status=2).stderr


def test_over_draws_each_crossing_has_its_own_row():
    """R0 = 24 β x (1 − x)."""
    found = compare.threshold(FAULTS / "sis.toml", critical="x", draws=FAULTS / "draws.csv", workers=1)
    reach = np.sqrt(1 / 4 - 1 / (24 * np.array([0.25, 0.3, 0.5])))
    assert found.critical["critical"].tolist() == pytest.approx([0.5 - reach.mean(), 0.5 + reach.mean()])
    assert found.critical["high"].tolist()[1] == pytest.approx(0.5 + np.quantile(reach, 0.975))
    assert found.critical["draws"].tolist() == [3, 3]


def test_draws_without_a_crossing_are_counted_apart():
    """R0 = 2 (1 − s x) falls through 1 at 1 / 2s, and with a negative s it never crosses."""
    model = sis({"parameters": {"s": 1, "x": 0.1}, BETA: "0.25 * max(0, min(1, 1 - s * x))"})
    found = compare.threshold(model, keys=[], critical="x", draws=pd.DataFrame({"s": [1, 2, -1]}), workers=1)
    assert found.critical[["critical", "draws"]].iloc[0].tolist() == pytest.approx([0.375, 2])
    assert found.notes == ("In 1 of 3 draws: R0 does not cross 1 for x.",)
