"""How wrong a distance L on the map is, when it should be D (Wang, Wu and Fyfe).

| name        | stress                          | from the convex function |
|-------------|---------------------------------|--------------------------|
| `euclidean` | (L - D)^2                       | x^2                      |
| `sammon`    | (L - D)^2 / D                   |                          |
| `is_left`   | L/D - log(L/D) - 1              | -log x                   |
| `is_right`  | D/L - log(D/L) - 1              | -log x, sides swapped    |
| `gi`        | L log(L/D) - L + D              | x log x                  |
| `t3`        | 1/L - 1/D + (L - D) / D^2       | 1/x                      |

The paper does not say which side L takes in `t3`; it is on the left here, as in `gi`.
"""

import math
from typing import get_args

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined, kernel
from topostream.kernels.simd import WIDTH
from topostream.schema.maps import Stress

KINDS: tuple[str, ...] = get_args(Stress)
_EUCLIDEAN, _SAMMON, _IS_LEFT, _IS_RIGHT, _GI, _T3 = range(6)
# Added to both distances, in units of the typical one: most stresses are infinite at zero.
SOFTENING = 0.05
F = np.float32


def stress(name: str, drawn: Array, wanted: Array) -> Floats:
    """Each pair's stress, for positive distances."""
    ratio = drawn / wanted
    match name:
        case "euclidean":
            values = (drawn - wanted) ** 2
        case "sammon":
            values = (drawn - wanted) ** 2 / wanted
        case "is_left":
            values = ratio - np.log(ratio) - 1
        case "is_right":
            values = 1 / ratio + np.log(ratio) - 1
        case "gi":
            values = drawn * np.log(ratio) - drawn + wanted
        case "t3":
            values = 1 / drawn - 1 / wanted + (drawn - wanted) / wanted**2
        case _:
            raise ValueError(f"expected one of {', '.join(KINDS)}, got {name!r}")
    return np.asarray(values)


def pair_distances(rows: Floats32, pairs: Ints) -> Floats:
    """For (2, n) pairs of rows: over the columns that both have, scaled up to all of them."""
    distances = np.empty(pairs.shape[1])
    _pair_distances(rows, pairs, distances)
    return distances


@inlined
def stiffness(kind: int, drawn: float, wanted: float) -> float:
    """The stress's slope in L, divided by L - D. It is positive: each pair is a spring."""
    if kind == _EUCLIDEAN:
        return 2.0
    if kind == _SAMMON:
        return 2.0 / wanted
    if kind == _IS_LEFT:
        return 1.0 / (drawn * wanted)
    if kind == _IS_RIGHT:
        return 1.0 / (drawn * drawn)
    if kind == _GI:
        close = abs(drawn - wanted) < 1e-6 * wanted
        return 1.0 / wanted if close else math.log(drawn / wanted) / (drawn - wanted)
    return (drawn + wanted) / (drawn * wanted) ** 2


@kernel
def descend(
    kind: int, states: Floats32, pairs: Ints, wanted: Floats, rate: float, readout: Floats32
) -> None:
    """One gradient step on the (2, units) `readout` for each pair of rows of `states`.

    A step is cut short where it would carry the pair past its wanted distance.
    """
    units = states.shape[1]
    step = scratch(units, F)
    east = readout[0]
    north = readout[1]
    for p in range(len(wanted)):
        one = states[pairs[0, p]]
        other = states[pairs[1, p]]
        length = F(0.0)
        y = F(0.0)
        x = F(0.0)
        for j in range(units):
            step[j] = one[j] - other[j]
            x += east[j] * step[j]
            y += north[j] * step[j]
            length += step[j] * step[j]
        drawn = math.sqrt(x * x + y * y)
        if drawn < 1e-6:
            continue
        gain = rate * stiffness(kind, drawn + SOFTENING, wanted[p] + SOFTENING)
        pull = min(gain, 0.5 / length) * (wanted[p] - drawn) / drawn
        x = F(pull * x)
        y = F(pull * y)
        for j in range(units):
            east[j] += x * step[j]
            north[j] += y * step[j]


@exact_kernel
def _pair_distances(rows: Floats32, pairs: Ints, distances: Floats) -> None:
    width = rows.shape[1]
    for p in range(len(distances)):
        one = rows[pairs[0, p]]
        other = rows[pairs[1, p]]
        sums = simd.filled(F(0.0))
        for j in range(0, width, WIDTH):
            steps = simd.load(one, j, width - j) - simd.load(other, j, width - j)
            sums = simd.fma(steps, steps, sums)
        squares = np.float64(simd.total(sums))
        distances[p] = math.sqrt(squares if squares == squares else _with_gaps(one, other))


@inlined
def _with_gaps(one: Floats32, other: Floats32) -> float:
    squares = 0.0
    count = 0
    for j in range(len(one)):
        step = one[j] - other[j]
        if step == step:
            squares += step * step
            count += 1
    return squares * len(one) / count if count else 0.0


@kernel
def gradient(kind: int, places: Floats, wanted: Floats, slopes: Floats) -> None:
    """Add to `slopes` the gradient of all pairs' stress. `wanted` is in the order of `pdist`."""
    pair = 0
    for i in range(len(places)):
        for j in range(i + 1, len(places)):
            x = places[i, 0] - places[j, 0]
            y = places[i, 1] - places[j, 1]
            drawn = math.sqrt(x * x + y * y) + 1e-12
            spring = stiffness(kind, drawn + SOFTENING, wanted[pair] + SOFTENING)
            pull = spring * (drawn - wanted[pair]) / drawn
            slopes[i, 0] += pull * x
            slopes[i, 1] += pull * y
            slopes[j, 0] -= pull * x
            slopes[j, 1] -= pull * y
            pair += 1
