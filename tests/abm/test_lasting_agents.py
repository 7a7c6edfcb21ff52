"""Both engines with lasting partnerships, against exact results, the ODE and each other."""

import itertools

import numpy as np
import pytest
from scipy import stats

import abm
import compare
import ode
import stimix
from abm.guard import Guard, Stopped
from stimix.model.rules import INFECTION
from stimix.results.batch import INFLOW, OUTFLOW
from tests.lasting import everything, exact_infected, one_group, simulated, standard_scores
from tests.support import FAULTS, case, sis

ENGINES = ["compiled", "mesa"]
GUARD = Guard(10**7, 10**9)
OVERLAPPING = {"partnerships.steady.concurrent": True}
SEVERAL = {"partnerships.paid.duration": 0.5, "partnerships.casual.duration": 0.2}


def run(model, engine, replicates, seed=1):
    return abm.run(model, replicates=replicates, seed=seed, engine=engine, workers=1).arrays


def outcomes(counts, infections):
    """All that is reported after the start, along the last axis."""
    shape = (*infections.shape[:-2], -1)
    return np.concatenate([counts[..., 1:, :, :].reshape(shape), infections[..., 1:, :].reshape(shape)], -1)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("concurrent", [False, True])
def test_four_people_follow_the_master_equation(engine, concurrent):
    late = {
        "partnerships.all.activity": 0,
        "changes": [{"at": 1e-9, "set": {"partnerships.all.activity": 3}}],
    }
    time = {"time": {"end": 1.5, "report_every": 1.5}, "partnerships.all.concurrent": concurrent}
    counts = run(one_group(late | time, size=4, initial=2), engine, 1000).counts
    start = {(frozenset({2, 3}), frozenset()): 1.0}
    exact = exact_infected(start, people=4, concurrent=concurrent, times=[1.5])[0]
    assert stats.chisquare(np.bincount(counts[:, -1, 0, 1], minlength=5), 1000 * exact).pvalue > 1e-3


@pytest.mark.parametrize(("engine", "population"), [("compiled", 30_000), ("mesa", 500)])
@pytest.mark.parametrize("name", ["everything", "both-ways"])
def test_the_mean_follows_the_pair_ode(name, engine, population):
    """In `both-ways`, an act that reinfects anyone reinfects both partners one time in three."""
    model = (everything() if name == "everything" else stimix.load(FAULTS / f"{name}.toml")).scaled(
        population
    )
    batch, solution = run(model, engine, 30), ode.solve(model)
    found, due = (
        outcomes(batch.counts, batch.infections),
        outcomes(solution.count_array, solution.infection_array),
    )
    assert not found[:, due == 0].any()
    scores = standard_scores(found[:, due > 0], due[due > 0])
    assert np.abs(scores).max() < stats.t.isf(1e-3 / 2 / scores.size, 29)


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [{}, OVERLAPPING, SEVERAL], ids=["monogamous", "concurrent", "several"])
def test_the_engines_agree_in_a_small_population(overrides):
    model = everything(overrides).scaled(20)
    batches = run(model, "compiled", 1000), run(model, "mesa", 200, seed=2)
    found = [outcomes(batch.counts, batch.infections) for batch in batches]
    assert stats.ttest_ind(*found, equal_var=False).pvalue.min() > 1e-3 / found[0].shape[1]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("concurrent", [False, True])
def test_brief_partnerships_give_the_instantaneous_model(engine, concurrent):
    plain = sis({"time.end": 2, "partnerships.all.activity": [12, 4]}, size=(6, 14), initial=3)
    brief = plain.with_overrides(
        {"partnerships.all": plain.to_dict()["partnerships"]["all"] | {"duration": 1e-6, "acts": 10}}
    ).with_overrides({"partnerships.all.concurrent": concurrent})
    batches = run(plain, "compiled", 4000), run(brief, engine, 500 if engine == "compiled" else 150, seed=2)
    found = [outcomes(batch.counts, batch.infections) for batch in batches]
    assert stats.ttest_ind(*found, equal_var=False).pvalue.min() > 1e-3 / found[0].shape[1]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("overrides", [{}, OVERLAPPING, SEVERAL], ids=["monogamous", "concurrent", "several"])
def test_stocks_equal_flows(engine, overrides):
    batch = run(everything(overrides), engine, 2)
    net = (batch.flows[:, INFLOW] - batch.flows[:, OUTFLOW]).sum(axis=1)
    assert (batch.counts[:, -1] - batch.counts[:, 0] == net).all()
    assert (batch.infections.sum(axis=1) == batch.flows[:, INFLOW, INFECTION].sum(axis=-1)).all()
    assert batch.flows.sum(axis=(1, 3, 4)).all()


def test_the_partnered_engine_runs_instantaneous_scenarios_too():
    model = case("turnover").scaled(20_000)
    final = simulated(model, 1, range(30), GUARD).counts[:, -1].reshape(30, -1)
    scores = standard_scores(final, ode.solve(model).count_array[-1].ravel())
    assert np.abs(scores).max() < stats.t.isf(1e-3 / 2 / scores.size, 29)


def test_a_replicate_depends_on_its_seed_and_index_alone():
    together = simulated(everything(), 5, range(3), GUARD).counts
    assert (simulated(everything(), 5, range(2, 3), GUARD).counts[0] == together[2]).all()
    often = simulated(everything({"time.report_every": 0.125}), 5, range(3), GUARD).counts
    assert (often[:, ::8] == together).all()
    assert all((one != other).any() for one, other in itertools.combinations(together, 2))


def test_runs_are_the_same_up_to_the_first_change_that_differs():
    model = everything()
    changes = [*model.to_dict()["changes"], {"at": 2, "set": {"partnerships.steady.transmission": 0.9}}]
    base, changed = (run(each, "compiled", 2).counts for each in (model, everything({"changes": changes})))
    assert (base[:, :3] == changed[:, :3]).all()
    assert (base[:, 3] != changed[:, 3]).any()


@pytest.mark.parametrize("concurrent", [False, True])
def test_a_population_grows_from_nobody(concurrent):
    """Those present are Poisson, with mean recruitment / μ × (1 − e^−μt)."""
    demography = {"recruitment": 2000, "exit_rate": 0.2}
    model = one_group(
        {"demography": demography, "partnerships.all.concurrent": concurrent}, size=0, initial=0
    )
    mean = 10_000 * (1 - np.exp(-1))
    assert run(model, "compiled", 20).counts[:, -1].sum() / 20 == pytest.approx(
        mean, abs=4 * (mean / 20) ** 0.5
    )


def test_time_under_a_compromise_is_counted():
    mixing = {"kind": "selective", "acceptance": [[0, 1], [1, 0]], "accept_compromise": True}
    model = sis({"partnerships.all.mixing": mixing, "partnerships.all.duration": 0.1})
    assert run(model, "compiled", 1).mixing_time[0, 0] == pytest.approx([5, 0])


@pytest.mark.parametrize(
    ("guard", "words"), [(Guard(1100, 10**9), "max_people"), (Guard(10**7, 500), "501 events")]
)
def test_limits_stop_a_run(guard, words):
    with pytest.raises(stimix.ScenarioError, match=words):
        simulated(one_group({"demography.entry_rate": 1}), 1, range(1), guard)


def test_a_run_can_be_stopped_from_outside_and_a_failing_framework_is_reported():
    guard, calls = Guard(10**7, 10**9), itertools.count()

    def stopping(sizes, activity):
        guard.stop[0] = next(calls) > 200
        return np.diag(sizes * activity)

    with pytest.raises(Stopped):
        simulated(one_group({"partnerships.all.mixing": stopping, "time.end": 1e4}), 1, range(1), guard)

    def failing(sizes, activity):
        return np.diag(sizes * activity) * (1 if sizes[0] >= 390 else -1)

    with pytest.raises(stimix.ScenarioError, match=r"partnerships\.all\.mixing"):
        simulated(one_group({"partnerships.all.mixing": failing}), 1, range(1), GUARD)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steady-and-casual", "monogamous"])
def test_the_verdict_is_that_the_agents_converge_to_the_pair_ode(name):
    model = stimix.load(name, {"time.end": 3, "time.report_every": 1})
    options = {"seed": 1, "sizes": [1000, 4000, 16000], "replicates": 50, "engine": "compiled", "workers": 1}
    assert compare.converge(model, **options).verdict == "converges"


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_change_that_makes_a_state_infectious_acts_on_existing_partnerships(engine):
    """Nobody parts or recovers, and from time 1 each couple with one infected has 4 acts at 0.25 a year."""
    lifelong = {
        "partnerships.all.duration": 1e9,
        "disease.transitions.recovery.rate": 0,
        "disease.infectious.I": 0,
        "time": {"end": 2, "report_every": 1},
        "changes": [{"at": 1, "set": {"disease.infectious.I": 1}}],
    }
    runs = abm.run(one_group(lifelong, size=2000, initial=1000), 1, seed=1, engine=engine, workers=1)
    couples, chance = 500, 1 - np.exp(-1)
    _, before, after = runs.arrays.infections.ravel()
    assert before == 0
    assert abs(after - couples * chance) < 4 * np.sqrt(couples * chance * (1 - chance))
