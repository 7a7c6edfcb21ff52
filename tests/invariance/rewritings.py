"""Other ways to write one scenario. Each takes a `Case`, and gives one that must have the same answers."""

import datetime
import inspect
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import stimix

CARE, ACTIVITY = "disease.transitions.care.rate", "wanted"
DECOYS = {"beta": 0.25, "clearance": "rate(1)", CARE: "rate(5)"}
"""What the file says where the true value comes from elsewhere."""

_WORDS = """
    exp log sqrt min max abs sin cos logistic partner people prevalence events sum cumulative level
    same layer source chain draw replicate time date value low high model outcome expected group state
    count key start end at set file times values positive tested observed fitted estimate stratum
    infection infections entry exit r0 peak extinction baseline prior equilibrium
    tpaf passes_on tpaf_passes_on tpaf_layer_0 inf nan level_share
"""
OWN_NAMES = sorted({*inspect.signature(stimix.Scenario).parameters, *_WORDS.split()})
"""Those that stimix uses itself: tables, functions, columns, events and outcomes."""


def value_of(case, key):
    found = case.keys
    for part in (key if "." in key else f"parameters.{key}").split("."):
        found = found[part]
    return found


def setting(case, values):
    """A copy whose file has these values under their dotted keys."""

    def put(table, path, value):
        return table | {path[0]: put(table[path[0]], path[1:], value) if path[1:] else value}

    for key, value in values.items():
        path = (key if "." in key else f"parameters.{key}").split(".")
        case = replace(case, keys=put(case.keys, path, value))
    return case


def reporting_every(span):
    return lambda case: setting(case, {"time.report_every": f"span({span})"})


def in_months(case):
    return replace(setting(case, {"time.unit": "month"}), unit=12)


def with_dates(case):
    case = case.having({"time": {"unit": "day", "origin": "2021-12-01"}})
    return replace(case, origin=31, unit=100, first_day=datetime.date(2022, 1, 1))


def in_another_order(case):
    """The levels of risk are reversed, in every list and matrix. So are the dimensions."""

    def turned(value, by_risk=False):
        if isinstance(value, dict):
            return {key: turned(each, key == "risk") for key, each in value.items()}
        return [turned(each, True) for each in value[::-1]] if by_risk and isinstance(value, list) else value

    keys = turned(case.keys) | {"data": case.keys["data"]}
    return replace(case, keys=keys | {"dimensions": dict(reversed(keys["dimensions"].items()))})


def with_a_group_split(case):
    """The lowest level of risk is in two alike halves."""
    return case.having(f"""
        dimensions.half = ["one", "other"]
        parameters.part.risk = {{ 1 = 0.5, 3 = 1, 8 = 1 }}
        groups.size = "{case.keys["groups"]["size"]} * part"
        groups.without = [{{ risk = "3", half = "other" }}, {{ risk = "8", half = "other" }}]
    """)


def with_an_idle_dimension(case):
    return case.having(f"""
        dimensions.hat = ["off", "on"]
        groups.size = "{case.keys["groups"]["size"]} / 2"
        demography.transitions.dons = {{ where.hat = "off", becomes.hat = "on", rate = "rate(0.5)" }}
        demography.transitions.doffs = {{ where.hat = "on", becomes.hat = "off", rate = "rate(0.5)" }}
    """)


def with_idle_layers(case):
    return case.having("""
        partnerships.unused = { activity = 0, transmission = 0.5 }
        partnerships.harmless = { activity = "rate(2)", transmission = 0 }
    """)


def with_an_idle_change(case):
    return case.having(
        {"changes": [{"at": "moment(1.85)", "set": {"disease.on_infection": {"A": 0.6, "Y": 0.4}}}]}
    )


def as_formulas(case):
    care, activity = value_of(case, CARE), value_of(case, ACTIVITY)
    case = case.having({"parameters": {"partners": activity}})
    return setting(case, {CARE: f"2 * {care} / 2", ACTIVITY: "sqrt(partners^2) + 0 * t"})


def as_series(case):
    def flat(key, between):
        return {
            "times": ["moment(0.4)", "moment(2.2)"],
            "values": [value_of(case, key)] * 2,
            "between": between,
        }

    return setting(case, {CARE: flat(CARE, "linear"), ACTIVITY: flat(ACTIVITY, "steps")})


def as_files(case):
    care, activity = value_of(case, CARE), value_of(case, ACTIVITY)["risk"]
    files = {
        "rates.csv": [["time", "care"], ["moment(0)", care], ["moment(3)", care]],
        "levels.csv": [
            ["risk", "partners"],
            *map(list, zip(value_of(case, "dimensions.risk"), activity, strict=True)),
        ],
    }
    values = {
        CARE: {"file": "rates.csv", "time": "time", "column": "care"},
        ACTIVITY: {"file": "levels.csv", "column": "partners"},
    }
    return replace(setting(case, values), files=files)


def true_values(case):
    return {key: value_of(case, key) for key in DECOYS}


def as_a_change_at_the_start(case):
    return setting(case, DECOYS).having({"changes": [{"at": "moment(0)", "set": true_values(case)}]})


def as_overrides(case):
    values = true_values(case)
    return setting(case, DECOYS).then(lambda case, model: model.with_overrides(case.written(values)))


def as_a_draw(case):
    return replace(setting(case, DECOYS), draw=true_values(case))


def with_mixing_as_a_function(case):
    """The rule of `preferred`, of which proportionate mixing is a case. Other kinds are left as they are."""
    mixing = case.keys["partnerships"]["casual"].get("mixing", {"assortativity": {"risk": [0, 0, 0]}})
    if "assortativity" not in mixing:
        return case
    by_level = dict(zip(value_of(case, "dimensions.risk"), mixing["assortativity"]["risk"], strict=True))

    def step(case, model):
        within = np.array([by_level[level] for level in model.rules.space.dimensions.labels("risk")])

        def preferred(sizes, activity):
            rest = (1 - within) * sizes * activity
            return np.diag(within * sizes * activity) + np.outer(rest, rest) / rest.sum()

        return model.with_overrides({"partnerships.casual.mixing": preferred})

    return case.then(step)


def through_toml(case):
    def step(case, model):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.toml")
            path.write_text(stimix.to_toml(model), encoding="utf-8")
            return stimix.load(path)

    return case.then(step)


def scaled_to(population):
    def rewriting(case):
        people = population / case.scenario().population
        return replace(case, people=people).then(lambda case, model: model.scaled(population))

    return rewriting


def renamed(**names):
    return lambda case: replace(case, names=names)


FAMILIES = {
    "reports": {"more reports": reporting_every(0.3), "one report": reporting_every(4)},
    "origin": {
        "from 1998.3": lambda case: replace(case, origin=1998.3),
        "from before 0": lambda case: replace(case, origin=-2.5),
    },
    "unit": {"in months": in_months, "with dates": with_dates},
    "horizons": {"other horizons": lambda case: replace(case, other_horizons=("span(0.37)", "span(8)"))},
    "order": {"another order": in_another_order},
    "groups": {"a group split": with_a_group_split, "an idle dimension": with_an_idle_dimension},
    "layers": {"idle layers": with_idle_layers},
    "changes": {"an idle change": with_an_idle_change},
    "values": {
        "formulas": as_formulas,
        "series": as_series,
        "files": as_files,
        "a change at the start": as_a_change_at_the_start,
        "overrides": as_overrides,
        "a draw": as_a_draw,
    },
    "loading": {"mixing as a function": with_mixing_as_a_function, "through TOML": through_toml},
    "size": {"scaled down": scaled_to(7), "scaled up": scaled_to(3_000_000)},
    "names": {"renamed": renamed(beta="chain", clearance="sum", price="expected", scatter="draw")},
}
"""One from each family may be applied together, in this order."""

REWRITINGS = {name: rewriting for family in FAMILIES.values() for name, rewriting in family.items()}


def rewritten(case, names):
    for name in names:
        case = REWRITINGS[name](case)
    return case


def combinations(left_out=()):
    """The names of at most one rewriting from each family. They shrink towards the one that matters."""
    choices = ([None, *(name for name in family if name not in left_out)] for family in FAMILIES.values())
    return st.tuples(*map(st.sampled_from, choices)).map(lambda names: tuple(filter(None, names)))
