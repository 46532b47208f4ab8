"""Rice's five methods to the letter, to measure what our departures from the thesis are worth."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic.divergences import gaussian
from topostream.maps.probabilistic.network import Network
from topostream.maps.probabilistic.objectives import NeighbourError, Stress, Training
from topostream.maps.probabilistic.plane import StudentPlane, plane_of
from topostream.maps.probabilistic.uncertainty import mapping_uncertainty


class AsPrinted:
    """The bases of section 4.4, the whole pseudo-inverse, and plain shadow targets.

    Where the thesis is silent it is like ours: the graph, the first places, plle's three rounds of
    3.29, and the bases of nns and tns.
    """

    def __init__(self, method: str, degrees: float = Training.degrees) -> None:
        self._method = method
        self._degrees = degrees

    def fit(self, means: Floats, covariances: Floats) -> "AsPrinted":
        self._centres = means, covariances
        between = gaussian(*self._centres, *self._centres)
        np.fill_diagonal(between, 0)
        self._ours = Network(self._method, between, Training.neighbours)
        graph = self._ours.graph(between)
        self._largest = between[graph].max()
        self._paths = shortest_path(between * graph, directed=False)
        self._plane = plane_of(self._method, _variances(covariances), self._degrees)
        if self._method in ("plle", "pwnm"):
            start = NeighbourError(self._method, between, graph, self._plane).initial_places()
        else:
            between = self._paths if self._method == "piso" else between
            start = Stress(self._method, between, self._plane).initial_places()
        self._train(between, graph, start)
        return self

    def transform(self, means: Floats, covariances: Floats) -> Floats:
        return self._bases(means, covariances) @ self._weights

    def mapping_uncertainty(self, means: Floats, covariances: Floats) -> Floats:
        degrees = self._degrees if self._method == "tns" else None
        bases = self._bases(means, covariances)
        return mapping_uncertainty(bases, _variances(covariances), degrees)

    def _bases(self, means: Floats, covariances: Floats) -> Floats:
        found = gaussian(means, covariances, *self._centres)
        if self._method in ("nns", "tns"):
            return self._ours.bases(found)
        near = found <= np.sort(found, axis=1)[:, Training.neighbours, None]
        if self._method == "piso":
            steps = np.where(near, found, np.inf)
            return np.array([(row[:, None] + self._paths).min(axis=0) ** 2 for row in steps])
        if self._method == "pwnm":
            return near * np.exp(-found / (2 * self._largest))
        shares = near * np.exp(-3 * (found - found.min(axis=1, keepdims=True)) / self._largest)
        return shares / shares.sum(axis=1, keepdims=True)

    def _error(self, places: Floats, wanted: Floats, graph: Bools) -> tuple[float, Floats]:
        found = self._plane.divergences(places)
        if self._method == "pwnm":
            heat = graph * np.exp(-wanted / (2 * self._largest)) / 2
            return (heat * found).sum(), heat
        if self._method == "plle":
            mixtures = graph * np.exp(-3 * wanted / self._largest)
            mixtures /= mixtures.sum(axis=1, keepdims=True)
            nearest = np.where(graph, found, np.inf).min(axis=1, keepdims=True)
            shares = mixtures * np.exp(np.minimum(nearest - found, 0))
            totals = shares.sum(axis=1, keepdims=True)
            return (nearest - np.log(totals)).sum(), shares / totals
        weights = (1 - np.eye(len(found))) / (1 if self._method == "piso" else wanted + 1e-12)
        return (weights * (found - wanted) ** 2).sum(), 2 * weights * (found - wanted)

    def _train(self, wanted: Floats, graph: Bools, start: Floats) -> None:
        rng = np.random.default_rng(0)
        bases = self._bases(*self._centres)
        inverse = np.linalg.pinv(bases)
        self._weights = inverse @ start
        error, slopes = self._error(bases @ self._weights, wanted, graph)
        rate = 0.01
        for _ in range(Training.iterations):
            places = bases @ self._weights
            gradient = self._plane.gradient(places, slopes)
            shifts = self._plane.shifts(gradient)
            if isinstance(self._plane, StudentPlane):
                shifts = _on_the_ellipse(self._plane, gradient, shifts, rng)
            weights = inverse @ (places + rate * shifts)
            tried = self._error(bases @ weights, wanted, graph)
            if tried[0] < error:
                self._weights = weights
                error, slopes = tried
                rate *= 1.2
            else:
                rate /= 3


def _on_the_ellipse(
    plane: StudentPlane, gradient: Floats, otherwise: Floats, rng: np.random.Generator
) -> Floats:
    """t - y for a random point of the ellipse 3.23, or `otherwise` where it has no points."""
    middles = -(plane.degrees + 2) / 2 * gradient / (gradient**2).sum(axis=1, keepdims=True)
    squares = (middles**2 / plane.scales).sum(axis=1, keepdims=True) - plane.degrees
    across = rng.uniform(-1, 1, len(gradient))
    circle = np.column_stack([across, np.sqrt(1 - across**2)])
    found = middles + circle * np.sqrt(np.maximum(squares, 0) * plane.scales)
    return np.where(squares > 0, found, otherwise)


def _variances(covariances: Floats) -> Floats:
    return np.linalg.eigvalsh(covariances)[:, [-1, -2]]
