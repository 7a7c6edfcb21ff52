"""What is asked of a scenario. Each answer is a table of numbers, in the units of the plain `Case`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import abm
import compare
import ode
from tests.invariance.rewritings import CARE, DECOYS
from tests.invariance.scenarios import HIGH, LEVELS, LOW

SOLVED = 1e-6  # the solver's steps are good to 1e-10, and derivatives and searches lose some of that
TOTAL = 2e-4  # the manual promises 1e-4 for each of the two
SEARCHED = 2e-3  # a maximum is flat, so its place is known to about the root of the likelihood's error

OF_AN_INTERVAL = ("cost", "paid")  # every other output is compared at the end
OTHER_REPORTS = ("more reports", "one report")
NO_DRAWS = {"a draw": "it takes no draws"}


@dataclass(frozen=True)
class Answer:
    """``left_out`` has the rewritings on which it depends by its definition, each with the reason."""

    ask: Callable
    tolerance: float
    left_out: dict = field(default_factory=dict)
    costly: bool = False  # it takes many solutions, so the rewritings are tried together and not each alone


def draws(case):
    """The ODE refuses a table of one row, which gives no interval. So the draw is there twice."""
    return {"draws": pd.DataFrame([case.written(case.draw)] * 2)} if case.draw else {}


def options(case):
    return {"workers": 1, **draws(case)}


def by_level(table, column):
    return table.groupby("risk", observed=True)[column].mean()[LEVELS]


def at_the_end(table):
    return table[table["time"] == table["time"].max()]


def solution(case, model):
    solved = ode.solve(model, **draws(case))
    outputs = {
        name: at_the_end(solved.measure(name))["value"].mean()
        for name in model.outputs
        if name not in OF_AN_INTERVAL
    }
    return outputs | {
        "infected": by_level(at_the_end(solved.measure("people('A', 'Y')", by=["risk"])), "value"),
        "infections": solved.infections["count"].sum() / case.people / (2 if case.draw else 1),
    }


def last_interval(case, model):
    solved = ode.solve(model, **draws(case))
    return {"paid": by_level(at_the_end(solved.measure("paid", by=["risk"])), "value")}


def r0(case, model):
    return {"r0": ode.r0(model), "growth": ode.growth_rate(model) * case.unit}


def equilibrium(case, model):
    counts = ode.equilibrium(model).counts
    return {"people": counts.groupby("state", observed=True)["count"].sum() / case.people}


def with_more_care(case, model, at="moment(1.3)"):
    change = case.written({"at": at, "set": {CARE: "rate(4)"}})
    return model.with_overrides({"changes": [*model.to_dict().get("changes", []), change]})


def both_sides(found):
    table = found.table.set_index("group").loc[["(all)", *LEVELS]]
    return table[["baseline", "alternative"]]


def discount(case):
    return 1.05 ** (1 / case.unit) - 1


def averted_cost(case, model):
    asked = {"outcome": "cost", "by": "risk", "discount": discount(case), "replicates": 0}
    found = compare.averted(model, with_more_care(case, model), **asked, **options(case))
    return {"cost": both_sides(found), "since": (found.since - case.origin) / case.unit}


def averted_infections(case, model):
    """The alternative's value is one that some rewritings leave in the file."""
    alternative = model.with_overrides(case.written({"beta": DECOYS["beta"]}))
    found = compare.averted(model, alternative, by="risk", replicates=0, **options(case))
    return {"infections": both_sides(found) / case.people}


def averted_when(case, model):
    asked = {"outcome": "prevalence()", "by": "risk", "when": case.written("moment(2.6)"), "replicates": 0}
    return {
        "prevalence": both_sides(
            compare.averted(model, with_more_care(case, model), **asked, **options(case))
        )
    }


def tpaf_from(start, outcome):
    def ask(case, model):
        horizons = case.written(["span(1.5)", *case.other_horizons])
        table = compare.tpaf(
            model,
            start=case.written(start),
            horizons=horizons,
            groups=f"risk={HIGH}",
            outcome=outcome,
            **options(case),
        ).table
        return {"share left": 1 - table["tpaf"][table["horizon"] == horizons[0]]}

    return ask


def strategies(case, model):
    more_care = {"at": "moment(1.3)", "set": {CARE: "rate(4)"}}
    condoms = {"at": "moment(2.1)", "set": {"beta": 0.1}}
    model = case.having({"strategies": {"more_care": more_care, "condoms": condoms}}).scenario()
    table = compare.strategies(model, discount=discount(case), **options(case)).table
    return {"cost": table["cost"], "harm": table["harm"]}


def threshold(case, model):
    keys = case.written(["beta", "clearance", CARE])
    found = compare.threshold(model, keys=keys, by="risk", **options(case))
    return {
        "r0": found.r0,
        "elasticities": found.table["elasticity"],
        "contributions": found.groups.set_index("group")["contribution"][LEVELS],
    }


def critical_value(case, model):
    found = compare.threshold(model, keys=(), critical=case.written("clearance"), **options(case))
    return {"critical": found.critical["critical"] * case.unit}


def swept(case, model, outcomes):
    values = case.written({"beta": [0.5], "clearance": ["rate(0.4)"]})
    table = compare.sweep(model, values, outcomes=outcomes, **options(case)).table
    return dict(zip(table["outcome"], table["value"], strict=True))


def sweep(case, model):
    found = swept(case, model, ["r0", "prevalence", "infections", "ill"])
    return found | {"infections": found["infections"] / case.people}


def peak(case, model):
    found = swept(case, model, ["peak", "peak_time"])
    return found | {"peak_time": (found["peak_time"] - case.origin) / case.unit}


def risk(case, model):
    sides = {"exposed": f"risk={HIGH}", "unexposed": f"risk={LOW}"}
    table = compare.risk(model, **sides, follow_up=case.written("span(2)"), replicates=0).table
    found = dict(list(table.groupby("measure", observed=True)["value"]))
    return found | {"rate_difference": found["rate_difference"] * case.unit}


def log_likelihood(case, model):
    return {"log likelihood": compare.log_likelihood(model)}


def fit(case, model):
    found = compare.fit(model, keys=case.written("beta"))
    return {"estimate": found.table["estimate"], "log likelihood": found.log_likelihood}


def sensitivity(case, model):
    found = compare.sensitivity(model, "ill", at=case.written("moment(1.7)"), samples=16, seed=1, workers=1)
    return {"indices": found.table[["first_order", "total"]]}


def runs(case, replicates):
    """The agents' infections, and their ill people at the end, by replicate."""
    one = {"draws": draws(case)["draws"].head(1)} if case.draw else {}
    found = abm.run(case.scenario(), replicates, seed=1, workers=1, **one)
    infections = found.infections.groupby("replicate")["count"].sum()
    return np.column_stack([infections, at_the_end(found.measure("people('Y')"))["value"]])


ANSWERS = {
    "solution": Answer(solution, TOTAL),
    "last interval": Answer(
        last_interval, TOTAL, dict.fromkeys(OTHER_REPORTS, "events are those since the report before")
    ),
    "r0": Answer(r0, SOLVED, NO_DRAWS),
    "equilibrium": Answer(equilibrium, SOLVED, NO_DRAWS),
    "averted cost": Answer(averted_cost, TOTAL),
    "averted infections": Answer(averted_infections, SOLVED),
    "averted when": Answer(averted_when, SOLVED),
    "tpaf": Answer(tpaf_from("moment(0.9)", "cost"), 2 * TOTAL),
    "tpaf at equilibrium": Answer(tpaf_from("equilibrium", "infections"), SOLVED),
    "strategies": Answer(strategies, TOTAL),
    "threshold": Answer(threshold, SOLVED),
    "critical value": Answer(critical_value, SOLVED, costly=True),
    "sweep": Answer(sweep, SOLVED),
    "peak": Answer(peak, SOLVED, dict.fromkeys(OTHER_REPORTS, "the peak is the highest at a reporting time")),
    "risk": Answer(risk, TOTAL, NO_DRAWS),
    "log likelihood": Answer(log_likelihood, TOTAL, NO_DRAWS),
    "fit": Answer(fit, SEARCHED, NO_DRAWS, costly=True),
    "sensitivity": Answer(sensitivity, TOTAL, NO_DRAWS, costly=True),
}


def answer(name, case):
    found = ANSWERS[name].ask(case, case.scenario())
    return {part: np.asarray(values, dtype=float) for part, values in found.items()}


def assert_same(name, found, expected):
    """Each part must agree to the tolerance, as a share of its largest number."""
    assert found.keys() == expected.keys()
    for part, values in expected.items():
        assert np.isfinite(values).all(), part
        room = ANSWERS[name].tolerance * np.abs(values).max(initial=0)
        np.testing.assert_allclose(
            found[part], values, rtol=0, atol=room, err_msg=f"{name}: {part}", strict=True
        )
