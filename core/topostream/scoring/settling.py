"""Takes a channel's changed state as its normal one, and watches for its return.

A shift that outlasts `settle` samples and is no drift becomes a standing condition: it is
subtracted, so that it hides nothing, until the channel returns or the change is accepted. The state
of all this is in `conditions.CONDITION`.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import doubts, dynamics, ladder, limits
from topostream.scoring.records import (
    AVERAGED,
    CYCLE,
    LEVEL,
    NOISE,
    RELATION,
    SHIFTS,
    SPIKE,
    STUCK,
    Record,
)
from topostream.scoring.rungs import RUNGS, SLOW, span_of

# Nothing settles in fewer samples than this. The size of a shift is a mean over as many.
SHORTEST = 32.0
# A channel has become noisy if its variance has grown by this many times its usual one.
LOUD = 3.0
# A settled change with no more evidence than this is learned, even if the channel comes back.
_MARGINAL = 3.0
# A change that moves this share of the other channels is a new state of the machine.
BROAD = 0.3
# A channel is bursty if its tails are long, and less than this share of it is slow movement.
_BURSTY = 0.7
# Its modest bursts count towards a habit by the fourth power of that length, up to this length.
_LONGEST_TAIL = 2.35


@inlined
def level_after(channel: Record) -> float:
    """The level of a channel that has come back. If it wanders, that has moved meanwhile."""
    before = channel.condition.before
    return float(before + dynamics.slow_share(channel) * (channel.dynamics.last - before))


@inlined
def shift_of(channel: Record, tests: Array, signal: int) -> float:
    own = channel.condition
    healthy = ladder.reference(tests[signal], own.rung)
    return float(own.recent[signal] / channel.scale[signal] - healthy)


@inlined
def is_habit(channel: Record, histories: Array, stream: Record, tune: Record) -> bool:
    """Whether the channel is away so often that its latest alarm is to be learned."""
    own = channel.condition
    burden = own.burden
    modest = own.alarms <= 2.0 * SHORTEST and own.peak < 2.0 * _MARGINAL
    if modest and dynamics.slow_share(channel) < _BURSTY:
        burden *= min(doubts.tail_length(histories[LEVEL, 0]), _LONGEST_TAIL) ** 4
    life = min(stream.pace.count, stream.pace.memory)
    return bool(stream.may_settle and own.separate and burden > tune.habit * life)


@inlined
def leave(own: Record, signal: int, shift: float, anchor: float) -> None:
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


@inlined
def go_back(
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
    noisy = ladder.slowest_alarm(tests[NOISE]) >= 0 or louder > LOUD * histories[SPIKE, 0].variance
    if noisy and (shift_of(channel, tests, signal) * channel.scale[signal]) ** 2 < louder:
        signal = NOISE  # the shift is lost in it
    # A fault of one sensor is subtracted. A new state of the whole machine is learned.
    subtracted = lasting and signal < SHIFTS and own.breadth <= BROAD
    shift = shift_of(channel, tests, signal) * channel.scale[signal]
    if channel.evidence[STUCK] > 1.0:
        channel.stuck.resting = channel.stuck.value
        leave(own, STUCK, 0.0, 0.0)
        subtracted = False
    elif subtracted:
        earlier = own.shift if again and own.subtracted else 0.0
        leave(own, signal, earlier + shift, ladder.reference(tests[signal], own.rung))
        _add_offset(channel, shift)
        own.subtracted = True
    elif not again:
        watched = LEVEL if lasting and signal < SHIFTS else signal
        shift = shift_of(channel, tests, watched) * channel.scale[watched]
        leave(own, watched, shift, own.recent[watched] / channel.scale[watched])
    limits.withhold(tests, histories, own.rung + 2)
    # The state that it has settled in may be learned, but not a far greater swing on the way.
    for each in (LEVEL, RELATION, CYCLE, SPIKE):
        size = 1.5 * abs(shift_of(channel, tests, LEVEL if each == SPIKE else each))
        size += 4.0 * math.sqrt(own.noise) / channel.scale[each]
        for rung in range(RUNGS):
            history = histories[each, rung]
            history.withheld = min(history.withheld, size + limits.limit_of(tests[each, rung]))
    # Rungs slower than the alarm was long are left to follow a change that has faded.
    own.reach = ladder.MEANS - 1 if lasting else own.rung + 2
    while own.reach < ladder.MEANS - 1 and span_of(own.reach) < 4.0 * own.age:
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
    elif own.breadth > BROAD:
        limits.admit(channel, tests, histories, stream, tune, 1)
    if own.breadth <= BROAD and stream.pace.count - stream.changed_at > stream.pace.settle / 4.0:
        stream.changes += 1.0
    stream.changed_at = stream.pace.count
    own.standing |= lasting
    own.age = 0.0
    own.calm = 0.0
    own.suspect = False
    own.gate = ladder.MEANS


@inlined
def wait_for_return(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record
) -> None:
    own = channel.condition
    own.away += 1.0
    if own.signal == STUCK:
        back = channel.stuck.value != channel.stuck.resting
    else:
        now = tests[own.signal, SLOW + (own.signal == NOISE)].mean
        moved = (now - own.anchor) * channel.scale[own.signal]
        back = own.standing and own.away > SHORTEST and moved / own.shift < -0.6
    if back:
        if own.subtracted:
            for signal in range(SHIFTS):
                ladder.restart(tests[signal], SLOW + 1, ladder.reference(tests[signal], SLOW))
        _come_back(channel, tests, histories, stream, tune)
    elif stream.learning and own.away > (stream.accept if own.standing else stream.pace.settle):
        move_on(channel, tests, histories, stream, tune)


@inlined
def _come_back(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record
) -> None:
    """The change is over, so it was a fault, unless such changes are the channel's habit."""
    own = channel.condition
    if own.subtracted:
        _add_offset(channel, -own.shift)
    elif own.signal == LEVEL:
        ladder.restart(tests[LEVEL], own.reach, level_after(channel))
    elif own.signal == STUCK:
        channel.stuck.resting = np.nan
    marginal = own.alarms > SHORTEST and own.peak < _MARGINAL
    if stream.learning and (is_habit(channel, histories, stream, tune) or marginal):
        limits.admit(channel, tests, histories, stream, tune, 1)
    limits.forget_withheld(histories)
    stream.attention |= own.standing
    own.away = 0.0
    own.standing = False
    own.subtracted = False


@inlined
def move_on(channel: Record, tests: Array, histories: Array, stream: Record, tune: Record) -> None:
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
        move_on(channel, tests[j], histories[j], streams[0], tuning[0])
