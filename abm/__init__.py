"""The agents: a Mesa model to read and extend, and a compiled engine for Monte Carlo."""

import importlib
from typing import TYPE_CHECKING, Any

from abm.running import run, who_infected_whom

if TYPE_CHECKING:
    from abm.mesa_engine.person import Person
    from abm.mesa_engine.population import Population
    from abm.networks.recording import network
    from abm.networks.result import Network

__all__ = ["Network", "Person", "Population", "network", "run", "who_infected_whom"]

# Importing Mesa or networkx takes longer than most compiled runs, so it waits until it is needed.
_LAZY = {
    "network": "abm.networks.recording",
    "Network": "abm.networks.result",
    "Person": "abm.mesa_engine.person",
    "Population": "abm.mesa_engine.population",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)
