"""What a lasting layer does to one person, as flows from cell to cell."""

import numpy as np
from scipy import sparse

from ode.kernel import inverse
from ode.pairs.couples import Couples
from stimix.model.rules import NONE, Layer
from stimix.plumbing.arrays import Floats


class Ways:
    """A row takes a person from ``origin`` to ``target``. Unless the layer is counted, they are its effects.

    A counted layer has four blocks of rows. Two come from partnerships that exist: the effects, and by cell
    the loss of a partner. Two come from new ones: the effects of a first act, and by cell forming with none.
    """

    def __init__(self, couples: Couples) -> None:
        self.couples, layer = couples, couples.layer
        self.origin, self.target = couples.origin, couples.target
        self._existing = np.ones(len(self.origin), bool)
        if layer.counted_by:
            cells = np.arange(len(layer.parted))
            origin = np.concatenate([self.origin, cells, layer.parted[self.origin], cells])
            target = np.concatenate([self.target, layer.parted, self.target, layer.formed])
            self.origin, self.target = np.where((origin == NONE) | (target == NONE), NONE, [origin, target])
            self._existing = np.arange(len(origin)) < len(origin) // 2

    @property
    def events(self) -> sparse.csr_array:
        """As `Couples.events`, by row."""
        own, layer = self.couples.events, self.couples.layer
        none = sparse.csr_array((own.shape[0], len(layer.parted)))
        return sparse.hstack([own, none, own, none], format="csr") if layer.counted_by else own

    def seen_from(self, end: Layer) -> Floats:
        """By row: the factor on a person's rate, for one who is known to have a partner in a layer."""
        return np.where(self._existing, end.beside(self.couples.layer)[self.origin], 1.0)

    def rates(
        self, effects: Floats, partners: Floats, available: Floats, mixing: Floats, exits: Floats
    ) -> Floats:
        """``effects`` are from `kernel.as_couples`, and ``exits`` by cell those that notify no partner."""
        couples, layer, space = self.couples, self.couples.layer, self.couples.period.space
        if not layer.counted_by:
            return effects[0] + effects[1]
        sizes = np.maximum(available.reshape(-1, space.stages).sum(axis=1), 0.0)
        forming = available * ((mixing @ (sizes * inverse(sizes))) * inverse(sizes)).repeat(space.stages)
        infected = np.bincount(np.maximum(layer.parted[couples.origin], 0), effects[0], space.cells)
        parting = np.einsum("ab,ab->a", partners, couples.ending) + partners @ exits
        return np.concatenate([effects[1], parting, effects[0], forming - infected]) * (self.origin != NONE)
