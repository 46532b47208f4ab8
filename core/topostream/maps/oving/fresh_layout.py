"""Lays all the nodes out anew, and judges a layout.

Nodes stand still meanwhile, so their distances are measured once. `codebook` is
(channels, nodes), `positions` is (2, nodes) and `distances` is (nodes, nodes).
"""

import math

import numpy as np

from topostream.arrays import Floats32, Ints
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.kernels.simd import WIDTH, SimdVector
from topostream.maps.base.training_set import draw
from topostream.maps.oving.nearest_nodes import FAR, measure, measure_drawn, padded, select
from topostream.maps.shared.linalg import principal_axes

# The learning rate falls between these.
_RATES = (0.4, 0.04)
# At first all nodes count nearly alike, which settles the overall shape.
_FIRST_REACH = 1.5
# The sum that a pivot's weights should have is worked out every so many steps.
_REFRESH = 64
# A layout is judged by so many neighbours of each node.
_JUDGED = 4
F = np.float32
U = np.uint32


def node_distances(codebook: Floats32) -> Floats32:
    distances = np.empty((codebook.shape[1], codebook.shape[1]), F)
    _measure_all(codebook, distances)
    return distances


def fresh_layout(
    codebook: Floats32, distances: Floats32, reach: float, steps: int, rng: np.random.Generator
) -> Floats32:
    """Positions after `steps` steps a node from the principal axes.

    The neighbourhood shrinks from all of the nodes to the share `reach`.
    """
    nodes = len(distances)
    vectors = codebook.T - codebook.mean(axis=1)
    positions = np.ascontiguousarray((vectors @ principal_axes(vectors, 2)).T, F)
    # Nodes that coincide would have no direction to part in.
    positions += 1e-4 * rng.standard_normal(positions.shape, F)
    widths = nodes * _FIRST_REACH, nodes * reach
    descend(draw(rng, steps * nodes, nodes), _RATES, widths, distances, positions)
    return positions


@exact_kernel
def _measure_all(codebook: Floats32, distances: Floats32) -> None:
    nodes = len(distances)
    for i in range(nodes):
        row = distances[i]
        measure(codebook, codebook[:, i], None, 0.0, row)
        for j in range(0, nodes, WIDTH):
            simd.store(row, j, nodes - j, simd.sqrt(simd.load(row, j, nodes - j)))


@exact_kernel
def descend(
    pivots: Ints,
    rates: tuple[float, float],
    widths: tuple[float, float],
    distances: Floats32,
    positions: Floats32,
) -> None:
    """As `neural_gas.arrange`, with the rate and the width passing geometrically between two ends.

    Ranking the nodes is most of that step's cost. On a plane a rank grows as the squared distance
    does, so here the weight falls with that instead, over an area that each pivot adjusts until its
    weights add up to what they would by rank.
    """
    nodes = len(distances)
    size = padded(nodes)
    x = scratch(size, F)
    y = scratch(size, F)
    areas = scratch(nodes, F)
    for j in range(size):
        x[j] = positions[0, j] if j < nodes else FAR
        y[j] = positions[1, j] if j < nodes else FAR
    for j in range(nodes):
        areas[j] = 0.0
        for k in range(0, nodes, 1 + nodes // 16):
            areas[j] = max(areas[j], 0.25 * distances[j, k] ** 2 + 1e-6)
    rate = rates[0]
    width = widths[0]
    slowing = (rates[1] / rate) ** (1.0 / len(pivots))
    narrowing = (widths[1] / width) ** (1.0 / len(pivots))
    wanted_sum = 1.0
    for step, pivot in enumerate(pivots):
        if step % _REFRESH == 0:
            wanted_sum = math.expm1(-nodes / width) / math.expm1(-1.0 / width)
        x0 = x[pivot]
        y0 = y[pivot]
        wanted = distances[pivot]
        per_area = F(-0.25) / areas[pivot]
        weights = simd.filled(F(0.0))
        for j in range(0, size, WIDTH):
            east = simd.load(x, j, WIDTH) - x0
            north = simd.load(y, j, WIDTH) - y0
            drawn = simd.fma(east, east, simd.fma(north, north, F(1e-12)))
            weight = _falling(drawn, per_area)
            weights = weights + weight
            push = (simd.load(wanted, j, nodes - j) / simd.sqrt(drawn) - F(1.0)) * weight * F(rate)
            simd.store(x, j, WIDTH, simd.fma(push, east, simd.load(x, j, WIDTH)))
            simd.store(y, j, WIDTH, simd.fma(push, north, simd.load(y, j, WIDTH)))
        change = min(wanted_sum / simd.total(weights), 2.0)
        areas[pivot] = min(max(areas[pivot] * change, 1e-9), 0.1 * FAR**2)
        rate *= slowing
        width *= narrowing
    for j in range(nodes):
        positions[0, j] = x[j]
        positions[1, j] = y[j]


@inlined
def _falling(squares: SimdVector, per_area: float) -> SimdVector:
    """(1 - u / 4) ** 4, which is close to exp(-u), for u = -4 `per_area` `squares`."""
    weight = simd.maximum(simd.fma(squares, per_area, F(1.0)), F(0.0))
    weight = weight * weight
    return weight * weight


@exact_kernel
def layout_error(distances: Floats32, positions: Floats32) -> float:
    """The errors of trustworthiness and continuity among the nodes, summed."""
    nodes = len(distances)
    count = min(_JUDGED + 1, nodes)
    drawn = scratch(nodes, F)
    nearest = scratch(count, U)
    penalty = 0.0
    for pivot in range(nodes):
        measure_drawn(positions, pivot, drawn)
        for on_map in range(2):
            own, other = (drawn, distances[pivot]) if on_map else (distances[pivot], drawn)
            select(own, nearest, count)
            for rank in range(1, count):
                closer = simd.filled(F(0.0))
                for j in range(0, nodes, WIDTH):
                    values = simd.load(other, j, nodes - j)
                    closer = closer + simd.if_below(values, other[nearest[rank]], F(1.0), F(0.0))
                # The lanes past the last node read 0, and so were counted.
                spare = (padded(nodes) - nodes) * (other[nearest[rank]] > 0)
                penalty += max(simd.total(closer) - spare - _JUDGED, 0.0)
    return penalty / (_JUDGED * nodes * nodes)
