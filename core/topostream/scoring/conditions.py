"""Follows each channel through an alarm, and decides what is learned from it.

While a channel alarms it learns nothing. If it then comes back, that was a fault, and is found
again however often it returns. If it does not, the change settles after

    patience = settle * (shift / (lasting * slow deviation)) ** 2.5 samples,

so a small shift on a wandering channel soon fades. `settling` takes it from there.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import doubts, dynamics, ladder, limits, novelty, settling
from topostream.scoring.doubts import FADING
from topostream.scoring.records import (
    AVERAGED,
    CYCLE,
    LEVEL,
    RELATION,
    SHIFTS,
    SPIKE,
    STUCK,
    Record,
    record,
    strongest_signal,
)
from topostream.scoring.rungs import SLOW, span_of
from topostream.scoring.settling import BROAD, LOUD, SHORTEST

# An alarm is over after as many calm samples as it had alarming ones, or this many.
_CALM = 8.0
# It is over too if the channel has had no value for this many samples.
_GONE = 200.0
# A gradual alarm that comes back within this many samples is still gradual.
_RESUMES = 128.0
# An alarm of this many samples, and under this evidence, may be a long tail.
BLIP = 2.0
# A level may wander by this many standard deviations while a fault lasts.
_WANDER = 4.0
# Where lasting changes are common, a shift must be this much larger, and waits this much less.
_DISTRUST = 4.0
_SOONER = 0.8
# A change of the whole machine counts this many times as much towards a habit.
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
    kept = 1.0 - 1.0 / stream.pace.memory
    for j in range(len(channels)):
        channel = channels[j]
        own = channel.condition
        if own.age:
            _end_if_undone(channel, tests[j])
        signal, evidence = strongest_signal(channel)
        alarming = evidence > 1.0
        own.calm += not math.isnan(channel.value)
        if own.age or own.away:
            own.burden += _BROAD_HABIT if own.breadth > BROAD else 1.0
        own.burden *= kept
        if own.away and not own.age:
            settling.wait_for_return(channel, tests[j], histories[j], stream, tune)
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
            jump = settling.shift_of(channel, tests[j], signal) * channel.scale[signal]
            if settling.go_back(channel, tests[j], histories[j], stream, tune, own.rung, jump, 0.0):
                continue
        gone = channel.dynamics.absent > _GONE
        if alarming and stream.learning and stream.may_settle:
            longest = stream.pace.settle * (1.0 - _SOONER * stream.changeable)
            if own.steady > min(longest, 2.0 * stream.accept):
                settling.settle(channel, tests[j], histories[j], stream, tune, True)
            elif own.age > max(own.patience, SHORTEST):
                settling.settle(channel, tests[j], histories[j], stream, tune, False)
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
    if settling.go_back(channel, tests, histories, stream, tune, rung, jump, 0.6 * blur):
        return False
    if own.away and not own.standing:
        settling.move_on(channel, tests, histories, stream, tune)
    own.before = ladder.reference(tests[LEVEL], rung)
    if channel.evidence[SPIKE] > 1.25 * channel.evidence[LEVEL]:
        own.before = channel.dynamics.guess
    own.onset = jump
    own.separate = own.calm > SHORTEST
    resumed = own.gradual and own.calm < _RESUMES and not own.away
    own.gradual = (rung >= SLOW or resumed) and signal < SHIFTS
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
def _end_if_undone(channel: Record, tests: Array) -> None:
    """End an alarm on the level when the jump that began it is taken back."""
    own = channel.condition
    jump = channel.value - channel.dynamics.guess
    sudden = abs(jump) > limits.limit_of(tests[SPIKE, 0])
    smooth = dynamics.slow_share(channel) > 0.5  # or `jump` is mostly noise
    near = (channel.value - own.before) ** 2 < _WANDER**2 * channel.slow.variance[LEVEL]
    if sudden and smooth and near and abs(jump + own.onset) < 0.3 * abs(own.onset):
        own.before = settling.level_after(channel)
        ladder.restart(tests[LEVEL], own.rung + 2, own.before)
        channel.evidence[LEVEL] = 0.0
        channel.evidence[SPIKE] = 0.0


@inlined
def _weigh(channel: Record, tests: Array, histories: Array, stream: Record, tune: Record) -> None:
    """Measure the shift, and from that how long to wait before it settles."""
    own = channel.condition
    own.steady = 0.0 if channel.wear.slope else own.steady + 1.0
    own.patience *= 0.9
    rate = 1.0 / min(own.age, SHORTEST)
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
        shift = abs(settling.shift_of(channel, tests, signal))
        shift = max(shift, abs(tests[signal, min(own.gate, rung)].departure))
        usual = math.sqrt(channel.slow.variance[signal]) + 1e-12
        if signal == CYCLE:  # no two cycles are alike, so it is trusted little more than the level
            usual = max(usual, 0.5 * (usual + math.sqrt(channel.slow.variance[LEVEL])))
        # A prediction whose error wanders proves less, as does any where changes are common.
        wander = doubts.wander_of(channel, histories[signal], signal)
        usual *= tune.lasting * (1.0 + _DISTRUST * max(stream.changeable, wander))
        patience = stream.pace.settle * (shift / usual) ** (1.0 / FADING)
        if signal == RELATION:  # wear needs time to show itself
            trust = (1.0 - wander) ** 2 * (1.0 - stream.changeable)
            patience = max(patience, 12.0 * span_of(rung) * trust)
            # Many inputs may fit by chance, but hardly on a fast feed with a long record.
            power = tune.inputs * tune.settle / stream.pace.settle
            patience /= (1.0 + doubts.extra_inputs(channel, histories[signal])) ** power
        own.patience = max(own.patience, patience)
    loudness = math.sqrt(own.noise / (histories[SPIKE, 0].variance + 1e-12))
    if loudness**2 > 1.0 + LOUD:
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
        settling.leave(own, LEVEL, left, channel.dynamics.last)  # a jump that stayed
        own.reach = SLOW
        if own.breadth > BROAD:
            limits.admit(channel, tests, histories, stream, tune, 1)
    elif settling.is_habit(channel, histories, stream, tune):
        limits.admit(channel, tests, histories, stream, tune, 1)
    elif brief and own.peak < BLIP and own.rung < SLOW:
        limits.admit(channel, tests, histories, stream, tune, 0)
    else:
        limits.forget_withheld(histories)
        limits.admit(channel, tests, histories, stream, tune, 0)  # its resolution may be new
        if not brief:
            novelty.forget_since(nodes, stream, stream.pace.count - own.age - _CALM)
    own.age = 0.0
    own.suspect = False
