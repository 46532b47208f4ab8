"""Fitting a `Network`, one short step at a time."""

from functools import cached_property

import numpy as np

from topostream.arrays import Floats
from topostream.maps.probabilistic.descent import Descent, whitened
from topostream.maps.probabilistic.network import Network
from topostream.maps.probabilistic.objectives import (
    NeighbourError,
    Objective,
    Stress,
    Training,
)
from topostream.maps.probabilistic.plane import Plane, plane_of
from topostream.maps.probabilistic.pseudo_inverse import PseudoInverse
from topostream.maps.shared.stepwise import repeatable
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat

_LOCAL_METHODS = ("plle", "pwnm")
# An earlier layout is kept unless its error is this many times that of a fresh one.
_TOLERATED = 1.2


class NetworkFit(Saved):
    """Trains a network by shadow targets. Its centres are also what it is trained on.

    | stage | a step |
    | paths | finds the distances along the graph of neighbours; only for piso |
    | initialise | takes the first places from eigenvectors |
    | descend | trains the network from those places |
    | descend_earlier | trains it from `start`, and keeps that if it is nearly as good |
    | solve | sets the weights |

    Parameters
    ----------
    method : One of nns, tns, plle, piso and pwnm.
    divergences : (n, n) between the centres.
    variances : (n, 2) of the centres' distributions on the plane.
    training : The method's parameters.
    start : (n, 2) places of an earlier layout. plle and pwnm do not use it.

    Attributes
    ----------
    network : The result, once `step` has returned true.
    """

    state_format = StateFormat(
        "network fit",
        {
            "stage": "_stage",
            "network": Field("network", Network),
            "divergences": "_divergences",
            "variances": "_variances",
            "degrees": "_degrees",
            "iterations": "_iterations",
            "start": "_start",
            "descent": Field("_descent", Descent),
            "earlier": Field("_earlier", Descent),
        },
    )

    def __init__(
        self,
        method: str,
        divergences: Floats,
        variances: Floats,
        training: Training,
        start: Floats | None = None,
    ) -> None:
        self.network = Network(method, divergences, training.neighbours)
        self._stage = "paths" if method == "piso" else "initialise"
        self._divergences = divergences
        self._variances = variances
        self._degrees = training.degrees
        self._iterations = training.iterations
        self._start = None if method in _LOCAL_METHODS else start
        # The descent whose places are the best so far, and the one from `start`.
        self._descent = Descent(np.zeros((0, 2)), 0)
        self._earlier: Descent | None = None

    def step(self) -> bool:
        """Do a few milliseconds of the work. Return whether the network is now fitted."""
        if self._stage == "paths":
            self.network.find_paths(self._divergences)
            self._stage = "initialise"
        elif self._stage == "initialise":
            self._initialise()
        elif self._stage == "descend":
            self._descend()
        elif self._stage == "descend_earlier":
            self._descend_earlier()
        else:
            self.network.solve(self._inverse, self._descent.places)
            return True
        return False

    def run(self) -> Network:
        """Take all the remaining steps."""
        with repeatable():
            while not self.step():
                pass
        return self.network

    def _initialise(self) -> None:
        method = self.network.method
        count = len(self._divergences)
        self._stage = "descend"
        if method not in _LOCAL_METHODS:
            places = self._inverse.outputs(self._objective.initial_places())
            self._descent = Descent(places, self._iterations)
        elif count < 3:
            # Too few for two eigenvectors beside the constant one.
            self._descent = Descent(self._plane.scaled(np.eye(count, 2), self._divergences), 0)
            self._stage = "solve"
        else:
            places = self._objective.initial_places()
            # Both errors are least with everything in one place, so the layout's size is held.
            size = float(places.std())
            places = size * whitened(self._inverse.outputs(places))
            self._descent = Descent(places, self._iterations, size)

    def _descend(self) -> None:
        if not self._descent.step(self._objective, self._inverse):
            return
        if self._start is None:
            self._stage = "solve"
        else:
            self._earlier = Descent(self._inverse.outputs(self._start), self._iterations)
            self._stage = "descend_earlier"
            self._descend_earlier()

    def _descend_earlier(self) -> None:
        assert self._earlier is not None
        if self._earlier.step(self._objective, self._inverse):
            if self._earlier.error < _TOLERATED * self._descent.error:
                self._descent = self._earlier
            self._earlier = None
            self._stage = "solve"

    # These follow from the saved state.

    @cached_property
    def _bases(self) -> Floats:
        return self.network.bases(self._divergences)

    @cached_property
    def _inverse(self) -> PseudoInverse:
        return PseudoInverse(self._bases)

    @cached_property
    def _plane(self) -> Plane:
        return plane_of(self.network.method, self._variances, self._degrees)

    @cached_property
    def _objective(self) -> Objective:
        method = self.network.method
        if method in _LOCAL_METHODS:
            graph = self.network.graph(self._divergences)
            return NeighbourError(method, self._divergences, graph, self._plane)
        return Stress(method, self._bases if method == "piso" else self._divergences, self._plane)
