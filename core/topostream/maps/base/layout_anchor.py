"""Where a map lies on the plane, and whether it has moved."""

import math
from typing import Any

import numpy as np

from topostream.arrays import Floats, Floats32
from topostream.kernels.jit import exact_kernel, inlined
from topostream.maps.shared.linalg import posed
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.preprocessing.scaling import HIGH, LOW, Scaler

# Places are comparable until the probes have moved this share of the map's width, on average.
_DRIFT = 0.1
# A sample this many standard deviations outside its channels' usual range is wholly off the map.
_CLEAR = 3.0
UPRIGHT = np.eye(3, 2)


class LayoutAnchor(Saved):
    """Keeps a layout steady, by a few samples (probes) and the places they had when it began.

    They show when the map has drifted too far to keep its layout number, and give the `pose`
    that lays a new layout over the old. They also give the map's outline, and the side of it
    that goes with each channel, so that a reading never seen before can be drawn beyond it.

    Parameters
    ----------
    probes : (n, channels) readings.
    scaled : (n, channels) the same, standardised.
    places : (n, 2) their places before the pose is applied.
    pose : (3, 2) rotation or reflection, and then shift, applied to every place of this layout.
    """

    state_format = StateFormat(
        "layout anchor",
        {
            "probes": "probes",
            "pose": "pose",
            "_anchors": "_anchors",
            "_outline": "_outline",
            "_bearings": "_directions",
        },
    )

    probes: Floats
    pose: Floats
    _anchors: Floats
    _outline: Floats
    _directions: Floats

    def __init__(self, probes: Floats, scaled: Floats32, places: Floats32, pose: Floats) -> None:
        self.probes = probes
        self.pose = pose
        self._anchors = posed(places, pose)
        centre = self._anchors.mean(axis=0)
        offsets = self._anchors - centre
        self._outline = np.array([*centre, np.hypot(*offsets.T).max() or 1.0])
        x, y = (np.where(scaled == scaled, scaled, 0).T @ offsets).T
        angles = np.arctan2(y, x)
        self._directions = np.column_stack([np.cos(angles), np.sin(angles)])

    def has_drifted(self, places: Floats32) -> bool:
        """Whether the probes, now at `places` before posing, are far from where they began."""
        return _has_drifted(places, self.pose, self._anchors)

    @property
    def arrays(self) -> tuple[Floats, ...]:
        """What `anchored` takes."""
        return self.pose, self._outline, self._directions

    def finish(self, places: Floats32, scaled: Floats32, scaler: Scaler) -> None:
        """Pose `places`, and move off the map those whose readings are unusual."""
        _finish(places, scaled, scaler.table, self.arrays)


@inlined
def _posed(x: float, y: float, pose: Floats) -> tuple[float, float]:
    posed_x = x * pose[0, 0] + y * pose[1, 0] + pose[2, 0]
    posed_y = x * pose[0, 1] + y * pose[1, 1] + pose[2, 1]
    return posed_x, posed_y


@exact_kernel
def _has_drifted(places: Floats32, pose: Floats, anchors: Floats) -> bool:
    moved = 0.0
    width = 0.0
    for i in range(len(places)):
        x, y = _posed(places[i, 0], places[i, 1], pose)
        moved += math.hypot(x - anchors[i, 0], y - anchors[i, 1]) / len(places)
        for k in range(len(places)):
            width = max(width, anchors[i, 0] - anchors[k, 0], anchors[i, 1] - anchors[k, 1])
    return moved > _DRIFT * width + 1e-6


@inlined
def anchored(
    x: Any, y: Any, scaled: Floats32, scales: Floats, anchor: tuple[Floats, ...]
) -> tuple[float, float]:
    """Pose one place, and move it off the map as far as its `scaled` readings are unusual."""
    pose, outline, directions = anchor
    centre_x = outline[0]
    centre_y = outline[1]
    radius = outline[2]
    x, y = _posed(x, y, pose)
    squares = 0.0
    east = 0.0
    north = 0.0
    for c in range(len(scaled)):
        beyond = scaled[c] - min(max(scaled[c], scales[LOW, c]), scales[HIGH, c])
        if beyond != 0.0:
            squares += beyond * beyond
            east += beyond * directions[c, 0]
            north += beyond * directions[c, 1]
    if squares > 0.0:
        excess = math.sqrt(squares)
        angle = math.atan2(north, east)
        reach = radius * (1.0 + 0.5 * math.log1p(excess))
        pull = min(excess / _CLEAR, 1.0)
        x += pull * (centre_x + reach * math.cos(angle) - x)
        y += pull * (centre_y + reach * math.sin(angle) - y)
    return x, y


@exact_kernel
def _finish(places: Floats32, scaled: Floats32, scales: Floats, anchor: tuple[Floats, ...]) -> None:
    for i in range(len(places)):
        places[i, 0], places[i, 1] = anchored(places[i, 0], places[i, 1], scaled[i], scales, anchor)
