"""What a user can see of stimix, described in plain values.

To record a release: ``python -m tests.released.observe > tests/released/VERSION.toml``.
A record is never edited.
"""

import contextlib
import functools
import importlib
import inspect
import json
import numbers
import re
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import tomli_w
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

import abm
import compare
import ode
import stimix
from stimix_cli.app import app
from tests import support
from tests.released import scenarios
from tests.released.scenarios import HERE, counted, dimensions, every_key, notify

PACKAGES = ["stimix", "ode", "abm", "compare"]
BETA = "partnerships.all.transmission"
FEW = {"replicates": 3, "seed": 1, "workers": 1}
SURVEY = pd.DataFrame({"time": [1, 2], "group": "all", "positive": [60, 130], "tested": 1000})
ACTIVITY = "partnerships.all.activity"
DRAWS = {"draws": "prior", "max_draws": 3}
PRIOR_AND_DATA = {
    "priors": {
        BETA: {"distribution": "uniform", "low": 0.05, "high": 0.6},
        f"{ACTIVITY}.a": {"distribution": "normal", "mean": 12, "sd": 1},
    },
    "data": {"surveys": {"likelihood": "binomial", "measure": "prevalence()", "table": SURVEY}},
}


def labels():
    """The words that programs look for in a table's cells."""
    found = abm.run(every_key(), **FEW)
    return {
        "flows": found.flows["flow"].unique().tolist(),
        "summary": found.summary()["outcome"].tolist(),
        "risk": OBJECTS["Risk"]().table["measure"].unique().tolist(),
        "diagnostics": OBJECTS["Network"]().diagnostics["measure"].unique().tolist(),
        "events": list(dimensions().event_names),
        "events of notification": list(notify().event_names),
        "built-in scenarios": list(stimix.built_in_scenarios()),
    }


def sis():
    return support.sis({"time.end": 2, "partnerships.all.activity": [12, 6]}, initial=20)


def refusal():
    try:
        sis().with_overrides({BETA: 2})
    except stimix.ScenarioError as error:
        return error


@functools.cache
def population():
    stepped = abm.Population(every_key().scaled(100), rng=1, record=True)
    stepped.step()
    return stepped


def runs():
    return abm.run(sis(), **FEW)


def tables_by_function():
    return type("Tables", (), {
        "who_infected_whom": abm.who_infected_whom(sis(), seed=1),
        "datacollector": population().datacollector.get_model_vars_dataframe(),
    })  # fmt: skip


def uncertain():
    return sis().with_overrides(PRIOR_AND_DATA)


def each_summary(found, *kinds):
    return type("Summaries", (), {of: found.summary(of) for of in kinds})


def tables_by_dimension():
    found, solution = abm.run(dimensions(), **FEW), ode.solve(dimensions())
    return type("Tables", (), {
        "Runs.measure": found.measure("diagnoses", by=["sex"]),
        "Runs.summary": found.summary("prevalence", by=["sex"]),
        "Runs.summary of an output": found.summary("diagnoses"),
        "Solution.measure": solution.measure("diagnoses", by=["sex"]),
        "Solutions.summary": ode.solve(dimensions(), **DRAWS, seed=1).summary("diagnoses"),
        "who_infected_whom": abm.who_infected_whom(dimensions(), seed=1),
        "mixing_over_time": stimix.mixing_over_time(solution, by=["sex"]),
    })  # fmt: skip


OBJECTS = {
    **{name: functools.partial(importlib.import_module, name) for name in PACKAGES},
    "Scenario": every_key,
    "Scenario with a trait": lambda: stimix.load(HERE / "trait.toml"),
    "ScenarioError": refusal,
    "a problem": lambda: refusal().problems[0],
    "describe_mixing": lambda: stimix.describe_mixing(sis()),
    "describe_mixing of a graph": lambda: stimix.describe_mixing(stimix.load("core-satellites")),
    "free_constants": lambda: stimix.describe_mixing(stimix.load("core-satellites")).free_constants,
    "mixing_over_time": lambda: stimix.mixing_over_time(ode.solve(sis())),
    "Runs": runs,
    "Runs.summary": lambda: each_summary(runs(), "outcomes", "prevalence", "counts", "infections"),
    "other tables": tables_by_function,
    "Solution": lambda: ode.solve(sis()),
    "Equilibrium": lambda: ode.equilibrium(sis()),
    "Noise": lambda: ode.predict_noise(sis()),
    "Population": population,
    "Person": lambda: next(iter(population().agents)),
    "Person with a trait": lambda: next(iter(abm.Population(stimix.load(HERE / "trait.toml"), rng=1).agents)),
    "journal": lambda: population().journal,
    "a partnership": lambda: population().journal.partnerships[0],
    "Network": lambda: abm.network(every_key().scaled(100), seed=1),
    "Convergence": lambda: compare.converge(
        sis(), sizes=[1000, 4000], replicates=30, seed=1, engine="compiled", workers=1),
    "Sweep": lambda: compare.sweep(sis(), {BETA: [0.2, 0.3]}, on="both", **FEW),
    "Averted": lambda: compare.averted(sis(), sis().with_overrides({BETA: 0.1}), **FEW),
    "Threshold": lambda: compare.threshold(sis(), keys=[BETA], critical=BETA),
    "Risk": lambda: compare.risk(sis(), exposed="a", unexposed="b", **FEW),
    "Tpaf": lambda: compare.tpaf(sis(), groups="a", horizons=[1], **FEW),
    "Fit": lambda: compare.fit(sis(), SURVEY, keys=BETA),
    "Reproduction": lambda: compare.reproduce("blythe", replicates=2, workers=1),
    "Scenario with dimensions": dimensions,
    "Runs with dimensions": lambda: abm.run(dimensions(), **FEW),
    "Solution with dimensions": lambda: ode.solve(dimensions()),
    "tables by dimension": tables_by_dimension,
    "Person with dimensions": lambda: next(iter(abm.Population(dimensions().scaled(100), rng=1).agents)),
    "Network with notification": lambda: abm.network(notify(), seed=1),
    "Solutions": lambda: ode.solve(uncertain(), **DRAWS, seed=1),
    "Runs with draws": lambda: abm.run(uncertain(), draws="prior", **FEW),
    "Runs.summary with draws": lambda: each_summary(
        abm.run(uncertain(), draws="prior", **FEW), "outcomes", "prevalence", "events"),
    "Averted with draws": lambda: compare.averted(
        uncertain(), uncertain().with_overrides({f"{ACTIVITY}.b": 3}), **DRAWS, **FEW),
    "Threshold with draws": lambda: compare.threshold(uncertain(), critical=BETA, **DRAWS, seed=1, workers=1),
    "Tpaf with draws": lambda: compare.tpaf(uncertain(), groups="a", horizons=[1], **DRAWS, **FEW),
    "Fit to a scenario's data": lambda: compare.fit(uncertain(), keys=BETA),
    "Sensitivity": lambda: compare.sensitivity(uncertain(), "r0", samples=64, seed=1, workers=1),
    "Sweep with draws": lambda: compare.sweep(uncertain(), {BETA: [0.2, 0.3]}, by="group", **DRAWS, **FEW),
    "Strategies": lambda: compare.strategies(counted(), **DRAWS, seed=1, workers=1),
    "Network with counted partners": lambda: abm.network(counted(), seed=1),
    "Calibration": lambda: compare.calibrate(uncertain(), seed=1, effective_draws=100, workers=1),
}  # fmt: skip

AGENTS = "--replicates 3 --seed 1 --workers 1"
JUDGING = "--sizes 1000,4000 --replicates 30 --seed 1 --workers 1 --engine compiled --tolerance 0.2"
LINES = [
    "list --json",
    "init out/new.toml",
    "check every-key.toml --json",
    "check every-key.toml --set time.end=0 --json",
    "ode sis.toml --json --out out",
    "turnover turnover --json --out out",
    "mixing core-satellites --set time.end=2 --json --out out",
    f"run sis.toml {AGENTS} --json --out out",
    f"compare sis.toml {JUDGING} --json --out out",
    f"compare --all {JUDGING} --json --out out",
    "network every-key.toml --population 100 --seed 1 --json --out out",
    f"sweep sis.toml --vary {BETA}=0.2,0.3 --on both {AGENTS} --json --out out",
    f"averted sis.toml --change {BETA}=0.1 --at 1 {AGENTS} --json --out out",
    f"threshold sis.toml --key {BETA} --critical {BETA} --json --out out",
    f"risk sis.toml --exposed a --unexposed b {AGENTS} --json --out out",
    f"tpaf sis.toml --group a --horizon 1 {AGENTS} --json --out out",
    f"fit sis.toml survey.csv --key {BETA} --json --out out",
    "reproduce blythe --replicates 2 --workers 1 --json --out out",
    "check dimensions.toml --json --out out",
    "ode dimensions.toml --by sex --json --out out",
    "mixing dimensions.toml --by sex --json --out out",
    f"run dimensions.toml --by sex {AGENTS} --json --out out",
    f"averted dimensions.toml --change beta=0.1 --outcome diagnoses --discount 0.03 --by sex {AGENTS} "
    "--json --out out",
    "network notify.toml --seed 1 --json --out out",
    "ode uncertain.toml --draws prior --max-draws 3 --seed 1 --json --out out",
    f"run uncertain.toml --draws prior {AGENTS} --json --out out",
    f"averted uncertain.toml --change {ACTIVITY}.b=3 --draws prior --max-draws 3 {AGENTS} --json --out out",
    f"threshold uncertain.toml --critical {BETA} --draws prior --max-draws 3 --seed 1 --workers 1 "
    "--json --out out",
    f"tpaf uncertain.toml --group a --horizon 1 --draws prior --max-draws 3 {AGENTS} --json --out out",
    f"fit uncertain.toml --key {BETA} --json --out out",
    "check counted.toml --json",
    "network counted.toml --seed 1 --json --out out",
    "strategies counted.toml --draws prior --max-draws 3 --seed 1 --workers 1 --json --out out",
    "sensitivity uncertain.toml --outcome r0 --samples 64 --seed 1 --workers 1 --json --out out",
    "calibrate uncertain.toml --effective-draws 100 --seed 1 --workers 1 --json --out out",
    "calibrate uncertain.toml --prior-only --seed 1 --workers 1 --json --out out",
]

NAMESAKES = {  # internal attributes, whose names the manual uses for other things
    "Scenario": {"periods", "internals"},
    "ScenarioError": {"source"},
    "Equilibrium": {"state"},
    "Noise": {"solution"},
    "Sweep": {"keys"},
    "Averted": {"baseline"},
}

BROKEN = {"0.2.0": {"Solutions": {"counts", "infections", "events"}}}
"""Attributes that raised an error in a release, and so are not in its record."""

KINDS = {
    "nothing": type(None),
    "flag": bool | np.bool_,
    "number": numbers.Real,
    "text": str,
    "array": np.ndarray,
    "mapping": Mapping,
    "sequence": Sequence,
}


def signature(function):
    """Without annotations, or private arguments."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name[0] != "_"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def described(value):
    """A table's columns, a function's signature, or the kind of any other value."""
    if isinstance(value, pd.DataFrame):
        return [str(column) for column in value.columns]
    if inspect.isroutine(value) or any(
        value is each for each in (stimix.Scenario, abm.Population, abm.Person)
    ):
        return signature(value)
    # The agents of Mesa 3.5 have a length and an index, but are not declared a Sequence.
    indexed = all(hasattr(type(value), name) for name in ("__len__", "__getitem__"))
    other = "sequence" if indexed else "object"
    return next((name for name, kind in KINDS.items() if isinstance(value, kind)), other)


def options(name):
    """Each argument and option of a command, with how it is given."""
    main = typer.main.get_command(app)
    found = {}
    for place, each in enumerate((main if name == "stimix" else main.commands[name]).params):
        how = "flag" if getattr(each, "is_flag", False) else "repeatable" if each.multiple else "value"
        for flag in (*each.opts, *each.secondary_opts):
            found[flag if flag.startswith("-") else f"argument {place + 1}"] = how
    return found


def json_keys(value, path=""):
    if isinstance(value, dict):
        return [each for key in value for each in (f"{path}{key}", *json_keys(value[key], f"{path}{key}."))]
    rows = value if isinstance(value, list) else []
    return list(dict.fromkeys(each for row in rows for each in json_keys(row, path)))


def _headings(path):
    if path.suffix == ".json":
        return [key for key in json_keys(json.loads(path.read_text("utf-8"))) if "." not in key]
    read = {".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(path.suffix)
    return list(read(path).columns) if read else []


def outputs(line, folder):
    """The keys that a command prints, and the files that it writes, with their headings."""
    (folder / "sis.toml").write_text(stimix.to_toml(sis()), "utf-8")
    (folder / "uncertain.toml").write_text(stimix.to_toml(uncertain()), "utf-8")
    for name in ("every-key.toml", "dimensions.toml", "notify.toml", "counted.toml", "surveys.csv"):
        (folder / name).write_bytes((HERE / name).read_bytes())
    (folder / "out").mkdir()
    SURVEY.to_csv(folder / "survey.csv", index=False)
    save, tiny = Figure.savefig, {"tiny": stimix.built_in_scenarios()["tiny"]}
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(folder))
        # Drawing would take most of the time, and only the figures' names matter here.
        stack.enter_context(
            mock.patch.object(Figure, "savefig", lambda _, *a, **k: save(Figure((1, 1)), *a, **k))
        )
        if "--all" in line:
            stack.enter_context(mock.patch.object(stimix, "built_in_scenarios", lambda: tiny))
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code in ((2,) if "time.end=0" in line else (0, 1)), result.output
    found = {"--json": json_keys(json.loads(result.stdout))} if "--json" in line else {}
    for path in sorted((folder / "out").rglob("*.*")):
        if not path.name.startswith("."):
            found[re.sub(r"\d{9}-\d{9}", "FIRST-LAST", path.relative_to(folder / "out").as_posix())] = (
                _headings(path)
            )
    return found


def _has(thing, name):
    try:
        return hasattr(thing, name)
    except stimix.ScenarioError:  # not for this kind of result
        return False


def _documented(thing):
    """The attributes of an object that the manual or the README sets in code type."""
    root = Path(stimix.__file__).parents[1]
    text = "".join(page.read_text("utf-8") for page in [root / "README.md", *root.glob("docs/*.md")])
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", text, re.DOTALL))))
    bases = [kind for kind in type(thing).__mro__ if kind.__module__.split(".")[0] not in PACKAGES]
    foreign = {name for kind in bases for name in dir(kind)} - {"step", "run_model", "agents", "random"}
    foreign |= NAMESAKES.get(type(thing).__name__, set())
    foreign |= BROKEN.get(stimix.__version__, {}).get(type(thing).__name__, set())
    if isinstance(thing, type):
        return [name for name in vars(thing) if not name.startswith("_")]
    return getattr(
        thing, "__all__", [name for name in sorted(set(dir(thing)) & words - foreign) if _has(thing, name)]
    )


def _as_text(values):
    return {key: repr(each) for key, each in values.items()}


def record():
    found = {"labels": labels(), "objects": {}, "outputs": {}}
    for name, make in OBJECTS.items():
        thing = make()
        found["objects"][name] = {each: described(getattr(thing, each)) for each in _documented(thing)}
    found["sections"], model = {}, every_key()
    for name in ("title", "time", "groups", "disease", "demography", "turnover", "partnerships", "changes"):
        found["sections"] |= scenarios.section_values(getattr(model, name), f"model.{name}")
    variants = [*scenarios.VARIANTS, *scenarios.BY_DIMENSION]
    found["variants"] = {name: _as_text(scenarios.variant(name)) for name in variants}
    found["files"] = {name: _as_text(scenarios.tables(name)) for name in scenarios.FILES}
    found["meanings"] = {name: find() for name, find in scenarios.MEANINGS.items()}
    found["options"] = {name: options(name) for name in ["stimix", *typer.main.get_command(app).commands]}
    for line in LINES:
        with tempfile.TemporaryDirectory() as folder:
            found["outputs"][line] = outputs(line, Path(folder))
    return found


if __name__ == "__main__":
    text = tomli_w.dumps(record())
    sys.stdout.write(
        re.sub(r"\[\n(.*?),\n\]", lambda rows: f"[{' '.join(rows[1].split())}]", text, flags=re.DOTALL)
    )
