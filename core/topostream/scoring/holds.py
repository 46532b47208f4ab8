"""Keeps a fault from being learned, without alarming for ever at a change.

A sudden alarm *holds* its track: nothing is learned until it ends. One that creeps up is reported
and followed. On a steady stream a hold lasts until the channel is back or the state is accepted.
Where channels wander it fades.
"""

import math

import numpy as np

from topostream.kernels.jit import inlined
from topostream.scoring.evidence import measure, settle, weigh
from topostream.scoring.limits import set_limits
from topostream.scoring.tracks import (
    ADRIFT,
    CYCLE,
    FAST,
    FEATURES,
    FLOOR,
    KNOWN,
    NOISE,
    OWN,
    RANGE,
    SLOW,
    SPIKE,
    TRUST,
    Record,
)

# Errors with more than this have long tails. A Gaussian has 3.
_KURTOSIS = 5.0
# A constant channel's move is normal once it has come and gone this often.
_ECHOES = 3.0


@inlined
def wandering(track: Record, stream: Record) -> float:
    return 1.0 if track.wander > ADRIFT else float(stream.wandering)


@inlined
def judge(track: Record, value: float, view: int, stream: Record, tune: Record) -> bool:
    """Weigh the evidence, and start, keep or end a hold. Return whether to learn the value."""
    fading, adrift = 1.0, wandering(track, stream)
    if track.age > 0.0 and stream.learning and stream.longest_hold < np.inf:
        fading = _fading(track, view, adrift, tune)
    evidence = weigh(track, fading, stream, tune)
    if evidence > 1.0 and _return_to_known(track, value):
        measure(track, value, track.count > 0.0, tune)
        evidence = weigh(track, fading, stream, tune)
    overdue = track.age >= stream.longest_hold and stream.learning
    if evidence > 1.0:
        track.rested = track.rested if track.age else track.calm
        track.calm = 0.0
        if not overdue:
            return not _hold(track, evidence, adrift, stream, tune)
    if track.age == 0.0:
        return True
    if track.calm < min(track.age, 2.0 * tune.fast) and not overdue:
        return False  # a flicker does not end a hold
    stream.absorbed |= _absorb(track, fading)
    if stream.learning:
        _learn_from_hold(track, view, adrift, stream, tune)
        set_limits(track, 0.0, stream, tune)
    track.age = track.offset = track.sudden = 0.0
    for f in range(FEATURES):
        track.worst[f] = 0.0
    return False


@inlined
def _fading(track: Record, view: int, wandering: float, tune: Record) -> float:
    """By how much a hold's evidence is divided: where things wander, an old level proves little."""
    pace = wandering**2 * (TRUST if view else 1.0) / tune.patience
    doubt = math.expm1(min((track.age * pace) ** 2 * track.wander / tune.wander, 500.0))
    # Only what came abruptly buys time. A step of size J parts the two means by about J / 2.
    track.sudden = max(track.sudden, 4.0 * (track.fast - track.slow) ** 2)
    return 1.0 + doubt * max(1.0, float(track.size[FAST] / (track.sudden + FLOOR)))


@inlined
def _return_to_known(track: Record, value: float) -> bool:
    """Move to a level that has been normal before, if the value is much nearer to it."""
    best, nearest = -1, 0.5 * abs(value - track.level)
    for k in range(KNOWN):
        if abs(value - track.known[k]) < nearest:
            best, nearest = k, abs(value - track.known[k])
    if best < 0 or track.stuck > 1.0:
        return False
    level = track.known[best]
    track.known[best] = track.level if best else np.nan
    track.centre += (level - track.level) if best else 0.0
    track.level, track.offset = level, 0.0
    settle(track)
    return True


@inlined
def _hold(track: Record, evidence: float, wandering: float, stream: Record, tune: Record) -> bool:
    """Start or continue a hold, unless the alarm has only crept up. Return whether it is held."""
    if track.age == 0.0:
        # After a step the fast mean is well ahead of the slow one; in a drift they go together.
        stepped = track.size[FAST] > max(2.0 * track.size[SLOW], 0.5 * track.limit[FAST])
        strong = evidence > tune.hysteresis**2 and wandering < 0.5
        if evidence == track.shift and not (stepped or strong):
            return False
        for f in range(FEATURES):  # unlearn the way here
            track.peak[f] = min(track.peak[f], track.limit[f] / stream.margin)
    track.age += 1.0
    track.burden += stream.learning
    for f in range(FEATURES):
        size = track.offset**2 if f == SPIKE and track.offset != 0.0 else track.size[f]
        trusted = not track.lone and track.age > 1.0
        track.worst[f] = max(track.worst[f], size if trusted else min(size, 16.0 * track.limit[f]))
    if track.offset != 0.0 and track.wander > ADRIFT:
        track.level += (track.last - track.level) / tune.follow
    return True


@inlined
def _absorb(track: Record, fading: float) -> bool:
    """Take as normal whatever would still alarm but for `fading`. Return whether anything would."""
    moved, loud = track.shift * fading > 1.0, track.noise * fading > 1.0
    stuck = track.stuck > 0.5 and track.run > track.age
    if moved:
        track.known[0] = track.level
        track.last += track.offset
        track.level = track.slow = track.fast = track.fast + track.offset
        track.peak[RANGE] = max(track.peak[RANGE], (track.level - track.centre) ** 2)
    if loud:
        track.peak[NOISE] = max(track.peak[NOISE], track.size[NOISE])
    if stuck:
        track.resting, track.run = track.reading, 0.0
    return bool(moved or loud or stuck)


@inlined
def _learn_grain(track: Record) -> bool:
    """Take a constant channel's smallest move as its resolution, if it keeps coming back."""
    constant = track.spread < FLOOR or (track.grain == 0.0 and track.moving < 0.1)
    if not constant or track.worst[SPIKE] <= track.limit[SPIKE]:
        return False
    if track.echoes == 0.0 or 2.0 * track.leap < track.echo:
        track.echo, track.echoes = track.leap, 0.0
    if track.leap > 1.5 * track.echo:
        return False
    track.echoes += 1.0
    if track.echoes < _ECHOES:
        return False
    track.grain, track.echoes = track.leap, 0.0
    return True


@inlined
def _learn_from_hold(
    track: Record, view: int, wandering: float, stream: Record, tune: Record
) -> None:
    """Brief alarms show how long the tails are. Where things wander, frequent ones are a habit."""
    first_move = track.spread < FLOOR and track.age > tune.fast
    habit = wandering > 0.5 and (first_move or track.burden > tune.habit * track.count)
    habit = stream.longest_hold < np.inf and ((view == OWN and _learn_grain(track)) or habit)
    if habit:
        reach = math.sqrt(track.worst[RANGE])
        track.bottom = min(track.bottom, track.centre - reach)
        track.top = max(track.top, track.centre + reach)
        track.spread = max(track.spread, tune.habit * track.worst[FAST])
        track.worst[NOISE] = max(track.worst[NOISE], track.worst[SPIKE] / tune.fast)
    weight = 0.0 if view == OWN else wandering**2
    if track.age < tune.slow:
        # No two cycles keep quite the same time, so their errors have long tails too.
        long_tails = view == CYCLE or track.fourth > _KURTOSIS * track.variance[SPIKE] ** 2
        weight = 1.0 if long_tails else wandering**2
        weight *= track.rested > tune.slow  # one after another, they are a fault
    for f in range(FEATURES):
        worst, limit = track.worst[f], track.limit[f]
        halfway = min(min(worst, math.sqrt(worst * limit)), 4.0 * limit)
        track.peak[f] = max(track.peak[f], worst if habit else halfway * weight)
