"""Where the five methods of chapter 3 want each distribution to lie: their shadow targets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.maps.residual.distributions import typical_of
from topostream.maps.shared.numerics import Steps

# From the divergences on the plane: an error, and its slope with respect to each of them.
Error: TypeAlias = Callable[[Floats], tuple[float, Floats]]
# About this many pairs are gone through between pauses.
_PAIRS = 120_000


@dataclass(frozen=True)
class Training:
    neighbours: int = 8
    degrees: float = 35.0
    steps: int = 300


class Plane:
    """The divergences between distributions on the plane, given their means.

    They are Gaussians, or for `tns` t distributions (3.16 and 3.17). The second pair of equations
    is an approximation that is not zero between equals, so that excess is taken off.
    """

    def __init__(self, variances: Floats, method: str, degrees: float) -> None:
        on_trace = on_mean = 1.0
        if method == "tns":
            on_trace, on_mean = (degrees + 2) / (degrees - 2), 1 - 4 / degrees**2
        logs = np.log(variances).sum(axis=1)
        self.precisions = on_mean / variances
        self.fixed = (on_trace * (variances @ (1 / variances).T - 2) + logs - logs[:, None]) / 2

    def divergences(self, places: Floats) -> Floats:
        pulls = places * self.precisions
        squares = places**2 @ self.precisions.T - 2 * places @ pulls.T + (places * pulls).sum(1)
        return np.asarray(self.fixed + squares / 2)

    def gradient(self, places: Floats, slopes: Floats) -> Floats:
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


def stressed(
    method: str, wanted: Floats, plane: Plane, training: Training, start: Floats | None
) -> Steps[Floats]:
    """Minimise Sammon's stress between divergences (3.2), or for `piso` the plain one (3.32)."""
    weights = 1 - np.eye(len(wanted))
    if method != "piso":
        weights /= wanted + 0.02 * typical_of(wanted, 1e-9)

    def error(divergences: Floats) -> tuple[float, Floats]:
        misses = divergences - wanted
        slopes = weights * misses
        return float(np.vdot(slopes, misses)), slopes

    both = wanted + wanted.T
    both = both - both.mean(axis=0) - both.mean(axis=1)[:, None] + both.mean()
    sizes, axes = np.linalg.eigh(-both)
    fresh = _two(axes[:, ::-1] * np.sqrt(np.maximum(sizes[::-1], 0)))
    fresh = plane.scaled(fresh / np.sqrt(plane.precisions.mean(axis=0)), wanted)
    yield
    stiffness = plane.stiffness(weights * wanted)
    places, least = yield from _descend(fresh, error, plane, stiffness, training.steps, None)
    if start is None:
        return places
    kept, lowest = yield from _descend(start, error, plane, stiffness, training.steps, None)
    return kept if lowest < 1.2 * least else places


def closeness(method: str, divergences: Floats) -> Floats:
    """The weight of each of a row's neighbours, given NaN for those that are not.

    For `pwnm` it is the heat kernel. For `plle` it is the mixture's weights after three rounds of
    3.29 on divergences scaled to at most 1; at the optimum all would be on the nearest.
    """
    furthest = np.fmax.reduce(divergences, axis=1, keepdims=True) + 1e-300
    return np.nan_to_num(np.exp(-(3.0 if method == "plle" else 0.5) * divergences / furthest))


def local(
    method: str, divergences: Floats, graph: Bools, plane: Plane, training: Training
) -> Steps[Floats]:
    """Minimise 3.30 for `plle` or 3.33 for `pwnm`, from the eigenvectors of LLE or of the graph.

    Both errors are least with everything in one place, so the layout's covariance is held.
    """
    count = len(graph)
    if count < 3:
        return plane.scaled(np.eye(count, 2), divergences)
    weights = closeness(method, np.where(graph, divergences, np.nan))
    if method == "plle":
        weights /= weights.sum(axis=1, keepdims=True)
    # Weights that run one way only give eigenvectors that single out a few points.
    mutual = weights + weights.T
    if method == "plle":
        rest = np.eye(count) - mutual / mutual.sum(axis=1, keepdims=True)
        cost = rest.T @ rest
    else:
        cost = np.diag(mutual.sum(axis=1)) - mutual
    places = plane.scaled(np.linalg.eigh(cost)[1][:, 1:3], divergences)
    yield

    def error(found: Floats) -> tuple[float, Floats]:
        if method == "pwnm":
            return float(np.vdot(weights, found)), weights
        nearest = np.where(graph, found, np.inf).min(axis=1, keepdims=True)
        shares = weights * np.exp(np.minimum(nearest - found, 0))
        total = shares.sum(axis=1, keepdims=True)
        return float((nearest - np.log(total)).sum()), shares / total

    # Left to run, plle's error draws the points into a few tight knots.
    size, steps = float(places.std()), 2 if method == "plle" else training.steps // 10
    return (yield from _descend(places, error, plane, plane.stiffness(weights), steps, size))[0]


def _descend(
    places: Floats, error: Error, plane: Plane, stiffness: Floats, steps: int, size: float | None
) -> Steps[tuple[Floats, float]]:
    """Targets T = Y - eta dE/dY, with momentum. eta grows while E falls, and is cut if it rises."""
    lowest, slopes = error(plane.divergences(places))
    rate, moving = 0.2, np.zeros_like(places)
    for step in range(steps):
        moving = 0.7 * moving - rate * plane.gradient(places, slopes) / stiffness
        tried = places + moving if size is None else size * _whitened(places + moving)
        found, new_slopes = error(plane.divergences(tried))
        if found < lowest:
            places, lowest, slopes, rate = tried, found, new_slopes, min(1.2 * rate, 2.0)
        else:
            rate, moving = rate / 3, np.zeros_like(places)
        if rate < 1e-5:
            break
        if (step + 1) % max(_PAIRS // len(places) ** 2, 1) == 0:
            yield
    yield
    return places, lowest


def _whitened(places: Floats) -> Floats:
    left, _, right = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    return np.asarray(left @ right * np.sqrt(len(places)))


def _two(columns: Floats) -> Floats:
    return np.pad(columns[:, :2], ((0, 0), (0, max(2 - columns.shape[1], 0))))
