"""Small pieces of linear algebra that several maps use."""

from typing import Any

import numpy as np

from topostream.arrays import Array, Floats, Floats32
from topostream.kernels import simd
from topostream.kernels.jit import exact_kernel, inlined, kernel

_OVERSAMPLING = 6
_POWER_STEPS = 3
# With no more columns to spare than this, the exact answer is the quicker.
_NARROW = 32


def principal_axes(rows: Array, count: int) -> Floats:
    """(columns, count) directions of most variance, at a cost linear in the columns.

    Axes the rows have no room for are zero. Each axis's largest entry is positive.
    """
    centred = rows - rows.mean(axis=0)
    if rows.shape[1] <= count + _NARROW:
        basis = np.eye(rows.shape[1], dtype=rows.dtype)
    else:
        shape = rows.shape[1], count + _OVERSAMPLING
        basis = np.random.default_rng(0).standard_normal(shape).astype(rows.dtype)
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    reduced = (centred @ basis).astype(np.float64)
    found = basis @ np.linalg.eigh(reduced.T @ reduced)[1][:, ::-1][:, :count]
    found *= np.sign(found[np.abs(found).argmax(axis=0), np.arange(found.shape[1])])
    axes = np.zeros((rows.shape[1], count))
    axes[:, : found.shape[1]] = found
    return axes


def double_centred_eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues, rising, and eigenvectors of a symmetric matrix less its row and column means.

    This is the core of kernel PCA, given a Gram matrix, and of classical MDS, given squared
    distances times -1/2.
    """
    centred = matrix - matrix.mean(axis=0)
    values, vectors = np.linalg.eigh(centred - centred.mean(axis=1, keepdims=True))
    return values, vectors


def procrustes(moving: Array, fixed: Array) -> Floats:
    """The (3, 2) pose, a turn or flip and then a shift, that best lays `moving` on `fixed`."""
    start = moving.mean(axis=0, dtype=np.float64)
    end = fixed.mean(axis=0, dtype=np.float64)
    left, _, right = np.linalg.svd((moving - start).T @ (fixed - end))
    turn = left @ right
    return np.vstack([turn, end - start @ turn])


def posed(places: Array, pose: Floats) -> Floats:
    """(n, 2) `places` turned and shifted by a (3, 2) `pose`, such as `procrustes` gives."""
    return np.asarray(places[:, :1] * pose[0] + places[:, 1:] * pose[1] + pose[2])


def squared_distances(rows: Floats32, centres: Floats32) -> Floats32:
    """(n, k) from (n, columns) rows to (columns, k) centres, over the columns a row has.

    Unlike a matrix product, it rounds a row the same way whatever rows come with it.
    """
    squares = np.zeros((len(rows), centres.shape[1]), np.float32)
    _add_squares(rows, centres, squares)
    return squares


def read_out(features: Floats32, readout: Floats32) -> Floats32:
    """`features @ readout.T`, rounded the same way however many rows there are."""
    places = np.empty((len(features), len(readout)), np.float32)
    _multiply(features, readout, places)
    return places


@kernel
def _add_squares(rows: Floats32, centres: Floats32, squares: Floats32) -> None:
    for i in range(len(rows)):
        for c in range(len(centres)):
            value = rows[i, c]
            if value == value:
                for j in range(centres.shape[1]):
                    squares[i, j] += (centres[c, j] - value) * (centres[c, j] - value)


@inlined
def dot(a: Floats32, b: Floats32) -> Any:
    """The dot product of two contiguous vectors, always summed in the same order."""
    total = simd.filled(np.float32(0.0))
    for j in range(0, len(a), simd.WIDTH):
        total = simd.fma(simd.load(a, j, len(a) - j), simd.load(b, j, len(a) - j), total)
    return simd.total(total)


@exact_kernel
def _multiply(features: Floats32, readout: Floats32, places: Floats32) -> None:
    for i in range(len(features)):
        for k in range(len(readout)):
            places[i, k] = dot(readout[k], features[i])
