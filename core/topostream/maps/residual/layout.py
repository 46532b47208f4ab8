"""A layout of windows: from their dissimilarities to places on the plane."""

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic.divergences import typical_of
from topostream.maps.probabilistic.network import Network
from topostream.maps.probabilistic.network_fit import NetworkFit
from topostream.maps.probabilistic.objectives import Training
from topostream.maps.probabilistic.surface import surface
from topostream.maps.shared.linalg import posed, procrustes
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.schema.views import Surface

# With fewer degrees, tns would draw most usual windows in one place.
_TRAINING = Training(degrees=10.0, iterations=40)
# Dissimilarities grow as their logarithm beyond this many typical ones (as in section 6.4).
_KNEE = 10.0


def network_fit(method: str, between: Floats, usual: Bools, start: Floats | None) -> NetworkFit:
    """Begin to fit the network of a `Layout` that has these parameters."""
    compressed = _compressed(between, *_scales(between, usual))
    return NetworkFit(method, compressed, np.full((len(between), 2), 0.5), _TRAINING, start)


class Layout(Saved):
    """Places windows on a plane, where 1 is about the distance between two usual ones.

    It is fitted with one covariance for all windows. With each window's own, a louder window
    would be drawn wider but in the same place.

    Parameters
    ----------
    network : The result of `network_fit`.
    between : (n, n) dissimilarities between the centres.
    usual : (n,) which centres are usual windows.
    spreads : (n,) the root mean square of each centre's residuals.
    start : (n, 2) the centres' places on an earlier layout to align with, if there is one.
    """

    state_format = StateFormat(
        "residual layout",
        {
            "_network": Field("_network", Network),
            "_floor": "_floor",
            "_typical": "_typical",
            "_reach": "_reach",
            "_pose": "_pose",
            "_places": "_places",
            "_usual": "_usual",
            "_spreads": "_spreads",
        },
    )

    def __init__(
        self, network: Network, between: Floats, usual: Bools, spreads: Floats, start: Floats | None
    ) -> None:
        self._network = network
        self._usual = usual
        self._spreads = spreads
        self._floor, self._typical = _scales(between, usual)
        # A window within this of some centre is placed by the network alone.
        near = np.quantile(_to_nearest(between, usual), 0.9, keepdims=True)
        self._reach = float(_compressed(near, self._floor, self._typical)[0]) + 0.5
        places = network.place(_compressed(between, self._floor, self._typical))
        self._pose = np.eye(3, 2) if start is None else procrustes(places, start)
        self._places = posed(places, self._pose)

    def exclude(self, strange: Bools) -> None:
        """Leave these centres out of the surface, and out of the map's outline."""
        if (self._usual & ~strange).any():
            self._usual = self._usual & ~strange

    def align(self, places: Floats, before: Floats) -> Floats:
        """Turn and shift the layout to bring `places` near `before`. Return their new places."""
        pose = procrustes(places, before)
        self._pose = np.vstack([self._pose[:2] @ pose[:2], posed(self._pose[2:], pose)])
        self._places = posed(self._places, pose)
        return posed(places, pose)

    def place(self, dissimilarities: Floats) -> Floats:
        """(m, 2) places, from (m, n) dissimilarities to the centres.

        A window far from every centre is moved out beyond them, on the side it leans to.
        """
        compressed = _compressed(dissimilarities, self._floor, self._typical)
        places = posed(self._network.place(compressed), self._pose)
        middle = np.median(self._places[self._usual], axis=0)
        angle = np.arctan2(*(places - middle).T[::-1])
        heading = np.column_stack([np.cos(angle), np.sin(angle)])
        edge = (heading @ (self._places[self._usual] - middle).T).max(axis=1, keepdims=True)
        gap = np.sqrt(np.maximum(compressed.min(axis=1, keepdims=True) - self._reach, 0))
        return np.asarray(places + np.minimum(gap, 1) * (middle + heading * (edge + gap) - places))

    def surface(self, shown: Floats) -> Surface:
        """The density of the usual windows, on a grid that also covers the `shown` places.

        Each window is as wide as its residuals are large.
        """
        places = self._places[self._usual]
        spreads = self._spreads[self._usual]
        width = 0.6 * len(places) ** (-1 / 6)
        variances = np.tile((width * np.clip(spreads, 0.25, 4))[:, None] ** 2, 2)
        degrees = _TRAINING.degrees if self._network.method == "tns" else None
        return surface(places, variances, degrees, shown)


def _to_nearest(between: Floats, usual: Bools) -> Floats:
    """The dissimilarity of each usual centre to the nearest other centre."""
    if len(between) < 2:
        return np.zeros(1)
    to_others = np.where(np.eye(len(between), dtype=bool), np.inf, between)
    return np.asarray(to_others.min(axis=1)[usual])


def _scales(between: Floats, usual: Bools) -> tuple[float, float]:
    """The part of a dissimilarity that is chance, and what is typically left between usual ones."""
    # Windows of the very same noise differ by chance. With many channels that is most of it.
    floor = 0.8 * float(np.quantile(_to_nearest(between, usual), 0.25))
    return floor, typical_of(between[np.ix_(usual, usual)] - floor, 0.005)


def _compressed(dissimilarities: Floats, floor: float, typical: float) -> Floats:
    excess = np.maximum(dissimilarities - floor, 0) / typical
    return np.asarray(_KNEE * np.log1p(excess / _KNEE))
