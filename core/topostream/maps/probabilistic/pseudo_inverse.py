"""The pseudo-inverse of a network's basis functions at its centres."""

import numpy as np

from topostream.arrays import Floats

# Directions with less than this share of the mean variance count as null. With them all, the
# network would give any places at its centres, and swing between them.
_TOLERANCE = 1e-2


class PseudoInverse:
    """Phi^+ for the network Y = Phi W + offset, where Phi is the (n, n) `bases`."""

    def __init__(self, bases: Floats) -> None:
        self._mean = bases.mean(axis=0)
        centred = bases - self._mean
        squares, axes = np.linalg.eigh(centred.T @ centred)
        kept = squares > _TOLERANCE * squares.mean() + 1e-12
        self._right = axes[:, kept] / np.sqrt(squares[kept])
        self._left = centred @ self._right

    def weights(self, targets: Floats) -> tuple[Floats, Floats]:
        """W = Phi^+ T for (n, 2) targets, and the offset."""
        weights = self._right @ (self._left.T @ targets)
        return weights, targets.mean(axis=0) - self._mean @ weights

    def outputs(self, targets: Floats) -> Floats:
        """The places that those weights give the centres."""
        return np.asarray(self._left @ (self._left.T @ targets) + targets.mean(axis=0))
