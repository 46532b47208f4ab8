"""Measures a track's latest value against its limits.

Evidence is a feature's size over its limit, both squared, so 1 is the alarm line.
"""

import math

import numpy as np

from topostream.kernels.jit import inlined
from topostream.scoring.tracks import (
    ADRIFT,
    FAST,
    NOISE,
    RANGE,
    SLOW,
    SPIKE,
    TRUST,
    Record,
)

_SHORTEST_STUCK = 10.0


@inlined
def settle(track: Record) -> None:
    """Put short memory back at the level."""
    track.fast = track.slow = track.guess = track.level
    track.size[NOISE], track.lone = min(track.size[NOISE], track.variance[NOISE]), False


@inlined
def reachable(track: Record, value: float) -> bool:
    """Whether a healthy track could have come to this value unseen. A counter can go far."""
    width = track.top - track.bottom
    running = min(track.top - track.last, track.last - track.bottom) <= 0.01 * width
    beyond = max(value - track.top, track.bottom - value)
    return bool(beyond <= width * (1e4 if running and track.wander > ADRIFT else 3.0))


@inlined
def resume(track: Record, value: float) -> None:
    """Start short memory again. A track that is adrift may have gone anywhere meanwhile."""
    if track.wander > ADRIFT:
        reach = math.sqrt(track.peak[RANGE])
        track.centre = min(max(track.centre, value - reach), value + reach)
        track.level += value - track.last
        track.slow += value - track.last
        track.fast = value
    else:
        settle(track)
    track.last = value


@inlined
def follow_jump(track: Record, value: float, stream: Record, tune: Record) -> None:
    """Hold a jump as an offset, and let go once the channel jumps back or sinks back."""
    error = value - track.guess
    if track.offset != 0.0:
        left = min((value - track.centre) / track.offset, (value - track.before) / track.offset)
        if abs(error) < 0.5 * abs(error - track.offset):
            track.offset = 0.0
            if track.variance[SPIKE] > 0.5 * track.scatter:
                settle(track)
        elif left < 0.25:
            if track.age > 1.0:
                track.fast += track.offset
                track.slow += track.offset
            track.guess, track.offset = value, 0.0
    elif error**2 > max(track.far, stream.sigmas[SPIKE] * track.variance[SPIKE]):
        # A jump of a familiar size is held only if it lands where the channel has not been.
        strange = abs(2.0 * value - track.low - track.high) > 1.5 * (track.high - track.low)
        strange &= (value - track.centre) ** 2 > track.limit[RANGE]
        strange |= max(track.bottom - value, value - track.top) > math.sqrt(track.spread)
        strange &= error**2 * track.moving > stream.sigmas[SPIKE] * track.variance[SPIKE]
        strange &= track.variance[SPIKE] < 0.5 * track.scatter  # in plain noise, all are jumps
        unseen = strange or error**2 > track.limit[SPIKE]
        if unseen and (value - track.centre) / error > 0.5 and track.age <= tune.fast:
            track.offset, track.before = error, track.level


@inlined
def _towards(smooth: float, quicker: float, level: float, slack: float) -> float:
    """Keep a mean no farther from the level than a quicker one allows, so alarms end promptly."""
    side = 1.0 if smooth > level else -1.0
    most = max(0.0, side * (quicker - level) + math.sqrt(max(slack, 0.0)))
    return level + side * min(side * (smooth - level), most)


@inlined
def measure(track: Record, value: float, judged: bool, tune: Record) -> None:
    """Move the running means, which never include the offset, and size up each feature."""
    value -= track.offset
    shifted = track.age > 0.0 and track.size[SLOW] > max(track.limit[SLOW], 0.5 * track.size[FAST])
    back = max(track.limit[SPIKE], 9.0 * (value - track.level) ** 2)
    if shifted and track.offset == 0.0 and (value - track.guess) ** 2 > back:
        settle(track)
    square = (value - track.guess) ** 2
    # One wild sample is not let into the means; a second is.
    track.lone = judged and square > track.limit[SPIKE] and not track.lone
    track.last = track.guess if track.lone else value
    track.fast += (track.last - track.fast) * (1.0 / tune.fast)
    track.slow += (track.last - track.slow) * (1.0 / tune.slow)
    if track.age > 0.0:
        quick = max(track.scatter - track.variance[FAST], track.variance[SPIKE])
        track.fast = _towards(track.fast, value, track.level, 9.0 * quick)
        quick = track.variance[FAST] - track.variance[SLOW]
        track.slow = _towards(track.slow, track.fast, track.level, quick)
        square = min(square, (value - track.level) ** 2)  # coming back is no surprise
    # Energy is capped, so one spike is not noise, and noise ends soon after it stops.
    loud = track.limit[NOISE] if judged else np.inf
    counted = min(square, 16.0 * track.variance[SPIKE])
    energy = track.size[NOISE] + (counted - track.size[NOISE]) * (0.5 / tune.fast)
    track.size[SPIKE], track.size[NOISE] = square, min(energy, 2.0 * loud)
    held = track.offset if track.age > 0.0 else 0.0
    track.size[FAST] = (track.fast + held - track.level) ** 2
    track.size[SLOW] = (track.slow + held - track.level) ** 2
    track.size[RANGE] = (track.fast + held - track.centre) ** 2


@inlined
def weigh(track: Record, fading: float, stream: Record, tune: Record) -> float:
    """Set the evidence for each part, and return the largest."""
    spike = track.size[SPIKE] / track.limit[SPIKE]
    level = max(track.size[FAST] / track.limit[FAST], track.size[SLOW] / track.limit[SLOW])
    if track.age > tune.fast and (
        track.worst[FAST] > track.limit[FAST] or track.worst[SLOW] > track.limit[SLOW]
    ):
        level *= tune.hysteresis**2
    level = max(level, track.size[RANGE] / track.limit[RANGE])
    noise, stuck, lasted = track.size[NOISE] / track.limit[NOISE], 0.0, 0.0
    if fading > 1.0:
        level, noise = level / fading, noise / fading
        # Jumps and stuck sensors are surer signs, and fade only as the square of their age.
        lasted = track.age * stream.wandering / tune.patience
    if track.offset != 0.0 and track.age > 0.0:
        level = max(level, track.offset**2 / track.far / (1.0 + (lasted / TRUST) ** 2))
    elif track.offset != 0.0:
        bar = max(track.far, stream.sigmas[SPIKE] * track.variance[SPIKE])
        spike = track.offset**2 / min(bar, track.limit[SPIKE])
    if track.run > 0.0:
        enough = max(tune.stuck * track.longest, _SHORTEST_STUCK) / max(track.moving, 1e-9)
        stuck = (2.0 * track.run / (track.run + enough)) ** 2 / (1.0 + lasted**2)
    track.spike, track.shift, track.noise, track.stuck = spike, level, noise, stuck
    return float(max(max(spike, level), max(noise, stuck)))
