"""The likelihood of a scenario's own data, and its maximum."""

import numpy as np
import pytest
from scipy import stats

import compare
import stimix
from stimix import ScenarioError
from tests.compare.calibration_support import UNIFORM, cures, data_set, model, prevalence
from tests.support import case, expected

pytestmark = pytest.mark.filterwarnings("ignore:.*counts events from the report before")  # as is meant here

TIMES = np.array([1, 2.5, 8])
COUNTS = np.array([0, 130, 470])
SINCE_THE_LAST_REPORT = cures(TIMES) - cures([0, 2, 7])
Z = stats.norm.ppf(0.975)


def of(likelihood, table, measure, **keys):
    return compare.log_likelihood(
        model(data={"d": data_set(likelihood, {"time": TIMES} | table, measure, **keys)})
    )


def test_chlamydia_screening_has_the_authors_likelihood():
    name = "chlamydia-screening"
    assert compare.log_likelihood(case(name)) == pytest.approx(expected(name)["log_likelihood"], abs=2e-6)


def test_binomial():
    positive, tested = [0, 31, 7], [40, 200, 7]
    reference = stats.binom.logpmf(positive, tested, prevalence(TIMES)).sum()
    assert of("binomial", {"positive": positive, "tested": tested}, "prevalence()") == pytest.approx(
        reference
    )


def test_poisson_counts_from_the_start_or_else_the_last_report():
    reference = stats.poisson.logpmf(COUNTS, cures(TIMES) - cures([0, 0.5, 7])).sum()
    assert of("poisson", {"value": COUNTS, "start": [None, 0.5, None]}, "cures") == pytest.approx(reference)


@pytest.mark.parametrize("size", [0.01, 3, 1e7])
def test_negative_binomial(size):
    reference = stats.nbinom.logpmf(COUNTS, size, size / (size + SINCE_THE_LAST_REPORT)).sum()
    found = of("negative-binomial", {"value": COUNTS}, "cures", variance=f"expected + expected^2 / {size}")
    assert found == pytest.approx(reference)


def test_a_negative_binomial_without_extra_variance_is_poisson():
    reference = stats.poisson.logpmf(COUNTS, SINCE_THE_LAST_REPORT).sum()
    assert of("negative-binomial", {"value": COUNTS}, "cures", variance="expected") == pytest.approx(
        reference
    )


def test_normal_takes_an_interval_before_the_variance():
    table = {"value": [5, 9, 40], "low": [4, None, 30], "high": [7, None, 44], "per": [100, 50, 100]}
    mean = prevalence(TIMES) * table["per"]
    reference = stats.norm.logpdf(table["value"], mean, [1.5 / Z, np.sqrt(2 * mean[1]), 7 / Z]).sum()
    assert of("normal", table, "per * prevalence()", variance="2 * expected") == pytest.approx(reference)


def test_rows_keep_to_their_bands_at_any_scale():
    scenario = stimix.Scenario(
        time={"end": 2, "report_every": 1, "unit": "year"},
        dimensions={"sex": ["f", "m"], "age": ["15-19", "20-24", "25-49"]},
        groups={"size": [100, 200, 400, 800, 1600, 3200]},
        disease={"states": ["S"], "transitions": {"test": {"rate": 0.1}}},
        data={
            "tests": data_set(
                "poisson",
                {"year": [1, 2], "sex": ["women", "all"], "age": ["15-24", "25-49"], "value": [25, 380]},
                "events('test')",
            )
        },
    )
    reference = stats.poisson.logpmf([25, 380], [30, 360]).sum()
    assert compare.log_likelihood(scenario) == pytest.approx(reference)
    assert compare.log_likelihood(scenario.scaled(63_000)) == pytest.approx(reference)


def test_cases_where_none_are_expected_are_impossible():
    assert of("poisson", {"value": COUNTS}, "0 * cures") == -np.inf
    assert of(
        "negative-binomial", {"value": 0 * COUNTS}, "0 * cures", variance="2 * expected"
    ) == pytest.approx(0)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "the scenario has none"),
        (data_set("poisson", {"time": [9], "value": [3]}, "cures"), "up to 9, after the run ends"),
        (data_set("poisson", {"time": [0], "value": [3]}, "cures"), "count events from -1, before the run"),
        (data_set("poisson", {"time": [2], "value": [3]}, "-cures"), "measure: is -.* at 2; it must be 0 or"),
        (data_set("binomial", {"time": [2], "positive": [3], "tested": [9]}, "cures"), "a share from 0 to 1"),
        (data_set("negative-binomial", {"time": [2], "value": [3]}, "cures", variance=5), "at least the exp"),
        (data_set("normal", {"time": [2], "value": [3]}, "cures", variance="-expected"), "must be above 0"),
    ],
)
def test_what_cannot_be_compared_is_refused(data, message):
    with pytest.raises(ScenarioError, match=message):
        compare.log_likelihood(model(data=data and {"d": data}))


def test_the_fit_of_a_poisson_mean_has_a_closed_form():
    """The share reported is the sum of the counts over that of the cures, ± 1/√(sum) on the log scale."""
    data = {"d": data_set("poisson", {"time": TIMES, "value": COUNTS}, "reported * cures")}
    with pytest.warns(stimix.StimixWarning, match="does not fit"):
        found = compare.fit(model({"reported": UNIFORM | {"high": 2}}, data, reported=0))
    best = COUNTS.sum() / SINCE_THE_LAST_REPORT.sum() * np.exp(np.array([0, -Z, Z]) / np.sqrt(COUNTS.sum()))
    assert found.table.loc[0, ["estimate", "low", "high"]].tolist() == pytest.approx(best, rel=1e-4)
    assert found.log_likelihood == pytest.approx(
        stats.poisson.logpmf(COUNTS, best[0] * SINCE_THE_LAST_REPORT).sum()
    )


def test_the_fit_of_a_negative_mean_and_its_spread_has_a_closed_form():
    values = np.random.default_rng(1).normal(-2, 0.5, 50)
    data = {"d": data_set("normal", {"time": np.full(50, 1), "value": values}, "mean", variance="sd^2")}
    priors = {"mean": {"distribution": "normal", "mean": 0, "sd": 3}, "sd": UNIFORM | {"high": 10}}
    table = compare.fit(model(priors, data, mean=1, sd=2)).table[["estimate", "low", "high"]]
    ends = np.array([0, -Z, Z])
    assert table.loc[0].tolist() == pytest.approx(values.mean() + ends * values.std() / np.sqrt(50), rel=2e-3)
    assert table.loc[1].tolist() == pytest.approx(values.std() * np.exp(ends / np.sqrt(100)), rel=2e-3)


def test_a_fit_stays_within_the_priors_unless_keys_are_named():
    scenario = model({"beta": UNIFORM | {"high": 0.26}})
    with pytest.warns(stimix.StimixWarning, match="at the edge"):
        assert compare.fit(scenario).table["estimate"].item() == pytest.approx(0.26, rel=1e-3)
    assert compare.fit(scenario, keys="beta").table["estimate"].item() > 0.265


def test_a_file_of_surveys_is_read_by_dimension():
    scenario = stimix.load("gonorrhoea-vaccine", {"time.end": 2})
    surveys = {"time": [0, 2], "risk": ["high", "low"], "positive": [1, 2], "tested": [100, 1000]}
    with pytest.warns(stimix.StimixWarning):  # the series is 0 in these years
        found = compare.fit(scenario, surveys, keys="at_screen")
    assert found.data["group"].tolist() == ["high", "low"]
    assert found.data["fitted"][0] > 3 * found.data["fitted"][1]
