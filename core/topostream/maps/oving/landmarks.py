"""Recent samples that stay where they were drawn, so that later ones are drawn to match."""

from typing import TypeAlias

import numpy as np

from topostream.arrays import Floats, Floats32
from topostream.kernels.jit import exact_kernel, inlined
from topostream.maps.oving.nearest_nodes import FAR
from topostream.maps.oving.placement import Layout, place
from topostream.maps.shared.alignment import aligned
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Converter, Field, StateFormat, named_entries
from topostream.preprocessing.scaling import Scaler

# A whole number of vectors.
COUNT = 128
# This share of the samples become landmarks: those furthest from any node or landmark.
_SHARE = 0.25
_GATE_RATE = 0.05
_LEAST_GATE = 1e-3
# How many there have been, and the distance that the next must exceed.
_ADDED, _GATE = range(2)

# Their readings, their places and the counters.
LandmarkArrays: TypeAlias = tuple[Floats32, Floats32, Floats]


class Landmarks(Saved):
    """A ring of about a quarter of the latest 500 samples, with the places that they were given.

    The nodes stand for a stream's whole life, so only a few of them cover what it is doing now, and
    they reach a new state late. Landmarks fill in that detail at once. An empty slot is `FAR`.

    Attributes
    ----------
    values : (channels, COUNT) standardised readings.
    places : (2, COUNT) before the layout's pose.
    """

    state_format = StateFormat(
        "state map landmarks",
        {
            "values": Field("values", Converter(np.asarray, aligned)),
            "places": "places",
            "counters": Field("_counters", named_entries(np.float64, added=_ADDED, gate=_GATE)),
        },
    )

    def __init__(self, channels: int, gate: float) -> None:
        self.values: Floats32 = aligned(np.full((channels, COUNT), FAR))
        self.places: Floats32 = np.full((2, COUNT), FAR, np.float32)
        self._counters = np.array([0.0, max(gate, _LEAST_GATE)])

    def __len__(self) -> int:
        return min(int(self._counters[_ADDED]), COUNT)

    @property
    def arrays(self) -> LandmarkArrays:
        """What `offer` takes."""
        return self.values, self.places, self._counters

    def rescale(self, scaler: Scaler, old: Scaler) -> None:
        self.values[:, : len(self)] = scaler.carried(self.values[:, : len(self)].T, old).T

    def move_to(self, layout: Layout) -> None:
        """Place them again, oldest first, on a `layout` that has these landmarks and new nodes."""
        order = (int(self._counters[_ADDED]) + np.arange(-len(self), 0)) % COUNT
        rows = np.ascontiguousarray(self.values.T[order])
        self.values[:] = FAR
        self.places[:] = FAR
        self._counters[_ADDED] = 0
        _add_all(rows, np.zeros(len(self.values)), layout, self.arrays)


@inlined
def offer(row: Floats32, x: float, y: float, distance: float, landmarks: LandmarkArrays) -> None:
    """Keep a row just placed at (x, y), if its `distance` to the nearest anchor is a long one."""
    counters = landmarks[2]
    gate = counters[_GATE]
    counters[_GATE] = max(gate * (1.0 + _GATE_RATE * ((distance > gate) - _SHARE)), _LEAST_GATE)
    if distance > gate:
        _add(row, x, y, landmarks)


@inlined
def _add(row: Floats32, x: float, y: float, landmarks: LandmarkArrays) -> None:
    values, places, counters = landmarks
    slot = int(counters[_ADDED]) % COUNT
    counters[_ADDED] += 1.0
    places[0, slot] = x
    places[1, slot] = y
    for c in range(len(row)):
        values[c, slot] = row[c]


@exact_kernel
def _add_all(rows: Floats32, readings: Floats, layout: Layout, landmarks: LandmarkArrays) -> None:
    for row in rows:
        x, y = place(row, readings, layout)[:2]
        _add(row, x, y, landmarks)
