"""Which deterministic model is a scenario's twin."""

from ode.flows import Flows
from ode.instantaneous import InstantaneousFlows
from stimix import Scenario
from stimix.periods import Period


def flows_of(period: Period) -> Flows:
    """The flows of the ODE that goes with a period."""
    return InstantaneousFlows(period)


def is_exact(scenario: Scenario) -> bool:
    """Whether the agents converge to `solve`'s ODE as the population grows.

    They do not with concurrent partnerships or with several lasting layers. The ODE is then the
    one in which every partnership is instantaneous.
    """
    lasting = [layer for layer in scenario.periods[0].layers if layer.duration is not None]
    return not lasting or (len(lasting) == 1 and lasting[0].monogamous)
