"""The five methods as feed-forward networks (section 4.4): y = phi(dissimilarities) W."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic import objectives
from topostream.maps.probabilistic.divergences import typical_of
from topostream.maps.probabilistic.pseudo_inverse import PseudoInverse
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat


class Network(Saved):
    """An RBF network with a basis function for each of n distributions, its centres.

    | method | phi, of the divergences d to those centres | what the layout keeps |
    | nns, tns | the root of d | every divergence |
    | piso | the square of the distance along a graph of neighbours | those distances |
    | plle | the weights of the mixture of neighbours that stands in for it | those mixtures |
    | pwnm | a heat kernel on the neighbours | neighbours close together |

    Parameters
    ----------
    method : One of those above. `NetworkFit` finds the weights.
    divergences : (n, n) between the centres.
    neighbours : The size of a neighbourhood.
    """

    state_format = StateFormat(
        "probabilistic network",
        {
            "method": "method",
            "_neighbours": "_neighbours",
            "_typical": "_typical",
            "_paths": "_paths",
            "_offset": "_offset",
            "_weights": "_weights",
        },
    )

    def __init__(self, method: str, divergences: Floats, neighbours: int) -> None:
        count = len(divergences)
        self.method = method
        # A centre is its own nearest neighbour.
        self._neighbours = min(neighbours + 1, count)
        self._typical = typical_of(divergences, 1e-9)
        self._paths = np.zeros((0, 0))
        self._weights = np.zeros((count, 2))
        self._offset = np.zeros(2)

    def find_paths(self, divergences: Floats) -> None:
        """Find the distances between the centres along their `graph`. piso's bases need them."""
        lengths = np.sqrt(divergences + divergences.T) / np.sqrt(2) + 1e-12
        self._paths = shortest_path(csr_array(lengths * self.graph(divergences)), directed=False)

    def solve(self, inverse: PseudoInverse, places: Floats) -> None:
        """Set the weights that take the centres nearest to (n, 2) `places`."""
        self._weights, self._offset = inverse.weights(places)

    def place(self, divergences: Floats) -> Floats:
        """(n, 2) places, from (n, centres) divergences."""
        return np.asarray(self.bases(divergences) @ self._weights + self._offset)

    def bases(self, divergences: Floats) -> Floats:
        """(m, n) values of phi, from (m, n) divergences to the centres."""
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

    def graph(self, divergences: Floats) -> Bools:
        """(n, n) edges to each centre's neighbours, and the shortest that join the graph up."""
        nearest = np.argsort(divergences, axis=1, kind="stable")[:, : self._neighbours]
        graph = np.zeros(divergences.shape, bool)
        np.put_along_axis(graph, nearest, True, 1)
        lengths = (divergences + divergences.T) / self._typical + 1
        tree = minimum_spanning_tree(lengths).toarray() > 0
        return np.asarray((graph | tree | tree.T) & ~np.eye(len(graph), dtype=bool))
