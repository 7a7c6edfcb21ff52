"""Outputs and other formulas, measured on the counts and events of the ODE or of agents."""

from __future__ import annotations

import copy
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stimix.errors import StimixWarning, bad_key, shown
from stimix.formulas import operations as op
from stimix.formulas import terms, trees
from stimix.formulas.parsing import is_name
from stimix.plumbing.arrays import Bools, Floats
from stimix.results.margins import By, Margins
from stimix.results.points import Course
from stimix.results.tidy import long_table
from stimix.results.totals import Reckoning, Windows, accruing
from stimix.scenario import Scenario
from stimix.values.context import Value
from stimix.values.kinds import bound_value
from stimix.values.scalars import real


def _column(name: str) -> str:
    """A name that no formula can hold, so that an output which reads a parameter of that name keeps to it."""
    return f"\0{name}"


def _reads_a_total(tree: trees.Tree) -> bool:
    """Other than to compare it, as a programme does that runs until its budget is spent."""
    if isinstance(tree, trees.Apply) and tree.operation in op.COMPARISONS:
        return False
    return isinstance(tree, trees.Cumulative) or any(map(_reads_a_total, trees.branches(tree)))


class Measure:
    """An output's name or a formula, for the whole population or ``by`` some dimensions.

    ``columns`` are further names that the formula may use, whose values come with the `Windows`.
    """

    def __init__(
        self,
        scenario: Scenario,
        formula: str,
        by: By = None,
        *,
        columns: Sequence[str] = (),
        key: str = "measure",
    ) -> None:
        context = scenario.internals.document.context
        self.scenario, self.formula, self.key = scenario, formula, key
        self.margins = Margins(scenario, by)
        if not isinstance(formula, str):
            raise bad_key(
                key, f"must be an output's name, or a formula such as 'prevalence()'; got {shown(formula)}"
            )
        outputs = {n: each.tree for n, each in (scenario.internals.document.outputs or {}).items()}
        if columns:
            stand_ins = dict.fromkeys(columns, Value(None, trees.Time()))
            context = replace(context, parameters={**context.parameters, **stand_ins})
        try:
            written = scenario.outputs[formula] if formula in outputs and not is_name(formula) else formula
            value = bound_value(written, context, real)
        except ValueError as error:
            raise bad_key(key, str(error)) from None
        marked = terms.written_out(value.tree, {name: trees.Name(_column(name)) for name in columns})
        self._tree = terms.written_out(marked, outputs)
        self._behind = context.behind(value.names)
        counts = (
            node for node in terms.parts_of(self._tree, within_totals=True) if isinstance(node, trees.Count)
        )
        self._splits = [name for count in counts if count.split for name in count.events]

    @classmethod
    def of_infections(cls, scenario: Scenario, by: By = None) -> Measure:
        """All new infections, whatever their names."""
        found, rules = cls(scenario, "0", by), scenario.rules
        found.formula, found._behind = "infections", {trees.EVENTS}
        found._tree = trees.Count(
            True, tuple(rules.events[index] for index in rules.infection_events), {}, ()
        )
        return found

    def of(self, scenario: Scenario) -> Measure:
        """The same, for a copy of the scenario that has other numbers."""
        found = copy.copy(self)
        found.scenario = scenario
        return found

    @property
    def counts_events(self) -> bool:
        """Whether its value is that of an interval, and not of a moment."""
        return trees.counts_events(self._tree)

    @property
    def is_running_total(self) -> bool:
        """Whether it is a `cumulative`, or a sum of them."""
        return accruing(self.scenario, self._tree) is not None

    @property
    def counts_people(self) -> bool:
        """Whether it needs the counts."""
        return trees.PEOPLE in self._behind

    @property
    def reads_parameters(self) -> bool:
        """Whether it needs more of the scenario than its names."""
        document = self.scenario.internals.document
        named = self._behind & {trees.SIZE, *(document.parameters or ())}
        return bool(named or document.context.dimensions.drawn)

    def counting_splits(self) -> Scenario:
        """The scenario; with the formula among its outputs, if that makes it count more splits."""
        scenario = self.scenario
        if set(self._splits) <= set(scenario.event_names):
            return scenario
        names = (f"split {number}" for number in itertools.count(1))
        name = next(each for each in names if each not in scenario.outputs)
        return scenario.with_overrides({"outputs": {**scenario.outputs, name: self.formula}})

    def at(self, course: Course, windows: Windows | None = None) -> Floats:
        """The values by window and stratum. By default, the windows end at the scenario's reporting times.

        For rows of data, each window's own groups take the place of ``by``.
        """
        windows = windows or Windows.between(self.scenario.times)
        if windows.columns:
            windows = replace(windows, columns={_column(n): each for n, each in windows.columns.items()})
        return self._by_stratum(self._reckoning(course).value(self._tree, windows), windows.within)

    def total(self, course: Course, times: Floats, discount: float = 0.0) -> Floats:
        """From the first of the times to each, by stratum. That of a running total is what it gains."""
        if not (tree := accruing(self.scenario, self._tree)):
            tree, split = self._tree, terms.multiplied_out(self._tree)
            if (rest := split.rest if split else tree) and _reads_a_total(rest):
                raise bad_key(
                    self.key,
                    f"{self.formula!r} has a running total within it, which would be added up again; leave "
                    "out cumulative, or take its value at one time with when. To add it up all the same, "
                    "put cumulative() around it",
                )
        found = self._reckoning(course).total(tree, times[0], Windows(times, times), discount)
        return self._by_stratum(found, None)

    def _reckoning(self, course: Course) -> Reckoning:
        if missing := [name for name in self._splits if name not in self.scenario.event_names]:
            raise bad_key(
                self.key,
                f"needs {missing[0]}, which these runs did not count; put the formula in [outputs], "
                "and run again",
            )
        return Reckoning(self.scenario, course, self.margins.by, self.formula)

    def _by_stratum(self, by_group: Floats, within: Bools | None) -> Floats:
        found = self._common(by_group, within)
        return np.broadcast_to(found, (*found.shape[:-1], len(self.margins))).copy()

    def _common(self, by_group: Floats, within: Bools | None) -> Floats:
        """The value that the groups of each stratum share."""
        if by_group.shape[-1] == 1:
            return by_group
        if within is None:
            found = by_group[..., np.unique(self.margins.stratum, return_index=True)[1]]
            differs = ~np.isclose(
                by_group, found[..., self.margins.stratum], rtol=1e-12, atol=0, equal_nan=True
            )
        else:
            by_group, within = np.broadcast_arrays(by_group, within)
            found = np.take_along_axis(by_group, within.argmax(axis=-1, keepdims=True), axis=-1)
            differs = within & ~np.isclose(by_group, found, rtol=1e-12, atol=0, equal_nan=True)
        if differs.any():
            group = self.scenario.groups.names[np.argwhere(differs)[0][-1]]
            raise bad_key(
                self.key,
                f"{self.formula!r} has another value in {group!r} than in the groups pooled with it; "
                "measure it by the dimensions in which it differs, or add up a term for each level, as in "
                "2 * people(group='a') + 3 * people(group='b')",
            )
        return found

    def table(self, values: Floats) -> pd.DataFrame:
        """Values by time and stratum, or by replicate first, as a long table. It warns of any not finite."""
        if (odd := ~np.isfinite(values)).any():
            time = self.scenario.times[np.argwhere(odd)[0][-2]]
            warnings.warn(
                f"{self.formula!r} is not a finite number in {odd.sum():,} of {odd.size:,} rows, as at "
                f"{self.scenario.time.calendar.named(time)}; look for a divisor that is 0 there",
                StimixWarning,
                stacklevel=3,
            )
        replicates = {"replicate": np.arange(len(values))} if values.ndim == 3 else {}
        return self.margins.labelled(long_table({**replicates, **self.axes}, value=values))

    @property
    def axes(self) -> dict[str, Any]:
        """Those of the values, for `long_table`."""
        return {"time": self.scenario.times, **self.margins.axis}
