"""``[priors]`` and ``[data]``: how they are read, checked, kept and put into words."""

import pickle
import tomllib

import pandas as pd
import pytest

import stimix
from stimix.inference.observations import in_words, observed
from stimix.inference.priors import distributions, present_values
from stimix.loading.files import to_toml

MODEL = """\
time = { start = 2000, end = 2010, report_every = 1, unit = "year" }
dimensions = { sex = ["f", "m"], age = ["15-19", "20-24", "25-49"] }
parameters = { beta = 0.3, recovery.sex = { f = 1, m = 2 }, reported = 0.5 }
groups.size = 1000
outputs = { cases = "reported * events('recovery')" }
partnerships.all = { activity = 8, transmission = "beta" }
[disease]
states = ["S", "I"]
susceptible = { S = 1 }
infectious = { I = 1 }
on_infection = "I"
initial = { I = 10 }
transitions.recovery = { from = "I", to = "S", rate = "recovery" }
"""
CASES = '[data.cases]\nfile = "d.csv"\nmeasure = "cases"\nlikelihood = "poisson"\n'
NORMAL = '[data.cases]\nfile = "d.csv"\nmeasure = "prevalence()"\nlikelihood = "normal"\n'
COUNTS = "year,sex,age,cases\n2001,f,15-24,30\n2002,m,all,\n2003,all,25-49,12\n"


@pytest.fixture
def load(tmp_path):
    def loaded(text, table=COUNTS, overrides=None):
        (tmp_path / "d.csv").write_text(table)
        (tmp_path / "m.toml").write_text(MODEL + text)
        return stimix.load(tmp_path / "m.toml", overrides)

    return loaded


def prior(load, keys):
    return distributions(load(f"[priors]\nbeta = {{ {keys} }}"))["beta"]


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        *(("normal", -1, 3), ("log-normal", 0.01, 40), ("gamma", 0.2, 0.21), ("gamma", 1e-9, 500)),
        *(("beta", 0.1, 0.4), ("beta", 1e-6, 2e-6), ("beta", 0.001, 0.999), ("beta", 0.99, 0.9999)),
    ],
)
def test_an_interval_holds_95_percent(load, name, low, high):
    found = prior(load, f'distribution = "{name}", interval = [{low}, {high}]')
    assert found.cdf([low, high]) == pytest.approx([0.025, 0.975], rel=1e-6)


@pytest.mark.parametrize("name", ["normal", "gamma", "log-normal"])
def test_mean_and_sd_are_those_of_the_value(load, name):
    found = prior(load, f'distribution = "{name}", mean = 0.3, sd = 0.2')
    assert (found.mean(), found.std()) == pytest.approx((0.3, 0.2))


def test_the_other_distributions(load):
    assert prior(load, 'distribution = "uniform", low = 2, high = 6').cdf(3) == pytest.approx(0.25)
    assert prior(load, 'distribution = "log-uniform", low = 1, high = 100').median() == pytest.approx(10)
    assert prior(load, 'distribution = "beta", a = 1, b = 3').mean() == pytest.approx(0.25)


UNIFORM = '{ distribution = "uniform", low = 0, high = 1 }'


def test_a_dotted_key_needs_no_quotes_and_can_be_overridden(load):
    model = load(f"[priors]\nrecovery.sex.f = {UNIFORM}\npartnerships.all.activity = {UNIFORM}")
    assert present_values(model) == {"recovery.sex.f": 1, "partnerships.all.activity": 8}
    changed = model.with_overrides(
        {
            "priors.recovery.sex.f.high": 4,
            "priors.partnerships.all.activity": None,
            "priors.recovery.sex.m": {"distribution": "gamma", "mean": 3, "sd": 1},
        }
    )
    means = {key: each.mean() for key, each in distributions(changed).items()}
    assert means == {"recovery.sex.f": 2, "recovery.sex.m": pytest.approx(3)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"bta = {UNIFORM}", "did you mean 'beta'"),
        (f"recovery.sex.w = {UNIFORM}", "unknown level of sex 'w'"),
        (f"time.end = {UNIFORM}", "cannot have a prior"),
        ('beta = { distribution = "lognormal", mean = 1, sd = 1 }', "did you mean 'log-normal'"),
        ('beta = { distribution = "uniform", interval = [0, 1] }', "takes low and high; got interval"),
        ('beta = { distribution = "normal", mean = 1 }', "takes mean and sd, or else interval; got mean"),
        ('beta = { distribution = "normal", mean = 1, sd = 0 }', "greater than 0"),
        ('beta = { distribution = "normal", interval = [2, 1] }', "lower end first"),
        ('beta = { distribution = "beta", interval = [5, 20] }', "between 0 and 1, and 5 does not"),
        ('beta = { distribution = "log-uniform", low = 0, high = 1 }', "above 0, and 0 does not"),
        ("beta = { low = 0, high = 1 }", "distribution: is missing"),
        ("beta = 0.3", "must be a table"),
    ],
)
def test_a_faulty_prior_is_refused_with_its_line(load, line, message):
    with pytest.raises(stimix.ScenarioError, match=f"line 15: priors.*{message}") as caught:
        load(f"[priors]\n{line}")
    assert len(caught.value.problems) == 1


def test_a_key_has_one_prior_and_holds_one_number(load):
    with pytest.raises(stimix.ScenarioError, match="the prior on beta sets too"):
        load(f"[priors]\nbeta = {UNIFORM}\nparameters.beta = {UNIFORM}")
    for key in ("disease.transitions.recovery.rate", "partnerships.all.transmission"):
        with pytest.raises(stimix.ScenarioError, match="more than one plain number"):
            distributions(load(f"[priors]\n{key} = {UNIFORM}"))
    assert present_values(load(f"[priors]\nbeta = {UNIFORM}", overrides={"beta": "1 / 4"})) == {"beta": 0.25}


@pytest.mark.parametrize(
    ("value", "entries"),
    [
        ({"sex": {"f": 1, "m": 1}}, {"f": 1, "m": 1}),
        ({"sex": [1, 2]}, {"f": 1, "m": 2}),
        (
            {"sex": {"f": {"age": {"15-19": 1, "25-49": 3}}, "m": "1/2"}},
            {"f.age.15-19": 1, "f.age.25-49": 3, "m": 0.5},
        ),
    ],
)
@pytest.mark.parametrize("key", ["recovery", "recovery.sex"])
def test_one_prior_serves_each_entry_of_a_table_by_level(load, key, value, entries):
    model = load(f"[priors]\n{key} = {UNIFORM}", overrides={"recovery": value})
    assert present_values(model) == {f"recovery.sex.{entry}": x for entry, x in entries.items()}
    assert [each.mean() for each in distributions(model).values()] == [0.5] * len(entries)
    assert list(model.to_dict()["priors"]) == [key]
    assert "  recovery.sex.m: uniform, 0.5 (0.025 to 0.975)" in in_words(model)


def test_one_number_for_all_groups_stays_one_unknown(load):
    model = load(
        f"[priors]\npartnerships.all.activity = {UNIFORM}", overrides={"partnerships.all.activity": [8] * 6}
    )
    assert present_values(model) == {"partnerships.all.activity": 8}


def test_a_scenario_with_data_stands_alone(load, tmp_path):
    table = "year,age,value,lower,upper,width\n2001,15-24,0.3,0.2,0.4,1.125\nequilibrium,all,0.1,,,2\n"
    model = load(f'{NORMAL}variance = "width * expected"\n[priors]\nrecovery.sex.f = {UNIFORM}', table)
    (tmp_path / "d.csv").unlink()
    assert model.to_dict()["data"]["cases"]["table"] == {
        **{"time": [2001, "equilibrium"], "age": ["15-24", "all"], "value": [0.3, 0.1]},
        **{"low": [0.2, ""], "high": [0.4, ""], "width": [1.125, 2]},
    }
    assert pickle.loads(pickle.dumps(model)) == model
    assert stimix.Scenario.from_dict(tomllib.loads(to_toml(model))) == model
    for copy in (model.with_overrides({"time.end": 2000.5}), model.scaled(100_000)):
        assert copy.to_dict()["data"] == model.to_dict()["data"]


def test_a_parameter_that_only_data_read_is_used(load):
    text = CASES.replace("poisson", "negative-binomial") + 'variance = "spread * expected"'
    assert load(text, overrides={"parameters.spread": 3}).value("spread") == 3  # a warning would be an error


def test_the_keys_of_data_can_be_overridden(load, tmp_path):
    (tmp_path / "other.csv").write_text("time,value\n2005,7\n")
    other = {"data.cases.file": str(tmp_path / "other.csv")}
    frame = {"data.cases.table": pd.DataFrame({"time": [2005], "value": [7]})}
    for overrides in (other, frame):
        for model in (load(CASES, overrides=overrides), load(CASES).with_overrides(overrides)):
            assert model.to_dict()["data"]["cases"]["table"] == {"time": [2005], "value": [7]}


def test_percentages_are_shares(load):
    for table in ("year,prevalence (%),low,high\n2001,0.5,0.4,0.7\n", "year,value\n2001,0.5% [0.4%-0.7%]\n"):
        (data,) = observed(load(NORMAL, table))
        assert [data.rows.columns[name][0] for name in ("value", "high")] == pytest.approx([0.005, 0.007])


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (CASES.replace("poisson", "poison"), COUNTS, "line 17: .*did you mean 'poisson'"),
        (CASES.replace('"cases"', '"caess"'), COUNTS, "line 16: .*did you mean 'cases'.*a column"),
        (CASES.replace('"cases"', '"value"'), COUNTS, "reads nothing of the model"),
        (CASES + "variance = 2", COUNTS, "line 18: .*remove it"),
        (CASES + "mesure = 2", COUNTS, "unknown key 'mesure'"),
        (CASES.replace("poisson", "negative-binomial"), COUNTS, "variance: is missing"),
        (CASES.replace("d.csv", "e.csv"), COUNTS, "line 14: data.cases: .*e.csv"),
        (CASES, "time,value\n2001,-3\n", "d.csv, row 2: -3 is no count"),
        (CASES, "time,start,value\n2001,2001,3\n", "row 2: starts at 2001"),
        (CASES, "time,value\nequilibrium,3\n", "needs an interval"),
        (CASES.replace('"cases"', '"cases / n"'), "time,value,n\n2001,3,\n2002,3,1\n", "row 2: has no n"),
        (NORMAL, "time,value,low,high\n2001,0.3,0.4,0.5\n", "holds it"),
        (NORMAL, "time,value,low\n2001,0.3,0.2\n", "only one end"),
        (NORMAL, "time,value,low,high\n2001,0.3,0.2,0.4\n2002,0.3,,\n", "give row 3 an interval"),
        (NORMAL, "time,value,low,high\n2001,30,20,40\n", r"100 \* prevalence"),
        (
            NORMAL.replace('"prev', '"100 * prev'),
            "time,value (%),low,high\n2001,3,2,4\n",
            "leave out the 100",
        ),
        ('[data]\nfile = "d.csv"', COUNTS, r"as in \[data.surveys\]"),
    ],
)
def test_faulty_data_are_refused(load, text, table, message):
    with pytest.raises(stimix.ScenarioError, match=message):
        load(text, table)


def test_faults_in_priors_and_data_are_reported_together(load):
    with pytest.raises(stimix.ScenarioError) as caught:
        load(f"{CASES}variance = 1\n[priors]\nbta = {UNIFORM}")
    assert [problem.line for problem in caught.value.problems] == [18, 20]


def test_it_is_said_what_each_row_is_compared_with(load):
    assert in_words(load(CASES, overrides={"time.end": 2002})) == [
        "Data 'cases', 2 rows: the value is compared with cases, by a poisson likelihood.",
        "  f, 15-24: f/15-19, f/20-24, events from 2000 to 2001",
        "  all, 25-49: f/25-49, m/25-49, events from 2002 to 2003",
        "  Gaps are skipped, in row 3.",
        "  It cannot be fitted as it is: it has rows up to 2003, after the run ends; raise time.end, "
        "or remove them.",
    ]
