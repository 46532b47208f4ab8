"""What a track learns from healthy values, and the limits that follow."""

from topostream.kernels.jit import inlined
from topostream.scoring.tracks import FEATURES, FLOOR, NOISE, RANGE, SLOW, SPIKE, Record

# Limits are worked out once in this many samples.
REVIEW = 8


@inlined
def learn(
    track: Record, value: float, lag: float, ahead: float, memory: float, tune: Record
) -> None:
    track.count += 1.0
    track.bottom, track.top = min(track.bottom, value), max(track.top, value)
    rate, fade = 1.0 / min(track.count, memory), 1.0 - 1.0 / memory
    track.scatter += rate * ((value - track.level) ** 2 - track.scatter)
    track.level += (value - track.level) / min(track.count, tune.follow)
    track.centre += rate * (value - track.centre)
    track.spread += rate * ((value - track.centre) ** 2 - track.spread)
    track.lagged += rate * (lag * lag - track.lagged)
    track.carried += rate * (lag * ahead - track.carried)
    track.fourth += rate * (track.size[SPIKE] ** 2 - track.fourth)
    track.moving += rate * ((track.run == 0.0) - track.moving)
    track.pause += rate * (min(track.absent, tune.follow) - track.pause)
    track.burden *= fade if track.count > memory else 1.0
    for f in range(FEATURES):
        track.variance[f] += rate * (track.size[f] - track.variance[f])
        track.peak[f] = max(track.peak[f] * fade, track.size[f])


@inlined
def count_run(track: Record, value: float, stream: Record) -> None:
    """Count equal readings, and note the longest healthy run and the smallest step."""
    step = abs(value - track.reading)
    if step == 0.0:
        track.run = -1.0 if value == track.resting else track.run + 1.0
        if stream.trusting:  # the baseline may end before the run does
            track.longest = max(track.longest, track.run)
        return
    if track.age == 0.0:
        track.leap = step
        track.rises += stream.learning and value > track.reading
        track.falls += stream.learning and value < track.reading
    if stream.learning and (track.age == 0.0 or stream.wandering > 0.5):
        track.longest = max(track.longest, track.run - track.age)
        if step < track.grain or (stream.trusting and track.grain == 0.0):
            track.grain = step
    track.reading, track.run = value, 0.0


@inlined
def set_limits(track: Record, rise: float, stream: Record, tune: Record) -> None:
    """The limits of levels may grow by `rise` a sample, or a fault would carry them along."""
    track.wander = min(1.0, track.variance[SLOW] / (track.scatter + FLOOR))
    if stream.trusting:
        track.carry = min(track.carried / (track.lagged + FLOOR), 1.0)
    if stream.trusting and track.count > tune.slow:
        track.low, track.high = min(track.low, track.slow), max(track.high, track.slow)
    elif stream.trusting:
        track.low = track.high = track.level
    grain = max((tune.margin * track.grain) ** 2, FLOOR)
    # The long-run range yields less, the more it has seen, so that a drift is noticed.
    slowly = min(rise, max(0.2 / tune.follow, tune.youth / track.count))
    for f in range(FEATURES):
        level = SPIKE < f < NOISE
        usual = stream.sigmas[f] * (track.spread if f == RANGE else track.variance[f])
        usual = max(usual, stream.margin * track.peak[f])
        floor = track.scatter if level else 0.0  # a shift within the noise is of no interest
        if stream.trusting:
            shown = stream.margin * (track.high - track.low) ** 2 if level else 0.0
            track.least[f] = max(max(usual, floor), shown + floor * (f != SLOW))
        span = stream.spans[f] + (track.period + track.wander**2 * tune.follow if level else 0.0)
        limit = max(usual * (1.0 + tune.doubt * span / track.count), max(floor, track.least[f]))
        if level and rise > 0.0:
            limit = min(limit, track.limit[f] * (1.0 + REVIEW * (slowly if f == RANGE else rise)))
        track.limit[f] = max(limit, grain)
    track.far = max(tune.jump**2 * track.spread, grain)
