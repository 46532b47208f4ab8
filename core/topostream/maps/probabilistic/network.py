"""The five methods as feed-forward networks (section 4.4): y = phi(dissimilarities) W."""

from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic import objectives
from topostream.maps.residual.distributions import typical_of
from topostream.maps.shared.numerics import Steps
from topostream.persistence.saved import Saved

# Without it the network swings between its centres.
_RIDGE = 1e-2


class Network(Saved):
    """It has one basis function for each distribution that it was fitted to.

    | method | phi, of the divergences d to those centres | what the layout keeps |
    | nns, tns | the root of d | every divergence |
    | piso | the square of the distance along a graph of neighbours | those distances |
    | plle | the weights of the mixture of neighbours that stands in for it | those mixtures |
    | pwnm | a heat kernel on the neighbours | neighbours close together |
    """

    method: str
    _neighbours: int
    _typical: float
    _paths: Floats
    _offset: Floats
    _weights: Floats

    @classmethod
    def fitted(
        cls,
        method: str,
        divergences: Floats,
        variances: Floats,
        training: objectives.Training,
        start: Floats | None = None,
    ) -> Steps[Self]:
        """From (n, n) `divergences` and the (n, 2) `variances` of the distributions on the plane.

        `start` is the places of an earlier layout to go on from, where that is good enough.
        """
        self, count = cls(), len(divergences)
        self.method, self._neighbours = method, min(training.neighbours + 1, count)
        self._typical = typical_of(divergences, 1e-9)
        self._paths = np.zeros((0, 0))
        if method == "piso":
            lengths = np.sqrt(divergences + divergences.T) / np.sqrt(2) + 1e-12
            self._paths = shortest_path(
                csr_array(lengths * self._graph(divergences)), directed=False
            )
            yield
        bases, plane = (
            self._bases(divergences),
            objectives.Plane(variances, method, training.degrees),
        )
        if method in ("plle", "pwnm"):
            graph = self._graph(divergences)
            places = yield from objectives.local(method, divergences, graph, plane, training)
        else:
            wanted = bases if method == "piso" else divergences
            places = yield from objectives.stressed(method, wanted, plane, training, start)
        yield
        centred = bases - bases.mean(axis=0)
        gram = centred.T @ centred
        ridge = _RIDGE * np.trace(gram) / count + 1e-12
        middle = places.mean(axis=0)
        weights = np.linalg.solve(gram + ridge * np.eye(count), centred.T @ (places - middle))
        self._weights = np.ascontiguousarray(weights)
        self._offset = middle - bases.mean(axis=0) @ self._weights
        return self

    def place(self, divergences: Floats) -> Floats:
        """(n, 2) places, from (n, centres) divergences."""
        return np.asarray(self._bases(divergences) @ self._weights + self._offset)

    def _bases(self, divergences: Floats) -> Floats:
        if self.method in ("nns", "tns"):
            # Without their mean, or all that is far from every centre would go the same way.
            roots = np.sqrt(divergences)
            return np.asarray(roots - roots.mean(axis=1, keepdims=True))
        nearest = np.argsort(divergences, axis=1, kind="stable")[:, : self._neighbours]
        near = np.take_along_axis(divergences, nearest, 1)
        if self.method == "piso":
            return np.asarray((np.sqrt(near)[..., None] + self._paths[nearest]).min(axis=1) ** 2)
        bases = np.zeros_like(divergences)
        np.put_along_axis(bases, nearest, objectives.closeness(self.method, near), 1)
        return np.asarray(bases / bases.sum(axis=1, keepdims=True))

    def _graph(self, divergences: Floats) -> Bools:
        """Each one's neighbours, and the shortest further edges that join the graph up."""
        nearest = np.argsort(divergences, axis=1, kind="stable")[:, : self._neighbours]
        graph = np.zeros(divergences.shape, bool)
        np.put_along_axis(graph, nearest, True, 1)
        lengths = (divergences + divergences.T) / self._typical + 1
        tree = minimum_spanning_tree(lengths).toarray() > 0
        return np.asarray((graph | tree | tree.T) & ~np.eye(len(graph), dtype=bool))
