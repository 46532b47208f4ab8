"""Turns the channels' evidence into a point: its score, its parts, blame and expected values.

score = r / (1 + r), where r is the largest evidence of any signal on any channel
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32, Ints
from topostream.kernels.jit import exact_kernel, inlined
from topostream.schema.points import BLAMED
from topostream.scoring import inputs, ladder, novelty
from topostream.scoring.conditions import BLIP
from topostream.scoring.limits import SLOW
from topostream.scoring.records import CYCLE, LEVEL, PART_OF, RELATION, SIGNALS, SPIKE, Record
from topostream.scoring.tuning import BURST, NOVELTY

_LARGEST = float(np.finfo(np.float64).max)
# The evidence of a reading beyond a hard limit, so that it is an outlier at any usable threshold.
CERTAIN = 1e6
# The state stays novel for a while after a fault. For this many samples, that is no new alarm.
_AFTERMATH = 64.0
# A standing condition keeps this evidence, and so does a faded change for this many samples.
_UNRESOLVED = 0.8
_FADED = 300.0


@inlined
def rated(evidence: float) -> float:
    return evidence / (1.0 + evidence)


@exact_kernel
def complete(channels: Array, stream: Record, tune: Record) -> None:
    """Add the evidence that concerns all channels together, and that of hard limits."""
    oddest = -1
    largest = 1e-300
    for j in range(len(channels)):
        channel = channels[j]
        if channel.dynamics.absent == 0.0:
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
            channel.evidence[SPIKE] = max(channel.evidence[SPIKE], burst * channel.jump.term**0.5)
        beyond = inputs.beyond_limits(channel.source) if channel.present else 0.0
        if beyond:
            channel.evidence[LEVEL] = max(channel.evidence[LEVEL], CERTAIN + beyond)
        faded = 0.0 < channel.condition.away < _FADED and channel.condition.alarms > BLIP
        if (channel.condition.standing or faded) and channel.present:
            channel.evidence[LEVEL] = max(channel.evidence[LEVEL], _UNRESOLVED)
        channel.strongest = 0.0
        for signal in range(SIGNALS):
            channel.strongest = max(channel.strongest, channel.evidence[signal])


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
    total = 0.0
    blamed[:] = -1
    shares[:] = 0.0
    for j in range(len(channels)):
        total += channels[j].strongest ** 4
    for j in range(len(channels) if total > 0.0 else 0):
        share = np.float32(channels[j].strongest ** 4 / total)
        at = BLAMED
        while at > 0 and share > shares[at - 1]:
            at -= 1
            if at + 1 < BLAMED:
                blamed[at + 1] = blamed[at]
                shares[at + 1] = shares[at]
            blamed[at] = j
            shares[at] = share


@inlined
def _healthy_value(channel: Record, tests: Array, histories: Array) -> float:
    """The standard value of a healthy channel, by the signal that has predicted it best."""
    own = channel.condition
    rung = own.rung if own.age else 0
    value = own.before if own.age else channel.dynamics.guess
    variance = histories[SPIKE, 0].variance
    if own.age > 1.0 or channel.dynamics.absent > 1.0:
        variance += channel.slow.variance[LEVEL]
    for signal in (CYCLE, RELATION):
        predicted = 0.5 * (channel.cycle.low + channel.cycle.high)
        if signal == RELATION:
            predicted = channel.relation.predicted if channel.relation.count else np.nan
        noise = histories[signal, 0].variance + histories[signal, SLOW].variance
        noise *= channel.scale[signal] ** 2
        if own.age and channel.evidence[signal] > 1.0 > channel.evidence[LEVEL]:
            noise *= 0.01  # only this signal sees the fault, so the others have followed it
        if tests[signal, 0].inverse_limit and noise <= variance and not math.isnan(predicted):
            usual_scale = channel.relation.deviation if signal == RELATION else 1.0
            value = predicted + ladder.reference(tests[signal], rung) * usual_scale
            variance = noise
    return float(value + own.offset - (own.shift if own.subtracted else 0.0))


@inlined
def expect(channel: Record, tests: Array, histories: Array) -> None:
    """Set what the channel would read if it were healthy, in the user's units."""
    source = channel.source
    expected = source.origin + source.unit * _healthy_value(channel, tests, histories)
    if source.kind == inputs.ANGLE:
        expected %= inputs.CIRCLE
    elif source.kind == inputs.COUNTER:
        rise = expected * (source.elapsed if channel.present else source.waited)
        if channel.condition.age > 1.0 and source.change >= 0.0 and rise == rise:
            expected = channel.expected + (rise if channel.present else 0.0)
        elif channel.present:
            valid = source.change >= 0.0 and rise == rise
            expected = source.reading + (rise - source.change if valid else 0.0)
        else:
            expected = source.reading + (rise if rise == rise else 0.0)
    channel.expected = min(max(expected, -_LARGEST), _LARGEST)
