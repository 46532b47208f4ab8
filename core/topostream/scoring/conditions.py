"""Follows each channel through an alarm, and decides what is learned from it.

While a channel alarms it learns nothing. If it then comes back, that was a fault, and is found
again however often it returns. If it does not, the change settles after

    patience = settle * (shift / (lasting * slow deviation)) ** 2.5 samples,

so a small shift on a wandering channel soon fades. A shift that outlasts `settle` samples and is
no drift becomes a standing condition: it is subtracted, so that it hides nothing, until the channel
returns or the change is accepted.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import dynamics, ladder, limits, novelty
from topostream.scoring.limits import FADING, SLOW
from topostream.scoring.records import (
    AVERAGED,
    CYCLE,
    LEVEL,
    NOISE,
    RELATION,
    RUNGS,
    SHIFTS,
    SIGNALS,
    SPIKE,
    STUCK,
    Record,
    record,
)

# Nothing settles in fewer samples than this. The size of a shift is a mean over as many.
_SHORTEST = 32.0
# An alarm is over after as many calm samples as it had alarming ones, or this many.
_CALM = 8.0
# It is over too if the channel has had no value for this many samples.
_GONE = 200.0
# An alarm of this many samples, and under this evidence, may be a long tail.
BLIP = 2.0
# A channel has become noisy if its variance has grown by this many times its usual one.
_LOUD = 3.0
# A level may wander by this many standard deviations while a fault lasts.
_WANDER = 4.0
# A settled change with no more evidence than this is learned, even if the channel comes back.
_MARGINAL = 3.0
# Where lasting changes are common, a shift must be this much larger, and waits this much less.
_DISTRUST = 4.0
_SOONER = 0.8
# A change that moves this share of the other channels is a new state of the machine. It counts
# this many times as much towards a habit.
_BROAD = 0.3
_BROAD_HABIT = 4.0

CONDITION = record(
    "age",  # samples since the alarm began; 0 if there is none
    "alarms",  # alarming samples in it, and its largest evidence
    "peak",
    "calm",  # values since the last alarming one
    "breadth",  # the largest share of the other channels that alarmed with it
    "before",  # the level before it
    "onset",  # the jump with which it began
    "steady",  # samples in it since the channel last drifted
    "patience",
    "burden",  # samples ever spent away from normal
    "away",  # samples since a change settled; 0 if there is none to come back from
    "shift",  # that change, and the mean of its `signal` afterwards
    "anchor",
    "offset",  # subtracted from every value
    "other",  # another offset that is normal; NaN for none
    "noise",  # the mean square of its spike errors
    recent=("<f8", AVERAGED),  # each error's mean in the alarm, in standard units
    signal="<i8",
    rung="<i8",  # the slowest that has alarmed
    reach="<i8",  # the slowest that has been moved to a settled level
    gate="<i8",  # the fastest that alarms now
    separate="?",  # whether it began well after the last, and is not a flicker of that
    gradual="?",  # whether it began on a slow rung
    suspect="?",  # whether its value must not be used to predict others
    standing="?",
    subtracted="?",  # whether `shift` is part of `offset`
)


@exact_kernel
def follow(
    channels: Array, tests: Array, histories: Array, nodes: Floats32, stream: Record, tune: Record
) -> None:
    """Start, continue and end each channel's alarm, by its evidence."""
    others = stream.alarming - 1
    stream.alarming = 0
    for j in range(len(channels)):
        channel = channels[j]
        own = channel.condition
        if own.age:
            _end_if_undone(channel, tests[j])
        signal = LEVEL
        for each in range(SIGNALS):
            signal = each if channel.evidence[each] > channel.evidence[signal] else signal
        alarming = channel.evidence[signal] > 1.0
        own.calm += not math.isnan(channel.value)
        if own.age or own.away:
            own.burden += _BROAD_HABIT if own.breadth > _BROAD else 1.0
        own.burden *= 1.0 - 1.0 / stream.pace.memory
        if own.away and not own.age:
            _wait_for_return(channel, tests[j], histories[j], stream, tune)
        if alarming and not own.age:
            alarming = _begin(channel, tests[j], histories[j], stream, tune, signal)
        if not (alarming or own.age):
            own.suspect = False
            continue
        own.age += 1.0
        own.breadth = max(own.breadth, others / len(channels))
        if alarming:
            own.calm = 0.0
            own.alarms += 1.0
            own.peak = max(own.peak, channel.evidence[signal])
            own.rung = max(own.rung, channel.rung[signal])
        if signal == STUCK and own.gate < ladder.MEANS:
            ladder.restart_all(tests[j], own.rung)  # its errors were those of a dead value
        _weigh(channel, tests[j], histories[j], stream, tune)
        if own.age == 2.0 * _CALM and signal < SHIFTS:  # a small jump is clearer by now
            jump = _shift_of(channel, tests[j], signal) * channel.scale[signal]
            if _go_back(channel, tests[j], histories[j], stream, tune, own.rung, jump, 0.0):
                continue
        gone = channel.dynamics.absent > _GONE
        if alarming and stream.learning and stream.may_settle:
            longest = stream.pace.settle * (1.0 - _SOONER * stream.changeable)
            if own.steady > min(longest, 2.0 * stream.accept):
                settle(channel, tests[j], histories[j], stream, tune, True)
            elif own.age > max(own.patience, _SHORTEST):
                settle(channel, tests[j], histories[j], stream, tune, False)
        elif own.calm >= min(own.alarms, _CALM) or (gone and not alarming):
            _end(channel, tests[j], histories[j], nodes, stream, tune)
        stream.alarming += own.age > 0.0


@inlined
def _begin(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record, signal: int
) -> bool:
    """Start an alarm, unless the channel has only gone back to a known level. Return which."""
    own = channel.condition
    rung = channel.rung[signal]
    jump = channel.error[SPIKE] if signal == SPIKE else 0.0
    if signal < SHIFTS:
        # The rung that alarms has seen only part of the jump; the one below has seen more.
        jump = tests[signal, max(rung - 1, 0)].mean - ladder.reference(tests[signal], rung)
        jump *= channel.scale[signal]
    blur = limits.limit_of(tests[min(signal, SPIKE), rung]) * channel.scale[min(signal, SPIKE)]
    if _go_back(channel, tests, histories, stream, tune, rung, jump, 0.6 * blur):
        return False
    if own.away and not own.standing:
        _move_on(channel, tests, histories, stream, tune)
    own.before = ladder.reference(tests[LEVEL], rung)
    if channel.evidence[SPIKE] > 1.25 * channel.evidence[LEVEL]:
        own.before = channel.dynamics.guess
    own.onset = jump
    own.separate = own.calm > _SHORTEST
    own.gradual = rung >= SLOW and signal < SHIFTS
    stream.attention |= own.gradual
    own.rung = rung
    own.alarms = 0.0
    own.peak = 0.0
    own.breadth = 0.0
    channel.wear.slope = 0.0
    own.steady = 0.0
    own.patience = 0.0
    own.noise = 0.0
    for each in range(AVERAGED):
        own.recent[each] = tests[each, 0].mean * channel.scale[each]
    return True


@inlined
def _go_back(
    channel: Record,
    tests: Array,
    histories: Array,
    stream: Record,
    tune: Record,
    rung: int,
    jump: float,
    blur: float,
) -> bool:
    """Move to a known level, if a jump that is uncertain by `blur` leads there. Return whether."""
    own = channel.condition
    returning = own.away and own.signal < SHIFTS
    back = -own.shift if returning else own.other - own.offset
    tolerance = max(0.5 * abs(back), min(blur, 1.5 * abs(back)))
    if not (jump * back > 0.0 and abs(jump - back) < tolerance):
        return False
    limits.withhold(tests, histories, rung + 2)
    ladder.restart_all(tests, rung)
    if returning:
        _come_back(channel, tests, histories, stream, tune)
    else:
        own.other = own.offset
        _add_offset(channel, back)
    channel.evidence[:] = 0.0
    own.age = 0.0
    own.calm = 0.0
    own.gate = ladder.MEANS
    return True


@inlined
def _level_after(channel: Record) -> float:
    """The level of a channel that has come back. If it wanders, that has moved meanwhile."""
    before = channel.condition.before
    return float(before + dynamics.slow_share(channel) * (channel.dynamics.last - before))


@inlined
def _end_if_undone(channel: Record, tests: Array) -> None:
    """End an alarm on the level when the jump that began it is taken back."""
    own = channel.condition
    jump = channel.value - channel.dynamics.guess
    sudden = abs(jump) > limits.limit_of(tests[SPIKE, 0])
    smooth = dynamics.slow_share(channel) > 0.5  # or `jump` is mostly noise
    near = (channel.value - own.before) ** 2 < _WANDER**2 * channel.slow.variance[LEVEL]
    if sudden and smooth and near and abs(jump + own.onset) < 0.3 * abs(own.onset):
        own.before = _level_after(channel)
        ladder.restart(tests[LEVEL], own.rung + 2, own.before)
        channel.evidence[LEVEL] = 0.0
        channel.evidence[SPIKE] = 0.0


@inlined
def _shift_of(channel: Record, tests: Array, signal: int) -> float:
    own = channel.condition
    healthy = ladder.reference(tests[signal], own.rung)
    return float(own.recent[signal] / channel.scale[signal] - healthy)


@inlined
def _weigh(channel: Record, tests: Array, histories: Array, stream: Record, tune: Record) -> None:
    """Measure the shift, and from that how long to wait before it settles."""
    own = channel.condition
    own.steady = 0.0 if channel.wear.slope else own.steady + 1.0
    own.patience *= 0.9
    rate = 1.0 / min(own.age, _SHORTEST)
    if not math.isnan(channel.value):
        own.noise += rate * (min(channel.error[SPIKE] ** 2, 25.0 * own.noise or np.inf) - own.noise)
    for signal in range(AVERAGED):
        own.recent[signal] += rate * (
            tests[signal, 0].mean * channel.scale[signal] - own.recent[signal]
        )
        rung = ladder.slowest_alarm(tests[signal])
        if rung < 0 or ladder.end_if_back(tests[signal], rung):
            continue
        own.rung = max(own.rung, rung)
        shift = abs(_shift_of(channel, tests, signal))
        shift = max(shift, abs(tests[signal, min(own.gate, rung)].departure))
        usual = math.sqrt(channel.slow.variance[signal]) + 1e-12
        if signal == CYCLE:  # no two cycles are alike, so it is trusted little more than the level
            usual = max(usual, 0.5 * (usual + math.sqrt(channel.slow.variance[LEVEL])))
        # A prediction whose error wanders proves less, as does any where changes are common.
        wander = limits.wander_of(channel, histories[signal], signal)
        usual *= tune.lasting * (1.0 + _DISTRUST * max(stream.changeable, wander))
        own.patience = max(own.patience, stream.pace.settle * (shift / usual) ** (1.0 / FADING))
        if signal == RELATION:  # wear needs time to show itself
            trust = (1.0 - wander) ** 2 * (1.0 - stream.changeable)
            own.patience = max(own.patience, 12.0 * limits.span_of(rung) * trust)
    loudness = math.sqrt(own.noise / (histories[SPIKE, 0].variance + 1e-12))
    if loudness**2 > 1.0 + _LOUD:
        loudness /= tune.lasting * (1.0 + _DISTRUST * stream.changeable)
        own.patience = max(own.patience, stream.pace.settle * loudness ** (1.0 / FADING))
    if channel.evidence[STUCK] > 1.0 or channel.wear.slope:
        own.patience = 2.0 * own.age


@inlined
def _end(
    channel: Record, tests: Array, histories: Array, nodes: Floats32, stream: Record, tune: Record
) -> None:
    """End an alarm whose evidence has gone."""
    own = channel.condition
    left = channel.dynamics.last - own.before
    brief = own.alarms <= BLIP
    limits.withhold(tests, histories, own.rung + 2)
    if not stream.learning or own.away:
        pass
    elif stream.may_settle and brief and own.rung == 0 and left / own.onset > 0.5:
        _leave(own, LEVEL, left, channel.dynamics.last)  # a jump that stayed
        own.reach = SLOW
        if own.breadth > _BROAD:
            limits.admit(channel, tests, histories, stream, tune, 1)
    elif _is_habit(own, stream, tune):
        limits.admit(channel, tests, histories, stream, tune, 1)
    elif brief and own.peak < BLIP:
        limits.admit(channel, tests, histories, stream, tune, 0)
    else:
        limits.forget_withheld(histories)
        limits.admit(channel, tests, histories, stream, tune, 0)  # its resolution may be new
        if not brief:
            novelty.forget_since(nodes, stream, stream.pace.count - own.age - _CALM)
    own.age = 0.0
    own.suspect = False


@inlined
def _is_habit(own: Record, stream: Record, tune: Record) -> bool:
    life = min(stream.pace.count, stream.pace.memory)
    return bool(stream.may_settle and own.separate and own.burden > tune.habit * life)


@inlined
def _leave(own: Record, signal: int, shift: float, anchor: float) -> None:
    own.away = 1.0
    own.signal = signal
    own.shift = shift
    own.anchor = anchor
    own.subtracted = False


@inlined
def _add_offset(channel: Record, amount: float) -> None:
    channel.condition.offset += amount
    channel.value -= amount
    channel.dynamics.last -= amount
    channel.dynamics.level = channel.dynamics.last
    channel.jump.level = channel.dynamics.last


@exact_kernel
def settle(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record, lasting: bool
) -> None:
    """Take an alarming channel's present state as its normal one. If `lasting`, it is standing."""
    own = channel.condition
    again = own.standing
    signal = NOISE
    for each in (CYCLE, LEVEL, RELATION):
        signal = each if ladder.slowest_alarm(tests[each]) >= 0 else signal
    louder = own.noise - histories[SPIKE, 0].variance
    noisy = ladder.slowest_alarm(tests[NOISE]) >= 0 or louder > _LOUD * histories[SPIKE, 0].variance
    if noisy and (_shift_of(channel, tests, signal) * channel.scale[signal]) ** 2 < louder:
        signal = NOISE  # the shift is lost in it
    # A fault of one sensor is subtracted. A new state of the whole machine is learned.
    subtracted = lasting and signal < SHIFTS and own.breadth <= _BROAD
    shift = _shift_of(channel, tests, signal) * channel.scale[signal]
    if channel.evidence[STUCK] > 1.0:
        channel.stuck.resting = channel.stuck.value
        _leave(own, STUCK, 0.0, 0.0)
        subtracted = False
    elif subtracted:
        earlier = own.shift if again and own.subtracted else 0.0
        _leave(own, signal, earlier + shift, ladder.reference(tests[signal], own.rung))
        _add_offset(channel, shift)
        own.subtracted = True
    elif not again:
        watched = LEVEL if lasting and signal < SHIFTS else signal
        shift = _shift_of(channel, tests, watched) * channel.scale[watched]
        _leave(own, watched, shift, own.recent[watched] / channel.scale[watched])
    limits.withhold(tests, histories, own.rung + 2)
    # The state that it has settled in may be learned, but not a far greater swing on the way.
    for each in (LEVEL, RELATION, CYCLE, SPIKE):
        size = 1.5 * abs(_shift_of(channel, tests, LEVEL if each == SPIKE else each))
        size += 4.0 * math.sqrt(own.noise) / channel.scale[each]
        for rung in range(RUNGS):
            history = histories[each, rung]
            history.withheld = min(history.withheld, size + limits.limit_of(tests[each, rung]))
    # Rungs slower than the alarm was long are left to follow a change that has faded.
    own.reach = ladder.MEANS - 1 if lasting else own.rung + 2
    while own.reach < ladder.MEANS - 1 and limits.span_of(own.reach) < 4.0 * own.age:
        own.reach += 1
    for each in range(AVERAGED):
        if subtracted and each != NOISE:
            ladder.restart(tests[each], own.rung + 1, ladder.reference(tests[each], own.rung))
        elif lasting or ladder.slowest_alarm(tests[each]) >= 0:
            reach = ladder.MEANS - 1 if each == RELATION else own.reach
            ladder.restart(tests[each], reach, own.recent[each] / channel.scale[each])
    if noisy:
        limits.add_noise(channel, histories, max(louder, 0.0))
    # Louder noise, or a changed cycle, cannot be subtracted: the limits must make room for it.
    if noisy or (again and not own.gradual) or (signal == CYCLE and not subtracted):
        limits.admit(channel, tests, histories, stream, tune, 2)
    elif own.breadth > _BROAD:
        limits.admit(channel, tests, histories, stream, tune, 1)
    if own.breadth <= _BROAD and stream.pace.count - stream.changed_at > stream.pace.settle / 4.0:
        stream.changes += 1.0
    stream.changed_at = stream.pace.count
    own.standing |= lasting
    own.age = 0.0
    own.calm = 0.0
    own.suspect = False
    own.gate = ladder.MEANS


@inlined
def _wait_for_return(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record
) -> None:
    own = channel.condition
    own.away += 1.0
    if own.signal == STUCK:
        back = channel.stuck.value != channel.stuck.resting
    else:
        now = tests[own.signal, SLOW + (own.signal == NOISE)].mean
        moved = (now - own.anchor) * channel.scale[own.signal]
        back = own.standing and own.away > _SHORTEST and moved / own.shift < -0.6
    if back:
        if own.subtracted:
            for signal in range(SHIFTS):
                ladder.restart(tests[signal], SLOW + 1, ladder.reference(tests[signal], SLOW))
        _come_back(channel, tests, histories, stream, tune)
    elif stream.learning and own.away > (stream.accept if own.standing else stream.pace.settle):
        _move_on(channel, tests, histories, stream, tune)


@inlined
def _come_back(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record
) -> None:
    """The change is over, so it was a fault, unless such changes are the channel's habit."""
    own = channel.condition
    if own.subtracted:
        _add_offset(channel, -own.shift)
    elif own.signal == LEVEL:
        ladder.restart(tests[LEVEL], own.reach, _level_after(channel))
    elif own.signal == STUCK:
        channel.stuck.resting = np.nan
    marginal = own.alarms > _SHORTEST and own.peak < _MARGINAL
    if stream.learning and (_is_habit(own, stream, tune) or marginal):
        limits.admit(channel, tests, histories, stream, tune, 1)
    limits.forget_withheld(histories)
    stream.attention |= own.standing
    own.away = 0.0
    own.standing = False
    own.subtracted = False


@inlined
def _move_on(channel: Record, tests: Array, histories: Array, stream: Record, tune: Record) -> None:
    """The change has come to stay. The level before it stays normal too."""
    own = channel.condition
    if own.subtracted:
        own.other = own.offset - own.shift
    if stream.learning:
        limits.admit(channel, tests, histories, stream, tune, 1)
    own.away = 0.0
    own.standing = False
    own.subtracted = False


@exact_kernel
def accept(
    channels: Array, tests: Array, histories: Array, streams: Array, tuning: Array, j: int
) -> None:
    """Take the present state of channel `j` as normal, and keep the earlier one normal too."""
    channel = channels[j]
    own = channel.condition
    if own.age:
        settle(channel, tests[j], histories[j], streams[0], tuning[0], True)
    if own.away:
        if not own.subtracted:
            limits.admit(channel, tests[j], histories[j], streams[0], tuning[0], 2)
        _move_on(channel, tests[j], histories[j], streams[0], tuning[0])
