"""Pools the channels' jumps, to find a brief, small shift in many of them at once.

    size = the mean over channels of (jump / its standard deviation)², less the two largest terms

The limit comes from the ordinary peaks of blocks of samples, and from jumps that led to a state
that stayed, as when the load changes. A burst that comes and goes is never learned.
Less will do if the jump also takes the machine further from its known states than of late.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import novelty
from topostream.scoring.doubts import filled_in
from topostream.scoring.peaks import PEAKS, fade, note_peak
from topostream.scoring.records import Record, record
from topostream.scoring.rungs import BLOCK

_FEWEST_CHANNELS = 4
_LEVEL_SPAN = 4.0
# No channel counts for more than this.
_LARGEST = 100.0
# A historian's lines can be steep, so their jumps are taken to have this share of their variance.
_FILLED = 0.5
# A jump has stayed if it is still there after this many samples.
_STAY = 6
# The limit is at least this multiple of the second largest that has.
_STAYED = 1.15
# The limit is divided by the square of the state's rise in novelty, between these two.
_USUAL_RISE = 0.9
_MOST_RISE = 3.0
# But it stays this multiple of the fourth largest jump that stayed: changes of load are no fault.
_COMMON = 1.4
# Jumps' sizes are remembered for this many samples, and ordinary peaks for this many blocks.
_SAMPLES = 5000.0
_BLOCKS = 300.0
# Gaussian peaks stay within this many mean deviations of their logarithm, and within this factor.
_GAUSSIAN_DEVIATIONS = 7.0
_GAUSSIAN_FACTOR = 5.0

JUMP = record(
    "level",
    "variance",
    "term",  # this sample's part of the size
    "start",  # the level before the largest jump of late, and its term in that jump
    "first",
)
BURST_STATE = record(
    "ratio",
    "limit",  # by the ordinary peaks; 0 until there is one
    "peak",  # of this block
    "blocks",
    "usual",  # the mean logarithm of the blocks' peaks, and its mean deviation
    "deviation",
    "followed",  # the size of the largest jump of late, and its age
    "age",
    "stayed",  # the largest jump of this block that stayed
    peaks=("<f4", PEAKS),
)


@inlined
def _size(channels: Array, from_start: bool) -> float:
    total = 0.0
    largest = 0.0
    second = 0.0
    for j in range(len(channels)):
        own = channels[j].jump
        jump = channels[j].value - (own.start if from_start else own.level)
        steepest = _FILLED * filled_in(channels[j]) * channels[j].dynamics.variance
        variance = own.variance + steepest + 1e-6
        calm = channels[j].condition.calm > _STAY or from_start
        counts = calm and abs(jump) <= channels[j].advice.excused
        term = min(jump * jump / variance, _LARGEST) if counts else 0.0
        if from_start:
            term = min(term, own.first)
        else:
            own.term = term
        total += term
        second = max(second, min(largest, term))
        largest = max(largest, term)
    return (total - largest - second) / len(channels)


@exact_kernel
def measure(channels: Array, stream: Record, tune: Record) -> None:
    """Set the stream's burst ratio and each channel's term. Then learn."""
    own = stream.burst
    own.ratio = 0.0
    if len(channels) < _FEWEST_CHANNELS:
        return
    size = 0.0 if math.isnan(stream.pace.elapsed) else _size(channels, False)
    if own.limit:
        limit = max(own.limit, _STAYED * own.peaks[1])
        rise = min(novelty.broad_rise(channels, stream.novelty) / _USUAL_RISE, _MOST_RISE)
        if rise > 1.0:
            limit = min(max(limit / rise**2, _COMMON * own.peaks[3]), limit)
        own.ratio = math.sqrt(size / max(limit, 1.0))
    own.age += 1.0
    if size > own.followed:
        own.followed = size
        own.age = 0.0
    elif own.age >= _STAY:
        own.stayed = max(own.stayed, _size(channels, True))
        own.followed = 0.0
    for j in range(len(channels)):
        channel = channels[j]
        jump = channel.value - channel.jump.level
        if own.age == 0.0:
            channel.jump.start = channel.jump.level
            channel.jump.first = channel.jump.term
        if jump == jump:
            fresh = channel.dynamics.count <= 1.0 or math.isnan(stream.pace.elapsed)
            if fresh or channel.condition.calm <= _STAY:
                channel.jump.level = channel.value
                continue
            channel.jump.level += jump / _LEVEL_SPAN
            if stream.learning:
                seen = min(jump * jump, 1e4 * channel.dynamics.variance + 1.0)
                rate = 1.0 / min(channel.dynamics.count, _SAMPLES)
                channel.jump.variance += rate * (seen - channel.jump.variance)
    own.peak = max(own.peak, size)
    if stream.pace.count % BLOCK == 0:
        if stream.learning and stream.pace.count > BLOCK:
            _close_block(own, stream, tune)
        own.peak = 0.0
        own.stayed = 0.0


@inlined
def _close_block(own: Record, stream: Record, tune: Record) -> None:
    own.blocks += 1.0
    peak = math.log(own.peak + 1e-3)
    if own.limit:
        peak = min(peak, own.usual + 3.0 * own.deviation)
    rate = 1.0 / min(own.blocks, _BLOCKS)
    own.usual += rate * (peak - own.usual)
    own.deviation += rate * (abs(peak - own.usual) - own.deviation)
    fade(own.peaks, BLOCK / stream.pace.memory)
    note_peak(own.peaks, own.stayed)
    if own.blocks >= PEAKS:
        deviation = own.deviation * (1.0 + tune.doubt / own.blocks)
        reach = max(tune.burst * deviation, np.log(_GAUSSIAN_FACTOR))
        own.limit = math.exp(own.usual + min(_GAUSSIAN_DEVIATIONS * deviation, reach))
