"""How OVI-NG learns. `codebook` is (channels, nodes) and `positions` is (2, nodes).

Nodes run along the last axis, so that loops over them vectorise. `mobility` scales each node's
learning rate. Equation numbers are Estévez and Figueroa's.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import Direct, exact_kernel, inlined
from topostream.kernels.simd import WIDTH, SimdVector
from topostream.maps.oving.nearest_nodes import measure, select
from topostream.preprocessing.scaling import scale_row

NO_EDGE = 255
# The rows of `usage`. They are saved in this order.
WINS, ERROR, _WORTH = range(3)
# Nodes whose weight exp(-rank / width) is under exp(-_REACH) are left where they are.
_REACH = 5.0
# A node's mobility is 1 when it is seated, halves in `_SETTLE` rounds, and ends at `STILL`.
_SETTLE = 12
STILL = 0.08
# A node's usage covers about this many of its wins.
_USAGE = 16
_IMBALANCE = 5.0
# A node follows its samples at this rate, until it is drawn within this share of their distance.
_FOLLOW = 0.25
_SLACK = 0.5
# A recent row is the newest of so many, and so from about this fraction of the training set.
_CONTENDERS = 16
# Squared distances from 2 ** -18 to 2 ** 14 have buckets of their own.
_BUCKETS = 128
_BUCKET_SHIFT = 21
_LOWEST = 4 * (127 - 18)
F = np.float32
U = np.uint32


@Direct
def learn(
    chances: Floats,
    training_values: Floats,
    training_seq: Ints,
    scales: Floats,
    rate: float,
    width: float,
    layout_rate: float,
    layout_width: float,
    mobility: Floats32,
    codebook: Floats32,
    positions: Floats32,
    ages: Array,
    usage: Floats,
    landmarks: tuple[Floats32, Floats32, int],
    rows: Floats32,
) -> int:
    """One round on a stream. Return how many nodes were reseated.

    The first of the uniform `chances` choose `rows` from `training_values`. Unless `training_seq`
    is empty every other one is among the newest, so that the map is finest where the stream is
    now. The rest choose pivots. Half are nodes, every one alike, where the paper takes winners, as
    a rare state must be laid out too. Half are `landmarks`, given as their readings, their places
    and their number, so that nodes come to lie where their samples have been drawn.
    """
    nodes = len(mobility)
    kept = max(1 - len(rows) / (_USAGE * len(mobility)), 0.9)
    for j in range(nodes):
        mobility[j] += (F(STILL) - mobility[j]) * mobility[j] / F(_SETTLE)
    for k in range(len(usage)):
        for j in range(nodes):
            usage[k, j] *= kept
    for i in range(len(rows)):
        row = int(chances[i] * len(training_values))
        if i % 2 and len(training_seq):
            row = _newest(training_seq, row)
        scale_row(training_values[row], scales, rows[i])
    winners = scratch(len(rows), np.int64)
    pivots = scratch((len(chances) - len(rows)) // 2, np.int64)
    adapt(rows, rate, width, mobility, codebook, ages, usage, winners)
    moved = reseat(rows, winners, _IMBALANCE, mobility, codebook, positions, ages, usage)
    for half in range(2 if landmarks[2] else 1):
        points, places, count = landmarks if half else (codebook, positions, nodes)
        for i in range(len(pivots)):
            pivots[i] = int(chances[len(rows) + 2 * i + half] * count)
        arrange(pivots, points, places, layout_rate, layout_width, mobility, codebook, positions)
    return moved


@inlined
def _newest(seq: Ints, start: int) -> int:
    """The newest of `_CONTENDERS` rows, evenly spaced from `start`."""
    newest = start
    row = start
    for _ in range(_CONTENDERS - 1):
        row += len(seq) // _CONTENDERS
        row -= len(seq) * (row >= len(seq))
        newest = row if seq[row] > seq[newest] else newest
    return newest


@inlined
def follow(
    node: int, x: float, y: float, distance: float, mobility: Floats32, positions: Floats32
) -> None:
    """Pull a node towards the place of a sample that it has won, `distance` away in the data.

    Landmarks lead a drifting stream across the plane. Its nodes would otherwise be left elsewhere.
    """
    east = x - positions[0, node]
    north = y - positions[1, node]
    drawn = math.sqrt(east * east + north * north)
    if drawn > _SLACK * distance:
        share = _FOLLOW * mobility[node] * (1.0 - _SLACK * distance / drawn)
        positions[0, node] += share * east
        positions[1, node] += share * north


def expire(ages: Array, winners: Ints, lifetime: float) -> None:
    """Remove the edges of `winners` that are older than `lifetime` (step 6).

    The paper counts the step that refreshes an edge, and `ages` does not.
    """
    older = ages[winners].astype(np.int16) + ages[:, winners].T + 1 > lifetime
    ages[winners] = np.where(older, NO_EDGE, ages[winners])


@exact_kernel
def adapt(
    rows: Floats32,
    rate: float,
    width: float,
    mobility: Floats32,
    codebook: Floats32,
    ages: Array,
    usage: Floats,
    winners: Ints,
) -> None:
    """One neural gas step for each row (equations 9 to 14), which may have NaN.

    An edge's age is `ages[j, k] + ages[k, j]`: the wins of each end since it was refreshed.
    `usage` is (3, nodes): sums over each node's wins of 1, of the distance to it, and of the
    distance to the runner-up.
    """
    channels, nodes = codebook.shape
    count = min(nodes, max(2, int(_REACH * width) + 1))
    squares = scratch(nodes, F)
    nearest = scratch(count, U)
    decay = math.exp(-1.0 / width)
    steps = scratch(count, F)
    for i in range(len(rows)):
        measure(codebook, rows[i], rows[i], 0.0, squares)
        select(squares, nearest, count)
        share = rate
        for rank in range(count):
            steps[rank] = F(share) * mobility[nearest[rank]]
            share *= decay
        for c in range(channels):
            value = rows[i, c]
            line = codebook[c]
            for rank in range(count if value == value else 0):
                line[nearest[rank]] += steps[rank] * (value - line[nearest[rank]])
        first = nearest[0]
        second = nearest[1]
        for j in range(nodes):
            ages[first, j] += ages[first, j] < NO_EDGE
        ages[first, second] = 0
        ages[second, first] = 0
        winners[i] = first
        usage[WINS, first] += 1.0
        usage[ERROR, first] += math.sqrt(squares[first])
        usage[_WORTH, first] += math.sqrt(squares[second])


@exact_kernel
def reseat(
    rows: Floats32,
    winners: Ints,
    imbalance: float,
    mobility: Floats32,
    codebook: Floats32,
    positions: Floats32,
    ages: Array,
    usage: Floats,
) -> int:
    """Move the least needed node beside each winner whose error is `imbalance` times its worth.

    Without this the nodes stay where the stream began. A rare state far from the others keeps
    its node, because its runner-up is distant. Return how many moved.
    """
    channels, nodes = codebook.shape
    idle = -1
    moved = 0
    for i in range(len(rows)):
        if idle < 0:
            idle = 0
            for j in range(nodes):
                if usage[_WORTH, j] < usage[_WORTH, idle]:
                    idle = j
        busy = winners[i]
        if usage[ERROR, busy] <= imbalance * usage[_WORTH, idle] + 0.01 * usage[WINS, busy]:
            continue
        for c in range(channels):
            step = 0.0 if math.isnan(rows[i, c]) else rows[i, c] - codebook[c, busy]
            codebook[c, idle] = codebook[c, busy] + 0.5 * step
        for k in range(2):
            positions[k, idle] = positions[k, busy] + 0.01 * math.cos(idle + 2 * k)
        mobility[idle] = 1.0
        mobility[busy] = 1.0
        for j in range(nodes):
            ages[idle, j] = NO_EDGE
            ages[j, idle] = NO_EDGE
        ages[idle, busy] = 0
        ages[busy, idle] = 0
        for k in range(len(usage)):
            usage[k, busy] *= 0.5
            usage[k, idle] = usage[k, busy]
        idle = -1
        moved += 1
    return moved


@exact_kernel
def arrange(
    pivots: Ints,
    points: Floats32,
    places: Floats32,
    rate: float,
    width: float,
    mobility: Floats32,
    codebook: Floats32,
    positions: Floats32,
) -> None:
    """Move the positions about each pivot in turn (equation 15).

    `pivots` are columns of `points` and `places`, which in the paper are `codebook` and
    `positions`. Ranks on the map come from a histogram with four buckets to each doubling of
    squared distance, where sorting would cost several times the rest of the step.
    """
    nodes = codebook.shape[1]
    wanted = scratch(nodes, F)
    pulls = scratch(nodes, F)
    buckets = scratch(nodes, U)
    counts = scratch(_BUCKETS, U)
    weights = scratch(_BUCKETS, F)
    by_rank = scratch(nodes + 1, F)
    weight = rate
    decay = math.exp(-1.0 / width)
    for rank in range(nodes + 1):
        by_rank[rank] = weight
        weight = weight * decay if weight > 1e-9 else 0.0
    x = positions[0]
    y = positions[1]
    for i in range(len(pivots)):
        x0 = places[0, pivots[i]]
        y0 = places[1, pivots[i]]
        point = points[:, pivots[i]]
        measure(codebook, point, None, 0.0, wanted)
        for j in range(0, nodes, WIDTH):
            n = nodes - j
            drawn = _drawn(x, y, x0, y0, j) + F(1e-12)
            bucket = simd.maximum(simd.bits(drawn) >> _BUCKET_SHIFT, _LOWEST) - _LOWEST
            simd.store(buckets, j, n, simd.minimum(bucket, _BUCKETS - 1))
            stretch = simd.sqrt(simd.load(wanted, j, n) / drawn) - F(1.0)
            simd.store(wanted, j, n, stretch * simd.load(mobility, j, n))
        for b in range(_BUCKETS):
            counts[b] = 0
        for j in range(nodes):
            counts[buckets[j]] += 1
        closer = U(0)
        at = U(0)
        while closer < nodes:
            weights[at] = by_rank[U(closer + (counts[at] >> 1))]
            closer = U(closer + counts[at])
            at = U(at + 1)
        for j in range(nodes):
            pulls[j] = weights[buckets[j]]
        for j in range(0, nodes, WIDTH):
            n = nodes - j
            push = simd.load(pulls, j, n) * simd.load(wanted, j, n)
            simd.store(x, j, n, simd.fma(push, simd.load(x, j, n) - x0, simd.load(x, j, n)))
            simd.store(y, j, n, simd.fma(push, simd.load(y, j, n) - y0, simd.load(y, j, n)))


@inlined
def _drawn(x: Floats32, y: Floats32, x0: float, y0: float, start: int) -> SimdVector:
    """Squared distances on the map from (x0, y0) to the nodes from `start` on."""
    east = simd.load(x, start, len(x) - start) - x0
    north = simd.load(y, start, len(x) - start) - y0
    return simd.fma(east, east, north * north)
