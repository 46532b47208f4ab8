"""Fits the readout: which channels are grouped, and which few inputs predict each of them.

Inputs are added one at a time, each the one that explains most of what is left (orthogonal least
squares), by extending a Cholesky factor of the features' covariance.
"""

import math

import numpy as np
from scipy.cluster import hierarchy

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.readout import FEATURES, INPUTS
from topostream.scoring.records import Record

# Up to this many channels are one group. More are cut into groups of the second size, after
# sorting runs of the third size by likeness, so that the cost is linear in their number.
_ONE_GROUP = 64
_GROUP = 32
_SORTED = 1024
# An input must explain this share of the variance that is left, beyond what chance would.
_GAIN = 0.005
# A relation is used if it leaves no more than this share of the channel's variance.
_WORTH = 0.5
# A square or an average must do this much better than a plain value.
_PLAINNESS = 0.9
_RIDGE = 1e-6
_ROWS_AN_INPUT = 10.0


def groups(values: Floats) -> Ints:
    """(groups, size) positions of channels that move together in `values`, padded with -1."""
    count = values.shape[1]
    if count <= _ONE_GROUP:
        return in_groups(np.arange(count))
    moves = np.nan_to_num(values[-1000:])
    moves = moves - moves.mean(axis=0)
    moves /= np.linalg.norm(moves, axis=0) + 1e-300
    order = np.arange(count)
    for part in np.array_split(np.arange(count), -(-count // _SORTED)):
        apart = 1.0 - np.abs(moves[:, part].T @ moves[:, part]).round(6).clip(max=1.0)
        tree = hierarchy.linkage(apart[np.triu_indices(len(part), 1)], "average")
        order[part] = part[hierarchy.leaves_list(tree)]
    return in_groups(order)


def in_groups(order: Ints) -> Ints:
    """Cut an order of channels into (groups, size), padded with -1."""
    if len(order) <= _ONE_GROUP:
        return order[None]
    return np.pad(order, (0, -len(order) % _GROUP), constant_values=-1).reshape(-1, _GROUP)


@inlined
def _covariance(moments: Floats, a: int, b: int) -> float:
    return float(moments[max(a, b), min(a, b)])


@exact_kernel
def refit(channels: Array, members: Ints, slot: int, group: Record, moments: Floats) -> None:
    """Choose inputs and weights anew for the channel at `slot` of one group's `members`."""
    size = moments.shape[1]
    target = FEATURES * slot
    factor = scratch(INPUTS * size, np.float64)
    unexplained = scratch(size, np.float64)  # of each feature, by the inputs chosen so far
    shared = scratch(size, np.float64)  # its covariance with what is left of the target
    chosen = scratch(INPUTS, np.int64)
    along = scratch(INPUTS, np.float64)
    for f in range(size):
        owner = members[f // FEATURES]
        usable = owner >= 0 and f // FEATURES != slot
        usable = usable and channels[owner].dynamics.absent <= 4.0 + channels[owner].dynamics.pause
        unexplained[f] = moments[f, f] * (1.0 + _RIDGE) if usable else 0.0
        shared[f] = _covariance(moments, target, f)
    left = moments[target, target]
    needed = _GAIN + (2.0 * math.log(size) + 4.0) / group.rows
    count = 0
    while count < min(INPUTS, group.rows / _ROWS_AN_INPUT):
        best = -1
        most = needed * left
        for f in range(size):
            if unexplained[f] > 10.0 * _RIDGE * moments[f, f] + 1e-12:
                gain = shared[f] ** 2 / unexplained[f] * (_PLAINNESS if f % FEATURES else 1.0)
                if gain > most:
                    best = f
                    most = gain
        if best < 0:
            break
        root = math.sqrt(unexplained[best])
        row = factor[count * size : (count + 1) * size]
        for f in range(size):
            row[f] = _covariance(moments, best, f) / root
        for a in range(count):
            earlier = factor[a * size : (a + 1) * size]
            overlap = earlier[best] / root
            for f in range(size):
                row[f] -= overlap * earlier[f]
        row[best] = root
        along[count] = shared[best] / root
        for f in range(size):
            unexplained[f] -= row[f] * row[f]
            shared[f] -= row[f] * along[count]
        left -= along[count] ** 2
        chosen[count] = best
        count += 1
    relation = channels[members[slot]].relation
    variance = moments[target, target]
    relation.count = count if left <= _WORTH * variance else 0
    relation.rows = group.rows
    relation.attenuation = max(left, 0.0) / max(variance - left, 1e-12)
    relation.centre = moments[-1, target]
    inflation = (group.rows + count) / max(group.rows - count, 1.0)
    relation.deviation = math.sqrt(max(left, 1e-4 * variance, 1e-12) * inflation)
    relation.inputs[:] = 0
    relation.weights[:] = 0.0
    relation.whitening[:] = 0.0
    for a in range(relation.count):
        relation.inputs[a] = FEATURES * members[chosen[a] // FEATURES] + chosen[a] % FEATURES
        relation.centres[a] = moments[-1, chosen[a]]
        for b in range(a + 1):
            entry = 1.0 if a == b else 0.0
            for c in range(b, a):
                entry -= factor[c * size + chosen[a]] * relation.whitening[c, b]
            relation.whitening[a, b] = entry / factor[a * size + chosen[a]]
            relation.weights[b] += along[a] * relation.whitening[a, b]
