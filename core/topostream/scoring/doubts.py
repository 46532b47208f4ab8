"""What a record of healthy errors leaves in doubt, and how much that widens a limit.

A record says less than its length suggests if its errors have long tails, if they wander, or if a
historian filled its values in.
"""

import math

from topostream.arrays import Array
from topostream.kernels.jit import inlined
from topostream.scoring.records import LEVEL, NOISE, RELATION, SPIKE, Record
from topostream.scoring.rungs import BLOCK, SLOW, span_of

# The fourth peak of a long Gaussian record seldom passes this many rms.
_FAR_PEAK = 3.8
_MOST_MISTRUST = 5.0
# A relation of more inputs than this may be chance.
_FEW_INPUTS = 3
# Unless its error is plain noise, of which no more than this share looks like slow movement.
_WHITE = 0.04
# Tails that are longer by this share are no plain noise at all.
_LONG = 0.2
# No limit is less than this share of the channel's standard deviation. Relations can be tighter.
_FLOOR = 0.05
_RELATION_FLOOR = 0.035
_FILLED_FLOOR = 6.0
# Nor is a jump of interest if it is less than this share of the channel's slow movement.
_JUMP_FLOOR = 0.2
# A level forgets over about this many samples, if it wanders as far at rung 1 as in all its life.
_WALK = 60.0
# On a wandering channel, a shift is doubted as this power of its age.
FADING = 0.4


@inlined
def tail_length(history: Record) -> float:
    """How much further the peaks lie from the rms than a Gaussian's do. At least 1."""
    return float(max(history.peaks[3] / (_FAR_PEAK * math.sqrt(history.variance) + 1e-12), 1.0))


@inlined
def filled_in(channel: Record) -> float:
    """Near 1 for a channel of long straight stretches, as a historian gives, and otherwise 0."""
    return float((1.0 - channel.stuck.bending) ** 16)


@inlined
def wander_of(channel: Record, histories: Array, signal: int) -> float:
    """The share of a prediction's error that is slow movement. The level is no prediction."""
    slow = channel.slow.variance[signal] * (signal != LEVEL)
    return float(slow / (slow + histories[0].variance + 1e-12))


@inlined
def extra_inputs(channel: Record, histories: Array) -> float:
    """A relation's inputs beyond a few. None count if its error is plain noise."""
    unclean = wander_of(channel, histories, RELATION) / _WHITE - 1.0
    unclean += (tail_length(histories[0]) - 1.0) / _LONG
    return float(max(channel.relation.count - _FEW_INPUTS, 0) * min(max(unclean, 0.0), 1.0))


@inlined
def samples_a_look(channel: Record, histories: Array, rung: int) -> float:
    """How far apart independent values of a rung are: further if it wanders or is filled in.

    Averaging four times as many samples halves noise. What it does not halve is wander.
    """
    finer = histories[max(rung, 1) - 1].variance
    wander = 2.0 * math.sqrt(histories[max(rung, 1)].variance / finer) - 1.1 if finer else 0.0
    bending = channel.stuck.bending
    filled = BLOCK * (1.0 - bending) / (bending + 1e-4)
    return float(span_of(rung) * (2.0 + 30.0 * min(max(wander, 0.0), 1.0)) + filled)


@inlined
def mistrust(channel: Record, histories: Array, signal: int, rung: int) -> float:
    """The factor on a limit for what the record has not yet shown.

    Long tails come in clusters, which averaging does not remove. A weak relation is less likely to
    be a law of the machine than a habit of the last few weeks.
    """
    if signal == NOISE:
        return float(max(channel.dynamics.tails, 1.0) ** 0.25)
    factor = tail_length(histories[0]) if rung else 1.0
    if signal == RELATION:
        factor *= factor * (1.0 + channel.relation.attenuation)
    return float(min(factor, _MOST_MISTRUST))


@inlined
def floor_of(
    channel: Record, histories: Array, signal: int, rung: int, stream: Record, tune: Record
) -> float:
    """The smallest departure of interest: one that the sensor resolves, and that would not fade."""
    share = _RELATION_FLOOR if signal == RELATION else _FLOOR
    if signal == SPIKE or (signal == LEVEL and rung < SLOW):
        # Between two stored values, a historian's line may be as steep as it likes.
        share = max(share, _FILLED_FLOOR * filled_in(channel))
    floor = max(share * math.sqrt(channel.dynamics.variance), 1.1 * channel.stuck.grain, 1e-4)
    if signal >= NOISE:
        floor = max(floor, _JUMP_FLOOR * math.sqrt(channel.slow.variance[LEVEL]))
    if signal == RELATION:
        floor /= channel.relation.deviation + 1e-12
    elif signal == NOISE:
        floor = math.sqrt(floor)
    if signal == SPIKE or (signal == RELATION and rung < SLOW):
        return float(floor)
    aged = min(4.0 * span_of(rung) / stream.pace.settle, 1.0) ** FADING
    distrust = max(stream.changeable, 1.5 * wander_of(channel, histories, signal) ** 2)
    aged *= (signal != RELATION) + 2.0 * distrust
    if signal == LEVEL:
        # A level that has turned only a few times has not shown how far it wanders.
        walks = histories[1].variance / (_WALK * channel.slow.variance[LEVEL] + 1e-12)
        aged *= 1.0 + tune.doubt / max(channel.dynamics.count * walks, tune.doubt / 3.0)
    return float(max(floor, tune.lasting * math.sqrt(channel.slow.variance[signal]) * aged))
