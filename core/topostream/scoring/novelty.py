"""How far the machine's state is from every state it has been in.

    novelty = distance to the nearest learned state / the second largest such distance so far

A state is each channel's mean over 1, 4, 16 and 64 samples and its roughness over 2 and 16, in
standard deviations. As on the state map, a fixed number of nodes stand for all states seen. A new
state takes the place of the node that is nearest to another, so a rare one is kept however old.

Alarms raise that limit a little, so that a new load stops being news. The onset of another signal's
alarm is weighed by the novelty too, but against peaks from which every alarm is left out.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.kernels.simd import WIDTH
from topostream.scoring import peaks
from topostream.scoring.pace import DAY
from topostream.scoring.records import Record, record
from topostream.scoring.rungs import BLOCK

NODES = 256
# Each feature's span, and whether it is a roughness. Distances along the slow ones, which come
# last, are worked out only now and then.
SPANS = np.array([1.0, 4.0, 2.0, 16.0, 64.0, 16.0])
ROUGH = np.array([False, False, True, False, False, True])
FEATURES = len(SPANS)
_FAST = 3
_SLOW_EVERY = 4
# A wild value counts as this many standard deviations, so that the means soon forget it.
_WILDEST = 12.0
# A new node is not known until it is this old, or this share of the stream's age, up to a day.
_RIPE = 64.0
# The record of distances fades over this time, or this many samples if that is longer.
_MEMORY = 20 * DAY
_LEAST_MEMORY = 30_000.0
# A distance beyond the limit raises the limit by no more than this factor.
_RISE = 1.2
# An alarm needs this multiple of the eighth peak, and a margin that grows with the channels.
_CLOSE = 1.2
_WIDE = 0.2
# It must also pass the largest recent ratio, which fades over this many samples.
_RECENT = 200.0
# A rise is judged against that ratio as it was this many samples ago, or twice as many.
_ONSET = 6
# Up to this factor it may be chance, and counts for nothing.
_CHANCE = 1.25
# That ratio is set to this when a channel comes back or starts afresh.
HUSH = 3.0
# Short of an alarm, the usual distance is this evidence. Larger ones level off below 1.
_USUAL = 0.4
_NEARLY = 0.7
_CEILING = 0.9
# Rows of `nodes`: when each was made, its squared distance to the nearest other, and the slow
# features' part of its squared distance to the present state.
MADE, SPACING, _SLOW_PART = range(3)
NODE_ROWS = 3
UNUSED = 1e30
_INDEX = NODES - 1
F = np.float32

STATE = record(
    "share",  # of the distance to the nearest node
    features=("<f8", FEATURES),
    means=("<f8", FEATURES),
    variances=("<f8", FEATURES),
    weights=("<f4", FEATURES),
)
NOVELTY_STATE = record(
    "ratio",
    "recent",  # the largest recent ratio
    "lately",  # that, as it was one and two intervals of `_ONSET` ago
    "earlier",
    "limit",  # 0 until there is one
    "count",  # looks in the means and variances
    "peak",  # of the distances in this block, and in the one that waits to be learned
    "waiting",
    "usual",  # the mean distance
    "margin",  # on the limit, for an alarm
    "inflation",  # how many times higher the limit is than it would be by `healthy` alone
    "least",  # no spacing is smaller
    peaks=("<f4", peaks.PEAKS),
    healthy=("<f4", peaks.PEAKS),  # those of blocks that were not near an alarm
    alarmed="<i8",  # the count of samples at the last alarm
)


@inlined
def _follow(channel: Record, stream: Record) -> None:
    own = channel.state
    value = channel.dynamics.last
    if stream.judging:
        reach = _WILDEST * math.sqrt(channel.dynamics.variance + 1e-4)
        value = min(max(value, channel.dynamics.mean - reach), channel.dynamics.mean + reach)
    value += channel.condition.offset
    starting = channel.dynamics.count <= 1.0 or math.isnan(stream.pace.elapsed)
    step = abs(value - own.features[0])
    for f in range(FEATURES):
        if not starting:
            own.features[f] += ((step if ROUGH[f] else value) - own.features[f]) / SPANS[f]
        elif not ROUGH[f]:
            own.features[f] = value


@inlined
def _learn_scales(channels: Array, stream: Record) -> None:
    stream.novelty.count += 1.0
    weighing = int(stream.novelty.count) % 8 == 0
    for j in range(len(channels)):
        own = channels[j].state
        looks = min(stream.novelty.count, channels[j].dynamics.count / _SLOW_EVERY + 1.0)
        rate = 1.0 / min(looks, stream.pace.memory / _SLOW_EVERY)
        for f in range(FEATURES):
            step = own.features[f] - own.means[f]
            own.means[f] += rate * step
            own.variances[f] += rate * ((1.0 - rate) * step * step - own.variances[f])
        if weighing or looks < BLOCK:
            least = 0.02 * own.variances[0] + (0.5 * channels[j].stuck.grain) ** 2 + 1e-3
            counts = channels[j].advice.excused == np.inf  # context is no state of the machine
            for f in range(FEATURES):
                own.weights[f] = counts / math.sqrt(own.variances[f] + least)


@inlined
def _add_squares(
    channels: Array, codebook: Floats32, first: int, stop: int, node: int, squares: Floats32
) -> None:
    """Add each node's squared distance along some features: to `node`, or if -1 to the state."""
    weights = scratch(FEATURES, F)
    offsets = scratch(FEATURES, F)
    for j in range(len(channels)):
        own = channels[j].state
        for f in range(first, stop):
            weights[f] = own.weights[f]
            offsets[f] = -weights[f] * (F(own.features[f]) if node < 0 else codebook[j, f, node])
        for at in range(0, NODES, WIDTH):
            total = simd.load(squares, at, WIDTH)
            for f in range(first, stop):
                row = simd.load(codebook[j, f], at, WIDTH)
                step = simd.fma(row, simd.filled(weights[f]), simd.filled(offsets[f]))
                total = simd.fma(step, step, total)
            simd.store(squares, at, WIDTH, total)


@inlined
def _nearest(squares: Floats32, made: Floats32, before: float) -> int:
    """The nearest node among those made `before` a count of samples; -1 if there is none.

    A positive float sorts as its bits do, so the node's position rides in the lowest bits.
    """
    best = np.uint32(0xFFFFFFFF)
    for at in range(0, NODES, WIDTH):
        known = simd.load(made, at, WIDTH)
        row = simd.if_below(known, F(before), simd.load(squares, at, WIDTH), F(np.inf))
        keys = (simd.bits(row) & (0xFFFFFFFF - _INDEX)) | (simd.counting() + at)
        best = min(best, np.uint32(simd.least(keys)))
    return int(best & _INDEX) if made[best & _INDEX] < F(before) else -1


@exact_kernel
def measure(
    channels: Array, codebook: Floats32, nodes: Floats32, stream: Record, tune: Record
) -> None:
    """Set the stream's novelty and each channel's share of it. Then learn the state.

    `codebook` is (channels, FEATURES, NODES), and `nodes` is (NODE_ROWS, NODES).
    """
    own = stream.novelty
    count = stream.pace.count
    for j in range(len(channels)):
        _follow(channels[j], stream)
    if count % _SLOW_EVERY == 1:
        if stream.learning and 2 * stream.alarming <= len(channels):
            _learn_scales(channels, stream)
        nodes[_SLOW_PART][:] = 0.0
        _add_squares(channels, codebook, _FAST, FEATURES, -1, nodes[_SLOW_PART])
    squares = scratch(NODES, F)
    for node in range(NODES):
        squares[node] = nodes[_SLOW_PART, node]
    _add_squares(channels, codebook, 0, _FAST, -1, squares)
    unripe = min(_RIPE + count / _RIPE, count / 3.0, _RIPE + DAY / stream.pace.step)
    known = _nearest(squares, nodes[MADE], count - unripe)
    distance = math.sqrt(squares[known] / (FEATURES * len(channels))) if known >= 0 else 0.0
    own.ratio = distance / own.limit if own.limit else 0.0
    if count % _ONSET == 0:
        own.earlier = own.lately
        own.lately = own.recent
    for j in range(len(channels) if known >= 0 else 0):
        state = channels[j].state
        share = 0.0
        for f in range(FEATURES):
            share += (state.weights[f] * (state.features[f] - codebook[j, f, known])) ** 2
        state.share = share
    if stream.learning:
        own.peak = max(own.peak, distance)
        if stream.alarming:
            own.alarmed = count
        own.usual += (distance - own.usual) / min(count / 2.0 + 1.0, stream.pace.memory / 8.0)
        if count % 2 == 0:
            _learn_state(channels, codebook, nodes, squares, stream)
        if count % BLOCK == 0:
            _respace(channels, codebook, nodes, squares, count // BLOCK % NODES)
            own.least = 0.0
            _close_block(stream, tune)


@inlined
def _learn_state(
    channels: Array, codebook: Floats32, nodes: Floats32, squares: Floats32, stream: Record
) -> None:
    nearest = _nearest(squares, nodes[MADE], UNUSED)
    spacing = squares[nearest] if nearest >= 0 else UNUSED
    if spacing > stream.novelty.least:
        node = _nearest(nodes[SPACING], nodes[MADE], np.inf)
        stream.novelty.least = nodes[SPACING, node]
        if spacing > stream.novelty.least:
            for j in range(len(channels)):
                for f in range(FEATURES):
                    codebook[j, f, node] = channels[j].state.features[f]
            nodes[MADE, node] = stream.pace.count
            nodes[SPACING, node] = spacing
            nodes[_SLOW_PART, node] = 0.0


@inlined
def _respace(
    channels: Array, codebook: Floats32, nodes: Floats32, squares: Floats32, node: int
) -> None:
    """Measure one node's spacing again, since its neighbours and the scales change."""
    if nodes[MADE, node] < UNUSED:
        squares[:] = 0.0
        _add_squares(channels, codebook, 0, FEATURES, node, squares)
        squares[node] = UNUSED
        nodes[SPACING, node] = squares[_nearest(squares, nodes[MADE], UNUSED)]


@inlined
def _close_block(stream: Record, tune: Record) -> None:
    own = stream.novelty
    peak = own.waiting if stream.judging else own.peak
    own.waiting = own.peak if stream.judging else 0.0
    own.peak = 0.0
    if stream.judging and own.limit:
        peak = min(peak, _RISE * own.limit)
    peaks.note_peak(own.peaks, peak)
    if not stream.judging or stream.pace.count - own.alarmed > 2 * BLOCK:
        peaks.note_peak(own.healthy, peak)
    fading = BLOCK / max(_MEMORY / stream.pace.step, _LEAST_MEMORY)
    peaks.fade(own.peaks, fading)
    peaks.fade(own.healthy, fading)
    if own.peaks[-1] > 0.0:
        own.limit = own.peaks[1] + 0.01
        own.margin = max(_CLOSE * own.peaks[-1] / own.limit, 1.0 + _WIDE * stream.log_channels)
        own.margin *= 1.0 + tune.doubt * BLOCK / stream.pace.count
        own.inflation = own.limit / (own.healthy[1] + 0.01)


@inlined
def broad_rise(channels: Array, own: Record) -> float:
    """How many times as novel as any of late the state is, without its three oddest channels."""
    before = own.recent if own.recent >= HUSH else own.earlier
    if not 0.0 < _CHANCE * before < own.ratio:
        return 0.0
    total = 1e-300
    first = 0.0
    second = 0.0
    third = 0.0
    for j in range(len(channels)):
        share = channels[j].state.share
        total += share
        third = max(third, min(second, share))
        second = max(second, min(first, share))
        first = max(first, share)
    rest = max(1.0 - (first + second + third) / total, 0.0)
    return float(own.ratio / before * math.sqrt(rest))


@inlined
def evidence(own: Record, may_alarm: bool) -> float:
    """The evidence for this sample. Only a novelty that is still rising is an alarm."""
    if not own.limit:
        return 0.0
    rising = own.ratio > max(own.recent, own.margin)
    own.recent = max(own.recent * (1.0 - 1.0 / _RECENT), own.ratio)
    if rising and may_alarm:
        return float(own.ratio / own.margin)
    usual = min(own.usual / own.limit, 0.95) + 1e-6
    short = float(own.ratio ** (math.log(_USUAL) / math.log(usual)))
    return min(short, _NEARLY) + (_CEILING - _NEARLY) * (1.0 - 1.0 / max(short / _NEARLY, 1.0))


@inlined
def forget_since(nodes: Floats32, stream: Record, count: float) -> None:
    """Drop the nodes made since a count of samples: they were a fault, not a state."""
    for node in range(NODES):
        if nodes[MADE, node] > count:
            nodes[MADE, node] = UNUSED
            nodes[SPACING, node] = 0.0
    stream.novelty.least = 0.0
