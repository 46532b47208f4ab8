"""Training a network by shadow targets, a few iterations at a time."""

import numpy as np

from topostream.arrays import Floats
from topostream.maps.probabilistic.objectives import Objective
from topostream.maps.probabilistic.pseudo_inverse import PseudoInverse
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat

# About this many pairs are gone through in one step.
_PAIRS = 120_000
_SMALLEST_RATE = 1e-5


class Descent(Saved):
    """The thesis's loop: targets T from the error's gradient, and then W = Phi^+ [Y + eta (T - Y)].

    The network's outputs Y = Phi W stand for its weights. The rate eta grows while the error falls.
    Unlike the thesis, it has momentum, and divides each place's gradient by its stiffness.

    Parameters
    ----------
    places : (n, 2) places to start from, which the network can give.
    iterations : The most iterations to make.
    size : If given, the places are kept white, with this standard deviation.

    Attributes
    ----------
    places : (n, 2) the best places so far.
    error : Their error, from the first step on.
    """

    state_format = StateFormat(
        "descent",
        {
            "places": "places",
            "error": "error",
            "iterations": "_iterations",
            "size": "_size",
            "iteration": "_iteration",
            "rate": "_rate",
            "velocity": "_velocity",
            "stopped": "_stopped",
        },
    )

    # The error's slopes at `places`. They are worked out again after a restore.
    _slopes: Floats | None = None

    def __init__(self, places: Floats, iterations: int, size: float | None = None) -> None:
        self.places = places
        self.error = np.inf
        self._iterations = iterations
        self._size = size
        self._iteration = 0
        self._rate = 0.2
        self._velocity = np.zeros_like(places)
        self._stopped = False

    def step(self, objective: Objective, inverse: PseudoInverse) -> bool:
        """Make some iterations. Return true, having done nothing, once there are none left."""
        if self._stopped:
            return True
        plane = objective.plane
        if self._slopes is None:
            self.error, self._slopes = objective.error(plane.divergences(self.places))
        per_step = max(_PAIRS // len(self.places) ** 2, 1)
        while self._iteration < self._iterations:
            self._iteration += 1
            # Only the part that the network can follow, or a step might lead uphill.
            gradient = inverse.outputs(plane.gradient(self.places, self._slopes))
            if self._size is not None:
                gradient = _keeping_white(gradient, self.places, self._size)
            shifts = plane.shifts(gradient / objective.stiffness)
            self._velocity = 0.7 * self._velocity + self._rate * shifts
            tried = inverse.outputs(self.places + self._velocity)
            if self._size is not None:
                tried = self._size * whitened(tried)
            error, slopes = objective.error(plane.divergences(tried))
            if error < self.error:
                self.places = tried
                self.error = error
                self._slopes = slopes
                self._rate = min(1.2 * self._rate, 2.0)
            else:
                self._rate /= 3
                self._velocity = np.zeros_like(self.places)
            if self._rate < _SMALLEST_RATE:
                break
            if self._iteration % per_step == 0:
                return False
        self._stopped = True
        return False


def whitened(places: Floats) -> Floats:
    """The nearest places with a mean of 0 and a covariance of I. A line stays a line."""
    left, sizes, right = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    return np.asarray(left * (sizes > 1e-9 * sizes[0]) @ right * np.sqrt(len(places)))


def _keeping_white(gradient: Floats, places: Floats, size: float) -> Floats:
    """`gradient` without the part that would only stretch the white `places`."""
    stretch = places.T @ gradient / (len(places) * size**2 + 1e-300)
    return np.asarray(gradient - places @ (stretch + stretch.T) / 2)
