"""What follows from a scenario at its start, for `stimix check`."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

import ode
from ode.invasion import reached
from stimix import Scenario, ScenarioError
from stimix.formulas import trees
from stimix.model.pairing import starting_pairings
from stimix.model.rules import OUTSIDE
from stimix.model.staging import staged
from stimix.plumbing.arrays import Bools, Floats, ratio
from stimix.results import measures
from stimix.results.points import at_the_start
from stimix.results.tidy import long_table
from stimix.values.context import Value
from stimix.values.frozen import checked_values, plain


@dataclass(frozen=True)
class Facts:
    """An R0 that cannot be worked out is None, and ``r0_fault`` says why."""

    groups: pd.DataFrame
    states: pd.DataFrame
    activity: pd.DataFrame
    r0: float | None
    r0_as_is: float | None
    r0_at_equilibrium: float | None
    r0_fault: str | None
    infected_states: list[str]
    formulas: pd.DataFrame


def facts(model: Scenario) -> Facts:
    """Work out the sizes, mean durations, activity and R0."""
    rules, names = model.rules, model.groups.names
    counts = rules.space.by_state(rules.people)
    counts = model.starting_counts if (counts == model.starting_counts).all() else counts
    sizes = counts.sum(axis=1)
    groups = pd.DataFrame(
        {
            "group": names,
            **({"sex": model.groups.sex} if model.groups.sex else {}),
            "people": sizes,
            "share": ratio(sizes, sizes.sum()),
            "infected": measures.infected(model, counts),
            "mean_stay": _stays_in_groups(model),
        }
    )
    states = long_table(
        {"state": model.disease.states, "group": names}, mean_duration=_stays_in_states(model).T
    )
    r0: dict[str, float] = {}
    fault = None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "R0 at the starting sizes"
            )  # the one with people as they are follows
            for at in ("start", "as-is", "equilibrium"):
                r0[at] = ode.r0(model, at=at)
    except ScenarioError as error:
        fault = None if "as-is" in r0 else str(error)
    infected = [model.disease.states[state] for state in model.infected_states]
    found = r0.get("start"), r0.get("as-is"), r0.get("equilibrium")
    return Facts(groups, states, _activity(model), *found, fault, infected, _formulas(model))


def _stays_in_groups(model: Scenario) -> Floats:
    """Of people who stay in the first state."""
    rules = staged(model.rules)
    moves, space = rules.periods[0].moves, rules.space
    return _stays(model, moves.target // space.stages != moves.group)[:, 0]


def _stays_in_states(model: Scenario) -> Floats:
    """By group and state: the mean time in it if the group stayed, without infection by partners."""
    rules = staged(model.rules)
    moves, space = rules.periods[0].moves, rules.space
    before, after = (space.state_of[cells % space.stages] for cells in (moves.origin, moves.target))
    return _stays(model, (moves.target == OUTSIDE) | (before != after))


def _stays(model: Scenario, ends: Bools) -> Floats:
    """By group and state: the mean time until one of some moves, with no other change of group or state."""
    rules = staged(model.rules)
    period, space, moves = rules.periods[0], rules.space, rules.periods[0].moves
    rates, origin = period.values.start[moves.rate_slot] * (moves.origin >= 0), np.maximum(moves.origin, 0)
    place = np.arange(space.cells) // space.stages * len(space.states) + space.by_cell(space.state_of)
    within = ~ends & (moves.target >= 0) & (place[origin] == place[moves.target]) & (origin != moves.target)
    steps = sparse.csr_array((rates[within], (origin[within], moves.target[within])), (space.cells,) * 2)
    ending = np.bincount(origin, rates * ends, space.cells)
    endless = reached(~reached(ending > 0, steps > 0), steps > 0)
    leaving = (
        sparse.diags_array(np.where(endless, 1.0, ending + steps.sum(axis=1))) - steps * ~endless[:, None]
    )
    stay = np.where(endless, np.inf, spsolve(leaving.tocsc(), np.ones(space.cells)))
    plain = model.rules.space
    entering = plain.in_first_stages(np.ones((plain.groups, len(plain.states))))
    if space.hidden:
        entering = entering[space.hidden.cell] * space.hidden.entering
    return (
        np.bincount(place, np.where(entering > 0, stay, 0.0) * entering)
        .reshape(space.groups, -1)
        .astype(float)
    )


def _activity(model: Scenario) -> pd.DataFrame:
    rules, pairings, rows = model.rules, starting_pairings(model.rules), []
    sizes = rules.space.active_sizes(rules.people)
    for index, layer in enumerate(rules.periods[0].layers):
        available = pairings[index].available if index in pairings else sizes
        realised = ratio(layer.mixer.rates(available).sum(axis=1), sizes)
        rows += [
            (layer.name, *row) for row in zip(model.groups.names, layer.mixer.activity, realised, strict=True)
        ]
    return pd.DataFrame(rows, columns=["layer", "group", "wanted", "realised"])


def _formulas(model: Scenario) -> pd.DataFrame:
    """Each parameter, and each value that is more than numbers, with its range at the start."""
    context, rows = model.internals.document.context, []
    for place, value in checked_values(model.internals.document):
        if place[0] in ("dimensions", "outputs", "data", "priors") or not (
            isinstance(value, Value) or value.reads
        ):
            continue
        behind = context.behind(value.names) if isinstance(value, Value) else set()
        numbers = (
            at_the_start(model, value.tree) if isinstance(value, Value) else np.array(value, dtype=float)
        )
        follows = [word for word, name in (("time", trees.TIME), ("people", trees.PEOPLE)) if name in behind]
        written = plain(value)
        form = (
            written if isinstance(written, str) else "" if not isinstance(written, dict | list) else "a table"
        )
        form = "a series" if form == "a table" and trees.TIME in getattr(value, "names", ()) else form
        rows.append((".".join(map(str, place)), form, numbers.min(), numbers.max(), " and ".join(follows)))
    return pd.DataFrame(rows, columns=["key", "formula", "lowest", "highest", "follows"])
