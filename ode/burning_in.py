"""Letting an epidemic settle before a run begins."""

from dataclasses import replace
from typing import Any

import numpy as np

from ode.arguments import Source, checked
from ode.integration import Solver
from ode.models import flows_of, partners_of, starting_state
from stimix import Scenario
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.chains import Clock
from stimix.model.rules import Rules
from stimix.model.staging import Staging, staged
from stimix.model.start import people_as_given
from stimix.plumbing.arrays import Floats, Ints
from stimix.plumbing.limits import MAX_PEOPLE
from stimix.plumbing.progress import doing
from stimix.results.points import Course
from stimix.scenario import varied
from stimix.values.frozen import plain
from stimix.values.kinds import moment
from stimix.values.scalars import non_negative

_FEW = 1e-3  # of the people
_NOBODY = 1e-30  # people; a scenario takes no number that is nearly 0


@doing("burning in")
def burn_in(scenario: Source, duration: float) -> Scenario:
    """The scenario that starts where the ODE is after ``duration`` under the rules of the start.

    Meanwhile the time stays at ``time.start``, and formulas follow the people. A change or a strategy at that
    very time comes after the burn-in. The new scenario has the same clock, and holds its starting state in a
    ``burn_in`` table, so agents start from there too.

    >>> import ode
    >>> ode.solve(burn_in("turnover-2020", 500)).prevalence["prevalence"].head(3).round(3).tolist()
    [0.216, 0.103, 0.032]
    """
    scenario, duration = as_scenario(scenario), checked("duration", non_negative, duration)
    if duration == 0:
        return scenario
    plain_rules = _unchanged(scenario).rules
    plain_rules = replace(plain_rules, periods=plain_rules.periods[:1])
    rules = staged(plain_rules)
    flows = flows_of(rules, rules.periods[0])
    solver = Solver(flows, starting_state(rules, flows), 0.0, held=scenario.time.start)
    solver.advance(np.array([duration]))
    x = np.where(solver.x > _NOBODY, solver.x, 0.0) / rules.scale
    partners = {flows.period.layers[index].name: each for index, each in partners_of(rules, flows, x).items()}
    table = _as_table(plain_rules, flows.people @ x, partners)
    if not 1 <= (people := (flows.people @ x).sum()) <= MAX_PEOPLE:
        raise bad_key("duration", f"leaves {people:.3g} people; shorten it, or balance entry with exit")
    earlier = scenario.internals.document.burn_in
    if not earlier:
        table |= {
            "duration": duration,
            "began": people_as_given(scenario.internals.document, plain_rules.space).tolist(),
        }
    elif earlier.duration:
        table |= {"duration": earlier.duration + duration, "began": earlier.began}
    return scenario.with_overrides({"burn_in": table})


def _as_table(rules: Rules, people: Floats, partners: dict[str, Floats]) -> dict[str, Any]:
    """People and partners by the ODE's cells, as the keys of ``burn_in``."""
    space, table = staged(rules).space, dict[str, Any]()
    if space.hidden:
        staging, kept = Staging(rules), people > 0
        values = rules.periods[0].values.at(rules.periods[0].start, space.gathered(people))
        clocks = {rules.events[clock.first.event]: clock for clock in staging.clocks}
        stages = [
            _stages(clock, own, staging.cell, people)
            for clock, own in zip(staging.clocks, staging.stage_of, strict=True)
        ]
        table["clocks"] = {
            "stages": {name: len(clock.chain_of(clock.version_of[0])) for name, clock in clocks.items()},
            "lengths": {
                name: [
                    [now.mean, own.spread]
                    for now, own in zip(clock.first.by_group(values), clock.versions[-1], strict=True)
                ]
                for name, clock in clocks.items()
            },
            "people": np.column_stack([staging.cell, *stages, people])[kept].tolist(),
            "partners": {name: each[np.ix_(kept, kept)].tolist() for name, each in partners.items()} or None,
        }
        within = np.eye(rules.space.cells)[staging.cell] if partners else np.zeros(0)
        partners = {name: within.T @ each @ within for name, each in partners.items()}
    table["people"] = space.gathered(people).reshape(space.groups, -1).tolist()
    return table | (
        {"partners": {name: each.tolist() for name, each in partners.items()}} if partners else {}
    )


def _stages(clock: Clock, stage: Ints, cell: Ints, people: Floats) -> Ints:
    """By cell: the stage in the wait's chain from 1 on, or 0 if it is not running."""
    found, running = stage - clock.chain_of(clock.version_of[0]).start, clock.first.runs[cell]
    if people[running & (found < 0)].sum() > _FEW * people[running].sum():
        raise bad_key(
            "duration",
            f"is too short for the clocks to run out that were set before {clock.first.key} was altered; "
            "lengthen it",
        )
    return np.asarray((np.maximum(found, 0) + 1) * running)


def _unchanged(scenario: Scenario) -> Scenario:
    """With no change at the start. The changes move beyond the end, as outputs may read names of theirs."""
    span, context = scenario.time, scenario.internals.document.context
    if all(change.at > span.start for change in scenario.changes):
        return scenario
    changes = plain(scenario.trait.written["changes"] if scenario.trait else scenario.changes)
    later = [each | {"at": span.end + (moment(each["at"], context) - span.start)} for each in changes]
    return varied(scenario, {"changes": later})


def last_moment(scenario: Scenario) -> tuple[Scenario, Course]:
    """For `Course.before`."""
    scenario, span = _unchanged(scenario), scenario.time
    rules, times = staged(scenario.rules), span.start + np.array([0, 1e-6 * (span.end - span.start)])
    flows = flows_of(rules, rules.periods[0])
    x = starting_state(rules, flows)
    events = Solver(flows, x, span.start, held=span.start).advance(times)[:, len(x) :]
    counts = rules.space.by_state(np.tile(rules.people, (2, 1)))
    return scenario, Course(times, counts, events.reshape(2, -1, rules.space.groups))


def undone(scenario: Scenario) -> tuple[Scenario, float]:
    """The scenario without its burn-in, and how long that was, for a study that must do it for each draw."""
    if not (table := scenario.internals.document.burn_in):
        return scenario, 0.0
    if not table.duration:
        raise bad_key(
            "burn_in.duration",
            "is missing, so the burn-in cannot be done anew for other values; add it, or remove [burn_in]",
        )
    return varied(scenario, {"burn_in": None}), table.duration
