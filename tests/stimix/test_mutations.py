"""Whatever is done to a valid scenario, the result runs or raises ScenarioError."""

import copy
import math
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import ode
import stimix

BUILT_IN = stimix.built_in_scenarios()
TINY = {
    f"tiny {path.stem}": path
    for path in sorted((Path(__file__).parents[1] / "exact/scenarios").glob("*.toml"))
}
SOURCES = BUILT_IN | TINY
QUICK = ["closed-sis", "continuum", "turnover", "monogamous", "survey-rollout", "core-satellites"]
QUICK += ["tiny dimensions", "tiny notify", "tiny series", "tiny people"]
NUMBERS = [0, -1, 1, 2, 0.5, 1e-12, 1e6, 1e300, 10**30, math.nan, math.inf]
OTHERS = [True, "", "S", "I", "exit", "=1+1", [], [1], [[1]], [["a"]], {}, {"x": 1}, {"file": "absent.csv"}]
ADDED = {"duration": 2, "acts": 3, "concurrent": True, "balanced": True, "entry_rate": 0.1, "scale_to": 3}
ADDED |= {"stages": 3, "imported": 0.1, "inactive": ["I"], "infected": ["I"], "entry_states": {"I": "t"}}
ADDED |= {"where": {"group": "a"}, "becomes": {"group": "next"}, "between": "steps", "along": "risk"}
ADDED |= {"notify": {"chance": 1, "to": {"I": "S"}, "look_back": 1}, "without": [{"risk": "high"}]}
ADDED |= {"outputs": {"new": "events('entry') / people('S')"}, "current_partners": 0.5}
ADDED |= {"wait": 0.5, "restart_on": ["infection"], "underway": True, "levels": 3, "high": 4}
FORMULAS = [
    "t",
    "1 - t",
    "1 / t",
    "size",
    "prevalence()",
    "1 / people('I')",
    "people() - 3",
    "events('exit')",
]
FORMULAS += ["partner(size)", "sqrt(0.5 - t)", "exp(50 * t)", "0 / 0", "next", {"risk": [0, "t"]}]
FORMULAS += [
    {"times": [0, 1], "values": [1, 0]},
    {"times": [0.5], "values": ["prevalence()"], "between": "steps"},
]


def places(value):
    """Every table or list in a document, with each of its keys or indices."""
    for index in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, index
        if isinstance(value[index], dict | list):
            yield from places(value[index])


def mutate(document, random):
    everywhere = list(places(document))
    holder, index = random.choice(everywhere)
    kinds = ["number", "scale", "formula"] * 3 + ["other", "delete", "rename", "copy", "add", "add", "word"]
    kind = random.choice(kinds)
    if kind == "word" and (texts := [(h, i) for h, i in everywhere if isinstance(h[i], str) and h[i]]):
        (holder, index), (other, at) = random.choice(texts), random.choice(texts)
        words = re.findall(r"\w+|\W", holder[index])
        words[random.randrange(len(words))] = random.choice(["", "-", *re.findall(r"\w+", other[at])])
        holder[index] = "".join(words)
        return
    if kind in ("number", "scale", "formula"):
        holder, index = random.choice(
            [(h, i) for h, i in everywhere if type(h[i]) in (int, float)] or everywhere
        )
    if kind == "scale" and type(holder[index]) in (int, float):
        holder[index] *= random.choice([0, 0.1, 0.5, 2, 10])
    elif kind == "delete":
        del holder[index]
    elif kind == "rename" and isinstance(holder, dict):
        holder[index[:-1]] = holder.pop(index)
    elif kind == "add" and isinstance(holder, dict):
        key = random.choice(list(ADDED))
        holder[key] = copy.deepcopy(ADDED[key])
    else:
        other, at = random.choice(everywhere)
        values = {"copy": [other[at]], "other": OTHERS, "formula": FORMULAS}.get(kind, NUMBERS)
        holder[index] = copy.deepcopy(random.choice(values))


def exercise(path):
    """Load and run a file. Bad input may be refused at any step, but never gives NaN or a crash."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stimix.StimixWarning)
        model = stimix.load(path)
        path.write_text(stimix.to_toml(model), encoding="utf-8")
        assert stimix.load(path) == model
        assert ode.r0(model) >= 0
        assert np.isfinite(ode.solve(model).counts["count"]).all()
        small = model.scaled(200) if model.population > 200 else model
        runs = abm.run(small, replicates=1, seed=1, workers=1, max_events=200_000)
        assert (runs.counts["count"] >= 0).all()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A place for a scenario, beside the tables that any of them reads."""
    folder = tmp_path_factory.mktemp("mutations")
    for table in {table for source in SOURCES.values() for table in source.parent.glob("*.csv")}:
        shutil.copy(table, folder)
    return folder / "scenario.toml"


def each(names):
    return pytest.mark.parametrize(
        "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in names]
    )


@each(SOURCES)
@settings(max_examples=25)
@given(random=st.randoms(use_true_random=True), count=st.integers(1, 2))
def test_a_mutated_scenario_runs_or_is_refused(path, name, random, count):
    document = tomllib.loads(SOURCES[name].read_text(encoding="utf-8"))
    for _ in range(count):
        mutate(document, random)
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    try:
        exercise(path)
    except stimix.ScenarioError as error:
        assert error.problems
        assert all(problem.message and "\0" not in problem.message for problem in error.problems)


@each(SOURCES)
def test_an_unmutated_scenario_is_written_read_back_and_run(path, name):
    path.write_bytes(SOURCES[name].read_bytes())
    exercise(path)
    assert stimix.load(path) == stimix.load(SOURCES[name])
