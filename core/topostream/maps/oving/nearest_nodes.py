"""Finds the nodes nearest to a point, and places a sample among them.

`codebook` is (channels, nodes) and `positions` is (2, nodes).
"""

import math
from typing import TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import inlined
from topostream.kernels.simd import WIDTH

# A missing value was filled by a guess, which counts for this much in a distance.
_GUESS = 0.05
# A sample is placed by this many nodes. Their votes are padded to a whole number of vectors.
_BLEND = 12
_PADDED = 16
_VOTING = 3.0
# Only a node with this share of the nearest one's closeness can win. Otherwise a rare state, which
# has few nodes, could be outvoted by those of a common one.
_ELIGIBLE = 0.25
MOST_NODES = 2**10
_INDEX = MOST_NODES - 1
_FARTHEST = 2**31 - 1
F = np.float32
U = np.uint32

# The codebook, the positions, each node's spacing, and the usual distance to the nearest node.
Layout: TypeAlias = tuple[Floats32, Floats32, Floats32, float]


@inlined
def measure(
    codebook: Floats32, point: Floats32, readings: Array | None, guess: float, squares: Floats32
) -> None:
    """Squared distances to each node. Channels whose reading is NaN have the weight `guess`."""
    channels, nodes = codebook.shape
    for j in range(0, nodes, WIDTH):
        total = simd.filled(F(0.0))
        for c in range(channels):
            if readings is None or readings[c] == readings[c]:
                step = simd.filled(point[c]) - simd.load(codebook[c], j, nodes - j)
                total = simd.fma(step, step, total)
            elif guess:
                step = simd.filled(point[c]) - simd.load(codebook[c], j, nodes - j)
                total = simd.fma(step * guess, step, total)
        simd.store(squares, j, nodes - j, total)


@inlined
def select(squares: Floats32, nearest: Array, count: int) -> None:
    """The `count` nearest nodes in order. Distances that agree to four digits count as equal.

    A positive float sorts as its bits do, so with the node's index in the low bits each rank is
    one vector minimum. Taking away the last key found wraps it and those before it to the top.
    """
    nodes = len(squares)
    keys = scratch(nodes + WIDTH, U)
    floor = U(0)
    for j in range(0, nodes, WIDTH):
        index = simd.counting() + j
        key = (simd.bits(simd.load(squares, j, nodes - j)) & (_FARTHEST - _INDEX)) | index
        simd.store(keys, j, WIDTH, simd.if_below(index, nodes, key, _FARTHEST + 1))
    for rank in range(count):
        least = simd.load(keys, 0, WIDTH) - floor
        for j in range(WIDTH, nodes, WIDTH):
            least = simd.minimum(least, simd.load(keys, j, WIDTH) - floor)
        found = U(simd.least(least) + floor)
        nearest[rank] = found & _INDEX
        floor = U(found + 1)


@inlined
def blend(row: Floats32, readings: Floats, layout: Layout) -> tuple[float, float, float]:
    """Place a row among its nearest nodes. Return x, y and its distance to the nearest.

    They may lie on both sides of a tear, so they first vote for the one with most of the others
    drawn near it, and only that one's neighbours on the map are blended. A row further than
    `usual` from every node then moves outward, and by half as far again it is clear of the map.
    """
    codebook, positions, spacing, usual = layout
    nodes = codebook.shape[1]
    squares = scratch(nodes, F)
    nearest = scratch(_BLEND, U)
    count = min(_BLEND, nodes)
    x = scratch(_PADDED, F)
    y = scratch(_PADDED, F)
    closeness = scratch(_PADDED, F)
    votes = scratch(_PADDED, F)
    measure(codebook, row, readings, _GUESS, squares)
    select(squares, nearest, count)
    least = squares[nearest[0]]
    most = squares[nearest[count - 1]]
    for k in range(_PADDED):
        j = nearest[min(k, count - 1)]
        x[k] = positions[0, j]
        y[k] = positions[1, j]
        closeness[k] = squares[j]
    xs = simd.load(x, 0, _PADDED)
    ys = simd.load(y, 0, _PADDED)
    near = simd.load(closeness, 0, _PADDED)
    near = (simd.filled(most) - near) / (near + (most + F(1e-12)))
    simd.store(closeness, 0, _PADDED, simd.maximum(near, F(1e-6)))
    width = F(_VOTING) * spacing[nearest[0]]
    tally = simd.filled(F(0.0))
    for k in range(count):
        apart = simd.fma(xs - x[k], xs - x[k], simd.fma(ys - y[k], ys - y[k], width))
        tally = tally + simd.filled(closeness[k] * width) / apart
    simd.store(votes, 0, _PADDED, tally)
    chosen = 0
    for k in range(count):
        eligible = closeness[k] >= F(_ELIGIBLE) * closeness[0]
        chosen = k if eligible and votes[k] > votes[chosen] else chosen
    east = 0.0
    north = 0.0
    total = 0.0
    within = 1.0 / spacing[nearest[chosen]]
    for k in range(count):
        dx = x[k] - x[chosen]
        dy = y[k] - y[chosen]
        weight = closeness[k] * closeness[k] * max(1.0 - (dx * dx + dy * dy) * within, 0.0)
        east += weight * x[k]
        north += weight * y[k]
        total += weight
    east = east / total
    north = north / total
    distance = math.sqrt(least)
    if distance > usual:
        east, north = _outward(positions, east, north, distance - usual, usual)
    return east, north, distance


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
