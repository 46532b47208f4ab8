"""How faithful a map is to its data.

`data` is (n, channels) and `places` is (n, 2). Time and memory grow as n squared.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import pdist, squareform

from topostream.arrays import Array, Floats, Ints

# A triangulation grows exponentially with its dimensions.
_DELAUNAY_LIMIT = 6


class Ranks:
    """Each sample's neighbours ranked by distance, in the data and on the map.

    Build it once to take several measures. Ties fall in no set order.

    Parameters
    ----------
    data : (n, channels) finite samples.
    places : (n, 2) places of those samples on the map.

    >>> data = np.random.default_rng(0).normal(size=(100, 2))
    >>> ranks = Ranks(data, 3 * data[:, ::-1])
    >>> ranks.trustworthiness(10), ranks.continuity(10), ranks.mrre(10)
    (1.0, 1.0, (0.0, 0.0))
    """

    def __init__(self, data: ArrayLike, places: ArrayLike) -> None:
        self.data_distances, self.map_distances = map(squareform, _distances(data, places))
        self._in_data = _ranks(self.data_distances)
        self._on_map = _ranks(self.map_distances)
        self._count = len(self._in_data)

    def trustworthiness(self, k: int) -> float:
        """1 if each sample's k nearest on the map are its k nearest in the data; 0.5 by chance."""
        return self._neighbours_kept(self._on_map, self._in_data, k)

    def continuity(self, k: int) -> float:
        """1 if each sample's k nearest in the data are its k nearest on the map; 0.5 by chance."""
        return self._neighbours_kept(self._in_data, self._on_map, k)

    def q_tc(self, k: int) -> float:
        """The harmonic mean of trustworthiness and continuity (Rice, equation 2.24)."""
        trust = self.trustworthiness(k)
        continuity = self.continuity(k)
        return 2 * trust * continuity / ((trust + continuity) or 1.0)

    def mrre(self, k: int) -> tuple[float, float]:
        """Mean relative rank errors, of neighbours in the data and of those on the map.

        0 is best (Rice, equations 2.25 and 2.26).
        """
        steps = np.arange(1, k + 1)
        errors = []
        for own, other in ((self._in_data, self._on_map), (self._on_map, self._in_data)):
            near = self._near(own, k)
            errors.append((np.abs(other[near] - own[near]) / own[near]).sum())
        worst = self._count * (np.abs(2 * steps - self._count - 1) / steps).sum()
        return float(errors[0] / worst), float(errors[1] / worst)

    def lcmc(self, k: int) -> float:
        """The share of k nearest neighbours kept, less what chance keeps (Rice, equation 2.28)."""
        shared = self._near(self._in_data, k) & self._near(self._on_map, k)
        return float(shared.sum() / (self._count * k) - k / (self._count - 1))

    def q_m(self, k: int, n: int | None = None) -> float:
        """From 0 to 1: each of the n nearest in the data earns 3 for keeping its rank on the map,
        2 for staying in the first n, and 1 for the first k (Estévez and Figueroa, equation 18).

        n is 0.4 k unless given, as in that paper.
        """
        n = max(round(0.4 * k), 1) if n is None else n
        if n > k:
            raise ValueError(f"expected n to be at most k = {k}, got {n}")
        near = self._near(self._in_data, n)
        own = self._in_data[near]
        other = self._on_map[near]
        credit = (other == own).sum() + (other <= n).sum() + (other <= k).sum()
        return float(credit / (3 * n * self._count))

    def _near(self, ranks: Ints, k: int) -> Array:
        if not 1 <= k < self._count:
            raise ValueError(f"expected k from 1 to {self._count - 1}, got {k}")
        return (ranks > 0) & (ranks <= k)

    def _neighbours_kept(self, own: Ints, other: Ints, k: int) -> float:
        if not 1 <= k < self._count / 2:
            raise ValueError(f"expected k from 1 to under half of {self._count} samples, got {k}")
        penalty = np.maximum(other[self._near(own, k)] - k, 0).sum()
        return float(1 - 2 * penalty / (self._count * k * (2 * self._count - 3 * k - 1)))


def trustworthiness(data: ArrayLike, places: ArrayLike, k: int = 10) -> float:
    """Whether near on the map is near in the data. See `Ranks`."""
    return Ranks(data, places).trustworthiness(k)


def continuity(data: ArrayLike, places: ArrayLike, k: int = 10) -> float:
    """Whether near in the data is near on the map. See `Ranks`."""
    return Ranks(data, places).continuity(k)


def q_tc(data: ArrayLike, places: ArrayLike, k: int = 10) -> float:
    """Trustworthiness and continuity in one figure. See `Ranks`."""
    return Ranks(data, places).q_tc(k)


def mrre(data: ArrayLike, places: ArrayLike, k: int = 10) -> tuple[float, float]:
    """Mean relative rank errors. See `Ranks`."""
    return Ranks(data, places).mrre(k)


def lcmc(data: ArrayLike, places: ArrayLike, k: int = 10) -> float:
    """The local continuity meta-criterion. See `Ranks`."""
    return Ranks(data, places).lcmc(k)


def q_m(data: ArrayLike, places: ArrayLike, k: int = 10, n: int | None = None) -> float:
    """How well the order of neighbours is kept. See `Ranks`."""
    return Ranks(data, places).q_m(k, n)


def stress(data: ArrayLike, places: ArrayLike) -> float:
    """sqrt(sum (s L - D)^2 / sum D^2) over pairs, at the best size s of the map. 0 is best."""
    wanted, drawn = _distances(data, places)
    size = (drawn * wanted).sum() / ((drawn**2).sum() or 1.0)
    return float(np.sqrt(((size * drawn - wanted) ** 2).sum() / ((wanted**2).sum() or 1.0)))


def topographic_function(
    nodes: ArrayLike, positions: ArrayLike, data_edges: ArrayLike, map_edges: ArrayLike, k: int = 0
) -> float:
    """Phi(k) of a map of `nodes` to `positions` (Estévez and Figueroa, equation 20). 0 is best.

    The edges, (edges, 2), join neighbouring nodes: see `hebbian_edges`. For k > 0, Phi is the
    mean number of a node's neighbours in the data that are more than k steps away in the
    Delaunay graph of the positions. For k < 0 the spaces swap. Phi(0) = Phi(1) + Phi(-1).
    """
    if k == 0:
        graphs = nodes, positions, data_edges, map_edges
        return topographic_function(*graphs, 1) + topographic_function(*graphs, -1)
    edges, other = (data_edges, positions) if k > 0 else (map_edges, nodes)
    points = np.asarray(other, np.float64)
    steps = shortest_path(_adjacency(_delaunay_edges(points), len(points)), unweighted=True)
    return float((steps[_adjacency(edges, len(points))] > abs(k)).sum() / len(points))


def hebbian_edges(samples: ArrayLike, nodes: ArrayLike) -> Ints:
    """(edges, 2): the pairs of nodes that are the nearest two to some sample."""
    pairs = KDTree(np.asarray(nodes)).query(np.asarray(samples), 2)[1]
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)


def _delaunay_edges(points: Floats) -> Array:
    if points.shape[1] > _DELAUNAY_LIMIT:
        raise ValueError(f"expected at most {_DELAUNAY_LIMIT} channels, got {points.shape[1]}")
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    # QJ jiggles the points, so that none is left out for lying in line with others.
    corners = Delaunay(points, qhull_options="QJ").simplices
    return np.stack([corners[:, ends] for ends in np.triu_indices(corners.shape[1], 1)], axis=-1)


def _adjacency(edges: ArrayLike, nodes: int) -> Array:
    source, target = np.asarray(edges, np.int64).reshape(-1, 2).T
    linked = np.zeros((nodes, nodes), bool)
    linked[source, target] = True
    linked[target, source] = True
    return linked


def _distances(data: ArrayLike, places: ArrayLike) -> tuple[Floats, Floats]:
    rows = np.asarray(data, np.float64)
    drawn = np.asarray(places, np.float64)
    if rows.ndim != 2 or drawn.ndim != 2 or len(rows) != len(drawn):
        raise ValueError(f"expected two tables of equal length, got {rows.shape} and {drawn.shape}")
    if not (np.isfinite(rows).all() and np.isfinite(drawn).all()):
        raise ValueError("expected finite values: leave out the rows that have NaN")
    return pdist(rows), pdist(drawn)


def _ranks(distances: Floats) -> Ints:
    """A sample is its own neighbour number 0."""
    order = np.argsort(distances - np.eye(len(distances)), axis=1)
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.arange(len(order)), axis=1)
    return ranks
