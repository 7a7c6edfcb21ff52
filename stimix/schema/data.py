"""``[data.NAME]``: observations, the formula that they measure, and how they scatter around it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stimix import tables
from stimix.errors import Problem, ScenarioError, StimixWarning, shown, unknown
from stimix.formulas import trees
from stimix.formulas.parsing import RESERVED, is_name
from stimix.schema.data_times import take_timing
from stimix.tables.data import EQUILIBRIUM, Observations
from stimix.values import kinds as v
from stimix.values import scalars as s
from stimix.values.context import UNREADABLE, Context, Value
from stimix.values.frozen import Checked, Section, deep_frozen, plain

EXPECTED = "expected"
"""In ``variance``: the value of the measure."""

_COLUMNS = {
    "binomial": ("positive", "tested"),
    "poisson": ("value",),
    "negative-binomial": ("value",),
    "normal": ("value",),
}
_EXAMPLES = {"likelihood": '"binomial"', "measure": '"prevalence()"'}
_VARIANCES = {"negative-binomial": '"expected + expected^2 / 10"', "normal": '"(0.1 * expected)^2"'}
_HUNDRED = re.compile(r"(?<![\w.])100(?![\w.])")
_SHARE = re.compile(r"\s*prevalence\([^()]*\)\s*")
_OF_THE_MODEL = {trees.PEOPLE, trees.EVENTS, trees.TOTALS}
_NAME = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])([^\W\d]\w*)\b(?!\s*[(=])""")


class Rows(Checked):
    """The observations. They are written as a table of columns, so that a scenario needs no file."""

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        when = {name: [time.written for time in times] for name, times in observations.when.items()}
        numbers = {
            name: ["" if np.isnan(x) else x for x in column.tolist()]
            for name, column in observations.columns.items()
        }
        self.written = deep_frozen(when | dict(observations.labels) | numbers | when)

    def __eq__(self, other: object) -> bool:
        return plain(self) == plain(other)


class DataSet(Section):
    """`read_data_sets` checks it, as its keys say how each other is read."""

    likelihood: str
    measure: Any  # a Value
    variance: Any = None  # a Value
    table: Any  # Rows
    at: Any = None  # the time of rows that have none
    covers: Any = None  # where a row's window starts and ends, from its time
    delay: Any = None  # a Distribution: that of the time from an event to its report

    def counts_events(self, context: Context) -> bool:
        """Whether its formulas count events in a window."""
        formulas = filter(None, (self.measure, self.variance))
        return any(trees.counts_events(formula.tree, context.trees) for formula in formulas)

    def is_total(self, context: Context) -> bool:
        """Whether its measure has a total since the start."""
        return trees.TOTALS in context.behind(self.measure.names)


def read_data_sets(given: Any, context: Context) -> tuple[dict[str, DataSet], list[Problem]]:
    """Read the whole of ``[data]``. The context has the outputs and the events."""
    if not isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in given.values()):
        return {}, [Problem("data", "must hold a table for each file; head each as in [data.surveys]")]
    found, problems = {}, []
    for name, keys in given.items():
        try:
            found[s.text(name)] = _data_set(dict(keys), context)
        except ValueError as error:
            faults = error.problems if isinstance(error, ScenarioError) else [Problem("", str(error))]
            problems += [replace(p, key=f"data.{name}.{p.key}".removesuffix(".")) for p in faults]
    return found, [] if UNREADABLE in (*context.groups, *context.states) else problems


def columns_in(formula: Any, context: Context) -> list[str]:
    """The names in a formula that the scenario does not have, and that must so be columns."""
    if not isinstance(formula, str) or formula in context.parameters:
        return []
    names = dict.fromkeys(filter(None, _NAME.findall(formula)))
    return [name for name in names if name not in (*context.parameters, *RESERVED, EXPECTED)]


def _fault(key: str, message: str) -> ScenarioError:
    return ScenarioError(Problem(key, message))


def _data_set(keys: dict[str, Any], context: Context) -> DataSet:
    for key, example in _EXAMPLES.items():
        if key not in keys:
            raise _fault(key, f"is missing; add it, such as {key} = {example}")
    likelihood = keys.pop("likelihood")
    if not isinstance(likelihood, str) or likelihood not in _COLUMNS:
        raise _fault("likelihood", unknown("likelihood", likelihood, _COLUMNS))
    formulas = {key: plain(keys.pop(key)) for key in ("measure", "variance") if key in keys}
    if "variance" in formulas and likelihood not in _VARIANCES:
        raise _fault("variance", f"follows from the mean in a {likelihood} likelihood; remove it")
    named = tuple(dict.fromkeys(name for each in formulas.values() for name in columns_in(each, context)))
    timing = take_timing(keys, context, (*context.dimensions.levels, *named))
    measure = _spelt_out(formulas["measure"], context)
    rows = _rows(keys, context, likelihood, named, formulas | timing, measure)
    observed = rows.observations
    values = {key: _formula(key, each, context, list(observed.columns)) for key, each in formulas.items()}
    _check_measure(values["measure"], observed, context)
    if likelihood in _VARIANCES and "variance" not in values:
        bare = np.isnan(observed.columns.get("low", np.full(len(observed.rows), np.nan)))
        if bare.any():
            interval = f", or give row {observed.rows[bare.argmax()]} an interval, in columns low and high"
            cure = f"add it, such as variance = {_VARIANCES[likelihood]}{interval * (likelihood == 'normal')}"
            raise _fault("variance", f"is missing; {cure}")
    data = DataSet.model_construct(
        likelihood=likelihood,
        measure=values["measure"],
        variance=values.get("variance"),
        table=rows,
        **timing,
    )
    _check_timing(data, context)
    return data


def _check_timing(data: DataSet, context: Context) -> None:
    rows = data.table.observations
    if data.covers and not (data.counts_events(context) or data.is_total(context)):
        raise _fault("covers", "has no effect, as the measure counts no events; remove it")
    behind = [context.trees[name] for name in context.behind(data.measure.names) & context.trees.keys()]
    nodes = (node for tree in (data.measure.tree, *behind) for node in trees.nodes(tree))
    if data.delay is not None and not any(isinstance(node, trees.Count) and node.of_events for node in nodes):
        raise _fault("delay", "has no effect, as the measure counts no events; remove it")
    periods = any(time.end > time.start for time in rows.when.get("time", ()))
    if data.covers and (periods or "start" in rows.columns):
        own = "period" if periods else "start"
        raise _fault("covers", f"has no effect, as the rows have their own {own}; remove it")
    if periods and "start" in rows.columns:
        raise _fault("", "has rows that name a period, and a column start besides; remove that column")


def _spelt_out(measure: Any, context: Context) -> str:
    """A measure's text, and that of the outputs behind it."""
    names = context.behind([str(measure), *_NAME.findall(str(measure))]) & context.trees.keys()
    outputs = [context.parameters[name] for name in sorted(names) if context.behind([name]) & _OF_THE_MODEL]
    return " ".join([str(measure), *(str(output.written) for output in outputs if output)])


def _rows(
    keys: dict[str, Any],
    context: Context,
    likelihood: str,
    named: tuple[str, ...],
    taken: Mapping[str, Any],
    measure: str,
) -> Rows:
    """Read the file, or the table in its place.

    ``named`` are the columns that formulas read, and ``taken`` the keys that are not the reader's.
    """
    table, frame, at = keys.pop("table", None), None, taken.get("at")
    against = context.dimensions, context.calendar, likelihood, named, at
    if (table is None) == ("file" not in keys):
        raise _fault("file", 'give either a file, such as file = "surveys.csv", or a table of columns')
    if isinstance(table, Rows) and table.checked_by == against and not keys:
        return table
    if table is not None:
        keys["file"], frame = "table", _frame(plain(table))
    if likelihood not in ("normal", "binomial") and keys.get("percent") is True:
        raise _fault("percent", f'does not suit the counts of a {likelihood} likelihood; use "normal"')
    counts = likelihood in ("poisson", "negative-binomial")
    found = tables.read_data(
        keys,
        context,
        _COLUMNS[likelihood],
        ["start", *["low", "high"] * (likelihood == "normal"), *named],
        whole=["value"] * counts,
        frame=frame,
        at=None if at is None else np.inf if at == EQUILIBRIUM else float(at),
        additive=likelihood == "binomial" or (counts and not re.search("/|prevalence", measure)),
        beside=taken,
    )
    if found.in_percent and likelihood == "normal":
        found = _as_shares(found, keys["file"], measure)
    if problems := row_problems(found, likelihood, named):
        raise ScenarioError(Problem("", f"{keys['file']}, {problem}") for problem in problems[:10])
    rows = Rows(found)
    rows.checked_by = against
    return rows


def _as_shares(found: Observations, file: str, measure: str) -> Observations:
    """Rows in percent. If only a column of units says so, a measure in percent meets them as they are."""
    if found.by_unit and _HUNDRED.search(measure):
        return replace(found, in_percent=())
    if found.by_unit and not _SHARE.fullmatch(measure):
        warnings.warn(
            f"{file}: its unit is percent, so 10 is read as 0.1; give percent = true if the measure is a "
            "share, or else percent = false",
            StimixWarning,
            stacklevel=2,
        )
    return replace(found, columns={**found.columns, **{n: found.columns[n] / 100 for n in found.in_percent}})


def _frame(table: Any) -> Any:
    import pandas as pd

    try:
        return pd.DataFrame(table)
    except (TypeError, ValueError):
        example = "{ time = [1, 2], value = [30, 40] }"
        raise _fault("table", f"must hold columns of one length, such as {example}") from None


def row_problems(found: Observations, likelihood: str, named: tuple[str, ...] = ()) -> list[Problem]:
    """The rows that hold numbers which this likelihood cannot have given."""
    problems = []
    for index, row in enumerate(found.rows):
        numbers = {name: float(column[index]) for name, column in found.columns.items()}
        if fault := _row_fault(numbers, found.times[index], likelihood, named):
            problems.append(Problem(f"row {row}", fault))
    return problems


def _row_fault(row: Mapping[str, float], time: float, likelihood: str, named: tuple[str, ...]) -> str:
    value, low, high = (row.get(name, np.nan) for name in ("value", "low", "high"))
    if gaps := [name for name in named if np.isnan(row.get(name, 0))]:
        return f"has no {gaps[0]}, which a formula reads; fill it in, or remove the row"
    if row.get("start", -np.inf) >= time:
        return f"starts at {row['start']:g}, which is not before its time; give the time at which it ends"
    if likelihood == "binomial":
        if not 0 <= row["positive"] <= row["tested"] or row["tested"] < 1:
            return (
                f"has {row['positive']:g} positive of {row['tested']:g} tested; give numbers of people, "
                "with 1 or more tested and no more positive than tested"
            )
    elif likelihood != "normal":
        if value < 0 or value % 1:
            return f'{value:.12g} is no count; give a whole number, or use likelihood = "normal"'
    elif np.isnan(low) != np.isnan(high):
        return "has only one end of an interval; give both low and high, or neither"
    elif not np.isnan(low) and not (low <= value <= high and low < high):
        return f"has the interval {low:g} to {high:g} for {value:g}; give one that has a width and holds it"
    return ""


def _formula(key: str, formula: Any, context: Context, columns: list[str]) -> Value:
    if isinstance(formula, str) and formula in context.parameters and not is_name(formula):
        return Value(formula, trees.Name(formula))  # an output whose name no formula could hold
    names = [*columns, *[EXPECTED] * (key == "variance")]
    known = {**dict.fromkeys(names, Value(None, trees.Number(1))), **context.parameters}
    try:
        if not isinstance(formula, str) and (key == "measure" or isinstance(formula, Mapping | list)):
            raise ValueError(f"must be a formula in quotes, or an output's name; got {shown(formula)}")
        return v.bound_value(formula, replace(context, parameters=known), s.positive)
    except ValueError as error:
        cure = "add it to [parameters]"
        raise _fault(key, str(error).replace(cure, f"{cure} or as a column of the data")) from None


def _check_measure(measure: Value, observed: Observations, context: Context) -> None:
    behind = context.behind(measure.names)
    if not behind & {*_OF_THE_MODEL, *context.parameters}:
        raise _fault(
            "measure", "reads nothing of the model; use people(), prevalence(), events() or an output's name"
        )
    if behind & {trees.EVENTS, trees.TOTALS} and np.isinf(observed.times).any():
        raise _fault(
            "measure", "adds up over time, which needs an interval; give a time in place of equilibrium"
        )
    values = observed.columns.get("value", np.zeros(1))
    if _SHARE.fullmatch(measure.written) and values.max() > 1:
        raise _fault(
            "measure",
            f"is a share, but the data reach {values.max():g}; if they are percentages, write "
            f'"100 * {measure.written}"',
        )
    if "value" in observed.in_percent and _HUNDRED.search(measure.written):
        raise _fault(
            "measure",
            "meets percentages, which are read as shares (5% is 0.05); leave out the 100, "
            "or give percent = false",
        )
