"""Sampling the posterior."""

import json
import re
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compare
import stimix
from compare.calibration import chains, sampling
from compare.calibration.comparison import Comparison
from compare.calibration.diagnostics import Mixed, misfit, open_questions
from compare.calibration.mixtures import FREEDOM, Mixture
from compare.calibration.posterior import Posterior
from compare.calibration.workers import workers_for
from stimix import ScenarioError, StimixWarning
from stimix.inference.priors import distributions
from tests.browser import needs_browser, visit
from tests.compare.calibration_support import PRIORS, SURVEYS, UNIFORM, cures, data_set, model, prevalence
from tests.processes import STIMIX, started, wait_for
from tests.support import call

QUICK = {"seed": 1, "effective_draws": 50, "max_r_hat": 1.05, "workers": 1}
CLUSTER = {
    "n_workers": 1,
    "threads_per_worker": 4,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture(scope="module")
def found():
    return compare.calibrate(model(), seed=1, workers=1)


@pytest.fixture
def few_predictions(monkeypatch):
    monkeypatch.setattr(sampling, "_PREDICTED", 16)


def assert_follows(found, key, cdf):
    """The exact distribution function at the draws' quantiles, within four standard errors."""
    shares, size = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), found.table["effective_draws"].min()
    gaps = cdf(found.draws[key].quantile(shares)) - shares
    assert (np.abs(gaps) < 4 * np.sqrt(shares * (1 - shares) / size)).all(), gaps


def test_the_draws_follow_the_posterior_found_by_quadrature(found):
    grids = {"beta": np.linspace(0.0501, 0.9, 700), "recovery": np.linspace(0.05, 4, 700)}
    beta, recovery = np.meshgrid(*grids.values(), indexing="ij")
    shares = prevalence(SURVEYS["time"], beta[..., None], recovery[..., None])
    density = stats.binom.pmf(SURVEYS["positive"], 100, shares).prod(axis=-1)
    density *= stats.beta.pdf(beta, 4, 8) * stats.gamma.pdf(recovery, 9, scale=1.2 / 9)
    assert found.converged
    assert found.table["r_hat"].max() <= 1.01
    assert list(found.draws) == list(PRIORS)
    for other, (key, grid) in zip((1, 0), grids.items(), strict=True):
        mass = density.sum(axis=other) / density.sum()
        assert_follows(
            found, key, lambda x, mass=mass, grid=grid: np.interp(x, grid, mass.cumsum() - mass / 2)
        )


def test_arviz_gets_the_chains_and_agrees(found):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    converted = found.to_arviz()
    assert converted.posterior["beta"].to_numpy()[3].tolist() == found.draws["beta"][3::16].tolist()
    for row in found.table.itertuples():
        assert float(arviz.rhat(converted)[row.key]) == pytest.approx(row.r_hat)
        assert float(arviz.ess(converted)[row.key]) >= row.effective_draws >= 400


def test_the_band_holds_the_scatter_of_the_data_and_of_the_draws(found):
    shares = prevalence(8, found.draws["beta"], found.draws["recovery"])
    for end, share in (("low", 0.025), ("high", 0.975)):
        count = round(100 * found.data[end].iloc[-1])
        below, up_to = (stats.binom.cdf(k, 100, shares) for k in (count - 1, count))
        error = np.sqrt(below.var() / 200 + share * (1 - share) / 4000)  # of the draws, and of the new data
        assert below.mean() - 4 * error < share < up_to.mean() + 4 * error


@pytest.mark.slow
@needs_browser
def test_the_report_keeps_the_users_text_as_text(found, tmp_path):
    name = "<img src=x> $x_$"
    odd = found.scenario.with_overrides({"title": name, "data": {name: data_set("binomial", SURVEYS)}})
    (tmp_path / "r.html").write_text(
        replace(found, scenario=odd, data=found.data.assign(data=name)).report(), "utf-8"
    )
    with visit((tmp_path / "r.html").as_uri()) as page:
        assert page.inner_text("h1") == name
        assert "chains converged" in page.inner_text(".box")
        assert page.locator("img").count() == 5


def test_invalid_draws_have_no_weight_and_are_counted(few_predictions):
    """A normal prior on a rate is cut off at 0. The data here bear on another parameter, a conjugate one."""
    priors = {
        "recovery": {"distribution": "normal", "mean": 0, "sd": 1},
        "rate": {"distribution": "gamma", "mean": 2, "sd": 1},
    }
    data = {"d": data_set("poisson", {"time": [1, 1], "value": [5, 9]}, "rate")}
    found = compare.calibrate(model(priors, data, rate=1), **QUICK | {"effective_draws": 200})
    assert_follows(found, "recovery", stats.halfnorm.cdf)
    assert_follows(found, "rate", stats.gamma(4 + 14, scale=1 / (2 + 2)).cdf)
    assert f"{found.invalid:,} of the {found.solves:,} draws" in found.summary
    assert "disease.transitions.recovery.rate" in found.summary


def test_two_peaks_get_their_weights(few_predictions):
    """The data give x² = 4 closely, so the peaks weigh as the prior does at ±2."""
    data = {"d": data_set("normal", {"time": [0], "value": [4]}, "x^2", variance=0.01)}
    scenario = model({"x": {"distribution": "normal", "mean": 1, "sd": 2}}, data, x=2)
    found = compare.calibrate(scenario, seed=1, workers=1)
    share = 1 / (1 + np.e)
    assert (found.draws["x"] < 0).mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 400))


@pytest.mark.parametrize("stride", [0.6, 1])
def test_a_step_is_reversible_for_the_mixture(stride):
    mixture = Mixture(np.array([0.3, 0.7]), np.array([[0.0], [3.0]]), np.array([[[0.25]], [[4.0]]]))
    parts = [stats.t(FREEDOM, 0, 0.5), stats.t(FREEDOM, 3, 2)]
    random = np.random.RandomState(1)
    before = np.concatenate(
        [part.rvs(n, random_state=random) for part, n in zip(parts, (1800, 4200), strict=True)]
    )
    after = np.array([mixture.step(np.array([x]), stride, random)[0] for x in before])
    assert stats.kstest(after, lambda x: 0.3 * parts[0].cdf(x) + 0.7 * parts[1].cdf(x)).pvalue > 0.001
    up = (before < 1) & (after > 1)
    assert stats.binomtest(up.sum(), (up | ((before > 1) & (after < 1))).sum()).pvalue > 0.001
    x = np.array([-4.0, 0, 9])
    gaps = mixture.log_density(x[:, None]) - np.log(0.3 * parts[0].pdf(x) + 0.7 * parts[1].pdf(x))
    assert gaps == pytest.approx(gaps[0])


@pytest.mark.parametrize("stride", range(len(chains.STRIDES)))
def test_a_proposal_that_is_the_posterior_is_always_accepted(stride):
    """The Hastings correction then cancels the ratio of the densities exactly."""
    proposal = Mixture.around(np.zeros(30), 1.0)
    posterior = SimpleNamespace(
        log_density=lambda z: stats.multivariate_t.logpdf(z, np.zeros(30), df=FREEDOM)
    )
    start, chances = np.ones(30), np.eye(len(chains.STRIDES))[stride]
    key = np.random.SeedSequence(1)
    points, _, _, proposed, _ = chains._walk(
        posterior, proposal, chances, start, posterior.log_density(start), 100, key
    )
    assert np.array_equal(points, proposed)


def test_chains_that_disagree_or_stand_still_have_not_converged():
    draws = np.random.default_rng(1).standard_normal((16, 100, 1))
    assert Mixed.of(draws).enough(400)
    assert not Mixed.of(draws).enough(3000)
    assert not Mixed.of(draws + (np.arange(16) % 2)[:, None, None]).enough(1)
    apart = Mixed.of(draws + 0.5 * (np.arange(16) % 2)[:, None, None])  # R-hat is √(1 + 0.25²) = 1.03
    assert apart.enough(1, 1.05)
    assert not apart.enough(1)
    assert not Mixed.of(0 * draws).enough(1)


def test_what_the_data_leave_open_is_named():
    a, b, c, d, e = np.random.default_rng(1).standard_normal((5, 1000))
    points = np.column_stack([a, 0.2 * (b - np.exp(a)) - 2 * a, 0.1 * c, d, 3 + 0.1 * e])
    tangled, vague, far = open_questions(["a", "b", "firm", "idle", "far"], points * [0.5, 0.2, 1, 1, 1])
    assert "cannot fully tell these apart: a, b." in tangled
    assert "say little about idle:" in vague
    assert "pull far beyond" in far


def test_data_that_are_missed_are_named():
    rows = pd.DataFrame({"data": ["met"] * 20 + ["missed"] * 20, "low": -2, "high": 2})
    rows["observed"] = rows["residual"] = [3] * 2 + [0] * 18 + [3] * 8 + [0] * 12
    (note,) = misfit(rows)
    assert "'missed': 8 of 20 rows" in note


def test_a_budget_ends_it_and_a_larger_one_goes_on(found, few_predictions, tmp_path):
    with pytest.warns(StimixWarning, match="NOT converged when the budget of 1,500 solves.*go on from here"):
        short = compare.calibrate(model(), seed=1, workers=1, max_solves=1500, out=tmp_path)
    assert not short.converged
    assert short.solves <= 1500
    resumed = compare.calibrate(model(), workers=1, out=tmp_path)
    assert resumed.draws.equals(found.draws)
    assert (resumed.seed, resumed.summary) == (1, found.summary)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    for scenario, seed, message in (
        (model(), 2, "of seed 1, not 2"),
        (model(beta=0.3), 1, "another scenario"),
    ):
        with pytest.raises(ScenarioError, match=message):
            compare.calibrate(scenario, seed=seed, workers=1, out=tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


def test_a_budget_is_kept_to_or_refused_with_the_least_that_will_do(monkeypatch, tmp_path):
    solved, predicted = [], Comparison.predicted
    monkeypatch.setattr(Comparison, "predicted", lambda *given: solved.append(1) or predicted(*given))
    with pytest.raises(ScenarioError, match="max_solves: is 20, too few") as caught:
        compare.calibrate(model(), **QUICK, max_solves=20)
    least = int(re.search(r"give (\d+) or more", str(caught.value))[1])
    with pytest.raises(ScenarioError, match=f"give {least} or more"):
        compare.calibrate(model(), **QUICK, max_solves=least - 1)
    assert not solved
    for budget in (least, least + 150):
        solved.clear()
        with pytest.warns(StimixWarning, match="cut the search for peaks short"):
            found = compare.calibrate(model(), **QUICK, max_solves=budget, out=tmp_path)
        assert found.solves <= len(solved) <= budget
        assert not (tmp_path / "checkpoint.npz").exists()


@pytest.mark.parametrize("content", [b"", b"mine", b"PK\x03\x04 cut short"])
def test_a_file_in_place_of_the_checkpoint_is_kept(tmp_path, content):
    (tmp_path / "checkpoint.npz").write_bytes(content)
    with pytest.raises(ScenarioError, match="not written by stimix"):
        compare.calibrate(model(), **QUICK, out=tmp_path)
    assert (tmp_path / "checkpoint.npz").read_bytes() == content


@pytest.mark.slow
def test_after_a_kill_two_workers_give_what_one_gave(found, tmp_path):
    (tmp_path / "m.toml").write_text(stimix.to_toml(model()))
    command = [*STIMIX, "calibrate", tmp_path / "m.toml", "--seed", 1, "--out", tmp_path / "out", "--workers"]
    with started(*command, 1) as process:
        wait_for((tmp_path / "out/checkpoint.npz").exists, process)
    assert not (tmp_path / "out/draws.csv").exists()
    with started(*command, 2) as process:
        assert "Resuming" in process.communicate()[1]
    assert np.array_equal(np.loadtxt(tmp_path / "out/draws.csv", delimiter=",", skiprows=1), found.draws)


@pytest.mark.slow
def test_a_cluster_gives_what_one_worker_gave(found):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**CLUSTER) as cluster:
        assert compare.calibrate(model(), seed=1, client=cluster.scheduler_address).draws.equals(found.draws)


@pytest.mark.slow
def test_a_cluster_of_threads_leaves_warnings_on():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**CLUSTER, processes=False) as cluster, cluster.get_client() as client:
        with pytest.raises(StimixWarning, match="NOT converged"):  # the tests make an error of it
            compare.calibrate(model(), seed=1, client=client, max_solves=1000)
        with pytest.raises(StimixWarning):
            warnings.warn("a later one", StimixWarning, stacklevel=1)


def test_the_priors_alone_need_no_data():
    priors = {"beta": UNIFORM | {"high": 2}}
    found = compare.calibrate(model(priors, {}), **QUICK | {"effective_draws": 100}, prior_only=True)
    assert len(found.draws) == 100
    assert stats.kstest(found.draws["beta"], "uniform").pvalue > 0.001  # as a chance above 1 is not valid
    assert stats.binomtest(found.invalid, found.solves).pvalue > 0.001
    last = found._course.query("time == 8").set_index("measure")["median"]
    beta = found.draws["beta"]
    assert last.tolist() == pytest.approx(
        [np.median(prevalence(8, beta)), np.median(cures(8, beta) - cures(7, beta))], rel=1e-4
    )


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (model({}), {}, r"add a table \[priors\]"),
        (model(data={}), {}, "--prior-only"),
        (model({"beta": UNIFORM | {"low": 2, "high": 3}}), {}, "draws is valid. For example, partnerships"),
        (model(data={"d": data_set("poisson", {"time": [1], "value": [1]}, "0 * cures")}), {}, "impossible"),
        (model(), {"effective_draws": 10}, "effective_draws"),
        (model(), {"max_r_hat": 1}, "max_r_hat: must be above 1"),
        (model(), {"client": "tcp://127.0.0.1:1"}, "no effect on a cluster"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(scenario, options, message):
    with pytest.raises(ScenarioError, match=message):
        compare.calibrate(scenario, **QUICK | options)


def test_the_commands_write_their_files(few_predictions, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(stimix.to_toml(model()))
    common = ["calibrate", "m.toml", "--seed", 1, "--workers", 1, "--out", "out"]
    printed = json.loads(call(*common, "--max-solves", 600, "--json", status=1).stdout)
    assert not printed["converged"]
    draws = pd.read_csv("out/draws.csv")
    assert [row["median"] for row in printed["estimates"]] == pytest.approx(draws.median().tolist())
    assert np.isclose(draws["beta"], stimix.load("out/calibrated.toml").value("beta"), rtol=1e-12).any()
    assert "priors alone" in call(*common, "--prior-only", "--effective-draws", 50).stdout
    assert pd.read_csv("out/draws.csv").equals(draws)
    assert len(pd.read_csv("out/prior-draws.csv")) == 50
    assert "fit worst" in call("fit", "m.toml", "--out", "out/fit").stdout
    assert compare.log_likelihood("out/fit/fitted.toml") > compare.log_likelihood("out/calibrated.toml")


@pytest.mark.slow
def test_intervals_hold_the_truth_as_often_as_they_say():
    """A truth from the priors has a uniform rank among the draws (Cook, Gelman and Rubin 2006)."""
    rng, sets, ranks = np.random.default_rng(1), 60, []
    for seed in range(sets):
        truth = {key: prior.rvs(random_state=rng) for key, prior in distributions(model()).items()}
        surveys = SURVEYS | {"positive": rng.binomial(100, prevalence(SURVEYS["time"], **truth))}
        posterior = Posterior(model(data={"surveys": data_set("binomial", surveys)}))
        with workers_for(posterior.scenario, 1, None, False) as workers:
            sample = sampling.from_posterior(posterior, workers, seed, sampling.Goal(50, 1.05, 20_000), None)
        ranks.append((posterior.values(sample.rows) < list(truth.values())).mean(axis=0))
    for each in np.array(ranks).T:
        assert stats.binomtest((np.abs(each - 0.5) < 0.45).sum(), sets, 0.9).pvalue > 0.002
        assert stats.binomtest((np.abs(each - 0.5) < 0.25).sum(), sets, 0.5).pvalue > 0.002
        assert stats.kstest(each, "uniform").pvalue > 0.002
