"""Places a sample among the nodes and the landmarks."""

import math
from typing import Any, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import inlined
from topostream.kernels.simd import WIDTH, SimdVector
from topostream.maps.oving.blend import blend
from topostream.maps.oving.nearest_nodes import FAR, measure, padded, select

# A missing value was filled by a guess, which counts for this much in a distance.
_GUESS = 0.05
# Landmarks have a say if one is among so many nearest anchors. The search starts by one of so many.
_DECIDING = 2
_CANDIDATES = 4
_STEPS = 2
# In squared distances, a candidate is at most this many times as far as the nearest anchor.
_ELIGIBLE = 4.0
# This share of the squared distance to the nearest anchor is taken to lie across the plane.
_ACROSS = 0.95
# In units of the squared distance to the second anchor: those at which closeness in the data fades,
# and closeness on the map, at the start and in a step.
_DATA_WIDTH = 1.5
_START_WIDTH = 1.0
_STEP_WIDTH = 3.0
# A candidate that is drawn nearer than this to the nearest anchor is no other choice.
_APART = 0.7
# An anchor that is drawn far too close pushes as if it were this many times too close.
_MOST_PUSH = 5.0
_OVERSHOOT = 1.2
# Keeps products of weights clear of the slow, denormal numbers.
_FAINTEST = 1e-3
F = np.float32
U = np.uint32

# The (channels, nodes) codebook, its (2, nodes) positions and its spacing; the landmarks' readings
# and places; and the usual distance to the nearest node.
Layout: TypeAlias = tuple[Floats32, Floats32, Floats32, Floats32, Floats32, float]
# For each anchor: x, y, its squared distance from the row, and its closeness to it.
_Anchors: TypeAlias = tuple[Floats32, Floats32, Floats32, Floats32]


@inlined
def place(
    row: Floats32, readings: Floats, layout: Layout
) -> tuple[float, float, int, float, float]:
    """Return a row's x and y, its nearest node, and its distances to that and to any anchor.

    Anchors are the nodes and the landmarks. Where the stream has not been lately, the row is drawn
    between nodes. A row further than `usual` from every anchor then moves outward, and by half as
    far again it is clear of the map.
    """
    codebook, positions, spacing, landmarks, landmark_places, usual = layout
    nodes = codebook.shape[1]
    first = padded(nodes)
    squares = scratch(first + landmarks.shape[1], F)
    nearest = scratch(_CANDIDATES, U)
    measure(codebook, row, readings, _GUESS, squares)
    for j in range(nodes, first):
        squares[j] = FAR**2
    measure(landmarks, row, readings, _GUESS, squares[first:])
    select(squares, nearest, _CANDIDATES)
    distance = math.sqrt(squares[nearest[0]])
    by_landmark = False
    for j in nearest[:_DECIDING]:
        by_landmark |= j >= nodes and squares[j] <= _ELIGIBLE * squares[nearest[0]]
    if by_landmark:
        x, y = _among_anchors(squares, nearest, positions, landmark_places, usual)
    else:
        x, y = blend(squares[:nodes], positions, spacing)
    if nearest[0] >= nodes:
        select(squares[:first], nearest, 1)
    node = int(nearest[0])
    if distance > usual:
        x, y = _outward(positions, x, y, distance - usual, usual)
    return x, y, node, math.sqrt(squares[node]), distance


@inlined
def _among_anchors(
    squares: Floats32, nearest: Array, positions: Floats32, landmark_places: Floats32, usual: float
) -> tuple[float, float]:
    """The place of a row with these squared distances to the padded nodes and the landmarks.

    The `nearest` may lie on both sides of a tear, so the row starts by the one whose surroundings
    on the map are most like it. It then descends the stress that lays out the nodes, so unlike a
    blend it can come to lie beyond its anchors.
    """
    nodes = positions.shape[1]
    first = padded(nodes)
    size = len(squares)
    xs = scratch(size, F)
    ys = scratch(size, F)
    closeness = scratch(size, F)
    for j in range(0, nodes, WIDTH):
        simd.store(xs, j, WIDTH, simd.load(positions[0], j, nodes - j))
        simd.store(ys, j, WIDTH, simd.load(positions[1], j, nodes - j))
    for j in range(nodes, first):
        xs[j] = FAR
    for j in range(0, size - first, WIDTH):
        simd.store(xs, first + j, WIDTH, simd.load(landmark_places[0], j, WIDTH))
        simd.store(ys, first + j, WIDTH, simd.load(landmark_places[1], j, WIDTH))
    least = squares[nearest[0]]
    # A rare state's second anchor may belong to a common one, which would draw the row to itself.
    unit = F(min(squares[nearest[1]], max(_ELIGIBLE * least, usual * usual)) + 1e-9)
    for j in range(0, size, WIDTH):
        near = _fading(simd.load(squares, j, WIDTH), F(1.0 / (_DATA_WIDTH * unit)))
        simd.store(closeness, j, WIDTH, near * near * F((1.0 + 1.0 / _DATA_WIDTH) ** 4))
    anchors = xs, ys, squares, closeness
    x, y = _start(anchors, _best(anchors, nearest, unit), unit)
    for _ in range(_STEPS):
        x, y = _step(anchors, x, y, F(_ACROSS * least), unit)
    return float(x), float(y)


@inlined
def _fading(squares: SimdVector, per_area: Any) -> SimdVector:
    """1 / (1 + u) ** 2, for u = `per_area` `squares`."""
    weight = simd.maximum(simd.filled(F(1.0)) / simd.fma(squares, per_area, F(1.0)), F(_FAINTEST))
    return weight * weight


@inlined
def _best(anchors: _Anchors, candidates: Array, unit: Any) -> Any:
    """The one of the `candidates` whose surroundings on the map are closest to the row."""
    xs, ys, squares, _ = anchors
    nearest = candidates[0]
    chosen = nearest
    best = F(-1.0)
    for candidate in candidates[1:]:
        apart = (xs[candidate] - xs[nearest]) ** 2 + (ys[candidate] - ys[nearest]) ** 2
        if squares[candidate] <= _ELIGIBLE * squares[nearest] and apart > _APART * unit:
            best = _likeness(anchors, nearest, unit) if best < 0 else best
            likeness = _likeness(anchors, candidate, unit)
            chosen = candidate if likeness > best else chosen
            best = max(likeness, best)
    return chosen


@inlined
def _likeness(anchors: _Anchors, candidate: Any, unit: Any) -> Any:
    """The mean closeness of the anchors that are drawn near `candidate`."""
    xs, ys, _, closeness = anchors
    per_area = F(1.0 / (_START_WIDTH * unit))
    alike = simd.filled(F(0.0))
    around = simd.filled(F(0.0))
    for j in range(0, len(xs), WIDTH):
        east = simd.load(xs, j, WIDTH) - xs[candidate]
        north = simd.load(ys, j, WIDTH) - ys[candidate]
        weight = _fading(simd.fma(east, east, north * north), per_area)
        alike = simd.fma(weight, simd.load(closeness, j, WIDTH), alike)
        around = around + weight
    return simd.total(alike) / (simd.total(around) + F(1.0))


@inlined
def _start(anchors: _Anchors, chosen: Any, unit: Any) -> tuple[Any, Any]:
    """The mean place of the close anchors that are drawn near the `chosen` one."""
    xs, ys, _, closeness = anchors
    per_area = F(1.0 / (_START_WIDTH * unit))
    easts = simd.filled(F(0.0))
    norths = simd.filled(F(0.0))
    weights = simd.filled(F(0.0))
    for j in range(0, len(xs), WIDTH):
        east = simd.load(xs, j, WIDTH) - xs[chosen]
        north = simd.load(ys, j, WIDTH) - ys[chosen]
        near = simd.load(closeness, j, WIDTH)
        weight = _fading(simd.fma(east, east, north * north), per_area) * near * near
        easts = simd.fma(weight, east, easts)
        norths = simd.fma(weight, north, norths)
        weights = weights + weight
    total = simd.total(weights)
    return xs[chosen] + simd.total(easts) / total, ys[chosen] + simd.total(norths) / total


@inlined
def _step(anchors: _Anchors, x: Any, y: Any, across: Any, unit: Any) -> tuple[Any, Any]:
    """Move to where the anchors that are near on the map would each have the row, on average.

    Those close in the data count more, but one that is not still pushes the row away.
    """
    xs, ys, squares, closeness = anchors
    per_area = F(1.0 / (_STEP_WIDTH * unit))
    easts = simd.filled(F(0.0))
    norths = simd.filled(F(0.0))
    weights = simd.filled(F(0.0))
    for j in range(0, len(xs), WIDTH):
        east = simd.load(xs, j, WIDTH) - x
        north = simd.load(ys, j, WIDTH) - y
        drawn = simd.fma(east, east, simd.fma(north, north, F(1e-12)))
        weight = _fading(drawn, per_area)
        # Less the floor, so that the many far anchors have no say.
        weight = (weight - F(_FAINTEST) * F(_FAINTEST)) * (weight + simd.load(closeness, j, WIDTH))
        wanted = simd.maximum(simd.load(squares, j, WIDTH) - across, F(0.0))
        stretch = simd.sqrt(wanted / drawn) - F(1.0)
        push = weight * simd.minimum(stretch, F(_MOST_PUSH))
        easts = simd.fma(push, east, easts)
        norths = simd.fma(push, north, norths)
        weights = weights + weight
    share = F(_OVERSHOOT) / (simd.total(weights) + F(1e-9))
    return x - share * simd.total(easts), y - share * simd.total(norths)


@inlined
def _outward(
    positions: Floats32, east: float, north: float, excess: float, usual: float
) -> tuple[float, float]:
    nodes = positions.shape[1]
    x_sum = 0.0
    y_sum = 0.0
    for j in range(nodes):
        x_sum += positions[0, j]
        y_sum += positions[1, j]
    angle = math.atan2(north - y_sum / nodes, east - x_sum / nodes)
    cos = math.cos(angle)
    sin = math.sin(angle)
    edge = 0.0
    for j in range(nodes):
        edge = max(edge, (positions[0, j] - east) * cos + (positions[1, j] - north) * sin)
    excess += edge * min(2.0 * excess / usual, 1.0)
    return east + excess * cos, north + excess * sin
