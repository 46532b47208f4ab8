"""The optimisation behind constrained MDS, worked on moments instead of a Gram matrix."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, kernel

_MOMENTUM = 0.9
_TOLERANCE = 1e-5
F = np.float64


@dataclass(frozen=True)
class Solution:
    """A sample with features phi in phase bin p has Z = z[p] and W = phi . weights + offsets[p]."""

    z: Floats
    weights: Floats
    offsets: Floats
    objective: float


def solve(features: Floats, bins: Ints, count: int, steps: int) -> list[Solution]:
    """Minimise |K - Z Z' - W W'|^2 / N^2 (equation 6), for the centred Gram matrix K.

    It depends only on the features' covariance and on their mean and share in each of `count`
    bins. It is not convex, so there is one answer from each of two starts: the paper's, with z
    on the first principal axis and W on the second, and the reverse.
    """
    sizes = np.bincount(bins, minlength=count)
    shares = sizes / len(bins)
    means = bin_means(features, bins, count)
    mean = shares @ means
    means[sizes > 0] -= mean
    centred = features - mean
    covariance = centred.T @ centred / len(centred)
    variances, axes = np.linalg.eigh(covariance)
    if variances[-1] < 1e-12:
        return [Solution(np.zeros(count), np.zeros(len(mean)), np.zeros(count), 0.0)]
    first = axes[:, -1]
    second = axes[:, -2] if len(mean) > 1 else np.zeros(1)
    solutions = []
    for across, up in ((first, second), (second, first)):
        z = means @ across
        weights = up.copy()
        offsets = np.zeros(count)
        gain = _descend(covariance, means, shares, variances[-1], steps, z, weights, offsets)
        objective = float((covariance**2).sum() - gain)
        solutions.append(
            Solution(z, weights, _interpolated(offsets, sizes) - mean @ weights, objective)
        )
    return solutions


def bin_means(rows: Floats, bins: Ints, count: int) -> Floats:
    """(count, columns) means of the values that are there; 0 where none is."""
    means, sizes = np.zeros((2, count, rows.shape[1]))
    _add_up(rows, bins, means, sizes)
    return np.asarray(means / np.maximum(sizes, 1.0))


@exact_kernel
def _add_up(rows: Floats, bins: Ints, sums: Floats, sizes: Floats) -> None:
    for i in range(len(rows)):
        total = sums[bins[i]]
        size = sizes[bins[i]]
        for c in range(rows.shape[1]):
            known = rows[i, c] == rows[i, c]
            total[c] += rows[i, c] if known else 0.0
            size[c] += known


def _interpolated(offsets: Floats, sizes: Ints) -> Floats:
    """Bins that have had no sample take their neighbours' offsets."""
    if sizes.all():
        return offsets
    known = np.flatnonzero(sizes)
    return np.asarray(np.interp(np.arange(len(sizes)), known, offsets[known], period=len(sizes)))


@kernel
def _descend(
    covariance: Floats,
    means: Floats,
    shares: Floats,
    largest: float,
    steps: int,
    z: Floats,
    weights: Floats,
    offsets: Floats,
) -> float:
    """Gradient descent with momentum on Z and W. Return how much of |K|^2 / N^2 they explain."""
    count, size = means.shape
    with_z = scratch(size, F)
    with_w = scratch(size, F)
    w = scratch(count, F)
    z_speed = scratch(count, F)
    weight_speed = scratch(size, F)
    offset_speed = scratch(count, F)
    for p in range(count):
        z_speed[p] = 0.0
        offset_speed[p] = 0.0
    for f in range(size):
        weight_speed[f] = 0.0
    rate = 0.5 / largest
    gain = 0.0
    for step in range(steps + 1):
        # Means over the samples: of phi Z, of phi W, and of Z Z, Z W and W W.
        zz = 0.0
        zw = 0.0
        ww = 0.0
        for f in range(size):
            total = 0.0
            for g in range(size):
                total += covariance[f, g] * weights[g]
            with_z[f] = 0.0
            with_w[f] = total
        for p in range(count):
            total = offsets[p]
            of_z = shares[p] * z[p]
            of_w = shares[p] * offsets[p]
            for f in range(size):
                total += means[p, f] * weights[f]
                with_z[f] += means[p, f] * of_z
                with_w[f] += means[p, f] * of_w
            w[p] = total
            zz += of_z * z[p]
            zw += of_z * total
            ww += of_w * total
        gain = 0.0
        for f in range(size):
            ww += weights[f] * with_w[f]
            gain += 2.0 * (with_z[f] * with_z[f] + with_w[f] * with_w[f])
        gain -= zz * zz + ww * ww + 2.0 * zw * zw
        if step == steps:
            break
        moved = 0.0
        for f in range(size):
            weight_speed[f] = _MOMENTUM * weight_speed[f] + rate * (with_w[f] - ww * weights[f])
            weights[f] += weight_speed[f]
            moved += largest * weight_speed[f] * weight_speed[f]
        for p in range(count):
            pull = -zw * w[p] - zz * z[p]
            for f in range(size):
                pull += means[p, f] * with_z[f]
            offset_speed[p] = _MOMENTUM * offset_speed[p] - rate * (zw * z[p] + ww * offsets[p])
            z_speed[p] = _MOMENTUM * z_speed[p] + rate * pull
            z[p] += z_speed[p]
            offsets[p] += offset_speed[p]
            moved += shares[p] * (z_speed[p] * z_speed[p] + offset_speed[p] * offset_speed[p])
        if moved < _TOLERANCE * _TOLERANCE * largest:
            break
    return gain
