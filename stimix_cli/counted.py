"""The network that the dimensions which count partners describe, for `stimix check`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stimix import Scenario
from stimix.model.pairing import starting_pairings
from stimix.plumbing.arrays import Floats, ratio
from stimix.results.margins import Margins
from stimix_cli.output import number

_MOST_ROWS = 36


def in_words(model: Scenario) -> Iterator[str]:
    """What each dimension counts, and how many partners people have at the start."""
    rules, dimensions = model.rules, model.rules.space.dimensions
    for name, layers in dimensions.counting.items():
        most = dimensions.levels[name][-1]
        yield f"Dimension {name} counts a person's partners in {' and '.join(layers)}, up to {most}."
    shares, counts = (
        _shares(model),
        np.sum([dimensions.level_of[name] for name in dimensions.counting], axis=0),
    )
    means = {
        layer.name: starting_pairings(rules)[index].partners.sum() / max(model.population, 1)
        for index, layer in enumerate(rules.periods[0].layers)
        if layer.counted_by
    }
    parts = ", ".join(f"{number(mean)} in {name}" for name, mean in means.items())
    yield (
        f"People start with {number(float(shares @ counts))} counted partners on average"
        f"{f' ({parts})' * (len(means) > 1)}: {shares @ (counts == 0):.1%} have none, "
        f"{shares @ (counts == 1):.1%} one, and {shares @ (counts > 1):.1%} several."
    )


def table(model: Scenario) -> pd.DataFrame:
    """The shares by count of partners, within whatever else tells them apart, with the layers' activity."""
    dimensions, sizes = model.rules.space.dimensions, _shares(model)
    layers = [layer for layer in model.rules.periods[0].layers if layer.counted_by]
    within = ratio(sizes, np.bincount(dimensions.unpartnered, sizes)[dimensions.unpartnered])
    columns = [within, *(layer.mixer.activity for layer in layers)]
    plain = [name for name in dimensions.declared if name not in dimensions.counting]
    telling = [name for name in plain if any(_differs_by(model, name, each, sizes) for each in columns)]
    margins = Margins(model, [*telling, *dimensions.counting])
    if len(margins) > _MOST_ROWS:
        margins = Margins(model, list(dimensions.counting))
    people = margins.pooled(sizes, 0)
    alike = dimensions.strata([name for name in margins.by if name in plain])[0]
    shares = ratio(sizes, np.bincount(alike, sizes)[alike])
    found = {"/".join(margins.by): margins.names, "share": margins.pooled(shares, 0)}
    for layer in layers:
        found[f"activity in {layer.name}"] = ratio(margins.pooled(sizes * layer.mixer.activity, 0), people)
    return pd.DataFrame(found)[people > 0]


def _shares(model: Scenario) -> Floats:
    sizes = model.rules.people.reshape(model.rules.space.groups, -1).sum(axis=1)
    return ratio(sizes, sizes.sum())


def _differs_by(model: Scenario, dimension: str, values: Floats, sizes: Floats) -> bool:
    """Whether groups that differ in nothing but one dimension have different values."""
    dimensions = model.rules.space.dimensions
    alike = dimensions.strata([name for name in dimensions.declared if name != dimension])[0]
    peopled = np.bincount(dimensions.unpartnered, sizes)[dimensions.unpartnered] > 0
    means = ratio(np.bincount(alike, values * peopled), np.bincount(alike, peopled))[alike]
    return not np.allclose(values[peopled], means[peopled], rtol=1e-4, atol=0)
