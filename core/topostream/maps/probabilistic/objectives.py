"""The errors that the five methods of chapter 3 minimise, as functions of a layout."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic.divergences import typical_of
from topostream.maps.probabilistic.plane import Plane


@dataclass(frozen=True)
class Training:
    """The parameters of a method.

    Parameters
    ----------
    neighbours : The size of a neighbourhood, for plle, piso and pwnm.
    degrees : The degrees of freedom on the plane, for tns.
    iterations : The most iterations of a descent.
    """

    neighbours: int = 8
    degrees: float = 35.0
    iterations: int = 300


class Objective(ABC):
    """An error of the divergences on the plane.

    Attributes
    ----------
    plane : Gives those divergences from the places.
    stiffness : (n, 2) by which each place's gradient is divided, so that one rate suits all.
    """

    plane: Plane
    stiffness: Floats

    @abstractmethod
    def error(self, divergences: Floats) -> tuple[float, Floats]:
        """The error, and its slope, up to a constant factor, in each of the (n, n) divergences."""

    @abstractmethod
    def initial_places(self) -> Floats:
        """(n, 2) places from which to descend."""


class Stress(Objective):
    """Sammon's stress between divergences (3.2), or for piso the plain one (3.32).

    Parameters
    ----------
    method : nns, tns or piso.
    wanted : (n, n) divergences that those on the plane should match.
    plane : The distributions on the plane.
    """

    def __init__(self, method: str, wanted: Floats, plane: Plane) -> None:
        self._wanted = wanted
        self._weights = 1 - np.eye(len(wanted))
        if method != "piso":
            self._weights /= wanted + 0.02 * typical_of(wanted, 1e-9)
        self.plane = plane
        self.stiffness = plane.stiffness(self._weights * wanted)

    def error(self, divergences: Floats) -> tuple[float, Floats]:
        misses = divergences - self._wanted
        slopes = self._weights * misses
        return float(np.vdot(slopes, misses)), slopes

    def initial_places(self) -> Floats:
        """By classical MDS."""
        both = self._wanted + self._wanted.T
        # Not `double_centred_eigh`: its rounding can flip an axis, and so change the points.
        both = both - both.mean(axis=0) - both.mean(axis=1)[:, None] + both.mean()
        sizes, axes = np.linalg.eigh(-both)
        places = _two(axes[:, ::-1] * np.sqrt(np.maximum(sizes[::-1], 0)))
        return self.plane.scaled(places / np.sqrt(self.plane.precisions.mean(axis=0)), self._wanted)


class NeighbourError(Objective):
    """The error 3.30 of plle, or 3.33 of pwnm. Only neighbours count.

    plle's divergences on the plane are divided by the largest in the data, as the thesis does
    for 3.27. Otherwise only the nearest neighbour counts, and points form knots.

    Parameters
    ----------
    method : plle or pwnm.
    divergences : (n, n) between the observations, with n at least 3.
    graph : (n, n) which of them are neighbours.
    plane : The distributions on the plane.
    """

    def __init__(self, method: str, divergences: Floats, graph: Bools, plane: Plane) -> None:
        self._method = method
        self._divergences = divergences
        self._graph = graph
        self._unit = float(divergences.max()) + 1e-9
        self._weights = closeness(method, np.where(graph, divergences, np.nan))
        if method == "plle":
            self._weights /= self._weights.sum(axis=1, keepdims=True)
        self.plane = plane
        self.stiffness = plane.stiffness(self._weights)

    def error(self, divergences: Floats) -> tuple[float, Floats]:
        if self._method == "pwnm":
            return float(np.vdot(self._weights, divergences)), self._weights
        nearest = np.where(self._graph, divergences, np.inf).min(axis=1, keepdims=True)
        shares = self._weights * np.exp(np.minimum(nearest - divergences, 0) / self._unit)
        total = shares.sum(axis=1, keepdims=True)
        return float((nearest - self._unit * np.log(total)).sum()), shares / total

    def initial_places(self) -> Floats:
        """The eigenvectors of LLE, or of the graph's Laplacian."""
        # Weights that run one way only give eigenvectors that single out a few points.
        mutual = self._weights + self._weights.T
        if self._method == "plle":
            rest = np.eye(len(mutual)) - mutual / mutual.sum(axis=1, keepdims=True)
            cost = rest.T @ rest
        else:
            cost = np.diag(mutual.sum(axis=1)) - mutual
        return self.plane.scaled(np.linalg.eigh(cost)[1][:, 1:3], self._divergences)


def closeness(method: str, divergences: Floats) -> Floats:
    """The weight of each of a row's neighbours, given NaN for those that are not.

    For `pwnm` it is the heat kernel. For `plle` it is the mixture's weights after three rounds of
    3.29 on divergences scaled to at most 1; at the optimum all would be on the nearest.
    """
    furthest = np.fmax.reduce(divergences, axis=1, keepdims=True) + 1e-300
    return np.nan_to_num(np.exp(-(3.0 if method == "plle" else 0.5) * divergences / furthest))


def _two(columns: Floats) -> Floats:
    """The first two columns, padded with zeros if there are fewer."""
    return np.pad(columns[:, :2], ((0, 0), (0, max(2 - columns.shape[1], 0))))
