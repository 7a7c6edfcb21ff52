"""Small random scenarios, from pieces of TOML.

In a piece, ~0.3 is a random number near 0.3. A quantity that involves time is marked as rate(...),
span(...) or moment(...), so that a `Case` can write it in any unit and from any origin.
"""

import datetime
import random
import re
import tempfile
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from hypothesis import strategies as st

import stimix

LOW, MIDDLE, HIGH = LEVELS = ["1", "3", "8"]

BASE = """
time = { start = "moment(0)", end = "moment(4)", report_every = "span(1)", unit = "year" }
dimensions.risk = ["1", "3", "8"]
groups.size = "people_at_risk"

[parameters]
people_at_risk.risk = [1200, 600, 200]
wanted.risk = ["rate(~1)", "rate(~4)", "rate(~12)"]
beta = ~0.7
clearance = "rate(~0.6)"
price = ~100
scatter = ~2

[disease]
states = ["S", "A", "Y"]
susceptible.S = 1
infectious = { A = 1, Y = ~0.7 }
on_infection = { A = 0.6, Y = 0.4 }
initial.A = "0.1 * size"
transitions.clears = { from = "A", to = "S", rate = "clearance" }
transitions.care = { from = "Y", to = "S", rate = "rate(~1.5)" }

[partnerships.casual]
activity = "wanted"
transmission = "beta"

[outputs]
cost = "price * events('care') + rate(~40) * people('Y')"
paid = "price * events('care')"
ill = "people('Y') / people()"

[priors]
beta = { distribution = "uniform", low = 0.2, high = 0.95 }
clearance = { distribution = "uniform", low = "rate(0.2)", high = "rate(1.2)" }

[data.survey]
measure = "prevalence()"
likelihood = "binomial"
table = { time = ["moment(1.5)", "moment(4)"], positive = [70, 110], tested = [400, 400] }

[data.visits]
measure = "paid / 100"
likelihood = "negative-binomial"
variance = "expected * (1 + scatter) + paid / 100"
table = { start = ["moment(0)", "moment(1.5)"], time = ["moment(1.5)", "moment(3)"], value = [150, 210] }
"""

MIXING = {
    "proportionate": "",
    "preferred": 'kind = "preferred", assortativity.risk = [~0.2, ~0.3, ~0.5]',
    "by-dimension": 'kind = "by-dimension", within.risk = ~0.3',
    "affinity": 'kind = "affinity", phi.risk = [[~0.6, 0.1, 0], [0.1, ~0.3, 0.2], [0, 0.2, ~0.7]]',
    "biased": 'kind = "biased", desire.risk = [[1, ~0.7, ~0.6], [0.9, 1, ~0.7], [~0.7, 0.9, 1]]',
    "selective": 'kind = "selective", acceptance.risk = [[1, 0.5, 0.2], [0.5, ~0.7, 0.6], [0.2, 0.6, 1]]',
}

FEATURES = {
    "two sexes": """
        dimensions.sex = ["f", "m"]
        parameters.catching.sex = [1, ~0.7]
        disease.susceptible.S = "catching"
    """,
    "demography": """
        demography.exit_rate.risk = ["rate(~0.1)", "rate(~0.1)", "rate(~0.2)"]
        demography.recruitment = "rate(~0.15) * size"
    """,
    "moves between levels": """
        [demography.transitions]
        retires = { where.risk = "8", becomes.risk = "3", rate = "rate(~0.3)" }
        begins = { where.risk = "3", becomes.risk = "8", rate = "rate(~0.1)" }
    """,
    "stages": "disease.transitions.clears.stages = 2",
    "a lasting layer": """
        [partnerships.steady]
        activity = "rate(~1)"
        duration = "span(~1)"
        acts = "rate(~10)"
        transmission = ~0.05
    """,
    "a series": """
        [disease.transitions.screened]
        from = ["A", "Y"]
        to = "S"
        rate = { times = ["moment(~0.7)", "moment(~2.5)"], values = ["rate(~0.05)", "rate(~0.3)"] }
    """,
    "activity that falls": """
        parameters.caution = { times = ["moment(~1)", "moment(~3)"], values = [1, ~0.7] }
        partnerships.casual.activity = "wanted * caution"
    """,
    "a change": """
        changes = [{ at = "moment(~2.3)", set = { "disease.infectious.Y" = ~0.3 } }]
    """,
    "a pulse": """
        [disease.transitions.campaign]
        from = "A"
        to = "S"
        rate = "rate(~200) * exp(-((t - moment(~2.8)) / span(0.002))^2)"
    """,
    "a rate that counts people": """
        disease.transitions.sought = { from = "Y", to = "S", rate = "rate(~300) / people()" }
    """,
    "a price that steps": """
        [parameters.price]
        times = ["moment(0)", "moment(2)", "moment(~3)"]
        values = [~80, ~120, ~200]
        between = "steps"
    """,
    "a step in a formula": """
        parameters.opens = "moment(~1.6)"
        disease.transitions.clinic = { from = "Y", to = "S", rate = "rate(~1) * (t >= opens)" }
    """,
    "a change at a date that is a parameter": """
        parameters.alert = "moment(~1)"
        changes = [{ at = "alert + span(0.25)", set = { "disease.infectious.A" = ~0.7 } }]
    """,
    "sum and level": """
        outputs.mean_level = "sum(level('risk') * people('A', 'Y')) / people('A', 'Y')"
        disease.imported = "rate(~0.01) * level('risk') * sum(people('Y')) / sum(size)"
    """,
    "cumulative": """
        outputs.spent = "cumulative(cost)"
    """,
    "splits by source": """
        outputs.traced = "cumulative(events('infection', layer='casual', source='A', source_risk='8'))"
    """,
    "covers and delay": """
        [data.reports]
        measure = "events('infection')"
        likelihood = "poisson"
        covers = ["span(-0.5)", "span(0.25)"]
        delay = { distribution = "gamma", mean = "span(~0.3)", sd = "span(0.2)" }
        table = { time = ["moment(1)", "moment(3.3)"], risk = ["8", "3"], value = [90, 120] }
    """,
}

LARGE = {
    "counted partners": """
        dimensions.steady = { partners = "steady", most = 2 }
        parameters.survey.steady = [0.5, 0.35, 0.15]
        groups = { size = "people_at_risk * survey", drawn = true }

        [partnerships.steady]
        duration.risk = [
          ["span(1.5)", "span(1)", "span(0.5)"],
          ["span(1)", "span(0.8)", "span(0.4)"],
          ["span(0.5)", "span(0.4)", "span(0.3)"],
        ]
        acts = "rate(~2) * (level('risk') + partner(level('risk')))"
        first_act = false
        transmission = ~0.1
    """,
    "waits": """
        dimensions.recent = ["no", "yes"]
        parameters.never.recent = [1, 0]
        groups.size = "people_at_risk * never"
        disease.becomes.recent = "yes"
        [disease.transitions.lapses]
        where.recent = "yes"
        becomes.recent = "no"
        wait = { distribution = "gamma", mean = "span(1.2)", sd = "span(1)" }
        restart_on = ["infection"]
        [disease.transitions.tested]
        where.recent = "yes"
        from = "A"
        to = "S"
        wait = "span(0.75)"
        underway = true
    """,
    "a drawn dimension": """
        dimensions.frailty = { distribution = "gamma", mean = 1, sd = "unevenness", levels = 3 }
        parameters.unevenness = ~0.5
        groups.size = "people_at_risk * level_share('frailty')"
        partnerships.casual.activity = "wanted * level('frailty')"
    """,
}
"""Pieces that multiply the compartments, and so are kept out of the random cases."""

_MARK = re.compile(r"(rate|span|moment)\((-?[0-9.]+)\)")


def merged(keys, more):
    """Tables are joined, and so are the lists of changes. Any other value is replaced."""
    found = dict(keys)
    for key, value in more.items():
        if isinstance(value, dict) and isinstance(found.get(key), dict):
            found[key] = merged(found[key], value)
        else:
            found[key] = found.get(key, []) + value if key == "changes" else value
    return found


@dataclass(frozen=True)
class Case:
    """A scenario, and the way in which it and the questions about it are written."""

    recipe: tuple
    keys: dict = field(repr=False)
    origin: float = 0  # the time that stands for moment(0)
    unit: float = 1  # the time that stands for span(1)
    first_day: datetime.date | None = None  # with it, a moment is written as a date
    names: dict = field(default_factory=dict)  # of the parameters that are renamed
    people: float = 1  # in the run, for each one in the file
    files: dict = field(default_factory=dict)
    steps: tuple[Callable, ...] = ()  # each takes the case and its loaded scenario, and gives another
    draw: dict = field(default_factory=dict)
    other_horizons: tuple = ()

    def having(self, keys):
        """A copy with more keys, as a table or as TOML."""
        return replace(self, keys=merged(self.keys, tomllib.loads(keys) if isinstance(keys, str) else keys))

    def then(self, step):
        return replace(self, steps=(*self.steps, step))

    def written(self, value):
        """A value, a key or a table of them, in this case's names and times."""
        if isinstance(value, dict):
            return {self.written(key): self.written(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self.written(each) for each in value]
        if not isinstance(value, str):
            return value
        if whole := _MARK.fullmatch(value):
            return self._quantity(whole)
        value = _MARK.sub(lambda mark: f"({self._quantity(mark)})", value)
        return re.sub(r"\w+", lambda word: self.names.get(word[0], word[0]), value)

    def _quantity(self, mark):
        kind, number = mark[1], float(mark[2])
        if kind == "moment" and self.first_day:
            return str(self.first_day + datetime.timedelta(round(number * self.unit)))
        return {
            "rate": number / self.unit,
            "span": number * self.unit,
            "moment": self.origin + number * self.unit,
        }[kind]

    def scenario(self):
        with tempfile.TemporaryDirectory() as folder:
            for name, rows in self.files.items():
                lines = (",".join(map(str, row)) for row in self.written(rows))
                Path(folder, name).write_text("\n".join(lines))
            model = stimix.Scenario.from_dict(self.written(self.keys), folder=folder)
        for step in self.steps:
            model = step(self, model)
        return model


def case_of(features=(), mixing="proportionate", seed=0):
    rng = random.Random(seed)
    case = Case((tuple(features), mixing, seed), {})
    kind = f"partnerships.casual.mixing = {{ {MIXING[mixing]} }}" if MIXING[mixing] else ""
    for piece in (BASE, kind, *((FEATURES | LARGE)[name] for name in features)):
        # Two decimals make each moment a whole day, where span(1) is a hundred days.
        case = case.having(
            re.sub(r"~([0-9.]+)", lambda near: f"{float(near[1]) * rng.uniform(0.75, 1.25):.2f}", piece)
        )
    return case


def cases():
    """Each feature is in about half of them. They shrink towards `BASE` alone."""
    chosen = st.tuples(*(st.sampled_from([None, name]) for name in FEATURES))
    features = chosen.map(lambda names: tuple(filter(None, names)))
    return st.builds(case_of, features, st.sampled_from(list(MIXING)), st.integers(0, 99))
