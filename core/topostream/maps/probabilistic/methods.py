"""The five methods on their own, for observations that come with their uncertainty."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Floats
from topostream.maps.probabilistic.divergences import gaussian, typical_of
from topostream.maps.probabilistic.network_fit import NetworkFit
from topostream.maps.probabilistic.objectives import Training
from topostream.maps.probabilistic.surface import surface
from topostream.maps.probabilistic.uncertainty import mapping_uncertainty, novelty
from topostream.maps.shared.stepwise import chunks, repeatable
from topostream.schema.views import Surface


class Method:
    """Maps Gaussians N(mean, covariance) to Gaussians on the plane, by their KL divergences.

    `means` is (n, d). `covariances` is (n, d, d), or (n, d) variances, or (n,) for one each.
    On the plane a distribution's variances are the two largest of its covariance (section 3.3).

    Parameters
    ----------
    neighbours : k, the size of a neighbourhood, for plle, piso and pwnm.
    degrees : nu, the degrees of freedom on the plane, for tns. More than 2.
    centres : Of more observations than this, this many are chosen at random to be fitted.
    seed : For that choice.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> means = rng.normal(size=(60, 3)) + np.repeat([[0], [6]], 30, axis=0)
    >>> model = Nns().fit(means, np.full(60, 0.5))
    >>> model.transform(means[:5], np.full(5, 0.5)).shape
    (5, 2)
    >>> usual, far = model.surprise([[0, 0, 0], [20, 0, 0]], [0.5, 0.5])
    >>> bool(far > usual)
    True
    """

    method: ClassVar[str]

    def __init__(
        self, *, neighbours: int = 8, degrees: float = 35.0, centres: int = 500, seed: int = 0
    ) -> None:
        for name, value, least in (("neighbours", neighbours, 1), ("centres", centres, 1)):
            if value < least:
                raise ValueError(f"expected {name} of {least} or more, got {value}")
        if not 2 < degrees < np.inf:
            raise ValueError(f"expected more than 2 degrees of freedom, got {degrees}")
        self._training = Training(neighbours, degrees)
        self._degrees = degrees if self.method == "tns" else None
        self._most = centres
        self._seed = seed
        self._centres: tuple[Floats, Floats] | None = None

    def fit(self, means: ArrayLike, covariances: ArrayLike) -> Self:
        """Forget everything, and lay out these observations."""
        means, covariances = _checked(means, covariances)
        rows = np.sort(np.random.default_rng(self._seed).permutation(len(means))[: self._most])
        self._centres = means[rows], covariances[rows]
        between = self.divergences(*self._centres)
        np.fill_diagonal(between, 0)
        self._variances = _on_the_plane(covariances[rows])
        self._width = typical_of(between, 1e-9) / 10
        self._network = NetworkFit(self.method, between, self._variances, self._training).run()
        self._places = self.transform(*self._centres)
        return self

    def transform(self, means: ArrayLike, covariances: ArrayLike) -> Floats:
        """(n, 2) means on the plane, by one pass through the network."""
        found = self.divergences(means, covariances)
        with repeatable():
            return np.vstack([self._network.place(found[part]) for part in chunks(len(found), 256)])

    def fit_transform(self, means: ArrayLike, covariances: ArrayLike) -> Floats:
        """`fit`, and then `transform` the same observations."""
        return self.fit(means, covariances).transform(means, covariances)

    def surprise(self, means: ArrayLike, covariances: ArrayLike) -> Floats:
        """How far each observation is from those that were fitted, from 0. Larger is stranger.

        It is the same for every method. See `mapping_uncertainty` for the thesis's own measure.
        """
        found = self.divergences(means, covariances)
        with repeatable():
            return novelty(found, self._width)

    def mapping_uncertainty(self, means: ArrayLike, covariances: ArrayLike) -> Floats:
        """The trace of the inverse Fisher information of this method's network (4.10 to 4.13).

        An odd observation may have a large one or a small one, and some have neither. The thesis
        divides it by the largest in the set, and calls that the mapping surprise.
        """
        found = self.divergences(means, covariances)
        variances = _on_the_plane(_checked(means, covariances)[1])
        with repeatable():
            bases = [self._network.bases(found[part]) for part in chunks(len(found), 256)]
            return mapping_uncertainty(np.vstack(bases), variances, self._degrees)

    def surface(self) -> Surface:
        """The uncertainty surface of the observations that were fitted."""
        self._fitted()
        degrees = self._degrees
        scales = self._variances * (degrees / (degrees - 2) if degrees else 1)
        with repeatable():
            return surface(self._places, scales, degrees, self._places)

    def divergences(self, means: ArrayLike, covariances: ArrayLike) -> Floats:
        """(n, centres): KL from each observation to each of those that were fitted."""
        centres = self._fitted()
        given = _checked(means, covariances)
        if (wanted := centres[0].shape[1]) != given[0].shape[1]:
            raise ValueError(f"expected means of {wanted} dimensions, got {given[0].shape[1]}")
        with repeatable():
            return gaussian(*given, *centres)

    def _fitted(self) -> tuple[Floats, Floats]:
        if self._centres is None:
            raise ValueError("nothing has been learned: call fit first")
        return self._centres


class Nns(Method):
    """Normally distributed NeuroScale (section 3.3): keeps every divergence."""

    method = "nns"


class Tns(Method):
    """T-distributed NeuroScale (3.4): the same, with t distributions on the plane.

    Observations whose divergence is under about 2 / `degrees` are drawn in one place.
    """

    method = "tns"


class Plle(Method):
    """Probabilistic locally linear embedding (3.5): each stays a mixture of its neighbours."""

    method = "plle"


class Piso(Method):
    """Probabilistic Isomap (3.6): keeps divergences along a graph of neighbours."""

    method = "piso"


class Pwnm(Method):
    """Probabilistic weighted neighbourhood mapping (3.7): keeps neighbours close."""

    method = "pwnm"


def _checked(means: ArrayLike, covariances: ArrayLike) -> tuple[Floats, Floats]:
    centres = np.asarray(means, np.float64)
    spreads = np.asarray(covariances, np.float64)
    if centres.ndim != 2 or not centres.size:
        raise ValueError(f"expected (n, d) means, got shape {centres.shape}")
    count, side = centres.shape
    if spreads.shape not in ((count,), (count, side), (count, side, side)):
        raise ValueError(f"expected {(count, side, side)} covariances, got shape {spreads.shape}")
    if not (np.isfinite(centres).all() and np.isfinite(spreads).all()):
        raise ValueError("expected finite means and covariances")
    if spreads.ndim < 3:
        spreads = spreads.reshape(count, -1, 1) * np.eye(side)
    largest = np.abs(spreads).max(axis=(1, 2))
    lopsided = np.abs(spreads - spreads.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-6 * largest
    if (bad := lopsided | (np.linalg.eigvalsh(spreads)[:, 0] <= 1e-15 * largest)).any():
        raise ValueError(f"covariance {bad.argmax()} is not symmetric and positive definite")
    return centres, spreads


def _on_the_plane(covariances: Floats) -> Floats:
    sizes = np.linalg.eigvalsh(covariances)
    return np.ascontiguousarray(sizes[:, [-1, max(-2, -sizes.shape[1])]])
