"""Turns the channels' evidence into a point: its score, its parts and the blame.

score = r / (1 + r), where r is the largest evidence of any signal on any channel
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32, Ints
from topostream.kernels.jit import exact_kernel, inlined
from topostream.schema.points import BLAMED
from topostream.scoring import advice, inputs, novelty
from topostream.scoring.records import LEVEL, PART_OF, SIGNALS, SPIKE, Record, strongest_signal
from topostream.scoring.tuning import BURST, NOVELTY

# The evidence of a reading beyond a hard limit, so that it is an outlier at any usable threshold.
CERTAIN = 1e6
# The state stays novel for a while after a fault. For this many samples, that is no new alarm.
_AFTERMATH = 64.0
# A standing condition keeps this evidence.
_UNRESOLVED = 0.8
# Evidence short of an alarm is drawn this far towards its recent peak, which fades over so many
# samples. A channel that has just misbehaved is likelier to be wrong still.
_PULL = 0.4
_LINGER = 150.0
# The bits of a sort key that hold a channel's position.
_POSITIONS = 0xFFFF


@inlined
def rated(evidence: float) -> float:
    return evidence / (1.0 + evidence)


@exact_kernel
def complete(channels: Array, tests: Array, histories: Array, stream: Record, tune: Record) -> None:
    """Add the evidence that concerns all channels together, and that of hard limits."""
    oddest = -1
    largest = 1e-300
    for j in range(len(channels)):
        channel = channels[j]
        if channel.dynamics.absent == 0.0 and channel.advice.excused == np.inf:
            largest = max(largest, channel.jump.term)
            if oddest < 0 or channel.state.share > channels[oddest].state.share:
                oddest = j
    if oddest >= 0 and not tune.without[NOVELTY]:
        odd = novelty.evidence(stream.novelty, channels[oddest].condition.calm >= _AFTERMATH)
        channels[oddest].evidence[LEVEL] = max(channels[oddest].evidence[LEVEL], odd)
    burst = 0.0 if tune.without[BURST] else stream.burst.ratio / math.sqrt(largest)
    for j in range(len(channels)):
        channel = channels[j]
        if channel.dynamics.absent == 0.0 and channel.condition.calm > 0.0:
            pooled = burst * math.sqrt(channel.jump.term)
            channel.evidence[SPIKE] = max(channel.evidence[SPIKE], pooled)
        if channel.condition.standing and channel.present:
            channel.evidence[LEVEL] = max(channel.evidence[LEVEL], _UNRESOLVED)
    if stream.advised:
        advice.silence(channels, tests, histories, stream)
    for j in range(len(channels)):
        channel = channels[j]
        beyond = inputs.beyond_limits(channel.source) if channel.present else 0.0
        if beyond:
            channel.evidence[LEVEL] = max(channel.evidence[LEVEL], CERTAIN + beyond)
        signal, strongest = strongest_signal(channel)
        channel.lingering = max(channel.lingering * (1.0 - 1.0 / _LINGER), min(strongest, 1.0))
        if strongest < 1.0 and channel.present:
            channel.evidence[signal] += _PULL * (channel.lingering - strongest)
        channel.strongest = channel.evidence[signal]


@inlined
def score(channels: Array, parts: Floats32) -> float:
    """Return the score, and fill in `parts`."""
    largest = 0.0
    for signal in range(SIGNALS):
        most = 0.0
        for j in range(len(channels)):
            most = max(most, channels[j].evidence[signal])
        parts[PART_OF[signal]] = rated(most)
        largest = max(largest, most)
    return rated(largest)


@inlined
def blame(channels: Array, blamed: Ints, shares: Floats32) -> None:
    """Fill in the most suspect channels, largest share first; -1 for none."""
    # A positive float sorts as its bits do. With the position below them, no branch is needed.
    total = 0.0
    blamed[:] = 0
    for j in range(len(channels)):
        weight = channels[j].strongest ** 4
        total += weight
        key = np.float64(weight).view(np.int64) | _POSITIONS
        key -= j
        for at in range(BLAMED):
            smaller = min(blamed[at], key)
            blamed[at] = max(blamed[at], key)
            key = smaller
    for at in range(BLAMED):
        j = _POSITIONS - (blamed[at] & _POSITIONS)
        shares[at] = channels[j].strongest ** 4 / total if blamed[at] > _POSITIONS else 0.0
        blamed[at] = j if shares[at] > 0.0 else -1
