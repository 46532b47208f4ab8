"""Finds the nodes nearest to a point. `codebook` is (channels, nodes)."""

import numpy as np

from topostream.arrays import Array, Floats32
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import inlined
from topostream.kernels.simd import WIDTH

# The bits for an index: enough for the most nodes, and the landmarks.
_INDEX = 2**11 - 1
_FARTHEST = 2**31 - 1
# A place or a scaled reading for lanes that stand for nothing: too far to have any weight.
FAR = 1e5
F = np.float32
U = np.uint32


@inlined
def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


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
    """The `count` nearest nodes in order. Distances that agree to three digits count as equal.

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
def measure_drawn(positions: Floats32, node: int, squares: Floats32) -> None:
    """Fill in each node's squared distance on the map from one of them."""
    nodes = len(squares)
    x = positions[0]
    y = positions[1]
    for j in range(0, nodes, WIDTH):
        east = simd.load(x, j, nodes - j) - x[node]
        north = simd.load(y, j, nodes - j) - y[node]
        simd.store(squares, j, nodes - j, simd.fma(east, east, north * north))
