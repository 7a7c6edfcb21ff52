"""R0 and the early rate of growth, of all infections together or of one strain."""

import warnings
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ode.arguments import Source, checked
from ode.doubts import warn_of_groups_that_fill
from ode.equilibria import infection_free_state
from ode.infection_free import cleared, touched
from ode.instantaneous import InstantaneousFlows
from ode.invasion import Invasion
from ode.limits import while_rare
from ode.models import at_once, flows_of, starting_state
from stimix import Scenario, StimixWarning
from stimix.errors import bad_key
from stimix.loading.files import as_scenario
from stimix.model.capabilities import infections_change_group
from stimix.model.staging import staged
from stimix.model.strains import strains_of
from stimix.plumbing.arrays import Bools, Floats
from stimix.plumbing.progress import doing
from stimix.values.scalars import one_of

At = Literal["start", "as-is", "equilibrium"]


@doing("working out R0")
def r0(
    scenario: Source, *, at: At = "start", infection: str | None = None, acts_at_once: bool = False
) -> float:
    """The basic reproduction number, under the rules at the start and with nobody infected.

    ``at`` says where the people are. With "start" they are all in the first state, at the starting sizes, so
    a group that starts empty forms no partnerships.
    With "as-is" the uninfected stay in their starting states, such as PrEP or immunity. With "equilibrium"
    they are where the rules would lead them. ``infection`` picks the strain that it belongs to.
    ``acts_at_once`` is as in `solve`.

    It is infinite if some infectious people neither recover nor leave.

    >>> round(r0("closed-sis"), 3)
    2.552
    """
    return linearised(at_once(as_scenario(scenario), acts_at_once), at=at, infection=infection).r0()


def growth_rate(
    scenario: Source, *, at: At = "start", infection: str | None = None, acts_at_once: bool = False
) -> float:
    """The rate at which the number of carriers grows while they are few. The arguments are those of `r0`."""
    invasion = linearised(at_once(as_scenario(scenario), acts_at_once), at=at, infection=infection)
    if not len(invasion.groups):
        raise bad_key("disease.infectious", "names no state, so nothing can grow; give one a weight")
    return invasion.growth_rate()


def strains(scenario: Source) -> dict[str, tuple[str, ...]]:
    """The names of the infections, by strain. A strain goes by the name of its first infection.

    Two infections are one strain if all who pass on one also pass on the other, or if both take uninfected
    people to the same state. A shared state of coinfection does not join two strains.

    >>> strains("tiny-strains")
    {'a': ('a', 'a_after_b'), 'b': ('b', 'b_after_a')}
    """
    rules = as_scenario(scenario).rules
    found, events = strains_of(rules), np.array(rules.events, dtype=object)
    return {name: tuple(events[found.of_event == index]) for index, name in enumerate(found.names)}


def linearised(
    scenario: Scenario, people: Floats | None = None, *, at: At = "start", infection: str | None = None
) -> Invasion:
    """The model near the infection-free state that `r0` describes. ``people`` by cell replace the scenario's.

    A compartment holds the carriers of one cell, and in the pair-formation model those among them who are
    single, or whose partner is of one cell.
    """
    checked("at", lambda each: one_of("choice", each, get_args(At)), at)
    rules = staged(scenario.rules)
    space = rules.space
    flows = flows_of(rules, rules.periods[0])
    names = tuple(rules.events[event] for event in flows.period.infections.event)
    chosen = names
    if infection is not None:
        checked("infection", lambda each: one_of("infection", each, names), infection)
        chosen = next(each for each in strains(scenario).values() if infection in each)
    if at == "equilibrium":
        x = infection_free_state(scenario, people)
    else:
        moved = touched(space) | (at == "start")
        people = rules.people if people is None else space.spread(people)
        x = starting_state(rules, flows, cleared(space, people, moved))
    passed_on = np.flatnonzero([name in chosen for name in names])
    if (rare := while_rare(rules, flows.period, flows.people @ x, x, passed_on)[0]) is not flows.period:
        flows = flows_of(rules, rare)
    flows.period.values.at(scenario.time.start, flows.people @ x)  # a formula may fail with nobody infected
    invasion = Invasion(
        *flows.linearised(scenario.time.start, x, space.carrying, passed_on),
        people=space.gathered(flows.people @ x),
    )
    if at == "start" and isinstance(flows, InstantaneousFlows) and not infections_change_group(rules):
        invasion = _without_empty_groups(invasion, space.active_sizes(x) == 0)
    else:
        warn_of_groups_that_fill(rules, flows.period, flows.people @ x, passed_on)
    return invasion if chosen == names else _of_one_strain(invasion)


def _without_empty_groups(invasion: Invasion, empty: Bools) -> Invasion:
    """At the starting sizes, M is 0 for a group that has nobody. Warn if that hides much transmission."""
    if not invasion.births[:, empty[invasion.groups]].count_nonzero():
        return invasion
    found = replace(invasion, births=(invasion.births * ~empty[invasion.groups]).tocsr())
    if invasion.r0() > 1.01 * found.r0():
        warnings.warn(
            "R0 at the starting sizes leaves out what carriers transmit after they move to a group that "
            'starts empty, which matters here; take it with people as they are (at="as-is") to count that',
            StimixWarning,
            stacklevel=4,
        )
    return found


def _of_one_strain(invasion: Invasion) -> Invasion:
    """Without the compartments that do not lead to the strain's transmission."""
    return invasion.among(invasion.leading) if invasion.leading.any() else invasion
