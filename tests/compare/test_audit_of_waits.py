"""Waits are audited by the hazard that their clocks built up."""

import functools

import pytest

import abm
import compare
from tests.support import sis
from tests.waiting import DISTRIBUTIONS

RECOVERY, TEST = "disease.transitions.recovery", "disease.transitions.test"
GAMMA = DISTRIBUTIONS["gamma"][0]
MODEL = sis(
    {
        RECOVERY: {"from": "I", "to": "S", "wait": GAMMA},
        TEST: {"where": {"group": "a"}, "to": "S", "wait": 0.73, "underway": True, "restart_on": "recovery"},
        "demography": {"exit_rate": 0.3, "recruitment": "0.3 * size"},
    },
    initial=100,
)


@functools.cache
def study(engine):
    sizes = [2000, 4000] if engine == "compiled" else [1000]
    return compare.converge(MODEL, seed=1, sizes=sizes, replicates=24, engine=engine, workers=1)


each_engine = pytest.mark.parametrize("engine", ["compiled", pytest.param("mesa", marks=pytest.mark.slow)])


@each_engine
def test_waits_that_are_right_pass_and_the_gap_to_the_ode_is_given(engine):
    found = study(engine)
    assert "only approximates the wait of test" in found.summary and "As measured" in found.summary
    assert "Every event happens at the ODE's rate" in found.summary
    assert {"recovery", "test"} <= set(found.audit["event"])


@each_engine
@pytest.mark.parametrize("factor", [1.03, 0.97])
@pytest.mark.parametrize("name", ["recovery", "test"])
def test_the_audit_names_a_wait_that_is_3_percent_off(engine, name, factor):
    wait = 0.73 / factor if name == "test" else GAMMA | {"mean": 1.5 / factor, "sd": 0.75 / factor}
    found = study(engine).against(MODEL.with_overrides({f"disease.transitions.{name}.wait": wait}))
    assert found.verdict == "diverges" and "every other event agrees" in found.summary
    words = found.summary.split(f'the wait of "{name}" is ')[1]
    assert float(words.split()[0]) == pytest.approx(factor, abs=0.012)


@pytest.mark.slow
def test_waits_that_end_together_raise_no_alarm_in_the_events_that_follow():
    """All the first cases recover at 0.73, and all who are left are tested at 1.1."""
    overrides = {f"{RECOVERY}.wait": 0.73, TEST: {"to": "S", "wait": 1.1}, "demography": None}
    model = MODEL.with_overrides(overrides | {"disease.initial.I": "0.8 * size", "disease.imported": 1})
    found = compare.converge(model, seed=1, sizes=[40_000], replicates=16, engine="compiled", workers=1)
    assert "Every event happens at the ODE's rate" in found.summary


class Forgetful(abm.Person):
    def undergo(self, event):
        if event.name != "test" or self.random.random() < 0.8:
            super().undergo(event)


def test_the_audit_sees_a_subclass_that_prevents_some_of_a_wait_s_events():
    found = compare.converge(
        MODEL, seed=1, sizes=[400], replicates=8, engine="mesa", workers=1, person=Forgetful
    )
    assert found.verdict == "diverges" and '"test" happens 0.' in found.summary


def test_runs_without_their_clocks_leave_the_waits_unaudited():
    found = compare.converge(MODEL, runs=abm.run(MODEL, 10, seed=1, workers=1), seed=1, workers=1)
    assert "recovery and test, as the runs do not say how long" in found.checks["finding"].iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "layer", [{}, {"duration": 0.2, "acts": 5, "activity": 20}], ids=["at once", "in pairs"]
)
def test_the_agents_converge_to_the_stages_of_gamma_waits(layer):
    two = {"distribution": "gamma", "mean": 1, "sd": "sqrt(0.5)"}
    model = MODEL.with_overrides(
        {f"partnerships.all.{key}": each for key, each in layer.items()}
        | {
            RECOVERY: {"from": "I", "to": "S", "wait": two},
            TEST: {
                "where": {"group": "b"},
                "becomes": {"group": "a"},
                "wait": two,
                "restart_on": "infection",
            },
            "disease.becomes": {"group": "b"},
        }
    )
    found = compare.converge(
        model, seed=1, sizes=[1000, 4000, 16_000], replicates=40, engine="compiled", workers=1
    )
    assert found.verdict == "converges", found.summary
