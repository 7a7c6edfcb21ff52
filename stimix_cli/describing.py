"""A scenario in words, so that its author can see whether it says what they meant."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stimix import Scenario
from stimix.basics.dimensions import GROUP, NEXT
from stimix.model.capabilities import Reader, why_not
from stimix.model.rules import EVERYONE, OUTSIDE, Layer
from stimix.model.tails import heavy_tails
from stimix.plumbing.arrays import Floats, ratio
from stimix.results.margins import Margins
from stimix.results.points import at_the_start
from stimix.schema.disease import TO_EXIT, Transition, shares
from stimix.schema.groups import as_lists
from stimix.schema.keys import flattened
from stimix.values.context import tree_of
from stimix.values.frozen import plain
from stimix_cli import counted, drawn
from stimix_cli.facts import Facts
from stimix_cli.output import number, print_table


def print_model(model: Scenario, found: Facts, margins: Margins, on_data: list[str]) -> None:
    """Print the scenario, part by part. ``on_data`` is from `observations.in_words`."""
    time, unit, count = model.time, model.time.unit, len(model.groups.names)
    origin = f"Time 0 is {time.origin}. " if time.origin else ""
    dimensions = model.rules.space.dimensions
    print(f"{model.title}\n")
    _say(
        f"{model.population:,} people in {count} group{'s' if count > 1 else ''}, "
        f"from {time.calendar.named(time.start)} to {time.calendar.shown(time.end)}, "
        f"reported every {time.report_every:g}. {origin}"
        f"Rates are per {unit}, and lengths of time are in the same unit."
        + " Each run draws its own people."
        * model.rules.drawn,
        *(
            f"Dimension {name}: {', '.join(levels)}."
            for name, levels in model.dimensions.items()
            if name not in dimensions.drawn
        ),
    )
    for name in dimensions.drawn:
        _say(drawn.in_words(model, name), end="")
        print_table(drawn.table(model, name))
    groups = found.groups.rename(columns={"mean_stay": "mean time in group"})
    if margins.by != (GROUP,):
        groups = _pooled(margins, groups[["people", "share", "infected"]])
    print_table(
        groups if np.isfinite(found.groups.mean_stay).any() or "group" not in groups else groups.iloc[:, :-1]
    )
    if len(found.formulas):
        print("Parameters and formulas, with their values over the groups at the start:")
        _say(*map(_formula, found.formulas.itertuples()))
    if dimensions.counting:
        _say(*counted.in_words(model), end="")
        print_table(counted.table(model), f"The table of partners, and the new ones wanted per {unit}:")
    _say(*_demography(model))
    _say(*_states(model, found), *_infections(model), *_transitions(model))
    for layer in model.rules.periods[0].layers:
        _say(_layer(model, layer), end="")
        table = found.activity[found.activity.layer == layer.name].drop(columns="layer")
        if margins.by != (GROUP,):
            people = found.groups.people.to_numpy()
            weights = ratio(people, margins.pooled(people, 0)[margins.stratum])
            table = _pooled(margins, table[["wanted", "realised"]].mul(weights, axis=0))
        print_table(table, f"New partners per person and {unit}:")
    outputs = [f"Output {name} = {formula}" for name, formula in model.outputs.items()]
    for lines in (list(_changes(model)), outputs, on_data):
        if lines:
            _say(*lines)
    _say(*_threshold(model, found), *heavy_tails(model.rules))


def _say(*sentences: str, end: str = "\n") -> None:
    for sentence in sentences:
        print(textwrap.fill(sentence, 100, subsequent_indent="    ", break_on_hyphens=False))
    print(end=end)


def _pooled(margins: Margins, table: pd.DataFrame) -> pd.DataFrame:
    sums = {name: margins.pooled(column.to_numpy(), 0) for name, column in table.items()}
    return pd.DataFrame({"/".join(margins.by): margins.names} | sums)


def _span(values: ArrayLike) -> str:
    """One value if all groups have it, and otherwise the range."""
    array = np.asarray(values, dtype=float)
    low, high = number(float(array.min())), number(float(array.max()))
    return low if low == high else f"{low} to {high}"


def _now(model: Scenario, value: Any, where: Mapping[str, Any] | None = None) -> str:
    """A value at the start, in the groups to which it applies."""
    tree, dimensions = tree_of(value), model.rules.space.dimensions
    by_group = np.broadcast_to(at_the_start(model, tree)[:, 0], len(dimensions.groups))
    varies = not model.internals.document.context.is_constant(tree)
    return _span(by_group[dimensions.select(as_lists(where))]) + " at first" * varies


def _formula(row: Any) -> str:
    value = _span([row.lowest, row.highest]) + (f", and follows {row.follows}" if row.follows else "")
    return f"  {row.key.removeprefix('parameters.')} = {row.formula}{': ' if row.formula else ''}{value}"


def _demography(model: Scenario) -> Iterator[str]:
    period, demography = model.rules.periods[0], model.demography
    rates, ways = period.values.start[period.moves.rate_slot], []
    if (recruited := period.moves.origin == OUTSIDE).any():
        ways.append(f"{number(rates[recruited].sum())} people per {model.time.unit}")
    if (born := period.moves.origin == EVERYONE).any():
        census = " at first, following the census" if demography.census else ""
        ways.append(f"{number(rates[born].sum())} per person alive{census}")
    yield f"Entry: {', and '.join(ways)}." if ways else "Entry: none."
    if demography.entry_states:
        yield f"Entrants arrive in {_outcomes(model, demography.entry_states)}, or else in the first state."
    exit_rate = at_the_start(model, tree_of(demography.exit_rate))
    if exit_rate.all():
        yield f"Exit: at rate {_now(model, demography.exit_rate)} (a mean stay of {_span(1 / exit_rate)})."
    elif exit_rate.any():
        yield f"Exit: at rate {_now(model, demography.exit_rate)}."
    else:
        yield f"Exit: none but through {'transitions' if demography.transitions else 'disease'}."
    turnover, along = period.turnover, f" along {model.turnover.along}" * bool(model.turnover.along)
    if not turnover.solved:
        yield f"Turnover{along}: {'at the given rates' if turnover.rates.any() else 'none'}."
    else:
        freedom = "" if turnover.unique else ", which leave freedom; this is the solution of least norm"
        yield f"Turnover{along}: solved from the constraints{freedom}."
    yield from (f"Taken as rounded: {adjustment}." for adjustment in turnover.adjusted)


def _states(model: Scenario, found: Facts) -> Iterator[str]:
    disease, space = model.disease, model.rules.space
    infections = [each for _, each in disease.every_infection().values()]
    caught = {state for each in infections for state in shares(each.on_infection or {})}
    reached = {disease.states[0], *caught, *disease.initial}
    for period in model.rules.periods:
        targets = [period.moves.target[period.moves.target >= 0]]
        targets += [each.target[each.target != np.arange(space.cells)] for each in period.notifications]
        reached |= {disease.states[state] for state in space.state_of[np.concatenate(targets) % space.stages]}
    for state in disease.states:
        roles = []
        for role in ("susceptible", "infectious"):
            weights = {
                _now(model, weight) for each in infections if (weight := getattr(each, role).get(state))
            }
            roles += [role + f" (weight {' or '.join(sorted(weights))})" * (weights != {"1"})] * bool(weights)
        susceptible = any(each.susceptible.get(state) for each in infections)
        roles += ["where people start and enter"] * (state == disease.states[0])
        roles += ["entered on infection"] * (state in caught)
        roles += ["forms no partnerships"] * (state in (disease.inactive or ()))
        roles += ["never entered"] * (state not in reached)
        if not susceptible:
            roles.append(_lasting(found.states.mean_duration[found.states.state == state].to_numpy()))
        yield f"State {state}: {'; '.join(roles)}."
    yield f"Prevalence counts {', '.join(found.infected_states) or 'no state'}."


def _outcomes(
    model: Scenario, outcome: str | Mapping[str, Any], where: Mapping[str, Any] | None = None
) -> str:
    if isinstance(outcome, str):
        return outcome
    return " or ".join(f"{state} (share {_now(model, share, where)})" for state, share in outcome.items())


def _infections(model: Scenario) -> Iterator[str]:
    for name, (key, each) in model.disease.every_infection().items():
        if each.on_infection and (
            key != "disease" or each.imported or each.becomes or not isinstance(each.on_infection, str)
        ):
            outside = f"; from outside at rate {_now(model, each.imported)}" if each.imported else ""
            yield (
                f"Infection{f' {name}' * (key != 'disease')}: caught in {', '.join(each.susceptible)} from "
                f"{', '.join(each.infectious) or 'nobody'}, "
                f"and leads to {_outcomes(model, each.on_infection)}{_and_levels(each.becomes)}{outside}."
            )


def _transitions(model: Scenario) -> Iterator[str]:
    for name, (_, each) in model.internals.document.every_transition().items():
        origins = "any state" if each.origin is None else ", ".join(each.origins(model.disease.states))
        where = " and ".join(
            f"{key} is {' or '.join(levels)}" for key, levels in as_lists(each.where).items()
        )
        yield (
            f"Transition {name}: from {origins}{f', where {where},' * bool(where)} {_target(model, each)} "
            f"{_when(model, each)}."
        )
        if notify := each.notify:
            past = f", and those of the last {number(notify.look_back)}," if notify.look_back else ""
            moves = ", ".join(f"from {origin} to {target}" for origin, target in (notify.to or {}).items())
            yield (
                f"  It notifies current partners{past} in {', '.join(notify.layers or ['every layer'])}, "
                f"each with the chance {_now(model, notify.chance, each.where)}. "
                f"They go {moves or 'to no other state'}{_and_levels(notify.becomes)}."
            )


def _when(model: Scenario, transition: Transition) -> str:
    wait, where = transition.wait, transition.where
    if wait is None:
        stages = f", through {transition.stages} stages" * transition.staged
        return f"at rate {_now(model, transition.rate, where)}{stages}"
    if isinstance(wait, Mapping):
        keys = [
            f"{key} {' to '.join(_now(model, end, where) for end in (each if key == 'interval' else [each]))}"
            for key, each in wait.items()
            if key != "distribution"
        ]
        length = f"a wait from the {wait['distribution']} distribution ({', '.join(keys)})"
    else:
        length = f"a wait of exactly {_now(model, wait, where)}"
    restarts = f", which {' or '.join(transition.restart_on)} restarts" if transition.restart_on else ""
    return f"after {length}{restarts}" + ". People are part way through it at first" * bool(
        transition.underway
    )


def _and_levels(becomes: Mapping[str, str] | None) -> str:
    return "".join(
        f" and to the next {name}, if any" if level == NEXT else f" and to {name} {level}"
        for name, level in (becomes or {}).items()
    )


def _target(model: Scenario, transition: Transition) -> str:
    if transition.to == TO_EXIT:
        return "out of the population"
    parts = [f"to {_outcomes(model, transition.to, transition.where)}"] if transition.to else []
    for name, level in (transition.becomes or {}).items():
        parts.append(f"to the next {name} (from the last, out)" if level == NEXT else f"to {name} {level}")
    return " and ".join(parts) or "with no change"


def _lasting(durations: Floats) -> str:
    finite = durations[np.isfinite(durations)]
    if not len(finite):
        return "lasts for ever"
    return f"mean duration {_span(finite)}" + (
        "" if len(finite) == len(durations) else " (in some, for ever)"
    )


def _layer(model: Scenario, layer: Layer) -> str:
    values = model.rules.periods[0].values.start
    risks = (chances := values[layer.transmission_slot])[chances > 0]
    risk = f"{layer.framework.kind} mixing; transmission probability {_span(risks if len(risks) else 0)}"
    if not layer.lasts:
        return f"Layer {layer.name}: instantaneous partnerships; {risk}."
    solved = layer.counted_by and model.partnerships[layer.name].activity is None
    return (
        f"Layer {layer.name}: partnerships last {_span(1 / layer.ending)} on average and "
        f"{'may overlap' if layer.most_partners > 1 else 'come one at a time'}; "
        f"{'an act at the start, then' if layer.first_act else 'no act at the start, and acts'} "
        f"at rate {_span(values[layer.acts_slot])}; {risk}, per act."
    ) + " Its activity is solved so that the table of partners holds." * bool(solved)


def _changes(model: Scenario) -> Iterator[str]:
    every = [("From", change) for change in sorted(model.changes, key=lambda change: change.at)]
    every += [(f"Strategy {name!r} is not in force. From", each) for name, each in model.strategies.items()]
    for opening, change in every:
        settings = [
            textwrap.shorten(f"{key} = {plain(value)}", 150, placeholder=" …")
            for key, value in flattened(change.set).items()
        ]
        yield f"{opening} {model.time.calendar.named(change.at)}: {'; '.join(settings)}."


def _threshold(model: Scenario, found: Facts) -> Iterator[str]:
    if found.r0 is None or found.r0_as_is is None:
        yield f"R0 was not worked out: {found.r0_fault}"
        return
    r0, differs = found.r0_as_is, number(found.r0_as_is) != number(found.r0)
    when = "with people as they are at the start" if differs else "at the starting sizes"
    when += ", before any change" * bool(model.changes)
    if reason := why_not(Reader.LIMIT, model.rules):
        yield f"R0 is {number(r0)} {when}, in the ODE. That is no exact threshold for the agents: {reason}."
    elif math.isinf(r0):
        yield f"R0 is infinite {when}: some infectious people neither recover nor leave."
    else:
        yield f"R0 is {number(r0)} {when}: infection {'can' if r0 > 1 else 'cannot'} take off."
    if differs:
        yield f"R0 is {number(found.r0)} with everyone in {model.disease.states[0]}, at the starting sizes."
    if found.r0_at_equilibrium is not None and number(found.r0_at_equilibrium) != number(r0):
        yield f"R0 is {number(found.r0_at_equilibrium)} at the infection-free equilibrium."
    space = model.rules.space
    infected = np.append(space.by_cell(space.infected), False)  # the last is for OUTSIDE
    arrives = any(
        (infected[each.moves.target] & ~infected[np.maximum(each.moves.origin, OUTSIDE)]).any()
        for each in model.rules.periods
    )
    if not found.groups.infected.any() and not arrives:
        yield "Nobody is infected at the start, so there is no epidemic: add disease.initial."
