"""Features whose dot products stand for a kernel, from a few landmark samples (Nyström)."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.maps.shared.linalg import double_centred_eigh, principal_axes, squared_distances
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat, adding

# Features beyond this many are dropped, weakest first, which keeps the cost linear in channels.
_FEATURES = 32
_NEIGHBOURS = 10
# The ridge on LLE's local fits, as a share of their trace.
_RIDGE = 0.01
_EMPTY = np.zeros((0, 0), np.float32)


class Landmarks(Saved):
    """A sample's features are `terms(sample) @ basis`, up to a constant.

    | kernel      | terms                                        | kernel among landmarks      |
    |-------------|----------------------------------------------|-----------------------------|
    | `linear`    | the scaled readings                          | not needed                  |
    | `rbf`       | exp(-d^2 / 2 s^2) to each landmark           | the same                    |
    | `isomap`    | -d^2 / 2, with d through the neighbour graph | the same                    |
    | `lle`       | weights that rebuild it from its neighbours  | inverse of (I - Q)'(I - Q)  |
    | `laplacian` | exp(-d^2 / 2 s^2) to its neighbours, sum 1   | inverse of the Laplacian    |

    s is the landmarks' median distance for `rbf`, and that of their neighbours for `laplacian`,
    where the paper searches for it. The graph has ten neighbours, and a spanning tree to keep it
    in one piece. The paper's LLE kernel, as printed, has only one positive eigenvalue, and the
    usual lambda I - M has nearly equal ones, which leaves W undecided; hence the pseudo-inverse.

    Parameters
    ----------
    kernel : One of the names above.
    landmarks : (n, channels) standardised samples, with no NaN.
    """

    state_format = StateFormat(
        "landmarks",
        {
            "_kernel": "_kernel",
            "_points": "_points",
            "_between": "_between",
            "_width": "_width",
        },
        version=2,
        # Version 1 left out what the linear kernel does not use.
        migrations={1: adding(_points=_EMPTY, _between=_EMPTY, _width=0.0)},
    )

    _kernel: str
    _points: Floats32 = _EMPTY  # (channels, landmarks)
    _between: Floats32 = _EMPTY  # their squared distances; for `isomap`, their geodesic ones
    _width: float = 0.0

    def __init__(self, kernel: str, landmarks: Floats32) -> None:
        self._kernel = kernel
        if kernel == "linear":
            return
        self._points = np.ascontiguousarray(np.unique(landmarks, axis=0).T)
        self._between = squared_distances(np.ascontiguousarray(self._points.T), self._points)
        spans = self._between if kernel == "rbf" else self._nearest(self._between)[1]
        self._width = max(float(np.median(spans)), 1e-6)
        if kernel == "isomap":
            graph = np.sqrt(self._between.astype(np.float64)) * self._links()
            self._between = shortest_path(graph, directed=False).astype(np.float32)

    def terms(self, rows: Floats32) -> Floats32:
        """(n, terms) for (n, channels) standardised rows."""
        if self._kernel == "linear":
            return rows
        squares = squared_distances(rows, self._points)
        if self._kernel == "rbf":
            return np.asarray(np.exp(squares * np.float32(-0.5 / self._width)))
        if self._kernel == "isomap":
            return self._geodesic_terms(squares)
        return self._neighbour_terms(squares)

    def basis(self, terms: Floats32) -> Floats:
        """(terms, features). `terms` are those of the samples to be mapped."""
        if self._kernel == "linear":
            wide = terms.shape[1] > _FEATURES
            return principal_axes(terms, _FEATURES) if wide else np.eye(terms.shape[1])
        if len(self._between) < 3:
            return np.eye(len(self._between))
        if self._kernel in ("rbf", "isomap"):
            gram = self.terms(np.ascontiguousarray(self._points.T)).astype(np.float64)
            values, vectors = double_centred_eigh(gram)
            kept = np.flatnonzero(values >= 1e-4 * values[-1])[-_FEATURES:]
            return np.asarray(vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-12)))
        # Adding a constant to every entry takes the constant vector out of the smallest.
        values, vectors = np.linalg.eigh(self._roughness() + 1.0)
        values = np.maximum(values[:-1][:_FEATURES], 0) + 1e-4
        return np.asarray(vectors[:, : len(values)] * np.sqrt(len(vectors) * values[0] / values))

    def _roughness(self) -> Floats:
        """The matrix whose pseudo-inverse is the kernel."""
        if self._kernel == "laplacian":
            weights = self._links() * (np.exp(self._between * (-0.5 / self._width)) + 0.01)
            return np.asarray(np.diag(weights.sum(axis=1)) - weights, np.float64)
        own = np.eye(len(self._between))
        error = own - self._neighbour_terms((self._between + 1e9 * own).astype(np.float32))
        return np.asarray(error.T @ error)

    def _nearest(self, squares: Floats32) -> tuple[Ints, Floats32]:
        count = min(_NEIGHBOURS, max(squares.shape[1] - 1, 1))
        nearest = np.argpartition(squares, count - 1, axis=1)[:, :count]
        return nearest, np.take_along_axis(squares, nearest, axis=1)

    def _links(self) -> Array:
        linked = minimum_spanning_tree(self._between).toarray() > 0
        np.put_along_axis(linked, self._nearest(self._between)[0], True, axis=1)
        return np.asarray(linked | linked.T)

    def _geodesic_terms(self, squares: Floats32) -> Floats32:
        nearest, near = self._nearest(squares)
        paths = np.full(squares.shape, np.inf, np.float32)
        for via, first_step in zip(nearest.T, np.sqrt(near).T, strict=True):
            np.minimum(paths, first_step[:, None] + self._between[via], out=paths)
        return np.float32(-0.5) * paths * paths

    def _neighbour_terms(self, squares: Floats32) -> Floats32:
        nearest, near = self._nearest(squares)
        if self._kernel == "laplacian":
            weights = np.exp((near - near.min(axis=1, keepdims=True)) * (-0.5 / self._width))
        else:
            # The Gram matrix of the steps to the neighbours, from distances alone.
            between = self._between[nearest[:, :, None], nearest[:, None, :]].astype(np.float64)
            gram = 0.5 * (near[:, :, None] + near[:, None, :] - between)
            gram += (_RIDGE * near.sum(axis=1) + 1e-9)[:, None, None] * np.eye(near.shape[1])
            weights = np.linalg.solve(gram, np.ones((*near.shape, 1)))[:, :, 0]
        terms = np.zeros_like(squares)
        np.put_along_axis(terms, nearest, weights / weights.sum(axis=1, keepdims=True), axis=1)
        return terms
