"""Kernels that look for a valley: a stretch of a line with few samples, between two with many.

Values are in the order of time, and NaN is left out. `steps` has each one's difference from the
sample before it in the stream.
"""

import math

import numpy as np

from topostream.arrays import Floats32, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined

_BINS = 128
# How much likelier its sides are than a valley. A sine wave's are 1.8 times.
_NEW_RATIO = 2.0
_OLD_RATIO = 1.5
# A smooth signal lingers by chance, so its valley must be deeper: by this factor, divided by the
# number of independent samples on its thinner side.
_LINGERING = 30.0
# With fewer independent samples than `_SMOOTH`, a new valley must also be this many times as wide
# as the standard deviation of either side.
_SMOOTH_WIDTH = 1.5
_SMOOTH = 12.0
# A valley's least width, in standard deviations of all the values. Narrower ones occur by chance.
_LEAST_WIDTH = 0.3
# The fewest samples in a usual visit. A coarse sensor flickers between its levels faster than this.
_BRIEFEST = 7
F = np.float32
U = np.uint32


@exact_kernel
def valley(
    x: Floats32, steps: Floats32, narrowest: float, fewest: int, strict: bool
) -> tuple[float, float]:
    """The evidence for the best valley in `x`, in standard deviations, and where to cut.

    Three adjoining windows of one width, at least `narrowest`, slide along the line. The evidence
    is that both outer ones are some ratio more likely than the middle one. Each side has at least
    `fewest` values. `strict` is the test for a new valley; an old one needs less.
    """
    below = scratch(_BINS + 1, np.int32)
    low, size = _histogram(x, narrowest, fewest, below)
    if not size:
        return -np.inf, 0.0
    ratio = _NEW_RATIO if strict else _OLD_RATIO
    bins = max(narrowest / size, _LEAST_WIDTH * _deviation(below, 0, _BINS))
    evidence, start, width = _scan(below, bins, fewest, ratio)
    if evidence > 0.0:
        cut = _emptiest(below, start, width)
        independent = _independent(x, low + size * cut, size * width, narrowest)
        lingering = 1.0 + _LINGERING / (independent + 2.0) ** 1.25
        if strict:
            spread = max(_deviation(below, 0, int(cut)), _deviation(below, int(cut), _BINS))
            bins = max(bins, _SMOOTH_WIDTH * spread / (1.0 + (independent / _SMOOTH) ** 2))
        ratio *= lingering if strict else math.sqrt(lingering)
        evidence, start, width = _scan(below, bins, fewest, ratio)
    cut = low + size * _emptiest(below, start, width)
    return -np.inf if evidence > 0.0 and _flickers(x, steps, cut) else evidence, cut


@inlined
def _histogram(x: Floats32, narrowest: float, fewest: int, below: Ints) -> tuple[float, float]:
    """Fill `below` as `_count` does. Return the first bin's start, and the bins' size or 0."""
    least = F(np.inf)
    most = F(-np.inf)
    for value in x:
        least = value if value < least else least
        most = value if value > most else most
    low = np.float64(least)
    high = np.float64(most)
    size = 0.0
    for zoom in range(3):
        if not high - low > narrowest:
            return 0.0, 0.0
        size = (high - low) / (_BINS - 1)
        _count(x, low, size, below)
        # A few far values would crowd the rest into a few bins.
        first = 0
        last = _BINS
        while first < _BINS - 1 and 2 * below[first + 1] < fewest:
            first += 1
        while last > first + 1 and 2 * (below[_BINS] - below[last - 1]) < fewest:
            last -= 1
        if 3 * (last - first) > _BINS or zoom == 2:
            break
        high = low + last * size
        low += first * size
    return low, size


@inlined
def _deviation(below: Ints, first: int, last: int) -> float:
    """The standard deviation, in bins, of the values in these bins."""
    count = max(below[last] - below[first], 1)
    total = 0
    squares = 0
    for b in range(first, last):
        total += b * (below[U(b + 1)] - below[U(b)])
        squares += b * b * (below[U(b + 1)] - below[U(b)])
    return math.sqrt(max(squares / count - (total / count) ** 2, 0.0))


@inlined
def _count(x: Floats32, low: float, size: float, below: Ints) -> None:
    """`below[b]` becomes the number of values in the bins before `b`."""
    for b in range(_BINS + 1):
        below[b] = 0
    per_unit = 1.0 / size
    for value in x:
        at = (value - low) * per_unit
        if 0.0 <= at < _BINS:
            below[U(U(at) + 1)] += 1
    for b in range(_BINS):
        below[b + 1] += below[b]


@inlined
def _scan(below: Ints, bins: float, fewest: int, ratio: float) -> tuple[float, int, int]:
    """The best evidence, and its middle window's first bin and width."""
    best = -np.inf
    best_start = 0
    best_width = 1
    width = max(int(bins) + 1, 3)
    while width < _BINS:
        for start in range(1, _BINS - width, width // 4 + 1):
            end = start + width
            before = below[U(start)]
            through = below[U(end)]
            middle = through - before
            left = before - below[U(max(start - width, 0))]
            sides = min(left, below[U(min(end + width, _BINS))] - through)
            if sides > ratio * middle + 1.0 and min(before, below[_BINS] - through) >= fewest:
                # The square root of a count has a standard deviation of a half.
                evidence = math.sqrt(sides) - math.sqrt(ratio * middle + 1.0)
                if evidence > best:
                    best = evidence
                    best_start = start
                    best_width = width
        width += width // 3 + 1
    return 2.0 * best / math.sqrt(1.0 + ratio), best_start, best_width


@inlined
def _independent(x: Floats32, cut: float, width: float, narrowest: float) -> float:
    """About how many independent values the windows beside a cut hold, on the poorer side.

    Each visit counts as one, and more as far as its values differ from one to the next.
    """
    fewest = np.inf
    for side in (-1.0, 1.0):
        count = 0
        visits = 0
        total = 0.0
        squares = 0.0
        moves = 0.0
        last = np.nan
        for value in x:
            depth = side * (value - cut)
            if depth < -0.5 * width:
                last = np.nan
            elif 0.25 * width <= depth < 2.0 * width:
                count += 1
                total += depth
                squares += depth * depth
                visits += math.isnan(last)
                moves += 0.0 if math.isnan(last) else (depth - last) ** 2
                last = depth
        floor = count * narrowest**2 / 12.0 + 1e-12
        roughness = (0.5 * moves + floor) / (squares - total**2 / max(count, 1) + floor)
        fewest = min(fewest, visits + count * min(roughness, 1.0))
    return fewest


@inlined
def _flickers(x: Floats32, steps: Floats32, cut: float) -> bool:
    """Whether visits to either side of a cut are too brief for it to be a mode."""
    above = 0
    count = 0
    crossings = 0
    for i in range(len(steps)):
        if x[i] == x[i]:
            count += 1
            above += x[i] > cut
            crossings += (x[i] > cut) != (x[i] - steps[i] > cut)
    # By chance a few more are seen than there are.
    return _BRIEFEST * (crossings - math.sqrt(crossings)) > 2 * min(above, count - above)


@inlined
def _emptiest(below: Ints, start: int, width: int) -> float:
    """The middle of the emptiest third of a window, nearest its centre among equals."""
    third = width // 3 + 1
    best = np.inf
    cut = 0.0
    for first in range(start, start + width - third + 1):
        middle = first + 0.5 * third
        count = below[first + third] - below[first] + abs(middle - start - 0.5 * width) / _BINS
        if count < best:
            best = count
            cut = middle
    return cut


@exact_kernel
def channel_valley(
    columns: Floats32, steps: Floats32, narrowest: Floats32, fewest: int
) -> tuple[float, int, float]:
    """The best new valley on any one channel: its evidence, the channel and the cut."""
    best = -np.inf
    channel = 0
    best_cut = 0.0
    for c in range(len(columns)):
        evidence, cut = valley(columns[c], steps[c], float(narrowest[c]), fewest, True)
        if evidence > best:
            best = evidence
            channel = c
            best_cut = cut
    return best, channel, best_cut
