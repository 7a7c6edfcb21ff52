"""What a model is: scenarios, mixing frameworks, turnover and results."""

from stimix import shadowing
from stimix.errors import ScenarioError, StimixWarning
from stimix.loading import built_in_scenarios, load, to_toml
from stimix.results import Runs
from stimix.saved.reading import open_results
from stimix.scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Runs",
    "Scenario",
    "ScenarioError",
    "StimixWarning",
    "built_in_scenarios",
    "load",
    "open_results",
    "to_toml",
]

shadowing.warn_if_hidden()
