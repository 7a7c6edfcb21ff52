"""What a model is: scenarios, mixing frameworks, turnover and results."""

from typing import TYPE_CHECKING

from stimix.errors import ScenarioError, StimixWarning
from stimix.loading.files import built_in_scenarios, load, to_toml
from stimix.plumbing import lazy, shadowing
from stimix.results.runs import Runs
from stimix.results.saved.reading import open_results
from stimix.scenario import Scenario

if TYPE_CHECKING:
    from stimix.results.mixing import describe_mixing, mixing_over_time

__version__ = "0.5.0"
__all__ = [
    "Runs",
    "Scenario",
    "ScenarioError",
    "StimixWarning",
    "built_in_scenarios",
    "describe_mixing",
    "load",
    "mixing_over_time",
    "open_results",
    "to_toml",
]

__getattr__ = lazy.exports(
    __name__, {"describe_mixing": "stimix.results.mixing", "mixing_over_time": "stimix.results.mixing"}
)

shadowing.warn_if_hidden()
