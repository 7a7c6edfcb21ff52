"""Small cases in which an answer once depended on how the question was written."""

import numpy as np
import pytest
from scipy import stats

import compare
from tests.support import sis

BETA = "partnerships.all.transmission"


def with_parameter(name):
    """R0 is 8 times the parameter."""
    return sis({f"parameters.{name}": 0.25, BETA: name})


@pytest.mark.parametrize("report_every", [0.1, 3])
def test_person_time_at_risk_does_not_depend_on_the_reports(report_every):
    """The hazards are 3 and 1, and nobody recovers."""
    keys = {BETA: 0, "disease.imported": [3, 1], "disease.transitions.recovery.rate": 0}
    model = sis(keys | {"time.end": 3, "time.report_every": report_every})
    table = compare.risk(model, exposed="a", unexposed="b", follow_up=3, replicates=0).table
    assert table.set_index("measure")["value"]["rate_ratio"] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("name", ["value", "low", "model", "outcome", "time", "format", "changes"])
def test_a_parameter_named_like_a_column_or_a_table_can_be_swept(name):
    table = compare.sweep(with_parameter(name), {name: [0.5, 1]}, outcomes=["r0"], workers=1).table
    np.testing.assert_allclose(table["value"], [4, 8])


@pytest.mark.parametrize("name", ["time", "title", "data", "format"])
def test_a_parameter_named_like_a_table_is_meant_where_a_number_is(name):
    prior = {"distribution": "uniform", "low": 0.2, "high": 0.3}
    model = with_parameter(name).with_overrides({"priors": {name: prior}})
    found = compare.threshold(model, keys=name, critical=name, draws="prior", max_draws=2, workers=1)
    assert found.table["elasticity"].tolist() == pytest.approx([1])
    assert found.critical["critical"].tolist() == pytest.approx([1 / 8])


def test_the_table_is_still_meant_where_a_table_is():
    model = with_parameter("time").with_overrides({"time": {"end": 2, "report_every": 1}})
    assert model.value("time.end") == model.value("time")["end"] == 2
    assert with_parameter("title").with_overrides({"title": "Mine"}).title == "Mine"


def test_an_output_in_a_variance_reads_the_parameter_called_expected():
    data = {"measure": "people()", "likelihood": "normal", "variance": "spread"}
    model = sis(
        {
            "parameters.expected": 3,
            "outputs.spread": "expected^2",
            "data.count": data | {"table": {"time": [1], "value": [1004]}},
        }
    )
    assert compare.log_likelihood(model) == pytest.approx(stats.norm.logpdf(1004, 1000, 3))


def test_a_parameter_can_be_added_beside_one_called_file():
    model = with_parameter("file").with_overrides({"parameters.cut": 0.5, BETA: "file * cut"})
    assert model.parameters == {"file": 0.25, "cut": 0.5}
