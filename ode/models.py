"""Which deterministic model is a scenario's twin, and how far it can be trusted."""

import warnings
from dataclasses import replace

import numpy as np

from ode.arguments import Source, checked
from ode.flows import Flows
from ode.instantaneous import InstantaneousFlows
from ode.pairs.equations import PairEquations
from ode.pairs.jumps import MAX_CELLS, PairJumps
from stimix import Scenario, StimixWarning
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.capabilities import Reader, why_not
from stimix.model.pairing import partners_among
from stimix.model.rules import Period, Rules
from stimix.model.staging import staged
from stimix.plumbing.arrays import Floats
from stimix.scenario import scenario_of
from stimix.values.scalars import flag


def at_once(scenario: Scenario, wanted: bool = True) -> Scenario:
    """If ``wanted``, a stand-in whose ODE takes all acts at once. It is not to be handed to users."""
    if not checked("acts_at_once", flag, wanted):
        return scenario
    if reason := why_not(Reader.AT_ONCE, scenario.rules):
        raise bad_key("acts_at_once", f"cannot be used: {reason}. Leave it out")
    binding = replace(scenario.internals.binding, rules=replace(scenario.rules, acts_at_once=True))
    return scenario_of(replace(scenario.internals, binding=binding))


def flows_of(rules: Rules, period: Period) -> Flows:
    """The ODE of a period. The rules must be `staged`."""
    assert not period.waits
    _warn_of_what_is_left_out(rules)
    return PairEquations(rules, period) if _follows_pairs(rules) else InstantaneousFlows(rules, period)


def jumps_of(rules: Rules, period: Period) -> Flows:
    """The same ODE, with the agents' events as its flows. The rules must have passed `with_jumps`."""
    assert not period.waits
    _warn_of_what_is_left_out(rules)
    return PairJumps(rules, period) if _follows_pairs(rules) else InstantaneousFlows(rules, period)


def with_jumps(scenario: Scenario, what: str) -> Scenario:
    """The scenario for `jumps_of`. The pair closure has no jumps: it gives `at_once`, and a warning."""
    rules = staged(scenario.rules)
    if not _follows_pairs(rules):
        return scenario
    if reason := why_not(Reader.AT_ONCE, rules):
        raise bad_key("dimensions", f"{reason}, and it does not give {what}; measure that on the agents")
    if reason := why_not(Reader.JUMPS, rules):
        message = f"{reason}. This is {what} if all acts happened at once, and not that of the agents"
        warnings.warn(message, StimixWarning, stacklevel=3)
        return at_once(scenario)
    if reason := _too_large(rules):
        layer = rules.periods[0].layers[rules.lasting[0]]
        raise bad_key(f"partnerships.{layer.name}.duration", f"{reason}; merge groups or states")
    return scenario


def starting_state(rules: Rules, flows: Flows, people: Floats | None = None) -> Floats:
    """The state x at the start, or with other people by cell. A burn-in's partners go with its own people."""
    if people is None or np.array_equal(people, rules.people):
        return flows.start(rules.people, rules.partners)
    if np.array_equal(people, rules.whole_people):
        return flows.start(people, {index: partners_among(rules, index, people) for index in rules.partners})
    return flows.start(people)


def partners_of(rules: Rules, flows: Flows, x: Floats) -> dict[int, Floats]:
    """`Rules.partners` in the state x."""
    return (
        dict(zip(flows.lasting, flows.partners(x), strict=True)) if isinstance(flows, PairEquations) else {}
    )


def is_exact(scenario: Source) -> bool:
    """Whether the agents converge to `solve`'s ODE as the population grows.

    They do with one monogamous layer. With concurrent ones they do if there is one susceptible state, nobody
    enters or returns to it, no susceptible changes group, and notification moves nobody. They never do if
    notification looks back. A wait must have a gamma distribution of whole shape.

    >>> import stimix
    >>> is_exact(stimix.load("monogamous")), is_exact(stimix.load("concurrent"))
    (True, False)
    """
    return why_not(Reader.LIMIT, as_scenario(scenario).rules) is None


def why_no_noise(scenario: Scenario) -> str | None:
    """Why the predicted noise does not apply to the agents. None if it does."""
    rules = staged(scenario.rules)
    return why_not(Reader.NOISE, rules) or (_too_large(rules) if _follows_pairs(rules) else None)


def why_no_extinction(scenario: Scenario) -> str | None:
    """Likewise, for the chance of extinction."""
    rules = staged(scenario.rules)
    too_large = _too_large(rules) if _follows_pairs(rules) else None
    return why_not(Reader.JUMPS, rules) or why_not(Reader.ODE, rules) or too_large


def _follows_pairs(rules: Rules) -> bool:
    return not rules.acts_at_once and bool(rules.lasting)


def _too_large(rules: Rules) -> str | None:
    if rules.space.cells <= MAX_CELLS:
        return None
    return (
        f"noise and extinction in pairs are worked out for at most {MAX_CELLS} groups × states, "
        f"and there are {rules.space.cells:,}"
    )


def _warn_of_what_is_left_out(rules: Rules) -> None:
    if rules.acts_at_once and (reason := why_not(Reader.ALL_AT_ONCE, rules)):
        warnings.warn(reason, StimixWarning, stacklevel=3)
    elif reason := why_not(Reader.ODE, rules):
        warnings.warn(f"{reason}; run the agents for the rest", StimixWarning, stacklevel=3)
