"""A layout of windows: from their dissimilarities to places on the plane."""

from typing import Self

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic.network import Network
from topostream.maps.probabilistic.objectives import Training
from topostream.maps.probabilistic.surface import surface
from topostream.maps.residual.distributions import typical_of
from topostream.maps.shared.linalg import posed, procrustes
from topostream.maps.shared.numerics import Steps
from topostream.persistence.saved import Saved
from topostream.schema.views import Surface

_TRAINING = Training(degrees=5.0, steps=40)
# Dissimilarities grow as their logarithm beyond this many typical ones (as in section 6.4).
_KNEE = 10.0


class Chart(Saved):
    """A unit on it is about the distance between two usual windows.

    It is fitted with one covariance for all windows. With each window's own, a louder window
    would be drawn wider but in the same place.
    """

    _floor: float
    _typical: float
    _reach: float
    _network: Network
    _pose: Floats
    _places: Floats
    _usual: Bools
    _spreads: Floats

    @classmethod
    def fitted(
        cls, method: str, between: Floats, usual: Bools, spreads: Floats, start: Floats | None
    ) -> Steps[Self]:
        """From the (n, n) dissimilarities `between` the centres, laid over places at `start`."""
        self, count = cls(), len(between)
        self._usual, self._spreads = usual, spreads
        nearest = np.where(np.eye(count, dtype=bool), np.inf, between).min(axis=1)
        nearest = nearest[usual] if count > 1 else np.zeros(1)
        # Windows of the very same noise differ by chance. With many channels that is most of it.
        self._floor = 0.8 * float(np.quantile(nearest, 0.25))
        self._typical = typical_of(between[np.ix_(usual, usual)] - self._floor, 0.005)
        self._reach = float(self._eased(np.quantile(nearest, 0.9, keepdims=True))[0]) + 0.5
        eased, variances = self._eased(between), np.full((count, 2), 0.5)
        self._network = yield from Network.fitted(method, eased, variances, _TRAINING, start)
        places = self._network.place(eased)
        self._pose = np.eye(3, 2) if start is None else procrustes(places, start)
        self._places = posed(places, self._pose)
        return self

    def set_apart(self, strange: Bools) -> None:
        """Leave these centres out of the surface, and out of the map's outline."""
        if (self._usual & ~strange).any():
            self._usual = self._usual & ~strange

    def lay_over(self, places: Floats, before: Floats) -> Floats:
        """Turn and shift the chart to bring `places` near `before`. Return where they are then."""
        pose = procrustes(places, before)
        self._pose = np.vstack([self._pose[:2] @ pose[:2], posed(self._pose[2:], pose)])
        self._places = posed(self._places, pose)
        return posed(places, pose)

    def place(self, dissimilarities: Floats) -> Floats:
        """A window far from every centre is moved out beyond them, on the side it leans to."""
        eased = self._eased(dissimilarities)
        places = posed(self._network.place(eased), self._pose)
        middle = np.median(self._places[self._usual], axis=0)
        angle = np.arctan2(*(places - middle).T[::-1])
        heading = np.column_stack([np.cos(angle), np.sin(angle)])
        edge = (heading @ (self._places[self._usual] - middle).T).max(axis=1, keepdims=True)
        gap = np.sqrt(np.maximum(eased.min(axis=1, keepdims=True) - self._reach, 0))
        return np.asarray(places + np.minimum(gap, 1) * (middle + heading * (edge + gap) - places))

    def surface(self, shown: Floats) -> Surface:
        """Of the usual windows alone, each as wide as its residuals are large."""
        places, spreads = self._places[self._usual], self._spreads[self._usual]
        width = 0.6 * len(places) ** (-1 / 6)
        variances = np.tile((width * np.clip(spreads, 0.25, 4))[:, None] ** 2, 2)
        degrees = _TRAINING.degrees if self._network.method == "tns" else None
        return surface(places, variances, degrees, shown)

    def _eased(self, dissimilarities: Floats) -> Floats:
        excess = np.maximum(dissimilarities - self._floor, 0) / self._typical
        return np.asarray(_KNEE * np.log1p(excess / _KNEE))
