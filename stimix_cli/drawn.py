"""The dimensions that are drawn from a distribution, for `stimix check`."""

import numpy as np
import pandas as pd

from stimix import Scenario
from stimix.basics.dimensions import band_of
from stimix.model.tails import top_share
from stimix.plumbing.arrays import Floats, ratio
from stimix.results.margins import Margins
from stimix.values.frozen import plain
from stimix_cli.output import number

_TOP = 0.01
_MOST_COLUMNS = 6


def in_words(model: Scenario, name: str) -> str:
    """Its mean and its spread among the people of the start, and what the highest have."""
    rules, values = model.rules, model.rules.space.dimensions.drawn[name].values
    sizes = rules.people.reshape(rules.space.groups, -1).sum(axis=1)
    mean = float(ratio(sizes @ values, sizes.sum()))
    sd = float(np.sqrt(ratio(sizes @ (values - mean) ** 2, sizes.sum())))
    activity: Floats = sum((layer.mixer.activity for layer in rules.periods[0].layers), np.zeros(len(sizes)))
    top = f" The top {_TOP:.0%} have {top_share(sizes, values, activity, _TOP):.0%} of the new partnerships."
    return (
        f"Dimension {name} is drawn from a {plain(model.dimensions[name])['distribution']} distribution, in "
        f"{len(model.dimensions[name])} levels. Its mean is {number(mean)}, and its standard deviation "
        f"{number(sd)}.{top * bool(activity.any())}"
    )


def table(model: Scenario, name: str) -> pd.DataFrame:
    """Each level's band, share and value; that last by whatever it differs by, or as a range."""
    dimensions = model.rules.space.dimensions
    levels, level = dimensions.drawn[name], dimensions.level_of[name]
    present, first = np.unique(level, return_index=True)
    found = {
        name: np.array(dimensions.levels[name])[present],
        "band": np.array(dimensions.labels(band_of(name)))[first],
        "share": [f"{100 * share:.3g}%" for share in levels.shares[first]],
    }
    others = [each for each in dimensions.declared if each != name]
    margins = Margins(model, [each for each in others if _differs_by(model, each, levels.values)])
    by_stratum = np.full((len(margins), len(dimensions.levels[name])), np.nan)
    by_stratum[margins.stratum, level] = levels.values
    columns = dict(zip(margins.names if margins.by else ["value"], by_stratum[:, present], strict=True))
    if len(columns) > _MOST_COLUMNS:
        columns = {
            "lowest": np.nanmin(by_stratum[:, present], 0),
            "highest": np.nanmax(by_stratum[:, present], 0),
        }
    return pd.DataFrame(found | columns)


def _differs_by(model: Scenario, dimension: str, values: Floats) -> bool:
    dimensions = model.rules.space.dimensions
    alike = dimensions.strata([name for name in dimensions.declared if name != dimension])[0]
    return bool((values != values[np.unique(alike, return_index=True)[1]][alike]).any())
