"""Draws of uncertain values, from a calibration or from the priors, and the scenario that each gives."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stimix.errors import Problem, ScenarioError, StimixWarning, bad_key, listing, shown, suggestion
from stimix.inference.priors import distributions
from stimix.scenario import Scenario, varied
from stimix.schema.document import Document
from stimix.schema.keys import in_full, of_a_number, overlap
from stimix.tables import read_columns
from stimix.tables.grid import read_grid
from stimix.tables.source import Source
from stimix.tables.table import read_table

PRIOR = "prior"
MAX_DRAWS = 200
"""How many the ODE takes, unless it is told."""

_NUMBERING = ("", "Unnamed: 0", "draw", "chain", "replicate")
_NEEDS = "needs a column for each key and a row for each draw"
_MOST_TRIES = 200

DrawSource = Any
"""A CSV file, a DataFrame or a calibration, with a column for each dotted key; or "prior"."""


@dataclass(frozen=True, eq=False)
class Draws:
    """``table`` has a row for each draw. ``distinct`` of them come before the first repeat."""

    scenario: Scenario
    table: pd.DataFrame
    distinct: int

    def __call__(self, index: int) -> Scenario:
        """The scenario with one draw's values."""
        return applied(self.scenario, self.values(index))

    def values(self, index: int) -> dict[str, float]:
        """One draw, as overrides."""
        return dict(zip(self.table.columns, self.table.to_numpy()[index].tolist(), strict=True))


def applied(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A scenario with a draw's values. An error says which draw it was."""
    try:
        found = varied(scenario, values)
    except ScenarioError as error:
        draw = ", ".join(f"{key} = {value:.6g}" for key, value in values.items() if isinstance(value, float))
        raise ScenarioError(
            Problem(p.key, f"{p.message} (in the draw {draw})") for p in error.problems
        ) from None
    if found.time != scenario.time or found.event_names != scenario.event_names:
        raise bad_key("draws", "would change the reporting times or the events; draw other keys")
    return found


def drawn(scenario: Scenario, source: DrawSource, count: int, seed: int) -> Draws:
    """``count`` draws. Each depends on its index, and for the priors on the seed, but not on the count."""
    if scenario.internals.document.burn_in:
        raise bad_key(
            "draws",
            "would all start from one draw's burn-in; leave it out, and make time.start earlier instead",
        )
    heading = partial(_unmistakable, scenario)
    if isinstance(source, str) and source == PRIOR:
        table = _from_the_priors(scenario, count, seed).rename(columns=heading)
        return Draws(scenario, _free(scenario, table), count)
    table = _free(scenario, _table(scenario, source).rename(columns=heading))
    # Neighbouring rows of a chain are alike. Steps of the golden ratio spread the first few evenly.
    step = next(
        each
        for each in range(round(0.618 * len(table)), 2 * len(table) + 1)
        if math.gcd(each, len(table)) == 1
    )
    found = Draws(
        scenario,
        table.iloc[np.arange(count) * step % len(table)].reset_index(drop=True),
        min(count, len(table)),
    )
    found(0)
    return found


def _free(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    """Without the keys that a strategy has set from the start, as a draw would undo that."""
    keys = {name: in_full(name, scenario.internals.document.parameters) for name in table}
    held = [
        name
        for name, key in keys.items()
        if any(overlap(key, each) for each in scenario.internals.origin.held)
    ]
    if held:
        message = f"the strategy sets {', '.join(held)} from the start, and keeps that in every draw"
        warnings.warn(message, StimixWarning, stacklevel=5)
    return table.drop(columns=held)


def _from_the_priors(scenario: Scenario, count: int, seed: int) -> pd.DataFrame:
    """A draw that makes the scenario invalid has no density, so another takes its place."""
    priors, rows, invalid = distributions(scenario), [], 0
    for index in range(count):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index, 2**31)))
        for tries in range(1, _MOST_TRIES + 1):
            values = {key: float(prior.rvs(random_state=rng)) for key, prior in priors.items()}
            try:
                applied(scenario, values)
                break
            except ScenarioError as error:
                invalid += 1
                if tries == _MOST_TRIES:
                    raise bad_key(
                        "priors", f"gave no valid scenario in {tries} draws, as in: {error}"
                    ) from None
        rows.append(values)
    if invalid:
        message = f"{invalid} of {invalid + count} draws from the priors were invalid, and were replaced"
        warnings.warn(message, StimixWarning, stacklevel=4)
    return pd.DataFrame(rows)


def _table(scenario: Scenario, source: DrawSource) -> pd.DataFrame:
    """The columns that are keys of the scenario."""
    if isinstance(source, str | os.PathLike):
        path = Path(source) / "draws.csv" if Path(source).is_dir() else Path(source)
        grid = read_grid(Source.of({"file": str(path)}, Path()))
        wanted = _keys_among(scenario, read_table(grid, []).headings)
        table = read_columns(path, dict.fromkeys(wanted, float))
    else:
        table = source if isinstance(source, pd.DataFrame) else getattr(source, "draws", source)
        if not isinstance(table, pd.DataFrame):
            raise bad_key(
                "draws",
                f'must be a file of draws, a DataFrame, a calibration or "prior"; got {shown(source)}',
            )
        table = table.rename(columns=str)
        table = table[_keys_among(scenario, list(table))]
    numeric = all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    if table.empty or not numeric or not np.isfinite(table.to_numpy(dtype=float)).all():
        raise bad_key("draws", f"{_NEEDS}, with a number in every cell")
    for name in table:
        if name in _NUMBERING and _is_numbering(table[name]):
            raise bad_key(
                "draws",
                f"the column {name!r} is named like a parameter, but seems to number the rows; "
                f"head it parameters.{name} if it holds that parameter, and remove it if not",
            )
    return table.astype(float)


def _keys_among(scenario: Scenario, headings: Sequence[str]) -> list[str]:
    """The headings that name a parameter, or go into one or into a table. A warning names the others."""
    parameters, tables = list(scenario.internals.document.parameters or ()), [*Document.file_keys(), "trait"]

    def is_key(heading: str) -> bool:
        first, _, rest = heading.partition(".")
        if heading in _NUMBERING and f"parameters.{heading}" in headings:
            return False
        return first in parameters or (first in tables and bool(rest))

    keys = list(filter(is_key, headings))
    spare = listing(
        f"{name!r}{suggestion(name, parameters)}" for name in headings if name not in (*keys, *_NUMBERING)
    )
    if not keys:
        raise bad_key("draws", _NEEDS + (f"; the scenario has no key {spare}" if spare else ""))
    in_full_keys = [
        in_full(_unmistakable(scenario, key), scenario.internals.document.parameters) for key in keys
    ]
    if twice := [key for key in in_full_keys if in_full_keys.count(key) > 1]:
        raise bad_key("draws", f"has more than one column for {twice[0]}; remove all but one")
    if spare:
        message = f"draws: these columns are no keys of the scenario, and are passed over: {spare}"
        warnings.warn(message, StimixWarning, stacklevel=5)
    return keys


def _is_numbering(column: pd.Series) -> bool:
    """Whether it holds just the whole numbers from 0 or 1 on."""
    values = np.unique(column)
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _unmistakable(scenario: Scenario, key: str) -> str:
    """A parameter goes by its full key if its name is that of a table, or numbers the rows of results."""
    parameters = scenario.internals.document.parameters or {}
    if key in ("draw", "replicate") and key in parameters:
        return f"parameters.{key}"
    return of_a_number(key, parameters)


def for_the_ode(
    scenario: Scenario, source: DrawSource, max_draws: int, seed: int | None, *, least: int = 0
) -> Draws:
    """Up to ``max_draws`` distinct draws, in a table of at least ``least`` rows."""
    for key, value, lowest in (("max_draws", max_draws, 2), ("seed", seed or 0, 0)):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < lowest:
            raise bad_key(key, f"must be a whole number, {lowest} or more; got {value!r}")
    found = drawn(scenario, source, max(max_draws, least), seed or 0)
    return Draws(scenario, found.table, min(found.distinct, max_draws))
