"""Kernels for valleys that no one channel shows.

`columns` is (channels, n) scaled readings in the order of time, with no NaN. `steps` has each one's
difference from the sample before it, and `cells` says which part of a group each sample is in.
"""

import math

import numpy as np

from topostream.arrays import Floats32, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import inlined, kernel, summing
from topostream.modes.valleys import valley

CELLS = 8
_ROUNDS = 3
# A channel counts towards a direction by how far its means differ beyond so many standard errors.
_ERRORS = 2.5
# So few samples are enough for a cell to stand apart, though not to be a mode.
_FEWEST_IN_CELL = 4
# A valley is at least this share of the way between two cells. Narrower ones occur by chance.
_NARROWEST = 0.2
# With this share of the way between two cells, one channel parts them alone.
_ALONE = 0.9
F = np.float32


@kernel
def border(
    columns: Floats32,
    steps: Floats32,
    narrowest: Floats32,
    cells: Ints,
    a: int,
    b: int,
    strict: bool,
    plane: Floats32,
) -> float:
    """The evidence for a valley between two cells, by the test that `valley` calls `strict` or not.

    They are projected on Fisher's discriminant for independent channels, which is shrunk so that
    channels that differ by chance, or by a slow drift, drop out. `plane` is (2, channels), and
    gets that direction, on which `b` is 1 beyond `a`, and a point in the valley.
    """
    count = len(cells)
    first = scratch(count, F)
    second = scratch(count, F)
    line = scratch(count, F)
    moves = scratch(count, F)
    gaps = scratch(len(columns), F)
    for i in range(count):
        first[i] = cells[i] == a
        second[i] = cells[i] == b
        line[i] = 0.0 if first[i] + second[i] else np.nan
        moves[i] = 0.0
    floor = 0.0
    distance = 0.0
    largest = 0.0
    for c in range(len(columns)):
        start, first_variance, first_error = _moments(columns[c], first, narrowest[c])
        end, second_variance, second_error = _moments(columns[c], second, narrowest[c])
        excess = abs(float(end - start)) - _ERRORS * math.sqrt(first_error + second_error)
        excess = max(excess, 0.0)
        weight = F(math.copysign(excess, end - start) / (first_variance + second_variance))
        plane[0, c] = weight
        plane[1, c] = start
        gaps[c] = end - start
        floor += (weight * narrowest[c]) ** 2
        distance += weight * gaps[c]
        largest = max(largest, weight * gaps[c])
        for i in range(count if weight else 0):
            line[i] += weight * (columns[c, i] - start)
            moves[i] += weight * steps[c, i]
    if not distance:
        return -np.inf
    fewest = max(int(min(_dot(first, None), _dot(second, None))) // 2, _FEWEST_IN_CELL)
    width = max(math.sqrt(floor), _NARROWEST * distance)
    # One coarse sensor may flicker. If several channels jump together, the machine does.
    steps_known = count if largest > _ALONE * distance else 0
    evidence, cut = valley(line, moves[:steps_known], width, fewest, strict)
    for c in range(len(columns)):
        plane[0, c] /= distance
        plane[1, c] += gaps[c] * (cut / distance if evidence > 0.0 else 0.5)
    return evidence


@summing
def _moments(x: Floats32, inside: Floats32, narrowest: float) -> tuple[np.float32, float, float]:
    """The mean and variance of the values `inside`, and the square of that mean's error."""
    size = _dot(inside, None)
    mean = _dot(inside, x) / size
    squares = F(0.0)
    moves = F(0.0)
    pairs = F(0.0)
    for i in range(len(x)):
        squares += inside[i] * (x[i] - mean) ** 2
    for i in range(len(x) - 1):
        pairs += inside[i] * inside[i + 1]
        moves += inside[i] * inside[i + 1] * (x[i + 1] - x[i]) ** 2
    floor = 0.25 * narrowest**2
    variance = squares / size + floor
    roughness = (0.5 * moves / pairs + floor) / variance if pairs > _FEWEST_IN_CELL else 1.0
    return mean, float(variance), float(variance / (1.0 + size * min(roughness, 1.0)))


@inlined
def _recut(columns: Floats32, plane: Floats32, cells: Ints, a: int, b: int) -> None:
    """Put each sample of the two cells on its side of `plane`."""
    for i in range(len(cells)):
        if cells[i] == a or cells[i] == b:
            height = 0.0
            for c in range(len(columns)):
                height += plane[0, c] * (columns[c, i] - plane[1, c])
            cells[i] = b if height > 0.0 else a


@kernel
def split(
    columns: Floats32,
    steps: Floats32,
    narrowest: Floats32,
    fewest: int,
    enough: float,
    centres: Floats32,
    plane: Floats32,
    cells: Ints,
) -> float:
    """Cut a group into cells, and join the closest two until a valley lies between any two.

    Return the least evidence among those valleys. Cells of under `fewest` join the nearest.
    `centres` is (`CELLS`, channels) and `plane` (2, channels), to work in.

    This follows ISO-SPLIT, by Magland and Barnett, with another test for a valley.
    """
    scales = scratch(len(columns), F)
    sizes = scratch(CELLS, np.int64)
    parted = scratch(CELLS * CELLS, np.float64)
    _k_means(columns, narrowest, scales, centres, sizes, cells)
    for pair in range(len(parted)):
        parted[pair] = -np.inf
    for tidying in range(2):
        while True:
            a = 0
            b = 0
            least = np.inf
            for k in range(CELLS):
                for other in range(k if sizes[k] else 0):
                    small = min(sizes[k], sizes[other]) < fewest
                    if sizes[other] and (small if tidying else parted[k * CELLS + other] < enough):
                        distance = float(_distance(centres[k], centres[other], scales))
                        if distance < least:
                            least = distance
                            a = k if sizes[k] > sizes[other] else other
                            b = k + other - a
            if a == b:
                break
            evidence = -np.inf
            if not tidying:
                evidence = border(columns, steps, narrowest, cells, a, b, True, plane)
            if evidence >= enough:
                _recut(columns, plane, cells, a, b)
            parted[a * CELLS + b] = evidence
            parted[b * CELLS + a] = evidence
            for k in range(CELLS if evidence < enough and not tidying else 0):
                parted[a * CELLS + k] = -np.inf
                parted[k * CELLS + a] = -np.inf
            for i in range(len(cells) if evidence < enough else 0):
                cells[i] = a if cells[i] == b else cells[i]
            sizes[a] = _centre(columns, cells, a, centres[a])
            sizes[b] = _centre(columns, cells, b, centres[b])
    weakest = np.inf
    for k in range(CELLS):
        for other in range(k if sizes[k] else 0):
            weakest = min(weakest, parted[k * CELLS + other]) if sizes[other] else weakest
    return weakest if weakest < np.inf else -np.inf


@inlined
def _k_means(
    columns: Floats32,
    narrowest: Floats32,
    scales: Floats32,
    centres: Floats32,
    sizes: Ints,
    cells: Ints,
) -> None:
    """Every other cell starts at the sample furthest from those before, where a small group is."""
    channels, count = columns.shape
    least = scratch(count, F)
    squares = scratch(count, F)
    for c in range(channels):
        mean = _dot(columns[c], None) / count
        variance = _dot(columns[c], columns[c]) / count - mean * mean
        scales[c] = 1.0 / max(variance, narrowest[c] ** 2)
    for round_ in range(_ROUNDS):
        for k in range(CELLS):
            if not round_:
                seed = k * count // CELLS
                for i in range(count if k % 2 else 0):
                    seed = i if least[i] > least[seed] else seed
                for c in range(channels):
                    centres[k, c] = columns[c, seed]
            for i in range(count):
                squares[i] = 0.0
            for c in range(channels):
                centre = centres[k, c]
                scale = scales[c]
                for i in range(count):
                    squares[i] += scale * (columns[c, i] - centre) ** 2
            for i in range(count):
                if k == 0 or squares[i] < least[i]:
                    least[i] = squares[i]
                    cells[i] = k
        for k in range(CELLS):
            sizes[k] = _centre(columns, cells, k, centres[k])


@kernel
def _centre(columns: Floats32, cells: Ints, k: int, centre: Floats32) -> int:
    """Move `centre` to the mean of cell `k`, and return its size."""
    inside = scratch(len(cells), F)
    for i in range(len(cells)):
        inside[i] = cells[i] == k
    size = _dot(inside, inside)
    for c in range(len(columns) if size else 0):
        centre[c] = _dot(inside, columns[c]) / size
    return int(size)


@summing
def _dot(a: Floats32, b: Floats32 | None) -> np.float32:
    total = F(0.0)
    for i in range(len(a)):
        total += a[i] if b is None else a[i] * b[i]
    return total


@summing
def _distance(a: Floats32, b: Floats32, scales: Floats32) -> np.float32:
    total = F(0.0)
    for c in range(len(a)):
        total += scales[c] * (a[c] - b[c]) ** 2
    return total
