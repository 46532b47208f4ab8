"""Predicts each channel from the few others that move with it."""

import math

import numpy as np

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import Direct, exact_kernel, inlined, summing

PARTNERS = 4
# Rows of movement kept to choose partners from.
ROWS = 512
# A channel tries this many others at a time, so the cost is linear in the number of channels.
CANDIDATES = 128
F = np.float64


@inlined
def predict(values: Floats, partners: Ints, weights: Floats, out: Floats) -> None:
    """Each channel's weighted sum of its partners: NaN if it has none, or one is missing."""
    for j in range(len(values)):
        total = 0.0 if partners[j, 0] >= 0 else np.nan
        for k in range(PARTNERS):
            if partners[j, k] >= 0:
                total += weights[j, k] * values[partners[j, k]]
        out[j] = total


@exact_kernel
def remember(
    values: Floats, healthy: Bools, span: float, trend: Floats, rows: Floats32, at: int, step: int
) -> int:
    """Store every `step`th healthy row in the ring `rows`, from slot `at`. Return the next slot.

    `rows` is (2, channels, ROWS): departures from a running mean, and the values themselves.
    Partners are chosen on the departures, because any two trends would look related. A missing
    value is stored as its running mean.
    """
    for i in range(values.shape[0]):
        sound = True
        for j in range(values.shape[1]):
            sound = sound and (healthy[i, j] or math.isnan(values[i, j]))
        keep = sound and i % step == 0
        for j in range(values.shape[1] if sound else 0):
            move = 0.0 if math.isnan(values[i, j]) else values[i, j] - trend[j]
            if keep:
                rows[0, j, at % ROWS], rows[1, j, at % ROWS] = move, trend[j] + move
            trend[j] += move / span
        at += keep
    return at


@summing
def _dot(moves: Floats32, a: int, b: int) -> float:
    total = 0.0
    for row in range(ROWS):
        total += np.float64(moves[a, row]) * np.float64(moves[b, row])
    return total


@summing
def unexplained(rows: Floats32, count: int, channel: int, partners: Ints, weights: Floats) -> float:
    """The variance that partners leave in the first `count` of (channels, ROWS) `rows`."""
    total = squares = 0.0
    for row in range(count):
        error = np.float64(rows[channel, row])
        for k in range(PARTNERS):
            error -= weights[k] * rows[max(partners[k], 0), row]
        total += error
        squares += error * error
    return squares / count - (total / count) ** 2


@summing
def choose(
    moves: Floats32,
    channel: int,
    candidates: Ints,
    gain: float,
    partners: Ints,
    weights: Floats,
) -> None:
    """Fill in `partners` and `weights` by forward selection among `candidates`.

    Each partner must remove the share `gain` of the variance left.
    A step is one column of a Cholesky factor, so the weights follow by back-substitution.
    """
    count = len(candidates)
    shared, own, floor = scratch(count, F), scratch(count, F), scratch(count, F)
    picked, solved = scratch(PARTNERS, np.int64), scratch(PARTNERS, F)
    factor = scratch(count * PARTNERS, F)
    for c, other in enumerate(candidates):
        shared[c] = own[c] = 0.0
        if other >= 0 and other != channel:
            shared[c], own[c] = _dot(moves, other, channel), _dot(moves, other, other)
        floor[c] = 1e-4 * own[c]
    left = _dot(moves, channel, channel)
    exact, found = 1e-9 * left, 0
    while found < PARTNERS and left > exact:
        best, most = -1, gain * left
        for c in range(len(candidates)):
            if own[c] > floor[c] and shared[c] ** 2 > most * own[c]:
                best, most = c, shared[c] ** 2 / own[c]
        if best < 0:
            break
        norm = math.sqrt(own[best])
        picked[found], solved[found] = best, shared[best] / norm
        for c, other in enumerate(candidates):
            if own[c] > floor[c]:
                along = _dot(moves, other, candidates[best])
                for earlier in range(found):
                    along -= factor[c * PARTNERS + earlier] * factor[best * PARTNERS + earlier]
                factor[c * PARTNERS + found] = along = along / norm
                shared[c] -= along * solved[found]
                own[c] -= along**2
        left, found = left - most, found + 1
    for k in range(PARTNERS - 1, -1, -1):
        partners[k], weights[k] = -1, 0.0
        if k < found:
            for later in range(k + 1, found):
                solved[k] -= factor[picked[later] * PARTNERS + k] * weights[later]
            partners[k] = candidates[picked[k]]
            weights[k] = solved[k] / factor[picked[k] * PARTNERS + k]


@Direct
def better(
    rows: Floats32,
    filled: int,
    channel: int,
    turn: int,
    tuning: Array,
    present: tuple[Ints, Floats],
    new: tuple[Ints, Floats],
) -> float:
    """Look for `new` partners and weights that clearly beat the channel's `present` ones.

    They must, on movements and on values alike. Return the variance they leave, or NaN.
    In a wide stream a channel tries those around it on turn 0, and the next ones on each turn.
    """
    channels, tune = rows.shape[1], tuning[0]
    partners, weights, count = present[0][channel], present[1][channel], min(channels, CANDIDATES)
    first, candidates = channel - count // 2 + turn * count, scratch(PARTNERS + count, np.int64)
    for c in range(len(candidates)):
        candidates[c] = partners[c] if c < PARTNERS else (first + c - PARTNERS) % channels
    # Among few rows, some channel will seem to explain another by chance.
    choose(rows[0], channel, candidates, tune.gain + 20 / max(filled, 1), new[0], new[1])
    after = np.nan
    for table in range(2 if new[0][0] >= 0 else 0):
        after = unexplained(rows[table], filled, channel, new[0], new[1])
        before = unexplained(rows[table], filled, channel, partners, weights)
        if after >= tune.worth * before - 1e-12:
            return np.nan
    return after
