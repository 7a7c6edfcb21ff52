"""What the draws say: whether the chains agree, and what the data have left open."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from stimix.plumbing.arrays import Floats

MOST_R_HAT = 1.01
_BARELY_NARROWED = 0.85
_TANGLED = 0.5
_CONFLICT = special.ndtri(0.995)


class Mixed(NamedTuple):
    """How well each parameter's chains have mixed (Vehtari et al. 2021)."""

    r_hat: Floats
    effective_draws: Floats  # the fewer of those for the bulk and for the tails

    @classmethod
    def of(cls, chains: Floats) -> "Mixed":
        """From draws by chain, step and parameter."""
        chains = np.moveaxis(chains, -1, 0)
        with np.errstate(all="ignore"):
            sizes = array_stats.ess(chains), array_stats.ess(chains, method="tail", prob=(0.05, 0.95))
            r_hat = array_stats.rhat(chains)
        return cls(np.where(np.isnan(r_hat), np.inf, r_hat), np.floor(np.nan_to_num(np.minimum(*sizes))))

    def enough(self, wanted: int, most_r_hat: float = MOST_R_HAT) -> bool:
        return bool(self.r_hat.max() <= most_r_hat and self.effective_draws.min() >= wanted)

    def __str__(self) -> str:
        worst, fewest = self.r_hat.max(), self.effective_draws.min()
        return f"R-hat at most {worst:.3f}, at least {fewest:,.0f} effective draws"


def open_questions(keys: Sequence[str], points: Floats) -> Iterator[str]:
    """From draws on the scale where each prior is standard normal."""
    names, spread, middle = np.array(keys), points.std(axis=0), np.median(points, axis=0)
    yield from _tangles(names, points)
    if (vague := (spread > _BARELY_NARROWED) & (np.abs(middle) < 0.5)).any():
        yield f"The data say little about {', '.join(names[vague])}: the posterior is much like the prior."
    if (far := np.abs(middle) > _CONFLICT).any():
        yield (
            f"The data pull {', '.join(names[far])} beyond the central 99% of the prior. "
            "Look again at the prior, and at the model."
        )


def _tangles(names: np.ndarray, points: Floats) -> Iterator[str]:
    """The sets of parameters whose spread would be under half as large if the others were known.

    Normal scores of the ranks straighten a curved ridge, such as that of a fixed product.
    """
    scores = special.ndtri(stats.rankdata(points, axis=0) / (len(points) + 1))
    precision = np.linalg.inv(scores.T @ scores / len(points) + 1e-9 * np.eye(len(names)))
    left = 1 / np.sqrt(np.diag(precision))
    linked = np.abs(precision * np.outer(left, left)) > _TANGLED  # partial correlations
    count, tangle_of = connected_components(linked & ((left < _TANGLED) | (left < _TANGLED)[:, None]))
    for members in (tangle_of == tangle for tangle in range(count)):
        if members.sum() > 1:
            most = np.flatnonzero(members)[left[members].argmin()]
            yield (
                f"The data cannot fully tell these apart: {', '.join(names[members])}. If the others were "
                f"known, the interval of {names[most]} would be about {1 / left[most]:.0f} times narrower."
            )


def misfit(rows: pd.DataFrame) -> Iterator[str]:
    """Name the data sets of `Comparison.table` that have more rows outside their bands than chance allows."""
    outside = (rows["observed"] < rows["low"]) | (rows["observed"] > rows["high"])
    for name, flags in outside.groupby(rows["data"], sort=False):
        furthest = rows["residual"][flags.index].abs().max()
        if stats.binom.sf(flags.sum() - 1, len(flags), 0.05) < 0.001 or (furthest > 10 and flags.any()):
            yield (
                f"The model misses the data {name!r}: {flags.sum()} of {len(flags)} rows lie outside their "
                f"95% bands, by up to {furthest:.3g} standard deviations."
            )
