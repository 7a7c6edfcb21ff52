"""Scenarios that use every released key, and what those keys are read as."""

import tomllib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import compare
import ode
import stimix

HERE = Path(__file__).parent
MIXING = "partnerships.casual.mixing"

VARIANTS = {
    "census": {"demography": {"exit_rate": 0.1, "census": [[2000, 100], [2002, 110]]}},
    "duration": {"turnover": {"duration": {"a": 2}, "balanced": True}, "demography": {}},
    "fixed": {"turnover": {"fixed": [["a", "b", 0.2]]}, "demography": {}},
    "concurrent": {"partnerships.steady.concurrent": True, "partnerships.casual.transmission.a.b": 0.1},
    "proportionate": {f"{MIXING}.kind": "proportionate"},
    "affinity": {MIXING: {"kind": "affinity", "within": 0.8, "between": 0.2}},
    "affinity by phi": {MIXING: {"kind": "affinity", "phi": [[0.5, 0.1], [0.1, 0.4]]}},
    "two-sex": {MIXING: {"kind": "two-sex", "assortativity": 0.1, "compromise": 0.7},
                "groups.sex.b": "m", "turnover": {}},
    "biased": {MIXING: {"kind": "biased", "desire": [[0.1, 0.9], [0.5, 0.3]]}},
    "selective": {MIXING: {"kind": "selective", "acceptance": [[0, 1], [1, 0]], "accept_compromise": True}},
    "observed": {MIXING: {"kind": "observed", "matrix": [[2, 7], [3, 1]], "transpose": False}},
    "graph": {MIXING: {"kind": "graph", "links": [["a", "a"], ["a", "b"], ["b", "b"]]}},
    "graph with phi": {MIXING: {"kind": "graph", "links": [[1, 1], [1, 1]],
                                "phi": [["a", "a", 0.5], ["a", "b", 0], ["b", "b", 0]]}},
    "a file by group": {"partnerships.casual.activity": {
        "file": "groups.csv", "column": "partners", "group": "name", "where": {"year": 2000}, "subset": True,
        "decimal": ",", "separator": ";", "encoding": "cp1250"}},
    "a file by position": {"partnerships.casual.activity": {
        "file": "census.csv", "column": 2, "by_position": True}},
    "a file of pairs": {"partnerships.casual.transmission": {
        "file": "pairs.csv", "from": "giver", "to": "catcher", "value": "chance", "transpose": True,
        "missing": 0}},
    "a census file": {"demography": {"census": {"file": "census.csv", "time": "when", "column": "people"}}},
}  # fmt: skip


BY_DIMENSION = {
    "shares": {"partnerships.all.mixing": {
        "kind": "by-dimension", "shares": {"sex": [[0.2, 0.8], [0.9, 0.1]]}}},
    "a matrix by level": {"partnerships.all.transmission": {"sex": [[0, "beta"], [0.1, 0]]}},
    "a series in a file": {"parameters.testing": {"file": "testing.csv", "time": "year", "between": "steps"}},
    "a sheet": {"parameters.testing": {"file": "testing.xlsx", "sheet": "later"}},
}  # fmt: skip


def every_key(overrides=None):
    return stimix.load(HERE / "every-key.toml", overrides)


def dimensions(overrides=None):
    return stimix.load(HERE / "dimensions.toml", overrides)


def notify(overrides=None):
    return stimix.load(HERE / "notify.toml", overrides)


def variant(name):
    """What the keys of a variant are read as, and the partnerships that follow."""
    load, overrides = (every_key, VARIANTS[name]) if name in VARIANTS else (dimensions, BY_DIMENSION[name])
    model = load(overrides)
    rates = np.round(np.asarray(next(iter(model.partnership_rates().values()))), 6).tolist()
    return {key: plain(model.value(key)) for key in overrides} | {"M": rates}


def burnt_in():
    """A file as ``--burn-in`` wrote it."""
    return stimix.load(HERE / "burn-in.toml")


def counted():
    return stimix.load(HERE / "counted.toml")


def individuals():
    return stimix.load(HERE / "individuals.toml")


FILES = {
    "dimensions.toml": dimensions,
    "notify.toml": notify,
    "burn-in.toml": burnt_in,
    "counted.toml": counted,
    "individuals.toml": individuals,
}


def tables(file):
    """What each table of a file is read as."""
    written = plain(FILES[file]().to_dict())
    return {key: written[key] for key in tomllib.loads((HERE / file).read_text("utf-8"))}


def _final_counts(model):
    counts = ode.solve(model).counts
    return counts["count"][counts["time"] == model.time.end].tolist()


MEANINGS = {
    "final counts": lambda: _final_counts(dimensions()),
    "outputs": lambda: [
        ode.solve(dimensions()).measure(name)["value"].tolist()[-1] for name in ("per_woman", "young")
    ],
    "log-likelihood": lambda: [float(compare.log_likelihood(dimensions()))],
    "final counts after a burn-in": lambda: _final_counts(burnt_in()),
    "final counts with counted partners": lambda: _final_counts(counted()),
    "log-likelihood with dates and a delay": lambda: [float(compare.log_likelihood(counted()))],
    "final counts with a drawn dimension and clocks": lambda: _final_counts(individuals()),
    "levels and bands": lambda: ode.solve(individuals()).measure("risk_of_the_told")["value"].tolist(),
}
"""Numbers that would move if a key came to mean something else."""


def plain(value):
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, tuple | list) else value


def section_values(section, path):
    """The attributes of a scenario's tables, by the expressions that reach them."""
    if hasattr(type(section), "model_fields"):
        parts = {f"{path}.{name}": getattr(section, name) for name in type(section).model_fields}
    elif path.endswith(("transitions", "partnerships")) and section is not None:
        parts = {f"{path}[{name!r}]": each for name, each in section.items()}
    elif path.endswith("changes"):
        parts = {f"{path}[{place}]": each for place, each in enumerate(section)}
    else:
        return {path: repr(plain(section))}
    return {key: value for name, part in parts.items() for key, value in section_values(part, name).items()}
