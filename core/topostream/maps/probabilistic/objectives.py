"""The errors that the five methods of chapter 3 minimise, as functions of a layout."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.maps.probabilistic.divergences import typical_of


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


class Plane:
    """The divergences between distributions on the plane, given their means.

    They are Gaussians, or for `tns` t distributions (3.16 and 3.17). The second pair of equations
    is an approximation that is not zero between equals, so that excess is taken off.

    Parameters
    ----------
    variances : (n, 2) of the distributions on the plane.
    method : The method's name.
    degrees : The degrees of freedom, for tns.
    """

    def __init__(self, variances: Floats, method: str, degrees: float) -> None:
        on_trace = 1.0
        on_mean = 1.0
        if method == "tns":
            on_trace = (degrees + 2) / (degrees - 2)
            on_mean = 1 - 4 / degrees**2
        logs = np.log(variances).sum(axis=1)
        self.precisions = on_mean / variances
        self.fixed = (on_trace * (variances @ (1 / variances).T - 2) + logs - logs[:, None]) / 2

    def divergences(self, places: Floats) -> Floats:
        """(n, n) divergences between the distributions with these (n, 2) means."""
        pulls = places * self.precisions
        squares = places**2 @ self.precisions.T - 2 * places @ pulls.T + (places * pulls).sum(1)
        return np.asarray(self.fixed + squares / 2)

    def gradient(self, places: Floats, slopes: Floats) -> Floats:
        """(n, 2) gradient of an error, from its (n, n) slopes in the divergences."""
        outward = places * (slopes @ self.precisions) - slopes @ (places * self.precisions)
        inward = self.precisions * (places * slopes.sum(axis=0)[:, None] - slopes.T @ places)
        return np.asarray(outward + inward)

    def stiffness(self, weights: Floats) -> Floats:
        """How hard pairs with these weights hold each place, which sets the size of its steps."""
        held = weights @ self.precisions + self.precisions * weights.sum(axis=0)[:, None]
        return np.asarray(held + 1e-300)

    def scaled(self, places: Floats, wanted: Floats) -> Floats:
        """`places` at the size at which their divergences are about those `wanted`."""
        have = np.sqrt(np.maximum(self.divergences(places) - self.fixed, 0)).sum()
        want = np.sqrt(np.maximum(wanted - self.fixed, 0.1 * wanted)).sum()
        return places * (want / have) if have > 0 else places


class Objective(ABC):
    """An error of the divergences on the plane.

    Attributes
    ----------
    plane : Gives those divergences from the places.
    stiffness : (n, 2) by which each place's gradient is divided.
    """

    plane: Plane
    stiffness: Floats

    @abstractmethod
    def error(self, divergences: Floats) -> tuple[float, Floats]:
        """The error, and its slope with respect to each of the (n, n) divergences."""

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
        self._weights = closeness(method, np.where(graph, divergences, np.nan))
        if method == "plle":
            self._weights /= self._weights.sum(axis=1, keepdims=True)
        self.plane = plane
        self.stiffness = plane.stiffness(self._weights)

    def error(self, divergences: Floats) -> tuple[float, Floats]:
        if self._method == "pwnm":
            return float(np.vdot(self._weights, divergences)), self._weights
        nearest = np.where(self._graph, divergences, np.inf).min(axis=1, keepdims=True)
        shares = self._weights * np.exp(np.minimum(nearest - divergences, 0))
        total = shares.sum(axis=1, keepdims=True)
        return float((nearest - np.log(total)).sum()), shares / total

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
