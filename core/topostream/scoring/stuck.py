"""Finds a sensor that repeats itself, and learns each sensor's resolution.

    evidence = 2 run / (run + limit)

The limit comes from the longest straight stretches seen in health, sloping ones included. So the
plateaus of a historian, which stores changes and fills in lines, are as normal as its ramps.
"""

import numpy as np

from topostream.kernels.jit import inlined
from topostream.scoring.peaks import PEAKS, extrapolated, note_peak
from topostream.scoring.records import Record, record

_SHORTEST = 10.0
_SUSPICIOUS = 2.0
_MARGIN = 3.0
# Two steps this nearly equal lie on one line. So do two that differ by the last digit, if the
# channel's standard deviation is this many of those: filled-in values are often rounded.
_STRAIGHT = 0.2
_FINE = 100.0
# A constant channel's smallest step is its resolution once it has been taken this often.
_REPEATS = 6.0

STUCK_STATE = record(
    "value",  # the latest, with any offset left in
    "step",  # from the one before
    "run",  # repeats of it
    "straight",  # samples since the slope changed
    "limit",
    "bending",  # the share of samples at which the slope changes
    "zero",  # the standard value of 0, for a channel that cannot be negative; else NaN
    "resting",  # another value at which it may stay; NaN for none
    "grain",  # the resolution; 0 if unknown
    "smallest",  # the smallest step seen, and how often
    "repeats",
    peaks=("<f4", PEAKS),
)


@inlined
def evidence(channel: Record, value: float, stream: Record) -> float:
    """Take in a standard value that is not NaN. Return the evidence that the sensor is stuck."""
    own = channel.stuck
    step = value - own.value if channel.dynamics.count else np.inf
    limit = max(own.limit, _SHORTEST) / max(own.bending, 1e-9)
    own.straight += 1.0
    rounded = (_FINE * own.grain) ** 2 < channel.dynamics.variance
    slack = max(_STRAIGHT * min(abs(step), abs(own.step)), 1.5 * own.grain * rounded)
    bent = abs(step - own.step) > slack
    if stream.learning and own.run < limit:
        rate = 1.0 / min(channel.dynamics.count + 1.0, stream.pace.memory)
        counts = bent | (own.run == 0.0) | (not stream.judging)
        own.bending += counts * rate * (bent - own.bending)
        if bent * own.straight > max(own.peaks[PEAKS - 1], 1.0):
            note_peak(own.peaks, own.straight)
            own.limit = max(_MARGIN * extrapolated(own.peaks, 1.0), 2.0 * own.peaks[0], own.limit)
        if not stream.judging:  # the baseline may end before the stretch does
            own.limit = max(own.limit, _MARGIN * own.straight)
    own.straight *= not bent
    own.value = value
    own.step = step
    # Without branches, since a coarse sensor repeats itself at random.
    repeated = step == 0.0
    if stream.learning:
        _learn_grain(own, np.inf if repeated else abs(step), stream)
    suspicious = repeated & (value != own.zero) & (value != own.resting)
    own.run = (own.run + suspicious) * repeated
    return float(2.0 * suspicious * own.run / (own.run + limit))


@inlined
def is_repeating(own: Record) -> bool:
    """Whether a sensor that seldom repeats itself is doing so, though not yet enough to alarm."""
    return bool(own.run >= _SUSPICIOUS and own.bending > 0.9)


@inlined
def _learn_grain(own: Record, step: float, stream: Record) -> None:
    if own.repeats == 0.0 or step < 0.7 * own.smallest:
        own.smallest = step
        own.repeats = 0.0
    own.repeats += step < 1.3 * own.smallest
    familiar = own.repeats >= _REPEATS and stream.may_settle
    if own.grain != own.smallest < np.inf and (familiar or step < own.grain or not stream.judging):
        own.grain = own.smallest
