"""Places a sample between its nearest nodes."""

import numpy as np

from topostream.arrays import Floats32
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.maps.oving.nearest_nodes import measure_drawn, select

# A sample is placed by this many nodes. Their votes are padded to a whole number of vectors.
_BLEND = 12
_PADDED = 16
_VOTING = 3.0
# Only a node with this share of the nearest one's closeness can win. Otherwise a rare state, which
# has few nodes, could be outvoted by those of a common one.
_ELIGIBLE = 0.25
# A node's spacing is its distance on the map to the last of so many neighbours.
_NEIGHBOURS = 16
F = np.float32
U = np.uint32


@inlined
def blend(squares: Floats32, positions: Floats32, spacing: Floats32) -> tuple[float, float]:
    """The place of a row with these squared distances to the nodes.

    The nearest may lie on both sides of a tear, so they first vote for the one with most of the
    others drawn near it, and only that one's neighbours on the map are blended.
    """
    nearest = scratch(_BLEND, U)
    count = min(_BLEND, len(squares))
    x = scratch(_PADDED, F)
    y = scratch(_PADDED, F)
    closeness = scratch(_PADDED, F)
    votes = scratch(_PADDED, F)
    select(squares, nearest, count)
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
    return east / total, north / total


@exact_kernel
def measure_spacing(positions: Floats32, spacing: Floats32) -> None:
    """Each node's squared distance on the map to the last of its neighbours."""
    nodes = len(spacing)
    count = min(_NEIGHBOURS + 1, nodes)
    drawn = scratch(nodes, F)
    nearest = scratch(count, U)
    for node in range(nodes):
        measure_drawn(positions, node, drawn)
        select(drawn, nearest, count)
        spacing[node] = drawn[nearest[count - 1]] + 1e-12
