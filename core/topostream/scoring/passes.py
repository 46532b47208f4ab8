"""Takes the tracks of one view through a sample: predict, measure, judge, and learn if healthy."""

import math

from topostream.arrays import Array, Floats
from topostream.kernels.jit import inlined
from topostream.scoring.evidence import follow_jump, measure, reachable, resume
from topostream.scoring.holds import judge, wandering
from topostream.scoring.limits import REVIEW, count_run, learn, set_limits
from topostream.scoring.tracks import CYCLE, FLOOR, OWN, SPIKE, Record

# A relation or a cycle is judged after this many samples.
SEASONED = 64.0
# Schedules slip: a departure from the cycle counts once it has lasted this share of the period.
_SLIP = 0.05


@inlined
def run_view(
    view: int, values: Floats, tracks: Array, stream: Record, tune: Record, notes: Floats
) -> None:
    """Take each track of a view through its value, which is NaN if it has none.

    The loops are short so that the processor can work on several tracks at once.
    `notes` is (4, channels) of scratch space.
    """
    judged, lags, aheads, healthy = notes[0], notes[1], notes[2], notes[3]
    for j in range(len(values)):
        if not math.isnan(values[j]):
            seen = _foresee(tracks[j, view], values[j], view, tracks[j, OWN], stream, tune)
            judged[j], lags[j], aheads[j] = seen
    for j in range(len(values)):
        if not math.isnan(values[j]):
            track = tracks[j, view]
            if view == OWN:
                count_run(track, values[j], stream)
                if judged[j]:
                    follow_jump(track, values[j], stream, tune)
            measure(track, values[j], judged[j] > 0.0, tune)
    for j in range(len(values)):
        track = tracks[j, view]
        track.calm += 1.0
        track.spike = track.shift = track.noise = track.stuck = 0.0
        if math.isnan(values[j]):
            healthy[j] = False
        else:
            healthy[j] = not judged[j] or judge(track, values[j], view, stream, tune)
    for j in range(len(values)):
        track = tracks[j, view]
        if healthy[j] and stream.learning:
            _learn(track, values[j], judged[j] > 0.0, lags[j], aheads[j], stream, tune)
        if 0.0 < track.age < _SLIP * track.period:
            track.spike = track.shift = track.noise = 0.0
        track.absent = track.absent + 1.0 if math.isnan(values[j]) else 0.0


@inlined
def _foresee(
    track: Record, value: float, view: int, own: Record, stream: Record, tune: Record
) -> tuple[bool, float, float]:
    """Set the track's guess. Return whether to judge the value, and what `learn` needs to know."""
    if track.count == 0.0:
        track.last = track.fast = track.slow = track.level = track.centre = value
        track.bottom = track.top = track.reading = value
        track.period = stream.period if view == CYCLE else 0.0
    ready = track.count >= (max(track.period, SEASONED) if view else 2.0)
    useful = view != CYCLE or track.scatter < tune.worth * own.scatter
    judged = not stream.trusting and ready and (useful or track.age > 0.0)
    resumed = track.absent > tune.slow * (1.0 + track.pause) and (view != OWN or track.age == 0.0)
    if resumed and (not judged or reachable(track, value)):
        resume(track, value)
        track.guess = value
        return judged, 0.0, value - track.slow
    lag = track.last - track.slow
    # A value far outside the noise is taken for a new state, however little usually carries over.
    switched = max(1.0 - 16.0 * track.variance[SPIKE] / (lag * lag + FLOOR), track.carry)
    track.guess = track.slow + lag * min(max(track.carried / (track.lagged + FLOOR), switched), 1.1)
    return judged, lag, value - track.slow


@inlined
def _learn(
    track: Record,
    value: float,
    judged: bool,
    lag: float,
    ahead: float,
    stream: Record,
    tune: Record,
) -> None:
    learn(track, value, lag, ahead, max(tune.memory, 4.0 * stream.period), tune)
    if int(track.count) % REVIEW == 0 or (not judged and (stream.trusting or track.count < REVIEW)):
        rise = (0.2 + 4.0 * wandering(track, stream)) / tune.follow
        set_limits(track, rise if judged else 0.0, stream, tune)
